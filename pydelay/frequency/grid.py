"""Building frequency grids. They guide searches and give attained gains; no certificate depends on one."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

#: Radians of a delay's phase between two points, about 15 to a turn. It is neither a round number nor a
#: simple fraction of pi, since those are the frequencies at which typed models have undamped poles.
PHASE_STEP = 0.41
#: Offsets from a pole's frequency, in half-widths of its resonance. The last is beyond what doubles resolve.
_OCTAVES = 2.0 ** np.arange(-1, 53)


def frequency_grid(
    band: Sequence[float] = (),
    per_decade: float | Sequence[float] = 20,
    *,
    poles: ArrayLike = (),
    half_widths: float = 2,
    clearance: float = 1e-9,
    delay: float = 0.0,
    up_to: float = 0.0,
    phase_step: float = PHASE_STEP,
) -> np.ndarray:
    """Return positive angular frequencies in rising order: the union of three parts, each optional.

    Parameters
    ----------
    band, per_decade
        Geometric steps from ``band[0]`` to ``band[-1]``. With more than two edges in `band`, `per_decade`
        may give a density for each interval between them.
    poles, half_widths, clearance
        A cluster for each pole -a + j b with b > 0: the frequency b, and b +- a/2, a, 2 a, 4 a and so on,
        up to `half_widths` times a and never beyond b/2. `lightly_damped` picks the poles that need one.
        A pole with a < `clearance` b counts as undamped. Its response is infinite, so its cluster starts at
        that distance from b, and no point of the grid is much nearer.
    delay, up_to, phase_step
        Even steps up to the frequency `up_to`, each of which turns the phase of `delay` by `phase_step`.

    Notes
    -----
    A search that pays for every point, such as D-scaling or the screening of reduced controllers, takes a
    band and the default clusters of seven points::

        frequency_grid((low, high), 25, poles=lightly_damped(poles, 0.1)[:30], delay=h, up_to=120 / h)

    A sweep that must miss no peak, crossing or turn of the phase passes ``half_widths=np.inf``, so that each
    cluster widens until it meets the geometric steps, and then refines the grid where the response is rough.
    A quick look at a delay's ripple needs only `delay` and `up_to`; add an offset to look further up.
    A caller that can evaluate at frequency 0 adds that point itself.

    Examples
    --------
    >>> frequency_grid((1, 100), 1.5, poles=[-1 + 20j], half_widths=1).tolist()
    [1.0, 10.0, 19.0, 19.5, 20.0, 20.5, 21.0, 100.0]
    """
    resonant = np.asarray(poles, complex)
    resonant = resonant[np.isfinite(resonant) & (resonant.imag > 0)]
    parts = [_clusters(resonant, half_widths, clearance)]
    for (low, high), density in zip(pairwise(band), np.broadcast_to(per_decade, max(len(band) - 1, 0))):
        parts.append(np.geomspace(low, high, max(round(density * np.log10(high / low)), 2)))
    if delay:
        parts.append(phase_step / delay * np.arange(1, np.ceil(up_to * delay / phase_step) + 1))
    grid = np.unique(np.concatenate(parts))
    for frequency in resonant.imag[np.abs(resonant.real) < clearance * resonant.imag]:
        grid = grid[np.abs(grid - frequency) > clearance * frequency / 2]
    return grid


def lightly_damped(poles: ArrayLike, ratio: float) -> np.ndarray:
    """Return the finite poles -a + j b with |a| < `ratio` b, in the order given."""
    points = np.asarray(poles, complex)
    return points[np.isfinite(points) & (np.abs(points.real) < ratio * points.imag)]


def _clusters(poles: np.ndarray, half_widths: float, clearance: float) -> np.ndarray:
    """Return the frequencies of poles in the upper half plane, and points at doubling distances from them."""
    centres, dampings = poles.imag[:, None], np.abs(poles.real)[:, None]
    # The first offset is half a width, which for an undamped pole must be the clearance.
    widths = np.where(dampings < clearance * centres, 2 * clearance * centres, dampings)
    offsets = widths * _OCTAVES[_OCTAVES <= half_widths]
    near = offsets <= centres / 2
    return np.concatenate([poles.imag, (centres - offsets)[near], (centres + offsets)[near]])
