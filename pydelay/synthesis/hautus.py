"""The Hautus tests, which name a mode that no controller can stabilize or no filter can detect."""

from __future__ import annotations

import numpy as np

from pydelay.systems.lft import LFT

#: A pencil counts as singular if its least singular value is this small beside its entries. Newton's method
#: finds simple roots to some five digits more.
_SINGULAR = 1e-10


def undetectable_root(lft: LFT, roots: np.ndarray) -> complex | None:
    """Return one of these roots of a scaled plant whose mode does not appear in the measurement m."""
    return _hidden_root(lft.subsystem("", "m"), roots)


def unstabilizable_root(lft: LFT, roots: np.ndarray) -> complex | None:
    """Return one of these roots of a scaled plant whose mode the input u does not reach."""
    return _hidden_root(lft.between("u", "").transposed().subsystem(), roots)


def _hidden_root(model: LFT, roots: np.ndarray) -> complex | None:
    """Return a root at which the characteristic matrix, stacked on the output matrix, loses rank."""
    for root in roots[np.isfinite(roots)]:
        point = np.array([root])
        pencil = np.vstack([model.characteristic(point)[0], model.measure.laplace(point)[0, model.inner :]])
        if np.linalg.svd(pencil, compute_uv=False)[-1] < _SINGULAR * max(np.abs(pencil).max(), 1):
            return complex(root)
    return None
