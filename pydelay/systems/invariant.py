"""The controllable subspace of a family of matrices: the least invariant one that contains the inputs.

The orthogonal staircase algorithm proposes a subspace. It is accepted only if each entry that it neglects is
at the level of rounding, relative to the terms that are summed in that entry. No change of units alters this
test, so a coupling that is merely small never passes it.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import breadth_first_order

#: A sum is zero if it is below this share of the sum of its terms' sizes.
ROUNDING = 256 * np.finfo(float).eps
#: The staircase is tried with each of these, the coarsest first, since that gives the smallest subspace.
_RANK_THRESHOLDS = tuple(10.0**-k for k in range(6, 16))
#: Newton's method reaches rounding from the coarsest threshold in three steps. Its Jacobian may take 80 MB.
_NEWTON_STEPS, _LARGEST_JACOBIAN = 3, 10**7


def product(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply three matrices, with exact zeros where the terms cancel."""
    value = left @ middle @ right
    return np.where(np.abs(value) > ROUNDING * (np.abs(left) @ np.abs(middle) @ np.abs(right)), value, 0.0)


def echelon(basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices of pivot rows, and the basis of the same span that is the identity in those rows."""
    if not basis.size:
        return np.zeros(0, int), basis
    rows = np.sort(linalg.qr(basis.T, mode="r", pivoting=True)[1][: basis.shape[1]])
    basis = np.linalg.solve(basis[rows].T, basis.T).T
    basis[rows] = np.eye(len(rows))
    return rows, basis


def _staircase(tables: np.ndarray, states: int, threshold: float) -> list[np.ndarray]:
    """Return orthonormal bases of the controllable parts of x and of r, for a given rank threshold."""
    size = tables.shape[1]
    groups = slice(states), slice(states, size)

    def unit(array: np.ndarray, axis: int | tuple[int, int]) -> np.ndarray:
        return array / np.where((norm := np.linalg.norm(array, axis=axis, keepdims=True)) > 0, norm, 1)

    blocks = [[unit(tables[:, rows, columns], (1, 2)) for columns in groups] for rows in groups]
    images = [unit(np.hstack(list(tables[:, rows, size:])), 0) for rows in groups]
    bases = [image[:, :0] for image in images]
    while any(image.size for image in images):
        fresh = []
        for basis, image in zip(bases, images):
            for _ in range(2):
                image = image - basis @ (basis.T @ image)
            vectors, values, _ = np.linalg.svd(image, full_matrices=False)
            fresh.append(vectors[:, values > threshold][:, : len(basis) - basis.shape[1]])
        bases = [np.hstack(pair) for pair in zip(bases, fresh)]
        images = [np.hstack([M for block, new in zip(row, fresh) for M in block @ new]) for row in blocks]
    return bases


def _confirmed(
    tables: np.ndarray, sizes: np.ndarray, kept: np.ndarray, basis: np.ndarray, floor: float
) -> np.ndarray | None:
    """Refine an echelon basis by Newton's method. Return it if it is invariant up to rounding, or None."""
    size, ports = len(basis), tables.shape[2] - len(basis)
    rest, basis = np.setdiff1d(np.arange(size), kept), basis.copy()
    for step in range(_NEWTON_STEPS + 1):
        basis[np.abs(basis) < floor] = 0
        left, right = np.eye(size)[rest], linalg.block_diag(basis, np.eye(ports))
        left[:, kept] = -basis[rest]
        leak, terms = left @ tables @ right, np.abs(left) @ sizes @ np.abs(right)
        if (np.abs(leak) <= ROUNDING * terms).all():
            return basis
        (i, j), each = np.nonzero(basis[rest]), np.arange(np.count_nonzero(basis[rest]))
        if step == _NEWTON_STEPS or not 0 < leak.size * len(i) <= _LARGEST_JACOBIAN:
            break
        slopes = np.zeros((len(i), *leak.shape))
        slopes[each, :, :, j] = (left @ tables[:, :, rest])[:, :, i].transpose(2, 0, 1)
        slopes[each, :, i, :] -= (tables[:, kept] @ right)[:, j].transpose(1, 0, 2)
        live = terms > 0
        relative = (slopes[:, live] / terms[live]).T * basis[rest[i], j]
        basis[rest[i], j] *= 1 - np.linalg.lstsq(relative, leak[live] / terms[live], rcond=None)[0]
    return None


def controllable_subspace(
    tables: np.ndarray, sizes: np.ndarray, states: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the controllable subspace in the form of `echelon`, with x and r kept apart.

    Each of the balanced `tables` takes (x, r, inputs) to (dx/dt, r). The rounding error of each entry is in
    proportion to its entry of `sizes`.
    """
    size, links = tables.shape[1], np.asarray(tables.any(axis=0))
    graph = np.zeros((size + 1, size + 1), bool)
    graph[:, :size] = np.vstack([links[:, :size].T, links[:, size:].any(axis=1)])
    linked = np.sort(breadth_first_order(graph, size, return_predecessors=False)[1:])
    embedding, states = np.eye(size)[:, linked], int((linked < states).sum())
    columns = np.r_[linked, size : tables.shape[2]]
    tables, sizes = tables[:, linked][:, :, columns], sizes[:, linked][:, :, columns]
    refused = set()
    for threshold in _RANK_THRESHOLDS if len(linked) else ():
        (x, on_x), (r, on_r) = map(echelon, _staircase(tables, states, threshold))
        if len(kept := np.r_[x, states + r]) == len(linked):
            break
        if (len(x), len(r)) in refused:
            continue
        refused.add((len(x), len(r)))
        for floor in (1e-8, 1e-13, 0.0):
            if (basis := _confirmed(tables, sizes, kept, linalg.block_diag(on_x, on_r), floor)) is not None:
                return linked[kept], embedding @ basis
    return linked, embedding
