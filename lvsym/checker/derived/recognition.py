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

#: The words that may stand before those of a quantity, and between them and the display.
_BEFORE = frozenset(
    """angular circular natural undamped damped linear linearised linearized corresponding
    resulting basic ultimate eventual stationary steady-state power oscillation small-oscillation
    hopf exact full non-zero nonzero two same squared $ drift and amplitude""".split()
)
_BETWEEN = frozenset(
    """$ a an the this that these its of at in for from by to on about around near and is are be
    equals equal given satisfies satisfy reads becomes has have then thus therefore hence simply
    just exactly small damped linear linearised linearized oscillation oscillations perturbations
    deviations equilibrium steady state fixed point centre center origin coexistence endemic
    interior positive nontrivial non-trivial trivial uniform hopf bifurcation threshold onset
    critical delay frequency period prey predator predators protein infectious population
    process chain model system events jumps reactions one single individual individuals
    starting time next event birth death infection recovery colony colonies those behind 1 2
    mode modes difference sum wave wavenumber coefficient coefficients diffusion drift obeys
    there here lies occurs peak""".split()
)
_OPENS_A_PHRASE = r"\b(?:the|an?|its|their|this|with|has|have|of|at|by)\b|[,;:]"
#: After these the display is about a letter that only serves to write the quantity.
_OTHER_SUBJECT = (
    r"\b(?:where|let|set|put|write|substitute|introduce|in which|in terms of|depends?|involves?|"
    r"independent|whose)\b|\b(?:is|are|equals) (?:\w+ )*\$(?! and *$)"
)
_CHANGED = (
    r"\b(?:dimensionless|non-?dimensional\w*|(?:re)?scaled|in units of|normali[sz]ed|per capita|"
    r"correction|derivative|sensitivity|elasticity|ratio of the (?:two )?(?:periods|frequencies)|"
    r"(?:square|root|inverse|reciprocal|logarithm|quarter|fraction) of (?:the|a|this)|half|twice)\b"
)
_ELSEWHERE = (
    r"\b(?:approximately|roughly|(?<!parameter )estimat\w+|weak\w*|leading|beyond|far|"
    r"limit cycles?|doubling|compared|each individual|"
    r"(?:small|short|large|long) (?:delay|lag)s?|(?:when|if|until) the)\b"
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
    said = [entry for entry in said if not re.search(_OTHER_SUBJECT, _after(q, entry.words))]
    lettered = [entry for entry in said if _is_introduced(q, entry)]
    lettered += [entry for entry in said if re.fullmatch(entry.letters, spelled)]
    for entry in lettered or [entry for entry in said if _is_subject(q, entry)]:
        if (answer := entry.answer(q)) is not None:
            is_sure = re.fullmatch(entry.alone, spelled) or leads_straight(q, entry.words)
            if not (answer.doubt or (lettered and is_sure)):
                answer = answer._replace(doubt="the letter may be something else", remedy=_NAME_IT)
            return with_doubts(q, answer)
    return None


def _last_mention(q: Question, words: str) -> tuple[str, str] | None:
    """Return what stands before the words, and what from there to the display."""
    lead = _own_words(q).partition("@")[0]
    found = list(re.finditer(rf"\b(?:{words})\b", lead))
    return (lead[: found[-1].start()], lead[found[-1].end() :]) if found else None


def _after(q: Question, words: str) -> str:
    return (_last_mention(q, words) or ("", ""))[1]


def leads_straight(q: Question, words: str) -> bool:
    """Whether every word round those of a quantity is one that leaves it the same quantity."""
    if (mention := _last_mention(q, words)) is None:
        return bool(re.search(rf"@.*\bthe (?:{words})\b(?! of)", _own_words(q)))
    before, after = (
        re.split(_OPENS_A_PHRASE, mention[0])[-1].split(),
        re.findall(r"[\w$-]+", mention[1]),
    )
    is_squared = "squared" in before and not q.name.powers
    own = {x.name.lower() for x in q.model.species} | {jump.label.lower() for jump in q.model.jumps}
    return set(before) <= _BEFORE and set(after) <= _BETWEEN | own and not is_squared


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
    latex, name = q.r.latex, q.name
    outside = latex[: q.r.sides[0].start] + latex[q.r.sides[-1].end :]
    is_new = not (name.powers or name.label or name.accent or name.key() in q.r.scope.definitions)
    return is_new and not re.search(r"[=<>]", outside) and leads_straight(q, entry.words)


def with_doubts(q: Question, answer: Answer) -> Answer:
    """Add the doubts that the sentence raises. The directive ``claim`` removes every doubt."""
    if q.r.scope.next_is == "claim":
        return answer._replace(rivals=(), doubt="")
    if q.says(_CHANGED) or q.r.scope.clock != TIME:
        return answer._replace(doubt="it may be in other units, or be a function of that quantity")
    if q.says(_ELSEWHERE):
        return answer._replace(doubt="the sentence may give an estimate, or speak of another case")
    return answer
