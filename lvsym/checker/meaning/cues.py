"""What the words round an equation say about how to read it."""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache

_MATHS = re.compile(r"\$[^$]*\$")
_STEPS = (
    r"(?:now |then |next |first )?(?:multiply|sum|differentiate|substitute|write|define|add|divide|"
    r"use|insert|introduce|take the|subtract|expand|integrate|compute|look|apply|collect|solve|let)"
)

#: A pattern for each cue. The words are in lower case, and mathematics is a single ``$``.
CUES = {
    "defining": r"\b(?:let|defin\w+|denot\w+|call|name|introduc\w+|put|write|writing|try|consider|"
    r"candidate|abbreviat\w+|substitution|rescal\w+|new variables?|ansatz|shorthand|choose)\b",
    "aside": r"\b(?:where|with|here|in which)[ ,:]*$",
    "conditional": rf"\b(?:(?:if|when|whenever)(?! (?:we|one|you) {_STEPS})|iff|unless|provided|"
    r"requir\w+|needs?|must|conditions?|criteri\w+|(?:as|so) long as|"
    r"ha(?:s|ve) to (?:satisfy|obey|solve|hold|vanish|be|have|equal)|"
    r"suppos\w+|assum\w+|"
    r"set|setting|equat(?:e|ing)|impos\w+|demand\w*|null-?clines?|isoclines?|thresholds?|"
    r"occurs?|happens?|constraint|case|regime|region|bifurcation|critical|such that|"
    r"(?<!, )(?:at|for) which)\b",
    "solving": r"\b(?:solv\w+|solutions? of|roots?|zeros?|satisf\w+|vanish\w*|balance\w*|"
    r"equilibri\w+|steady|stationary|fixed points?|rest points?|maxim\w+|minim\w+|peaks?|"
    r"characteristic|stab\w+|unstable|inflection|inflexion|intersect\w*|cross\w*)\b",
    "to be solved": r"\b(?:solves?|(?:roots?|solutions?) of|(?:determined|defined) (?:implicitly )?"
    r"by)(?: for \$)?(?: the(?: [\w'-]+){0,2} equation)?(?: for \$)?[ :]*$",
    "identity": r"\b(?:identity|identities|factori[sz]\w+|factor(?:ing|s)|expand\w*|simplif\w+|"
    r"partial fractions?|rewrit\w+|can be written|note that|algebra|complet\w+ the square)\b",
    "equivalence": r"\b(?:if and only if|iff|(?:exactly|precisely|just) (?:when|if)|"
    r"when and only when|necessary and sufficient)\b",
    "special case": r"\b(?:absence|absent|without (?!loss|solving|the solution|any approx|"
    r"approx)|neglect\w*|ignor(?:e[sd]?|ing)|instead of the|would|"
    r"(?:if|though|suppos\w+|imagine) [^,;]*\bwere|^were|alternative\w*|"
    r"(?:another|different|other|modified|simpler|original|classical|extended|previous) "
    r"(?:model|system|equation|process)|variant|model of the (?:previous|last|next)|"
    r"for (?:very )?(?:small|large)(?! (?:oscill|amplit|perturb|deviat|orbit|fluctu))|"
    r"(?:is|are) (?:very |still )?(?:small|large|rare|negligible)|early|initially,|"
    r"in the limit|special case|the case (?:of|where|when|in which|with)(?! \$)|"
    r"revers\w+ (?:of )?time|time[- ]revers\w+|backwards? in time|"
    r"(?:by|in) (?:analogy|contrast)|unlike|"
    r"compar(?:e (?:this |that |it )?(?:with|to)|ison(?! (?:argument|theorem|principle|lemma)))|"
    r"tempt\w+|naive\w*|(?<!this )(?<!it )wrong\w*|"
    r"(?:^|for )an? (?:poisson|binomial|geometric|gaussian|normal|exponential)|"
    r"(?:not|n't) (?:true|correct|the case|hold)|false|mistake\w*|erroneous\w*|misprint\w*|"
    r"incorrect\w*|no (?:predators?|prey|deaths?|births?|immigration|competition))\b",
    "stationary": r"\b(?:stationar\w+|steady[- ]states?|equilibrium|long[- ](?:run|time|term)|"
    r"invariant (?:law|distribution|measure)|limiting (?:law|distribution)|detailed balance|"
    r"settles?|large times?)\b",
    "equilibrium": r"\b(?:equilibri\w+|steady[- ]states?|(?:fixed|rest|critical|stationary) "
    r"(?:points?|states?)|coexistence)\b",
    "at equilibrium": r"\b(?:(?:at|about|around|near) (?:the |this |that |an? )?(?:[\w-]+ ){0,2}"
    r"(?:equilibri\w+|steady[- ]states?|(?:fixed|rest|critical|stationary) (?:point|state)|"
    r"coexistence)|(?:at|about|around) (?:this|that) (?:point|state)|"
    r"there(?! (?:is|are|exists?))|community matrix)\b",
    "general point": r"\b(?:gener\w+|any|arbitrary|every) (?:point|state)\b",
    "interior": r"\b(?:coexist\w*|interior|endemic|non-?trivial|non-?zero|positive|inner|internal|"
    r"(?:apart from|away from|besides|other than|unlike(?: at)?) the (?:origin|trivial))\b",
    "origin": r"(?<!apart from the )(?<!besides the )(?<!other than the )(?<!non-)"
    r"(?<!away from the )(?<!unlike the )(?<!unlike at the )"
    r"\b(?:origin|trivial|extinct\w* (?:state|equilibri\w+|point))\b",
    "boundary": r"\b(?:[a-z]+-free|dfe|[a-z]+-only|boundary|axial|semi-trivial)\b",
    "starting": r"\b(?:start\w*|initial\w*|begin\w*|at first)\b",
    "values": r"\b(?:(?:these|those|given|above|our|stated|chosen|model's|default) "
    r"(?:parameter |numerical )?(?:values|numbers|parameters|rates)|numerically|"
    r"(?:parameter|numerical) (?:values|estimates)|fitted (?:values|parameters|rates))\b",
    "mean": r"\b(?:means?|averages?|expect\w+)\b(?![- ]field)",
    "variance": r"\bvariances?\b",
    "redefining": r"\b(?:let|(?:re)?defin\w+|denot\w+|try|candidate|choose|substitution)\b[^,;]*$",
    "eigenvalue": r"\b(?:eigenvalues?|characteristic (?:roots?|exponents?)|multipliers?)\b",
    "another model": r"\b(?:instead|comparison|alternative\w*|variant|"
    r"(?:modif|extend|generali[sz])\w+|"
    r"(?:another|different|other|simpler|new) (?:model|system|equation|process))\b",
    "long times": r"stationary|long|eventually|large times?|settles|converges|tends",
    "approximating": r"\bapproximat|\bclos(?:ure|e the\b|ing the\b)",
    "always": r"\b(?:always|never|for all|for every|everywhere|"
    r"along (?:all |any |every )?(?:solutions|trajectories|orbits))\b",
    "asserting": r"\b(?:we (?:find|obtain|get|have|see)|obeys|shows? that|it follows)\b",
    "qualified": r"\b(?:(?:if|when|whenever) (?!\$|we |one |and only|[:,]| *$)|"
    r"for (?:an?|one|equal|zero)\b|case\b|"
    r"(?:each|per) (?:founder|ancestor|lineage)|"
    r"pure\b|critical (?:process|branching|population)|single\b|one (?:individual|ancestor|cell)|"
    r"alone\b|equal rates|rates (?:are equal|balance|coincide)|switch\w* off|removed?\b)",
    "restricting": r"\b(?:case|pure|single|alone|(?<!need )(?<!the )(?<!we )only(?! to\b)|no|"
    r"without|absen\w+|"
    r"neglect\w*|ignor(?:e[sd]?|ing)|"
    r"equal|critical|(?:switch|turn|shut)\w* off|remov\w+|stop\w*|closed|suppos\w+)\b",
    "renaming": r"\b(?:drop|omitt?|suppress|remov)\w* (?:the |all )?(?:tildes?|bars?|hats?|primes?|"
    r"stars?|asterisks?)",
    "conserved": r"\b(?:conserved|first integral|level (?:curves|sets) of|"
    r"constant of (?:the )?motion|"
    r"(?:is|stays?|remains?) constant|invariant)\b",
}
#: What may stand before a noun such as "mean" and leave it the same quantity.
PLAINLY_NAMED = (
    r"(?:^|[,;:$(] ?|\b(?:the|its|their|an?|and|with|of|has|have|for|is|so|hence|exact|resulting|"
    r"corresponding|unique|jacobian(?:'s)?|population|stationary|steady[- ]state|equilibrium) )"
)
#: The words that name each approximation.
APPROXIMATIONS = {
    "linear noise": r"\blinear[- ]noise|\blna\b|system[- ]size expansion|van kampen's expansion",
    "mean-field": r"\bmean[- ]field|(?:neglect|ignor|drop)\w* (?:the |all )?(?:correlations?|"
    r"fluctuations|(?:co)?variances?)|deterministic (?:approximation|closure)|"
    r"\b(?:assum|treat|pretend|suppos|if)[^.]{0,60}\b(?:uncorrelated|independen(?:t|ce))\b(?! of)",
    "normal": r"(?<!log-)(?<!log )\b(?:normal|gaussian) (?:moment[- ])?(?:closure|approx|assum)|"
    r"third (?:cumulants?|central moments?) (?:to |is |are |equal to )*(?:zero|vanish|neglect)|"
    r"(?:neglect|ignor|drop)\w* (?:the |all )?third[- ](?:order )?(?:cumulant|central)|"
    r"cumulant neglect",
    "log-normal": r"\blog-? ?normal",
    "poisson": r"\bpoisson (?:moment[- ])?(?:closure|approx)",
    "gamma": r"\bgamma (?:moment[- ])?(?:closure|approx)",
    "derivative-matching": r"\bderivative[- ]matching",
    "linearisation": r"\blineari[sz]|to (?:first|linear|leading) order|"
    r"linear (?:terms|approximation)|"
    r"(?:neglect|ignor|drop|discard)\w* (?:the |all )?"
    r"(?:quadratic|non-?linear|(?:second|higher)[- ]order|products of (?:the )?small)",
}
#: Cues that say nothing of a display once the sentence has gone on to a new clause after it.
_OF_ITS_CLAUSE = {"special case", "stationary", "approximating", *APPROXIMATIONS.values()}
_NEW_CLAUSE = re.compile(
    r"\b(?:and (?:the|an?|when|we|then|its|thus|therefore)|so(?! long)|hence|whence|whereas)\b"
)


@lru_cache(maxsize=256)
def _pattern(cue: str) -> re.Pattern[str]:
    return re.compile(CUES.get(cue, cue))


def words_of(text: str) -> str:
    return " ".join(_MATHS.sub("$", text).lower().split())


@dataclass(frozen=True)
class Sentence:
    """The words before and after a display, and those further off. A cue is a name or a pattern."""

    before: str = ""
    after: str = ""
    remarks: str = ""
    previous: str = ""
    heading: str = ""
    #: Each piece of inline mathematics in the sentence, with the words that lead up to it.
    inline: tuple[tuple[str, str], ...] = ()
    #: The words since the display before, if the sentence has several.
    lead: str = ""
    #: The sentences before its own, back to the last display or heading.
    prose: str = ""

    @cached_property
    def near(self) -> str:
        return words_of(f"{self.lead} {self.remarks}")

    @cached_property
    def whole(self) -> str:
        return words_of(f"{self.before} {self.remarks} @ {self.after}")

    def leads_with(self, cue: str) -> bool:
        """Whether the cue is in the words that introduce this very display."""
        return bool(_pattern(cue).search(self.near))

    def opens_with(self, cue: str) -> bool:
        """Whether the cue is anywhere in the sentence before the display."""
        return bool(_pattern(cue).search(self.whole.partition("@")[0]))

    def says(self, cue: str) -> bool:
        words = self.whole
        if cue in _OF_ITS_CLAUSE and (end := _NEW_CLAUSE.search(words, words.find("@"))):
            words = words[: end.start()]
        return bool(_pattern(cue).search(words))

    def hints(self, cue: str) -> bool:
        """Whether the cue is in the sentence, the one before, or the heading."""
        around = words_of(f"{self.heading} . {self.previous}")
        return self.says(cue) or bool(_pattern(cue).search(around))

    def last_of(self, *cues: str) -> str:
        """Return the cue that comes last before the display, or nothing."""
        before = re.split(r"\b(?:while|whereas)\b", self.whole.partition("@")[0])[-1]
        ends = {cue: m.end() for cue in cues for m in _pattern(cue).finditer(before)}
        return max(ends, key=ends.__getitem__, default="")


def has_cue(text: str, cue: str) -> bool:
    return bool(_pattern(cue).search(words_of(text)))
