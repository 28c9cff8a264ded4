"""Relations with something left open: a constant of integration, or a remainder."""

from dataclasses import replace
from typing import Any

from sympy import Abs, Dummy, Expr, S, exp, log
from sympy.core.function import AppliedUndef

from lvsym.checker.judging.definitions import CONSTANTS
from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.finding import Finding
from lvsym.checker.judging.general_solutions import as_general_solution
from lvsym.checker.judging.ground import ground_of, solved_for
from lvsym.checker.judging.taylor import indices_of
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.motion import labels_states, moving_species, partial
from lvsym.checker.meaning.reading import Reading, Unclear, is_scalar
from lvsym.checker.meaning.sums import Primitive
from lvsym.model.core import TIME


def without_remainders(r: Reading, left: Any, right: Any) -> tuple[Any, Any]:
    """Cut both sides off at the order of an ``o(h)`` or an ``O(h^k)``."""
    may_have_one = r.met & {"remainder", "defined"}
    calls = left.atoms(AppliedUndef) | right.atoms(AppliedUndef) if may_have_one else ()
    tails = sorted((f for f in calls if f.name in ("o", "O")), key=str)
    if not tails and r.step is None:
        return left, right
    if not is_scalar(left, right):
        raise Unclear("a remainder in a list is not understood")
    orders = {
        f.args[0].as_base_exp()[0]: f.args[0].as_base_exp()[1] + int(f.name == "o") for f in tails
    }
    small: Any
    (small, order), *others = orders.items() or [(r.step, S(2))]
    if others or r.step not in (None, small) or not (order.is_Integer and 0 < order < 9):
        raise Unclear("this remainder is not understood")
    if small == TIME and (left.has(Mean) or moving_species(r.model, left)):
        raise Unclear("a series in time is not understood")
    h, (x, *more) = Dummy(real=True), sorted(small.free_symbols, key=str) or [None]
    if x is None or (more and not moving_species(r.model, small)):
        raise Unclear("this remainder is not understood")
    x = min(moving_species(r.model, small), key=str, default=x)
    if (place := solved_for(small - h, x)) is None or len(moving_species(r.model, small)) > 1:
        raise Unclear("this remainder is not understood")
    r.variables |= small.free_symbols & r.unknown if small.is_Symbol else set()
    sides = [
        side.xreplace(dict.fromkeys(tails, S.Zero)).xreplace({x: place}) for side in (left, right)
    ]
    if r.step is not None and any(
        side.xreplace({h: S.Zero}).has(S.NaN, S.ComplexInfinity) for side in sides
    ):
        sides, order = [(side * h).expand() for side in sides], 2
    order = min(order, 2) if r.step is not None else order
    first, second = (_series(side, h, int(order)).xreplace({h: small}) for side in sides)
    return first, second


def _series(e: Expr, h: Expr, order: int) -> Expr:
    total = S.Zero
    for k in range(order):
        total, e = total + e.xreplace({h: S.Zero}) * h**k, partial(e, h) / (k + 1)
    if total.has(S.NaN, S.ComplexInfinity):
        raise Unclear("a side has no power series")
    return total


def up_to_a_constant(r: Reading, left: Any, right: Any) -> Finding | None:
    """``F = C`` and ``x = C e^{rt}`` claim that what they give for ``C`` does not change."""
    if not is_scalar(left, right):
        return None
    gap, ground = left - right, ground_of(r, (left, right))
    open_ = [x for x in gap.free_symbols & r.unknown - r.variables if x.name in CONSTANTS]
    if primitives := gap.atoms(Primitive):
        variables = {each.args[1] for each in primitives}
        timed = len(variables) > 1 or (ground.leaves(gap) and gap.has(TIME))
        sides = [
            ground.rate(e) if timed else partial(e, min(variables, key=str)) for e in (left, right)
        ]
        if any(side.has(Primitive) for side in sides) or (timed and not r.model.species):
            raise Unclear("this integral is not understood")
        return replace(equal(r, *sides), truth=None).read_as("after differentiating both sides")
    if general := as_general_solution(r, left, right):
        return general
    if len(open_) == 1 and labels_states(gap) and not ground.leaves(gap):
        return _normalising(r, gap, open_[0])
    if len(open_) != 1 or not ground.leaves(gap) or "rate" in r.met or labels_states(gap):
        return None
    (constant,) = open_
    if gap.free_symbols & r.unknown - {constant} or (gap.has(Mean) and not gap.has(exp)):
        return None
    y = Dummy(positive=True)
    value = solved_for(gap, constant)
    value = solved_for(gap.xreplace({constant: log(y)}).expand(), y) if value is None else value
    if value is None or r.model.kind == "map":
        return None
    r.met.add("rate")
    value = value.replace(
        lambda e: isinstance(e, log) and isinstance(e.args[0], Abs),
        lambda e: log(e.args[0].args[0] ** 2) / 2,
    )
    finding = replace(equal(r, ground.rate(value), S.Zero), truth=None)
    r.met.discard("rate")
    if finding.verdict == "refuted":
        if r.sentence.leads_with("to be solved") and not r.sentence.says("conserved|orbit|traject"):
            return None
        is_said = r.sentence.leads_with(r"\bintegrat|\b(?:orbits|trajectories)\b")
        if not (gap.has(TIME) or constant.name == "const" or right == constant or is_said):
            return None
        finding = replace(
            finding,
            reason=f"what it gives for {constant} changes with time, at the rate on the left",
        )
    return finding.read_as(f"with {constant} constant along the motion")


def _normalising(r: Reading, gap: Expr, constant: Expr) -> Finding | None:
    """In ``pi_n = C f(n)``, what it gives for ``C`` must be the same at the next state."""
    indices, value = indices_of(ground_of(r, [gap]), gap), solved_for(gap, constant)
    if len(indices) != 1 or value is None:
        return None
    (n,) = indices
    finding = replace(equal(r, value.xreplace({n: n + 1}), value), truth=None)
    if finding.verdict == "refuted":
        finding = replace(
            finding, reason=f"it gives {constant} different values at {n} + 1 and {n}"
        )
    return finding.read_as(f"with {constant} a constant")
