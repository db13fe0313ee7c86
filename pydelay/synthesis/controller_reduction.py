"""Where a controller or a filter is reduced: frequency-weighted balanced reduction, to a low order.

A filter is reduced as it is. A controller may be unstable, so its left coprime factors are reduced. Either is
balanced twice: unweighted, and weighted by the signals that drive it in its loop. At each order, from zero
up, both realizations are residualized and truncated. The results are screened by their gain with the exact
plant on a frequency grid, which is far cheaper than the driver's assessment, and proves nothing.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pydelay.frequency.gains import largest_gain
from pydelay.frequency.grid import frequency_grid, lightly_damped
from pydelay.synthesis.balanced_reduction import balanced, gramian_factor, reductions
from pydelay.synthesis.generalized_plant import GeneralizedPlant
from pydelay.synthesis.unstable_modes import UnstableModes
from pydelay.systems.lft import LFT
from pydelay.systems.state_space import StateSpace

_ALL = slice(None)
#: A filter's error may show this share of the gain from u to y, or more if that of the unreduced filter does.
_INPUT_SHARE = 0.02
#: Each order is tried up to this one. Beyond it the steps grow, so that little more than 4% is wasted.
_EVERY_ORDER = 24


@dataclass(frozen=True, eq=False)
class Reduction(ABC):
    """The reduction of one design.

    Attributes
    ----------
    lft : LFT
        The exact plant, scaled.
    roots : ndarray
        Its leading roots.
    plant : GeneralizedPlant
        The Pade model on which the design was made.
    full : StateSpace
        The stable system to be reduced, whose inputs are (m, u).
    """

    lft: LFT
    roots: np.ndarray
    plant: GeneralizedPlant
    full: StateSpace
    #: The places on the grid at which earlier candidates had too large a gain.
    _peaks: list[int] = field(default_factory=list)

    @cached_property
    def points(self) -> np.ndarray:
        """Points of the imaginary axis that resolve the poles, and some twenty turns of the longest delay."""
        poles = np.concatenate([self.roots[:20], np.linalg.eigvals(self.full.A)])
        sizes = np.abs(poles[np.isfinite(poles) & (np.abs(poles) > 1e-7)])
        band, delay = (sizes.min(initial=1.0) / 30, 30 * sizes.max(initial=1.0)), self.lft.measure.span
        resonant, up_to = lightly_damped(poles, 0.1)[:30], 120 / (delay or 1.0)
        return 1j * frequency_grid(band, 25, poles=resonant, clearance=3e-5, delay=delay, up_to=up_to)

    @cached_property
    def _open_loop(self) -> tuple[np.ndarray, np.ndarray]:
        """The exact responses of y and of (m, u) to (w, u)."""
        response = self.lft.subsystem("wu", "ym").response(self.points.imag)
        y, m = np.split(response, [self.lft.outputs], axis=1)
        u = np.eye(y.shape[2])[self.lft.disturbances :]
        return y, np.concatenate([m, np.broadcast_to(u, (len(m), *u.shape))], axis=1)

    @abstractmethod
    def _weighted_gramian_factor(self) -> np.ndarray:
        """Return a factor of the controllability Gramian of `full`, when its loop drives it."""

    @abstractmethod
    def _realized(self, reduced: StateSpace) -> StateSpace | None:
        """Return the controller or filter that a reduction of `full` stands for; None if it is of no use."""

    @abstractmethod
    def _closed_loop(self, candidate: StateSpace, where: np.ndarray | slice = _ALL) -> np.ndarray:
        """Return the exact plant's response with a candidate at some of the points, from w first."""

    def _is_stabilizing(self, candidate: StateSpace) -> bool:
        """Tell whether a candidate stabilizes the Pade model, which a frequency response does not show."""
        return True

    def _accounts_for_input(self, candidate: StateSpace) -> bool:
        """Tell whether a candidate treats u well enough, which the gain from w does not show."""
        return True

    def _gains(self, candidate: StateSpace, where: np.ndarray | slice = _ALL) -> np.ndarray:
        return largest_gain(self._closed_loop(candidate, where)[..., : self.lft.disturbances])

    def _peak_gain(self, candidate: StateSpace, most: float) -> float:
        """Return the largest gain on the grid; infinite from `most` on, or if the loop is unstable."""
        # Most candidates fail where an earlier one did, which saves the rest of the grid.
        if self._peaks and self._gains(candidate, np.array(self._peaks)).max() >= most:
            return math.inf
        if (gains := self._gains(candidate)).max() >= most:
            self._peaks.append(int(gains.argmax()))
            return math.inf
        return float(gains.max()) if self._is_stabilizing(candidate) else math.inf

    def _screened(self, systems: list[StateSpace], most: float) -> list[StateSpace]:
        """Realize some reductions, and return those with a gain on the grid below `most`, best first."""
        found = []
        for reduced in systems:
            with suppress(np.linalg.LinAlgError):
                candidate = self._realized(reduced)
                if candidate is not None and (gain := self._peak_gain(candidate, most)) < most:
                    found.append((gain, candidate))
        return [candidate for _, candidate in sorted(found, key=lambda pair: pair[0])]

    def candidates(self, order: int | None, most: float = math.inf) -> Iterator[StateSpace]:
        """Yield what has a gain on the grid below `most`: of one order, or of each, the lowest first."""
        factors = gramian_factor(self.full.A, self.full.B), self._weighted_gramian_factor()
        realizations = [balanced(self.full, factor) for factor in factors]
        full_order, k = len(self.full.A), order or 0
        while True:
            systems = [reduced for each in realizations for reduced in reductions(each, k)]
            for candidate in self._screened(systems + [self.full] * (k >= full_order), most):
                if order is not None or self._accounts_for_input(candidate):
                    yield candidate
            if order is not None or k >= full_order:
                return
            k = min(k + 1 + k // _EVERY_ORDER, full_order)


class CoprimeFactorReduction(Reduction):
    """The reduction of a controller M^-1 N, where `full` is [N, I - M] (Liu, Anderson and Ly, 1990)."""

    def _weighted_gramian_factor(self) -> np.ndarray:
        loop = self.plant.model.closed(self.full.fed_back(self.lft.inputs))
        return gramian_factor(loop.A, loop.B)[len(self.plant.model.A) :]

    def _realized(self, reduced: StateSpace) -> StateSpace | None:
        return reduced.fed_back(self.lft.inputs)

    def _is_stabilizing(self, candidate: StateSpace) -> bool:
        return self.plant.model.closed(candidate).is_stable()

    def _closed_loop(self, candidate: StateSpace, where: np.ndarray | slice = _ALL) -> np.ndarray:
        (y, m), w = (part[where] for part in self._open_loop), self.lft.disturbances
        u = candidate.at(self.points[where]) @ m[:, : self.lft.measurements]
        return y[..., :w] + y[..., w:] @ np.linalg.solve(np.eye(len(candidate.C)) - u[..., w:], u[..., :w])


class FilterReduction(Reduction):
    """The reduction of a filter, whose output estimates y."""

    def _weighted_gramian_factor(self) -> np.ndarray:
        """Integrate over frequency, since the plant that drives the filter may be unstable."""
        driven = self.full.states_at(self.points) @ self._open_loop[1]
        driven *= np.sqrt(np.gradient(self.points.imag))[:, None, None]
        return np.hstack([*driven.real, *driven.imag])

    def _realized(self, reduced: StateSpace) -> StateSpace | None:
        """Return a stable filter whose error does not show the plant's modes that do not decay."""
        modes = UnstableModes(self.lft.subsystem("", "ym"), self.roots[self.roots.real >= 0], self.roots)
        return modes.matched(reduced) if reduced.is_stable() else None

    def _closed_loop(self, candidate: StateSpace, where: np.ndarray | slice = _ALL) -> np.ndarray:
        y, read = (part[where] for part in self._open_loop)
        return y - candidate.at(self.points[where]) @ read

    def _input_gain(self, candidate: StateSpace) -> float:
        """Return the largest gain on the grid from u to the error."""
        return float(largest_gain(self._closed_loop(candidate)[..., self.lft.disturbances :]).max())

    @cached_property
    def _allowed_input_gain(self) -> float:
        to_y = largest_gain(self._open_loop[0][..., self.lft.disturbances :]).max()
        unreduced = self._input_gain(self._realized(self.full) or self.full)
        return max(_INPUT_SHARE * min(to_y, 1.0), 1.2 * unreduced, 1e-9)

    def _accounts_for_input(self, candidate: StateSpace) -> bool:
        return not self.lft.inputs or self._input_gain(candidate) <= self._allowed_input_gain
