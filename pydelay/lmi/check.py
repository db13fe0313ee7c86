"""Checking positivity from numbers, independently of either cone.

Given its moments xi, the least value of the integral of phi' S phi is xi' K^-1 xi, where K is the
integral of l S^-1 l'. A form is therefore coercive exactly when every S_i is positive definite
and M + diag(0, K_i^-1) is.
"""

import numpy as np
from numpy.polynomial import legendre

from pydelay.lmi.quadratic import Channel, Quadratic, moment_scales
from pydelay.symbols import s
from pysos import ModelError

#: Eigenvalues of a matrix with unit diagonal must exceed this, which is far above their rounding.
_MARGIN = 1e-12
_NARROWEST, _MOST_PANELS = 2.0**-44, 2000
#: The nodes, beyond the polynomials' degree, that integrate S^-1 on one panel to rounding.
EXTRA_NODES = 18


def _is_definite(matrix: np.ndarray) -> bool:
    if not (matrix.diagonal() > 0).all() or not np.isfinite(matrix).all():
        return False
    scale = np.sqrt(matrix.diagonal())
    return bool(np.linalg.eigvalsh(matrix / scale / scale[:, None]).min(initial=1.0) > _MARGIN)


def panels(channel: Channel) -> np.ndarray | None:
    """Return the edges of panels on each of which S is definite and nearly constant, or None.

    S lies in the convex hull of its Bernstein coefficients, so this proves S positive. The panels
    come out graded towards the points where S is small.
    """
    pending = [(-1.0, 0.0, channel.bernstein().to_array().reshape(-1, channel.size, channel.size))]
    edges = [-1.0]
    while pending:
        low, high, hull = pending.pop()
        if high - low < _NARROWEST or len(edges) > _MOST_PANELS or not all(map(_is_definite, hull[[0, -1]])):
            return None
        whiten = np.linalg.inv(np.linalg.cholesky(hull[0] + hull[-1]))
        if np.abs(np.linalg.eigvalsh(2 * whiten @ hull @ whiten.T) - 1).max() < 0.4:
            edges.append(high)
            continue
        levels = [hull]
        while len(levels[-1]) > 1:
            levels.append((levels[-1][1:] + levels[-1][:-1]) / 2)
        pending.append(((low + high) / 2, high, np.array([level[-1] for level in levels[::-1]])))
        pending.append((low, (low + high) / 2, np.array([level[0] for level in levels])))
    return np.array(edges) * channel.delay


def members(channel: Channel, points: np.ndarray) -> np.ndarray:
    """Evaluate the orthonormal Legendre polynomials whose moments are in use."""
    return channel.basis.values(points, channel.moments - 1) / moment_scales(channel.delay, channel.moments)


def inverse_moments(channel: Channel, edges: np.ndarray) -> np.ndarray:
    """Return K, the integral of l S^-1 l', by Gauss quadrature on the panels."""
    nodes, weights = legendre.leggauss(channel.moments + channel.S.degree(s) + EXTRA_NODES)
    halves = np.diff(edges)[:, None] / 2
    points = (edges[1:, None] + halves * (nodes - 1)).ravel()
    inverses = np.linalg.inv(channel.S.to_array({s: points})) * (halves * weights).reshape(-1, 1, 1)
    values = members(channel, points)
    K = np.einsum("pk,pl,pab->kalb", values, values, inverses, optimize=True)
    return K.reshape(channel.moments * channel.size, -1)


def is_positive(form: Quadratic) -> bool:
    """Tell whether a form without unknowns is coercive."""
    if form.M.has_unknowns or any(channel.S.has_unknowns for channel in form.channels):
        raise ModelError("is_positive needs numbers; call it on solution[...] and not on the unknown")
    M = form.M.to_array()
    M = (M + M.T) / 2
    sizes = np.abs(M.diagonal())
    for channel, span in zip(form.channels, form.spans()):
        if (edges := panels(channel)) is None:
            return False
        bound = np.linalg.inv(inverse_moments(channel, edges))
        M[span, span] += (bound + bound.T) / 2
    # What is left of a diagonal entry after cancellation is only as good as its summands.
    return _is_definite(M - np.diag(_MARGIN * sizes))
