"""Splitting a kernel with a boundary layer at s = 0 into polynomials on geometrically shrinking windows.

The gain of a nearly singular controller varies fast near s = 0. A single polynomial would need a very high
degree to follow it, whereas a few terms suffice on each window [-tau / 8**k, 0].
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pydelay.systems.measure import Piecewise

#: Each window is this many times shorter than the last, and its polynomial has so many terms.
_RATIO, _TERMS = 8.0, 12


def _extrapolated(kernel: Piecewise, far: float, near: float) -> Piecewise:
    """Interpolate a kernel on [far, near], and continue that polynomial up to 0."""
    fit = Piecewise.fit(kernel.left, np.array([far, near]), _TERMS, kernel.right)
    return Piecewise.fit(fit.left, np.array([far, 0.0]), _TERMS, kernel.right)


def _difference(kernel: Piecewise, part: Piecewise) -> Piecewise:
    """Subtract from a kernel one on a shorter window."""

    def values(points: np.ndarray) -> np.ndarray:
        inside = points > part.edges[0]
        return kernel.left(points) - inside[:, None, None] * part.left(np.maximum(points, part.edges[0]))

    return Piecewise.fit(
        values, np.union1d(kernel.edges, part.edges), max(kernel.order, _TERMS), kernel.right
    )


def split_boundary_layer(kernel: Piecewise) -> Iterator[Piecewise]:
    """Yield kernels whose sum is the given kernel.

    All but the last are polynomials on shorter windows. The last, on the whole window, is nearly a
    polynomial. A kernel without a boundary layer is yielded as it is.
    """
    far, thinnest = kernel.edges[0], kernel.edges[-2]
    if far / _RATIO**2 < thinnest:
        remainder = _difference(kernel, _extrapolated(kernel, far, far / _RATIO))
        while (far := far / _RATIO) <= thinnest:
            yield (part := _extrapolated(remainder, far, far / _RATIO * (far / _RATIO <= thinnest)))
            remainder, kernel = _difference(remainder, part), _difference(kernel, part)
    yield kernel
