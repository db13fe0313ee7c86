"""The difference equation r(t) = sum D[i] r(t - tau_i), which governs a neutral system at high frequency.

Its roots lie on vertical chains, and the system's roots approach them. Strong stability is that of Hale and
Verduyn Lunel, "Strong stabilization of neutral functional differential equations" (2002).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.sparse.csgraph import connected_components

from pydelay.systems.measure import Measure

#: The samples for each phase, and the local ascents from the best of them; a few cover the usual maxima.
_SAMPLES, _CLIMBS = 64, 3
#: Delays count as commensurate only if the companion matrix has at most this size, so that it is quick.
_LARGEST_COMPANION = 300
#: A radius below this is what rounding leaves of a nilpotent matrix.
_NILPOTENT = 1e-7


def on_cycles(measure: Measure) -> np.ndarray:
    """Tell which entries of a square measure lie on a closed path. No other one affects a determinant."""
    pattern = measure.pattern()
    labels = connected_components(pattern, connection="strong")[1] if pattern.any() else np.zeros(1)
    return pattern & (labels[:, None] == labels)


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    """Return the largest modulus of the eigenvalues of each matrix."""
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1, initial=0.0)


def common_step(delays: np.ndarray, most: int) -> float | None:
    """Return the longest time of which all delays are multiples, if at most `most` make the longest delay."""
    multiples = np.outer(np.arange(1, most + 1), delays / delays.max())
    fits = np.flatnonzero((np.abs(multiples - multiples.round()) < 1e-13 * multiples).all(axis=1))
    return float(delays.max() / (fits[0] + 1)) if len(fits) else None


def _phases(count: int) -> np.ndarray:
    """Return the same scattered phases at every call, with many that are 0 or pi among them."""
    scattered = np.random.default_rng(0).uniform(0, 2 * np.pi, (_SAMPLES * min(count, 8), count))
    even = np.outer(np.linspace(0, np.pi, _SAMPLES // 2), np.ones(count))
    return np.vstack([even, scattered, np.pi * (scattered[:_SAMPLES] > np.pi)])


def over_phases(function: Callable[[np.ndarray], np.ndarray], count: int) -> float:
    """Maximize a function of `count` phases, by local ascent from the best of many samples.

    The function takes a row of phases for each point. The result is attained, but may be a local maximum.
    """
    samples = np.unique(_phases(count), axis=0)
    values, nudges = function(samples), 1e-6 * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
    if not (best := float(values.max())):
        return 0.0

    def descent(phases: np.ndarray) -> tuple[float, np.ndarray]:
        near = -function(phases + nudges) / best
        return near[0], (near[1 : count + 1] - near[count + 1 :]) / 2e-6

    climbs = (minimize(descent, start, jac=True) for start in samples[np.argsort(-values)[:_CLIMBS]])
    return best * max(1.0, *(-float(climb.fun) for climb in climbs))


@dataclass(frozen=True, eq=False)
class Difference:
    """The equation whose right side is `measure`: square, and with point delays only."""

    measure: Measure

    @cached_property
    def cycles(self) -> Measure:
        """The terms that feed back on themselves, among the signals that they join."""
        kept = on_cycles(self.measure)
        used = np.flatnonzero(kept.any(axis=0))
        points = tuple((delay, M * kept) for delay, M in self.measure.points)
        return Measure(self.measure.shape, points).part(used, used)

    @cached_property
    def _delays(self) -> np.ndarray:
        return np.array([delay for delay, _ in self.cycles.points])

    def _radius(self, shift: float) -> float:
        terms = [matrix * np.exp(min(-shift * delay, 200)) for delay, matrix in self.cycles.points]
        if len(terms) < 2:
            return float(spectral_radius(terms[0])) if terms else 0.0
        rest = np.array(terms[1:])
        return over_phases(
            lambda phases: spectral_radius(terms[0] + np.tensordot(np.exp(1j * phases), rest, 1)), len(rest)
        )

    @cached_property
    def radius(self) -> float:
        """The largest spectral radius of sum D[i] exp(j phase_i). Strong stability is a radius below 1."""
        radius = self._radius(0.0)
        return 0.0 if radius < _NILPOTENT else 1.0 if abs(radius - 1) < 1e-13 else radius

    @cached_property
    def step(self) -> float | None:
        """The common divisor of the delays if they are commensurate, with small multiples; otherwise None."""
        return common_step(self._delays, max(_LARGEST_COMPANION // self.cycles.shape[0], 1))

    def _periodic_roots(self, step: float) -> np.ndarray:
        """Return one root of each chain, from the companion matrix, with the rightmost first."""
        size, lags = self.cycles.shape[0], np.round(self._delays / step).astype(int)
        companion = np.eye(size * lags.max(), k=-size)
        for lag, (_, matrix) in zip(lags, self.cycles.points):
            companion[:size, (lag - 1) * size : lag * size] += matrix
        factors = np.linalg.eigvals(companion).astype(complex)
        return np.log(np.array(sorted(factors[factors != 0], key=abs, reverse=True), complex)) / step

    @cached_property
    def edge(self) -> float:
        """The spectral abscissa of the difference equation: no root has a larger real part.

        For delays that are not commensurate, it is the bound that holds for all phases of the terms.
        """
        if not self.radius:
            return -np.inf
        if self.step:
            edge = float(self._periodic_roots(self.step).real.max(initial=-np.inf))
            return edge if abs(edge * self.step) > 1e-13 else 0.0
        if self.radius == 1:
            return 0.0
        ends = np.log(self.radius) / self._delays[[0, -1]] * [1.01, 0.99]
        if (self._radius(ends[0]) - 1) * (self._radius(ends[1]) - 1) > 0:
            return float(ends.max())
        return float(brentq(lambda shift: np.log(self._radius(shift)), *ends, xtol=1e-300, rtol=1e-3))

    def far_roots(self) -> np.ndarray:
        """Return points of high frequency at or near the rightmost roots."""
        if self.step:
            turns = 2j * np.pi / self.step * np.array([16, 256, 4096])
            return (self._periodic_roots(self.step)[:2, None] + turns).ravel()
        points = self.edge + 1j * np.arange(500, 20_000) * 0.3 / self._delays[-1]
        sizes = np.abs(np.linalg.det(self.characteristic(points)))
        return points[np.argsort(sizes)[:12]]

    def characteristic(self, points: np.ndarray) -> np.ndarray:
        """Return the matrices whose determinant vanishes at the roots."""
        return np.eye(self.cycles.shape[0]) - self.cycles.laplace(points)

    def amplification(self, shift: float) -> np.ndarray:
        """Estimate how large each entry of the equation's resolvent gets, on a vertical line."""
        delays, matrices = map(np.array, zip(*self.measure.points))
        weights = np.exp(np.minimum(-shift * delays, 30) + 1j * _phases(len(delays)))
        sums = np.eye(self.measure.shape[0]) - np.tensordot(weights, matrices, 1)
        sampled = np.abs(np.linalg.pinv(sums)).max(axis=0)
        # Samples can miss the narrow peak beside a chain.
        peak = 1 / max(-np.expm1(-abs(shift - self.edge) * self.cycles.span), 1e-9)
        return sampled * max(peak / max(float(spectral_radius(sampled)), 1.0), 1.0)
