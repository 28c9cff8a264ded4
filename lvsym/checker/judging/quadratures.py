"""Rate equations that can be solved one after another, each by an integrating factor."""

from functools import lru_cache

from sympy import Add, Dummy, Expr, Ne, S, Symbol, exp, expand, log, powsimp

from lvsym.algebra.antiderivative import antiderivative
from lvsym.algebra.normal_form import factored, vanishes
from lvsym.algebra.sign import is_nonnegative
from lvsym.checker.judging.ground import Ground
from lvsym.checker.meaning.points import eliminated
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Delay, FrozenMap, Model

_MOST_SPECIES = 6


def by_quadratures(ground: Ground) -> dict[Symbol, Expr]:
    """Return the path of each species that is found so. Each has been put back in its equation."""
    model = ground.model
    is_plain = model.kind != "map" and not any(e.has(Delay) for e in model.expressions)
    if ground.flow or model.layout or not is_plain or len(model.species) > _MOST_SPECIES:
        return {}
    return _paths(model, FrozenMap(ground.start))


@lru_cache(maxsize=16)
def _paths(model: Model, start: FrozenMap[Symbol, Expr]) -> dict[Symbol, Expr]:
    totals = {law.total: law.sum.xreplace(start) for law in reduction(model).laws}
    totals = {
        total: value
        for total, value in totals.items()
        if total not in model.parameters and total.is_Symbol
    }
    paths: dict[Symbol, Expr] = {}
    for _ in model.species:
        for x, f in zip(model.species, model.right_sides, strict=True):
            if x in paths:
                continue
            others = {y: e.xreplace(totals) for y, e in eliminated(model, [*paths, x]).items()}
            f = f.xreplace(others).xreplace(paths)
            if not f.free_symbols & set(model.species) - {x}:
                path = _solved(f, x, start[x])
                paths |= {} if path is None else {x: path}
    for x, e in eliminated(model, list(paths)).items():
        if not (path := e.xreplace(totals).xreplace(paths)).has(*model.species):
            paths[x] = path
    return paths


def _solved(f: Expr, x: Symbol, start: Expr) -> Expr | None:
    """Solve ``x' = f`` where it is linear in ``x``, in ``1/x`` or in ``log x``."""
    u = Dummy(real=True)
    changes = [(x, u)] + [(1 / x, 1 / u), (log(x), exp(u))] * bool(start.is_positive)
    for forward, back in changes:
        rate = factored((forward.diff(x) * f).xreplace({x: back}))
        slope = factored(rate.diff(u))
        if slope.has(u, S.NaN) or (growth := _from_zero(slope)) is None:
            continue
        source = factored(rate - slope * u)
        if forward == 1 / x and not is_nonnegative(source):  # 1/x may reach 0, where x blows up
            continue
        if source.has(u) or (gain := _from_zero(source * exp(-growth))) is None:
            continue
        path = exp(growth) * (forward.xreplace({x: start}) + gain)
        if vanishes(path.diff(TIME) - rate.xreplace({u: path})):
            return back.xreplace({u: path})
    return None


def _from_zero(f: Expr) -> Expr | None:
    """Return the integral from 0 to ``t``, for rates of growth that do not happen to coincide."""
    terms = Add.make_args(powsimp(expand(f), combine="exp"))
    apart = [Ne(g.args[0].diff(TIME), 0) for term in terms for g in term.atoms(exp) if g.has(TIME)]
    whole = f * TIME if not f.has(TIME) else antiderivative(f, TIME, [e for e in apart if e.args])
    found = None if whole is None else whole - whole.xreplace({TIME: S.Zero})
    return None if found is None or found.has(S.NaN, S.ComplexInfinity) else found
