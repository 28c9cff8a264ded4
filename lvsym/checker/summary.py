"""Verdicts as plain text: one line for each equation, the details of each fault, and a count."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple, get_args

from lvsym.checker.verdict import Kind, Verdict

#: The verdicts that ask something of the author.
FAULTS = ("refuted", "undecided")
_PLURALS = ("definition", "condition", "approximation")


class Detail(NamedTuple):
    name: str
    text: str
    is_latex: bool = False


def details(verdict: Verdict) -> list[Detail]:
    """Return what there is to say of a verdict, in the order that helps to mend the equation."""
    witness = ", ".join(f"{name} = {value}" for name, value in (verdict.witness or {}).items())
    every = (
        Detail("read as", verdict.reading),
        Detail("reason", verdict.reason),
        Detail("first wrong step", str(verdict.step or "")),
        Detail("correct", verdict.correct or "", is_latex=True),
        Detail("off by", verdict.difference or "", is_latex=True),
        Detail("likely slip", verdict.slip or ""),
        Detail("witness", witness),
        Detail("to settle it", verdict.remedy or ""),
    )
    return [detail for detail in every if detail.text]


def counts(verdicts: Sequence[Verdict]) -> dict[str, int]:
    found = Counter(verdict.verdict for verdict in verdicts)
    return {kind: found[kind] for kind in get_args(Kind)}


def counted(kind: str, count: int) -> str:
    return f"{count} {kind}" + "s" * (count != 1 and kind in (*_PLURALS, "equation"))


def count_line(verdicts: Sequence[Verdict]) -> str:
    """Return ``3 equations: 2 proved, 1 refuted``."""
    parts = ", ".join(counted(kind, count) for kind, count in counts(verdicts).items() if count)
    return f"{counted('equation', len(verdicts))}: {parts}" if verdicts else "no equations"


def verdict_lines(verdict: Verdict, explain: bool = False) -> Iterator[str]:
    """Yield ``notes.tex:42: refuted (eq:mean)``, which editors can jump to, and what goes below."""
    label = f" ({verdict.label})" if verdict.label else ""
    head = f"{verdict.file}:{verdict.line}: {verdict.verdict}{label}"
    if explain or verdict.verdict in FAULTS:
        written = [Detail("written", verdict.latex)] if verdict.latex else []
        lines = [head, *(f"    {name}: {text}" for name, text, _ in written + details(verdict))]
        lines += [f"      {line}" for line in verdict.explanation if explain]
    else:
        lines = [f"{head}: {verdict.reading}" if verdict.reading else head]
    for line in lines:
        yield "".join(character if character.isprintable() else " " for character in line)


def verdicts_text(verdicts: Sequence[Verdict], explain: bool = False) -> str:
    lines = [line for verdict in verdicts for line in verdict_lines(verdict, explain)]
    return "\n".join([*lines, count_line(verdicts)])
