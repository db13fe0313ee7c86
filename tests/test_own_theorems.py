"""Three theorems that are not in the paper, each in at most 25 lines of the public API."""

import inspect

import numpy as np
import pytest

import pysos
from pydelay import (
    Controller,
    examples,
    gain_variable,
    inner,
    pqrs_variable,
    state_space,
    system_operators,
    vector,
)
from tests import reference
from tests.plants import THREE_STATE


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


@pytest.mark.parametrize("theorem", [decays_at, h2_bound, robust_controller])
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
