"""What judging finds about one relation, one statement or one display."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from lvsym.checker.verdict import Kind


@dataclass(frozen=True)
class Finding:
    """The fields are those of ``Verdict``, except that ``truth`` is a value and not LaTeX."""

    verdict: Kind
    reading: str = ""
    reason: str = ""
    witness: Mapping[str, str] | None = None
    #: The value that the left side really has, from which ``correct`` is written.
    truth: Any = None
    correct: str | None = None
    step: int | None = None
    difference: str | None = None
    slip: str | None = None
    remedy: str | None = None
    explanation: tuple[str, ...] = ()
    #: The true value of each name that the equation introduces, as a ``Definition`` by its key.
    defines: Mapping[str, Any] = field(default_factory=dict)

    @property
    def holds(self) -> bool:
        return self.verdict in ("proved", "approximation")

    def read_as(self, *phrases: str) -> "Finding":
        """Return it with these phrases ahead of its reading."""
        parts = (part for each in (*phrases, self.reading) for part in each.split("; ") if part)
        return replace(self, reading="; ".join(dict.fromkeys(parts)))

    def remarking(self, remark: str) -> "Finding":
        return replace(self, reason=f"{self.reason}; {remark}" if self.reason else remark)


class Quantity(NamedTuple):
    """What a free symbol stands for, because its notation or its sentence names it."""

    name: str
    value: Any
    #: Relations under which the value holds, and which a witness obeys.
    assumptions: tuple[Any, ...] = ()
    #: The name of the approximation that gives the value, if it is not exact.
    approximation: str = ""


CONDITION = Finding("condition", "a constraint", "it is not asserted, and so not checked")


def proved(reason: str, reading: str = "") -> Finding:
    return Finding("proved", reading, reason, explanation=(f"{reason[0].upper()}{reason[1:]}.",))


def undecided(reason: str, remedy: str | None = None) -> Finding:
    return Finding("undecided", reason=reason, remedy=remedy)


def gravest(findings: Sequence[Finding], last: Sequence[Kind] = ("condition", "proved")) -> Finding:
    """Return the first of those that ask most of the author, with the readings of its like."""
    order = ["refuted", "undecided", "approximation", *last, "definition"]
    chosen = min(findings, key=lambda finding: order.index(finding.verdict))
    if chosen.verdict in ("refuted", "undecided"):
        return chosen
    alike = [finding for finding in findings if finding.verdict == chosen.verdict]
    explanation = tuple(line for finding in findings for line in finding.explanation)
    return replace(chosen, explanation=explanation).read_as(*(each.reading for each in alike))
