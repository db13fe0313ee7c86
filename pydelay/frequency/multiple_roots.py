"""Multiple roots, which rounding scatters into clusters.

Rounding moves a root of multiplicity m by about eps^(1/m), but hardly moves the mean of the cluster.
Integrals of the logarithmic derivative round it give m and that mean (Delves and Lyness, 1967).
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pydelay.frequency.subsystems import is_singular
from pydelay.frequency.winding import log_determinant
from pydelay.systems.lft import LFT

#: The nodes of the trapezoidal rule on a circle, which converges geometrically in their number.
_CIRCLE = np.exp(2j * np.pi * np.arange(128) / 128)
#: Only so many of the rightmost points are examined, since those further left do not decide stability.
_LEADING = 12
#: A cluster is one root if the sum of its squared offsets is below this share of the squared radius.
_SCATTER = 0.02


class Cluster(NamedTuple):
    """The number of roots in a circle, their mean, and the sum of their squared offsets from it."""

    multiplicity: int
    mean: complex
    scatter: complex


def is_root(model: LFT, points: np.ndarray) -> np.ndarray:
    """Tell at which points the characteristic matrix is singular, up to rounding in each of its terms."""
    sizes = model.dynamics.magnitude() + np.abs(model.pencil(points))
    return is_singular(model.characteristic(points), sizes)


def _enclosed(model: LFT, centre: complex, radius: float) -> Cluster | None:
    """Describe the roots in a circle; None if there are none, or if one is too near the circle."""
    values = log_determinant(model.characteristic(centre + radius * _CIRCLE))
    turns = (np.diff(values.imag, append=values.imag[0]) + np.pi) % (2 * np.pi) - np.pi
    if not np.abs(turns).max() < 2 or (count := round(turns.sum() / (2 * np.pi))) < 1:
        return None
    periodic = values.real + 1j * np.cumsum(np.append(0.0, turns[:-1] - turns.mean()))
    first, second = (-k * radius**k * np.mean(periodic * _CIRCLE**k) for k in (1, 2))
    return Cluster(count, centre + first / count, second - first**2 / count)


def _multiple_root(model: LFT, point: complex, radius: float, most: float) -> tuple[complex, float] | None:
    """Return the multiple root that a point belongs to, and a radius round the point that covers it.

    The radius doubles until the circle is clear of the cluster, up to `most`. The result is None if it never
    is, or if the circle holds a simple root or several distinct ones.
    """
    while is_root(model, point + radius * _CIRCLE[::16]).any():
        if (radius := 2 * radius) > most:
            return None
    found = _enclosed(model, point, radius)
    if found is None or found.multiplicity < 2 or abs(found.scatter) > _SCATTER * radius**2:
        return None
    # Further out the determinant has more correct digits. The next circle shows that no other root is near.
    wider = [_enclosed(model, point, radius * 2**k) for k in range(1, 5) if radius * 2**k < 4 * most]
    for inner, outer in pairwise(wider):
        if not (inner and outer and outer.multiplicity == found.multiplicity):
            break
        found = inner
    mean = found.mean if abs(point.imag) > radius or abs(found.mean.imag) > radius / 100 else found.mean.real
    return (complex(mean), radius) if is_root(model, np.array([complex(mean)]))[0] else None


def is_scattered(model: LFT, root: complex, rate: float) -> bool:
    """Tell whether rounding alone can move a root by a thousandth, and it is not the mean of a cluster."""
    offset = 1e-3 * min(abs(root) + rate, 1 / (model.lag or 1e-300))
    if not is_root(model, np.array([root + offset]))[0]:
        return False
    found = _multiple_root(model, root, offset, 2e3 * offset)
    return found is None or abs(found[0] - root) > offset


def merged_clusters(model: LFT, roots: np.ndarray, guesses: np.ndarray, rate: float) -> np.ndarray:
    """Replace each cluster among the leading roots by its mean, and add those that a guess lies in.

    The guesses count because Newton's method need not converge inside a cluster. No cluster's radius exceeds
    `rate` plus its distance from 0.
    """
    roots, means = roots[np.isfinite(roots)], []
    points = np.concatenate([each[np.argsort(-each.real)[:_LEADING]] for each in (roots, guesses)])
    offsets = 1e-8 * (np.abs(points) + rate)
    pending = np.isfinite(points)
    pending[pending] = is_root(model, (points + offsets)[pending])
    for k, (point, offset) in enumerate(zip(points, offsets)):
        most = min(abs(point) + rate, 2 / (model.lag or 1e-300))
        if pending[k] and (found := _multiple_root(model, point, offset, most)):
            mean, radius = found
            pending &= np.abs(points - point) > radius
            roots = roots[np.abs(roots - point) > radius]
            means.append(complex(mean.real, abs(mean.imag)))
    return np.append(roots, means)
