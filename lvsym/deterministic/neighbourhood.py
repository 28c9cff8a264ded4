"""What the topics that look near one rest point share: its statement, and its numbers in checks."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sympy import Basic, Eq, Expr, ImmutableMatrix, S, Symbol

from lvsym.algebra.factors import factored
from lvsym.algebra.inequalities import holds, sides
from lvsym.deterministic.abbreviations import LONGEST_SHOWN, Abbreviated
from lvsym.deterministic.located import located
from lvsym.deterministic.probe import Probe
from lvsym.deterministic.rest_points import (
    RestPoint,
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
from lvsym.printing.notation import star


def facts(model: Model, point: RestPoint) -> tuple[Basic, ...]:
    """Return what may be taken as known of the parameters where the point is feasible."""
    return (*model.assumptions, point.positive_when)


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
        page.condition(f"equation_{k}", Eq(*sides(equation), evaluate=False))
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
    written = smooth_jacobian(model, point)
    pairs = zip(starred_jacobian(model, point), written, strict=True)
    entries = [min(b, a, key=lambda e: e.count_ops()) for a, b in pairs]
    return ImmutableMatrix(*written.shape, entries)


def shorter(e: Expr, point: RestPoint) -> Expr:
    """Return an expression in the stars as it is, or in the parameters if that is no longer."""
    return min(factored(point.at(e)), factored(e), key=lambda form: form.count_ops())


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
    return Setting(model, states[0]) if states else None


def trial_setting(trial: Trial, point: RestPoint, wanted: Sequence[Basic] = ()) -> Setting:
    """Return a check's values, or others if the point or a ``wanted`` condition fails at them."""

    def attempt(model: Model, *notes: str) -> Setting | None:
        probe = Probe(model, replace(trial, model=model))
        implicit = tuple(map(probe.concrete, point.implicit))
        values = FrozenMap((x, probe.concrete(value)) for x, value in point.values.items())
        found = own_setting(probe.model, replace(point, values=values, implicit=implicit))
        return found and replace(found, notes=(*notes, *probe.notes()), concrete=probe.concrete)

    def serves(setting: Setting | None) -> bool:
        return setting is not None and all(setting.holds(c) is not False for c in wanted)

    setting = attempt(trial.model)
    if not serves(setting):
        other, _ = completed(replace(trial.model, values={}), [point.positive_when, *wanted])
        picks = ", ".join(f"{p} = {value}" for p, value in other.values.items())
        moved = attempt(
            other, f"The result does not apply at the model's values, so the check took {picks}."
        )
        setting = moved if serves(moved) else setting
    if setting is None:
        raise NotApplicable("no values were found at which the equilibrium is a positive number")
    return setting
