"""One display: its statements are judged in turn, and it gets the gravest of their findings."""

import re
from collections.abc import Sequence
from dataclasses import replace

from sympy import Eq, S

from lvsym.checker.derived import hooks
from lvsym.checker.judging.chain import Outcome
from lvsym.checker.judging.context import Context, spelling_of
from lvsym.checker.judging.definitions import with_definition
from lvsym.checker.judging.digressions import in_its_passage
from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.excuses import Excuse, back_in_general, excuses, mentioning
from lvsym.checker.judging.finding import Finding, gravest, undecided
from lvsym.checker.judging.inline import defined_in_words, defined_inline
from lvsym.checker.judging.naming import name_of, standing
from lvsym.checker.judging.reactions import judge_reactions
from lvsym.checker.judging.rescaling import is_in_new_variables, with_new_rates
from lvsym.checker.judging.special_cases import is_left_out
from lvsym.checker.judging.statement import judge_statement
from lvsym.checker.judging.suppositions import in_its_sentence, in_symbols
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.cues import Sentence
from lvsym.checker.meaning.operators import derivation
from lvsym.checker.meaning.reading import Unclear, is_scalar
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.meaning.written import keys_in
from lvsym.checker.passages import Display, Inline, Passage
from lvsym.checker.syntax.statements import Statement, read_statements
from lvsym.checker.syntax.tokens import Unreadable


def sentence_of(display: Display, fellows: Sequence[Passage], remarks: str = "") -> Sentence:
    """``fellows`` are the passages of its sentence, in order."""
    before = lead = display.before
    inline = tuple((each.before, each.latex) for each in fellows if isinstance(each, Inline))
    earlier = [d.before for d in fellows if isinstance(d, Display) and len(d.before) < len(before)]
    if earlier and before.startswith(earlier[-1]):
        lead = re.sub(r"^\s*\$[^$]*\$", "", before[len(earlier[-1]) :])
    return Sentence(
        before,
        display.after,
        remarks,
        display.previous,
        display.heading,
        inline,
        lead,
        display.prose,
    )


def judge_display(display: Display, scope: Scope, fellows: Sequence[Passage] = ()) -> Outcome:
    if display.fault:
        return undecided(display.fault), scope
    try:
        exported = hooks.exported(display, scope) if scope.topic else None
    except Unclear as error:
        exported = undecided(error.cause, error.remedy)
    if exported is not None:
        return exported, _defining(scope, display.latex, exported)
    return ordinary(display, scope, fellows)


def ordinary(display: Display, scope: Scope, fellows: Sequence[Passage] = ()) -> Outcome:
    """Judge a display by its notation and its sentence alone."""
    if reactions := judge_reactions(Context(scope, Sentence(), display.latex).reading([])):
        return reactions, scope
    try:
        statements, remarks = read_statements(display.latex, spelling_of(scope.model))
    except Unreadable as error:
        if (named := defined_in_words(Context(scope, Sentence(), display.latex))) is not None:
            return Finding("definition", "defines a probability", "its event is in words"), named
        return _unreadable(display.latex, error), scope
    name = f"({display.label})" if display.label else f"the equation at line {display.place.line}"
    sentence = sentence_of(display, fellows, remarks)
    context = Context(scope, sentence, display.latex, display.sentence, name)
    finding, after = _judged(context, statements)
    if is_in_new_variables(scope, statements, finding):
        return _in_new_variables(context, statements)
    if finding.verdict == "refuted" and scope.next_is != "claim":
        told = context.within(replace(scope, mentioned=after.mentioned))
        if excused := _excused(told, statements, finding):
            return excused, replace(after, mistakes=scope.mistakes)
    if finding.holds and (supposed := in_its_sentence(context)).scope.model == scope.model:
        after = back_in_general(after, statements) if not supposed.supposed else after
        after = replace(after, settled=display.sentence)
    elif finding.holds and (idle := _idle(context, supposed, statements)):
        return idle, scope
    if finding.verdict == "proved" and in_its_sentence(context).scope is scope:
        after = with_new_rates(context.within(after), statements)
    judged, after = in_its_passage(finding, after, sentence, name, statements)
    return judged, after if judged is finding else replace(after, mistakes=scope.mistakes)


def _in_new_variables(context: Context, statements: Sequence[Statement]) -> Outcome:
    """Judge a Jacobian, or what follows from one, in the model that the new variables obey."""
    scope = context.scope
    if scope.rescaled is None:
        reason = "it does not hold in the model's own variables, but may be in the new ones"
        return undecided(reason, "write out the rate of each new variable first"), scope
    finding, rescaled = _judged(context.within(scope.rescaled), statements)
    is_sure = all(set(each.relations) == {"="} for each in statements)
    if finding.verdict == "refuted" and not is_sure:
        finding = undecided("it fails in the new variables, whose ranges are not known")
    return finding.read_as("in the new variables"), replace(scope, rescaled=rescaled)


def _idle(plain: Context, supposed: Context, statements: Sequence[Statement]) -> Finding | None:
    """A formula for the case ``a = b`` has not both letters. One that has is meant in general."""
    fixed = supposed.scope.model.fixed.items() - plain.scope.model.fixed.items()
    cases = [Eq(p, value, evaluate=False) for p, value in fixed if not value.is_number]
    if not cases or any(is_left_out(case, [statements[-1].sides[-1]]) for case in cases):
        return None
    unsupposed = replace(plain, sentence=replace(plain.sentence, inline=()))
    if _judged(unsupposed, statements)[0].verdict != "refuted":
        return None
    case = in_symbols(min(cases, key=str))
    reason = f"it holds only if {case}, but has the letters of the general case"
    return undecided(reason, f"% lvsym: assume {case}")


def _excused(context: Context, statements: Sequence[Statement], failure: Finding) -> Finding | None:
    keys = keys_in([side for each in statements for side in each.sides])
    for key, definition in context.scope.definitions.items():
        if definition.is_special and key in keys:
            reason = (
                f"it fails with the value given to {definition.latex}, which may be a special case"
            )
            return undecided(reason, "define it in general, with :=")
    for excuse in excuses(context, statements, failure):
        if (found := _judged(context.within(excuse.scope), statements)[0]).holds and not _is_empty(
            context.within(excuse.scope), statements, excuse
        ):
            if excuse.verdict != "undecided":
                verdict = excuse.verdict if found.verdict == "proved" else found.verdict
                return replace(found, verdict=verdict, reading=excuse.words).read_as(found.reading)
            return undecided(f"it fails as read, but holds {excuse.words}", excuse.remedy)
    return None


def _is_empty(context: Context, statements: Sequence[Statement], excuse: Excuse) -> bool:
    """Whether a case that was only guessed makes the display say no more than ``0 = 0``."""
    last = statements[-1].sides[-1]
    if not excuse.is_guess or last.key == "0":
        return False
    try:
        r, (value,) = context.evaluated([last])
        zero = equal(r, value, S.Zero) if is_scalar(value) else None
    except Unclear:
        return False
    is_of_any_state = bool(derivation(statements[-1].sides[0])) or "dot" in context.latex
    return bool(zero and zero.holds and not (is_of_any_state and "the start" in zero.reading))


def _judged(plain: Context, statements: Sequence[Statement]) -> Outcome:
    scope, findings = plain.scope, []
    asides = [each for k, each in enumerate(statements) if _explains(plain, statements, k)]
    for statement in asides:
        finding, scope = judge_statement(plain.within(scope), scope, statement)
        findings.append(finding)
    rest = [each for each in statements if each not in asides] or statements[:1]
    context = in_its_sentence(plain.within(scope))
    try:
        claimed = hooks.claim(context.reading(rest[0].sides), rest) if scope.has_model else None
    except Unclear as error:
        claimed = undecided(error.cause, error.remedy)
    is_formula = len(rest) == 1 and rest[0].relations == ("=",) and context.scope == scope
    if claimed and is_formula and (own := _as_the_authors_own(context, rest[0], claimed)):
        return own
    if claimed is not None:
        if context.scope.model != scope.model:
            new = (key for key in claimed.defines if key not in scope.definitions)
            unknown = {key: replace(claimed.defines[key], value=None) for key in new}
            claimed = replace(claimed, defines=unknown)
        after = _defining(scope, plain.latex, claimed)
        return context.doubted(claimed), _for_its_case(context, scope, after)
    for k, statement in enumerate(rest):
        context = in_its_sentence(plain.within(scope)) if k else context
        if _is_tied_to_a_condition(findings, rest, k):
            remarks = f"{context.sentence.remarks} if"
            context = replace(context, sentence=replace(context.sentence, remarks=remarks))
        if (
            k
            and findings[-1].verdict == "definition"
            and statement.sides[0] == rest[k - 1].sides[0]
            and not statement.provisos
        ):
            return undecided("it gives one letter several values", "% lvsym: skip"), plain.scope
        finding, after = judge_statement(context, scope, statement)
        scope = _for_its_case(context, scope, after)
        if finding.verdict == "condition":
            scope = mentioning(context, scope, statement)
        findings.append(finding)
    return gravest(findings, last=("proved", "condition")), scope


def _as_the_authors_own(context: Context, statement: Statement, claimed: Finding) -> Outcome | None:
    """A formula that is not ours may be another convention, and is then what the name means."""
    if claimed.verdict != "undecided":
        return None
    scope, (left, right) = context.scope, statement.sides
    name = name_of(scope, left, [right])
    if name is None or standing(context, name, left) != "free":
        return None
    finding, after = judge_statement(context, scope, replace(statement, relations=(":=",)))
    if finding.verdict != "definition":
        return None
    if context.sentence.leads_with("redefining"):
        return finding, after
    return claimed, _for_its_case(replace(context, doubt=claimed.reason), scope, after)


def _for_its_case(context: Context, before: Scope, after: Scope) -> Scope:
    """What a name comes to in an example does not replace what it is in general."""
    if context.scope.model == before.model and not context.doubt:
        return after
    definitions = dict(after.definitions)
    for key, new in after.definitions.items():
        old = before.definitions.get(key)
        if new is not old and new.value is not None and not new.value.has(Mean):
            is_general = old is not None and old.value is not None and not old.is_special
            definitions[key] = old if old and is_general else replace(new, is_special=True)
    return replace(after, definitions=definitions)


def _explains(context: Context, statements: Sequence[Statement], k: int) -> bool:
    """Whether a statement defines a letter that an earlier one of its display has used."""
    statement = statements[k]
    if not k or statement.joint not in ("", "and", "where") or len(statement.sides) != 2:
        return False
    name = name_of(context.scope, statement.sides[0], statement.sides[1:])
    if name is None or not any(name.w.letter in each.sides[-1].letters for each in statements[:k]):
        return False
    return standing(context, name, statement.sides[0]) == "free"


def _is_tied_to_a_condition(
    findings: Sequence[Finding], statements: Sequence[Statement], k: int
) -> bool:
    """One side of an "iff", and what follows from a condition, need not be identities."""
    if not k:
        return len(statements) > 1 and statements[1].joint == "iff"
    return statements[k].joint in ("implies", "iff", "or") and findings[-1].verdict == "condition"


def _defining(scope: Scope, latex: str, finding: Finding) -> Scope:
    """Return the scope after a display that was judged as a derived quantity."""
    for key, definition in finding.defines.items():
        scope = with_definition(scope, key, definition)
    is_laborious = len(latex) > 600 or re.search(r"\\(?:sum|prod|int|substack|right\|)", latex)
    if finding.defines or is_laborious or finding.verdict in ("refuted", "undecided"):
        return scope
    return defined_inline(scope, latex, Sentence(before="where"))


def _unreadable(latex: str, error: Unreadable) -> Finding:
    column = error.offset - latex.rfind("\n", 0, error.offset)
    excerpt = " ".join(latex[error.offset : error.offset + 24].split())
    reason = f"unreadable at column {column} of the equation, '{excerpt}': {error.cause}"
    return undecided(reason, "mend it there, or add '% lvsym: skip'")
