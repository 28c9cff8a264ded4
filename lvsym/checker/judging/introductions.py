"""Statements with a name on one side: definitions, and claims about a quantity that is named."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sympy import S
from sympy.core.function import AppliedUndef

from lvsym.algebra.normal_form import factored
from lvsym.checker.derived import hooks
from lvsym.checker.judging import definitions
from lvsym.checker.judging.chain import Outcome, judge_chain, with_the_rest
from lvsym.checker.judging.context import Context
from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.finding import CONDITION, Finding, Quantity, gravest, undecided
from lvsym.checker.judging.ground import ground_of
from lvsym.checker.judging.naming import Name, is_rescaled, name_of, standing
from lvsym.checker.judging.nouns import in_words
from lvsym.checker.judging.relation import EQUALS
from lvsym.checker.judging.signals import REWRITING
from lvsym.checker.meaning.averages import Mean, expanded
from lvsym.checker.meaning.motion import labels_states, moving_species
from lvsym.checker.meaning.points import stars_in
from lvsym.checker.meaning.reading import Reading, Unclear, is_scalar
from lvsym.checker.meaning.scope import Definition, Scope
from lvsym.checker.meaning.written import keys_in, model_names
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node
from lvsym.model.core import TIME

_ANOTHER = r"\b(?:another|other|second|new|now|better|different|instead|this time|again|call|put)\b"
#: The words that lead to a formula for something that the model fixes.
_A_RESULT = (
    r"\b(?:probability|chance|variance|covariance|correlation|(?:mean|expected|average) (?:time|"
    r"number|size|value)|solution|maximum|peak|final size|equilibrium|steady[- ]state|limit|"
    r"threshold)\b"
    r"[^,;:]*\b(?:is|are|equals|becomes)"
    r"(?: (?:then|now|thus|therefore|given by|just|simply))*[ ,:]*$|"
    r"\b(?:(?:out|extinct|fixed|survives) with probability|bifurcation at|grows as|"
    r"initial condition gives)[ ,:]*$"
)


def _definition(latex: str) -> Finding:
    return Finding("definition", f"defines {latex}", "it gives a meaning to a symbol that was free")


def rate_equation(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    if (letter := definitions.is_new_rate_equation(scope, statement.sides[0])) is None:
        return None
    try:
        scope = definitions.with_rate_equation(context, scope, letter, statement.sides[1])
    except Unclear:
        return None
    finding = _definition(f"the motion of {letter}")
    return with_the_rest(context.within(scope), scope, statement, finding)


def step_operator(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    letter = definitions.step_letter(replace(scope, step=""), statement)
    return (_definition("the step operator"), replace(scope, step=letter)) if letter else None


def name_first(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    left, right, *_ = statement.sides
    if (name := name_of(scope, left, statement.sides[1:])) is None:
        return None
    status, sign, bound = standing(context, name, left), statement.relations[0], name.bound(scope)
    if sign == ":=" and name.w.stem not in model_names(scope.model) and status == "model":
        status = "model" if name.w.key() in model_names(scope.model) else "free"
    if status == "model" and (name.w.accent or name.w.label):
        r, (value,) = context.evaluated([right], bound=bound)
        status = "free" if is_rescaled(r, name, value) else status
    if status == "model" and name.w.accent != "bar":
        return None
    if status == "defined" and sign != ":=":
        return _restated(context, scope, statement, name)
    if status == "free" and (twin := _twin(context, scope, statement, name)):
        scope = definitions.defined(context, scope, twin, statement.sides[2])
        context = context.within(scope)
    is_open = status == "free" and sign != ":="
    if is_open and (quantity := hooks.quantity(context.reading(statement.sides), left)):
        return _quantity(context, scope, statement, name, lambda _: quantity)
    try:
        r, (value,) = context.evaluated([right], bound=bound)
    except Unclear as error:
        if status != "free":
            raise
        return _unread(context, scope, name, left, error)
    if status == "model" and not value.has(Mean):
        return None
    if (
        status == "usual"
        and sign != ":="
        and not _defines_a_usual_letter(context, name, left, right, value)
    ):
        return None
    words, is_formula = context.sentence.near, not (value.has(Mean) or "jacobian" in r.met)
    is_open = is_open and is_formula and not context.sentence.leads_with("redefining")
    if (
        is_open
        and scope.has_model
        and in_words(context.reading(statement.sides), words, name, value)
    ):
        return _quantity(context, scope, statement, name, lambda r: in_words(r, words, name, value))
    if sign == "≈" and not (is_scalar(value) and value.is_number):
        remedy = f"define it, or add '% lvsym: let {name.key} = ...'"
        return undecided(f"unknown symbol {name.key}", remedy), name.forgotten(scope)
    return _defining(context, scope, statement, name, r, value)


def _twin(context: Context, scope: Scope, statement: Statement, name: Name) -> Name | None:
    """Return the second name of ``b_n = d_n = ...``, which defines both."""
    if statement.relations != ("=", "=") or not name.indices or context.scope != scope:
        return None
    twin = name_of(scope, statement.sides[1], statement.sides[2:])
    is_alike = twin is not None and twin.indices == name.indices and twin.key != name.key
    return (
        twin
        if twin and is_alike and standing(context, twin, statement.sides[1]) == "free"
        else None
    )


def _defining(
    context: Context, scope: Scope, statement: Statement, name: Name, r: Reading, value: Any
) -> Outcome:
    left, right, *_ = statement.sides
    finding = _definition(r.source(left))
    if statement.unless + statement.provisos and "cases" in context.latex:
        return finding, name.forgotten(scope)
    try:
        scope = definitions.defined(context.within(scope), scope, name, right)
    except definitions.Circular:
        if name.indices:
            raise
        return CONDITION, scope
    finding = _conserved(r, value) or finding
    if finding.verdict == "definition" and _is_a_result(context, statement, r, value):
        reason = f"the sentence makes {r.source(left)} a quantity of the model that is not derived"
        finding = undecided(reason, "write := if it is a definition")
        if name.key in scope.definitions:
            scope = scope.defining(name.key, replace(scope.definitions[name.key], is_special=True))
    return with_the_rest(context, scope, statement, finding, bound=name.bound(scope))


def _is_a_result(context: Context, statement: Statement, r: Reading, value: Any) -> bool:
    """Whether a formula in the parameters is offered as what the model gives, not as a name."""
    sentence, is_formula = (
        context.sentence,
        is_scalar(value)
        and not r.met & {"average", "probability", "rate", "star", "jacobian", "calculus"},
    )
    if not (context.scope.has_model and is_formula and statement.relations == ("=",)):
        return False
    is_of_the_state = moving_species(r.model, value) or value.has(Mean)
    return not is_of_the_state and sentence.leads_with(_A_RESULT) and not sentence.says("defining")


def _defines_a_usual_letter(
    context: Context, name: Name, left: Node, right: Node, value: Any
) -> bool:
    """``P_n = Pr(X = n)`` and ``G = sum z^n P_n`` define. A formula for either is a claim."""
    if name.w.stem == "J" or not value.has(Mean):
        return False
    usual, (spread,) = context.evaluated([left], bound=name.bound(context.scope), barred=True)
    is_repeated = name.w.stem in right.letters
    if name.w.stem == "sigma" and _is_no_variance(context, value, spread):
        return False
    if name.w.stem == "kappa":
        return name.w.key() not in keys_in([right])
    if "probability" not in usual.met:
        return not is_repeated
    if not labels_states(value):
        return not name.w.sub
    is_event = any(node.kind == "chain" for node in right.walk())
    is_one = isinstance(value, Mean) and bool(name.indices or name.arguments)
    if is_one and "t" in name.arguments and value.time == S.Infinity:
        return False
    return is_one and (is_event or not is_repeated or value.time != TIME)


def _is_no_variance(context: Context, value: Any, variance: Any) -> bool:
    """Whether a formula for ``sigma^2`` cannot be its definition, in any units."""
    if all(mean.f.is_Symbol for mean in expanded(value).atoms(Mean)):
        return True
    is_said = context.sentence.leads_with(r"\bthe variance is[ ,:]*$")
    return is_said and factored(expanded(value) / expanded(variance)).has(Mean)


def _unread(context: Context, scope: Scope, name: Name, left: Node, error: Unclear) -> Outcome:
    if not context.sentence.leads_with("defining"):
        return undecided(error.cause, error.remedy), name.forgotten(scope)
    finding = _definition(context.reading([]).source(left))
    return finding.remarking(f"no use of it is judged, since {error.cause}"), name.forgotten(scope)


def _conserved(r: Reading, value: Any) -> Finding | None:
    """A function that the sentence calls conserved must be so."""
    sentence = r.sentence
    if not sentence.says("conserved") or sentence.says(r"\b(?:not|no longer|whether|if)\b"):
        return None
    if not is_scalar(value) or r.unknown or r.model.kind == "map":
        return None
    if not moving_species(r.model, value) or sentence.leads_with("defining"):
        return None
    r.met.add("rate")
    kept = equal(r, ground_of(r, [value]).rate(value), S.Zero).read_as("a conserved quantity")
    if kept.verdict == "refuted":
        return replace(kept, truth=None, reason="it is not conserved: its rate is on the left")
    return kept


def _quantity(
    context: Context,
    scope: Scope,
    statement: Statement,
    name: Name,
    find: Callable[[Reading], Quantity | None],
) -> Outcome:
    """The name is defined as the true value, so that a slip here does not spread."""
    r = context.reading(statement.sides, bound=name.bound(scope))
    quantity = find(r)
    assert quantity is not None

    def first(reading: Reading) -> Any:
        found = find(reading) or quantity
        reading.met.add("defined")
        reading.domain += found.assumptions
        return found.value

    finding, scope = judge_chain(context, scope, statement, first=first, bound=name.bound(scope))
    if quantity.approximation and finding.holds:
        finding = replace(finding, verdict="approximation")
    if context.scope.model == scope.model:
        definition = name.definition(r, quantity.value, quantity.name)
        scope = definitions.with_definition(scope, name.key, definition)
    return finding.read_as(quantity.name, quantity.approximation), scope


def _restated(context: Context, scope: Scope, statement: Statement, name: Name) -> Outcome:
    """A name that is defined already makes a claim, unless the notes plainly take it up anew."""
    finding, after = judge_chain(context, scope, statement)
    earlier, sentence = scope.definitions.get(name.key), context.sentence
    is_placed = any(re.fullmatch(r"\(.*,.*\)", latex.strip()) for _, latex in sentence.inline)
    if is_placed and finding.verdict == "refuted" and "equilibrium" not in finding.reading:
        remedy = "give the point as an argument"
        doubt = undecided("it may be taken at the point that the sentence names", remedy)
        return doubt, replace(name.forgotten(scope), matrix=None)
    if finding.holds or earlier is None or earlier.value is None or earlier.names:
        return finding, after
    if sentence.leads_with("redefining"):
        scope = definitions.defined(context, scope, name, statement.sides[1])
        finding = _definition(earlier.latex)
        return with_the_rest(context, scope, statement, finding, bound=name.bound(scope))
    is_derived = earlier.value.has(Mean) or stars_in(scope.model, earlier.value)
    if finding.verdict != "refuted" or is_derived or finding.step not in (None, 1):
        return finding, after
    if sentence.leads_with("identity") or scope.next_is == "claim":
        return finding, after
    is_far = earlier.heading != sentence.heading and finding.slip != "a sign"
    is_unlike = not (
        finding.slip
        or re.search("digits|along the", finding.reading)
        or sentence.opens_with(REWRITING)
    )
    if is_far or is_unlike or sentence.leads_with(_ANOTHER):
        reason = f"it differs from the earlier definition of {earlier.latex}, and may be a new one"
        remedy = "write := for a new definition, or add '% lvsym: claim'"
        return undecided(reason, remedy), replace(name.forgotten(scope), matrix=None)
    return finding, after


def several_names(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    """``(u, v) = (x - x^*, y - y^*)`` defines both."""
    left, right, *others = statement.sides
    if others or {left.text, right.text} != {"("} or not 1 < len(left.items) == len(right.items):
        return None
    for item, value in zip(left.items, right.items, strict=True):
        name = name_of(scope, item, [right])
        if name is None or standing(context, name, item) != "free":
            return None
        scope = definitions.defined(context, scope, name, value)
    return _definition(context.reading([]).source(left)), scope


def name_inside(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    """``dx/dt = f(x) = r x`` defines ``f`` by the side after it, and then claims the chain."""
    sides = statement.sides
    for k in range(1, len(sides) - 1):
        name = name_of(scope, sides[k], sides[k + 1 :])
        if (
            name
            and statement.relations[k] in EQUALS
            and standing(context, name, sides[k]) == "free"
        ):
            scope = definitions.defined(context.within(scope), scope, name, sides[k + 1])
            supposed = definitions.defined(context, context.scope, name, sides[k + 1])
            return judge_chain(context.within(supposed), scope, statement)
    return None


def name_last(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    """``... = a b \\equiv k`` defines its last side."""
    *body, last = statement.sides
    name, sign = name_of(scope, last, body), statement.relations[-1]
    if name is None or sign not in EQUALS or standing(context, name, last) != "free":
        return None
    if name.w.letter == "const" or any(name.w.key() in side.letters for side in body):
        return None
    is_usual = name.key in definitions.CONSTANTS or name.w.stem in ("i", "e", "pi")
    if sign == "=" and (is_usual or (len(body) == 1 and not _is_a_total(context, body[0]))):
        return None
    try:
        scope = definitions.defined(context, scope, name, body[-1])
    except definitions.Circular:
        return None
    finding = _definition(context.reading([]).source(last))
    if len(body) == 1:
        return finding, scope
    shorter = replace(statement, sides=tuple(body), relations=statement.relations[:-1])
    earlier, scope = judge_chain(context, scope, shorter)
    return gravest([earlier, finding]), scope


def _is_a_total(context: Context, side: Node) -> bool:
    r, (value,) = context.evaluated([side])
    if r.met or not (is_scalar(value) and value.is_Add and moving_species(r.model, value)):
        return False
    ground = ground_of(r, [value])
    return ground.vanishes(ground.rate(value))


def new_variable(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    if len(statement.sides) != 2 or statement.relations == ("≈",) or not scope.model.species:
        return None
    r, (left, right) = context.evaluated(statement.sides)
    if "step" in r.met and not left.has(Mean) and left.has(AppliedUndef):
        own = scope.defining("step", Definition(None, latex="the step operator"))
        return _definition("the step operator"), scope if left == right else own
    if found := definitions.introduced(r, left, right):
        return _definition(found[1].latex), definitions.with_definition(scope, *found)
    return None
