"""Notes that rescale their model go on in the new variables: to its Jacobian and its periods."""

from collections.abc import Sequence
from dataclasses import replace

from sympy import Expr, Symbol, Tuple

from lvsym.algebra.sign import sign_of
from lvsym.checker.judging.context import Context
from lvsym.checker.judging.finding import Finding
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.motion import moving_species
from lvsym.checker.meaning.operators import derivation
from lvsym.checker.meaning.reading import Decimal, Unclear, is_scalar
from lvsym.checker.meaning.scope import Definition, Scope
from lvsym.checker.meaning.written import keys_in, model_names, written
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node
from lvsym.model.core import TIME, Model

_LINEAR_THEORY = (
    "acobian",
    "eigenvalue",
    "characteristic",
    "period",
    "frequency",
    "the trace",
    "determinant",
)


def _scale(scope: Scope, key: str) -> Expr | None:
    """Return the species or the time of which a name is a positive multiple."""
    value = scope.definitions[key].value if key in scope.definitions else None
    if value is None or not is_scalar(value) or value.has(Mean):
        return None
    x, *others = [*moving_species(scope.model, value), *value.free_symbols & {TIME}] or [None]
    is_a_multiple = x is not None and not others and value != x and not (value / x).has(x)
    return x if is_a_multiple and sign_of(value / x, scope.model.assumptions) == 1 else None


def _subject(side: Node) -> str:
    by, w = derivation(side), written(side)
    if by and by.operand and len(by.variables) == 1:
        return written(by.operand).key()
    return w.key() if w.dots + w.primes == 1 else ""


def with_new_rates(context: Context, statements: Sequence[Statement]) -> Scope:
    """Keep the rates just proved for rescaled species. A whole set of them is a model."""
    scope = context.scope
    new = [
        (key, each.sides[-1])
        for each in statements
        if _scale(scope, key := _subject(each.sides[0])) in scope.model.species
        and each.relations[-1:] == ("=",)
    ]
    if not new:
        return scope
    letters = {
        key: Definition(Symbol(key, **_signs(scope, key)), latex=d.latex)
        for key, d in scope.definitions.items()
        if is_scalar(d.value) and not (d.indices or d.value.has(Mean))
    }
    try:
        _, values = context.within(replace(scope, definitions=letters)).evaluated(
            [e for _, e in new]
        )
    except Unclear:
        return scope
    rates = {**scope.new_rates, **{key: value for (key, _), value in zip(new, values, strict=True)}}
    scope, equations = replace(scope, new_rates=rates), Tuple(*rates.values())
    is_whole = sorted((_scale(scope, key) for key in rates), key=str) == sorted(
        scope.model.species, key=str
    )
    if (
        not is_whole
        or not is_scalar(*equations)
        or equations.has(TIME, Decimal, *scope.model.species)
    ):
        return scope
    species = tuple(letters[key].value for key in rates)
    parameters = tuple(sorted(equations.free_symbols - set(species), key=str))
    if any(
        p.name in letters
        and not p.is_positive
        and moving_species(scope.model, scope.definitions[p.name].value)
        for p in parameters
    ):
        return scope
    model = Model("ode", species, parameters, equations=tuple(equations), name=scope.model.name)
    return replace(scope, rescaled=Scope(model, has_model=True))


def _signs(scope: Scope, key: str) -> dict[str, bool]:
    if _scale(scope, key) is not None:
        return {"nonnegative": True}
    is_positive = sign_of(scope.definitions[key].value, scope.model.assumptions) == 1
    return {"positive" if is_positive else "real": True}


def is_in_new_variables(scope: Scope, statements: Sequence[Statement], failure: Finding) -> bool:
    """Whether a failed piece of linear theory has no letter that the rescaling did away with."""
    if failure.verdict != "refuted" or scope.next_is == "claim":
        return False
    if not any(word in failure.reading for word in _LINEAR_THEORY):
        return False
    kept = set(scope.rescaled.model.symbols) if scope.rescaled else set()
    old = model_names(scope.model).keys() - kept
    keys = keys_in([each.sides[-1] for each in statements])
    return not keys & old and any(_scale(scope, key) is not None for key in scope.definitions)
