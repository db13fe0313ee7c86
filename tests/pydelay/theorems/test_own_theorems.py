"""Theorems that are not in the paper, each in at most 25 lines of the public API."""

import inspect

import numpy as np
import pytest
import sympy
from scipy import linalg

import pysos
from pydelay import (
    Controller,
    DelaySystem,
    Range,
    Space,
    derivative,
    examples,
    functional,
    gain_variable,
    generator,
    hinf_norm,
    injection,
    injection_variable,
    inner,
    integral,
    pqrs_variable,
    s,
    stack,
    state_space,
    system_operators,
    vector,
)
from pydelay.testing import assert_operators_equal
from tests import reference
from tests.plants import THREE_STATE

h, dh, p = sympy.symbols("h dh p")


def decays_at(system, rate, degree=4):
    space, A, *_ = system_operators(system)
    prog, z = pysos.Program(), space.element("z")
    P = pqrs_variable(prog, space, degree, multiplier_degree=degree)
    excess = 2 * inner(P @ z, A @ z) + 2 * rate * inner(P @ z, z)
    prog.add(P >= 1)
    prog.add(excess <= -1)
    solution = prog.solve()
    return solution.has_values and solution[P].is_positive() and solution[-excess].is_positive()


def h2_bound(system, degree=4, cone="moment"):
    space, A, B1, _, C, *_ = system_operators(system)
    prog, z = pysos.Program(), space.element("z")
    P = pqrs_variable(prog, space, degree, cone=cone)
    prog.add((P >= 0).using(cone))
    prog.add((2 * inner(P @ z, A @ z) + inner(C @ z, C @ z) <= 0).using(cone))
    prog.minimize((B1.adjoint() @ P @ B1).trace())
    return prog.solve(tol=1e-7).objective ** 0.5


def robust_controller(corners, degree=3, eps=1e-4):
    space, prog = state_space(*corners), pysos.Program()
    gamma = prog.scalar("gamma")
    P = pqrs_variable(prog, space, degree, preserves_domain=True)
    Z = gain_variable(prog, space, corners[0].inputs, degree)
    z, w, v = space.element("z"), vector("w", corners[0].disturbances), vector("v", corners[0].outputs)
    prog.add(P >= eps)
    for corner in corners:
        _, A, B1, B2, C, D1, D2 = system_operators(corner, space)
        dissipation = (
            2 * inner(A @ P @ z + B2 @ Z @ z + B1 @ w, z)
            + 2 * inner(C @ P @ z + D2 @ Z @ z + D1 @ w, v)
            - gamma * (inner(w, w) + inner(v, v))
        )
        prog.add(dissipation <= -eps * inner(z, z))
    prog.minimize(gamma)
    solution = prog.solve(tol=1e-8)
    return solution[gamma], Controller.from_operators(solution[Z], solution[P])


def holds(prog, *inequalities):
    claims = [prog.add(inequality) for inequality in inequalities]
    solution = prog.solve(refute=False, progress=False)
    return solution.has_values and all(solution[claim] for claim in claims)


def stable_for_varying_delay(A, Ad, H):
    n, prog = len(A), pysos.Program()
    z = Space(n, [H]).element("z")
    phi, P, S, R = z.history(0), prog.symmetric("P", 2 * n), prog.symmetric("S", n), prog.symmetric("R", n)
    eta = stack(z.x, phi.integrate())
    V = inner(eta, P @ eta) + integral(phi, S) + integral(phi.diff(), (H + s) * R)
    rate = derivative(V, z, A @ z.x + Ad @ z.at(-h))
    return holds(prog, V >= 1, (rate <= -1).on(h >= 0, h <= H).using(degree=1))


def stable_when_sampled(A, BK, H):
    """After Fridman (2010). The last sample is h old and the next comes after p. At both, V is x'Px."""
    n, prog = len(A), pysos.Program()
    z = Space(n, [H]).element("z")
    held, P, U, X = z.at(-h), prog.symmetric("P", n), prog.symmetric("U", n), prog.matrix("X", n, 2 * n)
    looped = integral(z.history(0, -h).diff(), U) + inner(z.x - held, X @ stack(z.x, held))
    rate = derivative(inner(z.x, P @ z.x) + p * looped, z, A @ z.x + BK @ held, {h: 1, p: -1})
    # The rate is affine in p, which lies between 0 and H - h.
    ends = [(rate.subs(p, left) <= -1).on(h >= 0, h <= H) for left in (0, H - h)]
    prog.add_lmi(P - np.eye(n))
    return holds(prog, *ends)


def best_estimator(system, degree=2):
    space, A, B, _, C, *_ = system_operators(system)
    prog, measured = pysos.Program(), functional(space, system.C2)
    gamma, P = prog.scalar("gamma"), pqrs_variable(prog, space, degree)
    Z = injection_variable(prog, space, len(system.C2), degree)
    e, w, v = space.element("e"), vector("w", system.disturbances), vector("v", system.outputs)
    rate = 2 * inner(P @ e, A @ e - B @ w) + 2 * inner(e, Z @ measured @ e)
    prog.add(P >= 1e-5)
    claim = prog.add(rate + 2 * inner(C @ e, v) - gamma * (inner(w, w) + inner(v, v)) <= -1e-5)
    prog.minimize(gamma)
    solution = prog.solve(tol=1e-8)
    return solution[gamma], solution[claim], solution[P], solution[Z]


def neutral_is_stable(a, b, c, delay):
    """The plant is d/dt (x - c x(t - delay)) = a x + b x(t - delay). The vector is what is differentiated."""
    space, prog = Space(1, [delay], delayed_taps=[[c]]), pysos.Program()
    z, P = space.element("z"), pqrs_variable(prog, space, 3)
    rate = derivative(inner(z, P @ z), z, a * z.at(0) + b * z.delayed(0))
    return holds(prog, P >= 1, rate <= -1)


def stable_for_all_gains(gain, low, high):
    space, prog = Space(1, [1]), pysos.Program()
    z, P = space.element("z"), pqrs_variable(prog, space, 2) + p * pqrs_variable(prog, space, 2)
    rate = 2 * inner(P @ z, generator(space, [[0]], [[[-gain]]]) @ z)
    return holds(prog, (P >= 1).on({p: (low, high)}), (rate <= -1).on({p: (low, high)}))


def guaranteed_cost(a, b, delay, top):
    """Bound the integral of x^2 for dx/dt = a x + b x(t - delay), with a past of 1 and 0 <= x(0) <= top."""
    space, prog = Space(1, [delay]), pysos.Program()
    z, P, cost = space.element("z"), pqrs_variable(prog, space, 3), prog.scalar("cost")
    x, multiplier, one = vector("x", 1), prog.scalar("multiplier"), Space(1).point([1])
    first = injection(space, [[1]]) @ x + space.point([0], [[1]])
    inside = top * inner(x, one) - inner(x, x)
    prog.add(multiplier >= 0)
    prog.add(P >= 1e-6)
    prog.add(derivative(inner(z, P @ z), z, a * z.x + b * z.delayed(0)) + inner(z.x, z.x) <= -1e-6)
    claim = prog.add(inner(first, P @ first) + multiplier * inside <= cost)
    prog.minimize(cost)
    return prog.solve(tol=1e-8)[claim]


def stable_for_all_delays(low, high):
    space, prog = Space(1, [h], weight=1), pysos.Program()
    z, P = space.element("z"), pqrs_variable(prog, space, 1) + h * pqrs_variable(prog, space, 1)
    rate = derivative(inner(z, P @ z), z, -z.delayed(0))
    return holds(prog, (P >= 1).on({h: (low, high)}), (rate <= -1).on({h: (low, high)}))


THEOREMS = [decays_at, h2_bound, robust_controller, stable_for_varying_delay, stable_when_sampled]
THEOREMS += [best_estimator, neutral_is_stable, stable_for_all_gains, guaranteed_cost, stable_for_all_delays]


@pytest.mark.parametrize("theorem", THEOREMS)
def test_the_theorems_are_short(theorem):
    assert len(inspect.getsourcelines(theorem)[0]) <= 25


def test_decay_rate():
    true = -reference.rightmost_root(examples.a2()).real
    assert decays_at(examples.a2(), 0.995 * true) and not decays_at(examples.a2(), 1.001 * true)


@pytest.mark.parametrize("cone, degree, slack", [("moment", 4, 1.001), ("gram", 1, 1.01)])
def test_h2_bound(cone, degree, slack):
    assert 3.82993 <= h2_bound(THREE_STATE, degree, cone) <= 3.82994 * slack


def test_one_controller_for_a_polytope():
    def plant(share):
        nominal = examples.b2()
        return nominal.replace(
            A0=nominal.A0 + share * np.diag([0.4, -0.3]), A=[(1 + 0.3 * share) * nominal.A[0]]
        )

    gamma, controller = robust_controller([plant(-1), plant(1)])
    assert 1 <= gamma / max(reference.optimal_gamma(plant(share)) for share in (-1, 1)) <= 1.2
    for share in np.linspace(-1, 1, 5):
        assert reference.rightmost_root(plant(share), controller).real < 0
        assert reference.peak(plant(share), controller) <= gamma


def test_a_delay_that_varies_at_any_rate():
    # Myshkis: some delay in [0, 3/2] keeps this plant from decaying.
    plant = np.zeros((1, 1)), -np.eye(1)
    assert stable_for_varying_delay(*plant, 1.38) and not stable_for_varying_delay(*plant, 1.5)


def test_aperiodic_sampling():
    # Her example, for which she proves 1.69. Periodic sampling is unstable from 1.729.
    A, BK = np.array([[0, 1], [0, -0.1]]), np.array([[0], [0.1]]) @ np.array([[-3.75, -11.5]])
    step = linalg.expm(1.73 * np.block([[A, BK], [np.zeros((2, 4))]]))[:2]
    assert np.abs(np.linalg.eigvals(step[:, :2] + step[:, 2:])).max() > 1
    assert stable_when_sampled(A, BK, 1.72) and not stable_when_sampled(A, BK, 1.73)


def test_an_estimator():
    # An example of PIETOOLS. The first state is not measured, and the best gain is sqrt(2) / 6.
    A0, A1 = [[-3, 4], [2, 0]], [[0, 0], [1, 0]]
    system = DelaySystem(A0=A0, A=[A1], delays=[0.3], B1=np.eye(2), C0=np.eye(2), C2=[[0, 7]])
    gamma, check, P, Z = best_estimator(system)
    assert check and 0.235702 <= gamma <= 0.235702 * 1.005
    assert_operators_equal(P @ P.solve(Z), Z, tol=1e-6)


def test_a_neutral_plant():
    a, b, c = -0.3, -1.0, 0.4
    frequency = np.sqrt((b**2 - a**2) / (1 - c**2))
    limit = -np.angle((1j * frequency - a) / (b + 1j * frequency * c)) % (2 * np.pi) / frequency
    assert neutral_is_stable(a, b, c, 0.995 * limit) and not neutral_is_stable(a, b, c, 1.001 * limit)


def test_a_plant_that_is_polynomial_in_a_parameter():
    # dx/dt = -k x(t - 1) is stable for 0 < k < pi / 2. This k is greatest inside the interval.
    assert stable_for_all_gains(1.5 - p**2, -0.5, 1) and not stable_for_all_gains(1.572 - p**2, -0.5, 1)


def test_a_guaranteed_cost():
    # With b = 0 nothing is delayed, and the cost is top^2 / (2 |a|). Otherwise, sum the method of steps.
    assert guaranteed_cost(-1, 0, 1, 3).margin == pytest.approx(4.5, rel=1e-3)
    piece, start, total = np.polynomial.Polynomial([1.0]), 2.0, 0.0
    for _ in range(40):
        piece = start - 0.5 * piece.integ()
        start, total = piece(1), total + (piece**2).integ()(1)
    check = guaranteed_cost(0, -0.5, 1, 2)
    assert check and total <= check.margin <= 1.001 * total


def test_the_delay_of_the_space_as_a_parameter():
    assert stable_for_all_delays(0.2, 1.5) and not stable_for_all_delays(0.2, 1.572)


def test_an_output_whose_delay_jumps_has_the_gain_of_a_held_peak():
    """The delay holds the peak of x = exp(-c |t|) for a second: the squared gain is (1 + c) / (1 + c^2)."""
    system = DelaySystem(A0=-1, delays=[1], A=[0], B1=1, C=[1])
    attained = np.sqrt((1 + np.sqrt(2)) / 2)
    assert attained <= hinf_norm(system, ranges=[Range(0, 1, rate=np.inf)]).gamma <= 1.002 * attained
