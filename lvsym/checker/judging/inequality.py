"""An inequality is proved by a sign certificate, and refuted by a point."""

from itertools import islice
from typing import Any

from sympy import Add, Dummy, Expr, Mul, S, Symbol, Tuple

from lvsym.algebra.balls import sign_at
from lvsym.algebra.normal_form import vanishes
from lvsym.algebra.sign import ALLOWED, possible_signs, sign_of
from lvsym.algebra.zero import solved_equalities
from lvsym.checker.judging import long_run
from lvsym.checker.judging.closed_forms import with_solutions
from lvsym.checker.judging.equality import at_rest_point, equal, named
from lvsym.checker.judging.finding import Finding, proved, undecided
from lvsym.checker.judging.ground import Ground, ground_of
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.judging.witnesses import Witness, points
from lvsym.checker.meaning.averages import Mean, count, means_in
from lvsym.checker.meaning.motion import Later, started
from lvsym.checker.meaning.points import meant_points, stars_in
from lvsym.checker.meaning.reading import Decimal, Reading, Unclear, is_scalar
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Delay

_POINTS = 120
_NO_CERTIFICATE = "no certificate of its sign was found, and no point at which it fails"


def ordered(r: Reading, left: Any, relation: str, right: Any) -> Finding:
    """Judge ``left < right`` and its kin, for all admissible values."""
    if not is_scalar(left, right):
        raise Unclear("an inequality needs a number on each side")
    ground = ground_of(r, (left, right))
    sides = [ground.tidy(started(side, ground.start)) for side in (left, right)]
    for form in reversed(r.scope.forms) if "rate" in r.met and right == 0 else ():
        if _is_signed_by_terms(r, form, relation, ground) and equal(r, left, form).holds:
            return proved(
                "each term of its form above has that sign", "where the species are present"
            )
    is_at_rest = "star" in r.met or stars_in(r.model, Tuple(*(r.linearised_at or {}).values()))
    if not (is_at_rest or stars_in(r.model, left - right)):
        return _signed(r, ground, relation, *sides)
    meant = meant_points(r)
    inside = all(all(point.values.values()) and not point.is_continuum for point in meant)
    if inside and _certified(r, exactly(sides[0] - sides[1]), relation, list(ground.known)):
        return proved("a certificate gives its sign", "at a positive equilibrium")
    findings = [
        undecided("the equilibrium has no closed form")
        if point.implicit
        else _signed(
            r,
            ground.assuming(point.positive_when),
            relation,
            *(at_rest_point(e, point) for e in sides),
        ).read_as(named(point))
        for point in meant
    ]
    alike = len({finding.verdict for finding in findings}) == 1
    return findings[-1] if alike else undecided("the star may mean one of several equilibria")


def _signed(r: Reading, ground: Ground, relation: str, left: Expr, right: Expr) -> Finding:
    lasting = long_run.lasting(left - right) and not (left - right).has(Later)
    if lasting and not long_run.why_not_stationary(r.model):
        rule, ground = long_run.stationary_moments(ground, left - right)
        left, right = left.xreplace(rule), right.xreplace(rule)
    solved, known = solved_equalities(ground.known)
    values = dict(r.model.values) if (left - right).has(Decimal) else {}
    left, right = (exactly(side).xreplace(solved).xreplace(values) for side in (left, right))
    reading = "at the model's values" * bool(values)
    known += [e >= 0 for x, e in reduction(r.model).eliminated if x.is_nonnegative]
    gap = left - right
    forms = [gap, ground.reduced(gap), with_solutions(ground, gap)]
    if any(_certified(r, form, relation, known) for form in dict.fromkeys(forms)):
        return proved("a certificate gives the sign of the difference of the sides", reading)
    touching = {
        e.gts
        for e in r.scope.assumptions
        if getattr(e, "rel_op", "") in ("<=", ">=") and e.lts == 0
    }
    present = {
        x: Dummy(positive=True)
        for x in r.model.species
        if x.is_nonnegative and gap.has(x) and x not in touching
    }
    there = [each.xreplace(present) for each in known]
    if present and "rate" in r.met and _certified(r, gap.xreplace(present), relation, there):
        return proved("a certificate gives its sign", "where the species are present")
    if ground.leaves(gap) and not ("rate" in r.met and not gap.has(Mean, TIME)):
        left, right = (with_solutions(ground, side, derive=True) for side in (left, right))
        if _certified(r, left - right, relation, known):
            return proved("a certificate gives its sign along the solution", "from the start")
        if ground.leaves(left - right) and (
            r.met & {"start"} or gap.has(TIME) or "defined" not in r.met
        ):
            return undecided(_NO_CERTIFICATE)
    if (left - right).has(Mean, Later, Delay) or relation == "!=":
        return undecided(_NO_CERTIFICATE)
    left, right = ground.reduced(left), ground.reduced(right)
    drawn = points(ground.assuming(*known), left.free_symbols | right.free_symbols)
    for point in islice(drawn, _POINTS):
        sign = sign_at(left - right, point)
        if sign is not None and sign not in ALLOWED[relation] and (sign or not point):
            witness = Witness(point, left.xreplace(point), right.xreplace(point))
            found = witness.refutation()
            return Finding(
                "refuted",
                reading,
                "the inequality fails",
                found.witness,
                explanation=found.explanation,
            )
    return undecided(_NO_CERTIFICATE)


def _is_signed_by_terms(r: Reading, e: Expr, relation: str, ground: Ground) -> bool:
    """Sign a sum at a positive state and a positive equilibrium, a term at a time.

    Numbers whose product is 1 add up to at least their count, as their means show.
    """
    stars = stars_in(r.model, e)
    if relation not in ("<=", ">=") or not all(x.is_nonnegative for x in r.model.species):
        return False
    if stars and not all(all(p.values.values()) and not p.is_continuum for p in meant_points(r)):
        return False
    present = {x: Dummy(positive=True) for x in (*r.model.species, *stars)}
    e, known = exactly(e).xreplace(present), [each.xreplace(present) for each in ground.known]
    rule = {}
    for bracket in e.atoms(Add):
        size, parts = bracket.as_coeff_add()
        is_mean = size == len(parts) and vanishes(Mul(*(-part for part in parts)) - 1)
        if is_mean and all(sign_of(part, known) == -1 for part in parts):
            rule[bracket] = -Dummy(nonnegative=True)
    terms = Add.make_args(e.xreplace(rule))
    return all(possible_signs(term, known) <= ALLOWED[relation] for term in terms)


def _certified(r: Reading, gap: Expr, relation: str, known: list[Any]) -> bool:
    """A mean of what is never negative is never negative, and nor is a variance."""
    names = {}
    for k, mean in enumerate(means_in(gap)):
        sign = {"nonnegative": True} if mean.f.is_nonnegative else {"real": True}
        names[mean] = Symbol(f"mean {k}", **sign)
    facts = [y <= 1 for mean, y in names.items() if mean.states]
    for x in map(count, r.model.species):
        for mean in (m for m in names if m.f == x and Mean(x**2, m.time) in names):
            facts.append(names[Mean(x**2, mean.time)] >= names[mean] ** 2)
    gap = gap.xreplace(names)
    return not gap.has(S.NaN, Later) and possible_signs(gap, [*known, *facts]) <= ALLOWED[relation]
