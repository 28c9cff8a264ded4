"""``verify``: a verdict on each displayed equation of some notes."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from sympy import Basic
from sympy.core.relational import Relational

from lvsym.algebra.limits import DEFAULT_SECONDS, each_within
from lvsym.checker.document.reading import FORMATS, read_notes, read_text_notes
from lvsym.checker.judging.directives import directed
from lvsym.checker.judging.display import judge_display, sentence_of
from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.judging.inline import defined_inline, in_a_new_section, read_inline
from lvsym.checker.judging.signals import RETURNING
from lvsym.checker.meaning.cues import Sentence, has_cue
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.passages import Display, Inline, Instruction, Passage
from lvsym.checker.verdict import Verdict
from lvsym.errors import LvsymError, OutOfTime
from lvsym.model.core import Model
from lvsym.model.load import load
from lvsym.numeric.progress import progress
from lvsym.printing.latex import to_latex


class Verdicts(list[Verdict]):
    """A list that Jupyter shows with each equation typeset."""

    # Reports depend on verdicts and not the reverse, so the package hands this in.
    _notebook_view: ClassVar[Callable[[Any], str | None]] = lambda verdicts: None

    def _repr_html_(self) -> str | None:
        return Verdicts._notebook_view(self)


def verify(
    notes: str | os.PathLike[str] | Basic,
    model: Model | str | os.PathLike[str] | None = None,
    *,
    timeout: float | None = DEFAULT_SECONDS,
) -> list[Verdict]:
    """Return a verdict on each displayed equation, in order.

    ``notes`` is a path, a string of LaTeX, Markdown or bare equations, or a SymPy relation.
    ``model`` may be a path or a catalogue name. ``timeout`` is the seconds for each equation.
    """
    model = model if model is None or isinstance(model, Model) else load(model)
    passages, folder = _passages(notes, model)
    scope = Scope() if model is None else Scope(model, has_model=True)
    walk = _Walk(_in_order(passages), folder, scope)
    verdicts = Verdicts()
    finding: Finding | None
    outcomes = each_within(timeout, [partial(walk.step, k) for k in range(len(walk.passages))])
    with progress("Judging", len(walk.passages)) as advance:
        for passage, outcome in zip(walk.passages, outcomes, strict=True):
            if isinstance(outcome, Exception):
                finding = _failed(passage, outcome)
                walk.pass_over(passage)
            else:
                finding, changes = outcome
                walk.scope = replace(walk.scope, **changes)
            if finding is not None and isinstance(passage, Display):
                verdicts.append(_verdict(passage, finding))
            advance(1)
    return verdicts


def _passages(notes: Any, model: Model | None) -> tuple[list[Passage], Path | None]:
    if isinstance(notes, Relational):
        return read_text_notes(rf"\[ {to_latex(notes, model)} \]"), None
    if not isinstance(notes, str | os.PathLike):
        raise LvsymError(
            "verify needs a path, some text or a SymPy relation such as Eq(a, b, evaluate=False), "
            f"not {type(notes).__name__}"
        )
    name = os.fspath(notes)
    looks_like_a_file = not re.search(r"[\n=$\0]", name) and Path(name).suffix.lower() in FORMATS
    if (
        isinstance(notes, os.PathLike)
        or looks_like_a_file
        or ("\0" not in name and os.path.isfile(name))
    ):
        return read_notes(notes), Path(name).parent
    return read_text_notes(name), None


def _in_order(passages: Sequence[Passage]) -> list[Passage]:
    """Move the mathematics of a "where" ahead of the displays of its sentence, which rely on it."""
    ordered: list[Passage] = []
    first: dict[int, Passage] = {}
    for passage in passages:
        if (
            isinstance(passage, Inline)
            and passage.sentence in first
            and has_cue(passage.before, _EXPLAINING)
        ):
            place = next(
                k for k in range(len(ordered) - 1, -1, -1) if ordered[k] is first[passage.sentence]
            )
            ordered.insert(place, passage)
            continue
        if isinstance(passage, Display):
            first.setdefault(passage.sentence, passage)
        ordered.append(passage)
    return ordered


_EXPLAINING = r"\b(?:where|with|here|in which|writing|in terms of)\b"


@dataclass
class _Walk:
    """The scope lives in the child process; each step sends back what changed, for a restart."""

    passages: list[Passage]
    folder: Path | None
    scope: Scope

    def __post_init__(self) -> None:
        self.sentences: dict[int, list[Passage]] = defaultdict(list)
        for passage in self.passages:
            if not isinstance(passage, Instruction):
                self.sentences[passage.sentence].append(passage)

    def step(self, k: int) -> tuple[Finding | None, dict[str, Any]]:
        passage, before, finding = self.passages[k], self.scope, None
        try:
            if isinstance(passage, Instruction):
                self.scope = directed(self.scope, passage, self.folder)
            elif isinstance(passage, Inline):
                self.scope = read_inline(self.scope, passage)
            else:
                finding = self._display(passage)
        except Exception:
            self.scope = before
            self.pass_over(passage)
            raise
        names = (field.name for field in fields(Scope))
        changed = (name for name in names if getattr(self.scope, name) is not getattr(before, name))
        return finding, {name: getattr(self.scope, name) for name in changed}

    def pass_over(self, passage: Passage) -> None:
        if isinstance(passage, Display):
            self.scope = replace(self.scope, next_is="", displays=self.scope.displays + 1)

    def _display(self, display: Display) -> Finding | None:
        scope, finding = self.scope, None
        if display.heading != scope.heading:
            scope = in_a_new_section(scope, display)
        if has_cue(f"{display.prose} {display.before}", RETURNING):
            scope = replace(
                scope, digression="", doubt="" if "another model" in scope.doubt else scope.doubt
            )
        if has_cue(f"{display.previous} {display.before}", "renaming"):
            scope = replace(scope, doubt="the notes have given the model's letters a new meaning")
        if not scope.has_cumulants and has_cue(f"{display.previous} {display.before}", "cumulant"):
            scope = replace(scope, has_cumulants=True)
        fellows = self.sentences[display.sentence]
        for later in fellows[next(k for k, p in enumerate(fellows) if p is display) + 1 :][:12]:
            if (
                isinstance(later, Display)
                and later.before != display.before
                and sentence_of(later, fellows).leads_with("aside")
            ):
                scope = replace(
                    defined_inline(scope, later.latex, Sentence()), heading=scope.heading
                )
        ahead = scope.definitions.keys() - self.scope.definitions.keys()
        if scope.next_is != "skip":
            finding, scope = judge_display(display, scope, fellows)
        if ahead:
            scope = replace(
                scope, definitions={k: d for k, d in scope.definitions.items() if k not in ahead}
            )
        self.scope = scope
        self.pass_over(display)
        return finding and replace(finding, truth=None, defines={})


def _failed(passage: Passage, error: Exception) -> Finding:
    """One equation that fails never stops the others, but a bad directive is bad input."""
    if isinstance(error, RecursionError):
        error = LvsymError("it is nested too deeply")
    if isinstance(passage, Instruction) or (
        os.environ.get("LVSYM_DEBUG") and not isinstance(error, LvsymError)
    ):
        raise error
    if isinstance(error, OutOfTime):
        return undecided("out of time", "allow more with --timeout")
    if isinstance(error, LvsymError):
        return undecided(str(error))
    return undecided(f"lvsym failed on it by a fault of its own ({type(error).__name__})")


def _verdict(display: Display, finding: Finding) -> Verdict:
    shared = (field.name for field in fields(Finding) if field.name not in ("truth", "defines"))
    place = display.place
    return Verdict(
        place.file,
        place.line,
        display.label,
        display.latex,
        **{name: getattr(finding, name) for name in shared},
    )
