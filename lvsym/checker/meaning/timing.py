"""The time at which a name is taken, and its dots and primes."""

from typing import Any

import sympy
from sympy import Expr, oo

from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.motion import (
    Later,
    at_time,
    labels_states,
    moving_species,
    next_value,
)
from lvsym.checker.meaning.operators import derivative, entrywise, time_derivative
from lvsym.checker.meaning.reading import Reading
from lvsym.checker.meaning.written import (
    Written,
    model_names,
    written,
)
from lvsym.checker.syntax.tree import Node
from lvsym.model.core import TIME

#: A value, and the bracket that it took as its arguments if it took one.
Found = tuple[Any, Written | None]
_STEPS = ("Delta t", "delta t", "h", "dt", "epsilon", "varepsilon", "tau", "Delta", "delta")


def is_known(r: Reading, key: str) -> bool:
    return key in r.bound or key in r.scope.definitions or key in model_names(r.model)


def timed(r: Reading, w: Written, value: Any, call: Written | None) -> Found:
    """Apply the dots and primes, and then the time if the bracket after the name holds one."""
    for _ in range(w.dots + w.primes):
        value = entrywise(value, lambda e: _dotted(r, e, bool(w.primes)))
    moves = w.dots or w.primes or value.has(Mean, TIME) or moving_species(r.model, value)
    time = time_in(r, call.base.args[0]) if call and moves else None
    return (value, None) if time is None else (moved(r, value, time), call)


def _dotted(r: Reading, e: Expr, primed: bool) -> Expr:
    if primed and r.model.kind == "map":
        r.met.add("rate")
        return next_value(r.model, e)
    letters = set().union(*(side.letters for side in r.sides))
    in_x = primed and not r.model.species and "x" in letters - {str(e)} and "t" not in letters
    return derivative(r, e, r.new_symbol("x") if in_x else r.scope.clock, False)


def time_in(r: Reading, node: Node) -> Expr | None:
    """Return the time that a bracket holds, or ``None`` if it holds something else."""
    first, *others = node.parts("sum")
    if node.kind == "number" or node.key == "\\infty":
        return r.scalar(node)
    w = written(first)
    if not w.letter or w.powers or w.dots or w.primes:
        return None
    if w.key() in r.bound or (w.stem in ("t", "tau", "T") and w.key() not in model_names(r.model)):
        defined = r.scope.definitions.get(w.key())
        if defined and defined.value is not None and defined.value.has(TIME) and not others:
            return TIME
        is_dummy = isinstance(r.bound.get(w.key()), sympy.Dummy) and not r.bound[w.key()].is_integer
        is_alone = not others and (is_dummy or w.key() not in r.bound)
        return r.scalar(node) if w.stem == "t" or is_alone else None
    counts_steps = r.model.kind == "map" and w.key() in ("n", "k") and not is_known(r, w.key())
    if w.key() == "t" or counts_steps:
        with r.binding({w.key(): TIME}):
            return r.scalar(node)
    return None


def moved(r: Reading, value: Any, time: Expr) -> Any:
    """Return the value at another time. After a short step ``h`` that is ``f + h df/dt``."""
    ahead = time - TIME
    if r.model.kind == "map" and ahead.is_Integer and 0 <= ahead < 5:
        for _ in range(ahead):
            r.met.add("rate")
            value = next_value(r.model, value)
        return value
    dynamic = value.has(Mean) or moving_species(r.model, value)
    if dynamic and ahead.is_Symbol and ahead in r.unknown and ahead.name in _STEPS:
        r.step = ahead
        r.variables.add(ahead)
        if not r.averaging:
            return value + ahead * time_derivative(r, value)
        return value.xreplace({x: Later(x, time) for x in r.model.species})
    if time == 0 and dynamic:
        r.met.add("start")
    elif time == oo and dynamic:
        r.met.add("limit")
    return at_time(r.model, value, time, labels_states(value))
