"""Scaling of variables, so that the coefficients of a claim have like sizes."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from pysos.gram.claim import Claim
from pysos.indexing import unique_rows

#: The conditions determine the range of the variables, so they weigh more in the fit than the polynomial.
_CONDITION_WEIGHT = 100.0
#: A coefficient this many bits below the fit counts less: small terms do no harm.
_LOW_BITS = 4.0
#: The fit is rough, so variables within this many bits of their natural size are left alone.
_WORTH_BITS = 2.9
#: The weight of a loose constant: so small that it decides only the scales that nothing else determines.
_LOOSE_WEIGHT = 0.01


def _fit(X: sparse.csr_array, bits: np.ndarray, group: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the scales for which ``bits + X @ scales`` has the least spread within each group."""
    membership = sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))))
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
    return scales


def _rises(claim: Claim, variable: int) -> bool:
    """Whether the highest power of a variable is even, stands alone, and has a known positive coefficient."""
    exponents, values, source, unknown = claim.entries
    degree = exponents[source == 0, variable].max(initial=0)
    top = (source == 0) & (exponents[:, variable] == degree)
    alone = exponents[top, :-1].sum(axis=1) == degree
    known = (values[top] > 0) & (unknown[top] == 0)
    return bool(claim.side == 1 and degree and degree % 2 == 0 and (alone & known).all())


def _loose_constants(claim: Claim) -> Iterator[tuple[int, np.ndarray, bool]]:
    """Find the inequalities h + c >= 0, with h homogeneous, that do not limit the variables' sizes.

    Yield the place of c among the entries, the places of h, and whether c matters if it is large.
    """
    exponents, values, source, _ = claim.entries
    degrees = exponents.sum(axis=1)
    ends: dict[tuple[int, bool], float] = {}
    lines = []
    for k in range(1, 1 + len(claim.inequalities)):
        constant, h = (np.flatnonzero((source == k) & part) for part in (degrees == 0, degrees > 0))
        c = values[constant].sum()
        if c < 0 and len(set(degrees[h])) == 1:
            yield constant[0], h, True
        if degrees[h].sum() == 1:
            variable, upward = int(exponents[h[0]].argmax()), bool(values[h[0]] > 0)
            end = np.log2(c) - np.log2(abs(values[h[0]])) if c > 0 else -np.inf
            ends[variable, upward] = min(end, ends.get((variable, upward), np.inf))
            lines += [(constant[0], h, variable, upward, end)] if c > 0 else []
    for place, h, variable, upward, end in lines:
        opposite = ends.get((variable, not upward))
        if opposite is None or end < opposite:
            yield place, h, opposite is not None or not _rises(claim, variable)


def variable_scales(claim: Claim) -> np.ndarray:
    """Return the base-2 logarithm of a natural size for each lifted variable, as integers.

    They minimize the spread of the coefficients' logarithms within each polynomial. What
    multiplies one unknown counts as a polynomial of its own. A condition like x >= c counts only
    if c is not small beside the size that all else suggests.
    """
    exponents, values, source, unknown = claim.entries
    if not len(values):
        return np.zeros(exponents.shape[1])
    _, group = unique_rows(np.column_stack([source, unknown]))
    scalable = [basis.kind == "monomial" and basis.interval == (-1, 1) for basis in claim.bases.values()]
    X = sparse.csr_array(exponents * np.array(scalable + [True] * claim.side), dtype=float)
    bits, weights = np.log2(np.abs(values)), np.where(source > 0, _CONDITION_WEIGHT, 1.0)
    loose = list(_loose_constants(claim))
    weights[[place for place, *_ in loose]] = _LOOSE_WEIGHT
    scales = _fit(X, bits, group, weights)
    scaled = bits + X @ scales
    if large := [c for c, h, matters in loose if matters and scaled[c] > scaled[h].max() - _LOW_BITS]:
        weights[large] = _CONDITION_WEIGHT
        scales = _fit(X, bits, group, weights)
    return np.trunc(1.001 * scales) * (
        np.abs(scales[: len(claim.bases)]).max(initial=_WORTH_BITS) > _WORTH_BITS or claim.side > 1
    )
