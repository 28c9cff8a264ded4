"""The round trip: a display under ``lvsym: topic`` is held against that topic, derived afresh."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import Any

from sympy import Basic, Derivative, Eq, Float, Integral, Lambda, Rational, Subs, Sum, Symbol, Tuple
from sympy.core.function import AppliedUndef

from lvsym.checker.derived.comparison import Outcome, same_condition, same_value
from lvsym.checker.derived.literal import Literal, Words, words_of
from lvsym.checker.derived.results import derived, premises
from lvsym.checker.judging.context import spelling_of
from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.meaning.points import stars_in
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.passages import Display
from lvsym.checker.syntax.statements import Spelling
from lvsym.checker.syntax.tokens import Unreadable
from lvsym.checker.syntax.vocabulary import WORDS
from lvsym.errors import LvsymError
from lvsym.model.core import Delay, Model
from lvsym.model.names import GREEK_NAMES, name_parts
from lvsym.printing.arrange import decimal
from lvsym.printing.blocks import Equation
from lvsym.printing.latex import to_latex
from lvsym.printing.latex_blocks import slug
from lvsym.printing.notation import At, Dot, Operator, Statistic, plain
from lvsym.printing.text import to_text
from lvsym.result import Result

_SIGNS = {"approx": "≈"}
_OPAQUE = (AppliedUndef, At, Delay, Derivative, Dot, Operator, Statistic, Subs)
#: The longest equation that is also judged by its meaning when it agrees with its topic.
_SHORT = 1500


@dataclass(frozen=True)
class Section:
    """The displayed equations of one result."""

    result: Result
    equations: tuple[Equation, ...]

    @property
    def model(self) -> Model:
        return self.result.model

    @cached_property
    def spelling(self) -> Spelling:
        """Names of several letters, the topic's among them, are each one letter."""
        sides = [side for e in self.equations for side in (e.left, e.right) if side is not None]
        symbols = {*self.model.symbols.values()}.union(*(side.atoms(Symbol) for side in sides))
        own = spelling_of(self.model)
        stems = {name_parts(x.name)[0] for x in symbols} - {*GREEK_NAMES, *WORDS}
        return Spelling(own.names | stems, own.aliases)

    @cached_property
    def words(self) -> Words:
        sides = (side for e in self.equations for side in (e.left, e.right))
        return words_of([*sides, *self.model.symbols.values()], self.model, self.spelling)

    def reader(self, latex: str, equation: Equation) -> Literal:
        own = words_of([equation.left, equation.right], self.model, self.spelling)
        return Literal(latex, {**self.words, **own}, self.spelling)

    def written_out(self, value: Any, before: Equation) -> Any:
        """Return a value without the abbreviations that were displayed before an equation."""
        for each in reversed(self.equations[: self.equations.index(before)]):
            left, right = each.left, plain(each.right)
            if type(left) is Symbol and left not in self.model.species and not right.is_Matrix:
                value = value.xreplace({left: right})
            elif each.relation == ":=" and _is_function(left, right):
                value = value.replace(left.func, Lambda(left.args, right))
        return value


def _is_function(left: Any, right: Any) -> bool:
    is_call = isinstance(left, AppliedUndef) and all(x.is_Symbol for x in left.args)
    return is_call and not (right.is_Matrix or right.has(Statistic))


@lru_cache(maxsize=64)
def _section(model: Model, topic: str, text: str) -> Section:
    try:
        options = json.loads(text or "{}")
    except ValueError:
        options = None
    if not isinstance(options, dict):
        raise Unclear(f"the options of the topic {topic} are not a JSON object")
    calls = options.pop("then", ())
    try:
        result = reduce(_transformed, calls, derived(model, topic, **options))
    except LvsymError as error:
        raise Unclear(f"the topic {topic} gives no result: {error}") from None
    except (TypeError, AttributeError, ValueError):
        if not (options or calls):
            raise
        raise Unclear(f"the options of the topic {topic} are not of the right kinds") from None
    return Section(result, tuple(step for step in result.steps if isinstance(step, Equation)))


def _transformed(result: Result, call: Sequence[Any]) -> Result:
    """Repeat a call that was made on the result before it was exported."""
    method, *arguments = call
    if method not in ("subs", "limit", "sensitivity"):
        raise Unclear(f"a result has no transformation '{method}'")
    return getattr(result, method)(*arguments)


def judged_export(
    display: Display, scope: Scope, ordinary: Callable[[], Finding]
) -> Finding | None:
    """Return the finding on a display, or ``None`` if it is not one that the topic exports."""
    assert scope.topic is not None
    section = _section(scope.model, *scope.topic)
    labelled = [e for e in section.equations if _is_label(display.label, section, e)]
    if display.label is not None and not labelled:
        return None
    candidates = labelled or section.equations[scope.displays :]
    for equation in candidates:
        if _is_unchanged(section, equation, display.latex):
            return _accepted(section, equation, display, ordinary)
    if not candidates:
        return None
    same_left = [e for e in candidates if _has_left(section, e, display.latex)]
    is_sure = len(labelled) == 1 or same_left[:1] == list(candidates[:1])
    return _edited(section, (same_left or candidates)[0], display, ordinary, is_sure)


def _is_label(label: str | None, section: Section, equation: Equation) -> bool:
    name = ":".join(filter(None, [slug(section.result.topic), slug(equation.name)]))
    own = (label or "").split(":")[2:]
    return name in (":".join(own), ":".join(own[:-1])) and str(label).startswith("eq:")


def _read(section: Section, equation: Equation, latex: str) -> tuple[Any, str, Any]:
    reader = section.reader(latex, equation)
    return (None, "=", reader.condition()) if equation.left is None else reader.equation()


def _has_left(section: Section, equation: Equation, latex: str) -> bool:
    try:
        left = _read(section, equation, latex)[0]
    except (Unreadable, Unclear):
        return False
    return left is None or bool(_compared(left, equation.left, ()).agrees)


def _is_unchanged(section: Section, equation: Equation, latex: str) -> bool:
    try:
        left, sign, right = _read(section, equation, latex)
    except (Unreadable, Unclear):
        return False
    if left is not None and sign != _SIGNS.get(equation.relation, equation.relation):
        return False
    pairs = (
        [(right, equation.right)]
        if left is None
        else [(left, equation.left), (right, equation.right)]
    )
    return all(_compared(written, true, ()).agrees for written, true in pairs)


def _compared(written: Any, true: Any, facts: Sequence[Basic]) -> Outcome:
    """Compare with each quantity that has no formula, such as ``E[H]``, as a symbol of its own."""
    written, true = _with_symbols(Tuple(written, _as_printed(plain(true))))
    if true.is_Relational or true.is_Boolean:
        return same_condition(written, true, facts)
    return same_value(written, true, facts)


def _as_printed(value: Any) -> Any:
    digits = {x: decimal(x) for x in value.atoms(Float)}
    return value.xreplace({x: Rational(f"{m}e{power}") for x, (m, power) in digits.items()})


def _with_symbols(value: Any) -> Any:
    taken = {d: d.doit() for d in value.atoms(Derivative) if not isinstance(d.expr, _OPAQUE)}
    value = value.xreplace(taken)
    return value.xreplace({x: Symbol(str(x), real=True) for x in value.atoms(*_OPAQUE)})


def _reading(section: Section, equation: Equation) -> str:
    result = section.result
    phrases = [f"'{equation.name}' of the topic {result.topic}"]
    if equation.relation == "approx" and result.approximation:
        phrases.append(result.approximation)
    if given := premises(result):
        phrases.append("assuming " + " and ".join(to_text(each, result.model) for each in given))
    return "; ".join(phrases)


def _is_ordinary(section: Section, equation: Equation) -> bool:
    """Whether it is an exact equation for something that has a meaning without the topic."""
    left, is_exact = equation.left, section.result.exact and equation.relation == "="
    is_moving = isinstance(left, Dot | Derivative | Statistic)
    is_plain = not equation.right.has(Float, Integral, Sum) and not stars_in(
        section.model, equation.right
    )
    return is_exact and is_moving and is_plain


def _accepted(
    section: Section, equation: Equation, display: Display, ordinary: Callable[[], Finding]
) -> Finding:
    reading = _reading(section, equation)
    if equation.left is None:
        return Finding("condition", reading, "it is the condition that the topic derives")
    if equation.relation == ":=":
        return Finding("definition", reading, "it is the definition that the topic makes")
    is_short = _is_ordinary(section, equation) and len(display.latex) < _SHORT
    if is_short and (found := ordinary()).verdict == "proved":
        return found
    is_exact = equation.relation != "approx" and not equation.right.has(Float)
    kind = "proved" if is_exact and not section.model.formal else "approximation"
    return Finding(kind, reading, "it is identical to what the topic derives")  # type: ignore[arg-type]


def _edited(
    section: Section,
    equation: Equation,
    display: Display,
    ordinary: Callable[[], Finding],
    is_sure: bool,
) -> Finding:
    """Judge a display that is not what its topic derives. Only its meaning can prove it."""
    found = ordinary() if _is_ordinary(section, equation) or not is_sure else None
    if found and found.verdict in ("proved", "refuted"):
        return found
    remedy = "put '% lvsym: end' before equations of your own"
    doubt = undecided("it is not an equation that the topic derives", remedy)
    try:
        left, sign, right = _read(section, equation, display.latex)
    except Unreadable as error:
        return replace(doubt, reason=f"unreadable at column {error.offset + 1}: {error.cause}")
    except Unclear as error:
        return replace(doubt, reason=error.cause)
    if not is_sure or not _has_left(section, equation, display.latex):
        return doubt
    if left is not None and sign != _SIGNS.get(equation.relation, equation.relation):
        return undecided(f"the topic has '{equation.relation}' where this has '{sign}'")
    written, true = (section.written_out(side, equation) for side in (right, plain(equation.right)))
    reading = _reading(section, equation)
    outcome = _compared(written, true, _facts(section, equation, written, true))
    if outcome.agrees:
        return _accepted(section, equation, display, ordinary)
    if outcome.agrees is None or _has_tied_symbols(section, equation, Tuple(written, true)):
        reason = "it is not written as the topic derives it, and may differ"
        return undecided(reason).read_as(reading)
    correct = to_latex(equation.right, section.model)
    reason = (
        f"the topic derives {to_text(equation.right, section.model)}"
        if len(correct) < 200
        else "it differs from what the topic derives"
    )
    return Finding("refuted", reading, reason, outcome.witness, correct=correct)


def _has_tied_symbols(section: Section, equation: Equation, sides: Tuple) -> bool:
    """Whether a witness would be free to choose values that the model ties to one another."""
    if _is_ordinary(section, equation) and sides.has(AppliedUndef, Statistic):
        return True
    stars = stars_in(section.model, sides)
    is_implicit = any(e.left is None and e.right.has(Eq) for e in section.equations)
    return any(is_implicit or section.result.get(x.name, x) != x for x in stars)


def _facts(section: Section, equation: Equation, *sides: Basic) -> list[Basic]:
    """Return what a witness obeys. A condition is tried where the premises fail as well."""
    model = section.model
    held = any(side.has(*model.species) for side in sides)
    totals = [Eq(name, total) for name, total in model.totals.items() if held]
    return [
        *model.assumptions,
        *totals,
        *(() if equation.left is None else premises(section.result)),
    ]
