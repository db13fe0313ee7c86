"""The search for least points, against known minima and grids."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational

from pysos.proof.rational import from_sympy
from pysos.proof.witness import search

x, y = sympy.symbols("x y")
WIDE = [1000**2 - x**2, (y - 0.1) * (10 - y)]
CAMEL = 4 * x**2 - Rational(21, 10) * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4


def lowest(p, inequalities=(), equalities=()):
    parts = ([from_sympy(q, [x, y]).polynomial for q in part] for part in ([p], inequalities, equalities))
    return search(*next(parts), *parts)


@pytest.mark.parametrize(
    "p, inequalities, equalities, least",
    [
        (x**4 - y, WIDE, [], -10),
        (2 * x**4 - x**2 * y, [x + 1000, 1000 - x, y - 1, 100 - y], [], -1250),
        (x, [x - 1e-6], [x * (x - 1)], 1),
        ((x - 10000) ** 4 + 1, [], [], 1),
        (CAMEL, [10**6 - x**2, 10**6 - y**2], [], -1.0316284535),
        (10**6 * (x + y - 2000), [Rational(1, 10**12) - (x - 1000) ** 2 - (y - 1000) ** 2], [], -(2**0.5)),
        (-x * y, [x, y, 1 - x - y], [], -0.25),
        (x**2 + y**2, [x + y - 2, 2 - x - y], [], 2),
        (x + y, [], [(x**2 + y**2 - 3) ** 2], -(6**0.5)),
    ],
)
def test_the_search_attains_known_minima(p, inequalities, equalities, least):
    best = lowest(p, inequalities, equalities)[0]
    assert best.exact and float(best.value) == pytest.approx(least, rel=1e-8)


def test_an_irrational_point_is_enclosed_and_a_near_miss_is_not():
    best = lowest(x + y, [], [x**2 - 2, y - x])[0]
    assert best.exact and (best.point[0] - best.radius) ** 2 > 2 > (best.point[0] + best.radius) ** 2
    assert best.value**2 <= 8
    assert not any(w.exact for w in lowest(x, [], [x**2 + y**2 + Rational(1, 10**60)]))
    assert not any(w.exact for w in lowest(x, [], [x**2 - 2, x**2 - 2 - Rational(1, 10**60)]))


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=4),
    st.integers(-1000, 1000),
    st.integers(-6, 3),
)
def test_witnesses_lie_in_the_set_and_beat_a_grid(rows, centre, decade):
    shape, width = sympy.Add(*(c * x**i * y**j for c, i, j in rows)), Rational(10) ** decade
    p = shape.subs(x, (x - centre) / width)
    best = lowest(p, [width**2 - (x - centre) ** 2, 1 - y**2])[0]
    a, b = map(Rational, best.point)
    assert abs(a - centre) <= width and abs(b) <= 1 and p.subs({x: a, y: b}) == Rational(best.value)
    assert (
        best.value <= np.min(sympy.lambdify([x, y], shape)(*np.meshgrid(*[np.linspace(-1, 1, 9)] * 2))) + 1e-9
    )
