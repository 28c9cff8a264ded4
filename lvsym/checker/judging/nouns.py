"""The quantity that the words before a formula name, as in "the variance is"."""

import re
from typing import Any

from sympy import MatrixBase, Symbol, oo

from lvsym.checker.judging.finding import Quantity
from lvsym.checker.judging.naming import Name
from lvsym.checker.meaning.arithmetic import characteristic_polynomial, determinant
from lvsym.checker.meaning.averages import Is, Mean, count
from lvsym.checker.meaning.cues import PLAINLY_NAMED
from lvsym.checker.meaning.points import at_point, implied_state, jacobian
from lvsym.checker.meaning.reading import Reading, is_scalar
from lvsym.model.core import TIME, Delay

_OF = (
    r"(?: (?:number|population|size|value|of|the|for|at|there|here|time|[a-z]+s|\$|"
    r"(?:coexistence |endemic |interior )?(?:equilibrium|fixed point|steady state)))*"
)
_IS = r"(?: (?:is|are|equals|becomes|reads)\b(?: (?:then|now|thus|therefore|given|by|just))*)?"
_BOTH = r"(?:trace|determinant) (?:\$ )?and (?:the |its )?(?:trace|determinant)"
_OTHER_MEANS = r"\b(?:times?|rates?|lifetimes?|offspring|jumps?|steps?|cases|bursts?|periods?)\b"


def _ends_with(noun: str, words: str) -> bool:
    return bool(re.search(rf"{PLAINLY_NAMED}(?:{noun}){_OF}{_IS}[ ,:]*$", words))


def in_words(r: Reading, words: str, name: Name, value: Any = None) -> Quantity | None:
    if not r.model.species:
        return None
    if isinstance(value, MatrixBase):
        named = re.search(
            r"jacobian|(?:community|stability) matrix|lineari[sz].* the matrix", words
        )
        if not (named and value.is_square):
            return None
        return Quantity("the Jacobian", at_point(r, jacobian(r, value.rows), implied_state(r)))
    if len(name.arguments) == 1 and _ends_with("characteristic polynomial", words):
        return _characteristic(r, name.symbols(r.scope, name.arguments)[0], value)
    return _of_the_jacobian(r, words, name) or _of_the_chain(r, words, name)


def _matrix(r: Reading) -> MatrixBase:
    if r.scope.matrix is not None and not r.sentence.says("jacobian"):
        return r.scope.matrix
    return at_point(r, jacobian(r), implied_state(r, needs_equilibrium=True))


def _characteristic(r: Reading, s: Symbol, written: Any) -> Quantity | None:
    """It is ``det(s I - J)`` or ``det(J - s I)``, whichever leads as the written one does."""
    if r.model.layout or any(f.has(Delay) for f in r.model.right_sides) or not is_scalar(written):
        return None
    r.variables.add(s)
    matrix = _matrix(r)
    polynomial = characteristic_polynomial(matrix, s)
    sign = -1 if matrix.rows % 2 and written.diff(s, matrix.rows).is_negative else 1
    return Quantity("the characteristic polynomial", sign * polynomial)


def _of_the_jacobian(r: Reading, words: str, name: Name) -> Quantity | None:
    for noun, stems in (("trace", ("tau", "T")), ("determinant", ("Delta", "delta", "D"))):
        if not (name.w.stem in stems if re.search(_BOTH, words) else _ends_with(noun, words)):
            continue
        matrix = _matrix(r)
        value = matrix.trace() if noun == "trace" else determinant(matrix)
        return Quantity(f"the {noun}", value)
    return None


def _of_the_chain(r: Reading, words: str, name: Name) -> Quantity | None:
    if r.model.kind != "jumps" or len(r.model.species) > 1:
        return None
    x = count(r.model.species[0])
    time = oo if re.search(r"stationary|steady|equilibrium", words) else TIME
    mean, second = Mean(x, time), Mean(x**2, time)
    if letters := [k for k in (*name.indices, *name.arguments) if k != "t"]:
        law = r"(?:stationary|invariant|equilibrium|steady[- ]state) (?:law|distribution)"
        if len(letters) > 1 or not _ends_with(law, words):
            return None
        (n,) = name.symbols(r.scope, letters)
        r.variables.add(n)
        return Quantity("the stationary law", Mean(Is(x, n), oo))
    if re.search(_OTHER_MEANS, words.replace("at time", "")):
        return None
    if re.search(r"mean and (?:the )?variance", words):
        words = "variance" if name.w.stem in ("v", "V", "sigma", "s") else "mean"
    nouns = {
        "mean|average|expected|expectation": mean,
        "variance": second - mean**2,
        "fano factor": second / mean - mean,
        "second moment": second,
    }
    noun = next((noun for noun in nouns if _ends_with(noun, words)), None)
    return Quantity(f"the {noun.split('|')[0]}", nouns[noun]) if noun else None
