"""The notation of a chain: averages, probabilities, and the usual letters for its functions."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

from sympy import Add, Dummy, Expr, Function, Mul, Pow, S, Symbol, exp, log, sqrt

from lvsym.checker.meaning.averages import AtLeast, Is, Mean, average, count, counts_in, generated
from lvsym.checker.meaning.motion import (
    Later,
    general_start,
    labels_states,
    partial,
    stated_start,
)
from lvsym.checker.meaning.reading import Reading, Unclear, require_defined
from lvsym.checker.meaning.scope import Definition, Scope
from lvsym.checker.meaning.states import span
from lvsym.checker.meaning.written import Written, arguments_after, model_names, written
from lvsym.checker.syntax.tree import Node
from lvsym.errors import NotApplicable
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Delay

#: The density that stands for the probabilities in a Fokker-Planck equation.
DENSITY = Function("density", real=True)
MOST_PERMUTED = 3
_HIGHEST_CUMULANT = 6
_FORWARD = r"\bthe (?:chemical |forward )?master equation(?: is| reads)?[ ,:]*$"
_NO_LAW = (
    r"backward|adjoint|surviv|cumulative|extinct|\btail|passage|absor|condition|at (?:least|most)"
)


def require_jumps(r: Reading) -> None:
    if not r.scope.has_model:
        raise Unclear("averages and probabilities need a model", "give one with --model")
    try:
        r.model.require("jumps", "undelayed")
    except NotApplicable as error:
        raise Unclear(f"this is about a random process, so {error}") from None


def counted_species(r: Reading, letter: str) -> Symbol | None:
    """Return the species whose count a letter stands for, as ``n`` or ``s`` may."""
    species = r.model.species
    if (named := model_names(r.model).get(letter)) is not None:
        return named if named in species else None
    alike = [x for x in species if _folded(x.name) == _folded(letter)]
    if letter in r.scope.counts or len(alike) == 1:
        return r.scope.counts.get(letter) or alike[0]
    return species[0] if len(species) == 1 and letter in ("n", "N", "X") else None


def _folded(name: str) -> str:
    return name.lower().replace("_", "")


def random_value(r: Reading, node: Node) -> Expr:
    """Return a function of the counts. Inside an average a species is never a bound index."""
    require_jumps(r)
    bound = {name: v for name, v in r.bound.items() if counted_species(r, name) is None}
    for x in r.model.species:
        twin = x.name.swapcase()
        if {x.name, twin} <= node.letters - r.scope.definitions.keys() and twin not in r.model:
            bound[twin] = r.bound[twin] if twin in r.bound else r.new_symbol(twin)
    with r.setting(averaging=True, bound=bound, divisors=[]):
        value = r.scalar(node)
        for x in r.model.species if r.divisors else ():
            require_defined(r, x, span(r.model, stated_start(r.model), x)[0])
    powers = {p: Dummy() for p in value.atoms(Pow, exp) if p.as_base_exp()[1].has(*r.model.species)}
    powers |= {p: Dummy() for p in value.atoms(Pow) if p.base.has(*r.model.species)}
    if strangers := (value.xreplace(powers).free_symbols & r.unknown) - r.variables:
        raise Unclear(
            f"unknown symbol {min(map(str, strangers))} in an average",
            f"define it, as in '% lvsym: let {min(map(str, strangers))} = {r.model.species[0]}'",
        )
    r.variables |= value.free_symbols & r.unknown
    kept = {each: each for each in value.atoms(Later, Mean)}
    return value.xreplace({x: count(x) for x in r.model.species} | kept)


def expectation(r: Reading, f: Expr) -> Expr:
    """Return ``E[f]``, where the species in ``f`` are all at one time."""
    r.met.add("average")
    later = {each for each in f.atoms(Later) if each.args[1] != 0}
    times = {each.args[1] for each in later}
    if f.has(Delay) or len(times) + bool(counts_in(f)) > 1:
        raise Unclear("an average over two different times is not understood")
    if not later:
        return average(f)
    return average(f.xreplace({each: count(each.args[0]) for each in later}), times.pop())


def statistic(r: Reading, name: str, content: Node) -> Expr:
    """Return ``E``, ``Var``, ``Cov``, ``SD``, ``CV`` or ``Corr`` of the contents of a bracket."""
    items, given = _split_at_bar(content)
    _drop_start(r, given)
    values = [random_value(r, item) for item in items]
    if len(values) != (2 if name in ("\\Cov", "\\Corr") else 1):
        raise Unclear(f"{name[1:]} has the wrong number of arguments")
    x, y = values[0], values[-1]
    if name == "E":
        return expectation(r, x)

    def covariance(u: Expr, v: Expr) -> Expr:
        return expectation(r, u * v) - expectation(r, u) * expectation(r, v)

    if name == "\\Corr":
        return covariance(x, y) / sqrt(covariance(x, x) * covariance(y, y))
    if name in ("\\SD", "\\CV"):
        return sqrt(covariance(x, x)) / (expectation(r, x) if name == "\\CV" else 1)
    return covariance(x, y)


def is_variance(scope: Scope, w: Written, rest: Sequence[Node]) -> bool:
    """Whether it is ``V[X]``. Where ``V`` is a name as well, its font tells the operator."""
    call = arguments_after(rest, "(", "[", "\\{")
    if call is None or w.letter in ("bb:V", "bb:D"):
        return call is not None
    if w.stem != "V" or w.accent or w.sub or scope.model.kind != "jumps":
        return False
    is_taken = "V" in model_names(scope.model) or "V" in scope.definitions
    return call.bracket("[") and (w.letter in ("rm:V", "bf:V") or not is_taken)


def double_bracket(r: Reading, content: Node) -> Expr:
    """``<<x^2 y>>`` is the cumulant of that order."""
    r.met.add("average")
    powers = random_value(r, content).as_powers_dict()
    counts = list(map(count, r.model.species))
    if not all(x in counts and k in range(1, 5) for x, k in powers.items()):
        raise Unclear("a double bracket is understood only round a product of counts")
    return _cumulant(r, [int(powers.get(x, 0)) for x in counts])


def without_start(r: Reading, content: Node) -> list[Node] | None:
    """Return what stands before the bar of ``P(n, t | n_0, 0)``, if the model's start follows."""
    items, given = _split_at_bar(content)
    size = len(r.model.species)
    if given and (len(given) < size or [each.key for each in given[size:]] not in ([], ["0"])):
        return None
    starts = zip(stated_start(r.model).values(), given, strict=False)
    return list(items) if all(r.scalar(node) == value for value, node in starts) else None


def _split_at_bar(content: Node) -> tuple[Sequence[Node], Sequence[Node]]:
    items, marks = content.parts("list"), content.text.split() if content.kind == "list" else []
    cut = marks.index("|") + 1 if "|" in marks else len(items)
    return items[:cut], items[cut:]


def _drop_start(r: Reading, given: Sequence[Node]) -> None:
    """A condition may only repeat the start, or leave it general."""
    for condition in given:
        sides = [r.scalar(side) for side in condition.args] if condition.text == "=" else [None]
        if not (isinstance(sides[0], Later) and sides[0].args[1] == 0):
            raise Unclear("this conditional probability or expectation is not understood")
        x = sides[0].args[0]
        if sides[1] not in (stated_start(r.model)[x], general_start(x)):
            raise Unclear("this is conditional on a start other than the model's")


def chance_of(r: Reading, content: Node) -> Expr:
    """Return the probability of an event such as ``X(t) = n, Y(t) > 0``."""
    r.met.add("probability")
    events, given = _split_at_bar(content)
    indicator = Mul(*(_indicator(r, event) for event in events))
    now = [_indicator(r, each) for each in given if "0" not in each.args[0].key] if given else []
    if now and len(now) == len(given) and r.step is not None:
        state = dict(each.args for each in now if isinstance(each, Is))
        if len(state) == len(r.model.species):
            return _in_one_step(r, events, state)
    _drop_start(r, given)
    return expectation(r, indicator)


def _in_one_step(r: Reading, events: Sequence[Node], state: dict[Expr, Expr]) -> Expr:
    """``P(X(t + h) = m | X(t) = n) = f(n) + h L f(n) + o(h)``, for the indicator ``f``."""
    if any("sum(t," not in event.key for event in events):
        raise Unclear("this conditional probability is not understood")
    f = Mul(*(_indicator(r, event) for event in events))
    moved = {each: count(each.args[0]) for each in f.atoms(Later)}
    f = f.xreplace({**state, **moved})
    return (f + r.step * generated(r.model, f)).xreplace(state)


def _indicator(r: Reading, event: Node) -> Expr:
    if event.kind != "chain" or len(event.args) != 2:
        raise Unclear(f"the event {r.source(event)} is not understood")
    random, value = random_value(r, event.args[0]), r.scalar(event.args[1])
    r.variables |= value.free_symbols & r.unknown
    if not (counts_in(random) or random.has(Later)):
        raise Unclear(f"the event {r.source(event)} is not about a species")
    equal = _Pending if random.has(Later) else Is
    if event.text in ("=", "!="):
        return equal(random, value) if event.text == "=" else 1 - equal(random, value)
    if event.text in ("<", "<=", ">", ">=") and value.is_Integer and value < 200:
        if not random.is_Symbol:
            raise Unclear(f"the event {r.source(event)} is not understood")
        below = Add(*(Is(random, k) for k in range(value + (event.text in ("<=", ">")))))
        return below if event.text[0] == "<" else 1 - below
    if event.text in ("<", "<=", ">", ">=") and random.is_Symbol and not value.is_number:
        above = AtLeast(random, value + int(event.text in ("<=", ">")))
        return above if event.text[0] == ">" else 1 - above
    raise Unclear(f"the event {r.source(event)} is not understood")


class _Pending(Function):
    """An indicator of a species at another time, which waits for that time to be taken out."""

    @classmethod
    def eval(cls, random: Expr, value: Expr) -> Expr | None:
        return None if random.has(Later) else Is(random, value)


def probability(r: Reading, indices: Sequence[Node]) -> Expr:
    """Return the probability of the state with these indices, whose species are told by letter."""
    require_jumps(r)
    r.met.add("probability")
    with r.setting(averaging=False, indexing=True):
        values = [r.scalar(index) for index in indices]
    for value in values:
        r.variables |= value.free_symbols & r.unknown
    species = _indexed_species(r, indices)
    if r.densities:
        by_species = dict(zip(species, values, strict=True))
        if set(species) != set(r.model.species):
            raise Unclear("a density must have every species as an argument")
        return DENSITY(*(by_species[x] for x in r.model.species), TIME)
    return average(Mul(*(Is(count(x), v) for x, v in zip(species, values, strict=True))))


def _indexed_species(r: Reading, indices: Sequence[Node]) -> Sequence[Symbol]:
    model, size = r.model, len(indices)
    if size == len(model.species) == 1:
        return model.species
    by_letter = [
        next(filter(None, (counted_species(r, letter) for letter in sorted(index.letters))), None)
        for index in indices
    ]
    if None not in by_letter and len(set(by_letter)) == size:
        return by_letter
    free = reduction(model).free
    if size == 1:
        said = {latex.strip() for lead, latex in r.sentence.inline if lead.rstrip().endswith(" of")}
        if len(named := [x for x in model.species if x.name in said]) == 1:
            return named
        likely = sorted(model.species, key=lambda x: x.name != "I")
        options = {f"as the probability of a number of {x}": (x,) for x in likely}
        remedy = "define it, as in p_n(t) = \\Pr(X(t) = n)"
        taken = r.choose("indices", options, guess=len(free) > 1, remedy=remedy)
        if indices[0].kind == "letter" and indices[0].text not in model_names(model):
            r.counts[indices[0].text] = taken[0]
        return taken
    if size not in (len(model.species), len(free)):
        raise Unclear(
            f"a probability has {size} indices, and the model {len(model.species)} species"
        )
    species = model.species if size == len(model.species) else free
    own = tuple(x for x in r.scope.order if x in species)
    orders = [own] * (len(own) == size) + list(
        permutations(species) if size <= MOST_PERMUTED else [species]
    )
    fitting = [o for o in orders if all(x in (None, y) for x, y in zip(by_letter, o, strict=True))]
    options = {
        f"with the indices in the order {', '.join(map(str, o))}": o for o in fitting or orders
    }
    return r.choose("indices", options)


def generating_function(r: Reading, w: Written, items: Sequence[Node]) -> Definition | None:
    """Return what an undefined ``G(z, t)``, ``M(\\theta, t)`` or ``K(\\theta, t)`` usually is."""
    if r.model.kind != "jumps":
        return None
    named = r.sentence.hints("generating function|pgf|mgf|cgf") and w.stem not in ("P", "p")
    kind = {"G": "pgf", "M": "mgf", "K": "cgf"}.get(w.stem, "")
    if named and (kind or w.stem in ("F", "Phi", "phi", "Pi", "Psi", "psi", "g", "Q", "varphi")):
        cues = {"cgf": r"cumulant[- ]gen|\bcgf", "mgf": r"moment[- ]gen|\bmgf"}
        kind = next((k for k, cue in cues.items() if r.sentence.says(cue)), kind or "pgf")
    if not kind:
        return None
    letters = _arguments_of(r, items)
    if len(letters) != len(r.model.species):
        return None
    variables = tuple(Symbol(letter, real=True) for letter in letters)
    r.unknown |= set(variables)
    counts = list(map(count, r.model.species))
    if kind == "pgf":
        value = Mean(Mul(*map(Pow, variables, counts)))
    else:
        value = Mean(exp(Add(*map(Mul, variables, counts))))
    time_first = len(items) > 1 and items[0].key == "t"
    arguments = (TIME, *variables) if time_first else (*variables, TIME)
    return Definition(log(value) if kind == "cgf" else value, (), arguments, w.letter)


def law_by_its_equation(r: Reading, w: Written, items: Sequence[Node]) -> Definition | None:
    """``W(m, n, t)`` is the law where it is the subject of what is called the master equation."""
    if (met := r.usual.get(w.stem)) and labels_states(met.value):
        return met
    is_its_subject = r.sides and w.letter in r.sides[0].letters and w.is_plain
    if r.model.kind != "jumps" or not is_its_subject or [k.key for k in items[-1:]] != ["t"]:
        return None
    letters = [written(item).key() if item.kind in ("letter", "sub") else "" for item in items[:-1]]
    species = [counted_species(r, letter) for letter in letters]
    if sorted(map(str, species)) != sorted(map(str, r.model.species)):
        return None
    if not r.sentence.leads_with(_FORWARD) or r.sentence.hints(_NO_LAW):
        return None
    states = [r.model[k] if k in r.model else Symbol(k, real=True) for k in letters]
    value = Mean(Mul(*(Is(count(x), n) for x, n in zip(species, states, strict=True))))
    return Definition(value, (), (*states, TIME), w.letter)


def _arguments_of(r: Reading, items: Sequence[Node]) -> list[str]:
    """Return the letters of a generating function: its own arguments, else the statement's."""
    names, size = model_names(r.model), len(r.model.species)

    def free(nodes: Any) -> list[str]:
        found = (w.key() for w in map(written, nodes) if w.letter and not w.powers)
        taken = {*names, *r.scope.definitions, "d", "e", "G", "M", "K", "F"}
        return list(dict.fromkeys(k for k in found if k not in taken and k[0] != "\\"))

    if len(own := free(items)) == size:
        return own
    used = free(node for side in r.sides for node in side.walk())
    for stem in ("z", "s", "theta", "x", "u", "w"):
        numbered = [f"{stem}_{k + 1}" for k in range(size)]
        if size > 1 and set(numbered) & set(used):
            return numbered
        if size == 1 and stem in used:
            return [stem]
    if size == 2 and {"x", "y"} <= set(used):
        return ["x", "y"]
    given = sum(item.key != "t" for item in items)
    return [f"z_{k + 1}" for k in range(size)] if items and given >= size else []


def spread(r: Reading, w: Written, squared: bool) -> Expr | None:
    """Return what an undefined ``\\sigma^2``, ``\\sigma_{xy}`` or ``\\kappa_{11}`` usually is."""
    if r.model.kind != "jumps":
        return None
    species = r.model.species
    if w.stem == "kappa" and w.subscript.isdigit() and len(w.subscript) == len(species):
        is_said = r.scope.has_cumulants or r.sentence.hints("cumulant")
        orders = [int(k) for k in w.subscript]
        return _cumulant(r, orders) if is_said and 0 < sum(orders) <= _HIGHEST_CUMULANT else None
    letters = (
        [part for item in w.sub.parts("list") for part in item.parts("product")] if w.sub else []
    )
    named = [counted_species(r, written(letter).key()) for letter in letters]
    if None in named or (not named and len(species) > 1):
        return None
    x, y = count((named or species)[0]), count((named or species)[-1])
    covariance = Mean(x * y) - Mean(x) * Mean(y)
    if w.stem == "sigma" and len(named) < 2 and (squared or r.sentence.says("deviation")):
        return covariance if squared else sqrt(covariance)
    is_covariance = w.stem == "sigma" or (w.stem in ("C", "Sigma") and r.sentence.hints("varian"))
    return covariance if len(named) == 2 and is_covariance and not squared else None


def _cumulant(r: Reading, orders: Sequence[int]) -> Expr:
    angles = {Dummy(real=True): count(x) for x in r.model.species}
    value = log(Mean(exp(Add(*(angle * x for angle, x in angles.items())))))
    for angle, order in zip(angles, orders, strict=True):
        for _ in range(order):
            value = partial(value, angle)
    return value.xreplace(dict.fromkeys(angles, S.Zero))


def as_density(r: Reading, value: Expr) -> Expr:
    """Return a defined probability as the density that a Fokker-Planck equation is about."""
    states = value.states if isinstance(value, Mean) else {}
    if set(states) != set(map(count, r.model.species)):
        raise Unclear("a density must have every species as an argument")
    return DENSITY(*(states[count(x)] for x in r.model.species), TIME)
