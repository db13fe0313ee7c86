"""Theorems 5 and 9, Lemmas 4, 6 and 10, with two symbolic delays and 2x2 matrices."""

import itertools

import numpy as np
import pytest
import sympy
from sympy import Matrix, Rational, eye, zeros

import pydelay as pd
from pydelay import PQRS, P_PQRS_Inverse, Space, inner, s, symbolic_matrix, theta, vector
from pydelay.testing import assert_forms_equal, assert_operators_equal
from pysos import ModelError
from tests.theorem_5 import BOTH, TAUS, derive, typed

TAU = TAUS[1]


@pytest.fixture(scope="module")
def theorem_5():
    """Return the derived operator, and a function from G to the operator typed from the paper."""
    operator, derived = derive()
    return derived, operator.R, lambda G: typed(operator, derived.domain, G)


def test_theorem_5(theorem_5):
    derived, R, typed = theorem_5
    assert_operators_equal(
        derived, typed([[R[i][j].diff(s) + R[i][j].diff(theta) for j in BOTH] for i in BOTH])
    )


def test_theorem_5_as_printed_fails(theorem_5):
    derived, R, typed = theorem_5
    with pytest.raises(AssertionError, match=r"block R\[0\]\[1\]: left - right = .*Derivative"):
        assert_operators_equal(
            derived, typed([[R[i][j].diff(s) + R[j][i].diff(theta).T for j in BOTH] for i in BOTH])
        )


def example(S, delays=TAUS):
    N = Matrix([[1, 2], [0, 1]]) / 5
    Q = [N * s + eye(2) / 7, N.T]
    R = [[N * N.T * s * theta, N * s], [N.T * theta, eye(2) / 3]]
    return PQRS([[4, 1], [1, 3]], Q, S, R, delays)


CONSTANT = [Matrix([[2, 1], [1, 2]]), eye(2) * 3]
VARYING = [Matrix([[2 - s, 0], [0, 1]]), Matrix([[3, 1], [1, 2]])]


@pytest.mark.parametrize(
    "S, delays", [(CONSTANT, TAUS), (VARYING, TAUS), ([Matrix([[2 - s, 1], [1, 3 - s]]), eye(2)], (1, 2))]
)
def test_the_inverse_is_two_sided(S, delays):
    P = example(S, delays)
    inverse, identity = P.inverse(), PQRS.identity(P.domain)
    assert not inverse.P.has(sympy.Integral)
    assert_operators_equal(P @ inverse, identity)
    assert_operators_equal(inverse @ P, identity)


def test_theorem_9_as_printed_fails():
    P = example(CONSTANT)
    found = P_PQRS_Inverse(P)
    Z, H, K, channels = found.Z, found.H, found.K, (slice(0, 4), slice(4, 6))

    def inverse_by_the_formulas(Gamma):
        H_, K_, Gamma, P_ = (M.subs(dict(zip(TAUS, (1, 3)))) for M in (H, K, Gamma, P.P))
        H_hat = P_.inv() * H_ * (K_ * H_.T * P_.inv() * H_ - eye(6) - K_ * Gamma).inv()
        Gamma_hat = -(H_hat.T * H_ + Gamma) * (eye(6) + K_ * Gamma).inv()
        right = [Z[i] * CONSTANT[i].inv() for i in BOTH]
        Q = [H_hat[:, channels[i]] * right[i] / 3 for i in BOTH]
        R = [
            [right[i].T * Gamma_hat[channels[i], channels[j]] * right[j].subs(s, theta) / 3 for j in BOTH]
            for i in BOTH
        ]
        return PQRS((eye(2) - H_hat * K_ * H_.T) * P_.inv(), Q, [S.inv() / 9 for S in CONSTANT], R, (1, 3))

    numeric = P.subs(dict(zip(TAUS, (1, 3))))
    assert_operators_equal(inverse_by_the_formulas(found.Gamma), numeric.inverse())
    with pytest.raises(AssertionError, match="block Q"):
        assert_operators_equal(
            inverse_by_the_formulas(TAU * found.Gamma) @ numeric, PQRS.identity(numeric.domain)
        )


def test_a_product_and_an_inverse_invert_too():
    P = PQRS(2, [s], [1 - s], [[s * theta]], [2])
    product = P @ PQRS(3, [1], [2], [[0]], [2])
    assert not product.is_self_adjoint()
    assert_operators_equal(product.inverse() @ product, PQRS.identity(P.domain))
    assert_operators_equal(P.inverse().inverse(), P)


@pytest.mark.parametrize("S", [3 + s + s**5, 2 + sympy.sin(s), sympy.exp(s), 1.5 - 0.3 * s])
def test_hard_integrals_still_give_numbers(S):
    inverse = PQRS(3, [1], [S], [[1]], [1]).inverse()
    K = float(sympy.Integral(1 / S, (s, -1, 0)).evalf())
    assert float(inverse.P[0].evalf()) == pytest.approx(np.linalg.inv([[3, 1], [K, 1 + K]])[0, 0])


def test_a_large_symbolic_inverse_returns_and_evaluates():
    a = symbolic_matrix("a", 2, 2)
    P = PQRS(
        5 * eye(2) + a * a.T,
        [a * s + s**2 * a.T, a],
        VARYING,
        [[a * a.T * s * theta, a], [a.T, eye(2)]],
        TAUS,
    )
    values = dict(zip([*a, *TAUS], [Rational(1, 3), Rational(1, 5), 0, Rational(-1, 4), 1, 2]))
    late, early = P.inverse().P.subs(values).evalf(), P.subs(values).inverse().P.evalf()
    np.testing.assert_allclose(np.array(late, dtype=float), np.array(early, dtype=float))


@pytest.mark.parametrize(
    "operator, cause",
    [
        (PQRS(1, [0], [0], [[1]], [1]), r"S\[0\] is singular"),
        (PQRS(1, [0], [2 * s + 1], [[0]], [1]), "singular within"),
        (PQRS(TAU, [1], [1], [[0]], [TAU]), "singular"),
        (PQRS(1, [0], [1], [[1 / (3 + s + theta)]], [1]), "finite sum of products"),
    ],
)
def test_no_inverse_is_a_clear_error(operator, cause):
    with pytest.raises(ModelError, match=cause):
        operator.inverse()


def test_gains_by_composition_agree_with_the_numerical_controller():
    P = example(VARYING, (Rational(1, 2), 1))
    Z = pd.functional(P.domain, [[1, 2]], [[[0, 1]], [[3, 0]]], [[[s, 1]], [[s**2, 0]]])
    gains, controller = (Z @ P.inverse()).gains(), pd.Controller.from_operators(Z, P)
    np.testing.assert_allclose(np.array(gains.K0, dtype=float), controller.K0)
    for i in BOTH:
        np.testing.assert_allclose(np.array(gains.K1[i], dtype=float), controller.K1[i], atol=1e-12)
        np.testing.assert_allclose(np.array(gains.K2[i].subs(s, -0.3), dtype=float), controller.K2[i](-0.3))


def test_application_follows_the_definition():
    P, x, phi = example(VARYING), Matrix([1, 2]), [Matrix([s, 1]), Matrix([sympy.exp(s), s**2])]
    y, psi = (P @ P.domain.point(x, phi)).value()
    expected = P.P * x + sum(((P.Q[j] * phi[j]).integrate((s, -TAUS[j], 0)) for j in BOTH), zeros(2, 1))
    assert (y - expected).expand() == zeros(2, 1)
    spread = ((P.R[0][j] * phi[j].subs(s, theta)).integrate((theta, -TAUS[j], 0)) for j in BOTH)
    assert (psi[0] - sum(spread, TAU * (P.Q[0].T * x + P.S[0] * phi[0]))).expand() == zeros(2, 1)


def test_stacking_keeps_the_quadratic_form():
    P, x, phi = example(VARYING), [1, 2], [Matrix([s, 1]), Matrix([2, s**2])]
    ratios = [tau / TAU for tau in TAUS]
    stacked, history = (
        P.stacked(),
        Matrix.vstack(*(sympy.sqrt(a) * f.subs(s, a * s) for a, f in zip(ratios, phi))),
    )
    one, two = stacked.domain.point(x, [history]), P.domain.point(x, phi)
    assert sympy.simplify(inner(one, stacked @ one) - inner(two, P @ two)) == 0


def test_lemma_4():
    Q = 1 + s
    good = PQRS(3 * TAU, [Q], [2], [[Q * Q.subs(s, theta)]], [TAU])
    assert good.preserves_domain() and all(
        M.expand().is_zero_matrix for M in good.domain_conditions().values()
    )
    y, (psi,) = (good @ good.domain.point([1], [[sympy.cos(0) + s**2]])).value()
    assert (psi.subs(s, 0) - y).expand().is_zero_matrix
    assert not (good + PQRS(1, delays=[TAU])).preserves_domain()
    assert len(pd.symbolic_pqrs(Space(2, TAUS)).domain_conditions()) == 6


def test_the_derivative_of_a_krasovskii_functional():
    a, b, p, q = sympy.symbols("a b p q")
    space = Space(1, [TAU], weight=1)
    z = space.element("z")
    derivative = 2 * inner(PQRS(p, [0], [q], [[0]], space) @ z, pd.generator(space, a, [b]) @ z)
    x, late = z.x, z.delayed(0)
    assert_forms_equal(
        derivative, (2 * a * p + q) * inner(x, x) + 2 * b * p * inner(x, late) - q * inner(late, late)
    )
    with pytest.raises(AssertionError, match=r"z.phi_1\(-tau_1\), z.x.*b\*p"):
        assert_forms_equal(derivative, (2 * a * p + q) * inner(x, x) - q * inner(late, late))
    assert derivative.subs({TAU: 2, a: 1}).as_pqrs().P == Matrix([[2 * p + q, b * p], [b * p, -q]])


def test_errors_teach():
    space = Space(2, [1])
    z, A = space.element("z"), pd.generator(space, eye(2))
    with pytest.raises(ModelError, match=r"R\^2 x L2\^2.* and R\^3"):
        A @ vector("w", 3)
    with pytest.raises(ModelError, match=r"\(z.phi_1', z.phi_1'\).*still leaves one"):
        inner(A @ z, A @ z).as_pqrs()
    with pytest.raises(ModelError, match="not symmetric"):
        inner(PQRS(eye(2), [0], [Matrix([[1, 1], [0, 1]])], [[0]], [1]) @ z, A @ z).as_pqrs()
    with pytest.raises(ModelError, match="two different functions"):
        inner(space.element("y"), A @ z).as_pqrs()
    with pytest.raises(ModelError, match="unbounded"):
        A.adjoint()
    with pytest.raises(ModelError, match=r"Q\[0\] must have shape"):
        PQRS(eye(2), [eye(3)], [eye(2)], [[0]], [1])
    with pytest.raises(ModelError, match="must not depend on theta"):
        PQRS(1, [theta], [1], [[0]], [1])


def test_display(theorem_5):
    P = example(VARYING)
    z = P.domain.element("z")
    assert r"\tau_{1}" in P.domain._repr_latex_() and r"\theta" in P._repr_latex_() and "2 - s" in repr(P)
    assert r"\mathbb{R}^{2} \times L_2^{2}[- \tau_{1}, 0]" in P._repr_latex_() and "R^2 x L2^2" in repr(P)
    assert "z.phi_2" in repr(inner(z, P @ z)) and "moment cone" in repr(P >= 0)
    assert len(repr(theorem_5[0])) < 12000 and len(repr(pd.symbolic_pqrs(Space(2, [1, 2, 3, 4])))) < 300


@pytest.mark.parametrize("block", [False, True])
@pytest.mark.parametrize("name", [None, "U"])
def test_two_general_operators_do_not_commute(name, block):
    space = Space(1, [1])
    P, U = pd.symbolic_pqrs(space, block=block), pd.symbolic_pqrs(space, name, block=block)
    assert "P" in str(P.P) and f"{name or 'P2'}_P" in str(U.P)
    with pytest.raises(AssertionError, match="differ"):
        assert_operators_equal(P @ U, U @ P)


def test_general_operators_that_share_symbols_do_not_meet():
    P, U = (pd.symbolic_pqrs(Space(1, [1])) for _ in range(2))
    z = P.domain.element("z")
    for meet in (
        lambda: P @ U,
        lambda: P.adjoint() - 2 * U,
        lambda: inner(P @ z, U @ z),
        lambda: assert_operators_equal(P, U.subs(TAU, 1)),
        lambda: assert_forms_equal(inner(z, P @ z), inner(z, U @ z)),
    ):
        with pytest.raises(ModelError, match="different names"):
            meet()
    assert_operators_equal(*(pd.symbolic_pqrs(Space(1, [1]), name="U") for _ in range(2)))
    first, second = (pd.symbolic_pqrs(Space(1)) for _ in range(2))
    assert (first.subs("P", 2) @ second.subs("P", 3)).P == Matrix([6])


def test_reading_matrices_that_share_symbols_gives_a_warning():
    P, U = (pd.symbolic_pqrs(Space(1, [1])) for _ in range(2))
    with pytest.warns(UserWarning, match="different names"):
        assert P.S[0] == U.S[0]


@pytest.mark.parametrize(
    ("assumption", "wrong", "right"),
    [
        ("positive", -5, 0),
        ("positive", np.float64(-0.5), 2.5),
        ("positive", -sympy.Symbol("g", positive=True), sympy.Symbol("g")),
        ("negative", Rational(1, 2), 0),
        ("integer", 0.5, 2.0),
        ("even", 3, -4),
    ],
)
def test_a_value_must_keep_the_assumptions_of_its_symbol(assumption, wrong, right):
    k = sympy.Symbol("k", **{assumption: True})
    operator = PQRS(abs(k), [0], [1], [[0]], [1])
    with pytest.raises(ModelError, match="for k is not"):
        operator.subs(k, wrong)
    assert (operator.subs(k, right).P[0] - (right if assumption == "positive" else abs(right))).is_zero


def test_lists_without_an_end_are_refused():
    with pytest.raises(ModelError, match="histories must be a list"):
        Space(1, [1]).point([1], sympy.IndexedBase("f"))
    with pytest.raises(ModelError, match="no last one"):
        Space(1, itertools.repeat(1, 10**6))


def test_the_blocks_of_many_delays_have_different_names():
    R = pd.symbolic_pqrs(Space(1, range(1, 13)), name="U").R
    assert len({R[i][j][0].func for i in range(12) for j in range(i + 1, 12)}) == 66


@pytest.mark.parametrize(
    "delays",
    [sympy.IndexedBase("tau"), [sympy.IndexedBase("tau")], sympy.MatrixSymbol("tau", sympy.Symbol("K"), 1)],
)
def test_delays_without_a_last_entry_are_refused(delays):
    with pytest.raises(ModelError, match="delays must be scalars"):
        Space(1, delays)


def test_a_multiplier_that_vanishes_at_a_fractional_delay_has_no_inverse():
    with pytest.raises(ModelError, match="no bounded inverse"):
        PQRS(1, [0], [1 + 3 * s], [[0]], [Rational(1, 3)]).inverse()
