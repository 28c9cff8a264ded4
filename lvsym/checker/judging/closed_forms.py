"""Known solutions in time: those that the notes proved, and those that a topic derives."""

from collections.abc import Mapping
from dataclasses import replace

from sympy import Dummy, Expr, Mul, S, Symbol, cancel, factorial

from lvsym.checker.judging.ground import Ground
from lvsym.checker.meaning.averages import Mean, count, counts_in, parts_of
from lvsym.checker.meaning.motion import Later, general_start
from lvsym.errors import LvsymError
from lvsym.model.core import TIME
from lvsym.printing.notation import mean as mean_symbol
from lvsym.topics import TOPICS

_HIGHEST = 12


def from_generating_function(mean: Mean, g: Expr, letters: Mapping[Expr, Symbol]) -> Expr | None:
    """``E[X^k z^X] = (z d/dz)^k G``, and ``P(X = k)`` is the coefficient of ``z^k``."""
    parts = parts_of(mean)
    if parts is None or not counts_in(mean.f) <= letters.keys():
        return None
    states, powers, bases = parts
    for x, z in letters.items():
        if x in states:
            if not states[x].is_Integer or states[x] > _HIGHEST:
                return None
            g = g.diff(z, states[x]) / factorial(states[x])
        for _ in range(powers.get(x, 0)):
            g = z * g.diff(z)
    at = {z: S.Zero if x in states else bases.get(x, S.One) for x, z in letters.items()}
    value = g.xreplace(at)
    if value.has(S.NaN, S.ComplexInfinity):
        value = cancel(g).xreplace(at)
    return None if value.has(S.NaN, S.ComplexInfinity) else value


def proved_solution(ground: Ground, leaf: Expr) -> Expr | None:
    """Return what the notes have proved a species or an expectation to be, from this start."""
    for known in reversed(ground.solutions):
        rule = {general_start(x): ground.start[x] for x in known.start if x in ground.start}
        if known.model != ground.model or any(
            value != ground.start[x] and value.xreplace(rule) != ground.start[x]
            for x, value in known.start.items()
        ):
            continue
        value = known.value.xreplace(rule)
        if known.leaf == leaf:
            return value
        parts = parts_of(known.leaf) if isinstance(known.leaf, Mean) else None
        if isinstance(leaf, Mean) and parts and parts.bases and not (parts.states or parts.powers):
            letters = {x: Dummy(real=True) for x, z in parts.bases.items() if z.is_Symbol}
            g = value.xreplace({parts.bases[x]: z for x, z in letters.items()})
            if len(letters) == len(parts.bases):
                if (found := from_generating_function(leaf, g, letters)) is not None:
                    return found
    return None


def derived_moment(ground: Ground, leaf: Expr) -> Expr | None:
    parts = parts_of(leaf) if isinstance(leaf, Mean) else None
    if parts is None or parts.states or parts.bases or sum(parts.powers.values()) > 4:
        return None
    model = replace(ground.model, initial=ground.start)
    monomial = Mul(*(x ** parts.powers.get(count(x), 0) for x in model.species))
    try:
        result = TOPICS["moment_solution"].derive(model, order=max(sum(parts.powers.values()), 1))
        value = result[mean_symbol(model, monomial).name]
    except (LvsymError, KeyError):
        return None
    return value if value.free_symbols <= _names(ground) else None


def _names(ground: Ground) -> set[Symbol]:
    return {TIME, *ground.model.parameters}.union(*(e.free_symbols for e in ground.start.values()))


def with_solutions(ground: Ground, e: Expr, derive: bool = False) -> Expr:
    """Put each known solution in the place of its species or expectation, at a finite time."""
    rule = {}
    for each in {*ground.leaves(e), *e.atoms(Mean, Later)}:
        timed = isinstance(each, Mean | Later)
        time = each.args[1] if timed else TIME
        leaf = Mean(each.f) if isinstance(each, Mean) else each.args[0] if timed else each
        value = proved_solution(ground, leaf) if time != S.Infinity else None
        if value is None and derive and time != S.Infinity:
            value = derived_moment(ground, leaf)
        rule[each] = each if value is None else value.xreplace({TIME: time})
    return e.xreplace(rule)
