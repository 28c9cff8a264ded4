"""Rational functions on FLINT polynomials, and linear equations over them.

Whatever is not rational (a root, an exponential) is one more independent variable. A solution is
therefore right wherever its denominators do not vanish, which the caller must see to.
"""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cmp_to_key, reduce
from operator import add, mul
from typing import Any, TypeVar

from flint import fmpq, fmpq_mpoly_ctx
from sympy import Add, Basic, Expr, Mul, Rational, S, Symbol, default_sort_key, exp

K = TypeVar("K", bound=Hashable)
Polynomial = Any  # fmpq_mpoly

#: The most pairs of terms that one product may multiply. It bounds time without a clock.
_MOST_PAIRS = 2_000_000
_MOST_TERMS = 12_000


class TooLong(ArithmeticError):
    """An expression outgrew what is of any use as a closed form."""


def _times(p: Polynomial, q: Polynomial) -> Polynomial:
    if len(p) * len(q) > _MOST_PAIRS or len(found := p * q) > _MOST_TERMS:
        raise TooLong
    return found


@dataclass(frozen=True, eq=False)
class Ratio:
    """``top / bottom`` in lowest terms. Arithmetic raises ``TooLong`` rather than swell."""

    top: Polynomial
    bottom: Polynomial

    def _like(self, other: "Ratio | int") -> "Ratio":
        if isinstance(other, Ratio):
            return other
        ring = self.top.context()
        return Ratio(ring.constant(other), ring.constant(1))

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __len__(self) -> int:
        return len(self.top) + len(self.bottom)

    def __neg__(self) -> "Ratio":
        return Ratio(-self.top, self.bottom)

    def __add__(self, other: "Ratio | int") -> "Ratio":
        other = self._like(other)
        if self.bottom.is_one() and other.bottom.is_one():
            return Ratio(self.top + other.top, self.bottom)
        shared = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / shared, other.bottom / shared
        top = _times(self.top, theirs) + _times(other.top, mine)
        if top.is_zero():
            return self._like(0)
        common = top.gcd(shared)
        return Ratio(top / common, _times(mine, other.bottom / common))

    def __mul__(self, other: "Ratio | int") -> "Ratio":
        other = self._like(other)
        if not (self and other):
            return self._like(0)
        first, second = self.top.gcd(other.bottom), other.top.gcd(self.bottom)
        top = _times(self.top / first, other.top / second)
        return Ratio(top, _times(self.bottom / second, other.bottom / first))

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: "Ratio | int") -> "Ratio":
        return self + -other

    def __truediv__(self, other: "Ratio | int") -> "Ratio":
        return self * self._like(other) ** -1

    def __pow__(self, n: int) -> "Ratio":
        if n >= 0:
            return reduce(mul, [self] * n, self._like(1))
        if not self:
            raise ZeroDivisionError("a denominator is identically zero")
        leading = self.top.leading_coefficient()
        return Ratio(self.bottom / leading, self.top / leading) ** -n


def _variables(e: Expr) -> set[Expr]:
    if e.is_Rational or e.is_Float:
        return set()
    if e.is_Add or e.is_Mul:
        return set().union(*map(_variables, e.args))
    if e.is_Pow and e.exp.is_Integer:
        return _variables(e.base)
    return {_as_power(e)[0]}


def _as_power(e: Expr) -> tuple[Expr, int]:
    """Write ``x^(3/2)`` as ``sqrt(x)^3``, and ``exp(-2 x)`` as ``exp(x)^-2``."""
    base, exponent = e.as_base_exp()
    multiple, rest = exponent.as_coeff_Mul(rational=True)
    return (e, 1) if multiple.p == 1 else (base ** (rest / multiple.q), multiple.p)


class FunctionField:
    """The rational functions of all that some expressions are built from.

    Factors are written with the sign that makes them positive at ``values``, where these tell.
    """

    def __init__(
        self, expressions: Iterable[Expr], values: Mapping[Symbol, Expr] | None = None
    ) -> None:
        found = set().union(*(_variables(S(e)) for e in expressions))
        self.variables = sorted(found, key=default_sort_key)
        self._ring = fmpq_mpoly_ctx.get(("x", max(len(found), 1)), "degrevlex")
        self._one = self._ring.constant(1)
        self._known = dict(zip(self.variables, map(self.ratio, self._ring.gens()), strict=False))
        self._values = dict(values or {})
        self._written: dict[str, tuple[int, Expr]] = {}

    def ratio(self, polynomial: Polynomial) -> Ratio:
        return Ratio(polynomial, self._one)

    def __call__(self, e: Expr | int) -> Ratio:
        e = S(e)
        if e not in self._known:
            self._known[e] = self._converted(e)
        return self._known[e]

    def _converted(self, e: Expr) -> Ratio:
        if e.is_Rational or e.is_Float:
            return self.ratio(self._one * fmpq(*map(int, Rational(e).as_numer_denom())))
        if e.is_Add or e.is_Mul:
            return reduce(add if e.is_Add else mul, map(self, e.args))
        if e.is_Pow and e.exp.is_Integer:
            return self(e.base) ** int(e.exp)
        variable, power = _as_power(e)
        return self._known[variable] ** power

    def coefficients(self, polynomial: Polynomial, variable: Symbol) -> list[Ratio]:
        """Return the coefficients of the powers of one variable, from the constant term up."""
        found, gen = [], self(variable).top
        while not polynomial.is_zero():
            polynomial, remainder = divmod(polynomial, gen)
            found.append(self.ratio(remainder))
        return found

    def degree(self, polynomial: Polynomial, variable: Symbol) -> int:
        return int(polynomial.degrees()[self.variables.index(variable)])

    def factors(self, ratio: Ratio) -> tuple[Rational, list[tuple[Expr, int]]]:
        """Return a constant, and the irreducible factors with their powers."""
        (above, ups), (below, downs) = ratio.top.factor(), ratio.bottom.factor()
        constant, found = _rational(above / below), []
        for polynomial, power in [*ups, *((p, -k) for p, k in downs)]:
            sign, factor = self._oriented(polynomial)
            constant *= sign ** abs(int(power))
            found.append((factor, int(power)))
        return constant, found

    def expression(self, ratio: Ratio) -> Expr:
        """Return a product of irreducible factors."""
        constant, factors = self.factors(ratio)
        rest = Mul(*(factor**power for factor, power in factors))
        if rest.is_Add and abs(constant) != 1 and constant != 0:
            return Mul(constant, rest, evaluate=False)
        return constant * rest

    def _oriented(self, polynomial: Polynomial) -> tuple[int, Expr]:
        key = str(polynomial)
        if key not in self._written:
            terms = [
                product(
                    _rational(c),
                    *(x ** int(k) for x, k in zip(self.variables, ks, strict=True) if k),
                )
                for ks, c in polynomial.terms()
            ]
            balance = sum(1 if c > 0 else -1 for c in polynomial.coeffs())
            factor = Add(*terms)
            if abs(balance) < len(terms) < 40:
                value = factor.xreplace(self._values)
                balance = value if value.is_Rational and value else balance
            self._written[key] = (1, factor) if balance >= 0 else (-1, -factor)
        return self._written[key]


def product(number: Rational, *factors: Expr) -> Expr:
    """Return what ``Mul`` would, much sooner where the factors have nothing to combine."""
    bases = [f.base if f.is_Pow and f.exp.is_Integer else f for f in factors]
    plain = all(b.is_Symbol or b.is_Add or isinstance(b, exp) for b in bases)
    kinds = {exp if isinstance(b, exp) else b for b in bases}
    if not (plain and number and 1 < len(kinds) == len(factors)):
        return Mul(number, *factors)
    ordered = sorted(factors, key=cmp_to_key(Basic.compare))
    return Mul(*([] if number is S.One else [number]), *ordered, evaluate=False)


def _rational(number: fmpq) -> Rational:
    return Rational(int(number.p), int(number.q))


def solve_linear(equations: Iterable[tuple[Mapping[K, Ratio], Ratio]]) -> dict[K, Ratio]:
    """Solve square sparse equations ``sum_k row[k] * x[k] = right`` by Gaussian elimination.

    Short rows and short pivots go first, so a triangular system is solved by substitution alone.
    A singular system raises ``ZeroDivisionError``.
    """
    rows = [({k: v for k, v in row.items() if v}, right) for row, right in equations]
    pivots = []
    while rows:
        row, right = rows.pop(min(range(len(rows)), key=lambda i: _cost(rows[i][0])))
        if not row:
            raise ZeroDivisionError("the equations are singular")
        unknown = min(row, key=lambda k: (sum(k in other for other, _ in rows), len(row[k])))
        pivot = row.pop(unknown)
        row, right = {k: v / pivot for k, v in row.items()}, right / pivot
        pivots.append((unknown, row, right))
        for i, (other, its_right) in enumerate(rows):
            if factor := other.pop(unknown, None):
                for k, v in row.items():
                    other[k] = -factor * v + other.get(k, 0)
                rows[i] = {k: v for k, v in other.items() if v}, its_right - factor * right
    solution: dict[K, Ratio] = {}
    for unknown, row, right in reversed(pivots):
        solution[unknown] = right - sum(v * solution[k] for k, v in row.items())
    return solution


def _cost(row: Mapping[Any, Ratio]) -> tuple[int, int]:
    return len(row), sum(map(len, row.values()))


def lowest_terms(e: Expr, values: Mapping[Symbol, Expr] | None = None) -> Expr:
    """Return an expression as a product of irreducible factors, or as it is if that is too long."""
    field = FunctionField([e], values)
    try:
        return field.expression(field(e))
    except TooLong:
        return e
