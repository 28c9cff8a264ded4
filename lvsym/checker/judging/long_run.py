"""Values in the long run: under the stationary law, or as the limit of a known solution."""

from itertools import combinations_with_replacement
from math import gcd

from sympy import (
    Add,
    And,
    Dummy,
    Expr,
    Float,
    Mul,
    Piecewise,
    Product,
    S,
    Sum,
    Symbol,
    oo,
    sign,
)

from lvsym.algebra.function_field import FunctionField, TooLong, solve_linear
from lvsym.algebra.normal_form import factored, vanishes
from lvsym.algebra.sign import is_nonnegative, sign_of
from lvsym.checker.judging.closed_forms import (
    derived,
    proved_solution,
)
from lvsym.checker.judging.evolution import closed_rates, solves_generating_equation
from lvsym.checker.judging.ground import Ground, impossible, solved_for
from lvsym.checker.judging.laws import obeys_rows, ranges_of
from lvsym.checker.meaning.averages import Is, Mean, count, means_in, parts_of
from lvsym.checker.meaning.motion import Later, stated_start
from lvsym.checker.meaning.points import eliminated
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.states import span
from lvsym.checker.meaning.sums import limiting_value
from lvsym.errors import LvsymError
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Delay, Model
from lvsym.stochastic.generator import has_affine_rates
from lvsym.stochastic.one_step import one_step_chains
from lvsym.topics import TOPICS

Rule = dict[Expr, Expr]


def lasting(e: Expr) -> list[Expr]:
    """Return what an expression takes in the long run."""
    return sorted((each for each in e.atoms(Mean, Later) if each.args[1] == oo), key=str)


def why_not_stationary(model: Model) -> str:
    """Return why the chain has no unique stationary law that keeps its species, or nothing."""
    if any(e.has(TIME) for e in model.expressions):
        return "a rate depends on time"
    for x in model.species:
        steps = [jump.change.get(x, 0) for jump in model.jumps]
        rising = [jump.rate for jump, step in zip(model.jumps, steps, strict=True) if step > 0]
        low = span(model, stated_start(model), x)[0]
        if min(steps) < 0 and all(vanishes(rate.xreplace({x: low})) for rate in rising):
            return f"once {x} is {low or 'zero'} it stays so"
        if min(steps) >= 0 and rising:
            return f"{x} never falls"
    return ""


def limits(ground: Ground, e: Expr) -> Rule:
    """Return the limit of each quantity whose solution in time is known."""
    rule = {}
    for each in lasting(e):
        leaf = Mean(each.f) if isinstance(each, Mean) else each.args[0]
        if (end := _attractor(ground, leaf)) is not None:
            rule[each] = end
            continue
        if (end := _absorbed(ground, leaf)) is not None:
            rule[each] = end
            continue
        value = proved_solution(ground, leaf)
        value = derived(ground, leaf) if value is None else value
        if value is None:
            raise Unclear("no solution in time is known, from which to take the limit")
        rule[each] = limiting_value(value, TIME, oo, ground.known)
    return rule


def _absorbed(ground: Ground, leaf: Expr) -> Expr | None:
    """Return the limit of ``P(X = 0)`` for species that never return: the chance of extinction."""
    model, parts = ground.model, parts_of(leaf) if isinstance(leaf, Mean) else None
    if not parts or parts.powers or parts.bases or not parts.states:
        return None
    if set(parts.states.values()) != {0}:
        return _fixed(ground, parts.states)
    gone = {model[x.name]: S.Zero for x in parts.states}
    if not all(
        vanishes(j.rate.xreplace(gone)) for j in model.jumps if gone.keys() & j.change.keys()
    ):
        return None
    try:
        result = TOPICS["extinction"].derive(model, of=sorted(map(str, gone)))
    except LvsymError:
        return None
    if "u" not in list(result) or "condition" in list(result):
        return None
    chance = result["u"].xreplace(ground.start)
    for value, when in chance.args if isinstance(chance, Piecewise) else [(chance, S.true)]:
        if when is S.true or all(
            impossible([~e], ground.known) is not None for e in And.make_args(when)
        ):
            return None if value.has(Sum, Product, Float) else value
        if impossible([when], ground.known) is None:
            raise Unclear(
                f"the limit depends on whether {when}", f"% lvsym: assume {when}".replace("*", " ")
            )
    return None


def _fixed(ground: Ground, states: Rule) -> Expr | None:
    """A chain of single steps that can end at 0 or at its top ends at one of them."""
    (counted, top), *others = states.items()
    model, x = ground.model, ground.model[counted.name]
    chain = next((each for each in one_step_chains(model) if each.n == x), None)
    if others or chain is None or chain.high != top or not chain.stops_at_top:
        return None
    lost = _absorbed(ground, Mean(Is(counted, S.Zero)))
    return None if lost is None else 1 - lost


def _attractor(ground: Ground, leaf: Expr) -> Expr | None:
    """Return ``L >= 0`` if ``x' = (x - L) g(x)`` with ``g < 0`` for all ``x > 0``, from ``x > 0``.

    The limit is then ``L``, as the phase line shows. With a conserved total, ``x`` is the one
    species that is left.
    """
    model = ground.model
    if leaf not in model.species or model.kind == "map" or model.layout or not leaf.is_nonnegative:
        return None
    f = model.right_sides[model.species.index(leaf)].xreplace(eliminated(model, [leaf]))
    if f.has(TIME, Delay, *(x for x in model.species if x != leaf)) or ground.start[leaf] == 0:
        return None
    present = Dummy(positive=True)
    for factor in (leaf, *Mul.make_args(factored(f))):
        if not factor.has(leaf) or (end := solved_for(factor.as_base_exp()[0], leaf)) is None:
            continue
        pull = factored(f / (leaf - end)).xreplace({leaf: present})
        if (
            is_nonnegative(end, ground.known)
            and sign_of(pull, ground.known) == -1
            and vanishes(f.xreplace({leaf: end}))
        ):
            return end
    return None


def stationary_moments(ground: Ground, e: Expr) -> tuple[Rule, Ground]:
    """Solve ``E[L f] = 0`` for each moment whose equations close. They must also decay."""
    rule: Rule = {}
    for mean in lasting(e):
        parts = parts_of(mean)
        if mean in rule or parts is None or parts.states or parts.bases:
            continue
        if (rates := closed_rates(ground, [Mean(mean.f)])) is None:
            continue
        rates.pop(S.One, None)
        field = FunctionField([c for rate in rates.values() for c in rate.values()])
        rows = [
            (
                {m: field(c) for m, c in rate.items() if m != 1 and field(c)},
                -field(rate.get(S.One, 0)),
            )
            for rate in rates.values()
        ]
        try:
            solution = {m: field.expression(v) for m, v in solve_linear(rows).items()}
        except (ZeroDivisionError, TooLong):
            continue
        rule |= {Mean(m.f, oo): value for m, value in solution.items()}
        ground = ground.assuming(
            *(rate.get(m, S.Zero) < 0 for m, rate in rates.items() if m in rate)
        )
        ground = ground.assuming(*(value > 0 for m, value in solution.items() if m.f.is_Symbol))
    return rule, ground


def by_balance(ground: Ground, gap: Expr) -> Expr | None:
    """Return the value of ``gap``, if the equations ``E[L f] = 0`` fix it, closed or not."""
    gap = gap.xreplace({mean: Mean(mean.f) for mean in lasting(gap)})
    means = means_in(gap)
    parts = [each for mean in means if (each := parts_of(mean))]
    if not means or len(parts) < len(means):
        return None
    degree = min(max(sum(each.powers.values()) for each in parts), 4)
    counts = list(map(count, reduction(ground.model).free))
    powers = (combinations_with_replacement(counts, k + 1) for k in range(degree))
    tests = [Mul(*factors) for each in powers for factors in each]
    tests += [mean.f for mean in means if not mean.f.is_polynomial(*counts)]
    tests += [Mul(*(z**x for x, z in each.bases.items())) for each in parts if each.bases]
    equations = [ground.reduced(ground.rate(Mean(f))) for f in dict.fromkeys(tests)]
    equations = _across_cuts(ground, means) + equations
    while equations:
        equation = factored(equations.pop(0))
        present = sorted(means_in(equation), key=lambda mean: mean.f.count_ops())
        if present and (value := solved_for(equation, present[-1])) is not None:
            gap, *equations = (e.xreplace({present[-1]: value}) for e in (gap, *equations))
            if ground.vanishes(gap):
                return S.Zero
    rest = factored(gap)
    return None if rest.has(Mean, S.NaN) else rest


def _across_cuts(ground: Ground, means: list[Mean]) -> list[Expr]:
    """Return the net flow of probability from the states up to ``n`` to those above it."""
    model, (x, *others) = ground.model, ground.model.species
    tops = [n for mean in means for n in mean.states.values() if not n.is_number]
    if others or not tops or not all((n - tops[0]).is_Integer for n in tops):
        return []
    steps = [(jump.change.get(x, 0), jump.rate) for jump in model.jumps]
    n = max(tops, key=lambda top: top - tops[0]) + min(0, *(step for step, _ in steps))
    flows = (
        sign(step) * rate.xreplace({x: k}) * Mean(Is(count(x), k))
        for step, rate in steps
        for k in (n - j if step > 0 else n + 1 + j for j in range(abs(step)))
    )
    return [Add(*flows)]


def is_stationary_solution(ground: Ground, gap: Expr) -> bool:
    """Whether a formula for the law, or for its generating function, balances and has mass 1."""
    leaf, *others = lasting(gap)
    formula = None if others else solved_for(gap, leaf)
    model, running = ground.model, Mean(leaf.f)
    if formula is None or not has_affine_rates(model):
        return False
    if any(gcd(*(jump.change.get(x, 0) for jump in model.jumps)) != 1 for x in model.species):
        return False
    if (parts := parts_of(leaf)) and solves_generating_equation(ground, running, formula):
        bases = parts.bases.values()
        one = {min(z.free_symbols, key=str): S(int(z.is_Symbol)) for z in bases}
        return all(z.xreplace(one) == 1 for z in bases) and ground.vanishes(
            formula.xreplace(one) - 1
        )
    ranges = ranges_of(Ground(model, ground.start), running) if leaf.states else None
    if not ranges or not obeys_rows(ground, running, formula, ranges):
        return False
    for n, ends in ranges.items():
        k = Symbol(n.name, integer=True, nonnegative=True)
        constant, term = formula.xreplace({n: k}).as_independent(k, as_Add=False)
        formula = constant * Sum(term, (k, *ends)).doit()
    return ground.vanishes(formula - 1)
