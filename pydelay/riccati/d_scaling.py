"""D-scaling: the constant block diagonal scaling that brings a loop's gain below 1 on a grid.

The gains are those of `pydelay.riccati.discs`. The scaling is found by L-BFGS-B, on the sum of the squared
logarithms of the singular values that exceed an aim.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import takewhile

import numpy as np
from scipy import linalg, optimize

#: Channels may get full matrices for Sigma while their squared widths add up to no more than this.
_MOST_ENTRIES = 150
#: A descent works on so many of the worst frequencies, and on as many spread over the grid.
_WORST_KEPT = 16
#: The evaluations of one descent. Each costs the cube of the number of inputs, so a large loop gets fewer.
_STEPS, _FEW_INPUTS, _COSTLY_STEPS = 60, 30, 12
#: The best scaling of a cascade is infinite, so the logarithms are bounded to keep all products finite.
_LARGEST_LOG = 25


def squared_norms(gains: np.ndarray) -> np.ndarray:
    """Return the square of each matrix's norm."""
    tall = gains if gains.shape[1] >= gains.shape[2] else gains.swapaxes(1, 2)
    return np.linalg.eigvalsh(tall.conj().swapaxes(1, 2) @ tall).max(axis=1, initial=0.0)


@dataclass
class DScaling:
    """The block diagonal D with Sigma = D'D, which is tuned from one round to the next."""

    widths: tuple[int, ...]

    def __post_init__(self) -> None:
        self._owner = np.repeat(np.arange(len(self.widths)), self.widths)
        free = (self._owner == self._owner[:, None]) & ~np.eye(len(self._owner), dtype=bool)
        self._free = free & (free.sum() <= _MOST_ENTRIES)
        #: For each entry of the truncation remainder: the channel whose weight bounds it, and by what factor.
        self.remainders, self.remainder_sizes = np.zeros(0, int), np.zeros(0)
        #: The parameters of D: the logarithms of a common factor, of one for each channel and of one for
        #: each signal, and then the off-diagonal entries.
        self.numbers = np.zeros(1 + len(self.widths) + len(self._owner) + self._free.sum())

    def _parts(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = np.eye(len(self._owner))
        own, shape[self._free] = np.split(numbers[1 + len(self.widths) :], [len(shape)])
        return np.exp(numbers[0] + numbers[1 + self._owner] + own)[:, None], shape

    def matrix(self) -> np.ndarray:
        """Return D."""
        return np.multiply(*self._parts(self.numbers))

    def applied(
        self, gains: np.ndarray, gamma: float, numbers: np.ndarray | None = None, rows: bool = True
    ) -> np.ndarray:
        """Return diag(I, D) G diag(gamma I, E, D)^-1 for each gain G, where E weighs the remainders.

        Without `rows`, the left factor is left out.
        """
        (sizes, shape), scaled = self._parts(self.numbers if numbers is None else numbers), gains.copy()
        y, w = np.array(gains.shape[1:]) - len(sizes)
        if self._free.any():
            scaled[:, :, w:] = scaled[:, :, w:] @ linalg.pinv(shape)
            if rows:
                scaled[:, y:] = shape @ scaled[:, y:]
        least = [linalg.svdvals((sizes * shape)[self._owner == i])[-1] for i in self.remainders]
        remainders = self.remainder_sizes * least
        scaled /= np.concatenate([np.full(w - len(remainders), gamma), remainders, sizes.ravel()])
        if rows:
            scaled[:, y:] *= sizes
        return scaled

    def _excess(
        self, gains: np.ndarray, gamma: float, aim: float, numbers: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Return the sum of the squared logarithms of squared gain over aim, where that ratio exceeds 1.

        The other three results give its gradient. They come from the singular vectors: on the channels'
        outputs, on their inputs, and on each channel's truncation remainder.
        """
        scaled, width = self.applied(gains, gamma, numbers), len(self._owner)
        squares, right = np.linalg.eigh(scaled.conj().swapaxes(1, 2) @ scaled)
        place, k = np.nonzero(squares > aim)
        logs, inputs = np.log(squares[place, k] / aim), right[place, :, k]
        outputs = (scaled @ right)[place, :, k] / np.sqrt(squares[place, k])[:, None]
        U, V = ((side[:, -width:].T * logs @ side[:, -width:].conj()).real for side in (outputs, inputs))
        cut = logs @ np.abs(inputs[:, -width - len(self.remainders) : -width]) ** 2
        return float(logs @ logs), U, V, np.bincount(self.remainders, cut, len(self.widths))

    def _cost(
        self, numbers: np.ndarray, gains: np.ndarray, gamma: float, aim: float
    ) -> tuple[float, np.ndarray]:
        """Return the root of the excess, whose slope keeps its size near the aim, and its gradient."""
        value, U, V, cut = self._excess(gains, gamma, aim, numbers)
        slope, (sizes, shape) = 2 * (U - V) / (np.sqrt(value) or 1.0), self._parts(numbers)
        own = np.bincount(self._owner, slope.diagonal()) - 2 * cut / (np.sqrt(value) or 1.0)
        entries = (sizes * (slope @ linalg.pinv(sizes * shape).T))[self._free] if self._free.any() else []
        return float(np.sqrt(value)), np.concatenate([[own.sum()], own, slope.diagonal(), entries])

    def tune(self, gains: np.ndarray, gamma: float, aim: float) -> np.ndarray:
        """Move D so that the squared gains fall below an aim, and return them."""
        values = squared_norms(self.applied(gains, gamma))
        if not len(self.widths):
            return values
        chosen = np.arange(len(gains)) % max(len(gains) // _WORST_KEPT, 1) == 0
        steps = _STEPS if gains.shape[2] < _FEW_INPUTS else _COSTLY_STEPS
        for _ in range(3):
            worst = np.argsort(-values)[:_WORST_KEPT]
            if values.max() < (1 + aim) / 2 or (_ and chosen[worst[0]]):
                break
            chosen[worst] = True
            bounds = [(-_LARGEST_LOG, _LARGEST_LOG)] * len(self.numbers)
            options = {"maxfun": steps, "maxls": 8, "ftol": 1e-6}
            self.numbers = optimize.minimize(
                self._cost,
                self.numbers,
                (gains[chosen], gamma, aim),
                "L-BFGS-B",
                True,
                bounds=bounds,
                options=options,
            ).x
            values = squared_norms(self.applied(gains, gamma))
        return values

    def shrink(self, gains: np.ndarray, gamma: float, bound: float) -> None:
        """Move each channel's multiplier towards the least that keeps the squared gains below a bound.

        A large one adds terms that cancel, and a tiny one leaves no margin, so it stops well short.
        """
        for step in np.eye(len(self.widths), len(self.numbers), 1):
            allowed = (
                squared_norms(self.applied(gains, gamma, self.numbers - k * step)).max() < bound
                for k in range(1, 15)
            )
            self.numbers -= 0.4 * len(list(takewhile(bool, allowed))) * step

    def multiply(self, factor: float) -> None:
        """Multiply all of D by a number."""
        self.numbers[0] += np.log(factor)

    def shares(self, gains: np.ndarray, gamma: float, aim: float) -> np.ndarray:
        """Return each channel's share in the gains that exceed the aim."""
        _, U, V, cut = self._excess(gains, gamma, aim, self.numbers)
        return np.bincount(self._owner, (U + V).diagonal()) + cut
