"""What judging asks of this package. Each call returns ``None`` for what is not its concern."""

from collections.abc import Sequence
from functools import cache

from lvsym.checker.derived.claims import judged_claim, named_quantity
from lvsym.checker.judging.finding import Finding, Quantity
from lvsym.checker.meaning.evaluation import Evaluation
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.passages import Display
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node


def exported(display: Display, scope: Scope) -> Finding | None:
    """Judge a display that stands under the directive ``topic``."""
    from lvsym.checker.derived.exports import judged_export
    from lvsym.checker.judging.display import ordinary

    return judged_export(display, scope, cache(lambda: ordinary(display, scope)[0]))


def quantity(r: Evaluation, left: Node) -> Quantity | None:
    """Say what the free name on the left of an equation stands for."""
    return named_quantity(r, left)


def claim(r: Evaluation, statements: Sequence[Statement]) -> Finding | None:
    """Judge a display that its sentence makes a claim about a derived quantity."""
    return judged_claim(r, statements)
