"""A matrix that is polynomial in parameters: where it vanishes, and its positivity as a sum of squares.

Rows that belong to a window vanish with its length, so no margin can be the same all over the set.
Each row's margin carries the factors with which its diagonal entry vanishes on the faces of the box.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import sympy
from scipy import linalg

from pydelay.aliases import Multiplier
from pydelay.cones.quadratic import to_bernstein
from pydelay.cones.region import Region
from pydelay.kernels import parameters
from pysos import Basis, PolyMatrix, Program

#: What is this much smaller than the terms that it came from is rounding.
ROUNDING = 1e-13
_LEGENDRE = Basis("legendre", (-1.0, 1.0))
#: A variable, and the end of [-1, 1] at which it stands.
Face = tuple[sympy.Symbol, int]


def hull(matrix: PolyMatrix, variables: list[sympy.Symbol]) -> np.ndarray:
    """Return the Bernstein coefficients of a matrix with no unknowns, with an axis for each variable."""
    shape, counts = matrix.shape, [matrix.degree(t) + 1 for t in variables]
    for t, count in reversed(list(zip(variables, counts))):
        matrix = matrix.coefficients(rows=(t, _LEGENDRE, count))
    table = matrix.to_array().reshape(*counts, *shape)
    for axis, count in enumerate(counts):
        table = np.moveaxis(np.tensordot(to_bernstein(count - 1), table, (1, axis)), 0, axis)
    return table


class Family(NamedTuple):
    """A symmetric matrix in a region's variables, with the shape of its margin.

    `sizes` weighs each row. `faces` gives the order with which each row's weight vanishes on a face.
    """

    matrix: PolyMatrix
    sizes: np.ndarray
    faces: dict[Face, np.ndarray]

    def weights(self, sizes: np.ndarray) -> PolyMatrix:
        """Return the diagonal matrix of some sizes, each times its row's factors."""
        total = PolyMatrix(np.zeros((len(sizes),) * 2))
        orders = np.array(list(self.faces.values())).reshape(len(self.faces), len(sizes)).T
        for pattern in np.unique(orders, axis=0) if self.faces else [orders[0]]:
            factor = sympy.Mul(*(((1 - end * t) / 2) ** int(k) for (t, end), k in zip(self.faces, pattern)))
            total += PolyMatrix(np.diag(sizes * (orders == pattern).all(axis=1))) * factor
        return total

    def less(self, margin: PolyMatrix) -> PolyMatrix:
        """Subtract a margin."""
        return self.matrix - margin * self.weights(self.sizes)


def _samples(matrix: PolyMatrix, variables: list[sympy.Symbol]) -> np.ndarray:
    """Return Bernstein coefficients at two random values of the unknowns, along a new first axis."""
    draws = PolyMatrix.block([[matrix.at_random(seed)] for seed in (1, 2)])
    table = hull(draws, variables)
    return np.moveaxis(table.reshape(*table.shape[:-2], 2, *matrix.shape), -3, 0)


def _needed(samples: np.ndarray, firm: np.ndarray) -> np.ndarray:
    """Return the rows that are left without the directions in which the matrix is always zero."""
    stacked = samples.reshape(-1, len(firm))
    stacked = stacked[stacked.any(axis=1)]
    soft = np.flatnonzero(~firm & stacked.any(axis=0))
    if len(soft):
        columns = stacked[:, soft] / np.abs(stacked).max(axis=1, keepdims=True)
        R, order = linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r", pivoting=True)
        soft = soft[order[: int((np.abs(R.diagonal()) > ROUNDING).sum())]]
    return np.union1d(np.flatnonzero(firm), soft)


def _orders(samples: np.ndarray, axis: int, end: int) -> np.ndarray:
    """Count for each diagonal entry the layers of coefficients that vanish at one end of an axis."""
    diagonal = np.moveaxis(np.abs(samples.diagonal(axis1=-2, axis2=-1)), axis + 1, 0)[::-end]
    layers = diagonal.reshape(len(diagonal), -1, samples.shape[-1]).max(axis=1)
    return np.argmax(layers > ROUNDING * layers.max(axis=0), axis=0)


def _divided(matrix: PolyMatrix, rows: np.ndarray, factor: sympy.Expr) -> PolyMatrix | None:
    """Divide some rows and their columns by a factor, which changes no sign."""
    chosen = np.diag(rows.astype(float))
    for _ in range(2):
        if not isinstance(part := parameters.quotient(chosen @ matrix, factor), PolyMatrix):
            return None
        matrix = (part + (np.eye(len(rows)) - chosen) @ matrix).T
    return matrix


def family(matrix: PolyMatrix, sizes: np.ndarray, firm: np.ndarray, region: Region) -> Family | None:
    """Find how a matrix in the parameters vanishes; None if it does everywhere. `firm` rows must not."""
    matrix, variables = region.normalized((matrix + matrix.T) * 0.5), list(region.variables.values())
    if not len(kept := _needed(_samples(matrix, variables), firm)):
        return None
    matrix, sizes, firm = matrix[kept, kept], sizes[kept], firm[kept]
    samples, faces = _samples(matrix, variables), {}
    for (axis, t), end in itertools.product(enumerate(variables), (-1, 1)):
        while (orders := _orders(samples, axis, end) * ~firm).max() > 1:
            if (smaller := _divided(matrix, orders > 1, (1 - end * t) / 2)) is None:
                break
            matrix, samples = smaller, _samples(smaller, variables)
        if orders.any():
            faces[t, end] = orders
    return Family(matrix, sizes, faces)


def _corners(found: Family, matrix: PolyMatrix, region: Region) -> Iterator[PolyMatrix]:
    """Put in both ends of each free variable in which the matrix is affine, which loses nothing."""
    bound = {t for condition in region.cutting for t in condition.variables}
    affine = [t for t in matrix.variables if matrix.degree(t) == 1 and t not in bound]
    for ends in itertools.product((-1, 1), repeat=len(affine)):
        gone = sum((found.faces.get(face, 0) for face in zip(affine, ends)), np.zeros(matrix.shape[0]))
        corner, kept = matrix.subs(dict(zip(affine, map(float, ends)))), np.flatnonzero(gone == 0)
        if len(kept):
            yield corner[kept, kept]


def lower(program: Program, found: Family, margin: Multiplier, region: Region) -> None:
    """Require the matrix, less its margin, to be semidefinite on the region."""
    for matrix in _corners(found, found.less(region.normalized(PolyMatrix(margin))), region):
        if not matrix.variables:
            program.add_lmi(matrix, symmetrize=True)
            continue
        degree = max(part.degree() for part in (matrix, *region.cutting))
        variables = list(dict.fromkeys(t for part in (matrix, *region.cutting) for t in part.variables))
        # In one variable, these multipliers are exact (Markov and Lukacs).
        sides = [g for t in variables for g in ((1 + t, 1 - t) if degree % 2 else (1 - t**2,))]
        degree += degree % 2 * (len(variables) > 1 or bool(region.cutting))
        sides += [1 - t**2 for t in variables if degree % 2 == 0 and 1 - t**2 not in sides]
        program.add_sos(matrix, [*sides, *region.cutting], degree=degree, variables=variables)
