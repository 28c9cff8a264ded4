"""Statements that give eigenvalues, of the Jacobian or of the last matrix that was defined."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sympy import Add, Dummy, Expr, MatrixBase, Mul, Poly, S, Tuple, eye, sqrt

from lvsym.algebra.normal_form import factored
from lvsym.checker.judging.context import Context, has_two_signs
from lvsym.checker.judging.corrections import corrected
from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.finding import Finding, gravest, undecided
from lvsym.checker.meaning.points import at_point, implied_state, jacobian, unstarred
from lvsym.checker.meaning.reading import Decimal, Reading, Unclear
from lvsym.checker.meaning.written import model_names, written
from lvsym.checker.syntax.tree import Node
from lvsym.model.conservation import reduction
from lvsym.model.core import Delay

_LETTERS = ("lambda", "Lambda", "sigma", "s", "mu", "nu", "z", "r", "rho", "omega", "xi", "m")


def names_eigenvalues(context: Context, sides: Sequence[Node]) -> bool:
    scope, sentence = context.scope, context.sentence
    names = [written(item) for item in sides[0].parts("list")]
    if any(w.stem not in _LETTERS or w.powers or w.dots or w.primes or w.accent for w in names):
        return False
    w, has_matrix = names[0], scope.matrix is not None or scope.model.species
    if not has_matrix or any(f.has(Delay) for f in scope.model.right_sides) or scope.model.layout:
        return False
    if w.key() in model_names(scope.model) and (
        w.sub or w.stem != "lambda" or any("lambda" in s.letters for s in sides[1:])
    ):
        return False
    if w.sub and w.sub.letters - {"±", "+", "-", "∓"}:
        return False
    known = scope.definitions.get(w.key().replace("±", "+"))
    if known and known.names == "eigenvalue":
        return not known.value or sentence.hints("eigenvalue") or has_two_signs(sides)
    if known is None and sentence.says("eigenvalue") and not sentence.leads_with(r"\bwhere[ ,]*$"):
        return (
            w.stem in ("lambda", "Lambda")
            or bool(w.sub)
            or has_two_signs(sides)
            or sentence.leads_with(r"eigenvalues? (?:is|are)[ :]*$")
        )
    usual = w.stem == "lambda" and known is None and w.key() not in model_names(scope.model)
    return (
        usual
        and scope.has_model
        and (has_two_signs(sides) or bool(w.sub))
        and (
            scope.linearised_at is not None or sentence.hints("eigenvalue|jacobian|characteristic")
        )
    )


def _matrix(r: Reading) -> MatrixBase:
    for _, latex in reversed(r.sentence.inline):
        value = r.inline(latex) if "J" not in latex or "(" in latex else None
        if isinstance(value, MatrixBase) and value.is_square:
            return value
    if r.scope.matrix is not None and not r.sentence.says(
        "jacobian|equilibri|steady|fixed point|origin"
    ):
        return r.scope.matrix
    if not r.model.species:
        return r.scope.matrix
    return at_point(r, jacobian(r), implied_state(r, needs_equilibrium=True))


def _roots(r: Reading, matrix: MatrixBase) -> list[Expr]:
    """Return the eigenvalues that come from linear and quadratic factors."""
    s, found = Dummy("s"), []
    try:
        matrix = unstarred(r, matrix)
    except Unclear:
        return []
    for factor in Mul.make_args(factored((s * eye(matrix.rows) - matrix).det(method="berkowitz"))):
        base, power = factor.as_base_exp()
        row = Poly(base, s).all_coeffs() if base.has(s) else []
        if len(row) == 2:
            found += [factored(-row[1] / row[0])] * int(power)
        elif len(row) == 3:
            half, product = factored(-row[1] / row[0] / 2), row[2] / row[0]
            found += [half + sign * sqrt(factored(half**2 - product)) for sign in (1, -1)]
    return found


def eigenvalues_judged(
    context: Context, sides: Sequence[Node], **fields: Any
) -> tuple[Reading, list[Expr], Finding]:
    """Judge the second side, and return the values that it gives."""
    values: list[Expr] = []
    for sign in (-1, 1) if has_two_signs(sides[1:2]) else (1,):
        r, (value,) = context.evaluated(sides[1:2], sign=sign, **fields)
        values = [*(value if isinstance(value, Tuple) else [value]), *values]
    if any(not isinstance(v, Expr) or v.is_Matrix for v in values):
        raise Unclear("these are not eigenvalues")
    values = list(dict.fromkeys(values)) if has_two_signs(sides[1:2]) else values
    matrix = _matrix(r)
    state = dict(r.state or {})
    values = [value.xreplace(state) for value in values]
    if strangers := sorted(
        map(str, set().union(*(v.free_symbols for v in values)) & r.unknown - matrix.free_symbols)
    ):
        return (
            r,
            values,
            undecided(
                f"unknown symbol {strangers[0]}",
                f"define it, or add '% lvsym: let {strangers[0]} = ...'",
            ),
        )
    conserving = bool(r.model.species and reduction(r.model).laws)
    findings = [_one(r, matrix, v) for v in values if v != 0 or not conserving] or [
        Finding("proved")
    ]
    if (
        len(values) == matrix.rows > 1
        and not any(v.has(Decimal) for v in values)
        and not conserving
    ):
        findings.append(equal(r, matrix.trace(), Add(*values)))
    finding = gravest(findings)
    if finding.verdict == "refuted":
        roots = _roots(r, matrix)
        reason = "it is not a root of the characteristic polynomial, whose value is on the left"
        finding = replace(
            finding,
            truth=Tuple(*roots) if roots else None,
            reason=finding.reason
            if "digits" in finding.reading
            or (finding is findings[-1] and len(findings) > len(values))
            else reason,
        )
        finding = corrected(r, finding, S.Zero, S.Zero)
    return r, values, finding.read_as("eigenvalues")


def _one(r: Reading, matrix: MatrixBase, value: Expr) -> Finding:
    if not value.has(Decimal):
        return equal(r, (matrix - value * eye(matrix.rows)).det(method="berkowitz"), S.Zero)
    roots = _roots(r, matrix)
    findings = [equal(r, root, value) for root in roots]
    if holding := [finding for finding in findings if finding.holds]:
        return holding[0]
    complete = len(roots) == matrix.rows and all(f.verdict == "refuted" for f in findings)
    return (
        findings[0]
        if complete
        else undecided("the eigenvalues have no closed form to compare with")
    )
