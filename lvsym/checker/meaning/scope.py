"""All that the notes have established up to some point. Each change makes a new ``Scope``."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from sympy import Basic, Expr, Symbol

from lvsym.deterministic.rest_points import RestPoint
from lvsym.model.core import TIME, Model

#: The model of notes that have none: it grows by the rate equations that they write down.
NO_MODEL = Model("ode", (), (), name="the notes")


@dataclass(frozen=True)
class Definition:
    """A value, which may be a function of its subscripts and then of its arguments."""

    #: ``None`` if the definition could not be read, so that nothing can be said of the name.
    value: Any
    indices: tuple[Symbol, ...] = ()
    arguments: tuple[Symbol, ...] = ()
    latex: str = ""
    #: The symbols in it that nothing explains.
    unknown: frozenset[Basic] = frozenset()
    #: Whether it was written without its arguments, so that a bracket after it may be a factor.
    is_implicit: bool = False
    #: The heading under which it was made.
    heading: str = ""
    #: The derived quantity that it names, such as "eigenvalue", if a new value is a new claim.
    names: str = ""
    #: Whether it was given for a special case or in an example, so that it refutes nothing.
    is_special: bool = False
    #: The equation that gave it, where that matters.
    source: str = ""
    #: Whether it takes a limit in time, which is not the same as the stationary law.
    is_limit: bool = False
    #: The ``Diagonal`` along which alone it holds, if its indices repeat a letter.
    diagonal: Any = None


@dataclass(frozen=True)
class Solution:
    """The proved value in time of a species, of an expectation, or of a function of several."""

    model: Model
    start: Mapping[Symbol, Expr]
    leaf: Expr
    value: Expr


@dataclass(frozen=True)
class Mistake:
    """A refuted equation, as the wrong value that it gives to a quantity or to its derivative."""

    name: str
    quantity: Any
    value: Any
    is_rate: bool = False


@dataclass(frozen=True)
class Scope:
    model: Model = NO_MODEL
    #: Whether the user gave the model.
    has_model: bool = False
    #: The model as it was given, if a directive has since put values into it.
    loaded: Model | None = None
    definitions: Mapping[str, Definition] = field(default_factory=dict)
    #: The equilibria that fit what the notes last gave rightly, and the species that they gave.
    points: tuple[RestPoint, ...] = ()
    given: frozenset[Symbol] = frozenset()
    #: The sentence that gave them, and all the equilibria that it listed.
    given_in: int = -1
    listed: tuple[RestPoint, ...] = ()
    #: The order in which the notes list the species.
    order: tuple[Symbol, ...] = ()
    #: The state at which the Jacobian was last displayed, and the last matrix that was defined.
    linearised_at: Mapping[Symbol, Expr] | None = None
    matrix: Any = None
    #: The rows of the Jacobian that was last displayed, which may be of some species only.
    jacobian_size: int | None = None
    #: Letters that stand for the count of a species, such as ``n`` in ``P(X = n)``.
    counts: Mapping[str, Symbol] = field(default_factory=dict)
    #: Whether a bar on a species has been used for its mean.
    bars_are_means: bool = False
    #: The letter of the step operator, if it is not ``E``.
    step: str = ""
    #: Whether the notes have spoken of cumulants, so that ``kappa_2`` is one.
    has_cumulants: bool = False
    #: The free letters that the words have called positive.
    positive: frozenset[Symbol] = frozenset()
    #: The time to which dots and primes refer.
    clock: Expr = TIME
    #: The states, given by number, for which the master equation has been written out.
    rows: frozenset[Expr] = frozenset()
    solutions: tuple[Solution, ...] = ()
    mistakes: tuple[Mistake, ...] = ()
    #: What earlier sentences supposed. It proves nothing, but no witness may go against it.
    supposed: tuple[Basic, ...] = ()
    assumptions: tuple[Basic, ...] = ()
    #: Why this section may be about another model, so that nothing in it is refuted.
    doubt: str = ""
    #: Why the notes may have left the model for now, and the names by which they have called it.
    digression: str = ""
    titles: frozenset[str] | None = None
    #: The quantities for which a right formula has been given.
    stated: frozenset[str] = frozenset()
    #: The equalities that this section has mentioned, in whatever words, each with its sentence.
    mentioned: tuple[tuple[Basic, int], ...] = ()
    heading: str = ""
    #: Whether the last equation of the model was an approximation, which the next may build on.
    is_approximate: bool = False
    #: The rates that were proved for new variables, and the model that they make once complete.
    new_rates: Mapping[str, Expr] = field(default_factory=dict)
    rescaled: "Scope | None" = None
    #: The last sentence whose display held with nothing supposed.
    settled: int = -1
    #: The right sides of the last few rates that were proved, whose sign may be plain to see.
    forms: tuple[Expr, ...] = ()
    stationary: bool = False
    closure: str = ""
    #: The topic that exported this section, its options as JSON, and how many displays have passed.
    topic: tuple[str, str] | None = None
    displays: int = 0
    #: "claim", "condition" or "skip", for the next display alone.
    next_is: str = ""
    #: The scope that the directive ``end`` puts back.
    outer: "Scope | None" = None

    def defining(self, key: str, definition: Definition) -> "Scope":
        return replace(self, definitions={**self.definitions, key: definition})
