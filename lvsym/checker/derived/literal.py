"""Reading a display in the notation of one topic, where each name is just what the topic meant.

The arithmetic, the elementary functions, the cases and the relations are read from the notes. Every
other piece, such as ``E[H P]`` or ``dG/dz``, is a word: it is looked up by its spelling.
"""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import sympy
from sympy import And, Basic, Derivative, Expr, MatrixBase, Or, Piecewise, Rel, S, Symbol, Tuple
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import BooleanAtom, BooleanFunction

from lvsym.algebra.normal_form import vanishes
from lvsym.checker.meaning.cues import Sentence
from lvsym.checker.meaning.evaluation import Evaluation
from lvsym.checker.meaning.operators import derivation
from lvsym.checker.meaning.reading import Unclear
from lvsym.checker.meaning.scope import Scope
from lvsym.checker.meaning.written import written
from lvsym.checker.syntax.brackets import LAYOUT, closing_of, outermost, paired
from lvsym.checker.syntax.statements import Spelling, read_expression
from lvsym.checker.syntax.tokens import Token, Unreadable
from lvsym.checker.syntax.tree import Node, parse, product
from lvsym.model.core import Model
from lvsym.printing.latex import to_latex
from lvsym.printing.notation import Ordered, plain

Words = Mapping[tuple[str, ...], Basic]
_READ = (
    *(
        sympy.Add,
        sympy.Mul,
        sympy.Pow,
        Ordered,
        Tuple,
        Piecewise,
        Rel,
        BooleanFunction,
        BooleanAtom,
    ),
    *(sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.atan),
)
_SERIES = {"\\sum": sympy.Sum, "\\prod": sympy.Product, "\\int": sympy.Integral}
_RELATIONS = {"=": "==", "!=": "!=", "<": "<", ">": ">", "<=": "<=", ">=": ">="}


def words_of(values: Iterable[Any], model: Model, spelling: Spelling) -> Words:
    """Return the words in some values, each under the spellings of its factors."""
    # SymPy takes some evaluated derivatives for equal that print differently, so none is dropped.
    pieces = (piece for value in values for piece in _pieces(value))
    aliases = tuple(spelling.aliases.items())
    spelled = ((_spelled(to_latex(p, model), spelling.names, aliases), p) for p in pieces)
    return {keys: plain(piece) for keys, piece in spelled if keys}


def _pieces(value: Any) -> Iterator[Basic]:
    if not isinstance(value, Basic):
        return
    yield from value.atoms(Symbol)
    pending = [value]
    while pending:
        part = pending.pop()
        if not (part.is_Number or part.is_Symbol or isinstance(part, (MatrixBase, *_READ))):
            yield part
        pending += list(part) if isinstance(part, MatrixBase) else part.args


def _without_prescripts(latex: str) -> str:
    """Write ``{}_1F_1`` as a letter with one subscript, in as many characters."""
    return re.sub(r"\{\}_\{(\d)\}F_\{(\d)\}", r"     F_{\1\2} ", latex)


@lru_cache(maxsize=4096)
def _spelled(latex: str, names: frozenset[str], aliases: Any) -> tuple[str, ...]:
    try:
        node = read_expression(_without_prescripts(latex), Spelling(names, dict(aliases)))
    except Unreadable:
        return ()
    return tuple(factor.key for factor in node.parts("product"))


@dataclass
class Literal:
    """Reads one display. Each method raises ``Unreadable`` or ``Unclear``."""

    latex: str
    words: Words
    spelling: Spelling
    #: The value of each letter that has taken the place of a word.
    bound: dict[str, Any] = field(default_factory=dict)

    def equation(self) -> tuple[Any, str, Any]:
        """Return the left side, the sign of the relation and the right side."""
        sides, signs = _split(self._tokens(), "REL")
        if len(signs) != 1:
            raise Unclear("it is not one equation")
        return self._value(sides[0]), signs[0].text, self._value(sides[1])

    def condition(self) -> Basic:
        return self._condition(self._tokens())

    def _tokens(self) -> list[Token]:
        tokens = paired(self.spelling.tokens(_without_prescripts(self.latex)))
        outer = set(outermost(tokens))
        return [
            t for k, t in enumerate(tokens) if k not in outer or t.kind not in (*LAYOUT, "STOP")
        ]

    def _condition(self, tokens: list[Token]) -> Basic:
        parts, joints = _split([token for token in tokens if token.kind not in LAYOUT], "TEXT")
        words = {joint.text.strip() for joint in joints}
        if words in ({"and"}, {"or"}):
            return (And if words == {"and"} else Or)(*map(self._condition, parts))
        if words or not parts[0]:
            raise Unclear("its words are not understood")
        sides, signs = _split(parts[0], "REL")
        if not signs and parts[0][0].text == "(" and closing_of(parts[0], 0) == len(parts[0]) - 1:
            return self._condition(parts[0][1:-1])
        if len(signs) != 1 or signs[0].text not in _RELATIONS:
            raise Unclear("it is not a condition")
        left, right = map(self._value, sides)
        if any(isinstance(side, Tuple | MatrixBase) for side in (left, right)):
            raise Unclear("a condition compares more than numbers")
        return Rel(left, right, _RELATIONS[signs[0].text], evaluate=False)

    def _cases(self, tokens: list[Token]) -> Basic:
        pairs = []
        for row in _split(tokens, "ROW")[0]:
            cells = _split(row, "AMP")[0]
            if len(cells) != 2 or not cells[1] or cells[1][0].kind != "TEXT":
                raise Unclear("a case has no condition")
            last = cells[1][0].text.strip() == "otherwise"
            pairs.append((self._value(cells[0]), S.true if last else self._condition(cells[1][1:])))
        return Piecewise(*pairs, evaluate=False)

    def _value(self, tokens: list[Token]) -> Any:
        while (k := next((k for k, t in enumerate(tokens) if t.kind == "CASES"), None)) is not None:
            end = closing_of(tokens, k)
            letter = self._letter(self._cases(tokens[k + 1 : end]))
            tokens = [
                *tokens[:k],
                replace(tokens[k], kind="LETTER", text=letter),
                *tokens[end + 1 :],
            ]
        return self._evaluated(parse(tokens))

    def _evaluated(self, node: Node) -> Any:
        node = self._with_words(node)
        r = Evaluation(Scope(), Sentence(), self.latex, [node], bound=self.bound)
        value = r.value(node)
        functions = {w.name: w.func for w in self.words.values() if isinstance(w, AppliedUndef)}
        if strangers := {str(x) for x in r.unknown} - functions.keys():
            raise Unclear(f"the topic has no symbol {min(strangers)}")
        if not r.unknown:
            return value
        return value.replace(lambda e: e.func in r.unknown, lambda e: functions[e.name](*e.args))

    def _letter(self, value: Any) -> str:
        letter = f"word{len(self.bound)}"
        self.bound[letter] = value
        return letter

    def _with_words(self, node: Node) -> Node:
        """Return the tree with a bound letter in place of each word, the longest first."""
        if node.kind == "row":
            return replace(node, args=tuple(map(self._with_words, node.args)))
        factors, done = node.parts("product"), []
        while factors:
            found, used = self._word(factors) or self._series(factors) or self._derivative(factors)
            done.append(found)
            factors = factors[used:]
        return product(done)

    def _series(self, factors: Sequence[Node]) -> tuple[Node, int] | None:
        """Read a sum, a product or an integral, which reaches to the end of its term."""
        head = written(factors[0])
        if (kind := _SERIES.get(head.letter)) is None:
            return None
        is_integral = kind is sympy.Integral
        body = factors[1:-2] if is_integral else factors[1:]
        last = head.powers[0] if head.powers else None
        if not (body and head.sub and last and (is_integral or head.sub.text == "=")):
            raise Unclear("the limits of a sum or an integral are not understood")
        first = (factors[-1], head.sub) if is_integral else head.sub.args
        f, index, *ends = map(self._evaluated, (product(body), *first, last))
        if not (index.is_Symbol and all(isinstance(e, Expr) for e in (f, *ends))):
            raise Unclear("a sum or an integral is not understood")
        value = kind(f, (index, *ends))
        alike = (w for w in self.words.values() if isinstance(w, kind) and w.limits == value.limits)
        value = next((w for w in alike if vanishes(w.function - value.function)), value)
        return Node("letter", self._letter(value), (), factors[0].start, factors[-1].end), len(
            factors
        )

    def _derivative(self, factors: Sequence[Node]) -> tuple[Node, int]:
        """Read a derivative that acts on the bracket after it, or else look inside the factor."""
        by = derivation(factors[0])
        if by is None or by.operand is not None or len(factors) == 1:
            return self._inside(factors[0]), 1
        f, *variables = map(self._evaluated, (factors[1], *by.variables))
        if not (isinstance(f, Expr) and all(x.is_Symbol for x in variables)):
            raise Unclear("a derivative is not understood")
        letter = self._letter(Derivative(f, *variables))
        return Node("letter", letter, (), factors[0].start, factors[1].end), 2

    def _inside(self, node: Node) -> Node:
        is_name = node.kind in ("sub", "sup") and written(node).letter[:1] not in ("", "\\", "e")
        return node if is_name else replace(node, args=tuple(map(self._with_words, node.args)))

    def _word(self, factors: Sequence[Node]) -> tuple[Node, int] | None:
        keys = tuple(factor.key for factor in factors)
        for size in range(len(factors), 0, -1):
            last = factors[size - 1]
            bases = [last, last.args[0]] if last.kind in ("sup", "factorial") else [last]
            for base in bases:
                if (word := self.words.get((*keys[: size - 1], base.key))) is not None:
                    if base is not last and word.is_Symbol and _is_count(last):
                        word, base = word ** int(last.args[1].text), last
                    letter = Node("letter", self._letter(word), (), factors[0].start, base.end)
                    powers = map(self._with_words, last.args[1:])
                    return (letter if base is last else replace(last, args=(letter, *powers))), size
        return None


def _is_count(power: Node) -> bool:
    """Whether the exponent is a whole number that a count of individuals may be."""
    return power.kind == "sup" and power.args[1].text.isdecimal() and len(power.args[1].text) < 8


def _split(tokens: list[Token], kind: str) -> tuple[list[list[Token]], list[Token]]:
    cuts = [k for k in outermost(tokens) if tokens[k].kind == kind]
    ends = zip([-1, *cuts], [*cuts, len(tokens)], strict=True)
    return [tokens[a + 1 : b] for a, b in ends], [tokens[k] for k in cuts]
