"""Minimizers from a flat moment matrix, after Henrion and Lasserre (2005)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import sympy
from scipy import linalg, optimize

from pysos.errors import NoSolutionError
from pysos.gram.matching import Constraint
from pysos.indexing import find_rows
from pysos.polynomials.bases import MONOMIAL, exact_conversion
from pysos.polynomials.matrix import PolyMatrix
from pysos.polynomials.monomials import count_exponents, list_exponents
from pysos.polynomials.terms import TAG, TERM, Terms

NOT_FLAT = (
    "the moment matrix is not flat, or its points do not attain the bound, so it gives no minimizers: the "
    "bound may be below the minimum (raise the degree, or rescale), or the minimizers may be infinitely many"
)
_RANK_GAPS = (1e-6, 1e-4, 1e-2)
#: What a point may miss by: in the scaled claim, and then in the user's units.
_TOLERANCE, _ATTAINED = 1e-6, 1e-4
_LARGEST_MATRIX, _LARGEST_POLISHED = 400, 30


def _monomial_moments(constraint: Constraint, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return exponents and moments of monomials in the scaled variables."""
    bases, exponents = constraint.claim.bases, constraint.matched[:, :-1]
    index = np.zeros((4, len(moments)), dtype=np.int64)
    index[TERM] = np.arange(len(moments))
    terms = Terms((1, 1), bases, exponents, index, moments)
    for variable, basis in bases.items():
        if basis != MONOMIAL:
            change = exact_conversion(MONOMIAL, basis, int(exponents.max())).astype(float)
            terms = terms.transform(variable, change.T, MONOMIAL)
    exponents = terms.exponents_in(bases)[terms.index[TERM]]
    return exponents, terms.values * 2 ** -(exponents @ constraint.scales[:-1])


def candidates(exponents: np.ndarray, moments: np.ndarray) -> Iterator[np.ndarray]:
    """Yield sets of points: the atoms of each flat truncation, and then the mean."""
    count, padded = exponents.shape[1], np.append(moments, 0.0)
    shifts = np.eye(count, dtype=int)
    for order in range(1, exponents.sum(axis=1).max(initial=0) // 2 + 1):
        if count_exponents([order] * count, order) * max(count / 20, 1) > _LARGEST_MATRIX:
            break
        basis = list_exponents([order] * count, order)
        M = padded[find_rows((basis[:, None] + basis).reshape(-1, count), exponents)].reshape(len(basis), -1)
        low = int((basis.sum(axis=1) < order).sum())
        values, vectors = np.linalg.eigh(M[:low, :low])
        singular = np.linalg.svd(M, compute_uv=False)
        for gap in _RANK_GAPS:
            kept = values > gap * singular[0]
            if not kept.any() or kept.sum() != (singular > gap * singular[0]).sum():
                continue
            whiten = vectors[:, kept] / np.sqrt(values[kept])
            times = np.array([whiten.T @ M[find_rows(basis[:low] + e, basis), :low] @ whiten for e in shifts])
            _, common = linalg.eigh(np.tensordot(np.random.default_rng(0).uniform(1, 2, count), times, 1))
            yield np.einsum("ik,vij,jk->kv", common, times, common)
    if mass := padded[find_rows(0 * shifts[:1], exponents)].sum():
        yield padded[find_rows(shifts, exponents)][None] / mass


def _evaluator(terms: Terms, constraint: Constraint) -> Callable[[np.ndarray], float]:
    """Return a function of the scaled variables, divided by its largest coefficient."""
    bases = constraint.claim.bases
    terms = terms.converted(dict.fromkeys(bases, MONOMIAL))
    exponents = terms.exponents_in(bases)[terms.index[TERM]]
    terms = replace(terms, values=terms.values * 2 ** (exponents @ constraint.scales[:-1]))
    weights = terms.values / np.abs(terms.values).max(initial=1e-300)
    return lambda point: float(weights @ np.prod(point**exponents, axis=1))


def _holds_unscaled(constraint: Constraint, solved: Terms, point: np.ndarray) -> bool:
    """Check a point in the user's units, where a value is measured against the bound, or against 1."""
    claim = constraint.claim

    def measure(terms: Terms) -> tuple[float, float, float]:
        """Return the value, the sum of the terms' magnitudes, and the unit."""
        terms = terms.converted(dict.fromkeys(claim.bases, MONOMIAL))
        exponents = terms.exponents_in(claim.bases)[terms.index[TERM]]
        scaled = terms.values * 2 ** (exponents @ constraint.scales[:-1])
        parts = scaled * np.prod(point**exponents, axis=1)
        return parts.sum(), np.abs(parts).sum(), np.abs(scaled).max(initial=0).clip(max=1)

    for k, condition in enumerate(claim.conditions):
        value, size, unit = measure(condition)
        if (-value if k < len(claim.inequalities) else abs(value)) > _TOLERANCE * max(size, unit / 10):
            return False
    known = measure(replace(claim.matrix, values=claim.matrix.values * (claim.matrix.index[TAG] == 0)))[0]
    value, size, unit = measure(solved)
    return abs(value) + np.spacing(size) <= _ATTAINED * max(abs(known - value), unit)


def extract(
    constraint: Constraint, solved: PolyMatrix, moments: np.ndarray
) -> list[dict[sympy.Symbol, float]]:
    """Return checked points of the set at which the solved polynomial vanishes."""
    claim = constraint.claim
    if not claim.bases:
        return [{}]
    value = _evaluator(solved._terms, constraint)
    above = [_evaluator(g, constraint) for g in claim.inequalities]
    zero = [_evaluator(h, constraint) for h in claim.equalities]
    conditions = [{"type": kind, "fun": f} for kind, part in (("ineq", above), ("eq", zero)) for f in part]

    def passes(point: np.ndarray) -> bool:
        misses = [-g(point) for g in above] + [abs(h(point)) for h in zero]
        return max([abs(value(point)), *misses]) <= _TOLERANCE

    def polished(point: np.ndarray) -> np.ndarray:
        if len(point) > _LARGEST_POLISHED:
            return point
        options = {"ftol": 1e-18, "maxiter": 50}
        better = optimize.minimize(
            value, point, method="SLSQP", jac="3-point", constraints=conditions, options=options
        ).x
        return (
            better
            if np.abs(better - point).max() < 0.02 * (1 + np.abs(point).max()) and passes(better)
            else point
        )

    for points in candidates(*_monomial_moments(constraint, moments)):
        points = np.array([polished(point) for point in points])
        if all(passes(point) and _holds_unscaled(constraint, solved._terms, point) for point in points):
            points = points * 2 ** constraint.scales[:-1]
            return [dict(zip(claim.bases, p)) for p in points[np.lexsort(points.round(4).T[::-1])].tolist()]
    raise NoSolutionError(NOT_FLAT)
