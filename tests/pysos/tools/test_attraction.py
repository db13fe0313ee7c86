"""Regions of attraction, and Lyapunov functions with sines, against integration and closed forms."""

import json
import math
import pickle

import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from sympy import cos, sin

import pysos
from pysos import ModelError, NoSolutionError, find_lyapunov, region_of_attraction
from pysos.tools.substitution import Substitution

x, y, u, v = sympy.symbols("x y u v")
VAN_DER_POL = [-y, x + (x**2 - 1) * y]
PENDULUM = [y, -sin(x) - y / 2]


def check_by_integration(region, f, states, box, time=80):
    """Sampled points of the region tend to the origin, and their share of the box is its volume."""
    points = np.random.default_rng(1).uniform(-1, 1, (100_000, len(box))) * box
    inside = points[region.contains(points)]
    assert len(inside) / len(points) * np.prod(2 * np.array(box)) == pytest.approx(region.volume, rel=0.06)
    starts = inside[np.argsort(sympy.lambdify(states, region.V)(*inside.T))[-150:]].T
    flow = sympy.lambdify(states, f)
    ends = solve_ivp(
        lambda t, z: np.ravel(flow(*z.reshape(starts.shape))), [0, time], starts.ravel(), rtol=1e-8
    )
    assert ends.success and np.abs(ends.y[:, -1]).max() < 1e-3
    assert region.proved and pysos.verify(region)


@pytest.fixture(scope="module")
def pendulum():
    return region_of_attraction(PENDULUM, [x, y], 4)


def test_van_der_pol_fills_its_limit_cycle():
    region = region_of_attraction(VAN_DER_POL, [x, y], 6)
    backwards = sympy.lambdify([x, y], [-f for f in VAN_DER_POL])
    times = np.linspace(30, 37, 2000)
    cycle = solve_ivp(lambda t, z: backwards(*z), [0, 37], [2, 0], t_eval=times, rtol=1e-10, atol=1e-12).y
    assert sympy.lambdify([x, y], region.V)(*cycle).min() > region.level
    assert 0.95 * 13.72 < region.volume < 13.72
    check_by_integration(region, VAN_DER_POL, [x, y], [3, 3])


def test_a_pendulum_has_the_copy_about_the_origin(pendulum):
    assert pendulum.limits == {x: sympy.pi} and pendulum.V.free_symbols == {x, y}
    assert pendulum.V.subs({x: 2 * sympy.pi, y: 0}) == 0 and not pendulum.contains([2 * math.pi, 0])
    assert pendulum.volume > 16  # the area within the undamped separatrix
    assert "|x| < pi" in repr(pendulum) and "|x| < pi" in pysos.verify(pendulum).statement
    check_by_integration(pendulum, PENDULUM, [x, y], [8, 8])


def test_four_states():
    f = [-y, x + (x**2 - 1) * y + (u - x) / 5, -v, u + (u**2 - 1) * v + (x - u) / 5]
    region = region_of_attraction(f, [x, y, u, v], 4, rounds=3)
    assert region.volume > 2 * region_of_attraction(f, [x, y, u, v], 2).volume
    check_by_integration(region, f, [x, y, u, v], [2.5] * 4)
    with pytest.raises(ModelError, match="two states"):
        region.plot()


def test_a_region_stays_clear_of_a_pole():
    region = region_of_attraction(f := [y, -x - y / (1 - x)], [x, y], 2)
    assert not region.contains([[1, k] for k in np.linspace(-9, 9, 500)]).any() and region.contains([0.8, 0])
    check_by_integration(region, f, [x, y], [4, 4])


def test_an_angle_that_also_occurs_alone():
    region = region_of_attraction(f := [y, 2 * x - 3 * sin(x) - y], [x, y], 2, rounds=3)
    assert not region.limits and region.volume > 3
    check_by_integration(region, f, [x, y], [3, 3])


@pytest.mark.parametrize(
    "f, edge", [(x**3 - x, 1), (1e-9 * (1e12 * x**3 - x), 1e-6), (10**9 * (x**3 / 10**40 - x), 1e20)]
)
def test_units_do_not_matter(f, edge):
    region = region_of_attraction([f], [x], 2)
    assert region.proved and 1.98 * edge < region.volume < 2 * edge


def test_half_an_angle_has_twice_the_period():
    region = region_of_attraction([-sin(x / 2)], [x], 2)
    assert region.limits == {x: 2 * sympy.pi} and 3.8 * math.pi < region.volume < 4 * math.pi
    assert pysos.verify(region)


def test_global_stability_is_said():
    region = region_of_attraction([y - x, -x - y**3], [x, y])
    assert region.is_global and region.level == region.volume == math.inf and region.contains([1e9, -1e9])
    assert "globally stable" in repr(region) and "globally" in pysos.verify(region).statement


def test_irrational_coefficients_are_only_numerical(tmp_path):
    region = region_of_attraction([x**3 - sympy.sqrt(2) * x], [x], 2)
    assert not region.proved and region.volume == pytest.approx(2 * 2**0.25, rel=0.01)
    with pytest.raises(NoSolutionError, match="only numerical"):
        region.save(tmp_path / "region.json")


def test_a_region_is_saved_pickled_and_drawn(pendulum, tmp_path):
    pickle.loads(pickle.dumps(pendulum)).save(tmp_path / "region.json")
    assert pysos.verify(tmp_path / "region.json")
    ax = pendulum.plot(Figure().subplots())
    assert ax.get_xlabel() == "$x$" and ax.get_xlim()[1] > 3


def test_progress_is_shown(capsys):
    region_of_attraction([x**3 - x], [x], 2, rounds=0, progress=True)
    assert "rounds" in capsys.readouterr().err


@pytest.mark.parametrize(
    "changes",
    [
        {"level": "2"},
        {"level": "-1"},
        {"least": "0"},
        {"least": "1/2"},
        {"margin": []},
        {"angles": [[0, "2"]]},
        {"angles": [[1, "1"]]},
        {"denominator": [[[0, 0, 0, 0], "-1"]]},
        {"inequalities": [[[[0, 0, 0, 0], "1"]]]},
        {"field": [[[[0, 1, 0, 0], "1"]], [[[0, 0, 1, 0], "-1"]]]},
    ],
    ids=str,
)
def test_a_changed_claim_is_not_proved(pendulum, changes, tmp_path):
    document = pendulum.document()
    document["claims"] = [document["claims"][0] | changes]
    (path := tmp_path / "changed.json").write_text(json.dumps(document))
    try:
        assert not pysos.verify(path)
    except ModelError as error:
        assert "changed.json" in str(error)


@pytest.mark.parametrize(
    "f, options, message",
    [
        ([1 - x, -y], {}, "vanish at the origin"),
        ([y, sin(x) - y], {}, "unstable origin"),
        ([y, -sin(x)], {}, "exponentially stable"),
        ([-(x**3), -y], {}, "exponentially stable"),
        ([0, 0], {}, "exponentially stable"),
        ([-x, -y / x], {}, "denominator"),
        ([-x, 1 - sympy.exp(y)], {}, "not a polynomial"),
        ([-x, -y + sin(x * y)], {}, "rational combination"),
        ([-x, -u * y], {}, "symbol u"),
        ([-x], {}, "1 entries"),
        ([-x, -y], {"degree": 3}, "even"),
        ([-x, -y], {"rounds": -1}, "rounds"),
    ],
)
def test_bad_input_is_named(f, options, message):
    with pytest.raises(ModelError, match=message):
        region_of_attraction(f, [x, y], **options)


@pytest.mark.parametrize("points", [[1, 2, 3], 1.0, "ab", [[1, 2], [3]], [1j, 0], [x, y]], ids=str)
def test_bad_points_are_named(pendulum, points):
    with pytest.raises(ModelError, match="points"):
        pendulum.contains(points)


@pytest.mark.parametrize(
    "f, options, conclusion",
    [
        ([y, -sin(x)], {}, "is stable"),
        ([y, -9.81 * sin(x) - 0.3 * y], {}, "is stable"),
        (PENDULUM, {"strict": True, "inequalities": [cos(x)]}, "is asymptotically stable"),
        ([-sin(x) / (2 + cos(x)), -y], {}, "is stable"),
        ([y, sin(x) - 2 * x - y], {"strict": True}, "is globally asymptotically stable"),
    ],
)
def test_lyapunov_functions_with_sines(f, options, conclusion):
    found = find_lyapunov(f, [x, y], **options)
    assert found.proved and (outcome := pysos.verify(found)) and outcome.statement.endswith(conclusion)
    points = np.random.default_rng(2).uniform(-1.5, 1.5, (2, 1000))
    rate = found.V.diff(x) * f[0] + found.V.diff(y) * f[1]
    V, rate = sympy.lambdify([x, y], [found.V, rate])(*points)
    assert V.min() > 0 and np.max(rate) < 1e-12


def test_a_pendulum_is_not_globally_stable():
    assert not find_lyapunov(PENDULUM, [x, y], strict=True)


def test_the_substitution_keeps_values_and_rates():
    f = [0.3 * sin(0.5 * x - y + 1) + x * sympy.tan(y), cos(3 * x) / (2 + sin(y))]
    change, at = Substitution(f, [x, y]), {x: 0.3, y: -2.7}
    above, below = change.fractions("f", f)
    for z, rate in zip(change.variables, change.field(above), strict=True):
        expected = change.back(z).diff(x) * f[0] + change.back(z).diff(y) * f[1]
        assert float(change.back(rate / below).subs(at)) == pytest.approx(float(expected.subs(at)))
    assert change.point({z: float(change.back(z).subs(at)) for z in change.variables}) == pytest.approx(at)
    for g in change.inequalities(8):
        assert sympy.lambdify(x, change.back(g))(np.linspace(-30, 30, 601)).min() > -1e-12


def test_a_periodic_function_is_not_said_to_decrease_at_copies_of_the_origin():
    said = pysos.verify(find_lyapunov(PENDULUM, [x, y], inequalities=[cos(x)], strict=True)).statement
    assert "dV/dt < 0 away from the origin and its copies at whole turns of x, wherever" in said


def test_a_region_grows_up_to_an_equilibrium_where_f_keeps_its_sign():
    region = region_of_attraction([-sin(x) * cos(x / 2)], [x], 2, rounds=6, progress=False)
    assert region.proved and 5 < region.volume < 2 * math.pi and not region.contains([math.pi])


@pytest.mark.parametrize("tool", [find_lyapunov, region_of_attraction])
def test_a_large_cubic_term_does_not_hide_an_offset(tool):
    with pytest.raises(ModelError, match=r"must vanish at the origin.*shift the states"):
        tool([1e-3 - x - 1e12 * x**3], [x], 2)
    assert not tool([1e-17 - x - x**3], [x], 2, **({"rounds": 0} if tool is not find_lyapunov else {})).proved


def test_a_region_without_progress_shows_no_bar(monkeypatch, capsys):
    monkeypatch.setattr("pysos.progress._SECONDS_BETWEEN_LINES", 0)
    region_of_attraction([-x / (1 + x**2)], [x], 2, progress=False)
    region_of_attraction([x**3 - x], [x], 2, rounds=1, progress=False)
    assert not capsys.readouterr().err
    find_lyapunov([-x], [x])
    assert "SDP with" in capsys.readouterr().err
