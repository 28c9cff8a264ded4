"""One attempt to give a statement a meaning, with a record of how that was done."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from sympy import Basic, Expr, Rational, Symbol

from lvsym.checker.meaning.cues import Sentence
from lvsym.checker.meaning.scope import Definition, Mistake, Scope, Solution
from lvsym.checker.syntax.tree import Node
from lvsym.deterministic.rest_points import RestPoint
from lvsym.model.core import Model

T = TypeVar("T")


class Unclear(Exception):
    """The notation was read, but has no meaning that can be judged."""

    def __init__(self, cause: str, remedy: str | None = None) -> None:
        super().__init__(cause, remedy)
        self.cause, self.remedy = cause, remedy


class Decimal(Symbol):
    """A number with a decimal point, which may have been rounded."""

    __slots__ = ()

    @property
    def value(self) -> Rational:
        return Rational(self.name.rstrip("…"))

    @property
    def unit(self) -> Rational:
        """The size of its last digit."""
        return Rational(1, 10 ** len(self.name.rstrip("…").partition(".")[2]))


def is_scalar(*values: Any) -> bool:
    return all(isinstance(value, Expr) and not value.is_Matrix for value in values)


class Choice(NamedTuple):
    """Readings that the notation allows, the one taken first. A guess has no ground for that."""

    options: tuple[str, ...]
    is_guess: bool
    remedy: str | None


@dataclass
class Reading(ABC):
    scope: Scope
    sentence: Sentence
    latex: str
    #: The sides of the statement, and the option to take wherever it is not the first.
    sides: Sequence[Node] = ()
    picks: Mapping[str, int] = field(default_factory=dict)
    #: An earlier mistake to take for true, to see whether this statement follows from it.
    believed: Mistake | None = None
    #: Rates of change that replace the model's own, and the equilibrium that a star must mean.
    flow: Mapping[Expr, Expr] = field(default_factory=dict)
    point: RestPoint | None = None
    #: What ``\pm`` is, and the values of bound letters.
    sign: int = 1
    bound: Mapping[str, Any] = field(default_factory=dict)
    #: Whether the node in hand is inside an average, or before an evaluation bar.
    averaging: bool = False
    barred: bool = False
    #: Whether it is a term of a bracket that acts on what follows.
    operating: bool = False
    #: Whether it is an index, where ``i`` is no imaginary unit.
    indexing: bool = False

    choices: dict[str, Choice] = field(default_factory=dict)
    #: The kinds of notation met: "rate", "average", "jacobian", "defined" and so on.
    met: set[str] = field(default_factory=set)
    #: Symbols that neither the model nor the notes explain, and those that range over all values.
    unknown: set[Basic] = field(default_factory=set)
    variables: set[Basic] = field(default_factory=set)
    #: In notes with no model, the letters that are functions, each with its variable.
    varying: dict[str, Expr] = field(default_factory=dict)
    #: What must hold for the statement to make sense, such as a positive argument of a logarithm.
    domain: list[Basic] = field(default_factory=list)
    #: What has been divided by.
    divisors: list[Expr] = field(default_factory=list)
    #: Letters that were given their usual meaning, which they then keep.
    usual: dict[str, Definition] = field(default_factory=dict)
    #: The author's LaTeX for the values that have a name.
    spelled: dict[Basic, str] = field(default_factory=dict)
    #: The state at which the statement as a whole is taken, and that of its Jacobian.
    state: Mapping[Symbol, Expr] | None = None
    linearised_at: Mapping[Symbol, Expr] | None = None
    #: Whether probabilities are densities, which obey the Fokker-Planck equation.
    densities: bool = False
    #: What was differentiated in time, the letters that count individuals, and what was solved.
    differentiated: list[Expr] = field(default_factory=list)
    indices: set[Basic] = field(default_factory=set)
    solved: list[Solution] = field(default_factory=list)
    #: The species that each index of a probability was taken to count.
    counts: dict[str, Symbol] = field(default_factory=dict)
    #: The short step in time, if the statement expands in one.
    step: Symbol | None = None

    @property
    def model(self) -> Model:
        return self.scope.model

    @property
    def known(self) -> list[Basic]:
        """All the relations under which the statement is taken."""
        signs = [x > 0 for x in sorted(self.scope.positive & self.unknown, key=str)]
        return [*self.model.assumptions, *self.scope.assumptions, *signs, *self.domain]

    @abstractmethod
    def value(self, node: Node) -> Any:
        """Return an expression, a matrix or a tuple, or raise ``Unclear``."""

    @abstractmethod
    def inline(self, latex: str) -> Any:
        """Return the value of mathematics in the sentence, or ``None`` if it has none."""

    def scalar(self, node: Node) -> Expr:
        value = self.value(node)
        if not isinstance(value, Expr) or value.is_Matrix:
            raise Unclear(f"{self.source(node)} is not a single number")
        return value

    def source(self, *nodes: Node) -> str:
        return self.latex[nodes[0].start : nodes[-1].end].strip()

    def choose(
        self, what: str, options: Mapping[str, T], guess: bool = False, remedy: str | None = None
    ) -> T:
        """Return the first of several readings, each under its description, and note the rest."""
        distinct: dict[str, T] = {}
        for description, option in options.items():
            if option not in distinct.values():
                distinct[description] = option
        if len(distinct) > 1:
            self.choices[what] = Choice(tuple(distinct), guess, remedy)
        return list(distinct.values())[min(self.picks.get(what, 0), len(distinct) - 1)]

    @contextmanager
    def setting(self, **fields: Any) -> Iterator[None]:
        before = {name: getattr(self, name) for name in fields}
        vars(self).update(fields)
        try:
            yield
        finally:
            vars(self).update(before)

    def binding(self, values: Mapping[str, Any]) -> Any:
        return self.setting(bound={**self.bound, **values})

    def new_symbol(self, name: str) -> Symbol:
        symbol = Symbol(name, real=True)
        self.unknown.add(symbol)
        return symbol


def require_defined(r: Reading, x: Symbol, first: Expr) -> None:
    """Refuse a term that divides by zero at one of its first values, though it may cancel."""
    for divisor in (each for each in r.divisors if each.has(x) and first.is_finite):
        for value in (first, first + 1, first + 2):
            if divisor.xreplace({x: value}) == 0:
                raise Unclear(f"it divides by zero at {x.name} = {value}")
