"""Settings that the notes may have in mind, though nothing at this display puts them in force."""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sympy import Add, Basic, Eq, Expr, S

from lvsym.checker.judging.context import Context
from lvsym.checker.judging.finding import Finding
from lvsym.checker.judging.special_cases import cases_in_words, is_left_out
from lvsym.checker.judging.suppositions import (
    at_the_values,
    in_symbols,
    inline_statements,
    relations_of,
    supposing,
)
from lvsym.checker.meaning.cues import Sentence, has_cue
from lvsym.checker.meaning.motion import Later
from lvsym.checker.meaning.operators import derivation
from lvsym.checker.meaning.reading import Unclear, is_scalar
from lvsym.checker.meaning.scope import Definition, Scope
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node
from lvsym.checker.verdict import Kind
from lvsym.deterministic.rest_points import rest_points
from lvsym.errors import LvsymError
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Model
from lvsym.model.names import name_parts
from lvsym.printing.text import to_text

_MOST_CASES = 16
_PLACING = r"\b(?:on|along) (?:the |this )?(?:[\w$-]+ ){0,2}?[\w$-]* ?$|\($"
_LARGE_NUMBERS = (
    r"\b(?:deterministic|mean[- ]field|macroscopic|mass[- ]action|rate equations?|thermodynamic|"
    r"large (?:numbers|populations?|systems?|volumes?))"
)


class Excuse(NamedTuple):
    words: str
    remedy: str
    scope: Scope
    #: The verdict if the display holds there. It is undecided unless the notes point to it.
    verdict: Kind = "undecided"
    #: Whether nothing in the notes names this very setting.
    is_guess: bool = False


def mentioning(context: Context, scope: Scope, statement: Statement) -> Scope:
    """Note the equalities of a statement that asserts nothing. Each replaces its like."""
    model = scope.model
    if set(statement.relations) != {"="}:
        return scope
    try:
        relations = relations_of(context.within(scope), statement)
    except Unclear:
        return scope
    known = {*model.parameters, *model.species}
    new = [e for e in relations if set() < e.free_symbols <= known and not e.has(Later)]
    kept = [(e, k) for e, k in scope.mentioned if all(e.lhs != f.lhs for f in new)]
    mentioned = (*kept, *((e, context.number) for e in new))[-_MOST_CASES:]
    return replace(scope, mentioned=mentioned) if new else scope


def mentioning_inline(scope: Scope, latex: str, sentence: int) -> Scope:
    for statement in inline_statements(scope, latex):
        scope = mentioning(Context(scope, Sentence(), latex, sentence), scope, statement)
    return scope


def back_in_general(scope: Scope, statements: Sequence[Statement]) -> Scope:
    """A true equation that has all the letters of a case shows that the case is over."""
    sides = [side for each in statements for side in each.sides]
    kept = tuple((e, k) for e, k in scope.mentioned if is_left_out(e, sides))
    return scope if kept == scope.mentioned else replace(scope, mentioned=kept)


def _mentioned(context: Context, sides: Sequence[Node]) -> tuple[Basic, ...]:
    """A value of a parameter may last through its section, one of a species for a sentence more."""
    scope = context.scope
    for lead, latex in context.sentence.inline:
        if len(lead) >= len(context.sentence.before) and has_cue(lead, _PLACING):
            scope = mentioning_inline(scope, latex, context.number)
    near = (
        e for e, k in scope.mentioned if context.number - k < 2 or not e.has(*scope.model.species)
    )
    return tuple(e for e in near if is_left_out(e, sides))


def excuses(
    context: Context, statements: Sequence[Statement], failure: Finding
) -> Iterator[Excuse]:
    """Yield each setting in which a refuted display is to be tried, before it is called wrong."""
    scope, sentence, model = context.scope, context.sentence, context.scope.model
    reading = failure.reading
    claims = statements[-1:] if statements[-1].joint == "implies" else statements
    sides = [side for each in claims for side in _formulas(each)]
    is_of_a_chain = reading.startswith(("moment", "master", "equation of a", "probability"))
    is_named = sentence.hints(_LARGE_NUMBERS) and not is_of_a_chain
    if (is_named or reading.startswith(("along the rate", "equilibrium"))) and (
        large := _for_large_numbers(model)
    ) != model:
        words = "for large numbers, where n (n - 1) is n^2"
        remedy = "call it deterministic or mean-field in the sentence"
        verdict: Kind = "approximation" if is_named else "undecided"
        yield Excuse(words, remedy, replace(scope, model=large, points=()), verdict)
    if reading.startswith(("master equation", "probability")) and not statements[-1].provisos:
        yield from _away_from_the_edge(context, statements[-1].sides[0])
    if re.search(r"\\dot|'", context.latex) and scope.clock == TIME:
        for clock in _other_times(scope):
            words = f"with time measured by {clock.latex}"
            yield Excuse(words, f"write d/d{clock.latex}", replace(scope, clock=clock.value))
    singly = ((each,) for each in scope.supposed if isinstance(each, Eq))
    for chosen in dict.fromkeys([*singly, scope.supposed] if scope.supposed else []):
        text = ", ".join(map(in_symbols, chosen))
        with contextlib.suppress(LvsymError):
            words = f"if {text}, as an earlier sentence supposed"
            yield Excuse(words, f"% lvsym: assume {text}", supposing(scope, chosen))
    left_out = _mentioned(context, sides)
    for chosen in dict.fromkeys([*((e,) for e in left_out), left_out] if left_out else []):
        text = ", ".join(map(in_symbols, chosen))
        with contextlib.suppress(LvsymError):
            words = f"if {text}, which the notes have mentioned"
            yield Excuse(words, f"% lvsym: assume {text}", supposing(scope, chosen))
    for case in cases_in_words(context, sides, failure):
        with contextlib.suppress(LvsymError):
            special = supposing(scope, case)
            if "equilibrium" in reading and any(p.is_continuum for p in rest_points(special.model)):
                continue
            text = ", ".join(map(in_symbols, case))
            yield Excuse(
                f"if {text}, which the sentence may mean",
                f"% lvsym: assume {text}",
                special,
                is_guess=True,
            )
    stems = {name_parts(p.name)[0] for p in model.values}
    equations = [each for each in statements if each.relations[-1:] == ("=",)]
    is_bare = any(not each.sides[-1].letters & stems for each in equations)
    if stems and is_bare and all(k != context.number for _, k in scope.mentioned):
        with contextlib.suppress(LvsymError):
            remedy = "give the values in the sentence, or write the number with a decimal point"
            yield Excuse("at the model's values", remedy, supposing(scope, at_the_values(model)))
    for law in reduction(model).laws if model.species else ():
        total = law.total.xreplace(model.values)
        for p in model.parameters if law.total not in model.totals else ():
            value = model.values.get(p)
            if value == total or (p.name[0] in "NMT" and not (value and total.is_number)):
                totalled = replace(model, totals={**model.totals, p: law.sum})
                sum_ = to_text(law.sum, model)
                yield Excuse(
                    f"once {p} is the total {sum_}",
                    f"add 'total {p} = {sum_}' to the model",
                    replace(scope, model=totalled, points=()),
                )


def _formulas(statement: Statement) -> Sequence[Node]:
    """Return the sides, less a first one that only says whose value or rate this is."""
    first = statement.sides[0]
    is_a_name = len(first.letters - {"d", "t"}) == 1 or bool(derivation(first))
    return statement.sides[is_a_name and statement.relations[:1] == ("=",) :]


def _away_from_the_edge(context: Context, left: Node) -> Iterator[Excuse]:
    """A general row leaves out the first states, above all those that have rows of their own."""
    indices = sorted(left.letters & set("nmijk") - set(map(str, context.scope.model.parameters)))
    for first in range(1, 4) if len(indices) == 1 else ():
        latex = rf"{indices[0]} \ge {first}"
        with contextlib.suppress(Unclear, LvsymError):
            (statement,) = inline_statements(context.scope, latex)
            range_ = relations_of(replace(context, latex=latex), statement)
            own = all(S(k) in context.scope.rows for k in range(first))
            words, scope = f"for {indices[0]} >= {first}", supposing(context.scope, range_)
            yield Excuse(words, f"add ', {latex}'", scope, "proved" if own else "undecided")


def _other_times(scope: Scope) -> list[Definition]:
    scalars = (d for d in scope.definitions.values() if is_scalar(d.value) and d.value.has(TIME))
    return [d for d in scalars if not (d.value / TIME).has(TIME, *scope.model.species)]


def _for_large_numbers(model: Model) -> Model:
    """Return the model with powers in the place of falling factorials."""

    def leading(rate: Expr) -> Expr:
        shifted = (e for e in rate.atoms(Add) if e.as_coeff_Add()[1] in model.species)
        return rate.xreplace({e: e.as_coeff_Add()[1] for e in shifted if e.as_coeff_Add()[0] < 0})

    return replace(model, jumps=tuple(replace(j, rate=leading(j.rate)) for j in model.jumps))
