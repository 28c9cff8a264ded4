"""Which equilibrium is meant, and the Jacobian there or at a general point."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from sympy import Basic, Expr, ImmutableMatrix, S, Symbol, Tuple

from lvsym.checker.meaning.cues import has_cue
from lvsym.checker.meaning.reading import Reading, Unclear
from lvsym.checker.meaning.written import model_names, written
from lvsym.deterministic.rest_points import RestPoint, rest_points
from lvsym.errors import LvsymError
from lvsym.model.conservation import reduction
from lvsym.model.core import Delay, FrozenMap, Model
from lvsym.printing.notation import star

State = Mapping[Symbol, Expr]
_MOST_ARRANGEMENTS = 6


def equilibria(model: Model) -> tuple[RestPoint, ...]:
    try:
        return rest_points(model) if model.species else ()
    except LvsymError as error:
        raise Unclear(f"the equilibria are not known: {error}") from None


def starred(model: Model) -> State:
    return FrozenMap((x, star(x)) for x in model.species)


def described(state: State) -> str:
    values = ", ".join(str(value).replace("**", "^") for value in state.values())
    return f"at ({', '.join(map(str, state))}) = ({values})"


def of_kind(model: Model, kind: str) -> list[RestPoint]:
    """Return the equilibria that a word such as "interior", "origin" or "boundary" may name."""
    points = equilibria(model)
    if kind == "interior":
        return [p for p in points if p.is_interior and any(p.values.values())]
    outer = [point for point in points if not point.is_interior]
    origin = [point for point in points if not any(point.values.values())]
    others = [point for point in outer if point not in origin]
    return (origin or outer) if kind == "origin" else (others or outer)


def meant_points(r: Reading) -> list[RestPoint]:
    """Return the equilibria that a star may stand for: one, unless the notes leave it open."""
    if r.point is not None:
        return [r.point]
    given = r.scope.points
    kind = r.sentence.last_of("interior", "origin", "boundary")
    is_named = kind in ("origin", "boundary") or (kind and r.sentence.opens_with("equilibrium"))
    named = of_kind(r.model, kind) if is_named else []
    if given:
        inside = all(value != 0 for value in given[-1].values.values())
        if not named or (
            given[-1] in named if kind == "origin" else inside == (kind == "interior")
        ):
            return list(given)
    points = named or of_kind(r.model, "interior") or list(equilibria(r.model))
    if not points:
        raise Unclear("no equilibrium of the model was found")
    return points


def stars_in(model: Model, e: Basic) -> set[Symbol]:
    return e.free_symbols & set(starred(model).values())


def unstarred(r: Reading, value: Any) -> Any:
    """Return the value with the equilibrium written out in the parameters."""
    if not stars_in(r.model, value):
        return value
    point, *others = meant_points(r)
    if others or point.unknowns:
        raise Unclear("the equilibrium has no single closed form")
    return value.xreplace({star(x): v for x, v in point.values.items()})


def state_of(r: Reading, values: Sequence[Any]) -> State:
    """Return the state that a list of coordinates, a named point or one starred species gives."""
    model = r.model
    if len(values) == 1 and isinstance(values[0], Tuple):
        values = list(values[0])
    if any(not isinstance(value, Expr) or value.is_Matrix for value in values):
        raise Unclear("this is not a state of the model")
    if all(value in starred(model).values() for value in values):
        return starred(model)
    if all(value in model.species for value in values):
        return {x: x for x in model.species}
    if any(value.free_symbols & r.unknown for value in values):
        unknown = min(str(x) for value in values for x in value.free_symbols & r.unknown)
        raise Unclear(f"unknown symbol {unknown} in the name of a point")
    if len(values) == len(model.species):
        return FrozenMap(zip(ordered_species(r, model.species), values, strict=True))
    laws = reduction(model)
    free = laws.free if len(values) == len(laws.free) else model.species[: len(values)]
    state = dict(zip(free, values, strict=False))
    if len(values) > len(model.species):
        raise Unclear("this point has more coordinates than the model has species")
    return FrozenMap(state | {x: e.xreplace(state) for x, e in laws.eliminated if x not in state})


def ordered_species(r: Reading, species: Sequence[Symbol]) -> tuple[Symbol, ...]:
    """Return the species in the order of the notes' own tuples, else in the model's order."""
    own = tuple(x for x in r.scope.order if x in species)
    if len(own) == len(species):
        return own
    options = {"with the species in the model's order": tuple(species)}
    if len(species) == 2:
        options["with the species in the other order"] = tuple(species[::-1])
    return r.choose("order", options)


def at_point(r: Reading, value: Any, state: State) -> Any:
    if any(x != v for x, v in state.items()):
        r.met.add("point")
        r.linearised_at = state
    return value.replace(Delay, lambda x, *_: x).xreplace(dict(state))


def named_state(r: Reading) -> State | None:
    """Return the state that the words before the display name, if they name one."""
    sentence, model = r.sentence, r.model
    for lead, latex in reversed(sentence.inline):
        if has_cue(lead, r"(?:\b(?:at|about|around|near|point|state|equilibrium)|origin),? ?$"):
            value = r.inline(latex)
            single = value is not None and len(model.species) == 1
            if isinstance(value, Tuple) or single or value in starred(model).values():
                return state_of(r, [value])
    kind = sentence.last_of("origin", "boundary", "at equilibrium", "general point")
    if kind == "origin" and any(not any(p.values.values()) for p in equilibria(model)):
        return FrozenMap(dict.fromkeys(model.species, S.Zero))
    if kind == "general point":
        return {x: x for x in model.species}
    return starred(model) if kind else None


def _mentions_species(r: Reading) -> bool:
    names, bare = model_names(r.model), set()

    def visit(node: Any) -> None:
        w = written(node)
        if w.letter and not (w.label or w.accent):
            bare.add(names.get(w.key()))
        elif not w.letter:
            for part in w.base.args:
                visit(part)

    for side in r.sides:
        visit(side)
    return bool(bare & set(r.model.species))


def implied_state(r: Reading, needs_equilibrium: bool = False) -> State:
    """Return where a Jacobian with no argument is taken, which the whole statement then shares."""
    model = r.model
    general, named, last = {x: x for x in model.species}, named_state(r), r.scope.linearised_at
    options: dict[str, State] = {}
    mentions = _mentions_species(r)
    if named == general:
        options["at a general point, as the sentence says"] = general
    elif named is not None:
        options["at the point that the sentence names"] = named
    elif last is not None and not mentions:
        options["at the point of the last Jacobian"] = last
    elif not mentions and (needs_equilibrium or r.sentence.hints("equilibrium")):
        options["at the equilibrium"] = starred(model)
    options |= {"at a general point": general, "at the equilibrium": starred(model)}
    if named is None and not mentions:
        options |= {described(p.values): p.values for p in equilibria(model) if not p.unknowns}
    remedy = "give the point as an argument, as in J(x^*, y^*)"
    state = r.choose("point", options, remedy=remedy)
    if state != general:
        r.state = r.linearised_at = state
    return state


def jacobian(r: Reading, size: int | None = None) -> ImmutableMatrix:
    """Return the Jacobian at a general point, of as many species as the statement's matrices."""
    model = r.model
    if r.believed and r.believed.quantity == "jacobian":
        return r.believed.value
    if not model.species or any(f.has(Delay) for f in model.right_sides):
        raise Unclear("there is no Jacobian without a model that is free of delays")
    r.met.add("jacobian")
    shown = {len(node.args) for side in r.sides for node in side.walk() if node.kind == "matrix"}
    size = size or (shown.pop() if len(shown) == 1 else None)
    free, last = reduction(model).free, r.scope.jacobian_size
    size = size or (last if last and last < len(free) else None)
    wholes = [model.species, free] if last == len(model.species) else [free, model.species]
    subsets = wholes if size is None else [free, *combinations(model.species, size)]
    subsets = [s for s in subsets if size in (None, len(s))][:_MOST_ARRANGEMENTS]
    if not subsets:
        raise Unclear(f"the model has {len(model.species)} species, and this matrix {size} rows")
    options = {f"for the species {', '.join(map(str, s))}": s for s in subsets}
    whole = subsets[0] in (free, model.species)
    species = ordered_species(r, r.choose("species", options, guess=not whole))
    others = eliminated(model, species)
    sides = dict(zip(model.species, _with_totals(r, bool(others)), strict=True))
    return ImmutableMatrix([[sides[x].xreplace(others).diff(y) for y in species] for x in species])


def _with_totals(r: Reading, is_reduced: bool) -> Sequence[Expr]:
    """The full Jacobian depends on whether a conserved total counts as a constant or as a sum."""
    typed, totals = tuple(r.model.right_sides), r.model.totals
    if is_reduced or not totals:
        return typed
    options = {
        "with each total as a constant": tuple(
            f.subs({s: n for n, s in totals.items()}) for f in typed
        ),
        "with the rates as the model has them": typed,
        "with each total as a sum": tuple(f.xreplace(dict(totals)) for f in typed),
    }
    return r.choose("total", options, remedy="write the rates in the model as the notes have them")


def eliminated(model: Model, kept: Sequence[Symbol]) -> dict[Symbol, Expr]:
    """Use the conservation laws to write the other species in those that are kept."""
    rule: dict[Symbol, Expr] = {}
    for law in reduction(model).laws:
        gap = (law.sum - law.total).xreplace(rule)
        if x := next((x for x in model.species[::-1] if x not in kept and gap.has(x)), None):
            solved = {x: (x - gap / gap.diff(x)).expand()}
            rule = {y: e.xreplace(solved) for y, e in rule.items()} | solved
    return rule
