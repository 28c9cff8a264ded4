"""Mathematics in a sentence. It can define a symbol or suppose something, and is never refuted."""

import re
from dataclasses import replace

from sympy import Basic, Mul, oo

from lvsym.algebra.zero import admissible_points
from lvsym.checker.judging import definitions
from lvsym.checker.judging.context import Context, spelling_of
from lvsym.checker.judging.definitions import step_letter
from lvsym.checker.judging.excuses import mentioning_inline
from lvsym.checker.judging.finding import Quantity
from lvsym.checker.judging.naming import Name, is_rescaled, name_of, standing
from lvsym.checker.judging.nouns import in_words
from lvsym.checker.judging.suppositions import inline_statements, supposed_by
from lvsym.checker.meaning.averages import Is, Mean, count
from lvsym.checker.meaning.chances import counted_species
from lvsym.checker.meaning.cues import PLAINLY_NAMED, Sentence, has_cue
from lvsym.checker.meaning.motion import Later
from lvsym.checker.meaning.reading import Reading, Unclear, is_scalar
from lvsym.checker.meaning.scope import Definition, Scope
from lvsym.checker.passages import Display, Inline
from lvsym.checker.syntax.statements import Statement, read_expression
from lvsym.checker.syntax.tokens import Unreadable
from lvsym.checker.syntax.tree import Node
from lvsym.model.core import TIME

_LASTING = (
    r"\b(?:assum\w+|suppos\w+|set|take|fix\w*|let|from now on|henceforth|consider|choos\w+|put|"
    r"start\w*|case)\b"
)
_NOUN = (
    r"(?:mean|average|expected|variance|second moment|trace|determinant|probability|chance|density)"
)
_BEFORE = re.compile(rf"{PLAINLY_NAMED}({_NOUN}(?: (?:number|population|size))* ?(?:by )?)$")
_AFTER = re.compile(
    rf" ?(?:be|is|denotes?|for|as) (?:the|its) ({_NOUN}\b[^,.;$]*?)(?: and\b|[,.;$]|$)"
)
_ANOTHER_CHANCE = (
    r"^(?:be |is |denotes? |for |as )?(?:the|its) (?:(?:extinction|fixation|absorption) probab|"
    r"(?:probability|chance) [^.;]*?"
    r"(?:\bnext\b|\bever\b|eventual|ultimate|\bfrom\b|offspring|absor))"
)
_ANOTHER_VARIABLE = r"(?:offspring|lifetime|waiting time|progeny|burst size)"
_ARE_POSITIVE = (
    r"^(?:[ ,$]|and)*(?:are|is|be|denotes?) (?:an? |all |both |fixed |strictly )*positive"
)
_POSITIVE_ONES = r"\bpositive (?:constants?|parameters?|numbers?|reals?|rates?)(?:[ ,$]|and)*$"
_AN_EVENT_IN_WORDS = (
    r"([^=]{1,40}?)&?\s*(?::?=|\\equiv|\\coloneqq)&?\s*(?:\\Pr|P|\\(?:math\w+|text|operatorname)\{P\w*\})"
    r"\s*(?:\\left|\\big\w*)?(?:[(\[]|\\\{)[^=]*\\(?:text\w*|mbox)\{[^=]*$"
)
#: Letters that range over values, so that ``z = 1`` or ``n = N`` is no definition.
_RUNNING = frozenset("nmijkzsxy")


def read_inline(scope: Scope, inline: Inline) -> Scope:
    sentence = Sentence(inline.before, inline.after, heading=scope.heading, lead=inline.before)
    scope = defined_inline(_named_in_words(scope, inline, sentence), inline.latex, sentence)
    scope = mentioning_inline(_called_positive(scope, inline), inline.latex, inline.sentence)
    is_start = "(0)" in inline.latex
    if not (is_start or has_cue(inline.before, _LASTING)):
        return scope
    lead = "if" if is_start else inline.before
    found, _ = supposed_by(Context(scope, sentence, inline.latex), lead, inline.latex)
    found = [each for each in found if _outlasts_its_sentence(scope, each)]
    kept = [e for e in scope.supposed if all(e.free_symbols != f.free_symbols for f in found)]
    return replace(scope, supposed=(*kept, *found)) if found else scope


def _called_positive(scope: Scope, inline: Inline) -> Scope:
    """Read "$a$ and $b$ are positive constants", and "let $a, b > 0$", of letters that are free."""
    letters, _, rest = inline.latex.partition(">")
    is_said = has_cue(inline.after, _ARE_POSITIVE) or has_cue(inline.before, _POSITIVE_ONES)
    is_lasting = rest.strip() == "0" and has_cue(
        inline.before, r"\b(?:let|throughout|constants?)\b"
    )
    if not (is_lasting or (is_said and not rest)) or has_cue(inline.before, r"\b(?:if|when)\b"):
        return scope
    r = Context(scope, Sentence(), letters).reading([])
    try:
        values = [r.value(each) for each in read_expression(letters, r.spelling).parts("list")]
    except (Unreadable, Unclear):
        return scope
    return replace(scope, positive=scope.positive | {x for x in values if x in r.unknown})


def in_a_new_section(scope: Scope, display: Display) -> Scope:
    """Doubts end with their section. The heading, and the words since, may mention a case."""
    scope = replace(
        scope, heading=display.heading, doubt="", digression="", mentioned=(), is_approximate=False
    )
    for text in (display.heading, display.previous, display.before):
        for latex in re.findall(r"\$([^$]*)\$", text):
            scope = mentioning_inline(scope, latex, display.sentence)
    return scope


def _outlasts_its_sentence(scope: Scope, relation: Basic) -> bool:
    if isinstance(relation.lhs, Later):
        return scope.model.initial.get(relation.lhs.args[0]) != relation.rhs
    if not set() < relation.free_symbols <= set(scope.model.parameters):
        return False
    return next(admissible_points((), [*scope.model.assumptions, relation]), None) is not None


def defined_inline(scope: Scope, latex: str, sentence: Sentence) -> Scope:
    """Return the scope with each free name that the mathematics gives a value."""
    for statement in inline_statements(scope, latex):
        if letter := step_letter(scope, statement):
            scope = replace(scope, step=letter)
        elif statement.relations[:1] in (("=",), (":=",), ("≡",)):
            try:
                scope = _defined(Context(scope, sentence, latex), statement)
            except Unclear:
                continue
    return scope


def _defined(context: Context, statement: Statement) -> Scope:
    scope, lead = context.scope, context.sentence.before
    left, right, *_ = statement.sides
    if has_cue(lead, r"\b(?:if|when|at)\W*$") or "..." in right.letters:
        return scope
    name = name_of(scope, left, statement.sides[1:])
    status = standing(context, name, left) if name else "model"
    r, (value,) = context.evaluated([right], bound=name.bound(scope) if name else {})
    status = "free" if name and is_rescaled(r, name, value) else status
    if name is None or (status == "model" and not (name.w.accent == "bar" and value.has(Mean))):
        r, values = context.evaluated([left, right])
        found = definitions.introduced(r, *values) if scope.model.species else None
        return definitions.with_definition(scope, *found) if found else scope
    is_meant = statement.relations[0] == ":=" or has_cue(
        lead, r"\b(?:let|(?:re)?define|where|write)\W*$"
    )
    is_anew = is_meant and not has_cue(lead, r"\bwhere\W*$")
    is_event = any(node.kind == "chain" for node in right.walk())
    is_claim = not value.has(Mean) or (name.w.stem in right.letters and not is_event)
    if (status == "defined" and not is_anew) or (status == "usual" and is_claim):
        return scope
    is_value = is_scalar(value) and (value.is_number or (name.key in _RUNNING and value.is_Symbol))
    if (is_value and not is_meant) or (name.w.stem == "lambda" and has_cue(lead, "eigenvalue")):
        return scope
    return definitions.defined(context, scope, name, right)


def _given_another_meaning(scope: Scope, inline: Inline) -> Scope | None:
    """``P_n`` may be the chance of extinction from ``n``, and ``X`` a lifetime."""
    letter = inline.latex.strip()
    if scope.model.kind != "jumps" or letter in scope.model or letter in scope.definitions:
        return None
    family = re.fullmatch(r"([pP]|\\pi)_\{?\w\}?", letter)
    if family and has_cue(inline.after, _ANOTHER_CHANCE):
        stem = family[1].lstrip("\\")
        return scope.defining(f"{stem}_#", Definition(None, latex=letter))
    is_named = has_cue(inline.before, f"{_ANOTHER_VARIABLE}$") or has_cue(
        inline.after, rf"^(?:be|is|denotes?) [^.;$]*{_ANOTHER_VARIABLE}"
    )
    if letter in ("X", "N", "n") and is_named:
        return scope.defining(letter, Definition(None, latex=letter))
    return None


def _named_in_words(scope: Scope, inline: Inline, sentence: Sentence) -> Scope:
    """Read "the mean $m$" and "let $v$ be the variance"."""
    if (other := _given_another_meaning(scope, inline)) is not None:
        return other
    before, after = _BEFORE.search(inline.before.lower()), _AFTER.match(inline.after.lower())
    words = after[1] if after else before[1] if before else ""
    if not words or "=" in inline.latex or not scope.has_model:
        return scope
    context = Context(scope, sentence, inline.latex)
    try:
        side = read_expression(inline.latex, spelling_of(scope.model))
        name = name_of(scope, side, [side])
        if name is None or standing(context, name, side) != "free":
            return scope
        r = context.reading([side])
        is_chance = re.match(r"probability|chance|density", words)
        quantity = _state_probability(r, name) if is_chance else in_words(r, words.strip(), name)
    except (Unreadable, Unclear):
        return scope
    if quantity is None:
        return scope
    definition = name.definition(r, quantity.value, quantity.name)
    return definitions.with_definition(scope, name.key, definition)


def defined_in_words(context: Context) -> Scope | None:
    """Read a display such as ``p_n(t) = Pr{n individuals at time t}``."""
    scope, found = context.scope, re.match(_AN_EVENT_IN_WORDS, context.latex, re.DOTALL)
    try:
        side = read_expression(found[1], spelling_of(scope.model)) if found else None
        event = Node(
            "list", "", tuple(Node("letter", x) for x in re.findall("[a-zA-Z]", context.latex))
        )
        name = side and name_of(scope, side, [event])
        if not (found and side and name) or standing(context, name, side) not in ("free", "usual"):
            return None
        words = " ".join(re.findall(r"\\(?:text\w*|mbox)\{([^}]*)", context.latex))
        r = replace(context, sentence=Sentence(after=f"of $n$ {words}")).reading([side])
        quantity = _state_probability(r, name)
    except (Unreadable, Unclear):
        return None
    if quantity is None:
        return name.forgotten(scope)
    return definitions.with_definition(scope, name.key, name.definition(r, quantity.value))


def _state_probability(r: Reading, name: Name) -> Quantity | None:
    """A probability of time, with a count of each species, is that of the state."""
    letters = [k for k in (*name.indices, *name.arguments) if k != "t"]
    species = [counted_species(r, letter) for letter in letters]
    is_of_a_state = "t" in name.arguments or r.sentence.says(r"@ (?:of|that there are) (?:\w+ )?\$")
    if r.model.kind != "jumps" or not is_of_a_state or set(species) != set(r.model.species):
        return None
    if r.sentence.says(r"extinct|start|initial|surviv|absor|reach|ever\b|by time"):
        return None
    states = zip(species, name.symbols(r.scope, letters), strict=True)
    time = oo if r.sentence.says("stationary") and "t" not in name.arguments else TIME
    return Quantity("the probability", Mean(Mul(*(Is(count(x), n) for x, n in states)), time))
