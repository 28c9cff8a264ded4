"""Conditions that a sentence claims for a property, as in "it is stable if and only if"."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

from sympy import Abs, And, Basic, Expr, Lt, Not, Or, Rel, S, to_nnf

from lvsym.checker.derived.comparison import counterexample, implies, shown, strictly, truths
from lvsym.checker.derived.question import Answer, Question, Value, at_each_point, value_of
from lvsym.checker.derived.recognition import with_doubts
from lvsym.checker.derived.results import premises
from lvsym.checker.derived.thresholds import lags
from lvsym.checker.judging.finding import Finding, gravest, undecided
from lvsym.checker.meaning.points import stars_in, unstarred
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.syntax.statements import Statement
from lvsym.model.core import Delay
from lvsym.model.layout import Colonies, Medium
from lvsym.printing.latex import to_latex
from lvsym.printing.text import to_text
from lvsym.result import Result

_IFF = r"if,? and only if|iff|(?:exactly|precisely|just) (?:when|if|for)|when and only when"
_STABLE = r"(?:(?:locally|linearly|asymptotically|therefore|thus|then|also) )*stable"
_FEASIBLE = r"(?:biologically |physically )?(?:feasible|positive|meaningful|exists?|admissible)"
_TURING = (
    r"turing[- ](?:instability|unstable|patterns?)|"
    r"diffusion[- ](?:driven|induced) instability"
)
_OCCURS = r"(?: (?:occurs?|arises?|forms?|appears?|sets in|is possible|can occur))?"
_SPIRAL = r"(?:focus|spiral)(?: point)?"
#: The words for each property, as they stand just before "if". The longer come first.
_PROPERTIES = {
    "turing": rf"(?:{_TURING}){_OCCURS}",
    "growing": r"(?:some|a) (?:wave|mode)s? grows?",
    "stable for every delay": rf"{_STABLE} for (?:all|every|any) (?:values? of the )?delays?",
    "feasible and stable": rf"{_FEASIBLE} and (?:is )?{_STABLE}",
    "stable focus": rf"(?<!un){_STABLE} {_SPIRAL}|damped oscillations(?: occur)?",
    "stable node": rf"(?<!un){_STABLE} node",
    "unstable focus": rf"unstable {_SPIRAL}",
    "oscillatory": rf"oscillatory|(?:is|are) a {_SPIRAL}|eigenvalues are complex",
    "unstable": r"(?:is|are|becomes?) (?:(?:linearly|locally) )?unstable",
    "stable": rf"(?:is|are|remains?|be) {_STABLE}",
    "feasible": rf"(?:(?:is|are) )?{_FEASIBLE}|(?<=coexistence )is possible",
}
_THE_CONDITION = {
    "stable": rf"stability condition|condition for (?:(?:local )?stability|[\w -]+ be {_STABLE})",
    "feasible": r"feasibility condition|condition for (?:coexistence|[\w -]+ to be feasible)",
}
_JOINTS = {
    "both": _IFF,
    "necessary": r"only (?:if|when|for)|requires",
    "sufficient": r"if|when(?:ever)?|provided(?: that)?|as long as|for",
}
_SUBJECT = (
    r"\b(?:equilibri\w+|states?|points?|origin|coexistence|it|system|colonies|model|approach)\b|"
    r"^\W*(?:\$|an?|the|hence|thus|then|is)?\W*$|\$\W*(?:is\W*)?$|\bthere is an? $"
)
_OTHER_SUBJECT = (
    r"\b(?:not|never|cycles?|orbits?|trace|determinant|discriminant|rates?|variance|moments?|law|"
    r"distribution|scheme|matrix|function|term|coefficient|roots?|colony|sustained|global\w*|"
    r"(?:the|this|that|each|every|sum|difference) (?:\S+ )?mode|two-cycle)\b"
)
#: The sentence adds to the condition after the display.
_GOES_ON = (
    r"[ ,;]*(?:\$|(?:and|or|together|as well|provided|if|when|but|while)\b"
    r"(?! (?:is )?(?:un)?stable| otherwise))"
)
_SIGNS = ("<", ">", "<=", ">=")


def claimed_property(q: Question, statements: Sequence[Statement]) -> Finding | None:
    """Judge inequalities that are said to be necessary or sufficient for a property."""
    named = _named(q)
    if named is None or not all(
        s.relations and set(s.relations) <= set(_SIGNS) for s in statements
    ):
        return None
    if any(s.provisos or s.joint in ("implies", "where") for s in statements):
        return None
    what, direction = named
    cuts = [0, *(k for k, s in enumerate(statements) if s.joint == "iff" and k), len(statements)]
    try:
        answer = with_doubts(q, at_each_point(q, lambda at: _truth(q, what, at)))
        forms = [_condition(q, answer, statements[a:b]) for a, b in pairwise(cuts)]
    except Unclear:
        if direction != "both":
            return None
        raise
    if any(form in (S.true, S.false) for form in forms):
        return None
    found = gravest([_judged(q, form, answer, direction) for form in forms])
    return None if found.verdict == "undecided" and direction != "both" else found


def _named(q: Question) -> tuple[str, str] | None:
    sentence = q.r.sentence
    if not q.r.scope.has_model or re.match(_GOES_ON, sentence.whole.partition("@")[2]):
        return None
    for what, words in _THE_CONDITION.items():
        found = re.search(
            rf"\bthe (?:{words}) (?:is|are|reads|becomes)(?: therefore| thus| then)?[ ,:]*$",
            sentence.near,
        )
        if found and not re.search(_OTHER_SUBJECT, sentence.near):
            return what, "both"
    for what, words in _PROPERTIES.items():
        for direction, joint in _JOINTS.items():
            found = re.search(rf"\b(?:{words}),? (?:{joint})[ ,:]*$", sentence.near)
            subject = (
                re.split(r"[,;:]|\b(?:so|hence|therefore|and)\b", sentence.near[: found.start()])[
                    -1
                ]
                if found
                else ""
            )
            if found and re.search(_SUBJECT, subject) and not re.search(_OTHER_SUBJECT, subject):
                is_point = sentence.hints("equilibrium") and re.search(
                    r"equilibri|state|point|\bit\b|coexist", subject
                )
                return (what, direction) if what != "feasible" or is_point else None
    return None


def _condition(q: Question, answer: Answer, statements: Sequence[Statement]) -> Basic:
    """Return the inequalities as one condition on the parameters."""
    cases = [S.true]
    for statement in statements:
        own = Question(replace(q.r, sides=statement.sides), statement.sides[0])
        sides = [unstarred(q.r, answer.understood(own.read(side)[1])) for side in statement.sides]
        if not all(isinstance(side, Expr) and not side.is_Matrix for side in sides):
            raise Unclear("an inequality compares more than numbers")
        if strangers := set().union(*(side.free_symbols for side in sides)) - set(
            q.model.parameters
        ):
            raise Unclear(f"{min(map(str, strangers))} is not a parameter of the model")
        links = zip(sides, sides[1:], statement.relations, strict=False)
        if statement.joint == "or":
            cases.append(S.true)
        cases[-1] = And(cases[-1], *(_relation(*link) for link in links))
    return Or(*cases)


def _relation(left: Expr, right: Expr, sign: str) -> Basic:
    if isinstance(left, Abs) and left.args[0].is_real:
        both = (Rel(side * left.args[0], right, sign) for side in (1, -1))
        return And(*both) if sign[0] == "<" else Or(*both)
    if (left - right).has(S.ImaginaryUnit, S.NaN, S.ComplexInfinity):
        raise Unclear("a side of the inequality is not real")
    return Rel(left, right, sign)


def _opposite(condition: Basic) -> Basic:
    return strictly(to_nnf(Not(condition), simplify=False))


def _truth(q: Question, what: str, at: dict[str, str]) -> Answer:
    if what in ("turing", "growing"):
        return _patterns(q, what)
    if isinstance(q.model.layout, Medium):
        if what != "stable" or not q.says(
            r"(?:absence of|without) diffusion|(?:homogeneous|uniform) perturbations"
        ):
            raise Unclear(
                "it does not say whether diffusion counts",
                "say 'without diffusion', or 'Turing instability'",
            )
        return Answer([value_of(q.topic("turing"), "stable", "stability without diffusion")])
    feasible, conditions = _conditions(q, at)
    forms: dict[str, Callable[[], Basic]] = {
        "feasible": lambda: feasible,
        "feasible and stable": lambda: And(feasible, conditions("stable")),
        "unstable": lambda: _opposite(conditions("stable")),
        "unstable focus": lambda: And(_opposite(conditions("stable")), conditions("oscillatory")),
        "stable focus": lambda: And(conditions("stable"), conditions("oscillatory")),
        "stable node": lambda: And(conditions("stable"), _opposite(conditions("oscillatory"))),
    }
    true = forms[what]() if what in forms else conditions(what)
    if stars_in(q.model, true):
        raise Unclear("the equilibrium has no closed form")
    facts = () if what.startswith("feasible") else (feasible,)
    return Answer([Value(f"the condition to be {what}", true, facts)])


def _conditions(q: Question, at: dict[str, str]) -> tuple[Basic, Callable[[str], Basic]]:
    """Return when the equilibrium is feasible, and the way to look up its other conditions."""
    is_delayed = any(e.has(Delay) for e in q.model.expressions)
    in_modes = isinstance(q.model.layout, Colonies) and q.model.layout.splits
    topic = "fixed_points" if q.model.kind == "map" else "delays" if is_delayed else "stability"

    def condition(key: str) -> Basic:
        result = q.topic("modes" if in_modes else topic, **at)
        if key == "stable" and is_delayed and key not in result:
            return _below_the_critical_delay(q, result)
        found = value_of(result, key, f"the condition to be {key}").value
        if key == "stable" and found == S.false and "centre" in str(result.get("type", "centre")):
            raise Unclear("the linearisation is never asymptotically stable, and may be neutral")
        return found

    if in_modes:
        return And(*premises(q.topic("modes"))), condition
    return value_of(q.topic("equilibria", **at), "feasible", "feasibility").value, condition


def _below_the_critical_delay(q: Question, result: Result) -> Basic:
    """With one species, roots only ever cross to the right, so stability is never regained."""
    if len(q.model.species) > 1 or len(lags(q.model)) != 1 or "when" not in result:
        raise Unclear("stability may be lost and regained as the delay grows")
    if "critical_delay" not in result:
        return result["stable for every delay"]
    below = Lt(lags(q.model).pop(), result["critical_delay"])
    return Or(
        result["stable for every delay"], And(result["stable without delay"], result["when"], below)
    )


def _patterns(q: Question, what: str) -> Answer:
    """Notes that give one condition for a pattern take stability without transport for granted."""
    result = q.topic("turing")
    growing = value_of(result, "growing", "the condition for some wave to grow")
    if what == "growing":
        return Answer([growing._replace(facts=(*growing.facts, *{result["stable"]} - {S.false}))])
    if result["stable"] == S.false:
        raise Unclear("the state is not stable without transport")
    found = Value(
        "Turing instability of a state that is stable without transport",
        growing.value,
        (*growing.facts, result["stable"]),
    )
    finite = (
        [found._replace(name="a pattern on this domain", value=result["pattern"])]
        if "pattern" in result
        else []
    )
    if isinstance(q.model.layout, Colonies):
        return Answer(
            finite or [found], [found], doubt="" if finite else "the graph may have no such mode"
        )
    return Answer([found], finite)


def _judged(q: Question, stated: Basic, answer: Answer, direction: str) -> Finding:
    true = answer.values[0]
    found = _against(q, stated, true, direction)
    if found.verdict == "refuted":
        for rival in answer.rivals:
            if _against(q, stated, rival, direction).verdict != "refuted":
                return undecided(f"it is not {true.name}, but may be {rival.name}", answer.remedy)
        if answer.doubt:
            return undecided(f"it is not {true.name}, but {answer.doubt}", answer.remedy)
    kind = {"both": "necessary and sufficient"}.get(direction, direction)
    return found.read_as(true.name, f"claimed to be {kind}")


def _against(q: Question, stated: Basic, true: Value, direction: str) -> Finding:
    facts = [*q.model.assumptions, *q.r.scope.assumptions, *true.facts]
    claims = {"sufficient": (stated, true.value), "necessary": (true.value, stated)}
    claims = {kind: pair for kind, pair in claims.items() if direction in (kind, "both")}
    wary = [*facts, *q.r.scope.supposed]
    for kind, (premise, conclusion) in claims.items():
        if (point := counterexample(premise, conclusion, wary, q.model.values)) is not None:
            witness = shown(point) | truths(kind == "sufficient")
            reason = f"it is not {kind}; the condition is {to_text(true.value, q.model)}"
            return Finding("refuted", "", reason, witness, correct=to_latex(true.value, q.model))
    if all(implies(*pair, facts) for pair in claims.values()):
        return Finding("proved", reason="it follows by sign certificates")
    return undecided(
        f"no proof and no witness was found; the condition is {to_text(true.value, q.model)}"
    )
