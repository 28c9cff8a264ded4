"""The topic ``moment_solution``: exact moments as functions of time."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from math import comb
from typing import Any

from sympy import Basic, Eq, Expr, Integral, S, Symbol

from lvsym.algebra.function_field import TooLong, lowest_terms
from lvsym.algebra.inequalities import conjunction, positive
from lvsym.derivation import Derivation
from lvsym.errors import NotApplicable
from lvsym.model.core import TIME, Model
from lvsym.model.fresh import fresh_symbol
from lvsym.printing.blocks import listed
from lvsym.printing.notation import Dot, Ordered, cumulant, mean, plain
from lvsym.result import Result
from lvsym.stochastic.driven import Driven, at_one, driven_species, falling
from lvsym.stochastic.generator import Index, assume_no_explosion, chain_derivation, require_order
from lvsym.stochastic.laplace import Laplace, NoClosedForm, Solution
from lvsym.stochastic.linear_moments import LinearMoments, by_mode
from lvsym.stochastic.long_formulas import is_short, show_if_short
from lvsym.stochastic.moment_kinds import below, from_raw, indices, moment_symbol, to_raw
from lvsym.stochastic.solution_checks import check_solution

_MOST_MOMENTS = 70


def moment_solution(model: Model, order: int = 2) -> Result:
    """Exact means, variances and higher cumulants as functions of ``t``, and their limits.

    It solves ``d E[f]/dt = E[L f]`` for every moment whose equations form a finite linear system:
    all of them if the rates are affine, and otherwise some or none. It also gives the first two
    moments of a species that is removed in proportion to an immigration-death process, as
    integrals. It starts from the model's start, and from a symbol such as ``n_0`` for a species
    that has none. Equal modes give powers of ``t``. Modes that are roots of an irreducible cubic,
    or worse, have no closed form here; then the equations and the limits are given.

    order: the highest order of cumulant.

    Names: ``E[n]``, ``Var[n]``, ``Cov[X,Y]``, ``K[n,n,n]``, the raw moments ``E[n^2]``, ...; their
    limits ``stationary E[n]``, ..., which hold where ``stationary when`` does; and the linear
    equations, ``d E[n]/dt``, ...
    """
    require_order("order", order)
    model.require("jumps", "constant", "undelayed")
    if (count := comb(len(model.species) + order, order) - 1) > _MOST_MOMENTS:
        raise NotApplicable(f"it would have to solve for {count:,} moments; try a lower order")
    model = with_symbolic_start(model)
    linear = LinearMoments(model, order)
    wanted = [n for n in indices(len(model.species), order) if _closes(linear, n)]
    means = {n.index(1) for n in wanted if sum(n) == 1}
    others = [x for i, x in enumerate(model.species) if i not in means]
    driven = [found for x in others if (found := driven_species(model, x))]
    if not (linear.unknowns and wanted) and not driven:
        raise NotApplicable(
            "it needs moment equations that close, and these do not; 'moments' offers closures"
        )
    page = chain_derivation(model, "Moments in time")
    assume_no_explosion(page)
    known = _linear(page, linear, wanted)
    for species in driven:
        _driven(page, species, order, known)
    if lacking := [x for x in others if all(x != each.x for each in driven)]:
        page.say("The moments of ", *listed(lacking), " do not close, and have no formula here.")
    result = page.result(partial(check_solution, order), kind=_WithIntegrals if driven else Result)
    return with_roots_written_out(result, linear.laplace)


def with_symbolic_start(model: Model) -> Model:
    """Return the model with a new parameter as the start of each species that has none."""
    start = dict[Symbol, Symbol]()
    for x in (x for x in model.species if x not in model.initial):
        signs = {"nonnegative": True} if x.is_nonnegative else {"real": True}
        start[x] = fresh_symbol(model, f"{x}_0", avoid=start.values(), **signs)
    parameters = (*model.parameters, *start.values())
    return replace(model, initial={**model.initial, **start}, parameters=parameters)


def define_roots(page: Derivation, laplace: Laplace) -> None:
    """Define the square roots that solutions are written in, and assume what they divide by."""
    if laplace.roots:
        page.say("Write")
    for symbol, value in laplace.roots.items():
        page.define(symbol.name, symbol, value)
    if any(value.is_real is not True for value in laplace.roots.values()):
        page.say("What follows holds also where a root is imaginary.")
    for condition in laplace.nonzero():
        page.assume(condition)


def with_roots_written_out(result: Result, laplace: Laplace) -> Result:
    named = {k: v.xreplace(laplace.roots) for k, v in result.named.items()}
    return replace(result, named=named) if laplace.roots else result


def _closes(linear: LinearMoments, n: Index) -> bool:
    return all(linear.has(k) for k in (below(n) if linear.kind == "raw" else [n]) if any(k))


def _linear(page: Derivation, linear: LinearMoments, wanted: list[Index]) -> dict[Expr, Expr]:
    """Write the linear system, its solution and its limits; return the cumulants found."""
    model, equations = page.model, linear.equations
    page.say(
        "The rates are affine, so the cumulants obey a closed linear system."
        if linear.kind == "cumulant"
        else "These moments obey a closed linear system, although the rates are not affine."
    )
    for n in linear.unknowns:
        moment, right = equations.symbol(n), Ordered(*equations.terms(equations.derivative(n)))
        page.show(f"d {moment.name}/dt", Dot(moment), right)
    solutions: dict[Index, Solution] = {}
    reason = ""
    for n in wanted:
        try:
            solutions[n] = linear.laplace.inverse(linear.transform(n))
        except NoClosedForm:
            reason = "the modes are roots of an irreducible polynomial of degree 3 or more"
        except (TooLong, ZeroDivisionError):
            reason = "the formulas grow too long; numbers for some parameters would shorten them"
            break
    solved = [n for n in solutions if all(k in solutions for k in below(n) if any(k))]
    cumulants = _cumulants(linear, {n: solutions[n].value for n in solved}, by_mode)
    define_roots(page, linear.laplace)
    if cumulants:
        start = [Eq(x, model.initial[x], evaluate=False) for x in model.species]
        page.say(
            "From the start ", *listed(start), ", the Laplace transform gives a term for each mode:"
        )
    symbols = {n: moment_symbol(model, "cumulant", n) for n in solved}
    show_if_short(page, {symbols[n]: value for n, value in cumulants.items()})
    raw = to_raw(linear.kind, lambda n: plain(solutions[n].value))
    for n in (n for n in solved if sum(n) > 1):
        page.keep(moment_symbol(model, "raw", n).name, raw(n))
    if reason:
        page.warn(f"Not every moment of this system has a closed form in time: {reason}.")
        _limits_without_modes(page, linear, wanted)
    else:
        _limits(page, linear, solutions)
    return {symbols[n]: plain(value) for n, value in cumulants.items()}


def _cumulants(
    linear: LinearMoments, moments: Mapping[Index, Expr], tidy: Callable[[Expr, Model], Expr]
) -> dict[Index, Expr]:
    if linear.kind == "cumulant":
        return dict(moments)
    kappa = from_raw("cumulant", lambda n: plain(moments[n]))
    found = {n: kappa(n) if sum(n) > 1 else value for n, value in moments.items()}
    return {n: tidy(e, linear.model) if sum(n) > 1 and is_short(e) else e for n, e in found.items()}


def _limits(page: Derivation, linear: LinearMoments, solutions: Mapping[Index, Solution]) -> None:
    model = page.model
    signs = {q: positive(q, model.assumptions) for each in solutions.values() for q in each.decay}
    limits: dict[Index, Expr] = {}
    for n, solution in solutions.items():
        settles = not solution.constant.has(TIME) and S.false not in map(signs.get, solution.decay)
        if settles and all(k in limits for k in below(n) if any(k) and k != n):
            limits[n] = solution.constant
    needed = (signs[q] for n in limits for q in solutions[n].decay)
    _tabulate_limits(page, linear, limits, conjunction(needed, model.assumptions))


def _limits_without_modes(page: Derivation, linear: LinearMoments, wanted: list[Index]) -> None:
    """Take ``s F(s)`` at ``s = 0``; with affine rates the means decide whether all converge."""
    from lvsym.deterministic.hurwitz import stable_when
    from lvsym.deterministic.rest_points import jacobian

    if linear.kind == "cumulant":
        try:
            when = stable_when(jacobian(page.model), page.model.assumptions)
            _tabulate_limits(page, linear, linear.rest(wanted) if when != S.false else {}, when)
        except (TooLong, NotApplicable, ZeroDivisionError):
            page.say("Their limits are too long to be of use.")


def _tabulate_limits(
    page: Derivation, linear: LinearMoments, limits: Mapping[Index, Expr], when: Basic
) -> None:
    if not limits or when == S.false:
        return
    model = page.model
    found = _cumulants(linear, limits, lambda e, _: lowest_terms(e, model.values))
    named = {moment_symbol(model, "cumulant", n): value for n, value in found.items()}
    page.keep("stationary when", when)
    for moment, value in named.items():
        page.keep(f"stationary {moment.name}", value)
    if rows := [[moment, value] for moment, value in named.items() if is_short(value, most=40)]:
        page.say("In the long run", *([] if when == S.true else [", if ", when]), ":")
        page.table(["moment", "limit"], rows)


def _driven(page: Derivation, driven: Driven, order: int, known: dict[Expr, Expr]) -> None:
    model, x, y = page.model, driven.x, driven.y
    order = min(order, 2)
    z = fresh_symbol(model, "z", "s", "xi")
    page.say(
        *(
            "The equations of ",
            x,
            " do not close. But ",
            y,
            " is an immigration-death process, and ",
        ),
        *(
            "given its path the rates of ",
            x,
            " are affine. So ",
            mean(model, x * z**y),
            " obeys a ",
        ),
        *(
            "first-order equation in ",
            z,
            " and ",
            TIME,
            ", as does each higher factorial moment in ",
        ),
        *("turn. Their characteristics solve them, and ", z, " = 1 gives the moments."),
    )
    found = _driven_moments(driven, driven.in_time(order), known.get(mean(model, y)))
    factorial = [mean(model, falling(x, n)) for n in range(1, order + 1)]
    show_if_short(page, {moment: found.pop(moment) for moment in factorial}, most=130)
    for moment, value in found.items():
        page.keep(moment.name, value)
    if limits := driven.stationary(order):
        found = _driven_moments(driven, limits, driven.b / driven.d)
        page.say("In the long run the mean of ", x, " tends to")
        letter = fresh_symbol(model, f"m_{x}", f"M_{x}", real=True)
        page.define(f"stationary E[{x}]", letter, found.pop(mean(model, x)))
        for moment, value in found.items():
            page.keep(f"stationary {moment.name}", value)


def _driven_moments(driven: Driven, f: list[Expr], mean_y: Expr | None) -> dict[Expr, Expr]:
    model, x, y = driven.model, driven.x, driven.y
    first = at_one(f[1])
    found = {mean(model, x): first}
    if len(f) > 2:
        second = at_one(f[2])
        found[mean(model, falling(x, 2))] = second
        found[mean(model, x**2)] = second + first
        found[cumulant(model, x, x)] = second + first - first**2
        found[mean(model, x * y)] = at_one(f[1], 1)
        if mean_y is not None:
            found[cumulant(model, x, y)] = found[mean(model, x * y)] - first * mean_y
    return found


class _WithIntegrals(Result):
    """SymPy's own evaluation of nested integrals takes minutes, so these use quadrature."""

    def lambdify(self, name: str) -> Callable[..., Any]:
        import numpy as np

        from lvsym.numeric.functions import given_values
        from lvsym.numeric.quadrature import integrated

        value = self[name]
        if not value.has(Integral):
            return super().lambdify(name)
        symbols = sorted(value.free_symbols, key=str)

        def at(*point: float) -> float:
            return integrated(value, dict(zip(symbols, point, strict=True)))

        def f(**keywords: Any) -> Any:
            values = (np.asarray(v, float) for v in given_values(symbols, self.model, keywords))
            return np.vectorize(at, otypes=[float])(*values)[()]

        return f
