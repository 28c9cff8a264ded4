"""Does a relation that is not always true assert something, or only constrain?"""

import re
from typing import Any

from sympy import Expr, MatrixBase, S, Tuple
from sympy.core.function import AppliedUndef

from lvsym.algebra.normal_form import factored
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.cues import CUES, Sentence, has_cue
from lvsym.checker.meaning.motion import Later, moving_species
from lvsym.checker.meaning.reading import Decimal, Reading, is_scalar
from lvsym.model.core import TIME
from lvsym.model.names import name_parts

#: Notation whose value the model fixes.
DERIVED = {"rate", "average", "probability", "jacobian", "star", "calculus", "defined", "limit"}
_CONSEQUENCE = (
    r"\$|\b(?:then|gives?|giving|yields?|we (?:get|find|obtain|have|see)|leads?|becomes?|reduces?|"
    r"shows?|follows|implies|so(?! long| that)|hence|obtains?|reads?|is|are)\b"
)
_BOUNDING = r"\b(?:bound\w*|inequality|clearly|obviously|at (?:most|least))\b"
_POSING = (
    r"\b(?:if|iff|when|whenever|unless|until|(?<!, )(?:at|for) which|such that|provided(?: that)?|"
    r"requir(?:e|es|ing)(?: that)?|(?:we|to) start (?:from|with|at))[ ,:]*$"
)
_ON_THE_EDGE = (
    r"\b(?:marginal\w*|boundary between|border\w*|onset|transition|bifurcat\w+|hopf|saddle-node|"
    r"transcritical|los(?:es?|t|s of) stability|threshold|collid\w+|degenera\w+)\b"
)
_A_MOMENT = (
    r"\b(?:time|half-life|median)\b.*"
    r"\b(?:satisfies|solves|solution of|(?:defined|determined) by)[ :]*$"
)
_ASSUMING = (
    r"\b(?:assum\w+|suppos\w+|requir\w+|demand|impose)(?: (?:that|throughout|also|here))*[ ,:]*$"
)
_FOR_LATER = r"\b(?:shall|will|'ll|also) need[ :]*(?:\$[ ,]*and )*$"
_RESTING = r"\b(?:quasi|pseudo|steady[- ]state|null-?cline)"


def is_conditional(sentence: Sentence) -> bool:
    """Whether the words lead up to a condition, and not to what follows from one."""
    words = sentence.near
    if re.fullmatch(r"[ ,]*(?:or|and)(?: if| when)?[ :]*", words):
        words = re.sub(r"(?: ?\$[ ,]*(?:or|and))+[ :]*$", "", sentence.whole.partition("@")[0])
    ends = [match.end() for match in re.finditer(CUES["conditional"], words)]
    if not ends:
        return False
    cue, rest = words[: ends[-1]], words[ends[-1] :]
    if re.search(r"(?:conditions?|criteri\w+|clines?|thresholds?|constraint|requirements?)$", cue):
        return not re.search(r"initial conditions?$", cue) and not re.search(
            r"\b(?:gives?|yields?|we|since|because|where|so|hence)\b", rest
        )
    if re.search(r"(?:case|regime|region|critical|bifurcation)$", cue):
        return bool(re.fullmatch(r"(?: (?:where|of|point|at|is))*[ :]*", rest))
    if re.search(r"(?:needs?|requires?)$", cue) and re.match(r" (?:the|its|an?) ", rest):
        return bool(re.search(r"\b(?:to|that|inequalit\w+|relation|equality|balance)\b", rest))
    return not re.search(_CONSEQUENCE, rest) and "," not in rest.rstrip(", ")


def _is_zero(value: Any) -> bool:
    return all(e == 0 for e in value) if isinstance(value, Tuple | MatrixBase) else value == 0


def is_posed(sentence: Sentence) -> bool:
    """Whether the last word before the display makes it a premise or a question, whatever it is."""
    return has_cue(sentence.lead, _POSING)


def is_a_premise(r: Reading, gap: Expr) -> bool:
    """Whether the notes assume or require something of the parameters, be it true or not."""
    is_of_parameters = r.scope.has_model and r.met <= {"defined"} and not gap.has(*r.model.species)
    is_said = r.sentence.leads_with(_ASSUMING) or is_conditional(r.sentence)
    return is_of_parameters and not r.scope.next_is and is_said


def _is_worked_out(r: Reading, left: Expr, right: Expr) -> bool:
    """Whether a formula in the parameters is said to come to a decimal number."""
    is_a_formula = left.args and set() < left.free_symbols <= r.model.values.keys()
    is_said = r.sentence.leads_with(r"\b(?:is|are|equals|gives|get|find|obtain)[ ,:]*$")
    return (
        bool(is_a_formula)
        and isinstance(right, Decimal)
        and is_said
        and not r.sentence.says("conditional")
    )


def _are_all_at_rest(r: Reading) -> bool:
    """Whether it is a chain such as ``dx/dt = dy/dt = 0``."""
    *rates, last = r.sides
    are_plain = all(e.is_Symbol or isinstance(e, Mean) for e in r.differentiated)
    return last.key == "0" and len(set(r.differentiated)) == len(rates) > 1 and are_plain


def _has_no_formula(r: Reading) -> bool:
    """Whether the sides name the Jacobian's invariants, and hold no parameter of their own."""
    return not r.sides[-1].letters & {name_parts(p.name)[0] for p in r.model.parameters}


def _is_a_multiple(r: Reading, left: Expr, right: Expr) -> bool:
    """No one would write ``2 f = f`` as a condition: it is a calculation that has gone wrong."""
    ratio = factored(left / right) if r.met & DERIVED and right != 0 and left != 0 else S.NaN
    return bool(ratio.is_Rational and right.free_symbols - right.atoms(Decimal))


def _is_solved_for_the_time(r: Reading, left: Expr, right: Expr) -> bool:
    """``t = ...`` and ``e^{-kt} = 1/2`` single out a moment, and are no identities."""
    gap = left - right
    if not gap.has(TIME) or gap.has(Mean, Later) or moving_species(r.model, gap):
        return False
    if r.met & DERIVED or r.sentence.says("identity"):
        return False
    return left == TIME or right.is_number or r.sentence.leads_with("solving")


def _is_at_rest(r: Reading, left: Expr, right: Expr) -> bool:
    """One species in terms of the others, where the notes speak of a (quasi-)steady state."""
    is_solved = left in r.model.species and moving_species(r.model, right) and not right.has(TIME)
    return bool(is_solved) and "rate" not in r.met and r.sentence.hints(_RESTING)


def _is_along_the_path(r: Reading) -> bool:
    """Whether each side has a time, as in ``x(t) = k y(t)``, and no word makes it a constraint."""
    is_timed = all(any(node.key == "group((t)" for node in side.walk()) for side in r.sides)
    return is_timed and not (r.sentence.says("solving") or r.sentence.says("conditional"))


def constrains(r: Reading, left: Any, right: Any, in_chain: bool) -> bool:
    """Whether an equation that is not an identity is a condition."""
    sentence = r.sentence
    if r.scope.next_is:
        return r.scope.next_is == "condition"
    zero = _is_zero(left) or _is_zero(right) or _are_all_at_rest(r)
    if not is_scalar(left, right):
        return zero and ("rate" in r.met or is_conditional(sentence) or bool(r.unknown))
    gap = left - right
    if gap.is_number and not r.met & DERIVED:
        return False
    if _is_a_multiple(r, left, right) or _is_worked_out(r, left, right):
        return False
    if is_posed(sentence):
        return True
    is_of_names = r.met <= {"defined", "calculus"} and not in_chain
    if is_of_names and left.free_symbols and sentence.leads_with("to be solved"):
        return True
    is_a_radius = "calculus" in r.met and r.sides[0].letters & {"rho", "varrho"}
    if is_of_names and is_a_radius and right == 1 and left.free_symbols:
        return True
    is_for_later = (
        "jacobian" in r.met and not _has_no_formula(r) and sentence.opens_with(_FOR_LATER)
    )
    if (
        is_conditional(sentence)
        and not is_for_later
        and (zero or "rate" not in r.met)
        and not gap.xreplace(dict.fromkeys(gap.atoms(Mean), S.One)).has(TIME)
    ):
        return not gap.has(Mean) or zero
    if "jacobian" in r.met and sentence.says(_ON_THE_EDGE) and _has_no_formula(r):
        return True
    if left.has(Mean) and right.is_number and sentence.leads_with(_A_MOMENT):
        return True
    if r.model.kind == "map" and "rate" in r.met and right in r.model.species:
        return not in_chain
    if _is_solved_for_the_time(r, left, right) and not in_chain:
        return True
    if zero and "rate" in r.met:
        plain = all(e.is_Symbol or isinstance(e, Mean) for e in r.differentiated)
        plain = plain and r.sides[0].kind != "sum"
        resting = sentence.says("solving") or sentence.says("stationary")
        asserted = sentence.leads_with("asserting") and not sentence.hints("stationary")
        asserted = asserted or sentence.leads_with("always")
        return not sentence.says("conserved") and (resting or (plain and not asserted))
    strangers = gap.free_symbols & r.unknown
    if (
        zero
        and strangers
        and not gap.has(Mean)
        and ("jacobian" in r.met or not in_chain or sentence.says("solving"))
    ):
        return True
    if zero and moving_species(r.model, gap) and not gap.has(Mean) and "jacobian" not in r.met:
        return not sentence.says("conserved")
    if sentence.leads_with("always") and moving_species(r.model, gap):
        return False
    if isinstance(left, Later):
        return left.args[1] == 0
    if _is_at_rest(r, left, right):
        return True
    if r.met & DERIVED or sentence.says("identity") or in_chain:
        return False
    lone = any(side.is_Symbol and not isinstance(side, Decimal) for side in (left, right))
    constant = any(not side.free_symbols - side.atoms(Decimal) for side in (left, right))
    if gap.has(TIME) or sentence.says("conserved") or not gap.free_symbols - gap.atoms(Decimal):
        return False
    if ("start" in r.met or _is_along_the_path(r)) and moving_species(r.model, gap):
        return False
    is_indexed = r.scope.has_model and any("(" in x.name for x in strangers)
    is_a_function = any(f.func in r.unknown for f in gap.atoms(AppliedUndef))
    if (is_indexed or is_a_function) and not sentence.says("solving"):
        return False
    return lone or constant or sentence.says("solving") or sentence.says("conditional")


def is_surely_a_claim(r: Reading, left: Any, right: Any, in_chain: bool) -> bool:
    """Plain algebra claims an identity only if its sides are made of the same letters."""
    if r.scope.next_is == "claim" or r.met & (DERIVED | {"start"}) or in_chain:
        return True
    if is_scalar(left, right) and _is_worked_out(r, left, right):
        return True
    is_forever = r.sentence.leads_with("always") or _is_along_the_path(r)
    if is_forever and moving_species(r.model, left - right):
        return True
    letters = [side.free_symbols - side.atoms(Decimal) for side in (left, right)]
    dynamic = left.has(TIME, Later) or right.has(TIME) or r.sentence.says("conserved")
    return letters[0] == letters[1] or dynamic or r.sentence.says("identity")


def inequality_constrains(r: Reading, gap: Expr, in_chain: bool) -> bool:
    """An inequality is a claim if it is about the motion of a function, or ends a calculation."""
    if r.scope.next_is:
        return r.scope.next_is == "condition"
    if is_conditional(r.sentence):
        return True
    if not r.met and not gap.free_symbols - gap.atoms(Decimal):
        return False
    if "rate" in r.met:
        in_a_region = any(e.has(*r.model.species) for e in r.scope.assumptions)
        plain = all(e.is_Symbol or isinstance(e, Mean) for e in r.differentiated)
        plain = plain and r.sides[-1].key == "0"
        return plain and not (in_a_region or r.sentence.leads_with("always"))
    is_a_bound = r.sentence.leads_with(_BOUNDING) and not r.sentence.says("conditional")
    always = r.sentence.says("always") or (is_a_bound and not r.sentence.says("solving"))
    return not (
        always
        or gap.is_number
        or gap.has(Mean)
        or (in_chain and not r.sentence.says("conditional"))
    )
