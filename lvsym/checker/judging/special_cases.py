"""The simple cases that words can state: a rate of 0, a species that is absent, one founder.

A formula for such a case looks just like the general one with a term dropped. So it is taken for a
slip only where its sentence reads as a step of the derivation, and hints at no restriction.
"""

from collections.abc import Sequence
from itertools import combinations

from sympy import Basic, Eq, Expr, S, Tuple, oo

from lvsym.checker.judging.context import Context
from lvsym.checker.judging.digressions import RATES
from lvsym.checker.judging.finding import Finding
from lvsym.checker.meaning.cues import Sentence, has_cue
from lvsym.checker.meaning.motion import Later
from lvsym.checker.meaning.written import keys_in
from lvsym.checker.syntax.tree import Node
from lvsym.model.core import Model

Case = tuple[Basic, ...]
_MOST_CASES = 20
_HINTING = (
    r"\b(?:dropping|omit\w*|sub-?(?:system|model|process)|(?:term|part) is|left to|"
    r"themselves|itself|"
    r"\w+-free (?!equilibri|state|steady|fixed|point)|rare|unlimited|unbounded|unchecked|isolat\w+ "
    r"population|without (?!loss|any|approx|solving)|founders?|family|lineage|own\b|"
    r"assume[sd]|exponential(?:ly)? (?:growth|decay)|cohort|"
    r"simplest|textbook|familiar|well[- ]known|recover(?:s|ed)? (?:the|our)|reduces to|"
    r"(?<!let)(?<!it)(?<!that)(?<!here)'s (?:equations?|model|law|system|result|formula))"
)
_DERIVING = (
    r"\b(?:hence|so|thus|therefore|then|whence|giv\w+|get|find|found|obtain\w*|yields?|leads?|obeys?|"
    r"satisf\w+|evolves?|chang\w+|equations?|reads?|becomes?|follows that|solutions?|solv\w+|"
    r"trace|determinant|jacobian|eigenvalues?|equilibri\w+|steady|stationar\w+|fixed|mean|"
    r"(?:co)?variances?|moments?|cumulants?|probabilit\w+|chance|function|distribution|law|rates?|"
    r"have|shows?|(?:un)?stable|period|frequency|time|number|"
    r"slope|derivative|total|sum|terms?|values?|numbers|model|system|dynamics|factor|expected|\w+ing)\b"
)
_LEVELLING = (
    r"\b(?:equal|critical|balanc|same|coincid|tied|symmetr|neutral|identical|match|case|"
    r"boundary|border|knife|as (?:fast|often|likely))"
)


def is_left_out(case: Basic, sides: Sequence[Node]) -> bool:
    """An equation for the case ``D = 0`` has no ``D``, and one for ``a = b`` has not both."""
    keys = {key.replace("_", "") for key in keys_in(sides)}
    return any(x.name.replace("_", "") not in keys for x in case.free_symbols)


def cases_in_words(context: Context, sides: Sequence[Node], failure: Finding) -> list[Case]:
    """Return the cases in which a failed display is to be tried."""
    scope, model = context.scope, context.scope.model
    if (failure.slip or "").startswith("the mean of a product") or not _may_restrict(
        context, failure
    ):
        return []
    values = (d.value for key, d in scope.definitions.items() if key in keys_in(sides))
    named = Tuple(*(value for value in values if value is not None))
    absent = [(x, S.Zero) for x in model.species if len(model.species) > 1 and not named.has(x)]
    zeros = _equalities(_switched_off(model), sides)
    level = combinations(_rates(model), 2) if context.sentence.hints(_LEVELLING) else ()
    starts = _starts(model) if not failure.reading.startswith(RATES) else []
    if model.kind != "jumps" and not context.sentence.opens_with("qualified"):
        starts = []
    together = tuple(e for e in zeros if e.rhs == 0 and not named.has(e.lhs))
    singly = [*starts, *zeros, *_equalities([*absent, *level], sides)]
    founded = [(*together, start) for start in starts if start.rhs == 1 and together]
    is_moving = any(
        e != 0 for e in Tuple(*model.expressions).xreplace({e.lhs: S.Zero for e in together})
    )
    several = [together, *founded] if together and is_moving else []
    return list(dict.fromkeys([*((e,) for e in singly[:_MOST_CASES]), *several]))


def _may_restrict(context: Context, failure: Finding) -> bool:
    sentence = context.sentence
    if sentence.opens_with("qualified") or sentence.opens_with(_HINTING):
        return True
    is_a_number = "printed digits" in failure.reading and sentence.opens_with("values")
    if is_a_number or "claimed to be" in failure.reading:
        return False
    previous = sentence.previous if context.scope.settled < context.number - 1 else ""
    return has_cue(f"{sentence.heading} . {previous}", "restricting") or _tells_a_story(sentence)


def _tells_a_story(sentence: Sentence) -> bool:
    return len(sentence.near.replace("$", " ").split()) > 3 and not sentence.opens_with(_DERIVING)


def _equalities(pairs: Sequence[tuple[Expr, Expr]], sides: Sequence[Node]) -> list[Basic]:
    return [e for a, b in pairs if is_left_out(e := Eq(a, b, evaluate=False), sides)]


def _rates(model: Model) -> list[Expr]:
    rates = (p for p in model.parameters if p not in model.totals)
    return [p for p in rates if any(e.has(p) for e in model.expressions)]


def _switched_off(model: Model) -> list[tuple[Expr, Expr]]:
    """Return each rate at 0, unless nothing then moves, and each capacity at infinity."""
    rates = Tuple(*model.expressions)

    def is_finite(p: Expr, end: Expr) -> bool:
        return not rates.xreplace({p: end}).has(oo, -oo, S.NaN, S.ComplexInfinity)

    return [
        (p, end)
        for p in _rates(model)
        for end in (S.Zero, oo)
        if is_finite(p, end) and any(e != 0 for e in rates.xreplace({p: end}))
    ]


def _starts(model: Model) -> list[Basic]:
    states = [(x, k) for x in model.species for k in (S.One, S.Zero)]
    moving = [(x, k) for x, k in states if any(e.xreplace({x: k}) != 0 for e in model.expressions)]
    return [Eq(Later(x, S.Zero), k, evaluate=False) for x, k in moving]
