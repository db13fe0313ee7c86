"""Stability switches of a system with commensurate delays, from one sweep of the delays' phase.

Let every delay be a multiple of h. A root j w needs j w to be an eigenvalue of the system's matrix with
exp(-j phase) in the place of exp(-s h), and is then a root for each h = (phase + 2 pi k) / w. It crosses
the axis in the direction in which that eigenvalue does as the phase grows, whatever k is. So counting
the crossings gives the number of unstable roots at every delay (Cooke and van den Driessche, 1986).

The sweep follows the eigenvalues through one turn of the phase, and halves each step until no branch can
cross the axis unseen. It gives up after `_MOST_ADDED` samples, which happens if rounding blurs the branches.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from heapq import merge
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, linear_sum_assignment

from pydelay.frequency.multiple_roots import is_root
from pydelay.frequency.subsystems import subsystems
from pydelay.systems.difference import common_step
from pydelay.systems.lft import LFT

#: The most steps h in the longest delay, and the first samples in each turn of that delay's phase.
_MOST_MULTIPLE, _SAMPLES = 200, 16
#: The most samples that refinement may add, and the least distance between two.
_MOST_ADDED, _FINEST = 20_000, 1e-9
#: A real part below this share of the matrix's norm has no sign.
_NOISE = 1e-14
#: The sweep starts at this phase, so that a crossing at phase 0 lies inside it and none at its ends.
_START = -0.7310586

Eigenvalues = Callable[[float], np.ndarray]


class Crossing(NamedTuple):
    """A root at j `frequency` when the largest delay is `first`, and again after each `period`.

    The number of unstable roots then changes by `change`: 2, -2, or 0 if the root only touches the axis.
    """

    first: float
    period: float
    frequency: float
    change: int


class Switches(NamedTuple):
    """The number of unstable roots at the least delays, all crossings, and any root fixed on the axis."""

    unstable: int
    crossings: list[Crossing]
    fixed_root: complex | None = None

    def windows(self, up_to: float) -> Iterator[tuple[float, float]]:
        """Yield the intervals of the largest delay in which no root is unstable, a fixed one aside."""

        def repeated(crossing: Crossing) -> Iterator[tuple[float, int]]:
            return ((crossing.first + k * crossing.period, crossing.change) for k in count())

        # Up to a delay, each crossing has happened delay / period times, give or take one. That bounds the
        # number of unstable roots from below, and the search ends once this bound is positive for good.
        growth = sum(crossing.change / crossing.period for crossing in self.crossings)
        shortfall = sum(abs(crossing.change) for crossing in self.crossings)
        unstable, low = self.unstable, 0.0
        for delay, change in merge(*map(repeated, self.crossings)):
            if delay >= up_to:
                break
            if not unstable and delay - low > 1e-10 * delay:
                yield low, delay
            unstable, low = unstable + change, delay
            if growth >= 0 and self.unstable + growth * delay > shortfall:
                return
        if not unstable:
            yield low, up_to


def switches(model: LFT, largest: float) -> Switches | None:
    """Return the switches as all delays grow in proportion, or None if one sweep cannot give them.

    That is so with distributed or incommensurate delays, and if rounding blurs the eigenvalues.
    The difference equation must be strongly stable. `largest` is the delay that the others are measured
    against, which need not act in the model.
    """
    unstable, crossings, fixed_root = 0, [], None
    for block in subsystems(model):
        if block.dynamics.kernels or (found := _swept(block, largest)) is None:
            return None
        unstable, fixed_root = (
            unstable + found.unstable,
            found.fixed_root if fixed_root is None else fixed_root,
        )
        crossings += found.crossings
    return Switches(unstable, crossings, fixed_root)


def _swept(model: LFT, largest: float) -> Switches | None:
    """Return the switches of one subsystem, in a system whose largest delay is given."""
    if not (n := model.states):
        return Switches(0, [])
    delays = np.array([delay for delay, _ in model.dynamics.past.points] or [largest])
    if (step := common_step(delays, _MOST_MULTIPLE)) is None:
        return None

    def matrix(phase: float) -> np.ndarray:
        M = model.dynamics.laplace(np.array([1j * phase / step]))[0]
        return M[:n, :n] + M[:n, n:] @ np.linalg.solve(np.eye(model.algebraic) - M[n:, n:], M[n:, :n])

    def eigenvalues(phase: float) -> np.ndarray:
        return np.linalg.eigvals(matrix(phase))

    samples = _SAMPLES * round(model.lag / step + 1)
    grid = np.union1d(np.linspace(_START, _START + 2 * np.pi, samples), [0.0, np.pi])
    noise = _NOISE * max(float(np.linalg.norm(matrix(phase), 1)) for phase in (0.0, _START))
    if (traced := _branches(eigenvalues, grid, noise)) is None:
        return None
    phases, branches = traced
    origin, unstable, crossings, fixed_root = int(np.searchsorted(phases, 0.0)), 0, [], None
    if is_root(model, np.zeros(1, complex))[0]:
        branches[origin, np.abs(branches[origin]).argmin()] = 0
    for branch in branches.T:
        signs = np.sign(branch.real) * (np.abs(branch.real) > noise)
        clear, start = np.flatnonzero(signs), branch[origin]
        if signs[origin]:
            unstable += int(signs[origin] > 0)
        elif abs(start) <= noise or not signs[origin:].any():
            fixed_root = complex(0, abs(start.imag) * (abs(start) > noise))
        elif start.imag > 0:
            # A pair that is on the axis with no delay leaves it as this branch does.
            unstable += 2 * int(signs[clear[clear > origin][0]] > 0)
        for i, j in pairwise(clear):
            if signs[i] == signs[j] and j == i + 1:
                continue
            if i < origin < j:
                phase, value = 2 * np.pi, start
            elif signs[i] == signs[j]:
                phase, value = phases[k := i + np.abs(branch[i:j].real).argmin()], branch[k]
            else:
                phase, value = _on_axis(eigenvalues, phases[i : j + 1], branch[i : j + 1])
            # A branch through the origin would need an infinite delay.
            if value.imag > max(100 * noise, 2 * np.abs(branch[i + 1 : j] - value).max(initial=0.0)):
                period = float(2 * np.pi / value.imag * largest / step)
                first = float(phase / (2 * np.pi) % 1 or 1.0) * period
                crossings.append(Crossing(first, period, float(value.imag), int(signs[j] - signs[i])))
    return Switches(unstable, crossings, fixed_root)


def _matched(values: np.ndarray, to: np.ndarray) -> np.ndarray:
    """Order eigenvalues so that each is near the one in the same place of another list."""
    return values[linear_sum_assignment(np.abs(to[:, None] - values) ** 2)[1]]


def _branches(
    eigenvalues: Eigenvalues, grid: np.ndarray, noise: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return phases, and the eigenvalues at them with a column for each continuous branch.

    An interval is halved until each branch is too straight to reach the axis unseen, or to cross it twice.
    """
    phases, rows = [grid[0]], [eigenvalues(grid[0])]
    ahead = [(phase, eigenvalues(phase)) for phase in grid[:0:-1]]
    while ahead:
        if len(phases) > 2 * len(grid) + _MOST_ADDED:
            return None
        (high, last), first = ahead[-1], rows[-1]
        middle = _matched(eigenvalues(half := (phases[-1] + high) / 2), first)
        last = _matched(last, 2 * middle - first)
        bend, parts = np.abs(middle - (first + last) / 2), np.real([first, middle, last])
        apart = np.maximum(parts.min(axis=0), -parts.max(axis=0)) > 2 * bend
        monotone = np.abs(parts[2] - parts[0]) > 8 * bend
        if (apart | monotone | (bend < noise / 4)).all() or high - phases[-1] < _FINEST:
            phases += [half, ahead.pop()[0]]
            rows += [middle, last]
        else:
            ahead.append((half, middle))
    return np.array(phases), np.array(rows)


def _on_axis(eigenvalues: Eigenvalues, phases: np.ndarray, branch: np.ndarray) -> tuple[float, complex]:
    """Return the phase and the value at which a sampled branch, with ends on both sides, meets the axis."""

    def followed(phase: float) -> complex:
        values = eigenvalues(phase)
        return complex(values[np.abs(values - np.interp(phase, phases, branch)).argmin()])

    phase = brentq(lambda phase: followed(phase).real, phases[0], phases[-1], xtol=1e-18, disp=False)
    return phase, followed(phase)
