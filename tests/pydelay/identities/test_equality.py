"""`pydelay.testing` proves true identities, refutes false ones, and says when it can do neither."""

import re

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Abs, Heaviside, Integral, Matrix, Max, Min, Piecewise, Rational, cos, exp, log, sin, sqrt

import pydelay as pd
from pydelay import PQRS, Space, inner, s, theta
from pydelay.identities.equality import Domain, decide
from pydelay.testing import assert_forms_equal, assert_operators_equal
from pysos import ModelError, PolyMatrix

a, b, tau, u, v = sympy.symbols("a b tau u v")
p = sympy.Symbol("p", positive=True)
n = sympy.Symbol("n", integer=True)
f, g = sympy.symbols("f g", cls=sympy.Function)
HALF = Rational(1, 2)


def M(S, delay=1):
    return PQRS(1, [0], [S], [[0]], [delay])


def over(body, *variables):
    return Integral(body, *((x, -tau, 0) for x in variables))


TRUE = [
    (Abs(s), -s, tau),
    (Abs(s + tau), s + tau, tau),
    (sqrt(s**2), -s, 1),
    (Abs(sin(s)), -sin(s), 1),
    (Abs(f(s)) ** 2, f(s) ** 2, 1),
    (sqrt(a**2), Abs(a), 1),
    (sqrt(p**2 + 2 * p + 1), p + 1, 1),
    (Abs(s**2 - 2), 2 - s**2, 1),
    (Max(s, -HALF) + Min(s, -HALF), s - HALF, 1),
    (Max(a, s), (a + s + Abs(a - s)) / 2, tau),
    (Heaviside(s + HALF), Piecewise((0, s < -HALF), (1, True)), 1),
    (Piecewise((5, s < -2), (1, True)), 1, 1),
    (sin(s + a), sin(s) * cos(a) + cos(s) * sin(a), 1),
    (sin(s) ** 2 + cos(s) ** 2, 1, tau),
    ((exp(s / 2) + 1) ** 2, exp(s) + 2 * exp(s / 2) + 1, 1),
    (log(6 - 6 * s), log(2) + log(3) + log(1 - s), tau),
    (1 / (sqrt(1 - s) + 1), (1 - sqrt(1 - s)) / s, 1),
    (1e7 * (0.1 * a + 0.2 * a), 3e6 * a, 1),
    (1e10 * (sin(s) ** 2 + cos(s) ** 2) - 1e10 + 1, 1, 1),
    (1 + 1e-14 * s**4, 1, 1),
    (exp((0.1 + 0.2) * s), exp(0.3 * s), 1),
    (over(f(u).diff(u), u), f(0) - f(-tau), tau),
    (over(f(u) * g(u).diff(u) + f(u).diff(u) * g(u), u), f(0) * g(0) - f(-tau) * g(-tau), tau),
    (over(u * f(u).diff(u), u), tau * f(-tau) - over(f(v), v), tau),
    (over(f(u) * g(v), u, v), over(f(u), u) * over(g(u), u), tau),
    (over(f(u, v) * g(u), u, v), over(g(v) * over(f(v, u), u), v), tau),
    (over(Abs(u - s), u), (s**2 + (s + tau) ** 2) / 2, tau),
    (over(sin(u), u), cos(tau) - 1, tau),
    (Integral(u * sin(u), (u, s, 0)), s * cos(s) - sin(s), 1),
    (over(u * exp(0.5 * u), u), (2 * tau + 4) * exp(-tau / 2) - 4, tau),
    (Integral(exp(n * u), (u, 0, 1)), (exp(n) - 1) / n, 1),
    (over(exp(-(u**2)), u), sqrt(sympy.pi) / 2 * sympy.erf(tau), tau),
    (over(sqrt(1 - u), u), 2 * (sqrt(1 + tau) ** 3 - 1) / 3, tau),
    (Integral(log(1 - u), (u, -1, 0)), 2 * log(2) - 1, 1),
    (over(f(u + tau), u), over(f(-u), u), tau),
    (tau * Integral(f(tau * u), (u, -1, 0)), over(f(u), u), tau),
    (Integral(f(u), (u, v, 0), (v, -tau, 0)), over((u + tau) * f(u), u), tau),
    (Integral(f(u) * f(v), (u, v, 0), (v, -tau, 0)), over(f(u), u) ** 2 / 2, tau),
    (sympy.sign(a) / a, 1 / Abs(a), 1),
    (sin(s + 0.5), sin(s) * cos(0.5) + cos(s) * sin(0.5), 1),
    (sympy.Sum(s**n, (n, 0, 2)), 1 + s + s**2, 1),
    (sympy.erf(s) + sympy.erfc(s), sympy.sinc(s) * s / sin(s), 1),
    (sympy.asinh(s), log(s + sqrt(s**2 + 1)), 1),
    (sympy.gamma(p + 1), p * sympy.gamma(p), 1),
    (sqrt(3 + 2 * sqrt(2)), 1 + sqrt(2), tau),
]
FALSE = [
    (Abs(s), s, 1),
    (Piecewise((2, s < -HALF), (1, True)), 1, 1),
    (Piecewise((2, s < -50), (1, True)), 1, tau),
    (Piecewise((2, Abs(s + HALF) < Rational(1, 10**9)), (1, True)), 1, 1),
    (Piecewise((2, sympy.Eq(a, 3)), (1, True)), 1, 1),
    (1 + exp(-200 * s), 1, 1),
    (1 + exp(200 * s - 200), 1, 1),
    (1 + exp(-(10**6) * (s + HALF) ** 2), 1, 1),
    (sqrt(a**2), a, 1),
    (sympy.sign(a) ** 2, 1, 1),
    (Min(a, 10**9), a, 1),
    (sympy.atan(sympy.tan(a)), a, 1),
    (1e-12 * a, 2e-12 * a, 1),
    (1e12 * b + 1e-3 * a, 1e12 * b, 1),
    (1 + 1e-14 * s**4, 1, tau),
    (1 + 1e-20 / tau**3, 1, tau),
    (1e10 * (sin(s) ** 2 + cos(s) ** 2) - 1e10 + 1, 0, 1),
    (1e11 * (1 + s) ** 2 - 1e11 * s * (2 + s) - 1e11 + 1, 0, tau),
    (1 + Rational(1, 10**30), 1, 1),
    (over(f(u, v) * g(u), u, v), over(f(u, v) * g(v), u, v), tau),
    (over(f(u) * g(u), u), over(f(u), u) * over(g(u), u), tau),
    (over(f(u).diff(u), u), f(0), tau),
    (Integral(cos(n * u), (u, 0, 2 * sympy.pi)), 0, 1),
    (Integral(exp(1e-9 * u), (u, -1, 0)), 1.05, 1),
    (Integral(u**8 / (u + 1000.0), (u, -1, 0)), 1.0, 1),
    (over(u**8 * exp(0.01 * u), u), over(u**8 * exp(0.01 * u), u) + 1, tau),
    (over(u * f(-u), u), Integral(u * f(u), (u, 0, tau)), tau),
    (Integral(f(u), (u, v, 0), (v, -tau, 0)), over(u * f(u), u), tau),
    (sympy.KroneckerDelta(n, 7), 0, 1),
    (sympy.Mod(s, 1), s + 1, tau),
]


@pytest.mark.parametrize("left, right, delay", TRUE, ids=str)
def test_true_identities_pass(left, right, delay):
    assert_operators_equal(M(left, delay), M(right, delay))


@pytest.mark.parametrize("left, right, delay", FALSE, ids=str)
def test_false_identities_are_refuted(left, right, delay):
    with pytest.raises(AssertionError, match=r"(?s)differ in 1 .*S\[0\].* apart"):
        assert_operators_equal(M(left, delay), M(right, delay))


def test_what_is_undecided_says_so():
    with pytest.raises(AssertionError, match="could not decide") as caught:
        assert_operators_equal(M(sympy.atan(1 - s) + sympy.atan(1 / (1 - s))), M(sympy.pi / 2))
    assert "differ" not in str(caught.value)


@pytest.mark.parametrize(
    "left, right",
    [
        (Integral(1 / (u + HALF) ** 2, (u, -1, 0)), -4),
        (Integral(exp(-(u**4)), (u, -(10**6), 10**6)), sympy.gamma(Rational(1, 4)) / 2),
    ],
    ids=["divergent", "narrow peak"],
)
def test_an_integral_that_cannot_be_evaluated_decides_nothing(left, right):
    with pytest.raises(AssertionError, match="could not decide"):
        assert_operators_equal(M(left), M(right))


def test_composition_does_not_integrate_through_a_pole():
    pole, one = (PQRS(0, [Q], [0], [[0]], [1]) for Q in (1 / (s + HALF) ** 2, 1))
    assert (pole @ one).P.has(Integral)


@pytest.mark.parametrize(
    "base, extra", [(1.5, exp(-1e6 * (s + 0.37) ** 2)), (exp(-200 * s), 0.5), (1.5, 1e-14 * a)]
)
def test_rounding_excuses_no_real_term(base, extra):
    with pytest.raises(AssertionError):
        assert_operators_equal(M(base + extra), M(base))


def test_noncommutative_symbols_do_not_commute():
    A, B = sympy.symbols("A B", commutative=False)
    assert not decide(A * B, B * A, Domain()).equal
    assert decide(A * (A + B), A**2 + A * B, Domain()).equal


@pytest.mark.parametrize("other", [Space(1, [2], weight=1), Space(1, [1], [[[2]]]), Space(2, [1])])
def test_forms_on_other_spaces_differ(other):
    y, z = other.element("z"), Space(1, [1]).element("z")
    with pytest.raises(AssertionError, match="differ"):
        assert_forms_equal(inner(y, y), inner(z, z))


@pytest.mark.parametrize("delays", [[tau], [2]])
def test_composition_of_unknown_kernels_is_associative(delays):
    G = pd.symbolic_pqrs(Space(1, delays))
    assert_operators_equal((G @ G) @ G, G @ (G @ G))


@pytest.mark.parametrize(
    "S, Q, delay",
    [
        (Matrix([[2 - s, 1], [1, 3 - 2 * s]]), Matrix([[1, s], [0, 1]]), tau),
        (Matrix([[2 - s, s], [s, 3 - 2 * s]]), Matrix([[1, 2], [0, 1]]), tau),
        (Matrix([[2 - s, 0], [0, 3 - s]]), Matrix([[1, s], [0, 1]]), tau),
        (Matrix([[2.5, 0.3], [0.3, 1.7]]), Matrix([[0.1, 0.3 * s], [0, 0.7]]), 0.7),
        (Matrix([[2 - 0.5 * s, 0.1], [0.1, 3]]), Matrix([[1, s], [0, 1]]), 0.7),
        (Matrix([[2.5, 0.1], [0.1, 3]]), Matrix([[1, s], [0, 1]]), tau),
    ],
)
def test_inverses(S, Q, delay):
    P = PQRS([[4, 1], [1, 3]], [Q], [S], [[sympy.eye(2)]], [delay])
    assert_operators_equal(P.inverse() @ P, PQRS.identity(P.domain))


@pytest.mark.parametrize(
    "S, R",
    [
        (f(s), 1),
        (1, cos(s - theta)),
        (1, sympy.sinh(2 * s + theta + 1)),
        (1, 2 ** (s - theta)),
    ],
    ids=str,
)
def test_inverses_with_unknown_functions_and_addition_theorems(S, R):
    P = PQRS(2, [0], [S], [[R]], [1])
    assert_operators_equal(P.inverse() @ P, PQRS.identity(P.domain))


def test_a_multiplier_that_is_not_real_has_no_inverse():
    with pytest.raises(ModelError, match="real and finite"):
        M(1 + sqrt(s)).inverse()


@pytest.mark.parametrize("kind", [PolyMatrix, sympy.sympify])
def test_a_small_block_does_not_hide_behind_a_large_one(kind):
    with pytest.raises(AssertionError, match=r"(?s)block S.*at s = -"):
        assert_operators_equal(*(PQRS(1e15, [0], [kind(c * s)], [[0]], [1]) for c in (1e-3, 2e-3)))


def random_operator(rng, delay):
    def kernel(*members):
        return sum(int(rng.integers(1, 4)) * members[k] for k in rng.choice(len(members), 2))

    Q, S = (kernel(1, s, a * s**2, exp(s), Abs(s), f(s)) for _ in range(2))
    return PQRS(kernel(1, a), [Q], [S], [[kernel(1, s * theta, g(s, theta))]], [delay])


@settings(max_examples=3)
@given(st.integers(0, 10**6), st.sampled_from([1, tau]), st.integers(0, 9), st.sampled_from("QSR"))
def test_random_identities_pass_until_a_tenth_of_a_kernel_changes(seed, delay, tenth, block):
    rng = np.random.default_rng(seed)
    A, B, C = (random_operator(rng, delay) for _ in range(3))
    left, right = (A @ B) @ C, A @ (C.adjoint() @ B.adjoint()).adjoint()
    assert_operators_equal(left, right)
    low, high = (-delay * Rational(k, 10) for k in (tenth + 1, tenth))
    bump = Piecewise((Rational(1, 1000), (s > low) & (s < high)), (0, True))
    Q, S, R = (bump * int(block == name) for name in "QSR")
    with pytest.raises(AssertionError, match=f"(?s)differ.*block {block}") as caught:
        assert_operators_equal(left, right + PQRS(0, [Q], [S], [[R]], [delay]))
    point = dict(re.findall(r"\b(s|theta|tau) = ([-\d/]+)", str(caught.value).split("entry")[1]))
    share = -Rational(point["theta" if "s" not in point else "s"]) / Rational(point.get("tau", 1))
    assert tenth < 10 * share < tenth + 1
