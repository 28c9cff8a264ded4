"""Is a relation just what a known approximation gives: a closure, linear noise or a series?"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import Any

from sympy import Add, Dummy, Expr, Matrix, Mul, Poly, S, Symbol, Tuple, oo

from lvsym.algebra.function_field import TooLong
from lvsym.checker.judging.corrections import corrected
from lvsym.checker.judging.equality import entries, equal
from lvsym.checker.judging.finding import Finding
from lvsym.checker.judging.ground import ground_of
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.judging.witnesses import at_a_state
from lvsym.checker.meaning.averages import Mean, count, means_in, parts_of
from lvsym.checker.meaning.cues import APPROXIMATIONS, Sentence
from lvsym.checker.meaning.motion import moving_species
from lvsym.checker.meaning.operators import entrywise
from lvsym.checker.meaning.points import meant_points, starred
from lvsym.checker.meaning.reading import Reading, Unclear, is_scalar
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Delay, Model
from lvsym.stochastic.closures import CLOSURES
from lvsym.stochastic.generator import noise_matrix
from lvsym.stochastic.lyapunov_equation import solve_lyapunov

#: Evaluates the two sides afresh, with other fields of the reading.
Sides = Callable[..., tuple[Reading, Any, Any]]
NOISE, LINEAR = "linear noise", "linearisation"
_HIGHEST = 6


def approximations_named(sentence: Sentence, directive: str, loosely: bool = False) -> list[str]:
    if directive:
        return [directive]
    said = sentence.hints if loosely else sentence.says
    return [name for name, cue in APPROXIMATIONS.items() if said(cue)]


def approximated(sides: Sides, named: list[str], truth: Any = None) -> Finding | None:
    """Return an approximation that gives the relation, or a refutation by the one that is named."""
    refutations = []
    for name in named or [NOISE, *CLOSURES, LINEAR]:
        try:
            finding = {NOISE: _by_linear_noise, LINEAR: _to_first_order}.get(name, _by_closure)(
                sides, name
            )
        except Unclear:
            continue
        title = f"under the {name} closure" if name in CLOSURES else f"by {name}"
        if finding and finding.holds:
            reason = f"it is exactly what is obtained {title}"
            return replace(finding, verdict="approximation", reason=reason).read_as(title)
        refutations += [finding.read_as(title)] if finding and finding.verdict == "refuted" else []
    if not named and (finding := _by_series(sides, truth)):
        return finding
    return refutations[0] if named and len(refutations) == len(named) else None


def _moments(r: Reading, e: Expr) -> dict[Mean, tuple[int, ...]]:
    """Return the powers of each moment; anything else that is averaged is not understood."""
    found = {}
    for mean in means_in(e):
        if (parts := parts_of(mean)) is None or parts.states or parts.bases:
            raise Unclear("only moments are approximated")
        found[mean] = tuple(parts.powers.get(count(x), 0) for x in r.model.species)
    if not found or max(map(sum, found.values())) > _HIGHEST:
        raise Unclear("there is no moment to approximate")
    return found


def _raw(model: Model, time: Expr) -> Callable[[tuple[int, ...]], Expr]:
    def moment(n: tuple[int, ...]) -> Expr:
        f = Mul(*(count(x) ** k for x, k in zip(model.species, n, strict=True)))
        return S.One if f == 1 else Mean(f, time)

    return moment


def _scalar_pair(sides: Sides, **fields: Any) -> tuple[Reading, Expr, Expr]:
    r, left, right = sides(**fields)
    if not is_scalar(left, right):
        raise Unclear("only numbers are approximated")
    ground = ground_of(r, (left, right))
    return r, ground.tidy(left), ground.tidy(right)


def _by_closure(sides: Sides, name: str) -> Finding | None:
    """A closure keeps at least the moment whose equation this is, and those of the right side."""
    r, left, right = _scalar_pair(sides)
    ground, closure = ground_of(r, (left, right)), CLOSURES[name]
    moments = _moments(r, Tuple(left, right))
    degrees = {mean: sum(n) for mean, n in moments.items()}
    highest, is_stationary = max(degrees.values()), any(mean.time != TIME for mean in moments)
    if name == "mean-field" and is_stationary and highest == 1:
        return _by_linear_noise(sides, name)
    subjects = [ground.tidy(e) for e in r.differentiated if e.has(Mean)]
    own = max((sum(n) for e in subjects for n in _moments(r, e).values()), default=1)
    kept = max((k for mean, k in degrees.items() if right.has(mean) and k < highest), default=1)
    orders = [1] if name == "mean-field" else range(max(closure.least_order, kept), highest)
    if name == "mean-field" and not subjects and kept > 1:
        return None
    closed = None
    for order in sorted((k for k in orders if k >= own), key=lambda k: k != max(kept, 2)):
        rule = {
            m: S(closure.raw_moments(order, _raw(r.model, m.time))(n)) for m, n in moments.items()
        }
        if subjects and right.xreplace(rule) != right:
            continue
        if ground.vanishes(exactly(left - right).xreplace(rule)):
            return Finding("proved")
        closed = closed or (left.xreplace(rule), right.xreplace(rule))
    if closed is None or is_stationary or not (subjects or (right.has(Mean) and closed[0] != left)):
        return None
    return _refuted_by_a_law(r, *closed, right)


def _refuted_by_a_law(r: Reading, left: Expr, right: Expr, written: Expr) -> Finding | None:
    """Closed equations hold for any moments. The witness has those of a law on three states."""
    ground = ground_of(r, (left, right))
    counts = list(enumerate(map(count, r.model.species)))
    states = [
        {x: S(first + k * step) for k, x in counts} for first, step in ((1, 2), (2, 0), (9, 1))
    ]
    sides = [ground.reduced(side) for side in (left, right)]
    law = {m: Add(*(m.f.xreplace(x) for x in states)) / 3 for m in means_in(Tuple(*sides))}
    if (witness := at_a_state(ground, *(side.xreplace(law) for side in sides))) is None:
        return None
    named = {Symbol(f"E[{mean.f}]".replace("**", "^")): value for mean, value in law.items()}
    refutation = witness._replace(point={**witness.point, **named}).refutation()
    return corrected(r, replace(refutation, truth=left), written)


@lru_cache(maxsize=16)
def _drift_and_noise(model: Model) -> tuple[tuple[Symbol, ...], Matrix, Matrix, Matrix]:
    laws, given = reduction(model), dict(zip(model.species, model.right_sides, strict=True))
    drift = Matrix([laws.apply(given[x]) for x in laws.free])
    return laws.free, drift, drift.jacobian(laws.free), laws.apply(noise_matrix(model, laws.free))


def _by_linear_noise(sides: Sides, name: str) -> Finding | None:
    """Means are the equilibrium, and covariances solve ``A S + S A^T + D = 0``."""
    r, left, right = sides()
    if r.model.kind != "jumps" or not Tuple(left, right).has(Mean):
        return None
    if "rate" in r.met or (right.has(TIME) and not right.has(Mean)):
        return _noise_in_time(sides)
    ground = ground_of(r, (left, right))
    left, right = (entrywise(e, lambda x: ground.reduced(ground.tidy(x))) for e in (left, right))
    moments = _moments(r, Tuple(left, right))
    highest = max(map(sum, moments.values()))
    is_stationary = any(m.time == oo for m in moments) or r.sentence.hints(APPROXIMATIONS[NOISE])
    if highest > 2 or (right.has(Mean) and not is_stationary):
        return None
    free, _, slopes, noise = _drift_and_noise(r.model)
    stars, stable, rule = starred(r.model), [], {}
    if highest == 2:
        point, *others = meant_points(r)
        stable = [point.at(slopes).trace() < 0, (-point.at(slopes)).det() > 0]
        if others or point.implicit or S.false in stable:
            return None
        try:
            covariance = solve_lyapunov(point.at(slopes), point.at(noise))
        except (ZeroDivisionError, TooLong):
            return None
    for mean, n in moments.items():
        pair = [x for x, k in zip(r.model.species, n, strict=True) for _ in range(k)]
        spread = covariance[free.index(pair[0]), free.index(pair[1])] if len(pair) == 2 else 0
        rule[mean] = Mul(*(stars[x] for x in pair)) + spread
    finding = equal(r, left.xreplace(rule), right.xreplace(rule), set(stable) - {S.true})
    if not finding.holds and r.sentence.says("correction|next order|beyond"):
        return None
    return corrected(r, finding, right).read_as("in the stationary state")


def _noise_in_time(sides: Sides) -> Finding | None:
    """``dm/dt = f(m)`` and ``dS/dt = A S + S A^T + D``, with ``A`` and ``D`` taken at ``m``."""
    r, left, right = _scalar_pair(sides)
    free, drift, slopes, noise = _drift_and_noise(r.model)
    ground = ground_of(r, (left, right))
    resting = all(ground.vanishes(f.xreplace(ground.start)) for f in drift) and "rate" not in r.met
    means = {x: Mean(count(x)) for x in free}
    at = ground.start if resting else means
    size = range(len(free))
    spread = Matrix([[Mean(count(x) * count(y)) - means[x] * means[y] for y in free] for x in free])
    moving = drift.xreplace(at)
    growth = slopes.xreplace(at) * spread + spread * slopes.xreplace(at).T + noise.xreplace(at)
    flow = {means[x]: moving[k] for k, x in enumerate(free)}
    for i, j in combinations_with_replacement(size, 2):
        x, y = free[i], free[j]
        flow[Mean(count(x) * count(y))] = growth[i, j] + moving[i] * means[y] + means[x] * moving[j]
    r, left, right = _scalar_pair(sides, flow=flow)
    if not (left - right).atoms(Mean) <= flow.keys():
        return None
    if "rate" not in r.met:
        return equal(r, left, right)
    left, right = (_with_means(r, side, means) for side in (left, right))
    if ground.vanishes(exactly(left - right)):
        return Finding("proved")
    if (left - right).free_symbols & set(starred(r.model).values()):
        return None
    return _refuted_by_a_law(r, left, right, right)


def _with_means(r: Reading, e: Expr, means: dict[Symbol, Expr]) -> Expr:
    """Under linear noise a bare species is the solution of the rate equations: its mean."""
    return reduction(r.model).apply(e).xreplace(means)


def _to_first_order(sides: Sides, name: str) -> Finding | None:
    """The sides must agree at the equilibrium, and so must their first derivatives there."""
    r, left, right = sides()
    ground, stars = ground_of(r, (left, right)), starred(r.model)
    if left.has(Mean) or right.has(Mean) or not moving_species(r.model, left):
        return None

    def linear(e: Expr) -> Expr:
        e = ground.reduced(e)
        delayed = {d: Dummy(real=True) for d in e.atoms(Delay)}
        rest = {y: stars[d.args[0]] for d, y in delayed.items()} | dict(stars)
        e = e.xreplace(delayed)
        first = Add(*(e.diff(x).xreplace(rest) * (x - v) for x, v in rest.items()))
        return e.xreplace(rest) + first.xreplace({y: d for d, y in delayed.items()})

    pairs = entries(left, right)
    variables = [*r.model.species, *right.atoms(Delay)]
    if any(
        b.diff(x).has(*variables) for _, b in pairs if not b.has(Delay) for x in r.model.species
    ):
        return None
    left = entrywise(left, linear)
    shifted = right.xreplace({x: x - at for x, at in stars.items()})
    if "rate" in r.met and not right.has(Delay) and (found := equal(r, left, shifted)).holds:
        return found.read_as("with the same letters for the deviations")
    return corrected(r, equal(r, left, right), right)


def _by_series(sides: Sides, truth: Any) -> Finding | None:
    """Whether the right side is the start of the left one's series in one of its letters."""
    try:
        r, left, right = _scalar_pair(sides)
    except Unclear:
        return None
    ground = ground_of(r, (left, right))
    left = truth if is_scalar(truth) and not right.has(Mean) else left
    if left.has(Mean) or right.has(Mean) or right == 0:
        return None
    for x, small, words in _small_quantities(r, left):
        u = Dummy(positive=True)
        whole, part = (exactly(side).xreplace({x: small(u)}) for side in (left, right))
        if not part.is_polynomial(u) or (degree := Poly(part, u).degree()) > _HIGHEST:
            continue
        gaps = (
            (whole - part).cancel().diff(u, k).xreplace({u: S.Zero})
            for k in range(max(degree, 0) + 1)
        )
        if all(ground.vanishes(gap) for gap in gaps):
            reason = f"it is the start of the series in {words}"
            return Finding("approximation", f"to order {degree} for {words}", reason)
    return None


def _small_quantities(r: Reading, e: Expr) -> Iterator[tuple[Symbol, Callable[[Expr], Expr], str]]:
    for x in sorted(e.free_symbols, key=str)[:8]:
        yield x, lambda u: u, f"small {x}"
        yield x, lambda u: 1 / u, f"large {x}"
