"""Displayed reactions, such as ``X + Y -> 2 Y`` or ``n -> n + 1``, against the model's jumps."""

import re
from typing import Any

from sympy import Expr, Mul, S, Symbol, Tuple, ff

from lvsym.algebra.normal_form import vanishes
from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.meaning.reading import Reading, is_scalar
from lvsym.model.core import Jump

_BRACED = r"\{((?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*)\}"
_PLAIN = r"\\(?:to|(?:long)?rightarrow|mapsto)\b"
_ARROW = re.compile(
    rf"\\xrightarrow\s*{_BRACED}|\\(?:stackrel|overset)\s*{_BRACED}\s*\{{?\s*{_PLAIN}\s*\}}?|{_PLAIN}"
)
_RATE = re.compile(r"(?:\\quad|\\qquad|[&,\s]|\\[ ,;])*\\(?:text|mbox)\w*\{[ a-z]*rate[ :]*\}&?")
_BETWEEN = re.compile(r"\\\\|\\qquad|\\quad|\\(?:begin|end)\{\w+\*?\}")
_NOTHING = re.compile(r"\\(?:emptyset|varnothing|phi|O)\b|∅")


def judge_reactions(r: Reading) -> Finding | None:
    """Return ``None`` unless the display is a list of reactions."""
    if r.model.kind != "jumps" or re.search(r"=|\\infty|\\lim", r.latex):
        return None
    pieces = [piece.strip(" \n,.;&") for piece in _BETWEEN.split(_RATE.sub("@", r.latex))]
    pieces = [piece for piece in pieces if piece]
    found = [each for piece in pieces if (each := _reaction(r, piece.replace("&", " ")))]
    if not found or len(found) < len(pieces):
        return None
    for piece, (reactants, change, rate) in zip(pieces, found, strict=True):
        jumps = [jump for jump in r.model.jumps if jump.change == change]
        if not jumps or (rate is not None and not _has_rate(jumps, reactants, rate)):
            shown = piece.replace("@", " at rate ")
            return undecided(f"the model has no jump {shown}", "% lvsym: skip")
    return Finding("proved", "jumps of the model", "the model has each of them")


def _reaction(r: Reading, piece: str) -> tuple[dict[Symbol, int], dict[Symbol, int], Any] | None:
    """Return the reactants, the change, and the rate or rate constant if one is given."""
    body, _, stated = piece.partition("@")
    if (arrow := _ARROW.search(body)) is None:
        return None
    before, after = (
        r.inline(_NOTHING.sub("0", side)) for side in (body[: arrow.start()], body[arrow.end() :])
    )
    label = stated.strip() or arrow[1] or arrow[2]
    rate = r.inline(label) if label else None
    if before is None or after is None or (label and not is_scalar(rate)):
        return None
    species = r.model.species
    reactants: dict[Symbol, Any] = {}
    if not Tuple(before, after).free_symbols <= set(species):
        return None
    if isinstance(before, Tuple) and isinstance(after, Tuple) and len(before) == len(after):
        change = {x: y - x for x, y in zip(before, after, strict=True)}
    elif not is_scalar(before, after):
        return None
    elif before in species and (after - before).is_Integer:
        change = {before: after - before}
    else:
        reactants = {x: before.diff(x) for x in species}
        change = {x: (after - before).diff(x) for x in species}
    if not all(k.is_Integer for k in (*change.values(), *reactants.values())):
        return None
    return reactants, {x: int(k) for x, k in change.items() if k}, rate


def _has_rate(jumps: list[Jump], reactants: dict[Symbol, int], label: Expr) -> bool:
    """A label is the whole rate, or the constant of mass action."""
    rates = [jump.rate for jump in jumps]
    powers = Mul(*(x**k for x, k in reactants.items()))
    pairs = Mul(*(ff(x, k) for x, k in reactants.items()))
    return any(
        vanishes(rate - label * f) for rate in (*rates, sum(rates)) for f in (S.One, powers, pairs)
    )
