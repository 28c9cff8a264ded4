"""Statements that give the coordinates of an equilibrium."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sympy import Expr, S, Symbol, Tuple

from lvsym.algebra.normal_form import vanishes
from lvsym.algebra.systems import substituted
from lvsym.checker.judging.context import Context
from lvsym.checker.judging.corrections import corrected
from lvsym.checker.judging.equality import equal, named, proved
from lvsym.checker.judging.finding import Finding, gravest, undecided
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.points import described, equilibria, of_kind, stars_in
from lvsym.checker.meaning.reading import Decimal, Reading
from lvsym.checker.meaning.scope import Scope
from lvsym.deterministic.rest_points import RestPoint, survey
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Delay, FrozenMap, Model
from lvsym.printing.notation import star

Given = dict[Symbol, Expr]


def coordinates(r: Reading, species: Sequence[Symbol], value: Any) -> list[Given] | None:
    """Return the points that a right side lists, if it is made of parameters alone."""
    if (
        stars_in(r.model, value)
        or value.has(Mean, TIME, *r.model.species)
        or value.free_symbols & r.unknown
    ):
        return None
    rows = (
        list(value)
        if isinstance(value, Tuple) and (len(species) == 1 or isinstance(value[0], Tuple))
        else [value]
    )
    rows = [list(row) if isinstance(row, Tuple) or row.is_Matrix else [row] for row in rows]
    if any(len(row) != len(species) or any(isinstance(e, Tuple) for e in row) for row in rows):
        return None
    return [dict(zip(species, row, strict=True)) for row in rows]


def given_points(
    context: Context, scope: Scope, r: Reading, listed: list[Given]
) -> tuple[Finding, Scope]:
    findings = []
    for given in listed:
        finding, scope = _given(context, scope, r, given)
        findings.append(finding)
    return gravest(findings).read_as("equilibrium"), scope


def _given(context: Context, scope: Scope, r: Reading, given: Given) -> tuple[Finding, Scope]:
    model, same_sentence = r.model, scope.given_in == context.number
    continues = (
        same_sentence and scope.points and not scope.given & given.keys() and model == scope.model
    )
    kind = r.sentence.last_of("interior", "origin", "boundary")
    every = list(equilibria(model))
    sure = (
        kind
        and not same_sentence
        and sum(map(r.sentence.says, ("interior", "origin", "boundary"))) == 1
    )
    sure = (
        sure
        and r.sentence.leads_with(kind)
        and not r.sentence.says(r"\b(?:two|three|both|equilibria|points|states)\b")
    )
    candidates = (
        list(scope.points) if continues else (of_kind(model, kind) if sure else []) or every
    )
    candidates = [_through(point, given) for point in candidates]
    findings = [_at(r, point, given) for point in candidates]
    fitting = [point for point, finding in zip(candidates, findings, strict=True) if finding.holds]
    if (
        not fitting
        and not continues
        and (own := _by_residual(model, given))
        and not any(_at(r, p, given).holds for p in every)
    ):
        fitting, candidates, findings = (
            [own],
            [own],
            [proved("every rate of change vanishes there")],
        )
    if fitting:
        listed = (*(scope.listed if same_sentence else ()), *(fitting if len(fitting) == 1 else ()))
        known = scope.given | given.keys() if continues else frozenset(given)
        if model == scope.model:
            scope = replace(
                scope,
                points=tuple(fitting),
                given=known,
                given_in=context.number,
                listed=tuple(dict.fromkeys(listed)),
            )
        return findings[candidates.index(fitting[-1])], scope
    scope = replace(scope, points=scope.points if continues else (), given=frozenset(given))
    if (
        candidates
        and all(f.verdict == "refuted" for f in findings)
        and (survey(model).complete or _residual(r, given))
    ):
        nearest = max(
            candidates,
            key=lambda p: (
                sum(vanishes(p.values[x] - exactly(v)) for x, v in given.items()),
                sum((p.values[x] == 0) == (v == 0) for x, v in given.items()),
                sum(len(p.values[x].free_symbols & v.free_symbols) for x, v in given.items()),
                p.is_interior,
            ),
        )
        finding = findings[candidates.index(nearest)]
        value = Tuple(*given.values()) if len(given) > 1 else next(iter(given.values()))
        return corrected(r, finding, value, value), scope
    return _residual(r, given) or undecided(
        "no equilibrium that was found has these coordinates"
    ), scope


def _at(r: Reading, point: RestPoint, given: Given) -> Finding:
    stars, values = Tuple(*map(star, given)), Tuple(*given.values())
    with r.setting(point=point):
        return equal(r, *((stars, values) if len(given) > 1 else (stars[0], values[0]))).read_as(
            named(point)
        )


def _through(point: RestPoint, given: Given) -> RestPoint:
    """On a continuum, a coordinate that is arbitrary may have any value."""
    rule = {star(x): exactly(v) for x, v in given.items() if star(x) in point.unknowns}
    if not rule or point.implicit:
        return point
    values = FrozenMap((x, v.xreplace(rule)) for x, v in point.values.items())
    return RestPoint(values, S.true, (), tuple(u for u in point.unknowns if u not in rule))


def _rates_at(model: Model, given: Given) -> tuple[Given, list[Expr]] | None:
    laws = reduction(model)
    if not set(laws.free) <= given.keys() or any(v.has(Decimal) for v in given.values()):
        return None
    state = {x: e.xreplace(given) for x, e in laws.eliminated} | given
    sides = (
        f.replace(Delay, lambda x, *_: x) - x * int(model.kind == "map")
        for x, f in zip(model.species, model.right_sides, strict=True)
    )
    rates = [substituted(f, state) for f in sides]
    return {x: state[x] for x in model.species}, rates


def _by_residual(model: Model, given: Given) -> RestPoint | None:
    found = _rates_at(model, given)
    return (
        RestPoint(FrozenMap(found[0]))
        if found and all(vanishes(f, model.assumptions) for f in found[1])
        else None
    )


def _residual(r: Reading, given: Given) -> Finding | None:
    found = _rates_at(r.model, given)
    for x, rate in zip(r.model.species, found[1] if found else (), strict=False):
        if (
            not rate.has(S.NaN, S.ComplexInfinity)
            and (finding := equal(r, rate, S.Zero)).verdict == "refuted"
        ):
            reason = f"{x} is not at rest {described(found[0])}; its rate is on the left"
            return replace(finding, reason=reason, truth=None)
    return None
