"""Reading matrices as users write them."""

from __future__ import annotations

import math
import numbers

import numpy as np
import sympy
from scipy import sparse

from pydelay.symbols import s
from pysos import ModelError, PolyMatrix
from pysos.aliases import Matrix
from pysos.memory import require_memory

Shape = tuple[int | None, int | None]
#: The bytes for each entry of a sparse matrix while it is filled in and copied.
_FILLED = 24


def as_array(name: str, value: Matrix) -> np.ndarray:
    """Return a new array of finite floats, of whatever dimension the value has."""
    if isinstance(value, sparse.sparray | sparse.spmatrix):
        needed = _FILLED * math.prod(map(float, value.shape))
        require_memory(needed, f"{name}, as a full array of shape {value.shape},", "Reduce the model")
        value = value.toarray()
    if isinstance(value, sympy.MatrixBase):
        value = np.array(value.tolist(), dtype=object).reshape(value.shape)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf":
        try:
            value = np.array(value, dtype=object)
        except ValueError:
            raise ModelError(f"{name} is ragged: its rows differ in length") from None
        for entry in value.flat:
            if isinstance(entry, list | tuple | np.ndarray):
                raise ModelError(f"{name} is ragged: its rows differ in length")
            real = (
                entry.is_number and entry.is_real is not False
                if isinstance(entry, sympy.Expr)
                else isinstance(entry, numbers.Real)
            )
            if not real or isinstance(entry, bool):
                raise ModelError(f"{name} must hold finite real numbers, but it has {str(entry)[:40]!r}")
    try:
        array = np.array(value, dtype=float)
    except (OverflowError, TypeError):
        raise ModelError(f"{name} has an entry that is not a finite real number") from None
    if not np.isfinite(array).all():
        raise ModelError(f"{name} has an entry that is NaN or infinite")
    return array + 0.0


def as_matrix(name: str, value: Matrix, shape: Shape) -> np.ndarray:
    """Return a matrix of the given shape, where None is any size. A flat list must have a clear meaning."""
    array, (rows, columns) = as_array(name, value), shape
    if array.ndim < 2:
        size = array.size
        fits = {(r, c) for r, c in ((size, 1), (1, size)) if rows in (None, r) and columns in (None, c)}
        if len(fits) > 1:
            raise ModelError(
                f"{name} is a flat list that could be a row or a column; write it as a list of rows"
            )
        array = array.reshape(fits.pop()) if fits else array
    if array.ndim != 2 or rows not in (None, array.shape[0]) or columns not in (None, array.shape[-1]):
        wanted = " and ".join(
            f"{size} {word}" for size, word in zip(shape, ("rows", "columns")) if size is not None
        )
        raise ModelError(
            f"{name} must be a matrix{' with ' * bool(wanted)}{wanted}, but it has shape {array.shape}"
        )
    return array


def _depth(value: object) -> int:
    if isinstance(value, list | tuple):
        return 1 + max(map(_depth, value), default=0)
    return (
        2
        if isinstance(value, sympy.MatrixBase | dict) or sparse.issparse(value)
        else getattr(value, "ndim", 0)
    )


def as_list(name: str, value: object, count: int) -> list[object]:
    """Return one entry for each delay. With one delay, its matrix may stand alone."""
    if value is None:
        return [None] * count
    entries: list[object] = [value]
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0):
        entries = list(value)
    if count == 1 and len(entries) > 1 and _depth(value) <= 2:
        entries = [value]
    if entries and not count:
        raise ModelError(f"{name} is a delayed term, but there are no delays: give the delays too")
    if len(entries) != count:
        raise ModelError(
            f"{name} has {len(entries)} entries, but delays has {count}: "
            "give a list with one matrix for each delay"
        )
    return entries


def as_polynomial(name: str, value: Matrix | dict[str, list[Matrix]], side: int) -> np.ndarray:
    """Return the coefficients of 1, s, s**2, ... of a square matrix, given in sympy or as coefficients."""
    if isinstance(value, dict):
        if (
            set(value) != {"coefficients"}
            or not isinstance(value["coefficients"], list)
            or not value["coefficients"]
        ):
            raise ModelError(
                f'{name} must be a matrix, or {{"coefficients": [matrix of 1, matrix of s, ...]}}'
            )
        return np.array([as_matrix(name, part, (side, side)) for part in value["coefficients"]])
    cells = sympy.flatten([value]) if isinstance(value, list | tuple | sympy.Basic | sympy.MatrixBase) else []
    if not any(getattr(cell, "free_symbols", None) for cell in cells):
        return as_matrix(name, value, (side, side))[None]
    try:
        matrix = PolyMatrix(value, {s: "monomial"})
    except ModelError as error:
        raise ModelError(f"{name} must be a polynomial in pydelay.s: {error}") from None
    if matrix.shape != (side, side):
        raise ModelError(f"{name} must have shape {side, side}, not {matrix.shape}")
    return matrix.coefficients(rows=(s, "monomial", matrix.degree() + 1)).to_array().reshape(-1, side, side)
