"""A linear system with delays, as one measure."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from pydelay.numerics.measure import Measure

_BATCH_ENTRIES = 300_000


@dataclass(frozen=True, eq=False)
class Model:
    """The system in which `measure` takes the history of (x, r, w) to (dx/dt, r, y).

    The `algebraic` signals r are read through delays alone.
    """

    states: int
    measure: Measure
    algebraic: int = 0

    @cached_property
    def dynamics(self) -> Measure:
        """The part from x to dx/dt."""
        return self.measure.part(slice(self.states), slice(self.states))

    @cached_property
    def rate(self) -> float:
        """A bound on the roots in the right half plane that no change of units alters; never zero."""
        bound = float(np.abs(np.linalg.eigvals(self.dynamics.magnitude())).max())
        return bound or 1 / (self.measure.span or 1.0)

    def balanced(self) -> Model:
        """Scale the states by powers of two so that rows and columns have like sizes."""
        magnitude = self.dynamics.magnitude()
        scales = linalg.matrix_balance(
            magnitude - np.diag(magnitude.diagonal()), permute=False, separate=True
        )[1][0]
        left, right = (np.diag(np.append(scales, np.ones(size - self.states))) for size in self.measure.shape)
        return Model(self.states, self.measure.between(np.linalg.inv(left), right))

    def batches(self, points: np.ndarray) -> list[np.ndarray]:
        """Split points so that the matrices of one batch stay small."""
        rows, columns = self.measure.shape
        size = max(rows * columns, *(k.order * len(k.edges) for k in self.measure.kernels), 1)
        step = max(_BATCH_ENTRIES // size, 1)
        return np.split(points, range(step, len(points), step))

    def pencil(self, points: np.ndarray) -> np.ndarray:
        """Return diag(point I, I), on x and r, at each point."""
        is_state = np.arange(self.states + self.algebraic) < self.states
        return np.where(is_state, points[:, None], 1)[:, None] * np.eye(len(is_state))

    def characteristic(self, points: np.ndarray) -> np.ndarray:
        """Return the matrices whose determinant vanishes at the roots."""
        return points[:, None, None] * np.eye(self.states) - self.dynamics.laplace(points)

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the transfer matrix from w to y at each frequency."""
        n, parts = self.states + self.algebraic, []
        for points in self.batches(1j * frequencies):
            M = self.measure.laplace(points)
            states = np.linalg.solve(self.pencil(points) - M[:, :n, :n], M[:, :n, n:])
            parts.append(M[:, n:, :n] @ states + M[:, n:, n:])
        return np.concatenate(parts)


def history_basis(measure: Measure) -> np.ndarray:
    """Return orthonormal rows that span all that a measure reads from the past."""
    rows = [matrix for delay, matrix in measure.points if delay] + [
        kernel.right for kernel in measure.kernels
    ]
    stacked = np.vstack([np.zeros((0, measure.shape[1])), *rows])
    stacked = stacked[stacked.any(axis=1)]
    return (
        linalg.orth((stacked / np.abs(stacked).max(axis=1, keepdims=True)).T).T if len(stacked) else stacked
    )


def realize(measure: Measure, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Approximate a measure by (A, B, C, D), keeping `order` Legendre coefficients of the history.

    The history is transported by the upwind Galerkin method. At the longest delay that is the
    Pade approximant of degrees (order - 1, order).
    """
    basis, span = history_basis(measure), measure.span or 1.0
    k = np.arange(order)
    rates = (2 * k + 1) / span
    transport = rates[:, None] * (2.0 * ((k > k[:, None]) & ((k - k[:, None]) % 2 == 1)) - 1)
    D, C = np.zeros(measure.shape), np.zeros((measure.shape[0], order, len(basis)))
    for nodes, left, right in measure.masses(np.zeros(0), order):
        if nodes.any():
            moments = np.tensordot(legendre.legvander(1 + 2 * nodes / span, order - 1), left, (0, 0))
            C += (moments @ right @ basis.T).transpose(1, 0, 2)
        else:
            D += left[0] @ right
    return np.kron(transport, np.eye(len(basis))), np.kron(rates[:, None], basis), C.reshape(len(C), -1), D


def state_space(
    model: Model, pieces: list[Measure], order: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return a finite model (A, B, C, D), with one chain of states for each piece of the model's measure."""
    n, parts = model.states, [realize(piece, order) for piece in pieces]
    A, B = linalg.block_diag(*(part[0] for part in parts)), np.vstack([part[1] for part in parts])
    C, D = np.hstack([part[2] for part in parts]), sum(part[3] for part in parts)
    assert isinstance(D, np.ndarray)
    A = A.reshape(len(B), len(B))
    return (
        np.block([[D[:n, :n], C[:n]], [B[:, :n], A]]),
        np.vstack([D[:n, n:], B[:, n:]]),
        np.hstack([D[n:, :n], C[n:]]),
        D[n:, n:],
    )
