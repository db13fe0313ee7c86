"""Sign symmetries: changes of sign of the variables that leave a whole claim as it is."""

import numpy as np

from pysos.gram.claim import Claim
from pysos.indexing import unique_rows


class SignSymmetry:
    """The span, modulo 2, of all exponents in a claim.

    Averaging a certificate over the symmetries keeps it valid, and removes each product whose
    exponent lies outside that span.
    """

    def __init__(self, claim: Claim):
        exponents = claim.entries[0]
        lopsided = [k for k, basis in enumerate(claim.bases.values()) if sum(basis.interval) != 0]
        rows = np.vstack([exponents % 2, np.eye(exponents.shape[1], dtype=int)[lopsided]])
        rows = unique_rows(rows)[0].astype(bool)
        self._columns: list[int] = []
        for column in range(rows.shape[1]):
            rank = len(self._columns)
            if len(odd := np.flatnonzero(rows[rank:, column])):
                pivot = rows[rank + odd[0]].copy()
                rows[rank + odd[0]] = rows[rank]
                rows[rows[:, column]] ^= pivot
                rows[rank] = pivot
                self._columns.append(column)
        self._rows = rows[: len(self._columns)].astype(np.float32)

    def classes(self, exponents: np.ndarray) -> np.ndarray:
        """Reduce lifted exponents modulo the span."""
        parities = (exponents % 2).astype(np.float32)
        return (parities + parities[:, self._columns] @ self._rows) % 2 == 1

    def images(self, point: np.ndarray, most: int) -> np.ndarray:
        """Return rows of signs, at most `most`, that take a point to each of its images; first all ones."""
        odd = self.classes(np.eye(self._rows.shape[1], dtype=int))[: len(point)].T
        found = {(False,) * len(point): None}
        for flip in odd & (point != 0):
            if flip.any() and len(found) < most:
                found |= dict.fromkeys(tuple((flip ^ row).tolist()) for row in found)
        return 1 - 2 * np.array(list(found)[:most], dtype=int)

    def split(self, members: np.ndarray) -> list[np.ndarray]:
        """Split a Gram basis by symmetry class, which makes the Gram matrix block diagonal."""
        distinct, label = unique_rows(self.classes(members).astype(np.int64))
        return [members[label == k] for k in range(len(distinct))]
