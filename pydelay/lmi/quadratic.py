"""A quadratic form as the cones see it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from pydelay.symbols import s
from pysos import Basis, PolyMatrix
from pysos.indexing import spans


def moment_scales(delay: float, count: int) -> np.ndarray:
    """Return the norms of the standard Legendre polynomials on [-delay, 0]."""
    return np.sqrt(delay / (2 * np.arange(count) + 1))


@cache
def to_bernstein(degree: int) -> np.ndarray:
    """Return the matrix that takes Legendre coefficients to Bernstein coefficients, left end first."""
    nodes = legendre.leggauss(degree + 1)[0]
    return np.linalg.solve(bernstein(degree, nodes), legendre.legvander(nodes, degree))


def bernstein(degree: int, points: np.ndarray) -> np.ndarray:
    """Evaluate the Bernstein weights of [-1, 1], which are nonnegative and add up to 1."""
    right = (1 + points) / 2
    return np.column_stack(
        [math.comb(degree, k) * right**k * (1 - right) ** (degree - k) for k in range(degree + 1)]
    )


class Channel(NamedTuple):
    """A function on [-delay, 0], with its symmetric multiplier and the number of its moments in use."""

    S: PolyMatrix
    delay: float
    moments: int

    @property
    def size(self) -> int:
        """The length of the function's values."""
        return self.S.shape[0]

    @property
    def basis(self) -> Basis:
        """The Legendre basis of the interval."""
        return Basis("legendre", (-self.delay, 0.0))

    def bernstein(self) -> PolyMatrix:
        """Return the Bernstein coefficients of S, stacked."""
        degree = self.S.degree(s)
        stacked = self.S.coefficients(rows=(s, self.basis, degree + 1))
        return np.kron(to_bernstein(degree), np.eye(self.size)) @ stacked if degree else stacked


class Quadratic(NamedTuple):
    """The form eta' M eta + sum of the integrals of phi_i' S_i phi_i. Only M's symmetric part counts.

    eta stacks a vector and then, channel by channel and degree by degree, the moments of phi_i
    against the orthonormal Legendre polynomials.
    """

    M: PolyMatrix
    channels: tuple[Channel, ...]

    @property
    def vector_size(self) -> int:
        """The length of the vector."""
        return self.M.shape[0] - sum(channel.size * channel.moments for channel in self.channels)

    def spans(self) -> list[slice]:
        """Return the place of each channel's moments in eta."""
        return spans((c.size * c.moments for c in self.channels), self.vector_size)

    def negated(self) -> Quadratic:
        """Return minus the form."""
        return Quadratic(-self.M, tuple(channel._replace(S=-channel.S) for channel in self.channels))

    def padded(self, counts: Sequence[int]) -> Quadratic:
        """Return the same form on more moments."""
        if list(counts) == [channel.moments for channel in self.channels]:
            return self
        parts = (np.eye(c.size * c.moments, c.size * count) for c, count in zip(self.channels, counts))
        pick = linalg.block_diag(np.eye(self.vector_size), *parts)
        channels = tuple(channel._replace(moments=count) for channel, count in zip(self.channels, counts))
        return Quadratic(pick.T @ self.M @ pick, channels)

    def restricted(self, rows: np.ndarray) -> Quadratic:
        """Return the form on the vectors that `rows` take to zero."""
        rows = rows[rows.any(axis=1)]
        if not len(rows):
            return self
        R, order = linalg.qr(rows / np.abs(rows).max(axis=1, keepdims=True), mode="r", pivoting=True)
        rank, side = int((np.abs(R.diagonal()) > 1e-12).sum()), self.M.shape[0]
        null = np.eye(side)
        solved = (
            linalg.solve_triangular(R[:rank, :rank], R[:rank, rank:])
            if rank < len(order)
            else R[:rank, rank:]
        )
        # Tiny entries are rounding errors only in a column that solves the equations without them.
        tidy = np.where(np.abs(solved) > 1e-15, solved, 0)
        pivots, others = rows[:, order[:rank]], rows[:, order[rank:]]
        terms = np.abs(pivots) @ np.abs(tidy) + np.abs(others)
        solves = (np.abs(pivots @ tidy - others) <= 1e-12 * terms).all(axis=0)
        null[np.ix_(order[:rank], order[rank:])] = -np.where(solves, tidy, solved)
        null = np.delete(null, order[:rank], axis=1)
        return Quadratic(null.T @ self.M @ null, self.channels)
