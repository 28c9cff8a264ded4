"""One relation of a chain, with all that is needed to evaluate it again in another reading."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from sympy import Expr, S, Tuple, oo

from lvsym.checker.judging import constants
from lvsym.checker.judging.context import Context
from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.finding import Finding
from lvsym.checker.judging.inequality import ordered
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.evaluation import Evaluation
from lvsym.checker.meaning.motion import at_rest, at_time, labels_states, moving_species
from lvsym.checker.meaning.reading import Decimal, Reading, Unclear, is_scalar
from lvsym.checker.meaning.sums import limit_at
from lvsym.checker.syntax.tree import Node
from lvsym.errors import LvsymError

EQUALS = ("=", "≡", ":=", "=:")
INEQUALITIES = ("<", "<=", ">", ">=", "!=")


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
    #: Whether it is taken at the equilibrium, or under the stationary law.
    resting: bool = False
    #: Whether it is taken at time zero.
    starting: bool = False

    def values(self, **fields: Any) -> tuple[Evaluation, Any, Any]:
        r, values = self.context.evaluated(self.sides[bool(self.first) :], **self.fields | fields)
        if self.first is not None:
            values.insert(0, self.first(r))
            r.sides = self.sides
        left, right = values[self.place : self.place + 2]
        starts = Tuple(*r.model.initial.values()).free_symbols
        if moving_species(r.model, left) and starts & (left.free_symbols | right.free_symbols):
            r.met |= set() if Tuple(*r.model.expressions).has(*starts) else {"start"}
        if self.sign == "→":
            left = self._in_the_limit(r, left)
        state = r.state or (r.linearised_at if not moving_species(r.model, values[0]) else None)
        if state:
            left, right = (side.xreplace(dict(state)) for side in (left, right))
        if self.resting:
            left, right = (at_rest(r.model, e, labels_states(e)) for e in (left, right))
        if self.starting:
            left = at_time(r.model, left, S.Zero, labels_states(left))
        if self.sign == "≈" and is_scalar(right) and right.is_Integer and right != 0:
            right = Decimal(str(abs(right)), positive=True) * (1 if right > 0 else -1)
        return r, *constants.without_remainders(r, left, right)

    def _in_the_limit(self, r: Reading, left: Any) -> Expr:
        if not is_scalar(left):
            raise Unclear("this arrow is not understood")
        if self.limit:
            return limit_at(r, left, *self.limit)
        moves = left.has(Mean) or moving_species(r.model, left)
        if not (moves and r.sentence.hints("long times")):
            raise Unclear("the arrow does not say what tends to what", r"add 'as t \to \infty'")
        r.met.add("limit")
        return at_time(r.model, left, oo, labels_states(left))

    def reading(self, **fields: Any) -> "Relation":
        return replace(self, fields=self.fields | fields)

    def holding(self) -> Finding | None:
        """Return the finding if the relation is true exactly as it is read."""
        try:
            r, left, right = self.values()
            if self.sign in INEQUALITIES:
                finding = ordered(r, left, self.sign, right)
            else:
                finding = constants.up_to_a_constant(r, left, right) or equal(r, left, right)
        except (Unclear, LvsymError):
            return None
        return finding if finding.holds else None
