"""Statements that a sentence turns into claims about a derived quantity."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sympy import Expr, Float, S, Symbol

from lvsym.checker.derived.answering import chosen, held
from lvsym.checker.derived.characteristic import equation_for_roots
from lvsym.checker.derived.langevin import judged_ito
from lvsym.checker.derived.laws import of_averages
from lvsym.checker.derived.oscillations import orbit_average
from lvsym.checker.derived.properties import claimed_property
from lvsym.checker.derived.question import Answer, Question, Value
from lvsym.checker.derived.recognition import answers, with_doubts
from lvsym.checker.derived.thresholds import threshold_equation
from lvsym.checker.judging.context import Context, has_two_signs
from lvsym.checker.judging.equality import compared
from lvsym.checker.judging.finding import Finding, Quantity, gravest, undecided
from lvsym.checker.judging.naming import name_of
from lvsym.checker.judging.suppositions import under_provisos
from lvsym.checker.meaning.evaluation import Evaluation
from lvsym.checker.meaning.reading import Decimal, Unclear
from lvsym.checker.meaning.scope import Definition
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node, product
from lvsym.printing.latex import to_latex


def named_quantity(r: Evaluation, left: Node) -> Quantity | None:
    """Return what a free name stands for, where its sentence or its notation says."""
    q = Question(r, left)
    if (answer := _named(q)) is None:
        return None
    if q.stated is None:
        raise Unclear(f"it may be {answer.values[0].name}, but has a symbol that is not known")
    stated = answer.understood(q.stated)
    value = chosen(q, answer, stated)
    _sizes_put_in(q, value, stated)
    true = q.stated if value.value == stated else value.value
    return Quantity(value.name, true, value.facts, value.approximation)


def _sizes_put_in(q: Question, value: Value, stated: Any) -> dict[Symbol, Expr]:
    """Return the counts that the stated formula has as letters and the derived one has not.

    A topic that lists the states takes the model's numbers for them, so agreement there neither
    proves nor refutes the general formula.
    """
    counts = (p for p in q.model.values if p.is_integer)
    sizes = {p: q.model.values[p] for p in counts if stated.has(p) and not value.value.has(p)}
    agrees = sizes and held(q, value, stated.xreplace(sizes)).holds
    if agrees and not held(q, value, stated).holds:
        given = ", ".join(f"{p} = {size}" for p, size in sizes.items())
        cause = f"it holds for {given}, and the exact value is known for no other numbers"
        raise Unclear(cause, f"% lvsym: assume {given}")
    return sizes


def _named(q: Question) -> Answer | None:
    """Return the answer for a name, raised to the power that the left side has."""
    answer = answers(q)
    if answer is None or not q.name.powers:
        return answer
    if len(q.name.powers) > 1 or q.name.powers[0] is None or not q.name.powers[0].key.isdigit():
        return None
    power = int(q.name.powers[0].key[:2])
    values, rivals = ([v._replace(value=v.value**power) for v in group] for group in answer[:2])
    return answer._replace(values=values, rivals=rivals)


def judged_claim(r: Evaluation, statements: Sequence[Statement]) -> Finding | None:
    """Judge a display that holds nothing but claims, or one that is refuted."""
    if r.scope.next_is == "condition":
        return None
    whole = Question(r, statements[0].sides[0])
    if found := claimed_property(whole, statements) or judged_ito(whole, statements):
        return found
    findings, scope = [], r.scope
    for statement in statements:
        if (found := _of_one(replace(whole.aside(), scope=scope), statement)) is None:
            break
        findings.append(found)
        for key, definition in found.defines.items():
            scope = scope.defining(key, definition)
    if len(findings) < len(statements) and all(each.verdict != "refuted" for each in findings):
        return None
    defines = {key: d for each in findings for key, d in each.defines.items()}
    return replace(gravest(findings), defines=defines)


def _of_one(r: Evaluation, statement: Statement) -> Finding | None:
    if not statement.relations or set(statement.relations) - {"=", "≈"}:
        return None
    context = under_provisos(Context(r.scope, r.sentence, r.latex), statement)
    readings = [context.reading(statement.sides, sign=k) for k in (1, -1)]
    readings = readings if has_two_signs(statement.sides) else readings[:1]
    findings = [
        _with_one_sign(Question(each, each.sides[0]), statement.relations) for each in readings
    ]
    made = [finding for finding in findings if finding is not None]
    if len(made) < len(findings):
        return None
    defines = {key: d for each in made for key, d in each.defines.items()}
    if context.scope != r.scope:
        defines = {key: replace(d, value=None) for key, d in defines.items()}
    if statement.relations[0] == "≈" or context.scope != r.scope:
        defines = {key: d for key, d in defines.items() if key not in r.scope.definitions}
    return replace(context.doubted(gravest(made)), defines=defines)


def _with_one_sign(q: Question, relations: Sequence[str]) -> Finding | None:
    if (found := equation_for_roots(q)) is not None:
        return found
    if answer := threshold_equation(q) or orbit_average(q) or of_averages(q):
        return _chain(q, with_doubts(q, answer), relations)[0]
    if (answer := _named(q)) is None or _is_a_series(q, answer, relations):
        return None
    found, value = _chain(q, answer, relations)
    return replace(found, defines=_definition(q, value))


def _is_a_series(q: Question, answer: Answer, relations: Sequence[str]) -> bool:
    """A formula after an approximate sign may be the start of a series, which judging knows."""
    is_free = (
        name_of(q.r.scope, q.left, q.r.sides[1:]) and q.name.key() not in q.r.scope.definitions
    )
    is_exact = not any(v.approximation or v.value.has(Float) for v in answer.values)
    is_formula = q.stated is not None and not q.stated.has(Decimal)
    return bool(is_free) and is_exact and is_formula and relations[0] == "≈"


def _definition(q: Question, value: Value | None) -> dict[str, Definition]:
    """Give the name its true value, so that a slip does not spread, or none if in doubt."""
    powers = q.name.powers
    base = q.name.node.args[0] if powers and q.name.node.kind == "sup" else q.name.node
    left = product([base, *q.left.parts("product")[1:]])
    if (name := name_of(q.r.scope, left, q.r.sides[1:])) is None:
        return {}
    true = None if value is None or value.value.has(Float) else value.value
    if true is not None and powers and powers[0]:
        true = true ** (S.One / q.r.scalar(powers[0]))
    if has_two_signs(q.r.sides[1:]) and not has_two_signs([q.left]):
        true = None
    return {name.key.replace("±", "+-"[q.r.sign < 0]): name.definition(q.r, true)}


def _chain(q: Question, answer: Answer, relations: Sequence[str]) -> tuple[Finding, Value | None]:
    """Hold each side after the first against the quantity. Return that too, if it is settled."""
    findings, settled = [], None
    for step, side in enumerate(q.r.sides[1:], 1):
        if side in answer.synonyms:
            continue
        try:
            found, settled = _side(q, answer, side, "≈" in relations[:step])
        except Unclear as error:
            found = undecided(error.cause, error.remedy)
        is_step = len(relations) > 1 and found.verdict == "refuted"
        findings.append(replace(found, step=step) if is_step else found)
    if q.stated is None and len(answer.values) == 1 and not answer.doubt:
        settled = settled or answer.values[0]
    return gravest(findings), settled


def _side(q: Question, answer: Answer, side: Node, is_approximate: bool) -> tuple[Finding, Value]:
    r, stated = q.read(side)
    stated = answer.understood(stated)
    if strangers := {x for x in r.unknown - q.r.variables if stated.has(x)}:
        raise Unclear(f"read as {answer.values[0].name}: unknown symbol {min(map(str, strangers))}")
    is_loose = is_approximate and not stated.has(Decimal)
    if is_loose and not answer.values[0].approximation:
        answer = answer._replace(doubt=answer.doubt or "it is written as an approximation")
    value = chosen(q, answer, stated)
    sizes = _sizes_put_in(q, value, stated)
    if value.value.has(Float):
        found = held(q, value, stated.xreplace(sizes))
    else:
        found = compared(r, value.value, stated.xreplace(sizes), value.facts)
    found = found.read_as(*(f"for {p} = {size}" for p, size in sizes.items()))
    if found.holds and (value.approximation or is_loose):
        found = replace(found, verdict="approximation")
    if found.verdict == "refuted" and found.correct is None and not stated.has(Decimal):
        found = replace(found, correct=to_latex(value.value, q.model))
    return found.read_as(value.name, value.approximation and f"by {value.approximation}"), value
