"""A factor as it is written: a letter or a bracket, with its accents and scripts taken apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from sympy import Expr, Symbol

from lvsym.checker.syntax.tree import Node
from lvsym.model.core import Model
from lvsym.model.names import name_parts

BRACKETS = ("(", "[", "\\{")
#: Scripts that mean "at equilibrium" or "stationary".
REST_MARKS = frozenset(["*", "s", "ss", "st", "eq", "e", "stat", "\\infty", "steady", "inf"])
_LABELS = frozenset(["*", "+", "-", "±", "∓", "ss", "st", "eq", "stat", "\\infty"])
_VARIANTS = {"varepsilon": "epsilon", "varphi": "phi", "vartheta": "theta", "varrho": "rho"}


@dataclass(frozen=True)
class Written:
    node: Node
    base: Node
    accent: str = ""
    sub: Node | None = None
    #: A superscript that is part of the name, such as a star.
    label: str = ""
    dots: int = 0
    primes: int = 0
    #: Exponents in the order written; ``None`` is a factorial sign.
    powers: tuple[Node | None, ...] = ()

    @property
    def letter(self) -> str:
        return self.base.text if self.base.kind == "letter" else ""

    @property
    def stem(self) -> str:
        """The letter whatever its font."""
        return self.letter.rpartition(":")[2]

    @property
    def subscript(self) -> str:
        return spelled(self.sub) if self.sub else ""

    @property
    def is_plain(self) -> bool:
        return self.node.kind == "letter"

    def key(self, subscript: str | None = None) -> str:
        """Return the name under which it is defined, with its own subscript or another."""
        letter = self.stem if self.letter.startswith(("rm:", "cal:")) else self.letter
        below = self.subscript if subscript is None else subscript
        marks = (self.accent and f"{self.accent} ", letter, below and f"_{below}", self.label)
        return "".join(marks)

    def bracket(self, *kinds: str) -> bool:
        return self.base.kind == "group" and self.base.text in kinds


def written(node: Node) -> Written:
    if node.kind == "accent":
        inner = written(node.args[0])
        if inner.powers or not (inner.letter or inner.bracket("<")):
            inner = Written(node, Node("group", "{", node.args, node.start, node.end))
        if node.text in ("dot", "ddot"):
            return replace(inner, node=node, dots=inner.dots + len(node.text) - 2)
        return replace(inner, node=node, accent=inner.accent + node.text)
    if node.kind not in ("sub", "sup", "prime", "factorial"):
        return Written(node, node)
    inner = replace(written(node.args[0]), node=node)
    if node.kind == "prime":
        return replace(inner, primes=inner.primes + 1)
    if node.kind == "factorial":
        return replace(inner, powers=(*inner.powers, None))
    script = node.args[1]
    if node.kind == "sub" and inner.sub is None:
        return replace(inner, sub=script)
    if node.kind == "sub":
        return Written(node, Node("double subscript", "", (), node.start, node.end))
    if spelled(script) == "s" and (inner.letter == "P" or (inner.letter == "p" and inner.sub)):
        return replace(inner, label="s")
    if script.key == "0" and len(inner.letter) == 1 and inner.letter.isupper():
        return replace(inner, label="^0")
    if spelled(script) in _LABELS and inner.letter not in ("e", "rm:e", "\\sum", "\\int", "\\prod"):
        return replace(inner, label=inner.label + spelled(script))
    return replace(inner, powers=(*inner.powers, script))


def spelled(script: Node) -> str:
    """Return a script as part of a name: ``k_{\\mathrm{on}}`` and ``k_{on}`` agree."""
    if script.kind in ("letter", "number"):
        return script.text.rpartition(":")[2].replace("\\m", "m")
    if script.kind == "list" and any(part.kind == "sum" for part in script.args):
        return ",".join(map(spelled, script.args))
    if script.kind in ("product", "list", "sub", "sum"):
        return "".join(map(spelled, script.args))
    if script.kind == "signed":
        return script.text + spelled(script.args[0])
    if script.kind == "chain" and len(script.args) == 2:
        return script.text.join(map(spelled, script.args))
    if script.kind == "group" and script.text == "(":
        return f"({','.join(map(spelled, script.items))})"
    return script.key


def arguments_after(rest: Sequence[Node], *brackets: str) -> Written | None:
    """Return the next factor if it is a bracket, which may hold the arguments of this one."""
    following = written(rest[0]) if rest else None
    fits = following and following.bracket(*(brackets or "(")) and not following.accent
    return following if fits else None


@lru_cache(maxsize=64)
def model_names(model: Model) -> Mapping[str, Expr]:
    """Return the model's symbols by the key of each way to write them."""
    named: dict[Symbol, Expr] = {x: x for x in model.symbols.values()}
    named |= {**model.fixed, **model.definitions}
    exact, loose = {}, {}
    for symbol, value in named.items():
        stem, subscripts = name_parts(symbol.name)
        below = "".join(subscripts)
        exact[f"{stem}_{below}" if below else stem] = exact[symbol.name] = value
        for other in (_VARIANTS.get(stem), f"var{stem}"):
            loose[f"{other}_{below}" if below else str(other)] = value
        for cut in range(1, len(stem)):
            loose[f"{stem[:cut]}_{stem[cut:]}{below}"] = value
    return loose | exact


def keys_in(sides: Sequence[Node]) -> set[str]:
    """Return the names that are written. ``S_0`` does not hold the name ``S``."""
    nodes = [node for side in sides for node in side.walk()]
    stems = {id(node.args[0]) for node in nodes if node.kind == "sub" and node.args[1].key == "0"}
    return {written(node).key() for node in nodes if id(node) not in stems}
