"""An Ito equation in the notes, held against the diffusion approximation of the chain."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations_with_replacement

from sympy import Add, Expr, S, Symbol

from lvsym.checker.derived.question import Question
from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.meaning.evaluation import Evaluation
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.written import written
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node, product
from lvsym.model.conservation import reduction
from lvsym.model.values import sign_assumptions
from lvsym.printing.latex import to_latex
from lvsym.printing.text import to_text

_NAMED = (
    r"\b(?:diffusion (?:approximation|limit)|langevin|fokker|kramers|sde|"
    r"stochastic differential|it[oô]\b)"
)
_OTHER = (
    r"\b(?:linear\w* (?:noise|about)|lineari|stratonovich|environment|constant noise|ornstein|"
    r"extrinsic|(?:re)?scaled|densit|concentration)"
)
_READING = "Ito equation of the diffusion approximation"

#: The coefficient of each differential: of ``dt`` under "t", and of each Wiener process.
Terms = dict[str, Expr]


def judged_ito(q: Question, statements: Sequence[Statement]) -> Finding | None:
    """Compare the drift, and the covariance ``sum_k g_xk g_yk``, whatever the choice of noises."""
    if q.model.kind != "jumps" or not all(_is_ito(statement) for statement in statements):
        return None
    r = q.aside()
    rows = dict(_row(r, statement) for statement in statements)
    if r.unknown or not rows.keys() <= set(q.model.species):
        return None
    result = q.topic("diffusion")
    if any(f"drift[{x}]" not in result for x in rows):
        raise Unclear("the diffusion approximation is in other species")
    order = [x for x in q.model.species if x in rows]
    pairs = [(f"drift[{x}]", rows[x].get("t", S.Zero)) for x in order] + [
        (f"noise[{x},{y}]", Add(*(g * rows[y].get(k, 0) for k, g in rows[x].items() if k != "t")))
        for x, y in combinations_with_replacement(order, 2)
    ]
    for key, stated in pairs:
        true = result.get(key, S.Zero)
        found = equal(r, true, stated, sign_assumptions(q.model))
        reason = f"{key} should be {to_text(true, q.model)}"
        if found.verdict == "refuted" and q.hints(_NAMED) and not q.says(_OTHER):
            return Finding("refuted", _READING, reason, found.witness, correct=_correct(q, key))
        if not found.holds:
            return undecided(reason).read_as(_READING)
    if len(rows) < len(reduction(q.model).free):
        reading = f"{_READING}, for each species alone"
        return Finding("approximation", reading, "its drift and its variance are the jump moments")
    return Finding("approximation", _READING, "its drift and its covariance are the jump moments")


def _correct(q: Question, key: str) -> str | None:
    """Return the right side for the first species in a name such as ``noise[H,P]``."""
    species = key.partition("[")[2].rstrip("]").split(",")[0]
    right = q.topic("diffusion").get(f"d {species}")
    return None if right is None else to_latex(right, q.model)


def _differential(term: Node) -> tuple[Sequence[Node], Sequence[Node]] | None:
    """Split ``g dW(t)`` into the factors before the last ``d`` and those after it."""
    factors = term.parts("product")
    marks = [k for k, factor in enumerate(factors[:-1]) if factor.key in ("d", "rm:d")]
    if not marks or not written(factors[marks[-1] + 1]).letter:
        return None
    after = factors[marks[-1] + 1 :]
    return (
        (factors[: marks[-1]], after) if [f.key for f in after[1:]] in ([], ["group((t)"]) else None
    )


def _unsigned(term: Node) -> tuple[int, Node]:
    return (
        ({"+": 1, "-": -1}.get(term.text, 0), term.args[0]) if term.kind == "signed" else (1, term)
    )


def _is_ito(statement: Statement) -> bool:
    if statement.relations not in (("=",), ("≈",)) or statement.provisos:
        return False
    left, right = statement.sides
    terms = [_unsigned(term) for term in right.parts("sum")]
    head, parts = _differential(left), [_differential(term) for _, term in terms]
    if head is None or head[0] or None in parts or not all(sign for sign, _ in terms):
        return False
    stems = {written(part[1][0]).stem for part in parts if part}
    return bool(stems - {"t"}) and stems <= {"t", "W", "B", "w"}


def _row(r: Evaluation, statement: Statement) -> tuple[Symbol, Terms]:
    left, right = statement.sides
    terms: Terms = defaultdict(lambda: S.Zero)
    for sign, term in map(_unsigned, right.parts("sum")):
        factors, (driver, *_) = _differential(term) or ((), ())
        factors = factors[:-1] if factors and factors[-1].kind == "joint" else factors
        terms[driver.key] += sign * (r.scalar(product(list(factors))) if factors else 1)
    return r.scalar(product(list(left.parts("product")[1:]))), dict(terms)
