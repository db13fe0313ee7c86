"""Passing to the dual program, whose Schur complement has a row for each equation."""

from functools import partial

import numpy as np
from scipy import sparse

from pysos.sdp.data import Conic, Invert, Point


def plain_blocks(problem: Conic) -> np.ndarray:
    """Mark the blocks that are just a symmetric matrix of unknowns, such as a Gram matrix."""
    block, row, column = problem.places
    F, count = problem.F, len(problem.sides)
    single = (np.diff(F.indptr) == 1) & (problem.f == 0)
    plain = np.bincount(block[~single], minlength=count) == 0
    rows = np.flatnonzero(plain[block] & (row >= column))
    _, first = np.unique(F.indices[F.indptr[rows]], return_index=True)
    return plain & (np.bincount(block[np.delete(rows, first)], minlength=count) == 0)


def dual_is_smaller(problem: Conic) -> bool:
    """Compare the two sides by their unknowns once the equations are solved."""
    entries, plain = problem.sides * (problem.sides + 1) // 2, plain_blocks(problem)
    primal = len(problem.c) - np.count_nonzero(np.diff(problem.A.indptr))
    return bool(plain.any() and entries.sum() - primal < primal)


def _undualized(dual: Conic, share: sparse.csr_array, free: np.ndarray, count: int, point: Point) -> Point:
    x = share.T @ point.z
    x[free] = -point.y
    return Point(x, point.x[:count], dual.F @ point.x + dual.f)


def dualize(problem: Conic) -> tuple[Conic, Invert]:
    """Return the dual as a program of the same form.

    Its unknowns are y and the lower triangles of z for the blocks that are not plain. The z of a
    plain block follows from them, and each remaining unknown of the primal gives one equation.
    """
    block, row, column = problem.places
    plain, count = plain_blocks(problem)[block], len(problem.b)
    lower = np.flatnonzero(~plain & (row >= column))
    spread = sparse.csr_array((np.ones(len(lower)), (lower, np.arange(len(lower)))), (len(block), len(lower)))
    spread = (spread + spread[problem.mirror]).sign()
    adjoint = sparse.hstack([problem.A.T, problem.F.T @ spread], format="csr")
    rows = np.flatnonzero(plain)
    unknowns, weights = (part[problem.F.indptr[rows]] for part in (problem.F.indices, problem.F.data))
    shares = np.where(row == column, 1, 0.5)[rows] / weights
    share = sparse.csr_array((shares, (rows, unknowns)), shape=problem.F.shape)
    free = np.setdiff1d(np.arange(len(problem.c)), unknowns)
    own = sparse.hstack([sparse.csr_array((len(block), count)), spread], format="csr")
    dual = Conic(
        c=np.concatenate([-problem.b, spread.T @ problem.f]),
        A=adjoint[free],
        b=problem.c[free],
        F=sparse.csr_array(own - share @ adjoint),
        f=share @ problem.c,
        sides=problem.sides,
        offset=-problem.offset,
    )

    return dual, partial(_undualized, dual, share, free, count)
