"""Removal of the unknowns that the others make redundant."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from pysos.memory import require_memory
from pysos.sdp.data import Conic, Invert, Point, Settled, Status, largest, peak
from pysos.sdp.equations import components

#: The most entries of a matrix that is factored densely, which is 32 MB.
_LARGEST_QR = 4e6


def _in_doubt(F: sparse.csr_array) -> np.ndarray:
    """Return the columns that may be dependent: one that alone has an entry in some row is not."""
    pattern = sparse.csr_array(F != 0, dtype=np.float32)
    strong = sparse.csr_array(abs(F) > 1e-6, dtype=np.float32).T
    doubtful = np.ones(F.shape[1], dtype=bool)
    while (settled := doubtful & (strong @ (pattern @ doubtful.astype(np.float32) == 1) > 0)).any():
        doubtful &= ~settled
    return np.flatnonzero(doubtful)


def _triangular(part: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return the leading rows of a pivoted triangular factor, one for each independent column."""
    if part.shape[0] * part.shape[1] <= _LARGEST_QR:
        R, order = linalg.qr(part.toarray(), mode="r", pivoting=True)
        return R[: int((np.abs(np.diag(R)) > 1e-10 * abs(R[0, 0])).sum())], order
    require_memory(24.0 * part.shape[1] ** 2, f"checking {part.shape[1]} unknowns for redundancy")
    gram = (part.T @ part).toarray()
    R, order, rank, _ = lapack.dpstrf(gram, tol=1e-13 * gram.diagonal().max())
    return np.triu(R[:rank]), order - 1


def _padded(kept: np.ndarray, count: int, point: Point) -> Point:
    x = np.zeros(count)
    x[kept] = point.x
    return point._replace(x=x)


def drop_redundant(problem: Conic) -> tuple[Conic, Invert]:
    """Fix redundant unknowns at zero, in a program without equations."""
    _, row, column = problem.places
    costs = problem.c / problem.column_sizes
    F = problem.F[np.flatnonzero(row >= column)] @ sparse.diags_array(1 / problem.column_sizes)
    doubtful = _in_doubt(F)
    F = F[:, doubtful]
    F = F[np.flatnonzero(np.diff(F.indptr))]
    dropped = doubtful[largest(F, 0) == 0]
    if problem.c[dropped].any():
        raise Settled(Status.UNBOUNDED)
    for rows, columns in components(F):
        R, order = _triangular(F[rows][:, columns])
        independent, dependent = np.split(doubtful[columns[order]], [len(R)])
        if len(dependent):
            mix = linalg.solve_triangular(R[:, : len(R)], R[:, len(R) :])
            if peak(costs[dependent] - costs[independent] @ mix) > 1e-7 * peak(costs) * max(peak(mix), 1):
                raise Settled(Status.UNBOUNDED)
            dropped = np.append(dropped, dependent)
    kept = np.setdiff1d(np.arange(len(costs)), dropped)
    invert = partial(_padded, kept, len(costs))
    if not len(dropped):
        return problem, invert
    patterns = problem.patterns_among(kept)
    return replace(
        problem, c=problem.c[kept], A=problem.A[:, kept], F=problem.F[:, kept], patterns=patterns
    ), invert
