"""Sums, products, integrals and limits. A sum over the states of a chain is an expectation."""

from collections.abc import Sequence
from typing import Any

import sympy
from sympy import Add, Dummy, Expr, Mul, Piecewise, S, Symbol, exp, expand, oo

from lvsym.algebra.antiderivative import antiderivative
from lvsym.algebra.normal_form import vanishes
from lvsym.algebra.sign import sign_of
from lvsym.checker.meaning.averages import AtLeast, Is, Mean, average, counts_in, expanded, means_in
from lvsym.checker.meaning.motion import (
    Accumulated,
    Later,
    at_time,
    moving_species,
    partial,
    stated_start,
)
from lvsym.checker.meaning.reading import Reading, Unclear, require_defined
from lvsym.checker.meaning.states import span
from lvsym.checker.meaning.written import Written, model_names, written
from lvsym.checker.syntax.tree import Node, product
from lvsym.model.core import TIME

_LONGEST = 200
Range = tuple[str, Expr | None, Expr | None]


class Primitive(sympy.Function):
    """``Primitive(f, x)`` is an antiderivative, known only up to a constant."""

    def _eval_derivative(self, variable: Symbol) -> Expr:
        f, x = self.args
        return f if variable == x else Primitive(f.diff(variable), x)


def series(r: Reading, sign: Written, body: Node) -> Any:
    """Return the value of ``\\sum`` or ``\\prod``, with whatever limits it has."""
    r.met.add("calculus")
    return _nested(r, sign.letter == "\\sum", _ranges(r, sign), body)


def _ranges(r: Reading, sign: Written) -> list[Range]:
    last = r.scalar(sign.powers[0]) if sign.powers and sign.powers[0] else None
    ranges: list[Range] = []
    for item in sign.sub.parts("list") if sign.sub else ():
        index, *limit = item.parts("chain")
        if index.kind != "letter" or item.text not in (index.text, "=", ">=", ">"):
            if item.kind == "product" and all(part.kind == "letter" for part in item.args):
                ranges += [(part.text, None, last) for part in item.args]
            elif item.kind == "number":
                ranges.append(("", r.scalar(item), last))
            else:
                raise Unclear(f"the range {r.source(item)} is not understood")
            continue
        first = r.scalar(limit[0]) + int(item.text == ">") if limit else None
        ranges = [(name, first if low is None else low, high) for name, low, high in ranges]
        ranges.append((index.text, first, oo if last is None and ">" in item.text else last))
    return ranges or [("", None, last)]


def _nested(r: Reading, adding: bool, ranges: Sequence[Range], body: Node) -> Any:
    if not ranges:
        return r.value(body)
    (name, first, last), *inner = ranges
    if first is None and last is None and (members := family_members(r, body, name)):
        first, last = S(members[0]), S(members[-1])
    if name and first is not None and last is not None and (last - first).is_Integer:
        if last - first > _LONGEST:
            raise Unclear(f"the sum has more than {_LONGEST} terms")
        values = []
        for k in range(last - first + 1):
            with r.binding({name: first + k}):
                values.append(_nested(r, adding, inner, body))
        return Add(*values) if adding else Mul(*values)
    index = Dummy(name, integer=True)
    with r.binding({name: index}), r.setting(divisors=[]):
        term = _nested(r, adding, inner, body)
        require_defined(r, index, S.Zero if first is None else first)
    if not isinstance(term, Expr) or term.is_Matrix:
        raise Unclear("only sums of numbers are understood")
    if adding and any(mean.states for mean in term.atoms(Mean)):
        for each in [index] if name else _indices(r, term):
            term = _over_states(r, term, each, first, last)
        return term
    if not name or first is None or last is None:
        raise Unclear("the limits of a sum or product are missing")
    return closed(r, (sympy.Sum if adding else sympy.Product)(term, (index, first, last)))


def family_members(r: Reading, body: Node, index: str) -> list[int]:
    """Return the numbers that an index takes in names of the model, such as ``H_1`` to ``H_8``."""
    names = model_names(r.model)
    indexed = (w for w in map(written, body.walk()) if w.sub and index in w.sub.letters)
    for stem in sorted({w.stem for w in indexed}):
        if members := [k for k in range(_LONGEST) if f"{stem}_{k}" in names][:]:
            return members if len(members) > 1 else []
    return []


def _indices(r: Reading, term: Expr) -> list[Symbol]:
    values = (v for mean in term.atoms(Mean) for v in mean.states.values())
    return sorted(set().union(*(v.free_symbols for v in values)) - set(r.model.parameters), key=str)


def _over_states(r: Reading, term: Expr, n: Symbol, first: Expr | None, last: Expr | None) -> Expr:
    """``sum_n g(n) P(n + k)`` is ``E[g(X - k)]``, less the states outside the limits."""
    r.met.add("average")
    term = expanded(term)
    means = [mean for mean in means_in(term) if mean.has(n)]
    weights = {mean: partial(term, mean) for mean in means}
    linear = not any(weight.has(*means) for weight in weights.values())
    if not linear or not vanishes(term.xreplace(dict.fromkeys(means, S.Zero))):
        raise Unclear("a sum over states must have one probability in each term")
    total = S.Zero
    for mean, weight in weights.items():
        x, state = next(((x, s) for x, s in mean.states.items() if s.has(n)), (None, S.Zero))
        if x is None or state.diff(n) != 1 or len(counts_in(x)) != 1:
            raise Unclear("the index of a sum over states must step through them one by one")
        shift = state - n
        f = weight * mean.f.xreplace({Is(x, state): S.One})
        f, low, high = f.xreplace({n: x - shift}), first, last
        if first is not None and _is_a_letter(r, first):
            f, low = f * AtLeast(x, first + shift), -oo
        if last is not None and _is_a_letter(r, last):
            f, high = f * (1 - AtLeast(x, last + shift + 1)), None
        if first is not None and last is not None and high is None and last != oo:
            r.domain.append(sympy.Ge(last, first - 1))
        total += average(f, mean.time)
        for k in _left_out(r, x, shift, low, high):
            total -= _finite((weight * mean).xreplace({n: k - shift}))
    return total


def _is_a_letter(r: Reading, first: Expr) -> bool:
    is_free = bool(first.free_symbols) and first.free_symbols <= r.unknown | set(r.model.species)
    r.variables |= first.free_symbols & r.unknown if is_free else set()
    return is_free


def _left_out(r: Reading, x: Any, shift: Expr, first: Expr | None, last: Expr | None) -> list[Expr]:
    low, high = span(r.model, stated_start(r.model), r.model[x.name])
    if first is None:
        first = S.Zero if shift.is_Integer else -oo
    below = S.Zero if first == -oo or first + shift == low else first + shift
    above = S.Zero if last in (None, oo) else expand(high - last - shift)
    if not (below.is_Integer and above.is_Integer) or max(below, above) > _LONGEST:
        raise Unclear("the limits of this sum leave out a number of states that is not fixed")
    return [S(k) for k in range(below)] + [high - k for k in range(above)]


def _finite(term: Expr) -> Expr:
    if term.has(S.NaN, S.ComplexInfinity):
        raise Unclear("a term just outside the limits of the sum is not defined")
    return term


def closed(r: Reading, unevaluated: Expr) -> Expr:
    """Evaluate it if possible. A condition for convergence becomes part of the domain."""
    if unevaluated.has(Mean):
        raise Unclear("this sum or integral of expectations is not understood")
    value = _evaluated(r, unevaluated)
    for cases in value.atoms(Piecewise):
        generic = next((pair for pair in cases.args if not isinstance(pair[1], sympy.Eq)), None)
        if generic is not None and not generic[0].has(type(unevaluated)):
            r.domain += [_for_real_numbers(generic[1])] if generic[1] is not S.true else []
            value = value.xreplace({cases: generic[0]})
    if value.has(sympy.Product, sympy.Sum, sympy.Integral, sympy.exp_polar, S.NaN):
        return unevaluated
    return value


def _evaluated(r: Reading, unevaluated: Expr) -> Expr:
    """SymPy is given the signs that are known, and a single letter for the base of a series."""
    index, letters = unevaluated.limits[0][0], sorted(unevaluated.free_symbols, key=str)
    if isinstance(unevaluated, sympy.Integral) and oo in map(abs, unevaluated.limits[0][1:]):
        r.domain += [x > 0 for x in letters if x in r.unknown and sign_of(x, r.known) is None]
    if (
        isinstance(unevaluated, sympy.Integral)
        and (value := _of_exponentials(r, unevaluated)) is not None
    ):
        return value
    signed = {
        x: Dummy(x.name, positive=True)
        for x in letters
        if not x.is_positive and sign_of(x, r.known) == 1
    }
    bases = (p.base for p in unevaluated.atoms(sympy.Pow) if p.exp.has(index))
    short = {b: Dummy(real=True) for b in bases if b.args and not b.has(index)}
    f = unevaluated.function.replace(
        lambda p: p.is_Pow and p.base in short and p.exp.has(index),
        lambda p: short[p.base] ** p.exp,
    )
    for g in sorted(f.atoms(exp), key=str) if isinstance(unevaluated, sympy.Sum) else ():
        if (slope := g.args[0].diff(index)) != 0 and slope.is_real and not slope.has(index):
            ratio = short.setdefault(exp(slope), Dummy(positive=True))
            f = f.xreplace({g: g.xreplace({index: S.Zero}) * ratio**index})
    value = unevaluated.func(f, *unevaluated.limits).xreplace(signed).doit()
    return value.xreplace({y: x for x, y in (signed | short).items()})


def _of_exponentials(r: Reading, integral: Expr) -> Expr | None:
    """Integrate a polynomial in ``x`` and ``exp(k x)``, by an antiderivative that is checked."""
    f, (x, first, last) = integral.function, integral.limits[0]
    lines = {g: Dummy() for g in f.atoms(exp) if g.has(x) and not g.args[0].diff(x).has(x)}
    if not (lines and f.xreplace(lines).is_polynomial(x, *lines.values())) or first == -oo:
        return None
    if (whole := antiderivative(f, x, r.known)) is None:
        return None
    whole = sympy.powsimp(expand(whole), combine="exp")
    top = (
        Add(*(limiting_value(term, x, oo, r.known) for term in Add.make_args(whole)))
        if last == oo
        else whole.xreplace({x: last})
    )
    return top - whole.xreplace({x: first})


def _for_real_numbers(condition: Any) -> Any:
    """A condition on the argument or the exponential of a real number is one on its sign."""
    for e in condition.atoms(sympy.Rel):
        if isinstance(e.lhs, exp) and e.lhs.exp.is_real and e.rhs == 1:
            condition = condition.xreplace({e: e.func(e.lhs.exp, 0, evaluate=False)})
    angles = condition.atoms(sympy.arg)
    if len(angles) != 1 or not (z := min(angles).args[0]).is_real:
        return condition
    positive, negative = (condition.xreplace({min(angles): a}) for a in (S.Zero, -S.Pi))
    cases = {(S.true, S.false): z > 0, (S.false, S.true): z < 0}
    return cases.get((positive, negative), condition)


def integral(r: Reading, sign: Written, rest: Sequence[Node]) -> tuple[Expr, int]:
    """Return the value of ``\\int``, and how many of the following factors belong to it."""
    r.met.add("calculus")
    body, variable, used = _differential(rest)
    limits = [r.scalar(end) for end in (sign.sub, *sign.powers) if end is not None]
    if not limits:
        r.met.add("primitive")
        x = r.scalar(variable)
        r.variables.add(x)
        return Primitive(r.scalar(body) if body else S.One, x), used
    x = Dummy("x", real=True)
    with r.binding({written(variable).key(): x}):
        f = r.scalar(body) if body else S.One
    earlier = {each: each.args[0] for each in f.atoms(Later) if each.args[1] == x}
    is_nested = f.has(Accumulated) or (f.has(sympy.Integral) and f.has(Mean, Later))
    if len(limits) != 2 or is_nested or (r.scope.has_model and moving_species(r.model, f)):
        raise Unclear("an integral along the motion is not understood")
    if earlier and limits == [0, TIME] and not f.has(TIME):
        return Accumulated(f.xreplace(earlier | {x: TIME})), used
    if earlier or any(mean.time == x for mean in f.atoms(Mean)):
        r.met.add("start")
        return sympy.Integral(f, (x, *limits)), used
    return closed(r, sympy.Integral(f, (x, *limits))), used


def _differential(factors: Sequence[Node]) -> tuple[Node | None, Node, int]:
    def position(row: Sequence[Node]) -> int | None:
        marks = (k for k, f in enumerate(row[:-1]) if f.text in ("d", "rm:d"))
        return max((k for k in marks if written(row[k + 1]).letter), default=None)

    if (k := position(factors)) is not None:
        body = [*factors[:k]] if k else [*factors[2:]]
        return product(body) if body else None, factors[k + 1], k + 2 if k else len(factors)
    for place, factor in enumerate(factors):
        above = factor.args[0].parts("product") if factor.kind == "fraction" else ()
        if (k := position(above)) is not None:
            kept = [*above[:k], *above[k + 2 :]] or [Node("number", "1")]
            fraction = Node("fraction", "", (product(kept), factor.args[1]))
            return product([*factors[:place], fraction]), above[k + 1], place + 1
    raise Unclear("the integral has no differential")


def limit(r: Reading, sign: Written, body: Node) -> Expr:
    if sign.sub is None or sign.sub.text != "→":
        raise Unclear("the limit does not say what tends to what")
    return limit_at(r, r.scalar(body), *sign.sub.args)


def limit_at(r: Reading, f: Expr, variable: Node, target: Node) -> Expr:
    r.met.add("calculus")
    side = written(target).label if written(target).label in ("+", "-") else ""
    x, end = r.scalar(variable), r.scalar(target.args[0] if side else target)
    r.variables.add(x)
    moves = f.has(Mean) or moving_species(r.model, f)
    is_hidden = f.has(Accumulated) or (f.has(sympy.Integral, sympy.Limit) and f.has(Mean, Later))
    is_hidden |= any(each.args[1].has(x) for each in f.atoms(Later))
    in_a_parameter = x in r.model.parameters and (f.has(Mean, Later) or (moves and not f.has(x)))
    if is_hidden or in_a_parameter or ("limit" in r.met and f.has(Mean) and x != TIME):
        raise Unclear("the motion itself depends on what is taken to the limit")
    if x == TIME and moves:
        r.met.add("limit")
        if expanded(f).xreplace(dict.fromkeys(expanded(f).atoms(Mean), Dummy())).has(TIME):
            late = Dummy("t", positive=True)
            return sympy.Limit(at_time(r.model, f, late, frozen=f.has(Mean)), late, end)
        return at_time(r.model, f, end, frozen=f.has(Mean))
    if not x.is_Symbol or any(s.name.endswith("*") for s in f.free_symbols):
        raise Unclear("this limit is not understood")
    if x == r.step:
        r.step = None
    hidden = {mean: Dummy() for mean in f.atoms(Mean) if not mean.has(x)}
    if f.xreplace(hidden).has(Mean):
        return f.xreplace({x: end})
    value = limiting_value(f.xreplace(hidden), x, end, r.known, side)
    return value.xreplace({dummy: mean for mean, dummy in hidden.items()})


def limiting_value(f: Expr, x: Symbol, end: Expr, known: Sequence[Any], side: str = "") -> Expr:
    """Return a limit, in which the assumptions give the sign of each rate of growth."""
    if end == oo and f.is_Mul and any(isinstance(g, exp) and g.has(x) for g in f.args):
        f = sympy.powsimp(sympy.expand_mul(f), combine="exp")
    for term in sorted(f.atoms(exp), key=str) if end == oo else ():
        growth = term.args[0].diff(x)
        if growth != 0 and not growth.has(x) and not (growth.is_positive or growth.is_negative):
            if not (sign := sign_of(growth, known)):
                raise Unclear(
                    f"the limit depends on the sign of {growth}",
                    f"state it, as in '% lvsym: assume {growth} < 0'".replace("*", " "),
                )
            size = Symbol(f"|{sign * growth}|", positive=True)
            f = f.xreplace({term: exp(term.args[0].xreplace({x: S.Zero}) + sign * size * x)})
    dying = [term for term in f.atoms(exp) if term.args[0].diff(x).is_negative] if end == oo else []
    rest = f.xreplace({term: S.Zero for term in dying if not term.args[0].diff(x).has(x)})
    if dying and not rest.has(x, S.NaN, S.ComplexInfinity) and _is_continuous(f, x):
        return rest
    direction = side or ("+" if x.is_nonnegative and end == 0 else "+-")
    try:
        value = sympy.limit(f, x, end, direction)
    except (NotImplementedError, ValueError, TypeError):
        value = S.NaN
    stand_ins = any(s.name.startswith("|") for s in value.free_symbols)
    if stand_ins or value.has(S.NaN, S.ComplexInfinity, oo, -oo, sympy.Limit, sympy.AccumBounds):
        raise Unclear("no finite limit was found")
    return value


def _is_continuous(f: Expr, x: Symbol) -> bool:
    """Whether ``x`` stands only in arithmetic and exponentials, and in no growing exponent."""
    functions = (g for g in f.atoms(sympy.Function) if g.has(x))
    powers = (p for p in f.atoms(sympy.Pow) if p.exp.has(x))
    bare = f.xreplace(
        {
            g: Dummy()
            for g in f.atoms(exp)
            if not g.args[0].has(exp) and g.args[0].diff(x).is_negative
        }
    )
    return all(isinstance(g, exp) for g in functions) and not any(powers) and not bare.has(x)
