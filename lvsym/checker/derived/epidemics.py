"""The basic reproduction number, for the one set of species that can be the infected ones."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import combinations

from sympy import Expr, Gt, Number, S, Symbol

from lvsym.checker.derived.comparison import counterexample
from lvsym.checker.derived.question import Answer, Question, Value, value_of
from lvsym.checker.derived.results import derived
from lvsym.checker.meaning.motion import general_start
from lvsym.checker.meaning.reading import Decimal, Unclear
from lvsym.model.core import Model
from lvsym.model.names import name_parts
from lvsym.model.values import with_settings
from lvsym.printing.notation import star

_MOST_SPECIES = 10
_NAME = "the basic reproduction number"


def reproduction_number(q: Question) -> Answer | None:
    """The spectral radius of the next-generation matrix.

    Another count of the generations gives another number with the same threshold, so only a
    formula whose threshold differs is refuted.
    """
    is_said = q.says(r"\breproducti")
    if q.arguments or (not is_said and _is_a_start(q)):
        return None
    try:
        infected = _infected(q.model)
    except Unclear:
        if is_said:
            raise
        return None
    result = q.topic("reproduction_number", infected=infected)
    state = dict(zip(q.model.species, result["state"], strict=True))
    letters = {star(x).name: value for x, value in state.items()}
    try:
        found = _at_the_stated_start(q, infected) or value_of(result, "R_0", _NAME)
    except Unclear:
        found = value_of(result, "R_0", _NAME)
        letters |= {general_start(x).name: value for x, value in state.items()}
    found = found._replace(name=f"{found.name}, with {', '.join(infected)} infected")
    answer = Answer([found], letters=letters)
    if not (is_said or _has_infectious(infected)):
        return answer._replace(doubt="the sentence does not say that it is that")
    if not isinstance(q.stated, Expr) or q.stated.has(Decimal) or q.name.powers:
        return answer
    if q.stated.atoms(Number) & set(q.model.initial.values()) - {S.One} and q.stated.free_symbols:
        return answer._replace(doubt="it may be taken at the start, with the numbers there")
    theirs, ours = (
        Gt(value, 1, evaluate=False) for value in (answer.understood(q.stated), found.value)
    )
    facts = (*q.model.assumptions, *q.r.scope.assumptions, *found.facts)
    differs = q.stated.is_number or any(
        counterexample(a, b, facts) is not None for a, b in ((theirs, ours), (ours, theirs))
    )
    return answer._replace(doubt="" if differs else "it seems to have the same threshold")


def _is_a_start(q: Question) -> bool:
    """Whether ``R_0`` is rather the number of a species ``R`` at time 0: no rate is in it."""
    if "R" not in map(str, q.model.species) or q.name.letter.startswith("cal:"):
        return False
    counts = set(q.model.totals).union(*(value.free_symbols for value in q.model.initial.values()))
    rates = set(q.model.parameters) - counts
    if isinstance(q.stated, Decimal) and q.r.latex.count("=") == 1 and not q.hints("starting"):
        return False
    return q.stated is None or not q.stated.free_symbols & rates


def _at_the_stated_start(q: Question, infected: list[str]) -> Value | None:
    """Return the number for a start ``S_0``, if the statement has one."""
    symbols = q.stated.free_symbols if q.stated is not None else set()
    starts = {
        x: start
        for x in q.model.species
        for start in (general_start(x), q.model.initial.get(x, S.Zero))
        if start in symbols - set(q.model.totals) and x.name not in infected
    }
    if not starts:
        return None
    at = {x.name: start.name for x, start in starts.items()}
    model = with_settings(q.model, at)
    result = derived(model, "reproduction_number", infected=infected, at=at)
    found = value_of(result, "R_0", f"{_NAME} at the start")
    own = {model[start.name]: start for start in starts.values()}
    return found._replace(
        value=found.value.xreplace(own), facts=tuple(f.xreplace(own) for f in found.facts)
    )


def _infected(model: Model) -> list[str]:
    working = []
    for group in _closed_groups(model):
        with suppress(Unclear):
            derived(model, "reproduction_number", infected=[x.name for x in group])
            working.append([x.name for x in group])
    if len(working) > 1:
        working = list(filter(_has_infectious, working))
    if len(working) != 1:
        raise Unclear(
            "it is not clear which species are the infected ones",
            "define the number with :=, or export it with 'lvsym derive MODEL reproduction-number'",
        )
    return working[0]


def _has_infectious(names: list[str]) -> bool:
    return any(name_parts(name)[0] in ("I", "i") for name in names)


def _closed_groups(model: Model) -> Iterator[tuple[Symbol, ...]]:
    """Yield the least sets of species that stay absent once they are all absent."""
    sides = dict(zip(model.species, model.right_sides, strict=True))
    found: list[tuple[Symbol, ...]] = []
    species = model.species if len(model.species) <= _MOST_SPECIES else ()
    for size in range(1, len(species) + 1):
        for group in combinations(species, size):
            absent = dict.fromkeys(group, S.Zero)
            is_least = not any(set(smaller) <= set(group) for smaller in found)
            if is_least and all(sides[x].xreplace(absent) == 0 for x in group):
                found.append(group)
                yield group
