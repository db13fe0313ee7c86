"""Minimizers from moments: those of a flat matrix, after Henrion and Lasserre (2005), or polished guesses."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import networkx as nx
import numpy as np
import sympy
from scipy import linalg

from pysos.descent import LocalProblem, Polynomials
from pysos.errors import NoSolutionError
from pysos.gram.matching import Constraint
from pysos.gram.symmetry import SignSymmetry
from pysos.indexing import find_rows
from pysos.polynomials.bases import MONOMIAL, exact_conversion
from pysos.polynomials.matrix import PolyMatrix
from pysos.polynomials.monomials import count_exponents, list_exponents
from pysos.polynomials.terms import TAG, TERM, Terms

NOT_ATTAINED = (
    "there are no minimizers, since neither the moments nor a local search gave a point that attains the "
    "bound: the bound may be below the minimum (raise the degree, or rescale), or no point may be least"
)
#: Sign symmetries add no more points than this.
MOST_IMAGES = 256
#: Relative singular values of a moment matrix that count as zero, tried in turn.
_RANK_GAPS = (1e-6, 1e-4, 1e-2)
#: The errors allowed at a minimizer: in the scaled claim, and then in the user's units.
_TOLERANCE, _ATTAINED = 1e-6, 1e-4
#: In the scaled claim: values this close are equal, and points further apart are different.
_TIED, _APART = 1e-10, 1e-2
#: Limits on the cost: the side of a moment matrix that is factored, and the variables of a point to polish.
_LARGEST_MATRIX, _LARGEST_POLISHED = 400, 30
#: Starts for the local search: joined from the cliques, along principal directions, and drawn at random.
_MOST_GLUED, _DIRECTIONS, _SAMPLES = 32, 3, 12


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


def _spread(exponents: np.ndarray, moments: np.ndarray, samples: int = 0) -> np.ndarray:
    """Return the mean, a step each way along its principal directions, and samples of the same covariance."""
    count, padded = exponents.shape[1], np.append(moments, 0.0)
    padded = padded / (padded[find_rows(np.zeros((1, count), int), exponents)].sum() or 1.0)
    mean = padded[find_rows(np.eye(count, dtype=int), exponents)]
    covariance = np.zeros((count, count))
    for row in np.flatnonzero(exponents.sum(axis=1) == 2):
        i, j = np.repeat(np.arange(count), exponents[row])
        covariance[i, j] = covariance[j, i] = padded[row] - mean[i] * mean[j]
    values, vectors = np.linalg.eigh(covariance)
    axes = (vectors * np.sqrt(values.clip(min=0))).T[::-1]
    drawn = np.random.default_rng(0).standard_normal((samples, count)) @ axes
    return mean + np.vstack([0 * mean, axes[:_DIRECTIONS], -axes[:_DIRECTIONS], drawn])


def _glued(exponents: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Extract points in each clique of variables that share moments, and join those that agree best."""
    count, used = exponents.shape[1], (exponents > 0).astype(float)
    graph = nx.from_numpy_array(used.T @ used * (1 - np.eye(count)))
    cliques = [sorted(clique) for clique in itertools.islice(nx.find_cliques(graph), count)]
    points, misses, known = np.zeros((1, count)), np.zeros(1), np.zeros(count, dtype=bool)
    while cliques:
        cliques.remove(clique := max(cliques, key=lambda other: known[other].sum()))
        inside = exponents[:, clique].sum(axis=1) == exponents.sum(axis=1)
        own = exponents[inside][:, clique], moments[inside]
        flat = list(candidates(*own))[:-1]
        atoms = max(flat, key=len) if flat else _spread(*own)
        atoms = atoms[np.unique(atoms.round(2), axis=0, return_index=True)[1]]
        apart = np.abs(points[:, None, clique] - atoms) @ known[clique] + misses[:, None]
        old, new = np.unravel_index(np.argsort(apart, axis=None, kind="stable")[:_MOST_GLUED], apart.shape)
        points, misses = points[old], apart[old, new]
        points[:, clique] = np.where(known[clique], points[:, clique], atoms[new])
        known[clique] = True
    return points


def guesses(exponents: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return starts for a local search, from moments that are not flat or that sparsity has split."""
    if not np.isfinite(moments).all():
        return np.zeros((0, exponents.shape[1]))
    points = np.vstack([_glued(exponents, moments), _spread(exponents, moments, _SAMPLES)])
    return points[np.sort(np.unique(points.round(2), axis=0, return_index=True)[1])]


def _scaled(parts: Sequence[Terms], constraint: Constraint) -> Polynomials:
    """Write polynomials in the scaled variables, each divided by its largest coefficient."""
    bases, tables = constraint.claim.bases, []
    for part in parts:
        terms = part.converted(dict.fromkeys(bases, MONOMIAL))
        exponents = terms.exponents_in(bases)[terms.index[TERM]]
        values = terms.values * 2 ** (exponents @ constraint.scales[:-1])
        tables.append((exponents, values / np.abs(values).max(initial=1e-300)))
    return Polynomials(tables, len(bases))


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


def _distinct(points: Iterable[np.ndarray]) -> list[np.ndarray]:
    """Keep the first of each group of points that lie close together."""
    kept: list[np.ndarray] = []
    for point in points:
        if not kept or (np.abs(kept - point) / (1 + np.abs(point))).max(axis=1).min() > _APART:
            kept.append(point)
        if len(kept) == MOST_IMAGES:
            break
    return kept


def extract(
    constraint: Constraint, solved: PolyMatrix, moments: np.ndarray
) -> list[dict[sympy.Symbol, float]]:
    """Return checked points of the set at which the solved polynomial vanishes."""
    claim = constraint.claim
    if not claim.bases:
        return [{}]
    p, conditions = _scaled([solved._terms], constraint), _scaled(claim.conditions, constraint)
    local = LocalProblem.without_box(p, conditions, len(claim.inequalities), len(claim.bases))

    def value(point: np.ndarray) -> float:
        return float(p.at(point)[0])

    def passes(point: np.ndarray) -> bool:
        return bool(local.violation(conditions.at(point)).max(initial=abs(value(point))) <= _TOLERANCE)

    def polished(point: np.ndarray, radius: float) -> np.ndarray:
        """Descend from a point, and keep the end if it passes and lies within a relative `radius`."""
        with np.errstate(all="ignore"):
            end = local.descend(point) if len(point) <= _LARGEST_POLISHED else None
        if end is None or not np.abs(end - point).max() < radius * (1 + np.abs(point).max()):
            return point
        return end if passes(end) else point

    def attains(point: np.ndarray) -> bool:
        return passes(point) and _holds_unscaled(constraint, solved._terms, point)

    def searched() -> list[np.ndarray]:
        with np.errstate(all="ignore"):
            ends = [end for start in guesses(*monomial) if attains(end := polished(start, np.inf))]
        ends.sort(key=value)
        symmetry = SignSymmetry(claim)
        low = [end for end in ends if value(end) <= value(ends[0]) + _TIED]
        images = (signs * end for end in _distinct(low) for signs in symmetry.images(end, MOST_IMAGES))
        return _distinct(filter(attains, images))

    monomial = _monomial_moments(constraint, moments)
    flat = ([polished(point, 0.02) for point in points] for points in candidates(*monomial))
    if not (found := next((points for points in flat if all(map(attains, points))), None) or searched()):
        raise NoSolutionError(NOT_ATTAINED)
    points = np.array(found) * 2 ** constraint.scales[:-1]
    return [dict(zip(claim.bases, p)) for p in points[np.lexsort(points.round(4).T[::-1])].tolist()]
