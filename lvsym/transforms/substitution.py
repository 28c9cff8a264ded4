"""``Result.subs``."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from sympy import Expr, S, Symbol

from lvsym.algebra.limits import DEFAULT_SECONDS, within
from lvsym.errors import LvsymError
from lvsym.model.lv.expressions import read_expression
from lvsym.model.names import canonical
from lvsym.model.values import with_settings
from lvsym.printing.notation import At
from lvsym.printing.text import Formula
from lvsym.result import Result
from lvsym.transforms.limit import check_near, limit_of
from lvsym.transforms.rewriting import (
    add_changed,
    finished,
    page_for,
    symbol_named,
    where_explicit,
)


def substituted(result: Result, given: Mapping[Any, Any]) -> Result:
    """Derive again for the parameters given, and put the other values into the formulas."""
    model = result.model
    in_options = set(map(canonical, re.findall(r"\w+", str([*result.options.values()]))))
    rule = {symbol_named(result, name): value for name, value in given.items()}
    again = {p: v for p, v in rule.items() if p in model.parameters and p.name not in in_options}
    if again and result.rederive:
        result = within(DEFAULT_SECONDS, result.rederive, with_settings(model, again))
        rule = {symbol: value for symbol, value in rule.items() if symbol not in again}
    if not rule:
        return result
    point = {s: read_expression(value, result.model, new_names=True) for s, value in rule.items()}
    for symbol, value in point.items():
        if symbol.is_nonnegative and value.is_negative:
            raise LvsymError(f"'{symbol}' cannot be {value}: it is not negative")
    return within(DEFAULT_SECONDS, _evaluated, result, point)


def _evaluated(result: Result, point: dict[Symbol, Expr]) -> Result:
    def at_point(value: Expr) -> Expr | None:
        new = value.subs(point, simultaneous=True)
        if new.has(S.NaN, S.ComplexInfinity) and len(point) == 1:
            return limit_of(value, *next(iter(point.items())), result.model)
        return None if new.has(S.NaN, S.ComplexInfinity) else new

    page = page_for(result, result.title)
    may_be_hidden = any(s in result.model.parameters for s in point)
    change = where_explicit(result, at_point) if may_be_hidden else at_point
    add_changed(page, result, change, lambda left: At(left, point.items()))
    written = {x.name: Formula(result.model).doprint(value) for x, value in point.items()}
    return finished(page, result, change, partial(check_near, result, point, 0), "subs", written)
