"""What the algebra derives is right, by quadrature, or it is refused."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Abs, Heaviside, Max, Min, Piecewise, Rational

import pydelay as pd
from pydelay import PQRS, Space, inner, s, theta
from pydelay.testing import assert_operators_equal
from pysos import Basis, ModelError, PolyMatrix, Program

HALF = Rational(1, 2)
SPACE = Space(1, [1], weight=1)
Z, UNSTABLE = SPACE.element("z"), pd.generator(SPACE, -1, [-5])
_nodes, _weights = np.polynomial.legendre.leggauss(20)
NODES, WEIGHTS = np.concatenate([(_nodes - 3) / 4, (_nodes - 1) / 4]), np.tile(_weights / 4, 2)


def test_unknown_scalars_cannot_leave_the_domain():
    prog = Program()
    p, q, r = map(prog.scalar, "pqr")
    with pytest.raises(ModelError, match="leaves that domain"):
        UNSTABLE @ PQRS(p, [0], [q + r * s], delays=SPACE)
    P = PQRS(q, [0], [q + r * s], delays=SPACE)
    prog.add(P >= 1)
    prog.add(inner(UNSTABLE @ P @ Z, Z) <= -1)
    assert prog.solve().status == "infeasible"


def test_a_domain_condition_follows_the_form():
    a, prog = sympy.Symbol("a"), Program()
    form = inner(UNSTABLE @ PQRS(a, [0], [1 + s / 2], delays=SPACE) @ Z, Z)
    for claim in (
        form.subs(a, prog.scalar("p")),
        prog.scalar("t") * form.subs(a, 9),
        form.as_pqrs().subs(a, 9),
    ):
        with pytest.raises(ModelError, match="leaves that domain"):
            prog.add(claim <= -1)
    with pytest.raises(ModelError, match="leaves that domain"):
        (-form).subs(a, 100).is_positive()
    assert not (-form).subs(a, 1).is_positive()


def values(kernel, *points):
    function = sympy.lambdify((s, theta)[: len(points)], sympy.Matrix(kernel)[0, 0])
    return np.broadcast_to(function(*points), np.broadcast_shapes(*map(np.shape, points)))


KERNELS = [
    2 + s**3,
    1.5 - 0.3 * s,
    sympy.exp(2 * s) * sympy.cos(s),
    1 / (2 - s),
    Abs(s + HALF),
    Max(s, -HALF) + Min(2 * s + 1, 0, 3 - s),
    (s + HALF) * Heaviside(s + HALF),
    Piecewise((s**2, s < -HALF), (-s / 2, True)),
    Piecewise((1 + s, s < 0), (7, True)) + Heaviside(s + 1) + Heaviside(s + 3),
    sympy.sign(s) * s + sympy.atan(s),
]


@settings(max_examples=2)
@given(st.integers(0, 10**6))
@pytest.mark.parametrize("kind", [*KERNELS, "fast", "fitted"], ids=str)
def test_derived_forms_agree_with_quadrature(kind, seed):
    a, b, c, *series = np.random.default_rng(seed).integers(-3, 4, 7).tolist()
    k = 2 - s if isinstance(kind, str) else kind
    blocks = [k * a], [k], [[b * k * k.subs(s, theta)]]
    if kind == "fast":
        bases = dict.fromkeys((s, theta), Basis("legendre", (-1, 0)))
        blocks = [PolyMatrix(k * a, bases)], [PolyMatrix(k, bases)], [[PolyMatrix(blocks[2][0][0], bases)]]
    P = PQRS(c, *blocks, SPACE) if kind != "fitted" else PQRS(40.5, *blocks, SPACE).inverse()
    phi = np.polynomial.Polynomial(series)
    grid = NODES[:, None], NODES

    def paired(operator, x, f, y, g):
        Q, S = (np.array([values([entry], NODES) for entry in k]) for k in (operator.Q[0], operator.S[0]))
        total = x @ np.array(operator.P, float) @ y + x @ Q @ (WEIGHTS * g) + y @ Q @ (WEIGHTS * f)
        return (
            total + WEIGHTS @ (f * S[0] * g) + (WEIGHTS * f) @ values(operator.R[0][0], *grid) @ (WEIGHTS * g)
        )

    rate = np.array([-phi(0) - 5 * phi(-1)])
    direct = paired(P, np.array([phi(0)]), phi(NODES), rate, phi.deriv()(NODES))
    derived = inner(P @ Z, UNSTABLE @ Z).as_pqrs()
    ends = phi(np.array([0.0, -1.0]))[: derived.domain.states]
    assert paired(derived, ends, phi(NODES), ends, phi(NODES)) == pytest.approx(direct, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    "k",
    [
        Piecewise((1, s < -HALF), (2, True)),
        Heaviside(s + HALF),
        sympy.sign(2 * s + 1) + 2,
        sympy.floor(3 * s),
        sympy.atan(1 / (s + HALF)),
        1 / (s + HALF),
        Piecewise((1, s < sympy.Symbol("c")), (2, True)),
        Piecewise((1, sympy.sin(9 * s) < 0), (2, True)),
        1 + 1 / s,
    ],
    ids=str,
)
def test_a_kernel_that_may_jump_is_not_differentiated(k):
    for P in (PQRS(1, [0], [k], delays=SPACE), PQRS(1, [k], [1], delays=SPACE)):
        with pytest.raises(ModelError, match=r"cannot be differentiated|no finite value"):
            inner(P @ Z, UNSTABLE @ Z).as_pqrs()
    if k != 1 + 1 / s:
        with pytest.raises(ModelError, match="cannot be differentiated"):
            UNSTABLE @ PQRS(1, [0], [k], delays=SPACE)


def test_what_would_be_misread_is_refused():
    t, a = sympy.symbols("t a")
    tau, B = sympy.Symbol("tau", positive=True), sympy.Symbol("B", commutative=False)
    P = PQRS(a, [s], [1], delays=[tau])
    for delay in (sympy.Function("h")(t), 2 + sympy.sin(t)):
        for build in (lambda: Space(1, [delay]), lambda: P.subs(tau, delay)):  # noqa: B023
            with pytest.raises(ModelError, match="vary in time"):
                build()
    for name in (theta, sympy.Symbol("theta", positive=True), s):
        for build in (lambda: Space(1, [name]), lambda: P.subs(a, name), lambda: name * P):  # noqa: B023
            with pytest.raises(ModelError, match="s or theta"):
                build()
    for build in (lambda: PQRS(B), lambda: B * P, lambda: P.subs(a, B), lambda: pd.functional(SPACE, [[B]])):
        with pytest.raises(ModelError, match="transpose"):
            build()
    with pytest.raises(ModelError, match="must be real"):
        PQRS(1 + sympy.I * a)
    with pytest.raises(ModelError, match="use 'z' in both"):
        (inner(Z, Z) >= 0).where(Space(1, [2]).element("z").x)


def test_a_bound_variable_is_never_captured():
    Q = sympy.Integral(s * theta, (theta, -1, 0))
    P = PQRS(0, [Q], delays=SPACE)
    assert inner(SPACE.point([1], [[0]]), P @ SPACE.point([0], [[1]])).doit() == Rational(1, 4)
    assert PQRS(Program().scalar("theta")).P[0] != theta


@pytest.fixture(scope="module")
def solved():
    space, A, *_ = pd.system_operators(pd.examples.b3().replace(A0=[[-1, 2], [0, -1]], C=[np.eye(3, 2)] * 2))
    prog, z = Program(), space.element("z")
    P = pd.pqrs_variable(prog, space, 4, preserves_domain=True)
    prog.add(P >= 1)
    prog.add(inner(A @ P @ z, z) <= -1)
    return prog.solve()[P]


def test_a_solved_operator_inverts_and_composes(solved):
    inverse, identity = solved.inverse(), PQRS.identity(solved.domain)
    assert_operators_equal(inverse @ solved, identity)
    assert_operators_equal(solved @ inverse, identity)
    assert_operators_equal(inverse.inverse(), solved, 1e-8)
    assert inverse.is_self_adjoint() and inverse.preserves_domain() and "function of s" in repr(inverse)
    with pytest.raises(AssertionError):
        assert_operators_equal(inverse @ solved, 1.000001 * identity)
    np.testing.assert_allclose(
        np.array(pd.P_PQRS_Inverse(solved).P_hat, float), np.array(inverse.P, float), 1e-7
    )


def test_gains_from_a_solved_inverse_agree_with_the_controller(solved):
    gain = pd.functional(solved.domain, [[1, 2]], [[[0, 1]], [[3, 0]]], [[[s, 1]], [[s**2, 0]]])
    gains, controller = (gain @ solved.inverse()).gains(), pd.Controller.from_operators(gain, solved)
    np.testing.assert_allclose(np.array(gains.K0, float), controller.K0)
    np.testing.assert_allclose(np.array(gains.K2[1].subs(s, -0.3), float), controller.K2[1](-0.3))


def test_a_thin_layer_and_a_singular_multiplier():
    P = PQRS(2.0, [s], [1e-7 - s], [[s * theta]], SPACE)
    assert float(P.inverse().S[0][0].subs(s, -1e-7)) == pytest.approx(5e6, rel=1e-8)
    assert_operators_equal(P.inverse() @ P, PQRS.identity(SPACE), 1e-7)
    with pytest.raises(ModelError, match="singular within"):
        PQRS(2.0, [s], [0.3 + s], delays=SPACE).inverse()
    with pytest.raises(ModelError, match="singular"):
        PQRS(1.0, [1], [1], delays=SPACE).inverse()
