"""Kronecker structure: how a block depends on a matrix unknown X through a few terms L X R'."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from pysos.indexing import compressed
from pysos.threads import Threads

#: Smaller matrix unknowns, and those with more terms, are handled faster entry by entry.
FEWEST_UNKNOWNS = 28
MOST_TERMS = 10
#: Blocks up to this side go through one sparse product with the Kronecker squares of their V.
SMALL_BLOCK = 12


@dataclass(frozen=True, eq=False)
class Pattern:
    """The coefficient of X[i, j] in one block is G + G', with G the sum of ``left[t, :, i] right[t, :, j]'``.

    The unknowns are numbered row by row from `start`. A symmetric X numbers its lower triangle,
    and its diagonal entries have half that coefficient.
    """

    block: int
    start: int
    symmetric: bool
    left: np.ndarray
    right: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of X."""
        return self.left.shape[2], self.right.shape[2]

    @property
    def size(self) -> int:
        """The number of unknowns."""
        rows, columns = self.shape
        return rows * (rows + 1) // 2 if self.symmetric else rows * columns

    def scaled(self, root: np.ndarray) -> Pattern:
        """Return the pattern of the block root' F root."""
        return replace(self, left=root.T @ self.left, right=root.T @ self.right)

    def describes(self, columns: sparse.csr_array) -> bool:
        """Tell, by a random probe, whether these columns of a block are the ones described."""
        if columns.shape != (self.left.shape[1] ** 2, self.size):
            return False
        probe = np.random.default_rng(0).standard_normal(self.size)
        if self.symmetric:
            X = np.zeros(self.shape)
            X[np.tril_indices(len(X))] = probe
            X[np.diag_indices(len(X))] /= 2
        else:
            X = probe.reshape(self.shape)
        G = (self.left @ X @ self.right.transpose(0, 2, 1)).sum(axis=0)
        expected = columns @ probe
        return bool(np.abs((G + G.T).ravel() - expected).max() <= 1e-12 * np.abs(expected).max())


@Threads()
def factor(
    cells: np.ndarray, values: np.ndarray, side: int, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray] | None:
    """Write the coefficients of X[i, j] in G[a, b] as a short sum of products, if there is one.

    `cells` has the rows a, b, i, j. Arranged by (a, i) against (b, j), each term L X R' has rank one.
    """
    a, b, i, j = cells
    rows, row = compressed(a * shape[0] + i)
    columns, column = compressed(b * shape[1] + j)
    table = sparse.coo_array((values, (row, column)), shape=(len(rows), len(columns)))
    sketch = table @ np.random.default_rng(0).standard_normal((len(columns), MOST_TERMS + 4))
    _, singular, directions = np.linalg.svd(sketch, full_matrices=False)
    rank = int((singular > 1e-13 * singular[0]).sum())
    if not 0 < rank <= MOST_TERMS:
        return None
    # Built from the rows of the sketch, so that small rows keep their relative accuracy.
    basis = sketch @ (directions[:rank].T / singular[:rank])
    left, right = np.zeros((rank, side * shape[0])), np.zeros((rank, side * shape[1]))
    left[:, rows] = basis.T
    right[:, columns] = np.linalg.solve(basis.T @ basis, (table.T @ basis).T)
    return left.reshape(rank, side, shape[0]), right.reshape(rank, side, shape[1])


def add_kronecker(H: np.ndarray, pairs: list[tuple[Pattern, Pattern]]) -> None:
    """Add the part of the Schur complement that couples two matrix unknowns.

    Each pair holds their `scaled` patterns in one block, the earlier unknown first. The entry for
    X[k, l] and Y[i, j] is 2 (LL[i, k] RR[j, l] + LR[i, l] RL[j, k]), summed over pairs of terms,
    where LR is Y's left factor, transposed, times X's right factor.
    """
    if pairs[0][0].shape[0] < pairs[0][1].shape[0]:
        # The loop below runs over the rows of the second unknown, so let that be the smaller.
        H, pairs = H.T, [(y, x) for x, y in pairs]
    first, second = pairs[0]

    def products(ours: str, theirs: str) -> np.ndarray:
        parts = [getattr(x, theirs).transpose(0, 2, 1)[:, None] @ getattr(y, ours) for x, y in pairs]
        return np.concatenate([part.reshape(-1, *part.shape[2:]) for part in parts])

    LL, RR = 2 * products("left", "left"), products("right", "right")
    if first.symmetric:
        k, m = np.tril_indices(first.shape[0])
        halved = np.flatnonzero(k == m)
    else:
        LR, RL = 2 * products("left", "right"), products("right", "left")
    column = second.start
    for i in range(second.shape[0]):
        width = i + 1 if second.symmetric else second.shape[1]
        height = i + 1 if first.start == second.start else first.shape[0]
        if first.symmetric:
            count = height * (height + 1) // 2
            cube = (LL[:, :height, i].T @ RR[:, :height, :width].reshape(len(RR), -1)).reshape(-1, width)
            part = cube.take(k[:count] * height + m[:count], axis=0)
            part += cube.take(m[:count] * height + k[:count], axis=0)
            part[halved[:height]] /= 2
        else:
            cube = np.tensordot(LL[:, :height, i], RR[:, :, :width], (0, 0))
            cube += np.tensordot(LR[:, :, i], RL[:, :height, :width], (0, 0)).transpose(1, 0, 2)
            part = cube.reshape(-1, width)
        if second.symmetric:
            part[:, i] /= 2
        H[first.start : first.start + len(part), column : column + width] += part
        column += width
