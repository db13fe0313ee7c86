"""Building and factoring the Schur complement H[k, l] = trace(F_k V F_l V)."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from pysos.sdp.data import Conic
from pysos.sdp.stable import cholesky_solve
from pysos.sdp.structure import SMALL_BLOCK, Pattern, add_kronecker
from pysos.threads import Threads

#: Blocks up to this side count as small when the Schur complement is sparse.
_SMALL_IF_SPARSE = 2 * SMALL_BLOCK
#: The entries of one batch of products, and the width of one strip. Both keep temporary arrays small.
_BATCH_ENTRIES, _STRIP = 400_000, 128
#: Relative shifts of the diagonal, tried in turn until the Cholesky factorization succeeds.
_SHIFTS = (0.0, 1e-14, 1e-12, 1e-10, 1e-8)


def is_sparse(problem: Conic) -> bool:
    """Tell whether the blocks are small and share so few unknowns that H is factored as a sparse matrix."""
    count = len(problem.c)
    if count < 200 or problem.sides.max(initial=0) > _SMALL_IF_SPARSE:
        return False
    entries = problem.F.tocoo()
    touched = np.unique(problem.places[0][entries.row] * count + entries.col) // count
    return bool((np.bincount(touched).astype(float) ** 2).sum() < 0.1 * count**2)


def kronecker_squares(V: np.ndarray) -> sparse.csr_array:
    """Return the block-diagonal matrix that takes each stored block X to V X V'."""
    count, side = V.shape[:2]
    squares = np.einsum("bik,bjl->bijkl", V, V).reshape(count, side**2, side**2)
    return sparse.bsr_array((squares, np.arange(count), np.arange(count + 1))).tocsr()


class _LargeBlock:
    """One block's matrix unknowns with a pattern, and its other columns in batches of equal height."""

    def __init__(self, problem: Conic, block: int):
        side = int(problem.sides[block])
        F = problem.F[problem.starts[block] : problem.starts[block + 1]].tocsc()
        candidates = (p for p in problem.patterns if p.block == block)
        self.patterns = [p for p in candidates if p.describes(F[:, p.start : p.start + p.size])]
        self.patterns.sort(key=lambda p: p.start)
        plain = np.ones(F.shape[1], dtype=bool)
        for pattern in self.patterns:
            plain[pattern.start : pattern.start + pattern.size] = False
        entries = F.tocoo()
        row, column = np.divmod(entries.row, side)
        lower = row >= column
        self.used, place = np.unique(entries.row[lower], return_inverse=True)
        weights = (entries.data * np.where(row == column, 1, 2))[lower]
        self.traces = sparse.csr_array((weights, (entries.col[lower], place)), (F.shape[1], len(self.used)))

        mine = plain[entries.col]
        lines, line = np.unique(entries.col[mine].astype(np.int64) * side + row[mine], return_inverse=True)
        stacked = sparse.csr_array((entries.data[mine], (line, column[mine])), shape=(len(lines), side))
        unknowns, first, heights = np.unique(lines // side, return_index=True, return_counts=True)
        self.batches = []
        step = max(4, _BATCH_ENTRIES // side**2)
        for height in np.unique(heights).tolist():
            alike = np.flatnonzero(heights == height)
            for chosen in np.split(alike, range(step, len(alike), step)):
                picked = first[chosen, None] + np.arange(height)
                self.batches.append((unknowns[chosen], lines[picked] % side, stacked[picked.ravel()]))

    def add_plain(self, H: np.ndarray, V: np.ndarray) -> None:
        for unknowns, rows, stacked in self.batches:
            sandwiches = V[rows].transpose(0, 2, 1) @ (stacked @ V).reshape(*rows.shape, -1)
            part = self.traces @ sandwiches.reshape(len(unknowns), -1).T[self.used]
            H[unknowns, unknowns[0] :] += part[unknowns[0] :].T
            for pattern in self.patterns:
                if pattern.start < unknowns[-1]:
                    span = slice(pattern.start, pattern.start + pattern.size)
                    H[span, unknowns] += part[span]


class Schur:
    """The Schur complement of a program without equations. Only its upper triangle is built."""

    def __init__(self, problem: Conic):
        self._size, self.sparse = len(problem.c), is_sparse(problem)
        self._limit = _SMALL_IF_SPARSE if self.sparse else SMALL_BLOCK
        self._large: dict[tuple[int, int], _LargeBlock] = {}
        self._small: dict[int, sparse.csr_array] = {}
        for batch, (blocks, rows) in enumerate(problem.batches):
            if rows.shape[1] <= self._limit:
                self._small[batch] = problem.F[rows.ravel()]
            else:
                self._large |= {(batch, k): _LargeBlock(problem, b) for k, b in enumerate(blocks.tolist())}
        self._first_shift = 0
        #: The least ratio of a pivot to its diagonal entry in the last factorization.
        self.smallest_pivot = 1.0
        self._H = np.zeros((0, 0) if self.sparse else (self._size, self._size))

    def _small_part(self, roots: list[np.ndarray]) -> sparse.csr_array:
        total = sparse.csr_array((self._size, self._size))
        for batch, F in self._small.items():
            total = total + F.T @ (kronecker_squares(roots[batch] @ roots[batch].transpose(0, 2, 1)) @ F)
        return total

    def build(self, roots: list[np.ndarray]) -> np.ndarray:
        """Fill the dense complement, given for each batch of blocks the roots R of V = R R'."""
        H = self._H
        for top in range(0, len(H), _STRIP):
            H[top : top + _STRIP, top:] = 0.0
        small = self._small_part(roots).tocoo()
        H[small.row, small.col] = small.data
        couplings: dict[tuple[int, int], list[tuple[Pattern, Pattern]]] = defaultdict(list)
        for (batch, k), block in self._large.items():
            root = roots[batch][k]
            block.add_plain(H, root @ root.T)
            scaled = [pattern.scaled(root) for pattern in block.patterns]
            for first, second in itertools.combinations_with_replacement(scaled, 2):
                couplings[first.start, second.start].append((first, second))
        for pairs in couplings.values():
            add_kronecker(H, pairs)
        return H

    def factor(self, roots: list[np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that solves with the complement, shifted if rounding left it indefinite."""
        if self.sparse:
            H = self._small_part(roots)
            shifted = (H + sparse.diags_array(1e-15 * H.diagonal())).tocsc()
            try:
                lu = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            except RuntimeError:
                raise ArithmeticError("the Schur complement is singular") from None
            self.smallest_pivot = float((lu.U.diagonal()[lu.perm_c] / H.diagonal()).min())
            return lu.solve
        for shift in _SHIFTS[self._first_shift :]:
            H = self.build(roots)
            H[np.diag_indices(self._size)] = diagonal = H.diagonal() * (1 + shift)
            with Threads.for_size(self._size):
                L, failed = lapack.dpotrf(H.T, lower=True, overwrite_a=True, clean=False)
            if not failed:
                self.smallest_pivot = float((L.diagonal() ** 2 / diagonal).min())
                # Later iterates are worse conditioned, so a shift once needed is needed again.
                self._first_shift = min(_SHIFTS.index(shift), 1)
                return partial(cholesky_solve, L)
        raise ArithmeticError("the Schur complement is not positive definite")
