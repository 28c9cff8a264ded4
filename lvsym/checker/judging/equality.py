"""Are two values equal under the model? A proof, a witness, or the reason for neither."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sympy import (
    Basic,
    Derivative,
    Dummy,
    Eq,
    Expr,
    Integral,
    Limit,
    MatrixBase,
    Pow,
    S,
    Sum,
    Tuple,
    groebner,
)
from sympy.core.function import AppliedUndef
from sympy.polys.polyerrors import BasePolynomialError

from lvsym.algebra.normal_form import factored, numerator_and_denominator
from lvsym.algebra.systems import substituted
from lvsym.checker.judging import long_run
from lvsym.checker.judging.closed_forms import with_solutions
from lvsym.checker.judging.corrections import corrected
from lvsym.checker.judging.evolution import proof_in_time
from lvsym.checker.judging.finding import Finding, gravest, proved, undecided
from lvsym.checker.judging.ground import Ground, ground_of, solved_for
from lvsym.checker.judging.isolated import in_decimals
from lvsym.checker.judging.rounding import exactly, is_rounded, rounded
from lvsym.checker.judging.stationary_claims import Stationary
from lvsym.checker.judging.stationary_laws import (
    every_state,
)
from lvsym.checker.judging.taylor import at_the_start, indices_of
from lvsym.checker.judging.witnesses import at_a_state, pole_in_time
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.motion import Accumulated, Later, started
from lvsym.checker.meaning.points import described, meant_points, stars_in
from lvsym.checker.meaning.reading import Decimal, Reading, Unclear, is_scalar
from lvsym.checker.meaning.scope import Solution
from lvsym.checker.meaning.sums import closed, limiting_value
from lvsym.deterministic.rest_points import RestPoint
from lvsym.model.core import TIME
from lvsym.printing.notation import star

_FIRST_ORDERS, _ALL_ORDERS = 2, 6
_BY_ALGEBRA = "the difference of the sides has the normal form 0"


def compared(r: Reading, left: Any, right: Any, assumptions: Iterable[Basic] = ()) -> Finding:
    """Judge ``left = right``, and if it is false say what the right side should be."""
    return corrected(r, equal(r, left, right, assumptions), right)


def equal(r: Reading, left: Any, right: Any, assumptions: Iterable[Basic] = ()) -> Finding:
    """Judge ``left = right`` for numbers, lists or matrices."""
    ground = ground_of(r, (left, right), assumptions)
    if not any(isinstance(side, Tuple | MatrixBase) for side in (left, right)):
        return _scalars(r, ground, left, right)
    pairs = entries(left, right)
    if right.has(Decimal):
        pairs = [
            (a, Decimal(f"{b}.000000", positive=True) if b.is_Integer and b > 0 else b)
            for a, b in pairs
        ]
    findings = [_scalars(r, ground, a, b) for a, b in pairs]
    finding = gravest(findings)
    if finding.verdict != "refuted":
        return finding
    k, columns = findings.index(finding), getattr(left, "cols", 1)
    place = f"row {k // columns + 1}, column {k % columns + 1}" if columns > 1 else f"entry {k + 1}"
    values = [b if f.holds else f.truth for f, (_, b) in zip(findings, pairs, strict=True)]
    if None in values:
        return replace(finding, reason=f"the two sides differ in {place}", truth=None)
    truth = type(left)(*left.shape, values) if isinstance(left, MatrixBase) else Tuple(*values)
    return replace(finding, reason=f"the two sides differ in {place}", truth=truth)


def entries(left: Any, right: Any) -> list[tuple[Expr, Expr]]:
    """Pair the entries of two lists or matrices. A plain 0 stands for zeros."""
    rows = [[side] if is_scalar(side) else list(side) for side in (left, right)]
    size = max(map(len, rows))
    first, second = (row * size if row == [0] else row for row in rows)
    shapes = {side.shape for side in (left, right) if isinstance(side, MatrixBase)}
    if len(first) != len(second) or len(shapes) > 1 or not is_scalar(*first, *second):
        raise Unclear("the two sides have different shapes")
    return list(zip(first, second, strict=True))


def _scalars(r: Reading, ground: Ground, left: Expr, right: Expr) -> Finding:
    left, right = (
        _worked_out(r, ground, ground.tidy(started(e, ground.start))) for e in (left, right)
    )
    gap = left - right
    bare = gap.xreplace({each: Dummy() for each in gap.atoms(Mean, Later, Sum, Integral)})
    if bare.has(S.NaN, S.ComplexInfinity, S.Infinity, S.NegativeInfinity):
        raise Unclear("a side is not finite")
    if ground.vanishes(exactly(left - right)):
        return proved(_BY_ALGEBRA)
    if not stars_in(r.model, Tuple(left, right)):
        return _without_stars(r, ground, left, right)
    points = meant_points(r)
    findings = [_at_rest_point(r, ground, left, right, point) for point in points]
    if len({finding.verdict for finding in findings}) > 1:
        return undecided(
            "the model has several equilibria that the star may mean",
            "give the equilibrium in a display before this one",
        )
    return findings[-1]


def _worked_out(r: Reading, ground: Ground, e: Expr) -> Expr:
    """Evaluate each integral and limit in time along the solution."""
    rule = {}
    for each in (each for each in e.atoms(Integral, Limit) if each.has(Mean, Later)):
        f = with_solutions(ground, each.args[0], derive=True)
        if f.has(Mean, Later):
            raise Unclear("no solution in time is known, along which to take this")
        is_integral = isinstance(each, Integral)
        rule[each] = (
            closed(r, Integral(f, *each.limits))
            if is_integral
            else limiting_value(f, each.args[1], each.args[2], ground.known)
        )
    return e.xreplace(rule)


def at_rest_point(e: Any, point: RestPoint) -> Any:
    return substituted(e, {star(x): value for x, value in point.values.items()})


def named(point: RestPoint) -> str:
    is_inside = all(point.values.values()) and not point.is_continuum
    return (
        "at the coexistence equilibrium"
        if is_inside and len(point.values) > 1
        else described(point.values)
    )


def _at_rest_point(
    r: Reading, ground: Ground, left: Expr, right: Expr, point: RestPoint
) -> Finding:
    left, right = at_rest_point(left, point), at_rest_point(right, point)
    if (left - right).has(S.NaN, S.ComplexInfinity):
        return undecided(f"a side is not defined {described(point.values)}")
    ground = ground.assuming(point.positive_when)
    if ground.vanishes(exactly(left - right)) or _follows_from(point, exactly(left - right)):
        return proved(_BY_ALGEBRA, named(point))
    if point.implicit and (left - right).has(*point.unknowns):
        return _at_an_implicit_point(ground, left, right, point)
    return _without_stars(r, ground, left, right).read_as(named(point))


def _at_an_implicit_point(ground: Ground, left: Expr, right: Expr, point: RestPoint) -> Finding:
    """A witness chooses the coordinates, and solves the point's equations for parameters."""
    if (left - right).has(Decimal) and (found := in_decimals(ground.model, point, left, right)):
        return found
    resting = ground.assuming(*(Eq(e, 0, evaluate=False) for e in point.implicit))
    is_static = not (ground.leaves(left - right) or (left - right).has(Decimal, Mean))
    if is_static and (witness := at_a_state(resting, left, right)):
        return replace(witness.refutation(), truth=left).read_as("at a positive equilibrium")
    return undecided("the equilibrium has no closed form, and its equations do not give this")


def _follows_from(point: RestPoint, gap: Expr) -> bool:
    if not point.implicit:
        return False
    try:
        tops = [numerator_and_denominator(e)[0] for e in (gap, *point.implicit)]
        basis = groebner(tops[1:], *point.unknowns, order="grevlex", field=True)
        return basis.exprs != [1] and basis.reduce(tops[0])[1] == 0
    except (BasePolynomialError, ZeroDivisionError):
        return any(not factored(gap / e).has(*point.unknowns) for e in point.implicit)


def _without_stars(r: Reading, ground: Ground, left: Expr, right: Expr) -> Finding:
    if long_run.lasting(Tuple(left, right)):
        return _in_the_long_run(r, ground, left, right)
    if any(each.args[1] != TIME for each in (left - right).atoms(Mean, Later)):
        left, right = (with_solutions(ground, side, derive=True) for side in (left, right))
        if any(each.args[1] != TIME for each in (left - right).atoms(Mean, Later)):
            return undecided("no solution in time is known, from which to take this value")
    if (left - right).has(Decimal) and (values := dict(ground.model.values)):
        if (numbers := ground.at(values)) is None:
            return undecided("the model's values break an assumption of this equation")
        left, right = left.xreplace(values), right.xreplace(values)
        finding = _in_numbers_or_time(r, numbers, left, right)
        return finding.read_as("at the model's values")
    return _in_numbers_or_time(r, ground, left, right)


def _in_numbers_or_time(r: Reading, ground: Ground, left: Expr, right: Expr) -> Finding:
    gap = left - right
    if gap.has(S.NaN, S.ComplexInfinity):
        return undecided("a side is not defined")
    if ground.vanishes(exactly(gap)):
        return proved(_BY_ALGEBRA)
    if ground.leaves(Tuple(left, right)):
        return _in_time(r, ground, left, right)
    if is_rounded(left, right):
        return rounded(left, right)
    if (
        gap.has(Decimal)
        and gap.free_symbols & set(r.model.parameters)
        and not right.free_symbols - gap.atoms(Decimal)
    ):
        missing = min(gap.free_symbols & set(r.model.parameters), key=str)
        return undecided(
            f"{missing} has no value", f"add a line such as '{missing} = 1' to the model"
        )
    whole = ground.whole_numbers | r.indices
    if witness := at_a_state(ground.from_start, left, right, whole):
        return replace(witness.refutation(), truth=left)
    if ground.from_start.vanishes(exactly(gap)):
        return proved(_BY_ALGEBRA, "from the stated start")
    return _neither(gap)


def _neither(gap: Expr) -> Finding:
    if gap.has(Decimal):
        return undecided("it is not exact, but the rounding of its decimals may account for that")
    return undecided("no proof was found, and no values at which it fails")


def _in_time(r: Reading, ground: Ground, left: Expr, right: Expr) -> Finding:
    """A witness of low order is cheap, so it is sought before a proof, and a deeper one after."""
    gap, is_map = left - right, ground.model.kind == "map"
    if any(f.func in r.unknown for f in gap.atoms(AppliedUndef)):
        return undecided("it holds a function that is not known")
    witness = (
        None if ground.flow else at_the_start(ground, left, right, 0 if is_map else _FIRST_ORDERS)
    )
    states = [] if witness else every_state(ground, gap)
    if states and all(there.vanishes(exactly(gap).xreplace(case)) for case, there in states):
        return proved("it holds at each of the states")
    if witness is None and (proof := proof_in_time(ground, exactly(gap))):
        divisors = (p.base for p in gap.atoms(Pow) if p.exp.is_negative and ground.leaves(p.base))
        if any(proof_in_time(ground, exactly(divisor)) for divisor in divisors):
            return undecided("it divides by something that stays zero from this start")
        r.met.add("solution")
        _remember(r, ground, exactly(gap))
        return proved(proof, _from_the_start(ground))
    if ground.flow:
        return _neither(gap)
    if witness is None and not is_map:
        witness = at_the_start(ground, left, right, _ALL_ORDERS)
    is_local = _is_local(r, ground, gap, right)
    if is_local and not gap.has(Mean, Accumulated):
        witness = at_a_state(ground, left, right) or witness
    if witness is None and not gap.has(Derivative):
        a, b = (with_solutions(ground, side, derive=True) for side in (left, right))
        if ground.from_start.vanishes(exactly(a - b)):
            return proved("it follows from the exact solution", _from_the_start(ground))
        if a - b != gap and (proof := proof_in_time(ground, exactly(a - b))):
            return proved(proof, _from_the_start(ground))
        witness = None if ground.leaves(a - b) else at_a_state(ground.from_start, a, b)
    if witness is None:
        return _neither(gap)
    truth = left
    if not (is_local or ground.leaves(right)):
        truth = with_solutions(ground, left, derive=True)
        truth = None if ground.leaves(truth) and "rate" not in r.met else truth
    return replace(witness.refutation(), truth=truth)


def _is_local(r: Reading, ground: Ground, gap: Expr, right: Expr) -> bool:
    """Whether it speaks of any state, as a rate equation does, and not of the one path."""
    if "start" in r.met or not r.met & (
        {"rate"} if gap.has(Mean) else {"rate", "jacobian", "calculus"}
    ):
        return False
    is_seasonal = any(e.has(TIME) for e in r.model.expressions)
    is_timed = gap.xreplace({mean: Dummy() for mean in gap.atoms(Mean)}).has(TIME)
    return not is_timed or (is_seasonal and bool(ground.leaves(right)))


def _from_the_start(ground: Ground) -> str:
    start = ", ".join(f"{x}(0) = {value}" for x, value in ground.start.items())
    return f"from the start {start}" if len(start) < 60 else "from the stated start"


def _remember(r: Reading, ground: Ground, gap: Expr) -> None:
    """Keep a solution for later use, unless it holds only in a special case."""
    leaves, indices = ground.leaves(gap), indices_of(ground, gap).keys()
    is_special = any(e.free_symbols & indices or isinstance(e, Eq) for e in r.scope.assumptions)
    if not leaves or ground.flow or is_special or pole_in_time(ground, gap):
        return
    if len(leaves) > 1:
        r.solved.append(Solution(ground.model, ground.start, gap, S.Zero))
    elif (value := solved_for(gap, leaves[0])) is not None:
        r.solved.append(Solution(ground.model, ground.start, leaves[0], value))


def _in_the_long_run(r: Reading, ground: Ground, left: Expr, right: Expr) -> Finding:
    gap = Tuple(left, right)
    flow = any(isinstance(each, Later) for each in long_run.lasting(gap))
    if obstacle := "it is a flow" if flow else long_run.why_not_stationary(r.model):
        if "limit" not in r.met:
            raise Unclear(f"the chain has no stationary law with every species present: {obstacle}")
        rule = long_run.limits(ground, gap)
        finding = _without_stars(r, ground, left.xreplace(rule), right.xreplace(rule))
        return finding.read_as("in the limit of long times", *_positive_starts(ground, gap))
    return (
        Stationary(r, _without_stars).equal(ground, left, right).read_as("under the stationary law")
    )


def _positive_starts(ground: Ground, e: Basic) -> list[str]:
    moving = (each.args[0] for each in long_run.lasting(e) if isinstance(each, Later))
    return [f"for {x}(0) > 0" for x in moving if not ground.start[x].is_number]
