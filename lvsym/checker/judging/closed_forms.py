"""Known solutions in time: those that the notes proved, and those that a topic derives."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

from sympy import Add, Dummy, Expr, Float, Integral, Mul, S, Symbol, cancel, factorial

from lvsym.algebra.sign import is_nonnegative
from lvsym.checker.judging.ground import Ground
from lvsym.checker.judging.quadratures import by_quadratures
from lvsym.checker.judging.taylor import is_smooth_at_start
from lvsym.checker.meaning.averages import Mean, count, counts_in, parts_of
from lvsym.checker.meaning.motion import Later, general_start
from lvsym.checker.meaning.states import autonomous_part, listed_states, span
from lvsym.errors import LvsymError
from lvsym.model.core import TIME, Model
from lvsym.printing.notation import mean as mean_symbol
from lvsym.stochastic.finite_chain import counting_parameters
from lvsym.stochastic.generating import arguments
from lvsym.stochastic.generator import has_affine_rates
from lvsym.topics import TOPICS

_HIGHEST, _LONGEST = 12, 2000


def from_generating_function(mean: Mean, g: Expr, letters: Mapping[Expr, Symbol]) -> Expr | None:
    """``E[X^k z^X] = (z d/dz)^k G``, and ``P(X = k)`` is the coefficient of ``z^k``."""
    parts = parts_of(mean)
    if parts is None or not counts_in(mean.f) <= letters.keys() or g.has(S.NaN, S.ComplexInfinity):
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
    if ground.start.get(leaf) == 0 and not ground.flow and is_smooth_at_start(ground):
        side = ground.model.right_sides[ground.model.species.index(leaf)]
        if ground.vanishes(side.xreplace({leaf: S.Zero})):
            return S.Zero
    for known in reversed(ground.solutions):
        rule = {general_start(x): ground.start[x] for x in known.start if x in ground.start}
        if known.model != ground.model or any(
            value != ground.start[x] and value.xreplace(rule) != ground.start[x]
            for x, value in known.start.items()
        ):
            continue
        if (
            found := _from_solution(ground, known.leaf, known.value.xreplace(rule), leaf)
        ) is not None:
            return found
    return None


def _from_solution(ground: Ground, solved: Expr, value: Expr, leaf: Expr) -> Expr | None:
    """A generating function gives moments and probabilities, and a general state any state."""
    if solved == leaf:
        return value
    parts = parts_of(solved) if isinstance(solved, Mean) and isinstance(leaf, Mean) else None
    if parts is None or parts.powers:
        return None
    if parts.states:
        free = (pair for pair in parts.states.items() if pair[1] not in ground.whole_numbers)
        state = {n: leaf.states.get(x, n) for x, n in free if n.is_Symbol}
        fits = all(k.is_Integer for k in state.values()) and solved.xreplace(state) == leaf
        return value.xreplace(state) if fits else None
    if not all(z.is_Symbol and z not in ground.model.parameters for z in parts.bases.values()):
        return None
    letters = {x: Dummy(real=True) for x in parts.bases}
    g = value.xreplace({parts.bases[x]: z for x, z in letters.items()})
    return from_generating_function(leaf, g, letters)


def derived(ground: Ground, leaf: Expr) -> Expr | None:
    """Return what a topic or a quadrature gives for a species, a moment or a probability."""
    if not isinstance(leaf, Mean):
        value = _of_a_linear_flow(ground, leaf)
        return by_quadratures(ground).get(leaf) if value is None else value
    model = autonomous_part(replace(ground.model, initial=ground.start), counts_in(leaf.f))
    if (value := _derived_moment(ground, model, leaf)) is not None:
        return value
    bases = (parts.bases if (parts := parts_of(leaf)) else {}).items()
    outside = (x for x, base in bases if is_nonnegative(base - 1, ground.known))
    if any(span(model, model.initial, model[x.name])[1] is S.Infinity for x in outside):
        return None
    found = generating_function(model)
    return from_generating_function(leaf, *found) if found else _of_a_small_chain(model, leaf)


def _of_a_small_chain(model: Model, leaf: Mean) -> Expr | None:
    """Sum over the exact law of a chain that has few states and no cycle."""
    counts = list(map(count, model.species))
    if counting_parameters(model) or not (states := listed_states(model, model.initial, counts)):
        return None
    try:
        law = TOPICS["probabilities"].derive(model)
        names = (f"P[{','.join(str(state[x]) for x in counts)}]" for state in states)
        return Add(*(law[name] * leaf.f.xreplace(x) for name, x in zip(names, states, strict=True)))
    except (LvsymError, KeyError):
        return None


def _of_a_linear_flow(ground: Ground, x: Expr) -> Expr | None:
    """Where the rates are linear, so that linearising changes nothing, that solution is exact."""
    model = ground.model
    slopes = (f.diff(y) for f in model.right_sides for y in model.species)
    if ground.flow or model.layout or any(slope.has(*model.species) for slope in slopes):
        return None
    try:
        result = TOPICS["linear_solution"].derive(model)
        value = result[f"{x}(t)"]
        starts = {
            u: result[u.name.removesuffix("_0")].xreplace(ground.start)
            for u in value.free_symbols - {TIME, *model.parameters}
        }
    except (LvsymError, KeyError):
        return None
    value = value.xreplace(starts)
    return value if value.free_symbols <= _names(ground) and not value.has(Float) else None


@lru_cache(maxsize=16)
def generating_function(model: Model) -> tuple[Expr, dict[Expr, Symbol]] | None:
    """Return ``G(z, t)`` from the model's start, and the letter of each count."""
    try:
        g = TOPICS["pgf_solution"].derive(model)["G"] if has_affine_rates(model) else None
    except (LvsymError, KeyError):
        return None
    if g is None or g.has(Integral):
        return None
    own = {z: Dummy(real=True) for z in arguments(model, "z", "s", "u", "w")}
    return g.xreplace(own), dict(zip(map(count, model.species), own.values(), strict=True))


def _derived_moment(ground: Ground, model: Model, leaf: Mean) -> Expr | None:
    parts = parts_of(leaf)
    if parts is None or parts.states or parts.bases or sum(parts.powers.values()) > 4:
        return None
    monomial = Mul(*(x ** parts.powers.get(count(x), 0) for x in model.species))
    try:
        result = TOPICS["moment_solution"].derive(model, order=max(sum(parts.powers.values()), 1))
        value = result[mean_symbol(model, monomial).name]
    except (LvsymError, KeyError):
        return None
    return value if value.free_symbols <= _names(ground) else None


def _iterated(ground: Ground, x: Expr, steps: int) -> Expr | None:
    model, state = ground.model, dict(ground.start)
    for k in range(steps):
        sides = zip(model.species, model.right_sides, strict=True)
        state = {y: f.xreplace({**state, TIME: S(k)}) for y, f in sides}
        if k > _HIGHEST or state[x].count_ops() > _LONGEST:
            return None
    return state[x]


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
        if value is None and ground.model.kind == "map" and time.is_Integer:
            value = _iterated(ground, leaf, time)
        if value is None and derive and time != S.Infinity:
            value = derived(ground, leaf)
        rule[each] = each if value is None else value.xreplace({TIME: time})
    return e.xreplace(rule)
