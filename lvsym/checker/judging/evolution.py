"""Proofs that a relation holds at all times from the start: its equation, its start, uniqueness."""

from collections import defaultdict
from collections.abc import Iterable

from sympy import Add, Derivative, Dummy, Expr, Mul, Pow, S, exp, expand, oo, powsimp

from lvsym.algebra.function_field import FunctionField, TooLong
from lvsym.algebra.normal_form import numerator_and_denominator
from lvsym.algebra.sign import sign_of
from lvsym.checker.judging.closed_forms import with_solutions
from lvsym.checker.judging.ground import Ground, solved_for
from lvsym.checker.judging.laws import solves_master_equation
from lvsym.checker.judging.taylor import indices_of, is_smooth_at_start
from lvsym.checker.meaning.averages import Is, Mean, count, counts_in, means_in, parts_of
from lvsym.checker.meaning.motion import Gradient, Later, at_start, labels_states, next_value
from lvsym.checker.meaning.points import eliminated
from lvsym.checker.meaning.states import span
from lvsym.model.core import TIME, Delay
from lvsym.stochastic.generator import has_affine_rates

_MOST_TERMS = 60
Combination = dict[Expr, Expr]


def proof_in_time(ground: Ground, gap: Expr) -> str:
    """Return how ``gap = 0`` is proved for all ``t >= 0``, or nothing."""
    ground = ground.from_start
    if gap.has(Delay, Gradient, Later, Derivative) or any(m.time != TIME for m in gap.atoms(Mean)):
        return ""
    solved = with_solutions(ground, gap)
    if solved != gap and ground.vanishes(solved):
        return "it follows from a solution that was proved above"
    whole, gap = gap, ground.reduced(gap)
    if not ground.leaves(gap) or any(e.has(Delay) for e in ground.model.expressions):
        return ""
    if _follows_from_a_relation(ground, whole):
        return "it follows from a relation that was proved above"
    general = bool(indices_of(ground, gap))
    if not general and any(_is_invariant(ground, e) for e in dict.fromkeys([whole, gap])):
        return "it holds at the start, and the motion, which is unique, preserves it"
    if not general and ground.model.kind != "map" and _obeys_a_linear_equation(ground, gap):
        return (
            "the difference of the sides obeys a linear differential equation, "
            "and vanishes at the start with enough of its derivatives"
        )
    if _is_backward(ground, gap):
        return "it follows from the backward equation of a branching process"
    leaf, *others = ground.leaves(gap)
    formula = solved_for(gap, leaf) if isinstance(leaf, Mean) and not others else None
    if formula is None or not _is_determined(ground):
        return ""
    if solves_master_equation(ground, leaf, formula):
        return "it solves the master equation, with its boundary rows, and has the right start"
    if solves_generating_equation(ground, leaf, formula) and _starts_right(ground, leaf - formula):
        return "it solves the equation of the generating function, and has the right start"
    return ""


def _follows_from_a_relation(ground: Ground, gap: Expr) -> bool:
    for known in ground.solutions:
        if known.value == 0 and (known.model, known.start) == (ground.model, ground.start):
            zero, leaves = known.leaf, ground.leaves(known.leaf)
            others = eliminated(ground.model, leaves) if not zero.has(Mean) else {}
            values = {leaf: solved_for(zero, leaf) for leaf in leaves}
            rules = ({leaf: value} for leaf, value in values.items() if value is not None)
            if any(ground.vanishes(gap.xreplace(others).xreplace(rule)) for rule in rules):
                return True
    return False


def _is_backward(ground: Ground, gap: Expr) -> bool:
    """From one individual ``dG/dt = f(G)``, where ``L z^X = f(z) X z^(X - 1)``; so too at 0."""
    model, (x, *others) = ground.model, ground.model.species
    if others or model.kind != "jumps" or ground.start[x] != 1:
        return False
    each = [((jump.rate / x).cancel(), jump.change.get(x, 0)) for jump in model.jumps]
    if any(rate.has(x, TIME) or step < -1 for rate, step in each):
        return False
    parts = [p for mean in means_in(gap) if (p := parts_of(mean))]
    laws = [Mean(p.bases[count(x)] ** count(x)) for p in parts if p.bases] or [
        Mean(Is(count(x), 0))
    ]
    g = laws[0]
    equation = ground.rate(g) - Add(*(rate * (g ** (step + 1) - g) for rate, step in each))
    for leaf in (mean for mean in means_in(equation) if mean != g and not g.f.has(TIME)):
        if (value := solved_for(equation, leaf)) is not None:
            return ground.vanishes(gap.xreplace({leaf: value}))
    return False


def _starts_right(ground: Ground, gap: Expr) -> bool:
    return ground.vanishes(at_start(gap, ground.start, labels_states(gap)))


def _is_determined(ground: Ground) -> bool:
    """Affine rates, or finitely many states, leave the forward equations one analytic solution."""
    model = ground.model
    finite = all(span(model, ground.start, x)[1] != oo for x in model.species)
    return finite or has_affine_rates(model)


def _is_invariant(ground: Ground, gap: Expr) -> bool:
    model = ground.model
    if not _starts_right(ground, gap):
        return False
    change = next_value(model, gap) - gap if model.kind == "map" else ground.rate(gap)
    change = ground.reduced(change)
    if ground.vanishes(change):
        return gap.has(Mean) or is_smooth_at_start(ground)
    for leaf in ground.leaves(gap):
        value = solved_for(gap, leaf)
        if value is None or not _starts_right(ground, leaf - value):
            continue
        if not (isinstance(leaf, Mean) or model.kind == "map" or _is_unique(ground, value)):
            continue
        moved = (
            next_value(model, leaf - value) if model.kind == "map" else ground.rate(leaf - value)
        )
        residuals = [e.xreplace({leaf: value}) for e in (moved, ground.reduced(moved))]
        if any(map(ground.vanishes, [*residuals, with_solutions(ground, residuals[-1])])):
            return True
    return False


def _is_unique(ground: Ground, path: Expr) -> bool:
    """A root of a species in the equations allows other solutions where that species is zero."""
    powers = (p for f in ground.model.right_sides for p in f.atoms(Pow))
    roots = any(p.base.has(*ground.model.species) and not p.exp.is_integer for p in powers)
    return is_smooth_at_start(ground) and (not roots or sign_of(path, ground.known) == 1)


def combination(e: Expr, moving: Iterable[Expr]) -> Combination:
    """Return the constant coefficient of each product of things that move."""
    moving = tuple(moving)
    hidden = {mean: Dummy() for mean in e.atoms(Mean)}
    back = {dummy: mean for mean, dummy in hidden.items()}
    variables = [hidden.get(x, x) for x in moving]
    found: dict[Expr, list[Expr]] = defaultdict(list)
    for term in Add.make_args(_multiplied_out(e.xreplace(hidden), variables)):
        constant, rest = term.as_independent(*variables, as_Add=False)
        rest = powsimp(rest, combine="exp") if rest.has(exp) else rest
        found[rest.xreplace(back)].append(constant.xreplace(back))
    return {key: total for key, terms in found.items() if (total := Add(*terms)) != 0}


def _multiplied_out(e: Expr, variables: list[Expr]) -> Expr:
    if not e.has(*variables):
        return e
    if e.is_Add:
        return Add(*(_multiplied_out(term, variables) for term in e.args))
    if e.is_Pow and e.base.is_Add and e.exp.is_Integer and 1 < e.exp < 30:
        factors = [e.base] * int(e.exp)
    elif e.is_Mul:
        factors = list(e.args)
    else:
        return e
    terms = [S.One]
    for factor in factors:
        opened = _multiplied_out(factor, variables)
        parts = Add.make_args(opened) if opened.has(*variables) else [opened]
        terms = list(Add.make_args(Add(*(a * b for a in terms for b in parts))))
    return Add(*terms)


def closed_rates(ground: Ground, terms: Iterable[Expr]) -> dict[Expr, Combination] | None:
    """Return the derivative of each term in terms of others, if finitely many suffice."""
    rates: dict[Expr, Combination] = {}
    waiting = list(terms)
    highest = max(map(_degree, waiting), default=0) + 1
    while waiting:
        if (term := waiting.pop()) in rates:
            continue
        if len(rates) > _MOST_TERMS or _degree(term) > highest:
            return None
        rate = ground.reduced(ground.rate(term))
        rates[term] = combination(rate, [TIME, *ground.leaves(rate)])
        waiting += rates[term]
    return rates


def _degree(term: Expr) -> int:
    """The degree in the species; a term that is not polynomial in them counts as very high."""
    total = 0
    for factor in Mul.make_args(term):
        base, power = factor.as_base_exp()
        if base is S.Exp1 or factor.is_number:
            continue
        parts = parts_of(base) if isinstance(base, Mean) else None
        size = sum(parts.powers.values()) if parts else 1
        total += size * abs(int(power)) if power.is_Integer else 1
    return total


def _obeys_a_linear_equation(ground: Ground, gap: Expr) -> bool:
    """In a space of ``n`` functions closed under ``d/dt``, ``n`` derivatives at 0 decide."""
    if not (gap.has(Mean) or is_smooth_at_start(ground)):
        return False
    try:
        top = numerator_and_denominator(gap)[0]
        top = top.replace(exp, lambda u: exp(expand(u)))
        weights = combination(top, [TIME, *ground.leaves(top)])
        rates = closed_rates(ground, weights)
        if rates is None:
            return False
        first = {term: at_start(term, ground.start, labels_states(term)) for term in rates}
        constants = [
            *weights.values(),
            *first.values(),
            *(c for r in rates.values() for c in r.values()),
        ]
        if any(c.has(S.NaN, S.ComplexInfinity) for c in constants):
            return False
        field = FunctionField(constants)
        values = {term: field(value) for term, value in first.items()}
        for _ in rates:
            total = sum((field(c) * values[term] for term, c in weights.items()), field(0))
            if total and not ground.vanishes(field.expression(total)):
                return False
            values = {
                term: sum((field(c) * values[other] for other, c in rate.items()), field(0))
                for term, rate in rates.items()
            }
    except (ZeroDivisionError, TooLong):
        return False
    return True


def solves_generating_equation(ground: Ground, leaf: Mean, formula: Expr) -> bool:
    """Whether ``E[z^X] = formula`` obeys its equation, in which ``X`` acts as ``z d/dz``."""
    parts = parts_of(leaf)
    if parts is None or parts.states or parts.powers or not parts.bases:
        return False
    fixed = {TIME, *ground.model.parameters}
    letters = {x: base.free_symbols - fixed for x, base in parts.bases.items()}
    if any(len(each) != 1 for each in letters.values()):
        return False
    if len(set().union(*letters.values())) < len(letters):
        return False
    rate, rule = ground.reduced(ground.rate(leaf)), {}
    for mean in rate.atoms(Mean):
        other, value = parts_of(mean), formula
        if other is None or other.bases != parts.bases or not counts_in(mean.f) <= letters.keys():
            return False
        for x, power in other.powers.items():
            (z,), base = letters[x], parts.bases[x]
            for _ in range(power):
                value = value.diff(z) * base / base.diff(z)
        rule[mean] = value
    return ground.vanishes(rate.xreplace(rule) - formula.diff(TIME))
