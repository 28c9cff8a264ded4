"""The names that the notes have defined, at their indices and arguments."""

import re
from collections.abc import Sequence
from dataclasses import replace

import sympy
from sympy import Expr, MatrixBase, Symbol

from lvsym.checker.meaning import chances
from lvsym.checker.meaning.averages import Mean, count
from lvsym.checker.meaning.diagonals import on_a_diagonal
from lvsym.checker.meaning.motion import (
    Later,
    at_rest,
    labels_states,
    moving_species,
    partial,
)
from lvsym.checker.meaning.operators import derivative, entrywise
from lvsym.checker.meaning.points import ordered_species, unstarred
from lvsym.checker.meaning.reading import Reading, Unclear
from lvsym.checker.meaning.scope import Definition
from lvsym.checker.meaning.timing import Found, is_known, moved, time_in, timed
from lvsym.checker.meaning.written import (
    REST_MARKS,
    Written,
    arguments_after,
    model_names,
    written,
)
from lvsym.checker.syntax.tree import Node
from lvsym.model.core import TIME


def is_named_square(r: Reading, w: Written) -> bool:
    """Whether the exponent belongs to the name, as when ``\\sigma^2`` is the variance."""
    if not w.powers or w.powers[0] is None or w.powers[0].key != "2":
        return False
    bare = replace(w, label="", sub=None if w.subscript in REST_MARKS else w.sub)
    if any(f"{each.key()}^2" in r.scope.definitions for each in (w, bare)):
        return True
    free = not any(is_known(r, each.key()) for each in (w, bare))
    return free and w.stem == "sigma" and chances.spread(r, bare, True) is not None


def subscript_of(r: Reading, w: Written) -> str:
    """Return the subscript, with numbers for its bound letters and a sign for ``\\pm``."""
    if w.sub and w.sub.letters & r.bound.keys() and not w.sub.letters - r.bound.keys():
        parts = [p for item in w.sub.parts("list") for p in item.parts("product")]
        values = [r.scalar(part) for part in parts]
        if all(value.is_Integer for value in values):
            return "".join(map(str, values))
    signs = {"±": "+-", "∓": "-+", "12": "12"}.get(w.subscript)
    if signs and (w.subscript != "12" or (w.sub and w.sub.kind == "list" and "±" in r.met)):
        return signs[r.sign < 0]
    return w.subscript


def as_defined(r: Reading, w: Written, rest: Sequence[Node], call: Written | None) -> Found | None:
    definitions, square = r.scope.definitions, "^2" * is_named_square(r, w)
    label = {"±": "+-", "∓": "-+"}.get(w.label, 2 * [w.label])[r.sign < 0]
    w = replace(w, label=label)
    if (exact := definitions.get(w.key(subscript_of(r, w)) + square)) is not None:
        return called(r, w, exact, [], rest)
    if w.key() in model_names(r.model):
        return None
    if (paired := on_a_diagonal(r, w, rest)) is not None:
        return paired
    if (squared := definitions.get(w.key() + "^2")) and squared.value is not None:
        return called(r, w, replace(squared, value=sympy.sqrt(squared.value)), [], rest)
    resting = w.label in REST_MARKS or w.accent in ("bar", "hat")
    bare = replace(w, label="", accent="") if resting else w
    family = definitions.get(bare.key("#") + square)
    plain = definitions.get(bare.key("") + square)
    marked = w.subscript in REST_MARKS and (family is None or call is not None)
    if family and (w.sub or call or bare.key() not in model_names(r.model)):
        indices = [] if marked or not w.sub else split_indices(w.sub, len(family.indices))
        return called(r, w, family, indices, rest, resting or (marked and bool(w.sub)))
    if resting and (same := definitions.get(bare.key() + square)):
        return _at_rest_or_averaged(r, w, same, rest)
    if plain is None or w.sub is None or plain.value is None:
        return None
    is_of_a_map = r.model.kind == "map" and moving_species(r.model, plain.value) and not marked
    if is_of_a_map and (step := time_in(r, w.sub)) is not None:
        return moved(r, plain.value, step), None
    parts = [p for item in w.sub.parts("list") for p in item.parts("product")]
    variables = [written(part).key() for part in parts]
    own = {x.name: x for x in (*plain.arguments, *moving_species(r.model, plain.value), TIME)}
    if plain.value.has(Mean) and labels_states(plain.value) and not marked:
        size = len(plain.arguments) - (TIME in plain.arguments)
        return called(r, w, plain, split_indices(w.sub, size), rest, resting)
    if all(name in own for name in variables):
        value = plain.value
        r.variables |= set(plain.arguments)
        for name in variables:
            value = entrywise(value, lambda e, x=own[name]: derivative(r, e, x, True))
        return called(r, w, replace(plain, value=value), [], rest, resting)
    if isinstance(plain.value, MatrixBase):
        return entry_of(w, called(r, w, plain, [], rest, resting))
    if marked or (w.subscript == "0" and (plain.value.has(Mean) or own.keys() - {"t"})):
        value, used = called(r, w, plain, [], rest, marked and w.subscript != "\\infty")
        return (
            value if w.subscript not in ("0", "\\infty") else moved(r, value, r.scalar(w.sub))
        ), used
    return None


def _at_rest_or_averaged(r: Reading, w: Written, d: Definition, rest: Sequence[Node]) -> Found:
    if w.accent == "bar" and r.scope.bars_are_means and d.value is not None:
        counts = {x: count(x) for x in r.model.species}
        return timed(r, w, chances.expectation(r, d.value.xreplace(counts)), arguments_after(rest))
    return called(r, w, d, [], rest, resting=True)


def entry_of(w: Written, found: Found) -> Found | None:
    matrix, call = found
    if re.fullmatch(r"[1-9]{2}", w.subscript):
        row, column = (int(digit) - 1 for digit in w.subscript)
        if row < matrix.rows and column < matrix.cols:
            return matrix[row, column], call
    return None


def split_indices(sub: Node, size: int) -> list[Node]:
    """Split a subscript into so many indices, with or without commas between them."""
    items = list(sub.items if sub.kind == "group" else sub.parts("list"))
    if len(items) == 1 and size > 1:
        if sub.kind == "number" and len(sub.text) == size:
            return [replace(sub, text=digit) for digit in sub.text]
        return list(sub.parts("product"))
    return items


def called(
    r: Reading,
    w: Written,
    d: Definition,
    indices: Sequence[Node],
    rest: Sequence[Node],
    resting: bool = False,
) -> Found:
    """Return a definition at its indices and arguments; those left out keep their own letters."""
    if d.value is None:
        raise Unclear(f"the definition of {d.latex} could not be read")
    r.met |= {"defined", "limit"} if d.is_limit else {"defined"}
    d = _of_the_whole_state(r, d, arguments_after(rest))
    parameters = [*d.indices, *d.arguments]
    r.unknown |= {x for x in d.value.free_symbols if x in d.unknown}
    r.variables |= set(parameters)
    wanted = [x for x in parameters if x != TIME][len(indices) :]
    if len(indices) > len(parameters) - (TIME in parameters):
        raise Unclear(f"{d.latex} has more indices here than in its definition")
    call = arguments_after(rest, "(", "[") if wanted else arguments_after(rest)
    items, time = _arguments(r, w, d, wanted, call)
    with r.setting(indexing=labels_states(d.value)):
        values = [r.value(node) for node in (*indices, *items)]
    if len(values) == 1 and isinstance(values[0], sympy.Tuple):
        values = list(values[0])
    rule = {x: r.bound[x.name] for x in parameters if x.name in r.bound}
    if r.averaging:
        rule |= {x: y for x in wanted if (y := chances.counted_species(r, x.name)) is not None}
    rule |= dict(zip((x for x in parameters if x != TIME), values, strict=False))
    if d.value.has(Mean):
        r.met.add("probability" if labels_states(d.value) else "average")
        r.variables |= {x for value in values for x in value.free_symbols & r.unknown}
    value, primes = d.value, w.primes
    variables = [x for x in d.arguments if x != TIME]
    is_of_one = bool(primes) and len(variables) == 1 and not labels_states(value)
    if is_of_one and d.is_implicit and not items and variables[0] in r.model.species:
        options = {"with the prime in time": False, f"with the prime in {variables[0]}": True}
        is_of_one = r.choose("prime", options, remedy="write the derivative as a fraction")
    if is_of_one:
        for _ in range(primes):
            value = entrywise(value, lambda e: partial(e, variables[0]))
        r.met.add("calculus")
        primes = 0
    if r.densities and labels_states(value):
        value = chances.as_density(r, value)
    value, _ = timed(r, replace(w, primes=primes), value, None)
    if resting:
        value = at_rest(r.model, value, labels_states(value))
    if any(x != v and x in r.model.parameters for x, v in rule.items()):
        value = unstarred(r, value)
        if value.has(Mean, Later):
            raise Unclear(f"{d.latex} depends on its argument through the motion")
    value = value.xreplace(rule)
    if time is not None:
        value = moved(r, value, time)
    return value, call if items or time is not None else None


def _of_the_whole_state(r: Reading, d: Definition, call: Written | None) -> Definition:
    """What was defined with no arguments may be given every species, though it lacks some."""
    species, items = r.model.species, call.base.items if call else ()
    if not (d.is_implicit and len(items) == len(species) > 1) or d.indices or d.value.has(Mean):
        return d
    return replace(d, arguments=ordered_species(r, species)) if items[-1].key != "t" else d


def _arguments(
    r: Reading, w: Written, d: Definition, wanted: Sequence[Symbol], call: Written | None
) -> tuple[list[Node], Expr | None]:
    """Return the arguments other than time, and the time; nothing if the bracket is a factor."""
    items = list(call.base.items) if call else []
    if call and len(items) == len(wanted) + 1:
        moves = TIME in d.arguments or d.value.has(Mean, TIME) or moving_species(r.model, d.value)
        first = d.arguments[:1] == (TIME,) and not d.indices
        node = items.pop(0 if first else -1)
        time = time_in(r, node) if moves else None
        if time is None and wanted and d.is_implicit and not d.value.has(Mean):
            raise Unclear(f"{d.latex} has the wrong number of arguments")
        if time is None and wanted:
            time = r.scalar(node)
        return ([], None) if time is None else (items, time)
    if not call or not wanted:
        return [], None
    if len(items) == 1 and items[0].key == "t":
        return [], TIME
    is_a_variable = d.is_implicit and not d.value.has(Mean) and w.key() not in model_names(r.model)
    is_a_time = items[0].key in ("0", "\\infty") or bool(items[0].letters & {"t", "tau"})
    may_be_time = len(items) == 1 and is_a_time
    if is_a_variable and may_be_time and (time := time_in(r, items[0])) is not None:
        return [], time
    named = len(items) == 1 and written(items[0]).key() in r.scope.definitions
    if named and isinstance(r.value(items[0]), sympy.Tuple):
        return items, None
    if len(items) != len(wanted):
        if len(items) > 1:
            raise Unclear(f"{d.latex} has the wrong number of arguments")
        return [], None
    if items[0].kind == "sum" and len(items) == 1 and not labels_states(d.value):
        options = {f"{d.latex} as a function": items, f"{d.latex} as a factor": []}
        factor_first = d.value.has(Mean) or call.bracket("[") or d.is_implicit
        return r.choose(
            f"call {w.key()}", dict(sorted(options.items(), reverse=not factor_first))
        ), None
    return items, None
