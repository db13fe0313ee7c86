"""Partial facial reduction: removal of the rows whose diagonal entry can only be zero."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pysos.sdp.data import Conic


def _forced_zero(problem: Conic, zero: np.ndarray) -> np.ndarray:
    """Return the unknowns that an equation with no constant pins to zero, given that `zero` vanish."""
    _, row, column = problem.places
    alive = sparse.diags_array((~zero).astype(float))
    diagonal = problem.F[np.flatnonzero((row == column) & (problem.f == 0))] @ alive
    diagonal.eliminate_zeros()
    alone = diagonal[np.flatnonzero(np.diff(diagonal.indptr) == 1)]
    above, below = (np.isin(np.arange(len(zero)), alone.indices[s * alone.data > 0]) for s in (1, -1))
    sign = above.astype(float) - below
    equations = (problem.A[np.flatnonzero(problem.b == 0)] @ alive).sign()
    equations.eliminate_zeros()
    counts = np.diff(equations.indptr)
    pinned = equations[np.flatnonzero((counts == 1) | (np.abs(equations @ sign) == counts))]
    found = zero | (above & below)
    found[pinned.indices] = True
    return found


def reduce_faces(problem: Conic) -> Conic:
    """Return an equivalent program in the same unknowns, without rows whose diagonal must vanish.

    Such rows leave no strictly feasible point, and make an infeasible program look almost feasible.
    The old equations come first among the new ones.
    """
    zero = np.zeros(len(problem.c), dtype=bool)
    while True:
        found = _forced_zero(problem, zero)
        block, row, column = problem.places
        empty = (row == column) & (problem.f == 0) & (abs(problem.F) @ (~found).astype(float) == 0)
        if not empty.any() and (found == zero).all():
            return problem
        zero = found
        first = np.cumsum(problem.sides) - problem.sides
        dead = np.zeros(problem.sides.sum(), dtype=bool)
        dead[(first[block] + row)[empty]] = True
        gone = dead[first[block] + row] | dead[first[block] + column]
        equations, kept = np.flatnonzero(gone & (row >= column)), np.flatnonzero(~gone)
        problem = replace(
            problem,
            A=sparse.vstack([problem.A, problem.F[equations]], format="csr"),
            b=np.concatenate([problem.b, -problem.f[equations]]),
            F=problem.F[kept],
            f=problem.f[kept],
            sides=problem.sides - np.bincount(block[empty], minlength=len(problem.sides)),
        )
