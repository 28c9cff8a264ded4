"""Relations with something left open: a constant of integration, or a remainder."""

from dataclasses import replace
from typing import Any

from sympy import Dummy, Expr, S, exp, log
from sympy.core.function import AppliedUndef

from lvsym.checker.judging.definitions import CONSTANTS
from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.finding import Finding
from lvsym.checker.judging.ground import ground_of, solved_for
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.motion import labels_states, partial
from lvsym.checker.meaning.reading import Reading, Unclear
from lvsym.checker.meaning.sums import Primitive
from lvsym.model.core import TIME


def without_remainders(r: Reading, left: Any, right: Any) -> tuple[Any, Any]:
    """Cut both sides off at the order of an ``o(h)`` or an ``O(h^k)``."""
    tails = {f for side in (left, right) for f in side.atoms(AppliedUndef) if f.name in ("o", "O")}
    if not (tails and "remainder" in r.met) and r.step is None:
        return left, right
    if not all(isinstance(side, Expr) and not side.is_Matrix for side in (left, right)):
        raise Unclear("a remainder in a list is not understood")
    h, order = r.step, 2
    for tail in tails:
        base, power = tail.args[0].as_base_exp()
        if not (base.is_Symbol and power.is_Integer and 0 < power < 9) or h not in (None, base):
            raise Unclear("this remainder is not understood")
        h, order = base, int(power) + (tail.name == "o")
    if r.step is not None:
        order = min(order, 2)
    r.variables.add(h)

    def cut(e: Expr) -> Expr:
        e, total = e.xreplace(dict.fromkeys(tails, S.Zero)), S.Zero
        if e.xreplace({h: S.Zero}).has(S.NaN, S.ComplexInfinity):
            raise Unclear("a side has no power series")
        for k in range(order):
            total, e = total + e.xreplace({h: S.Zero}) * h**k, partial(e, h) / (k + 1)
        return total

    if r.step is not None and (left - right).xreplace(dict.fromkeys(tails, S.Zero)).xreplace(
        {h: S.Zero}
    ).has(S.NaN, S.ComplexInfinity):
        return cut((left * h).expand()) / h, cut((right * h).expand()) / h
    return cut(left), cut(right)


def up_to_a_constant(r: Reading, left: Any, right: Any) -> Finding | None:
    """``F = C`` and ``x = C e^{rt}`` claim that what they give for ``C`` does not change."""
    if not all(isinstance(side, Expr) and not side.is_Matrix for side in (left, right)):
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
    finding = replace(equal(r, ground.rate(value), S.Zero), truth=None)
    r.met.discard("rate")
    if finding.verdict == "refuted":
        if not (gap.has(TIME) or constant.name == "const" or right == constant):
            return None
        finding = replace(
            finding,
            reason=f"what it gives for {constant} changes with time, at the rate on the left",
        )
    return finding.read_as(f"with {constant} constant along the motion")
