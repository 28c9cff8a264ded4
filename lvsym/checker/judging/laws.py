"""A formula for the probability of a general state, against every row of the master equation."""

from collections.abc import Iterator, Mapping

from sympy import Dummy, Expr, S, Symbol, oo

from lvsym.checker.judging.closed_forms import proved_solution
from lvsym.checker.judging.ground import Ground
from lvsym.checker.meaning.averages import Mean, count, means_in
from lvsym.checker.meaning.motion import partial
from lvsym.checker.meaning.states import is_unreachable, span
from lvsym.model.core import TIME

Ranges = Mapping[Symbol, tuple[Expr, Expr]]
_LONGEST = 200


def ranges_of(ground: Ground, leaf: Mean) -> Ranges | None:
    """Return the least and greatest value of each index: its species', narrowed by a proviso."""
    model, found = ground.model, {}
    for x in model.species:
        if (n := leaf.states.get(count(x))) is None:
            continue
        if not n.is_Symbol or n in found or n in ground.whole_numbers:
            return None
        low, high = span(model, ground.start, x)
        for relation in ground.known:
            if getattr(relation, "rel_op", "") in ("<", "<=", ">", ">=") and relation.gts == n:
                least = relation.lts + int("=" not in relation.rel_op)
                low = least if least.is_Integer and (least - low).is_positive else low
        found[n] = low, high
    return found


def solves_master_equation(ground: Ground, leaf: Mean, formula: Expr) -> bool:
    ranges = ranges_of(ground, leaf) if leaf.states else None
    if not ranges or not obeys_rows(ground, leaf, formula, ranges):
        return False
    return _starts_right(ground, leaf, formula, ranges) and _is_zero_below(ground, formula, ranges)


def _is_zero_below(ground: Ground, formula: Expr, ranges: Ranges) -> bool:
    """A range that is stated may take in states that cannot be reached."""
    for relation in ground.known:
        if getattr(relation, "rel_op", "") in ("<", "<=", ">", ">=") and relation.gts in ranges:
            n, least = relation.gts, relation.lts + int("=" not in relation.rel_op)
            below = ranges[n][0] - least
            states = range(min(below, _LONGEST)) if below.is_Integer else ()
            if not all(
                ground.vanishes(_whole(ground, formula.xreplace({n: least + k}))) for k in states
            ):
                return False
    return True


def _whole(ground: Ground, e: Expr) -> Expr:
    return e.xreplace(
        {
            x: Symbol(x.name, integer=True, positive=x.is_positive, nonnegative=True)
            for x in ground.whole_numbers
        }
    )


def obeys_rows(ground: Ground, leaf: Mean, formula: Expr, ranges: Ranges) -> bool:
    """The general row must hold, and what a row takes from outside the range must be right."""
    rate = ground.reduced(ground.rate(leaf))
    rule = {}
    for mean in means_in(rate):
        if mean.states.keys() != leaf.states.keys() or mean.f != leaf.f.xreplace(
            moved := {leaf.states[x]: value for x, value in mean.states.items()}
        ):
            return False
        rule[mean] = formula.xreplace(moved)
        for edge in _edges(moved, ranges):
            weight, outside = partial(rate, mean).xreplace(edge), mean.xreplace(edge)
            used = _whole(ground, rule[mean].xreplace(edge))
            if used.has(S.NaN, S.ComplexInfinity):
                return False
            unreachable = not outside.f or is_unreachable(
                ground.model, ground.start, outside.states
            )
            true = S.Zero if unreachable else proved_solution(ground, outside)
            error = used - _whole(ground, Dummy() if true is None else true)
            if not ground.vanishes(_whole(ground, weight) * error):
                return False
    return ground.vanishes(rate.xreplace(rule) - formula.diff(TIME))


def _edges(moved: Mapping[Symbol, Expr], ranges: Ranges) -> Iterator[dict[Symbol, Expr]]:
    """Yield the rows for which a shifted index falls outside its range."""
    for n, value in moved.items():
        shift, (low, high) = int(value - n), ranges[n]
        for k in range(abs(shift)):
            if shift < 0 or high != oo:
                yield {n: low + k if shift < 0 else high - k}


def _starts_right(ground: Ground, leaf: Mean, formula: Expr, ranges: Ranges) -> bool:
    """At ``t = 0`` the formula must be 1 at the start, and 0 at every other state."""
    start = {leaf.states[count(x)]: v for x, v in ground.start.items() if count(x) in leaf.states}
    beyond = Dummy(integer=True, nonnegative=True)

    def is_(value: int, state: Mapping[Symbol, Expr]) -> bool:
        e = _whole(ground, formula.xreplace(state)).xreplace({TIME: S.Zero})
        return ground.vanishes(e - value)

    inside = all(not (start[n] - low).is_negative for n, (low, _) in ranges.items())
    if inside and not is_(1, start):
        return False
    fixed: dict[Symbol, Expr] = {}
    for n, (low, high) in ranges.items():
        others = [] if high == start[n] else [start[n] + 1 + beyond]
        below = start[n] - low
        if below.is_Integer and below <= _LONGEST:
            others += [low + k for k in range(below)]
        else:
            others.append(start[n] - 1 - beyond)
        if not all(is_(0, fixed | {n: other}) for other in others):
            return False
        fixed[n] = start[n]
    return True
