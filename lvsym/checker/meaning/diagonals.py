"""Names whose indices repeat a letter, as the rates ``T(n+1|n)`` and ``q_{n,n-1}`` do.

Such a name is defined along one diagonal only, so each diagonal has a definition of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from sympy import Expr, Symbol, expand

from lvsym.checker.meaning.reading import Reading, Unclear
from lvsym.checker.meaning.timing import Found
from lvsym.checker.meaning.written import Written, arguments_after, written
from lvsym.checker.syntax.tree import Node

_MARK = " along "


@dataclass(frozen=True)
class Diagonal:
    """Each index as a letter and the whole number that is added to it."""

    name: str
    slots: tuple[tuple[str, int], ...]

    @property
    def letters(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(letter for letter, _ in self.slots))

    @property
    def key(self) -> str:
        """The same for ``T(n+1|n)`` and ``T(m|m-1)``."""
        last = dict(self.slots)
        shape = [(self.letters.index(x), shift - last[x]) for x, shift in self.slots]
        return f"{self.name}{_MARK}{shape}"

    def through(self, indices: Sequence[Expr]) -> list[Expr] | None:
        """Return the values of its letters at these indices, if they lie on it."""
        found: dict[str, Expr] = {}
        for (letter, shift), index in zip(self.slots, indices, strict=True):
            if expand(found.setdefault(letter, index - shift) + shift - index) != 0:
                return None
        return list(found.values())


def _indices(w: Written, call: Written | None) -> tuple[str, list[Node], Written | None]:
    """Return the name with its separators, the indices, and the bracket if they stand in one."""
    if w.sub and w.sub.kind in ("list", "chain"):
        return *_flattened(w.key(""), w.sub), None
    return (*_flattened(w.key(), call.base.args[0]), call) if call else ("", [], None)


def _flattened(name: str, node: Node) -> tuple[str, list[Node]]:
    if node.kind == "group" and node.args[0].kind == "list":
        return _flattened(name, node.args[0])
    if node.kind != "list" and (node.kind, node.text) != ("chain", "→"):
        return name, [node]
    indices: list[Node] = []
    for mark, part in zip(["", *node.text.split()], node.args, strict=True):
        name, more = _flattened(name + mark, part)
        indices += more
    return name, indices


def _slot(node: Node) -> tuple[str, int] | None:
    first, *shifts = node.parts("sum")
    w = written(first)
    if not w.letter[:1].isalpha() or w.powers or w.dots or w.label or w.accent or len(shifts) > 1:
        return None
    if not shifts:
        return w.key(), 0
    size = shifts[0].args[0].key
    is_whole = shifts[0].text in ("+", "-") and size.isdecimal() and len(size) < 4
    return (w.key(), int(shifts[0].text + size)) if is_whole else None


def diagonal_of(w: Written, call: Written | None) -> Diagonal | None:
    name, indices, used = _indices(w, call)
    slots = tuple(filter(None, map(_slot, indices)))
    is_repeated = len(dict(slots)) < len(slots) == len(indices)
    return Diagonal(name, slots) if is_repeated and used is call else None


def _is_running(r: Reading, x: Symbol) -> bool:
    return x in r.model.species or (x not in r.model.parameters and not x.name[:1].isupper())


def on_a_diagonal(r: Reading, w: Written, rest: Sequence[Node]) -> Found | None:
    """A particular entry such as ``q_{0,0}`` is left open, since an end often has its own rule."""
    name, nodes, call = _indices(w, arguments_after(rest, "(", "["))
    if len(nodes) < 2 or w.dots or w.primes:
        return None
    own = [d for key, d in r.scope.definitions.items() if key.startswith(name + _MARK)]
    if not own:
        return None
    with r.setting(indexing=True):
        indices = [r.scalar(node) for node in nodes]
    if not any(_is_running(r, x) for index in indices for x in index.free_symbols):
        return None
    timed = arguments_after(rest) if call is None else None
    call = timed if timed and timed.base.args[0].key == "t" else call
    for d in own:
        if d.diagonal is None:
            raise Unclear(f"the definition of {d.latex} could not be read")
        if (values := d.diagonal.through(indices)) is not None:
            r.met.add("defined")
            r.unknown |= d.unknown
            return d.value.xreplace(dict(zip(d.indices, values, strict=True))), call
    return None
