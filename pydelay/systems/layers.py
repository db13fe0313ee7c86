"""Kernels with a thin layer at s = 0, written as polynomials on ever shorter windows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pydelay.systems.lft import LFT
from pydelay.systems.measure import Piecewise

#: Each window is this many times shorter than the last, and its polynomial has so many terms.
_RATIO, _TERMS = 8.0, 12


def _continued(kernel: Piecewise, far: float, near: float) -> Piecewise:
    """Interpolate a kernel on [far, near], and continue that polynomial up to 0."""
    fit = Piecewise.fit(kernel.left, np.array([far, near]), _TERMS, kernel.right)
    return Piecewise.fit(fit.left, np.array([far, 0.0]), _TERMS, kernel.right)


def _less(kernel: Piecewise, part: Piecewise) -> Piecewise:
    def values(points: np.ndarray) -> np.ndarray:
        inside = points > part.edges[0]
        return kernel.left(points) - inside[:, None, None] * part.left(np.maximum(points, part.edges[0]))

    return Piecewise.fit(
        values, np.union1d(kernel.edges, part.edges), max(kernel.order, _TERMS), kernel.right
    )


def layers(kernel: Piecewise) -> Iterator[Piecewise]:
    """Yield kernels that add up to one. All are polynomials but the last, which is close to one."""
    far, thinnest = kernel.edges[0], kernel.edges[-2]
    if far / _RATIO**2 < thinnest:
        rest = _less(kernel, _continued(kernel, far, far / _RATIO))
        while (far := far / _RATIO) <= thinnest:
            yield (part := _continued(rest, far, far / _RATIO * (far / _RATIO <= thinnest)))
            rest, kernel = _less(rest, part), _less(kernel, part)
    yield kernel


def layered(lft: LFT) -> LFT:
    """Return the same loop with a delay for each scale of a thin layer, so that few moments describe it."""
    kernels = tuple(part for kernel in lft.measure.kernels for part in layers(kernel))
    return replace(lft, measure=replace(lft.measure, kernels=kernels))
