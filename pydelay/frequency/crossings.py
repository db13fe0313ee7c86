"""The Nyquist curve of a system with one input and one output: its phase, and its crossover frequencies."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product

import numpy as np

from pydelay.frequency.grid import frequency_grid, lightly_damped
from pydelay.frequency.roots import rightmost_roots
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure

#: Radians of the delays' phase between even points, and the turns that are followed at least, or in a window.
_STEP, _TURNS = 0.3, 8
#: Limits on the cost: even points, points after refinement, and windows beyond the even points.
_MOST_EVEN, _MOST_POINTS, _MOST_WINDOWS = 40_000, 200_000, 60
#: Intervals narrower than this share of their frequency are not halved. The two points beside an undamped
#: pole are closer than that, so no refinement lands on the pole.
_NARROWEST = 1e-11
#: A value this small is zero up to rounding, and one whose phase has a sine this small is real.
_ROUNDING, _ON_AXIS = 1e-13, 1e-6


def response(model: LFT, frequencies: np.ndarray) -> np.ndarray:
    """Return the transfer matrix at each frequency, with NaN at a root."""
    try:
        return model.response(frequencies)
    except np.linalg.LinAlgError:
        if len(frequencies) > 1:
            return np.concatenate([response(model, half) for half in np.array_split(frequencies, 2)])
        return np.full((1, *np.subtract(model.measure.shape, model.inner)), np.nan + 0j)


def leading_poles(model: LFT) -> np.ndarray:
    """Return the leading roots, and those of the part with no delay: near them a response changes fast."""
    own = np.linalg.eigvals(model.dynamics.now[: model.states, : model.states])
    try:
        return np.concatenate([own[own.imag >= 0], rightmost_roots(model, confirm=False)])
    except ArithmeticError:
        return own


def _excess_gain(values: np.ndarray) -> np.ndarray:
    """Return the gain less 1, which changes sign at a gain crossover."""
    return np.abs(values) - 1


def _phase_sine(values: np.ndarray) -> np.ndarray:
    """Return the sine of the phase, which changes sign on the real axis."""
    return np.sin(np.angle(values))


def _is_regular(values: np.ndarray) -> np.ndarray:
    """Tell which values are neither zero nor infinite, up to rounding."""
    return (np.abs(values) > _ROUNDING) & (np.abs(values) < 1 / _ROUNDING)


def _may_cross_twice(grid: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Tell which intervals adjoin a sampled extremum that is near enough to zero to hide two crossings."""
    widths = np.diff(grid)
    slopes, low = np.diff(heights) / widths, heights[1:-1]
    fall = np.maximum(np.abs(slopes[1:]), np.abs(slopes[:-1])) * np.maximum(widths[1:], widths[:-1])
    turns = (slopes[:-1] * low < 0) & (slopes[1:] * low >= 0) & (np.abs(low) < fall) & (np.abs(low) > 1e-11)
    return np.append(turns, False) | np.append(False, turns)


@dataclass(frozen=True, eq=False)
class NyquistCurve:
    """The response of a model with one input and one output, which may change fast near `roots`."""

    model: LFT
    roots: np.ndarray

    def __call__(self, frequencies: np.ndarray) -> np.ndarray:
        """Evaluate, with NaN at a root."""
        return response(self.model, frequencies)[:, 0, 0]

    @cached_property
    def _delays(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest delay with which each row reads each column."""
        measure = self.model.measure
        terms = [(delay, delay, matrix != 0) for delay, matrix in measure.points]
        terms += [
            (-k.edges[-1], -k.edges[0], Measure(measure.shape, (), (k,)).pattern()) for k in measure.kernels
        ]
        least, greatest = np.full(measure.shape, np.inf), np.zeros(measure.shape)
        for low, high, reads in terms:
            least[reads], greatest[reads] = np.minimum(least[reads], low), np.maximum(greatest[reads], high)
        return least, greatest

    @cached_property
    def lag(self) -> float:
        """A bound on the sum of the delays along any path."""
        return float(min(self._delays[1].max(axis=axis).sum() for axis in (0, 1)))

    @cached_property
    def dead_time(self) -> float:
        """The least sum of the delays along a path from the input to the output."""
        least = self._delays[0]
        arrival = least[:, -1]
        for _ in least:
            arrival = np.minimum(arrival, (least[:, :-1] + arrival[:-1]).min(axis=1, initial=np.inf))
        return float(np.nan_to_num(arrival[-1], posinf=0.0))

    @cached_property
    def band(self) -> tuple[float, float]:
        """The slowest and the fastest rate among the roots and the delays."""
        rates = np.append(np.abs(self.roots), [1 / delay for delay, _ in self.model.measure.past.points])
        rates = rates[rates > _ROUNDING * rates.max(initial=0.0)]
        return (float(rates.min()), float(rates.max())) if len(rates) else (1.0, 1.0)

    @cached_property
    def tail(self) -> NyquistCurve:
        """The curve that this one approaches at high frequency: that of the paths through no state."""
        return NyquistCurve(self.model.tail, np.zeros(0))

    def grid(self, up_to: float = 0.0, centres: np.ndarray | None = None) -> np.ndarray:
        """Return frequencies from 0 to three decades beyond the band, with clusters at the roots.

        They follow the delays' phase as far as `up_to`, and for a few turns round each of the `centres`.
        """
        step, window = _STEP / (self.lag or 1.0), int(2 * np.pi * _TURNS / _STEP)
        up_to = np.clip(up_to + step, window * step, _MOST_EVEN * step)
        grid = frequency_grid(
            (self.band[0] / 1e3, 1e3 * self.band[1]),
            24,
            poles=lightly_damped(self.roots, 1),
            half_widths=np.inf,
            clearance=_NARROWEST / 4,
            delay=self.lag,
            up_to=up_to,
            phase_step=_STEP,
        )
        if self.lag and centres is not None:
            # The windows lie on multiples of the step, so that overlapping ones share their points.
            far = centres[centres > up_to - step * window / 2, None]
            grid = np.union1d(grid, step * (np.round(far / step) + np.arange(-window // 2, window // 2)))
        grid = np.union1d(0.0, grid)
        return grid[np.diff(grid, prepend=-1) > _NARROWEST / 10 * grid]

    def trace(self, grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a refined grid, without the frequencies of poles, and the response on it.

        An interval is halved while the logarithm of the response changes much across it, or while the curve
        may cross the unit circle or the real axis twice in it. Intervals that are too wide to follow the
        delays' phase are left alone.
        """
        values = self(grid)
        grid, values = grid[np.isfinite(values)], values[np.isfinite(values)]
        for _ in range(40):
            widths = np.diff(grid)
            with np.errstate(all="ignore"):
                rough = np.abs(np.log(values[1:] / values[:-1])) > 2 * _STEP
            rough = (
                (rough & (grid[:-1] > 0))
                | _may_cross_twice(grid, _excess_gain(values))
                | _may_cross_twice(grid, _phase_sine(values))
            )
            rough &= (
                (widths * self.lag < 2 * _STEP) & (widths > _NARROWEST * grid[1:]) & _is_regular(values[1:])
            )
            if not rough.any() or len(grid) > _MOST_POINTS:
                break
            places = np.flatnonzero(rough) + 1
            middles = grid[places] - widths[rough] / 2
            added = self(middles)
            kept = np.isfinite(added)
            grid = np.insert(grid, places[kept], middles[kept])
            values = np.insert(values, places[kept], added[kept])
        return grid, values

    def _zeros(
        self, height: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Return the frequencies at which a function of the response changes sign, by bisection."""
        clear = np.abs(height(values)) > _ROUNDING
        grid, above = grid[clear], height(values[clear]) > 0
        places = np.flatnonzero(above[1:] != above[:-1])
        low, high = grid[places], grid[places + 1]
        for _ in range(52 if len(places) else 0):
            middle = (low + high) / 2
            onward = (height(self(middle)) > 0) == above[places]
            low, high = np.where(onward, middle, low), np.where(onward, high, middle)
        return high

    def _phase_crossovers(self, grid: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Return the frequencies at which the curve meets the negative real axis."""
        found = np.append(0.0, self._zeros(_phase_sine, grid, values))
        return found[_is_negative(self(found))]

    def _extremes(self, grid: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return the frequencies of the peaks and troughs of the gain that come nearest to 1."""
        slopes = np.sign(np.diff(sizes))
        turns = np.flatnonzero((slopes[1:] != slopes[:-1]) & (slopes[:-1] != 0)) + 1
        turns = turns[np.argsort(np.abs(sizes[turns] - 1))][:_MOST_WINDOWS]
        low, high, each = grid[turns - 1], grid[turns + 1], np.arange(len(turns))
        for _ in range(12 if len(turns) else 0):
            points = np.linspace(low, high, 9)
            heights = slopes[turns - 1] * np.abs(self(points.ravel())).reshape(points.shape)
            best = np.argmax(heights[1:-1], axis=0)
            low, high = points[best, each], points[best + 2, each]
        return (low + high) / 2

    def crossings(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the gain crossover frequencies (on the unit circle) and the phase crossover frequencies.

        With a delay there are infinitely many phase crossovers, and those with the gain nearest to 1 matter.
        A first sweep finds the largest such gain below 1. A second one follows the delays' phase for as long
        as the curve differs from its high-frequency limit by a tenth of that gain.
        """
        grid, values = self.trace(self.grid())
        unit, negative = self._zeros(_excess_gain, grid, values), self._phase_crossovers(grid, values)
        if self.lag:
            sizes, met = np.abs(values), np.abs(self(negative))
            level = met[met < 1].max(initial=0.0) or 1.0
            up_to = grid[np.abs(values - self.tail(grid)) > level / 10].max(initial=0.0)
            # Beyond the even grid, those that matter are next to a crossover or to an extremum of the gain.
            centres = np.append(self._extremes(grid, sizes), unit[-_MOST_WINDOWS:])
            grid, values = self.trace(self.grid(up_to, centres))
            unit, negative = self._zeros(_excess_gain, grid, values), self._phase_crossovers(grid, values)
        # A curve that runs along the circle or along the axis passes -1 with one change of sign only.
        both = np.union1d(unit, negative)
        critical = both[np.abs(self(both) + 1) < 1e3 * _ROUNDING]
        return np.union1d(unit, critical), np.union1d(negative, critical)

    def limits(self) -> tuple[np.ndarray, float]:
        """Return the negative values that the curve nears at ever higher frequency, and its gain there.

        An arbitrarily small change of the delays lets their phases drift apart, so each delayed term is
        tried with both signs.
        """
        measure, algebraic = self.tail.model.measure, self.model.algebraic
        late, values = measure.past.points, []
        for signs in islice(product((1, -1), repeat=len(late)), 1024):
            terms = ((0.0, measure.now), *((0.0, sign * M) for sign, (_, M) in zip(signs, late)))
            values.append(response(LFT.of(0, Measure(measure.shape, terms), algebraic), np.zeros(1))[:, 0, 0])
        if len(late) + algebraic > 1 and np.any(values):
            grid, swept = self.tail.trace(self.tail.grid(100 * self.tail.band[0]))
            values += [swept, self.tail(self.tail._phase_crossovers(grid, swept))]
        every = np.concatenate(values)
        return every[_is_negative(every)].real, float(np.nan_to_num(np.abs(every), nan=np.inf).max())

    def phase(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the phase in radians at positive frequencies, followed continuously from frequency 0.

        It starts at -pi/2 for each integrator, less pi for a negative gain. A root on the axis counts
        as damped.
        """
        grid, values = self.trace(self.grid(frequencies.max())[1:])
        if not values.any():
            return np.full(len(frequencies), np.nan)
        grid, values = grid[values != 0], values[values != 0]
        sizes, angles = np.log(np.abs(values)), np.angle(values * np.exp(1j * grid * self.dead_time))
        steps = _wrapped(np.diff(angles))
        jumps = np.flatnonzero(np.abs(steps) > np.pi - 1e-3)
        steps[jumps] = np.pi * np.sign(sizes[np.maximum(jumps - 4, 0)] - sizes[jumps])
        start = np.pi / 2 * (np.round((sizes[1] - sizes[0]) / np.log(grid[1] / grid[0])) - 1)
        followed = start + _wrapped(angles[0] - start) + np.append(0.0, np.cumsum(steps))
        guess = np.interp(frequencies, grid, followed) - frequencies * self.dead_time
        return guess + _wrapped(np.angle(self(frequencies)) - guess)


def _wrapped(angles: np.ndarray) -> np.ndarray:
    """Reduce angles to the range from -pi to pi."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


def _is_negative(values: np.ndarray) -> np.ndarray:
    """Tell which values lie on the negative real axis."""
    return (np.abs(_phase_sine(values)) < _ON_AXIS) & (values.real < 0) & _is_regular(values)
