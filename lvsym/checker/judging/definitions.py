"""Statements that give a meaning to a symbol that was free."""

from dataclasses import replace
from typing import Any

from sympy import Basic, Expr, MatrixBase, Symbol, Tuple
from sympy.core.function import AppliedUndef

from lvsym.checker.judging.context import Context, has_two_signs
from lvsym.checker.judging.ground import solved_for
from lvsym.checker.judging.naming import Name
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.meaning.averages import Mean, expanded
from lvsym.checker.meaning.motion import Gradient, moving_species
from lvsym.checker.meaning.operators import derivation
from lvsym.checker.meaning.reading import Reading, Unclear, is_scalar
from lvsym.checker.meaning.scope import Definition, Scope
from lvsym.checker.meaning.written import model_names, written
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node, product
from lvsym.model.core import TIME, Delay

#: The letters that stand for a constant of integration.
CONSTANTS = frozenset("const C c A B K D k C_0 C_1 c_0 c_1 H_0 V_0 E_0 h E".split())


def with_definition(scope: Scope, key: str, definition: Definition) -> Scope:
    """Add a definition, and put it into the earlier ones that were waiting for it."""
    symbol, value = Symbol(key, real=True), definition.value
    if isinstance(value, Expr) and not value.is_Matrix and not value.has(symbol):
        for other, earlier in scope.definitions.items():
            if symbol in earlier.unknown and earlier.value is not None:
                unknown = earlier.unknown - {symbol} | definition.unknown
                filled = replace(
                    earlier, value=earlier.value.xreplace({symbol: value}), unknown=unknown
                )
                scope = scope.defining(other, filled)
    scope = scope.defining(key, definition)
    if isinstance(value, MatrixBase) and value.is_square:
        scope = replace(scope, matrix=value)
    if isinstance(value, Mean) and value.states:
        scope = _with_indices(scope, definition)
    if key.startswith("bar ") and isinstance(value, Basic) and value.has(Mean):
        scope = replace(scope, bars_are_means=True)
    return scope


def _with_indices(scope: Scope, probability: Definition) -> Scope:
    """``p_{s,i} = Pr(S = s, I = i)`` tells which species each letter counts, and their order."""
    states = probability.value.states.items()
    letters = {n.name: scope.model[x.name] for x, n in states if x.is_Symbol and n.is_Symbol}
    own = (n.name for n in (*probability.indices, *probability.arguments))
    order = tuple(letters[n] for n in own if n in letters)
    order = scope.order or (order if len(order) > 1 else ())
    return replace(scope, counts={**scope.counts, **letters}, order=order)


class Circular(Unclear):
    """The name that is being defined stands on both sides."""


def defined(context: Context, scope: Scope, name: Name, side: Node) -> Scope:
    """Return the scope in which the name has the value of this side."""
    signs = (1, -1) if has_two_signs([name.w.node]) else (1,)
    for sign in signs:
        r, (value,) = context.evaluated([side], bound=name.bound(scope), sign=sign)
        if {name.w.key(), name.w.key("")} & set(map(str, r.unknown)) and not r.usual:
            raise Circular(f"{name.w.key()} stands on both sides, and is not known")
        value = expanded(value) if isinstance(value, Expr) and value.has(Mean) else value
        if r.state and not r.barred:
            value = value.xreplace(dict(r.state))
        key = name.key.replace("±", "+-"[sign < 0])
        known = None if has_two_signs([side]) and len(signs) == 1 else value
        scope = with_definition(scope, key, name.definition(r, known))
    return scope


def introduced(r: Reading, left: Any, right: Any) -> tuple[str, Definition] | None:
    """Return the new variable that ``x = x^* + u``, ``N = K u`` or ``t = tau/r`` introduces."""
    if not is_scalar(left, right):
        return None
    if _names_a_right_side(r, left, right):
        return right.name, Definition(left, (), right.args, right.name, heading=r.sentence.heading)
    calls = {
        f: Symbol(f.name, real=True)
        for f in right.atoms(AppliedUndef)
        if f.func in r.unknown and len(f.args) == 1
    }
    right = right.xreplace(calls)
    new = (right.free_symbols & r.unknown) - r.variables | set(calls.values())
    new = {x for x in new if len(new) == 1 or "epsilon" not in x.name}
    is_plain = left.is_Symbol and left not in r.unknown and not left.name.endswith("*")
    if len(new) != 1 or not is_plain or r.met & {"rate", "average", "probability"}:
        return None
    (x,) = new
    if (right.has(TIME) and left != TIME) or (
        moving_species(r.model, right) and x.name in CONSTANTS
    ):
        return None
    if (value := solved_for(left - right, x)) is None:
        return None
    unknown = frozenset(value.free_symbols & r.unknown)
    r.variables |= unknown
    return x.name, Definition(
        value, latex=r.spelled.get(x, x.name), is_implicit=True, heading=r.sentence.heading
    )


def _names_a_right_side(r: Reading, left: Expr, right: Expr) -> bool:
    """``dx/dt = f(x, y)`` gives the name ``f`` to what the model has there."""
    if not (isinstance(right, AppliedUndef) and r.unknown == {right.func} and "rate" in r.met):
        return False
    is_whole = moving_species(r.model, left) <= set(right.args) <= set(r.model.species)
    return r.scope.has_model and is_whole and not left.has(Mean, Gradient, Delay)


def evolving(side: Node) -> str | None:
    """Return the letter whose first derivative in time the side is."""
    head, *rest = side.parts("product")
    w, by = written(head), derivation(head)
    if by and [v.key for v in by.variables] == ["t"]:
        head, *rest = by.operand.parts("product") if by.operand else rest or [head]
        w = written(head)
    elif w.dots + w.primes != 1:
        return None
    is_plain = w.letter[:1] not in "\\" and not (w.powers or w.label) and w.stem not in ("P", "p")
    is_one = not w.sub or w.sub.kind == "number"
    return w.key() if is_plain and is_one and [f.key for f in rest] in ([], ["group((t)"]) else None


def with_rate_equation(context: Context, scope: Scope, letter: str, side: Node) -> Scope:
    """Notes with no model of their own make one of the rate equations that they write down."""
    model, x = scope.model, Symbol(letter, real=True)
    species, others = (*model.species, x), tuple(p for p in model.parameters if p != x)
    trial = replace(model, species=species, equations=(*model.equations, x), parameters=others)
    r, (value,) = context.within(replace(scope, model=trial)).evaluated([side])
    if not is_scalar(value) or "rate" in r.met or value == 0:
        raise Unclear("this is not a rate equation")
    timed = (f for f in value.atoms(AppliedUndef) if f.args == (TIME,))
    value = exactly(value).xreplace({f: Symbol(f.name, real=True) for f in timed})
    equations = (*model.equations, value)
    parameters = tuple(sorted(Tuple(*equations).free_symbols - {TIME, *species}, key=str))
    return replace(scope, model=replace(trial, parameters=parameters, equations=equations))


def is_new_rate_equation(scope: Scope, side: Node) -> str | None:
    letter = None if scope.has_model else evolving(side)
    known = model_names(scope.model).get(letter or "") in scope.model.species
    return None if known or letter in scope.definitions else letter


def step_letter(scope: Scope, statement: Statement) -> str:
    """Return the letter that ``S f_n = f_{n+1}`` or ``S^k f(n) = f(n + k)`` makes a step."""
    if scope.model.kind != "jumps" or statement.relations not in (("=",), (":=",), ("≡",)):
        return ""
    (head, *operand), right = statement.sides[0].parts("product"), statement.sides[1]
    w, f = written(head), written(right.parts("product")[0])
    is_a_name = w.key() in model_names(scope.model) and ":" not in w.letter
    if not (operand and w.letter and f.letter) or is_a_name or w.stem == "E" or w.sub:
        return ""
    step = w.powers[0].key if w.powers and w.powers[0] else "1"
    shifts = [
        n
        for n in right.walk()
        if n.kind == "sum" and [a.key for a in n.args[1:]] == [f"signed+({step})"]
    ]
    if len(shifts) != 1 or f.key("") in {*model_names(scope.model), *scope.definitions}:
        return ""
    unshifted = right.key.replace(shifts[0].key, shifts[0].args[0].key)
    return w.letter if unshifted == product(operand).key else ""
