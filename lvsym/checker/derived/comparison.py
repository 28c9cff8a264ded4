"""Holding a written value, or a written condition, against the derived one."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from sympy import (
    Abs,
    Add,
    And,
    Basic,
    Eq,
    Expr,
    MatrixBase,
    Or,
    Piecewise,
    S,
    Symbol,
    Tuple,
    to_dnf,
)

from lvsym.algebra.balls import holds_at, is_nonzero_at, sign_at, value_text
from lvsym.algebra.inequalities import positive
from lvsym.algebra.normal_form import vanishes
from lvsym.algebra.sign import ALLOWED, is_nonnegative, possible_signs
from lvsym.algebra.zero import admissible_points, solved_equalities
from lvsym.checker.meaning.reading import Decimal

Point = Mapping[Symbol, Expr]
_POINTS = 24


class Outcome(NamedTuple):
    """``agrees`` is ``None`` where there is neither a proof nor a witness."""

    agrees: bool | None
    witness: Mapping[str, str] | None = None


def exactly(value: Any) -> Any:
    """Return a value with each decimal as the fraction that it spells."""
    return value.xreplace({d: d.value for d in value.atoms(Decimal)})


def same_value(written: Any, true: Any, facts: Sequence[Basic], real: bool = False) -> Outcome:
    """Compare numbers, matrices or lists. If ``real``, the true one must be so at a witness."""
    if isinstance(written, MatrixBase | Tuple) or isinstance(true, MatrixBase | Tuple):
        ours, theirs = _entries(written), _entries(true)
        if len(ours) != len(theirs):
            return Outcome(None)
        found = [same_value(a, b, facts, real) for a, b in zip(ours, theirs, strict=True)]
        return min(found, key=lambda each: (each.agrees is not False, each.agrees is not None))
    if not (isinstance(written, Expr) and isinstance(true, Expr)):
        return Outcome(None)
    if exactly(written) == true:
        return Outcome(True)
    points = admissible_points(exactly(written).free_symbols | true.free_symbols, facts)
    points = (point for point in points if not real or sign_at(true, point) is not None)
    for tried, point in enumerate(islice(points, _POINTS)):
        if _differs(written, true, point):
            return Outcome(False, _witness(point, exactly(written), true))
        if tried == 1 and is_identical(exactly(written), true, facts):
            return Outcome(True)
    return Outcome(
        is_identical(exactly(written), true, facts) or _is_rounded(written, true) or None
    )


def _entries(value: Any) -> list[Any]:
    return list(value) if isinstance(value, MatrixBase | Tuple) else [value]


def _slack(written: Expr) -> Expr:
    """Return how far a value moves when each of its decimals moves by one in its last digit."""
    moves = (written.xreplace({d: d + d.unit}) - written for d in written.atoms(Decimal))
    return Add(*(Abs(exactly(move), evaluate=False) for move in moves))


def _differs(written: Expr, true: Expr, point: Point) -> bool:
    gap = exactly(written) - true
    if not written.has(Decimal):
        return is_nonzero_at(gap, point)
    return sign_at(Abs(gap, evaluate=False) - _slack(written), point) == 1


def _is_rounded(written: Expr, true: Expr) -> bool:
    gap = exactly(written) - true
    if not written.has(Decimal) or gap.free_symbols:
        return False
    return sign_at(Abs(gap, evaluate=False) - _slack(written) / 2, {}) in (-1, 0)


def is_identical(written: Expr, true: Expr, facts: Sequence[Basic]) -> bool:
    """Return whether two values are proved equal, case by case or through their squares."""
    solved, others = solved_equalities(facts)
    written, true = written.xreplace(solved), true.xreplace(solved)
    if isinstance(written, Piecewise) and isinstance(true, Piecewise):
        return len(written.args) == len(true.args) and all(
            is_identical(a.expr, b.expr, others) and same_condition(a.cond, b.cond, others).agrees
            for a, b in zip(written.args, true.args, strict=True)
        )
    if vanishes(written - true, others):
        return True
    return vanishes(written**2 - true**2, others) and all(
        _is_root(side) or is_nonnegative(side, others) for side in (written, true)
    )


def _is_root(e: Expr) -> bool:
    """Whether it is a positive multiple of a principal square root, which its square fixes."""
    unsigned = [f for f in e.as_ordered_factors() if not f.is_positive]
    return len(unsigned) == 1 and unsigned[0].is_Pow and unsigned[0].exp == S.Half


def _witness(point: Point, written: Expr, true: Expr) -> dict[str, str]:
    sides = {"as written": value_text(written, point), "derived": value_text(true, point)}
    return _shown(point) | sides


def _shown(point: Point) -> dict[str, str]:
    return {x.name: str(value) for x, value in point.items()}


def same_condition(written: Basic, true: Basic, facts: Sequence[Basic]) -> Outcome:
    """Decide whether two conditions hold for the same values. No witness lies on a boundary."""
    if _are_alike(exactly(written), true):
        return Outcome(True)
    for found in (counterexample(written, true, facts), counterexample(true, written, facts)):
        if found is not None:
            truths = (str(holds_at(each, found)).lower() for each in (written, true))
            return Outcome(
                False, _shown(found) | dict(zip(("as written", "derived"), truths, strict=True))
            )
    both = implies(exactly(written), true, facts) and implies(true, exactly(written), facts)
    return Outcome(both or None)


def strictly(condition: Basic) -> Basic:
    """Return a condition without its boundary."""
    if isinstance(condition, And | Or):
        return condition.func(*map(strictly, condition.args))
    if isinstance(condition, Eq):
        return S.false
    return getattr(condition, "strict", condition)


def _relations(condition: Basic) -> set[Any]:
    if isinstance(condition, And | Or):
        return set().union(*map(_relations, condition.args))
    return {condition} if condition.is_Relational else set()


def _are_alike(a: Basic, b: Basic) -> bool:
    """Whether they are made of the same relations, whichever side each term stands on."""
    if isinstance(a, And | Or) and a.func == b.func:
        return all(
            any(_are_alike(part, other) for other in others)
            for parts, others in ((a.args, b.args), (b.args, a.args))
            for part in parts
        )
    if not (a.is_Relational and b.is_Relational):
        return a == b
    return any(
        a.rel_op == op and vanishes(a.lhs - a.rhs - side * (b.lhs - b.rhs))
        for op, side in ((b.rel_op, 1), (b.reversed.rel_op if b.reversed.is_Relational else "", -1))
    )


def counterexample(premise: Basic, conclusion: Basic, facts: Sequence[Basic]) -> Point | None:
    """Return admissible values at which the premise holds and the conclusion clearly fails."""
    relations = _relations(premise) | _relations(conclusion)
    if any(isinstance(each, Eq) or each.has(Decimal) for each in relations):
        return None
    for point in admissible_points(premise.free_symbols | conclusion.free_symbols, facts):
        fails = holds_at(premise, point) and holds_at(conclusion, point) is False
        if fails and all(sign_at(each.lhs - each.rhs, point) != 0 for each in relations):
            return point
    return None


def implies(premise: Basic, conclusion: Basic, facts: Sequence[Basic]) -> bool:
    """Return whether sign certificates prove the conclusion in each case of the premise."""
    cases = Or.make_args(to_dnf(premise)) if premise != S.false else ()
    return all(_follows(conclusion, [*facts, case, *_plainer(case, facts)]) for case in cases)


def _follows(conclusion: Basic, known: Sequence[Basic]) -> bool:
    if conclusion == S.true or S.false in known:
        return True
    if isinstance(conclusion, And | Or):
        combined = all if isinstance(conclusion, And) else any
        return combined(_follows(part, known) for part in conclusion.args)
    if not conclusion.is_Relational:
        return False
    if possible_signs(conclusion.lhs - conclusion.rhs, known) <= ALLOWED[conclusion.rel_op]:
        return True
    return list(_plainer(conclusion, known)) == [S.true]


def _plainer(case: Basic, facts: Sequence[Basic]) -> Iterator[Basic]:
    """Yield each inequality without its roots, and without the factors whose sign is known."""
    for relation in And.make_args(case):
        if relation.is_Relational and relation.rel_op in ("<", ">", "<=", ">="):
            yield positive(relation.gts - relation.lts, facts, strict="=" not in relation.rel_op)
