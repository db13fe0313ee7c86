"""Piecewise Legendre series in time, and the exact projections of their delayed and convolved versions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pydelay import legendre
from pydelay.systems.measure import Piecewise

#: The Legendre terms on each cell. The method then has order 6 inside a step, and 11 at its end.
ORDER = 6
#: The Gauss nodes of a cell, as fractions of it, and the map from values there to the series.
NODES = (legendre.gauss(ORDER)[0] + 1) / 2
PROJECT = legendre.interpolation(ORDER)


def basis_values(fractions: np.ndarray, order: int = ORDER) -> np.ndarray:
    """Evaluate the Legendre polynomials of a cell at fractions of its width, on a new last axis."""
    return legendre.values(fractions - 1, 1.0, order)


@dataclass(frozen=True, eq=False)
class Series:
    """A signal whose `coefficients` are indexed by cell, polynomial and component."""

    edges: np.ndarray
    coefficients: np.ndarray

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Evaluate at a flat array of times. A time between two cells is read from the earlier."""
        return self.after(times, 0.0)

    def after(self, times: np.ndarray, lead: float) -> np.ndarray:
        """Evaluate at each time t the series of the cell that contains t + lead.

        At an edge, a small positive lead gives the limit from the right, and a negative one that from the
        left.
        """
        cell, values = self.locate(times, lead)
        return np.einsum("tk,tkc->tc", values, self.coefficients[cell])

    def locate(self, times: np.ndarray, lead: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell that `after` reads for each time, and the values of its polynomials."""
        cell = np.clip(np.searchsorted(self.edges, times + lead) - 1, 0, len(self.edges) - 2)
        return cell, basis_values(np.clip((times - self.edges[cell]) / np.diff(self.edges)[cell], 0, 1))

    def on(self, edges: np.ndarray) -> np.ndarray:
        """Return the coefficients on a finer mesh."""
        cell = np.clip(np.searchsorted(self.edges, (edges[1:] + edges[:-1]) / 2) - 1, 0, len(self.edges) - 2)
        times = (edges[:-1] - self.edges[cell])[:, None] + np.diff(edges)[:, None] * NODES
        return PROJECT @ basis_values(times / np.diff(self.edges)[cell, None]) @ self.coefficients[cell]


def index_pairs(starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return every pair (k, j) with starts[k] <= j < stops[k]."""
    counts = np.maximum(stops - starts, 0)
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(counts) + counts)[owner]


def group_equal(*lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group items whose lengths agree to 11 digits. Return one item of each group, and each one's group."""
    fractions, powers = np.frexp(lengths)
    keys = np.ldexp(np.round(fractions * 2.0**36), powers)
    order = np.lexsort(keys)
    first = np.diff(keys[:, order], prepend=np.nan).any(axis=0)
    groups = np.empty(len(order), dtype=int)
    groups[order] = np.cumsum(first) - 1
    return order[first], groups


def overlaps(lead: np.ndarray, width: np.ndarray, source: np.ndarray, order: int = ORDER) -> np.ndarray:
    """Return the matrices that project a series on [0, source] onto the cell [lead, lead + width].

    The series counts as zero outside its own cell. The arguments are flat arrays, with an entry for each pair
    of cells. Gauss quadrature on the intersection makes the projection exact.
    """
    nodes, weights = legendre.gauss(order)
    low = np.maximum(-lead, 0)
    shared = np.maximum(np.minimum(width - low, source - np.maximum(lead, 0)), 0)
    along = shared[:, None] * ((nodes + 1) / 2)
    test = basis_values((low[:, None] + along) / width[:, None], order) * weights[:, None]
    trial = basis_values(np.minimum((np.maximum(lead, 0)[:, None] + along) / source[:, None], 1), order)
    scales = (shared / width)[:, None] / legendre.norms(2.0, order) ** 2
    return test.transpose(0, 2, 1) @ trial * scales[..., None]


def convolutions(kernel: Piecewise, lead: np.ndarray, width: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Return the integral over s of kernel.left(s) times overlaps(lead + s), for each pair of cells.

    This is the projection of a distributed delay. Each matrix multiplies a flattened series from the right.
    The integrand is a polynomial between the points at which edges of the two cells or of the kernel's panels
    meet, so each such piece gets its own Gauss rule.
    """
    corners = np.sort([-width, 0 * width, source - width, source], axis=0).T - lead[:, None]
    low, high = corners[:, :-1].ravel(), corners[:, 1:].ravel()
    piece, panel = index_pairs(
        np.maximum(np.searchsorted(kernel.edges, low, "right") - 1, 0),
        np.minimum(np.searchsorted(kernel.edges, high), len(kernel.edges) - 1),
    )
    low, high = np.maximum(low[piece], kernel.edges[panel]), np.minimum(high[piece], kernel.edges[panel + 1])
    rows, rank = kernel.coefficients.shape[2:]
    result = np.zeros((len(lead), ORDER**2, rows * rank))
    # On a narrow piece the kernel is nearly a polynomial of low degree.
    narrow = (high - low) * kernel.order < np.diff(kernel.edges)[panel]
    for chosen, order in ((narrow, min(kernel.order, 4)), (~narrow, kernel.order)):
        count = order // 2 + ORDER
        found = np.flatnonzero(chosen & (high > low))
        for part in np.array_split(found, len(found) // 400 + 1) if len(found) else ():
            s, weights = legendre.quadrature(low[part], high[part], count)
            each = np.repeat(pair := piece[part] // 3, count)
            shares = overlaps(lead[each] + s, width[each], source[each]).reshape(len(part), count, -1)
            left = (kernel.left(s) * weights[:, None, None]).reshape(len(part), count, -1)
            terms, turn = shares.transpose(0, 2, 1) @ left, np.arange(len(pair)) - np.searchsorted(pair, pair)
            for k in range(turn.max() + 1):
                result[pair[turn == k]] += terms[turn == k]
    result = result.reshape(len(lead), ORDER, ORDER, rows, rank).transpose(0, 2, 4, 1, 3)
    return result.reshape(len(lead), ORDER * rank, ORDER * rows)
