import mpmath
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import linalg

from pydelay import DelaySystem, examples, hinf_norm, s, stable_intervals
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure, Piecewise
from pydelay.systems.minimal import minimal
from pydelay.systems.system import lft_of

FREQUENCIES = np.array([0.03, 0.7, 2.9, 11.0])
RING, SPREAD = np.ones((3, 3)) - np.eye(3), np.eye(3) - 1 / 3


def response(loop):
    return loop.subsystem("wu", "ym").response(FREQUENCIES)


def reduced(system):
    """Reduce a system, and check that its response stays."""
    least = system.minimal()
    assert response(lft_of(least)) == pytest.approx(response(lft_of(system)), rel=1e-9, abs=1e-12)
    return least


def planted(seed):
    """Return a loop in Kalman's form under random coordinates and units, and its minimal sizes."""
    rng = np.random.default_rng(seed)
    x = np.repeat(range(3), rng.integers([1, 0, 0], [5, 3, 3]))
    r = np.repeat(range(3), rng.integers(0, 2, 3))
    kinds = np.r_[x, r, 0, 0]  # 0 stays, 1 is not reached, 2 is not seen
    allowed = (kinds[:, None] == kinds) | (kinds == 1) | (kinds[:, None] == 2)
    tables = rng.normal(size=(5, *allowed.shape)) * allowed
    tables[0, :, len(x) : -2] = 0
    turns = [np.linalg.qr(rng.normal(size=(k, k)))[0] * rng.uniform(0.5, 2, k) for k in (len(x), len(r))]
    change, units = linalg.block_diag(*turns, np.eye(2)), 10 ** rng.uniform(-6, 6, len(kinds))
    # In floating point, a sum that nearly cancels would leave a true, weak coupling.
    with mpmath.workdps(40):
        left = mpmath.diag(units.tolist()) * mpmath.matrix(change)
        exact = np.vectorize(mpmath.mpf)
        tables = (np.array(left.tolist()) @ exact(tables) @ np.array((left**-1).tolist())).astype(float)
    kernels = (Piecewise(np.array([-1.3, 0]), tables[None, 3:], np.eye(len(kinds))),) * rng.integers(2)
    measure = Measure(allowed.shape, tuple(zip((0.0, 0.4, 1.3), tables)), kernels)
    return LFT(measure, len(x), (-1,) * len(r), 1, 1), (np.sum(x == 0), np.sum(r == 0))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
@example(54820)
@example(7)
@example(77)
def test_planted_modes_go_in_any_coordinates_and_units(seed):
    loop, sizes = planted(seed)
    least = minimal(loop)
    assert (least.states, least.algebraic) == sizes
    assert response(least) == pytest.approx(response(loop), rel=1e-8, abs=0)
    assert minimal(least) is least


TURN = np.array([[0.6, 0.8], [-0.8, 0.6]])


@pytest.mark.parametrize(
    "system",
    [
        examples.b3(),
        DelaySystem(np.diag([-1, 1]), B1=[1, 1e-30], C0=[1, 1e-30]),
        DelaySystem([[-1, 1e-20], [1e-20, 1]], B1=[1, 0], C0=[1, 0]),
        DelaySystem(TURN @ np.diag([-1, 1]) @ TURN.T, B1=TURN @ [1, 1e-11], C0=TURN @ [1, 1]),
        DelaySystem(np.diag([-1e14, -1e-3, 1e-3]), B1=[1, 1, 1], C0=[1, 1, 1]),
        DelaySystem(np.diag([-1, 1]), B1=[1, 0], B2=[0, 1], C0=[1, 0], C2=[0, 1]),
        DelaySystem((1e-11 - 2) * np.eye(3), [RING], [0.3], B1=np.eye(3), C0=SPREAD + 1e-11),
        DelaySystem(np.diag([-1, -2]), delays=[1], A_neutral=[np.full((2, 2), 0.2)], B1=[1, 2], C0=[1, 0]),
    ],
)
def test_a_mode_that_is_coupled_however_weakly_stays(system):
    loop = lft_of(system)
    assert minimal(loop) is loop


def test_a_weak_mode_does_not_shelter_a_hidden_one():
    turn = linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    system = DelaySystem(turn @ np.diag([-1, 1, 2]) @ turn.T, B1=turn @ [1, 1e-7, 0], C0=turn @ [1, 1, 1])
    assert np.sort(np.linalg.eigvals(reduced(system).A0)) == pytest.approx([-1, 1], abs=1e-6)


def test_consensus():
    least = reduced(DelaySystem(A=[RING - 2 * np.eye(3)], delays=[0.3], B1=np.eye(3), C0=SPREAD))
    assert least.states == 2 and least.internal is None and np.count_nonzero(least.A) == 2
    assert hinf_norm(least).gamma == pytest.approx(0.617366, rel=1e-3)
    assert stable_intervals(least, 1.0)[-1][1] == pytest.approx(np.pi / 6, rel=1e-4)


@pytest.mark.parametrize("B1, C0", [(np.eye(3), SPREAD), (SPREAD, np.eye(3))])
@pytest.mark.parametrize(
    "blocks",
    [
        {"A": [np.triu(RING), np.tril(RING)]},
        {
            "A": [RING / 2, None],
            "A_neutral": [None, np.diag([0.1, 0.2, 0.3])],
            "A0": RING / 2 - 2 * np.eye(3),
        },
        {"A": [np.triu(RING), None], "A_distributed": [None, (-2 * s * np.tril(RING)).tolist()]},
    ],
)
def test_a_root_at_zero_that_the_history_hides(blocks, B1, C0):
    system = DelaySystem(**{"A0": -2 * np.eye(3)} | blocks, delays=[0.3, 1.0], B1=B1, C0=C0)
    least = reduced(system)
    assert least.states == 2 and least.delays == system.delays

    def characteristic(plant, point):
        model, points = lft_of(plant).subsystem("", ""), np.array([point])
        return np.linalg.det(model.pencil(points) - model.measure.laplace(points))[0]

    assert characteristic(least, 0.4 + 1j) == pytest.approx(characteristic(system, 0.4 + 1j) / (0.4 + 1j))


def test_a_double_root_at_zero():
    A0 = np.block([[0 * RING, np.eye(3)], [-2 * np.eye(3), -2 * np.eye(3)]])
    A0[3:] += np.hstack([RING, 0 * RING])
    A = [np.pad(part, (3, 0)) for part in (np.triu(RING), np.tril(RING))]
    assert reduced(DelaySystem(A0, A, [0.3, 0.5], B1=np.eye(6)[:, 3:], C0=SPREAD @ np.eye(3, 6))).states == 4


@pytest.mark.parametrize("delay", [0, 0.7])
@pytest.mark.parametrize(
    "blocks",
    [
        {"A0": np.diag([1, -2]), "B1": [1, 0], "C0": [0, -3], "C": [[1, 0]]},
        {"A0": np.diag([-2, 1]), "B1": [-3, 0], "B1_delayed": [[0, 1]], "C0": [0, 1]},
    ],
)
def test_a_pole_cancelled_in_series_goes(blocks, delay):
    least = reduced(DelaySystem(A=[[[0, 0], [1, 0]]], delays=[delay], **blocks))
    assert least.A0 == pytest.approx(-2) and least.states == 1 and least.delays == (delay,) * (delay > 0)


def test_a_chain_of_roots_that_is_not_seen_goes():
    system = DelaySystem(-np.eye(2), delays=[1], A_neutral=[np.diag([0, 2])], B1=[1, 1], C0=[1, 0])
    assert reduced(system).internal is None


def test_no_state_may_be_left():
    assert reduced(DelaySystem(1, B1=0, C0=1, D1=2)).states == 0
