"""First-step equations, such as ``b_n (u_{n+1} - u_n) + d_n (u_{n-1} - u_n) = 0``."""

from sympy import Add, Function, S, Symbol

from lvsym.algebra.normal_form import vanishes
from lvsym.checker.judging.chain import Outcome
from lvsym.checker.judging.context import Context
from lvsym.checker.judging.finding import Finding, undecided
from lvsym.checker.judging.ground import ground_of, solved_for
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.cues import has_cue
from lvsym.checker.meaning.points import eliminated
from lvsym.checker.meaning.reading import is_scalar
from lvsym.checker.meaning.scope import Definition, Scope
from lvsym.checker.meaning.written import model_names, written
from lvsym.checker.syntax.statements import Statement
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME
from lvsym.printing.text import to_text

_ENDING = r"extinct|absor|fixation|hitting|first[- ](?:step|passage|jump)|backward|dies? out"
_A_TIME = r"(?:mean|expected|average) (?:\w+ ){0,2}time"


def judge_first_step(context: Context, scope: Scope, statement: Statement) -> Outcome | None:
    """The chance of an end solves ``L u = 0``, and the mean time to it ``L T = -1``."""
    model, sentence = context.scope.model, context.sentence
    words = " ".join([sentence.heading, sentence.prose, sentence.previous, sentence.whole])
    if model.kind != "jumps" or statement.relations != ("=",) or not has_cue(words, _ENDING):
        return None
    if len(reduction(model).free) != 1 or (family := _family(context.scope, statement)) is None:
        return None
    (stem, letter), (x,) = family, reduction(model).free
    n, u = model_names(model).get(letter, Symbol(letter, real=True)), Function(stem, real=True)
    own = context.scope.defining(f"{stem}_#", Definition(u(n), (n,), latex=stem))
    r, (left, right) = context.within(own).evaluated(statement.sides, indexing=True)
    if not is_scalar(left, right) or (left - right).has(Mean, TIME) or "rate" in r.met:
        return None
    x = n if n in model.species else x
    state, is_a_time = eliminated(model, [x]), has_cue(words, _A_TIME)
    steps = ((j.rate.xreplace(state).xreplace({x: n}), j.change.get(x, 0)) for j in model.jumps)
    generated = Add(*(rate * (u(n + step) - u(n)) for rate, step in steps))
    stated, ground = solved_for(left - right, u(n)), ground_of(r, (left, right))
    ends = {"the mean time to an end": S.One} if is_a_time else {}
    ends |= (
        {"the chance of an end": S.Zero} if has_cue(words, "probabilit|chance") or not ends else {}
    )
    values = {name: solved_for(generated + source, u(n)) for name, source in ends.items()}
    is_timed = stated is not None and not vanishes(stated.replace(u, lambda _: S.Zero))
    name = next(iter(values)) if is_timed else list(values)[-1]
    if stated is None or (true := values[name]) is None:
        return None
    reading = f"first-step equation, with {stem} {name}; between the ends"
    if ground.vanishes(stated - true):
        return Finding("proved", reading, "it is the backward equation of the chain"), scope
    given = to_text(true.factor(), model)
    reason = f"it is not the backward equation, which gives {stem}({n}) = {given}"
    return undecided(reason).read_as(reading), scope


def _family(scope: Scope, statement: Statement) -> tuple[str, str] | None:
    """Return the free letter that stands at neighbouring states, and its index."""
    names = [
        written(node) for side in statement.sides for node in side.walk() if node.kind == "sub"
    ]
    for w in (w for w in names if w.sub and w.sub.kind == "sum" and len(w.sub.letters) == 1):
        known = scope.definitions.get(w.key("#"))
        is_free = w.stem not in ("P", "p", "pi") if known is None else known.value is None
        if is_free and w.stem not in model_names(scope.model) and w.letter == w.stem:
            return w.stem, min(w.sub.letters) if w.sub else ""
    return None
