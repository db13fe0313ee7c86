"""Linear equations in rational arithmetic, and the limit on the work of a proof.

The numbers of an exact solution can be thousands of times longer than those of the equations. So the
cost of a step is estimated from the sizes of its operands before it is taken. No clock is read, and a
problem is given up at the same step however busy the machine is.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from flint import fmpq, fmpq_mat, fmpz, fmpz_mat, nmod_mat
from scipy import sparse
from scipy.sparse.csgraph import connected_components

#: Work is counted in operations on machine words. This much takes a few seconds.
USUAL_WORK = 4 * 10**9
#: The limit where the user has asked for an exact identity, and a numerical answer is of no use.
EXACT_WORK = 10 * USUAL_WORK
#: What one operation on short rationals costs in Python.
STEP = 500
#: Ranks are computed modulo this prime, which fits in one machine word.
_PRIME = 2**61 - 1

#: The coefficient of each unknown, by its number.
Row = Mapping[int, fmpq]
#: The coefficient of each monomial, by its exponents.
Coefficients = Mapping[tuple[int, ...], fmpq]


class WorkLimitError(Exception):
    """The next step of a proof would cost more than is left. The claim then stays unproved."""


class Work:
    """The work that a proof may still do."""

    def __init__(self, limit: int = USUAL_WORK):
        self.left = limit

    def spend(self, cost: float) -> None:
        """Pay for a step before it is taken, or raise WorkLimitError."""
        if cost > self.left:
            raise WorkLimitError
        self.left -= int(cost)

    def arithmetic(self, operations: int, bits: int = 0) -> None:
        """Pay for products and sums of rationals of this length, with their reduction to lowest terms."""
        self.spend(operations * (STEP + 60 * (bits / 64) ** 1.5))


def _pivots(matrix: nmod_mat) -> list[int]:
    """Return the first columns that span the others."""
    reduced, rank = matrix.rref()
    found, column = [], 0
    for row in range(rank):
        while not int(reduced[row, column]):
            column += 1
        found.append(column)
    return found


def _solve_coupled(rows: Sequence[Row], right: Sequence[fmpq], work: Work) -> dict[int, fmpq] | None:
    """Choose a regular square system modulo a prime, and solve it by the p-adic lifting of Dixon (1982)."""
    unknowns = sorted({j for row in rows for j in row})
    place, height, width = {j: k for k, j in enumerate(unknowns)}, len(rows), len(unknowns)
    work.spend(height * width * (min(height, width) + STEP))
    whole, bits = fmpz_mat(height, width + 1), []
    for i, (row, value) in enumerate(zip(rows, right)):
        common = value.q
        for c in row.values():
            common = common.lcm(c.q)
        work.arithmetic(len(row), common.bit_length())
        entries: dict[int, fmpz] = {place[j]: (c * common).p for j, c in row.items()}
        bits.append(max(c.bit_length() for c in entries.values()) + len(row).bit_length() // 2)
        for k, entry in (entries | {width: (value * common).p}).items():
            whole[i, k] = entry
    modular = nmod_mat(whole, _PRIME)
    if width in (columns := _pivots(modular)):
        return None
    chosen = _pivots(modular.transpose())
    # By Hadamard's inequality, no numerator or denominator of the solution has many more words than this.
    words = sum(bits[i] for i in chosen) / 64 + 1
    work.spend(len(chosen) * words * (len(chosen) * (4 + max(bits) / 16) + 60 * words**0.5))
    A = fmpq_mat([[whole[i, k] for k in columns] for i in chosen])
    b = fmpq_mat([[whole[i, width]] for i in chosen])
    solution = A.solve(b, algorithm="dixon")  # type: ignore[call-arg]
    return dict(zip((unknowns[k] for k in columns), solution.entries()))


def solve(rows: Sequence[Row], right: Sequence[fmpq], work: Work) -> dict[int, fmpq] | None:
    """Solve sparse equations, or return None if they are inconsistent. Unknowns left out are zero.

    The solution uses the first unknowns that suffice. Ranks are computed modulo a large prime, so with
    negligible probability the answer is wrong: a proof must check what it builds from it.
    """
    rows = [{j: c for j, c in row.items() if c} for row in rows]
    if any(value and not row for row, value in zip(rows, right)):
        return None
    cells = np.array([(i, len(rows) + j) for i, row in enumerate(rows) for j in row], int).reshape(-1, 2)
    size = int(cells.max(initial=len(rows))) + 1
    graph = sparse.coo_matrix((np.ones(len(cells)), tuple(cells.T)), (size, size))
    groups = defaultdict(list)
    for i, label in enumerate(connected_components(graph, directed=False)[1][: len(rows)].tolist()):
        groups[label].append(i)
    found: dict[int, fmpq] = {}
    for group in groups.values():
        if not any(right[i] for i in group):
            continue
        if len(group) == 1:
            first = min(row := rows[group[0]])
            found[first] = right[group[0]] / row[first]
        elif (part := _solve_coupled([rows[i] for i in group], [right[i] for i in group], work)) is None:
            return None
        else:
            found |= part
    return found


def longest(values: Iterable[fmpq]) -> int:
    """Return the bits of the longest of some rationals."""
    return max((value.p.bit_length() + value.q.bit_length() for value in values), default=0)


class LeastNorm:
    """The exact solution of A x = b of least Euclidean norm, which is x = A' y with A A' y = b.

    The columns of A, and b, are polynomials: they map the exponents of monomials to coefficients.
    """

    def __init__(self, columns: Sequence[Coefficients], work: Work):
        self._rows: dict[tuple[int, ...], int] = {}
        self._columns = [
            {self._rows.setdefault(e, len(self._rows)): a for e, a in c.items()} for c in columns
        ]
        self._work = work
        for column in self._columns:
            work.arithmetic(len(column) ** 2, longest(column.values()))
        self._normal: list[dict[int, fmpq]] = [defaultdict(fmpq) for _ in self._rows]
        for column in self._columns:
            for (i, a), (j, b) in itertools.product(column.items(), repeat=2):
                self._normal[i][j] += a * b

    def solve(self, right: Coefficients) -> list[fmpq] | None:
        """Return x, or None if the equations are inconsistent."""
        if any(value and e not in self._rows for e, value in right.items()):
            return None
        if (y := solve(self._normal, [right.get(e, fmpq(0)) for e in self._rows], self._work)) is None:
            return None
        self._work.arithmetic(sum(map(len, self._columns)), longest(y.values()))
        return [sum((a * y[i] for i, a in column.items() if i in y), fmpq(0)) for column in self._columns]
