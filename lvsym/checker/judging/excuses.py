"""Settings that the notes may have in mind, though nothing at this display puts them in force."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

from sympy import Basic, Eq, S, Tuple

from lvsym.checker.judging.suppositions import at_the_values, in_symbols, supposing
from lvsym.checker.meaning.cues import Sentence
from lvsym.checker.meaning.motion import Later
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.syntax.statements import Statement
from lvsym.errors import LvsymError
from lvsym.model.conservation import reduction
from lvsym.model.core import Model
from lvsym.model.names import name_parts
from lvsym.printing.text import to_text

_MOST_CASES = 16


class Excuse(NamedTuple):
    words: str
    remedy: str
    scope: Scope


def excuses(scope: Scope, sentence: Sentence, statements: Sequence[Statement]) -> Iterator[Excuse]:
    """Yield each setting in which a refuted display is to be tried, before it is called wrong."""
    model = scope.model
    singly = ((each,) for each in scope.supposed if isinstance(each, Eq))
    for chosen in dict.fromkeys([*singly, scope.supposed] if scope.supposed else []):
        text = ", ".join(map(in_symbols, chosen))
        with contextlib.suppress(LvsymError):
            words = f"if {text}, as an earlier sentence supposed"
            yield Excuse(words, f"% lvsym: assume {text}", supposing(scope, chosen))
    for case in _simple_cases(model) if sentence.opens_with("qualified") else ():
        with contextlib.suppress(LvsymError):
            words = f"if {in_symbols(case)}, which the sentence may mean"
            yield Excuse(words, f"% lvsym: assume {in_symbols(case)}", supposing(scope, [case]))
    stems = {name_parts(p.name)[0] for p in model.values}
    equations = [each for each in statements if each.relations[-1:] == ("=",)]
    if stems and any(not each.sides[-1].letters & stems for each in equations):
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


def _simple_cases(model: Model) -> list[Basic]:
    """The cases that words can state: a start of 1 or 0, a rate of 0, or two equal rates."""
    rates = [p for p in model.parameters if any(e.has(p) for e in model.expressions)]
    states = [(x, k) for x in model.species for k in (S.One, S.Zero)]
    moving = [(x, k) for x, k in states if any(e.xreplace({x: k}) != 0 for e in model.expressions)]
    starts = [(Later(x, S.Zero), k) for x, k in moving]
    at_start = Tuple(*model.expressions).xreplace(model.initial)
    zeros = [(p, S.Zero) for p in rates if any(e != 0 for e in at_start.xreplace({p: S.Zero}))]
    pairs = [*starts, *zeros, *combinations(rates, 2)]
    return [Eq(a, b, evaluate=False) for a, b in pairs[:_MOST_CASES]]
