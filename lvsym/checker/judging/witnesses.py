"""Admissible values at which two sides differ."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from sympy import Abs, Add, Basic, Derivative, Dummy, Expr, Lambda, Pow, S, Symbol, log
from sympy.core.function import AppliedUndef

from lvsym.algebra.balls import NoValue, is_nonzero_at, sign_at, value_text
from lvsym.algebra.zero import admissible_points
from lvsym.checker.judging.finding import Finding
from lvsym.checker.judging.ground import Ground
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.motion import Gradient, Later
from lvsym.checker.meaning.reading import Decimal
from lvsym.checker.meaning.scope import NO_MODEL
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Delay

Point = dict[Expr, Expr]
_POINTS = 30


class Witness(NamedTuple):
    point: Mapping[Expr, Expr]
    left: Expr
    right: Expr
    #: The sides are their derivatives of this order in time.
    order: int = 0

    def refutation(self) -> Finding:
        named = {str(x).lstrip("_"): value_text(v, {}) for x, v in self.point.items()}
        exact = {d: d.value for side in (self.left, self.right) for d in side.atoms(Decimal)}
        left, right = (value_text(side, exact) for side in (self.left, self.right))
        power = f"^{self.order}" * (self.order > 1)
        of = f"d{power}/dt{power} of the " * bool(self.order)
        sides = {f"{of}left side": left, f"{of}right side": right}
        where = ", ".join(f"{name} = {value}" for name, value in named.items())
        line = f"{of or 'the '}left side is {left}, and {of or 'the '}right side {right}"
        return Finding(
            "refuted",
            reason="the two sides differ",
            witness=named | sides,
            explanation=(f"At {where}:" if where else "In numbers:", f"{line}."),
        )


def points(
    ground: Ground, symbols: Iterable[Symbol], whole: Iterable[Symbol] = ()
) -> Iterator[Point]:
    """Yield values for the symbols, small ones first. A letter of unknown sign is positive."""
    symbols = {x for x in symbols if not isinstance(x, Decimal)}
    relations = bearing_on(symbols, [*ground.known, *ground.wary])
    symbols = symbols.union(*(relation.free_symbols for relation in relations))
    counting = {*whole, *ground.whole_numbers}
    declared = (
        {*ground.model.parameters, *ground.model.species}
        if ground.model.name != NO_MODEL.name
        else set()
    )

    def twin(x: Symbol) -> Symbol:
        if x in counting:
            return Symbol(
                x.name, integer=True, **{"positive" if x.is_positive else "nonnegative": True}
            )
        signed = x in declared or x.is_nonnegative or any(r.has(x) for r in ground.known)
        return x if signed else Symbol(x.name, positive=True, integer=x.is_integer)

    twins = {x: twin(x) for x in symbols}
    drawn = admissible_points(twins.values(), [each.xreplace(twins) for each in relations])
    for point in drawn:
        yield {x: point[twins[x]] for x in sorted(symbols, key=str)}


def bearing_on(symbols: set[Symbol], relations: list[Basic]) -> list[Basic]:
    linked, size = set(symbols), -1
    while size < len(linked):
        size = len(linked)
        linked = linked.union(*(r.free_symbols for r in relations if r.free_symbols & linked))
    return [r for r in relations if r.free_symbols <= linked]


def differ(left: Expr, right: Expr, point: Point) -> bool:
    """Whether the sides certainly differ, by more than the rounding of any decimals."""
    gap = left - right
    exact = {d: d.value for d in gap.atoms(Decimal)}
    if not is_nonzero_at(gap, point | exact) or _is_on_a_cut(gap, point | exact):
        return False
    if exact and sign_at(Abs(gap, evaluate=False) - _slack(gap, exact), point | exact) != 1:
        return False
    try:
        value_text(left, point | exact)
    except NoValue:
        return False
    return True


def _is_on_a_cut(e: Expr, point: Point) -> bool:
    """A power or a logarithm of a negative number has a branch that the author did not choose.

    Square roots are left in, since complex eigenvalues are written with them.
    """
    powers = (p for p in e.atoms(Pow) if not (2 * p.exp).is_Integer)
    bases = [p.base for p in powers if not p.exp.xreplace(point).is_Integer]
    return any(sign_at(x, point) == -1 for x in (*bases, *(f.args[0] for f in e.atoms(log))))


def _slack(gap: Expr, decimals: Iterable[Decimal]) -> Expr:
    return Add(*(Abs(gap.diff(d), evaluate=False) * d.unit for d in decimals))


def with_sample_functions(e: Expr) -> Expr:
    """Put a polynomial for each function that is left unspecified."""
    calls = sorted({(f.func, len(f.args)) for f in e.atoms(AppliedUndef)}, key=str)
    for k, (function, size) in enumerate(calls):
        xs = [Dummy() for _ in range(size)]
        body = (k + 1 + Add(*((j + 1) * x for j, x in enumerate(xs)))) ** 3
        e = e.replace(function, Lambda(tuple(xs), body))
    return e.doit() if calls else e


def at_a_state(
    ground: Ground, left: Expr, right: Expr, whole: Iterable[Symbol] = ()
) -> Witness | None:
    """Return a witness in which each species, delayed value and gradient is free."""
    model = ground.model
    others = sorted((left - right).atoms(Delay, Gradient, Mean), key=str)
    names = {each: Symbol(_name(each), positive=True) for each in others}
    left, right = (with_sample_functions(side.xreplace(names)) for side in (left, right))
    if (left - right).has(Later, Derivative):
        return None
    bound = dict(reduction(model).eliminated) if (left - right).has(*model.species) else {}
    ground = ground.assuming(*(value > 0 for x, value in bound.items() if x.is_nonnegative))
    symbols = set().union(*(side.xreplace(bound).free_symbols for side in (left, right)))
    for point in islice(points(ground, symbols, whole), _POINTS):
        point |= {x: v for x, e in bound.items() if (v := e.xreplace(point)).is_number}
        if differ(left, right, point):
            return Witness(point, left.xreplace(point), right.xreplace(point))
    return None


def _name(e: Expr) -> str:
    if isinstance(e, Mean):
        return f"E[{e.f}]".replace("**", "^")
    return (
        f"{e.args[0]}(t - {e.args[1]})"
        if isinstance(e, Delay)
        else str(e.args[0]) + "'" * e.args[1]
    )


def pole_in_time(ground: Ground, e: Expr) -> str:
    """Say by when a denominator has changed its sign, at some admissible values."""
    divisors = [p.base for p in e.atoms(Pow) if p.exp.is_negative and p.base.has(TIME)]
    for point in islice(points(ground, e.free_symbols | {TIME}), _POINTS) if divisors else ():
        for divisor in divisors:
            first, last = sign_at(divisor, point | {TIME: S.Zero}), sign_at(divisor, point)
            if first and last is not None and last != first:
                return "before " + ", ".join(f"{x} = {value}" for x, value in point.items())
    return ""
