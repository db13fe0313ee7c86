"""Interpolation at a plant's unstable roots, so that a filter's error does not show their modes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pydelay.systems.lft import LFT
from pydelay.systems.state_space import StateSpace

#: The points on a circle round a root. Other poles are 8 radii away, so the rule's error is about 8^-24.
_POINTS = 24
#: The longest Jordan chain that is matched.
_CHAIN = 4


class UnstableModes(NamedTuple):
    """A plant with the outputs (y, m), its `roots` that do not decay, and all its known roots as `others`."""

    plant: LFT
    roots: np.ndarray
    others: np.ndarray

    def _residues(self, estimator: StateSpace, root: complex) -> np.ndarray:
        """Return the residues of (the filter's state, m, y) at a root, which span its Jordan chains.

        They are contour integrals by the trapezoidal rule, on a circle that is far from all other poles.
        """
        n, y = self.plant.inner, len(estimator.C)
        near = np.concatenate([self.others, self.others.conj(), np.linalg.eigvals(estimator.A)])
        gaps = np.abs(near - root)
        distance = gaps[gaps > 1e-5 * max(abs(root), 1)].min(initial=1 / (self.plant.lag or 1.0))
        turns = np.exp(2j * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)
        points = root + distance / 8 * turns
        inverses = np.linalg.inv(self.plant.characteristic(points))
        outputs = self.plant.measure.laplace(points)[:, n:, :n] @ inverses
        m = outputs[:, y:]
        signals = np.concatenate(
            [estimator.states_at(points)[..., : m.shape[1]] @ m, m, outputs[:, :y]], axis=1
        )
        found = np.hstack(list(np.tensordot(turns ** np.arange(1, _CHAIN + 1)[:, None], signals, 1)))
        return np.hstack([found.real, found.imag]) / (_POINTS * np.abs(signals).max() or 1.0)

    def matched(self, estimator: StateSpace) -> StateSpace | None:
        """Change C and D so that a filter from (m, u) follows y exactly along each of these modes.

        This is a least-squares problem. If its residual is more than rounding, the result is None.
        """
        if not len(self.roots):
            return estimator
        signals, y = np.hstack([self._residues(estimator, root) for root in self.roots]), len(estimator.C)
        read, wanted = signals[:-y], signals[-y:]
        gains = np.hstack([estimator.C, estimator.D])
        used = gains[:, : len(read)]
        U, values, Vt = np.linalg.svd(read, full_matrices=False)
        kept = values > 1e-11
        used += (wanted - used @ read) @ (Vt[kept].T / values[kept]) @ U[:, kept].T
        if np.abs(wanted - used @ read).max() > 1e-10:
            return None
        return estimator._replace(C=gains[:, : len(estimator.A)], D=gains[:, len(estimator.A) :])
