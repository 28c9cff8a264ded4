"""Linear conservation laws, and the model's species reduced by them."""

from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from math import lcm

from sympy import QQ, Add, Expr, Matrix, Rational, Symbol, expand
from sympy.polys.matrices import DomainMatrix

from lvsym.model.core import Model
from lvsym.model.fresh import fresh_name


@dataclass(frozen=True)
class Law:
    """``sum = total`` at all times, where ``sum`` is linear in the species."""

    sum: Expr
    #: The declared total, else its value at the start, else a new symbol.
    total: Expr


@dataclass(frozen=True)
class Reduction:
    """The species that stay free, and the others in terms of them."""

    laws: tuple[Law, ...]
    free: tuple[Symbol, ...]
    eliminated: tuple[tuple[Symbol, Expr], ...]

    def apply(self, expression: Expr) -> Expr:
        """Return the expression in the free species alone."""
        return expression.xreplace(dict(self.eliminated))


@lru_cache(maxsize=64)
def reduction(model: Model) -> Reduction:
    """Return a basis of the conservation laws, each used to eliminate one of the last species."""
    laws = [Law(total, name) for name, total in model.totals.items()]
    for weights in _null_vectors(model):
        conserved = Add(*(w * x for w, x in zip(weights, model.species, strict=True)))
        sums = [*(law.sum for law in laws), conserved]
        if not model.totals or _weights(sums, model.species).rank() > len(laws):
            laws.append(Law(conserved, _total(model, conserved, [law.total for law in laws])))
    if not laws:
        return Reduction((), model.species, ())
    backwards = model.species[::-1]
    totals = Matrix([law.total for law in laws])
    rows, pivots = _weights([law.sum for law in laws], backwards).row_join(totals).rref()
    eliminated = {
        backwards[k]: rows[i, -1] - (rows[i, :-1] * Matrix(backwards))[0] + backwards[k]
        for i, k in enumerate(pivots)
    }
    free = tuple(x for x in model.species if x not in eliminated)
    return Reduction(tuple(laws), free, tuple(eliminated.items()))


def _weights(sums: list[Expr], species: tuple[Symbol, ...]) -> Matrix:
    return Matrix([[terms[x] for x in species] for terms in map(Expr.as_coefficients_dict, sums)])


def _total(model: Model, conserved: Expr, others: list[Expr]) -> Expr:
    if conserved.free_symbols <= model.initial.keys():
        return conserved.xreplace(dict(model.initial))
    name = fresh_name(model, "N", "M", "T", "C", avoid=map(str, others))
    return Symbol(name, positive=True) if conserved.is_nonnegative else Symbol(name, real=True)


def _null_vectors(model: Model) -> list[list[int]]:
    """Return whole-number weights ``w`` with ``w . change = 0`` for every change of state."""
    index = {x: k for k, x in enumerate(model.species)}
    changes: dict[object, dict[int, Rational]] = defaultdict(dict)
    for number, jump in enumerate(model.jumps):
        changes[number] = {index[x]: step for x, step in jump.change.items()}
    for x, equation in zip(model.species, model.equations, strict=False):
        step = expand(equation - x if model.kind == "map" else equation)
        for term, coefficient in step.as_coefficients_dict().items():
            changes[term][index[x]] = coefficient
    rows = [{k: QQ.convert(v) for k, v in row.items() if v} for row in changes.values()]
    sparse = dict(enumerate(row for row in rows if row))
    basis = DomainMatrix(sparse, (max(len(sparse), 1), len(index)), QQ).nullspace()
    if not basis.shape[0]:
        return []
    vectors = _without_negative_weights(basis.rref()[0].to_Matrix().tolist())
    return [[int(w * lcm(*(v.q for v in vector))) for w in vector] for vector in vectors]


def _without_negative_weights(vectors: list[list[Rational]]) -> list[list[Rational]]:
    """Prefer totals to differences: add one law to another where that removes negative weights."""

    def negatives(vector: list[Rational]) -> int:
        return sum(1 for w in vector if w < 0)

    for i in range(len(vectors)):
        for other in vectors[:i] + vectors[i + 1 :]:
            pairs = list(zip(vectors[i], other, strict=True))
            factor = max((-w / v for w, v in pairs if w < 0 < v), default=0)
            combined = [w + factor * v for w, v in pairs]
            if negatives(combined) < negatives(vectors[i]):
                vectors[i] = combined
    return vectors
