"""What the topics that look near one rest point share: its statement, and its numbers in checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sympy import Basic, Eq, Expr, ImmutableMatrix, Mul, S, Symbol
from sympy.core.function import AppliedUndef

from lvsym.algebra.factors import factored, factors
from lvsym.algebra.inequalities import holds, sides
from lvsym.algebra.sign import sign_of
from lvsym.algebra.systems import substituted
from lvsym.deterministic.abbreviations import LONGEST_SHOWN, Abbreviated
from lvsym.deterministic.equilibria import main_point
from lvsym.deterministic.located import located
from lvsym.deterministic.probe import Probe
from lvsym.deterministic.rest_points import (
    RestPoint,
    chosen_point,
    jacobian_at,
    reduced_sides,
    starred_jacobian,
)
from lvsym.errors import NotApplicable
from lvsym.model.conservation import reduction
from lvsym.model.core import FrozenMap, Model
from lvsym.model.values import completed
from lvsym.numeric.check import Trial
from lvsym.numeric.differences import derivatives
from lvsym.numeric.functions import number
from lvsym.printing.blocks import Part, listed
from lvsym.printing.notation import star


def studied_point(model: Model, at: str | Mapping[str, str] | None) -> RestPoint:
    """Return the point that ``at`` names; by default that of coexistence, or else the only one."""
    point = main_point(model, at)
    return chosen_point(model, at) if point is None or point.is_continuum else point


def facts(model: Model, point: RestPoint) -> tuple[Basic, ...]:
    """Return what may be taken as known of the parameters where the point is feasible."""
    return (*model.assumptions, point.positive_when)


def is_long(point: RestPoint) -> bool:
    """Return whether the point's formulas would swamp any expression that they were put into."""
    sizes = [value.count_ops() for value in point.values.values()]
    return max(sizes) > LONGEST_SHOWN / 2 or sum(sizes) > LONGEST_SHOWN


def in_stars(point: RestPoint, always: bool = False) -> RestPoint:
    """Return the point, with stars left in place of its formulas if those are long."""
    if not (always or is_long(point)):
        return point
    return RestPoint(FrozenMap((x, v if v == 0 else star(x)) for x, v in point.values.items()))


def state_point(page: Abbreviated, point: RestPoint, noun: str = "equilibrium") -> None:
    """Display the point, so that later formulas may use its starred species."""
    model = page.model
    solved = {x: value for x, value in point.values.items() if value != star(x)}
    if any(value.count_ops() > LONGEST_SHOWN / 2 for value in solved.values()):
        page.say(f"Stars mark the {noun}, whose formulas are long.")
        for x, value in solved.items():
            page.imply(star(x).name, star(x), value)
    else:
        page.say(f"The {noun} is" + (" given by" if point.implicit else ""))
        for x, value in solved.items():
            page.abbreviate(star(x).name, star(x), value, derived=True)
    for k, equation in enumerate(point.implicit, 1):
        if equation.count_ops() <= LONGEST_SHOWN:
            page.condition(f"equation_{k}", Eq(*sides(equation), evaluate=False))
        else:
            page.keep(f"equation_{k}", Eq(equation, 0, evaluate=False))
            page.say(f"(Its equation {k} is too long to print; the result holds it.)")
    if point.implicit and len(states := located(model, point)) > 1:
        first = ", ".join(
            f"{x} = {float(value):.6g}" for x, value in _nearest(model, states).items()
        )
        page.say(f"At the model's values there are several solutions. Numbers refer to {first}.")
    if point.positive_when != S.true:
        page.assume(f"the {noun} is feasible: ", point.positive_when)
    for law in reduction(model).laws:
        page.assume("the total ", Eq(law.sum, law.total, evaluate=False), " is held fixed")


def smooth_jacobian(model: Model, point: RestPoint) -> ImmutableMatrix:
    """Return the Jacobian at the point in the parameters, or say that there is none."""
    matrix = jacobian_at(model, point)
    if not matrix.rows:
        raise NotApplicable("it needs a species that can change")
    if matrix.has(S.NaN):
        raise NotApplicable("it needs rates that have derivatives at the equilibrium")
    return matrix


def short_jacobian(model: Model, point: RestPoint) -> ImmutableMatrix:
    """Return the Jacobian with each entry in the parameters or in the stars, as is shorter."""
    written = smooth_jacobian(model, in_stars(point))
    pairs = zip(starred_jacobian(model, point), written, strict=True)
    entries = [min(b, a, key=lambda e: e.count_ops()) for a, b in pairs]
    return ImmutableMatrix(*written.shape, entries)


def shorter(e: Expr, point: RestPoint) -> Expr:
    """Return an expression in the stars as it is, or in the parameters if that is no longer."""
    return min(factored(in_stars(point).at(e)), factored(e), key=lambda form: form.count_ops())


def oriented(e: Expr, known: Sequence[Basic] = ()) -> Expr:
    """Return an expression in factors, each turned to be positive where its sign is known."""
    constant, parts = factors(e)
    if sum(f.count_ops() for f, _ in parts) > LONGEST_SHOWN:
        return factored(e)
    signs = [sign_of(f, known) if f.is_Add else 1 for f, _ in parts]
    turns = [-1 if side == -1 else 1 for side in signs]
    constant *= Mul(*(turn ** abs(k) for turn, (_, k) in zip(turns, parts, strict=True)))
    free = [n for n, (_, k) in enumerate(parts) if k % 2 and signs[n] is None]
    if constant < 0 and free:
        constant, turns[free[0]] = -constant, -1
    return Mul(constant, *((turn * f) ** k for turn, (f, k) in zip(turns, parts, strict=True)))


def say_values(page: Abbreviated, setting: "Setting", values: Mapping[Expr, Expr]) -> None:
    """Give in words the numbers that some formulas have at the model's values."""
    clauses: list[tuple[Part, ...]] = []
    for left, value in values.items():
        here = substituted(page.written_out(value), setting.point).evalf(15, chop=True)
        if here.is_Number and here.is_finite and not value.is_Number:
            clauses.append((left, f" is {float(here):.7g}"))
    if clauses:
        groups = ((each,) if isinstance(each, str) else each for each in listed(clauses))
        page.say("At the model's values ", *(part for group in groups for part in group), ".")


@dataclass(frozen=True)
class Setting:
    """Numbers for the parameters, and the rest point that goes with them."""

    model: Model
    state: dict[Symbol, Expr]
    notes: tuple[str, ...] = ()
    #: Gives each unspecified function a formula.
    concrete: Callable[[Any], Any] = S

    @property
    def point(self) -> dict[Symbol, Expr]:
        return {**self.model.values, **{star(x): value for x, value in self.state.items()}}

    def number(self, value: Any, extra: Mapping[Symbol, Any] | None = None) -> Any:
        value = [*map(self.concrete, value)] if isinstance(value, list) else self.concrete(value)
        return number(value, self.model, {**self.point, **(extra or {})})

    def holds(self, condition: Basic) -> bool | None:
        return holds(self.concrete(condition), self.point)

    def derivatives(self, order: int) -> np.ndarray:
        """Return the derivatives of the right sides in the free species, by finite differences."""
        rights = [self.concrete(f).xreplace(self.model.values) for f in reduced_sides(self.model)]
        return derivatives(rights, {x: self.state[x] for x in reduction(self.model).free}, order)


def own_setting(model: Model, point: RestPoint) -> Setting | None:
    """Return the model's own values, if it has them all and the point is feasible there."""
    needed = set().union(*(f.free_symbols for f in reduced_sides(model))) - {*model.species}
    states = located(model, point) if needed <= model.values.keys() else ()
    return Setting(model, _nearest(model, states)) if states else None


def _nearest(model: Model, states: Sequence[dict[Symbol, Expr]]) -> dict[Symbol, Expr]:
    """Return the state nearest to the model's start; a species with none counts as 0."""
    starts = {x: value.xreplace(model.values) for x, value in model.initial.items()}
    starts = {x: value for x, value in starts.items() if value.is_number}

    def distance(state: dict[Symbol, Expr]) -> float:
        return sum(abs(float(value - starts.get(x, 0))) for x, value in state.items())

    return min(states, key=distance)


def with_totals(model: Model, trial: Trial) -> Trial:
    """Return a trial in which each conserved total that is a new symbol has its value."""
    return replace(trial, model=replace(trial.model, values=Probe(model, trial).model.values))


def trial_setting(trial: Trial, point: RestPoint, wanted: Sequence[Basic] = ()) -> Setting:
    """Return a check's values, or others if the point or a ``wanted`` condition fails at them."""

    def attempt(model: Model, *notes: str) -> Setting | None:
        probe = Probe(model, replace(trial, model=model))
        implicit = tuple(map(probe.concrete, point.implicit))
        values = FrozenMap[Symbol, Expr]((x, probe.concrete(v)) for x, v in point.values.items())
        found = own_setting(probe.model, replace(point, values=values, implicit=implicit))
        return found and replace(found, notes=(*notes, *probe.notes()), concrete=probe.concrete)

    def serves(setting: Setting | None) -> bool:
        return setting is not None and all(setting.holds(c) is not False for c in wanted)

    setting = attempt(trial.model)
    if not serves(setting):
        plain = [c for c in (point.positive_when, *wanted) if not c.has(AppliedUndef)]
        totals = {z: v for z, v in trial.model.values.items() if z not in trial.model.parameters}
        other, _ = completed(replace(trial.model, values=totals), plain)
        picks = ", ".join(f"{p} = {value}" for p, value in other.values.items())
        moved = attempt(
            other, f"The result does not apply at the model's values, so the check took {picks}."
        )
        setting = moved if serves(moved) else setting
    if setting is None:
        raise NotApplicable("no values were found at which the equilibrium is a positive number")
    return setting
