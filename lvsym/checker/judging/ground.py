"""What a proof may use and a witness must obey, and the normal form under it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from sympy import (
    Abs,
    Add,
    And,
    Basic,
    Dummy,
    Eq,
    Expr,
    Gt,
    KroneckerDelta,
    Max,
    Min,
    Mul,
    Pow,
    S,
    Symbol,
)

from lvsym.algebra.normal_form import factored, numerator_and_denominator, vanishes
from lvsym.algebra.sign import ALLOWED, is_nonnegative, possible_signs, sign_of
from lvsym.algebra.zero import solved_equalities
from lvsym.checker.meaning.averages import Count, Mean, count, counts_in, expanded, means_in
from lvsym.checker.meaning.motion import (
    Later,
    general_start,
    labels_states,
    moving_species,
    rate_of_change,
    stated_start,
)
from lvsym.checker.meaning.points import eliminated
from lvsym.checker.meaning.reading import Reading
from lvsym.checker.meaning.scope import Solution
from lvsym.checker.meaning.states import bounds, listed_states, span, without_unreachable
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Delay, Model


@dataclass(frozen=True)
class Ground:
    model: Model
    start: Mapping[Symbol, Expr]
    known: tuple[Basic, ...] = ()
    #: Relations that prove nothing, but that no witness may go against.
    wary: tuple[Basic, ...] = ()
    solutions: tuple[Solution, ...] = ()
    #: Rates of change that replace the model's own.
    flow: Mapping[Expr, Expr] = field(default_factory=dict)

    def assuming(self, *relations: Basic) -> "Ground":
        return replace(
            self, known=(*self.known, *(each for each in relations if each is not S.true))
        )

    def at(self, values: Mapping[Symbol, Expr]) -> "Ground | None":
        """Return the same with values for some parameters, unless they break an assumption."""
        known = tuple(each.xreplace(values) for each in self.known)
        if S.false in known:
            return None
        return Ground(
            self.model.substituted(values),
            {x: value.xreplace(values) for x, value in self.start.items()},
            flow={x: rate.xreplace(values) for x, rate in self.flow.items()},
        ).assuming(*known)

    @cached_property
    def from_start(self) -> "Ground":
        """The same, knowing that each conserved total has its value at the start."""
        gaps = ((law.total, law.sum.xreplace(self.start)) for law in reduction(self.model).laws)
        return self.assuming(*(Eq(a, b, evaluate=False) for a, b in gaps if a != b))

    @cached_property
    def whole_numbers(self) -> set[Symbol]:
        """The symbols that count individuals."""
        if self.model.kind != "jumps":
            return set()
        limits = [bound.limit for bound in bounds(self.model, self.start)]
        return set().union(*(e.free_symbols for e in (*limits, *self.start.values())))

    def leaves(self, e: Basic) -> list[Expr]:
        """Return the expectations and the species in ``e`` that move with time."""
        means = [mean for mean in means_in(e) if mean.time == TIME]
        species = set() if labels_states(e) else moving_species(self.model, e)
        return [*means, *sorted(species, key=str)]

    def tidy(self, e: Expr) -> Expr:
        e = e.xreplace({d: d.args[0] for d in e.atoms(Delay) if d.args[1] == 0})
        return without_unreachable(self.model, self.start, expanded(e)) if e.has(Mean) else e

    def rate(self, e: Expr) -> Expr:
        return self.tidy(rate_of_change(self.model, e, labels_states(e), self.flow))

    def reduced(self, e: Expr) -> Expr:
        """Remove species by the conservation laws, keeping those that index a probability."""
        if not self.model.species or not (laws := reduction(self.model)).laws:
            return e
        indexed = {x for mean in e.atoms(Mean) for x in mean.states}
        kept = [x for x in self.model.species if count(x) in indexed]
        rule = eliminated(self.model, kept) if kept else dict(laws.eliminated)
        counts = {x: count(x) for x in self.model.species}
        inside = {count(x): value.xreplace(counts) for x, value in rule.items()}
        held = {each: each for each in e.atoms(Later)}
        return self.tidy(e.xreplace(inside | held | ({} if indexed else rule)))

    def vanishes(self, e: Expr) -> bool:
        """Whether ``e`` is zero at every state, and for every law."""
        solved, others = solved_equalities(self.known)
        e = without_extremes(self.tidy(e.xreplace(solved)), others)
        if vanishes(e, others):
            return True
        smaller = self.reduced(e).xreplace(solved)
        if smaller != e and vanishes(smaller, others):
            return True
        if (binary := self._without_squares(smaller)) != smaller and vanishes(binary, others):
            return True
        if (signs := _signs_of_bases(smaller, others)) and vanishes(smaller, [*others, *signs]):
            return True
        return (listed := self._state_by_state(smaller)) is not None and vanishes(listed, others)

    def _without_squares(self, e: Expr) -> Expr:
        """A count that is only ever 0 or 1 is its own square."""
        powers = (p for p in e.atoms(Pow) if isinstance(p.base, Count) and p.exp.is_positive)
        binary = (
            p for p in powers if span(self.model, self.start, self.model[p.base.name])[1] == 1
        )
        return self.tidy(e.xreplace({p: p.base for p in binary}))

    def _state_by_state(self, e: Expr) -> Expr | None:
        """Write each average as a sum over the few states that there are, whose mass is 1."""
        means = e.atoms(Mean)
        counts = set().union(*(counts_in(mean.f) for mean in means))
        if not (means and (states := listed_states(self.model, self.start, counts))):
            return None
        rule: dict[Mean, Expr] = {}
        for time in {mean.time for mean in means}:
            law = [Dummy(nonnegative=True) for _ in states[1:]]
            pairs = list(zip([1 - Add(*law), *law], states, strict=True))
            rule |= {
                m: Add(*(p * m.f.xreplace(x) for p, x in pairs)) for m in means if m.time == time
            }
        return e.xreplace(rule)


def _signs_of_bases(e: Expr, known: Sequence[Basic]) -> list[Basic]:
    """Return the signs that let a power with a letter for its exponent be split over factors."""
    bases = {
        p.base for p in e.atoms(Pow) if p.base.args and not (p.exp.is_number or p.exp.is_integer)
    }
    parts = {f.as_base_exp()[0] for base in bases for f in Mul.make_args(factored(base))}
    sums = sorted((f for f in parts if f.is_Add and not f.has(Mean)), key=str)
    return [Gt(sign * f, 0, evaluate=False) for f in sums if (sign := sign_of(f, known))]


def without_extremes(e: Expr, known: Sequence[Basic]) -> Expr:
    """Replace each minimum, maximum and Kronecker delta by the value that the assumptions fix."""

    def chosen(extreme: Min | Max) -> Expr:
        side, args = 1 if isinstance(extreme, Min) else -1, extreme.args
        fitting = (a for a in args if all(is_nonnegative(side * (b - a), known) for b in args))
        return next(fitting, extreme)

    apart = (d for d in e.atoms(KroneckerDelta) if sign_of(d.args[0] - d.args[1], known))
    rule = {each: chosen(each) for each in e.atoms(Min, Max)}
    return e.xreplace(rule | dict.fromkeys(apart, S.Zero))


def impossible(relations: Iterable[Basic], known: Sequence[Basic]) -> Basic | None:
    """Return an inequality that what is known rules out. From both, anything would follow."""
    for relation in (each for e in relations for each in And.make_args(e)):
        if getattr(relation, "rel_op", "") in ("<", "<=", ">", ">=") and not relation.has(
            Mean, Later
        ):
            gap = relation.lhs - relation.rhs
            gap = gap.xreplace(
                {a: a.args[0] for a in gap.atoms(Abs) if is_nonnegative(a.args[0], known)}
            )
            if not possible_signs(gap, known) & ALLOWED[relation.rel_op]:
                return relation
    return None


def ground_of(r: Reading, values: Iterable[Basic], assumptions: Iterable[Basic] = ()) -> Ground:
    """A start that the statement leaves open, as ``n_0``, takes the place of the model's."""
    model, scope = r.model, r.scope
    symbols = set().union(*(value.free_symbols for value in values))
    start = {
        x: general_start(x) if general_start(x) in symbols else value
        for x, value in stated_start(model).items()
    }
    known = (*r.known, *assumptions)
    solutions = () if r.flow else scope.solutions
    return Ground(model, start, known, scope.supposed, solutions, r.flow)


def solved_for(gap: Expr, leaf: Expr) -> Expr | None:
    """Return the value of ``leaf`` that makes ``gap`` zero, if it is linear there."""
    x = Dummy(real=True)
    held = {each: each for each in gap.atoms(Later, Mean) if each != leaf}
    gap = gap.xreplace(held | {leaf: x})
    if (slope := gap.diff(x)).has(x):
        try:
            gap = numerator_and_denominator(gap)[0]
        except ZeroDivisionError:
            return None
        slope = gap.diff(x)
    if slope.has(x) or vanishes(slope):
        return None
    return -gap.xreplace({x: S.Zero}) / slope
