"""The Bode and Nyquist plots, against transfer functions in closed form."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

from pydelay import DelaySystem, plots, tf
from pysos import ModelError


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    ("num", "den", "phase"),
    [
        ([2], [5, 1], lambda w: -np.arctan(5 * w)),
        ([1], [1, 0, 0, 0], lambda w: -1.5 * np.pi),
        ([1], [1, 0, 5, 0, 4], lambda w: -2 * np.pi * (w > 2)),
        ([1, -2e-4, 1], [1, 2e-4, 1], lambda w: -2 * np.arctan2(2e-4 * w, 1 - w**2)),
    ],
)
def test_bode_phase_on_a_coarse_grid(num, den, phase):
    w = np.array([0.1, 3, 100, 1e5])
    above, below = plots.bode(tf(num, den, 3), w).axes
    assert above.lines[0].get_ydata() == approx(abs(np.polyval(num, 1j * w) / np.polyval(den, 1j * w)))
    assert below.lines[0].get_ydata() == approx(np.degrees(phase(w) - 3 * w), abs=1e-4)


def test_bode_grid_and_controller():
    system = DelaySystem(A0=-np.eye(2), delays=[2], B1_delayed=[[[1, 3], [0, 1]]], C0=np.eye(2))
    axes = plots.bode(system, [1.0]).axes
    assert [axes[k].lines[0].get_ydata()[0] * 2**0.5 for k in (0, 1, 4, 5)] == approx([1, 3, 0, 1])
    plant = DelaySystem(A0=1, B1=1, B2=1, C0=1)
    assert plots.bode(plant, [2.0], -3).axes[1].lines[0].get_ydata() == approx([-45])
    assert plots.roots(plant, -3).axes[0].lines[1].get_xdata() == approx([-2, -2])
    assert plots.gain(plant, -3).axes[0].lines[0].get_ydata().max() == approx(0.5, rel=1e-3)


def test_margins_in_the_plots():
    L = tf([2], [5, 1], 1)
    above, below = plots.bode(L, margins=True).axes
    assert above.lines[-1].get_ydata() == approx([1 / 4.2512, 1], rel=1e-4)
    assert below.lines[-1].get_ydata() == approx([-180, -79.85], rel=1e-4)
    x, y = plots.nyquist(L).axes[0].lines[0].get_data()
    w = np.sqrt(np.maximum(4 / (x**2 + y**2) - 1, 0)) / 5
    assert x + 1j * y == approx(2 * np.exp(-1j * w) / (5j * w + 1), abs=1e-6)


def test_bode_refuses_frequency_zero():
    with pytest.raises(ModelError, match="frequencies must be"):
        plots.bode(tf([1], [1, 1], 1), [0, 1])
