"""A linear system with delays, as one measure."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from pydelay.systems.difference import Difference, on_cycles, spectral_radius
from pydelay.systems.measure import Measure

_BATCH_ENTRIES = 1_500_000


@dataclass(frozen=True, eq=False)
class Model:
    """The system in which `measure` takes the history of (x, r, w) to (dx/dt, r, y).

    The `algebraic` signals r are read through delays alone.
    """

    states: int
    measure: Measure
    algebraic: int = 0

    @property
    def inner(self) -> int:
        """The length of (x, r)."""
        return self.states + self.algebraic

    @cached_property
    def dynamics(self) -> Measure:
        """The part from (x, r) to (dx/dt, r)."""
        return self.measure.part(slice(self.inner), slice(self.inner))

    @cached_property
    def tail(self) -> Model:
        """What is left at high frequency: the point delays on the paths through no state."""
        part = self.measure.part(slice(self.states, None), slice(self.states, None))
        return Model(0, Measure(part.shape, part.points), self.algebraic)

    @cached_property
    def difference(self) -> Difference:
        """The point delays from r to r."""
        return Difference(self.tail.dynamics)

    @cached_property
    def rate(self) -> float:
        """A rate that no change of units alters; never zero. With no r it bounds the unstable roots."""
        n, size = self.states, self.dynamics.magnitude()
        echo = size[n:, n:] / max(float(spectral_radius(size[n:, n:])) / 0.8, 1)
        direct = size[:n, :n] + size[:n, n:] @ np.linalg.solve(np.eye(len(echo)) - echo, size[n:, :n])
        return float(max(spectral_radius(direct), spectral_radius(self.renewal))) or 1 / (self.lag or 1.0)

    @cached_property
    def renewal(self) -> np.ndarray:
        """The mean size of the kernels from r to r, which act like rates."""
        part = self.dynamics.part(slice(self.states, None), slice(self.states, None))
        means = (Measure(part.shape, (), (k,)).magnitude() / np.ptp(k.edges) for k in part.kernels)
        return sum(means, np.zeros(part.shape))

    @cached_property
    def lag(self) -> float:
        """The longest sum of delays in series, without the echoes of the difference equation."""
        if not self.algebraic:
            return self.measure.span
        r, shape = slice(self.states, self.inner), self.measure.shape
        terms = [Measure(shape, (point,)) for point in self.measure.points]
        delays = np.full(shape, -np.inf)
        for term in terms + [Measure(shape, (), (k,)) for k in self.measure.kernels]:
            delays = np.where(term.pattern(), np.maximum(delays, term.span), delays)
        delays[r, r][on_cycles(self.measure.part(r, r))] = -np.inf
        arrival = np.zeros(shape[1])
        for _ in range(self.algebraic):
            arrival[r] = (delays[r] + arrival).max(axis=1, initial=0.0)
        return float((delays + arrival).max(initial=self.measure.span))

    def autonomous(self) -> Model:
        """Return a model with the same roots and no w or y, without the r that lie on no closed path."""
        if not self.algebraic:
            return Model(self.states, self.dynamics)
        kept, whole = on_cycles(self.dynamics), self.dynamics
        used = kept.any(axis=0) | (np.arange(self.inner) < self.states)
        measure = Measure(whole.shape, tuple((delay, M * kept) for delay, M in whole.points), whole.kernels)
        return Model(self.states, measure.part(used, used), int(used.sum()) - self.states)

    def balanced(self) -> Model:
        """Scale x and r by powers of two so that rows and columns have like sizes."""
        if not self.inner:
            return self
        magnitude = self.dynamics.magnitude()
        scales = linalg.matrix_balance(
            magnitude - np.diag(magnitude.diagonal()), permute=False, separate=True
        )[1][0]
        left, right = (np.diag(np.append(scales, np.ones(size - self.inner))) for size in self.measure.shape)
        return Model(self.states, self.measure.between(np.linalg.inv(left), right), self.algebraic)

    def batches(self, points: np.ndarray) -> list[np.ndarray]:
        """Split points so that the matrices of one batch stay small."""
        rows, columns = self.measure.shape
        panels = (k.order * len(k.edges) for k in self.measure.kernels)
        size = max(rows * columns, len(self.measure.points), *panels, 1)
        step = max(_BATCH_ENTRIES // size, 1)
        return np.split(points, range(step, len(points), step))

    def pencil(self, points: np.ndarray) -> np.ndarray:
        """Return diag(point I, I), on x and r, at each point."""
        is_state = np.arange(self.inner) < self.states
        return np.where(is_state, points[:, None], 1)[:, None] * np.eye(len(is_state))

    def characteristic(self, points: np.ndarray) -> np.ndarray:
        """Return the matrices whose determinant vanishes at the roots."""
        return self.pencil(points) - self.dynamics.laplace(points)

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the transfer matrix from w to y at each frequency."""
        n, parts = self.inner, []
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
    return (
        np.kron(transport, np.eye(len(basis))),
        np.kron(rates[:, None], basis),
        C.reshape(len(C), order * len(basis)),
        D,
    )


def state_space(
    model: Model, pieces: list[Measure], order: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return a finite model (A, B, C, D), with one chain of states for each piece of the model's measure."""
    n, parts = model.states, [realize(piece, order) for piece in pieces]
    A, B = linalg.block_diag(*(part[0] for part in parts)), np.vstack([part[1] for part in parts])
    C, D = np.hstack([part[2] for part in parts]), sum(part[3] for part in parts)
    assert isinstance(D, np.ndarray)
    A, r = A.reshape(len(B), len(B)), slice(n, model.inner)
    if model.algebraic:
        # No r is read at once, so each is an output of the chains that can be put in its readers' place.
        A, B, C, D = A + B[:, r] @ C[r], B + B[:, r] @ D[r], C + D[:, r] @ C[r], D + D[:, r] @ D[r]
        B, C, D = np.delete(B, r, 1), np.delete(C, r, 0), np.delete(np.delete(D, r, 0), r, 1)
    return (
        np.block([[D[:n, :n], C[:n]], [B[:, :n], A]]),
        np.vstack([D[:n, n:], B[:, n:]]),
        np.hstack([D[n:, :n], C[n:]]),
        D[n:, n:],
    )
