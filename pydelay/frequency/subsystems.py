"""Splitting a system into the subsystems whose characteristic roots together are its own.

In a cascade the characteristic matrix is block triangular, and only its diagonal blocks have roots.
The whole is far harder than its blocks: with m equal ones, rounding moves a root by eps^(1/m).

The split takes three steps, each once: find the strongly connected components of the couplings; balance the
units of each; and, if its eigenvectors are nearly dependent, look for a cascade that a change of
coordinates hides. The blocks of a hidden cascade are accepted only if they have the same eigenvalues.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse.csgraph import connected_components

from pydelay.systems.difference import Difference, spectral_radius
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure, Piecewise

#: A relative change of the data that counts as rounding.
ROUNDING = 1e-13
#: The products that sample an algebra of matrices. A block of d states needs more than d * d of them.
_PRODUCTS = 48
#: Hidden cascades are sought up to this many states, and if the eigenvectors are so badly conditioned.
_MOST_STATES, _DEFECTIVE = 300, 1e6
#: Units that differ by less than this factor from the best ones are left as they are.
_UNBALANCED = 1e3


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


def restricted(model: LFT, signals: np.ndarray) -> LFT:
    """Return the equations of some of x and r, given in rising order, with all other signals at zero."""
    states = int((signals < model.states).sum())
    return LFT.of(states, model.dynamics.part(signals, signals), len(signals) - states)


def subsystems(model: LFT) -> list[LFT]:
    """Return balanced models with no w or y whose roots, apart from multiplicity, are those of a model."""
    blocks = [_fully_balanced(restricted(model, signals)) for signals in components(model.dynamics)]
    return [_without_hidden_cascade(block) for block in blocks if block.states or block.dynamics.span]


def reduced_difference(model: LFT) -> Difference:
    """Return the difference equation, or its worst subsystem if the whole does not look strongly stable.

    In a hidden cascade the radius of the whole is that of eigenvalues which rounding has scattered.
    """
    if (whole := model.difference).radius < 1:
        return whole
    parts = [block.difference for block in subsystems(LFT.of(0, whole.measure, model.algebraic))]
    worst = max(parts, key=lambda part: part.radius, default=whole)
    return worst if worst.radius <= 1 else whole


def _fully_balanced(model: LFT) -> LFT:
    """Scale the signals of a strongly connected model so that its couplings have the least sum of squares.

    Balancing one signal at a time stalls on a string that is coupled more strongly forward than backward,
    and leaves its roots ill-conditioned. The sum is convex in the logarithms of the units, so Newton's
    method finds its minimum.
    """
    model = model.balanced()
    size = model.dynamics.magnitude()
    np.fill_diagonal(size, 0)
    if model.inner < 3 or not size.any():
        return model
    rows, columns = np.nonzero(size)
    entries, logs = np.log(size[rows, columns] / size.max()), np.zeros(model.inner)
    for _ in range(60):
        squares = np.zeros(size.shape)
        squares[rows, columns] = np.exp(2 * (entries + logs[columns] - logs[rows]))
        links = squares + squares.T
        hessian = np.diag(links.sum(axis=0) * (1 + 1e-10) + 1e-30) - links
        step = np.linalg.solve(hessian, squares.sum(axis=1) - squares.sum(axis=0)) / 2
        # No entry changes by more than a factor of e^(1/2), so the quadratic model holds.
        change = np.abs(step[columns] - step[rows]).max()
        logs += step / max(2 * change, 1)
        if change < 1e-3:
            break
    if not np.log(_UNBALANCED) < np.ptp(logs) < np.log(np.finfo(float).max):
        return model
    units = 2.0 ** np.round((logs - (logs.max() + logs.min()) / 2) / np.log(2))
    return replace(model, measure=model.measure.between(np.diag(1 / units), np.diag(units)))


def _shifted(model: LFT, points: np.ndarray) -> np.ndarray:
    """Return the dynamics at some points, with 1 taken from the diagonal of r to tell it from x."""
    return model.dynamics.laplace(points) - np.diag(np.arange(model.inner) >= model.states)


def _without_hidden_cascade(model: LFT) -> LFT:
    """Replace a model that is a cascade in other coordinates, up to rounding, by its distinct blocks."""
    if not 1 < max(model.states, model.algebraic) <= _MOST_STATES:
        return model
    # Any points will do at which the phases of the delays are unrelated.
    points = 1j * np.array([0.83, 2.39]) / (model.dynamics.span or 1.0)
    values = _shifted(model, points)
    eigenvalues, vectors = np.linalg.eig(values)
    if (np.linalg.cond(vectors) < _DEFECTIVE).any() or not (reduced := _semisimple_part(model)):
        return model
    size, unit = model.dynamics.magnitude(), np.eye(model.inner)
    proposals = np.linalg.eigvals(_shifted(reduced, points))
    for value, own, proposed in zip(values, eigenvalues, proposals):
        # No eigenvalue may be new, and none may be further from a proposed one than rounding explains.
        nearest = proposed[np.abs(own[:, None] - proposed).argmin(axis=1)]
        for trial in np.concatenate([proposed, own + 0.382 * (nearest - own)]):
            if not is_singular((trial * unit - value)[None], (abs(trial) * unit + size)[None])[0]:
                return model
    return reduced.balanced()


def _has_whole_multiplicities(left: np.ndarray, right: np.ndarray, matrix: np.ndarray) -> bool:
    """Tell whether a realization of traces counts each eigenvalue of a matrix a whole number of times.

    Many unequal blocks also have traces of nearly low rank, but then the realization is only a Gauss
    quadrature of their eigenvalues, with fractional weights.
    """
    values, vectors = np.linalg.eig(np.tensordot(left, matrix @ right, ((1, 2), (2, 1))))
    weights = (right.trace(0, 1, 2) @ vectors) * (np.linalg.pinv(vectors) @ left.trace(0, 1, 2))
    counts = (np.abs(values[:, None] - values) < 1e-4 * np.abs(values).max()) @ weights
    return bool(np.abs(counts - counts.real.round()).max() < 1e-2)


def _semisimple_part(model: LFT) -> LFT | None:
    """Propose a model that has the distinct diagonal blocks of the finest block triangular form.

    The trace of a product of the measure's matrices depends on those blocks alone, and is well
    conditioned in any coordinates. The result is the minimal realization of these traces, by the method
    of Ho and Kalman. A block of d states is in it d times, uncoupled. None means that no rank is evident.
    The projection on the states counts among the matrices, so that x and r can be told apart afterwards.
    """
    measure, n, rng = model.dynamics, model.inner, np.random.default_rng(0)
    on_states = np.diag(np.arange(n) < model.states).astype(float)
    series = [kernel.coefficients @ kernel.right for kernel in measure.kernels]
    terms = [np.eye(n), *(matrix for _, matrix in measure.points)]
    terms += [matrix for each in series for matrix in each.reshape(-1, n, n) / np.abs(each).max()]
    stacked = np.array(terms + [on_states] * (0 < model.states < n))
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

    if not _has_whole_multiplicities(left, right, products[1]):
        return None
    states = rank if model.states else 0
    if 0 < model.states < n:
        projection = np.tensordot(left, on_states @ right, ((1, 2), (2, 1)))
        states = int(np.clip(round(projection.trace()), 0, rank))
        x, r = (np.linalg.svd(M)[0] for M in (projection, np.eye(rank) - projection))
        basis = np.hstack([x[:, :states], r[:, : rank - states]])
        left, right = np.tensordot(np.linalg.pinv(basis), left, 1), np.tensordot(basis.T, right, 1)
    parts = (slice(model.states), slice(states)), (slice(model.states, None), slice(states, None))

    def realized(matrix: np.ndarray) -> np.ndarray:
        found = np.tensordot(left, matrix @ right, ((1, 2), (2, 1)))
        for old_rows, rows in parts:
            for old_columns, columns in parts:
                size = np.abs(matrix[old_rows, old_columns]).max(initial=0.0)
                found[rows, columns] *= np.abs(found[rows, columns]).max(initial=0.0) > noise * size > 0
        return found

    kernels = (
        Piecewise(kernel.edges, np.array([list(map(realized, panel)) for panel in each]), np.eye(rank))
        for kernel, each in zip(measure.kernels, series)
    )
    points = tuple((delay, realized(M)) for delay, M in measure.points)
    return LFT.of(states, Measure((rank, rank), points, tuple(kernels)), rank - states)
