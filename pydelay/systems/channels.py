"""Which combinations of the states need a history."""

import numpy as np
from scipy import linalg

from pydelay.systems.system import DelaySystem


def delayed_rows(system: DelaySystem, i: int) -> np.ndarray:
    """Stack every row that reads the past through delay i."""
    return np.vstack([system.A[i], system.C[i], *system._distributed[i]])


def row_space(rows: np.ndarray) -> np.ndarray:
    """Return orthonormal rows with the same span; plain coordinates where those do as well."""
    rows, used = rows[rows.any(axis=1)], rows.any(axis=0)
    coordinates = np.eye(rows.shape[1])[used]
    if not len(rows):
        return coordinates
    basis = linalg.orth((rows[:, used] / np.abs(rows).max(axis=1, keepdims=True)).T, rcond=1e-14).T
    return coordinates if len(basis) == len(coordinates) else basis @ coordinates
