"""What a sentence or a proviso supposes, such as "if c = 0" or "for n >= 1"."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

from sympy import And, Basic, Eq, Expr, Ge, Le, Not, Pow, Rel, S, Symbol, Tuple, oo

from lvsym.algebra.normal_form import vanishes
from lvsym.algebra.zero import solved_equalities
from lvsym.checker.judging.context import Context, spelling_of
from lvsym.checker.judging.ground import impossible
from lvsym.checker.judging.rounding import exactly
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.cues import Sentence, has_cue
from lvsym.checker.meaning.motion import Later
from lvsym.checker.meaning.points import stars_in, unstarred
from lvsym.checker.meaning.reading import Reading, Unclear, is_scalar
from lvsym.checker.meaning.scope import Scope, Solution
from lvsym.checker.syntax.statements import Statement, read_statements
from lvsym.checker.syntax.tokens import Unreadable
from lvsym.errors import LvsymError
from lvsym.model.core import TIME, Model

#: Words that make the mathematics after them a supposition, with any that came between.
SUPPOSING = (
    r"\b(?:if|when|whenever|for|assum\w+|suppos\w+|provided|with|given|set|setting|tak(?:e|ing)|"
    r"put(?:ting)?|let|case|fix\w*|choos\w+|from|at|while|unless|using|where|as long as|"
    r"plug\w* in|values)"
    r"(?: (?:that|we|have|take|set|the|a|an|all|any|every|now|also|special|case|values?|"
    r"parameters?|rates?|of|initial|conditions?|instance|example|simplicity|and|equal|critical|"
    r"\$))*(?:[ ,:]|\$|and)*$|"
    r"\((?:i\.e\.|that is)?(?:[ ,$]|and)*$|^(?:if|when) [^$,;]*, ?$"
)
_FOLLOWING = (
    r"[ ,(]*(?:(?:which is )?valid |which holds |only )?"
    r"(?:for|if|when|whenever|provided|with|assuming|as long as)"
    r"(?: that| all| every| any| each)? (?:\$[^$]*\$(?:,? and|,)? ?)+"
)
_PLAINLY = r"(?:\b(?:if|when|whenever|for|set|setting|put|putting|case|that)|^at)(?:[ ,$]|and)*$"
_FIXING = r"\b(?:tak(?:e|ing)|set(?:ting)?|put(?:ting)?|choos\w+|fix\w*)[ $]*$"
_CONTRAST = r"\b(?:otherwise|whereas|while|but|in general|generally|however|instead(?![ ,:]*$))\b"
#: It is denied, or it belongs to an equation or to a remark just before it.
_NOT_FOR_THE_DISPLAY = (
    r"(?:\b(?:except|not|never|without)|n't) [^,;]{0,24}$|"
    r"\b(?:since|because|as|that|recall|using) \$ (?:for|when|whenever|if|at)(?: all)?$|"
    r"\b(?:vanish|chang|peak|occur|cross|diverg|happen|zero|maxim|minim|largest|smallest)\w*"
    r"(?: \w+)? (?:at|when|if)$|\((?:it|which|this|they|there) [^()]*$"
)
_TENDING = r"\$([^$]{1,20}?)(?:→|\\(?:to|(?:long)?rightarrow|(?:down|up|se|ne)arrow)\b)"
_RELATIONS = {"=": "==", "<": "<", ">": ">", "<=": "<=", ">=": ">=", "!=": "!="}


def relations_of(context: Context, statement: Statement) -> list[Basic]:
    """Return a statement as relations between numbers, or raise ``Unclear``."""
    last = statement.sides[-1]
    if is_a_range(statement):
        items = last.items if last.kind == "group" else last.parts("list")
        r = context.reading(statement.sides, indexing=True)
        n, ends = r.scalar(statement.sides[0]), [items[0], items[-1]]
        return [
            kind(n, r.scalar(end), evaluate=False)
            for kind, end in zip((Ge, Le), ends, strict=True)
            if "..." not in end.letters
        ]
    if not statement.relations or not set(statement.relations) <= _RELATIONS.keys():
        raise Unclear("this proviso is not understood")
    r, values = context.evaluated(statement.sides, indexing=True)
    if "rate" in r.met or any(value.has(Mean) and not _is_at_start(value) for value in values):
        raise Unclear("this proviso is about the motion")
    found = []
    for relation, left, right in zip(statement.relations, values, values[1:], strict=False):
        for a, b in _pairs(left, right, relation):
            if not is_scalar(a, b):
                raise Unclear("this proviso is not understood")
            found.append(
                Rel(
                    *(exactly(_in_parameters(r, side)) for side in (a, b)),
                    _RELATIONS[relation],
                    evaluate=False,
                )
            )
    return found


def is_a_range(statement: Statement) -> bool:
    """Whether it lists a run of whole numbers, as ``n = 1, 2, 3`` and ``n = 1, ...`` do."""
    first, last = statement.sides[0], statement.sides[-1]
    if statement.relations not in (("=",), ("∈",)):
        return False
    items = last.items if last.text == "\\{" else last.parts("list")
    numbers = [
        int(each.text[:6]) for each in items if each.kind == "number" and each.text.isdigit()
    ]
    is_a_run = len(numbers) == len(items) > 1 and all(b == a + 1 for a, b in pairwise(numbers))
    return "..." in last.letters or (is_a_run and first.kind == "letter")


def _is_at_start(value: Any) -> bool:
    return isinstance(value, Mean) and value.time == 0 and value.f.is_Symbol


def _in_parameters(r: Reading, value: Expr) -> Expr:
    if _is_at_start(value):
        return Later(r.model[value.f.name], S.Zero)
    return unstarred(r, value) if stars_in(r.model, value) and not value.is_Symbol else value


def _pairs(left: Any, right: Any, relation: str) -> Iterable[tuple[Any, Any]]:
    if isinstance(left, Tuple) and isinstance(right, Tuple) and len(left) == len(right):
        return zip(left, right, strict=True)
    if isinstance(left, Tuple):
        return ((each, right) for each in left)
    if isinstance(right, Tuple) and relation != "=":
        return ((left, each) for each in right)
    return [(left, right)]


def supposing(scope: Scope, relations: Sequence[Basic]) -> Scope:
    """Return the scope with values put into its model, and with the other relations assumed."""
    model = scope.model
    equalities = [e for e in relations if isinstance(e, Eq)]
    initial = {
        e.lhs.args[0]: e.rhs for e in equalities if isinstance(e.lhs, Later) and e.lhs.args[1] == 0
    }
    fixing = [
        e
        for e in equalities
        if e.free_symbols and e.free_symbols <= set(model.parameters) and not e.has(Later)
    ]
    rule, others = solved_equalities(e for e in fixing if e.rhs != oo)
    rule |= {e.lhs: oo for e in fixing if e.rhs == oo}
    if initial:
        letters = set().union(*(v.free_symbols for v in initial.values())) - set(model.parameters)
        new = {x: Symbol(x.name, positive=True) for x in sorted(letters, key=str)}
        initial = {x: value.xreplace(new) for x, value in initial.items()}
        parameters = (*model.parameters, *new.values())
        model = replace(model, initial={**model.initial, **initial}, parameters=parameters)
    if rule:
        standing = tuple(a for a in model.assumptions if a.xreplace(rule) is not S.false)
        model = replace(model, assumptions=standing).substituted(rule)
        others += [value > 0 for x, value in rule.items() if x.is_positive and not value.is_number]
    kept = [e for e in relations if e not in fixing and not e.has(Later)] + others
    assumptions = [
        e.xreplace(rule) if rule and e.has(*rule) else e for e in (*scope.assumptions, *kept)
    ]
    if S.false in assumptions:
        raise LvsymError("the suppositions contradict one another")
    definitions = {
        key: d
        if d.value is None or not rule
        else replace(d, value=d.value.xreplace(rule) if _is_defined_for(d.value, rule) else None)
        for key, d in scope.definitions.items()
    }
    own = [
        each
        for each in scope.solutions
        if each.model == scope.model and _is_defined_for(each.value, rule)
    ]
    return replace(
        scope,
        model=model,
        definitions=definitions,
        assumptions=tuple(e for e in assumptions if e is not S.true),
        points=() if rule else scope.points,
        solutions=(*scope.solutions, *(_for_values(each, rule, model) for each in own if rule)),
        matrix=scope.matrix.xreplace(rule) if rule and scope.matrix is not None else scope.matrix,
    )


def _is_defined_for(value: Any, rule: Mapping[Symbol, Expr]) -> bool:
    """Whether no denominator vanishes, as that of a solution does where two rates coincide."""
    divisors = (p.base for p in value.atoms(Pow) if p.exp.is_negative and p.base.has(*rule))
    return not any(vanishes(divisor.xreplace(rule)) for divisor in divisors)


def _for_values(known: Solution, rule: Mapping[Symbol, Expr], model: Model) -> Solution:
    start = {x: value.xreplace(rule) for x, value in known.start.items()}
    return Solution(model, start, known.leaf.xreplace(rule), known.value.xreplace(rule))


def at_the_values(model: Model) -> list[Basic]:
    return [Eq(p, value, evaluate=False) for p, value in model.values.items()]


def in_symbols(relation: Basic) -> str:
    left = f"{relation.lhs.args[0]}(0)" if isinstance(relation.lhs, Later) else relation.lhs
    return f"{left} {relation.rel_op.replace('==', '=')} {relation.rhs}".replace("**", "^")


def inline_statements(scope: Scope, latex: str) -> list[Statement]:
    if not re.search(
        r"[=<>≤≥≠]|\\(?:[gln]eq?|equiv|to|rightarrow|ll|gg|approx|coloneqq|in\b)", latex
    ):
        return []
    try:
        return read_statements(latex, spelling_of(scope.model))[0]
    except Unreadable:
        return []


def supposed_by(context: Context, lead: str, latex: str) -> tuple[list[Basic], str]:
    """Return what a piece of inline mathematics supposes, and a doubt if it cannot be used."""
    if has_cue(lead, r"\bunless[ $]*$"):
        return [], ""
    is_a_bound = has_cue(lead, r"\b(?:since|because|as)$") and not re.search(r"=|approx", latex)
    if not (is_a_bound or has_cue(lead, SUPPOSING)):
        return _own_values(replace(context, latex=latex)), ""
    inner, model, found = replace(context, latex=latex), context.scope.model, []
    for statement in inline_statements(context.scope, latex):
        is_a_step = context.scope.step in statement.sides[0].letters
        if is_a_step or (statement.relations == ("→",) and statement.sides[0].key == "t"):
            continue
        try:
            relations = relations_of(inner, statement)
        except Unclear:
            vague = set(statement.relations) & {"≪", "≫", "≈", "→"}
            is_fixed = (
                statement.relations == ("=",)
                and has_cue(lead, _FIXING)
                and statement.sides[1].key == "1"
            )
            return [], f"the sentence supposes {latex}" if vague or is_fixed else ""
        for relation in relations:
            about_species = relation.has(*model.species) and not relation.has(Later)
            is_start = context.sentence.says("starting") or not has_cue(lead, _PLAINLY)
            free = not relation.free_symbols <= set(model.parameters)
            if isinstance(relation, Eq) and (relation.has(TIME) or (about_species and is_start)):
                continue
            if (
                isinstance(relation, Eq)
                and free
                and has_cue(lead, r"\bat[ $]*$")
                and not about_species
            ):
                continue
            found += [] if relation.free_symbols & stars_in(model, relation) else [relation]
    return found, ""


def _own_values(context: Context) -> list[Basic]:
    """Return the model's own values that a sentence repeats, whatever words bring them in."""
    found: list[Basic] = []
    for statement in inline_statements(context.scope, context.latex):
        with suppress(Unclear):
            found += relations_of(context, statement)
    return [each for each in found if each in at_the_values(context.scope.model)]


def _governing(sentence: Sentence) -> Iterator[tuple[str, str]]:
    """Yield the inline mathematics that can bear on the display, with the words before it."""
    before = sentence.before
    following = re.match(_FOLLOWING, sentence.after)
    for lead, latex in sentence.inline:
        if len(lead) >= len(before):
            if following and f"${latex}$" in following[0]:
                yield lead, latex
            continue
        between = before[len(lead) :].partition(latex)[2][1:]
        at_a_point = has_cue(lead, r"\bat[ $]*$") and len(between.split()) > 4
        is_open = has_cue(lead, _NOT_FOR_THE_DISPLAY) or has_cue(between, r"^,? ?or \$")
        if not (at_a_point or is_open or has_cue(between, _CONTRAST)):
            yield lead, latex


def in_its_sentence(context: Context) -> Context:
    """Apply all that the sentence supposes."""
    relations: list[Basic] = []
    doubt = context.doubt
    for lead, latex in _governing(context.sentence):
        found, reason = supposed_by(context, lead, latex)
        new = set().union(*(e.free_symbols for e in found if isinstance(e, Eq)))
        stale = [e for e in relations if any(e.free_symbols == f.free_symbols for f in found)]
        stale = [e for e in stale if isinstance(e, Eq) or new or re.search(r"\$ *\w+ \w+", lead)]
        relations, doubt = [e for e in relations if e not in stale] + found, doubt or reason
    if re.search(r"\\(?:ll|gg)\b", context.sentence.before):
        doubt = doubt or "the sentence supposes that something is very small"
    tending = {re.sub(r"[\\{}_ ]", "", x) for x in re.findall(_TENDING, context.sentence.before)}
    if tending & {p.name.replace("_", "") for p in context.scope.model.parameters}:
        doubt = doubt or "the sentence takes a parameter to a limit"
    if context.sentence.opens_with("values"):
        given = set().union(*(e.free_symbols for e in relations))
        relations += [e for e in at_the_values(context.scope.model) if e.lhs not in given]
    if context.sentence.says("special case") and not any(isinstance(e, Eq) for e in relations):
        doubt = doubt or "the sentence seems to speak of a special case, or of another model"
    return _assuming(replace(context, doubt=doubt), relations)


def under_provisos(context: Context, statement: Statement) -> Context:
    relations: list[Basic] = []
    universal = [
        p
        for p in statement.provisos
        if p.joint == "if" and not p.relations and p.sides[0].kind == "letter"
    ]
    timed = (
        [side.key for side in p.sides] == ["t", "0"] and p.relations[0][0] == ">"
        for p in statement.provisos
    )
    if universal or any(timed):
        remarks = f"{context.sentence.remarks} for all"
        context = replace(context, sentence=replace(context.sentence, remarks=remarks))
    try:
        for proviso in (
            *(p for p in statement.provisos if p not in universal),
            *_starts_in(statement),
        ):
            if proviso.relations != ("→",) and not (
                proviso.relations == ("∈",) and not is_a_range(proviso)
            ):
                relations += relations_of(context, proviso)
        relations += [Not(And(*relations_of(context, other))) for other in statement.unless]
    except Unclear as error:
        return replace(context, doubt=context.doubt or error.cause)
    return _assuming(context, [e for e in relations if not e.has(oo)])


def _starts_in(statement: Statement) -> list[Statement]:
    """Return the start on which an average is conditional, as in ``E[X(t) | X(0) = 5]``."""
    lists = (
        n for side in statement.sides for n in side.walk() if n.kind == "list" and "|" in n.text
    )
    given = (item for node in lists for item in node.args[node.text.split().index("|") + 1 :])
    starts = {
        item for item in given if item.text == "=" and item.args[0].key.endswith("group((0))")
    }
    is_one = len({item.args[0] for item in starts}) == len(starts)
    return [Statement(item.args, ("=",)) for item in starts] if is_one else []


def _assuming(context: Context, relations: Sequence[Basic]) -> Context:
    if not relations:
        return context
    model = context.scope.model
    own = [e for e in relations if e.free_symbols <= set(model.parameters)]
    if (clash := impossible(own, model.assumptions)) is not None:
        return replace(context, excluded=in_symbols(clash))
    try:
        scope = supposing(context.scope, relations)
    except LvsymError as error:
        return replace(context, doubt=str(error))
    shown = (
        in_symbols(e) for e in relations if e.is_Relational and not e.has(Later) and e.lhs != e.rhs
    )
    return replace(context, scope=scope, supposed=(*context.supposed, *shown))
