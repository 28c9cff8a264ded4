"""Notes wander off to special cases and to other models, with no directive to say so.

No list of words covers the ways to announce that. So this goes by the build of the sentence, by
what the displays before it did, and by how the equation fails: another model differs by whole
terms, and hardly ever by a sign or an index.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from sympy import exp, log

from lvsym.checker.judging import signals
from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.meaning.cues import Sentence, has_cue, words_of
from lvsym.checker.meaning.operators import derivation
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.meaning.written import keys_in, model_names
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node

_TITLE = re.compile(
    r"([\w/'-]+|\$)[ )]+(?:model|process|queue|epidemic|growth(?! rate)|kinetics|response|law)\b"
)
_NO_TITLES = frozenset(
    """the this that our a an its of to same full whole above present stochastic deterministic
    markov jump linearised linearized scaled rescaled dimensionless reduced and
    stationary conservation""".split()
)
#: How the readings begin of the equations that give a rate of change at any state.
RATES = ("along the rate", "moment equation", "master equation", "equation of a")
_SLIPS_OF_THE_PEN = ("a sign", "a shifted index", "the mean of a product")
_REMEDY = "state the case, as in '% lvsym: assume c = 0', or add '% lvsym: claim'"


def _titles(*texts: str) -> frozenset[str]:
    """Return the words by which models are called, as "logistic" in "the logistic model"."""
    return frozenset(_TITLE.findall(words_of(" . ".join(texts)))) - _NO_TITLES


def _why_elsewhere(
    finding: Finding, scope: Scope, sentence: Sentence, sides: Sequence[Node]
) -> str:
    """Plain words excuse any failure. The mere build of a sentence excuses no slip of the pen."""
    is_local = finding.reading.startswith("along the") and sentence.opens_with(signals.NEARBY)
    if (
        is_local
        or sentence.opens_with(signals.RECALLING)
        or has_cue(sentence.remarks, "restricting")
    ):
        return "the sentence seems to speak of a special case, or of another model"
    if "at the model's values" in finding.reading and sentence.opens_with(signals.A_VALUE):
        return "the sentence may give other values in words"
    if "printed digits" in finding.reading or not sides[-1].letters:
        if sentence.opens_with(signals.REPORTING):
            return "the number may be from data, or for other values"
    elif finding.reading.startswith("along the sol") and sentence.opens_with(
        r"\b(?:doubles|halves)\b"
    ):
        return "it may be a datum, from which a rate is to be found"
    elif sentence.opens_with(signals.CHANGING) and not _is_of_the_pen(finding):
        return "the sentence seems to change the model"
    if finding.reading.startswith("probability") and sentence.says(signals.OTHER_CHANCES):
        return "the sentence may speak of other probabilities, or of weights"
    *left, since = re.split(signals.RETURNING, words_of(f"{sentence.prose} @ {sentence.before}"))
    if "@" in since and re.search(signals.TURNING, since.partition("@")[0]):
        return "the sentences before it seem to turn to a special case, or to another model"
    if (finding.slip or "").startswith("the mean") and sentence.opens_with(r"\breplac\w+ \$ "):
        return "the sentence makes that very approximation"
    if finding.reading.startswith(("eigenvalues", "Jacobian")) and sentence.hints(signals.AT_ONSET):
        return "it may be taken at a threshold, or for some of the species"
    if finding.slip == "a factor" or _is_of_the_pen(finding):
        return ""
    recent = f"{sentence.prose} {sentence.before}"
    if doubt := _why_approximate(finding, scope, sentence):
        return doubt
    if finding.reading.startswith("along the") and has_cue(recent, signals.A_MOMENT):
        return "it may be meant at one moment alone"
    is_transcendental = any(e.atoms(log, exp) for e in scope.model.expressions)
    if (
        finding.reading.startswith("along the rate")
        and not is_transcendental
        and _has_a_new_function(sides, scope)
    ):
        return "it has a function that the model lacks"
    if sentence.opens_with(r"\bcontribut") and finding.slip == "a dropped term":
        return "the sentence may speak of some of the terms alone"
    if has_cue(sentence.before, signals.SCENE):
        return "the sentence opens by setting a scene, which may be a special case"
    own = set(re.findall(r"\w+", scope.model.name.lower()))
    named = _titles(sentence.before if left else since)
    if scope.titles is not None and named - scope.titles - own:
        return "the sentence calls a model by a new name"
    return scope.digression


def _why_approximate(finding: Finding, scope: Scope, sentence: Sentence) -> str:
    """What was held against the exact model may rest on an approximation just before it."""
    if re.search(r"closure|linear noise|linearisation|printed digits", finding.reading):
        return ""
    pieces = [
        *re.findall(r"\$([^$]*)\$", sentence.prose),
        *(x for lead, x in sentence.inline if len(lead) < len(sentence.before)),
    ]
    is_loose = any(
        re.search(r"(?:\\approx|\\simeq|≈)\s*(?:[a-zA-Z\\]|[01]\s*$)", x) for x in pieces
    )
    if is_loose or has_cue(f"{sentence.prose} {sentence.before}", signals.ROUGHLY):
        return "the words before it bring in an approximation"
    is_a_path = re.search(r"along the (?:solution|motion)|with \w+ a constant", finding.reading)
    is_solved = is_a_path or sentence.opens_with(r"\bsol(?:ution|v)|\bintegrat")
    return "it may follow from the approximation before it" * bool(
        scope.is_approximate and is_solved
    )


def _has_a_new_function(sides: Sequence[Node], scope: Scope) -> bool:
    is_of_a_species = sides[0].letters - {"d", "rm:d", "t"} <= set(map(str, scope.model.species))
    return is_of_a_species and bool(sides[-1].letters & {"\\ln", "\\log", "\\exp"})


def _is_a_characteristic(scope: Scope, sides: Sequence[Node]) -> bool:
    """Whether the argument of a generating function moves, as in ``dz/dt``, or time does."""
    derivatives = (by for side in sides for node in side.walk() if (by := derivation(node)))
    moving = {by.operand.key for by in derivatives if by.operand and not by.is_partial}
    names = {*map(str, scope.model.species), *scope.definitions}
    return scope.model.kind == "jumps" and bool(moving & {"t", "z", "s", "theta"} - names)


def _is_of_the_pen(finding: Finding) -> bool:
    return (finding.slip or "").startswith(_SLIPS_OF_THE_PEN)


def _why_restated(finding: Finding, scope: Scope, sentence: Sentence, sides: Sequence[Node]) -> str:
    """An author who has given a formula gives it again to rewrite it, or for another case."""
    is_explained = len(sentence.near.split()) < 4 or sentence.opens_with(signals.REWRITING)
    is_a_number = "printed digits" in finding.reading or not sides[-1].letters
    if _subject(finding, sides) not in scope.stated or is_explained or is_a_number:
        return ""
    return "the notes have given this quantity rightly, so the sentence may be about another case"


def _subject(finding: Finding, sides: Sequence[Node]) -> str:
    """Return what a formula is for: its left side, at its equilibrium or in the long run."""
    places = (part for part in finding.reading.split("; ") if part.startswith(("at ", "under ")))
    return " ".join([sides[0].key, *places])


def _why_rescaled(finding: Finding, scope: Scope, sentence: Sentence, sides: Sequence[Node]) -> str:
    """A rate equation in the old letters may be in new units, or an example in numbers."""
    keys = keys_in(sides)
    if finding.reading.startswith("along the rate") and sentence.opens_with(signals.RETIMING):
        return "time may have been rescaled"
    if not finding.reading.startswith("along the rate") or keys & scope.definitions.keys():
        return ""
    if finding.correct is None or sides[-1].key == "0":
        return ""
    if sentence.opens_with(signals.RESCALING):
        return "the letters may have been rescaled"
    rates = {name for name, x in model_names(scope.model).items() if x not in scope.model.species}
    has_words = has_cue(f"{sentence.previous} {sentence.before}", "[a-z]")
    is_own_rate = len(sides[0].letters & set(map(str, scope.model.species))) == 1
    is_whole = is_own_rate and finding.slip != "a dropped term"
    is_bare = scope.model.parameters and has_words and is_whole and not keys & rates - {"t"}
    return "it has none of the parameters, and may be an example" if is_bare else ""


def _rests_on_the_model(finding: Finding) -> bool:
    return not {"algebra", "calculus"} & set(finding.reading.split("; "))


def in_its_passage(
    finding: Finding, scope: Scope, sentence: Sentence, name: str, statements: Sequence[Statement]
) -> tuple[Finding, Scope]:
    """A digression lasts until an equation holds in the model again, or the section ends."""
    sides = [side for each in statements for side in each.sides]
    is_loose = any("≈" in each.relations for each in statements)
    has_left = f"{name} seems to have left the model, and nothing since has held in it"
    if finding.verdict in ("refuted", "undecided") and _is_a_characteristic(scope, sides):
        finding = undecided("equations of characteristics are not judged", "% lvsym: skip")
        return finding, replace(scope, digression=has_left)
    if finding.holds and _rests_on_the_model(finding):
        scope = replace(scope, is_approximate=finding.verdict == "approximation")
        titles = _titles(sentence.prose, sentence.before, sentence.previous, sentence.heading)
        scope = _stating(finding, scope, sides)
        return finding, replace(scope, digression="", titles=titles | (scope.titles or set()))
    if finding.verdict == "undecided" and (is_loose or sentence.says("fokker")):
        scope = replace(scope, is_approximate=True)
    if finding.verdict == "undecided" and finding.remedy == _REMEDY:
        return finding, replace(scope, digression=scope.digression or has_left)
    is_of_a_name = len(sides) == 2 and keys_in(sides[:1]) & scope.definitions.keys()
    if finding.verdict != "refuted" or scope.next_is == "claim":
        return finding, scope
    if not (_rests_on_the_model(finding) or is_of_a_name):
        return finding, scope
    doubt = (
        "" if finding.slip == "a shifted index" else _why_elsewhere(finding, scope, sentence, sides)
    )
    if not doubt and _is_of_the_pen(finding):
        return finding, scope
    if doubt := doubt or _why_rescaled(finding, scope, sentence, sides):
        return elsewhere(doubt), replace(scope, digression=scope.digression or has_left)
    # With no cue in the words this may well be a slip, which must not excuse the next ones.
    doubt = _why_restated(finding, scope, sentence, sides)
    return elsewhere(doubt) if doubt else finding, scope


def _stating(finding: Finding, scope: Scope, sides: Sequence[Node]) -> Scope:
    """An equilibrium is left out, since notes give one after another under the same name."""
    is_a_formula = len(sides) > 1 and not finding.reading.startswith(("equilibrium", "eigenvalue"))
    is_general = finding.verdict != "approximation" and "for " not in finding.reading
    if not (is_a_formula and is_general and sides[0].letters and sides[-1].letters):
        return scope
    return replace(scope, stated=scope.stated | {_subject(finding, sides)})


def elsewhere(doubt: str) -> Finding:
    return undecided(f"it does not hold in the model as it stands, but {doubt}", _REMEDY)
