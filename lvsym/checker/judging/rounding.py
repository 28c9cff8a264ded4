"""Decimal numbers, which must be right to their printed digits."""

from dataclasses import replace

from sympy import Abs, Add, Expr, Float, S, im, re

from lvsym.algebra.balls import NoValue, sign_at, value_text
from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.judging.witnesses import Witness, differ
from lvsym.checker.meaning.reading import Decimal


def exactly(e: Expr) -> Expr:
    return e.xreplace({d: d.value for d in e.atoms(Decimal)})


def _printed(e: Expr) -> list[tuple[Decimal, Expr]] | None:
    """Return the decimals of ``a``, ``a 10^k`` or ``a + b i``, each with its factor."""
    terms = [term.as_independent(Decimal, as_Add=False) for term in Add.make_args(e)]
    found = [(d, factor) for factor, d in terms if isinstance(d, Decimal)]
    plain = all(isinstance(d, Decimal) or d == 1 for _, d in terms)
    kinds = {bool(factor.is_real) for _, factor in found}
    return found if plain and found and len(kinds) == len(terms) else None


def is_rounded(left: Expr, right: Expr) -> bool:
    return exactly(left - right).is_number and bool(_printed(right) or _printed(left))


def rounded(left: Expr, right: Expr) -> Finding:
    """Judge two numbers, of which one is printed to some digits."""
    value, shown = (left, right) if _printed(right) else (right, left)
    printed, error = _printed(shown) or [], exactly(value - shown)
    sides = []
    for part in (re, im):
        half = Add(*(abs(part(factor)) * d.unit / 2 for d, factor in printed))
        cut = 2 if any(d.name.endswith("…") for d, _ in printed) else 1
        size = Abs(part(error, evaluate=False), evaluate=False)
        sides.append(
            sign_at(cut * half * (1 + S(10) ** -30) + S(10) ** -30 * int(half == 0) - size, {})
        )
    try:
        digits = value_text(exactly(value), {}, 10)
    except NoValue:
        return undecided("a side has no numerical value")
    if all(side == 1 for side in sides):
        return Finding("proved", "to its printed digits", f"the value is {digits}")
    if -1 not in sides or (value.has(Decimal) and not differ(value, shown, {})):
        return undecided(f"the value is {digits}, but the numbers that give it may be rounded")
    figures = max(len(d.name.replace(".", "").lstrip("0")) for d, _ in printed)
    truth = exactly(value).evalf(figures + 1)
    finding = Witness({}, left, right).refutation().read_as("to its printed digits")
    known = shown is right and truth.has(Float)
    return replace(finding, reason=f"the value is {digits}", truth=truth if known else None)
