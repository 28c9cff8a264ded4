"""Derivatives by finite differences in high precision: a route with no symbolic differentiation."""

from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, permutations, product
from math import prod

import mpmath
import numpy as np
from sympy import Expr, Symbol, lambdify

_DIGITS = 90
_STEP = "1e-20"


def derivatives(
    expressions: Sequence[Expr], point: Mapping[Symbol, Expr], order: int
) -> np.ndarray:
    """Return ``d[i, j, ...]``, the derivative of expression ``i`` in the variables ``j, ...``.

    The variables are the keys of ``point``, and the expressions hold no other symbol.
    """
    function = lambdify(list(point), list(expressions), "mpmath", dummify=True)
    tensor = np.zeros((len(expressions), *[len(point)] * order))
    with mpmath.workdps(_DIGITS):
        centre = [mpmath.mpf(v.evalf(_DIGITS)) for v in point.values()]
        steps = [mpmath.mpf(_STEP) * (abs(v) or 1) for v in centre]
        for axes in combinations_with_replacement(range(len(point)), order):
            total = np.zeros(len(expressions), dtype=object)
            for signs in product((1, -1), repeat=order):
                moved = list(centre)
                for axis, sign in zip(axes, signs, strict=True):
                    moved[axis] += sign * steps[axis]
                total += prod(signs) * np.array(function(*moved), dtype=object)
            width = prod((2 * steps[axis] for axis in axes), start=mpmath.mpf(1))
            for index in permutations(axes):
                tensor.T[index] = [float(mpmath.re(v / width)) for v in total]
    return tensor
