"""Writing blocks with polynomial kernels as a matrix on Legendre moments."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy

from pydelay import legendre
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.protocol import kind_of
from pydelay.symbols import s, theta
from pysos import ModelError, PolyMatrix
from pysos.polynomials.calculus import Layout


def fast(blocks: Blocks, parameters: Sequence[sympy.Symbol] = ()) -> dict[Key, PolyMatrix]:
    """Convert every kernel to a PolyMatrix, in the Legendre bases of its slots."""
    result = {}
    for key, kernel in blocks.items():
        bases = {
            v: arithmetic.legendre(slot.span) for v, slot in zip((s, theta), key[:2]) if slot.is_function
        }
        if kind_of(kernel).is_piecewise:
            raise ModelError(f"the block {key} needs a polynomial kernel, but it holds the inverse of some S")
        try:
            result[key] = PolyMatrix(kernel, {**bases, **dict.fromkeys(parameters, "monomial")})
        except ModelError as error:
            raise ModelError(
                f"the block {key} needs a polynomial kernel with numbers in it: {error}"
            ) from None
    return result


def counts(blocks: dict[Key, PolyMatrix], slots: Sequence[Slot]) -> dict[Slot, int]:
    """Return how many moments of each function the blocks read; 1 for a vector."""
    found = dict.fromkeys(slots, 1)
    for key, kernel in blocks.items():
        for variable, slot in zip((s, theta), () if key.local else key[:2]):
            if slot in found:
                found[slot] = max(found[slot], kernel.degree(variable) + 1)
    return found


def layout(variable: sympy.Symbol, slot: Slot, count: int) -> Layout | None:
    """Return the argument of `PolyMatrix.coefficients` and `PolyMatrix.series` for a slot."""
    return (variable, arithmetic.legendre(slot.span), count) if slot.is_function else None


def scales(slots: dict[Slot, int]) -> np.ndarray:
    """Return the factors that take orthonormal moments to those of the standard Legendre polynomials."""
    parts = [
        np.repeat(legendre.norms(arithmetic.number(slot.span), count) if slot.is_function else 1.0, slot.size)
        for slot, count in slots.items()
    ]
    return np.concatenate([np.zeros(0), *parts])


def matrix(blocks: dict[Key, PolyMatrix], rows: dict[Slot, int], columns: dict[Slot, int]) -> PolyMatrix:
    """Return the blocks that are not local as one matrix, on vectors and orthonormal moments."""
    table: list[list[PolyMatrix | np.ndarray | None]] = [[None] * len(columns) for _ in rows]
    for i, (out, height) in enumerate(rows.items()):
        for j, (source, width) in enumerate(columns.items()):
            if (kernel := blocks.get(Key(out, source))) is not None:
                table[i][j] = kernel.coefficients(layout(s, out, height), layout(theta, source, width))
            elif not i or not j:
                table[i][j] = np.zeros((out.size * height, source.size * width))
    return np.diag(scales(rows)) @ PolyMatrix.block(table) @ np.diag(scales(columns))
