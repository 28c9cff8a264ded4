"""Exact state probabilities of a chain without cycles."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import comb, prod

from sympy import Add, Expr, Function, Matrix, Mul, Rational, S, Symbol, Tuple, count_ops, exp

from lvsym.derivation import Derivation
from lvsym.errors import LvsymError, NotApplicable
from lvsym.model.conservation import reduction
from lvsym.model.core import TIME, Model
from lvsym.model.fresh import fresh_name, fresh_symbol
from lvsym.numeric.box import start_of
from lvsym.numeric.check import Comparison, Trial, compare
from lvsym.numeric.series import nudged_number
from lvsym.numeric.truncated import law_at
from lvsym.result import Result
from lvsym.stochastic.acyclic_law import LEFT_OUT, MOST_LISTED, AcyclicLaw, Probabilities
from lvsym.stochastic.finite_chain import (
    OUTSIDE,
    assume_pins,
    falling_weights,
    grows_for_ever,
    pinned,
)
from lvsym.stochastic.generator import chain_derivation
from lvsym.stochastic.law_names import Query, state_name
from lvsym.stochastic.severo import Severo

_SMALL = 200
_SHOWN, _LONGEST_SHOWN = 6, 70
_LARGEST_MATRIX, _LARGEST_TABLE = 200, 20
_COUNT_EVENTS = "give events, the most events to follow, for a series that says what it leaves out"


def probabilities(
    model: Model,
    show: Sequence[str] | None = None,
    matrix: bool = False,
    events: int | None = None,
) -> Result:
    """The probability of each state at time ``t``, exactly, for a finite chain without cycles.

    Severo's recursion solves ``z' = B z``, which is triangular in a counting order:
    ``z_i = sum_j C[i,j] exp(B[j,j] t)``. Equal total rates along a path give powers of ``t``.
    The rates stay symbolic, and the start must be a number.

    ``show`` lists the names to display, in place of the first few states. ``matrix`` adds the
    counting order and the two matrices. ``events`` follows any chain, births and cycles included,
    through at most that many events; each value is then a lower bound.

    Names, each built when it is asked for: ``P[3,2]``, with the counts in species order; the
    marginal ``P[x1=3]``; ``E[x1^2*x2]``, ``Var[x1]`` and ``Cov[x1,x2]``. With ``matrix``:
    ``order``, ``B`` and ``C``. With ``events``: no moments, and ``left out``, the probability of
    more events. ``lambdify("P")`` gives all the states at once, as an array indexed by the counts.
    """
    model.require("jumps", "constant")
    if events is not None and (type(events) is not int or events < 0):
        raise LvsymError(f"events must be a whole number that is not negative, not {events!r}")
    law = _law(model, events)
    page = chain_derivation(model, "State probabilities")
    assume_pins(page)
    _explain(page, law)
    if matrix:
        _show_matrices(page, law)
    shown = _show_first(page, law) if show is None else _show_named(page, law, show)
    if any(jump.rate.free_symbols - {*model.species} for jump in law.counting.jumps):
        page.assume("No denominator is zero; where one is, the limit holds.")
    counted = None if events is None else f"lower bounds from at most {events} events"
    check = partial(_check, law, tuple(shown))
    return page.result(check, counted, lazy=law, kind=Probabilities)


def _law(model: Model, events: int | None) -> AcyclicLaw:
    """Return the law, once the chain is known to be finite and free of cycles."""
    law = AcyclicLaw(model, events)
    chain = law.first(_SMALL)
    if chain.order is None:
        raise NotApplicable(f"it needs a chain that never returns to a state; {_COUNT_EVENTS}")
    if chain.complete:
        return replace(law, small=True)
    if events is None and _most_states(pinned(model)) <= MOST_LISTED:
        return law
    if events is None and grows_for_ever(chain.model, chain.states[-1]):
        raise NotApplicable(f"it needs a finite chain, and this one can grow; {_COUNT_EVENTS}")
    chain = law.first(3000 if events is None else MOST_LISTED)
    if chain.order is None:
        raise NotApplicable(f"it needs a chain that never returns to a state; {_COUNT_EVENTS}")
    if not chain.complete:
        raise NotApplicable(
            f"the chain has more than {len(chain.states) // 100 * 100:,} states, too many for "
            "closed forms; the topic 'distribution' gives numbers"
        )
    return law


def _most_states(model: Model) -> float:
    """Return a bound on the number of states, if every jump lowers a weighted total."""
    if (weights := falling_weights(model)) is None:
        return float("inf")
    start, free = start_of(model), reduction(model).free
    total = sum(w * n for w, n in zip(weights, start, strict=True))
    highest = [
        total // w if any(jump.change.get(x, 0) > 0 for jump in model.jumps) else n
        for x, w, n in zip(model.species, weights, start, strict=True)
        if x in free
    ]
    in_simplex = comb(total + len(free), len(free))
    return min(prod(n + 1 for n in highest), in_simplex)


def _explain(page: Derivation, law: AcyclicLaw) -> None:
    model = page.model
    q, c = (Function(fresh_name(model, *letters)) for letters in ("qQw", "cCa"))
    j = fresh_symbol(model, "j", "l", "m")
    if law.events is not None:
        page.say(
            f"Add the number of events to the state, and stop at {law.events}. The chain then has "
            "no cycles, and each value below leaves out the runs with more events."
        )
    size = f"the {len(law.chain.states)} states" if law.small else "the states"
    page.say(
        *(f"Number {size} so that every jump goes forward. The master equation is then "),
        *("triangular, and each probability is a sum of terms ", c(j) * exp(-q(j) * TIME)),
        *(", where ", q(j), " is the total rate of the state itself or of one that leads to it. "),
        *("Severo's recursion gives the coefficients one state at a time; equal total rates on "),
        *("a path bring in powers of ", TIME, "."),
    )


def _left(model: Model, query: Query) -> Expr:
    letter = fresh_name(model, "P", "p", "Q", "q")
    if query.operator != "P":
        return query.statistic(model) if query.pairs else fresh_symbol(model, "epsilon", "delta")
    species, counts = zip(*sorted(query.pairs), strict=True)
    if len(species) < len(model.species):
        letter = "_".join([letter, *(model.species[k].name for k in species)])
    return Function(letter)(*counts, TIME)


def _show(page: Derivation, law: AcyclicLaw, name: str, value: Expr) -> None:
    query = law.query(name)
    assert query is not None
    exact = law.events is None or name == LEFT_OUT
    page.show(name, _left(page.model, query), value, "=" if exact else "approx")


def _show_first(page: Derivation, law: AcyclicLaw) -> list[str]:
    """Display the first few states, as far as they are short."""
    model, shown = page.model, []
    page.say(
        "The counts are those of ",
        Tuple(*model.species) if model.species[1:] else model.species[0],
        ":",
    )
    if not law.small:
        start = start_of(pinned(model))
        if law.events is None:
            out = law.first(1).rates[0].values()
            rate = law.first(1).field.expression(sum(out))
            _show(page, law, state_name(start), exp(Mul(-1, rate, TIME)))
            shown.append(state_name(start))
        page.say("The chain is large, so its probabilities are built only when asked for by name.")
        return shown
    names = list(law)
    for name in names[:_SHOWN]:
        if law.events is not None and len(law.chain.states) > 30:
            break
        if count_ops(value := law[name]) > _LONGEST_SHOWN:
            break
        _show(page, law, name, value)
        shown.append(name)
    if len(shown) < len(names):
        page.say(f"The other {len(names) - len(shown)} states are there by name, as {names[-1]}.")
    if (
        law.events is not None
        and len(law.chain.states) <= 30
        and count_ops(value := law[LEFT_OUT]) < 200
    ):
        page.say("The probability of more events, which bounds the error of each value, is")
        _show(page, law, LEFT_OUT, value)
        shown.append(LEFT_OUT)
    elif law.events is not None:
        page.say(
            f"The value '{LEFT_OUT}' is the probability of more events, and bounds each error."
        )
    return shown


def _show_named(page: Derivation, law: AcyclicLaw, show: Sequence[str]) -> list[str]:
    shown = {}
    for name in [show] if isinstance(show, str) else show:
        if (query := law.query(name)) is None:
            x, state = page.model.species[0], state_name(start_of(page.model))
            others = f"E[{x}] and Var[{x}]" if law.events is None else f"'{LEFT_OUT}'"
            raise LvsymError(f"show takes names such as {state}, P[{x}=0], {others}; not '{name}'")
        if query not in shown:
            shown[query] = name if name == LEFT_OUT else "".join(name.split())
            _show(page, law, shown[query], law.answer(query, None))
    return list(shown.values())


def _show_matrices(page: Derivation, law: AcyclicLaw) -> None:
    if not law.small:
        raise NotApplicable(f"the matrices are given for at most {_LARGEST_MATRIX} states")
    chain, solution = law.chain, Severo(law.chain, merged=False)
    order, rank = chain.order or [], solution.rank
    b, c = Matrix.zeros(len(order)), Matrix.zeros(len(order))
    for i in order:
        for j, rate in chain.rates[i].items():
            if j != OUTSIDE:
                b[rank[j], rank[i]] = chain.field.expression(rate)
        b[rank[i], rank[i]] = -solution.numbers.expression(solution.out[i])
        for (j, k), coefficient in solution.row(i).items():
            c[rank[i], rank[j]] += Mul(*solution.numbers.parts(coefficient), TIME**k)
    page.keep("order", Tuple(*(Tuple(*chain.states[i]) for i in order)))
    page.keep("B", b)
    page.keep("C", c)
    if len(order) > _LARGEST_TABLE:
        page.say("The counting order and the matrices are there by name: order, B and C.")
        return
    letter = fresh_name(page.model, "c", "C", "a")
    header = ("Number", Tuple(*chain.model.species), "Total rate")
    page.table(
        header, ((str(s + 1), Tuple(*chain.states[i]), -b[s, s]) for s, i in enumerate(order))
    )
    page.say(
        "By the number of the state and then of the total rate, the coefficients that are not zero are"
    )
    for (s, j), entry in sorted(c.todok().items()):
        page.show(f"C[{s + 1},{j + 1}]", Symbol(f"{letter}_{s + 1}_{j + 1}"), entry)


def _check(
    law: AcyclicLaw, shown: tuple[str, ...], result: Result, trial: Trial
) -> Iterator[Comparison | str]:
    model = replace(law.counting, values=trial.model.values)
    start = dict(zip(model.species, map(S, start_of(model)), strict=True))
    first = Add(*(jump.rate for jump in model.jumps)).xreplace(start).xreplace(model.values)
    pace = float(first) if first.is_positive else 1.0
    times = [Rational(k / pace) for k in (0.7, 5)]
    truth = law_at(model, [float(t) for t in times], law.box)
    if truth.warnings:
        raise NotApplicable("at these values a rate turns negative, against the assumptions")
    states, names = truth.states[:, : len(law.model.species)], list(shown)
    if law.small:
        every = list(law)
        names += every if len(every) <= 40 and law.events is None else every[:8]
    else:
        names += [
            state_name(s[: states.shape[1]]) for s in law.first(_SMALL).states[:6] if not law.box
        ]
    against = "the master equation by uniformisation"
    for t, p in zip(times, truth.probabilities, strict=True):
        found, expected = [], []
        for name in dict.fromkeys(names):
            query = law.query(name)
            assert query is not None
            number = 1 - p.sum() if name == LEFT_OUT else query.number(states, p)
            found.append(nudged_number(result[name], model, {TIME: t}) / max(abs(number), 1e-3))
            expected.append(number / max(abs(number), 1e-3))
        if found:
            yield compare(
                f"{len(found)} values at t = {float(t):.3g}", against, found, expected, 1e-8, 1
            )
    if "C" in result:
        b = nudged_number(result["B"], model)
        exact = result["C"] * Matrix([exp(rate * TIME) for rate in result["B"].diagonal()])
        found = nudged_number(exact, model, {TIME: times[0]}).ravel()
        expected = [truth.probability(tuple(map(int, state)))[0] for state in result["order"]]
        yield compare("The matrix C", against, found, expected, 1e-8, 1)
        from scipy.linalg import expm

        yield compare(
            "The exponential of B", against, expm(b * float(times[0]))[:, 0], expected, 1e-8, 1
        )
