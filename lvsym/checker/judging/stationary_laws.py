"""Averages under the stationary law, for the chains whose law has a closed form."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import product
from math import prod

from sympy import Add, Basic, Dummy, Eq, Expr, S, Symbol, exp, oo

from lvsym.algebra.balls import holds_at
from lvsym.algebra.function_field import TooLong
from lvsym.algebra.sign import ALLOWED, possible_signs
from lvsym.checker.judging.closed_forms import from_generating_function, generating_function
from lvsym.checker.judging.ground import Ground, impossible
from lvsym.checker.judging.ladders import ladder
from lvsym.checker.judging.long_run import Rule, lasting
from lvsym.checker.judging.taylor import indices_of
from lvsym.checker.meaning.averages import Mean, count, counts_in, parts_of
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.states import autonomous_part, is_unreachable, span
from lvsym.checker.meaning.sums import limiting_value
from lvsym.errors import LvsymError
from lvsym.model.core import TIME, Model
from lvsym.stochastic.finite_chain import counting_parameters
from lvsym.stochastic.product_form import product_law
from lvsym.stochastic.small_chain import small_chain

_MOST_CASES = 60
#: Values for the indices of a probability, and what is known there.
Case = tuple[Mapping[Symbol, Expr], Ground]


def stationary_values(ground: Ground, e: Expr) -> tuple[Rule, Ground]:
    """Return the value of each average from the first method that gives them all."""
    for method in (_by_listing, _by_a_ladder, _by_a_product, _by_a_generating_function):
        rule, assuming = method(ground, e)
        if rule.keys() >= set(lasting(e)):
            return rule, assuming
    return {}, ground


def premises(given: Ground, grown: Ground, indices: Collection[Basic]) -> list[str]:
    """Return, in words, what a method had to assume: that a series converges, or a state exists.

    Raise ``Unclear`` if the notes rule that out, or state a range that goes beyond it.
    """
    known, words = [*given.known, *(n >= 0 for n in indices)], []
    for needed in (each for each in dict.fromkeys(grown.known) if each not in given.known):
        if needed is S.false or impossible([needed], known) is not None:
            raise Unclear("there is no stationary law at these values, or no such state in it")
        gap = needed.lhs - needed.rhs
        if possible_signs(gap, known) <= ALLOWED[needed.rel_op]:
            continue
        text = f"{needed.lhs} {needed.rel_op.replace('==', '=')} {needed.rhs}".replace("**", "^")
        stated = _directions(given.known, gap.free_symbols & set(indices))
        if stated & _directions([needed], indices):
            raise Unclear(f"the law is known only where {text}, and the range goes further")
        words.append(f"where {text}")
    return words


def _directions(relations: Iterable[Basic], indices: Collection[Basic]) -> set[tuple[Basic, bool]]:
    """Return each index that the relations bound, and whether from below."""
    found = set()
    for relation in (each for each in relations if each.is_Relational):
        for n in relation.free_symbols & set(indices):
            is_ordered = relation.rel_op[0] in "<>"
            sides = (
                [bool((relation.gts - relation.lts).diff(n).is_positive)]
                if is_ordered
                else [True, False]
            )
            found |= {(n, side) for side in sides}
    return found


def _by_a_ladder(ground: Ground, e: Expr) -> tuple[Rule, Ground]:
    steps = ladder(ground, e)
    return steps.law(ground, e) if steps else ({}, ground)


def _part(ground: Ground, e: Expr) -> Model:
    counts = set().union(*(counts_in(mean.f) for mean in lasting(e)))
    return autonomous_part(replace(ground.model, initial=ground.start), counts)


@lru_cache(maxsize=16)
def _listed(model: Model) -> dict[tuple[int, ...], Expr]:
    """Return the law of a small chain whose states do not depend on a parameter."""
    try:
        small = None if counting_parameters(model) else small_chain(model)
        if small is None or len(small.closed) != 1 or len(members := small.closed[0]) == 1:
            return {}
        weights = small.weights(members)
        total = small.total(weights)
    except (LvsymError, TooLong):
        return {}
    chain, pairs = small.chain, zip(members, weights, strict=True)
    return {chain.states[i]: chain.field.expression(w / total) for i, w in pairs}


def _by_listing(ground: Ground, e: Expr) -> tuple[Rule, Ground]:
    model = _part(ground, e)
    is_bounded = all(span(model, model.initial, x)[1].is_Integer for x in model.species)
    if indices_of(ground, e) or not (is_bounded and (law := _listed(model))):
        return {}, ground
    states = [
        (dict(zip(map(count, model.species), map(S, x), strict=True)), p) for x, p in law.items()
    ]
    return {m: Add(*(p * m.f.xreplace(x) for x, p in states)) for m in lasting(e)}, ground


def _by_a_product(ground: Ground, e: Expr) -> tuple[Rule, Ground]:
    """A complex-balanced network has independent Poisson counts, or multinomial ones."""
    model = _part(ground, e)
    if (law := product_law(model)) is None:
        return {}, ground
    letters = {count(x): Dummy(real=True) for x in model.species}
    excess = Add(*(c * (z - 1) for c, z in zip(law.c, letters.values(), strict=True)))
    g, rule = exp(excess) if law.size is None else (1 + excess) ** law.size, {}
    for mean in lasting(e):
        parts, states = parts_of(mean), mean.states
        if parts and states and not (parts.powers or parts.bases):
            given = {k: states[x] for k, x in enumerate(letters) if x in states}
            if law.size is not None and len(given) == len(letters):
                total = Add(*given.values())
                if total.is_number and total != law.size:
                    return {}, ground
                ground = ground.assuming(Eq(total, law.size, evaluate=False))
            rule[mean] = law.formula(given, law.c)
        elif (value := from_generating_function(mean, g, letters)) is not None:
            rule[mean] = value
    return rule, ground


def _by_a_generating_function(ground: Ground, e: Expr) -> tuple[Rule, Ground]:
    """The limit of ``G(z, t)`` is that of the stationary law, if it has kept all its mass."""
    if (found := generating_function(_part(ground, e))) is None:
        return {}, ground
    g, letters = found
    try:
        g = limiting_value(g, TIME, oo, ground.known)
    except Unclear:
        return {}, ground
    if not ground.vanishes(g.xreplace(dict.fromkeys(letters.values(), S.One)) - 1):
        return {}, ground
    values = {mean: from_generating_function(mean, g, letters) for mean in lasting(e)}
    return {mean: value for mean, value in values.items() if value is not None}, ground


def cases(ground: Ground, e: Expr) -> list[Case]:
    """Return the states that a general one may be: each of a few, or the first ones and the rest.

    One that reaches past the states of the chain is left out, unless a proviso names it.
    """
    if every := every_state(ground, e):
        return _inside(ground, e, every)
    indices = indices_of(ground, e)
    if len(indices) != 1 or not (steps := ladder(ground, e)) or steps.first == steps.low:
        return []
    (n,) = indices
    shifts = [v - n for mean in e.atoms(Mean) for v in mean.states.values() if v.has(n)]
    if not all(shift.is_Integer for shift in shifts):
        return []
    size = steps.first - min(0, *shifts)
    return [*first_states(ground, e, size), ({}, ground.assuming(n >= size))]


def first_states(ground: Ground, e: Expr, size: int) -> list[Case]:
    return _inside(ground, e, _box(ground, dict.fromkeys(indices_of(ground, e), size)))


def every_state(ground: Ground, e: Expr) -> list[Case]:
    """Return each value of the indices that the provisos allow, if the chain has few states."""
    model, indices = ground.model, indices_of(ground, e)
    if not indices or not all(isinstance(x, Symbol) for x in indices.values()):
        return []
    sizes = {n: span(model, ground.start, model[x.name])[1] + 1 for n, x in indices.items()}
    is_small = (
        all(size.is_Integer for size in sizes.values()) and prod(sizes.values()) <= _MOST_CASES
    )
    return _box(ground, sizes) if is_small else []


def _box(ground: Ground, sizes: Mapping[Symbol, int]) -> list[Case]:
    found = []
    for values in product(*map(range, sizes.values())):
        case = dict(zip(sizes, map(S, values), strict=True))
        known = [each.xreplace(case) for each in ground.known]
        if all(each.free_symbols or holds_at(each, {}) for each in known):
            found.append((case, replace(ground, known=tuple(k for k in known if k.free_symbols))))
    return list(found)


def _inside(ground: Ground, e: Expr, found: list[Case]) -> list[Case]:
    def is_inside(case: Mapping[Symbol, Expr]) -> bool:
        states = ({x: v.xreplace(case) for x, v in m.states.items()} for m in e.atoms(Mean))
        return not any(is_unreachable(ground.model, ground.start, each) for each in states)

    def is_named(case: Mapping[Symbol, Expr]) -> bool:
        bounds = (e for e in ground.known if e.has(*case) and getattr(e, "rel_op", "=")[0] in "<>")
        return any((e.gts - e.lts).xreplace(case) == int("=" not in e.rel_op) for e in bounds)

    return [(case, there) for case, there in found if is_inside(case) or is_named(case)]
