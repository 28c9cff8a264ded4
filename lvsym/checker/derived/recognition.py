"""Which quantity of the table a statement names, and how sure that is."""

import re
from contextlib import suppress

from lvsym.checker.derived import chains
from lvsym.checker.derived.question import Answer, Question
from lvsym.checker.derived.table import TABLE, Entry
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.cues import has_cue
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.written import written
from lvsym.model.core import TIME

_LEADS_TO = r"(?:\b(?:is|are|equals?|be|becomes|by|reads|at)|:)[ ,:]*$"
_OTHER_SUBJECT = r"\b(?:where|with|let|in which|in terms of|depends?|through|if|when|and)\b"
_CHANGED = (
    r"\b(?:dimensionless|non-?dimensional\w*|(?:re)?scaled|in units of|normali[sz]ed|per capita|"
    r"correction|derivative|sensitivity|elasticity|ratio of the (?:two )?(?:periods|frequencies)|"
    r"(?:square|root|inverse|reciprocal|logarithm|quarter|fraction) of (?:the|a|this)|half|twice)\b"
)
_NAME_IT = "name the letter in the sentence, as in 'the period $T$ is', or add '% lvsym: claim'"


def _spelled(q: Question) -> str:
    """Return the name on the left; the mean ``E[T]`` or ``<T>`` of a time is spelled ``T``."""
    name = q.name
    if name.bracket("<") and not q.left.args[1:2] * (q.left.kind == "product"):
        name = written(name.base.args[0])
    elif name.stem == "E" and len(q.arguments) == 1:
        name = written(q.arguments[0])
    elif not q.is_name:
        return ""
    return (
        name.stem
        + (f"_{name.subscript}" if name.sub else "")
        + name.label.replace("±", "")[:1].strip("+-")
    )


def answers(q: Question) -> Answer | None:
    """Return the answer for the quantity that the left side names, if it names one."""
    spelled = _spelled(q)
    said = [entry for entry in TABLE if spelled and _is_said(q, entry, spelled)]
    if not said or _is_implicit(q):
        return None
    sure = [entry for entry in said if _is_introduced(q, entry)]
    sure += [entry for entry in said if re.fullmatch(entry.letters, spelled)]
    for entry in sure or [entry for entry in said if _is_subject(q, entry)]:
        if (answer := entry.answer(q)) is not None:
            if not (sure or answer.doubt):
                answer = answer._replace(doubt="the letter may be something else", remedy=_NAME_IT)
            return with_doubts(q, answer)
    return None


def _is_said(q: Question, entry: Entry, spelled: str) -> bool:
    is_mean = q.name.bracket("<") or q.name.stem == "E"
    if is_mean and entry.answer not in (chains.holding_time, chains.extinction_time):
        return False
    is_named = re.search(rf"\b(?:{entry.words})\b", _own_words(q)) or re.fullmatch(
        entry.alone, spelled
    )
    return bool(is_named) and not q.says(entry.unless)


def _own_words(q: Question) -> str:
    """Return the part of the sentence that is about this display, and not about another in it."""
    before, _, after = q.r.sentence.whole.partition("@")
    lead = q.r.sentence.near if len(q.r.sentence.near.split()) > 2 else before
    naming = re.match(r"[ ,]*(?:where \$ is|which is|is|are) [^$]*", after)
    return f"{lead} @{naming[0] if naming else ''}"


def _is_implicit(q: Question) -> bool:
    """Whether it is an equation for the name, or gives it by averages, and is no formula for it."""
    for side in q.r.sides[1:]:
        with suppress(Unclear):
            r, value = q.read(side)
            if any(str(x).partition("_")[0] == q.name.stem for x in r.unknown):
                return True
            if value.has(Mean) and q.name.letter != "\\CV":
                return True
    return False


def _is_introduced(q: Question, entry: Entry) -> bool:
    """Whether the sentence has the letter just after the words, as in "the period $P$"."""
    left = re.sub(r"[\s{}]", "", q.r.source(q.name.node))
    return any(
        re.sub(r"[\s{}]", "", latex) == left and has_cue(lead, rf"\b(?:{entry.words}),? ?$")
        for lead, latex in q.r.sentence.inline
    )


def _is_subject(q: Question, entry: Entry) -> bool:
    """Whether the words lead straight to a display that holds this statement alone."""
    near, latex = q.r.sentence.near, q.r.latex
    outside = latex[: q.r.sides[0].start] + latex[q.r.sides[-1].end :]
    found = list(re.finditer(rf"\b(?:{entry.words})\b", near))
    if not found or re.search(r"[=<>]", outside) or q.name.key() in q.r.scope.definitions:
        return False
    rest = near[found[-1].end() :]
    is_bare = not (q.name.powers or q.name.label or q.name.accent)
    return (
        is_bare
        and not re.search(_OTHER_SUBJECT, rest)
        and bool(not rest.strip(" :") or re.search(_LEADS_TO, rest))
    )


def with_doubts(q: Question, answer: Answer) -> Answer:
    """Add the doubt that the units differ. The directive ``claim`` removes every doubt."""
    if q.r.scope.next_is == "claim":
        return answer._replace(rivals=(), doubt="")
    if q.says(_CHANGED) or q.r.scope.clock != TIME:
        return answer._replace(doubt="it may be in other units, or be a function of that quantity")
    return answer
