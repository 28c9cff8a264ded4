"""A relation has failed as it was read. Would it hold in another reading, or by an earlier slip?"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from sympy import Dummy, Expr, MatrixBase, Tuple

from lvsym.checker.judging.equality import entries, equal, named
from lvsym.checker.judging.finding import CONDITION, Finding, undecided
from lvsym.checker.judging.ground import ground_of, solved_for
from lvsym.checker.judging.relation import Relation
from lvsym.checker.meaning.averages import Mean, expanded
from lvsym.checker.meaning.motion import Later, labels_states, moving_species
from lvsym.checker.meaning.points import equilibria, stars_in
from lvsym.checker.meaning.reading import Reading, Unclear, is_scalar
from lvsym.checker.meaning.scope import Mistake
from lvsym.model.core import TIME

_MISTAKES_TRIED = 4
_DETERMINING = r"\bquasi|\b(?:satisf\w+|solv\w+|solutions? of|roots? of|determined by|found from)\b"
_AT_FIRST = r"(?:(?<!\$ )\bat (?:time )?\$ ?t ?= ?0 ?\$|\binitial(?:ly)?\b|at the start)[^$]{0,30}$"


class _Other(NamedTuple):
    words: str
    relation: Relation
    #: What would settle it. With none, the notation rules this reading out.
    remedy: str | None = None
    #: Whether the notes give this reading as much ground as the first.
    is_as_good: bool = False


def reconsidered(relation: Relation, r: Reading, finding: Finding) -> Finding:
    """A failure refutes only if the reading was no guess."""
    for other in _other_readings(relation, r):
        if not (found := other.relation.holding()):
            continue
        if other.is_as_good and other.relation.resting and r.sentence.opens_with(_DETERMINING):
            return CONDITION
        if other.is_as_good:
            return found.read_as(other.words)
        if other.remedy:
            return undecided(f"it fails as read, but holds {other.words}", other.remedy)
        finding = finding.remarking(f"it would hold {other.words}")
        break
    for what, choice in r.choices.items():
        if choice.is_guess and what.startswith("call"):
            return undecided(f"it fails {choice.options[0]}, which is a guess", choice.remedy)
    for mistake in reversed(r.scope.mistakes[-_MISTAKES_TRIED:]):
        if _follows(relation, r, mistake):
            return finding.remarking(f"it follows from {mistake.name}, which is refuted")
    return finding


def _other_readings(relation: Relation, r: Reading) -> Iterator[_Other]:
    model, (_, left, right) = r.model, relation.values()
    for what, choice in r.choices.items():
        is_clear = what == "point" and (
            "sentence" in choice.options[0]
            or bool(moving_species(model, right) and not r.sentence.opens_with("equilibrium"))
        )
        remedy = None if is_clear else choice.remedy or "add brackets, or define the notation"
        for k, words in list(enumerate(choice.options))[1:]:
            yield _Other(words, relation.reading(picks={what: k}), remedy, what == "start")
    timeless = "rate" not in r.met and not any("t" in side.letters for side in r.sides)
    if timeless and not relation.resting:
        resting = replace(relation, resting=True)
        if left.has(Mean):
            yield _Other("under the stationary law", resting, "% lvsym: stationary")
        elif moving_species(model, left) and r.sentence.says("equilibrium"):
            yield _Other("at the equilibrium", resting, is_as_good=True)
    is_fixed = not (right.has(Mean, TIME) or moving_species(model, right))
    if is_fixed and re.search(_AT_FIRST, r.sentence.lead, re.IGNORECASE):
        yield _Other("at t = 0", replace(relation, starting=True), is_as_good=True)
    if r.point is None and (stars_in(model, left) or stars_in(model, right)):
        for point in equilibria(model):
            is_listed = len(r.scope.listed) > 1 and point in r.scope.listed
            is_open = is_listed and not r.sentence.last_of("interior", "origin", "boundary")
            remedy = "name the equilibrium in the sentence" if is_open else None
            yield _Other(named(point), relation.reading(point=point), remedy)


def _follows(relation: Relation, r: Reading, mistake: Mistake) -> bool:
    """Whether the relation would be true if the mistake were. To repeat it is not to follow."""
    if mistake.is_rate:
        believing = relation.reading(flow={mistake.quantity: mistake.value})
        if "rate" not in r.met:
            return "t" in r.sides[-1].letters and bool(believing.holding())
        subject = Tuple(*map(expanded, r.differentiated))
        if subject == Tuple(mistake.quantity) or not subject.has(mistake.quantity):
            return False
        r, left, right = believing.values()
        return all(ground_of(r, (a, b)).vanishes(a - b) for a, b in entries(left, right))
    if not isinstance(mistake.quantity, Expr):
        return "jacobian" in r.met and bool(relation.reading(believed=mistake).holding())
    r, left, right = relation.values()
    ground, rule = ground_of(r, (left, right)), {mistake.quantity: mistake.value}
    rule |= {each: each for each in Tuple(left, right).atoms(Later)}
    pairs = [(ground.tidy(a), ground.tidy(b)) for a, b in entries(left, right)]
    if left == mistake.quantity or not any((a - b).has(mistake.quantity) for a, b in pairs):
        return False
    try:
        return all(equal(r, a.xreplace(rule), b.xreplace(rule)).holds for a, b in pairs)
    except Unclear:
        return False


def mistake_in(relation: Relation) -> Mistake | None:
    """Return the wrong value that a refuted chain gives to a quantity, or to its rate."""
    name = relation.context.name
    r, left, _ = replace(relation, place=0).values()
    _, _, right = replace(relation, place=len(relation.sides) - 2).values()
    if isinstance(right, MatrixBase) and right.is_square and "jacobian" in r.met:
        return Mistake(name, "jacobian", right)
    if not is_scalar(left, right):
        return None
    ground = ground_of(r, (left, right))
    subject = ground.tidy(r.differentiated[0] if r.differentiated else left)
    leaves = ground.leaves(subject)
    if not leaves or labels_states(subject):
        return None
    top = max(leaves, key=lambda leaf: (leaf.count_ops(), str(leaf)))
    if not r.differentiated:
        value = solved_for(subject - right, top)
    elif ground.vanishes(ground.rate(subject) - left):
        rate = Dummy(real=True)
        believed = replace(ground, flow={top: rate}).rate(subject)
        value = solved_for(believed - ground.tidy(right), rate)
    else:
        return None
    return None if value is None else Mistake(name, top, value, bool(r.differentiated))
