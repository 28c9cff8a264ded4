"""The right side that would be correct, in the author's notation, and the kind of slip."""

from dataclasses import replace
from typing import Any

from sympy import Float, MatrixBase, Tuple

from lvsym.checker.judging.finding import Finding
from lvsym.checker.judging.ground import ground_of, without_extremes
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.judging.slips import slip
from lvsym.checker.judging.writer import LONGEST, Writer
from lvsym.checker.meaning.averages import Mean, counts_in
from lvsym.checker.meaning.motion import labels_states
from lvsym.checker.meaning.operators import entrywise
from lvsym.checker.meaning.reading import Reading, is_scalar


def corrected(r: Reading, finding: Finding, right: Any) -> Finding:
    """Add ``correct``, ``difference`` and ``slip`` to a refutation whose ``truth`` is known."""
    truth = finding.truth
    if finding.verdict != "refuted" or truth is None or finding.correct:
        return finding
    writer = Writer(r)
    if isinstance(truth, Tuple | MatrixBase):
        pairs = zip(truth, right, strict=False) if isinstance(right, Tuple | MatrixBase) else ()
        wrong = [(exactly(a), exactly(b)) for a, b in pairs if a != b]
        kind = slip(r.model, *wrong[0]) if len(wrong) == 1 else None
        return replace(finding, correct=writer.doprint(entrywise(truth, writer.tidied)), slip=kind)
    if labels_states(truth):
        ground = ground_of(r, [truth])
        truth = without_extremes(ground.reduced(truth), ground.known)
    is_mixed = any(m.states and counts_in(m.f) - m.states.keys() for m in truth.atoms(Mean))
    if truth.count_ops() > LONGEST or is_mixed:
        return finding
    if truth.has(Float):
        return replace(finding, correct=writer.doprint(truth))
    if not is_scalar(right):
        return replace(finding, correct=writer.doprint(writer.tidied(truth)))
    shown = writer.tidied(truth)
    if r.met <= {"±"} and truth.is_polynomial() and right == right.expand():
        shown = truth.expand()
    return replace(
        finding,
        correct=writer.doprint(shown),
        difference=writer.doprint(writer.tidied(right - truth)),
        slip=slip(r.model, writer.named(truth), writer.named(right)),
    )
