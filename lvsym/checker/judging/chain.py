"""A chain of relations, judged one step after another, and what the notes establish by it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from lvsym.checker.judging.context import Context, has_two_signs
from lvsym.checker.judging.decision import judged
from lvsym.checker.judging.finding import Finding, gravest, undecided
from lvsym.checker.judging.relation import EQUALS, Relation
from lvsym.checker.judging.second_thoughts import mistake_in
from lvsym.checker.judging.suppositions import inline_statements
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.reading import Reading, Unclear, is_scalar
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.meaning.written import written
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node

Outcome = tuple[Finding, Scope]


def judge_chain(
    context: Context,
    scope: Scope,
    statement: Statement,
    begin: int = 0,
    first: Callable[[Reading], Any] | None = None,
    **fields: Any,
) -> Outcome:
    """Judge each relation from ``begin`` on, and stop at the first that is refuted."""
    sides, findings = statement.sides[begin:], []
    signs = (1, -1) if has_two_signs(sides) else (1,)
    limit = _limit(context, statement) if "→" in statement.relations else ()
    if begin and len(sides) == 2 and _is_an_expansion(context, sides[1]):
        return Finding("definition", "defines the coefficients of the series"), scope
    for place, sign in enumerate(statement.relations[begin:]):
        for branch in signs:
            relation = Relation(
                context, sides, place, sign, fields | {"sign": branch}, first, limit
            )
            try:
                r, finding = judged(relation)
            except Unclear as error:
                findings.append(undecided(error.cause, error.remedy))
                continue
            scope = _learnt(scope, r, relation, finding)
            if finding.verdict == "refuted":
                return at_step(finding, statement, begin + place + 1), scope
            findings.append(finding)
    return gravest(findings), scope


def _is_an_expansion(context: Context, side: Node) -> bool:
    """Whether it is the series in the cumulants, ``sum_j kappa_j theta^j / j!``."""
    head = written(side.parts("product")[0])
    indexed = (
        w for w in map(written, side.walk()) if w.stem == "kappa" and w.sub and w.sub.letters
    )
    is_free = "kappa_#" not in context.scope.definitions and context.scope.has_cumulants
    has_factorial = any(node.kind == "factorial" for node in side.walk())
    return is_free and head.letter == "\\sum" and any(indexed) and has_factorial


def at_step(finding: Finding, statement: Statement, step: int) -> Finding:
    in_chain = len(statement.relations) > 1 and finding.verdict == "refuted"
    return replace(finding, step=step) if in_chain else finding


def with_the_rest(
    context: Context, scope: Scope, statement: Statement, finding: Finding, **fields: Any
) -> Outcome:
    """Join the finding on the first relation to those on the others."""
    if len(statement.relations) == 1 or finding.verdict == "refuted":
        return at_step(finding, statement, 1), scope
    later, scope = judge_chain(context, scope, statement, 1, **fields)
    return gravest([finding, later]), scope


def _limit(context: Context, statement: Statement) -> Sequence[Node]:
    """Return what tends to what, from a proviso or from the sentence."""
    pieces = (inline_statements(context.scope, latex) for _, latex in context.sentence.inline)
    candidates = (*statement.provisos, *(each for piece in pieces for each in piece))
    return next((each.sides for each in candidates if each.relations == ("→",)), ())


def _learnt(scope: Scope, r: Reading, relation: Relation, finding: Finding) -> Scope:
    for key, usual in r.usual.items():
        scope = scope if key in scope.definitions else scope.defining(key, usual)
    if "barred mean" in r.met:
        scope = replace(scope, bars_are_means=True)
    shown = [len(node.args) for side in r.sides for node in side.walk() if node.kind == "matrix"]
    if "jacobian" in r.met and len(set(shown)) == 1:
        scope = replace(scope, jacobian_size=shown[0])
    if "jacobian" in r.met and (shown or r.linearised_at):
        scope = replace(scope, linearised_at=r.linearised_at, matrix=None)
    states = [n for e in r.differentiated if isinstance(e, Mean) for n in e.states.values()]
    if len(states) == 1 and states[0].is_Integer:
        scope = replace(scope, rows=scope.rows | set(states))
    if finding.holds and r.counts and "rate" in r.met:
        scope = replace(scope, counts={**r.counts, **scope.counts})
    if (
        finding.verdict == "proved"
        and "rate" in r.met
        and relation.sign in EQUALS
        and "average" not in r.met
    ):
        form = relation.values()[2] if any(e.args for e in r.differentiated) else None
        scope = replace(scope, forms=(*scope.forms[-3:], form)) if is_scalar(form) else scope
    if finding.holds and r.solved:
        scope = replace(scope, solutions=(*scope.solutions, *r.solved))
    if not finding.holds and "rate" in r.met and r.sentence.says("another model"):
        doubt = f"{relation.context.name} seems to have begun another model"
        return replace(scope, doubt=scope.doubt or doubt)
    is_slip = finding.verdict == "refuted" and relation.sign in EQUALS
    if is_slip and not relation.context.doubt and (mistake := mistake_in(relation)):
        scope = replace(scope, mistakes=(*scope.mistakes, mistake))
    return scope
