"""Quantities of a jump chain: its rates, its jump probabilities, and its extinction."""

import re

from sympy import Add, Expr, ImmutableMatrix, MatrixBase, Mul, Product, S, Sum, Symbol, sqrt

from lvsym.algebra.normal_form import factored
from lvsym.checker.derived.question import Answer, Question, Value, value_of
from lvsym.checker.derived.results import derived
from lvsym.checker.meaning.chances import counted_species, require_jumps
from lvsym.checker.meaning.motion import general_start
from lvsym.checker.meaning.points import starred, unstarred
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.written import written
from lvsym.model.core import TIME
from lvsym.model.values import with_settings
from lvsym.stochastic.generator import has_affine_rates

_MOST_TERMS = 30
_FROM_ONE = r"\b(?:from|with|by|of) (?:just |only |exactly )?(?:one|a single)\b|\blineage\b"
_EARLY = r"\b(?:early|minor|major|outbreak|branching|approximat\w+|invas\w+|invad\w+|initial phase)"


def _state_letters(q: Question) -> list[str]:
    """Return what the name has in its brackets, or else the letters in its subscript."""
    indices = q.arguments or (q.name.sub.parts("list") if q.name.sub else ())
    return [node.text if node.kind == "number" else written(node).key() for node in indices]


def _in_the_state(q: Question, value: Value, *rivals: Value) -> Answer:
    """Write a function of the species in the letters that the name has for their counts."""
    letters = [x for x in _state_letters(q) if x != "t"]
    counted = {x: counted_species(q.r, x) for x in letters}
    rule = {x: Symbol(name, real=True) for name, x in counted.items() if x and x.name != name}
    q.r.variables |= set(rule.values())
    is_other = q.arguments and None in counted.values()
    is_other = is_other or q.says("equilibrium") or q.says("starting")
    doubt = "it may be taken at a particular state, or in another variable" if is_other else ""
    first, *others = (v._replace(value=v.value.xreplace(rule)) for v in (value, *rivals))
    return Answer([first], others, doubt=doubt)


def total_rate(q: Question) -> Answer | None:
    """``W = sum_j rate_j``. The rate of one jump is a term on the way to it."""
    if (
        len(q.model.jumps) > 1
        and any(jump.rate == q.stated for jump in q.model.jumps)
        and q.name.sub
    ):
        return None
    total = value_of(q.topic("rates"), "W", "the total rate of jumps")
    is_per_head = (
        q.stated is not None
        and q.stated.free_symbols <= set(q.model.parameters)
        and not (q.name.sub or q.arguments)
    )
    is_of_each = is_per_head and q.says(r"\bat (?:the|a) total rate")
    return None if is_of_each and total.value.has(*q.model.species) else _in_the_state(q, total)


def holding_time(q: Question) -> Answer:
    """The wait in a state is exponential, with the mean ``1/W``."""
    return _in_the_state(q, value_of(q.topic("rates"), "holding time", "the mean holding time"))


def jump_probability(q: Question) -> Answer:
    """``rate_j / W``, for the jump whose label the sentence has, or a step up or down."""
    require_jumps(q.r)
    jumps, total = q.model.jumps, q.topic("rates")["W"]
    named = [
        j for j in jumps if j.label and _names(q, re.escape(j.label.lower().replace("_", " ")))
    ]
    if not named and len(q.model.species) == 1:
        steps = {1: r"birth|up\w*|increase|\+1", -1: r"death|down\w*|decrease|-1"}
        found = [step for step, words in steps.items() if _names(q, words)]
        named = [j for j in jumps if found == list(j.change.values())]
    each = [
        Value(f"the probability of the jump {j.label or k}", j.rate / total)
        for k, j in enumerate(jumps, 1)
    ]
    if not named or len({j.change for j in named}) > 1:
        raise Unclear(
            "it does not say which jump is meant", "name the jump by its label in the model"
        )
    chance = Value(
        "the probability that this jump comes next", Add(*(j.rate for j in named)) / total
    )
    alike = Add(*(j.rate for j in jumps if j.change == named[0].change))
    rivals = [v for v, j in zip(each, jumps, strict=True) if j.change == named[0].change]
    return _in_the_state(
        q, chance, Value("the probability of any jump with this step", alike / total), *rivals
    )


def _names(q: Question, words: str) -> bool:
    """Whether the words are in the left side, or else lead to the display."""
    left = q.r.source(q.left).lower().replace(" ", "")
    alone = len(re.findall("=", q.r.latex)) < len(q.r.sides)
    return bool(re.search(rf"(?<![a-z])(?:{words})(?![a-z0-9])", left)) or (
        alone and q.r.sentence.leads_with(rf"\b(?:{words})\b")
    )


def drift(q: Question) -> Answer:
    """The first jump moment, ``sum_j change_j rate_j``."""
    x = _component(q)[0]
    return _in_the_state(q, value_of(q.topic("diffusion"), f"drift[{x}]", f"the drift of {x}"))


def diffusion_coefficient(q: Question) -> Answer | None:
    """The second jump moment, ``sum_j change_j^2 rate_j``. Some authors take half, or the root."""
    if q.model.kind != "jumps" or q.model.layout is not None or q.name.stem == "J":
        return None
    if isinstance(q.stated, MatrixBase):
        return _diffusion_matrix(q)
    x, y = sorted(_component(q), key=q.model.species.index)
    found = value_of(q.topic("diffusion"), f"noise[{x},{y}]", "the second jump moment")
    half = found.mapped("half the second jump moment", lambda b: b / 2)
    root = found.mapped("the root of the second jump moment", sqrt)
    is_clear = q.says(r"second (?:jump )?moment|infinitesimal (?:co)?variance")
    answer = _in_the_state(q, found, *([] if is_clear else [half, root]))
    return answer._replace(remedy="define it with :=, as conventions differ")


def _diffusion_matrix(q: Question) -> Answer | None:
    species, result = q.model.species, q.topic("diffusion")
    order = q.r.scope.order or species
    if q.stated.shape != (len(order),) * 2 or any(f"drift[{x}]" not in result for x in order):
        return None

    def entry(j: int, k: int) -> Expr:
        x, y = sorted((order[j], order[k]), key=species.index)
        return result.get(f"noise[{x},{y}]", S.Zero)

    matrix = ImmutableMatrix(len(order), len(order), entry)
    if not q.stated.has(*species):
        matrix = matrix.xreplace(starred(q.model))
    found = Value("the matrix of second jump moments", matrix)
    ratios = {factored(a / unstarred(q.r, b)) for a, b in zip(q.stated, matrix, strict=True) if b}
    doubt = "it is a multiple of that, and conventions differ" * (len(ratios) == 1)
    return Answer([found], remedy="define it with :=", doubt=doubt)


def _component(q: Question) -> tuple[Symbol, Symbol]:
    """Return the species in the subscript, given by name or by number."""
    species, sub = q.model.species, q.name.sub
    if len(species) == 1:
        return species[0], species[0]
    parts = [
        written(p).key()
        for item in (sub.parts("list") if sub else ())
        for p in item.parts("product")
    ]
    found = [counted_species(q.r, part) for part in parts]
    if q.name.subscript.isdigit() and all(0 < int(d) <= len(species) for d in q.name.subscript):
        found = (
            [(q.r.scope.order or species)[int(digit) - 1] for digit in q.name.subscript]
            if len(q.r.scope.order) in (0, len(species))
            else []
        )
    if not 0 < len(found) <= 2 or None in found:
        return q.species(), q.species()
    return found[0], found[-1]  # type: ignore[return-value]


def extinction_probability(q: Question) -> Answer:
    """The chance of ever dying out, or with ``t`` as its argument, of having done so by then."""
    require_jumps(q.r)
    if _state_letters(q)[-1:] == ["t"] and q.arguments:
        return _by_time(q)
    answer = _from_a_start(q, "u", "P[extinct]", "the probability of extinction")
    if not has_affine_rates(q.model) and (answer.values[0].value == 1 or q.hints(_EARLY)):
        return answer._replace(doubt="it may be that of an approximating branching process")
    return answer


def extinction_time(q: Question) -> Answer:
    """The mean time until the chain dies out."""
    require_jumps(q.r)
    answer = _from_a_start(q, "T", "E[time]", "the mean time to extinction")
    is_given = q.says(r"\b(?:given|condition\w+|quasi-?stationary)\b")
    return answer._replace(doubt="it may be a conditional mean") if is_given else answer


def _by_time(q: Question) -> Answer:
    name = "P[" + ",".join("0" for _ in q.model.species) + "]"
    topic = "pgf_solution" if has_affine_rates(q.model) else "probabilities"
    found = value_of(q.topic(topic), name, "the probability that all have died by time t")
    is_plain = len(q.model.species) == 1 and len(q.arguments) == 1
    doubt = "" if is_plain else "it does not say which species are to have died out"
    starts = [q.model.initial.get(x) for x in q.model.species]
    if len(starts) == 1 and starts[0] != 1:
        one = derived(with_settings(q.model, {q.model.species[0].name: "1"}), topic)
        single = value_of(one, name, f"{found.name}, from one individual")
        if q.says(_FROM_ONE):
            return Answer([single], doubt=doubt)
        return Answer(
            [found],
            [single],
            "say in the sentence that it starts from one individual",
            doubt or _other_start(q),
        )
    return Answer([found], doubt=doubt or _other_start(q))


def _other_start(q: Question) -> str:
    return (
        "the sentence may give another start"
        if q.says("starting") and not q.says(_FROM_ONE)
        else ""
    )


def _from_a_start(q: Question, general: str, stated: str, name: str) -> Answer:
    """The start is an index of the name, or one individual, or else that of the model."""
    result = q.topic("extinction")
    moving = [x for x in q.model.species if general in result and result[general].has(x)]
    if len(moving) != 1:
        found = value_of(result, stated, f"{name} from the start")
        is_indexed = any(counted_species(q.r, x) or x in ("1", "i", "k") for x in _state_letters(q))
        elsewhere = is_indexed or q.says("starting") or q.says(_FROM_ONE)
        return Answer(
            [found], doubt="it may be from another start" * (elsewhere and found.value != 1)
        )
    x, formula = moving[0], value_of(result, general, name)

    def starting(count: Expr) -> Value:
        value = formula.mapped(f"{name} from {x} = {count}", lambda e: e.xreplace({x: count}))
        return value._replace(value=_summed(value.value))

    if (index := _index(q, x)) is not None:
        return Answer([starting(index)])
    if q.says(_FROM_ONE):
        return Answer([starting(S.One)])
    starts = dict.fromkeys([q.model.initial.get(x, general_start(x)), S.One])
    first, *rivals = map(starting, starts)
    if q.stated is not None and q.stated.has(general_start(x)):
        first = starting(general_start(x))
    remedy = "give the start as a subscript, or say 'starting from one individual'"
    return Answer([first], rivals, remedy, _other_start(q))


def _summed(e: Expr) -> Expr:
    """Write out the sums and products that have a few terms, from the outside in."""
    if isinstance(e, Sum | Product):
        index, first, last = e.limits[-1]
        if (last - first).is_Integer and last - first < _MOST_TERMS:
            inner = e.func(e.function, *e.limits[:-1]) if e.limits[1:] else e.function
            terms = (_summed(inner.xreplace({index: first + k})) for k in range(last - first + 1))
            return Add(*terms) if isinstance(e, Sum) else Mul(*terms)
        return e
    return e.func(*map(_summed, e.args)) if e.has(Sum, Product) else e


def _index(q: Question, x: Symbol) -> Expr | None:
    letters = _state_letters(q)
    if len(letters) != 1 or letters[0] in ("0", TIME.name):
        return None
    if letters[0].isdigit():
        return S(int(letters[0]))
    if letters[0] in ("i", "j", "k", "m", "n") and letters[0] not in q.model:
        q.r.variables.add(index := Symbol(letters[0], real=True))
        return index
    is_count = letters[0] in q.model and q.model[letters[0]] in (
        x,
        *q.model.totals,
        *q.model.initial.values(),
    )
    return q.model[letters[0]] if is_count else None
