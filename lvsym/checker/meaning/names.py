"""What a letter denotes, with its scripts and with the bracket after it if that is an argument."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy
from sympy import Expr, Function, KroneckerDelta, S, Symbol, oo
from sympy.core.function import AppliedUndef

from lvsym.checker.meaning import chances
from lvsym.checker.meaning.averages import Mean, count
from lvsym.checker.meaning.defined import (
    as_defined,
    called,
    entry_of,
    is_named_square,
    split_indices,
    subscript_of,
)
from lvsym.checker.meaning.motion import (
    at_rest,
    general_start,
)
from lvsym.checker.meaning.operators import derivation
from lvsym.checker.meaning.points import at_point, implied_state, jacobian, starred, state_of
from lvsym.checker.meaning.reading import Reading, Unclear
from lvsym.checker.meaning.scope import Definition
from lvsym.checker.meaning.timing import Found, is_known, moved, time_in, timed
from lvsym.checker.meaning.written import (
    REST_MARKS,
    Written,
    arguments_after,
    model_names,
    spelled,
    written,
)
from lvsym.checker.syntax.tree import Node
from lvsym.model.core import TIME
from lvsym.printing.notation import star

#: The unit matrix, whose size is that of the matrices beside it.
IDENTITY = Symbol("identity matrix")
_CONSTANTS = {"rm:e": S.Exp1, "rm:i": S.ImaginaryUnit, "\\infty": oo, "Id": IDENTITY}
_CONSTANTS |= dict.fromkeys(["bb:I", "bf:I"], IDENTITY)
#: Words that make ``x_2`` the second step of a map, and those that make it a point of rest.
_STEPPING = r"\b(?:first|after|iterat\w+|start\w*|initial\w*|steps?|generations?|seasons?|years?)\b"
_STAYING = r"\b(?:cycles?|fixed|equilibri\w+|period\w*|roots?)\b"
_ANOTHER_FIELD = (
    r"new.infection|per.capita|remainder|non-?linear (?:part|terms)|kolmogorov|"
    r"jacobian (?:matrix )?of (?!the (?:vector field|system|model|right))"
)


def named_value(r: Reading, w: Written, rest: Sequence[Node]) -> Found:
    """Return the value, and the bracket that it took as its arguments if it took one.

    A power that is part of the name, as in ``\\sigma^2``, is allowed for by the root of the value.
    """
    call = arguments_after(rest)
    if w.key() in r.bound and not (w.dots or w.primes):
        return r.bound[w.key()], None
    for reader in (as_defined, _of_the_model, _probability, _conventional):
        if (found := reader(r, w, rest, call)) is not None:
            return found
    return _unknown(r, w, call)


def _of_the_model(
    r: Reading, w: Written, rest: Sequence[Node], call: Written | None
) -> Found | None:
    names, model = model_names(r.model), r.model
    whole, stem = (w.stem + (f"_{s}" if s else "") for s in (subscript_of(r, w), ""))
    if w.letter.startswith("bb:") or (w.letter.startswith("rm:") and w.stem in "eiEP"):
        return None
    found, below = (names[whole], "") if whole in names else (names.get(stem), w.subscript)
    is_euler = w.letter == "e" and w.powers and w.powers[0] and w.powers[0].kind != "number"
    if found is None and (r.averaging or w.accent == "bar") and not is_euler:
        counted = [chances.counted_species(r, key) for key in (whole, w.stem)]
        found, below = (counted[1], below) if counted[0] is None else (counted[0], "")
        found = found if model.kind == "jumps" else None
    if found is None or (call and len(call.base.items) > 1 and w.stem in "PpGMK"):
        return None
    if found not in model.species:
        return None if below or w.accent or w.label else _parameter(r, w, found, rest, call)
    if w.letter.startswith("cal:"):
        return None
    if call and len(call.base.items) == 2 and call.base.items[1].key == "t":
        return timed(r, w, found, None)[0], call
    if w.accent == "bar" and not (below or w.label) and _bar_is_mean(r, w, call):
        r.met |= {"average", "barred mean"}
        return timed(r, w, Mean(count(found)), call)
    if w.accent or w.label:
        resting = w.accent in ("bar", "hat", "") and w.label in ("", *REST_MARKS) and not below
        return (_starred(r, found), None) if resting and not (w.dots or w.primes) else None
    if not below:
        return timed(r, w, found, call)
    return _subscripted_species(r, w, found, call)


def _starred(r: Reading, x: Symbol) -> Symbol:
    r.met.add("star")
    return star(x)


def _bar_is_mean(r: Reading, w: Written, call: Written | None) -> bool:
    if r.model.kind != "jumps":
        return False
    moving = w.dots or w.primes or (call and call.base.args[0].key == "t")
    in_time = any("t" in side.letters for side in r.sides) and not r.scope.given
    said = r.sentence.says("mean") and not r.sentence.says("equilibrium")
    if r.scope.bars_are_means and "t" in r.sides[0].letters:
        return True
    likely = bool(moving or in_time or said or r.scope.bars_are_means)
    options = {"with the bar as a mean": True, "with the bar as an equilibrium": False}
    return r.choose("bar", dict(sorted(options.items(), key=lambda pair: pair[1] != likely)))


def _subscripted_species(r: Reading, w: Written, x: Symbol, call: Written | None) -> Found | None:
    assert w.sub is not None
    if w.stem == "R" and (w.subscript == "e" or r.sentence.says("reproduct")):
        return None
    if w.stem in ("P", "p") and r.model.kind == "jumps" and (call or w.dots or "," in w.sub.text):
        return None
    if w.subscript == "0" and not (w.dots or w.primes):
        if w.stem == "R" and not r.sentence.says("starting") and "group((0)" not in r.sides[0].key:
            return None
        r.met.add("start")
        stated = r.model.initial.get(x, general_start(x))
        options = {"from any start": general_start(x), "from the stated start": stated}
        return r.choose("start", options) if stated.is_number else stated, None
    if w.subscript in REST_MARKS and w.subscript != "\\infty":
        return _starred(r, x), None
    is_a_step = (
        r.model.kind == "map" and r.sentence.says(_STEPPING) and not r.sentence.says(_STAYING)
    )
    if (w.sub.kind != "number" or r.averaging or is_a_step) and (
        time := time_in(r, w.sub)
    ) is not None:
        return moved(r, timed(r, w, x, None)[0], time), None
    return None


def _parameter(
    r: Reading, w: Written, value: Expr, rest: Sequence[Node], call: Written | None
) -> Found:
    """A name before a bracket is a factor, unless the model defines it as a function."""
    species = tuple(x for x in r.model.species if value.has(x))
    if not value.is_Symbol and (species or value.has(TIME)):
        definition = Definition(value, (), species, w.letter, is_implicit=True)
        return called(r, w, definition, [], rest)
    if w.letter == "e" and w.powers and w.powers[0] and w.powers[0].kind != "number":
        options = {"with e as Euler's number": S.Exp1, "with e as the parameter": value}
        return r.choose("e", options), None
    if call and call.base.args[0].key == "t" and value in r.model.totals:
        return timed(r, w, value, None)[0], call
    if call and call.base.args[0].key in ("t", *map(str, r.model.species)) and value != TIME:
        r.choose(f"call {w.key()}", {"as a product": 0, f"with {value} as a function": 1}, True)
        if r.picks.get(f"call {w.key()}"):
            raise Unclear(f"{r.source(w.node, call.node)} may be a function that the model lacks")
    return timed(r, w, value, None)


def _probability(
    r: Reading, w: Written, rest: Sequence[Node], call: Written | None
) -> Found | None:
    event = arguments_after(rest, "(", "[", "\\{")
    is_event = event and any(item.kind == "chain" for item in event.base.items)
    if event and is_event and (w.stem in ("P", "p") or w.letter == "\\Pr"):
        return chances.chance_of(r, event.base.args[0]), event
    if w.stem not in ("P", "p", "pi") or r.model.kind != "jumps":
        return None
    if not (w.sub or call):
        whole = _arguments_elsewhere(r, w)
        if whole is None and w.stem != "pi" and (state := _differentiated_in(r)):
            return timed(r, w, chances.probability(r, state), None)
        found = _probability(r, w, (), whole) if whole else None
        return found and (found[0], None)
    items = chances.without_start(r, call.base.args[0]) if call else []
    if items is None:
        return None
    marked = w.subscript in REST_MARKS and bool(items) and items[0].key != "t"
    resting = marked or w.stem == "pi" or w.label in REST_MARKS or w.accent in ("bar", "hat")
    if (w.accent or w.label) and not resting:
        return None
    size = len(r.model.species)
    if w.sub and not marked:
        if w.sub.kind == "letter" and len(w.subscript) > 1 and w.subscript.isalpha():
            return None
        indices = split_indices(w.sub, size)
        if len(indices) > size or (size == 1 and w.sub.kind == "product" and len(w.subscript) > 2):
            return None
        time = time_in(r, call.base.args[0]) if call else None
        call = call if time is not None else None
    else:
        assert call is not None
        is_timed = len(items) > size or (len(items) > 1 and "t" in items[-1].letters)
        first = len(items) > 1 and items[0].key == "t"
        node = items.pop(0 if first else -1) if is_timed or first else None
        time = None if node is None else time_in(r, node) or r.scalar(node)
        indices = items
        if [index.key for index in indices] == ["t"]:
            return None
    value = chances.probability(r, indices)
    value = timed(r, w, value, None)[0]
    if resting:
        value = at_rest(r.model, value, frozen=True)
    return value if time is None else moved(r, value, time), call


def _differentiated_in(r: Reading) -> list[Node]:
    """Return the letters of the state, if the statement has a partial derivative in each."""
    derivatives = (derivation(node) for side in r.sides for node in side.walk())
    letters = (v for by in derivatives if by and by.is_partial for v in by.variables)
    lone = r.model.species[0] if len(r.model.species) == 1 and "x" not in r.model else None
    found = {
        lone if v.key == "x" and lone else chances.counted_species(r, written(v).key()): v
        for v in letters
    }
    return [found[x] for x in r.model.species] if found.keys() >= set(r.model.species) else []


def _arguments_elsewhere(r: Reading, w: Written) -> Written | None:
    """Return the one bracket that the letter has in the statement, as ``P`` in ``P(n, t)``."""
    products = (node.args for side in r.sides for node in side.walk() if node.kind == "product")
    after = (row[k + 1 :] for row in products for k, f in enumerate(row) if f.key == w.node.key)
    calls = {c.node.key: c for rest in after if (c := arguments_after(rest))}
    whole = [c for c in calls.values() if len(c.base.items) > 1]
    return whole[0] if len(whole) == 1 else None


def _conventional(
    r: Reading, w: Written, rest: Sequence[Node], call: Written | None
) -> Found | None:
    """Return what a letter that was never defined usually means."""
    if w.stem == "J":
        return _jacobian(r, w, call) if r.model.species else None
    if w.letter in _CONSTANTS:
        return _CONSTANTS[w.letter], None
    if w.stem == "delta" and w.sub and len(pair := split_indices(w.sub, 2)) == 2:
        with r.setting(indexing=True):
            left, right = map(r.scalar, pair)
        return KroneckerDelta(left - right, 0), None
    resting = w.label in REST_MARKS or w.subscript in REST_MARKS
    bare = replace(w, sub=None if w.subscript in REST_MARKS else w.sub)
    if (value := chances.spread(r, bare, is_named_square(r, w))) is not None:
        return called(r, w, Definition(value, latex=w.letter), [], rest, resting)
    items = call.base.items if call else ()
    usual = chances.generating_function(r, w, items) if not w.accent else None
    usual = usual or chances.law_by_its_equation(r, w, items)
    if usual is not None:
        r.usual[w.stem] = usual
        with r.setting(scope=r.scope.defining(w.stem, usual)):
            return as_defined(r, w, rest, call)
    if w.sub or w.accent or w.label or w.dots or w.primes:
        return None
    if w.letter in ("o", "O", "cal:O") and call:
        r.met.add("remainder")
        return Function(w.stem)(r.scalar(call.base.args[0])), call
    if r.model.kind == "map" and w.letter in ("n", "k") and _counts_steps(r, w.letter):
        return TIME, None
    if w.letter == "i":
        indexed = any(
            node.kind == "sub" and "i" in node.args[1].letters for s in r.sides for node in s.walk()
        )
        counts = r.model.kind == "jumps" and (r.indexing or Symbol("i", real=True) in r.unknown)
        counts = counts or (r.model.kind == "jumps" and _is_taken_from_a_total(r))
        return None if indexed or counts else (S.ImaginaryUnit, None)
    prose = f"{r.sentence.previous} {r.sentence.before} {r.sentence.after}"
    if w.letter == "e" and not w.powers and "$e$" in prose:
        return None
    return {"e": (S.Exp1, None), "pi": (S.Pi, None)}.get(w.letter)


def _is_taken_from_a_total(r: Reading) -> bool:
    """Whether the ``i`` of ``N - i`` counts a species."""
    is_a_term = any(node.key == "signed-(i)" for side in r.sides for node in side.walk())
    return is_a_term and chances.counted_species(r, "i") is not None


def _counts_steps(r: Reading, letter: str) -> bool:
    names = (written(node) for side in r.sides for node in side.walk())
    return any(
        w.stem in map(str, r.model.species) and w.sub and letter in w.sub.letters for w in names
    )


def is_derivative_of_the_field(r: Reading, w: Written, rest: Sequence[Node]) -> bool:
    """Whether it is ``Df``, for the Jacobian."""
    if not (w.is_plain and w.key() == "D" and rest and len(r.model.species) > 1):
        return False
    field, taken = written(rest[0]), {*model_names(r.model), *r.scope.definitions}
    if not field.is_plain or field.stem not in ("f", "F") or taken & {"D", "J", field.key()}:
        return False
    is_said = r.sentence.says("jacobian") or r.scope.jacobian_size
    is_another = field.letter.startswith("cal:") or r.sentence.hints(_ANOTHER_FIELD)
    return bool(is_said) and not is_another


def _jacobian(r: Reading, w: Written, call: Written | None) -> Found | None:
    if w.dots or w.primes:
        return None
    size = len(r.model.species)
    entry = bool(re.fullmatch(r"[1-9]{2}", w.subscript))
    points = list(call.base.items) if call else []
    if len(points) == 1 and size > 1 and (points[0].kind != "sup" or written(points[0]).powers):
        is_point = written(points[0]).letter and written(points[0]).stem not in model_names(r.model)
        points = points if is_point or points[0].kind == "group" else []
    if points:
        state = state_of(r, [_point(r, node) for node in points])
    elif w.label in REST_MARKS or w.subscript in REST_MARKS or w.accent in ("bar", "hat"):
        state = starred(r.model)
    elif w.sub and not entry:
        named = w.sub.kind == "group" or spelled(w.sub) in map(spelled_key, r.scope.definitions)
        if not named:
            return None
        state = state_of(r, [r.value(w.sub)])
    else:
        state = {} if r.barred else implied_state(r)
    found = at_point(r, jacobian(r), state), call if points else None
    return entry_of(w, found) if entry else found


def spelled_key(key: str) -> str:
    return key.replace("_", "")


def _point(r: Reading, node: Node) -> Any:
    w = written(node)
    is_vector = w.label == "*" and not is_known(r, w.key()) and not is_known(r, w.stem)
    return star(r.model.species[0]) if is_vector and not w.sub else r.value(node)


def _unknown(r: Reading, w: Written, call: Written | None) -> Found:
    if w.letter.startswith("\\") or w.letter == "...":
        raise Unclear(f"{r.source(w.node)} is not understood here")
    name = w.key(subscript_of(r, w))
    if w.sub and w.sub.letters & r.bound.keys() and name == w.key():
        function = Function(w.key(""), real=True)(*map(r.scalar, w.sub.parts("list")))
        r.unknown.add(function.func)
        return function, None
    specified = {f.name: f.func for e in r.model.expressions for f in e.atoms(AppliedUndef)}
    items = call.base.items if call else ()
    simple = len(items) == 1 and (items[0].key == "0" or items[0].kind == "letter")
    if call and (name in specified or len(items) > 1 or simple or w.stem in ("f", "g", "F")):
        if name in r.varying and len(items) == 1:
            r.met.add("calculus")
        function = specified.get(name, Function(name, real=True))
        r.unknown |= set() if name in specified else {function}
        values = [r.scalar(item) for item in items]
        if (w.primes or w.dots) and len(values) == 1:
            x = sympy.Dummy(real=True)
            r.met.add("calculus")
            return function(x).diff(x, w.primes + w.dots).subs(x, values[0]), call
        return timed(r, w, function(*values), None)[0], call
    if name in r.varying:
        function = Function(name, real=True)
        r.unknown.add(function)
        return timed(r, w, function(r.varying[name]), None)
    symbol = r.new_symbol(name)
    r.spelled.setdefault(symbol, r.source(w.base) if name == w.letter else name)
    return timed(r, w, symbol, None)
