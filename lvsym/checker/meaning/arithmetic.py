"""Sums, products and powers of numbers, lists and matrices, within limits of size."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import sympy
from sympy import Add, Expr, ImmutableMatrix, MatrixBase, S, Tuple, eye, oo

from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.names import IDENTITY
from lvsym.checker.meaning.reading import Decimal, Reading, Unclear
from lvsym.checker.syntax.tree import Node

LARGEST_EXPONENT = 1000
MOST_DIGITS = 2000
_MOST_EXPANDED = 5


def added(r: Reading, terms: Sequence[Any]) -> Any:
    if any(isinstance(term, Tuple) for term in terms):
        raise Unclear("a list is added to something")
    matrices = [term for term in terms if isinstance(term, MatrixBase)]
    if not matrices:
        return Add(*terms)
    if len({matrix.shape for matrix in matrices}) > 1:
        raise Unclear("matrices of different sizes are added")
    total = reduce(lambda a, b: a + b, matrices)
    for term in (term for term in terms if not isinstance(term, MatrixBase)):
        units = {x for x in term.free_symbols if x == IDENTITY or x.name in ("I", "I_2", "I_3")}
        if not total.is_square or not (units or term.free_symbols & r.unknown):
            raise Unclear("a number is added to a matrix")
        r.unknown -= units
        r.variables |= term.free_symbols & r.unknown
        total += term.xreplace(dict.fromkeys(units, S.One)) * eye(total.rows)
    return ImmutableMatrix(total)


def multiplied(left: Any, right: Any) -> Any:
    if isinstance(left, Tuple):
        raise Unclear("a list is multiplied by something")
    if isinstance(right, Tuple):
        if left.is_Symbol and not isinstance(left, Decimal):
            raise Unclear("a bracket with commas follows a name that is not a function")
        return Tuple(*(left * entry for entry in right))
    both = isinstance(left, MatrixBase) and isinstance(right, MatrixBase)
    if both and left.cols != right.rows:
        raise Unclear("the sizes of two matrices do not fit")
    return left * right


def modulus(r: Reading, value: Any) -> Expr:
    if isinstance(value, Tuple) or (isinstance(value, MatrixBase) and not value.is_square):
        raise Unclear("the norm of a vector is not understood")
    if isinstance(value, MatrixBase):
        r.met.add("calculus")
        return determinant(value)
    return sympy.Abs(value)


def raised(r: Reading, value: Any, powers: Sequence[Node | None]) -> Any:
    for power in powers:
        if isinstance(value, Tuple) and power and power.key == "T":
            value = ImmutableMatrix(list(value))
        elif isinstance(value, MatrixBase) and power and power.key == "T":
            value = value.T
        elif power is None:
            value = factorial(value)
        elif power.kind == "group" and power.text == "(" and power.args[0].kind != "sum":
            raise Unclear(f"the superscript {r.source(power)} may be a label")
        else:
            value = power_of(r, value, r.scalar(power))
    return value


def factorial(value: Any) -> Expr:
    if not isinstance(value, Expr) or value.is_Matrix or isinstance(value, sympy.factorial):
        raise Unclear("this factorial is not understood")
    if value.is_number and abs(value) > LARGEST_EXPONENT:
        raise Unclear("a factorial is too large")
    return sympy.factorial(value) if value.is_integer else sympy.gamma(value + 1)


def power_of(r: Reading, base: Any, exponent: Expr) -> Any:
    exponent = exponent.xreplace({d: d.value for d in exponent.atoms(Decimal) if exponent == d})
    if isinstance(base, Tuple):
        raise Unclear("a list is raised to a power")
    if exponent.is_number and exponent is not oo and exponent.is_finite:
        bits = max((max(abs(n.p), n.q).bit_length() for n in base.atoms(sympy.Rational)), default=1)
        if abs(exponent) * bits > 3 * MOST_DIGITS or abs(exponent) > LARGEST_EXPONENT:
            raise Unclear("a power is too large to work with")
    if isinstance(base, MatrixBase):
        if not (base.is_square and exponent.is_Integer and abs(exponent) < 10):
            raise Unclear("this power of a matrix is not understood")
        if exponent < 0 and base.det() == 0:
            raise Unclear("a singular matrix is inverted")
    elif base == 0 and exponent.is_negative:
        raise Unclear("it divides by zero")
    elif not (exponent.is_number or r.scope.has_model):
        require_positive(r, base)
    r.divisors += [base] if exponent.is_negative and not base.is_Matrix else []
    return base**exponent


def require_positive(r: Reading, e: Expr) -> None:
    if not (e.is_number or e.is_nonnegative or e.has(Mean, S.ImaginaryUnit)):
        r.domain.append(sympy.Gt(e, 0, evaluate=False))


def determinant(matrix: MatrixBase) -> Expr:
    """Return it with its entries as they are, since SymPy may spend minutes simplifying them."""
    small = matrix.rows <= _MOST_EXPANDED
    names = {entry: sympy.Dummy() for entry in matrix if entry.args and small}
    plain = matrix.applyfunc(lambda entry: names.get(entry, entry))
    return plain.det(method="berkowitz").xreplace({name: entry for entry, name in names.items()})


def characteristic_polynomial(matrix: MatrixBase, s: Expr) -> Expr:
    """Return ``det(s I - matrix)``, with the entries as they are."""
    return determinant(s * eye(matrix.rows) - matrix)
