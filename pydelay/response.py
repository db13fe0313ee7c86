"""Roots and frequency response of the exact system, computed without any SDP."""

from __future__ import annotations

from typing import Any

import numpy as np

from pydelay.control.closing import Law, closed_loop
from pydelay.numerics.roots import rightmost_roots
from pydelay.systems.matrices import as_array
from pydelay.systems.system import DelaySystem
from pysos import ModelError
from pysos.threads import Threads


@Threads()
def roots(system: DelaySystem, controller: Law = None) -> np.ndarray:
    """Return leading characteristic roots with nonnegative imaginary part, each once, the rightmost first.

    The argument principle confirms that none lies to the right of the first.
    Further left, some may be missing.
    """
    return rightmost_roots(closed_loop(system, controller).model())


@Threads()
def frequency_response(system: DelaySystem, frequencies: Any, controller: Law = None) -> np.ndarray:
    """Return the transfer matrix from w to y, in the last two axes, at angular frequencies."""
    points = as_array("frequencies", frequencies)
    try:
        values = closed_loop(system, controller).model().response(points.ravel())
    except np.linalg.LinAlgError:
        raise ModelError(
            "frequencies includes a characteristic root, where the response is infinite"
        ) from None
    return values.reshape(*points.shape, *values.shape[1:])
