"""The stationary weights of a large sparse chain, right even where it is metastable."""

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


def occupation(rates: Any, ends: np.ndarray, start: int) -> np.ndarray:
    """Return the mean time spent in each state before the chain ends.

    ``ends`` is the rate of ending from each state, and an end must be certain. Sent back to the
    start at each end, the chain has a stationary law that is proportional to these times.
    """
    from scipy.sparse import block_array, csr_array

    size = len(ends)
    restart = csr_array(([1.0], ([0], [start])), shape=(1, size))
    renewed = block_array([[rates, csr_array(ends[:, None])], [restart, None]], format="csr")
    weights = stationary_weights(renewed, size)
    if weights[size] < 1e-280:
        raise NotApplicable("the mean time to the end is beyond the range of double precision")
    return weights[:size] / weights[size]
