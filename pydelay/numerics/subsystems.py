"""Splitting a system into the subsystems whose characteristic roots together are its own.

In a cascade the characteristic matrix is block triangular, and only its diagonal blocks have roots.
The whole is far harder than its blocks: with m equal ones, rounding moves a root by its m-th root.
"""

from __future__ import annotations

from contextlib import suppress
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse.csgraph import connected_components

from pydelay.numerics.difference import spectral_radius
from pydelay.numerics.measure import Measure, Piecewise
from pydelay.numerics.model import Model

#: A relative change of the data that counts as rounding.
ROUNDING = 1e-13
#: The products that sample an algebra of matrices. A block of d states needs more than d * d of them.
_PRODUCTS = 48
#: Hidden cascades are sought up to this many states, and if the eigenvectors are so badly conditioned.
_MOST_STATES, _DEFECTIVE = 300, 1e6


def is_singular(matrices: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Tell which matrices are singular up to rounding, given the sizes of the terms in each entry.

    The test is the spectral radius of |inverse| |terms|, which no change of units alters.
    """
    found = np.ones(len(matrices), bool)
    for i, (matrix, size) in enumerate(zip(matrices, sizes)):
        with suppress(np.linalg.LinAlgError):
            growth = np.abs(np.linalg.inv(matrix)) @ size * ROUNDING
            found[i] = growth.trace() > len(matrix) or (growth.sum() > 1 and spectral_radius(growth) > 1)
    return found


def components(measure: Measure) -> list[np.ndarray]:
    """Return the strongly connected components of a square measure, each after all those that it reads."""
    if not (pattern := measure.pattern()).size:
        return []
    count, labels = connected_components(pattern, connection="strong")
    reads = {k: set(labels[pattern[labels == k].any(axis=0)].tolist()) - {k} for k in range(count)}
    return [np.flatnonzero(labels == k) for k in TopologicalSorter(reads).static_order()]


def restricted(model: Model, signals: np.ndarray) -> Model:
    """Return the equations of some of x and r, given in rising order, with all other signals at zero."""
    states = int((signals < model.states).sum())
    return Model(states, model.dynamics.part(signals, signals), len(signals) - states)


def subsystems(model: Model) -> list[Model]:
    """Return balanced models with no w or y whose roots, apart from multiplicity, are those of a model."""
    blocks = [restricted(model, signals).balanced() for signals in components(model.dynamics)]
    return [_without_hidden_cascade(block) for block in blocks if block.states or block.dynamics.span]


def _without_hidden_cascade(model: Model) -> Model:
    """Replace a model that is a cascade in other coordinates, up to rounding, by its distinct blocks."""
    if model.algebraic or not 1 < model.states <= _MOST_STATES:
        return model
    # Any points will do at which the phases of the delays are unrelated.
    points = 1j * np.array([0.83, 2.39]) / (model.dynamics.span or 1.0)
    values = model.dynamics.laplace(points)
    eigenvalues, vectors = np.linalg.eig(values)
    if (np.linalg.cond(vectors) < _DEFECTIVE).any() or not (reduced := _semisimple_part(model.dynamics)):
        return model
    size, unit = model.dynamics.magnitude(), np.eye(model.states)
    for value, own, proposed in zip(values, eigenvalues, np.linalg.eigvals(reduced.laplace(points))):
        # No eigenvalue may be new, and none may be further from a proposed one than rounding explains.
        nearest = proposed[np.abs(own[:, None] - proposed).argmin(axis=1)]
        for trial in np.concatenate([proposed, own + 0.382 * (nearest - own)]):
            if not is_singular((trial * unit - value)[None], (abs(trial) * unit + size)[None])[0]:
                return model
    return Model(reduced.shape[0], reduced).balanced()


def _semisimple_part(measure: Measure) -> Measure | None:
    """Propose a measure that has the distinct diagonal blocks of the finest block triangular form.

    The trace of a product of the measure's matrices depends on those blocks alone, and is well
    conditioned in any coordinates. The result is the minimal realization of these traces, by the method
    of Ho and Kalman. A block of d states is in it d times, uncoupled. None means that no rank is evident.
    """
    n, rng = measure.shape[0], np.random.default_rng(0)
    series = [kernel.coefficients @ kernel.right for kernel in measure.kernels]
    terms = [np.eye(n), *(matrix for _, matrix in measure.points)]
    terms += [matrix for each in series for matrix in each.reshape(-1, n, n) / np.abs(each).max()]
    stacked = np.array(terms)
    stacked[: 1 + len(measure.points)] /= np.linalg.norm(terms[: 1 + len(measure.points)], 2, (1, 2))[
        :, None, None
    ]
    products = np.empty((_PRODUCTS, n, n))
    products[0] = np.eye(n) / np.sqrt(n)
    for k in range(1, _PRODUCTS):
        product = np.tensordot(rng.normal(size=len(stacked)), stacked, 1) @ products[2 * (k - 1) // 3]
        products[k] = product / np.linalg.norm(product)
    U, values, Vt = np.linalg.svd(np.tensordot(products, products, ((1, 2), (2, 1))))
    rank = int((values > ROUNDING * values[0]).sum())
    if rank > 3 * _PRODUCTS // 4 or values[rank - 1] < 100 * values[rank]:
        return None
    left, right = (np.tensordot(M[:rank] / np.sqrt(values[:rank, None]), products, 1) for M in (U.T, Vt))
    noise = np.finfo(float).eps * n * values[0] / values[rank - 1]

    def realized(matrix: np.ndarray) -> np.ndarray:
        found = np.tensordot(left, matrix @ right, ((1, 2), (2, 1)))
        return found * (np.abs(found).max() > noise * np.abs(matrix).max())

    kernels = (
        Piecewise(kernel.edges, np.array([list(map(realized, panel)) for panel in each]), np.eye(rank))
        for kernel, each in zip(measure.kernels, series)
    )
    return Measure((rank, rank), tuple((delay, realized(M)) for delay, M in measure.points), tuple(kernels))
