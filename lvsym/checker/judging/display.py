"""One display: its statements are judged in turn, and it gets the gravest of their findings."""

import re
from collections.abc import Sequence
from dataclasses import replace

from lvsym.checker.derived import hooks
from lvsym.checker.judging.context import Context, spelling_of
from lvsym.checker.judging.definitions import with_definition
from lvsym.checker.judging.finding import Finding, gravest, undecided
from lvsym.checker.judging.inline import defined_inline
from lvsym.checker.judging.statement import Outcome, judge_statement
from lvsym.checker.judging.suppositions import in_its_sentence
from lvsym.checker.meaning.cues import Sentence
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.passages import Display, Inline, Passage
from lvsym.checker.syntax.statements import Statement, read_statements
from lvsym.checker.syntax.tokens import Unreadable


def sentence_of(display: Display, fellows: Sequence[Passage], remarks: str = "") -> Sentence:
    """``fellows`` are the passages of its sentence, in order."""
    inline = tuple((each.before, each.latex) for each in fellows if isinstance(each, Inline))
    earlier = [
        each.before
        for each in fellows
        if isinstance(each, Display) and len(each.before) < len(display.before)
    ]
    lead = display.before
    if earlier and lead.startswith(earlier[-1]):
        lead = re.sub(r"^\s*\$[^$]*\$", "", lead[len(earlier[-1]) :])
    return Sentence(
        display.before, display.after, remarks, display.previous, display.heading, inline, lead
    )


def judge_display(display: Display, scope: Scope, fellows: Sequence[Passage] = ()) -> Outcome:
    if display.fault:
        return undecided(display.fault), scope
    try:
        exported = hooks.exported(display, scope) if scope.topic else None
    except Unclear as error:
        exported = undecided(error.cause, error.remedy)
    if exported is not None:
        return exported, _defining(scope, display, exported)
    return ordinary(display, scope, fellows)


def ordinary(display: Display, scope: Scope, fellows: Sequence[Passage] = ()) -> Outcome:
    """Judge a display by its notation and its sentence alone."""
    try:
        statements, remarks = read_statements(display.latex, spelling_of(scope.model))
    except Unreadable as error:
        return _unreadable(display.latex, error), scope
    name = f"({display.label})" if display.label else f"the equation at line {display.place.line}"
    plain = Context(
        scope, sentence_of(display, fellows, remarks), display.latex, display.sentence, name
    )
    asides = [each for each in statements[1:] if each.joint == "where"]
    asides += (
        [
            s
            for s in statements[statements.index(asides[0]) :]
            if s.joint in ("", "and") and s not in asides
        ]
        if asides
        else []
    )
    findings = []
    for statement in asides:
        finding, scope = judge_statement(plain.within(scope), scope, statement)
        findings.append(finding)
    rest = [each for each in statements if each not in asides]
    context = in_its_sentence(plain.within(scope))
    try:
        claimed = hooks.claim(context.reading(rest[0].sides), rest) if scope.has_model else None
    except Unclear as error:
        claimed = undecided(error.cause, error.remedy)
    if claimed is not None:
        return claimed, _defining(scope, display, claimed)
    for k, statement in enumerate(rest):
        context = in_its_sentence(plain.within(scope)) if k else context
        finding, scope = judge_statement(_after(context, findings, rest, k), scope, statement)
        findings.append(finding)
    return gravest(findings, last=("proved", "condition")), scope


def _defining(scope: Scope, display: Display, finding: Finding) -> Scope:
    """Return the scope after a display that was judged as a derived quantity."""
    for key, definition in finding.defines.items():
        scope = with_definition(scope, key, definition)
    if finding.defines or finding.verdict in ("refuted", "undecided"):
        return scope
    return defined_inline(scope, display.latex, Sentence(before="where"))


def _after(
    context: Context, findings: Sequence[Finding], statements: Sequence[Statement], k: int
) -> Context:
    """What is equivalent to a condition, or follows from one, is a condition if it is no identity."""
    joints = (
        {each.joint for each in statements[k : k + 2]}
        if k
        else {each.joint for each in statements[1:2]}
    )
    follows = (
        k
        and statements[k].joint in ("implies", "iff", "or")
        and findings[-1].verdict == "condition"
    )
    if follows or ("iff" in joints and not k):
        return replace(
            context, sentence=replace(context.sentence, remarks=f"{context.sentence.remarks} if")
        )
    return context


def _unreadable(latex: str, error: Unreadable) -> Finding:
    column = error.offset - latex.rfind("\n", 0, error.offset)
    excerpt = " ".join(latex[error.offset : error.offset + 24].split())
    reason = f"unreadable at column {column} of the equation, '{excerpt}': {error.cause}"
    return undecided(reason, "mend it there, or add '% lvsym: skip'")
