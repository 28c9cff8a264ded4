"""Statements that give the coordinates of an equilibrium."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from sympy import Expr, S, Symbol, Tuple

from lvsym.algebra.normal_form import vanishes
from lvsym.algebra.sign import sign_of
from lvsym.algebra.systems import substituted
from lvsym.checker.judging.context import Context
from lvsym.checker.judging.corrections import corrected
from lvsym.checker.judging.equality import equal, named
from lvsym.checker.judging.finding import Finding, gravest, proved, undecided
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.meaning.arithmetic import determinant
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.points import described, equilibria, jacobian, of_kind, stars_in
from lvsym.checker.meaning.reading import Decimal, Reading, is_scalar
from lvsym.checker.meaning.scope import Scope
from lvsym.deterministic.rest_points import RestPoint, survey
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Delay, FrozenMap, Model
from lvsym.printing.notation import star

Given = dict[Symbol, Expr]
_CALLED = (
    r"\b(?:the|an?|one) (only|unique|stable|unstable) (?:equilibrium|steady[- ]state|"
    r"(?:fixed|rest) point|one)(?: of the (?:model|system))?(?: is)?(?: at)?[ ,:]*$"
)
_SEVERAL = r"\b(?:two|three|both|equilibria|points|states)\b"


def coordinates(r: Reading, species: Sequence[Symbol], value: Any) -> list[Given]:
    """Return the points that a right side lists, if it is made of parameters alone."""
    moves = stars_in(r.model, value) or value.has(Mean, TIME, *r.model.species)
    if moves or value.free_symbols & r.unknown:
        return []
    several = isinstance(value, Tuple) and (len(species) == 1 or isinstance(value[0], Tuple))
    rows = [[row] if is_scalar(row) else list(row) for row in (value if several else [value])]
    if any(len(row) != len(species) or not is_scalar(*row) for row in rows):
        return []
    return [dict(zip(species, row, strict=True)) for row in rows]


def given_points(
    context: Context, scope: Scope, r: Reading, listed: list[Given]
) -> tuple[Finding, Scope]:
    findings = []
    for given in listed:
        finding, scope = _given(context, scope, r, given)
        findings.append(finding)
    finding = gravest(findings).read_as("equilibrium")
    if finding.holds and len(listed) == 1 and (fault := _miscalled(r, scope.points)):
        return undecided(f"it is an equilibrium, but {fault}", "% lvsym: skip"), scope
    if finding.holds and (word := re.search(r"\b(?:(?:un)?stable|only|unique)\b", r.sentence.near)):
        finding = finding.remarking(f"the word '{word[0]}' is not proved")
    return finding, scope


def _miscalled(r: Reading, points: Sequence[RestPoint]) -> str:
    """Return why the point is certainly not "the only" or "the stable" equilibrium."""
    model, called = r.model, re.search(_CALLED, r.sentence.near)
    if called is None or len(points) != 1 or points[0].unknowns or not r.scope.has_model:
        return ""
    if called[1] in ("only", "unique"):
        others = (p for p in equilibria(model) if p != points[0] and p.positive_when is S.true)
        return next((f"so is the state {described(p.values)}" for p in others), "")
    if model.kind == "map" or model.layout or any(f.has(Delay) for f in model.right_sides):
        return ""
    matrix, known = points[0].at(jacobian(r)), [*r.known, points[0].positive_when]
    signs = [sign_of(e, known) for e in (-matrix.trace(), determinant(-matrix))]
    if called[1] == "stable":
        return "it is unstable" * (-1 in signs)
    return "it is stable" * (signs == [1, 1] and matrix.rows <= 2)


def _given(context: Context, scope: Scope, r: Reading, given: Given) -> tuple[Finding, Scope]:
    """Coordinates that one sentence gives one after another must belong to one equilibrium."""
    model, same_sentence = r.model, scope.given_in == context.number
    is_lasting = model == scope.model
    continues = bool(same_sentence and is_lasting and scope.points and not scope.given & set(given))
    candidates = scope.points if continues else _named_kind(r, same_sentence) or equilibria(model)
    findings = {point: _at(r, point, given) for point in (_through(p, given) for p in candidates)}
    if not (continues or any(finding.holds for finding in findings.values())):
        own = _by_residual(model, given)
        if own and not any(_at(r, point, given).holds for point in equilibria(model)):
            findings = {own: proved("every rate of change vanishes there")}
    against = (e for e in r.scope.assumptions if e.free_symbols <= given.keys())
    if broken := [e for e in against if e.xreplace(given) is S.false]:
        return undecided(f"the point does not obey {broken[0]}, which the sentence supposes"), scope
    fitting = tuple(point for point, finding in findings.items() if finding.holds)
    if not fitting:
        scope = replace(scope, points=scope.points if continues else (), given=frozenset(given))
        return _misplaced(r, given, findings), scope
    if is_lasting:
        listed = (*(scope.listed if same_sentence else ()), *(fitting if len(fitting) == 1 else ()))
        known = frozenset(given) | (scope.given if continues else frozenset())
        scope = replace(scope, points=fitting, given=known, given_in=context.number)
        scope = replace(scope, listed=tuple(dict.fromkeys(listed)))
    return findings[fitting[-1]], scope


def _named_kind(r: Reading, is_later_in_a_list: bool) -> list[RestPoint]:
    """Return the equilibria of the one kind that the sentence names, such as "endemic"."""
    kinds = [kind for kind in ("interior", "origin", "boundary") if r.sentence.says(kind)]
    several = is_later_in_a_list or r.sentence.says(_SEVERAL)
    if len(kinds) != 1 or several or not r.sentence.leads_with(kinds[0]):
        return []
    return of_kind(r.model, kinds[0])


def _misplaced(r: Reading, given: Given, findings: dict[RestPoint, Finding]) -> Finding:
    """Refute by the equilibrium that is most like the one given, or else by the rates there."""

    def likeness(point: RestPoint) -> tuple[int, ...]:
        pairs = [(point.values[x], exactly(value)) for x, value in given.items()]
        return (
            sum(vanishes(a - b) for a, b in pairs),
            sum((a == 0) == (b == 0) for a, b in pairs),
            sum(len(a.free_symbols & b.free_symbols) for a, b in pairs),
            point.is_interior,
        )

    all_fail = findings and all(finding.verdict == "refuted" for finding in findings.values())
    if all_fail and (survey(r.model).complete or _residual(r, given)):
        value = _together(given.values())
        return corrected(r, findings[max(findings, key=likeness)], value)
    return _residual(r, given) or undecided("no equilibrium that was found has these coordinates")


def _together(values: Iterable[Expr]) -> Any:
    first, *others = values
    return Tuple(first, *others) if others else first


def _at(r: Reading, point: RestPoint, given: Given) -> Finding:
    with r.setting(point=point):
        finding = equal(r, _together(map(star, given)), _together(given.values()))
    return finding.read_as(named(point))


def _through(point: RestPoint, given: Given) -> RestPoint:
    """On a continuum, a coordinate that is arbitrary may have any value."""
    rule = {star(x): exactly(v) for x, v in given.items() if star(x) in point.unknowns}
    if not rule or point.implicit:
        return point
    values: FrozenMap[Symbol, Expr] = FrozenMap(
        (x, v.xreplace(rule)) for x, v in point.values.items()
    )
    return RestPoint(values, S.true, (), tuple(u for u in point.unknowns if u not in rule))


def _rates_at(model: Model, given: Given) -> tuple[Given, list[Expr]]:
    laws = reduction(model)
    if not set(laws.free) <= given.keys() or any(v.has(Decimal) for v in given.values()):
        return {}, []
    state = {x: e.xreplace(given) for x, e in laws.eliminated} | given
    sides = (
        f.replace(Delay, lambda x, *_: x) - x * int(model.kind == "map")
        for x, f in zip(model.species, model.right_sides, strict=True)
    )
    rates = [substituted(f, state) for f in sides]
    return {x: state[x] for x in model.species}, rates


def _by_residual(model: Model, given: Given) -> RestPoint | None:
    state, rates = _rates_at(model, given)
    at_rest = rates and all(vanishes(rate, model.assumptions) for rate in rates)
    return RestPoint(FrozenMap(state)) if at_rest else None


def _residual(r: Reading, given: Given) -> Finding | None:
    state, rates = _rates_at(r.model, given)
    for x, rate in zip(state, rates, strict=True):
        finding = None if rate.has(S.NaN, S.ComplexInfinity) else equal(r, rate, S.Zero)
        if finding and finding.verdict == "refuted":
            reason = f"{x} is not at rest {described(state)}; its rate is on the left"
            return replace(finding, reason=reason, truth=None)
    return None
