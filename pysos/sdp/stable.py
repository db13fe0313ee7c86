"""Solving G' z = a, G x - z = b without forming G' G. Each solver maps (a, b) to (x, z)."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import norm, splu

Solver = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

#: The weight of the identity in the augmented system, near the least singular value that matters.
_WEIGHT = 1e-6


def by_qr(G: np.ndarray) -> Solver:
    """Factor a dense G."""
    Q, R = linalg.qr(G, mode="economic", check_finite=False)

    def solve(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        v = linalg.solve_triangular(R, a, trans="T", check_finite=False) + Q.T @ b
        return linalg.solve_triangular(R, v, check_finite=False), Q @ v - b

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
