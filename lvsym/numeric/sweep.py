"""``sweep``: one computation at every point of a grid of parameter values."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

from lvsym.errors import LvsymError
from lvsym.model.core import Model
from lvsym.model.lv.expressions import read_expression
from lvsym.numeric.progress import progress
from lvsym.numeric.simulation import simulate
from lvsym.numeric.workers import as_executor, in_order

_MOST_POINTS = 10_000_000


def sweep(
    model: Model,
    values: Mapping[str, Iterable[Any]],
    function: Callable[..., Any] = simulate,
    *,
    executor: Executor | None = None,
    **options: Any,
) -> list[tuple[dict[str, Any], Any]]:
    """Return ``(point, function(model at point, **options))`` for each point of a grid.

    ``values`` maps parameters to their values, and the grid is every combination, with the last
    parameter changing fastest. ``function`` is ``simulate``, a topic, or your own function of a
    model. The points are shared among the workers of ``executor``, if there is one. Every point
    gets the same ``seed``, if one is given.
    """
    if not isinstance(model, Model):
        raise LvsymError("sweep needs a model, from lvsym.load or lvsym.parse")
    if not isinstance(values, Mapping) or not values or not callable(function):
        raise LvsymError("call it as sweep(model, {'mu': [1, 2, 3]}, function, option=...)")
    axes = {str(name): _axis(model, name, axis) for name, axis in values.items()}
    if (size := math.prod(map(len, axes.values()))) > _MOST_POINTS:
        raise LvsymError(f"this grid has {size:,} points, and the limit is {_MOST_POINTS:,}")
    points = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
    answers = in_order(partial(_at_point, model, function, options), points, as_executor(executor))
    swept = []
    with progress("Sweeping", size) as advance, closing(answers):
        for point, answer in zip(points, answers, strict=True):
            swept.append((point, answer))
            advance()
    return swept


def _axis(model: Model, name: str, axis: Any) -> list[Any]:
    if model[name] not in model.parameters:
        raise LvsymError(
            f"'{name}' is not a parameter; to sweep a start, write it as one: '{name} = {name}0'"
        )
    listed = list(axis) if isinstance(axis, Iterable) and not isinstance(axis, str) else []
    if not listed:
        raise LvsymError(f"the values of {name} must be a list of one or more numbers")
    return listed


def _at_point(
    model: Model, function: Callable[..., Any], options: Mapping[str, Any], point: Mapping[str, Any]
) -> Any:
    try:
        rule = {model[name]: read_expression(value, model) for name, value in point.items()}
        return function(model.substituted(rule), **options)
    except LvsymError as error:
        where = ", ".join(f"{name} = {value}" for name, value in point.items())
        raise type(error)(f"at {where}: {error}") from None
