"""Full-information H-infinity control of a finite model (Doyle, Glover, Khargonekar and Francis, 1989)."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pydelay.riccati.solver import saddle

#: A bisection gives up at this factor from its guess, since gamma enters squared and doubles have 16 digits.
_WIDEST = 1e8


class FullInformation(NamedTuple):
    """The gains that complete the square: |y|^2 - gamma^2 |w|^2 + dV/dt = |Lu q|^2 - |Lw v|^2 on any motion.

    Here V is the quadratic form of the Riccati equation's solution, v = w - Fw x is the distance from the
    worst disturbance, and q = u - Fu x + J v. So u = Fu x - J v keeps the gain below gamma.
    """

    Fu: np.ndarray
    Fw: np.ndarray
    J: np.ndarray
    Lu: np.ndarray
    Lw: np.ndarray


def full_information(
    A: np.ndarray, Bw: np.ndarray, Bu: np.ndarray, rows: np.ndarray, gamma: float, sees_w: bool
) -> FullInformation | None:
    """Solve the problem for dx/dt = A x + Bw w + Bu u and y = `rows` (x, w, u); None if gamma is too small.

    Unless the controller `sees_w`, the state feedback u = Fu x alone must keep the gain below gamma.
    """
    n, w = Bw.shape
    supply = rows.T @ rows
    supply[n : n + w, n : n + w] -= gamma**2 * np.eye(w)
    R = supply[n:, n:]
    try:
        Lu, J = np.linalg.cholesky(R[w:, w:]).T, np.linalg.solve(R[w:, w:], R[w:, :w])
        Lw = np.linalg.cholesky(R[:w, w:] @ J - R[:w, :w]).T
        if not sees_w:
            np.linalg.cholesky(-R[:w, :w])
    except np.linalg.LinAlgError:
        return None
    if (found := saddle(A, np.hstack([Bw, Bu]), supply)) is None:
        return None
    Fw, Fu = found.F[:w], found.F[w:]
    # The solution is positive semidefinite exactly if the loop is stable when w is zero.
    closed = A + Bu @ (Fu + J @ Fw * sees_w)
    is_stable = np.linalg.eigvals(closed).real.max(initial=-1.0) < 0
    return FullInformation(Fu, Fw, J, Lu, Lw) if is_stable else None


def least_feasible(
    is_feasible: Callable[[float], bool], guess: float, tol: float, step: float = 2.0
) -> float:
    """Return a feasible gamma within a relative `tol` of the least, by bisection; infinite if none is found.

    The search for a bracket starts with the factor `step` from the guess, and squares that factor each time.
    """
    low, high, gamma = 0.0, np.inf, guess
    while high > low * (1 + tol) and guess / _WIDEST < gamma < guess * _WIDEST:
        low, high = (low, gamma) if is_feasible(gamma) else (gamma, high)
        gamma = high / step if not low else low * step if np.isinf(high) else float(np.sqrt(low * high))
        step = min(step**2, 100.0)
    return high
