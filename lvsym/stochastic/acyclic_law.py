"""The law in time of a chain without cycles: its closed forms by name, and their numbers."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np
from flint import arb, ctx
from sympy import Expr, Rational, Symbol

from lvsym.algebra.function_field import TooLong
from lvsym.algebra.limits import DEFAULT_SECONDS, within
from lvsym.errors import LvsymError, NotApplicable, OutOfTime
from lvsym.model.core import TIME, Model
from lvsym.model.fresh import fresh_symbol
from lvsym.numeric.functions import given_values
from lvsym.numeric.reachable import TooLarge
from lvsym.numeric.truncated import evolved, truncate
from lvsym.result import Result
from lvsym.stochastic.finite_chain import FiniteChain, explored, pinned, pins
from lvsym.stochastic.law_names import LawValues, Observable, Query, as_array
from lvsym.stochastic.severo import Severo, Terms

LEFT_OUT = "left out"
MOST_LISTED = 50_000
#: Up to this many states, the recursion is quick enough to run with no time limit of its own.
_QUICK = 200
_MOST_EXACT = 4000
_EVERYTHING = Query("E", ())


@dataclass(frozen=True, eq=False)
class AcyclicLaw(LawValues):
    model: Model
    #: The most events that are followed, if they are counted.
    events: int | None
    #: Whether the chain is known to have few states.
    small: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        return AcyclicLaw, (self.model, self.events, self.small)

    @cached_property
    def counting(self) -> Model:
        """The pinned model, with one more species that counts the events if they are counted."""
        model = pinned(self.model)
        if self.events is None:
            return model
        n = fresh_symbol(model, "events", nonnegative=True)
        jumps = [replace(j, products=(*j.products, (n, 1))) for j in model.jumps if j.change]
        initial = {**model.initial, n: Rational(0)}
        return replace(model, species=(*model.species, n), jumps=tuple(jumps), initial=initial)

    @property
    def box(self) -> dict[str, int]:
        return {} if self.events is None else {self.counting.species[-1].name: self.events}

    def first(self, most: int) -> FiniteChain:
        ranges = () if self.events is None else ((len(self.model.species), (0, self.events)),)
        return explored(self.counting, most, ranges)

    @cached_property
    def chain(self) -> FiniteChain:
        return self.first(_QUICK if self.small else MOST_LISTED)

    @cached_property
    def solution(self) -> Severo:
        return Severo(self.chain)

    def listed(self) -> Iterable[Iterable[int]]:
        states, size = self.chain.states, len(self.model.species)
        return dict.fromkeys(states[i][:size] for i in self.chain.order or ())

    def query(self, name: object) -> Query | None:
        query = super().query(name)
        if self.events is None:
            return query
        # What is left out could hold any part of a moment.
        return (
            _EVERYTHING if name == LEFT_OUT else query if query and query.operator == "P" else None
        )

    def _weights(self, f: Observable) -> dict[int, int]:
        return {i: int(w) for i, state in enumerate(self.chain.states) if (w := f(state))}

    def answer(self, query: Query, limit: float | None = DEFAULT_SECONDS) -> Expr:
        try:
            value = query.value(lambda f: self._expectation(self._weights(f), limit))
        except (TooLong, OutOfTime):
            raise NotApplicable(
                "this closed form is too long to build; lambdify gives its numbers, and it is "
                "shorter with values put in for the parameters"
            ) from None
        return 1 - value if query is _EVERYTHING else value

    def _expectation(self, weights: dict[int, int], limit: float | None) -> Expr:
        def build() -> Expr:
            return self.solution.expression(self.solution.combined(weights))

        if limit is None or len(self.solution.unsolved(list(weights))) <= _QUICK:
            return build()
        return within(limit, self._expectation, weights, None)

    def function(self, name: str) -> Callable[..., Any]:
        """Return the numbers of one name, or of ``P``, as a function of time and the parameters."""
        query = self.query(name)
        used = {s for jump in self.counting.jumps for s in jump.rate.free_symbols}
        parameters = [p for p in self.model.parameters if p in used]
        fixed = pins(self.model)

        def f(**keywords: Any) -> Any:
            for p, value in zip(
                fixed, given_values(list(fixed), self.model, keywords), strict=True
            ):
                if np.any(value != fixed[p]):
                    raise LvsymError(f"{p} decides which states there are; change it with subs")
            times, *columns = _arrays(given_values([TIME, *parameters], self.model, keywords))
            places: dict[tuple[Any, ...], list[tuple[int, ...]]] = {}
            for index in np.ndindex(times.shape):
                places.setdefault(tuple(column[index] for column in columns), []).append(index)
            found = {}
            for point, indices in places.items():
                at = {p: _exact(v) for p, v in zip(parameters, point, strict=True)}
                numbers = self._numbers(query, at, np.array([times[i] for i in indices], float))
                found.update(zip(indices, numbers, strict=True))
            return _stacked([found[index] for index in np.ndindex(times.shape)], times.shape)

        return f

    def _numbers(self, query: Query | None, at: dict[Symbol, Expr], times: np.ndarray) -> list[Any]:
        if not (self.small and query) and np.isfinite(times).all():
            try:
                return self._uniformised(query, at, times)
            except TooLarge:
                pass
        if len(self.chain.states) > _MOST_EXACT:
            raise TooLarge(f"{len(self.chain.states):,} states cannot be followed for so long")
        solution = Severo(self.chain, at)
        if query:
            return _precisely(solution, self._weights, query, times)
        states = np.array(self.chain.states)[:, : len(self.model.species)]
        rows = [
            _precisely(solution, lambda _, i=i: {i: 1}, Query("P", ()), times)
            for i in range(len(states))
        ]  # type: ignore[misc]
        return [as_array(states, law) for law in np.transpose(rows)]

    def _uniformised(
        self, query: Query | None, at: dict[Symbol, Expr], times: np.ndarray
    ) -> list[Any]:
        chain = truncate(replace(self.counting, values=at), self.box)
        if (chain.speeds < 0).any():
            raise LvsymError(
                "at these values a rate is negative in a state that the chain can reach"
            )
        laws, size = evolved(chain, times, 2e10, relative=True)[0], len(chain.states)
        states = chain.states[:, : len(self.model.species)]
        if query is _EVERYTHING:
            return list(laws[:, size:].sum(axis=1))
        return [(query.number if query else as_array)(states, law[:size]) for law in laws]


def _arrays(values: list[Any]) -> list[np.ndarray]:
    try:
        times, *rest = np.broadcast_arrays(*(np.asarray(value, dtype=object) for value in values))
        sound = (times.astype(float) >= 0).all() and np.isfinite(np.array(rest, dtype=float)).all()
    except (TypeError, ValueError):
        sound = False
    if not sound or not times.size:
        raise LvsymError("the values must be real numbers, or arrays that broadcast, with t >= 0")
    return [times, *rest]


def _exact(value: Any) -> Expr:
    return value if isinstance(value, Expr) and not value.is_Float else Rational(float(value))


def _stacked(values: list[Any], shape: tuple[int, ...]) -> Any:
    """Join numbers or arrays of counts; a zero rate can make some of the arrays smaller."""
    inner = tuple(np.max([np.shape(value) for value in values], axis=0))
    joined = np.zeros((len(values), *inner))
    for k, value in enumerate(values):
        joined[(k, *map(slice, np.shape(value)))] = value
    return joined.reshape(shape + inner)[()]


def _precisely(
    solution: Severo,
    weights: Callable[[Observable], Mapping[int, int]],
    query: Query,
    times: np.ndarray,
) -> list[float]:
    """Sum the terms in ball arithmetic, doubling the precision until every digit is certain."""
    sums: list[Terms] = []
    query.value(lambda f: sums.append(solution.combined(weights(f))) or 0)  # type: ignore[func-returns-value]

    def ball(terms: Terms, t: float) -> arb:
        if t == inf:
            return sum((arb(c) for (j, _), c in terms.items() if not solution.out[j]), arb(0))
        parts = (c * arb(t) ** k * (-arb(t) * solution.out[j]).exp() for (j, k), c in terms.items())
        return sum(parts, arb(0))

    def number(t: float, bits: int = 128) -> float:
        with ctx.workprec(bits):
            balls = iter([ball(terms, t) for terms in sums])
            value = query.value(lambda _: next(balls))
            value = 1 - value if query is _EVERYTHING else value
            if value.rel_accuracy_bits() >= 56 or value.rad() < arb(2) ** -1100:
                return float(value) + 0.0
        return number(t, 2 * bits)

    return [number(t) for t in times.tolist()]


class Probabilities(Result):
    def lambdify(self, name: str) -> Callable[..., Any]:
        """Return a value as a NumPy function; ``P`` gives every state, indexed by the counts.

        The numbers are right to at least 12 digits, also where two rates coincide.
        """
        laws = [m for m in getattr(self.named, "maps", ()) if isinstance(m, AcyclicLaw)]
        if laws and (name == "P" or name in laws[0]):
            return laws[0].function(name)
        return super().lambdify(name)
