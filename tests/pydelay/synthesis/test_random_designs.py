"""Designs for random plants, against the benchmark's reference, which shares no code with pydelay."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import loops
from pydelay import Compensator


@pytest.mark.parametrize(("delay", "count"), [(1.55, 0), (1.6, 2), (8.0, 4)])
def test_the_reference_counts_roots(delay, count):
    # Pairs of roots of s + exp(-s delay) cross the axis at delays of pi/2, 5 pi/2, ...
    assert loops.unstable_roots(lambda s: (s + np.exp(-s * delay))[:, None, None], 1) == count


def test_the_reference_finds_faults():
    task, _, blocks = loops.drawn(1)
    found = loops.design(task, blocks)
    K = found.controller
    assert loops.peak(lambda s: loops.equations(task, blocks, K, s)) == pytest.approx(
        found.achieved, rel=1e-4
    )
    spoiled = Compensator(1, 0, 0, K.D)
    assert "unstable" in loops.faults(task, blocks, replace(found, controller=spoiled))
    assert loops.faults(task, blocks, replace(found, gamma=0.999 * found.achieved)) == ["above gamma"]


@pytest.mark.parametrize("seed", [2, 5, 9])
def test_random_designs_hold(seed):
    task, _, blocks = loops.drawn(seed)
    assert loops.faults(task, blocks, loops.design(task, blocks)) == []


def test_a_loop_that_hardly_rolls_off_keeps_the_back_off():
    task, _, blocks = loops.drawn(6)
    found = loops.design(task, blocks)
    assert loops.faults(task, blocks, found) == []
    assert found.gamma <= 1.0101 * found.gamma_min


def test_a_filter_too_large_to_certify_gives_way_to_a_milder_one():
    task, _, blocks = loops.drawn(439)
    found = loops.design(task, blocks)
    assert set(loops.faults(task, blocks, found)) <= {"2.5% above gamma_min"}
    assert found.gamma < 1.1 * found.gamma_min
