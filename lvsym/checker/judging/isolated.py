"""Decimal values at an equilibrium that has no closed form: its roots are enclosed exactly."""

from collections.abc import Mapping
from dataclasses import replace

from sympy import Expr, Poly, Rational, Symbol, groebner
from sympy.polys.polyerrors import BasePolynomialError

from lvsym.algebra.normal_form import numerator_and_denominator
from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.judging.rounding import is_rounded, rounded
from lvsym.deterministic.rest_points import RestPoint
from lvsym.model.core import Model

_WIDTH = Rational(1, 10**40)
Ends = list[Mapping[Symbol, Expr]]


def _enclosures(model: Model, point: RestPoint) -> list[Ends]:
    """Return the unknowns at both ends of a narrow interval round each admissible root."""
    values, (*others, last) = dict(model.values), point.unknowns
    tops = [numerator_and_denominator(e.xreplace(values))[0] for e in point.implicit]
    try:
        *rows, final = groebner(tops, *point.unknowns, order="lex", domain="QQ").exprs
        intervals = Poly(final, last, domain="QQ").intervals(eps=_WIDTH)
    except BasePolynomialError:
        return []
    rule = {x: x - row for x, row in zip(others, rows, strict=False)}
    if len(rows) != len(others) or any(e.has(*others) for e in rule.values()):
        return []
    rule[last] = last
    found: list[Ends] = [
        [{x: e.xreplace({last: end}) for x, e in rule.items()} for end in ends]
        for ends, _ in intervals
    ]
    counts = [e.xreplace(values) for x, e in point.values.items() if x.is_nonnegative]
    return [ends for ends in found if all(e.xreplace(ends[0]).is_nonnegative for e in counts)]


def in_decimals(model: Model, point: RestPoint, left: Expr, right: Expr) -> Finding | None:
    """A coordinate may be that of any root. Anything else must fare alike at them all."""
    findings = []
    for ends in () if point.is_continuum else _enclosures(model, point):
        pairs = [[e.xreplace({**model.values, **end}) for e in (left, right)] for end in ends]
        if not all(is_rounded(*pair) for pair in pairs):
            return None
        low, high = (rounded(*pair) for pair in pairs)
        findings.append(low if low.verdict == high.verdict else undecided("it is too near to tell"))
    holding = [finding for finding in findings if finding.holds]
    if holding and left in point.values.values():
        findings = holding
    if len({finding.verdict for finding in findings}) != 1:
        return None
    found = findings[-1]
    if found.witness:
        sides = {"left side": found.reason.split()[-1], "right side": str(right)}
        witness = {p.name: str(value) for p, value in model.values.items()} | sides
        found = replace(found, witness=witness, explanation=())
    return found.read_as("at the model's values")
