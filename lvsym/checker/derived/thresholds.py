"""Thresholds: a Hopf point, a critical delay, and the onset of a pattern."""

from collections.abc import Iterator

from sympy import Basic, Eq, Expr, Gt, Mul, S, Symbol, pi, sqrt

from lvsym.checker.derived.question import (
    Answer,
    Question,
    Value,
    at_each_point,
    value_of,
    values_of,
)
from lvsym.checker.meaning.points import starred
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.written import model_names, written
from lvsym.model.core import Delay, Model
from lvsym.result import Result

_AT_THE_THRESHOLD = (
    r"\b(?:hopf(?: bifurcation| point| threshold)?|(?:loses|loss of) (?:its )?stability|"
    r"stability is lost)(?: (?:occurs|happens|takes place|is|lies|appears|is reached))? "
    r"(?:at|when|for|where)[ ,:]*$"
)


def threshold_equation(q: Question) -> Answer | None:
    """Answer for ``b = ...`` or ``a T = ...``, where the sentence says that stability is lost."""
    is_after = q.says(r"\b(?:at|when) @,? which is (?:the|a) hopf")
    is_alone = q.r.latex.count("=") < len(q.r.sides)
    delays = lags(q.model)
    if not (q.r.sentence.leads_with(_AT_THE_THRESHOLD) or is_after) or not (
        delays or q.says("hopf")
    ):
        return None
    if not is_alone or not all(written(f).letter[:1].isalpha() for f in q.left.parts("product")):
        return None
    left = q.read(q.left)[1]
    if left in starred(q.model).values() and not delays:
        return _starred_at_hopf(q, left)
    own = [p for p in Mul.make_args(left) if p in (delays or q.model.parameters)]
    if not own or not left.free_symbols <= set(q.model.parameters):
        return None
    if q.stated is None or q.stated.has(own[0]):
        return None
    answer = (critical_delay if delays else hopf_threshold)(q, own[0])
    assert answer is not None
    values, rivals = (
        [v._replace(value=left.xreplace({own[0]: v.value})) for v in group] for group in answer[:2]
    )
    named = [
        side for side in q.r.sides[1:-1] if written(side).stem == own[0].name and left == own[0]
    ]
    return answer._replace(values=values, rivals=rivals, synonyms=named)


def _starred_at_hopf(q: Question, left: Symbol) -> Answer:
    def at_point(at: dict[str, str]) -> Answer:
        result = q.topic("hopf", **at)
        found = value_of(result, left.name, f"{left} at the Hopf bifurcation")
        return Answer([found._replace(facts=(*found.facts, *on_the_threshold(result)))])

    return at_each_point(q, at_point)


def on_the_threshold(result: Result) -> tuple[Basic, Basic]:
    """Return the relations that hold at the first Hopf threshold."""
    threshold = value_of(result, "threshold", "the Hopf threshold").value
    p = next(p for p in result.model.parameters if result.get(f"threshold[{p}]") == threshold)
    return result["when"], Eq(p, threshold)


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
    """At onset ``det(J - k^2 D)`` has a double root in ``k^2``, which has many forms."""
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
