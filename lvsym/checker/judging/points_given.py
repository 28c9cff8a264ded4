"""The ways to write an equilibrium: ``x^* = ...``, ``(x_2^*, y_2^*) = ...``, ``E_1 = (K, 0)``."""

import re
from dataclasses import replace
from itertools import permutations
from typing import NamedTuple

from sympy import Symbol, Tuple

from lvsym.checker.judging.chain import Outcome, at_step, judge_chain
from lvsym.checker.judging.context import Context, has_two_signs
from lvsym.checker.judging.equilibria import Given, coordinates, given_points
from lvsym.checker.judging.finding import CONDITION, Finding, gravest, undecided
from lvsym.checker.judging.naming import name_of, standing
from lvsym.checker.judging.roles import is_conditional
from lvsym.checker.judging.signals import RESCALING
from lvsym.checker.meaning.chances import MOST_PERMUTED
from lvsym.checker.meaning.cues import Sentence
from lvsym.checker.meaning.reading import is_scalar
from lvsym.checker.meaning.scope import Definition, Mistake, Scope
from lvsym.checker.meaning.written import REST_MARKS, model_names, written
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node
from lvsym.printing.notation import star

_OTHER_LISTS = r"eigen|multiplier|gradient|vector|direction|\broots\b|deviation|perturbation"
_LISTING = (
    r"(?:^|, |\b(?:so|and|hence|thus|has|have|are|gives|find) )"
    r"(?:the|its|an?|one|two|three|four) (?:[a-z-]+ ){0,2}"
    r"(?:equilibri(?:a|um)|(?:steady[- ]state|(?:fixed|rest|equilibrium) point)s?)"
    r"(?: of the (?:model|system))?(?: is| are|,? namely|:)(?: at)?[ :]*$"
)
_NUMBERINGS = ("1", "2", "3", "+", "-", "±", "12")


class _Coordinate(NamedTuple):
    species: Symbol
    #: The name that it defines, if it has a label of its own, as ``x_2^*`` does.
    key: str = ""


class _Heading(NamedTuple):
    """What stands before the values: the coordinates, a name for the point, and how many sides."""

    coordinates: list[_Coordinate]
    name: str = ""
    size: int = 1


def judge_point(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    sides, model = statement.sides, context.scope.model
    has_digits = any("." in node.text for node in sides[1].walk())
    if not model.species or (statement.relations[0] == "≈" and not has_digits):
        return None
    if _has_solved_for_rest(context):
        context = replace(
            context, sentence=Sentence("the equilibrium is", lead="the equilibrium is")
        )
    is_bare = written(sides[0]).is_plain and sides[0].text in model
    if (is_bare and is_conditional(context.sentence)) or not (heading := _heading(context, sides)):
        return None
    species, side = [each.species for each in heading.coordinates], sides[heading.size]
    points: list[Given] = []
    for sign in (1, -1) if has_two_signs([side]) else (1,):
        r, (value,) = context.evaluated([side], sign=sign)
        if len(set(species)) < len(species) or not (given := coordinates(r, species, value)):
            return None
        points += given
    if len(species) == len(model.species) > 1 and not heading.name:
        scope = replace(scope, order=tuple(species))
    finding, scope = given_points(context, scope, r, points)
    if finding.verdict == "refuted" and written(sides[0]).is_plain:
        if is_conditional(context.sentence) or not context.sentence.leads_with("equilibrium"):
            return CONDITION, scope
    elif finding.verdict == "refuted" and len(species) == 1:
        mistake = Mistake(context.name, star(species[0]), points[-1][species[0]])
        scope = replace(scope, mistakes=(*scope.mistakes, mistake))
    scope = _with_labels(scope, heading, points, finding)
    if len(statement.relations) == heading.size or finding.verdict == "refuted":
        return at_step(finding, statement, heading.size), scope
    later, scope = judge_chain(context, scope, statement, heading.size)
    return gravest([finding, later]), scope


def judge_bare_points(context: Context, scope: Scope, side: Node) -> Outcome | None:
    """``(0, 0), (K, 0)`` is a claim after words such as "the equilibria are"."""
    species, sentence = context.scope.model.species, context.sentence
    sizes = {len(each.items) if each.text == "(" else 0 for each in side.parts("list")}
    if sizes != {len(species)} or not 1 < len(species) <= MOST_PERMUTED or has_two_signs([side]):
        return None
    if not sentence.leads_with(_LISTING) or sentence.leads_with(_OTHER_LISTS):
        return None
    r, (value,) = context.evaluated([side])
    order = scope.order if len(scope.order) == len(species) else species
    if not (points := coordinates(r, order, value)):
        return None
    finding, after = given_points(context, scope, r, points)
    if finding.verdict == "refuted":
        remedy = f"name the coordinates, as in ({', '.join(map(str, order))}) = ..."
        for other in list(permutations(order))[1:]:
            if given_points(context, scope, r, coordinates(r, other, value))[0].holds:
                reason = f"it holds in the order {', '.join(map(str, other))}"
                return undecided(reason, remedy), scope
        formulas = (d.value for d in scope.definitions.values() if is_scalar(d.value))
        is_said = sentence.hints(RESCALING) or sentence.hints("fractions|proportions")
        if is_said or not value.free_symbols or any(e.has(*species) for e in formulas):
            return undecided("it fails as read, but may be in other variables", remedy), scope
    return finding.read_as(f"in the order {', '.join(map(str, order))}"), after


def _has_solved_for_rest(context: Context) -> bool:
    """Whether the sentence sets every rate to zero, and goes on to what that gives."""
    sentence, model = context.sentence, context.scope.model
    if not sentence.leads_with(r"\b(?:gives|yields|we (?:find|get|obtain))[ ,:]*$"):
        return False
    rates = [x for _, x in sentence.inline if re.fullmatch(r".*(?:\\dot|d\}?\s*t|').*=\s*0\s*", x)]
    is_of_one = len(model.species) == len(rates) == len(sentence.inline) == 1
    return is_of_one or sentence.leads_with(r"\b(?:derivatives|rates|sides) (?:equal )?to zero")


def _heading(context: Context, sides: tuple[Node, ...]) -> _Heading | None:
    scope, sentence = context.scope, context.sentence
    if listed := _listed(context, sides[0]):
        return _Heading(listed)
    name, size = name_of(scope, sides[0], sides[1:]), len(scope.model.species)
    is_tuple = sides[1].text == "(" and len(sides[1].items) == size > 1
    if name is None or not is_tuple or standing(context, name, sides[0]) == "model":
        return None
    if len(sides) > 2 and (listed := _listed(context, sides[1])):
        return _Heading(listed, name.key, 2)
    is_usual = name.w.label == "*" or (name.w.stem == "E" and sentence.hints("equilibrium"))
    is_its_subject = sentence.says("equilibrium") and not sentence.leads_with(_OTHER_LISTS)
    if not (is_usual or is_its_subject):
        return None
    order = scope.order if len(scope.order) == size else scope.model.species
    return _Heading([_Coordinate(x) for x in order], name.key)


def _listed(context: Context, side: Node) -> list[_Coordinate]:
    items = side.items if side.text == "(" else side.parts("list")
    found = [each for item in items if (each := _coordinate(context, item))]
    return found if len(found) == len(items) else []


def _coordinate(context: Context, node: Node) -> _Coordinate | None:
    w, scope, sentence = written(node), context.scope, context.sentence
    if (
        not w.letter
        or w.powers
        or w.dots
        or w.primes
        or (w.accent and w.key() in scope.definitions)
    ):
        return None
    aliases = {key: d.value for key, d in scope.definitions.items() if d.names == "let"}
    names = {**model_names(scope.model), **aliases}
    whole = names.get(f"{w.stem}_{w.subscript}" if w.sub else w.stem)
    x = names.get(w.stem) if whole is None else whole
    is_a_ratio = w.stem == "R" and w.sub and (w.subscript == "e" or sentence.says("reproduct"))
    if x not in scope.model.species or is_a_ratio:
        return None
    may_be_mean = scope.model.kind == "jumps" and not sentence.says("equilibrium")
    marked = whole is None and w.subscript in REST_MARKS - {"\\infty"}
    if w.label in REST_MARKS or w.accent == "hat" or (w.accent == "bar" and not may_be_mean):
        return _Coordinate(x, "" if whole is not None or marked else w.key())
    is_dressed = (w.label, w.accent) in (("^0", ""), ("", "tilde"), ("", "check"))
    if is_dressed and sentence.opens_with("equilibrium"):
        return _Coordinate(x, w.key())
    if w.label or w.accent:
        return None
    said = sentence.opens_with("equilibrium") and not sentence.says("cline|stab|starting")
    if marked or (said and whole is not None):
        return _Coordinate(x)
    is_zeroth = w.subscript == "0" and sentence.leads_with(
        r"\b(?:equilibrium|point|state) is(?: at)?[ :]*$"
    )
    return _Coordinate(x, w.key()) if said and (w.subscript in _NUMBERINGS or is_zeroth) else None


def _with_labels(scope: Scope, heading: _Heading, points: list[Given], finding: Finding) -> Scope:
    """Each label stands for the true value, or for nothing that can be judged."""
    for sign, number, given in zip("+-", "12", points, strict=False):
        values = list(given.values()) if finding.holds else [None] * len(given)
        if finding.verdict == "refuted" and finding.truth is not None and len(points) == 1:
            values = list(finding.truth) if len(given) > 1 else [finding.truth]
        for (_, key), value in zip(heading.coordinates, values, strict=True):
            if key:
                label = key.replace("±", sign).replace("_12", f"_{number}")
                scope = scope.defining(label, Definition(value, latex=key, names="coordinate"))
        if heading.name:
            point = None if None in values else Tuple(*values)
            scope = scope.defining(heading.name, Definition(point, latex=heading.name))
    return scope
