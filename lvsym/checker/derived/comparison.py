"""Holding a written value, or a written condition, against the derived one."""

import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import chain, islice
from math import ceil
from typing import Any, NamedTuple

from sympy import (
    And,
    Basic,
    Eq,
    Expr,
    MatrixBase,
    Or,
    Piecewise,
    Rational,
    S,
    Symbol,
    Tuple,
    to_dnf,
)

from lvsym.algebra.balls import NoValue, holds_at, sign_at, value_text
from lvsym.algebra.inequalities import positive
from lvsym.algebra.normal_form import vanishes
from lvsym.algebra.sign import ALLOWED, is_nonnegative, possible_signs
from lvsym.algebra.zero import admissible_points, is_admissible, solved_equalities
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.judging.witnesses import differ
from lvsym.checker.meaning.reading import Decimal

Point = Mapping[Symbol, Expr]
_POINTS = 24
_SCATTERED = 600


class Outcome(NamedTuple):
    """``agrees`` is ``None`` where there is neither a proof nor a witness."""

    agrees: bool | None
    witness: Mapping[str, str] | None = None


def same_value(written: Any, true: Any, facts: Sequence[Basic]) -> Outcome:
    """Compare numbers, matrices or lists. A witness allows for the rounding of decimals."""
    if isinstance(written, MatrixBase | Tuple) or isinstance(true, MatrixBase | Tuple):
        ours, theirs = _entries(written), _entries(true)
        if len(ours) != len(theirs):
            return Outcome(None)
        found = [same_value(a, b, facts) for a, b in zip(ours, theirs, strict=True)]
        return min(found, key=lambda each: (each.agrees is not False, each.agrees is not None))
    if not (isinstance(written, Expr) and isinstance(true, Expr)):
        return Outcome(None)
    exact = exactly(written)
    if exact == true:
        return Outcome(True)
    points = admissible_points(exact.free_symbols | true.free_symbols, facts)
    if witness := _witness(written, true, islice(points, 2)):
        return Outcome(False, witness)
    if is_identical(exact, true, facts):
        return Outcome(True)
    witness = _witness(written, true, islice(points, _POINTS))
    return Outcome(False, witness) if witness else Outcome(None)


def _entries(value: Any) -> list[Any]:
    return list(value) if isinstance(value, MatrixBase | Tuple) else [value]


def _witness(written: Expr, true: Expr, points: Iterable[Point]) -> dict[str, str] | None:
    decimals = {d: d.value for d in written.atoms(Decimal)}
    for point in points:
        if differ(true, written, {**point}):
            with suppress(NoValue):
                sides = (value_text(side, {**point, **decimals}) for side in (true, written))
                return shown(point) | dict(zip(("left side", "right side"), sides, strict=True))
    return None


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


def shown(point: Point) -> dict[str, str]:
    """Return the values of a witness as text."""
    return {x.name: str(value) for x, value in point.items()}


def same_condition(written: Basic, true: Basic, facts: Sequence[Basic]) -> Outcome:
    """Decide whether two conditions hold for the same values. No witness lies on a boundary."""
    if _are_alike(exactly(written), true):
        return Outcome(True)
    for premise, conclusion in ((written, true), (true, written)):
        if (point := counterexample(premise, conclusion, facts)) is not None:
            return Outcome(False, shown(point) | truths(premise is written))
    exact = exactly(written)
    return Outcome((implies(exact, true, facts) and implies(true, exact, facts)) or None)


def truths(as_written: bool) -> dict[str, str]:
    """Return what a witness says of a written condition, and of the one that it should be."""
    return {"as written": str(as_written).lower(), "as derived": str(not as_written).lower()}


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


def counterexample(
    premise: Basic, conclusion: Basic, facts: Sequence[Basic], first: Point | None = None
) -> Point | None:
    """Return admissible values at which the premise holds and the conclusion clearly fails."""
    relations = _relations(premise) | _relations(conclusion)
    if any(isinstance(each, Eq) or each.has(Decimal) for each in relations):
        return None
    symbols = premise.free_symbols | conclusion.free_symbols
    for point in chain(admissible_points(symbols, facts), _scattered(symbols, facts, first or {})):
        fails = holds_at(premise, point) and holds_at(conclusion, point) is False
        if fails and all(sign_at(each.lhs - each.rhs, point) != 0 for each in relations):
            return point
    return None


def _scattered(symbols: set[Symbol], facts: Sequence[Basic], first: Point) -> Iterator[Point]:
    """Yield admissible points near the one given, and others of widely unequal sizes."""
    ordered = sorted(symbols.union(*(fact.free_symbols for fact in facts)), key=str)
    draws = random.Random(0)

    def drawn(x: Symbol, share: float) -> Expr:
        if x in first and draws.random() >= share:
            return first[x]
        size = Rational(draws.randint(2, 7), 4) * Rational(2) ** draws.randint(-5, 5)
        size = S(ceil(size)) if x.is_integer else size
        return size if x.is_nonnegative or draws.random() < 0.5 else -size

    for attempt in range(_SCATTERED):
        point = {x: drawn(x, min(attempt, 100) / 100) for x in ordered}
        if is_admissible(point) and all(holds_at(fact, point) for fact in facts):
            yield point


def implies(premise: Basic, conclusion: Basic, facts: Sequence[Basic]) -> bool:
    """Return whether sign certificates prove the conclusion in each case of the premise."""
    cases = Or.make_args(to_dnf(premise)) if premise != S.false else ()
    return all(_follows(conclusion, [*facts, case, *_plainer(case, facts)]) for case in cases)


def _follows(conclusion: Basic, known: Sequence[Basic]) -> bool:
    if conclusion == S.true or S.false in known:
        return True
    if isinstance(conclusion, And | Or):
        if isinstance(conclusion, And):
            return all(_follows(part, known) for part in conclusion.args)
        others = {
            part: [_denied(p) for p in conclusion.args if p != part] for part in conclusion.args
        }
        return any(_follows(part, [*known, *denied]) for part, denied in others.items())
    if not conclusion.is_Relational:
        return False
    if possible_signs(conclusion.lhs - conclusion.rhs, known) <= ALLOWED[conclusion.rel_op]:
        return True
    return list(_plainer(conclusion, known)) == [S.true]


def _denied(condition: Basic) -> Basic:
    """Return what may be assumed where a relation between real values fails."""
    is_real = condition.is_Relational and (condition.lhs - condition.rhs).is_rational_function()
    return condition.negated if is_real else S.true


def _plainer(case: Basic, facts: Sequence[Basic]) -> Iterator[Basic]:
    """Yield each inequality without its roots, and without the factors whose sign is known."""
    for relation in And.make_args(case):
        if relation.is_Relational and relation.rel_op in ("<", ">", "<=", ">="):
            yield positive(relation.gts - relation.lts, facts, strict="=" not in relation.rel_op)
