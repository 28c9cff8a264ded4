"""Long-run weights on a large sparse chain, right even where it is metastable."""

from typing import Any

import numpy as np

from lvsym.algebra.elimination import balanced
from lvsym.errors import NotApplicable
from lvsym.numeric.reachable import Chain, TooLarge

_MOST_ANCHORS = 8
_WIDEST_CUT = 3000


def require_solvable(chain: Chain, most: int) -> None:
    """Refuse a chain whose factors would not fit: they are dense on a cut across the box."""
    size = len(chain.states)
    cut = size // (np.ptp(chain.states, axis=0).max() + 1)
    if cut > min(_WIDEST_CUT, 4 * most**0.5):
        raise TooLarge(
            f"the box {chain.box.described(chain.model)} has {size:,} states, too many for a "
            f"sparse solve in {len(chain.box.free)} dimensions; use a smaller box, or simulate"
        )


def factorised(rates: Any, out: np.ndarray) -> Any:
    """Return the LU factors of ``diag(out) - rates^T``.

    Pivots stay on the diagonal, which keeps the signs, and so the digits of small entries.
    """
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    def attempt(diagonal: np.ndarray) -> Any:
        matrix = (diags_array(diagonal) - rates.T).tocsc()
        return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    try:
        return attempt(out)
    except RuntimeError:  # singular to rounding
        return attempt(out * (1 + 1e-14))


def stationary_weights(rates: Any, anchor: int) -> np.ndarray:
    """Return the stationary law of an irreducible chain with these sparse ``[from, to]`` rates.

    The chain is watched at a few anchor states, and the time between visits is solved for. Where
    it lingers far from every anchor that solve loses probability to rounding; the state in which
    it lingers most then becomes an anchor too.
    """
    size, out = rates.shape[0], rates.sum(axis=1)
    anchors = [anchor]
    while len(anchors) <= _MOST_ANCHORS:
        rest = np.setdiff1d(np.arange(size), anchors)
        stays = np.zeros((len(anchors), size))
        stays[range(len(anchors)), anchors] = 1
        if len(rest):
            factors = factorised(rates[rest][:, rest], out[rest])
            stays[:, rest] = factors.solve(rates[anchors][:, rest].toarray().T).T
        between = stays @ rates[:, anchors]
        defects = np.abs(between.sum(axis=1) - out[anchors]) / np.maximum(out[anchors], 1e-300)
        if defects.max() < 1e-10 and stays.min() >= 0:
            return _joined(between, stays)
        lingering = np.nan_to_num(np.abs(stays[defects.argmax(), rest])) * out[rest]
        anchors.append(int(rest[lingering.argmax()]))
    raise NotApplicable("the chain mixes too slowly to be solved in double precision")


def _joined(between: np.ndarray, stays: np.ndarray) -> np.ndarray:
    """Weigh the excursions from each anchor by the balance of the anchors among themselves."""
    last_first = between[::-1, ::-1]
    with np.errstate(all="ignore"):
        weights = balanced([dict(enumerate(row)) for row in last_first], np.float64(1))
        law = np.array(weights[::-1]) @ stays
    if not np.isfinite(law).all():
        raise NotApplicable("the chain mixes too slowly to be solved in double precision")
    return law / law.sum()


def closed_classes(rates: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the communicating class of each state, and the classes that cannot be left."""
    from scipy.sparse.csgraph import connected_components

    count, classes = connected_components(rates, connection="strong")
    sources, targets = (classes[ends] for ends in rates.nonzero())
    return classes, np.setdiff1d(np.arange(count), sources[sources != targets])


def occupation(rates: Any, ends: np.ndarray, start: int | np.ndarray) -> np.ndarray:
    """Return the mean time spent in each state before the chain ends.

    ``ends`` is the rate of ending from each state, and an end must be certain. ``start`` is a
    state or a law. Sent back to the start at each end, the chain has a stationary law that is
    proportional to these times.
    """
    from scipy.sparse import block_array, csr_array

    size = len(ends)
    restart = csr_array(np.atleast_2d(start) if np.ndim(start) else np.eye(1, size, int(start)))
    renewed = block_array([[rates, csr_array(ends[:, None])], [restart, None]], format="csr")
    weights = stationary_weights(renewed, size)
    if weights[size] < 1e-280:
        raise NotApplicable("the mean time to the end is beyond the range of double precision")
    return weights[:size] / weights[size]


def slowest_decay(rates: Any, ends: np.ndarray, start: int) -> np.ndarray:
    """Return the limit of the law from ``start``, given that the chain has not ended.

    It is the eigenvector of the generator that decays most slowly.
    """
    size, classes = len(ends), closed_classes(rates)[0]
    if not ends.any() and not classes.any():
        return stationary_weights(rates, start)
    # Where all states communicate the limit is the same from any start.
    first = np.eye(1, size, start)[0] if classes.any() else np.full(size, 1 / size)
    law = _inverse_iteration(rates, ends, first)
    if classes.any() or not 1e-250 < law @ ends < 1e-7 * (law @ rates.sum(axis=1)):
        return law
    # Rounding could have shared the mass wrongly between two long-lived wells. The true law is
    # the one that its own occupation times give back, and a trace of every state tests its rivals.
    trace = 1e-11 / size
    for _ in range(40):
        times = occupation(rates, ends, law + trace)
        if np.abs(times / times.sum() - law).sum() < 1e-9:
            return law
        law, trace = times / times.sum(), 0.0
    raise NotApplicable("the chain mixes too slowly to be solved in double precision")


def _inverse_iteration(rates: Any, ends: np.ndarray, p: np.ndarray) -> np.ndarray:
    out = rates.sum(axis=1) + ends
    shift = -1e-12 * out.max()  # keeps every pivot positive when the end is very slow to come
    for _ in range(12):
        factors = factorised(rates, out - shift)
        for _ in range(60):
            before, solved = p, factors.solve(p)
            p = solved / solved.sum()
            moved = np.abs(p - before)
            if moved.sum() < 1e-13 and moved @ ends <= 1e-12 * (p @ ends):
                return _drained(factors, p)
        # The least of these ratios is below the rate (Collatz and Wielandt), so it is a safe shift.
        seen = p > 1e-280
        shift += 0.99 * (before[seen] / solved[seen]).min()
    if p @ ends < 1e-7 * (p @ out) and not closed_classes(rates)[0].any():
        return p.clip(0)  # two long-lived wells, which the caller weighs
    raise NotApplicable("the iteration for the quasi-stationary law did not settle")


def _drained(factors: Any, p: np.ndarray) -> np.ndarray:
    """Run on for the sake of the tails. What then still drains is left over from the start."""
    for _ in range(8):
        before, p = p, factors.solve(p)
        p /= p.sum()
    return p * (p > 0.999 * before)
