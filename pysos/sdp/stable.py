"""Solving G' z = a, G x - z = b from the scaled columns G themselves. Each solver maps (a, b) to (x, z)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import norm, splu

Solver = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

#: The weight of the identity in the augmented system, near the least singular value that matters.
_WEIGHT = 1e-6
#: The block size of LAPACK's blocked QR factorization.
_PANEL = 32


class DenseColumns:
    """The columns of G, scaled block by block. Fresh memory would cost more than the products.

    `spans` are the rows of each batch of blocks. Only the rows `kept` are returned, times `weights`.
    """

    def __init__(self, G: sparse.csr_array, spans: list[slice], kept: np.ndarray, weights: np.ndarray):
        self._result, self._batches = np.zeros((G.shape[1], len(kept))), []
        for span in spans:
            used, place = np.unique(G[span].indices), slice(*np.searchsorted(kept, [span.start, span.stop]))
            blocks = G[span][:, used].T.toarray(order="C")
            buffers = np.empty((2, *blocks.shape))
            self._batches.append((used, place, blocks, buffers, kept[place] - span.start, weights[place]))

    def scaled(self, factors: list[np.ndarray]) -> np.ndarray:
        """Return the columns whose blocks are R' B R, valid until the next call."""
        for R, (used, place, blocks, buffers, rows, weights) in zip(factors, self._batches):
            half, whole = buffers.reshape(2, len(used), *R.shape)
            np.matmul(blocks.reshape(half.shape), R, out=half)
            np.matmul(np.ascontiguousarray(R.transpose(0, 2, 1)), half, out=whole)
            part = buffers[1].take(rows, axis=1)
            part *= weights
            self._result[used, place] = part
        return self._result.T


def cholesky_solve(L: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Solve L L' x = v, reading only the lower triangle of L."""
    return blas.dtrsv(L, blas.dtrsv(L, v, lower=1), lower=1, trans=1)


def by_cholesky(G: np.ndarray, poor_pivot: float) -> Solver | None:
    """Factor G' G, unless a pivot falls to that fraction of its diagonal entry."""
    H = G.T @ G
    L, failed = lapack.dpotrf(H, lower=True)
    if failed or not (L.diagonal() ** 2 > poor_pivot * H.diagonal()).all():
        return None

    def solve(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = cholesky_solve(L, a + b @ G)
        return x, G @ x - b

    return solve


def by_qr(G: np.ndarray) -> Solver:
    """Factor a dense G, which keeps the digits that G' G loses."""
    rows, columns = G.shape
    if rows < columns:
        raise ArithmeticError("the scaled constraints are singular")
    packed, reflectors, _ = lapack.dgeqrt(min(columns, _PANEL), G)
    R = np.asfortranarray(packed[:columns])

    def solve(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        v = lapack.dgemqrt(packed, reflectors, -b[:, None], trans="T")[0]
        along = blas.dtrsv(R, a, trans=1)
        x = blas.dtrsv(R, along - v[:columns, 0])
        v[:columns, 0] = along
        return x, lapack.dgemqrt(packed, reflectors, v)[0][:, 0]

    return solve


def by_augmented_lu(G: sparse.csr_array) -> Solver:
    """Factor a sparse G, through the augmented system of least squares."""
    lengths = norm(G, axis=0)
    G = G @ sparse.diags_array(1 / lengths)
    try:
        lu = splu(
            sparse.block_array([[-_WEIGHT * sparse.eye_array(G.shape[0]), G], [G.T, None]], format="csc")
        )
    except RuntimeError:
        raise ArithmeticError("the scaled constraints are singular") from None

    def solve(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z, x = np.split(lu.solve(np.concatenate([_WEIGHT * b, a / lengths])), [len(b)])
        return x / (_WEIGHT * lengths), z

    return solve
