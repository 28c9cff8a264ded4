"""One statement: a definition, the value of a named quantity, or a chain of relations."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from sympy import Dummy, Expr, MatrixBase, S, Tuple
from sympy.core.function import AppliedUndef

from lvsym.checker.derived import hooks
from lvsym.checker.judging import definitions
from lvsym.checker.judging.context import Context, has_two_signs
from lvsym.checker.judging.eigenvalues import eigenvalues_judged, names_eigenvalues
from lvsym.checker.judging.equality import equal
from lvsym.checker.judging.equilibria import coordinates, given_points
from lvsym.checker.judging.finding import Finding, Quantity, gravest, undecided
from lvsym.checker.judging.ground import ground_of, solved_for
from lvsym.checker.judging.naming import Name, in_words, name_of, standing
from lvsym.checker.judging.relation import CONDITION, EQUALS, Relation, judged
from lvsym.checker.judging.roles import is_conditional
from lvsym.checker.judging.suppositions import inline_statements, under_provisos
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.motion import labels_states, moving_species
from lvsym.checker.meaning.points import starred
from lvsym.checker.meaning.reading import Reading, Unclear
from lvsym.checker.meaning.scope import Definition, Mistake, Scope
from lvsym.checker.meaning.written import REST_MARKS, model_names, written
from lvsym.checker.syntax.statements import Statement
from lvsym.checker.syntax.tree import Node
from lvsym.model.core import TIME

Outcome = tuple[Finding, Scope]


def judge_statement(context: Context, scope: Scope, statement: Statement) -> Outcome:
    """``scope`` is the lasting one, without what the sentence supposes."""
    context = under_provisos(context, statement)
    if not statement.relations:
        return undecided("it is an expression, and states no relation", "% lvsym: skip"), scope
    if context.scope.next_is == "condition":
        return CONDITION, scope
    try:
        outcome = None
        if statement.relations[0] in (*EQUALS, "≈"):
            for reader in (
                _equilibrium,
                _eigenvalues,
                _rate_equation,
                _named,
                _named_last,
                _new_variable,
            ):
                if outcome := reader(context, scope, statement):
                    break
        finding, scope = outcome or _chain(context, scope, statement)
    except Unclear as error:
        finding = undecided(error.cause, error.remedy)
    doubt = context.doubt or context.scope.doubt
    if finding.verdict == "refuted" and doubt and context.scope.next_is != "claim":
        finding = undecided(
            f"it does not hold in the model as it stands, but {doubt}",
            "state the case, as in '% lvsym: assume c = 0', or add '% lvsym: claim'",
        )
    if context.supposed and finding.verdict not in ("definition", "condition"):
        finding = replace(
            finding,
            reading="; ".join(
                filter(None, [finding.reading, "for " + ", ".join(dict.fromkeys(context.supposed))])
            ),
        )
    return finding, scope


def _definition(latex: str) -> Finding:
    return Finding("definition", f"defines {latex}", "it gives a meaning to a symbol that was free")


def _chain(
    context: Context, scope: Scope, statement: Statement, begin: int = 0,
    first: Callable[[Reading], Any] | None = None, **fields: Any,
) -> Outcome:  # fmt: skip
    """Judge each relation from ``begin`` on, and stop at the first that is refuted."""
    sides, findings = statement.sides[begin:], []
    signs = (1, -1) if has_two_signs(sides) else (1,)
    limit = _limit(context, statement) if "→" in statement.relations else ()
    for place, sign in enumerate(statement.relations[begin:]):
        for pm in signs:
            relation = Relation(context, sides, place, sign, fields | {"sign": pm}, first, limit)
            try:
                r, finding = judged(relation)
            except Unclear as error:
                findings.append(undecided(error.cause, error.remedy))
                continue
            scope = _learnt(context, scope, r, relation, finding)
            if finding.verdict == "refuted":
                step = begin + place + 1 if len(statement.relations) > 1 else None
                return replace(finding, step=step), scope
            findings.append(finding)
    return gravest(findings), scope


def _limit(context: Context, statement: Statement) -> Sequence[Node]:
    """Return what tends to what. One from the sentence is read at its own offsets, unquoted."""
    inline = (
        s for _, latex in context.sentence.inline for s in inline_statements(context.scope, latex)
    )
    return next((s.sides for s in (*statement.provisos, *inline) if s.relations == ("→",)), ())


def _learnt(
    context: Context, scope: Scope, r: Reading, relation: Relation, finding: Finding
) -> Scope:
    for key, usual in r.usual.items():
        scope = scope if key in scope.definitions else scope.defining(key, usual)
    if "barred mean" in r.met:
        scope = replace(scope, bars_are_means=True)
    shown = any(node.kind == "matrix" for side in r.sides for node in side.walk())
    if "jacobian" in r.met and (shown or r.linearised_at):
        scope = replace(scope, linearised_at=r.linearised_at, matrix=None)
    if finding.holds and r.solved:
        scope = replace(scope, solutions=(*scope.solutions, *r.solved))
    if (
        finding.verdict == "undecided"
        and "as it stands" in finding.reason
        and "rate" in r.met
        and not context.supposed
    ):
        doubt = f"{context.name} seems to have begun another model"
        scope = replace(scope, doubt=scope.doubt or doubt)
    if (
        finding.verdict == "refuted"
        and relation.sign in EQUALS
        and (mistake := _mistake(context, r, relation))
    ):
        scope = replace(scope, mistakes=(*scope.mistakes, mistake))
    return scope


def _mistake(context: Context, r: Reading, relation: Relation) -> Mistake | None:
    """Return the wrong value that a refuted chain gives to a quantity, or to its rate."""
    r, left, _ = replace(relation, place=0).values()
    _, _, right = replace(relation, place=len(relation.sides) - 2).values()
    if isinstance(right, MatrixBase):
        return (
            Mistake(context.name, "jacobian", right)
            if "jacobian" in r.met and right.is_square
            else None
        )
    if not all(isinstance(side, Expr) for side in (left, right)) or left.is_Matrix:
        return None
    ground = ground_of(r, (left, right))
    subject = ground.tidy(r.differentiated[0] if r.differentiated else left)
    leaves = ground.leaves(subject)
    if not leaves or (labels_states(subject) and not isinstance(subject, Mean)):
        return None
    top = max(leaves, key=lambda leaf: (leaf.count_ops(), str(leaf)))
    if not r.differentiated:
        value = solved_for(subject - right, top)
        return None if value is None else Mistake(context.name, top, value)
    rate = (
        _wrong_rate(ground, subject, top, ground.tidy(right))
        if ground.vanishes(ground.rate(subject) - left)
        else None
    )
    return None if rate is None else Mistake(context.name, top, rate, is_rate=True)


def _wrong_rate(ground: Any, subject: Expr, leaf: Expr, written_rate: Expr) -> Expr | None:
    rate = Dummy(real=True)
    return solved_for(replace(ground, flow={leaf: rate}).rate(subject) - written_rate, rate)


def _rest(
    context: Context, scope: Scope, statement: Statement, finding: Finding, **fields: Any
) -> Outcome:
    """Join the finding on the first relation to those on the others."""
    if len(statement.relations) == 1:
        return finding, scope
    if finding.verdict == "refuted":
        return replace(finding, step=1), scope
    later, scope = _chain(context, scope, statement, 1, **fields)
    return gravest([finding, later]), scope


def _starred_species(context: Context, node: Node) -> tuple[Any, str] | None:
    """Return the species of ``x^*`` or ``x_2^*``, and the key of the name if it has a label."""
    w, names = written(node), model_names(context.scope.model)
    if (
        not w.letter
        or w.powers
        or w.dots
        or w.primes
        or (w.key() in context.scope.definitions and not w.sub)
    ):
        return None
    let = context.scope.definitions.get(w.stem)
    meant = (
        {**names, w.stem: let.value}
        if let and let.value is not None and let.names == "let"
        else names
    )
    whole = meant.get(f"{w.stem}_{w.subscript}" if w.sub else w.stem)
    x = whole if whole is not None else meant.get(w.stem)
    if x not in context.scope.model.species:
        return None
    barred = w.accent in ("bar", "hat") and not (
        w.accent == "bar"
        and context.scope.model.kind == "jumps"
        and not context.sentence.says("equilibrium")
    )
    if (
        w.label in REST_MARKS
        or barred
        or (whole is None and w.subscript in REST_MARKS - {"\\infty"})
    ):
        return x, w.key() if whole is None and w.sub and w.subscript not in REST_MARKS else ""
    sentence = context.sentence
    if (
        not sentence.opens_with("equilibrium")
        or sentence.says(r"cline|starting")
        or w.label
        or w.accent
    ):
        return None
    return (
        (x, "")
        if whole is not None
        else (x, w.key())
        if w.subscript in ("1", "2", "3", "+", "-", "±", "12")
        else None
    )


def _equilibrium(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    model, sides, point_name = context.scope.model, statement.sides, None
    if not model.species or (
        statement.relations[0] == "≈" and not any("." in n.text for n in sides[1].walk())
    ):
        return None

    def listed(side: Node) -> list[Any]:
        return [
            _starred_species(context, item)
            for item in (side.items if side.kind == "group" else side.parts("list"))
        ]

    found, begin = listed(sides[0]), 1
    if None in found:
        name = name_of(scope, sides[0], sides[1:])
        is_tuple = sides[1].kind == "group" and len(sides[1].items) == len(model.species) > 1
        if name is None or not is_tuple or standing(context, name, sides[0]) == "model":
            return None
        point_name = name
        if len(sides) > 2 and None not in listed(sides[1]):
            found, begin = listed(sides[1]), 2
        elif (
            context.sentence.says("equilibrium")
            or name.w.label == "*"
            or (context.sentence.hints("equilibrium") and name.w.stem == "E")
        ):
            found = [(x, "") for x in scope.order if len(scope.order) == len(model.species)] or [
                (x, "") for x in model.species
            ]
        else:
            return None
    species = [x for x, _ in found]
    if len(set(species)) < len(species):
        return None
    signs = (1, -1) if has_two_signs(sides[begin : begin + 1]) else (1,)
    points = []
    for sign in signs:
        r, (value,) = context.evaluated(sides[begin : begin + 1], sign=sign)
        if (given := coordinates(r, species, value)) is None:
            return None
        points += given
    r.spelled |= {starred(model)[x]: r.source(sides[0]) for x in species[:1] if len(species) == 1}
    if len(species) == len(model.species) > 1 and not point_name:
        scope = replace(scope, order=tuple(species))
    finding, scope = given_points(context, scope, r, points)
    if (
        finding.verdict == "refuted"
        and written(sides[0]).is_plain
        and is_conditional(context.sentence)
    ):
        return CONDITION, scope
    if finding.verdict == "refuted" and len(species) == 1:
        scope = replace(
            scope,
            mistakes=(
                *scope.mistakes,
                Mistake(context.name, starred(model)[species[0]], points[-1][species[0]]),
            ),
        )
    true = finding.truth if finding.verdict == "refuted" else None
    for sign, given in zip("+-", points, strict=False):
        values = (
            list(given.values())
            if finding.holds
            else list(true)
            if isinstance(true, Tuple)
            else [true] * len(given)
        )
        for (_, key), value in zip(found, values, strict=True):
            if key:
                label = key.replace("±", sign).replace("_12", "_1" if sign == "+" else "_2")
                scope = scope.defining(label, Definition(value, latex=key, is_implicit=True))
        if point_name:
            scope = scope.defining(
                point_name.key,
                Definition(None if None in values else Tuple(*values), latex=point_name.key),
            )
    if len(statement.relations) == begin or finding.verdict == "refuted":
        return replace(
            finding,
            step=begin if len(statement.relations) > 1 and finding.verdict == "refuted" else None,
        ), scope
    later, scope = _chain(context, scope, statement, begin)
    return gravest([finding, later]), scope


def _eigenvalues(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    sides = statement.sides
    if statement.relations[0] == ":=" or not names_eigenvalues(context, sides):
        return None
    if (
        len(sides) > 2
        and names_eigenvalues(context, sides[1:])
        and written(sides[1]).stem == written(sides[0]).stem
    ):
        return _eigenvalues(
            context, scope, replace(statement, sides=sides[1:], relations=statement.relations[1:])
        )
    r, values, finding = eigenvalues_judged(context, sides)
    choice = r.choices.get("point")
    if (finding.verdict == "refuted" and is_conditional(context.sentence)) or (
        not finding.holds and values == [0]
    ):
        return CONDITION, scope
    if not finding.holds and statement.relations[0] == "≈" and "digits" not in finding.reading:
        return undecided("it is not exact, and no approximation that is known gives it"), scope
    for k, words in (
        list(enumerate(choice.options))[1:] if choice and finding.verdict == "refuted" else ()
    ):
        if eigenvalues_judged(context, sides, picks={"point": k})[2].holds:
            clear = "sentence" in choice.options[0] or "last" in choice.options[0]
            finding = (
                finding.remarking(f"it would hold {words}")
                if clear
                else undecided(
                    f"it fails as read, but holds {words}", "name the equilibrium in the sentence"
                )
            )
            break
    for mistake in scope.mistakes[-4:] if finding.verdict == "refuted" else ():
        if (
            mistake.quantity == "jacobian"
            and eigenvalues_judged(context, sides, believed=mistake)[2].holds
        ):
            finding = finding.remarking(f"it follows from {mistake.name}, which is refuted")
    names = [written(item) for item in sides[0].parts("list")]
    keys = [w.key() for w in names]
    if len(values) == 2 and len(names) == 1 and names[0].sub:
        keys = [names[0].key(k) for k in ("12" if names[0].subscript == "12" else "+-")]
    for key, value in zip(keys, values, strict=False):
        if key not in model_names(scope.model) and "_" in key:
            scope = scope.defining(
                key, Definition(value if finding.holds else None, latex=key, names="eigenvalue")
            )
    return _rest(context, scope, statement, finding)


def _rate_equation(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    letter = definitions.is_new_rate_equation(scope, statement.sides[0])
    if letter is None:
        return None
    try:
        scope = definitions.with_rate_equation(
            context.within(scope), scope, letter, statement.sides[1]
        )
    except Unclear:
        return None
    return _rest(context.within(scope), scope, statement, _definition(f"the motion of {letter}"))


def _named(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    left, right, *_ = statement.sides
    name, sign = name_of(scope, left, statement.sides[1:]), statement.relations[0]
    if name is None:
        return _several_names(context, scope, statement)
    status, sentence = standing(context, name, left), context.sentence
    if status == "model" and not (
        name.w.accent == "bar" and context.reading([right]).value(right).has(Mean)
    ):
        return None
    if status == "defined" and sign != ":=":
        return _restated(context, scope, statement, name)
    bound = name.bound(scope)
    if (
        status == "free"
        and sign != ":="
        and (quantity := hooks.quantity(context.reading(statement.sides), left))
    ):
        return _quantity(context, scope, statement, name, lambda r: quantity)
    try:
        r, (value,) = context.evaluated([right], bound=bound)
    except Unclear:
        if status == "usual":
            raise
        return _unread(context, scope, name)
    explicit = not value.has(Mean) and "jacobian" not in r.met
    if status == "usual":
        own = name.w.stem in right.letters and not (
            labels_states(value)
            != bool(name.indices or "probability" in _met(context, left, bound))
        )
        is_state = "probability" in _met(context, left, bound)
        single = isinstance(value, Mean) and (name.indices or name.arguments)
        if (
            name.w.stem == "J"
            or explicit
            or (is_state and labels_states(value) and not single)
            or (own and not (is_state and single and value.time != TIME))
            or (is_state and not labels_states(value) and name.w.sub)
        ):
            return None
    elif (
        explicit
        and sign != ":="
        and not sentence.leads_with("redefining")
        and context.scope.has_model
    ):
        words = sentence.near
        if in_words(context.reading(statement.sides), words, name, value):
            return _quantity(
                context, scope, statement, name, lambda r: in_words(r, words, name, value)
            )
    if sign == "≈" and not value.is_number and not r.met & {"defined"}:
        return undecided(
            f"unknown symbol {name.key}", f"define it, or add '% lvsym: let {name.key} = ...'"
        ), definitions.forgetting(scope, name, name.key)
    try:
        r, scope = definitions.defined(
            context.within(scope)
            if scope.model != context.scope.model and _is_general(context, scope, right)
            else context,
            scope,
            name,
            right,
        )
    except Unclear:
        if status == "free" and not name.indices:
            return CONDITION, scope
        raise
    finding = _definition(context.latex[left.start : left.end].strip())
    if statement.unless + statement.provisos and "cases" in context.latex:
        return finding, definitions.forgetting(scope, name, name.key)
    if (
        sentence.says("conserved")
        and not sentence.leads_with("defining")
        and isinstance(value, Expr)
        and not value.is_Matrix
        and moving_species(r.model, value)
        and r.model.kind != "map"
        and not r.unknown
        and not sentence.says(r"\b(?:not|no longer|whether)\b")
    ):
        r.met.add("rate")
        kept = equal(r, ground_of(r, [value]).rate(value), S.Zero)
        if kept.verdict == "refuted" or sentence.opens_with("conserved"):
            finding = replace(
                kept,
                truth=None,
                reason=kept.reason
                if kept.holds
                else "it is not conserved: its rate of change is on the left",
            ).read_as("a conserved quantity")
    return _rest(context, scope, statement, finding, bound=bound)


def _is_general(context: Context, scope: Scope, side: Node) -> bool:
    try:
        context.within(scope).evaluated([side])
    except Unclear:
        return False
    return True


def _met(context: Context, side: Node, bound: dict[str, Any]) -> set[str]:
    return context.evaluated([side], bound=bound, barred=True)[0].met


def _unread(context: Context, scope: Scope, name: Name) -> Outcome:
    finding = _definition(context.reading([]).source(name.w.node))
    finding = replace(
        finding,
        reason="it names something whose value is not understood, so no use of it is judged",
    )
    return finding, definitions.forgetting(scope, name, context.reading([]).source(name.w.node))


def _quantity(
    context: Context,
    scope: Scope,
    statement: Statement,
    name: Name,
    find: Callable[[Reading], Quantity | None],
) -> Outcome:
    """The name is defined as the true value, so that a slip here does not spread."""
    r = context.reading(statement.sides, bound=name.bound(scope))
    quantity = find(r)
    assert quantity is not None

    def first(reading: Reading) -> Any:
        found = find(reading) or quantity
        reading.met.add("defined")
        reading.domain += found.assumptions
        return found.value

    finding, scope = _chain(context, scope, statement, first=first, bound=name.bound(scope))
    if quantity.approximation and finding.holds:
        finding = replace(finding, verdict="approximation").read_as(quantity.approximation)
    elif quantity.approximation and finding.verdict == "refuted":
        finding = finding.read_as(quantity.approximation)
    if context.scope.model == scope.model:
        scope = definitions.with_definition(
            scope, name.key, name.definition(r, quantity.value, quantity.name)
        )
    return finding.read_as(quantity.name), scope


def _restated(context: Context, scope: Scope, statement: Statement, name: Name) -> Outcome:
    """A name that is defined already makes a claim, unless the notes plainly take it up anew."""
    finding, after = _chain(context, scope, statement)
    earlier = scope.definitions.get(name.key)
    if finding.holds or earlier is None or earlier.value is None or earlier.names:
        return finding, after
    if context.sentence.leads_with("redefining"):
        _, scope = definitions.defined(context, scope, name, statement.sides[1])
        return _rest(context, scope, statement, _definition(earlier.latex), bound=name.bound(scope))
    derived = earlier.value.has(Mean) or any(
        str(x).endswith("*") for x in earlier.value.free_symbols
    )
    if (
        finding.verdict == "refuted"
        and earlier.heading != context.sentence.heading
        and not derived
        and not finding.step
    ):
        reason = f"it differs from the definition of {earlier.latex} in an earlier section"
        return undecided(
            reason, "write := for a new definition, or add '% lvsym: claim'"
        ), definitions.forgetting(scope, name, earlier.latex)
    return finding, after


def _several_names(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    """``(u, v) = (x - x^*, y - y^*)`` defines both."""
    left, right, *others = statement.sides
    if (
        others
        or left.kind != "group"
        or right.kind != "group"
        or not 1 < len(left.items) == len(right.items)
    ):
        return None
    names = [name_of(scope, item, [right]) for item in left.items]
    if any(
        n is None or standing(context, n, item) != "free"
        for n, item in zip(names, left.items, strict=True)
    ):
        return None
    for name, item in zip(names, right.items, strict=True):
        _, scope = definitions.defined(context, scope, name, item)
    return _definition(context.reading([]).source(left)), scope


def _named_last(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    """``... = a b \\equiv k`` defines its last side."""
    *body, last = statement.sides
    name, sign = name_of(scope, last, body), statement.relations[-1]
    if name is None or sign not in EQUALS or standing(context, name, last) != "free":
        return None
    if name.w.key() in set().union(*(side.letters for side in body)) or name.w.letter == "const":
        return None
    if sign == "=" and (
        name.key in definitions.CONSTANTS
        or name.w.stem in ("i", "e", "pi")
        or (len(body) == 1 and not _is_a_total(context, body[0]))
    ):
        return None
    _, scope = definitions.defined(context, scope, name, body[-1])
    finding = _definition(context.reading([]).source(last))
    if len(body) == 1:
        return finding, scope
    earlier, scope = _chain(
        context, scope, replace(statement, sides=tuple(body), relations=statement.relations[:-1])
    )
    return gravest([earlier, finding]), scope


def _is_a_total(context: Context, side: Node) -> bool:
    r, (value,) = context.evaluated([side])
    laws = context.scope.model.species and isinstance(value, Expr) and value.is_Add and not r.met
    return bool(laws) and ground_of(r, [value]).vanishes(ground_of(r, [value]).rate(value))


def _new_variable(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    if len(statement.sides) != 2 or statement.relations == ("≈",) or not scope.model.species:
        return None
    r, (left, right) = context.evaluated(statement.sides)
    if "step" in r.met and not left.has(Mean) and left.has(AppliedUndef):
        usual = left == right
        scope = (
            scope if usual else scope.defining("step", Definition(None, latex="the step operator"))
        )
        return _definition("the step operator"), scope
    if found := definitions.introduced(r, left, right):
        return _definition(found[1].latex), definitions.with_definition(scope, *found)
    return None
