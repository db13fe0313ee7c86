"""Finite state-space systems."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg


class StateSpace(NamedTuple):
    """The system dx/dt = A x + B v, with the output C x + D v."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray

    @classmethod
    def split(cls, matrix: np.ndarray, states: int) -> StateSpace:
        """Read the matrix [A B; C D]."""
        top, bottom = matrix[:states], matrix[states:]
        return cls(top[:, :states], top[:, states:], bottom[:, :states], bottom[:, states:])

    def matrix(self) -> np.ndarray:
        """Return [A B; C D]."""
        return np.block([[self.A, self.B], [self.C, self.D]])

    def is_stable(self) -> bool:
        """Tell whether all eigenvalues lie to the left of the imaginary axis."""
        return bool(np.isfinite(self.A).all() and np.linalg.eigvals(self.A).real.max(initial=-1.0) < 0)

    def states_at(self, points: np.ndarray) -> np.ndarray:
        """Return (s I - A)^-1 B at each point s, by one Schur form."""
        n, width = self.B.shape
        found = np.zeros((n, len(points) * width), complex)
        if not n:
            return found.reshape(len(points), 0, width)
        A, units = linalg.matrix_balance(self.A, permute=False)
        T, U = linalg.schur(A, "complex")
        B, each = U.conj().T @ (self.B / units.diagonal()[:, None]), np.repeat(points, width)
        for i in reversed(range(n)):
            found[i] = (np.tile(B[i], len(points)) + T[i, i + 1 :] @ found[i + 1 :]) / (each - T[i, i])
        return (units @ U @ found).reshape(n, len(points), width).transpose(1, 0, 2)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the transfer matrix at each point."""
        return self.C @ self.states_at(points) + self.D

    def fed_back(self, count: int) -> StateSpace:
        """Feed the last `count` outputs to the last `count` inputs. The outputs all stay."""
        matrix, n = self.matrix(), len(self.A)
        kept, through = np.hsplit(matrix, [matrix.shape[1] - count])
        last = slice(len(matrix) - count, None)
        return StateSpace.split(
            kept + through @ np.linalg.solve(np.eye(count) - through[last], kept[last]), n
        )

    def closed(self, controller: StateSpace) -> StateSpace:
        """Feed the last outputs to a controller that drives the last inputs, and whose states come last."""
        (u, m), n, k = controller.D.shape, len(self.A), len(controller.A)
        y, w = len(self.C) - m, self.B.shape[1] - u
        rows = np.r_[:n, n + y + m : n + y + m + k, n : n + y + m, n + y + m + k : n + y + m + k + u]
        columns = np.r_[:n, n + w + u : n + w + u + k, n : n + w, n + w + u + k : n + w + u + k + m]
        both = linalg.block_diag(self.matrix(), controller.matrix())[
            np.ix_(rows, np.r_[columns, n + w : n + w + u])
        ]
        A, B, C, D = StateSpace.split(both, n + k).fed_back(m + u)
        return StateSpace(A, B, C[:y], D[:y])
