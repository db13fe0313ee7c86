"""Scaling of variables, so that the coefficients of a claim have like sizes."""

import numpy as np
from scipy import sparse

from pysos.gram.claim import Claim
from pysos.indexing import unique_rows

#: The conditions say where the variables live, so they outweigh the polynomial.
_CONDITION_WEIGHT = 100.0
#: A coefficient this many bits below the fit counts less: small terms do no harm.
_LOW_BITS = 4.0
#: The fit is rough, so variables within this many bits of their natural size are left alone.
_WORTH_BITS = 2.9


def variable_scales(claim: Claim) -> np.ndarray:
    """Return the base-2 logarithm of a natural size for each lifted variable, as integers.

    They minimize the spread of the coefficients' logarithms within each polynomial. What
    multiplies one unknown counts as a polynomial of its own.
    """
    exponents, values, source, unknown = claim.entries
    scales = np.zeros(exponents.shape[1])
    if not len(values):
        return scales
    _, group = unique_rows(np.column_stack([source, unknown]))
    scalable = [basis.kind == "monomial" and basis.interval == (-1, 1) for basis in claim.bases.values()]
    X = sparse.csr_array(exponents * np.array(scalable + [True] * claim.side), dtype=float)
    membership = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
    bits, weights = np.log2(np.abs(values)), np.where(source > 0, _CONDITION_WEIGHT, 1.0)
    current = weights
    for _ in range(8):
        totals, weighted = membership @ current, sparse.diags_array(current) @ X
        sums = membership @ weighted
        normal = (X.T @ weighted - sums.T @ sparse.diags_array(1 / totals) @ sums).toarray()
        centred = bits - (membership @ (current * bits) / totals)[group]
        ridge = 1e-9 * (1 + np.trace(normal) / len(normal)) * np.eye(len(normal))
        scales = np.linalg.solve(normal + ridge, -(weighted.T @ centred))
        scaled = bits + X @ scales
        below = (membership @ (current * scaled) / totals)[group] - scaled
        current, previous = weights * (_LOW_BITS / np.maximum(below, _LOW_BITS)) ** 2, current
        if np.allclose(current, previous, rtol=0.05):
            break
    return np.trunc(1.001 * scales) * (
        np.abs(scales[: len(claim.bases)]).max(initial=_WORTH_BITS) > _WORTH_BITS or claim.side > 1
    )
