"""A controller that runs on samples."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from pydelay.numerics.frequency import sweep_grid
from pydelay.numerics.measure import Measure
from pydelay.numerics.model import Model
from pydelay.numerics.roots import rightmost_roots
from pydelay.numerics.sampled import SampledLoop, hat_taps
from pydelay.systems.matrices import as_array
from pydelay.systems.system import DelaySystem, loop_of
from pysos import ModelError
from pysos.arguments import positive
from pysos.display import Summary
from pysos.threads import Threads

_MOST_TAPS = 200_000


class SampledController(Summary):
    """The law u[k] = sum taps[j] x[k - j] + sum input_taps[j] u[k - j], from `Controller.sampled`.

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
    def __init__(self, law: Measure, dt: float, dynamic: bool, plant: DelaySystem | None, loop: Model | None):
        self.dt = dt = positive("dt", dt)
        if law.span > _MOST_TAPS * dt:
            raise ModelError(f"dt = {dt:g} needs {law.span / dt:.3g} taps, and the limit is {_MOST_TAPS}")
        taps, m = hat_taps(law, dt), law.shape[0]
        if dynamic:
            # Backward Euler, which stays stable however stiff the gain on u itself.
            taps = dt * np.pad(taps, ((0, len(taps) == 1), (0, 0), (0, 0)))
            taps[1, :, -m:] += np.eye(m)
            taps = np.linalg.solve(np.eye(m) - taps[0, :, -m:], taps)
            taps[0, :, -m:] = 0
        self._dynamic, n = dynamic, law.shape[1] - m * dynamic
        self._weights = np.ascontiguousarray(taps.transpose(1, 0, 2).reshape(m, -1))
        both = taps if dynamic else np.pad(taps, ((0, 0), (0, 0), (0, m)))
        both.setflags(write=False)
        self.taps, self.input_taps = both[:, :, :n], both[:, :, n:]
        self.reset()
        self.stable: bool | None = None
        if plant is not None and loop is not None:
            opened = loop_of(plant, with_state=True)
            sensor = opened.part("m", "xr").part(slice(n), slice(None))
            self._loop = SampledLoop(opened.model("wu"), sensor, both, dt)
            self._frequencies = sweep_grid(loop, rightmost_roots(loop, confirm=False))
            strong = opened.model().difference.radius < 1
            self.stable = strong and self._loop.is_stable(self._frequencies)
            if not self.stable:
                message = (
                    f"the loop is unstable when sampled with dt = {dt:g}; shorten dt, or raise the back-off"
                    if strong
                    else "the plant's difference equation is not strongly stable, so no dt can help"
                )
                warnings.warn(message, RuntimeWarning, stacklevel=4)

    @cached_property
    @Threads()
    def gain(self) -> float:
        """The sampled loop's L2 gain from w to y, by a frequency sweep; infinite if it is unstable."""
        if self.stable is None:
            raise ModelError("the gain needs a plant: call sampled(dt, plant)")
        return self._loop.peak_gain(self._frequencies) if self.stable else math.inf

    def reset(self, x: Any = None) -> None:
        """Forget the past: take it to have been the constant `x`, by default zero, with no input."""
        lags, _, n = self.taps.shape
        # Each sample is stored twice, so that the newest `lags` of them always lie in one piece.
        buffer = np.zeros((2 * lags, self._weights.shape[1] // lags))
        buffer[:, :n] = 0 if x is None else self._state(x)
        self._buffer, self._newest = buffer, 0

    def _state(self, x: Any) -> np.ndarray:
        state = as_array("x", x)
        if state.size != self.taps.shape[2]:
            raise ModelError(f"x must have {self.taps.shape[2]} entries, not {state.size}")
        return state.ravel()

    def step(self, x: Any) -> np.ndarray:
        """Take the newest sample of the state, and return the input to hold until the next."""
        state, (lags, _, n) = self._state(x), self.taps.shape
        self._newest = k = (self._newest - 1) % lags
        self._buffer[k, :n] = self._buffer[k + lags, :n] = state
        u = self._weights @ self._buffer[k : k + lags].ravel()
        if self._dynamic:
            self._buffer[k, n:] = self._buffer[k + lags, n:] = u
        return u

    def _facts(self) -> dict[str, Any]:
        return {
            "dt": self.dt,
            "taps": len(self.taps),
            "stable": "not checked" if self.stable is None else self.stable,
        }
