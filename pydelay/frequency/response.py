"""Roots and frequency response of the exact system, computed without any SDP."""

from __future__ import annotations

from typing import Any

import numpy as np

from pydelay.frequency.memory import require_memory_for_roots
from pydelay.frequency.roots import rightmost_roots
from pydelay.systems.closing import ControllerLike, closed_loop
from pydelay.systems.lft import response_of
from pydelay.systems.sample_points import as_sample_points
from pydelay.systems.system import DelaySystem
from pysos import ModelError
from pysos.threads import Threads


@Threads()
def roots(system: DelaySystem, controller: ControllerLike = None) -> np.ndarray:
    """Return leading characteristic roots with nonnegative imaginary part, each once, the rightmost first.

    The argument principle confirms that none lies to the right of the first.
    Further left, some may be missing. The roots of a neutral system approach vertical lines, and may
    have no rightmost one: then the first lies far up its chain, and none is further right than that
    line by 0.01 / delay. A system of pure delays has no root at all.

    A `RuntimeWarning` says if rounding scatters the rightmost roots, which then cannot be confirmed.
    """
    require_memory_for_roots(system)
    return rightmost_roots(closed_loop(system, controller).subsystem())


@Threads()
def frequency_response(
    system: DelaySystem, frequencies: Any, controller: ControllerLike = None, *, progress: bool | None = None
) -> np.ndarray:
    """Return the transfer matrix from w to y, in the last two axes, at angular frequencies.

    A lengthy evaluation shows a progress bar, unless `progress` says otherwise. A grid whose values
    cannot fit in memory raises `pysos.TooLargeError`.
    """
    points = as_sample_points("frequencies", frequencies)
    lft = closed_loop(system, controller)
    if not lft.disturbances or not lft.outputs:
        lacks = "an output (C0, C or D1)" if lft.disturbances else "a disturbance (B1 or D1)"
        raise ModelError(f"system needs {lacks} to have a frequency response")
    try:
        values = response_of(lft, points.ravel(), progress)
    except np.linalg.LinAlgError:
        raise ModelError(
            "frequencies includes a characteristic root, where the response is infinite"
        ) from None
    return values.reshape(*points.shape, *values.shape[1:])
