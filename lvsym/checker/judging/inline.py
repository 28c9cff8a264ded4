"""Mathematics in a sentence. It can define a symbol or suppose something, and is never refuted."""

import re
from dataclasses import replace

from lvsym.checker.judging import definitions
from lvsym.checker.judging.context import Context, spelling_of
from lvsym.checker.judging.naming import in_words, name_of, standing
from lvsym.checker.judging.suppositions import inline_statements, supposed_by
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.cues import Sentence, has_cue
from lvsym.checker.meaning.motion import Later
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.passages import Inline
from lvsym.checker.syntax.statements import Statement, read_expression
from lvsym.checker.syntax.tokens import Unreadable

_LASTING = r"\b(?:assum\w+|suppos\w+|set|take|fix\w*|let|from now on|henceforth|consider|choos\w+|put|start\w*|case)\b"
_NOUN = r"(?:mean|average|variance|second moment|trace|determinant)"


def read_inline(scope: Scope, inline: Inline, heading: str) -> Scope:
    sentence = Sentence(inline.before, inline.after, heading=heading, lead=inline.before)
    scope = _named_in_words(scope, inline, sentence)
    scope = defined_inline(scope, inline.latex, sentence)
    if has_cue(inline.before, _LASTING) or "(0)" in inline.latex:
        lead = "if" if "(0)" in inline.latex else inline.before
        found, _ = supposed_by(Context(scope, sentence, inline.latex), lead, inline.latex)
        parameters = set(scope.model.parameters)
        found = [
            e for e in found if e.has(Later) or (e.free_symbols and e.free_symbols <= parameters)
        ]
        found = [
            e
            for e in found
            if not (
                e.has(Later)
                and scope.model.initial.get(e.lhs.args[0] if e.lhs.args else None) == e.rhs
            )
        ]
        kept = [
            e for e in scope.supposed if all(e.free_symbols != new.free_symbols for new in found)
        ]
        scope = replace(scope, supposed=(*kept, *found)) if found else scope
    return scope


def defined_inline(scope: Scope, latex: str, sentence: Sentence) -> Scope:
    """Return the scope with each free name that the mathematics gives a value."""
    for statement in inline_statements(scope, latex):
        try:
            scope = _defined(Context(scope, sentence, latex), statement)
        except Unclear:
            continue
    return scope


def _defined(context: Context, statement: Statement) -> Scope:
    scope, sentence = context.scope, context.sentence
    if statement.relations[:1] not in (("=",), (":=",), ("≡",)):
        return scope
    left, right, *_ = statement.sides
    name = name_of(scope, left, statement.sides[1:])
    status = standing(context, name, left) if name else "model"
    r, (value,) = context.evaluated([right], bound=name.bound(scope) if name else {})
    if status == "model" and name and name.w.accent == "bar" and value.has(Mean):
        status = "free"
    if status == "model":
        if scope.model.species and not has_cue(sentence.before, r"\b(?:if|when|at|for)\W*$"):
            r, values = context.evaluated([left, right])
            if found := definitions.introduced(r, *values):
                return definitions.with_definition(scope, *found)
        return scope
    assert name is not None
    anew = statement.relations[0] == ":=" or has_cue(sentence.before, r"\b(?:let|define)\W*$")
    if (status == "defined" and not anew) or (
        status == "usual" and (not value.has(Mean) or name.w.stem in right.letters)
    ):
        return scope
    is_value = (
        not value.free_symbols - set(scope.model.parameters)
        and len(name.key) == 1
        and name.key in "nmijkzsxy"
    )
    if (
        (value.is_number or is_value)
        and not has_cue(sentence.before, r"\b(?:let|define|where|write)\W*$")
    ) or "..." in right.letters:
        return scope
    if has_cue(sentence.before, r"\b(?:if|when|at)\W*$") or (
        name.w.stem == "lambda" and sentence.says("eigenvalue")
    ):
        return scope
    return definitions.defined(context, scope, name, right)[1]


def _named_in_words(scope: Scope, inline: Inline, sentence: Sentence) -> Scope:
    """Read "the mean $m$" and "let $v$ be the variance"."""
    before = re.search(
        rf"\b{_NOUN}(?: (?:number|population|size))* ?(?:by )?$", inline.before.lower()
    )
    after = re.match(
        rf" ?(?:be|is|denotes?|for|as) (?:the|its) ({_NOUN}\b[^,.;$]*?)(?: and\b|[,.;$]|$)",
        inline.after.lower(),
    )
    if not (before or after) or "=" in inline.latex or not scope.has_model:
        return scope
    context = Context(scope, sentence, inline.latex)
    try:
        side = read_expression(inline.latex, spelling_of(scope.model))
        name = name_of(scope, side, ())
        if name is None or standing(context, name, side) != "free":
            return scope
        r = context.reading([side])
        quantity = in_words(r, after[1].strip() if after else before[0].strip(), name)
    except (Unreadable, Unclear):
        return scope
    return (
        definitions.with_definition(
            scope, name.key, name.definition(r, quantity.value, quantity.name)
        )
        if quantity
        else scope
    )
