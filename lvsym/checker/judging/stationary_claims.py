"""An equality under the stationary law: by the balance equations, or else by the law itself."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from sympy import Dummy, Expr, S, Symbol, Tuple

from lvsym.checker.judging import long_run
from lvsym.checker.judging.finding import Finding, gravest, proved, undecided
from lvsym.checker.judging.ground import Ground
from lvsym.checker.judging.ladders import ladder
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.judging.stationary_laws import (
    Case,
    cases,
    first_states,
    premises,
    stationary_values,
)
from lvsym.checker.judging.taylor import indices_of
from lvsym.checker.meaning.averages import AtLeast
from lvsym.checker.meaning.reading import Decimal, Reading, Unclear

_NO_LAW = undecided(
    "no closed form of the stationary law is known, and its balance does not give this",
    r"if it is an approximation, write it with \approx",
)


@dataclass(frozen=True)
class Stationary:
    r: Reading
    #: Judges the two sides once no average is left in them.
    settle: Callable[[Reading, Ground, Expr, Expr], Finding]

    def equal(self, ground: Ground, left: Expr, right: Expr) -> Finding:
        self.r.indices |= indices_of(ground, left - right).keys()
        self.r.indices |= {
            k for each in (left - right).atoms(AtLeast) for k in each.args[1].free_symbols
        }
        left, right = ground.reduced(left), ground.reduced(right)
        rule, decaying = long_run.stationary_moments(ground, Tuple(left, right))
        needed = premises(ground, decaying, self.r.indices)
        found = self._by_balance_or_law(decaying, left.xreplace(rule), right.xreplace(rule))
        return found.read_as(*needed) if found.holds else found

    def _by_balance_or_law(self, ground: Ground, left: Expr, right: Expr) -> Finding:
        if not long_run.lasting(gap := exactly(left - right)):
            return self._with_its_law(ground, left, right)
        steps = ladder(ground, gap)
        if steps and ground.vanishes(steps.related(gap)):
            return proved("it follows from detailed balance")
        if (rest := long_run.by_balance(ground, gap)) == 0:
            return proved("it follows from the balance equations")
        if not steps and long_run.is_stationary_solution(ground, gap):
            return proved("it solves the balance equations, and has mass 1")
        found = self._in_cases(left, right, cases(ground, gap) or [({}, ground)])
        if found.verdict == "undecided" and rest is not None and not long_run.lasting(right):
            return self._with_its_law(ground, rest + exactly(right), right)
        if (
            found.verdict == "undecided"
            and self.r.indices
            and (first := first_states(ground, gap, 3))
        ):
            example = self._in_cases(left, right, first)
            return example if example.verdict == "refuted" else found
        return found

    def _in_cases(self, left: Expr, right: Expr, each: list[Case]) -> Finding:
        findings = []
        for case, there in each:
            try:
                found = self._with_its_law(
                    there, *(there.tidy(e.xreplace(case)) for e in (left, right))
                )
            except Unclear as error:
                found = undecided(error.cause, error.remedy)
            if case and found.witness:
                state = {n.name: str(value) for n, value in case.items()}
                return replace(found, witness={**state, **found.witness}, truth=None)
            findings.append(found)
        return gravest(findings)

    def _with_its_law(self, ground: Ground, left: Expr, right: Expr) -> Finding:
        given = ground
        if long_run.lasting(left) and not long_run.lasting(left - right):
            left, right = left - right, S.Zero
        if long_run.lasting(gap := left - right):
            rule, ground = stationary_values(ground, gap)
            sizes = {p: v for p, v in ground.model.values.items() if p in ground.whole_numbers}
            if not rule and sizes:
                return self._at_its_sizes(ground, left, right, sizes)
            if not rule:
                return _NO_LAW
            left, right = left.xreplace(rule), right.xreplace(rule)
        labels = {x: Dummy(x.name, integer=True, nonnegative=True) for x in self.r.indices}
        needed = premises(given, ground, self.r.indices)
        self.r.indices |= set(labels.values())
        ground = replace(ground, known=tuple(each.xreplace(labels) for each in ground.known))
        found = self.settle(self.r, ground, left.xreplace(labels), right.xreplace(labels))
        return found.read_as(*needed) if found.holds else found

    def _at_its_sizes(
        self, ground: Ground, left: Expr, right: Expr, sizes: dict[Symbol, Expr]
    ) -> Finding:
        """A chain of the model's own size can refute a formula, and decide a number."""
        sides = [side.xreplace(sizes) for side in (left, right)]
        if (sized := ground.at(sizes)) is None:
            return _NO_LAW
        found = self.equal(sized, *map(sized.tidy, sides))
        if found.verdict == "refuted":
            witness = {p.name: str(size) for p, size in sizes.items()} | dict(found.witness or {})
            return replace(
                found, witness=witness, truth=found.truth if right.has(Decimal) else None
            )
        return found if right.has(Decimal) else _NO_LAW
