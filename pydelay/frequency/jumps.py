"""The jumps of an impulse response, which make the frequency response decay only as 1 / frequency."""

from __future__ import annotations

import numpy as np

from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure

#: A neutral system has infinitely many jumps. So many are kept, and none below this share of the largest.
#: The quadrature of the H2 norm covers the others.
_MOST_JUMPS, _NEGLIGIBLE = 300, 1e-9


def _largest(measure: Measure, floor: float = 0.0) -> Measure:
    """Keep the largest point terms, and join delays that differ by rounding."""
    joined = Measure(measure.shape, tuple((float(f"{delay:.13g}"), M) for delay, M in measure.points))
    points = sorted(joined.points, key=lambda point: -np.abs(point[1]).max())[:_MOST_JUMPS]
    return Measure(measure.shape, tuple(point for point in points if np.abs(point[1]).max() > floor))


def _series(left: Measure, right: Measure, floor: float = 0.0) -> Measure:
    """Return the series connection of two sums of point delays."""
    points = tuple((a + b, M @ N) for a, M in left.points for b, N in right.points)
    return _largest(Measure((left.shape[0], right.shape[1]), points), floor)


def _neumann_series(step: Measure, start: Measure) -> Measure:
    """Return the sum of all powers of `step` times `start`, without its negligible terms."""
    total, term, floor = start, _series(step, start), 0.0
    for _ in range(_MOST_JUMPS):
        if not term.points:
            break
        floor = max(floor, _NEGLIGIBLE * term.magnitude().max())
        total, term = total + term, _series(step, term, floor)
        if len(total.points) > 3 * _MOST_JUMPS:
            break
    return _largest(total)


def _through_signals(model: LFT, measure: Measure) -> Measure:
    """Return the map from the outer columns of a measure to all its columns, by way of r alone."""
    width, r = measure.shape[1], slice(model.states, model.inner)
    into = np.zeros(measure.shape[::-1])
    into[r, r] = np.eye(model.algebraic)
    start = Measure((width, width - model.inner), ((0.0, np.eye(width)[:, model.inner :]),))
    return _neumann_series(measure.between(into, np.eye(width)), start)


def jumps(model: LFT) -> Measure:
    """Return the largest jumps of the impulse response: those of the paths with just one integration.

    That integration is a state's, or a kernel's, which jumps at its ends.
    """
    (height, width), n = model.measure.shape, model.states
    points, is_state = Measure((height, width), model.measure.points), np.arange(height) < n
    spread = Measure(points.shape, (), model.measure.kernels).between(np.diag(1.0 - is_state), np.eye(width))
    once = points.between(np.diag(1.0 * is_state), np.eye(width)) + spread.rate_of_change()
    before = _series(once, _through_signals(model, points))
    # What has been integrated once reaches y from x or from r, or is y itself.
    turned = points.transposed()
    after = _through_signals(model, turned)
    after += _series(turned.between(np.eye(height, width) * is_state[:, None], np.eye(height)), after)
    return _series(after.transposed(), before)
