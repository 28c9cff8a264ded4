"""Frequency, period, damping and phase of oscillations, and averages over a closed orbit."""

from collections.abc import Callable
from contextlib import suppress

from sympy import Eq, Expr, Gt, Mul, S, pi, sqrt

from lvsym.algebra.normal_form import factored
from lvsym.checker.derived.question import (
    Answer,
    Question,
    Value,
    at_each_point,
    value_of,
    values_of,
)
from lvsym.checker.derived.thresholds import lags, on_the_threshold
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.written import written
from lvsym.checker.syntax.tree import Node, product
from lvsym.model.core import Delay

ONSET = r"\b(?:hopf|bifurcat\w+|onset|threshold|critical|cross\w*|imaginary|boundary of stab\w+)\b"
_SMALL = (
    r"\b(?:small|linear\w*|near\w*|close to|damp\w+|eigenvalues?|spiral\w*|focus|perturb\w+|"
    r"deviations?|approach\w*|natural|harmonic)\b"
)
_OVER_AN_ORBIT = (
    r"\btime[- ]averages?|\b(?:averag\w+|means?)\b.*"
    r"\bover (?:a|one|any|each|every|the) (?:\w+ )?(?:period|cycle|orbit)"
)
_MODE = r"(?:_\d+)?"


def _is_delayed(q: Question) -> bool:
    return any(e.has(Delay) for e in q.model.expressions)


def _real(value: Value) -> Value:
    """Add to the facts of a frequency that it is real."""
    square = factored(value.value**2)
    return (
        value._replace(facts=(*value.facts, Gt(square, 0)))
        if square.is_rational_function()
        else value
    )


def _angular(q: Question, at: dict[str, str]) -> Answer:
    """Return the frequency at the onset of oscillations, or else that of the linearisation."""
    if _is_delayed(q):
        result = q.topic("delays", **at)
        found = value_of(result, "omega", "the frequency at the critical delay")
        doubt = "" if q.hints(ONSET) else "with a delay, only the frequency at onset is known"
        critical = result.get("critical_delay")
        on_it = [Eq(lag, critical) for lag in lags(q.model) if critical is not None]
        facts = (*found.facts, result.get("when", S.true), *on_it)
        return Answer([found._replace(facts=facts)], doubt=doubt)
    if q.says(r"\b(?:hopf|bifurcat\w+|onset|threshold)\b"):
        return _at_hopf(q, at)
    result = q.topic("linear_solution", **at)
    damped = [
        _real(v) for v in values_of(result, "omega" + _MODE, "the frequency of small oscillations")
    ]
    rivals: list[Value] = []
    if "damping" in result and result["damping"] != 0:
        natural = value_of(result, "damping", "the natural frequency, without damping")
        natural = _real(
            natural._replace(value=sqrt(factored(natural.value**2 + result["omega"] ** 2)))
        )
        damped, rivals = (
            ([natural], damped) if q.says(r"\b(?:natural|undamped)\b") else (damped, [natural])
        )
    if q.hints(ONSET):
        with suppress(Unclear):
            rivals += _at_hopf(q, at).values
    return Answer(damped, rivals)


def _at_hopf(q: Question, at: dict[str, str]) -> Answer:
    """The frequency may be written in all the parameters, so the threshold is one of its facts."""
    result = q.topic("hopf", **at)
    found = value_of(result, "omega", "the frequency at the Hopf bifurcation")
    return Answer([found._replace(facts=(*found.facts, *on_the_threshold(result)))])


def _converted(q: Question, word: str, function: Callable, *others: tuple[str, Callable]) -> Answer:
    found = at_each_point(q, lambda at: _angular(q, at))

    def each(values: list[Value], word: str, function: Callable) -> list[Value]:
        return [v.mapped(v.name.replace("frequency", word, 1), function) for v in values]

    values, rivals = (each(list(group), word, function) for group in (found.values, found.rivals))
    rivals += [v for other in others for v in each(list(found.values), *other)]
    return found._replace(values=values, rivals=rivals)


def frequency(q: Question) -> Answer:
    """``f`` and ``nu`` count cycles in a unit of time, and other letters radians."""
    angular = ("angular frequency", lambda omega: omega)
    cycles = ("frequency in cycles", lambda omega: omega / (2 * pi))
    is_angular = q.says(r"\b(?:angular|circular)\b")
    if q.name.stem in ("f", "nu") and not is_angular:
        return _converted(q, *cycles, angular)
    return _converted(q, *angular, *([] if is_angular or q.name.stem == "omega" else [cycles]))


def period(q: Question) -> Answer | None:
    """``T = 2 pi / omega``. The period of a large orbit, as an integral, is not this."""
    if q.arguments or any({"\\int", "\\oint"} & side.letters for side in q.r.sides):
        return None
    answer = _converted(q, "period", lambda omega: 2 * pi / omega)
    if not (q.hints(_SMALL) or q.hints(ONSET)):
        values = [value._replace(approximation="linearisation") for value in answer.values]
        is_number = q.stated is not None and not q.stated.has(*q.model.parameters)
        doubt = "it may be the period of a large orbit" if is_number else answer.doubt
        answer = answer._replace(values=values, doubt=doubt)
    return answer._replace(letters={**answer.letters, "omega": 2 * pi / answer.values[0].value})


def damping(q: Question) -> Answer:
    """The amplitude falls as ``exp(-gamma t)``. The damping ratio is ``gamma/|s|``."""

    def at_point(at: dict[str, str]) -> Answer:
        result = q.topic("linear_solution", **at)
        rates = values_of(result, "damping" + _MODE, "the damping rate")
        if "omega" in result:
            rates = [v._replace(facts=_real(value_of(result, "omega", "")).facts) for v in rates]
        if q.says(r"\b(?:damping|decay|relaxation|return) time"):
            return Answer([v.mapped("the damping time", lambda g: 1 / g) for v in rates if v.value])
        if q.says(r"\bdamping ratio"):
            omega = value_of(result, "omega", "the damping ratio").value
            return Answer(
                [
                    rates[0].mapped(
                        "the damping ratio", lambda g: g / sqrt(factored(g**2 + omega**2))
                    )
                ]
            )
        rivals = [v.mapped("the real part of the eigenvalue", lambda g: -g) for v in rates]
        rivals += [
            v.mapped("the coefficient of friction, twice the rate", lambda g: 2 * g) for v in rates
        ]
        return Answer(
            rates, rivals[: len(rates) * (1 if q.says(r"\b(?:damping|decay) rate") else 2)]
        )

    return at_each_point(q, at_point)


def phase_lag(q: Question) -> Answer:
    """The angle by which the second species follows the first."""

    def at_point(at: dict[str, str]) -> Answer:
        result = q.topic("linear_solution", **at)
        lag = value_of(result, "phase_lag", "the phase lag of the second species")
        omega = _real(value_of(result, "omega", "the frequency"))
        lag = lag._replace(facts=omega.facts)
        others = {
            "the lag of the first species": lambda phi: -phi,
            "the lag of the first species, plus a turn": lambda phi: 2 * pi - phi,
            "the lag in time": lambda phi: phi / omega.value,
            "the lag in cycles": lambda phi: phi / (2 * pi),
            "the lag in degrees": lambda phi: phi * 180 / pi,
        }
        return Answer([lag], [lag.mapped(*pair) for pair in others.items()])

    return at_each_point(q, at_point)


def orbit_average(q: Question) -> Answer | None:
    """Answer for a bar, angle brackets or ``(1/T) int_0^T ... dt`` on a product of species."""
    is_said = q.says(_OVER_AN_ORBIT) or (
        "\\int" in q.left.letters and q.hints(r"\b(?:period|cycle|orbit)")
    )
    if not is_said or (inside := _averaged(q, q.left)) is None:
        return None
    synonyms = [side for side in q.r.sides[1:] if _averaged(q, side) == inside]
    if len(synonyms) == len(q.r.sides) - 1 or q.stated is None:
        return None
    result, wanted = q.topic("period"), set(map(str, Mul.make_args(inside)))
    keys = (
        key for key in result if key.startswith("average[") and set(key[8:-1].split("*")) == wanted
    )
    found = value_of(result, next(keys, ""), f"the average of {inside} over a closed orbit")
    return Answer([found], synonyms=synonyms)


def _averaged(q: Question, side: Node) -> Expr | None:
    """Return the product of species of which a side is an average, if it is one."""
    first, *rest = side.parts("product")
    if rest[3:] and first.kind == "fraction" and (ends := written(rest[0])).letter == "\\int":
        one, length = first.args
        is_mean = (one.key, ends.subscript, ends.powers, rest[-1].key) == ("1", "0", (length,), "t")
        inside = product(rest[1:-2]) if is_mean else None
    elif not rest and (first.kind, first.text) in (("group", "<"), ("accent", "bar")):
        inside = first.args[0]
    else:
        return None
    value = q.aside().value(inside) if inside else S.One
    return value if set(Mul.make_args(value)) <= set(q.model.species) else None
