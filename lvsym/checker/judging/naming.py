"""Is the left side a name that is still free, and does its notation or its sentence fix it?"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sympy import Basic, Expr, Mul, S, Symbol, oo

from lvsym.checker.judging.context import Context
from lvsym.checker.judging.finding import Quantity
from lvsym.checker.meaning import chances
from lvsym.checker.meaning.averages import Mean, count
from lvsym.checker.meaning.points import at_point, implied_state, jacobian
from lvsym.checker.meaning.reading import Reading, Unclear
from lvsym.checker.meaning.scope import Definition, Scope
from lvsym.checker.meaning.written import Written, arguments_after, model_names, written
from lvsym.checker.syntax.tree import Node
from lvsym.model.core import TIME

_IS = r"(?: \$)?(?: (?:is|are|equals|becomes|reads|was)\b[\w ]{0,25})?[ ,:]*$"
_OF = r"(?: (?:number|population|size|value|of|the|for|at|there|here|time|[a-z]+s|\$))*"


@dataclass(frozen=True)
class Name:
    """A letter with its scripts, and with plain letters as its arguments."""

    w: Written
    arguments: tuple[str, ...]
    #: The letters of its subscript that range over values.
    indices: tuple[str, ...]

    @property
    def key(self) -> str:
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
        return Definition(
            value, indices, arguments, latex, unknown, implicit, r.sentence.heading, names
        )


def name_of(scope: Scope, side: Node, others: Sequence[Node]) -> Name | None:
    """Return the side as a name, if it has that shape."""
    head, *rest = side.parts("product")
    w, call = written(head), arguments_after(rest, "(", "[")
    squared = [p and p.key for p in w.powers] == ["2"] and w.stem in ("sigma", "s")
    if not w.letter or w.letter[0] in "\\." or w.dots or w.primes or (w.powers and not squared):
        return None
    if len(rest) != bool(call) or (call and call.node is not call.base):
        return None
    items = [written(item) for item in call.base.items] if call else []
    if any(
        not each.letter
        or each.powers
        or each.dots
        or each.label
        or each.accent
        or each.letter[0] == "\\"
        for each in items
    ):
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
    used = set().union(*(other.letters for other in others))
    fixed = {p.name for p in scope.model.parameters}
    letters = [
        p.text
        for p in parts
        if p.kind == "letter" and p.text in used - fixed - {"±", "+", "-", "*"}
    ]
    species = {x.name for x in scope.model.species}
    ranging = (
        len(letters) == len(parts)
        and all(k not in species or k in "nmijk" for k in letters)
        and not (set(letters) & {"e", "t"})
    )
    ranging = ranging and not (
        w.stem in ("sigma", "mu", "m", "C", "V", "v")
        and set(letters) <= species
        and any(n.text in ("<", "\\Var", "\\Cov", "bb:E", "E") for o in others for n in o.walk())
    )
    return Name(w, tuple(each.key() for each in items), tuple(letters) if ranging else ())


def standing(context: Context, name: Name, side: Node) -> str:
    """Return "free", "usual" for a letter with a meaning by custom, "defined" or "model"."""
    scope, w = context.scope, name.w
    if (known := scope.definitions.get(name.key)) is not None:
        return "free" if known.value is None else "defined"
    if w.key() in model_names(scope.model) and not (len(name.arguments) > 1 and w.stem in "PpGMK"):
        return "model"
    r = context.reading([side], barred=True, bound=name.bound(scope))
    try:
        value = r.value(side)
    except Unclear:
        return "defined" if "defined" in r.met else "free"
    if {w.key(), w.key("")} & set(map(str, r.unknown)) or value in (S.Exp1, S.Pi, S.ImaginaryUnit):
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


def in_words(r: Reading, words: str, name: Name, value: Any = None) -> Quantity | None:
    """Return the quantity that some words end by naming, as in "the variance is"."""
    model = r.model

    def ends_with(noun: str) -> bool:
        return bool(re.search(rf"\b(?:{noun}){_OF}{_IS}", words))

    if not model.species:
        return None
    if getattr(value, "is_Matrix", False):
        is_jacobian = re.search(r"jacobian|(?:community|stability|drift) matrix", words)
        if is_jacobian and value.is_square:
            return Quantity("the Jacobian", at_point(r, jacobian(r, value.rows), implied_state(r)))
        return None
    for noun, stems in (("trace", ("tau", "T")), ("determinant", ("Delta", "delta", "D"))):
        pair = re.search(
            r"trace (?:\$ )?and (?:the |its )?determinant|determinant (?:\$ )?and (?:the |its )?trace",
            words,
        )
        if name.w.stem in stems if pair else ends_with(noun):
            if r.scope.matrix is not None and not r.sentence.says("jacobian"):
                matrix = r.scope.matrix
            else:
                matrix = at_point(r, jacobian(r), implied_state(r, needs_equilibrium=True))
            return Quantity(
                f"the {noun}", matrix.trace() if noun == "trace" else matrix.det(method="berkowitz")
            )
    if model.kind != "jumps" or len(model.species) > 1:
        return None
    x, time = (
        count(model.species[0]),
        oo if re.search(r"stationary|steady|equilibrium", words) else TIME,
    )
    mean, variance = Mean(x, time), Mean(x**2, time) - Mean(x, time) ** 2
    if re.search(r"mean and (?:the )?variance", words):
        second = name.w.stem in ("v", "V", "sigma", "s")
        return Quantity("the variance", variance) if second else Quantity("the mean", mean)
    if not (name.indices or set(name.arguments) - {"t"}):
        for noun, found in (
            ("mean|average|expected|expectation", mean),
            ("variance", variance),
            ("fano factor", variance / mean),
            ("second moment", Mean(x**2, time)),
        ):
            if ends_with(noun) and not re.search(
                r"\b(?:times?|rates?|lifetimes?|offspring|jumps?)\b", words.replace("at time", "")
            ):
                return Quantity(f"the {noun.split('|')[0]}", found)
        return None
    letters = [k for k in (*name.indices, *name.arguments) if k != "t"]
    (n, *more) = name.symbols(r.scope, letters)
    if not more and ends_with(
        "(?:stationary|invariant|equilibrium|steady[- ]state) (?:law|distribution)"
    ):
        r.variables.add(n)
        return Quantity("the stationary law", Mean(Mul(chances.Is(x, n)), oo))
    return None
