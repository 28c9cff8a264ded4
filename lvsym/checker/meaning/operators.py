"""Operators: derivatives in all their notations, step operators, and the evaluation bar."""

import re
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

from sympy import Add, Expr, Integral, Limit, MatrixBase, S, Symbol, Tuple

from lvsym.checker.meaning.averages import Mean, count, expanded
from lvsym.checker.meaning.chances import DENSITY
from lvsym.checker.meaning.motion import (
    Gradient,
    Later,
    along,
    at_rest,
    at_time,
    labels_states,
    moving_species,
    partial,
    rate_of_change,
)
from lvsym.checker.meaning.points import at_point, state_of, unstarred
from lvsym.checker.meaning.reading import Reading, Unclear
from lvsym.checker.meaning.written import REST_MARKS, model_names, spelled, written
from lvsym.checker.syntax.tree import Node, product
from lvsym.model.core import TIME
from lvsym.model.layout import Medium

_DIFFERENTIALS = ("d", "rm:d", "\\partial")
_HIGHEST_ORDER = 12


class Derivation(NamedTuple):
    """``d^k operand / dx dy ...``; with no operand it acts on what follows."""

    variables: tuple[Node, ...]
    is_partial: bool
    operand: Node | None


def _order(powers: Sequence[Node | None]) -> int:
    if not powers:
        return 1
    power = powers[0]
    if len(powers) > 1 or power is None or not power.text.isdigit() or len(power.text) > 2:
        raise Unclear("the order of a derivative must be a small number")
    if int(power.text) > _HIGHEST_ORDER:
        raise Unclear("the order of a derivative must be a small number")
    return int(power.text)


def _without_powers(node: Node) -> Node:
    return node.args[0] if node.kind == "sup" and written(node).powers else node


def leibniz(above: Sequence[Node], below: Sequence[Node]) -> Derivation | None:
    """Recognise the two rows of factors in ``d^2 f / dx dy``."""
    head = written(above[0])
    marks, variables = below[::2], below[1::2]
    if head.letter not in _DIFFERENTIALS or head.sub or len(marks) != len(variables):
        return None
    if any(written(mark).letter not in _DIFFERENTIALS or written(mark).sub for mark in marks):
        return None
    repeated = tuple(
        _without_powers(v)
        for mark, v in zip(marks, variables, strict=True)
        for _ in range(_order(written(v).powers + written(mark).powers))
    )
    if _order(head.powers) != len(repeated):
        raise Unclear("the orders above and below the line of a derivative differ")
    operand = product(above[1:]) if len(above) > 1 else None
    return Derivation(repeated, head.letter == "\\partial", operand)


def derivation(factor: Node) -> Derivation | None:
    if factor.kind == "fraction":
        above, below = (part.parts("product") for part in factor.args)
        timed = len(below) == 3 and below[2].key == "group((t)"
        return leibniz(above, below[:2] if timed else below)
    w = written(factor)
    if w.letter == "\\partial" and w.sub:
        variables = [v for item in w.sub.parts("list") for v in item.parts("product")]
        order = _order(w.powers)
        return Derivation(tuple(variables * (order if len(variables) == 1 else 1)), True, None)
    return None


def entrywise(value: Any, operation: Any) -> Any:
    if isinstance(value, MatrixBase):
        return value.applyfunc(operation)
    return Tuple(*map(operation, value)) if isinstance(value, Tuple) else operation(value)


def differentiated(r: Reading, value: Any, by: Derivation) -> Any:
    for node in by.variables:
        if written(node).key() in r.bound:
            raise Unclear("a derivative in a bound variable is not understood")
        variable = r.scalar(node)
        value = entrywise(value, lambda e, v=variable: derivative(r, e, v, by.is_partial))
    return value


def time_derivative(r: Reading, e: Expr, is_partial: bool = False) -> Expr:
    r.met.add("rate")
    model = r.model
    if any(each.has(Mean, Later) for each in e.atoms(Integral, Limit)):
        raise Unclear("the derivative of this integral or limit is not understood")
    strangers = (e.free_symbols & r.unknown) - r.variables
    strangers -= {x for x in strangers if "defined" in r.met and re.fullmatch(r"[cw]_\d", x.name)}
    if r.scope.has_model and strangers:
        raise Unclear(f"unknown symbol {min(map(str, strangers))}, which may depend on time")
    if model.kind == "map" and moving_species(model, e):
        raise Unclear("the model is a map, which has no derivative in time")
    if densities := e.atoms(DENSITY):
        return Add(*(e.diff(p) * _fokker_planck(r, p) for p in densities))
    frozen = labels_states(e)
    if is_partial and not frozen and e.has(TIME) and moving_species(model, e):
        frozen = r.choose("partial", {"at a fixed state": True, "along the motion": False})
    r.differentiated.append(e)
    believed = dict(r.flow)
    if believed and e.has(Mean):
        e = expanded(e)
    if is_partial and isinstance(model.layout, Medium):
        believed = _transported(r) | believed
    return rate_of_change(model, e, frozen, believed)


def _fokker_planck(r: Reading, density: Expr) -> Expr:
    """Return ``sum_j (-D_j + D_j^2 / 2) (rate_j p)``, where ``D_j = change_j . d/dx``."""
    state = dict(zip(r.model.species, density.args, strict=False))
    if not all(x.is_Symbol for x in state.values()):
        raise Unclear("a density must have plain letters as its arguments")
    total = S.Zero
    for jump in r.model.jumps:
        flux = jump.rate.xreplace(state) * density
        for weight in (-S.One, S.Half):
            flux = Add(*(step * flux.diff(state[x]) for x, step in jump.change.items()))
            total += weight * flux
    return total


def _transported(r: Reading) -> dict[Expr, Expr]:
    medium = r.model.layout
    sides = dict(zip(r.model.species, r.model.right_sides, strict=True))
    for (x, y), coefficient in medium.diffusion.items():
        sides[x] += coefficient * Gradient(y, 2)
    for x, velocity in medium.velocity.items():
        sides[x] -= velocity * Gradient(x, 1)
    return sides


def in_space(r: Reading, e: Expr) -> Expr:
    """Return the derivative in the coordinate of the model's medium."""
    if not isinstance(r.model.layout, Medium):
        raise Unclear("a derivative in space needs a model with diffusion")

    def rate(leaf: Expr) -> Expr:
        if isinstance(leaf, Gradient):
            return Gradient(leaf.args[0], leaf.args[1] + 1)
        return Gradient(leaf, 1) if leaf in r.model.species else S.Zero

    return along(e, rate)


def derivative(r: Reading, e: Expr, variable: Expr, is_partial: bool) -> Expr:
    """Return ``de/dv``, where ``v`` is time, a symbol, or a quantity that moves with the model."""
    r.met.add("calculus")
    if not r.scope.has_model and e.is_Symbol and e in r.unknown and e != variable:
        r.varying.setdefault(e.name, variable)
    if variable == TIME:
        return time_derivative(r, e, is_partial)
    if r.scope.has_model and e != variable and e in r.unknown - r.variables:
        raise Unclear(f"unknown symbol {e}, which may depend on {variable}")
    if any(value.has(variable) for mean in e.atoms(Mean) for value in mean.states.values()):
        raise NeedsDensity
    moving = moving_species(r.model, variable) or variable.has(TIME)
    if moving and not is_partial and moving_species(r.model, e) - {variable}:
        held = variable.is_Symbol and e.has(variable)
        options = {"along the motion": True, "as a partial derivative": not held}
        if r.choose("total derivative", options):
            return time_derivative(r, e) / time_derivative(r, variable)
    if not variable.is_Symbol:
        return _in_another_variable(r, e, variable)
    dynamic = e.has(Mean) or moving_species(r.model, e)
    if variable in r.unknown and dynamic and not e.has(variable) and r.scope.has_model:
        if not isinstance(r.model.layout, Medium):
            raise Unclear(f"unknown symbol {variable}, in which a derivative is taken")
        r.variables.add(variable)
        return in_space(r, e)
    if variable in r.model.parameters:
        if e.has(Mean) or e in r.model.species:
            raise Unclear("the dependence of the motion on a parameter is not known")
        e = unstarred(r, e)
    r.variables.add(variable)
    return partial(e, variable)


class NeedsDensity(Unclear):
    """A probability is differentiated in its state, so it must be read as a density."""

    def __init__(self) -> None:
        super().__init__("a probability is differentiated in its state")


def _in_another_variable(r: Reading, e: Expr, variable: Expr) -> Expr:
    species = moving_species(r.model, variable)
    if len(species) == 1 and not variable.has(TIME, Mean):
        (x,) = species
        return partial(e, x) / partial(variable, x)
    if variable.has(TIME) and not species:
        return time_derivative(r, e) / time_derivative(r, variable)
    raise Unclear("a derivative in this quantity is not understood")


def is_differential(r: Reading, factors: Sequence[Node]) -> bool:
    """Whether ``dx`` or ``dt`` stands alone, as in ``dx/x = r dt``. It is then read as a rate."""
    if len(factors) < 2 or factors[0].text not in ("d", "rm:d") or r.model.kind == "map":
        return False
    names = model_names(r.model)
    if factors[0].text == "d" and ("d" in names or "d" in r.scope.definitions):
        return False
    on_both_sides = all(side.letters & {"d", "rm:d"} for side in r.sides)
    is_other = any(side.letters & {"W", "B", "xi", "o", "O", "\\Pr"} for side in r.sides)
    is_variable = names.get(written(factors[1]).key()) in (*r.model.species, TIME)
    return is_variable and on_both_sides and not (is_other or r.met & {"probability", "average"})


def is_step(r: Reading, factors: Sequence[Node]) -> bool:
    """Whether the first factor is a step operator, which has the glyph of an expectation."""
    w = written(factors[0])
    if w.letter and w.letter == r.scope.step:
        return True
    if w.stem != "E" or w.accent not in ("", "hat") or r.model.kind != "jumps":
        return False
    if w.letter == "E" and ("E" in model_names(r.model) or w.key() in r.scope.definitions):
        return False
    following = written(factors[1]) if len(factors) > 1 else None
    squared = [power and power.text for power in w.powers] == ["2"]
    if following and following.bracket("[", "(", "\\{") and (squared or not w.powers):
        return bool(w.sub and w.sub.kind == "letter" and _species_named(r, w.subscript))
    return bool(w.powers or w.sub or w.label or not following or r.operating)


def _species_named(r: Reading, letter: str) -> Symbol | None:
    species = r.model.species
    for x in species:
        if model_names(r.model).get(letter) == x or r.scope.counts.get(letter) == x:
            return x
    if letter.isdigit() and 0 < int(letter) <= len(species):
        return species[int(letter) - 1]
    return next((x for x in species if x.name.lower() == letter.lower()), None)


def stepped(r: Reading, operator: Node, operand: Expr) -> Expr:
    """Return ``E^k f(n) = f(n + k)``."""
    r.met.add("step")
    w = written(operator)
    if "step" in r.scope.definitions:
        raise Unclear("the notes give the step operator a meaning of their own")
    size = r.scalar(w.powers[0]) if w.powers and w.powers[0] else S.One
    size *= {"-": -1, "±": r.sign, "∓": -r.sign}.get(w.label, 1)
    x = _species_named(r, w.subscript) if w.sub else None
    states = [(c, v) for mean in operand.atoms(Mean) for c, v in mean.states.items()]
    values = [v for c, v in states if x is None or c == count(x)]
    indices = set().union(*(v.free_symbols for v in values)) - set(r.model.parameters)
    if w.sub and w.sub.kind == "letter" and operand.has(named := r.scalar(w.sub)):
        indices = {named}
    elif not states:
        bound = {v for v in r.bound.values() if v.is_Symbol}
        indices = operand.free_symbols & {*r.model.species, *bound} or (
            operand.free_symbols & r.unknown
        )
    if len(indices) > 1 or (w.sub and x is None and not indices):
        raise Unclear("it is not clear which index the step operator shifts")
    return operand.xreplace({n: n + size for n in indices})


def is_operator(r: Reading, factors: Sequence[Node]) -> bool:
    """Whether the first factor is a bracket that acts on what follows, such as ``(E - 1)``."""
    w = written(factors[0])
    if not w.bracket("(", "[", "\\{", "{"):
        return False
    for term in w.base.args[0].parts("sum"):
        row = (term.args[0] if term.kind == "signed" else term).parts("product")
        last = derivation(row[-1])
        if last and last.operand is None:
            return True
        if any(is_step(r, row[k:]) or is_operator(r, row[k:]) for k in range(len(row))):
            return True
    return False


def operated(r: Reading, bracket: Node, operand: Sequence[Node]) -> Expr:
    """Return the bracket applied to its operand, a term at a time."""
    w = written(bracket)
    if w.powers and (times := _order(w.powers)):
        return r.scalar(product([w.base] * times + list(operand)))
    total = []
    for term in w.base.args[0].parts("sum"):
        body = term.args[0] if term.kind == "signed" else term
        row = product([*body.parts("product"), *([_fence(operand)] if operand else [])])
        with r.setting(operating=True):
            total.append(r.scalar(Node("signed", term.text, (row,)) if body is not term else row))
    return Add(*total)


def _fence(factors: Sequence[Node]) -> Node:
    return Node("group", "{", (product(factors),), factors[0].start, factors[-1].end)


def evaluated(r: Reading, value: Any, bar: Node) -> Any:
    """Return the value at the point under an evaluation bar, or its change between two."""
    w = written(bar)
    if w.sub is None:
        raise Unclear("an evaluation bar has no point")
    if w.powers and w.powers[0]:
        return between(r, value, w.sub, w.powers[0])
    if spelled(w.sub) in REST_MARKS:
        return at_rest(r.model, value, labels_states(value))
    if any(item.kind == "chain" for item in w.sub.parts("list")):
        return reduce(lambda v, rule: _substituted(r, v, rule), _rules(r, w.sub), value)
    points = [r.value(item) for item in w.sub.parts("list")]
    free = sorted(value.free_symbols & r.variables & r.unknown, key=str)
    if free and len(points) in (1, len(free)) and not moving_species(r.model, value):
        return value.xreplace(dict(zip(free, points * len(free), strict=False)))
    return at_point(r, value, state_of(r, points))


def between(r: Reading, value: Expr, lower: Node, upper: Node) -> Expr:
    letters = sorted(value.free_symbols & (r.unknown | {TIME}), key=str)
    x = r.scalar(lower.args[0]) if lower.text == "=" else letters[0] if len(letters) == 1 else None
    if x is None:
        raise Unclear("it is not clear which variable runs between the limits")
    low, high = (r.scalar(end.args[-1] if end.text == "=" else end) for end in (lower, upper))
    return value.xreplace({x: high}) - value.xreplace({x: low})


def _rules(r: Reading, script: Node) -> list[dict[Expr, Expr]]:
    rule: dict[Expr, Expr] = {}
    waiting: list[Any] = []
    for item in script.parts("list"):
        if item.kind == "chain" and set(item.text.split()) - {"=", "→"}:
            raise Unclear("an evaluation bar needs equalities")
        *names, last = (r.value(side) for side in item.parts("chain"))
        if not names:
            waiting.append(last)
            continue
        for name in (*waiting, *names):
            pairs = zip(name, last, strict=False) if isinstance(name, Tuple) else [(name, last)]
            rule |= dict(pairs)
        waiting = []
    if waiting or not all(name.is_Symbol for name in rule):
        raise Unclear("an evaluation bar must give values to symbols")
    return [
        {k: v for k, v in rule.items() if k != TIME},
        {k: v for k, v in rule.items() if k == TIME},
    ]


def _substituted(r: Reading, value: Any, rule: dict[Expr, Expr]) -> Any:
    if TIME in rule:
        return at_time(r.model, value, rule[TIME], labels_states(value))
    if rule.keys() & set(r.model.parameters):
        value = unstarred(r, value)
    if missing := [x for x in rule if x in r.unknown and not value.has(x) and x not in r.variables]:
        raise Unclear(f"unknown symbol {missing[0]} under an evaluation bar")
    r.variables |= rule.keys()
    return value.xreplace(rule)
