"""The orthonormal ladder realization of a stable transfer function, from its Routh array.

The companion form of a filter of high order has states that are nearly dependent, so that no Lyapunov
function of it can be checked in floating point. The ladder, which is Schwarz's tridiagonal form with
scaled states, has the identity as its controllability Gramian.
"""

from __future__ import annotations

import math

import numpy as np
from flint import fmpq, fmpq_poly

#: Certificates have margins of about 1e-8, which cost a bound up to that much times the condition number.
_ILL_CONDITIONED = 1e6


def _exact(coefficients: np.ndarray) -> fmpq_poly:
    return fmpq_poly([fmpq(*value.as_integer_ratio()) for value in coefficients[::-1].tolist()])


def _routh_rows(den: fmpq_poly) -> tuple[list[fmpq_poly], list[fmpq]] | None:
    """Return the rows p[k] of the Routh array as monic polynomials of degree k, and their ratios b[k].

    They satisfy p[k + 1] = s p[k] + b[k] p[k - 1], and the monic `den` is p[n] + b[n] p[n - 1].
    The lists hold p[n - 1], ..., p[0] and b[n], ..., b[1]. The result is None if `den` is not Hurwitz.
    """
    n = den.degree()
    upper = fmpq_poly([den[k] if (n - k) % 2 == 0 else 0 for k in range(n + 1)])
    lower, rows, ratios = den - upper, [], []
    for k in reversed(range(n)):
        if lower[k] <= 0:
            return None
        ratios.append(lower[k])
        rows.append(lower / lower[k])
        upper, lower = rows[-1], upper - rows[-1].left_shift(1)
    return rows, ratios


def _square_root(square: fmpq) -> float:
    """Return the square root of a rational number, which may itself lie outside the range of floats."""
    half = (square.p.bit_length() - square.q.bit_length()) // 2
    return math.ldexp(math.sqrt(float(square / fmpq(4) ** half)), half)


def _times_root(factor: fmpq, square: fmpq) -> float:
    return _square_root(factor**2 * square) * (-1 if factor < 0 else 1)


def _companion_condition(A: np.ndarray) -> float:
    """Return the condition number of the companion form's Gramian, with its diagonal scaled to 1.

    The companion's states are the ladder's last state and its derivatives.
    """
    rows, A = [np.eye(len(A))[-1]], A / np.abs(A).max()
    for _ in A[1:]:
        row = rows[-1] @ A
        rows.append(row / (np.linalg.norm(row) or 1.0))
    return float(min(np.linalg.cond(np.array(rows)), 1e100)) ** 2


def ladder_realization(num: np.ndarray, den: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Return (A, B, C) for the strictly proper part of num/den, if its companion form is ill-conditioned.

    The states are multiples of p[k](s)/den(s), for the rows p[k] of the Routh array. The array and the
    numerator's expansion in its rows are computed exactly, and only the entries of the result are rounded.
    Poles at zero become a chain of integrators after the ladder. The result is None if another pole is
    not stable, or if the companion form is well-conditioned.
    """
    stable = _exact(np.trim_zeros(den, "b"))
    n, integrators = stable.degree(), len(den) - 1 - stable.degree()
    if n < 3 or (found := _routh_rows(stable / stable[n])) is None:
        return None
    rows, ratios = found
    couplings = [_square_root(ratio) for ratio in ratios[1:]]
    A = np.diag(couplings + [1.0] * integrators, -1) - np.diag(couplings + [0.0] * integrators, 1)
    A[0, 0] = -float(ratios[0])
    if _companion_condition(A[:n, :n]) <= _ILL_CONDITIONED:
        return None
    remainder = _exact(num) % _exact(den) / stable[n]
    rest, energy, C = remainder.right_shift(integrators), fmpq(1, 2), []
    for row, ratio in zip(rows, ratios):
        # The energy is the squared H2 norm of the row divided by the stable part of den.
        weight, energy = rest[row.degree()], energy / ratio
        rest -= weight * row
        C.append(_times_root(weight, energy))
    C += [_times_root(remainder[k], energy) for k in reversed(range(integrators))]
    return A, _square_root(2 * ratios[0]) * np.eye(len(A))[0], np.array(C)
