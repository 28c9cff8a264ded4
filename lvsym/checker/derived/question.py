"""What a statement asks of the model, and the answers that it may be held against."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from sympy import Basic, Expr, Symbol, Tuple

from lvsym.algebra.zero import is_zero
from lvsym.checker.derived.results import derived, premises
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.chances import counted_species
from lvsym.checker.meaning.cues import has_cue
from lvsym.checker.meaning.evaluation import Evaluation
from lvsym.checker.meaning.points import equilibria, meant_points, of_kind, starred, state_of
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.written import Written, model_names, written
from lvsym.checker.syntax.tree import Node
from lvsym.deterministic.rest_points import RestPoint
from lvsym.model.core import FrozenMap, Model
from lvsym.model.layout import Colonies
from lvsym.printing.notation import star
from lvsym.printing.text import to_text
from lvsym.result import Result

_NAME_THE_POINT = "name it in the sentence, as in 'the coexistence equilibrium' or 'at $(K, 0)$'"
_POINT = r"\(.*,.*\)|\\mathcal\{?E.*|[EP](?:_|\^).*"


class Value(NamedTuple):
    """A derived quantity or condition, with the relations under which it holds."""

    name: str
    value: Any
    facts: tuple[Basic, ...] = ()
    approximation: str = ""

    def mapped(self, name: str, function: Callable[[Any], Any]) -> "Value":
        return self._replace(name=name, value=function(self.value))


class Answer(NamedTuple):
    """Any of the ``values`` is right. A statement that gives a rival instead is undecided."""

    values: Sequence[Value]
    rivals: Sequence[Value] = ()
    remedy: str | None = None
    #: Why a statement that fails is not refuted, if it is not.
    doubt: str = ""
    #: What symbols and averages mean here, by name: a star, or a letter that needs no definition.
    letters: Mapping[str, Expr] = FrozenMap()
    #: Sides of the chain that only name the quantity again.
    synonyms: Sequence[Node] = ()

    def understood(self, value: Any) -> Any:
        atoms = (x for x in value.atoms(Symbol, Mean) if str(x) in self.letters)
        return value.xreplace({x: self.letters[str(x)] for x in atoms})


def value_of(result: Result, key: str, name: str, approximation: str = "") -> Value:
    if key not in result:
        raise Unclear(f"{name} has no closed form in the topic {result.topic}")
    return Value(name, result[key], tuple(premises(result)), approximation)


def values_of(result: Result, pattern: str, name: str) -> list[Value]:
    """Return each value whose name fits a pattern, as there may be several modes or thresholds."""
    keys = [key for key in result if re.fullmatch(pattern, key)]
    return [value_of(result, key, name) for key in keys or [pattern]]


@dataclass
class Question:
    """A statement whose left side may name a derived quantity."""

    r: Evaluation
    left: Node

    @property
    def model(self) -> Model:
        return self.r.model

    @cached_property
    def name(self) -> Written:
        return written(self.left.parts("product")[0])

    @cached_property
    def arguments(self) -> tuple[Node, ...]:
        factors = self.left.parts("product")
        call = written(factors[-1]) if len(factors) == 2 else None
        return call.base.items if call and call.bracket("(", "[") else ()

    @cached_property
    def is_name(self) -> bool:
        """Whether the left side is a letter that the model lacks, with scripts and arguments."""
        name, size = self.name, len(self.left.parts("product"))
        is_own = name.key() in model_names(self.model) and not name.letter.startswith("cal:")
        is_letter = name.letter[:1] not in ("", "\\") or name.letter in ("\\CV", "\\Pr")
        return (
            is_letter
            and not (is_own or name.dots or name.primes)
            and size == 1 + bool(self.arguments)
        )

    @cached_property
    def stated(self) -> Any:
        """The first side after the left that holds no unknown symbol, if there is one."""
        for side in self.r.sides[1:]:
            with suppress(Unclear):
                r, value = self.read(side)
                if r.unknown <= self.r.variables:
                    return value
        return None

    def read(self, side: Node) -> tuple[Evaluation, Any]:
        """Return the value of a side. A Jacobian, and ``H*`` in colonies, are at rest."""
        r = self.aside()
        value = r.value(side)
        if isinstance(layout := self.model.layout, Colonies):
            names = {star(x).name for x in layout.colony.species}
            if stars := {x for x in r.unknown if str(x) in names}:
                alone = derived(self.model, "modes")
                value = value.xreplace({x: value_of(alone, str(x), str(x)).value for x in stars})
                r.unknown -= stars
        return r, value.xreplace(starred(self.model)) if "jacobian" in r.met else value

    def says(self, cue: str) -> bool:
        return self.r.sentence.says(cue)

    def hints(self, cue: str) -> bool:
        return self.r.sentence.hints(cue)

    def topic(self, name: str, **options: Any) -> Result:
        return derived(self.model, name, **options)

    def aside(self) -> Evaluation:
        """Return a reading of the same statement that leaves no trace in this one."""
        r = self.r
        return Evaluation(
            r.scope, r.sentence, r.latex, r.sides, r.picks, sign=r.sign, spelling=r.spelling
        )

    def variable(self) -> Symbol:
        """Return the free letter in the brackets after the name, as in ``S(\\omega)``."""
        if len(self.arguments) != 1 or not written(self.arguments[0]).letter:
            raise Unclear("the name has no single argument")
        r = self.aside()
        (*letters,) = r.scalar(self.arguments[0]).free_symbols & r.unknown
        if len(letters) != 1:
            raise Unclear(f"{r.source(self.arguments[0])} is not a free letter")
        self.r.variables.add(letters[0])
        return letters[0]

    def species(self, among: Sequence[Symbol] = ()) -> Symbol:
        """Return the species that the subscript or the sentence names, or else the only one."""
        among = among or self.model.species
        letters = [self.name.subscript, self.name.subscript[: len(self.name.subscript) // 2]]
        letters[1] = (
            written(self.arguments[0]).key()
            if len(self.arguments) == 1 and not self.name.sub
            else letters[1]
        )
        letters += [latex.strip() for _, latex in self.r.sentence.inline]
        for found in (
            [counted_species(self.r, x) for x in group] for group in (letters[:2], letters[2:])
        ):
            if len(named := {x for x in found if x in among}) == 1:
                return named.pop()
        if len(among) == 1:
            return among[0]
        raise Unclear(
            "it does not say of which species", f"give it a subscript, such as {among[0]}"
        )


def at_each_point(q: Question, answer: Callable[[dict[str, str]], Answer]) -> Answer:
    """Answer for the equilibrium that is meant. Unless it is named, the others give rivals."""
    if q.model.layout is not None:
        if q.r.sentence.last_of("origin", "boundary"):
            raise Unclear("in space, only the uniform state with every species present is covered")
        return answer({})
    points = equilibria(q.model)
    meant, is_named = _meant(q, points)

    def at(point: RestPoint) -> Answer:
        found = answer({"at": str(points.index(point) + 1)})
        state = ", ".join(to_text(v, q.model) for v in point.values.values())
        where = (
            "the coexistence equilibrium"
            if of_kind(q.model, "interior") == [point] and len(q.model.species) > 1
            else f"({state})"
        )

        def placed(values: Iterable[Value]) -> list[Value]:
            return [v._replace(name=f"{v.name}, at {where}") for v in values]

        return found._replace(values=placed(found.values), rivals=placed(found.rivals))

    found = at(meant)
    others: list[Value] = []
    for point in () if is_named else (each for each in points if each != meant):
        try:
            others += at(point).values
        except Unclear:
            continue
    stars = {star(x).name: value for x, value in meant.values.items() if not meant.unknowns}
    found = found._replace(rivals=[*found.rivals, *others], letters={**stars, **found.letters})
    return found._replace(remedy=found.remedy or _NAME_THE_POINT)


def _meant(q: Question, points: Sequence[RestPoint]) -> tuple[RestPoint, bool]:
    """Return the equilibrium, and whether the sentence itself names it."""
    if len(points) == 1:
        return points[0], True
    if (written_out := _written_point(q, points)) is not None:
        return written_out, True
    sentence = q.r.sentence
    kind = sentence.last_of("interior", "origin", "boundary")
    if kind == "interior" and not sentence.opens_with(
        r"coexist|interior|endemic|equilibri|steady|fixed"
    ):
        kind = ""
    fitting = meant_points(q.r) if not kind else of_kind(q.model, kind)
    if kind and (given := [p for p in q.r.scope.points if p in fitting]):
        fitting = given
    fitting = [point for point in points if any(point.values == p.values for p in fitting)]
    earlier = any(has_cue(sentence.previous, cue) for cue in ("origin", "boundary"))
    is_open = (
        not kind and earlier and not has_cue(sentence.previous, "interior") and not q.r.scope.points
    )
    if len(fitting) != 1 or is_open:
        raise Unclear("it does not say which equilibrium is meant", _NAME_THE_POINT)
    return fitting[0], bool(kind)


def _written_point(q: Question, points: Sequence[RestPoint]) -> RestPoint | None:
    """Return the equilibrium that the sentence gives by its coordinates or by a defined name."""
    r, single = q.aside(), len(q.model.species) == 1
    for lead, latex in reversed(r.sentence.inline):
        introduced = has_cue(lead, r"\b(?:at|about|around|near|point|state|equilibrium),? ?$")
        if not (re.match(_POINT, latex.strip().removeprefix(r"\left")) or (single and introduced)):
            continue
        value = r.inline(latex)
        if value is None and not r.sentence.last_of("interior", "origin", "boundary"):
            raise Unclear(f"the point {latex} is not known", _NAME_THE_POINT)
        if isinstance(value, Tuple) or (single and isinstance(value, Expr)):
            state = state_of(r, [value])
            if not any(v.name.endswith("*") for e in state.values() for v in e.free_symbols):
                return _point_at(points, state)
    return None


def _point_at(points: Sequence[RestPoint], state: Any) -> RestPoint:
    for point in points:
        if all(is_zero(point.values[x] - value) for x, value in state.items()):
            return point
    raise Unclear("the point that the sentence names is not an equilibrium of the model")
