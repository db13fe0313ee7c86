"""Free coordinates for a form that reads derivatives, or that is restricted to a subspace.

Where a history's derivative is integrated, the moments of that derivative on each piece are the
coordinates. The history's values and its own moments are those times polynomials in the lengths. So nothing
is divided by a length, which may vanish, and the LMI needs no equality constraints.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import sympy
from scipy import linalg

from pydelay import legendre
from pydelay.algebra.blocks.slots import Slot
from pydelay.algebra.blocks.windows import Cuts
from pysos import ModelError, PolyMatrix
from pysos.indexing import spans

#: An equation that the others give to this accuracy is dropped, which can only widen the claim.
_DEPENDENT = 1e-12
#: The first rows of a slot's moments, as multiples of the moments of other slots.
Relation = tuple[Slot, int, list[tuple[Slot, np.ndarray, sympy.Expr]]]


def relations(at: Cuts, highest: Mapping[Slot, int], counts: Mapping[Slot, int]) -> list[Relation]:
    """Express values and moments by those of the next derivative; each reads only what comes before it."""
    found: list[Relation] = []
    for history, lags in at.items():
        for order in reversed(range(highest[history])):
            own = history.but(order=order)
            for near, far in pairwise(lags):
                piece = own.window(near, far, unit=True)
                slope, start = piece.but(order=order + 1), own.value(near)
                count = counts[slope]
                for slot, weights in (
                    (own.value(far), np.eye(1, count)),
                    (piece, legendre.primitive(count - 1, count)),
                ):
                    terms = [(start, np.eye(len(weights), 1), sympy.S.One), (slope, weights, -piece.length)]
                    found.append((slot, len(weights), terms))
    return found


class Coordinates:
    """The map from coordinates to all the vectors and moments that a form reads.

    A slot's own moments are its coordinates, unless `rotations` gives it another basis.

    Attributes
    ----------
    rows : dict
        For each slot, its vector or its stacked moments, as a matrix on the coordinates.
    slots : list
        The slot that each coordinate comes from.
    """

    def __init__(
        self, counts: Mapping[Slot, int], known: Sequence[Relation], rotations: Mapping[Slot, np.ndarray]
    ):
        given = {slot: count for slot, count, _ in known}
        free = {slot: slot.size * (count - given.get(slot, 0)) for slot, count in counts.items()}
        identity = np.eye(sum(free.values()))
        self.slots = [slot for slot, size in free.items() for _ in range(size)]
        self.rows = {slot: PolyMatrix(identity[span]) for slot, span in zip(free, spans(free.values()))}
        self.rows |= {
            slot: np.kron(rotation, np.eye(slot.size)) @ self.rows[slot]
            for slot, rotation in rotations.items()
        }
        for slot, count, terms in known:
            if count:
                parts = [(np.kron(w, np.eye(slot.size)) @ self.rows[of]) * factor for of, w, factor in terms]
                self.rows[slot] = PolyMatrix.block([[PolyMatrix.sum(parts)], [self.rows[slot]]])

    def stacked(self) -> PolyMatrix:
        """Return the whole map."""
        return PolyMatrix.block([[rows] for rows in self.rows.values()])

    def impose(self, zero: PolyMatrix, preferred: np.ndarray, subject: str) -> None:
        """Restrict the coordinates to the null space of a matrix, by solving for some of them.

        QR with column pivoting chooses those, among the `preferred` ones if that suffices, and never where a
        column depends on a parameter. `subject` names the restriction in an error.
        """
        fixed = zero.subs(dict.fromkeys(zero.variables, 0.0))
        varying = (zero - fixed).at_random(0)
        for variable in varying.variables:
            varying = varying.coefficients(rows=(variable, "monomial", varying.degree(variable) + 1))
        usable, known = ~varying.to_array().any(axis=0), fixed.to_array()
        scales = 1 / np.abs(np.hstack([known, np.full((len(known), 1), 1e-300)])).max(axis=1, keepdims=True)
        for allowed in (usable & preferred, usable):
            _, R, order = linalg.qr(scales * known * allowed, pivoting=True)
            pivots = order[: int((np.abs(R.diagonal()) > _DEPENDENT).sum())]
            solved = np.linalg.pinv(scales * known[:, pivots]) @ np.diagflat(scales) @ zero
            left = np.diagflat(scales) @ (zero - known[:, pivots] @ solved)
            if left.largest() <= _DEPENDENT * max(solved.largest(), 1):
                break
        else:
            raise ModelError(f"{subject} cannot be solved without dividing by a parameter")
        identity = np.eye(len(self.slots))
        kept = np.delete(np.arange(len(identity)), pivots)
        null = (identity - identity[:, pivots] @ solved)[:, kept]
        self.slots = [self.slots[k] for k in kept]
        self.rows = {slot: rows @ null for slot, rows in self.rows.items()}
