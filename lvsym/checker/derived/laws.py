"""Averages in the long run: under a final or a quasi-stationary law, and between colonies."""

from sympy import Expr, Poly, oo

from lvsym.algebra.normal_form import factored
from lvsym.checker.derived.fluctuations import LINEAR_NOISE, OTHER_METHOD, unnamed
from lvsym.checker.derived.question import Answer, Question, Value
from lvsym.checker.derived.results import premises
from lvsym.checker.meaning.averages import Mean, count, counts_in, expanded
from lvsym.checker.meaning.reading import Decimal, Unclear
from lvsym.errors import LvsymError
from lvsym.model.core import TIME
from lvsym.model.layout import Colonies
from lvsym.result import Result

_QUASI = r"\bquasi-? ?(?:stationar|steady|equilibri)|\bconditioned on (?:survival|non-?extinction)"


def of_averages(q: Question) -> Answer | None:
    """Answer for a left side made of averages, where the right side is free of them."""
    at_rest = q.r.scope.stationary or q.hints("stationary") or q.hints(LINEAR_NOISE)
    in_colonies = isinstance(q.model.layout, Colonies) and at_rest
    in_the_end = "\\infty" in q.left.letters
    if q.model.kind != "jumps" or not (in_colonies or in_the_end or q.hints(_QUASI)):
        return None
    if (left := _averages(q)) is None:
        return None
    is_number = q.stated.has(Decimal) and not q.stated.free_symbols - q.stated.atoms(Decimal)
    if is_number and q.hints(_QUASI) and not (q.says(LINEAR_NOISE) or q.says(OTHER_METHOD)):
        return _quasi_stationary(q, left)
    if in_colonies and not q.says(OTHER_METHOD):
        return _between_colonies(q, left)
    return _final(q, left) if all(mean.time == oo for mean in left.atoms(Mean)) else None


def _averages(q: Question) -> Expr | None:
    try:
        r, left = q.read(q.left)
    except Unclear:
        return None
    if not isinstance(left, Expr) or not left.has(Mean) or "rate" in r.met or r.unknown:
        return None
    is_timeless = all(mean.time in (TIME, oo) for mean in left.atoms(Mean))
    is_explicit = q.stated is not None and not q.stated.has(Mean, TIME)
    return expanded(left) if is_timeless and is_explicit else None


def _under(q: Question, law: Result, left: Expr) -> Expr:
    """Put in each moment and each probability, by its name in the result."""
    species = {count(x): x for x in q.model.species}

    def name(mean: Mean) -> str:
        if not mean.states:
            return f"E[{mean.f.xreplace(species)}]"
        if len(mean.states) == 1:
            return "P[{}={}]".format(*next(iter(mean.states.items())))
        return f"P[{','.join(str(mean.states.get(x)) for x in species)}]"

    try:
        return left.xreplace({mean: law[name(mean)] for mean in left.atoms(Mean)})
    except (KeyError, LvsymError):
        raise Unclear("only moments, and probabilities of given counts, are known") from None


def _final(q: Question, left: Expr) -> Answer | None:
    try:
        value = _under(q, q.topic("final_size"), left)
    except Unclear:
        return None
    doubt = "the sentence may give another start" * q.says("starting")
    return Answer([Value("the law of the final state, from the start", value)], doubt=doubt)


def _quasi_stationary(q: Question, left: Expr) -> Answer:
    result = q.topic("quasi_stationary")
    found = Value("the quasi-stationary law", _under(q, result, left), (), "a solution on a box")
    is_sure = q.says(_QUASI) or not (q.hints(LINEAR_NOISE) or q.hints(OTHER_METHOD))
    doubt = " ".join(result.warnings) or ("" if is_sure else "it may be an approximation")
    return Answer([found], doubt=doubt)


def _between_colonies(q: Question, left: Expr) -> Answer | None:
    """Covariances are those of linear noise; a mean that does not cancel is the equilibrium."""
    powers = [(mean.f, counts_in(mean.f)) for mean in left.atoms(Mean)]
    if not all(f.is_polynomial(*xs) and Poly(f, *xs).total_degree() <= 2 for f, xs in powers):
        return None
    result = q.topic("colony_noise")

    def level(x: Expr) -> Expr:
        return result[f"{x}*" if f"{x}*" in result else f"{str(x).rpartition('_')[0]}*"]

    def moment(mean: Mean) -> Expr:
        x, *others = sorted(counts_in(mean.f), key=str)
        if mean.f == x:
            return level(x)
        covariance = result[f"Cov[{x},{others[0]}]" if others else f"Var[{x}]"]
        return covariance + level(x) * level([x, *others][-1])

    try:
        value = factored(left.xreplace({mean: moment(mean) for mean in left.atoms(Mean)}))
    except KeyError:
        raise Unclear("the covariances of these colonies have no closed form") from None
    method = "" if result.exact else "linear noise"
    found = Value("stationary covariances of colonies", value, tuple(premises(result)), method)
    return Answer([found], doubt=unnamed(q, result))
