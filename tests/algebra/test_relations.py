import pytest
from hypothesis import given
from hypothesis import strategies as st
from sympy import Add, Matrix, Rational, cancel, exp, sin, sqrt, symbols

from lvsym.algebra.antiderivative import antiderivative
from lvsym.algebra.relations import linear_relations, obstructions

a, b, x, y = symbols("a b x y", positive=True)
ROWS = st.lists(st.sampled_from([0, 0, 1, -2, a, b, a - b]), min_size=3, max_size=3)


@given(st.lists(ROWS, min_size=2, max_size=5))
def test_the_relations_are_identities_and_as_many_as_the_rank_leaves(rows):
    functions = [p * x + q * x * y + r / (1 + x) for p, q, r in rows]
    found = linear_relations(functions, [x, y])
    assert len(found) == len(rows) - Matrix(rows).subs({a: 101, b: 1009}).rank()
    for weights in found:
        assert any(weights)
        assert cancel(Add(*(w * f for w, f in zip(weights, functions, strict=True)))) == 0


def test_an_obstruction_vanishes_where_a_relation_appears():
    found = obstructions([a * x + y, x + b * y], [x, y])
    assert any(f.xreplace({b: 1 / a}) == 0 for f in found)


@pytest.mark.parametrize(
    "f",
    [
        a / x + sqrt(x),
        x / (a + x),
        1 / (a + b * x) ** 2,
        x**a,
        exp(-a * x),
        sin(a * x),
        x / (a + x**2),
    ],
)
def test_an_antiderivative_agrees_with_quadrature(f):
    from mpmath import quad

    values = {a: Rational(3, 2), b: Rational(2, 7)}
    found = antiderivative(f, x).subs(values)
    expected = quad(lambda u: f.subs(values).evalf(subs={x: u}), [1, 2], method="gauss-legendre")
    assert float(found.subs(x, 2) - found.subs(x, 1)) == pytest.approx(float(expected))


def test_the_power_rule_is_not_used_where_the_power_may_be_minus_one():
    assert antiderivative(x**-a, x) is None
