"""The values of a parameter for which all characteristic roots are stable."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq

from pydelay.numerics.model import Model
from pydelay.numerics.roots import is_unstable, refine, rightmost_roots

#: The longest and the shortest step, as fractions of the range.
_LONGEST, _SHORTEST = 1 / 40, 1e-4
_TRACKED = 8


def stable_windows(family: Callable[[float], Model], up_to: float) -> list[tuple[float, float]]:
    """Scan the largest delay up to `up_to`, in steps too short for a root to reach the axis and return.

    A step is at most a fraction of the period of those roots, and of the time that they need to
    reach the imaginary axis at their present speed.
    """

    def abscissa(delay: float) -> float:
        return float(rightmost_roots(family(delay))[0].real)

    ends, previous, was_stable = [], 0.0, False
    delay = start = 1e-7 * min(up_to, 1 / family(up_to).rate)
    while True:
        model = family(delay)
        roots = rightmost_roots(model)[:_TRACKED]
        stable = not is_unstable(roots[0], model)
        if stable != was_stable:
            crosses = delay > start and abscissa(previous) * roots[0].real < 0
            ends.append(brentq(abscissa, previous, delay, xtol=1e-11 * delay) if crosses else previous)
        if delay >= up_to:
            break
        nudge = 1e-5 * max(delay, 100 * start)
        with np.errstate(all="ignore"):
            speeds = np.abs(refine(family(delay + nudge).balanced(), roots) - roots) / nudge
            times = np.nan_to_num(np.abs(roots.real) / speeds, nan=np.inf, posinf=np.inf)
            safe = (
                times[roots.real * delay > -3].min(initial=np.inf)
                if stable
                else times[roots.real >= roots[0].real / 2].max(initial=0)
            )
            period = 0.5 / np.abs(roots[roots.real * delay > -1].imag).max(initial=0)
        shortest = min(_SHORTEST * up_to, 0.02 * max(delay, 1 / model.rate))
        step = min(max(min(safe * 0.8, period), shortest), _LONGEST * up_to)
        previous, was_stable, delay = delay, stable, min(delay + step, up_to)
    return list(zip(ends[::2], [*ends[1::2], up_to]))
