"""Statements that give eigenvalues, of the Jacobian or of the last matrix that was defined."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sympy import Add, Dummy, Expr, MatrixBase, Mul, Poly, S, Tuple, eye, sqrt

from lvsym.algebra.normal_form import factored, vanishes
from lvsym.checker.judging.chain import Outcome, with_the_rest
from lvsym.checker.judging.context import Context, has_two_signs
from lvsym.checker.judging.corrections import corrected
from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.finding import CONDITION, Finding, gravest, undecided
from lvsym.checker.judging.roles import is_conditional
from lvsym.checker.judging.signals import AT_ONSET
from lvsym.checker.meaning.arithmetic import characteristic_polynomial, determinant
from lvsym.checker.meaning.cues import has_cue
from lvsym.checker.meaning.points import at_point, implied_state, jacobian, unstarred
from lvsym.checker.meaning.reading import Decimal, Reading, Unclear, is_scalar
from lvsym.checker.meaning.scope import Definition, Scope
from lvsym.checker.meaning.written import model_names, written
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node
from lvsym.model.conservation import reduction
from lvsym.model.core import Delay

_LETTERS = ("lambda", "Lambda", "sigma", "s", "mu", "nu", "z", "r", "rho", "omega", "xi", "m")
_EIGENVALUE = "eigenvalue"
_CHARACTERISTIC = (
    r"(?:characteristic (?:equation|polynomial)(?: (?:is|reads|becomes|then|thus|there|at|of|"
    r"the|this|equilibrium|coexistence|endemic|interior|disease-free|origin|fixed|point|steady|state|\$))*|"
    r"eigenvalues (?:satisfy|solve|follow from|are (?:the roots of|(?:given|determined) by)))"
    r"[ ,:]*(?:\$[ ,]*(?:which (?:is|reads|gives|becomes|(?:reduces|expands|simplifies) to)|"
    r"that is|i\.e\.|or)[ ,:]*)?$"
)


def judge_eigenvalues(
    context: Context, scope: Scope, statement: Statement, times: int = 1
) -> Outcome | None:
    sides = statement.sides
    if statement.relations[0] == ":=" or not _names_eigenvalues(context, sides):
        return None
    if len(sides) > 2 and written(sides[1]).stem == written(sides[0]).stem:
        shorter = replace(statement, sides=sides[1:], relations=statement.relations[1:])
        is_another = all(written(side).subscript.isdigit() for side in sides[:2])
        return judge_eigenvalues(context, scope, shorter, times + is_another)
    r, values, finding = _judged(context, sides[1])
    is_a_root = finding.holds
    if finding.holds and len(values) == 1 and not values[0].has(Decimal):
        times += written(sides[0]).subscript == "12"
        times += _repeats(context, scope, r, written(sides[0]).key(), values[0])
        finding = _in_its_place(r, values[0], times) or finding
    if not finding.holds and (values == [0] or is_conditional(context.sentence)):
        return CONDITION, scope
    if not finding.holds and statement.relations[0] == "≈" and "digits" not in finding.reading:
        return undecided("it is not exact, and no approximation that is known gives it"), scope
    if finding.verdict == "refuted" and not is_a_root:
        finding = _reconsidered(context, r, sides[1], finding)
    names = [written(item) for item in sides[0].parts("list")]
    keys = [w.key() for w in names]
    if len(values) == 2 and len(names) == 1 and names[0].sub:
        keys = [names[0].key(k) for k in ("12" if names[0].subscript == "12" else "+-")]
    for key, value in zip(keys, values, strict=False):
        if key not in model_names(scope.model) and "_" in key:
            known = value if finding.holds else None
            scope = scope.defining(
                key, Definition(known, latex=key, names=_EIGENVALUE, source=context.name)
            )
    return with_the_rest(context, scope, statement, finding)


def wrong_characteristic(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    """A characteristic equation is a condition on its root, but its coefficients are claims."""
    model, sides = context.scope.model, statement.sides
    if statement.relations != ("=",) or sides[1].key != "0" or not scope.has_model:
        return None
    is_said = has_cue(context.sentence.before, _CHARACTERISTIC)
    if not is_said or model.layout or reduction(model).laws:
        return None
    if context.sentence.says(AT_ONSET):
        return None
    try:
        r, found = _against_the_polynomial(context, sides[0])
        if found is None or found.verdict != "refuted":
            return None
        for k in range(1, len(r.choices["point"].options) if "point" in r.choices else 0):
            other = _against_the_polynomial(context, sides[0], picks={"point": k})[1]
            if other and other.holds:
                return None
    except Unclear:
        return None
    return found.read_as("the characteristic equation"), scope


def _against_the_polynomial(
    context: Context, side: Node, **fields: Any
) -> tuple[Reading, Finding | None]:
    r, (stated,) = context.evaluated([side], **fields)
    if not is_scalar(stated) or len(r.unknown) != 1 or "jacobian" in r.met:
        return r, None
    (s,), matrix = r.unknown, _matrix(r)
    if not (s.is_Symbol and stated.is_polynomial(s) and Poly(stated, s).degree() == matrix.rows):
        return r, None
    given = (latex.partition("=") for _, latex in r.sentence.inline)
    if s.name == "omega" or any(s.name in value for _, _, value in given):
        return r, None
    stated = stated.xreplace(dict(r.state or {}))
    true = Poly(stated, s).LC() * characteristic_polynomial(matrix, s)
    found = corrected(r, equal(r, true, stated), stated)
    return r, replace(found, correct=found.correct and f"{found.correct} = 0")


def _repeats(context: Context, scope: Scope, r: Reading, key: str, value: Expr) -> int:
    """Return how many eigenvalues before this one, in the same display, have its value."""
    earlier = (d for k, d in scope.definitions.items() if k < key and d.source == context.name)
    return sum(d.value is not None and vanishes(d.value - value) for d in earlier)


def _in_its_place(r: Reading, value: Expr, times: int) -> Finding | None:
    """Return the fault of a true root that is given too often, or wrongly called the largest."""
    s, matrix = Dummy(real=True), _matrix(r)
    if times > 1 and not reduction(r.model).laws:
        polynomial = characteristic_polynomial(matrix, s)
        found = equal(r, polynomial.diff(s, times - 1).xreplace({s: value}), S.Zero)
        if not found.holds:
            roots = _roots(r, matrix)
            found = replace(found, truth=Tuple(*roots) if roots else None)
            reason = "it is an eigenvalue, but not a repeated one"
            found = replace(found, reason=reason) if found.verdict == "refuted" else found
            return corrected(r, found, S.Zero).read_as("eigenvalues")
    if r.model.kind != "map" and r.sentence.leads_with(r"(?:dominant|leading|largest) eigenvalue"):
        larger = (root for root in _roots(r, matrix) if (root - value).expand().is_positive)
        if root := next(larger, None):
            return undecided(f"it is an eigenvalue, but {root} is larger")
    return None


def _names_eigenvalues(context: Context, sides: Sequence[Node]) -> bool:
    scope, sentence, model = context.scope, context.sentence, context.scope.model
    names = [written(item) for item in sides[0].parts("list")]
    w, paired = names[0], has_two_signs(sides)
    if any(w.stem not in _LETTERS or w.powers or w.dots or w.primes or w.accent for w in names):
        return False
    if scope.matrix is None and not model.species:
        return False
    if model.layout or any(f.has(Delay) for f in model.right_sides):
        return False
    is_parameter = w.key() in model_names(model)
    if is_parameter and (w.key() != "lambda" or any("lambda" in s.letters for s in sides[1:])):
        return False
    if is_parameter and sentence.leads_with(r"\b(?:at|for|through)[ :]*$"):
        return False
    if w.sub and w.sub.letters - {"±", "+", "-", "∓"}:
        return False
    if known := scope.definitions.get(w.key().replace("±", "+")):
        is_anew = known.value is None or paired or sentence.hints(_EIGENVALUE)
        return known.names == _EIGENVALUE and is_anew
    if sentence.says(_EIGENVALUE) and not sentence.leads_with(r"\bwhere[ ,]*$"):
        is_said = sentence.leads_with(r"eigenvalues? (?:is|are)[ :]*$")
        return w.stem in ("lambda", "Lambda") or bool(w.sub) or paired or is_said
    is_usual = w.stem == "lambda" and not is_parameter and (paired or bool(w.sub))
    is_topical = scope.linearised_at or sentence.hints("eigenvalue|jacobian|characteristic")
    return is_usual and scope.has_model and bool(is_topical)


def _reconsidered(context: Context, r: Reading, side: Node, finding: Finding) -> Finding:
    points = r.choices["point"].options if "point" in r.choices else ()
    for k, words in list(enumerate(points))[1:]:
        if _judged(context, side, picks={"point": k})[2].holds:
            if "sentence" in points[0] or "last" in points[0]:
                return finding.remarking(f"it would hold {words}")
            remedy = "name the equilibrium in the sentence"
            return undecided(f"it fails as read, but holds {words}", remedy)
    for mistake in context.scope.mistakes[-4:]:
        if mistake.quantity == "jacobian" and _judged(context, side, believed=mistake)[2].holds:
            return finding.remarking(f"it follows from {mistake.name}, which is refuted")
    return finding


def _judged(context: Context, side: Node, **fields: Any) -> tuple[Reading, list[Expr], Finding]:
    """Each value must be a root, and as many values as rows must add up to the trace."""
    values: list[Expr] = []
    for sign in (-1, 1) if has_two_signs([side]) else (1,):
        r, (value,) = context.evaluated([side], sign=sign, **fields)
        new = list(value) if isinstance(value, Tuple) else [value]
        values = new + [old for old in values if old not in new]
    if not is_scalar(*values):
        raise Unclear("these are not eigenvalues")
    matrix = _matrix(r)
    values = [value.xreplace(dict(r.state or {})) for value in values]
    letters = Tuple(*values).free_symbols & r.unknown - matrix.free_symbols
    if letters:
        return r, values, undecided(f"unknown symbol {min(map(str, letters))}", "define it")
    conserving = bool(r.model.species and reduction(r.model).laws)
    findings = [_one(r, matrix, v) for v in values if v != 0 or not conserving]
    if len(values) == matrix.rows > 1 and not (conserving or Tuple(*values).has(Decimal)):
        total = equal(r, matrix.trace(), Add(*values))
        findings.append(
            total if total.holds else replace(total, reason="their sum is not the trace")
        )
    finding = gravest(findings or [Finding("proved", reason="a conserved total gives a zero")])
    if finding.verdict == "refuted":
        roots = _roots(r, matrix)
        finding = replace(finding, truth=Tuple(*roots) if roots else None)
    return r, values, corrected(r, finding, S.Zero).read_as("eigenvalues")


def _one(r: Reading, matrix: MatrixBase, value: Expr) -> Finding:
    if not value.has(Decimal):
        finding = equal(r, determinant(matrix - value * eye(matrix.rows)), S.Zero)
        reason = "it is not a root of the characteristic polynomial, whose value is on the left"
        return replace(finding, reason=reason) if finding.verdict == "refuted" else finding
    roots = _roots(r, matrix)
    findings = [equal(r, root, value) for root in roots]
    if holding := [finding for finding in findings if finding.holds]:
        return holding[0]
    if len(roots) == matrix.rows and all(finding.verdict == "refuted" for finding in findings):
        return findings[0]
    return undecided("the eigenvalues have no closed form to compare with")


def _matrix(r: Reading) -> MatrixBase:
    for _, latex in reversed(r.sentence.inline):
        value = r.inline(latex) if "J" not in latex or "(" in latex else None
        if isinstance(value, MatrixBase) and value.is_square:
            return value
    is_of_the_model = r.sentence.says("jacobian|equilibri|steady|fixed point|origin|\\bat \\$")
    if r.scope.matrix is not None and not (is_of_the_model and r.model.species):
        return r.scope.matrix
    return at_point(r, jacobian(r), implied_state(r, needs_equilibrium=True))


def _roots(r: Reading, matrix: MatrixBase) -> list[Expr]:
    """Return the eigenvalues that come from linear and quadratic factors."""
    s, found = Dummy("s"), []
    try:
        matrix = unstarred(r, matrix)
    except Unclear:
        return []
    for factor in Mul.make_args(factored(characteristic_polynomial(matrix, s))):
        base, power = factor.as_base_exp()
        row = Poly(base, s).all_coeffs() if base.has(s) else []
        if len(row) == 2:
            found += [factored(-row[1] / row[0])] * int(power)
        elif len(row) == 3:
            half, product = factored(-row[1] / row[0] / 2), row[2] / row[0]
            found += [half + sign * sqrt(factored(half**2 - product)) for sign in (1, -1)]
    return found
