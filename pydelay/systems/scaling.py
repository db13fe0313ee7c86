"""Units for time, states, inputs and outputs in which a system's numbers are near 1."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Protocol, Self, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from pydelay.systems.conversion import from_lft, to_lft
from pydelay.systems.layout import Layout
from pydelay.systems.lft import LFT

#: A scaled gain below exp(-_SMALL) counts less in the fit, since small couplings do no harm.
_SMALL = 1.5


class _LaidOut(Protocol):
    """What scaling needs of a `DelaySystem`, which is built on this module."""

    @property
    def _layout(self) -> Layout: ...

    def _fill(self, layout: Layout) -> Self: ...


_System = TypeVar("_System", bound=_LaidOut)


@dataclass(frozen=True, eq=False)
class Scaling:
    """The size of one scaled unit of each signal, in the user's units.

    All disturbances share one unit, and so do all outputs, so that norms change by the factor `gain`.
    """

    time: float
    states: np.ndarray
    inputs: np.ndarray
    disturbance: float
    output: float
    algebraic: np.ndarray = field(default_factory=lambda: np.zeros(0))
    measurements: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def gain(self) -> float:
        """The user's H-infinity norm for each unit of the scaled one."""
        return self.output / self.disturbance

    def with_gain(self, gain: float) -> Scaling:
        """Change the units of w and y so that this norm, in the user's units, becomes 1."""
        factor = float(np.sqrt(gain / self.gain)) if 0 < gain < np.inf else 1.0
        return replace(self, disturbance=self.disturbance / factor, output=self.output * factor)

    def scaled(self, lft: LFT) -> LFT:
        """Return an LFT in the scaled units."""
        w, y = np.full(lft.disturbances, self.disturbance), np.full(lft.outputs, self.output)
        rows = np.concatenate([self.states / self.time, self.algebraic, y, self.measurements])
        columns = np.concatenate([self.states, self.algebraic, w, self.inputs])
        return replace(
            lft, measure=lft.measure.slowed(1 / self.time).between(np.diag(1 / rows), np.diag(columns))
        )

    def apply(self, system: _System) -> _System:
        """Return the system in the scaled units."""
        return object.__new__(type(system))._fill(from_lft(self.scaled(to_lft(system._layout, False))))


def _rate(size: np.ndarray, n: int, k: int) -> float:
    """Return the spectral radius of the magnitudes from x to dx/dt, by all ways through r."""
    A, inner = size[:n, :n], size[n : n + k, n : n + k]
    if k:
        damped = inner / max(2 * np.abs(np.linalg.eigvals(inner)).max(), 1)
        A = A + size[:n, n : n + k] @ np.linalg.solve(np.eye(k) - damped, size[n : n + k, :n])
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0.0))


def _fit(gains: np.ndarray) -> np.ndarray:
    """Return a unit for each signal, such that the gains between the signals come near 1.

    The logarithms of the gains are fitted by iteratively reweighted least squares, in which small gains count
    less.
    """
    (target, source), size = np.nonzero(gains), len(gains)
    logs, weights = np.log(gains[target, source]), np.ones(len(target))
    groups = connected_components(sparse.csr_array(gains != 0), directed=False)[1]
    # Only ratios within a connected group matter, so one signal of each is held fixed.
    held = np.bincount(np.unique(groups, return_index=True)[1], minlength=size)
    for _ in range(20):
        links = sparse.csc_array((weights, (target, source)), shape=gains.shape)
        links = links + links.T
        pull = np.bincount(target, weights * logs, size) - np.bincount(source, weights * logs, size)
        units = spsolve(sparse.diags_array(links.sum(axis=0) + held, format="csc", dtype=float) - links, pull)
        weights, before = (_SMALL / np.maximum(units[target] - units[source] - logs, _SMALL)) ** 3, weights
        if np.array_equal(weights, before):
            break
    return np.exp(units - (np.bincount(groups, units) / np.bincount(groups))[groups])


def choose_scaling(lft: LFT) -> Scaling:
    """Choose units such that the scaled LFT is the same whatever units the user wrote it in."""
    size, n, k, span = lft.measure.magnitude(), lft.states, lft.algebraic, lft.measure.span
    rate = _rate(size, n, k)
    time = np.sqrt(span / rate) if span and rate else span or 1 / (rate or 1.0)
    size[:n] *= time
    size[np.arange(n + k), np.arange(n + k)] = 0

    # The gain from each signal to each other: x, r, u and m, then w, then y.
    ends = np.cumsum([n, k, lft.inputs, lft.measurements])
    rows = np.vstack([size[lft.places("xrm")], np.linalg.norm(size[lft.places("y")], axis=0)])
    gains = np.zeros((ends[-1] + 2, ends[-1] + 2))
    gains[np.ix_(np.r_[: n + k, ends[2] : ends[3], -1], np.r_[: ends[2], -2])] = np.column_stack(
        [rows[:, lft.places("xru")], np.linalg.norm(rows[:, lft.places("w")], axis=1)]
    )
    x, r, u, m, (w, y) = np.split(_fit(gains), ends)
    return Scaling(float(time), x, u, float(w), float(y), r, m)
