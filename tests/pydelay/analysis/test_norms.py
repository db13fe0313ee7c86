import numpy as np
import pytest
import sympy
from scipy import integrate, special

from pydelay import DelaySystem, examples, h2_norm, hinf_norm, roots, s, stability, stable_intervals
from pysos import ModelError
from tests import reference
from tests.plants import KNOWN, TURNING


@pytest.mark.parametrize("name", KNOWN)
def test_known_plants(name):
    known = KNOWN[name]
    result = stability(known.system)
    assert result.verdict == ("stable" if known.root.real < 0 else "unstable")
    assert result.rightmost_root == pytest.approx(known.root, rel=1e-6)
    assert result.certificate.check() if known.root.real < 0 else result.certificate is None
    for norm, true in ((hinf_norm, known.hinf), (h2_norm, known.h2)):
        if true is not None:
            found = norm(known.system)
            assert true * (1 - 2e-6) <= found.gamma <= true * 1.002 and found.certificate.check()
            assert found.lower == pytest.approx(true, rel=1e-5) and found.lower <= found.gamma
        elif known.root.real > 0 and known.system.outputs:
            assert norm(known.system).gamma == np.inf


@pytest.mark.parametrize("name", [name for name in KNOWN if KNOWN[name].intervals])
def test_stable_intervals(name):
    found = stable_intervals(KNOWN[name].system, 8)
    np.testing.assert_allclose(list(found), KNOWN[name].intervals, atol=1e-5)
    assert all(middle.verdict == "stable" for middle in found.midpoints)
    assert "certified at" in repr(found) and "from roots" in repr(found)


def test_intervals_that_never_end_or_never_start():
    assert list(stable_intervals(DelaySystem(-2, [1], [1]), 30)) == [(0, 30)]
    assert list(stable_intervals(DelaySystem(2, [1], [1]), 30)) == []


@pytest.mark.parametrize("factor, verdict, windows", [(0.999, "stable", 1), (1.001, "unstable", 3)])
def test_the_deepest_stable_cuts(factor, verdict, windows):
    def cut(depth):
        force = TURNING.A[0] * depth * factor / 0.007
        return TURNING.replace(A0=TURNING.A0 + TURNING.A[0] - force, A=[force])

    # The limits in metres: at this delay, and at the worst one.
    assert stability(cut(0.01311324)).verdict == verdict
    assert len(stable_intervals(cut(0.007318784), 0.01)) == windows


def test_the_stability_lobes_of_turning():
    # The lobes' ends are where |k + c i w - w^2| equals the delayed stiffness, at the right phase.
    system = TURNING.replace(A=[2 * TURNING.A[0]], A0=TURNING.A0 - TURNING.A[0])
    (k, c), gain = -system.A0[1], system.A[0][1, 0]
    w = np.sqrt(np.roots([1, c**2 - 2 * k, k**2 - gain**2]))
    ends = np.sort((-np.angle(k - w**2 + 1j * c * w) + 2 * np.pi * np.arange(1, 6)[:, None]) / w, axis=None)
    np.testing.assert_allclose(
        np.ravel(stable_intervals(system, 0.0125))[1:-1], ends[ends < 0.0125], rtol=1e-6
    )


@pytest.mark.parametrize("seed", range(20))
def test_soundness_near_the_boundary(seed):
    system, root = reference.near_boundary(seed)
    verdict, norm = stability(system), hinf_norm(system)
    assert verdict.verdict == ("stable" if root.real < 0 else "unstable")
    if root.real < 0:
        assert reference.peak(system, near=[root.imag]) <= norm.gamma <= 1.002 * norm.lower
    else:
        assert norm.gamma == np.inf


@pytest.mark.parametrize("cone", ["moment", "gram"])
@pytest.mark.parametrize("seed", [seed for seed in range(16) if reference.near_boundary(seed)[1].real > 0])
def test_the_lmi_alone_never_certifies_an_unstable_plant(seed, cone, monkeypatch):
    monkeypatch.setattr("pydelay.frequency.spectrum.is_unstable", lambda root, model: False)
    assert (
        stability(reference.near_boundary(seed)[0], 4 if cone == "moment" else 1, cone=cone).verdict
        == "unknown"
    )


def test_too_low_a_degree_is_unknown_and_not_unstable():
    result = stability(KNOWN["chatter"].system, degree=1)
    assert (result.verdict, result.certificate) == ("unknown", None)


@pytest.mark.parametrize(
    "system",
    [
        DelaySystem(0),
        DelaySystem([[0, 1], [-1, 0]]),
        DelaySystem(-1, [1], [2]),
        DelaySystem(0, [-1], [np.pi / 2]),
    ],
)
def test_a_root_on_the_axis_is_not_stable(system):
    assert stability(system, degree=4).verdict != "stable"


@pytest.mark.parametrize("time", [1e-8, 3600])
@pytest.mark.parametrize("name", ["a2", "two delays", "window", "b2"])
def test_units_do_not_matter(name, time):
    known = KNOWN[name]
    system = reference.rescaled(known.system, time, [1e4, 1e-3])
    result = stability(system)
    assert result.verdict == ("stable" if known.root.real < 0 else "unstable")
    assert result.rightmost_root * time == pytest.approx(known.root, rel=1e-6)
    if known.hinf:
        assert hinf_norm(system).gamma == pytest.approx(known.hinf, rel=0.002)
        assert h2_norm(system).gamma * time**0.5 == pytest.approx(h2_norm(known.system).gamma, rel=0.002)


def test_very_different_delays():
    system = DelaySystem(
        [[-1, 1], [0, -0.5]], [[[-1, 0], [0, -0.5]], [[0, 0.2], [0.3, 0]]], [0.001, 10], B1=[1, 1], C0=[1, -2]
    )
    result = hinf_norm(system)
    assert stability(system).verdict == "stable"
    assert reference.peak(system) <= result.gamma <= 1.002 * result.lower


def test_a_fast_root_of_a_short_delay_is_found_beside_a_long_delay():
    system = DelaySystem(np.diag([0, -1]), [np.diag([-1600, 0]), np.diag([0, 0.5])], [0.001, 10])
    assert roots(system)[0] == pytest.approx(special.lambertw(-1.6) * 1000, rel=1e-9)


@pytest.mark.parametrize("delayed_output", [False, True])
def test_delayed_disturbances_and_distributed_delays(delayed_output):
    system = examples.a1(0.5).replace(
        B1_delayed=[[1, 0.5]], A_distributed=[sympy.Matrix([[s, 0], [0, 0]])], C=[[0, 0.5 * delayed_output]]
    )
    peak, energy = hinf_norm(system), h2_norm(system, 4 if delayed_output else None)
    assert reference.peak(system) <= peak.gamma <= 1.002 * reference.peak(system)
    assert abs(reference.response(system, [peak.frequency]).item()) == pytest.approx(peak.lower)
    w = np.linspace(0, 400, 8001)
    squares = np.abs(reference.response(system, w).ravel()) ** 2
    true = np.sqrt((integrate.simpson(squares, x=w) + np.mean((squares * w**2)[4000:]) / 400) / np.pi)
    assert true <= energy.gamma <= true * (1.04 if delayed_output else 1.002)
    assert energy.lower == pytest.approx(true, rel=1e-4)


def test_h2_norm_in_closed_form():
    # For dx/dt = -x(t - tau) + w, the squared norm is (1 + sin tau) / (2 cos tau).
    result = h2_norm(DelaySystem(0, [-1], [1], B1=1, C0=1))
    assert 1 <= result.gamma / np.sqrt((1 + np.sin(1)) / (2 * np.cos(1))) <= 1.002
    assert h2_norm(KNOWN["integrator"].system).gamma == np.inf


def test_norms_without_delay_and_without_gain():
    assert hinf_norm(DelaySystem(-2, B1=3, C0=1)).gamma == pytest.approx(1.5, rel=1e-4)
    assert hinf_norm(DelaySystem(-np.eye(2), [0.5 * np.eye(2)], [1], B1=[1, 0], C0=[0, 1])).gamma < 0.01
    with pytest.raises(ModelError, match="B1"):
        hinf_norm(DelaySystem(-1))


@pytest.mark.parametrize("degree, printed", [(1, 0.2373), (2, 0.2365)])
def test_the_gram_cone_gives_the_papers_table(degree, printed):
    assert hinf_norm(examples.a1(), degree, cone="gram").gamma == pytest.approx(printed, rel=0.003)


def test_the_gram_cone_is_open_to_every_theorem():
    assert stability(examples.a2(), cone="gram").verdict == "stable"
    assert h2_norm(examples.a1(), cone="gram").gamma == pytest.approx(h2_norm(examples.a1()).gamma, rel=0.002)
