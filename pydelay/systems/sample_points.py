"""Reading the times or frequencies at which a user asks for a response."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from pydelay.systems.matrices import as_array
from pysos.memory import require_memory

#: The bytes for each point while it is read.
_POINT = 48.0


def as_sample_points(name: str, points: ArrayLike) -> np.ndarray:
    """Return the points as an array of floats. Too many are refused before any is copied."""
    if isinstance(points, np.ndarray | range):
        count = points.size if isinstance(points, np.ndarray) else (points.stop - points.start) // points.step
        require_memory(_POINT * count, f"{name}, with {count:.3g} points,", "Use fewer points")
    return as_array(name, points)
