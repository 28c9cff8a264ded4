"""Time: derivatives along the model's motion, and values at the start, at rest and later on."""

from collections.abc import Callable, Mapping
from functools import lru_cache

from sympy import Add, Basic, Derivative, Expr, Function, Mul, S, Symbol, log, oo

from lvsym.checker.meaning.averages import Mean, average, count, generated
from lvsym.model.core import TIME, Delay, Model
from lvsym.printing.notation import star


class Later(Function):
    """``Later(x, T)`` is a species at a fixed time, or in the limit if that is ``oo``."""

    is_real = True


class Gradient(Function):
    """``Gradient(x, k)`` is the ``k``-th derivative of a species in space."""

    is_real = True


class Accumulated(Function):
    """``Accumulated(f)`` is the integral of ``f`` along the motion, from the start until now."""

    is_real = True


_WHOLE = (Mean, Delay, Later, Gradient, Accumulated)


def along(e: Expr, rate: Callable[[Expr], Expr]) -> Expr:
    """Return a derivative by the chain rule, given that of each symbol and each expectation."""
    if e.is_Symbol or isinstance(e, _WHOLE):
        return rate(e)
    if e.is_Atom:
        return S.Zero
    if e.is_Add:
        return Add(*(along(term, rate) for term in e.args))
    if e.is_Mul:
        slopes = enumerate(along(factor, rate) for factor in e.args)
        return Add(*(Mul(*e.args[:k], d, *e.args[k + 1 :]) for k, d in slopes if d != 0))
    if e.is_Pow:
        base, power = along(e.base, rate), along(e.exp, rate)
        growth = e * power * log(e.base) if power != 0 else S.Zero
        return growth + (e.exp * e.base ** (e.exp - 1) * base if base != 0 else 0)
    if e.has(*_WHOLE) and e.is_Function and all(isinstance(a, Expr) for a in e.args):
        slopes = enumerate(along(argument, rate) for argument in e.args)
        return Add(*(e.fdiff(k + 1) * d for k, d in slopes if d != 0))
    if e.has(*_WHOLE):
        return Derivative(e, TIME, evaluate=False)
    return Add(*(e.diff(x) * d for x in e.free_symbols if (d := rate(x)) != 0))


def partial(e: Expr, variable: Expr) -> Expr:
    """Return the derivative in a symbol or in one expectation, with all else held fixed."""

    def rate(leaf: Expr) -> Expr:
        if leaf != variable and isinstance(leaf, Mean) and leaf.f.has(variable):
            return average(leaf.f.diff(variable), leaf.time)
        return S.One if leaf == variable else S.Zero

    return along(e, rate)


def rate_of_change(
    model: Model, e: Expr, frozen: bool = False, believed: Mapping[Expr, Expr] | None = None
) -> Expr:
    """Return ``d/dt`` along the model. If ``frozen``, a species outside a mean labels a state."""
    sides = {} if frozen else _sides(model)

    def rate(leaf: Expr) -> Expr:
        if believed and leaf in believed:
            return believed[leaf]
        if isinstance(leaf, Mean) and leaf.time == TIME:
            return Mean(generated(model, leaf.f) + (leaf.f.diff(TIME) if leaf.f.has(TIME) else 0))
        if isinstance(leaf, Accumulated):
            return leaf.args[0]
        if isinstance(leaf, Delay | Gradient):
            return Derivative(leaf, TIME, evaluate=False)
        return S.One if leaf == TIME else sides.get(leaf, S.Zero)

    return along(e, rate)


@lru_cache(maxsize=64)
def _sides(model: Model) -> dict[Symbol, Expr]:
    return dict(zip(model.species, model.right_sides, strict=True))


def next_value(model: Model, e: Expr) -> Expr:
    """Return an expression one step of a map later."""
    return e.xreplace({**_sides(model), TIME: TIME + 1})


def general_start(species: Symbol) -> Symbol:
    """Return the symbol ``x_0`` for a start that the notes leave open."""
    sign = {"positive": True} if species.is_nonnegative else {"real": True}
    return Symbol(f"{species.name}_0", **sign)


def stated_start(model: Model) -> dict[Symbol, Expr]:
    return {x: model.initial.get(x, general_start(x)) for x in model.species}


def at_start(e: Expr, start: Mapping[Symbol, Expr], frozen: bool = False) -> Expr:
    """Return the value at ``t = 0``, when the chain or the flow is at ``start``."""
    counts = {count(x): value for x, value in start.items()} | {TIME: S.Zero}
    rule = {mean: mean.f.xreplace(counts) for mean in e.atoms(Mean) if mean.time == TIME}
    rule |= dict.fromkeys(e.atoms(Accumulated), S.Zero)
    return e.xreplace({**({} if frozen else start), **rule, TIME: S.Zero})


def started(e: Basic, start: Mapping[Symbol, Expr]) -> Basic:
    """Put the start into whatever is taken at time zero."""
    counts = {count(x): value for x, value in start.items()}
    rule = {mean: mean.f.xreplace(counts) for mean in e.atoms(Mean) if mean.time == 0}
    rule |= {x: x.args[0].xreplace(start) for x in e.atoms(Later) if x.args[1] == 0}
    return e.xreplace(rule)


def at_time(model: Model, e: Basic, time: Expr, frozen: bool = False) -> Basic:
    """Return the expression at another time, which for a delay may be ``t - tau``."""
    if time == TIME:
        return e
    lag = TIME - time
    moved = {
        x: Later(x, time) if time == oo or lag.has(TIME) else Delay(x, lag) for x in model.species
    }
    kept = {each: each for each in e.atoms(Later)}
    return e.xreplace({**({} if frozen else moved), **kept, TIME: time})


def at_rest(model: Model, e: Basic, frozen: bool = False) -> Basic:
    """Return the value at an equilibrium, or under the stationary law."""
    rule = {mean: Mean(mean.f, oo) for mean in e.atoms(Mean) if mean.time == TIME}
    if not frozen:
        rule |= {x: star(x) for x in model.species}
        rule |= {delayed: star(delayed.args[0]) for delayed in e.atoms(Delay)}
    return e.xreplace(rule)


def labels_states(e: Basic) -> bool:
    """Whether the species in an expression are the indices of its probabilities."""
    return any(mean.states for mean in e.atoms(Mean))


def moving_species(model: Model, e: Basic) -> set[Symbol]:
    """Return the species that an expression holds at the running time."""
    fixed = dict.fromkeys(e.atoms(Later), S.Pi)
    return e.xreplace(fixed).free_symbols & set(model.species)
