"""Solving the equations, so that only inequalities reach the solver."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from pysos.memory import require_memory
from pysos.sdp.data import Conic, Invert, Point, Settled, Status, largest, peak

#: What is left of a sum, relative to its summands, counts as zero below this.
_CANCELLED = 1e-12
#: Relative sizes: a pivot below the first is zero, and a dependent equation that fails by more than the
#: second is inconsistent. The gap between them allows for rounding.
_RANK, _CONTRADICTION = 1e-11, 1e-9


def components(matrix: sparse.csr_array) -> list[tuple[np.ndarray, np.ndarray]]:
    """Split a matrix into independent groups of rows and columns, leaving out the empty ones."""
    rows = matrix.shape[0]
    _, label = connected_components(sparse.block_array([[None, matrix], [matrix.T, None]]), directed=False)
    order = np.argsort(label, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(label[order])) + 1)
    return [(g[g < rows], g[g >= rows] - rows) for g in groups if len(g) > 1]


def _product(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    result = left @ right
    return sparse.csr_array(result.multiply(abs(result) > _CANCELLED * (abs(left) @ abs(right))))


def _shifted(constant: np.ndarray, matrix: sparse.csr_array, x: np.ndarray) -> np.ndarray:
    result = constant + matrix @ x
    return np.where(np.abs(result) > _CANCELLED * (np.abs(constant) + abs(matrix) @ np.abs(x)), result, 0.0)


def _cheap_pivots(A: sparse.csr_array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Choose stable pivots that cause no fill, no two of which touch each other's row or column."""
    entries = A.tocoo()
    row, column, value = entries.row, entries.col, entries.data
    in_row, in_column = np.diff(A.indptr)[row], np.bincount(column)[column]
    size = np.abs(value) / largest(A, 1)[row]
    good = np.flatnonzero(((in_column == 1) & (size >= 0.01)) | ((in_row <= 2) & (size >= 0.5)))
    good = good[np.lexsort((np.random.default_rng(0).random(len(good)), -size[good], in_column[good] > 1))]
    for key in (row, column):
        good = good[np.sort(np.unique(key[good], return_index=True)[1])]
    clashes = A[row[good]][:, column[good]].tocoo()
    good = np.delete(good, np.maximum(clashes.row, clashes.col)[clashes.row != clashes.col])
    return row[good], column[good], value[good]


def _dense_pivots(A: sparse.csr_array) -> tuple[np.ndarray, sparse.csr_array, sparse.csr_array]:
    """Solve all equations by pivoted QR: return pivots, W and N with x[pivots] = W b - N x."""
    pivots = []
    inverses: list[sparse.csr_array] = []
    rests: list[sparse.csr_array] = []
    for rows, columns in components(A):
        require_memory(40.0 * len(rows) * len(columns), f"solving {len(rows)} coupled equations")
        part = A[rows][:, columns].toarray()
        scale = np.abs(part).max(axis=1)
        Q, R, order = linalg.qr(part / scale[:, None], mode="economic", pivoting=True)
        rank = int((np.abs(np.diag(R)) > _RANK * abs(R[0, 0])).sum())
        pivots.append(columns[order[:rank]])
        for table, right, places, width in (
            (inverses, Q[:, :rank].T, rows, A.shape[0]),
            (rests, R[:rank, rank:], columns[order[rank:]], A.shape[1]),
        ):
            solved = linalg.solve_triangular(R[:rank, :rank], right) if right.size else right
            i, j = np.nonzero(np.abs(solved) > 1e-14 * np.maximum(np.abs(solved).max(0, initial=0), 1))
            values = solved[i, j] / (scale[j] if table is inverses else 1)
            table.append(sparse.csr_array((values, (i, places[j])), shape=(rank, width)))
    return np.concatenate(pivots), sparse.vstack(inverses, format="csr"), sparse.vstack(rests, format="csr")


@dataclass(frozen=True, eq=False)
class _Substitution:
    """The inverse of an elimination: x = x0 + T times the kept unknowns, and the pivots' multipliers."""

    x0: np.ndarray
    T: sparse.csr_array
    W: sparse.csr_array
    left: np.ndarray
    costs: np.ndarray
    in_equations: sparse.csc_array
    in_blocks: sparse.csc_array

    def __call__(self, point: Point) -> Point:
        y = self.W.T @ (self.costs - self.in_equations @ point.y - self.in_blocks @ point.z)
        y[self.left] = point.y
        return Point(self.x0 + self.T @ point.x, y, point.z)


def _eliminate_some(problem: Conic, allowance: float) -> tuple[Conic, Invert]:
    A, b, count = problem.A, problem.b, len(problem.c)
    used = np.diff(A.indptr) == 0
    if peak(b[used]) > allowance:
        raise Settled(Status.INFEASIBLE)
    rows, pivots, values = _cheap_pivots(A)
    if len(rows) or used.all():
        W = sparse.csr_array((1 / values, (np.arange(len(rows)), rows)), shape=(len(rows), len(b)))
        N = W @ A
        used[rows] = True
    else:
        pivots, W, N = _dense_pivots(A)
        used[:] = True
    kept, left = np.setdiff1d(np.arange(count), pivots), np.flatnonzero(~used)
    identity = sparse.eye_array(count, format="csc")
    T = sparse.csr_array(identity[:, kept] - identity[:, pivots] @ N[:, kept])
    x0 = np.zeros(count)
    x0[pivots] = W @ b
    if (np.abs(A @ x0 - b) > allowance + _CONTRADICTION * (abs(A) @ np.abs(x0)))[used].any():
        raise Settled(Status.INFEASIBLE)
    reduced = replace(
        problem,
        c=_shifted(np.zeros(len(kept)), sparse.csr_array(T.T), problem.c),
        A=_product(A[left], T),
        b=_shifted(b[left], -A[left], x0),
        F=_product(problem.F, T),
        f=_shifted(problem.f, problem.F, x0),
        offset=problem.offset + float(problem.c @ x0),
        patterns=problem.patterns_among(kept),
    )
    costs, in_equations, in_blocks = problem.c[pivots], A[left][:, pivots].T, problem.F[:, pivots].T
    return reduced, _Substitution(x0, T, W, left, costs, in_equations, in_blocks)


def eliminate(problem: Conic) -> tuple[Conic, list[Invert]]:
    """Return a program without equations, and the steps that lead back, the first reduction first."""
    steps, allowance = [], _CANCELLED * peak(problem.b)
    while len(problem.b):
        problem, invert = _eliminate_some(problem, allowance)
        steps.append(invert)
    return problem, steps
