"""Witnesses in time: the derivatives of both sides at the start, which the model gives exactly."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import chain, islice

from sympy import Abs, Add, Basic, Dummy, Expr, Max, Min, Piecewise, S, Symbol
from sympy.core.function import AppliedUndef

from lvsym.algebra.balls import NoValue, holds_at, sign_at
from lvsym.checker.judging.ground import Ground
from lvsym.checker.judging.witnesses import Point, Witness, bearing_on, differ, points
from lvsym.checker.meaning.averages import AtLeast, Mean, count
from lvsym.checker.meaning.motion import Accumulated, Gradient, Later, along
from lvsym.model.core import TIME, Delay, Model

State = tuple[Expr, ...]
_POINTS, _POINTS_IN_TIME, _MOST_STATES, _STATES_TRIED = 30, 3, 3000, 14


class _Law:
    """The derivatives at ``t = 0`` of the law of a chain: ``p^(k) = A^k p(0)``, exactly."""

    def __init__(self, model: Model, point: Point, start: State) -> None:
        self.species = model.species
        fixed = point | {TIME: S.Zero}
        fixed = {x: value for x, value in fixed.items() if x not in model.species}
        self.jumps = [(j.rate.xreplace(fixed), model.change_vector(j)) for j in model.jumps]
        self.derivatives: list[dict[State, Expr]] = [{start: S.One}]
        self.moves = cache(self._moves)

    def _moves(self, state: State) -> list[tuple[Expr, State]]:
        values, found = dict(zip(self.species, state, strict=True)), []
        for rate, change in self.jumps:
            size, target = rate.xreplace(values), tuple(map(Add, state, change))
            if (sign := sign_at(size, {})) is None or sign < 0 or (sign and min(target) < 0):
                raise NoValue("the chain is not defined at these values")
            found += [(size, target)] * sign
        return found

    def derivative(self, order: int) -> dict[State, Expr]:
        while len(self.derivatives) <= order:
            if len(self.derivatives[-1]) * len(self.jumps) > _MOST_STATES:
                raise NoValue("there are too many states")
            flow: dict[State, Expr] = defaultdict(lambda: S.Zero)
            for state, weight in self.derivatives[-1].items():
                flow[state] += 0
                for rate, target in self.moves(state):
                    flow[state] -= rate * weight
                    flow[target] += rate * weight
            self.derivatives.append(flow)
        return self.derivatives[order]

    def mean(self, f: Expr, order: int) -> Expr:
        counts, law = list(map(count, self.species)), self.derivative(order)
        return Add(*(p * f.xreplace(dict(zip(counts, x, strict=True))) for x, p in law.items()))


def indices_of(ground: Ground, e: Expr) -> dict[Symbol, Expr]:
    """Return each letter that indexes a probability, with the count that it stands for."""
    fixed = ground.whole_numbers | set(ground.model.parameters)
    states = sorted((pair for mean in e.atoms(Mean) for pair in mean.states.items()), key=str)
    return {n: x for x, value in states for n in value.free_symbols - fixed}


def is_smooth_at_start(ground: Ground) -> bool:
    model = ground.model
    slopes = (f.diff(x) for f in model.right_sides for x in f.free_symbols & set(model.species))
    at_start = {**ground.start, TIME: S.Zero}
    return not any(e.xreplace(at_start).has(S.NaN, S.ComplexInfinity) for e in slopes)


def at_the_start(ground: Ground, left: Expr, right: Expr, last: int) -> Witness | None:
    """Return a witness in the Taylor coefficients at ``t = 0``, which the model gives exactly."""
    ground, model = ground.from_start, ground.model
    left, right = ground.tidy(left), ground.tidy(right)
    both = Add(left, Dummy() * right)
    if both.has(Later, Delay, Gradient, AppliedUndef, AtLeast) or any(
        m.time != TIME for m in both.atoms(Mean)
    ):
        return None
    indices = indices_of(ground, both)
    symbols = set().union(
        *(e.free_symbols for e in (left, right, *model.expressions, *ground.start.values()))
    )
    symbols -= {TIME, *model.species, *indices}
    provisos = [each for each in ground.known if each.free_symbols & indices.keys()]
    at_start = {**ground.start, TIME: S.Zero}
    rest = tuple(each.xreplace(at_start) for each in ground.known if each not in provisos)
    if S.false in rest:
        return None
    rest = tuple(each for each in rest if each is not S.true)
    drawn = points(Ground(model, ground.start, rest, ground.wary), symbols)
    own = next(drawn, None)
    if own is None:
        return None
    stated = own | {p: v for p, v in model.values.items() if p in own}
    obeys = all(holds_at(e, stated) for e in bearing_on(set(stated), [*rest, *ground.wary]))
    found = 0
    for point in chain([own], islice(drawn, _POINTS), [stated] * obeys):
        try:
            witness = _in_time(ground, left, right, point, last, indices, provisos)
        except NoValue:
            continue
        found += 1
        if witness or found == _POINTS_IN_TIME:
            return witness
    return None


def _highest_order(ground: Ground, gap: Expr) -> int:
    model = ground.model
    if gap.has(Abs, Max, Min, Piecewise) or any(m.f.has(TIME) for m in gap.atoms(Mean)):
        return 0
    if any(e.has(Delay, AppliedUndef) for e in model.expressions):
        return 0
    if gap.has(Mean):
        return 1 if any(e.has(TIME) for e in model.expressions) else 99
    kinked = any(e.has(Abs, Max, Min, Piecewise) for e in model.expressions)
    return 99 if is_smooth_at_start(ground) and not kinked else 1


def _in_time(
    ground: Ground, left: Expr, right: Expr, point: Point, last: int,
    indices: dict[Symbol, Expr], provisos: list[Basic],
) -> Witness | None:  # fmt: skip
    model = ground.model
    point = {x: value for x, value in point.items() if x != TIME and x not in model.species}
    start = {x: value.xreplace(point) for x, value in ground.start.items()}
    last = min(last, _highest_order(ground, left - right))
    law = _Law(model, point, tuple(start.values()))
    choices: list[Point] = [{}]
    if left.has(Mean) or right.has(Mean):
        law.derivative(1)
    if indices:
        place = {count(x): k for k, x in enumerate(model.species)}
        states = islice(law.derivative(min(last + 1, 4)), _STATES_TRIED)
        choices = [
            {n: state[place[x]] for n, x in indices.items() if x in place} for state in states
        ]
        choices = [c for c in choices if all(holds_at(each, point | c) for each in provisos)]
    defined = not choices
    for choice in choices:
        try:
            for order, (a, b) in enumerate(
                _series(model, law, left, right, point | choice, start, last)
            ):
                if differ(a, b, {}):
                    shown = {TIME: S.Zero} | ({} if left.has(Mean) or right.has(Mean) else start)
                    return Witness(shown | point | choice, a, b, order)
                defined = True
        except NoValue:
            continue
    if not defined:
        raise NoValue("a side is not defined at these values")
    return None


def _series(
    model: Model, law: _Law, left: Expr, right: Expr, point: Point, start: Point, last: int
) -> Iterator[list[Expr]]:
    """Yield the derivatives of both sides at the start, one order after another."""
    means = {mean: Dummy(real=True) for side in (left, right) for mean in side.atoms(Mean)}
    #: Each stand-in is a derivative of the expectation of some function.
    meaning = {y: (mean.f.xreplace(point), 0) for mean, y in means.items()}
    sides = [side.xreplace(means).xreplace(point) for side in (left, right)]
    flow = dict(zip(model.species, model.right_sides, strict=True))

    @cache
    def rate(leaf: Expr) -> Expr:
        if isinstance(leaf, Accumulated):
            return leaf.args[0]
        if leaf not in meaning:
            return S.One if leaf == TIME else flow.get(leaf, S.Zero).xreplace(point)
        meaning[following := Dummy(real=True)] = meaning[leaf][0], meaning[leaf][1] + 1
        return following

    for order in range(last + 1):
        sides = [along(side, rate) for side in sides] if order else sides
        present = set().union(*(side.free_symbols for side in sides))
        values = {y: law.mean(*meaning[y]) for y in present & meaning.keys()}
        values |= {each: S.Zero for side in sides for each in side.atoms(Accumulated)}
        numbers = [side.xreplace(values | start | {TIME: S.Zero}) for side in sides]
        if any(side.has(S.NaN, S.ComplexInfinity, S.Infinity, -S.Infinity) for side in numbers):
            raise NoValue("a side is not defined at the start")
        yield numbers
