"""``Result.limit``."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import sympy
from sympy import Dummy, Expr, Limit, S, Symbol

from lvsym.algebra.tidy import tidy
from lvsym.model.core import TIME, Model
from lvsym.model.lv.expressions import read_expression
from lvsym.numeric.check import Comparison, Trial, compare
from lvsym.numeric.functions import number
from lvsym.printing.text import Formula
from lvsym.result import Result
from lvsym.transforms.rewriting import (
    add_changed,
    finished,
    old_and_new,
    page_for,
    symbol_named,
    where_explicit,
)

_INFINITY = ("oo", "inf", "infinity", "∞")
_UNSETTLED = (Limit, sympy.AccumBounds, sympy.sign, S.NaN, S.ComplexInfinity)


def limited(result: Result, name: Any, value: Any) -> Result:
    """Return the limit of each value, from above where the end is finite."""
    x = symbol_named(result, name)
    infinite = value is S.Infinity or str(value).strip().lower() in _INFINITY
    end = S.Infinity if infinite else read_expression(value, result.model)
    page = page_for(result, f"{result.title}, in a limit")
    change = where_explicit(result, lambda value: limit_of(value, x, end, result.model))
    add_changed(page, result, change, lambda left: Limit(left, x, end))
    return finished(
        page,
        result,
        change,
        partial(check_near, result, {x: end}, S(10) ** -30),
        "limit",
        x.name,
        "oo" if infinite else Formula(result.model).doprint(end),
    )


def limit_of(value: Expr, x: Symbol, end: Expr, model: Model) -> Expr | None:
    if not value.has(x):
        return value
    # An assumption a > b is written a = b + gap, since limit() sees only the symbols' own signs.
    gaps = {
        a.gts: (a.lts + Dummy(positive=True))
        for a in model.assumptions
        if a.rel_op in "<>" and a.gts.is_Symbol and not a.has(x)
    }
    try:
        found = sympy.limit(value.xreplace(gaps), x, end)
    except (NotImplementedError, ValueError, TypeError, sympy.PoleError):
        return None
    for larger, written in gaps.items():
        found = found.xreplace({gap: larger - (written - gap) for gap in written.atoms(Dummy)})
    if found.has(*_UNSETTLED) or (found.has(S.Infinity, -S.Infinity) and not found.is_Number):
        return None
    return tidy(found)


def check_near(
    original: Result, point: dict[Symbol, Expr], gap: Expr, result: Result, trial: Trial
) -> Iterator[Comparison | str]:
    yield from original.checker(original, trial)
    found, expected = [], []
    near = {x: (1 / gap if end is S.Infinity else end + gap) for x, end in point.items()}
    near = {
        x: S(10) ** 6 if x == TIME and gap and v.is_Number and v > 1e6 else v
        for x, v in near.items()
    }
    for old, new, extra in old_and_new(original, result, trial.model):
        if new.is_finite is not False:
            found.append(number(new, trial.model, extra))
            expected.append(number(old.xreplace(near), trial.model, extra))
    if found:
        yield compare("the new values", "the old ones there", found, expected, 1e-5, floor=1e-6)
