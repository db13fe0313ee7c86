"""The moment cone: the conditions that Bessel's inequality leaves, as LMIs or matrix sums of squares."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from pydelay.lmi.conditions import ROUNDING, Condition
from pydelay.lmi.region import Region
from pysos import PolyMatrix, Program


def _corners(matrix: PolyMatrix, region: Region) -> Iterator[PolyMatrix]:
    """Put in both ends of each free variable in which the matrix is affine, which loses nothing."""
    bound = {t for limit in region.cutting for t in limit.variables}
    affine = [t for t in matrix.variables if matrix.degree(t) == 1 and t not in bound]
    if not matrix.variables:
        yield matrix
        return
    sizes = [matrix[k, :].largest() for k in range(matrix.shape[0])]
    for ends in itertools.product((-1, 1), repeat=len(affine)):
        corner = matrix.subs(dict(zip(affine, map(float, ends))))
        # A row whose diagonal entry vanishes still asks that its other entries do.
        kept = [k for k, size in enumerate(sizes) if corner[k, :].largest() > ROUNDING * size]
        if kept:
            yield corner[kept, kept]


def require(program: Program, condition: Condition, margin: PolyMatrix, region: Region) -> None:
    """Require a condition, less its margin, to be semidefinite on the region."""
    for matrix in _corners(condition.matrix - condition.margin(region.normalized(margin)), region):
        if not matrix.variables:
            program.add_lmi(matrix, symmetrize=True)
            continue
        degree = max(part.degree() for part in (matrix, *region.cutting))
        variables = list(dict.fromkeys(t for part in (matrix, *region.cutting) for t in part.variables))
        # In one variable, these multipliers are exact (Markov and Lukacs).
        sides = [g for t in variables for g in ((1 + t, 1 - t) if degree % 2 else (1 - t**2,))]
        degree += degree % 2 * (len(variables) > 1 or bool(region.cutting))
        sides += [1 - t**2 for t in variables if degree % 2 == 0 and 1 - t**2 not in sides]
        limits = [*sides, *region.cutting]
        if condition.taper.variables:
            # Rows that vanish where several limits meet need their products.
            factors = [*(PolyMatrix(g) for t in variables for g in (1 + t, 1 - t, 1 - t**2)), *region.cutting]
            pairs = (
                a * b for a, b in itertools.combinations(factors, 2) if set(a.variables) != set(b.variables)
            )
            limits += [product for product in pairs if product.degree() <= degree]
        program.add_sos(matrix, limits, degree=degree, variables=variables)
