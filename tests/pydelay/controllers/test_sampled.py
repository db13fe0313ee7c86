import json
import re
from pathlib import Path

import control
import numpy as np
import pytest
from scipy import linalg

import pydelay
from pydelay import Controller, DelaySystem, examples, frequency_response, plots
from pysos import ModelError
from tests import reference


def test_taps_are_exact_on_straight_lines(designed):
    controller = designed("b1", 2.0)[1].controller
    sampled, line = controller.sampled(0.0013), lambda t: np.multiply.outer(t, [1, -2]) + np.array([0.5, 1])
    for t in 0.0013 * np.arange(-2000, 1):
        u = sampled.step(line(t))
    nodes, weights = reference.graded_nodes(2.0)
    spread = np.einsum("k,kab,kb->a", weights, controller.K2[0](nodes), line(nodes))
    np.testing.assert_allclose(u, controller.K0 @ line(0) + controller.K1[0] @ line(-2.0) + spread, rtol=1e-7)


def test_the_limit_of_sampling_in_closed_form():
    # dx/dt = u, u = -10 x: the sampled pole is 1 - 10 dt.
    law = Controller(-10, plant=DelaySystem(0, B1=1, B2=1, C0=1))
    assert law.sampled(1e-3).gain == pytest.approx(0.1, rel=1e-3)
    with pytest.warns(RuntimeWarning, match="raises the gain .* shorten dt to 0.1,"):
        assert law.sampled(0.199).stable
    with pytest.warns(RuntimeWarning, match="unstable when sampled"):
        assert law.sampled(0.201).gain == np.inf


def test_too_long_a_period_warns(designed):
    with pytest.warns(RuntimeWarning, match="shorten dt"):
        designed("b1", 2.0)[1].controller.sampled(0.3)


def test_a_period_that_triples_the_gain_warns():
    pendulum = DelaySystem(
        [[0, 1], [9.81, 0]], delays=[0.5], B1=[0, 1], B2_delayed=[[0, 1]], C0=np.diag([1, 0]), D2=[0, 0.1]
    )
    result = pydelay.synthesize(pendulum, method="lmi")
    with pytest.warns(RuntimeWarning, match="raises the gain") as caught:
        assert result.controller.sampled(1e-3).gain > 1.1 * result.gamma
    period, gain = map(
        float, re.search(r"dt to (\S+), where the gain is (\S+),", str(caught[0].message)).groups()
    )
    assert period < 1e-3 and gain <= 1.1 * result.gamma


def test_a_sampled_dynamic_controller_runs_its_plant(designed):
    system, result = designed("input_delay", 1)
    sampled, dt = result.controller.sampled(1e-3), 1e-3
    hold = linalg.expm(
        np.pad(np.hstack([system.A0, system.B1, system.B2_delayed[0]]), ((0, 2), (0, 0))) * dt
    )[:2]
    x, inputs = np.zeros(2), [0.0] * 1000
    for _ in range(8000):
        inputs.append(sampled.step(x).item())
        x = hold @ [*x, 1, inputs[-1001]]
    assert sampled.stable and sampled.gain <= 1.03 * result.gamma
    np.testing.assert_allclose(
        x, pydelay.simulate(system, 8, result.controller, disturbance=1, tol=1e-2).x[-1], atol=0.01
    )


def test_a_bad_sample_changes_nothing():
    sampled = Controller([1, 1], [[1, 0]], delays=[1]).sampled(1)
    sampled.reset([5, 0])
    for bad in ([1], [np.nan, 1]):
        with pytest.raises(ModelError, match="x "):
            sampled.step(bad)
    assert (sampled.step([1, 2]), sampled.step([0, 0]), sampled.stable) == (8, 1, None)


@pytest.mark.parametrize("example", [("b3",), ("input_delay", 1)])
def test_a_saved_controller_comes_back_whole(designed, tmp_path, example):
    system, result = designed(*example)
    result.controller.save(tmp_path / "a.json")
    loaded = Controller.load(tmp_path / "a.json")
    loaded.save(tmp_path / "b.json")
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    assert np.array_equal(
        frequency_response(loaded.plant, 1, loaded), frequency_response(system, 1, result.controller)
    )


def test_files_of_format_version_1_open():
    folder = Path(__file__).parents[2] / "formats"
    system, controller = (
        pydelay.load_system(folder / "system-1.json"),
        Controller.load(folder / "controller-1.json"),
    )
    assert system.delays == controller.delays == controller.plant.delays == (0.3,)
    assert 0.395285 <= reference.peak(system, controller) <= 0.3993


@pytest.mark.parametrize(
    "change, message",
    [
        ({"version": 3}, "version 3"),
        ({"format": "other"}, "not a controller"),
        ({"K0": [[1]]}, r"K1\[0\]"),
        ({"K2": [{}]}, r"K2\[0\]"),
        ({"delays": [1]}, "K2"),
    ],
)
def test_a_damaged_controller_file_is_refused(tmp_path, change, message):
    document = json.loads((Path(__file__).parents[2] / "formats" / "controller-1.json").read_text())
    (tmp_path / "c.json").write_text(json.dumps(document | change))
    with pytest.raises(ModelError, match=message):
        Controller.load(tmp_path / "c.json")


def test_python_control_both_ways(designed):
    plain = examples.input_delay(2)
    plant = control.ss(
        plain.A0, np.hstack([plain.B1, plain.B2_delayed[0]]), plain.C0, np.hstack([plain.D1, plain.D2])
    )
    system = pydelay.from_statespace(plant, inputs=1, input_delay=2)
    late = plant(0.8j) - plant.D
    np.testing.assert_allclose(pydelay.pade(system)(0.8j), late * [1, np.exp(-1.6j)] + plant.D, atol=1e-9)
    system, result = designed("b3")
    loop = pydelay.pade(system, 16, result.controller)
    assert loop.poles().real.max() == pytest.approx(result.rightmost_root.real, rel=1e-4)
    np.testing.assert_allclose(loop(1j), reference.response(system, [1], result.controller)[0], atol=1e-5)
    with pytest.raises(ModelError, match="continuous-time"):
        pydelay.from_statespace(plant.sample(0.1))


def test_plots_show_the_numbers(designed):
    system, result = designed("b3")
    curve, bound = plots.gain(system, result.controller, result.gamma).axes[0].lines
    assert (
        curve.get_ydata().max() == pytest.approx(result.achieved, rel=1e-3)
        and bound.get_ydata()[0] == result.gamma
    )
    assert plots.roots(system, result.controller).axes[0].lines[1].get_xdata().max() == pytest.approx(
        result.rightmost_root.real, rel=1e-12
    )
    assert len(plots.kernels(result.controller).axes) == 2
    run = pydelay.simulate(system, 5, result.controller, disturbance=1)
    assert np.array_equal(plots.time_response(run, "y").axes[0].lines[1].get_ydata(), run.y[:, 1])


def test_results_display(designed):
    system, result = designed("b3")
    assert "0.6104" in repr(result) and r"\text{gamma}\_\text{min}" in result._repr_latex_()
    assert "bmatrix" in system._repr_latex_() and "K1[1]" in repr(result.controller)
    assert len(repr(examples.shower(20))) < 400
