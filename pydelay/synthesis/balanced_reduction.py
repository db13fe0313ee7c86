"""Balanced reduction of a stable system: truncation (Moore, 1981) and residualization."""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from pydelay.systems.state_space import StateSpace

#: A Hankel singular value below this share of the largest is rounding.
_ROUNDING = 1e-12
#: States are not residualized if their own matrix has a larger condition number than this.
_SINGULAR = 1e14


def gramian_factor(A: np.ndarray, B: np.ndarray) -> np.ndarray:
    """Return a factor F of the controllability Gramian F F' of a stable pair."""
    if not len(A):
        return A
    A, units = linalg.matrix_balance(A, permute=False)
    B = B / units.diagonal()[:, None]
    with warnings.catch_warnings():
        # The Gramian only ranks the states; whatever is built from it is assessed afterwards.
        warnings.simplefilter("ignore", RuntimeWarning)
        values, vectors = np.linalg.eigh((X := linalg.solve_continuous_lyapunov(A, -B @ B.T)) + X.T)
    return units @ vectors * np.sqrt(values.clip(0) / 2)


def balanced(system: StateSpace, controllability: np.ndarray) -> StateSpace:
    """Return a balanced realization, by the square-root method, with the largest Hankel values first.

    The `controllability` Gramian is given, as a factor, so that it may be frequency-weighted (Enns, 1984).
    """
    observability = gramian_factor(system.A.T, system.C.T)
    U, values, Vt = np.linalg.svd(observability.T @ controllability, full_matrices=False)
    kept = values > _ROUNDING * values.max(initial=0.0)
    left, right = (
        part[:, kept] / np.sqrt(values[kept]) for part in (observability @ U, controllability @ Vt.T)
    )
    return StateSpace(left.T @ system.A @ right, left.T @ system.B, system.C @ right, system.D)


def reductions(system: StateSpace, order: int) -> Iterator[StateSpace]:
    """Yield a system reduced to its first states: by residualization, if possible, and by truncation."""
    n, matrix = len(system.A), system.matrix()
    dropped = np.arange(min(order, n), n)
    rows, columns = np.delete(matrix, dropped, 0), np.delete(matrix[dropped], dropped, 1)
    kept = np.delete(rows, dropped, 1)
    if len(dropped) and np.linalg.cond(own := matrix[np.ix_(dropped, dropped)]) < _SINGULAR:
        yield StateSpace.split(kept - rows[:, dropped] @ np.linalg.solve(own, columns), order)
    yield StateSpace.split(kept, min(order, n))
