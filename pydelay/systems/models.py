"""Systems as the numerics see them."""

import numpy as np

from pydelay.numerics.measure import Measure, Piecewise
from pydelay.numerics.model import Model
from pydelay.systems.system import DelaySystem


def plant_model(system: DelaySystem) -> Model:
    """Return the model whose inputs are w and then u."""
    n, rows = system.states, system.states + system.outputs
    now = np.block([[system.A0, system.B1, system.B2], [system.C0, system.D1, system.D2]])
    points, kernels = [(0.0, now)], []
    for i, delay in enumerate(system.delays):
        matrix = np.zeros(now.shape)
        matrix[:n], matrix[n:, :n] = (
            np.hstack([system.A[i], system.B1_delayed[i], system.B2_delayed[i]]),
            system.C[i],
        )
        points.append((delay, matrix))
        if delay and (parts := system._distributed[i]).any():

            def kernel(s: np.ndarray, parts: np.ndarray = parts) -> np.ndarray:
                return np.eye(rows, n) @ np.tensordot(s[:, None] ** np.arange(len(parts)), parts, 1)

            kernels.append(
                Piecewise.fit(kernel, np.array([-delay, 0.0]), len(parts), np.eye(n, now.shape[1]))
            )
    return Model(n, Measure(now.shape, tuple(points), tuple(kernels)))


def open_model(system: DelaySystem) -> Model:
    """Return the model from w to y, with u = 0."""
    kept = system.states + system.disturbances
    return Model(system.states, plant_model(system).measure.part(slice(None), slice(kept)))


def closed_model(system: DelaySystem, law: Measure, with_input: bool = False) -> Model:
    """Return the model from w to y, and to u if asked, where `law` gives u from the history of x."""
    n, kept, rows = system.states, system.states + system.disturbances, system.states + system.outputs
    plant, extend = plant_model(system).measure, np.eye(rows + with_input * system.inputs)
    total = plant.between(extend[:, :rows], np.eye(plant.shape[1], kept))
    if with_input:
        total += law.between(extend[:, rows:], np.eye(n, kept))
    for delay, matrix in plant.points:
        total += law.between(extend[:, :rows] @ matrix[:, kept:], np.eye(n, kept), delay)
    return Model(n, total)
