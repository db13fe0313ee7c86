"""The builder of frequency grids, against resonances and delays in closed form."""

import numpy as np
import pytest

from pydelay.frequency.grid import PHASE_STEP, frequency_grid, lightly_damped


def test_each_interval_of_a_band_has_its_own_density():
    grid = frequency_grid((0.01, 1, 100), (5, 20))
    assert (grid[0], grid[-1]) == (0.01, 100)
    assert ((grid <= 1).sum(), (grid >= 1).sum()) == (10, 40)


@pytest.mark.parametrize("damping", [0.2, 1e-3, 1e-8])
def test_a_cluster_finds_the_peak_and_follows_the_phase_of_a_resonance(damping):
    pole = 7 * (-damping + 1j)
    grid = frequency_grid((0.1, 100), 16, poles=[pole, pole.conjugate()], half_widths=np.inf)
    values = 1 / (1j * grid - pole)
    assert np.abs(values).max() == pytest.approx(1 / (7 * damping))
    assert np.abs(np.log(values[1:] / values[:-1])).max() < 0.8


def test_no_point_meets_an_undamped_pole():
    grid = frequency_grid((1, 10), poles=[1j, 2j], clearance=1e-4, delay=1, up_to=5, phase_step=0.5)
    for frequency in (1, 2):
        assert np.abs(grid / frequency - 1).min() == pytest.approx(1e-4)


def test_even_steps_follow_a_delay_as_far_as_asked():
    grid = frequency_grid(delay=3, up_to=50)
    assert np.diff(3 * grid, prepend=0) == pytest.approx(PHASE_STEP)
    assert grid[-2] < 50 <= grid[-1]
    assert not len(frequency_grid(delay=0, up_to=50))


def test_lightly_damped_poles_keep_their_order():
    poles = [-1 + 20j, -1 + 2j, -1 - 20j, complex(0, np.inf), 0, 0.1 + 3j]
    assert lightly_damped(poles, 0.1).tolist() == [-1 + 20j, 0.1 + 3j]
