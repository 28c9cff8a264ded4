"""Applying one change to every value of a result, to give a new result."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, TypeGuard

from sympy import Basic, Expr, Matrix, MatrixBase, S, Symbol, Tuple
from sympy.core.function import AppliedUndef

from lvsym.derivation import Derivation
from lvsym.errors import LvsymError
from lvsym.model.core import Model
from lvsym.model.names import canonical, suggestion
from lvsym.numeric.functions import keyword_name
from lvsym.printing.blocks import Equation, listed
from lvsym.printing.notation import Statistic, plain
from lvsym.result import Result

#: Gives the new value from the old one, or nothing where there is none.
Change = Callable[[Expr], Expr | None]


def symbol_named(result: Result, name: Any) -> Symbol:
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


def page_for(result: Result, title: str) -> Derivation:
    page = Derivation(result.model, title)
    for premise in result.premises:
        page.assume(*premise.parts)
    for warning in result.warnings:
        page.warn(warning)
    return page


def definitions_of(result: Result) -> dict[Symbol, Expr]:
    """Return the symbols to which the result gives one value."""
    values: dict[Symbol, list[Expr]] = {}
    for step in filter(_gives_symbol, result.steps):
        values.setdefault(step.left, []).append(plain(step.right))
    named = {s: result.named[s.name] for s in values if s.name in result.named}
    return {s: found[0] for s, found in values.items() if len(found) == 1} | named


def _gives_symbol(step: Any) -> TypeGuard[Equation]:
    scalar = (
        isinstance(step, Equation) and isinstance(step.right, Expr) and not step.right.is_Matrix
    )
    return scalar and isinstance(step.left, Symbol) and step.relation in ("=", ":=", "approx")


def _gives_function(step: Equation) -> bool:
    """Whether it is a formula for ``f(x)``, as opposed to an average or a single value."""
    general = isinstance(step.left, AppliedUndef) and any(a.is_Symbol for a in step.left.args)
    at_start = general and any(a == 0 for a in step.left.args)
    return general and not at_start and not step.right.atoms(Statistic)


def explicit(value: Any, definitions: Mapping[Symbol, Expr]) -> Any:
    usable = {s: formula for s, formula in definitions.items() if not formula.has(s)}
    for _ in usable if isinstance(value, Basic) else ():
        value = value.xreplace(usable)
    return value


def implicit_symbols(result: Result, value: Expr) -> set[Expr]:
    """Return what may hide a dependence on the parameters: an implicit root, a named function."""
    equations = [s for s in result.steps if isinstance(s, Equation) and s.left is not None]
    arguments = {a for s in equations for f in s.left.atoms(AppliedUndef) for a in f.free_symbols}
    abbreviations = {s.left.func for s in equations if _gives_function(s)}
    in_options = re.findall(r"\w+", str([*result.options.values()]))
    return {f for f in value.atoms(AppliedUndef) if f.func in abbreviations} | {
        s
        for s in value.free_symbols - arguments
        if s.name not in result.model and s.name not in in_options and not isinstance(s, Statistic)
    }


def where_explicit(result: Result, change: Change) -> Change:
    return lambda value: None if implicit_symbols(result, value) else change(value)


def _changed(value: Any, change: Change) -> Any:
    """Apply a change to a formula, or to each entry of a matrix or a list."""
    if isinstance(value, MatrixBase | Tuple | tuple | list):
        entries = [_changed(entry, change) for entry in value]
        if any(entry is None for entry in entries):
            return None
        return Matrix(*value.shape, entries) if isinstance(value, MatrixBase) else Tuple(*entries)
    return change(value) if isinstance(value, Expr) else None


def add_changed(
    page: Derivation, result: Result, change: Change, wrap: Callable[[Expr], Expr]
) -> dict[str, tuple[Any, Any]]:
    """Show each equation changed, and return its old left side and its new value by its name."""
    done, missing, definitions = {}, [], definitions_of(result)
    for step in result.steps:
        if not isinstance(step, Equation) or step.left is None or step.relation[0] in "<>":
            continue
        if _gives_symbol(step) and step.left in result.model.species:
            continue
        others = {s: formula for s, formula in definitions.items() if s != step.left}
        # A topic may show a named function and keep the value written out.
        right = explicit(result.named.get(step.name, plain(step.right)), others)
        new = _changed(right, change)
        if _gives_symbol(step):
            definitions[step.left] = right
        if new is None or not isinstance(step.left, Expr):
            missing.append(step.left)
            continue
        page.show(step.name, wrap(step.left), new, "approx" if step.relation == "approx" else "=")
        done[step.name] = step.left, new
    if missing:
        page.say("This was not decided for ", *listed(list(dict.fromkeys(missing))), ".")
    return done


def finished(page: Derivation, result: Result, change: Change, check: Any, *call: Any) -> Result:
    """Add the values that the result does not display, and give the new result its topic."""
    shown, definitions = (
        {s.name for s in result.steps if isinstance(s, Equation)},
        definitions_of(result),
    )
    for name, value in result.named.items() if len(result) < 500 else ():
        if (
            name not in shown
            and (new := _changed(explicit(value, definitions), change)) is not None
        ):
            page.keep(name, new)
    changed = page.result(check)
    return replace(
        changed,
        approximation=result.approximation,
        topic=result.topic,
        options=result.options,
        then=(*result.then, call),
    )


def old_and_new(
    original: Result, result: Result, model: Model
) -> Iterator[tuple[Expr, Expr, dict]]:
    """Yield old and new formulas, with numbers for the symbols that the model does not value."""
    for name in (name for name in result if name in original.named):
        old, new = explicit(original[name], definitions_of(original)), result[name]
        if isinstance(new, Expr) and not new.is_Matrix and not new.atoms(AppliedUndef):
            free = sorted((old.free_symbols | new.free_symbols) - {*model.values}, key=str)
            if not old.atoms(AppliedUndef) and not implicit_symbols(original, old):
                yield old, new, {s: S(2 * k + 3) / 7 for k, s in enumerate(free)}
