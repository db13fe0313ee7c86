"""The lowered form of a program: unknowns, equations and blocks, and their assembly into an SDP."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pysos.indexing import sum_duplicates
from pysos.polynomials.terms import COLUMN, ROW, TAG, Terms
from pysos.polynomials.unknowns import Group, Unknowns
from pysos.sdp import structure
from pysos.sdp.data import Conic, peak

#: A block whose largest coefficient lies within this factor of 1 is left unscaled.
_WELL_SCALED = 1e3


class Rows(NamedTuple):
    """Affine functions of the unknowns, in coordinate form. Column 0 holds the constants."""

    height: int
    row: np.ndarray
    column: np.ndarray
    values: np.ndarray


def power_of_two(value: float) -> float:
    """Return the power of two nearest to a magnitude, since scaling by it is exact; 1 for zero."""
    return float(2.0 ** np.round(np.log2(value))) if value else 1.0


def _stack(parts: list[Rows], unknowns: int) -> tuple[sparse.csr_array, np.ndarray]:
    parts = [Rows(0, np.zeros(0, int), np.zeros(0, int), np.zeros(0)), *parts]
    tops = np.cumsum([0] + [part.height for part in parts])
    rows = np.concatenate([part.row + top for part, top in zip(parts, tops)])
    columns, values = (np.concatenate([part[k] for part in parts]) for k in (2, 3))
    known = columns == 0
    matrix = sparse.csr_array((values[~known], (rows[~known], columns[~known] - 1)), (tops[-1], unknowns))
    matrix.eliminate_zeros()
    return matrix, np.bincount(rows[known], values[known], tops[-1]).astype(float)


class Model:
    """What a program has declared so far."""

    def __init__(self) -> None:
        self.unknowns = Unknowns()
        self.equations: list[Rows] = []
        self.blocks: list[tuple[np.ndarray, Rows]] = []
        self.descriptions: list[str] = []
        #: Each SOS constraint, with its claim as the user stated it.
        self.claims: list[tuple[Any, Any]] = []
        self._patterns: list[structure.Pattern] = []

    @contextmanager
    def transaction(self, keep: bool = True) -> Iterator[None]:
        """Undo everything that was added if the block fails or is interrupted; always, unless `keep`."""
        lists: list[list] = [
            self.unknowns.groups,
            self.equations,
            self.blocks,
            self.descriptions,
            self.claims,
            self._patterns,
        ]
        lengths = [len(entries) for entries in lists]
        try:
            yield
        except BaseException:
            keep = False
            raise
        finally:
            for entries, length in () if keep else zip(lists, lengths):
                del entries[length:]

    def matrix_of(self, group: Group) -> Terms:
        """Return a group of unknowns as a matrix."""
        index = np.zeros((4, group.rows * group.columns), dtype=np.int64)
        index[ROW], index[COLUMN] = np.divmod(np.arange(index.shape[1]), max(group.columns, 1))
        index[TAG] = 2 * group.numbers().ravel() + 2 + (group.symmetric & (index[ROW] < index[COLUMN]))
        owner = self.unknowns if group.size else None
        return Terms(
            (group.rows, group.columns), {}, np.zeros((1, 0), int), index, np.ones(index.shape[1]), owner
        )

    def add_equations(self, rows: Rows) -> slice:
        """Require that the rows vanish, and return their place among all equations."""
        first = sum(part.height for part in self.equations)
        self.equations.append(rows)
        return slice(first, first + rows.height)

    def add_plain_blocks(self, numbers: np.ndarray) -> None:
        """Require that matrices of unknowns, given by number as (block, row, column), be semidefinite."""
        rows = Rows(numbers.size, np.arange(numbers.size), numbers.ravel() + 1, np.ones(numbers.size))
        self.blocks.append((np.full(len(numbers), numbers.shape[1]), rows))

    def add_block(self, terms: Terms) -> None:
        """Require that the symmetric part of a constant matrix be semidefinite."""
        side, size = terms.shape[0], peak(terms.values)
        if not 1 / _WELL_SCALED < size < _WELL_SCALED:
            terms = replace(terms, values=terms.values / power_of_two(size))
        number = sum(len(sides) for sides, _ in self.blocks)
        self._patterns += self._find_patterns(terms, number)
        _, a, b, tag = terms.index
        lower = np.array([np.maximum(a, b), np.minimum(a, b), tag // 2])
        (a, b, column), values = sum_duplicates(lower, terms.values)
        off = np.flatnonzero(a != b)
        values[off] /= 2
        cells = np.append(a * side + b, (b * side + a)[off])
        rows = Rows(side**2, cells, np.append(column, column[off]), np.append(values, values[off]))
        self.blocks.append((np.array([side]), rows))

    def _find_patterns(self, terms: Terms, block: int) -> Iterator[structure.Pattern]:
        if terms.shape[0] <= structure.SMALL_BLOCK:
            return
        number = terms.index[TAG] // 2 - 1
        for group in self.unknowns.groups:
            if group.size < structure.FEWEST_UNKNOWNS:
                continue
            mine = np.flatnonzero((number >= group.start) & (number < group.start + group.size))
            if not len(mine):
                continue
            _, a, b, tag = terms.index.take(mine, axis=1)
            a, b = np.where(tag & 1, [b, a], [a, b])
            i, j = (axis[number[mine] - group.start] for axis in group.positions())
            cells, values = np.array([a, b, i, j]), terms.values[mine] / 2
            if group.symmetric:
                cells, values = np.hstack([cells, [b, a, j, i]]), np.tile(values, 2)
            if factors := structure.factor(cells, values, terms.shape[0], (group.rows, group.columns)):
                yield structure.Pattern(block, group.start, group.symmetric, *factors)

    def forced_size(self, numbers: Sequence[int]) -> float:
        """Estimate how far single equations and diagonal entries push some unknowns from zero; at least 1."""
        count = len(self.unknowns)
        (A, a), (F, f) = _stack(self.equations, count), _stack([rows for _, rows in self.blocks], count)
        diagonal = [np.eye(side, dtype=bool).ravel() for sides, _ in self.blocks for side in sides]
        needs = np.append(np.abs(a), -f * np.concatenate([np.zeros(0, bool), *diagonal]))
        rows = abs(sparse.vstack([A, F], format="csr"))
        mine = np.flatnonzero(rows[:, list(numbers)].sum(axis=1))
        return float((needs[mine] / rows.sum(axis=1)[mine]).max(initial=1.0))

    def conic(self, objective: Terms, sign: float) -> Conic:
        """Assemble the program that minimizes `sign` times the objective."""
        count = len(self.unknowns)
        A, minus_b = _stack(self.equations, count)
        F, f = _stack([rows for _, rows in self.blocks], count)
        sides = np.concatenate([np.zeros(0, int), *(sides for sides, _ in self.blocks)])
        costs = sign * np.bincount(objective.index[TAG] // 2, objective.values, count + 1)
        return Conic(costs[1:], A, -minus_b, F, f, sides, float(costs[0]), tuple(self._patterns))
