"""Is the left side a name that is still free, and does its notation or its sentence fix it?"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from sympy import Basic, Expr, MatrixBase, S, Symbol

from lvsym.checker.judging.context import Context
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.chances import is_variance
from lvsym.checker.meaning.diagonals import Diagonal, diagonal_of
from lvsym.checker.meaning.reading import Reading, Unclear, is_scalar
from lvsym.checker.meaning.scope import Definition, Scope
from lvsym.checker.meaning.written import Written, arguments_after, model_names, written
from lvsym.checker.syntax.tree import Node
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME

_AVERAGES = ("<", "\\Var", "\\Cov", "bb:E", "E")


@dataclass(frozen=True)
class Name:
    """A letter with its scripts, and with plain letters as its arguments."""

    w: Written
    arguments: tuple[str, ...]
    #: The letters of its subscript that range over values.
    indices: tuple[str, ...]
    diagonal: Diagonal | None = None

    @property
    def key(self) -> str:
        if self.diagonal:
            return self.diagonal.key
        return self.w.key("#" if self.indices else None) + "^2" * bool(self.w.powers)

    def symbols(self, scope: Scope, letters: Sequence[str]) -> tuple[Symbol, ...]:
        names = model_names(scope.model)
        return tuple(
            x if (x := names.get(k)) is not None and x.is_Symbol else Symbol(k, real=True)
            for k in letters
        )

    def bound(self, scope: Scope) -> dict[str, Symbol]:
        letters = [k for k in (*self.indices, *self.arguments) if k not in model_names(scope.model)]
        return dict(zip(letters, self.symbols(scope, letters), strict=True))

    def forgotten(self, scope: Scope) -> Scope:
        """Return the scope in which the name has a meaning, but none that can be judged."""
        return scope.defining(self.key, Definition(None, latex=self.w.key()))

    def definition(self, r: Reading, value: Any, names: str = "") -> Definition:
        indices, arguments = (self.symbols(r.scope, k) for k in (self.indices, self.arguments))
        unknown = frozenset(r.unknown - {*indices, *arguments} - r.variables)
        implicit = not arguments
        if implicit and isinstance(value, Expr) and value.has(Mean) and not indices:
            letters = sorted(value.free_symbols & r.unknown, key=str)
            arguments, unknown = (*letters, TIME) if letters else (), frozenset()
        elif implicit and isinstance(value, Basic) and not indices and not value.has(Mean):
            arguments = tuple(x for x in r.model.species if value.has(x))
        latex = r.source(self.w.node)
        others = set(r.model.species) - set(indices)
        if self.diagonal and (not is_scalar(value) or value.has(Mean, TIME, *others)):
            return Definition(None, latex=latex)
        return Definition(
            value,
            indices,
            arguments,
            latex,
            unknown,
            implicit,
            r.sentence.heading,
            names,
            is_limit="limit" in r.met,
            diagonal=self.diagonal,
        )


def name_of(scope: Scope, side: Node, others: Sequence[Node]) -> Name | None:
    """Return the side as a name, if it has that shape."""
    head, *rest = side.parts("product")
    w, call = written(head), arguments_after(rest, "(", "[")
    squared = [p and p.key for p in w.powers] == ["2"] and w.stem in ("sigma", "s", "r", "omega")
    if not w.letter or w.letter[0] in "\\." or w.dots or w.primes or (w.powers and not squared):
        return None
    if (
        len(rest) != bool(call)
        or is_variance(scope, w, rest)
        or (call and call.node is not call.base)
    ):
        return None
    if (diagonal := diagonal_of(w, call)) and _ranges(scope, w, diagonal, others):
        return Name(w, (), diagonal.letters, diagonal)
    items = [written(item) for item in call.base.items] if call else []
    if not all(map(_is_a_letter, items)) or len({each.key() for each in items}) < len(items):
        return None
    known = (scope.definitions.get(each.key()) for each in items)
    if any(d and isinstance(d.value, MatrixBase) and d.value.is_square for d in known):
        return None
    if (
        w.stem == "E"
        and call
        and (w.letter != "E" or call.bracket("[") or scope.model.kind == "jumps")
    ):
        return None
    parts = [p for item in w.sub.parts("list") for p in item.parts("product")] if w.sub else []
    if any(part.kind in ("sum", "signed", "group") for part in parts):
        return None
    steps = {
        each.subscript
        for side in others
        for each in map(written, side.walk())
        if each.stem in scope.model
    }
    if (
        scope.model.kind == "map"
        and w.subscript in steps & {"n", "k", "t"}
        and w.stem not in scope.model
    ):
        return Name(replace(w, sub=None), (), ())
    return Name(w, tuple(each.key() for each in items), _ranging(scope, parts, others))


def _ranges(scope: Scope, w: Written, diagonal: Diagonal, others: Sequence[Node]) -> bool:
    """Whether its letters stand for any state. Those of ``B_{x,x}`` may be labels."""
    model, names = scope.model, model_names(scope.model)
    if w.powers or w.stem in ("P", "p", "pi", "J", "E", "delta", "sigma") or w.key() in names:
        return False
    if any(k == "t" or k in scope.definitions for k in diagonal.letters):
        return False
    running = set("ijklmn").union(*(other.letters for other in others))
    if not (any(shift for _, shift in diagonal.slots) or set(diagonal.letters) <= running):
        return False
    if any(k[:1].isupper() and k not in names for k in diagonal.letters):
        return False
    named = {names[k] for k in diagonal.letters if k in names}
    if model.kind != "jumps":
        return not named
    return named <= set(model.species) and len(diagonal.letters) >= len(reduction(model).free)


def _is_a_letter(w: Written) -> bool:
    return w.letter[:1] not in "\\" and not (w.powers or w.dots or w.label or w.accent)


def _ranging(scope: Scope, parts: Sequence[Node], others: Sequence[Node]) -> tuple[str, ...]:
    """The ``n`` of ``b_n = b n`` ranges over values. That of ``m_n = <n>`` is a label."""
    used = set().union(*(other.letters for other in others))
    labels = {p.name for p in scope.model.parameters} | set("±+-*et")
    species = {x.name for x in scope.model.species}
    letters = tuple(part.text for part in parts)
    if not set(letters) <= used - labels or set(letters) & species - set("nmijk"):
        return ()
    if len(set(letters)) < len(letters):
        return ()
    is_averaged = any(n.text in _AVERAGES for other in others for n in other.walk())
    return () if is_averaged and set(letters) <= species else letters


def is_rescaled(r: Reading, name: Name, value: Any) -> bool:
    """Whether a dressed species is given as a multiple of itself, as in ``N^* = N/K``."""
    w, x = name.w, model_names(r.model).get(name.w.key().strip("*").rpartition(" ")[2])
    is_dressed = bool(w.accent or w.label) and name.key not in r.scope.definitions
    is_of_it = x in r.model.species and isinstance(value, Expr) and value.has(x) and value != x
    return is_dressed and is_of_it and not (value / x).has(Mean, *r.model.species)


def standing(context: Context, name: Name, side: Node) -> str:
    """Return "free", "usual" for a letter with a meaning by custom, "defined" or "model"."""
    scope, w = context.scope, name.w
    if (known := scope.definitions.get(name.key)) is not None:
        return "free" if known.value is None else "defined"
    if w.powers and w.key() in scope.definitions:
        return "defined"
    if w.key() in model_names(scope.model) and not (len(name.arguments) > 1 and w.stem in "PpGMK"):
        return "model"
    is_a_rate = w.stem in ("G", "M", "K") and w.subscript == "t" and context.latex.count(w.stem) > 1
    if scope.model.kind == "jumps" and is_a_rate:
        return "model"
    is_step = w.subscript in ("n", "k", "t") and not (w.label or w.accent)
    if scope.model.kind == "map" and is_step and w.stem in map(str, scope.model.species):
        return "model"
    r = context.reading([side], barred=True, bound=name.bound(scope))
    try:
        value = r.value(side)
    except Unclear:
        is_marked = w.stem in model_names(scope.model) and (w.label or w.accent)
        return "defined" if "defined" in r.met else "model" if is_marked else "free"
    if {w.key(), w.key(""), written(w.node).key()} & set(map(str, r.unknown)) or value in (
        S.Exp1,
        S.Pi,
        S.ImaginaryUnit,
    ):
        return "free"
    if w.stem in ("e", "i") or (w.stem == "pi" and not value.has(Mean)):
        return "free"
    if "defined" in r.met and not r.usual and w.stem != "sigma":
        return (
            "defined"
            if w.key("") in scope.definitions
            or w.key("#") in scope.definitions
            or w.label
            or w.accent
            else "usual"
        )
    return "usual" if r.met & {"average", "probability", "jacobian"} or value.has(Mean) else "model"
