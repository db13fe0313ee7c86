"""The general boundary condition, the blocks that need it, and anyone's controller in the loop."""

from itertools import pairwise

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

import pydelay as pd
from pydelay import PQRS, DelaySystem, Space, examples, inner, s, vector
from pydelay.testing import assert_forms_equal, assert_operators_equal
from pysos import ModelError, Program
from tests import reference

LATE = {"A0": "A", "B1": "B1_delayed", "B2": "B2_delayed", "C0": "C", "D1": "D1_delayed", "D2": "D2_delayed"}
LATE |= {"C2": "C2_delayed", "D21": "D21_delayed", "D22": "D22_delayed"}


def transfer(system, frequency, law=None):
    """Return the response from the blocks' definition, with u = law(s) m."""
    p = 1j * frequency
    phases = np.exp(-p * np.array(system.delays))
    A, B1, B2, C, D1, D2, C2, D21, D22 = (
        getattr(system, now) + np.tensordot(phases, getattr(system, late), 1) for now, late in LATE.items()
    )
    inverse = np.linalg.inv(p * (np.eye(len(A)) - np.tensordot(phases, system.A_neutral, 1)) - A)
    if law is None:
        return C @ inverse @ B1 + D1
    u = np.linalg.solve(np.eye(system.inputs) - law(p) @ (C2 @ inverse @ B2 + D22), law(p))
    return C @ inverse @ B1 + D1 + (C @ inverse @ B2 + D2) @ u @ (C2 @ inverse @ B1 + D21)


def random_plant(rng, delays, without=()):
    n, w, u, y, m = 2, 2, 1, 2, 1
    shapes = dict(zip(LATE, [(n, n), (n, w), (n, u), (y, n), (y, w), (y, u), (m, n), (m, w), (m, u)]))
    blocks = {key: 0.4 * rng.normal(size=shape) for key, shape in shapes.items()}
    shapes = {LATE[key]: shape for key, shape in shapes.items()} | {"A_neutral": (n, n)}
    blocks |= {key: 0.12 * rng.normal(size=(len(delays), *shape)) for key, shape in shapes.items()}
    blocks["A0"] -= 1.5 * np.eye(n)
    return DelaySystem(delays=delays, **{key: block for key, block in blocks.items() if key not in without})


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.lists(st.sampled_from([0, 0.4, 1.3]), min_size=1, max_size=3))
def test_every_block_means_what_it_says(seed, delays):
    system = random_plant(np.random.default_rng(seed), delays)
    law = DelaySystem(A0=-2, B1=1, C0=0.3, D1=0.2, D1_delayed=[0.1], delays=[0.4])
    for plant in (system, system.merged(), system.replace()):
        np.testing.assert_allclose(pd.frequency_response(plant, 0.7), transfer(system, 0.7))
        closed = transfer(system, 0.7, lambda p: np.array([[0.3 / (p + 2) + 0.2 + 0.1 * np.exp(-0.4 * p)]]))
        np.testing.assert_allclose(pd.frequency_response(plant, 0.7, law), closed)


def test_the_norm_of_a_loop_with_every_block():
    system = random_plant(np.random.default_rng(1), [0.8])
    gains = [
        np.linalg.norm(transfer(system, f, lambda p: np.eye(1) / 2), 2) for f in np.linspace(0, 30, 1500)
    ]
    norm = pd.hinf_norm(system, controller=0.5)
    assert norm.certificate.check() and max(gains) <= norm.gamma <= 1.003 * max(gains)
    assert pd.stability(system, controller=[[0.5]]).verdict == "stable"


@pytest.mark.parametrize(
    "blocks",
    [
        {"A_neutral": [0.4]},
        {"B1_delayed": [0.7], "A_neutral": [0.4]},
        {"B1_delayed": [0.7], "C": [-0.5], "A_neutral": [-0.3]},
    ],
    ids=lambda blocks: "+".join(blocks),
)
def test_h2_norms_with_impulses_that_are_delayed(blocks):
    system = DelaySystem(A0=-2, A=[-0.5], delays=[1], B1=1, C0=1, **blocks)
    turns = 2 * np.pi * np.arange(151)
    parts = [quad(lambda f: abs(transfer(system, f).item()) ** 2, a, b)[0] for a, b in pairwise(turns)]
    # Far out, each period holds the same multiple of 1 / frequency**2.
    expected = np.sqrt((sum(parts) + parts[-1] * (len(parts) - 1)) / np.pi)
    norm = pd.h2_norm(system, degree=8)
    assert norm.lower == pytest.approx(expected, rel=1e-4) and expected <= norm.gamma <= 1.06 * expected
    assert pd.h2_norm(system.replace(D1_delayed=[0.1])).gamma == np.inf


@pytest.mark.parametrize("plant", [examples.b2(), examples.input_delay()], ids=["memory", "dynamic"])
def test_one_of_our_controllers_is_certified_on_any_plant(plant):
    design = pd.synthesize(plant, backoff=0.2)
    norm = pd.hinf_norm(plant, controller=design.controller)
    assert norm.lower == pytest.approx(design.achieved, rel=1e-6)
    assert design.achieved <= norm.gamma <= 1.02 * design.achieved
    other = plant.replace(A0=plant.A0 + 0.02 * np.eye(plant.states))
    assert pd.stability(other, controller=design.controller).verdict == "stable"
    assert pd.stability(plant, controller=0 * design.controller.K0[:, : plant.states]).verdict != "stable"


def test_a_rough_kernel_is_never_cut_without_its_remainder():
    plant = DelaySystem(A0=-1, B1=1, B2=1, C0=1)
    law = pd.Controller(0, [None], [lambda r: 5 * np.cos(14 * r)], [1])
    attained = reference.peak(plant.replace(A=[0], delays=[1]), law)
    for degree in (1, 4, 12):
        assert pd.hinf_norm(plant, degree, controller=law).gamma >= attained
    assert pd.hinf_norm(plant, controller=law).gamma <= 1.002 * attained


def test_controllers_that_do_not_fit_are_named():
    plant = examples.b2()
    for law, cause in (
        ([[1, 2, 3]], "controller must be a matrix"),
        (examples.a1(), "controller has 1 inputs"),
    ):
        with pytest.raises(ModelError, match=cause):
            pd.stability(plant, controller=law)
    with pytest.raises(ModelError, match="no control input"):
        pd.hinf_norm(examples.a1(), controller=1)
    with pytest.raises(ModelError, match="ill-posed"):
        pd.stability(plant.replace(C2=[[1, 0]], D22=2), controller=0.5)


def test_integration_by_parts_uses_the_whole_boundary_condition():
    a, b, c, d, e, p, q, tau = sympy.symbols("a b c d e p q tau")
    space = Space(1, [tau], [c], 1, delayed_taps=[[d]], distributed_taps=[[s]], input_taps={"v": [e]})
    w = vector("w", 1)
    z = space.element("z", v=2 * w)
    form = 2 * inner(PQRS(p, [0], [q], delays=space) @ z, pd.generator(space, a, [b]) @ z)
    start = pd.functional(space, c, [d], [s]) @ z + 2 * e * w
    by_hand = 2 * p * inner(z.x, a * z.x + b * z.delayed(0)) - q * inner(z.delayed(0), z.delayed(0))
    assert_forms_equal(form, by_hand + q * inner(start, start))
    assert_forms_equal(form.subs({d: 3, e: 5}), (by_hand + q * inner(start, start)).subs({d: 3, e: 5}))
    stacked = form.as_pqrs().domain
    assert sympy.Matrix(stacked.taps[0]) == sympy.Matrix([[2 * e, c, d]])
    unforced = Space(1, [tau], [c], 1, delayed_taps=[[d]])
    P, z = PQRS(p, [s], [q], delays=unforced), unforced.element("z")
    assert_operators_equal(inner(z, P @ z).as_pqrs(), P)


@pytest.mark.parametrize(("gain", "stable"), [(0.97, True), (1.03, False)])
def test_a_difference_equation_needs_no_dummy_state(gain, stable):
    turn = gain * np.array([[0.6, 0.8], [-0.8, 0.6]])
    space, prog = Space(0, [1], [np.zeros((2, 0))], delayed_taps=[[turn]]), Program()
    P, z = pd.pqrs_variable(prog, space, 0), space.element("z")
    prog.add(P >= 1)
    prog.add(inner(P @ z, pd.generator(space, np.zeros((0, 0))) @ z) <= -1)
    assert prog.solve().status == ("optimal" if stable else "infeasible")


def test_neutral_plants_share_a_space():
    plants = [DelaySystem(A0=-a, A=[-1], delays=[1], A_neutral=[0.3]) for a in (1.5, 3)]
    space, prog = pd.state_space(*plants), Program()
    P, z = pd.pqrs_variable(prog, space, 1), space.element("z")
    prog.add(P >= 1)
    for plant in plants:
        prog.add(inner(P @ z, pd.system_operators(plant, space).A @ z) <= -1)
    assert prog.solve().status == "optimal"
    other = plants[0].replace(A_neutral=[0.5])
    for call in (lambda: pd.state_space(plants[0], other), lambda: pd.system_operators(other, space)):
        with pytest.raises(ModelError, match="neutral"):
            call()


def test_an_input_in_the_boundary_cannot_be_forgotten_or_changed():
    plant = pd.system_operators(examples.input_delay())
    space, u = plant.space, vector("u", 1)
    with pytest.raises(ModelError, match="histories read u"):
        space.element("z")
    with pytest.raises(ModelError, match="different inputs"):
        inner(space.element("z", u=u), space.element("z", u=0))
    with pytest.raises(ModelError, match="preserves_domain needs"):
        pd.pqrs_variable(Program(), space, 1, preserves_domain=True)
    with pytest.raises(ModelError, match="feed the input u"):
        space.element("z", u=vector("u", 2))
