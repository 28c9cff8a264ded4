"""The kind of slip that turns a true right side into the written one."""

from collections import defaultdict
from collections.abc import Sequence

from sympy import Add, Dummy, Expr, Mul, S, expand

from lvsym.algebra.normal_form import factored, vanishes
from lvsym.checker.meaning.averages import Mean, means_in, parts_of
from lvsym.model.core import TIME, Model

_LONGEST = 200


def by_unknown(e: Expr, unknowns: Sequence[Expr]) -> dict[Expr, Expr] | None:
    """Return the coefficient of each product of the unknowns, if ``e`` is short enough."""
    if e.count_ops() > _LONGEST:
        return None
    hidden = {x: Dummy() for x in unknowns}
    back = {dummy: x for x, dummy in hidden.items()}
    terms: dict[Expr, Expr] = defaultdict(lambda: S.Zero)
    for term in Add.make_args(expand(e.xreplace(hidden), power_exp=False, log=False)):
        constant, rest = term.as_independent(*back, as_Add=False)
        terms[rest.xreplace(back)] += constant
    return terms


def _monomials(e: Expr) -> dict[Expr, Expr]:
    hidden = {mean: Dummy(str(mean)) for mean in e.atoms(Mean)}
    back = {dummy: mean for mean, dummy in hidden.items()}
    terms = expand(e.xreplace(hidden), log=False).as_coefficients_dict()
    return {S(m).xreplace(back): c for m, c in terms.items() if c}


def slip(model: Model, true: Expr, written: Expr) -> str | None:
    if max(true.count_ops(), written.count_ops()) > _LONGEST:
        return None
    if vanishes(true + written):
        return "a sign"
    if products := _factorised_means(true, written):
        is_negated = not (true + written).expand().has(*products)
        return (
            "a sign" if is_negated else "the mean of a product taken for the product of the means"
        )
    if _has_a_shifted_index(true, written):
        return "a shifted index"
    right, wrong = _monomials(true), _monomials(written)
    changed = [m for m in right.keys() | wrong.keys() if right.get(m) != wrong.get(m)]
    if changed and all(wrong.get(m, 0) == -right.get(m, 0) for m in changed):
        return "a sign"
    ratio = factored(written / true) if true != 0 and written != 0 else S.NaN
    if not ratio.has(S.NaN, Mean, TIME, Add, *model.species):
        return "a factor"
    if all(m not in wrong for m in changed):
        return "a dropped term"
    if all(m not in right for m in changed):
        return "an extra term"
    lost, new = ([m for m in changed if m not in other] for other in (wrong, right))
    if len(lost) == len(new) and len(changed) == 2 * len(lost):
        for ratio in (m / lost[0] for m in new):
            is_constant = not ratio.has(Mean, TIME, *model.species)
            if is_constant and all(wrong.get(m * ratio) == right[m] for m in lost):
                return "a factor"
    ratios = {wrong.get(m, S.Zero) / right[m] if m in right else S.Zero for m in changed}
    return "a factor" if len(ratios) == 1 and ratios != {0} else None


def _factorised_means(true: Expr, written: Expr) -> list[Expr]:
    """Return the means of products, if the sides differ by their covariances alone."""
    rule = {}
    for mean in means_in(true - written):
        if (parts := parts_of(mean)) and not (parts.states or parts.bases):
            rule[mean] = Mul(*(Mean(x, mean.time) ** k for x, k in parts.powers.items()))
    is_all = bool(rule) and vanishes((true - written).xreplace(rule))
    return [mean for mean, product in rule.items() if is_all and mean != product]


def _has_a_shifted_index(true: Expr, written: Expr) -> bool:
    """Whether one coefficient, or one factor of it, is taken at a neighbouring state."""
    means = [mean for mean in means_in(true + written) if mean.states]
    if not (means and (right := by_unknown(true, means)) and (wrong := by_unknown(written, means))):
        return False
    changed = [m for m in means if not vanishes(right[m] - wrong[m])]
    indices = set().union(*(n.free_symbols for m in means for n in m.states.values()))
    if len(changed) == 2:
        first, second = changed
        return vanishes(right[first] - wrong[first] + right[second] - wrong[second])
    if len(changed) != 1 or right[changed[0]] == 0:
        return False
    ratio = factored(wrong[changed[0]] / right[changed[0]])
    top, bottom = ratio.as_numer_denom()
    shifts = ({n: n + k} for n in indices for k in (-2, -1, 1, 2))
    return bottom.has(*indices) and any(
        vanishes(top - bottom.xreplace(s))
        or vanishes(wrong[changed[0]] - right[changed[0]].xreplace(s))
        for s in shifts
    )
