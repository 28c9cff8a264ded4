"""One statement: an equilibrium, eigenvalues, a definition, or else a chain of relations."""

import re
from contextlib import suppress
from dataclasses import replace

from lvsym.checker.judging import introductions
from lvsym.checker.judging.chain import Outcome, judge_chain
from lvsym.checker.judging.context import Context
from lvsym.checker.judging.eigenvalues import judge_eigenvalues, wrong_characteristic
from lvsym.checker.judging.finding import CONDITION, undecided
from lvsym.checker.judging.first_steps import judge_first_step
from lvsym.checker.judging.points_given import judge_bare_points, judge_point
from lvsym.checker.judging.relation import EQUALS
from lvsym.checker.judging.suppositions import under_provisos
from lvsym.checker.meaning.operators import derivation
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node

#: Each returns ``None`` unless the statement has its shape.
_FORMS = (
    introductions.step_operator,
    judge_point,
    judge_eigenvalues,
    wrong_characteristic,
    judge_first_step,
    introductions.rate_equation,
    introductions.name_first,
    introductions.several_names,
    introductions.name_inside,
    introductions.name_last,
    introductions.new_variable,
)


def _stray(latex: str, statement: Statement) -> Node | None:
    """Return mathematics that follows the statement and may belong to it. ``(2a)`` is a label."""
    pieces = (each.sides[0] for each in statement.provisos if not (each.relations or each.joint))
    is_label = r"\((?:[A-Z]?[\d.]+[a-z]?|[ivx]+|[a-z*])\)"
    return next(
        (
            each
            for each in pieces
            if not re.fullmatch(is_label, latex[each.start : each.end].strip())
        ),
        None,
    )


def _is_a_differential_over(side: Node) -> bool:
    """Whether it has the shape of ``dz/f`` or of ``dt``."""
    side = side.args[0] if side.kind == "signed" else side
    above = (side.args[0] if side.kind == "fraction" else side).parts("product")
    is_pair = len(above) == 2 and above[0].key in ("d", "rm:d") and above[1].kind == "letter"
    return is_pair and not derivation(side)


def _without_a_relation(context: Context, scope: Scope, statement: Statement) -> Outcome:
    with suppress(Unclear):
        if not statement.provisos and (
            found := judge_bare_points(context, scope, *statement.sides)
        ):
            return context.doubted(found[0]), found[1]
    return undecided("it is an expression, and states no relation", "% lvsym: skip"), scope


def judge_statement(context: Context, scope: Scope, statement: Statement) -> Outcome:
    """``scope`` is the lasting one, without what the sentence supposes."""
    context = under_provisos(context, statement)
    if context.scope.next_is == "condition":
        return CONDITION, scope
    if not statement.relations:
        return _without_a_relation(context, scope, statement)
    is_foreign = any(
        side.letters & {"z", "s", "theta"} - set(scope.model.symbols) for side in statement.sides
    )
    if scope.has_model and is_foreign and all(map(_is_a_differential_over, statement.sides)):
        return undecided("equations of characteristics are not judged", "% lvsym: skip"), scope
    forms = _FORMS if statement.relations[0] in (*EQUALS, "≈") else ()
    try:
        outcome = next(filter(None, (form(context, scope, statement) for form in forms)), None)
        finding, scope = outcome or judge_chain(context, scope, statement)
    except Unclear as error:
        finding = undecided(error.cause, error.remedy)
    if finding.holds and (stray := _stray(context.latex, statement)):
        finding = undecided(f"{context.reading([]).source(stray)} stands apart, in no relation")
    if context.supposed and finding.verdict not in ("definition", "condition"):
        supposed = f"for {', '.join(dict.fromkeys(context.supposed))}"
        finding = replace(finding, reading=supposed).read_as(finding.reading)
    return context.doubted(finding), scope
