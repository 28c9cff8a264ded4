"""Which states a chain can reach, as far as linear bounds tell."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from itertools import combinations, product
from math import prod
from typing import NamedTuple

from sympy import Add, Expr, Max, Min, Mul, S, Symbol, expand

from lvsym.algebra.normal_form import factored, vanishes
from lvsym.checker.meaning.averages import Mean, count
from lvsym.model.conservation import reduction
from lvsym.model.core import FrozenMap, Model

_MOST_SPECIES_IN_PAIRS = 6
_MOST_LISTED = 150


class Bound(NamedTuple):
    """``form <= limit`` at all times. A cap comes from a rate that vanishes there."""

    form: Expr
    limit: Expr
    is_cap: bool


def bounds(model: Model, start: Mapping[Symbol, Expr]) -> tuple[Bound, ...]:
    return _bounds(model, FrozenMap(start))


@lru_cache(maxsize=64)
def _bounds(model: Model, start: Mapping[Symbol, Expr]) -> tuple[Bound, ...]:
    forms = [*model.species, Add(*model.species), *(law.sum for law in reduction(model).laws)]
    if len(model.species) <= _MOST_SPECIES_IN_PAIRS:
        forms += [x + y for x, y in combinations(model.species, 2)]
    signed = dict.fromkeys(sign * form for form in forms for sign in (1, -1))
    return tuple(bound for form in signed for bound in _bounds_on(model, form, start))


def _bounds_on(model: Model, form: Expr, start: Mapping[Symbol, Expr]) -> Iterator[Bound]:
    steps = [(jump.shift(form) - form, jump.rate) for jump in model.jumps]
    rising = [(step, rate) for step, rate in steps if step > 0]
    if not rising:
        totals = {total: name for name, total in model.totals.items()}
        limit = totals.get(form, -totals[-form] if -form in totals else form.xreplace(start))
        yield Bound(form, limit, False)
        return
    if any(step != 1 for step, _ in rising):
        return
    x = min(form.free_symbols, key=str)
    factors = Mul.make_args(factored(rising[0][1]))
    for factor in (e for f in factors for e in (f.args if isinstance(f, Min | Max) else [f])):
        slope = factor.diff(x)
        if slope == 0 or slope.has(*model.species):
            continue
        limit = expand(form - factor * form.coeff(x) / slope)
        whole = all(c.is_Integer and (m == 1 or m.is_Symbol) for m, c in _terms(limit))
        if limit.has(*model.species) or not whole or (form.xreplace(start) - limit).is_positive:
            continue
        edge = {x: x + (limit - form) / form.coeff(x)}
        if all(vanishes(rate.xreplace(edge)) for _, rate in rising):
            yield Bound(form, limit, True)


def _terms(e: Expr) -> list[tuple[Expr, Expr]]:
    return list(e.as_coefficients_dict().items())


def is_unreachable(model: Model, start: Mapping[Symbol, Expr], states: Mapping[Expr, Expr]) -> bool:
    """Whether no reachable state has these values for some of its counts."""
    given = {x: states[count(x)] for x in model.species if count(x) in states}
    if any(value.is_negative or value.is_integer is False for value in given.values()):
        return True
    for form, limit, _ in bounds(model, start) if given else ():
        others = form.free_symbols - given.keys()
        if all(form.coeff(x) > 0 for x in others):
            least = form.xreplace({**dict.fromkeys(others, S.Zero), **given})
            if (least - limit).is_positive:
                return True
    return False


def without_unreachable(model: Model, start: Mapping[Symbol, Expr], e: Expr) -> Expr:
    """Return an expanded expression with zero for the probability of each unreachable state."""
    gone = (m for m in e.atoms(Mean) if m.states and is_unreachable(model, start, m.states))
    return e.xreplace(dict.fromkeys(gone, S.Zero))


def span(model: Model, start: Mapping[Symbol, Expr], x: Symbol) -> tuple[Expr, Expr]:
    """Return a least and a greatest value of a species; the greatest may be ``oo``."""
    low, high = S.Zero, S.Infinity
    for form, limit, _ in bounds(model, start):
        if form == -x and not (limit + low).is_nonnegative:
            low = -limit
        elif all(c > 0 for _, c in _terms(form)) and form.coeff(x) == 1:
            high = limit if high is S.Infinity or (high - limit).is_nonnegative else high
    return low, high


def listed_states(
    model: Model, start: Mapping[Symbol, Expr], counts: Iterable[Expr]
) -> list[dict[Expr, Expr]]:
    """Return all the values that some counts may take together, if they are few."""
    tops = {x: span(model, start, model[x.name])[1] for x in sorted(counts, key=str)}
    if (
        not all(top.is_Integer for top in tops.values())
        or prod(top + 1 for top in tops.values()) > _MOST_LISTED
    ):
        return []
    box = product(*(map(S, range(top + 1)) for top in tops.values()))
    states = (dict(zip(tops, values, strict=True)) for values in box)
    return [state for state in states if not is_unreachable(model, start, state)]


def autonomous_part(model: Model, counts: Iterable[Expr]) -> Model:
    """Return the least chain that holds these counts, and whose rates need no other species."""
    kept, size = {model[x.name] for x in counts}, 0
    while size < len(kept):
        size, jumps = len(kept), [j for j in model.jumps if kept & j.change.keys()]
        kept |= {x for j in jumps for x in j.rate.free_symbols if x in model.species}
    if not kept or len(kept) == len(model.species) or reduction(model).laws or model.layout:
        return model

    def own(side: tuple[tuple[Symbol, int], ...]) -> tuple[tuple[Symbol, int], ...]:
        return tuple((x, k) for x, k in side if x in kept)

    return replace(
        model,
        species=tuple(x for x in model.species if x in kept),
        jumps=tuple(
            replace(j, reactants=own(j.reactants), products=own(j.products)) for j in jumps
        ),
        initial={x: value for x, value in model.initial.items() if x in kept},
        definitions={},
    )
