"""True equations of several models, as lists of terms that can be changed and then typeset."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from sympy import Add, Expr, Matrix, Mul, Poly, S, Symbol, exp, expand, ff, latex, log, solve

import lvsym
from tests.checker.mutation_truth import TIME

#: An ODE starts near its one interior equilibrium, from where a root finder reaches it.
MODELS = {
    "predation": "x' = a*x - b*x*y; y' = d*x*y - c*y; x = 2; y = 3\n"
    "a = 1.1; b = .4; c = .5; d = .2",
    "crowding": "H' = r*H - c*H^2 - alpha*H*P; P' = beta*H*P - mu*P; assume r*beta > c*mu\n"
    "H = 1; P = 2; r = 2; c = .3; alpha = .7; beta = .5; mu = .6",
    "brusselator": "u' = a - (b + 1)*u + u^2*v; v' = b*u - u^2*v; u = 1; v = 2; a = 1.2; b = 2.5",
    "logistic": "N' = r*N*(1 - N/K); N = 4; r = .8; K = 5",
    "birth-death": "n -> 2 n; lambda*n\nn -> ; mu*n\nn = 3; lambda = .9; mu = .6",
    "immigration": "-> X; alpha\nX -> ; mu*X\nX = 2; alpha = 2; mu = .6",
    "competition": "n -> 2 n; b*n\nn -> ; mu*n + c*n^2\nn = 4; b = 1.2; mu = .3; c = .1",
    "annihilation": "-> n; k\n2 n -> ; gamma*n*(n - 1)\nn = 4; k = 1.5; gamma = .2",
    "epidemic": "S + I -> 2 I; beta*S*I\nI -> ; gamma*I\nS = 5; I = 2; beta = .3; gamma = .5",
    "gene": "-> m; k\nm -> ; gamma*m\nm -> m + n; rho*m\nn -> ; delta*n\n"
    "m = 2; n = 1; k = 1.5; gamma = .7; rho = .9; delta = .4",
    "hunting": "X -> 2 X; a*X\nX + Y -> 2 Y; b*X*Y\nY -> ; c*Y\n"
    "X = 3; Y = 2; a = .8; b = .2; c = .6",
}
ARGUMENTS = {1: [Symbol("z")], 2: [Symbol("z"), Symbol("w")]}


class Notation(NamedTuple):
    derivative: str
    mean: str
    probability: str
    partial: bool
    star: str


NOTATIONS = [
    Notation(*choice)
    for choice in itertools.product(
        [r"\frac{d @}{dt}", r"\frac{\mathrm{d}}{\mathrm{d}t} @", r"\partial_t @", r"\dv{@}{t}"],
        [r"\langle @ \rangle", r"\mathbb{E}[@]", r"E\left[ @ \right]"],
        ["P_{@}(t)", "p_{@}", "P(@, t)"],
        [True, False],
        ["@^*", r"@^{\ast}", r"@^\star"],
    )
]


class Term(NamedTuple):
    """``coefficient`` times a probability, a moment or a derivative of the PGF, at ``index``."""

    coefficient: Expr
    index: tuple[int, ...] | None = None


@dataclass(frozen=True)
class Claim:
    family: str
    model: lvsym.Model
    terms: tuple[Term, ...]
    write_left: Callable[[Notation], str]
    #: The left side in a ``Setting``.
    left: Callable
    sentence: str = "We find"

    def right(self, setting, terms):
        """The value of each term in a ``Setting``."""
        state = setting.counts.astype(float) if self.family == "master" else setting.state
        unknown = {"master": setting.shifted_law, "pgf": setting.pgf}.get(
            self.family, setting.moment
        )
        extra = dict(zip(ARGUMENTS[setting.size], setting.z, strict=True)) | {self.model["t"]: TIME}
        return [setting.at(c, state, extra) * (1 if k is None else unknown(k)) for c, k in terms]

    def written(self, terms, notation):
        text = ""
        for coefficient, index in terms:
            negative = coefficient.could_extract_minus_sign() and not coefficient.is_Add
            size = -coefficient if negative else coefficient
            shown = rf"\left({latex(size)}\right)" if size.is_Add else latex(size)
            if index is not None:
                unknown = _UNKNOWNS.get(self.family, _moment)(self.model, index, notation)
                shown = unknown if size == 1 else f"{shown} {unknown}"
            text += f" {'-' if negative else '+'} {shown}"
        return f"{self.write_left(notation)} = {text.removeprefix(' + ').strip() or 0}"


def _probability(model, shift, notation):
    state = ", ".join(latex(x + k) for x, k in zip(model.species, shift, strict=True))
    return notation.probability.replace("@", state)


def _moment(model, powers, notation):
    monomial = Mul(*(x**k for x, k in zip(model.species, powers, strict=True)))
    return "1" if monomial == 1 else notation.mean.replace("@", latex(monomial))


def _derivative_of_pgf(model, orders, notation):
    pairs = [
        (z, f"^{k}" * (k > 1)) for z, k in zip(ARGUMENTS[len(orders)], orders, strict=True) if k
    ]
    if not pairs or not notation.partial:
        return "".join(rf"\partial_{z}{power} " for z, power in pairs) + "G"
    below = " ".join(rf"\partial {z}{power}" for z, power in pairs)
    return rf"\frac{{\partial{f'^{sum(orders)}' * (sum(orders) > 1)} G}}{{{below}}}"


_UNKNOWNS = {"master": _probability, "pgf": _derivative_of_pgf}


def _in_time(write):
    return lambda notation: notation.derivative.replace("@", write(notation))


def _summands(expression):
    return tuple(map(Term, Add.make_args(expand(expression))))


def _flow_claims(model):
    x, f = model.species, model.right_sides
    for g in dict.fromkeys([*x, x[0] ** 2, log(x[-1]), Add(*x), Mul(*x)]):
        shown = latex(g) if g.is_Symbol else rf"\left({latex(g)}\right)"
        terms = _summands(sum(g.diff(u) * side for u, side in zip(x, f, strict=True)))
        yield Claim(
            "rate", model, terms, _in_time(lambda _, s=shown: s), lambda s, g=g: s.rate_of(g)
        )
    (rest,) = solve([expand(side / u) for u, side in zip(x, f, strict=True)], x, dict=True)
    for k, u in enumerate(x):
        yield Claim(
            "equilibrium", model, _summands(rest[u]),
            lambda notation, u=u: notation.star.replace("@", latex(u)),
            lambda s, k=k: s.equilibrium()[k], "The positive equilibrium has",
        )  # fmt: skip
    if len(x) == 2:
        jacobian, point = Matrix(f).jacobian(x), f"J({x[0]}, {x[1]})"
        for name, value, number in (
            (r"\operatorname{tr}", jacobian.trace(), np.trace),
            (r"\det", jacobian.det(), np.linalg.det),
        ):
            yield Claim(
                "jacobian", model, _summands(value), lambda _, name=name: f"{name} {point}",
                lambda s, number=number: number(s.jacobian()), "At any point the Jacobian has",
            )  # fmt: skip


def _chain_claims(model):
    x, size = model.species, len(model.species)
    here, jumps = (0,) * size, [(j, model.change_vector(j)) for j in model.jumps]
    gains = [Term(j.shift(j.rate, -1), tuple(-k for k in change)) for j, change in jumps]
    losses = [Term(-j.rate, here) for j, _ in jumps]
    left = _in_time(lambda notation: _probability(model, here, notation))
    yield Claim(
        "master", model, (*gains, *losses), left, lambda s: s.flow, "The master equation is"
    )
    for powers in itertools.product(range(4), repeat=size):
        if 0 < sum(powers) <= 4 - size:
            g = Mul(*(u**k for u, k in zip(x, powers, strict=True)))
            drift = Poly(sum(j.rate * (j.shift(g) - g) for j, _ in jumps), *x)
            terms = tuple(Term(c.factor(), k if any(k) else None) for k, c in drift.terms())
            left = _in_time(lambda notation, k=powers: _moment(model, k, notation))
            yield Claim("moment", model, terms, left, lambda s, k=powers: s.moment(k, s.flow))
    z, terms = ARGUMENTS[size], []
    for jump, change in jumps:
        step = Mul(*(u**k for u, k in zip(z, change, strict=True))) - 1
        for orders, weight in _in_falling_factorials(jump.rate, x):
            monomial = Mul(*(u**k for u, k in zip(z, orders, strict=True)))
            terms.append(Term((weight * step * monomial).factor(), orders))
    power = " ".join(f"{u}^{{{latex(species)}}}" for u, species in zip(z, x, strict=True))
    definition = rf"Let $G({', '.join(map(str, z))}, t) = \mathbb{{E}}[{power}]$. Then"
    yield Claim(
        "pgf", model, tuple(terms),
        lambda notation: r"\frac{\partial G}{\partial t}" if notation.partial else r"\partial_t G",
        lambda s: s.pgf(here, s.flow), definition,
    )  # fmt: skip


def _in_falling_factorials(rate, species):
    rest = Poly(rate, *species)
    while not rest.is_zero:
        orders, weight = rest.terms()[0]
        yield orders, weight
        falling = Mul(*(ff(x, k) for x, k in zip(species, orders, strict=True)))
        rest -= Poly(expand(weight * falling), *species)


def _solutions(models):
    chain, island, growth = (models[name] for name in ("birth-death", "immigration", "logistic"))
    t = chain["t"]
    fade, level = exp(-island["mu"] * t), island["alpha"] / island["mu"]
    for model, parts in (
        (chain, [3 * exp((chain["lambda"] - chain["mu"]) * t)]),
        (island, [level, -level * fade, 2 * fade]),
    ):
        yield Claim(
            "solution", model, tuple(map(Term, parts)),
            lambda notation, model=model: _moment(model, (1,), notation),
            lambda s: s.moment((1,)), "At time $t$ the mean is",
        )  # fmt: skip
    fade, capacity = exp(-growth["r"] * t), growth["K"]
    terms = (Term(1 / capacity), Term(fade / S(4)), Term(-fade / capacity))
    yield Claim(
        "solution", growth, terms, lambda _: r"\frac{1}{N(t)}", lambda s: 1 / s.solution()[0]
    )


@cache
def claims():
    models = {name: lvsym.parse(text) for name, text in MODELS.items()}
    found = list(_solutions(models))
    for model in models.values():
        found += _chain_claims(model) if model.kind == "jumps" else _flow_claims(model)
    return found
