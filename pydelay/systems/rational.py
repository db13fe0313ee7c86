"""State-space realizations of transfer functions with dead time, as LFTs."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple, TypeGuard

import numpy as np
from scipy import linalg

from pydelay.systems.arithmetic import gain, grid
from pydelay.systems.interconnection import require_room
from pydelay.systems.lft import LFT, product
from pydelay.systems.matrices import as_array
from pydelay.systems.measure import Measure
from pydelay.systems.routh import ladder_realization
from pysos import ModelError


class Rational(NamedTuple):
    """A proper part, and the matrices that multiply s, s**2, ... beside it."""

    lft: LFT
    powers: np.ndarray

    def proper(self, name: str) -> LFT:
        """Return the LFT, or refuse the transfer function if it is improper."""
        if len(self.powers):
            raise ModelError(
                f"{name} is improper: it has more zeros than poles. "
                "Add a filter, such as s/(T s + 1) with a small T in place of s"
            )
        return self.lft


def _nested(value: object) -> TypeGuard[Collection[object]]:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _polynomials(name: str, value: object) -> list[list[np.ndarray]]:
    """Read one list of coefficients, or rows of such lists, and drop the leading zeros."""
    cells = list(value) if _nested(value) else [value]
    given: list[object] = cells if any(map(_nested, cells)) else [[cells]]
    rows = [row for row in given if _nested(row)]
    if len(rows) == len(given) and len({len(row) for row in rows}) == 1 and len(rows[0]):
        require_room(len(rows) * len(rows[0]), 0, 0)
        read = [[as_array(name, cell) for cell in row] for row in rows]
        is_clear = any(cell.ndim for row in read for cell in row)
        if is_clear and all(cell.ndim < 2 and cell.size for row in read for cell in row):
            return [[np.trim_zeros(cell.ravel(), "f") for cell in row] for row in read]
    raise ModelError(f"{name} must be a list of coefficients, or equally long rows of such lists")


def _companion(remainder: np.ndarray, den: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (A, B, C) for remainder/den, with a monic den, in companion form scaled by powers of two."""
    if not (n := len(remainder)):
        return np.zeros((0, 0)), np.zeros(0), np.zeros(0)
    A = np.vstack([-den[1:], np.eye(n - 1, n)])
    # Balancing leaves a chain of integrators as it is, so start from the poles' mean speed.
    last = np.flatnonzero(den)[-1]
    scales = 2.0 ** (-np.arange(n) * np.round(np.log2(abs(den[last])) / max(last, 1)))
    A, (more, _) = linalg.matrix_balance(A * scales / scales[:, None], permute=False, separate=True)
    return A, np.eye(n)[0] / (scales * more), remainder * scales * more


def _realized(A: np.ndarray, B: np.ndarray, C: np.ndarray, direct: float, delay: float) -> LFT:
    """Return a state-space model with a delay at its input, and with B and C of like size."""
    n = len(A)
    now, late = np.zeros((2, n + 1, n + 1))
    late[n, n] = direct
    if n:
        share = 2.0 ** np.round((np.log2(np.abs(C).max() or B[0]) - np.log2(B[0])) / 2)
        now[:n, :n], now[n, :n], late[:n, n] = A, C / share, B * share
    return LFT(Measure(now.shape, ((0.0, now), (delay, late))), n, (), 1, 1)


def _ratio(num: np.ndarray, den: np.ndarray, delay: float) -> tuple[LFT, np.ndarray]:
    """Return the proper part of num/den, and the coefficients of s, s**2, ... in the quotient."""
    if not len(den):
        raise ModelError("den must not be zero")
    if not len(num):
        return gain(np.zeros((1, 1))), np.zeros(0)
    require_room(len(den), len(den), 2)
    given = num, den
    with np.errstate(over="ignore"):
        num, den = as_array("num/den", num / den[0]), as_array("num/den", den / den[0])
    remainder, quotient = np.pad(num, (max(len(den) - len(num), 0), 0)), []
    while len(remainder) >= len(den):
        quotient.append(remainder[0])
        both = np.array([remainder, np.pad(den, (0, len(remainder) - len(den)))])
        remainder = product(np.array([1, -remainder[0]]), both)[1:]
    A, B, C = ladder_realization(*given) or _companion(remainder, den)
    return _realized(A, B, C, quotient[-1], delay), np.array(quotient[-2::-1])


def rational(num: object, den: object, delay: object = 0.0) -> Rational:
    """Realize a transfer function or a matrix of them. One den, or one delay, may serve every entry."""
    tops, bottoms, delays = _polynomials("num", num), _polynomials("den", den), as_array("delay", delay)
    shape = rows, columns = len(tops), len(tops[0])
    if (found := (len(bottoms), len(bottoms[0]))) == (1, 1):
        bottoms = [bottoms[0] * columns] * rows
    elif found != shape:
        raise ModelError(f"num has {rows}x{columns} entries, but den has {found[0]}x{found[1]}")
    if delays.size != 1 and delays.shape != shape:
        raise ModelError(
            f"delay must be one number or a {rows}x{columns} matrix, not of shape {delays.shape}"
        )
    if (delays < 0).any():
        raise ModelError(f"delay must not be negative, but it is {delays.min():g}")
    cells = [list(map(_ratio, *row)) for row in zip(tops, bottoms, np.resize(delays, shape).tolist())]
    powers = np.zeros((max(len(cell[1]) for row in cells for cell in row), *shape))
    for i, j in np.ndindex(shape):
        powers[: len(cells[i][j][1]), i, j] = cells[i][j][1]
    return Rational(grid([[cell[0] for cell in row] for row in cells]), powers)
