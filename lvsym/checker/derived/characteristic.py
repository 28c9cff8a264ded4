"""Equations for a growth rate: a characteristic equation with delay, or a dispersion relation."""

from collections.abc import Iterable
from dataclasses import replace

from sympy import Dummy, Expr, Mul, Poly, S, Symbol, exp, eye

from lvsym.algebra.factors import factors
from lvsym.algebra.normal_form import numerator_and_denominator
from lvsym.checker.derived.question import Answer, Question, Value, at_each_point, value_of
from lvsym.checker.derived.recognition import leads_straight, with_doubts
from lvsym.checker.derived.roots import WAVE_LETTERS, signed, wave
from lvsym.checker.derived.thresholds import lags
from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.finding import Finding, gravest, undecided
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.meaning.reading import Unclear
from lvsym.model.core import Delay
from lvsym.printing.latex import to_latex


def equation_for_roots(q: Question) -> Finding | None:
    """Judge a characteristic equation with delay, or a dispersion relation, up to a factor."""
    sides = q.r.sides
    is_delayed = any(e.has(Delay) for e in q.model.expressions) and q.says(
        r"\bcharacteristic (?:equation|function|quasi)"
    )
    if not (is_delayed or (q.model.layout is not None and q.says(r"\bdispersion relation"))):
        return None
    is_value = q.is_name and not any(q.name.stem in side.letters for side in sides[1:])
    if is_value and not (q.arguments and (is_delayed or sides[-1].key == "0")):
        return None
    r = q.aside()
    values = [r.scalar(side) for side in sides[is_value:]]
    functions = (
        values[:-1]
        if values[-1] == 0
        else values
        if is_value
        else [values[0] - e for e in values[1:]]
    )
    letters = [
        x for x in r.unknown if isinstance(x, Symbol) and (is_delayed or x.name not in WAVE_LETTERS)
    ]
    if (
        len(letters) != 1
        or not functions
        or (any(f.has(S.ImaginaryUnit) for f in functions) and is_delayed)
    ):
        return None
    (s,) = letters
    answer = _function(q, s, r.unknown)
    if not leads_straight(q, "characteristic (?:equation|function)|dispersion relation"):
        answer = answer._replace(doubt="it may be an equation that is derived from that")
    answer = with_doubts(q, answer)
    return gravest([_same_roots(q, answer.understood(f), answer, s) for f in functions])


def _same_roots(q: Question, stated: Expr, answer: Answer, s: Symbol) -> Finding:
    def against(value: Value) -> Finding:
        return equal(q.aside(), _monic(value.value, s), _monic(stated, s), value.facts)

    true = answer.values[0]
    found = against(true).read_as(true.name, "up to a factor")
    if found.verdict != "refuted":
        return found
    scaled = [
        Value(f"that in the unit of time {lag}", true.value.xreplace({s: s / lag}), true.facts)
        for lag in lags(q.model)
    ]
    doubts = [f"it is {rival.name}" for rival in (*answer.rivals, *scaled) if against(rival).holds]
    ours, theirs = _monic(true.value, s), _monic(stated, s)
    doubts += ["it shares a factor with it"] * _is_factor(theirs, ours, s)
    if doubt := next(filter(None, [*doubts, answer.doubt]), ""):
        return undecided(f"it is not {true.name}, but {doubt}", answer.remedy)
    return replace(
        found,
        reason="it is no multiple of that function",
        truth=None,
        correct=f"{to_latex(true.value, q.model)} = 0",
    )


def _function(q: Question, s: Symbol, free: Iterable[Symbol]) -> Answer:
    """Return the function of ``s`` whose roots are the growth rates, under delay or in space."""
    if q.model.layout is not None:
        result = q.topic("turing")
        own, waves = wave(q, result, free)
        matrix = value_of(result, "M", "the dispersion relation")
        found = matrix._replace(
            value=(s * eye(matrix.value.rows) - matrix.value).det(method="berkowitz")
        )
        first, *others = (
            found._replace(value=signed(found.value.xreplace({own: k}))) for k in waves
        )
        return Answer(
            [first],
            others,
            doubt="with advection it depends on the sign in exp(i k x)" * ("V" in result),
        )

    def at_point(at: dict[str, str]) -> Answer:
        found = value_of(q.topic("delays", **at), "characteristic", "the characteristic equation")
        own = [
            x
            for x in found.value.free_symbols - set(q.model.parameters)
            if not x.name.endswith("*")
        ]
        return Answer([found._replace(value=found.value.xreplace(dict.fromkeys(own, s)))])

    return at_each_point(q, at_point)


def _monic(e: Expr, s: Symbol) -> Expr:
    """Return a function of ``s`` without its denominator and its factors that have no root.

    Each ``exp(-s tau)`` counts as a variable, and the leading coefficient is made 1.
    """
    e = exactly(e).expand(mul=False, multinomial=False, power_exp=True, log=False)
    lags = {x: -x.args[0].expand() / s for x in e.atoms(exp) if x.has(s)}
    if any(lag.expand().has(s) for lag in lags.values()):
        raise Unclear(f"an exponent is not a multiple of {s}")
    marks: dict[Expr, Symbol] = {}
    rule = {}
    for x, lag in lags.items():
        terms = (term.as_coeff_Mul() for term in lag.expand().as_ordered_terms())
        rule[x] = Mul(
            *(
                marks.setdefault(unit if c.is_Integer else abs(c) * unit, Dummy())
                ** (c if c.is_Integer else c / abs(c))
                for c, unit in terms
            )
        )
    kept = Mul(
        *(
            f**k
            for f, k in factors(e.xreplace(rule))[1]
            if k > 0 and f.has(s, *marks.values()) and f not in marks.values()
        )
    )
    if not kept.has(s) or not kept.is_polynomial(s, *marks.values()):
        raise Unclear(f"it is not an equation for {s}")
    leading = Poly(kept, s, *marks.values()).coeffs()[0]
    return (kept / leading).xreplace({z: exp(-s * lag) for lag, z in marks.items()})


def _is_factor(a: Expr, b: Expr, s: Symbol) -> bool:
    """Return whether one function of ``s`` divides the other, so that they share their roots."""
    return not all(part.has(s) for part in numerator_and_denominator(a / b))
