"""LaTeX in the author's notation, with their averages, probabilities and defined names."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any

from sympy import (
    Add,
    Dummy,
    Expr,
    Mul,
    Pow,
    S,
    Symbol,
    count_ops,
    expand,
    factor_terms,
    powsimp,
)
from sympy.functions.combinatorial.numbers import stirling

from lvsym.algebra.normal_form import factored, vanishes
from lvsym.checker.judging.ground import solved_for
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.judging.slips import by_unknown
from lvsym.checker.meaning.averages import Mean, count, expanded, means_in, parts_of
from lvsym.checker.meaning.motion import labels_states, moving_species
from lvsym.checker.meaning.reading import Reading
from lvsym.model.core import TIME
from lvsym.printing.latex import Latex

LONGEST = 400
_LONGEST_EXPANDED = 40


class Writer(Latex):
    def __init__(self, r: Reading) -> None:
        super().__init__(r.model)
        self.r = r
        #: The LaTeX of each value that has a name, and the rules that bring those names in.
        self.texts: dict[Expr, str] = {}
        self.rules: list[dict[Expr, Expr]] = []
        for value in sorted(r.spelled, key=lambda value: -value.count_ops()):
            if not re.search(r"^[^{]*\}", r.spelled[value]):
                self._learn(expanded(value), r.spelled[value])

    def _learn(self, value: Expr, text: str) -> None:
        """A name on the written side replaces its highest moment, or a species that is absent."""
        if value.is_Symbol or isinstance(value, Mean):
            self.texts.setdefault(value, text)
            return
        side = self.r.sides[-1]
        leaves = means_in(value) or sorted(moving_species(self.r.model, value), key=str)
        is_call = re.search(r"_|\((?!t\))", text) and not _is_a_spread(value)
        if not leaves or is_call or labels_states(value) or text not in self.r.source(side):
            return
        if any(leaf.is_Symbol and leaf.name in side.letters for leaf in leaves):
            return
        name = Dummy("named", positive=True)
        top = max(leaves, key=lambda leaf: (leaf.count_ops(), str(leaf)))
        if (solved := solved_for(value - name, top)) is not None:
            self.rules.append({top: solved})
            self.texts[name] = text

    def named(self, e: Expr) -> Expr:
        e = expanded(exactly(e))
        for rule in self.rules:
            e = e.xreplace(rule)
        return e.xreplace({mean: self._in_derivatives(mean) for mean in means_in(e)})

    def tidied(self, e: Expr) -> Expr:
        """Return it with one term for each unknown, and each coefficient in its shortest form."""
        e = self.named(e)
        unknowns = [*means_in(e), *(x for x in self.texts if isinstance(x, Dummy) and e.has(x))]
        terms = by_unknown(e, unknowns) if unknowns else None
        return Add(*(_shortest(c) * key for key, c in (terms or {S.One: e}).items()))

    def _in_derivatives(self, mean: Mean) -> Expr:
        """``E[X^k z^X] = sum_j S(k, j) z^j d^j G/dz^j``, and ``E[X^k e^(s X)] = d^k M/ds^k``."""
        parts = parts_of(mean)
        if parts is None or not (parts.powers and parts.powers.keys() <= parts.bases.keys()):
            return mean
        bare = parts._replace(powers={})
        g = next((m for m in self.texts if isinstance(m, Mean) and parts_of(m) == bare), None)
        counts = sorted(parts.powers, key=str)
        if g is None or any(len(parts.bases[x].free_symbols) != 1 for x in counts):
            return mean
        letters = [next(iter(parts.bases[x].free_symbols)) for x in counts]
        powers = [parts.powers[x] for x in counts]
        if not all(parts.bases[x].is_Symbol for x in counts):
            return self._derivative_of(g, letters, powers)
        return Add(*(
            Mul(*map(stirling, powers, orders), *map(pow, letters, orders))
            * self._derivative_of(g, letters, orders)
            for orders in product(*(range(1, k + 1) for k in powers))
        ))  # fmt: skip

    def _derivative_of(self, g: Mean, letters: Sequence[Symbol], orders: Sequence[int]) -> Expr:
        name = re.sub(r"\s*(\\left)?[(\[].*", "", self.texts[g])
        pairs = list(zip(letters, orders, strict=True))
        text = self.differential(pairs, True, name)
        if r"\partial_" in self.r.latex:
            marks = (rf"\partial_{{{self._print(z)}}}" + f"^{k}" * (k > 1) for z, k in pairs)
            text = " ".join([*marks, name])
        symbol = next((y for y, known in self.texts.items() if known == text), Dummy("derivative"))
        self.texts[symbol] = text
        return symbol

    def product(self, factors: list[Expr], alone: bool = False) -> str:
        """The unknown stands last, so that no derivative seems to reach over its coefficient."""
        ordered = sorted(factors, key=lambda factor: factor.is_Dummy or factor.has(Mean))
        return super().product(ordered, alone)

    def _print_Symbol(self, expr: Symbol, style: str = "plain") -> str:
        is_own = expr in self.texts and (expr.is_Dummy or "*" in expr.name)
        return self.texts[expr] if is_own else self.name(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Mean(self, mean: Mean) -> str:
        if mean in self.texts:
            return self.texts[mean]
        if mean.states:
            return self._probability(mean)
        inner = self._print(mean.f.xreplace({count(x): x for x in self.r.model.species}))
        mark = "" if mean.time == TIME else "^{*}"
        if re.search(r"\\langle|\\left<", self.r.latex):
            return rf"\langle {inner} \rangle{mark}"
        letter = "E" if re.search(r"(?<![{\w])E\s*(\[|\\left)", self.r.latex) else r"\mathbb{E}"
        return f"{letter}[{inner}]{mark}"

    def _probability(self, mean: Mean) -> str:
        like = (text for m, text in self.texts.items() if isinstance(m, Mean) and m.states)
        sample, order, species = next(like, "P_n"), self.r.scope.order, self.r.model.species
        counts = map(count, order if len(order) == len(species) else species)
        state = ", ".join(self._print(mean.states[x]) for x in counts if x in mean.states)
        head = re.search(r"\\pi|[pP]", sample)
        letter, timed = head[0] if head else "P", bool(re.search(r"\bt\s*(\\right)?\)", sample))
        if "_" in sample:
            return f"{letter}_{{{state}}}" + "(t)" * timed
        return f"{letter}({state}{', t' * timed})"

    def _print_Pow(self, expr: Any) -> str:
        if isinstance(expr.base, Mean) and expr.exp.is_Integer and expr.exp > 0:
            text = self._print(expr.base)
            return f"({text})^{{{expr.exp}}}" if text.endswith("}") else f"{text}^{{{expr.exp}}}"
        return super()._print_Pow(expr)


def _is_a_spread(value: Expr) -> bool:
    return len(means_in(value)) > 1 and any(term.is_Mul for term in Add.make_args(value))


def _shortest(e: Expr) -> Expr:
    if e.count_ops() > LONGEST:
        return e
    if vanishes(e):
        return S.Zero
    # Multiplying out several quotients takes long, and never gives the shortest form.
    quotients = sum(p.exp.is_negative is True and p.base.is_Add for p in e.atoms(Pow))
    whole = [expand(e)] if quotients < 2 or e.count_ops() < _LONGEST_EXPANDED else []
    forms = [factor_terms(form) for form in (factored(e), *whole, e) if not form.has(S.NaN)]
    forms = [form for form in forms if e.has(S.ImaginaryUnit) or not form.has(S.ImaginaryUnit)]
    return min((powsimp(form, combine="exp") for form in forms), key=count_ops, default=e)
