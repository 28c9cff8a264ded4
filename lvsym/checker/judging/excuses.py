"""Settings that the notes may have in mind, though nothing at this display puts them in force."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sympy import Eq

from lvsym.checker.judging.suppositions import at_the_values, in_symbols, supposing
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.syntax.statements import Statement
from lvsym.errors import LvsymError
from lvsym.model.conservation import reduction
from lvsym.model.names import name_parts
from lvsym.printing.text import to_text


class Excuse(NamedTuple):
    words: str
    remedy: str
    scope: Scope


def excuses(scope: Scope, statements: Sequence[Statement]) -> Iterator[Excuse]:
    """Yield each setting in which a refuted display is to be tried, before it is called wrong."""
    model = scope.model
    singly = ((each,) for each in scope.supposed if isinstance(each, Eq))
    for chosen in dict.fromkeys([*singly, scope.supposed] if scope.supposed else []):
        text = ", ".join(map(in_symbols, chosen))
        with contextlib.suppress(LvsymError):
            words = f"if {text}, as an earlier sentence supposed"
            yield Excuse(words, f"% lvsym: assume {text}", supposing(scope, chosen))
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
