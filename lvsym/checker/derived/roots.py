"""Growth rates by name: the multipliers of a map, of a wave, and of the modes of a graph."""

from collections.abc import Iterable

from sympy import Abs, Expr, Symbol

from lvsym.checker.derived.question import Answer, Question, Value, at_each_point, value_of
from lvsym.checker.meaning.reading import Unclear
from lvsym.model.layout import Colonies
from lvsym.result import Result

_IN_PHASE = (
    r"(?<!anti-)(?<!anti )(?<!non-)\b"
    r"(?:sum|symmetric|in-phase|uniform|homogeneous|synchronous) mode"
)
_OUT_OF_PHASE = r"\b(?:difference|anti-? ?symmetric|out-of-phase|anti-?phase|asynchronous) mode"
WAVE_LETTERS = ("k", "q", "kappa", "xi", "n", "m", "j")


def multipliers(q: Question) -> Answer | None:
    """The eigenvalues of a map's Jacobian at a fixed point."""
    if q.model.kind != "map" or q.arguments:
        return None

    def at_point(at: dict[str, str]) -> Answer:
        found = value_of(q.topic("fixed_points", **at), "multipliers", "a multiplier")
        return Answer([found._replace(value=root) for root in found.value])

    return at_each_point(q, at_point)


def free_letters(q: Question) -> list[Symbol]:
    """Return the letters that nothing explains, apart from the name on the left."""
    r = q.aside()
    for side in (*q.arguments, *r.sides[1:]):
        r.value(side)
    return sorted((x for x in r.unknown if isinstance(x, Symbol)), key=str)


def wave(q: Question, result: Result, free: Iterable[Symbol]) -> tuple[Symbol, list[Expr]]:
    """Return the topic's squared wavenumber, and what it may be in the letter of the notes."""
    own = result["M"].free_symbols - set(q.model.parameters)
    letters = [x for x in free if x.name in WAVE_LETTERS]
    if len(own) != 1 or len(letters) != 1:
        raise Unclear("it is not written in one wavenumber, such as k")
    (k,) = letters
    q.r.variables.add(k)
    if k.name in "nmj":
        allowed = value_of(result, "q_m", "the wavenumber of a mode").value
        return own.pop(), [
            allowed.xreplace(dict.fromkeys(allowed.free_symbols - set(q.model.parameters), k))
        ]
    is_square = q.says(r"\bsquared wave") or isinstance(q.model.layout, Colonies)
    return own.pop(), [k] if is_square else [k**2] if k.name == "k" else [k**2, k]


def _roots(result: Result, name: str, rule: dict[Symbol, Expr]) -> list[Value]:
    found = [value_of(result, key, name) for key in ("s_+", "s_-") if key == "s_+" or key in result]
    return [v._replace(value=signed(v.value.xreplace(rule))) for v in found]


def signed(e: Expr) -> Expr:
    """Write ``k`` for the ``|k|`` that the root of a squared wavenumber leaves."""
    return e.replace(
        lambda part: isinstance(part, Abs) and part.args[0].is_Symbol, lambda part: part.args[0]
    )


def dispersion(q: Question) -> Answer | None:
    """The growth rates of a wave: the eigenvalues of ``J - k^2 D``."""
    if q.model.layout is None and not q.says("dispersion relation"):
        return None
    result = q.topic("turing")
    own, (first, *others) = wave(q, result, free_letters(q))
    rivals = [
        v
        for k in others
        for v in _roots(result, f"a growth rate, if {k} is the squared wavenumber", {own: k})
    ]
    doubt = "with advection it depends on the sign in exp(i k x)" * ("V" in result)
    return Answer(_roots(result, "a growth rate of a wave", {own: first}), rivals, doubt=doubt)


def mode_eigenvalues(q: Question) -> Answer | None:
    """The eigenvalues of ``J - kappa D``, for an eigenvalue ``kappa`` of the graph's Laplacian."""
    if not isinstance(q.model.layout, Colonies):
        return None
    result = q.topic("modes")
    own = value_of(result, "M", "the matrix of a mode").value.free_symbols - set(q.model.parameters)
    letters = free_letters(q)
    if len(own) != 1 or len(letters) > 1:
        raise Unclear("the mode is not given by one number")
    kappa, spectrum = own.pop(), list(result.get("spectrum", ()))
    q.r.variables |= set(letters)
    if letters and letters[0].name not in "jkmn":
        return Answer(
            _roots(result, f"an eigenvalue of the mode {letters[0]}", {kappa: letters[0]})
        )
    if letters:
        return _numbered_mode(q, result, kappa, letters[0])
    named = q.r.sentence.last_of(_IN_PHASE, _OUT_OF_PHASE)
    if named == _IN_PHASE or (named and len(spectrum) == 2):
        spectrum = [k for k in spectrum if (k == 0) == (named == _IN_PHASE)]
    if not spectrum:
        raise Unclear("the modes of this graph have no closed form")
    return Answer(
        [
            v
            for k in spectrum
            for v in _roots(result, f"an eigenvalue of the mode with kappa = {k}", {kappa: k})
        ]
    )


def _numbered_mode(q: Question, result: Result, kappa: Symbol, index: Symbol) -> Answer:
    general = value_of(result, "kappa_m", "the eigenvalue of a numbered mode").value
    own = {
        x: index if x.name[0] in "jkmn" else len(q.model.layout.graph.numbers)
        for x in general.free_symbols - set(q.model.parameters)
    }
    values = _roots(result, f"an eigenvalue of mode {index}", {kappa: general.xreplace(own)})
    shifted = [
        v.mapped(
            "an eigenvalue, with the modes numbered from 1",
            lambda e: e.xreplace({index: index - 1}),
        )
        for v in values
    ]
    return Answer(
        values, shifted, doubt="" if q.says(r"\bmode") else "the modes may be numbered otherwise"
    )
