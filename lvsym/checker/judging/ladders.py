"""The stationary law of one count that moves by single steps, from detailed balance."""

from typing import NamedTuple

from sympy import Add, Dummy, Expr, Max, Min, Mul, S, gamma, hyper, hyperexpand, oo

from lvsym.algebra.normal_form import factored, vanishes
from lvsym.algebra.sign import is_nonnegative
from lvsym.checker.judging.closed_forms import from_generating_function
from lvsym.checker.judging.ground import Ground, without_extremes
from lvsym.checker.judging.long_run import Rule, lasting
from lvsym.checker.meaning.averages import AtLeast, Mean, count, counts_in, parts_of
from lvsym.checker.meaning.points import eliminated
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.states import span

_LONGEST_HEAD, _FURTHEST = 12, 200


class Ladder(NamedTuple):
    """``pi(n + 1) = ratio(n) pi(n)``, for the states from ``low`` to ``high``."""

    count: Expr
    ratio: Expr
    low: Expr
    high: Expr
    #: From this state on the ratio is ``regular``, which has no minimum or maximum in it.
    first: Expr
    regular: Expr

    def between(self, n: Expr, steps: int) -> Expr:
        """Return ``pi(n + steps) / pi(n)``."""
        return Mul(*(self.ratio.xreplace({self.count: n + k}) for k in range(steps)))

    def related(self, e: Expr) -> Expr:
        """Write the probabilities of neighbouring states in terms of the lowest of them."""
        states = {m: m.states[self.count] for m in lasting(e) if m.states.keys() == {self.count}}
        rule = {}
        for mean, n in states.items():
            below = ((n - k, m) for m, k in states.items() if (n - k).is_Integer)
            steps, base = max(below, key=lambda pair: pair[0])
            rule[mean] = base * self.between(n - steps, steps) if steps <= _FURTHEST else mean
        return e.xreplace(rule)

    def law(self, ground: Ground, e: Expr) -> tuple[Rule, Ground]:
        """Return the value of each average. A state with a letter in it is past ``first``."""
        x, z = self.count, Dummy(real=True)
        if (tail := self._tail(z)) is None:
            return {}, ground
        weight, series, scale = tail
        *head, last = (self.between(self.low, k) for k in range(self.first - self.low + 1))
        g = Add(*(w * z ** (self.low + k) for k, w in enumerate(head)), last * series)
        mass, rule = g.xreplace({z: S.One}), {}
        ground = ground.assuming(*([] if scale is None else [scale < 1]))
        for mean in lasting(e):
            if (n := mean.states.get(x)) is not None and len(mean.states) == 1:
                place = n - self.low
                if (
                    head
                    and not place.is_number
                    and not is_nonnegative(n - self.first, ground.known)
                ):
                    return {}, ground
                is_early = place.is_Integer and 0 <= place < len(head)
                rule[mean] = (head[place] if is_early else last * weight.xreplace({x: n})) / mass
                ground = ground.assuming(
                    n >= (self.low if is_early else self.first), n <= self.high
                )
            elif (value := from_generating_function(mean, g / mass, {x: z})) is not None:
                rule[mean] = value
                bases = parts_of(mean).bases.values() if scale is not None else ()  # type: ignore[union-attr]
                ground = ground.assuming(*(base * scale < 1 for base in bases))
            elif not head and (value := self._beyond(mean, weight, scale)) is not None:
                rule[mean] = value / mass
                ground = ground.assuming(mean.f.args[1] >= self.low)
        return rule, ground

    def _tail(self, z: Expr) -> tuple[Expr, Expr, Expr | None] | None:
        """Return ``pi(x) / pi(first)``, its generating function, and what must be below 1.

        A ratio with linear factors makes that function hypergeometric.
        """
        x, k = self.count, self.count - self.first
        scale, weight, sign, rows = S.One, S.One, 1, {1: [S.One], -1: []}
        for factor in Mul.make_args(factored(self.regular)):
            base, power = factor.as_base_exp()
            if not factor.has(x):
                scale *= factor
                continue
            if (slope := base.diff(x)).has(x) or not power.is_Integer:
                return None
            first = (base.xreplace({x: self.first}) / slope).expand()
            scale *= slope**power
            rows[1 if power > 0 else -1] += [first] * abs(int(power))
            if (-first).is_nonnegative or slope.is_negative or self.high - self.first == -first:
                weight *= (gamma(1 - first) / gamma(1 - first - k)) ** power
                sign *= (-1) ** power
            else:
                weight *= (gamma(first + k) / gamma(first)) ** power
        weight *= (sign * scale) ** k
        if self.high != oo and not vanishes(self.regular.xreplace({x: self.high})):
            if self.regular.has(x) or vanishes(scale - 1):
                return None
            cut = (1 - (scale * z) ** (self.high - self.first + 1)) / (1 - scale * z)
            return weight, z**self.first * cut, None
        excess = len(rows[1]) - len(rows[-1]) - 1
        if self.high == oo and excess > 0:
            raise Unclear("the chain has no stationary law")
        series = hyper(rows[1], rows[-1], z)
        closed = hyperexpand(series)
        if closed.is_Pow or closed.is_Add or not closed.has(gamma, S.ImaginaryUnit):
            series = closed
        radius = scale if self.high == oo and excess == 0 else None
        return weight, z**self.first * series.xreplace({z: scale * z}), radius

    def _beyond(self, mean: Mean, weight: Expr, scale: Expr | None) -> Expr | None:
        """Return the weight of the states from ``k`` on, where the law is geometric."""
        if not isinstance(mean.f, AtLeast) or mean.f.args[0] != self.count:
            return None
        if scale is None or self.regular.has(self.count):
            return None
        return weight.xreplace({self.count: mean.f.args[1]}) / (1 - scale)


def ladder(ground: Ground, e: Expr) -> Ladder | None:
    model = ground.model
    used = set().union(*(counts_in(mean.f) for mean in lasting(e)))
    species = [x for x in model.species if count(x) in used]
    if len(species) != 1:
        return None
    (x,) = species
    others = eliminated(model, species)
    jumps = [(j.change[x], j.rate.xreplace(others)) for j in model.jumps if x in j.change]
    if any(abs(step) != 1 or rate.free_symbols & set(model.species) - {x} for step, rate in jumps):
        return None
    up, down = (Add(*(rate for step, rate in jumps if step == sign)) for sign in (1, -1))
    high = span(model, ground.start, x)[1]
    if not ground.vanishes(down.xreplace({x: S.Zero})):
        return None
    floors = (k for k in map(S, range(_LONGEST_HEAD)) if k == 0 or vanishes(down.xreplace({x: k})))
    low, n = max(k for k in floors if not (k - high).is_positive), count(x)
    ratio = (up / down.xreplace({x: x + 1})).xreplace({x: n})
    for first in (low + k for k in range(_LONGEST_HEAD)):
        regular = without_extremes(ratio, [*ground.known, n >= first, n <= high - 1])
        if not regular.has(Min, Max):
            return Ladder(n, ratio, low, high, first, regular)
    return Ladder(n, ratio, low, high, low, ratio)
