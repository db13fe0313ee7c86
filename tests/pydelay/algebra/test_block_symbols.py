"""Derivations in block symbols, against blocks typed by hand and against the same steps in entries."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import BlockMatrix, Identity, MatrixSymbol

import pydelay as pd
import pysos
from pydelay import PQRS, Space, derivative, inner, integral, s, stack, symbolic_matrix, theta
from pydelay.testing import assert_forms_equal, assert_operators_equal
from pysos import ModelError
from tests.theorem_5 import BOTH, derive, typed

n, m, H, h, dh = sympy.symbols("n m H h dh")
A, B = MatrixSymbol("A", n, n), MatrixSymbol("B", n, n)
P, W = (symbolic_matrix(name, n, n, symmetric=True) for name in "PW")
Q, S = symbolic_matrix("Q", n, n, s), symbolic_matrix("S", n, n, s, symmetric=True)
R = symbolic_matrix("R", n, n, s, theta, symmetric=True)
BIG = symbolic_matrix("M", 2 * n, 2 * n, h, symmetric=True)
SPACE = Space(n, [H])


def test_theorem_5_for_any_sizes():
    sizes = sympy.symbols("n m p q")
    general, derived = derive(*sizes)
    R = general.R
    G = [[R[i][j].diff(s) + R[i][j].diff(theta) for j in BOTH] for i in BOTH]
    assert_operators_equal(derived, typed(general, derived.domain, G, *sizes))
    assert derived.P.blockshape == (5, 5) and derived.Q[0].blockshape == (5, 1)
    assert set(map(str, derived.R[0][0].args)) == {"d1_R11(s, theta)", "d2_R11(s, theta)"}
    printed = [[R[i][j].diff(s) + R[j][i].diff(theta).T for j in BOTH] for i in BOTH]
    with pytest.raises(AssertionError, match="operators differ"):
        assert_operators_equal(derived, typed(general, derived.domain, printed, *sizes))


def textbook(z):
    V = inner(z.x, P @ z.x) + integral(z.history(0).diff(), (H + s) * W)
    return V, derivative(V, z, A @ z.x + B @ z.at(-h), {h: dh})


def test_the_textbook_derivative():
    z = SPACE.element("z")
    both, row = stack(z.x, z.at(-h)), BlockMatrix([[A, B]])
    M = BlockMatrix([[A.T * P + P * A, P * B], [B.T * P, sympy.ZeroMatrix(n, n)]]) + H * row.T * W * row
    assert_forms_equal(textbook(z)[1], inner(both, M @ both) - integral(z.history(0).diff(), W))


@pytest.mark.parametrize("delay, status", [(0.95, "optimal"), (1.6, "infeasible")])
def test_substitution_gives_the_program(delay, status):
    """dx/dt = -x(t - h) is unstable beyond pi / 2, and this functional is known to reach 1."""
    prog = pysos.Program()
    values = {
        A: np.zeros((1, 1)),
        B: -np.eye(1),
        P: prog.symmetric("P", 1),
        W: prog.symmetric("W", 1),
        H: delay,
    }
    V, rate = (form.subs(values) for form in textbook(SPACE.element("z")))
    prog.add(V >= 1)
    prog.add((rate <= -1).on(h >= 0, h <= delay))
    assert prog.solve(refute=False).status == status


@pytest.mark.parametrize(
    "left, right",
    [(A * B, B * A), (A, A.T), (P * W, W * P), (Q, Q.T), (S, S.subs(s, 0)), (Q.diff(s) * S, Q * S.diff(s))],
)
def test_false_identities_are_refuted(left, right):
    with pytest.raises(AssertionError, match="operators differ"):
        assert_operators_equal(PQRS(P, S=[left], delays=SPACE), PQRS(P, S=[right], delays=SPACE))


def test_nested_integrals():
    X, Y = PQRS(A, [Q], [S], [[R]], SPACE), PQRS(P, [s * B], [W], [[Q * R.diff(s)]], SPACE)
    product = X @ Y @ X
    assert_operators_equal(product, X @ (Y @ X))
    assert_operators_equal(product.adjoint(), X.adjoint() @ Y.adjoint() @ X.adjoint())
    retyped = PQRS(product.P, product.Q, product.S, product.R, SPACE, Q_adjoint=product.Q_adjoint)
    assert_operators_equal(product, retyped)
    T = PQRS(0 * A, R=[[R]], delays=SPACE)
    U = PQRS(0 * A, R=[[R.xreplace({s: theta, theta: s})]], delays=SPACE)
    with pytest.raises(AssertionError, match="operators differ"):
        assert_operators_equal(T @ T @ T, T @ U @ T)


def test_integrals_of_derivatives_and_products_of_blocks():
    row = pd.functional(SPACE, 0 * A, distributed=[(Q * S).diff(s)])
    ends = (Q * S).subs(s, 0) - (Q * S).subs(s, -H)
    assert_operators_equal(row @ pd.injection(SPACE, 0 * A, [Identity(n)]), PQRS(ends))
    top, bottom = BIG[:n, :], BIG[n:, :]
    assert_operators_equal(PQRS(BIG * BIG), PQRS(top.T * top + bottom.T * bottom))


def steps(z, choices, A, B, Q, S, R, BIG):
    """Build a functional by some of the algebra's steps, and differentiate it."""
    X, f = PQRS(A, [Q], [S], [[R]], z.space), z.history(0)
    H, eta = z.space.delays[0], stack(z.x, z.history(0, -h).moments(1))
    forms = [
        lambda: inner(z, X @ z),
        lambda: inner(X.adjoint() @ z, X @ z),
        lambda: inner(eta, BIG @ eta),
        lambda: integral(z.history(0, -H, -h), Q),
        lambda: integral(B @ f.diff(), (H + s) * S),
        lambda: inner((Q @ z.history(0, -h)).integrate(), z.x),
        lambda: inner((X @ z).x, B @ z.x),
    ]
    return derivative(sum(forms[k]() for k in choices), z, A @ z.x + B @ z.at(-h), {h: dh})


@settings(max_examples=6, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6), st.sets(st.integers(0, 6), min_size=1, max_size=2), st.booleans())
def test_substitution_commutes_with_derivation(seed, choices, at_once):
    generator = np.random.default_rng(seed)

    def drawn(size, *monomials):
        tables = (sympy.ImmutableMatrix(generator.integers(-3, 4, (size, size))) * x for x in (1, *monomials))
        return sum(tables, sympy.ImmutableMatrix.zeros(size))

    a, b, c = drawn(2, s), drawn(2, s * theta, s), drawn(4, h)
    values = {A: drawn(2), B: drawn(2), Q: drawn(2, s), S: a + a.T}
    values |= {R: b + b.T.xreplace({s: theta, theta: s}), BIG: c + c.T}
    general = steps(SPACE.element("z"), choices, *values)
    first = values if at_once else {A: values[A], S: values[S]}
    concrete = steps(Space(2, [3]).element("z"), choices, *values.values())
    assert_forms_equal(general.subs(first).subs(values | {H: 3}), concrete)


def test_unknown_functions_take_a_programs_polynomials():
    x = pysos.PolyMatrix(sympy.Matrix([[1 + s**2, s], [s, 2]])) * pysos.Program().symmetric("c", 1)[0, 0]

    def rate(space, A, S):
        z = space.element("z")
        return derivative(integral(z.history(0), S), z, A @ z.x)

    assert_forms_equal(rate(SPACE, A, S).subs({S: x, H: 2}), rate(Space(2, [2]), np.eye(2), x))


def test_sizes_in_numbers_mix_with_symbols():
    b, d, w = MatrixSymbol("b", n, 2), MatrixSymbol("d", 2, 2), pd.vector("w", 2)
    form, M = inner(b * d @ w, P * b @ w), np.array([[1, 2], [3, 5]])
    assert_forms_equal(form.subs({b: M, d: M.T, P: np.eye(2)}), inner(M @ M.T @ w, M @ w))
    assert isinstance(PQRS(d).P, sympy.MatrixBase)
    assert str(pd.symbolic_pqrs(Space(2, [1]), block=True).S[0]) == "S1(s)"


@pytest.mark.parametrize(
    "values, message",
    [
        ({P: np.array([[1.0, 2], [0, 1]])}, "must be symmetric"),
        ({R: sympy.eye(2) * s}, "must be symmetric"),
        ({P: np.eye(2), Q: np.eye(3)}, "must have shape"),
        ({n: 3, P: np.eye(2)}, "must have shape"),
        ({P: sympy.eye(2) * s}, "must not depend on s"),
        ({n: 1.5}, "whole number"),
        ({n: 0}, "at least 1"),
        ({Q.T: np.eye(2)}, "as it was declared"),
        ({P: A}, "must be symmetric"),
    ],
)
def test_bad_values_are_refused(values, message):
    with pytest.raises(ModelError, match=message):
        PQRS(P, [Q], [S], [[R]], SPACE).subs(values)


@pytest.mark.parametrize(
    "call",
    [
        lambda: Space(n / 2),
        lambda: PQRS(A**-1),
        lambda: PQRS(P).inverse(),
        lambda: MatrixSymbol("C", n, m) @ pd.vector("v", n),
        lambda: pysos.Program().add(PQRS(P, [Q], [S], [[R]], Space(n, [1])) >= 1),
        lambda: pysos.Program().add(PQRS(Identity(n)) >= 1),
        lambda: pysos.Program().add(
            (textbook(Space(n, [1]).element("z"))[1].subs(H, 1) <= -1).on({h: (0, 1)})
        ),
        lambda: PQRS(P).is_positive(),
    ],
)
def test_what_block_symbols_cannot_do_is_refused(call):
    with pytest.raises(ModelError):
        call()
