"""Notes wander off to special cases and to other models, with no directive to say so.

No list of words covers the ways to announce that. So this goes by the build of the sentence, by
what the displays before it did, and by how the equation fails: another model differs by whole
terms, and hardly ever by a sign or an index.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.meaning.cues import Sentence, has_cue, words_of
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.meaning.written import keys_in, model_names
from lvsym.checker.syntax.tree import Node

#: A phrase at the head of a sentence sets a new scene, unless it points to something known.
_SCENE = (
    r"^\W*(?:(?:remark|example|note|aside|exercise|but|and|now|however|finally|also|that|recall|"
    r"for (?:example|instance))\W+)*"
    r"(?:(?:with|for|in|under|on|at|during|near|once|given|while|after|before|until) (?!"
    r"(?:the|this|these|that|those|our|its|each|every|all|any|both|either|some|general|particular|"
    r"terms|other words|fact|full|summary|short|total|turn|example|instance|later|brevity|"
    r"completeness|convenience|reference|addition|order|detail|time|average|rest|last|first|"
    r"we|one|algebra|simplification|substitution|integration|rearrangement|cancellation|"
    r"\d+\.\d+|eqs?|equations?|section|figure|(?:\w+ing|an? (?:little|similar|bit))|"
    r"(?:[\w-]+ ){0,3}(?:form|terms|coexistence|notation|variables|units|"
    r"components|coordinates|order|numbers|symbols|interval|scale|"
    r"oscillations?|amplitudes?|perturbations?|deviations?|fluctuations|"
    r"seconds|minutes|hours|days|weeks|months|years|generations|"
    r"time|step|equilibri\w+|steady[- ]state|stationar\w+|fixed point|stability))\b|[$(\\])|"
    r"(?:if|when|whenever|suppose|imagine|had) (?:the |there |we |that )?(?:[a-z-]+ ){1,4}?"
    r"(?:no|not|never|cannot|only|stops?|ceases?|(?:is|are) (?!evaluated|substituted|written|"
    r"present|positive|multiplied|summed|used|expanded|differentiated|integrated))\b)"
)
_RECALLING = (
    r"\b(?:instead(?! of \w+ing)|we had|last (?:week|time|lecture|chapter|year)|textbooks?|"
    r"replac\w+ (?:the )?[a-z-]+ (?:[a-z-]+ )?(?:by|with)|other authors|some authors|"
    r"(?:for|in) (?:that|such a) (?:model|system|process|case)|recall the|"
    r"(?:classical|standard|usual|familiar) (?:[\w'-]+ ){0,2}(?:model|equation|law)|"
    r"homogeneous (?:equation|part|problem|solution)|un[a-z]+ed (?:population|"
    r"stock|model|system|case)|in units of|offspring|condition(?:al|ed) on|"
    r"given (?:survival|non-?extinction)|more (?:realistic|general|detailed|complicated)|"
    r"(?:on|along) (?:the|this|that) (?:[\w$-]+ ){0,2}(?:\$?-)?(?:axis|line|diagonal|boundary|"
    r"plane|edge|manifold|null-?cline|isocline|curve|separatrix)|"
    r"at the (?:half-life|peak|maximum|minimum|infle\w+|moment|instant)|"
    r"(?:start\w*|begin\w*|initially) (?:from |with |at )?(?:\d+|two|three|four|five|ten|twenty|"
    r"fifty|(?:a |one )?hundred|(?:an )?empty))\b"
)
#: The words with which an equation that was given already is put in another form.
_REWRITING = (
    r"\b(?:factor|rewrit|writ|substitut|eliminat|simplif|expand|collect|insert|rearrang|equivalent|"
    r"divid|multipl|combin|comput|evaluat|differentiat|sum|group|cancel|plug|terms|using|use|"
    r"form\b|hence|thus|therefore|again|explicit|solv|integrat|so\b|that is|i\.e)"
)
#: Words with which the prose turns to another model, and those with which it comes back.
_TURNING = (
    r"\b(?:compare|contrast|instead|variants?|alternative\w*|imagine|what if|"
    r"last (?:week|time|lecture|chapter|year)|"
    r"(?:chang|modif|alter|replac|extend|swap)\w* (?:the|this|our) (?!number|sign|order|index|sum)|"
    r"(?:another|different|other|simpler|simplest|classical|original|old|earlier|textbook|that) "
    r"(?:[\w-]+ )?(?:model|system|process|chain|version|experiment|scheme)|"
    r"(?:suppose|assum\w+|if) [^.]*\b(?:no|not|never|only|were|unlimited)|in the absence|"
    r"(?:switch|turn|shut|knock)\w* (?:off|out))\b"
)
_RETURNING = (
    r"\b(?:back (?:to|in)|return\w* to|(?:full|our(?: own)?|present|general) (?:[\w-]+ )?model|"
    r"here we|today|this (?:week|time))\b"
)
_ALGEBRA = """substituting differentiating multiplying summing dividing solving using writing
    rewriting expanding collecting combining integrating eliminating inserting taking applying
    evaluating rearranging simplifying subtracting putting setting letting plugging equating
    linearising linearizing averaging shifting working doing noting noticing recalling comparing
    completing cancelling canceling factoring factorising factorizing normalising normalizing
    iterating matching reading starting going returning turning passing counting balancing following
    keeping introducing defining rescaling scaling conditioning calculating computing grouping
    separating inverting squaring relabelling reindexing proceeding repeating carrying feeding
    looking according during nothing everything assuming moving clearing tidying gathering bringing
    pulling exponentiating transforming converting weighting checking closing truncating
    remembering""".split()
#: An action at the head of a sentence changes the model, unless it is one of algebra.
_CHANGING = (
    rf"^\W*(?:(?:now|but|and|then|after|by|on)\W+)*(?!(?:{'|'.join(_ALGEBRA)})\b|"
    r"(?:add|chang)ing (?:up|these|them|both|all|variables?|to|[$(\\]|"
    r"the (?:\w+ )?(?:equations|rows|two|three)))"
    r"[a-z]{3,}ing (?:\$|the |an? |[a-z]+ (?:among|to|of|at|by) )|"
    r"\b(?:might|could) (?:have|also|use|take|choose)|\b(?:suggest|propos)(?:ed|es|s)\b"
)
#: Words that give a number from elsewhere: from data, as an aim, or for other values.
_REPORTING = (
    r"\b(?:data|measur\w+|observ\w+|simulat\w+ (?:gives?|gave|shows?)|(?:in|from) the simulation|"
    r"sample|survey\w*|target|aim|want|(?:second|other|another) "
    r"(?!moment|order|deriv|equation|eigen|term|equilibri|root|species|one|hand|cumulant|coordinate|fixed|steady)\w+|"
    r"doubl\w+|halv\w+|twice|per ?cent|thousands|millions)\b|%"
)
_OTHER_CHANCES = (
    r"\b(?:embedded|jump chain|un-?normali\w+|up to (?:a|normal)|weights?|proportional)"
)
_NEARBY = r"\b(?:near|close to|rare|scarce)\b"
_A_VALUE = (
    r"(?<!after )(?<!within )(?<!by )(?<!first )"
    r"\b(?:\d[\d.]*|two|three|four|five|six|seven|eight|nine|ten) "
    r"(?:days|hours|minutes|weeks|months|years|per\b)"
)
_RESCALING = r"\b(?:dimensionless|non-?dimensional|rescal|scaled|in units of)"
_TITLE = re.compile(
    r"([\w/'-]+|\$)[ )]+(?:model|process|queue|epidemic|growth(?! rate)|kinetics|response)\b"
)
_NO_TITLES = frozenset(
    """the this that our a an its of to same full whole above present stochastic deterministic
    markov jump linearised linearized scaled rescaled dimensionless reduced and""".split()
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
    is_local = finding.reading.startswith("along the") and sentence.opens_with(_NEARBY)
    if is_local or sentence.opens_with(_RECALLING) or has_cue(sentence.remarks, "restricting"):
        return "the sentence seems to speak of a special case, or of another model"
    if "at the model's values" in finding.reading and sentence.opens_with(_A_VALUE):
        return "the sentence may give other values in words"
    if "printed digits" in finding.reading or not sides[-1].letters:
        if sentence.opens_with(_REPORTING):
            return "the number may be from data, or for other values"
    elif sentence.opens_with(_CHANGING) and not _is_of_the_pen(finding):
        return "the sentence seems to change the model"
    if finding.reading.startswith("probability") and sentence.says(_OTHER_CHANCES):
        return "the sentence may speak of other probabilities, or of weights"
    *left, since = re.split(_RETURNING, words_of(f"{sentence.prose} @ {sentence.before}"))
    if "@" in since and re.search(_TURNING, since.partition("@")[0]):
        return "the sentences before it seem to turn to a special case, or to another model"
    if finding.slip == "a factor" or _is_of_the_pen(finding):
        return ""
    if sentence.opens_with(r"\bcontribut") and finding.slip == "a dropped term":
        return "the sentence may speak of some of the terms alone"
    if has_cue(sentence.before, _SCENE):
        return "the sentence opens by setting a scene, which may be a special case"
    own = set(re.findall(r"\w+", scope.model.name.lower()))
    named = _titles(sentence.before if left else since)
    if scope.titles is not None and named - scope.titles - own:
        return "the sentence calls a model by a new name"
    return scope.digression


def _is_of_the_pen(finding: Finding) -> bool:
    return (finding.slip or "").startswith(_SLIPS_OF_THE_PEN)


def _why_restated(finding: Finding, scope: Scope, sentence: Sentence, sides: Sequence[Node]) -> str:
    """An author who has given a formula gives it again to rewrite it, or for another case."""
    is_explained = len(sentence.near.split()) < 4 or sentence.opens_with(_REWRITING)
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
    if not finding.reading.startswith("along the rate") or keys & scope.definitions.keys():
        return ""
    if finding.correct is None or sides[-1].key == "0":
        return ""
    if sentence.opens_with(_RESCALING):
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
    finding: Finding, scope: Scope, sentence: Sentence, name: str, sides: Sequence[Node]
) -> tuple[Finding, Scope]:
    """A digression lasts until an equation holds in the model again, or the section ends."""
    if finding.holds and _rests_on_the_model(finding):
        titles = _titles(sentence.prose, sentence.before, sentence.previous, sentence.heading)
        scope = _stating(finding, scope, sides)
        return finding, replace(scope, digression="", titles=titles | (scope.titles or set()))
    has_left = f"{name} seems to have left the model, and nothing since has held in it"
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
