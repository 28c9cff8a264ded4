"""Fluctuations about an equilibrium: their spectra, and their size beside the mean."""

from collections.abc import Callable

from sympy import Expr, S, oo, pi

from lvsym.algebra.normal_form import factored
from lvsym.checker.derived.question import Answer, Question, Value, at_each_point, value_of
from lvsym.checker.meaning.averages import Mean, count
from lvsym.checker.meaning.chances import counted_species, require_jumps
from lvsym.checker.meaning.written import written
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME
from lvsym.result import Result

LINEAR_NOISE = (
    r"\b(?:linear[- ]noise|lna|van kampen|system[- ]size|lineari[sz]\w+|ornstein|langevin)"
)
OTHER_METHOD = r"\b(?:closures?|closing|simulat\w+|mean[- ]field|deterministic|saddle)"


def _by_noise(q: Question, result: Result, key: str, name: str) -> Value:
    found = value_of(result, key, name, "" if result.exact else "linear noise")
    return found._replace(facts=(*found.facts, result.get("stable", S.true)))


def spectrum(q: Question) -> Answer | None:
    """The power spectrum, as the Fourier transform of the autocovariance."""
    if len(q.arguments) != 1 or q.model.kind != "jumps":
        return None
    omega, x = (
        q.variable(),
        q.species(reduction(q.model).free if len(reduction(q.model).free) == 1 else ()),
    )

    def at_point(at: dict[str, str]) -> Answer:
        found = _by_noise(q, q.topic("spectrum", **at), f"S[{x}]", f"the power spectrum of {x}")
        own = [
            s
            for s in found.value.free_symbols - set(q.model.parameters)
            if not s.name.endswith("*")
        ]
        found = found._replace(value=found.value.xreplace(dict.fromkeys(own, omega)))
        others: dict[str, Callable[[Expr], Expr]] = {
            "the spectrum divided by 2 pi": lambda e: e / (2 * pi),
            "the spectrum divided by pi": lambda e: e / pi,
            "the spectrum in cycles": lambda e: e.xreplace({omega: 2 * pi * omega}),
        }
        doubt = "its fluctuations may be scaled by the size of the system" * q.hints(
            r"system[- ]size|van kampen"
        )
        return Answer([found], [found.mapped(*pair) for pair in others.items()], doubt=doubt)

    return at_each_point(q, at_point)


def spectral_peak(q: Question) -> Answer | None:
    """The frequency at which a species' spectrum is highest."""
    if q.model.kind != "jumps":
        return None
    x = q.species()

    def at_point(at: dict[str, str]) -> Answer:
        result = q.topic("spectrum", **at)
        found = _by_noise(q, result, f"peak[{x}]", f"the peak of the spectrum of {x}")
        found = found._replace(facts=(*found.facts, result.get(f"has peak[{x}]", S.true)))
        return Answer(
            [found],
            doubt="it may be the resonance, near the peak"
            * q.says(r"\b(?:near|close|approx\w+|about|resonan\w+)"),
        )

    return at_each_point(q, at_point)


def variation(q: Question) -> Answer | None:
    """The coefficient of variation ``SD/E``, or the Fano factor ``Var/E``, in the long run."""
    at_rest = q.r.scope.stationary or q.hints("stationary")
    if q.stated is None or [node.key for node in q.arguments] == ["t"]:
        return None
    means = q.stated.atoms(Mean)
    if (means and not at_rest) or q.stated.xreplace(dict.fromkeys(means, S.One)).has(TIME):
        return None
    if any(not mean.f.is_Symbol for mean in means):
        return None
    require_jumps(q.r)
    inside = counted_species(q.r, written(q.arguments[0]).key()) if len(q.arguments) == 1 else None
    if q.arguments and (inside is None or not at_rest):
        return None
    free = reduction(q.model).free
    x, is_fano = (
        inside or q.species(free if len(free) == 1 else ()),
        q.says(r"\bfano") and q.name.letter != "\\CV",
    )

    def at_point(at: dict[str, str]) -> Answer:
        result = q.topic("linear_noise", **at)
        found = _by_noise(q, result, f"CV[{x}]", f"the stationary coefficient of variation of {x}")
        if is_fano:
            found = found.mapped(
                f"the stationary Fano factor of {x}", lambda cv: factored(cv**2 * result[f"{x}*"])
            )
        means = (Mean(count(y), time) for y in q.model.species for time in (TIME, oo))
        letters = {str(mean): result.get(f"{mean.f}*", mean) for mean in means}
        is_at_rest = at_rest or q.hints(LINEAR_NOISE)
        doubt = unnamed(q, result) if is_at_rest else "it may not be meant in the long run"
        return Answer([found], doubt=doubt, letters=letters)

    return at_each_point(q, at_point)


def unnamed(q: Question, result: Result) -> str:
    """Return the doubt that remains where the notes do not name the approximation."""
    is_named = q.hints(LINEAR_NOISE) and not q.says(OTHER_METHOD)
    return "" if result.exact or is_named else "the notes do not say that it is by linear noise"
