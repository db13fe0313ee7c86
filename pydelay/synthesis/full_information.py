"""H-infinity control of finite models, as a game of u against w."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from pydelay.riccati.solver import saddle

_Found = TypeVar("_Found")


class Play(NamedTuple):
    """The solution of the game: along any motion, |y|^2 - gamma^2 |w|^2 + dV/dt = |Lu q|^2 - |Lw v|^2.

    There v = w - Fw x and q = u - Fu x + J v. So u = Fu x - J v keeps the gain below gamma.
    """

    Fu: np.ndarray
    Fw: np.ndarray
    J: np.ndarray
    Lu: np.ndarray
    Lw: np.ndarray


def play(
    A: np.ndarray, Bw: np.ndarray, Bu: np.ndarray, rows: np.ndarray, gamma: float, sees_w: bool
) -> Play | None:
    """Solve the game for dx/dt = A x + Bw w + Bu u and y = `rows` (x, w, u); None if w wins.

    Unless u `sees_w`, the law u = Fu x must do.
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
    # The storage is semidefinite exactly if the loop is stable when w is zero.
    closed = A + Bu @ (Fu + J @ Fw * sees_w)
    return Play(Fu, Fw, J, Lu, Lw) if np.linalg.eigvals(closed).real.max(initial=-1.0) < 0 else None


def least(solve: Callable[[float], _Found | None], guess: float, tol: float, step: float = 2.0) -> float:
    """Return a gamma that can be solved, within `tol` of the least; infinite if none is near the guess.

    The bracket starts at the factor `step` from the guess, and widens ever faster. It ends 1e8 away.
    """
    low, high, gamma = 0.0, np.inf, guess
    while high > low * (1 + tol) and guess / 1e8 < gamma < guess * 1e8:
        low, high = (gamma, high) if solve(gamma) is None else (low, gamma)
        gamma = high / step if not low else low * step if np.isinf(high) else float(np.sqrt(low * high))
        step = min(step**2, 100.0)
    return high
