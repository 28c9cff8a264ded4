"""The right side that would be correct, in the author's notation, and the kind of slip."""

import re
from dataclasses import replace
from itertools import product
from typing import Any

from sympy import Add, Dummy, Expr, Float, MatrixBase, Mul, S, Symbol, Tuple, expand
from sympy.functions.combinatorial.numbers import stirling

from lvsym.algebra.normal_form import factored, vanishes
from lvsym.checker.judging.finding import Finding
from lvsym.checker.judging.ground import solved_for
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.judging.slips import by_unknown, slip
from lvsym.checker.meaning.averages import Mean, count, expanded, means_in, parts_of
from lvsym.checker.meaning.motion import labels_states, moving_species
from lvsym.checker.meaning.operators import entrywise
from lvsym.checker.meaning.reading import Reading
from lvsym.model.core import TIME
from lvsym.printing.latex import Latex

_LONGEST = 400


def corrected(r: Reading, finding: Finding, left: Any, right: Any) -> Finding:
    """Add ``correct``, ``difference`` and ``slip`` to a refutation whose ``truth`` is known."""
    truth = finding.truth
    if finding.verdict != "refuted" or truth is None or finding.correct:
        return finding
    writer = _Writer(r, left, right)
    if isinstance(truth, Tuple | MatrixBase):
        shown = entrywise(truth, writer.tidied)
        pairs = zip(truth, right, strict=False) if isinstance(right, Tuple | MatrixBase) else ()
        wrong = [(a, b) for a, b in pairs if a != b]
        kind = slip(r.model, *map(exactly, wrong[0])) if len(wrong) == 1 else None
        return replace(finding, correct=writer.doprint(shown), slip=kind)
    if truth.count_ops() > _LONGEST:
        return finding
    if truth.has(Float):
        return replace(finding, correct=writer.doprint(truth))
    right = expanded(exactly(right))
    truth = exactly(truth)
    true, given = writer.named(truth), writer.named(right)
    return replace(
        finding,
        correct=writer.doprint(writer.tidied(truth)),
        difference=writer.doprint(writer.tidied(right - truth)),
        slip=slip(r.model, truth, right) if true == truth else slip(r.model, true, given),
    )


class _Writer(Latex):
    """Prints expectations, probabilities and defined names as the author does."""

    def __init__(self, r: Reading, left: Any, right: Any) -> None:
        super().__init__(r.model)
        self.r, self.rules, self.texts = r, [], {}
        written = r.source(r.sides[-1]) if r.sides else ""
        for value, text in sorted(
            r.spelled.items(), key=lambda pair: pair[0].count_ops(), reverse=True
        ):
            value = expanded(value)
            leaves = means_in(value) or sorted(moving_species(r.model, value), key=str)
            if value.is_Symbol or isinstance(value, Mean):
                self.texts.setdefault(value, text)
            elif leaves and text in written and not labels_states(value):
                bare = [x for x in leaves if x.is_Symbol and x.name in r.sides[-1].letters]
                name = Dummy("named", positive=True)
                top = max(leaves, key=lambda leaf: (leaf.count_ops(), str(leaf)))
                if (
                    not bare
                    and not _is_a_call(text)
                    and (solved := solved_for(value - name, top)) is not None
                ):
                    self.rules.append({top: solved})
                    self.texts[name] = text

    def named(self, e: Expr) -> Expr:
        e = expanded(e)
        for rule in self.rules:
            e = e.xreplace(rule)
        return e.xreplace({m: d for m in means_in(e) if (d := self._in_derivatives(m)) is not None})

    def tidied(self, e: Expr) -> Expr:
        e = self.named(exactly(e))
        if e.has(Mean) or e.free_symbols & {x for x in self.texts if isinstance(x, Dummy)}:
            unknowns = [*means_in(e), *(x for x in self.texts if isinstance(x, Dummy))]
            if (terms := by_unknown(e, unknowns)) is not None:
                return Add(*(_shortest(c) * key for key, c in terms.items()))
        return _shortest(e)

    def _in_derivatives(self, mean: Mean) -> Expr | None:
        """Write ``E[X^k z^X]`` in the derivatives of the author's generating function."""
        parts = parts_of(mean)
        if parts is None or not parts.bases or not parts.powers:
            return None
        known = (m for m in list(self.texts) if isinstance(m, Mean) and parts_of(m))
        g = next((m for m in known if parts_of(m) == parts._replace(powers={})), None)
        if g is None or not parts.powers.keys() <= parts.bases.keys():
            return None
        total, name = S.Zero, re.sub(r"\s*(\\left)?[(\[].*", "", self.texts[g])
        letters = {
            x: min(parts.bases[x].free_symbols, key=str, default=None)
            for x in sorted(parts.powers, key=str)
        }
        if None in letters.values():
            return None
        plain = all(parts.bases[x].is_Symbol for x in letters)
        for orders in product(
            *(range(1 if plain else parts.powers[x], parts.powers[x] + 1) for x in letters)
        ):
            pairs = list(zip(letters, orders, strict=True))
            text = self.differential([(letters[x], k) for x, k in pairs], True, name)
            if r"\partial_" in self.r.latex:
                text = (
                    "".join(
                        rf"\partial_{{{self._print(letters[x])}}}{f'^{k}' * (k > 1)} "
                        for x, k in pairs
                    )
                    + name
                )
            symbol = next(
                (y for y, known in self.texts.items() if known == text), Dummy("derivative")
            )
            self.texts[symbol] = text
            total += symbol * Mul(
                *(stirling(parts.powers[x], k) * letters[x] ** k for x, k in pairs if plain)
            )
        return total

    def _print_Symbol(self, expr: Symbol, style: str = "plain") -> str:
        text = self.texts.get(expr)
        return (
            text if text and (isinstance(expr, Dummy) or "*" in expr.name) else self.name(expr.name)
        )

    _print_Dummy = _print_Symbol

    def _print_Mean(self, mean: Mean) -> str:
        if mean in self.texts:
            return self.texts[mean]
        if mean.states:
            return self._probability(mean)
        inner = self._print(mean.f.xreplace({count(x): x for x in self.r.model.species}))
        mark = "" if mean.time == TIME else "^{*}"
        if r"\langle" in self.r.latex or r"\left<" in self.r.latex:
            return rf"\langle {inner} \rangle{mark}"
        return (
            "E" if re.search(r"(?<![{\w])E\s*(\[|\\left)", self.r.latex) else r"\mathbb{E}"
        ) + f"[{inner}]{mark}"

    def _probability(self, mean: Mean) -> str:
        like = (text for m, text in self.texts.items() if isinstance(m, Mean) and m.states)
        model, sample = self.r.model, next(like, "P_n")
        order = (
            self.r.scope.order if len(self.r.scope.order) == len(model.species) else model.species
        )
        state = ", ".join(
            self._print(mean.states[count(x)]) for x in order if count(x) in mean.states
        )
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


def _is_a_call(text: str) -> bool:
    return (
        bool(re.search(r"_|\((?!t\))", text))
        and "sigma" not in text
        and "Var" not in text
        and "Cov" not in text
    )


def _shortest(e: Expr) -> Expr:
    if e.count_ops() > _LONGEST:
        return e
    if vanishes(e):
        return S.Zero
    forms = [form for form in (factored(e), expand(e), e) if not form.has(S.NaN)]
    forms = [form for form in forms if e.has(S.ImaginaryUnit) or not form.has(S.ImaginaryUnit)]
    return min(forms or [e], key=lambda form: form.count_ops())
