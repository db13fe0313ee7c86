"""Sampled-data versions of the controllers, and a warning if sampling spoils the closed loop."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import count, islice

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from pydelay.controllers.sampled_loop import SampledLoop, hat_taps
from pydelay.frequency.gains import peak_gain, sweep_grid
from pydelay.frequency.roots import is_unstable, rightmost_roots
from pydelay.systems.lft import LFT
from pydelay.systems.matrices import as_array
from pydelay.systems.measure import Measure
from pydelay.systems.state_space import StateSpace
from pydelay.systems.system import DelaySystem, lft_of
from pysos import ModelError
from pysos.arguments import positive
from pysos.display import Facts, Summary
from pysos.threads import Threads

#: The most past samples that a controller may weigh, which bounds its memory and the time of a step.
_MOST_TAPS = 200_000
#: Sampling may raise the gain by this factor without a warning.
_ALLOWED_RISE = 1.1
#: A warning tries so many shorter periods for its advice, which span four powers of ten.
_MOST_PERIODS = 12


def _shorter_periods(dt: float) -> Iterator[float]:
    """Yield the round periods below one: 5, 2 and 1 times the powers of ten."""
    periods = (float(f"{digit}e{power}") for power in count(math.ceil(math.log10(dt)), -1) for digit in "521")
    return (period for period in periods if period < 0.99 * dt)


@dataclass(frozen=True, eq=False)
class _SamplingAnalysis:
    """The effect of sampling on one closed loop, at any period.

    `taps` gives the controller's weights for a period, and `loop` is the closed loop in continuous time.
    """

    plant: LFT
    taps: Callable[[float], np.ndarray]
    loop: LFT
    #: The columns of the plant that are sampled by their means.
    averaged: str

    @cached_property
    def _roots(self) -> np.ndarray:
        return rightmost_roots(self.loop, confirm=False)

    @cached_property
    def _frequencies(self) -> np.ndarray:
        return sweep_grid(self.loop, self._roots)

    def stability_and_gain(self, dt: float) -> tuple[bool, float]:
        """Return whether the sampled loop is stable, and its gain."""
        plant, taps = self.plant, self.taps(dt)
        if plant.subsystem().difference.radius >= 1:
            return False, math.inf
        # The controller's own states are further inputs, which the plant ignores.
        width = plant.measure.shape[1]
        wider = np.eye(width, width + taps.shape[1] - plant.inputs)
        rows, sensor = (
            M.between(np.eye(M.shape[0]), wider) for M in (plant.part(k, "xrwu") for k in ("xry", "m"))
        )
        sensor = sensor.part(slice(taps.shape[2] - taps.shape[1]), slice(None))
        averaged = np.isin(np.arange(wider.shape[1]), plant.places(self.averaged))
        loop = SampledLoop(LFT.of(plant.states, rows, plant.algebraic), sensor, taps, dt, averaged)
        if not loop.is_stable(self._frequencies):
            return False, math.inf
        return True, loop.peak_gain(self._frequencies) if plant.disturbances and plant.outputs else 0.0

    def _advice(self, dt: float, most: float) -> str:
        """Name the longest round period that was found to keep the gain below `most`."""
        shortest = dt
        for period in islice(_shorter_periods(dt), _MOST_PERIODS):
            if self.loop.measure.span > _MOST_TAPS * period:
                break
            stable, gain = self.stability_and_gain(shortest := period)
            if stable and gain <= most:
                return f"shorten dt to {period:g}, where the gain is {gain:.4g}, or raise the back-off"
        return f"no dt down to {shortest:g} was found to do: raise the back-off"

    def warning(self, dt: float, stable: bool, gain: float, gamma: float | None) -> str | None:
        """Say what sampling has spoiled, if anything, and what would help."""
        if self.plant.subsystem().difference.radius >= 1:
            return "the plant's difference equation is not strongly stable, so no dt can help"
        problem = f"the loop is unstable when sampled with dt = {dt:g}"
        if len(self._roots) and is_unstable(self._roots[0], self.loop):
            return None if stable else f"{problem}, and it is not stable without sampling either"
        if stable and not gain:
            return None
        known = gamma or (
            peak_gain(self.loop, self._roots)[0] if self.plant.disturbances and self.plant.outputs else 0.0
        )
        if gain <= _ALLOWED_RISE * known:
            return None
        if stable:
            source = "certified" if gamma else "continuous loop's"
            problem = (
                f"sampling with dt = {dt:g} raises the gain to {gain:.4g}, from the {source} {known:.4g}"
            )
        return f"{problem}; {self._advice(dt, _ALLOWED_RISE * known)}"


class _Sampled(Summary):
    """What sampled controllers share: the period, and the stability and the gain of the sampled loop."""

    dt: float
    stable: bool | None = None
    _gain = math.inf

    def _assess(self, check: _SamplingAnalysis, gamma: float | None) -> None:
        """Compute the sampled loop's stability and gain, and warn if sampling has spoiled either."""
        self.stable, self._gain = check.stability_and_gain(self.dt)
        if message := check.warning(self.dt, self.stable, self._gain, gamma):
            warnings.warn(message, RuntimeWarning, stacklevel=5)

    @property
    def gain(self) -> float:
        """The sampled loop's L2 gain from w to y, by a frequency sweep; infinite if it is unstable."""
        if self.stable is None:
            raise ModelError("the gain needs a plant: call sampled(dt, plant)")
        return self._gain

    def _facts(self) -> Facts:
        if self.stable is None:
            return {"dt": self.dt, "stable": "not checked"}
        return {"dt": self.dt, "stable": self.stable, "gain": self._gain}


def _vector(name: str, value: ArrayLike, size: int) -> np.ndarray:
    if (vector := as_array(name, value)).size != size:
        raise ModelError(f"{name} must have {size} entries, not {vector.size}")
    return vector.ravel()


def _memory_taps(gains: Measure, dynamic: bool, dt: float) -> np.ndarray:
    """Return the weights of the samples of (x, u) in a state feedback."""
    if gains.span > _MOST_TAPS * dt:
        raise ModelError(f"dt = {dt:g} needs {gains.span / dt:.3g} taps, and the limit is {_MOST_TAPS}")
    taps, m = hat_taps(gains, dt), gains.shape[0]
    if not dynamic:
        return np.pad(taps, ((0, 0), (0, 0), (0, m)))
    # Backward Euler, which stays stable however stiff the gain on u itself.
    taps = dt * np.pad(taps, ((0, len(taps) == 1), (0, 0), (0, 0)))
    taps[1, :, -m:] += np.eye(m)
    taps = np.linalg.solve(np.eye(m) - taps[0, :, -m:], taps)
    taps[0, :, -m:] = 0
    return taps


class SampledController(_Sampled):
    """The feedback u[k] = sum taps[j] x[k - j] + sum input_taps[j] u[k - j], from `Controller.sampled`.

    The taps integrate the continuous gains against the straight lines between samples.

    Attributes
    ----------
    dt : float
    taps : ndarray of shape (lags, inputs, states)
    input_taps : ndarray of shape (lags, inputs, inputs)
        Zero unless the controller is dynamic, and always zero at lag 0.
    stable : bool or None
        Whether the sampled loop is stable; None without a plant. It is computed, not certified.
    """

    @Threads()
    def __init__(
        self,
        gains: Measure,
        dt: float,
        dynamic: bool,
        plant: DelaySystem | None,
        loop: LFT | None,
        gamma: float | None = None,
    ):
        self.dt, m = positive("dt", dt), gains.shape[0]
        both = _memory_taps(gains, dynamic, self.dt)
        both.setflags(write=False)
        self._dynamic, n = dynamic, gains.shape[1] - m * dynamic
        self._weights = np.ascontiguousarray(both[:, :, : gains.shape[1]].transpose(1, 0, 2).reshape(m, -1))
        self.taps, self.input_taps = both[:, :, :n], both[:, :, n:]
        self.reset()
        if plant is not None and loop is not None:
            taps = partial(_memory_taps, gains, dynamic)
            self._assess(_SamplingAnalysis(lft_of(plant, with_state=True), taps, loop, ""), gamma)

    def reset(self, x: ArrayLike | None = None) -> None:
        """Forget the past: take it to have been the constant `x`, by default zero, with no input."""
        lags, _, n = self.taps.shape
        # Each sample is stored twice, so that the newest `lags` of them always lie in one piece.
        buffer = np.zeros((2 * lags, self._weights.shape[1] // lags))
        buffer[:, :n] = 0 if x is None else _vector("x", x, n)
        self._buffer, self._newest = buffer, 0

    def step(self, x: ArrayLike) -> np.ndarray:
        """Take the newest sample of the state, and return the input to hold until the next."""
        lags, _, n = self.taps.shape
        state = _vector("x", x, n)
        self._newest = k = (self._newest - 1) % lags
        self._buffer[k, :n] = self._buffer[k + lags, :n] = state
        u = self._weights @ self._buffer[k : k + lags].ravel()
        if self._dynamic:
            self._buffer[k, n:] = self._buffer[k + lags, n:] = u
        return u

    def _facts(self) -> Facts:
        return {"dt": self.dt, "taps": len(self.taps)} | super()._facts()


def _discrete(system: StateSpace, dt: float) -> StateSpace:
    """Discretize by the first-order (triangle) hold, which is exact for an input linear between samples."""
    n, m = system.B.shape
    rates = np.zeros((n + 2 * m, n + 2 * m))
    rates[:n, : n + m], rates[n : n + m, n + m :] = dt * np.hstack([system.A, system.B]), np.eye(m)
    with np.errstate(all="ignore"):
        A, held, ramp = np.hsplit(linalg.expm(rates)[:n], [n, n + m])
        found = StateSpace(A, held + A @ ramp - ramp, system.C, system.D + system.C @ ramp)
    if not np.isfinite(found.matrix()).all():
        raise ModelError(f"dt = {dt:g} is so long that the controller's own state overflows in one period")
    return found


def _state_taps(system: StateSpace, dt: float) -> np.ndarray:
    """Return the weights of the samples of (m, u, z) in (u, z)."""
    A, B, C, D = _discrete(system, dt)
    u, m = D.shape
    taps = np.zeros((2, u + len(A), m + u + len(A)))
    taps[0, :u, :m], taps[0, :u, m + u :], taps[1, u:, :m], taps[1, u:, m + u :] = D, C, B, A
    return taps


class SampledCompensator(_Sampled):
    """The recursion z[k + 1] = A z[k] + B m[k], u[k] = C z[k] + D m[k], from `Compensator.sampled`.

    It is exact for a measurement that runs straight from sample to sample. Noise of finite energy has no
    value at an instant, so in `gain` what reaches m straight from w counts by its mean over the last period.

    Attributes
    ----------
    dt : float
    A, B, C, D : ndarray
    stable : bool or None
        Whether the sampled loop is stable; None without a plant. It is computed, not certified.
    """

    @Threads()
    def __init__(
        self,
        system: StateSpace,
        dt: float,
        plant: LFT | None = None,
        loop: LFT | None = None,
        gamma: float | None = None,
    ):
        self.dt = positive("dt", dt)
        self.A, self.B, self.C, self.D = _discrete(system, self.dt)
        self.reset()
        if plant is not None and loop is not None:
            averaged = "rw" if plant.part("r", "w").pattern().any() else "w"
            self._assess(_SamplingAnalysis(plant, partial(_state_taps, system), loop, averaged), gamma)

    def reset(self, z: ArrayLike | None = None) -> None:
        """Set the state, by default to zero."""
        self._state = np.zeros(len(self.A)) if z is None else _vector("z", z, len(self.A))

    def step(self, m: ArrayLike) -> np.ndarray:
        """Take the newest sample of m, and return the output to hold. A filter takes m stacked above u."""
        sample = _vector("m", m, self.D.shape[1])
        output = self.C @ self._state + self.D @ sample
        self._state = self.A @ self._state + self.B @ sample
        return output

    def _facts(self) -> Facts:
        return {"dt": self.dt, "order": len(self.A)} | super()._facts()
