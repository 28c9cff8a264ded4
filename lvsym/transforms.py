"""New results from old: values put in, limits, and sensitivities."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import sympy
from sympy import Basic, Derivative, Dummy, Expr, Limit, Matrix, MatrixBase, S, Symbol, Tuple
from sympy.core.function import AppliedUndef

from lvsym.algebra.limits import DEFAULT_SECONDS, within
from lvsym.algebra.sign import sign_of
from lvsym.algebra.tidy import tidy
from lvsym.derivation import Derivation
from lvsym.errors import LvsymError
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Model
from lvsym.model.lv.expressions import read_expression
from lvsym.model.names import canonical, suggestion
from lvsym.model.values import with_settings
from lvsym.numeric.check import Comparison, Trial, compare
from lvsym.numeric.functions import keyword_name, number
from lvsym.printing.blocks import Equation, listed
from lvsym.printing.notation import At, Statistic, plain, star
from lvsym.result import Result

_INFINITY = ("oo", "inf", "infinity", "∞")
_UNSETTLED = (Limit, sympy.AccumBounds, sympy.sign, S.NaN, S.ComplexInfinity)
#: Gives the new value from the old one, or nothing where there is none.
Change = Callable[[Expr], Expr | None]


def substituted(result: Result, given: Mapping[Any, Any]) -> Result:
    """Derive again for the parameters given, and put the other values into the formulas."""
    model = result.model
    in_options = set(map(canonical, re.findall(r"\w+", str([*result.options.values()]))))
    rule = {_symbol(result, name): value for name, value in given.items()}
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
            return _limit(value, *next(iter(point.items())), result.model)
        return None if new.has(S.NaN, S.ComplexInfinity) else new

    page = _page(result, result.title)
    if any(s in result.model.parameters for s in point):
        at_point = _where_explicit(result, at_point)
    _add_changed(page, result, at_point, lambda left: At(left, point.items()))
    return _finished(page, result, at_point, partial(_check_near, result, point, 0))


def limited(result: Result, name: Any, value: Any) -> Result:
    """Return the limit of each value, from above where the end is finite."""
    x = _symbol(result, name)
    infinite = value is S.Infinity or str(value).strip().lower() in _INFINITY
    end = S.Infinity if infinite else read_expression(value, result.model)
    page = _page(result, f"{result.title}, in a limit")
    change = _where_explicit(result, lambda value: _limit(value, x, end, result.model))
    _add_changed(page, result, change, lambda left: Limit(left, x, end))
    return _finished(page, result, change, partial(_check_near, result, {x: end}, S(10) ** -30))


def _limit(value: Expr, x: Symbol, end: Expr, model: Model) -> Expr | None:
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


def differentiated(result: Result, parameter: Any, name: str | None) -> Result:
    """Return the derivative of each value in a parameter, at an equilibrium that moves with it."""
    model, p = result.model, _symbol(result, parameter)
    if name is not None:
        steps = [
            s for s in result.steps if isinstance(s, Equation) and plain(s.right) == result[name]
        ]
        left = steps[0].left if steps else Symbol("y")
        value = _explicit(result[name], _definitions(result))
        result = replace(result, named={name: value}, steps=(Equation(name, left, value),))
    stars = {star(x) for x in reduction(model).free} if model.kind != "map" else set()

    def slope(value: Expr) -> Expr | None:
        if _implicit_symbols(result, value) - stars or value.atoms(Statistic, AppliedUndef):
            return None
        moved = _equilibrium_slopes(model, p) if value.free_symbols & stars else {}
        return tidy(value.diff(p) + sum(value.diff(x) * dx for x, dx in moved.items()))

    page = _page(result, f"{result.title}: sensitivity to {p}")
    slopes = _add_changed(page, result, slope, lambda left: Derivative(left, p))
    premises = [part for premise in result.premises for part in premise.parts]
    known = [*model.assumptions, *(part for part in premises if getattr(part, "is_Relational", 0))]
    words = {1: "rises", -1: "falls", 0: "does not change", None: "may rise or fall"}
    for key, (left, value) in slopes.items():
        if isinstance(value, Expr) and not value.is_Matrix and value.is_real is not False:
            sign = sign_of(value, known)
            page.keep(f"sign {key}", sign)
            undecided = ": no one sign was proved." if sign is None else "."
            page.say(left, f" {words[sign]} as ", p, f" grows{undecided}")
    return _finished(page, result, slope, partial(_check_slopes, result, p))


def _equilibrium_slopes(model: Model, p: Symbol) -> dict[Symbol, Expr]:
    """Return ``dx*/dp = -J^-1 df/dp``, by the implicit function theorem."""
    reduced, sides = reduction(model), dict(zip(model.species, model.right_sides, strict=True))
    f = Matrix([reduced.apply(sides[x]) for x in reduced.free])
    slopes = -f.jacobian(reduced.free).LUsolve(f.diff(p))
    starred = {x: star(x) for x in reduced.free}
    return dict(zip(starred.values(), slopes.xreplace(starred), strict=True))


def _symbol(result: Result, name: Any) -> Symbol:
    """Return the symbol of the model, or of the result's formulas, that has this name."""
    spelled = canonical(str(name))
    for candidate in (spelled, spelled.removesuffix("_")):
        if candidate in result.model:
            return result.model[candidate]
    shown = (step.right for step in result.steps if isinstance(step, Equation))
    found = {key: s for e in shown for s in e.free_symbols for key in (s.name, keyword_name(s))}
    if spelled not in found:
        near = suggestion(spelled, [*result.model.symbols, *found])
        raise LvsymError(f"there is no name '{name}' in this result or its model.{near}")
    return found[spelled]


def _page(result: Result, title: str) -> Derivation:
    page = Derivation(result.model, title)
    for premise in result.premises:
        page.assume(*premise.parts)
    for warning in result.warnings:
        page.warn(warning)
    return page


def _definitions(result: Result) -> dict[Symbol, Expr]:
    """Return the symbols to which the result gives one value."""
    values: dict[Symbol, list[Expr]] = {}
    for step in filter(_gives_symbol, result.steps):
        values.setdefault(step.left, []).append(plain(step.right))
    named = {s: result.named[s.name] for s in values if s.name in result.named}
    return {s: found[0] for s, found in values.items() if len(found) == 1} | named


def _gives_symbol(step: Any) -> bool:
    scalar = (
        isinstance(step, Equation) and isinstance(step.right, Expr) and not step.right.is_Matrix
    )
    return scalar and isinstance(step.left, Symbol) and step.relation in ("=", ":=", "approx")


def _explicit(value: Any, definitions: Mapping[Symbol, Expr]) -> Any:
    usable = {s: formula for s, formula in definitions.items() if not formula.has(s)}
    for _ in usable if isinstance(value, Basic) else ():
        value = value.xreplace(usable)
    return value


def _implicit_symbols(result: Result, value: Expr) -> set[Symbol]:
    """Return the symbols that may hide a dependence on the parameters, such as an implicit root."""
    lefts = (s.left for s in result.steps if isinstance(s, Equation) and s.left is not None)
    arguments = {a for left in lefts for f in left.atoms(AppliedUndef) for a in f.free_symbols}
    in_options = re.findall(r"\w+", str([*result.options.values()]))
    return {
        s
        for s in value.free_symbols - arguments
        if s.name not in result.model and s.name not in in_options and not isinstance(s, Statistic)
    }


def _where_explicit(result: Result, change: Change) -> Change:
    return lambda value: None if _implicit_symbols(result, value) else change(value)


def _changed(value: Any, change: Change) -> Any:
    """Apply a change to a formula, or to each entry of a matrix or a list."""
    if isinstance(value, MatrixBase | Tuple | tuple | list):
        entries = [_changed(entry, change) for entry in value]
        if any(entry is None for entry in entries):
            return None
        return Matrix(*value.shape, entries) if isinstance(value, MatrixBase) else Tuple(*entries)
    return change(value) if isinstance(value, Expr) else None


def _add_changed(
    page: Derivation, result: Result, change: Change, wrap: Callable[[Expr], Expr]
) -> dict[str, tuple[Any, Any]]:
    """Show each equation changed, and return its old left side and its new value by its name."""
    done, missing, definitions = {}, [], _definitions(result)
    for step in result.steps:
        if not isinstance(step, Equation) or step.left is None or step.relation[0] in "<>":
            continue
        if _gives_symbol(step) and step.left in result.model.species:
            continue
        others = {s: formula for s, formula in definitions.items() if s != step.left}
        new = _changed(_explicit(plain(step.right), others), change)
        if _gives_symbol(step):
            definitions[step.left] = _explicit(plain(step.right), others)
        if new is None or not isinstance(step.left, Expr):
            missing.append(step.left)
            continue
        page.show(step.name, wrap(step.left), new, "approx" if step.relation == "approx" else "=")
        done[step.name] = step.left, new
    if missing:
        page.say("This was not decided for ", *listed(list(dict.fromkeys(missing))), ".")
    return done


def _finished(page: Derivation, result: Result, change: Change, check: Any) -> Result:
    """Add the values that the result does not display, and give the new result its topic."""
    shown, definitions = (
        {s.name for s in result.steps if isinstance(s, Equation)},
        _definitions(result),
    )
    for name, value in result.named.items() if len(result) < 500 else ():
        if (
            name not in shown
            and (new := _changed(_explicit(value, definitions), change)) is not None
        ):
            page.keep(name, new)
    changed = page.result(check)
    return replace(
        changed, approximation=result.approximation, topic=result.topic, options=result.options
    )


def _pairs(original: Result, result: Result, model: Model) -> Iterator[tuple[Expr, Expr, dict]]:
    """Yield old and new formulas, with numbers for the symbols that the model does not value."""
    for name in (name for name in result if name in original.named):
        old, new = _explicit(original[name], _definitions(original)), result[name]
        if isinstance(new, Expr) and not new.is_Matrix and not new.atoms(AppliedUndef):
            free = sorted((old.free_symbols | new.free_symbols) - {*model.values}, key=str)
            if not old.atoms(AppliedUndef) and not _implicit_symbols(original, old):
                yield old, new, {s: S(2 * k + 3) / 7 for k, s in enumerate(free)}


def _check_near(
    original: Result, point: dict[Symbol, Expr], gap: Expr, result: Result, trial: Trial
) -> Iterator[Comparison | str]:
    yield from original.checker(original, trial)
    found, expected = [], []
    near = {x: (1 / gap if end is S.Infinity else end + gap) for x, end in point.items()}
    near = {
        x: S(10) ** 6 if x == TIME and gap and v.is_Number and v > 1e6 else v
        for x, v in near.items()
    }
    for old, new, extra in _pairs(original, result, trial.model):
        if new.is_finite is not False:
            found.append(number(new, trial.model, extra))
            expected.append(number(old.xreplace(near), trial.model, extra))
    if found:
        yield compare("the new values", "the old ones there", found, expected, 1e-5, floor=1e-6)


def _check_slopes(
    original: Result, p: Symbol, result: Result, trial: Trial
) -> Iterator[Comparison | str]:
    yield from original.checker(original, trial)
    found, expected, h = [], [], S(10) ** -12
    for old, new, extra in _pairs(original, result, trial.model):
        difference = (old.xreplace({p: p + h}) - old.xreplace({p: p - h})) / (2 * h)
        found.append(number(new, trial.model, extra))
        expected.append(number(difference, trial.model, extra))
    if found:
        yield compare("the derivatives", "central differences", found, expected, 1e-9, floor=1e-9)
