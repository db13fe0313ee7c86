"""Balanced reduction, and the correction that makes a reduced filter blind to a plant's growing modes."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pydelay.systems.lft import LFT
from pydelay.systems.state_space import StateSpace

#: The points on a circle round a root, and the longest Jordan chain that is matched.
_POINTS, _CHAIN = 24, 4


def reach(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return a factor F of the controllability Gramian F F' of a stable pair."""
    if not len(A):
        return A
    A, units = linalg.matrix_balance(A, permute=False)
    B = B / units.diagonal()[:, None]
    with warnings.catch_warnings():
        # The Gramian only ranks the states; whatever is built from it is judged afterwards.
        warnings.simplefilter("ignore", RuntimeWarning)
        values, vectors = np.linalg.eigh((X := linalg.solve_continuous_lyapunov(A, -B @ B.T)) + X.T)
    return units @ vectors * np.sqrt(values.clip(0) / 2)


def balanced(system: StateSpace, reached: np.ndarray, seen: np.ndarray) -> StateSpace:
    """Sort the states by their weight in two Gramians, given as factors, and drop those that have none."""
    U, values, Vt = np.linalg.svd(seen.T @ reached, full_matrices=False)
    kept = values > 1e-12 * values.max(initial=0.0)
    left, right = (part[:, kept] / np.sqrt(values[kept]) for part in (seen @ U, reached @ Vt.T))
    return StateSpace(left.T @ system.A @ right, left.T @ system.B, system.C @ right, system.D)


def shortened(system: StateSpace, order: int) -> Iterator[StateSpace]:
    """Yield the system on its first states: with the others at rest, and then with the others at zero."""
    n, matrix = len(system.A), system.matrix()
    rest = np.arange(min(order, n), n)
    rows, columns = np.delete(matrix, rest, 0), np.delete(matrix[rest], rest, 1)
    kept = np.delete(rows, rest, 1)
    if len(rest) and np.linalg.cond(own := matrix[np.ix_(rest, rest)]) < 1e14:
        yield StateSpace.split(kept - rows[:, rest] @ np.linalg.solve(own, columns), order)
    yield StateSpace.split(kept, min(order, n))


class Modes(NamedTuple):
    """A plant's modes that do not decay, as its outputs (y, m) show them on small circles round the roots."""

    plant: LFT
    roots: np.ndarray
    others: np.ndarray

    def _moments(self, law: StateSpace, root: complex) -> np.ndarray:
        """Return the residues of (the law's state, m, y), which span the root's Jordan chains."""
        n, y = self.plant.inner, len(law.C)
        near = np.concatenate([self.others, self.others.conj(), np.linalg.eigvals(law.A)])
        gaps = np.abs(near - root)
        reach = gaps[gaps > 1e-5 * max(abs(root), 1)].min(initial=1 / (self.plant.lag or 1.0))
        turns = np.exp(2j * np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)
        points = root + reach / 8 * turns
        inverses = np.linalg.inv(self.plant.characteristic(points))
        outputs = self.plant.measure.laplace(points)[:, n:, :n] @ inverses
        m = outputs[:, y:]
        signals = np.concatenate([law.states_at(points)[..., : m.shape[1]] @ m, m, outputs[:, :y]], axis=1)
        found = np.hstack(list(np.tensordot(turns ** np.arange(1, _CHAIN + 1)[:, None], signals, 1)))
        return np.hstack([found.real, found.imag]) / (_POINTS * np.abs(signals).max() or 1.0)

    def matched(self, law: StateSpace) -> StateSpace | None:
        """Change C and D least, so that a filter from (m, u) follows y exactly along each of these modes."""
        if not len(self.roots):
            return law
        signals, y = np.hstack([self._moments(law, root) for root in self.roots]), len(law.C)
        read, wanted = signals[:-y], signals[-y:]
        gains = np.hstack([law.C, law.D])
        used = gains[:, : len(read)]
        U, values, Vt = np.linalg.svd(read, full_matrices=False)
        kept = values > 1e-11
        used += (wanted - used @ read) @ (Vt[kept].T / values[kept]) @ U[:, kept].T
        if np.abs(wanted - used @ read).max() > 1e-10:
            return None
        return law._replace(C=gains[:, : len(law.A)], D=gains[:, len(law.A) :])
