"""A statement in its place in the notes, and the values of its sides."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from lvsym.checker.judging.digressions import elsewhere
from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.meaning.cues import Sentence
from lvsym.checker.meaning.evaluation import Evaluation
from lvsym.checker.meaning.operators import NeedsDensity
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.syntax.statements import Spelling
from lvsym.checker.syntax.tokens import Unreadable, scan
from lvsym.checker.syntax.tree import Node
from lvsym.model.core import Model
from lvsym.model.names import GREEK_NAMES, name_parts


@dataclass(frozen=True)
class Context:
    #: The scope with what the sentence supposes; what is learnt goes into the one without.
    scope: Scope
    sentence: Sentence
    latex: str
    #: The number of the sentence, and the equation as a later reason would name it.
    number: int = 0
    name: str = ""
    #: Why a failure of the statement would not refute it.
    doubt: str = ""
    #: What the sentence and the provisos suppose, in words.
    supposed: tuple[str, ...] = ()
    #: A supposition that the model rules out, so that nothing can be said.
    excluded: str = ""

    def reading(self, sides: Sequence[Node], **fields: Any) -> Evaluation:
        spelling = spelling_of(self.scope.model)
        return Evaluation(self.scope, self.sentence, self.latex, sides, spelling=spelling, **fields)

    def evaluated(self, sides: Sequence[Node], **fields: Any) -> tuple[Evaluation, list[Any]]:
        """Return the values, read again once it is known which letters are functions."""
        r = self.reading(sides, **fields)
        r.met |= {"±"} if has_two_signs(sides) else set()
        try:
            values = [r.value(side) for side in sides]
        except NeedsDensity:
            return self.evaluated(sides, **fields | {"densities": True})
        if r.varying and "varying" not in fields:
            return self.evaluated(sides, **fields | {"varying": r.varying})
        return r, values

    def doubted(self, finding: Finding) -> Finding:
        """Nothing is refuted where the notes may be speaking of another case."""
        if self.excluded and (finding.holds or finding.verdict == "refuted"):
            return undecided(f"it supposes {self.excluded}, which the model rules out")
        doubt = self.doubt or self.scope.doubt
        if finding.verdict != "refuted" or not doubt or self.scope.next_is == "claim":
            return finding
        return elsewhere(doubt)

    def within(self, scope: Scope) -> "Context":
        return replace(self, scope=scope)


def has_two_signs(sides: Sequence[Node]) -> bool:
    return any(node.text in ("±", "∓") for side in sides for node in side.walk())


@lru_cache(maxsize=64)
def spelling_of(model: Model) -> Spelling:
    stems = {name_parts(name)[0] for name in (*model.symbols, *map(str, model.fixed))}
    names = frozenset(stems - GREEK_NAMES)
    aliases: dict[tuple[str, ...], str] = {("Delta", "t"): "Delta t"}
    if "delta" not in model.symbols:
        aliases["delta", "t"] = "delta t"
    for name, latex in model.latex_names.items():
        try:
            aliases[tuple(token.text or token.kind for token in scan(latex, frozenset()))] = name
        except Unreadable:
            continue
    aliases.pop((), None)
    return Spelling(names, aliases)
