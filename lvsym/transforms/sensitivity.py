"""``Result.sensitivity``."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from sympy import Derivative, Expr, Matrix, S, Symbol
from sympy.core.function import AppliedUndef

from lvsym.algebra.sign import sign_of
from lvsym.algebra.tidy import tidy
from lvsym.model.conservation import reduction
from lvsym.model.core import Model
from lvsym.numeric.check import Comparison, Trial, compare
from lvsym.numeric.functions import number
from lvsym.printing.blocks import Equation
from lvsym.printing.notation import Statistic, plain, star
from lvsym.result import Result
from lvsym.transforms.rewriting import (
    add_changed,
    definitions_of,
    explicit,
    finished,
    implicit_symbols,
    old_and_new,
    page_for,
    symbol_named,
)


def differentiated(result: Result, parameter: Any, name: str | None) -> Result:
    """Return the derivative of each value in a parameter, at an equilibrium that moves with it."""
    model, p = result.model, symbol_named(result, parameter)
    if name is not None:
        steps = [
            s for s in result.steps if isinstance(s, Equation) and plain(s.right) == result[name]
        ]
        left = steps[0].left if steps else Symbol("y")
        value = explicit(result[name], definitions_of(result))
        result = replace(result, named={name: value}, steps=(Equation(name, left, value),))
    stars = {star(x) for x in reduction(model).free} if model.kind != "map" else set()

    def slope(value: Expr) -> Expr | None:
        if implicit_symbols(result, value) - stars or value.atoms(Statistic, AppliedUndef):
            return None
        moved = _equilibrium_slopes(model, p) if value.free_symbols & stars else {}
        return tidy(value.diff(p) + sum(value.diff(x) * dx for x, dx in moved.items()))

    page = page_for(result, f"{result.title}: sensitivity to {p}")
    slopes = add_changed(page, result, slope, lambda left: Derivative(left, p))
    premises = [part for premise in result.premises for part in premise.parts]
    known = [*model.assumptions, *(part for part in premises if getattr(part, "is_Relational", 0))]
    words = {1: "rises", -1: "falls", 0: "does not change", None: "may rise or fall"}
    for key, (left, value) in slopes.items():
        if isinstance(value, Expr) and not value.is_Matrix and value.is_real is not False:
            sign = sign_of(value, known)
            page.keep(f"sign {key}", sign)
            undecided = ": no one sign was proved." if sign is None else "."
            page.say(left, f" {words[sign]} as ", p, f" grows{undecided}")
    return finished(
        page, result, slope, partial(_check_slopes, result, p), "sensitivity", p.name, name
    )


def _equilibrium_slopes(model: Model, p: Symbol) -> dict[Symbol, Expr]:
    """Return ``dx*/dp = -J^-1 df/dp``, by the implicit function theorem."""
    reduced, sides = reduction(model), dict(zip(model.species, model.right_sides, strict=True))
    f = Matrix([reduced.apply(sides[x]) for x in reduced.free])
    slopes = -f.jacobian(reduced.free).LUsolve(f.diff(p))
    starred = {x: star(x) for x in reduced.free}
    return dict(zip(starred.values(), slopes.xreplace(starred), strict=True))


def _check_slopes(
    original: Result, p: Symbol, result: Result, trial: Trial
) -> Iterator[Comparison | str]:
    yield from original.checker(original, trial)
    found, expected, h = [], [], S(10) ** -12
    for old, new, extra in old_and_new(original, result, trial.model):
        difference = (old.xreplace({p: p + h}) - old.xreplace({p: p - h})) / (2 * h)
        found.append(number(new, trial.model, extra))
        expected.append(number(difference, trial.model, extra))
    if found:
        yield compare("the derivatives", "central differences", found, expected, 1e-9, floor=1e-9)
