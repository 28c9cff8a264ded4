"""What migration carries: amplitude and phase from colony to colony, and the continuum limit."""

from sympy import Symbol, pi

from lvsym.checker.derived.question import Answer, Question, Value, value_of
from lvsym.checker.derived.roots import free_letters
from lvsym.checker.meaning.reading import Unclear
from lvsym.model.layout import Colonies


def _species(q: Question) -> tuple[list[Symbol], bool]:
    """Return the species of one colony, the likeliest first, and whether the notes name it."""
    layout = q.model.layout
    letters = {
        q.name.subscript,
        *(latex.strip().partition("_")[0] for _, latex in q.r.sentence.inline),
    }
    named = [x for x in layout.colony.species if x.name in letters]
    first = named if len(named) == 1 else [each.species for each in layout.migration]
    return list(dict.fromkeys([*first, *layout.colony.species])), len(named) == 1


def _passed_on(q: Question, key: str, name: str) -> Answer:
    result, (species, is_named) = q.topic("one_way"), _species(q)
    first, *others = (value_of(result, f"{key}[{x}]", f"{name}, for {x}") for x in species)
    along = [value_of(result, key, f"{name}, between later colonies")] if key in result else []
    return Answer(
        [first], [*([] if is_named else others), *along], "give the species as a subscript"
    )


def amplitude_ratio(q: Question) -> Answer | None:
    """The amplitude in colony 2 over that in colony 1, which drives it."""
    if not isinstance(q.model.layout, Colonies):
        return None
    found = _passed_on(q, "amplitude", "the amplitude in colony 2 over that in colony 1")
    inverse = found.values[0].mapped("the inverse ratio", lambda ratio: 1 / ratio)
    return found._replace(rivals=[*found.rivals, inverse])


def phase_between_colonies(q: Question) -> Answer | None:
    """The angle by which colony 2 lags behind colony 1, or leads it."""
    if not isinstance(q.model.layout, Colonies):
        return None
    side, word = (1, "lead") if q.says(r"\bleads?\b") else (-1, "lag")
    found = _passed_on(q, "phase", f"the phase {word} of colony 2")
    first, *rivals = (
        v.mapped(v.name, lambda phi: side * phi) for v in (*found.values, *found.rivals)
    )
    rivals.append(first.mapped(f"the {word} of colony 1", lambda phi: -phi))
    rivals += [Value("that, a turn apart", first.value + k * pi, first.facts) for k in (2, -2)]
    return found._replace(values=[first], rivals=rivals)


def diffusivity(q: Question) -> Answer | None:
    """``D = h^2 (a + b)/2``, for steps of length ``h`` at the rates ``a`` and ``b``."""
    if not isinstance(q.model.layout, Colonies) or q.arguments:
        return None
    result, (species, is_named), letters = q.topic("continuum"), _species(q), free_letters(q)
    if len(letters) > 1 or not (is_named or len(q.model.layout.migration) == 1):
        raise Unclear("it does not give one species and one spacing of the lattice")
    q.r.variables |= set(letters)
    found = value_of(result, f"D[{species[0]}]", f"the diffusion coefficient of {species[0]}")
    found = found._replace(value=found.value * (letters[0] if letters else 1) ** 2)
    doubt = "the rates may be scaled with the spacing" * (not letters)
    return Answer([found], [found.mapped("twice that", lambda d: 2 * d)], doubt=doubt)
