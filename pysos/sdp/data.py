"""The data of a semidefinite program, and of a candidate solution."""

from __future__ import annotations

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysos.indexing import ranges
from pysos.sdp.structure import Pattern


class Status(enum.StrEnum):
    """The outcome of a solve, judged from the returned numbers. Members compare equal to strings."""

    OPTIMAL = "optimal"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNKNOWN = "unknown"

    def __repr__(self) -> str:
        return repr(self.value)


class Point(NamedTuple):
    """Unknowns `x`, multipliers `y` of the equations, and multipliers `z` of the blocks."""

    x: np.ndarray
    y: np.ndarray
    z: np.ndarray


#: Takes a point of a reduced program back to the program that was reduced.
Invert = Callable[[Point], Point]


class Settled(Exception):
    """Presolve has found a program infeasible, or has found a direction of unlimited descent."""

    def __init__(self, status: Status):
        super().__init__(status)
        self.status = status


@dataclass(frozen=True, eq=False)
class Conic:
    """Minimize ``c x + offset`` with ``A x = b`` and every block of ``F x + f`` positive semidefinite.

    Blocks are symmetric, and stored whole, row by row, one after another. The dual program
    maximizes ``b y - f z + offset`` with ``A' y + F' z = c`` and every block of z semidefinite.
    """

    c: np.ndarray
    A: sparse.csr_array
    b: np.ndarray
    F: sparse.csr_array
    f: np.ndarray
    sides: np.ndarray
    offset: float = 0.0
    patterns: tuple[Pattern, ...] = ()

    @cached_property
    def starts(self) -> np.ndarray:
        """The first row of each block, then the number of rows."""
        return np.concatenate(([0], np.cumsum(self.sides**2))).astype(np.int64)

    @cached_property
    def places(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The block, row and column that each row of F stands for."""
        block = np.repeat(np.arange(len(self.sides)), self.sides**2)
        return block, *np.divmod(np.arange(len(block)) - self.starts[block], self.sides[block])

    @cached_property
    def mirror(self) -> np.ndarray:
        """The permutation that transposes every block."""
        block, row, column = self.places
        return self.starts[block] + column * self.sides[block] + row

    @cached_property
    def column_sizes(self) -> np.ndarray:
        """The largest coefficient of each unknown in the constraints; 1 if it has none."""
        sizes = np.maximum(largest(self.A, 0), largest(self.F, 0))
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def batches(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The blocks of each side, and their rows as an array (block, row, column)."""
        groups = {side: np.flatnonzero(self.sides == side) for side in np.unique(self.sides).tolist() if side}
        return [
            (blocks, ranges(self.starts[blocks], self.sides[blocks] ** 2).reshape(-1, side, side))
            for side, blocks in groups.items()
        ]

    def equals(self, other: Conic) -> bool:
        """Whether both programs have the same numbers."""
        arrays = ("c", "b", "f", "sides", "offset")
        if not all(np.array_equal(getattr(self, name), getattr(other, name)) for name in arrays):
            return False
        return not (self.A != other.A).nnz and not (self.F != other.F).nnz

    def least_eigenvalue(self, blocks: np.ndarray) -> float:
        """Return the least eigenvalue among blocks that are stored like `f`."""
        return min((float(np.linalg.eigvalsh(blocks[rows]).min()) for _, rows in self.batches), default=0.0)

    def patterns_among(self, kept: np.ndarray) -> tuple[Pattern, ...]:
        """Renumber the patterns whose unknowns all lie in the sorted array `kept`."""
        spans = ((p, np.searchsorted(kept, [p.start, p.start + p.size]).tolist()) for p in self.patterns)
        return tuple(replace(p, start=first) for p, (first, last) in spans if last - first == p.size)


def largest(matrix: sparse.csr_array, axis: int) -> np.ndarray:
    """Return the largest magnitude in each column (axis 0) or row (axis 1)."""
    entries, result = matrix.tocoo(), np.zeros(matrix.shape[1 - axis])
    np.maximum.at(result, entries.row if axis else entries.col, np.abs(entries.data))
    return result


def peak(values: np.ndarray) -> float:
    """Return the largest magnitude, or zero."""
    return float(np.abs(values).max(initial=0.0))
