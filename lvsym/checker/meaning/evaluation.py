"""From a tree to its value: arithmetic, brackets, and the reach of each function and operator."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import sympy
from sympy import Expr, ImmutableMatrix, MatrixBase, Mul, S, Tuple

from lvsym.checker.meaning import arithmetic, chances, functions, operators, sums
from lvsym.checker.meaning.averages import Mean
from lvsym.checker.meaning.chances import is_variance
from lvsym.checker.meaning.defined import is_named_square
from lvsym.checker.meaning.motion import at_rest, labels_states, moving_species
from lvsym.checker.meaning.names import is_derivative_of_the_field, named_value
from lvsym.checker.meaning.reading import Decimal, Reading, Unclear
from lvsym.checker.meaning.timing import moved, timed
from lvsym.checker.meaning.written import (
    BRACKETS,
    REST_MARKS,
    Written,
    arguments_after,
    model_names,
    written,
)
from lvsym.checker.syntax.statements import Spelling, read_expression
from lvsym.checker.syntax.tokens import Unreadable
from lvsym.checker.syntax.tree import Node, product

_STATISTICS = ("\\Var", "\\Cov", "\\Corr", "\\SD", "\\CV")
_INVERSES = {f"\\{name}": f"\\arc{name}" for name in ("sin", "cos", "tan", "tanh")}


@dataclass
class Evaluation(Reading):
    spelling: Spelling = field(default_factory=Spelling)

    def inline(self, latex: str) -> Any:
        try:
            node = read_expression(latex, self.spelling)
            aside = Evaluation(self.scope, replace(self.sentence, inline=()), latex, [node])
            value = aside.value(node.args[-1] if node.text == "=" else node)
        except (Unreadable, Unclear):
            return None
        return None if aside.unknown else value

    def value(self, node: Node) -> Any:
        if node.kind == "list":
            return Tuple(*map(self.value, node.args))
        if node.kind == "chain":
            raise Unclear(f"the relation {self.source(node)} stands inside a bracket")
        if node.kind == "sum":
            return arithmetic.added(self, [self.value(term) for term in node.args])
        if node.kind in ("signed", "negated"):
            sign = {"+": 1, "-": -1, "±": self.sign, "∓": -self.sign}[node.text]
            return arithmetic.multiplied(S(sign), self.value(node.args[0]))
        return self._product(node.parts("product"))

    def _product(self, factors: Sequence[Node]) -> Any:
        bars = [k for k, factor in enumerate(factors) if written(factor).base.kind == "bar"]
        value, k = S.One, 0
        if bars:
            k = bars[-1] + 1
            if k == 1:
                raise Unclear("an evaluation bar follows nothing")
            with self.setting(barred=True):
                value = operators.evaluated(self, self._product(factors[: k - 1]), factors[k - 1])
        factors = _with_slashed_derivatives(factors[k:])
        values, k = [value] * bool(bars), 0
        while k < len(factors):
            if factors[k].kind == "joint" and factors[k].text != "/":
                k += 1
                continue
            dividing = factors[k].kind == "joint"
            value, used = (self._divisor if dividing else self._factor)(factors[k + dividing :])
            if not dividing and k and factors[k - 1].kind == factors[k].kind == "number":
                raise Unclear("two numbers stand side by side")
            is_proper = factors[k].kind == "fraction" and value.is_Rational and value < 1
            if (
                not dividing
                and k
                and len(factors) == 2
                and is_proper
                and factors[0].kind == "number"
            ):
                raise Unclear("this may be a product or a mixed number")
            values.append(arithmetic.power_of(self, value, S.NegativeOne) if dividing else value)
            k += used + dividing
        if all(isinstance(value, Expr) and not value.is_Matrix for value in values):
            return Mul(*values)
        return reduce(arithmetic.multiplied, values)

    def _divisor(self, factors: Sequence[Node]) -> tuple[Any, int]:
        """After a slash, ``a/bc`` is ``a/(bc)``, but ``a/b (1 - x)`` and ``1/2 x`` are products."""
        first, used = self._factor(factors)
        run = next(
            (k for k, f in enumerate(factors) if f.kind == "joint" and k >= used), len(factors)
        )
        if run == used:
            return first, used
        whole = self._product(factors[:run])
        rest = whole / first if not isinstance(whole, Tuple | MatrixBase) else None
        constant = rest is not None and not rest.has(Mean, sympy.exp, *self.model.species)
        simple = all(written(f).letter or f.kind in ("number", "root") for f in factors[:run])
        options = {
            "with the slash over all that follows": run,
            "with the slash over one factor": used,
        }
        ordered = sorted(options.items(), reverse=not (constant and simple))
        reach = self.choose(f"slash {factors[0].start}", dict(ordered))
        return (whole, run) if reach == run else (first, used)

    def _factor(self, factors: Sequence[Node]) -> tuple[Any, int]:
        """Return the value of the first factor with whatever it acts on, and how many that is."""
        node, rest = factors[0], factors[1:]
        if node.kind == "negated":
            value, used = self._factor([node.args[0], *rest])
            return arithmetic.multiplied(S.NegativeOne if node.text == "-" else S.One, value), used
        w = written(node)
        if by := operators.derivation(node):
            return self._derivative(by, rest)
        if operators.is_differential(self, factors):
            value, used = self._factor(rest)
            return operators.time_derivative(self, value), used + 1
        if operators.is_step(self, factors):
            return operators.stepped(self, node, self._operand(node, rest)), len(factors)
        if operators.is_operator(self, factors):
            return operators.operated(self, node, rest), len(factors)
        if w.letter in ("\\sum", "\\prod", "\\lim"):
            self._need(node, rest)
            take = sums.limit if w.letter == "\\lim" else sums.series
            return take(self, w, product(rest)), len(factors)
        if w.letter == "\\int":
            value, used = sums.integral(self, w, rest)
            return value, used + 1
        if w.letter == "\\nabla" and [p and p.key for p in w.powers] == ["2"]:
            value, used = self._factor(self._need(node, rest))
            return operators.in_space(self, operators.in_space(self, value)), used + 1
        if functions.is_a_function(self.scope, w, rest):
            return self._function(w, self._need(node, rest))
        if is_derivative_of_the_field(self, w, rest):
            field = written(rest[0])
            letter = replace(field.base, text="J", start=node.start)
            value, used = self._named(replace(field, base=letter, node=letter), rest[1:])
            return value, used + 1
        if w.letter == "\\CV" and not rest and len(self.model.species) == 1:
            x = Node("letter", self.model.species[0].name)
            return arithmetic.raised(self, chances.statistic(self, w.letter, x), w.powers), 1
        if is_variance(self.scope, w, rest):
            w = replace(w, base=replace(w.base, text="\\Var"))
        if w.letter in _STATISTICS or self._is_expectation(w, rest):
            return self._statistic(w, self._need(node, rest))
        return self._named(w, rest) if w.letter else self._enclosed(w, rest)

    def _need(self, operator: Node, rest: Sequence[Node]) -> Sequence[Node]:
        if not rest or rest[0].kind == "joint":
            raise Unclear(f"{self.source(operator)} acts on nothing")
        return rest

    def _operand(self, operator: Node, rest: Sequence[Node]) -> Expr:
        return self.scalar(product(self._need(operator, rest)))

    def _derivative(self, by: operators.Derivation, rest: Sequence[Node]) -> tuple[Any, int]:
        if by.operand is not None:
            value = operators.differentiated(self, self.value(by.operand), by)
            return self._at_arguments(by, by.operand, value, rest)
        if not rest:
            raise Unclear("a derivative acts on nothing")
        first, used = self._factor(rest)
        ends = (k for k in range(used, len(rest)) if operators.derivation(rest[k]))
        run = next(ends, len(rest))
        if run > used:
            w = written(rest[0])
            closed = w.bracket(*BRACKETS) or (w.letter and w.key() in self.scope.definitions)
            density = any(written(f).stem in ("P", "p") for f in rest[used:run])
            options = {
                "with the derivative of all that follows": run,
                "with that of one factor": used,
            }
            ordered = sorted(options.items(), reverse=bool(closed) and not density)
            if self.choose(f"reach {rest[0].start}", dict(ordered)) == run:
                first, used = self._product(rest[:run]), run
        return self._at_written_point(by, rest[:used], first), used + 1

    def _at_written_point(
        self, by: operators.Derivation, operand: Sequence[Node], value: Any
    ) -> Any:
        """``\\partial_z G(1, t)`` is the derivative at ``z = 1``, and not that of a constant."""
        call = arguments_after(operand[1:]) if len(operand) == 2 else None
        variables = [self.scalar(v) for v in by.variables]
        if call and written(operand[0]).letter[:1] not in "\\" and not value.has(*variables):
            bare, used = self._factor(operand[:1])
            if bare.has(*variables) and self._factor(operand)[1] > used:
                derived = operators.differentiated(self, bare, by)
                return self._at_arguments(by, operand[0], derived, operand[1:])[0]
        return operators.differentiated(self, value, by)

    def _at_arguments(
        self, by: operators.Derivation, operand: Node, value: Any, rest: Sequence[Node]
    ) -> tuple[Any, int]:
        """Read the bracket in ``\\frac{dG}{dz}(1, t)`` as the arguments of ``G``."""
        if len(factors := operand.parts("product")) == 2:
            return self._at_written_point(by, factors, self.value(operand)), 1
        call, w = arguments_after(rest), written(operand)
        known = self.scope.definitions.get(w.key()) or self.usual.get(w.key())
        items = call.base.items if call else ()
        if call and known and known.arguments and (len(items) > 1 or items[0].kind != "sum"):
            with self.setting(scope=self.scope.defining(w.key(), replace(known, value=value))):
                value, used = self._named(written(operand), rest)
                return value, used
        if call and items[0].key in ("t", "0") and len(items) == 1:
            return moved(self, value, self.scalar(items[0])), 2
        return value, 1

    def _function(self, w: Written, rest: Sequence[Node]) -> tuple[Any, int]:
        if w.letter in _INVERSES and [p and p.key for p in w.powers] == ["signed-(1)"]:
            w = replace(w, base=replace(w.base, text=_INVERSES[w.letter]), powers=())
        call = arguments_after(rest, *BRACKETS)
        if call:
            arguments, used = [self.value(item) for item in call.base.items], 1
        else:
            argument, used = self._bare_argument(w, rest)
            arguments = [argument]
        value = functions.applied(self, w, arguments)
        if call and call.powers:
            options = {"with the power of the function": 0, "with the power of its argument": 1}
            if self.choose(f"power {call.node.start}", options):
                value = functions.applied(
                    self, w, [arithmetic.raised(self, arguments[0], call.powers)]
                )
            else:
                value = arithmetic.raised(self, value, call.powers)
        if w.powers and w.powers[0] and w.powers[0].kind == "signed":
            raise Unclear(f"{self.source(w.node)} may be an inverse function")
        return arithmetic.raised(self, value, w.powers), used + 1

    def _bare_argument(self, w: Written, rest: Sequence[Node]) -> tuple[Any, int]:
        """``\\sin \\omega t`` reaches over plain letters, and stops at anything else."""
        first, used = self._factor(rest)
        run = used
        while w.letter not in functions.OF_MATRICES and run < len(rest):
            following = written(rest[run])
            if not following.letter or following.letter[0] == "\\" or following.stem in ("e", "d"):
                break
            run += self._factor(rest[run:])[1]
        options = {"with the function of all the letters": run, "with that of the first": used}
        if rest[run:-1] and rest[run].text == "/" and w.letter not in functions.OF_MATRICES:
            options = {**options, "with the function of the whole quotient": run + 2}
        run = self.choose(f"reach {rest[0].start}", options)
        return (first, used) if run == used else (self._product(rest[:run]), run)

    def _is_expectation(self, w: Written, rest: Sequence[Node]) -> bool:
        if w.stem != "E" or w.accent or (w.sub and w.subscript not in (*REST_MARKS, "pi", "t")):
            return False
        if w.letter != "E":
            return True
        is_name = "E" in model_names(self.model) or "E" in self.scope.definitions
        if not is_name:
            return self.model.kind == "jumps" and bool(arguments_after(rest, *BRACKETS))
        call = arguments_after(rest, "[") if self.model.kind == "jumps" else None
        return call is not None and call.base.args[0].kind != "sum"

    def _statistic(self, w: Written, rest: Sequence[Node]) -> tuple[Expr, int]:
        call = arguments_after(rest, *BRACKETS)
        timed_name = not call and arguments_after(rest[1:]) and rest[1].key == "group((t)"
        used = 2 if timed_name else 1
        content = call.base.args[0] if call else product(rest[:used])
        value = chances.statistic(self, w.letter if w.letter in _STATISTICS else "E", content)
        if not (w.sub or w.label or (call and call.node is not call.base)):
            self.spelled.setdefault(value, self.source(w.node, rest[used - 1]))
        for marked in filter(None, (w, call)):
            value = self._marked(marked, value)
        value, time = timed(
            self, replace(call or w, dots=w.dots), value, arguments_after(rest[used:])
        )
        for marked in filter(None, (call, time, w)):
            value = arithmetic.raised(self, value, marked.powers)
        return value, used + 1 + bool(time)

    def _marked(self, w: Written, value: Any) -> Any:
        """Apply a script that gives the time of an average: a star, ``s``, ``\\infty`` or ``0``."""
        if w.subscript in ("t", "") and not w.label:
            return value
        if w.subscript == "0" and not w.label:
            return moved(self, value, S.Zero)
        if {w.subscript, w.label} - {"", "pi", *REST_MARKS}:
            raise Unclear(f"the script of {self.source(w.node)} is not understood")
        self.met |= {"star"} if value in self.model.species else set()
        return at_rest(self.model, value, labels_states(value))

    def _named(self, w: Written, rest: Sequence[Node]) -> tuple[Any, int]:
        value, call = named_value(self, w, rest)
        square = is_named_square(self, w)
        plain = not (w.dots or w.primes or w.powers[square:] or (call and call.powers))
        if plain and isinstance(value, Expr) and not value.is_Matrix and not value.is_number:
            self.spelled.setdefault(value, self.source(w.node, *([call.node] if call else [])))
        if call:
            value = timed(self, call, self._marked(call, value), None)[0]
        value = arithmetic.raised(self, value, w.powers[square:] + (call.powers if call else ()))
        return value, 1 + bool(call)

    def _enclosed(self, w: Written, rest: Sequence[Node]) -> tuple[Any, int]:
        base = w.base
        if (
            w.bracket("[", "(")
            and w.sub
            and w.powers
            and w.powers[0]
            and w.subscript not in REST_MARKS
        ):
            return operators.between(self, self.scalar(base.args[0]), w.sub, w.powers[0]), 1
        if (
            w.bracket("<")
            and (inner := written(base.args[0])).bracket("<")
            and inner.base is inner.node
        ):
            value = chances.double_bracket(self, inner.base.args[0])
        elif w.bracket("<") or w.accent == "bar":
            value = chances.statistic(self, "E", base.args[0])
            self.spelled.setdefault(value, self.source(base))
        elif w.accent:
            raise Unclear(f"the accent in {self.source(w.node)} is not understood")
        elif w.bracket("(", "[") and w.sub and w.subscript not in REST_MARKS:
            with self.setting(barred=True):
                return operators.evaluated(self, self._atom(base), w.node), 1
        else:
            value = self._atom(base)
        is_average = isinstance(value, Expr) and w.bracket("<")
        is_concentration = w.bracket("[") and value in self.model.species
        call = arguments_after(rest) if is_average or is_concentration or w.dots else None
        value, call = timed(self, w, self._marked(w, value), call)
        return arithmetic.raised(self, value, w.powers + (call.powers if call else ())), 1 + bool(
            call
        )

    def _atom(self, node: Node) -> Any:
        if node.kind == "number":
            if len(node.text) > arithmetic.MOST_DIGITS:
                raise Unclear("a number has too many digits")
            if len(node.text) == 3 and node.text.isdigit() and node.text[0] == "0":
                raise Unclear("a comma between thousands is not understood")
            return (
                Decimal(node.text, positive=True)
                if _is_decimal(node.text)
                else sympy.Rational(node.text)
            )
        if node.kind == "matrix":
            rows = [[self.scalar(entry) for entry in row.args] for row in node.args]
            if len(set(map(len, rows))) > 1:
                raise Unclear("the rows of a matrix differ in length")
            matrix = ImmutableMatrix(rows)
            return arithmetic.modulus(self, matrix) if node.text == "vmatrix" else matrix
        if node.kind == "group":
            inner = self.value(node.args[0])
            if node.text == "floor":
                return sympy.floor(self.scalar(node.args[0]))
            return arithmetic.modulus(self, inner) if node.text == "|" else inner
        if node.kind == "fraction":
            if by := operators.derivation(node):
                return self._derivative(by, ())[0]
            return arithmetic.multiplied(
                arithmetic.power_of(self, self.scalar(node.args[1]), -S.One),
                self.value(node.args[0]),
            )
        if node.kind == "root":
            return arithmetic.power_of(
                self,
                self.scalar(node.args[1]),
                arithmetic.power_of(self, self.scalar(node.args[0]), -S.One),
            )
        if node.kind == "binomial":
            top, bottom = map(self.scalar, node.args)
            if self.model.kind != "jumps" and moving_species(self.model, top + bottom):
                return ImmutableMatrix([top, bottom])
            if any(
                end.is_number and abs(end) > arithmetic.LARGEST_EXPONENT for end in (top, bottom)
            ):
                raise Unclear("a binomial coefficient is too large")
            return sympy.binomial(top, bottom)
        raise Unclear(f"{self.source(node)} is not understood")


def _is_decimal(text: str) -> bool:
    return "." in text and bool(text.strip("0."))


def _with_slashed_derivatives(factors: Sequence[Node]) -> Sequence[Node]:
    """Rewrite ``dx/dt`` as the fraction that it stands for."""
    for k, factor in enumerate(factors):
        if factor.kind != "joint" or factor.text != "/":
            continue
        below = list(factors[k + 1 : k + 3])
        if list(factors[k + 3 : k + 4]) == below[:1] and below and below[0].text == "\\partial":
            below += factors[k + 3 : k + 5]
        heads = [
            j for j in range(k) if below and written(factors[j]).letter == written(below[0]).letter
        ]
        if heads and len(below) > 1 and operators.leibniz(factors[heads[-1] : k], below):
            rows = (product(factors[heads[-1] : k]), product(below))
            fraction = Node("fraction", "", rows, rows[0].start, rows[1].end)
            after = _with_slashed_derivatives(factors[k + 1 + len(below) :])
            return [*factors[: heads[-1]], fraction, *after]
    return factors
