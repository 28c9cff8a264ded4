"""The verdict on one relation: fix its reading, judge it, and only then ask what else it may be."""

from dataclasses import replace
from typing import Any

from sympy import And, Tuple
from sympy.core.function import AppliedUndef

from lvsym.checker.judging import constants, roles
from lvsym.checker.judging.approximations import approximated, approximations_named
from lvsym.checker.judging.corrections import corrected
from lvsym.checker.judging.equality import entries, equal
from lvsym.checker.judging.finding import CONDITION, Finding, undecided
from lvsym.checker.judging.ground import ground_of, impossible
from lvsym.checker.judging.inequality import ordered
from lvsym.checker.judging.relation import EQUALS, INEQUALITIES, Relation
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.judging.second_thoughts import reconsidered
from lvsym.checker.judging.witnesses import pole_in_time
from lvsym.checker.meaning.averages import Mean, parts_of
from lvsym.checker.meaning.motion import Later, labels_states, moving_species
from lvsym.checker.meaning.points import stars_in
from lvsym.checker.meaning.reading import Reading, Unclear, is_scalar
from lvsym.model.core import TIME

_WHICH = "'% lvsym: condition' or '% lvsym: claim' says which is meant"
_NO_APPROXIMATION = undecided(
    "it is not exact, and no approximation that is known gives it",
    "name the one that is meant, as in '% lvsym: closure normal'",
)
_ASSUMING = (
    r"\b(?:assum\w+|suppos\w+|pretend\w*|postulat\w+|guess|ansatz|try|impos\w+|set|setting)"
    r"(?: that| instead| the form)?[ ,:]*$"
)
_OPPOSITE = {"<": ">=", "<=": ">=", ">": "<=", ">=": "<=", "!=": "!="}
_WORTH_SAYING = ("slash", "bar", "point", "indices", "partial", "total derivative", "e")


def judged(relation: Relation) -> tuple[Reading, Finding]:
    if relation.sign not in (*EQUALS, *INEQUALITIES, "≈", "→"):
        raise Unclear(f"the relation {relation.sign} is not judged", "% lvsym: skip")
    r, left, right = relation.values()
    stray = _beside_an_average(r, left, right)
    if relation.sign in INEQUALITIES:
        finding = _inequality(relation, r, left, right)
    elif _is_identity(r, left, right):
        finding = equal(r, left, right)
    elif found := constants.up_to_a_constant(r, left, right):
        finding = found
    elif _is_condition(relation, r, left, right):
        return r, CONDITION
    else:
        if _is_stationary(relation, r, left, right):
            relation = replace(relation, resting=True)
            r, left, right = relation.values()
        finding = _equation(relation, r, left, right)
    if stray and (finding.verdict == "refuted" or "from the start" in finding.reading):
        finding = undecided(f"{stray} stands beside averages, but in none", "put it in an average")
    if finding.verdict == "refuted":
        finding = corrected(r, reconsidered(relation, r, finding), right)
    if (
        finding.correct
        and not finding.slip
        and "indices" in r.choices
        and r.choices["indices"].is_guess
    ):
        finding = replace(finding, correct=None, difference=None).remarking(
            "so they do for every other species"
        )
    if r.densities and finding.holds:
        reason = "it is the Kramers-Moyal expansion, cut off after its second term"
        finding = replace(finding, verdict="approximation", reason=reason)
    taken = (c.options[0] for what, c in r.choices.items() if what.startswith(_WORTH_SAYING))
    if finding.holds:
        finding = _unfounded(r) or _blowing_up(r, left, right) or finding
    kind = _kind(r, left, right)
    if finding.holds and kind in ("algebra", "calculus") and (domain := _domain(r)):
        finding = replace(finding, reading=f"where {domain}").read_as(finding.reading)
    return r, finding.read_as(kind, *taken)


def _beside_an_average(r: Reading, left: Any, right: Any) -> str:
    """Return a bare count in a relation between averages: a sign that it has been misread."""
    both = Tuple(left, right)
    is_of_averages = both.has(Mean) and not labels_states(both) and not r.scope.next_is
    return min(map(str, moving_species(r.model, both)), default="") if is_of_averages else ""


def _unfounded(r: Reading) -> Finding | None:
    """Return why a proof by the algebra of numbers does not count."""
    clash = impossible(r.domain, r.scope.assumptions) if r.scope.assumptions else None
    if clash is not None:
        return undecided(f"it makes sense only where {clash}, against what is supposed")
    needed = [each for e in dict.fromkeys(r.domain) for each in And.make_args(e)]
    for each in needed if "calculus" in r.met else ():
        others = [*r.model.assumptions, *(e for e in (*r.known, *needed) if not e.has(each))]
        if impossible([each], others) is not None:
            return undecided(f"it makes sense only where {each}, which cannot be")
    capitals = [x for x in map(str, r.unknown) if x.rpartition(":")[2][0].isupper()]
    if len(capitals) > 1 and (r.sentence.hints(r"\bmatrices|\boperators") or "\\mathbf" in r.latex):
        return undecided("it holds for numbers, but these may be matrices")
    return None


def _blowing_up(r: Reading, left: Any, right: Any) -> Finding | None:
    """A solution is proved for as long as it exists, which may not be "for all t"."""
    is_forever = r.sentence.says("always") and "solution" in r.met and is_scalar(left, right)
    if is_forever and (pole := pole_in_time(ground_of(r, (left, right)), exactly(right))):
        return undecided(
            f"it holds only until the solution blows up, {pole}", "give the range of t"
        )
    return None


def _domain(r: Reading) -> str:
    """Return what had to be assumed for the sides to make sense, as for a series to converge."""
    needed = [e for e in r.domain if e.free_symbols and e not in r.scope.assumptions]
    needed += [x > 0 for x in sorted(r.scope.positive & r.unknown, key=str)]
    return ", ".join(dict.fromkeys(str(e).replace("**", "^") for e in needed))


def _is_identity(r: Reading, left: Any, right: Any) -> bool:
    ground = ground_of(r, (left, right))
    return all(ground.vanishes(exactly(a - b)) for a, b in entries(left, right))


def _is_condition(relation: Relation, r: Reading, left: Any, right: Any) -> bool:
    """What looks like a condition may yet be true at the equilibrium, or from the start."""
    if relation.sign not in EQUALS or (relation.first and not relation.place):
        return False
    if not roles.constrains(r, left, right, len(relation.sides) > 2):
        return False
    settled = stars_in(r.model, left) or stars_in(r.model, right) or "start" in r.met
    summed = len(moving_species(r.model, Tuple(left, right))) > 1 and right != 0
    return not ((settled or summed or left.has(Mean)) and relation.holding())


def _is_stationary(relation: Relation, r: Reading, left: Any, right: Any) -> bool:
    """The stationary reading needs a directive, or a cue and a statement that is free of time."""
    if not any(mean.time == TIME for side in (left, right) for mean in side.atoms(Mean)):
        return False
    if r.scope.stationary:
        return True
    if "rate" in r.met or any("t" in side.letters for side in r.sides[1:]):
        return False
    if "t" in r.sides[0].letters and r.sentence.leads_with(r"\bat (?:any )?time \$[ ,:]*$"):
        return False
    if r.sentence.says("stationary") or left == 0:
        return not relation.holding()
    timeless = "t" not in r.sides[0].letters
    return timeless and r.sentence.hints("stationary") and not relation.holding()


def _stranger(r: Reading, left: Any, right: Any) -> Finding | None:
    """Return a finding on a symbol that nothing explains. Plain algebra may use any letters."""
    calls = {f.func for side in (left, right) for f in side.atoms(AppliedUndef)} & r.unknown
    own = [side.free_symbols & r.unknown - r.variables for side in (left, right)]
    letters = own[0] | own[1]
    letters -= {x for d in r.scope.definitions.values() for x in d.arguments if left.has(Mean)}
    is_algebra = r.met <= {"calculus", "±", "defined"} and not moving_species(r.model, left)
    if is_algebra and (own[0] == own[1] or r.scope.next_is == "claim"):
        letters = set()
    about_motion = r.met & {"rate", "star", "jacobian"} or moving_species(r.model, left)
    if not r.scope.has_model and not (r.model.species and about_motion):
        letters = set()
    if (name := min(map(str, letters | calls), default=None)) is None:
        return None
    alike = next((x for x in r.model.symbols if x.lower() == name.lower()), "...")
    return undecided(f"unknown symbol {name}", f"define it, or add '% lvsym: let {name} = {alike}'")


def _inequality(relation: Relation, r: Reading, left: Any, right: Any) -> Finding:
    if left in stars_in(r.model, left) and right == 0 and not r.scope.next_is:
        return CONDITION
    if is_scalar(left, right) and roles.is_a_premise(r, left - right):
        return CONDITION
    finding = ordered(r, left, relation.sign, right)
    if finding.holds:
        return finding
    ends_a_calculation = relation.place > 0 and "=" in relation.context.latex
    if roles.inequality_constrains(r, left - right, ends_a_calculation):
        return CONDITION
    if stranger := _stranger(r, left, right):
        return stranger
    is_claim = moving_species(r.model, left - right) or r.sentence.says("always") or r.scope.next_is
    if finding.verdict != "refuted" or is_claim:
        return finding
    if ordered(r, left, _OPPOSITE[relation.sign], right).holds:
        return finding
    return undecided("the inequality holds for some values and not for others", _WHICH)


def _equation(relation: Relation, r: Reading, left: Any, right: Any) -> Finding:
    try:
        exact = equal(r, left, right)
    except Unclear as error:
        exact = undecided(error.cause, error.remedy)
    if exact.holds:
        return exact
    if other := _stranger(r, left, right) or _approximate(relation, r, left, exact):
        return other
    in_chain = len(relation.sides) > 2
    if exact.verdict == "refuted" and r.sentence.leads_with(_ASSUMING) and not r.scope.next_is:
        found = approximated(relation.values, []) if left.has(Mean) else None
        return found or undecided("it is not an identity, and is brought in as a premise", _WHICH)
    if exact.verdict == "refuted" and not roles.is_surely_a_claim(r, left, right, in_chain):
        return undecided("it is not an identity, and may be meant as a condition", _WHICH)
    return exact


def _approximate(relation: Relation, r: Reading, left: Any, exact: Finding) -> Finding | None:
    """Return the finding on an equation that is not exact, if it is not meant to be."""
    named = approximations_named(r.sentence, r.scope.closure)
    nearby = approximations_named(r.sentence, "", loosely=True)
    is_loose = relation.sign == "≈"
    if named and (found := approximated(relation.values, named)):
        return found
    if not named and (is_loose or nearby or r.sentence.says("approximating")):
        found = approximated(relation.values, [] if is_loose else nearby, exact.truth)
        if found and found.holds:
            return found
    has_digits = any("." in node.text for node in r.sides[-1].walk())
    if is_loose and has_digits and "printed digits" in exact.reading and not named:
        return None
    return _NO_APPROXIMATION if is_loose or (named and left.has(Mean)) else None


def _kind(r: Reading, left: Any, right: Any) -> str:
    parts = [parts_of(mean) for e in (left, right, *r.differentiated) for mean in e.atoms(Mean)]
    generating = any(each and each.bases for each in parts)
    averaged = any(e.has(Mean) for e in r.differentiated)
    kinds = {
        "Fokker-Planck equation": r.densities,
        "master equation": any(map(labels_states, r.differentiated)),
        "equation of a generating function": averaged and generating,
        "moment equation": averaged,
        "one step of the map": "rate" in r.met and r.model.kind == "map",
        "along the rate equations": "rate" in r.met and r.model.species,
        "Jacobian": "jacobian" in r.met,
        "probability": "probability" in r.met,
        "generating function": generating,
        "moments": "average" in r.met,
        "equilibrium": "star" in r.met,
        "along the solution": (moving_species(r.model, left) or left.has(Later))
        and (left.has(Later) or right.has(TIME) or "start" in r.met or "t" in r.sides[0].letters),
        "calculus": "calculus" in r.met,
    }
    return next((words for words, applies in kinds.items() if applies), "algebra")
