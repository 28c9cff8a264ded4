"""The named functions of mathematics: which letters are one, and their values."""

from collections.abc import Callable, Sequence
from typing import Any

import sympy
from sympy import Expr, ImmutableMatrix, MatrixBase, S

from lvsym.algebra.sign import is_nonnegative
from lvsym.checker.meaning import arithmetic
from lvsym.checker.meaning.reading import Reading, Unclear, is_scalar
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.meaning.written import BRACKETS, Written, arguments_after, model_names, written
from lvsym.checker.syntax.tree import Node

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    f"\\{name}": getattr(sympy, name)
    for name in "exp log sin cos tan cot sec csc sinh cosh tanh coth sech arg erf".split()
} | {
    "\\ln": sympy.log, "\\arcsin": sympy.asin, "\\arccos": sympy.acos, "\\arctan": sympy.atan,
    "\\Re": sympy.re, "\\Im": sympy.im, "\\max": sympy.Max, "\\min": sympy.Min,
    "\\arctanh": sympy.atanh, "\\sgn": sympy.sign, "\\diag": ImmutableMatrix.diag,
}  # fmt: skip
OF_MATRICES = ("\\det", "\\tr")
_RADIUS = ("rho", "varrho")


def is_a_function(scope: Scope, w: Written, rest: Sequence[Node]) -> bool:
    """``Gamma`` and ``rho`` are functions by custom, unless the letter is taken."""
    if w.letter in _FUNCTIONS or w.letter in OF_MATRICES:
        return True
    key = w.key()
    if (
        key not in ("Gamma", *_RADIUS)
        or key in model_names(scope.model)
        or key in scope.definitions
    ):
        return False
    if key == "Gamma":
        return arguments_after(rest) is not None
    call = arguments_after(rest, *BRACKETS)
    inside = (written(node).key() for node in call.base.walk()) if call else ()
    return any(d and isinstance(d.value, MatrixBase) for d in map(scope.definitions.get, inside))


def applied(r: Reading, w: Written, arguments: Sequence[Any]) -> Any:
    first = arguments[0]
    is_of_a_matrix = len(arguments) == 1 and isinstance(first, MatrixBase)
    if w.letter in OF_MATRICES:
        if not (is_of_a_matrix and first.is_square):
            raise Unclear(f"{w.letter} is applied to something that is not a known matrix")
        r.met.add("calculus")
        return first.trace() if w.letter == "\\tr" else arithmetic.determinant(first)
    if w.stem in _RADIUS and is_of_a_matrix:
        return _spectral_radius(r, first)
    several = w.letter in ("\\max", "\\min", "\\diag")
    is_misshapen = (len(arguments) > 1) != several or (w.sub and w.letter != "\\log")
    if not is_scalar(*arguments) or is_misshapen or w.stem in _RADIUS:
        raise Unclear(f"the arguments of {w.letter} are not understood")
    if w.letter in ("\\log", "\\ln"):
        arithmetic.require_positive(r, first)
        base = r.scalar(w.sub) if w.sub else S.Exp1
        if w.letter == "\\log" and not w.sub and first.is_Rational:
            base = r.choose("base", {"to the base e": base, "to the base 10": S(10)})
        return sympy.log(first, base)
    if w.letter == "Gamma":
        return arithmetic.factorial(first - 1)
    return _FUNCTIONS[w.letter](*arguments)


def _spectral_radius(r: Reading, matrix: MatrixBase) -> Expr:
    # Few notes need it, and it brings several modules with it.
    from lvsym.deterministic.reproduction import perron_root

    if not matrix.is_square or not all(is_nonnegative(entry, r.known) for entry in matrix):
        raise Unclear("a spectral radius is known only for a square matrix with no negative entry")
    if (radius := perron_root(ImmutableMatrix(matrix), r.known)) is None:
        raise Unclear("this spectral radius has no closed form")
    r.met.add("calculus")
    return radius
