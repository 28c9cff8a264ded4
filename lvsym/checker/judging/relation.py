"""One relation of a chain: fix its reading, judge it, and only then ask what else it may be."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sympy import Eq, Expr, oo
from sympy.core.function import AppliedUndef

from lvsym.checker.judging import constants
from lvsym.checker.judging.approximations import (
    NO_APPROXIMATION,
    approximated,
    approximations_named,
)
from lvsym.checker.judging.context import Context
from lvsym.checker.judging.corrections import corrected
from lvsym.checker.judging.equality import entries, equal, named
from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.judging.ground import ground_of
from lvsym.checker.judging.inequality import ordered
from lvsym.checker.judging.roles import constrains, inequality_constrains, is_surely_a_claim
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.judging.suppositions import supposing
from lvsym.checker.meaning.averages import Mean, parts_of
from lvsym.checker.meaning.chances import DENSITY
from lvsym.checker.meaning.evaluation import Evaluation
from lvsym.checker.meaning.motion import at_rest, at_time, labels_states, moving_species
from lvsym.checker.meaning.points import equilibria, stars_in
from lvsym.checker.meaning.reading import Decimal, Reading, Unclear
from lvsym.checker.meaning.sums import limit_at
from lvsym.checker.syntax.tree import Node
from lvsym.errors import LvsymError
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME

EQUALS = ("=", "≡", ":=", "=:")
INEQUALITIES = ("<", "<=", ">", ">=", "!=")
CONDITION = Finding(
    "condition", "a constraint", "it holds only for some values, and is not asserted"
)


@dataclass(frozen=True)
class Relation:
    context: Context
    sides: Sequence[Node]
    #: It is between this side and the next.
    place: int
    sign: str
    fields: dict[str, Any] = field(default_factory=dict)
    #: Takes the place of the first side, where that is a name for a known quantity.
    first: Callable[[Reading], Any] | None = None
    #: What tends to what, for an arrow.
    limit: Sequence[Node] = ()
    resting: bool = False

    def values(self, **fields: Any) -> tuple[Evaluation, Any, Any]:
        named = self.first is not None
        r, values = self.context.evaluated(self.sides[named:], **self.fields | fields)
        if self.first is not None:
            values.insert(0, self.first(r))
        left, right = values[self.place : self.place + 2]
        if self.sign == "→":
            left = self._in_the_limit(r, left)
        state = r.state or (r.linearised_at if not moving_species(r.model, values[0]) else None)
        if state:
            left, right = (side.xreplace(dict(state)) for side in (left, right))
        if self.resting:
            left, right = (at_rest(r.model, e, labels_states(e)) for e in (left, right))
        if self.sign == "≈" and isinstance(right, Expr) and right.is_Integer and right != 0:
            right = Decimal(str(abs(right)), positive=True) * (1 if right > 0 else -1)
        return r, *constants.without_remainders(r, left, right)

    def _in_the_limit(self, r: Reading, left: Any) -> Any:
        if not isinstance(left, Expr) or left.is_Matrix:
            raise Unclear("this arrow is not understood")
        if self.limit:
            return limit_at(r, left, *self.limit)
        if not (left.has(Mean) or moving_species(r.model, left)) or not r.sentence.hints(
            r"stationary|long|eventually|large times?|settles|converges|tends"
        ):
            raise Unclear("the arrow does not say what tends to what", r"add 'as t \to \infty'")
        r.met.add("limit")
        return at_time(r.model, left, oo, labels_states(left))

    def holds(self, **fields: Any) -> bool:
        try:
            r, left, right = self.values(**fields)
            return _decided(r, left, self.sign, right).holds
        except (Unclear, LvsymError):
            return False

    def within(self, **changes: Any) -> "Relation":
        return replace(self, context=self.context.within(replace(self.context.scope, **changes)))


def _decided(r: Reading, left: Any, sign: str, right: Any) -> Finding:
    if sign in INEQUALITIES:
        return ordered(r, left, sign, right)
    return constants.up_to_a_constant(r, left, right) or equal(r, left, right)


def judged(relation: Relation) -> tuple[Evaluation, Finding]:
    r, left, right = relation.values()
    if relation.sign not in (*EQUALS, *INEQUALITIES, "≈", "→"):
        raise Unclear(f"the relation {relation.sign} is not judged", "% lvsym: skip")
    if relation.sign in INEQUALITIES:
        finding = _inequality(relation, r, left, right)
    elif _is_identity(r, left, right):
        finding = equal(r, left, right)
    elif (
        relation.sign in EQUALS
        and constrains(r, left, right, len(relation.sides) > 2)
        and not _holds_as_a_claim(r, left, right)
    ):
        return r, CONDITION
    else:
        relation = _fixed(relation, r, left, right)
        r, left, right = relation.values() if relation.resting else (r, left, right)
        finding = _equation(relation, r, left, right)
    if finding.verdict == "refuted":
        finding = corrected(r, _second_thoughts(relation, r, finding), left, right)
    taken = [
        choice.options[r.picks.get(what, 0)]
        for what, choice in r.choices.items()
        if what not in ("start", "order", "species")
        and not what.startswith(("call", "reach", "power"))
    ]
    return r, finding.read_as(_kind(r, left, right), *taken)


def _is_identity(r: Reading, left: Any, right: Any) -> bool:
    ground = ground_of(r, (left, right))
    return all(ground.vanishes(exactly(a - b)) for a, b in entries(left, right))


def _holds_as_a_claim(r: Reading, left: Any, right: Any) -> bool:
    """A relation that looks like a condition may yet hold at the equilibrium, or from the start."""
    settled = stars_in(r.model, left) or stars_in(r.model, right) or "start" in r.met
    summed = len(moving_species(r.model, left)) > 1 and right != 0
    return (
        bool(settled or summed) and r.scope.next_is != "condition" and equal(r, left, right).holds
    )


def _fixed(relation: Relation, r: Reading, left: Any, right: Any) -> Relation:
    """Take the stationary reading where the sentence or a directive gives the cue."""
    running = any(mean.time == TIME for side in (left, right) for mean in side.atoms(Mean))
    if r.scope.stationary and running:
        return replace(relation, resting=True)
    timeless = "rate" not in r.met and not any("t" in side.letters for side in r.sides[1:])
    if running and timeless and r.sentence.says("stationary"):
        return replace(relation, resting=True)
    return relation


def _strangers(r: Reading, left: Any, right: Any) -> list[str]:
    """Return the symbols that nothing explains. Plain algebra may use any letters."""
    calls = {f.func for side in (left, right) for f in side.atoms(AppliedUndef)} & r.unknown
    letters = (left.free_symbols | right.free_symbols) & r.unknown - r.variables
    if not r.scope.has_model and not (r.model.species and r.met & {"rate", "star", "jacobian"}):
        letters = set() if not moving_species(r.model, left) else letters
    elif (
        not r.met - {"calculus", "±"}
        and left.free_symbols & r.unknown == right.free_symbols & r.unknown
    ):
        letters = set()
    return sorted(map(str, letters | calls))


def _unknown(r: Reading, name: str) -> Finding:
    alike = [x for x in r.model.symbols if x.lower() == name.lower()] or ["..."]
    return undecided(
        f"unknown symbol {name}", f"define it, or add '% lvsym: let {name} = {alike[0]}'"
    )


def _inequality(relation: Relation, r: Reading, left: Any, right: Any) -> Finding:
    finding = ordered(r, left, relation.sign, right)
    if finding.holds:
        return finding
    in_chain = relation.place > 0 and "=" in relation.context.latex
    if inequality_constrains(r, left - right, in_chain):
        return CONDITION
    if strangers := _strangers(r, left, right):
        return _unknown(r, strangers[0])
    static = not (
        moving_species(r.model, left - right) or r.sentence.says(r"\balways\b") or r.scope.next_is
    )
    opposite = {"<": ">=", "<=": ">=", ">": "<=", ">=": "<=", "!=": "!="}[relation.sign]
    if finding.verdict == "refuted" and static and not ordered(r, left, opposite, right).holds:
        return undecided(
            "the inequality holds for some values and not for others",
            "'% lvsym: condition' or '% lvsym: claim' says which is meant",
        )
    return finding


def _equation(relation: Relation, r: Reading, left: Any, right: Any) -> Finding:
    in_chain, sentence = len(relation.sides) > 2, r.sentence
    if finding := constants.up_to_a_constant(r, left, right):
        return finding
    strangers = _strangers(r, left, right)
    try:
        exact = equal(r, left, right)
    except Unclear as error:
        exact = undecided(error.cause, error.remedy)
    if exact.holds:
        return exact
    if strangers:
        return _unknown(r, strangers[0])
    named = approximations_named(sentence, r.scope.closure)
    is_number = relation.sign == "≈" and "printed digits" in exact.reading
    if named or (relation.sign == "≈" and not is_number):
        nearby = named or approximations_named(sentence, "", loosely=True)
        found = approximated(relation.values, nearby)
        if not named and not (found and found.holds):
            found = approximated(relation.values, []) or (found if len(nearby) == 1 else None)
        if found or relation.sign == "≈" or left.has(Mean):
            return found or NO_APPROXIMATION
    elif (
        (nearby := approximations_named(sentence, "", loosely=True))
        or is_number
        or sentence.says(r"\bapproximat|\bclos(?:ure|e the|ing the)")
    ):
        found = approximated(relation.values, [] if is_number else nearby)
        if found and found.holds:
            return found
    if relation.sign == "≈" and is_number and not any("." in n.text for n in r.sides[-1].walk()):
        return NO_APPROXIMATION
    if exact.verdict == "refuted" and not is_surely_a_claim(r, left, right, in_chain):
        return undecided(
            "it is not an identity, and may be meant as a condition",
            "'% lvsym: condition' or '% lvsym: claim' says which",
        )
    return exact


def _second_thoughts(relation: Relation, r: Reading, finding: Finding) -> Finding:
    """A failure refutes only if the reading was no guess, and nothing in the notes excuses it."""
    context = relation.context
    if r.scope.next_is != "claim" and (doubt := context.doubt or r.scope.doubt):
        return undecided(
            f"it does not hold in the model as it stands, but {doubt}",
            "state the case, as in '% lvsym: assume c = 0', or add '% lvsym: claim'",
        )
    for words, remedy, other in _other_readings(relation, r):
        if other.holds():
            if remedy is None:
                finding = finding.remarking(f"it would hold {words}")
                break
            if remedy == "":
                return _decided(*_with_sign(other)).read_as(words)
            return undecided(f"it fails as read, but holds {words}", remedy)
    for what, choice in r.choices.items():
        if choice.is_guess and what.startswith("call"):
            return undecided(f"it fails {choice.options[0]}, which is a guess", choice.remedy)
    for mistake in reversed(r.scope.mistakes[-4:]):
        flow = {mistake.quantity: mistake.value} if mistake.is_rate else {}
        if _follows(relation, mistake, flow):
            return finding.remarking(f"it follows from {mistake.name}, which is refuted")
    return finding


def _with_sign(relation: Relation) -> tuple[Reading, Any, str, Any]:
    r, left, right = relation.values()
    return r, left, relation.sign, right


def _follows(relation: Relation, mistake: Any, flow: dict[Expr, Expr]) -> bool:
    try:
        r, left, right = relation.values(believed=mistake, flow=flow)
        if isinstance(mistake.quantity, Expr) and not flow:
            ground = ground_of(r, (left, right))
            pairs = [(ground.tidy(a), ground.tidy(b)) for a, b in entries(left, right)]
            rule = {mistake.quantity: mistake.value}
            if not any(side.has(mistake.quantity) for pair in pairs for side in pair) or any(
                a == mistake.quantity for a, _ in pairs
            ):
                return False
            return all(equal(r, a.xreplace(rule), b.xreplace(rule)).holds for a, b in pairs)
        if (flow and r.differentiated == [mistake.quantity]) or (
            not flow and "jacobian" not in r.met
        ):
            return False
        return _decided(r, left, relation.sign, right).holds
    except (Unclear, LvsymError):
        return False


def _other_readings(relation: Relation, r: Reading) -> Iterator[tuple[str, str | None, Relation]]:
    """Yield each with its remedy: ``None`` if the notation rules it out, "" if it is as good."""
    scope, model = r.scope, r.model

    def with_fields(**fields: Any) -> Relation:
        return replace(relation, fields=relation.fields | fields)

    for what, choice in r.choices.items():
        clear = what == "point" and choice.options[0] in (
            "at a general point",
            "at the point that the sentence names",
        )
        clear = clear and not (
            choice.options[0] == "at a general point"
            and not any(moving_species(model, v) for v in relation.values()[2:])
        )
        for k, words in list(enumerate(choice.options))[1:]:
            remedy = (
                ""
                if what == "start"
                else None
                if clear
                else choice.remedy or "add brackets, or define the notation"
            )
            yield words, remedy, with_fields(picks={what: k})
    _, left, right = relation.values()
    both = left.free_symbols | right.free_symbols
    if (
        left.has(Mean)
        and "rate" not in r.met
        and not relation.resting
        and not any("t" in s.letters for s in r.sides)
    ):
        hinted = r.sentence.hints("stationary")
        yield (
            "under the stationary law",
            "" if hinted else "% lvsym: stationary",
            replace(relation, resting=True),
        )
    if (
        not left.has(Mean)
        and moving_species(model, left)
        and "rate" not in r.met
        and TIME not in both
        and r.sentence.says("equilibrium")
    ):
        yield "at the equilibrium", "", replace(relation, resting=True)
    if (stars_in(model, left) or stars_in(model, right)) and r.point is None:
        for point in equilibria(model):
            remedy = (
                "name the equilibrium in the sentence"
                if point in scope.listed[:-1] or point in scope.listed[1:]
                else None
            )
            yield named(point), remedy, with_fields(point=point)
    if scope.supposed:
        for chosen in dict.fromkeys(
            [scope.supposed, *((e,) for e in scope.supposed if isinstance(e, Eq))]
        ):
            try:
                supposed = relation.context.within(supposing(scope, chosen))
            except LvsymError:
                continue
            text = (
                ", ".join(f"{e.lhs} {e.rel_op.replace('==', '=')} {e.rhs}" for e in chosen)
                .replace("Later(", "")
                .replace(", 0)", "(0)")
            )
            yield (
                f"if {text}, as an earlier sentence supposed",
                f"% lvsym: assume {text}",
                replace(relation, context=supposed),
            )
    if (
        model.values
        and not (left.has(Decimal) or right.has(Decimal))
        and not right.free_symbols & model.values.keys()
        and left.free_symbols
    ):
        try:
            valued = supposing(scope, [Eq(p, v, evaluate=False) for p, v in model.values.items()])
            remedy = (
                ""
                if r.sentence.hints("values")
                else "give the values in the sentence, or write the number with a decimal point"
            )
            yield (
                "at the model's values",
                remedy,
                replace(relation, context=relation.context.within(valued)),
            )
        except LvsymError:
            pass
    for law in reduction(model).laws if model.species else ():
        for p in model.parameters if law.total not in model.totals else ():
            value, total = model.values.get(p), law.total.xreplace(model.values)
            if value == total or (p.name[0] in "NMT" and not (value and total.is_number)):
                totalled = replace(model, totals={**model.totals, p: law.sum})
                remedy = f"add 'total {p} = {law.sum}' to the model"
                yield (
                    f"once {p} is the total {law.sum}",
                    remedy,
                    relation.within(model=totalled, points=()),
                )


def _kind(r: Reading, left: Any, right: Any) -> str:
    parts = [parts_of(mean) for e in (left, right, *r.differentiated) for mean in e.atoms(Mean)]
    generating = any(each and each.bases for each in parts)
    moved = any(e.has(Mean) for e in r.differentiated)
    if left.has(DENSITY):
        return "Fokker-Planck equation"
    if "rate" in r.met and moved:
        if any(labels_states(e) for e in r.differentiated):
            return "master equation"
        return "equation of a generating function" if generating else "moment equation"
    if "rate" in r.met and r.model.species:
        return "one step of the map" if r.model.kind == "map" else "along the rate equations"
    kinds = {
        "jacobian": "Jacobian",
        "probability": "probability",
        "average": "generating function" if generating else "moments",
        "star": "equilibrium",
    }
    if found := next((words for kind, words in kinds.items() if kind in r.met), None):
        return found
    return (
        "along the solution"
        if moving_species(r.model, left) and right.has(TIME)
        else "calculus"
        if "calculus" in r.met
        else "algebra"
    )
