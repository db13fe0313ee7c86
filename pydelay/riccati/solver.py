"""Riccati equations with indefinite weights, by Newton's iteration for the matrix sign function."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

#: With determinantal scaling, an iteration that needs more steps has eigenvalues at the imaginary axis.
_MOST_STEPS = 36
#: Relative changes in one step. Below the first, determinantal scaling is switched off. Below the second the
#: iteration ends, since it converges quadratically.
_NEARLY, _SETTLED = 1e-2, 1e-7
#: The largest relative residual of a solution that is returned.
_RESIDUAL = 1e-7
#: The residual is relative to at least this share of the norm of A, so one of some fifty roundings passes.
_FLOOR = 1e-7


def _balance(A: np.ndarray, G: np.ndarray, Q: np.ndarray) -> np.ndarray:
    """Return units for the state, in powers of two, that give the Hamiltonian like rows and columns."""
    off = np.abs(A) - np.diag(np.abs(A.diagonal()))
    G, Q, units = np.abs(G), np.abs(Q), np.ones(len(A))
    for _ in range(12):
        rows = (off @ units + G @ (1 / units)) / units
        columns = (off.T @ (1 / units) + Q @ units) * units
        both = (rows > 0) & (columns > 0)
        units[both] *= (rows[both] / columns[both]) ** 0.25
    return 2.0 ** np.round(np.log2(units))


def _sign(W: np.ndarray) -> np.ndarray | None:
    """Return J sign(H), given the symmetric matrix J H; None if H has eigenvalues on the imaginary axis."""
    n, change = len(W) // 2, np.inf
    work = int(lapack.dgetri_lwork(2 * n)[0])
    for _ in range(_MOST_STEPS):
        factors, pivots, singular = lapack.dgetrf(W.T)
        if singular:
            return None
        scale = np.exp(-np.log(np.abs(factors.diagonal())).mean()) if change > _NEARLY else 1.0
        V = lapack.dgetri(factors, pivots, lwork=work, overwrite_lu=True)[0].T
        step = np.block([[-V[n:, n:], V[n:, :n]], [V[:n, n:], -V[:n, :n]]])
        step += step.T.copy()
        step *= 0.25 / scale
        step += (scale / 2 - 1) * W
        W += step
        before, change = change, float(np.linalg.norm(step) / np.linalg.norm(W))
        if not np.isfinite(change):
            return None
        if change < _SETTLED or (before < 1e-4 and change > before / 2):
            return W
    return None


def residual(A: np.ndarray, G: np.ndarray, Q: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, float]:
    """Return A'X + XA - XGX + Q, and its size beside that of its terms, in balanced units.

    Where Q and X vanish, the terms are themselves the rounding errors of A, so they count as no less.
    """
    linear, square = X @ A, X @ G @ X
    left = linear + linear.T - square + Q
    terms = sum(np.linalg.norm(term) for term in (linear, square, Q))
    return left, float(np.linalg.norm(left) / (max(terms, _FLOOR * np.linalg.norm(A)) or 1.0))


def _solve(A: np.ndarray, G: np.ndarray, Q: np.ndarray) -> np.ndarray | None:
    n = len(A)
    if (W := _sign(np.block([[-Q, -A.T], [-A, G]]))) is None:
        return None
    # The columns of [I; X] span the null space of sign(H) + I.
    W[np.arange(n), n + np.arange(n)] += 1
    W[n + np.arange(n), np.arange(n)] -= 1
    right, R = linalg.qr_multiply(W[:, n:], -W[:, :n].T, mode="right")
    if not R.diagonal().all():
        return None
    X = linalg.solve_triangular(R, right.T, check_finite=False)
    return (X + X.T) / 2


def stabilizing(
    A: np.ndarray, G: np.ndarray, Q: np.ndarray, start: np.ndarray | None = None
) -> np.ndarray | None:
    """Return the X with A'X + XA - XGX + Q = 0 that makes A - GX stable, or None if there is none.

    G and Q are symmetric, of any sign. Given a solution to `start` from, it solves for the error of that.
    """
    if not len(A):
        return np.zeros((0, 0))
    with np.errstate(all="ignore"):
        units = _balance(A, G, Q)
        both = np.outer(units, units)
        A, G, Q = A * units / units[:, None], G / both, Q * both
        if not all(np.isfinite(part).all() for part in (A, G, Q)):
            return None
        X = _solve(A, G, Q) if start is None else start * both
        if X is None or not np.isfinite(X).all():
            return None
        left, size = residual(A, G, Q, X)
        if start is not None or _RESIDUAL < size < 1e-2:
            if (error := _solve(A - G @ X, G, (left + left.T) / 2)) is None:
                return None
            size = residual(A, G, Q, X := X + error)[1]
    return X / both if size <= _RESIDUAL else None


class Saddle(NamedTuple):
    """The stabilizing solution X of a Riccati equation, with its feedback F and the inputs' weight R.

    The rate of the storage x'Xx, plus the supply, equals (v - Fx)' R (v - Fx). If R is indefinite, as in
    H-infinity control, v = Fx is a saddle point of that form.
    """

    X: np.ndarray
    F: np.ndarray
    R: np.ndarray


def saddle(A: np.ndarray, B: np.ndarray, supply: np.ndarray, start: Saddle | None = None) -> Saddle | None:
    """Complete the square for dx/dt = A x + B v and a symmetric `supply` on (x, v), with A + BF stable."""
    n = len(A)
    Q, T, R = supply[:n, :n], supply[:n, n:], supply[n:, n:]
    try:
        RB, RT = np.split(np.linalg.solve(R, np.hstack([B.T, T.T])), 2, axis=1)
    except np.linalg.LinAlgError:
        return None
    G, Q = B @ RB, Q - T @ RT
    X = stabilizing(A - B @ RT, (G + G.T) / 2, (Q + Q.T) / 2, start and start.X)
    return None if X is None else Saddle(X, -(RB @ X + RT), R)
