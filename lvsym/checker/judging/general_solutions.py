"""A general solution with several constants, such as ``x = A cos(w t) + B sin(w t)``."""

from dataclasses import replace

from sympy import Add, Dummy, Expr, Matrix, S, Symbol, Tuple

from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.meaning.arithmetic import determinant
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.cues import APPROXIMATIONS
from lvsym.checker.meaning.motion import Gradient, Later, moving_species
from lvsym.checker.meaning.points import starred
from lvsym.checker.meaning.reading import Reading
from lvsym.model.core import TIME, Delay

_MOST_SPECIES = 4
_CONSTANTS = frozenset("A B C D a b c k K R phi varphi theta delta psi".split())


def as_general_solution(r: Reading, left: Expr, right: Expr) -> Finding | None:
    """The formula must solve ``p(d/dt) x = 0``, for ``p`` the characteristic polynomial of ``J``.

    It needs as many independent constants as there are species. Where the rates are not linear,
    it is the solution of the linearised equations.
    """
    model, species = r.model, r.model.species
    constants = sorted(right.free_symbols & r.unknown - r.variables, key=str)
    if not 1 < len(constants) == len(species) <= _MOST_SPECIES or model.kind == "map":
        return None
    whole = Tuple(left, right, *model.right_sides)
    if whole.has(Mean, Later, Delay, Gradient) or Tuple(left, *model.right_sides).has(TIME):
        return None
    if "rate" in r.met or not right.has(TIME) or right.has(*species) or model.layout:
        return None
    is_linear = not any(left.diff(x).has(*species) for x in species)
    are_constants = all(x.name.partition("_")[0] in _CONSTANTS for x in constants)
    if not (is_linear and are_constants and moving_species(model, left)):
        return None
    stars, slopes = dict(starred(model)), Matrix(model.right_sides).jacobian(species)
    row = slopes.xreplace(stars).charpoly(Dummy()).all_coeffs()[::-1]
    deviation = right - left.xreplace(stars)
    residual = Add(*(c * deviation.diff(TIME, k) for k, c in enumerate(row)))
    found = replace(equal(r, residual, S.Zero), truth=None)
    is_exact, names = not slopes.has(*species), ", ".join(map(str, constants))
    if found.verdict == "refuted":
        if not (is_exact or r.sentence.says(APPROXIMATIONS["linearisation"])):
            return undecided("it solves neither the equations nor their linearisation")
        found = replace(
            found, reason="it does not solve the equations; the residual is on the left"
        )
    elif found.holds:
        if not _are_independent(r, right, constants):
            return undecided(f"it solves the equations, but {names} do not give every solution")
        reason = "it solves the linear equation of that order, with independent constants"
        found = Finding("proved" if is_exact else "approximation", found.reading, reason)
    return found.read_as(
        f"a general solution, with {names} constant", "" if is_exact else "by linearisation"
    )


def _are_independent(r: Reading, formula: Expr, constants: list[Symbol]) -> bool:
    start = Matrix([formula.diff(TIME, k) for k in range(len(constants))]).xreplace({TIME: S.Zero})
    return equal(r, determinant(start.jacobian(constants)), S.Zero).verdict == "refuted"
