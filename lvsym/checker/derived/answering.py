"""Choosing, among the values of an answer, the one against which a statement is judged."""

from dataclasses import replace
from typing import Any

from sympy import Abs, And, Basic, Expr, Float, Mul, Not, Piecewise, Rational, S, to_nnf

from lvsym.algebra.balls import sign_at, value_text
from lvsym.checker.derived.comparison import implies, is_identical, strictly
from lvsym.checker.derived.question import Answer, Question, Value
from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.finding import Finding, proved, undecided
from lvsym.checker.judging.ground import without_extremes
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.meaning.points import unstarred
from lvsym.checker.meaning.reading import Decimal, Unclear
from lvsym.model.core import TIME

#: The relative error that is allowed for in a number that a topic found numerically.
_TRUSTED = Rational(1, 10**6)


def chosen(q: Question, answer: Answer, stated: Any) -> Value:
    """Return the value to judge by, or raise ``Unclear`` where a failure would not be a fault.

    If the stated value is proved here to be right, it is returned itself.
    """
    if not answer.values:
        raise Unclear("the model has no such quantity")
    findings = [held(q, value, stated) for value in answer.values]
    for value, finding in zip(answer.values, findings, strict=True):
        if finding.holds:
            return value if stated.has(Decimal) else value._replace(value=stated)
    first = answer.values[0]
    if len(findings) > 1 and isinstance(stated, Expr):
        # Which root a formula gives may change with the sign under its square root.
        gaps = Mul(*(stated - value.value for value in answer.values))
        findings = [equal(q.aside(), gaps, S.Zero, first.facts)]
        if findings[0].holds:
            return first._replace(value=stated)
    if findings[0].verdict != "refuted":
        raise Unclear(f"read as {first.name}: {findings[0].reason}", findings[0].remedy)
    numbers = first.mapped(
        "that at the model's values, which the sentence does not mention",
        lambda e: e.xreplace(q.model.values),
    )
    for rival in (*answer.rivals, *[numbers] * (stated.is_number and not first.value.is_number)):
        if held(q, rival, stated).holds:
            raise Unclear(f"it is not {first.name}, but it is {rival.name}", answer.remedy)
    if any(stated.has(*xs) and not first.value.has(*xs) for xs in (q.model.species, [TIME])):
        raise Unclear(f"it is not {first.name}, but may be a function of the state or of time")
    if answer.doubt:
        raise Unclear(f"it is not {first.name}, but {answer.doubt}", answer.remedy)
    value = min(answer.values, key=lambda value: _distance(q, value, stated))
    return cases_of(q, value)[0]


def _distance(q: Question, value: Value, stated: Any) -> Any:
    """The root that is nearest in form is the one that was meant."""
    return (value.value - exactly(stated)).expand().count_ops() if isinstance(stated, Expr) else 0


def _known(q: Question, value: Value) -> list[Basic]:
    return [*q.model.assumptions, *q.r.scope.assumptions, *value.facts]


def cases_of(q: Question, value: Value) -> list[Value]:
    """Return a value for each of its cases that the assumptions leave open."""
    if not isinstance(value.value, Piecewise):
        return [value]
    found, earlier = [], S.true
    for formula, condition in value.value.args:
        when = And(earlier, condition)
        earlier = And(earlier, to_nnf(Not(condition), simplify=False))
        if not implies(S.true, to_nnf(Not(when), simplify=False), _known(q, value)):
            found.append(
                Value(
                    f"{value.name}, where {when}",
                    formula,
                    (*value.facts, when),
                    value.approximation,
                )
            )
    return found or [value]


def held(q: Question, value: Value, stated: Any) -> Finding:
    """Judge a stated value against a derived one, in each of its cases."""
    if value.value.has(Float):
        return in_numbers(q, value, stated)
    cases = cases_of(q, value)
    findings = [_in_one_case(q, case, stated) for case in cases]
    if len({finding.holds for finding in findings}) > 1:
        right = next(case for case, finding in zip(cases, findings, strict=True) if finding.holds)
        when = right.facts[-1]
        if strictly(when) != S.false:
            return undecided(f"it holds only where {when}", f"% lvsym: assume {when}")
    return min(findings, key=lambda finding: (finding.verdict != "refuted", finding.holds))


def _in_one_case(q: Question, value: Value, stated: Any) -> Finding:
    known = _known(q, value)
    stated = without_extremes(stated, known)
    try:
        finding = equal(q.aside(), value.value, stated, value.facts)
        is_open = finding.verdict == "undecided" and isinstance(stated, Expr)
        if is_open and is_identical(exactly(unstarred(q.r, stated)), value.value, known):
            return proved("the sides have the same square and the same sign")
    except Unclear as error:
        return undecided(error.cause, error.remedy)
    return finding


def in_numbers(q: Question, value: Value, stated: Any) -> Finding:
    """Judge a printed number against a numerical solution, allowing for the error of that."""
    exact = {x: Rational(x) for x in value.value.atoms(Float)}
    true = value.value.xreplace(exact).xreplace(q.model.values)
    printed = stated.atoms(Decimal)
    if len(printed) != 1 or not (true.is_number and exactly(stated).is_number):
        return undecided("it is known only as a number, at the model's values")
    (digits,) = printed
    unit, error = Abs(stated.diff(digits)) * digits.unit, Abs(exactly(stated) - true)
    reason, reading = f"the value is {value_text(true.evalf(30), {}, 9)}", "at the model's values"
    if sign_at(unit / 2 + Abs(true) * _TRUSTED**2 - error, {}) == 1:
        return Finding("approximation", f"{reading}; to its printed digits", reason)
    if sign_at(error - unit - Abs(true) * _TRUSTED, {}) != 1:
        return replace(undecided(f"{reason}, which is near"), reading=reading)
    sides = {
        "left side": value_text(true.evalf(30), {}, 9),
        "right side": value_text(exactly(stated), {}),
    }
    witness = {p.name: str(v) for p, v in q.model.values.items()} | sides
    return Finding("refuted", reading, reason, witness, correct=sides["left side"])
