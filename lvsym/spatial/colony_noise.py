"""The topic ``colony_noise``: stationary covariances within and between colonies."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np
from sympy import Add, And, Basic, Expr, Function, ImmutableMatrix, MatrixBase, S, Sum, Symbol, cos

from lvsym.algebra.factors import coefficients_in, factored
from lvsym.algebra.function_field import TooLong
from lvsym.algebra.inequalities import positive, solved_for
from lvsym.algebra.systems import is_undefined
from lvsym.errors import NotApplicable
from lvsym.model.core import Model
from lvsym.model.layout import in_colony
from lvsym.printing.notation import Ordered, cumulant
from lvsym.result import Result
from lvsym.spatial.covariances import (
    ColonyNoise,
    Entries,
    ModeSums,
    Numbers,
    check_covariances,
    covariance_by_modes,
)
from lvsym.spatial.graph_modes import angle, axis_weight, components, distinct_modes, projections
from lvsym.spatial.network import UNSTABLE, Network
from lvsym.spatial.page import OnDemand, Page, figure, is_short
from lvsym.spatial.small_systems import all_positive, hurwitz_quantities
from lvsym.spatial.split import FEW, Letters, Split, describe_modes, split, why_not_split
from lvsym.spatial.uniform import Subspace, colonies_of, one_colony
from lvsym.stochastic.generator import has_affine_rates
from lvsym.stochastic.lyapunov_equation import solve_lyapunov
from lvsym.stochastic.near_equilibrium import APPROXIMATION

_MOST_SYMBOLIC = 3
_MOST_OPERATIONS = 20_000


def colony_noise(model: Model, at: str | None = None) -> Result:
    """Stationary covariances of colonies by linear noise, ``M S + S M^T + B + 2 kappa F = 0``.

    For identical colonies with symmetric migration each mode of the graph has its own small
    equation, in which ``M = J - kappa D``, ``B`` is the noise matrix of one colony, and ``F`` holds
    the rates of migration along one link. The covariance of two colonies is a weighted sum of the
    modes' ``S``. Other colonies, and more than three species, get numbers at the model's values.

    at: the equilibrium of one colony, by default the one with every species present.

    Names: ``Var[H_1]`` and ``Cov[H_1,P_2]``, for any colonies; ``covariance``, the whole matrix,
    which ``lambdify`` gives as an array for any number of colonies; the equilibrium ``H*``, or
    ``H_1*`` where colonies differ. In closed form also: ``A[H,P]``, for one colony alone;
    ``S[H,P]``, for a mode, in ``kappa``; ``Cov[H_j,P_k]``, for a ring or a chain of any size
    ``N``; ``slow[H,P]``, the slope of ``S`` at ``kappa = 0``, and ``fast[H,P]``, its limit; and
    ``lowers[H]``, the condition for ``S[H,H] < A[H,H]``, which for a pair says that migration
    lowers the variance.
    """
    colonies_of(model)
    model.require("jumps")
    page = Page(model, "Noise in colonies")
    parts = None if why_not_split(model) else split(model, at)
    entries: Entries
    if parts and not parts.biased and (solved := _solved(parts)):
        entries = _closed_form(page, parts, *solved)
    else:
        entries = _in_numbers(page, parts, at)
    names = [symbol.name for symbol in _shown(model) if symbol.name not in page.values]
    # A sum over many modes is long, so it is built only when it is asked for by name.
    listed = names if isinstance(entries, Numbers) or model.layout.graph.size <= 2 * FEW else []
    exact = has_affine_rates(one_colony(model)) and not any(
        rate.has(*model.layout.colony.species) for m in model.layout.migration for rate in m[1:]
    )
    return page.result(
        partial(check_covariances, entries),
        None if exact else APPROXIMATION,
        lazy=OnDemand(entries, listed),
        kind=ColonyNoise,
    )


def _shown(model: Model) -> list[Symbol]:
    """Return the moments within colony 1, and between it and a neighbour."""
    layout = model.layout
    ends = (link[:2] for link in layout.graph.links if 1 in link[:2])
    neighbour = max(next(ends, (1, 2)))
    here, there = ([in_colony(x, i) for x in layout.colony.species] for i in (1, neighbour))
    pairs = [*zip(here, here, strict=True), *combinations(here, 2)]
    pairs += [(here[a], there[b]) for a, b in _pairs(len(here))]
    return [cumulant(model, x, y) for x, y in pairs]


def _pairs(n: int) -> Iterator[tuple[int, int]]:
    return combinations_with_replacement(range(n), 2)


_KAPPA = Symbol("kappa@", positive=True)


def _solved(parts: Split) -> tuple[ImmutableMatrix, ImmutableMatrix] | None:
    """Return the covariance of the uniform mode and of any other, unless it is too long."""
    uniform, (whole, rest) = parts.uniform, parts.subspaces
    if len(rest.free) > _MOST_SYMBOLIC:
        return None
    try:
        alone = _lyapunov(uniform.jacobian, uniform.noise, whole)
        mode = _lyapunov(parts.drift(_KAPPA), uniform.noise + 2 * _KAPPA * parts.flux, rest)
    except TooLong:
        return None
    except ZeroDivisionError:
        raise NotApplicable(
            "it needs a stable equilibrium; this one is neutral or unstable, so the covariance "
            "grows without bound"
        ) from None
    return (alone, mode) if sum(e.count_ops() for e in mode) < _MOST_OPERATIONS else None


@lru_cache(maxsize=32)
def _lyapunov(drift: MatrixBase, noise: MatrixBase, within: Subspace) -> ImmutableMatrix:
    if not within.free:
        return ImmutableMatrix.zeros(drift.rows)
    solved = solve_lyapunov(within.drift(drift), noise[within.free, within.free])
    if within.is_whole:
        return ImmutableMatrix(solved)
    return ImmutableMatrix(within.embedding * solved * within.embedding.T).applyfunc(factored)


@dataclass(frozen=True)
class _Entry:
    """One entry of the small covariance matrices, with the notation that stands for it."""

    x: Symbol
    y: Symbol
    tag: str
    alone: Expr
    mode: Expr
    alone_symbol: Symbol
    mode_function: Any

    @property
    def key(self) -> str:
        return f"[{self.x},{self.y}]"


def _closed_form(page: Page, parts: Split, alone: MatrixBase, mode: MatrixBase) -> ModeSums:
    letters = describe_modes(page, parts)
    kappa, species = letters.kappa, parts.uniform.species
    mode = mode.xreplace({_KAPPA: kappa})
    facts = _assume_stable(page, parts, kappa)
    page.say("Each mode has its own drift and noise matrices,")
    page.function("M", page.stem("M"), [kappa], parts.drift(kappa))
    page.function("B", page.stem("B"), [kappa], parts.uniform.noise + 2 * kappa * parts.flux)
    page.say(
        "and so its own Lyapunov equation. The uniform mode has the covariances of one colony "
        "on its own, whatever the migration:"
    )
    a, s = page.stem("A", "C"), page.stem("S", "Sigma")
    entries = []
    for i, j in _pairs(len(species)):
        tag = f"{i + 1}{j + 1}" if len(species) < 10 else f"{i + 1}_{j + 1}"
        short = Symbol(f"{a}_{tag}", real=True)
        entry = _Entry(
            species[i], species[j], tag, alone[i, j], mode[i, j], short, Function(f"{s}_{tag}")
        )
        page.symbol(f"A{entry.key}", short, entry.alone)
        entries.append(entry)
    page.say("Any other mode has")
    for entry in entries:
        change = factored(entry.mode - entry.alone)
        shorter = change.count_ops() < entry.mode.count_ops()
        value = Ordered(entry.alone_symbol, change) if shorter else entry.mode
        page.function(f"S{entry.key}", entry.mode_function, [kappa], value)
    page.mention_hidden()
    sums = ModeSums(page.model, parts, kappa, page.written_out(alone), page.written_out(mode))
    if page.complete:
        _colonies(page, parts, entries)
    if parts.graph.is_row and letters.sizes:
        _any_size(page, parts, letters, entries)
    _limits(page, parts, kappa, entries)
    _lowering(page, parts, kappa, entries, facts)
    return sums


def _assume_stable(page: Page, parts: Split, kappa: Symbol) -> tuple[Basic, ...]:
    """Assume that every mode is stable, and return what that says of a general mode."""
    uniform, (whole, rest) = parts.uniform, parts.subspaces
    alone = all_positive(hurwitz_quantities(whole.drift(uniform.jacobian)), uniform.facts)
    facts = (*uniform.facts, *And.make_args(alone))
    if alone == S.false:
        raise NotApplicable("it needs a stable equilibrium, and this one never is")
    each = all_positive(hurwitz_quantities(rest.drift(parts.drift(kappa))), facts)
    if each == S.false:
        raise NotApplicable("it needs a stable equilibrium, and migration makes this one unstable")
    if And(alone, each) != S.true:
        page.assume("every mode is stable, for which the topic 'modes' gives the conditions")
    numeric = parts.numeric_drifts(page.model)
    if numeric is not None and parts.leading(*numeric).real.max() >= 0:
        if not page.model.parameters:
            raise NotApplicable(UNSTABLE)
        page.warn("At the model's values a mode is not stable, and these formulas do not apply.")
    return (*facts, *And.make_args(each))


def _colonies(page: Page, parts: Split, entries: list[_Entry]) -> None:
    """Display the covariances of colony 1 and of a neighbour, where their modes are few."""
    graph = parts.graph
    if graph.size > 2 * FEW or len(distinct_modes(graph)) > 3:
        return
    by_species = {(e.x, e.y): e for e in entries}
    places = {in_colony(x, i): (x, i) for x in parts.uniform.species for i in graph.numbers}
    page.direct("stationary")
    page.say("The covariances of the colonies are weighted sums over the modes:")
    for symbol in _shown(page.model):
        (x, j), (y, k) = (places[symbol.operands[end]] for end in (0, -1))
        entry = by_species[x, y]
        terms = (
            w * (entry.mode_function(m.kappa) if m.kappa != 0 else entry.alone_symbol)
            for m, w in projections(graph, j, k).items()
        )
        page.show(symbol.name, symbol, Add(*terms), "approx")


def _any_size(page: Page, parts: Split, letters: Letters, entries: list[_Entry]) -> None:
    graph, (size,), (m,) = parts.graph, letters.sizes, letters.indices
    j, k = (page.letter(*names, integer=True, positive=True) for names in ("ji", "kl"))
    weight, kappa = axis_weight(graph, m, size, j, k), 2 - 2 * cos(angle(graph, m, size))
    c = page.stem("C")
    for entry in entries:
        terms = Sum(weight * size * entry.mode_function(kappa), (m, 1, size - 1))
        value = Ordered(entry.alone_symbol / size, terms / size)
        name = f"Cov[{entry.x}_j,{entry.y}_k]"
        if entry is entries[0] and page.complete:
            page.say(
                *(f"On a {graph.kind} of any size, the covariance of ", entry.x, " in colonies "),
                *(j, " and ", k, " is"),
            )
            page.define(name, Function(f"{c}_{entry.tag}")(j, k), value)
            if len(entries) > 1:
                page.say("and the other entries have the same weights.")
        else:
            page.keep(name, value)


def _limits(page: Page, parts: Split, kappa: Symbol, entries: list[_Entry]) -> None:
    at_rest = [e.mode.xreplace({kappa: S.Zero}) for e in entries]
    gaps = (value - e.alone for e, value in zip(entries, at_rest, strict=True))
    if not any(is_undefined(gap) or factored(gap) != 0 for gap in gaps):
        page.say(
            "Slow migration adds to a colony's own covariances, for each of its neighbours, the "
            "following first-order terms. Neighbours have the opposite as their covariance."
        )
        letter = page.stem("delta", "Delta")
        for e in entries:
            slope = factored(factored((e.mode - e.alone) / kappa).xreplace({kappa: S.Zero}))
            page.brief(f"slow{e.key}", Symbol(f"{letter}_{e.tag}"), slope, ":=")
        page.mention_hidden()
    limits = [_at_infinity(e.mode, kappa) for e in entries]
    if None not in limits and len(components(parts.graph)) == 1:
        page.say("When all migration is fast, every mode but the uniform one tends to")
        letter = page.stem("F")
        for e, limit in zip(entries, limits, strict=True):
            page.brief(f"fast{e.key}", Symbol(f"{letter}_{e.tag}"), limit, ":=")
        page.mention_hidden()
        first, share = entries[0], S.One / parts.graph.size
        alone, fast = first.alone_symbol, Symbol(f"{letter}_{first.tag}")
        page.say(
            *("The variance of ", first.x, " in a colony then tends to "),
            *(
                Ordered(share * alone, (1 - share) * fast),
                " and its covariance between colonies to ",
            ),
            *(Ordered(share * alone, -share * fast), "."),
        )


def _at_infinity(value: Expr, kappa: Symbol) -> Expr | None:
    top, bottom = (coefficients_in(part, kappa) for part in value.as_numer_denom())
    if top is None or bottom is None or len(top) > len(bottom):
        return None
    return factored(top[-1] / bottom[-1]) if top and len(top) == len(bottom) else S.Zero


def _lowering(
    page: Page, parts: Split, kappa: Symbol, entries: list[_Entry], facts: tuple[Basic, ...]
) -> None:
    """A variance is a mean of the modes' variances, so it falls where each of those does."""
    others = distinct_modes(parts.graph)[1:] if parts.graph.size <= 4 * FEW else ()
    single = len(others) == 1 and len(components(parts.graph)) == 1
    rule = {kappa: others[0].kappa} if single else {}
    rates = (
        parts.spread.free_symbols & set(page.model.parameters)
    ) - parts.uniform.jacobian.free_symbols
    facts = tuple(fact.xreplace(rule) for fact in facts)
    for e in (e for e in entries if e.x == e.y):
        name, fall = f"lowers[{e.x}]", factored(e.alone - e.mode.xreplace(rule))
        if fall.count_ops() > 400:
            page.keep(name, fall > 0)
            continue
        condition = positive(fall, facts)
        if condition in (S.true, S.false):
            page.keep(name, condition)
            page.say(
                f"Migration {'always' if condition else 'never'} lowers the variance of ", e.x, "."
            )
            continue
        if len(rates) == 1 and is_short(bounds := solved_for(condition, *rates, facts)):
            condition = bounds
        scope = [" just when"] if single else [" if, for every ", kappa, " > 0 of the graph,"]
        page.brief_condition(name, condition, "Migration lowers the variance of ", e.x, *scope)


def _in_numbers(page: Page, parts: Split | None, at: str | None) -> Numbers:
    model, layout = page.model, page.model.layout
    if parts:
        state, matrix = covariance_by_modes(model, parts)
        how = "The Lyapunov equation of each mode is solved in numbers, at the model's values."
    else:
        network = Network(model)
        state = network.equilibrium(at)
        matrix = network.covariance(state)
        how = (
            f"The modes would need {why_not_split(model)}. The equilibrium and the Lyapunov "
            "equation of the whole model are solved in numbers, at the model's values."
        )
    page.say(f"This is {layout.graph}. {how}")
    species, n = layout.colony.species, len(layout.colony.species)
    rows = []
    for i in range(min(layout.graph.size, FEW)):
        block = np.diag(matrix)[i * n : (i + 1) * n]
        rows.append([S(i + 1), *map(figure, state[i * n : (i + 1) * n]), *map(figure, block)])
    page.table(["colony", *species, *(f"variance of {x}" for x in species)], rows)
    if layout.graph.size > FEW:
        page.say("The result holds the other colonies too.")
    return Numbers(model, at, state, matrix)
