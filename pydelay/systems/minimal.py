"""Minimal realizations: removing uncontrollable and unobservable modes by the Kalman decomposition.

Two kinds of cancellation that it misses in a system with delays are removed too: a pole that is cancelled
across a delay in series, and a root at zero. Each step is written for controllability or for observability,
and serves the other on the dual system.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg
from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

from pydelay.systems.invariant import ROUNDING, controllable_subspace, echelon, product
from pydelay.systems.lft import LFT
from pydelay.systems.measure import SAME_DELAY, Measure, Piecewise


def _between(left: np.ndarray, measure: Measure, right: np.ndarray) -> Measure:
    """Multiply by constant matrices, with exact zeros where terms cancel: a residue would need a history."""
    kernels = []
    for kernel in measure.kernels:
        series = product(left, kernel.coefficients @ kernel.right, right)
        used = series.any(axis=(0, 1, 2))
        kernels.append(Piecewise(kernel.edges, series[..., used], np.eye(right.shape[1])[used]))
    points = tuple((delay, product(left, matrix, right)) for delay, matrix in measure.points)
    return Measure((len(left), right.shape[1]), points, tuple(kernels))


def _dual(lft: LFT) -> LFT:
    """Return the dual LFT. It is not `solved`, so that the dual of the dual is the LFT itself."""
    return LFT(lft.measure.transposed(), lft.states, lft.neutral_states, lft.outputs, lft.disturbances)


def _units(lft: LFT) -> np.ndarray:
    """Return powers of two that balance the columns (x, r, w, u)."""
    size, gains = lft.states + lft.algebraic, lft.measure.magnitude()
    # One more node stands for the outside, so that every mode that matters lies on a cycle.
    graph = np.pad(gains[:size, :size], (0, 1))
    graph[:size, size], graph[size, :size] = gains[:size, size:].sum(axis=1), gains[size:, :size].sum(axis=0)
    np.fill_diagonal(graph, 0)
    scales = linalg.lapack.dgebal(graph, scale=1, permute=0)[3]
    return np.r_[scales[:size] / scales[size], np.ones(lft.disturbances + lft.inputs)]


class _Reduced(NamedTuple):
    """An LFT with all its matrices stacked, and for each entry the total size of the terms summed in it.

    Removing a subspace leaves rounding errors in proportion to those terms, which may be far larger than
    the entry. The next removal must not take such an error for a coupling.
    """

    lft: LFT
    tables: np.ndarray
    terms: np.ndarray

    @classmethod
    def of(cls, lft: LFT) -> _Reduced:
        """Start from an LFT whose entries are taken as given."""
        measure = lft.measure
        spread = (matrix for k in measure.kernels for panel in k.coefficients @ k.right for matrix in panel)
        tables = np.array([measure.now, *(matrix for _, matrix in measure.past.points), *spread])
        return cls(lft, tables, np.abs(tables))

    def dual(self) -> _Reduced:
        """Return the dual system, with the transposed matrices."""
        return _Reduced(_dual(self.lft), self.tables.swapaxes(1, 2), self.terms.swapaxes(1, 2))

    def controllable(self) -> _Reduced:
        """Restrict the LFT to its controllable subspace, which is invariant under all its matrices."""
        lft = self.lft
        if not (size := lft.states + lft.algebraic):
            return self
        units = _units(lft)
        tables, terms = (stack[:, :size] * units / units[:size, None] for stack in (self.tables, self.terms))
        kept, basis = controllable_subspace(tables, terms, lft.states)
        if len(kept) == size:
            return self
        rows, columns = lft.measure.shape
        left = np.eye(rows)[np.r_[kept, size:rows]]
        right = linalg.block_diag(units[:size, None] * basis / units[kept], np.eye(columns - size))
        states = int((kept < lft.states).sum())
        measure = _between(left, lft.measure, right)
        lft = replace(lft, measure=measure, states=states, neutral_states=(-1,) * (len(kept) - states))
        return _Reduced(lft, product(left, self.tables, right), left @ self.terms @ np.abs(right))


def _unobservable_equilibrium(lft: LFT) -> tuple[int, np.ndarray] | None:
    """Return a state's index and an unobservable equilibrium (x, r) in which that state is 1, or None."""
    n, size, free = lft.states, lft.states + lft.algebraic, lft.part("xrym", "xr")
    units, own = _units(lft)[:size], np.eye(*free.shape) * (np.arange(size) >= n)
    gain, terms = (free.laplace(np.zeros(1))[0].real - own) * units, (free.magnitude() + own) * units
    if not (live := terms.any(axis=1)).any():
        return None
    gain, terms = (matrix[live] / terms[live].max(axis=1, keepdims=True) for matrix in (gain, terms))
    _, values, vectors = np.linalg.svd(gain)
    for equilibrium in echelon(vectors[(values > size * ROUNDING).sum() :].T)[1].T:
        for vector in (np.where(np.abs(equilibrium) > 1e-12, equilibrium, 0.0), equilibrium):
            if vector[:n].any() and (np.abs(gain @ vector) <= ROUNDING * (terms @ np.abs(vector))).all():
                state = int(np.abs(vector[:n]).argmax())
                return state, vector * units / (vector * units)[state]
    return None


def _increments(measure: Measure) -> Measure:
    """Return the measure that, applied to d(xi)/dt, gives this measure applied to xi(t + s) - xi(t)."""
    one = np.eye(measure.shape[1])
    kernels = [Piecewise(np.array([-delay, 0.0]), -M[None, None], one) for delay, M in measure.past.points]
    for kernel in measure.kernels:
        halves = np.diff(kernel.edges)[:, None, None, None] / 2
        series = legendre.legint(kernel.coefficients @ kernel.right, lbnd=-1, axis=1) * halves
        series[1:, 0] += np.cumsum(series.sum(axis=1), axis=0)[:-1]
        kernels.append(Piecewise(kernel.edges, -series, one))
    return Measure(measure.shape, (), tuple(kernels))


def _deflated(lft: LFT) -> LFT:
    """Divide the characteristic function by s, if there is an unobservable equilibrium v.

    With (x, r) = z + v xi, the equations read only increments of xi. Those are integrals of its derivative,
    which becomes an algebraic signal in place of the state xi.
    """
    if not lft.states or (found := _unobservable_equilibrium(lft)) is None:
        return lft
    (state, equilibrium), n = found, lft.states
    left, right = map(np.eye, lft.measure.shape)
    others = np.delete(np.arange(n), state)
    left[others, state] = -equilibrium[others]
    left, right = (eye[np.r_[others, state, n : len(eye)]] for eye in (left, right))
    along = np.pad(equilibrium, (0, len(right) - len(equilibrium)))[:, None]
    rate = _increments(_between(left, lft.measure, along)).between(np.eye(len(left)), right[:, [state]].T)
    right[n - 1] = 0
    measure = _between(left, lft.measure, right.T) + rate
    return replace(lft, measure=measure, states=n - 1, neutral_states=(-1,) * (lft.algebraic + 1))


def _retimed(lft: LFT) -> LFT:
    """Advance each x and r by the dead time from the inputs to it, which moves delays to the outputs.

    Parts in series then meet with no delay between them. No root and no response changes.
    """
    size, (rows, columns) = lft.states + lft.algebraic, lft.measure.shape
    lags = np.full((columns, columns), np.inf)
    for delay, matrix in reversed(lft.measure.points):
        lags[:, :size][matrix[:size].T != 0] = delay
    if lft.measure.kernels or columns == size:
        return lft
    graph = csgraph_from_dense(lags, null_value=np.inf)
    dead = dijkstra(graph, indices=np.arange(size, columns), min_only=True)
    if not dead.any() or np.isinf(dead).any():
        return lft
    shifts = dead - np.pad(dead[:size], (0, rows - size))[:, None]
    known, points = [0.0, *(delay for delay, _ in lft.measure.points)], []
    for delay, matrix in lft.measure.points:
        for shift in np.unique(shifts[matrix != 0]).tolist():
            known.append(delay + shift)
            same = next(d for d in known if abs(d - known[-1]) <= SAME_DELAY * max(delay, abs(shift)))
            points.append((same, np.where(shifts == shift, matrix, 0.0)))
    return replace(lft, measure=Measure((rows, columns), tuple(points)), neutral_states=(-1,) * lft.algebraic)


def _kalman_reduced(lft: LFT) -> LFT:
    """Return the controllable and observable part of the Kalman decomposition."""
    found = _Reduced.of(lft)
    while (smaller := found.controllable().dual().controllable().dual()).tables.shape != found.tables.shape:
        found = smaller
    return found.lft


def _cancelled_across_delays(lft: LFT) -> LFT:
    """Remove the poles that are cancelled across a delay."""
    if (moved := _retimed(lft)) is lft:
        return lft
    return _kalman_reduced(moved.solved())


def _difference_determinant(lft: LFT) -> np.ndarray:
    """Sample the determinant of the difference equation of r, whose zeros are modes that have no state."""
    points = np.array([0.37j, 1.9j, 7.3j]) / (lft.measure.span or 1.0)
    return np.linalg.det(np.eye(lft.algebraic) - lft.part("r", "r").laplace(points))


def minimal(lft: LFT) -> LFT:
    """Return an LFT with the same transfer matrix from (w, u) to (y, m), without its hidden modes.

    A mode that is coupled above the level of rounding stays, however weakly. An LFT that has no hidden mode
    is returned as it is.
    """
    least = _kalman_reduced(lft)
    while least.states:
        trials = (
            _dual(step(_dual(least))) if transpose else step(least)
            for step in (_cancelled_across_delays, _deflated)
            for transpose in (False, True)
        )
        if (smaller := next((trial for trial in trials if trial.states < least.states), None)) is None:
            break
        least = _kalman_reduced(smaller)
    least = least.solved()
    if least.states == lft.states and np.allclose(
        _difference_determinant(least), _difference_determinant(lft), rtol=1e-12, atol=0
    ):
        return lft
    return least
