"""Expectations over the state of a chain. One kind of object holds every stochastic quantity.

A moment is ``Mean(X^k)``, a probability ``Mean(Is(X, n))``, and a generating function
``Mean(z^X)``. So one linear normal form, and ``d/dt Mean(f) = Mean(L f)``, serve them all.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import Any, NamedTuple

from sympy import (
    Add,
    Basic,
    Dummy,
    Expr,
    Function,
    KroneckerDelta,
    Min,
    Mul,
    Pow,
    S,
    Symbol,
    exp,
    expand,
)

from lvsym.model.core import TIME, Model

_LARGEST_POWER = 40


class Count(Symbol):
    """The random number of a species, as opposed to a value that it may take."""

    __slots__ = ()


def count(species: Symbol) -> Count:
    return Count(species.name, integer=True, nonnegative=True)


def counts_in(e: Basic) -> set[Count]:
    return {x for x in e.free_symbols if isinstance(x, Count)}


class Is(Function):
    """``Is(X, n)`` is 1 if ``X = n`` and 0 otherwise."""

    is_integer = is_nonnegative = True

    @classmethod
    def eval(cls, random: Expr, value: Expr) -> Expr | None:
        if isinstance(random, Count):
            return S.Zero if value.is_negative else None
        counts = counts_in(random)
        if not counts:
            return KroneckerDelta(expand(random - value), 0)
        x = min(counts, key=str)
        slope = random.diff(x)
        if len(counts) == 1 and not slope.has(x):
            return cls(x, expand((value - random.xreplace({x: S.Zero})) / slope))
        return None


class AtLeast(Function):
    """``AtLeast(X, k)`` is 1 if ``X >= k`` and 0 otherwise, for a ``k`` that is a letter."""

    is_integer = is_nonnegative = True

    @classmethod
    def eval(cls, random: Expr, value: Expr) -> Expr | None:
        if (random - value).is_number:
            return S(int(bool(random >= value)))
        (ahead, x), (shift, k) = random.as_coeff_Add(), value.as_coeff_Add()
        steps = shift - ahead
        if not (
            isinstance(x, Count)
            and (ahead or shift)
            and steps.is_Integer
            and abs(steps) < _LARGEST_POWER
        ):
            return None
        between = Add(*(Is(x, k + j) for j in range(min(steps, 0), max(steps, 0))))
        return cls(x, k) - (between if steps > 0 else -between)


class Mean(Expr):
    """``Mean(f, time)`` is the expectation of ``f`` at that time; at ``oo`` it is stationary."""

    is_commutative = is_real = True
    is_number = False

    def __new__(cls, f: Expr, time: Expr = TIME) -> "Mean":
        return Expr.__new__(cls, S(f), S(time))

    @property
    def f(self) -> Expr:
        return self.args[0]

    @property
    def time(self) -> Expr:
        return self.args[1]

    @property
    def free_symbols(self) -> set[Basic]:
        return (self.f.free_symbols - counts_in(self.f)) | self.time.free_symbols

    @property
    def states(self) -> dict[Expr, Expr]:
        """The value that the indicators require of each count."""
        return {each.args[0]: each.args[1] for each in self.f.atoms(Is)}

    def _eval_derivative(self, variable: Symbol) -> Expr:
        return Mean(self.f.diff(variable), self.time)


def average(f: Expr, time: Expr = TIME) -> Expr:
    """Return the expectation of a function of counts. Expectations inside it are constants."""
    inner = {mean: Dummy(real=True) for mean in f.atoms(Mean)}
    if not inner:
        return Mean(f, time) if counts_in(f) else f
    outer = _spread(Mean(f.xreplace(inner), time))
    return outer.xreplace({dummy: mean for mean, dummy in inner.items()})


@lru_cache(maxsize=64)
def _jumps(model: Model) -> list[tuple[Expr, dict[Count, Expr]]]:
    counts = {x: count(x) for x in model.species}
    return [
        (
            Mul(*map(_below_a_cap, Mul.make_args(jump.rate.xreplace(counts)))),
            {counts[x]: counts[x] + v for x, v in jump.change.items()},
        )
        for jump in model.jumps
    ]


def _below_a_cap(factor: Expr) -> Expr:
    """Write ``min(c, m)`` by indicators, where ``m`` is a whole number and not negative.

    So it is for a count, and for the room ``K - X`` in a rate, since no rate is negative.
    """
    if not isinstance(factor, Min) or len(factor.args) != 2:
        return factor
    cap, room = factor.args
    is_whole = (
        len(counts_in(room)) == 1 and room.is_integer and room.diff(*counts_in(room)) in (1, -1)
    )
    if not (is_whole and cap.is_Integer and 0 < cap <= _LARGEST_POWER):
        return factor
    return cap - Add(*((cap - k) * Is(room, k) for k in range(cap)))


def generated(model: Model, f: Expr) -> Expr:
    """Return ``L f`` for a function of the counts."""
    return Add(*(rate * (f.xreplace(shift) - f) for rate, shift in _jumps(model)))


def expanded(e: Expr) -> Expr:
    """Return the expression with each expectation spread over monomials, constants outside."""
    return e.xreplace({mean: _spread(mean) for mean in e.atoms(Mean)})


class _Monomial(NamedTuple):
    """``prod Is(X, n) * prod X^k * prod z^X * rest``."""

    states: frozenset[tuple[Expr, Expr]] = frozenset()
    powers: frozenset[tuple[Count, int]] = frozenset()
    bases: frozenset[tuple[Count, Expr]] = frozenset()
    rest: Expr = S.One


_Terms = dict[_Monomial, Expr]


@lru_cache(maxsize=4096)
def _spread(mean: Mean) -> Expr:
    collected: dict[Expr, list[Expr]] = defaultdict(list)
    for monomial, coefficient in _terms(mean.f).items():
        factor, f = _at_its_states(monomial)
        collected[f].append(coefficient * factor)
    return Add(*(Add(*c) * (f if f == 1 else Mean(f, mean.time)) for f, c in collected.items()))


def _at_its_states(monomial: _Monomial) -> tuple[Expr, Expr]:
    """Under ``Is(X, n)`` every function of ``X`` is a constant, which leaves the expectation."""
    states: dict[Expr, Expr] = {}
    factor = S.One
    for x, value in sorted(monomial.states, key=str):
        factor *= Is(states[x], value) if x in states else 1
        states.setdefault(x, value)
    parts = [x**k for x, k in monomial.powers] + list(Mul.make_args(monomial.rest))
    parts += [Pow(base, x, evaluate=False) for x, base in monomial.bases if base != 1]
    parts = [part.xreplace(states) for part in parts]
    random = [part for part in parts if counts_in(part)]
    factor *= Mul(*(part for part in parts if not counts_in(part)))
    return factor, Mul(*(Is(x, value) for x, value in states.items()), *random)


def _terms(f: Expr) -> _Terms:
    counts = counts_in(f)
    if not counts:
        return {_Monomial(): f}
    if isinstance(f, Count):
        return {_Monomial(powers=frozenset([(f, 1)])): S.One}
    if isinstance(f, Is):
        return {_Monomial(states=frozenset([f.args])): S.One}
    if f.is_Add:
        return _summed(pair for term in f.args for pair in _terms(term).items())
    if f.is_Mul:
        return reduce(_multiplied, map(_terms, f.args))
    if isinstance(f, Min) and f.args[-1] in counts and (written_out := _below_a_cap(f)) != f:
        return _terms(written_out)
    base, exponent = f.as_base_exp()
    if exponent.is_Integer and 1 < exponent <= _LARGEST_POWER:
        return reduce(_multiplied, [_terms(base)] * int(exponent))
    slopes = {x: exponent.diff(x) for x in counts} if not counts_in(base) else {}
    if not slopes or any(counts_in(slope) for slope in slopes.values()):
        return {_Monomial(rest=f): S.One}
    offset = exponent.xreplace(dict.fromkeys(counts, S.Zero))
    if base == 0:
        return _terms(Is(exponent, S.Zero))
    bases = frozenset((x, exp(k) if base is S.Exp1 else base**k) for x, k in slopes.items())
    return {_Monomial(bases=bases): base**offset}


def _summed(pairs: Iterable[tuple[_Monomial, Expr]]) -> _Terms:
    collected: dict[_Monomial, list[Expr]] = defaultdict(list)
    for monomial, coefficient in pairs:
        collected[monomial].append(coefficient)
    return {m: total for m, terms in collected.items() if (total := Add(*terms)) != 0}


def _multiplied(left: _Terms, right: _Terms) -> _Terms:
    def merged(a: Any, b: Any, combine: Any) -> Any:
        both = dict(a)
        for x, value in b:
            both[x] = combine(both[x], value) if x in both else value
        return frozenset(both.items())

    return _summed(
        (
            _Monomial(
                a.states | b.states,
                merged(a.powers, b.powers, lambda j, k: j + k),
                merged(a.bases, b.bases, lambda y, z: y * z),
                a.rest * b.rest,
            ),
            c * d,
        )
        for a, c in left.items()
        for b, d in right.items()
    )


def means_in(e: Basic) -> list[Mean]:
    """Return the expectations in an expression, in an order that is the same on every run."""
    return sorted(e.atoms(Mean), key=lambda mean: mean.sort_key())


class Parts(NamedTuple):
    """``prod Is(X, n) * prod X^k * prod z^X``, by count."""

    states: dict[Expr, Expr]
    powers: dict[Expr, int]
    bases: dict[Expr, Expr]


def parts_of(mean: Mean) -> Parts | None:
    """Take apart the expectation of one monomial; ``None`` if it is of anything else."""
    (monomial, coefficient), *others = _terms(mean.f).items() or [(_Monomial(), S.Zero)]
    is_of_counts = all(isinstance(x, Count) for x, _ in monomial.states)
    if others or coefficient != 1 or monomial.rest != 1 or not is_of_counts:
        return None
    return Parts(dict(monomial.states), dict(monomial.powers), dict(monomial.bases))
