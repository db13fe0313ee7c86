import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from pysos import Basis, ModelError, PolyMatrix, Program

x, y = sympy.symbols("x y")
bases = st.sampled_from([Basis(), Basis("legendre", (-2, 0)), Basis("chebyshev", (1, 3)), Basis("chebyshev")])
terms = st.lists(st.tuples(st.integers(-4, 4), st.integers(0, 3), st.integers(0, 2)), max_size=3)
polynomials = terms.map(lambda rows: sympy.Add(*(c * x**i * y**j for c, i, j in rows)))
matrices = st.lists(polynomials, min_size=4, max_size=4).map(lambda cells: sympy.Matrix(2, 2, cells))


def assert_same(fast, exact):
    point = {x: 0.3, y: -1.2}
    expected = np.array(sympy.Matrix([exact]).subs(point), dtype=float)
    np.testing.assert_allclose(fast.to_array(point), expected, atol=1e-8, rtol=1e-10)
    np.testing.assert_allclose(
        np.array(sympy.Matrix([fast.to_sympy()]).subs(point), float), expected, atol=1e-8
    )


@given(matrices, matrices, bases, bases)
def test_arithmetic_agrees_with_sympy(A, B, first, second):
    a, b = PolyMatrix(A, {x: first, y: second}), PolyMatrix(B, {x: second, y: first})
    assert_same(a @ b - 2 * a.T + B, A * B - 2 * A.T + B)
    assert_same(B * a * y, B * A * y)
    assert_same(a.trace() ** 2, A.trace() ** 2)
    assert_same(a.kron(b)[1:3, :], sympy.Matrix(sympy.kronecker_product(A, B))[1:3, :])


@given(matrices, bases)
def test_calculus_agrees_with_sympy(A, basis):
    a = PolyMatrix(A, {x: basis, y: basis})
    assert_same(a.diff(x, 2, y), A.diff(x, 2, y))
    assert_same(a.integrate((x, -1, y)), A.integrate((x, -1, y)))
    assert_same(a.subs({x: y, y: x + 1}), A.subs({x: y, y: x + 1}, simultaneous=True))
    assert_same(a[:, 0].jacobian([x, y]), A[:, 0].jacobian([x, y]))
    layout = (x, basis, 5)
    assert_same(a.coefficients(columns=layout).series(columns=layout), A)


def test_unknowns_mix_with_numpy_and_sympy_on_either_side():
    prog, M = Program([x]), np.array([[1.0, 2.0], [3.0, 4.0]])
    X, t = prog.matrix("X", 2, 2), prog.scalar("t")
    prog.add_eq(X, M)
    prog.add_eq(t, 2)
    solution = prog.solve()
    mixed = (
        M @ X
        + X @ M
        + sympy.Matrix(M) * X
        - X * sympy.Matrix(M)
        + t * sympy.eye(2)
        + np.float64(2) * X
        + x * X
    )
    np.testing.assert_allclose(solution.evaluate(mixed).to_array({x: 3}), 2 * M @ M + 2 * np.eye(2) + 5 * M)
    assert solution[x + X[0, 1] * x + t].subs(x, 1) == pytest.approx(5)


def test_a_high_degree_survives_the_trip_to_sympy():
    p = PolyMatrix(sympy.chebyshevt(40, x), {x: "chebyshev"})
    assert p.largest() == 1
    assert float(p.to_sympy().subs(x, sympy.Rational(9, 10))) == pytest.approx(np.cos(40 * np.arccos(0.9)))


def test_a_product_of_unknowns_names_both():
    prog = Program([x])
    with pytest.raises(ModelError, match="unknowns P and K"):
        prog.symmetric("P", 2) @ prog.matrix("K", 2, 1)


def test_display_shows_small_matrices_and_sums_up_large_ones():
    prog = Program([x, y])
    assert "x^{2}" in PolyMatrix(x**2 + 1)._repr_latex_()
    assert repr(prog.polynomial("p", 30)) == "<1x1 PolyMatrix of degree 30 in (x, y), 496 unknowns>"
    assert "scalar unknowns" in repr(prog) and "array" in prog._repr_latex_()
