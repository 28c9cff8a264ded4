from itertools import product

from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Add, Max, Mul, S, exp, expand, log, sqrt, symbols

from lvsym.algebra.systems import solve

x, y = symbols("x y", nonnegative=True)
a, b = symbols("a b", positive=True)


def covers(branch, point):
    def at(e):
        return expand(e.xreplace(point))

    return (
        all(at(value) == point[unknown] for unknown, value in branch.values.items())
        and all(at(e) == 0 for e in branch.equations)
        and all(at(e) >= 0 for e in branch.nonnegative)
    )


def values(equations, unknowns):
    found = solve(equations, unknowns)
    assert found.complete
    return {tuple(branch.values[u] for u in unknowns) for branch in found.branches}


FACTORS = st.builds(
    lambda weights: Add(*map(Mul, weights, (1, x, y, x * y, x**2))),
    st.lists(st.sampled_from([0, 0, 1, -1, 2, -2]), min_size=5, max_size=5),
)
EQUATIONS = st.lists(FACTORS, min_size=1, max_size=2).map(lambda parts: expand(Mul(*parts)))


@settings(max_examples=50)
@given(EQUATIONS, EQUATIONS)
def test_the_branches_hold_every_solution_on_a_grid_and_nothing_else(first, second):
    found = solve([first, second], [x, y])
    assert found.complete
    for pair in product([S.Zero, S.Half, S.One, S(2)], repeat=2):
        point = dict(zip((x, y), pair, strict=True))
        solves = first.xreplace(point) == second.xreplace(point) == 0
        fitting = [branch for branch in found.branches if covers(branch, point)]
        assert bool(fitting) or not solves
        inside = [f for f in fitting if all(e.xreplace(point) != 0 for e in f.nonzero)]
        assert solves or not inside


def test_a_root_that_is_negative_for_all_parameters_is_left_out():
    ((root,),) = values([x**2 + a * x - b], [x])
    assert expand(2 * root + a - sqrt(a**2 + 4 * b)) == 0


def test_a_zero_of_a_divisor_is_no_solution():
    assert values([x * (a - y), y * (1 - y / x)], [x, y]) == {(a, a)}


def test_powers_exponentials_and_maxima_are_undone():
    assert values([sqrt(x) - a], [x]) == {(a**2,)}
    assert values([exp(x) - 3], [x]) == {(log(3),)}
    assert values([Max(x - 2, 1 - x) - 3], [x]) == {(5,)}


def test_a_quintic_stays_implicit():
    (branch,) = solve([x**5 + x - a], [x]).branches
    assert not branch.values
    assert branch.equations[0].xreplace({x: S(2), a: S(34)}) == 0


def test_a_divisor_in_the_parameters_is_reported():
    (divisor,) = solve([(a - b) * x - 1], [x]).generic
    assert divisor.xreplace({a: b}) == 0
