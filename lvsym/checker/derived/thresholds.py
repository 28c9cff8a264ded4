"""Thresholds: a Hopf point, a critical delay, and the onset of a pattern."""

from collections.abc import Iterator

from sympy import Eq, Expr, Gt, S, Symbol, pi, sqrt

from lvsym.checker.derived.question import (
    Answer,
    Question,
    Value,
    at_each_point,
    value_of,
    values_of,
)
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.written import model_names
from lvsym.model.core import Delay, Model
from lvsym.result import Result


def hopf_threshold(q: Question, parameter: Symbol | None = None) -> Answer | None:
    """The value of a parameter at which a pair of eigenvalues crosses the imaginary axis."""
    parameter = parameter or _marked_parameter(q)
    if parameter is None:
        return None

    def at_point(at: dict[str, str]) -> Answer:
        result = q.topic("hopf", parameter=parameter.name, **at)
        found = values_of(result, r"threshold(?:_\d)?", f"the Hopf threshold in {parameter}")
        whens = [result[key] for key in result if key == "when" or key.startswith("when_")]
        values = [
            v._replace(facts=(*_without(v, parameter), when))
            for v, when in zip(found, whens, strict=True)
        ]
        return Answer(values, doubt=" ".join(result.warnings))

    return at_each_point(q, at_point)


def _without(value: Value, parameter: Symbol) -> Iterator[Expr]:
    return (fact for fact in value.facts if not fact.has(parameter))


def _marked_parameter(q: Question) -> Symbol | None:
    """Return the parameter of which the name is a special value, as ``b`` is for ``b_c``."""
    names, name = model_names(q.model), q.name
    keys = [f"{name.stem}_{name.subscript[:cut]}" for cut in range(len(name.subscript), 0, -1)]
    named = (names.get(key) for key in (*keys, name.stem))
    return next((p for p in named if p in q.model.parameters), None)


def lags(model: Model) -> set[Symbol]:
    """Return the parameters that set a delay."""
    delays = (each for e in model.expressions for each in e.atoms(Delay))
    return set().union(*(each.args[1].free_symbols for each in delays))


def critical_delay(q: Question, parameter: Symbol | None = None) -> Answer | None:
    """The least delay at which a root of the characteristic equation is imaginary."""
    parameter = parameter or _marked_parameter(q)
    if not any(e.has(Delay) for e in q.model.expressions) or parameter not in (
        None,
        *lags(q.model),
    ):
        return None
    options = {"parameter": parameter.name} if parameter else {}

    def at_point(at: dict[str, str]) -> Answer:
        result = q.topic("delays", **options, **at)
        found = value_of(result, "critical_delay", "the critical delay")
        known = (result.get(key, S.true) for key in ("when", "stable without delay"))
        return Answer([found._replace(facts=(*found.facts, *known))])

    return at_each_point(q, at_point)


def _onset(q: Question) -> tuple[Result, Value, tuple[Expr, Expr]]:
    """Return the critical ratio, and the coefficients of the activator and of the inhibitor."""
    result = q.topic("turing")
    ratio = value_of(result, "critical ratio", "the critical ratio of the diffusion coefficients")
    k = getattr(q.model.layout, "colony", q.model).species.index(result["activator"])
    ratio = ratio._replace(facts=(*ratio.facts, result["stable"], Gt(result["J"][k, k], 0)))
    return result, ratio, (result["D"][k, k], result["D"][1 - k, 1 - k])


def critical_ratio(q: Question) -> Answer:
    """The ratio of the inhibitor's coefficient to the activator's, or one of them, at onset."""
    _, ratio, (activator, inhibitor) = _onset(q)
    inverse = ratio.mapped("the critical ratio of the activator to the inhibitor", lambda d: 1 / d)
    parameter = _marked_parameter(q)
    if parameter is None:
        return Answer([ratio], [inverse])
    for moving, value in (
        (inhibitor, activator * ratio.value),
        (activator, inhibitor / ratio.value),
    ):
        if (moving / parameter).is_positive and not (value / moving * parameter).has(parameter):
            own = Value(
                f"the critical value of {parameter}", value / moving * parameter, ratio.facts
            )
            return Answer([own], [ratio, inverse])
    raise Unclear(
        f"the onset of patterns is known in the diffusion coefficients, not in {parameter}"
    )


def critical_wavenumber(q: Question) -> Answer:
    """At onset ``det(J - k^2 D)`` has a double root in ``k^2``, which can be written in many ways."""
    result, ratio, (activator, inhibitor) = _onset(q)
    j, squared = result["J"], value_of(result, "q_c", "the critical wavenumber").value
    least = (j[0, 0] / result["D"][0, 0] + j[1, 1] / result["D"][1, 1]) / 2
    facts = (*ratio.facts, Eq(inhibitor, activator * ratio.value))
    waves = [Value("the critical wavenumber", sqrt(e), facts) for e in (squared, least)]
    if q.says(r"\bwave-? ?length"):
        return Answer([v.mapped("the critical wavelength", lambda k: 2 * pi / k) for v in waves])
    squares = [v.mapped("the critical squared wavenumber", lambda k: k**2) for v in waves]
    if q.says(r"\bsquared wave") and not q.name.powers:
        return Answer(squares)
    return Answer(waves, squares if q.name.stem != "k" and not q.name.powers else [])
