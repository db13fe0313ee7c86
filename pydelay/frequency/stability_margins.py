"""Stability margins of a loop, in gain, phase and delay, with its delays exact."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pydelay.frequency.crossings import NyquistCurve, leading_poles
from pydelay.frequency.memory import require_memory_for_roots
from pydelay.frequency.roots import is_unstable, rightmost_roots
from pydelay.frequency.subsystems import reduced_difference
from pydelay.systems.closing import ControllerLike, closed_loop
from pydelay.systems.interconnection import wired
from pydelay.systems.lft import LFT
from pydelay.systems.operands import as_lft, is_system
from pydelay.systems.system import DelaySystem, system_of
from pysos import ModelError
from pysos.display import Summary
from pysos.threads import Threads

#: Margins that differ by less than this count as equal, and the one at the lowest frequency is reported.
_ROUNDING = 1e-12


@dataclass(frozen=True, repr=False, kw_only=True)
class Margins(Summary):
    """How far a loop is from having a root on the imaginary axis. Computed, and not certified.

    Attributes
    ----------
    gain : float
        The factor on L that puts a root on the axis; of several, the nearest to 1 on a logarithmic scale.
        At infinite frequency it is the factor from which a tiny change of the delays can do so.
    phase : float
        The phase lag in degrees that does so, from -180 to 180; of several, the least in size.
    delay : float
        The least added delay that does so. It is 0 if the closed loop is not stable.
    gain_frequency, phase_frequency, delay_frequency : float
        Where that root lies, in radians per unit of time. It may be 0 or infinite. A margin that
        nothing limits is infinite, and its frequency is NaN.
    stable : bool
        Whether the closed loop is stable, by its roots, and stays so if its delays change a little.
        If not, the margins mean nothing.
    stable_gains : (float, float) or None
        The open interval round 1 of the positive factors on L that keep the closed loop stable.
    """

    gain: float
    gain_frequency: float
    phase: float
    phase_frequency: float
    delay: float
    delay_frequency: float
    stable: bool
    stable_gains: tuple[float, float] | None

    def _title(self) -> str:
        return "Margins (computed, not certified)"

    def _facts(self) -> dict[str, object]:
        def shown(value: float, frequency: float, unit: str = "") -> str:
            return (
                f"{value:.5g}"
                if math.isnan(frequency)
                else f"{value:#.5g}{unit} at frequency {frequency:.5g}"
            )

        facts: dict[str, object] = {
            "closed loop": "stable, by its roots"
            if self.stable
            else "not stable, so its margins mean nothing",
            "gain": shown(self.gain, self.gain_frequency),
            "phase": shown(self.phase, self.phase_frequency, " degrees"),
            "delay": shown(self.delay, self.delay_frequency),
        }
        if self.stable_gains:
            facts["stable gains"] = "from {:.5g} to {:.5g}".format(*self.stable_gains)
        return facts


def transfer_lft(name: str, system: object, controller: ControllerLike = None) -> LFT:
    """Return the LFT from w to y of one of our systems or python-control's, closed by any controller."""
    if is_system(system):
        system = system_of(as_lft(name, system))
    if not isinstance(system, DelaySystem):
        raise ModelError(
            f"{name} must be a DelaySystem or a python-control system, not {type(system).__name__}"
        )
    lft = closed_loop(system, controller).between()
    if not lft.disturbances or not lft.outputs:
        raise ModelError(f"{name} must have an input and an output")
    return lft


def loop_curve(L: object) -> tuple[NyquistCurve, bool]:
    """Return the response of a loop gain, and whether it is stable under negative feedback."""
    lft = transfer_lft("L", L)
    if (lft.disturbances, lft.outputs) != (1, 1):
        raise ModelError(
            f"L must have one input and one output, not {lft.disturbances} and {lft.outputs}: "
            "open one loop at a time, or bound the sensitivity with hinf_norm"
        )
    try:
        closed = wired([lft], np.array([[-1.0]]), 0, 0).subsystem()
    except ModelError:
        raise ModelError("L has a direct gain of -1, so its closed loop is ill-posed") from None
    model = lft.subsystem().balanced()
    roots = rightmost_roots(closed, chains=False)
    stable = bool(reduced_difference(closed).radius < 1) and not (
        len(roots) and is_unstable(roots[0], closed)
    )
    return NyquistCurve(model, np.concatenate([leading_poles(model), roots])), stable


def _least(values: np.ndarray, frequencies: np.ndarray, sizes: np.ndarray) -> tuple[float, float]:
    """Return the first value whose size is least up to rounding, with its frequency."""
    if not len(values):
        return math.inf, math.nan
    best = np.argmax(sizes <= sizes.min() + _ROUNDING * min(sizes.min(), 1))
    return float(values[best]), float(frequencies[best])


@Threads()
def margins(L: object) -> Margins:
    """Compute the gain, phase and delay margins of a loop gain under negative feedback.

    The delays are exact. The crossings come from a sweep that clusters at the roots and refines
    itself, so they are not certified; `stability` and `hinf_norm` give proofs.

    Parameters
    ----------
    L : DelaySystem or python-control system
        With one input and one output. It may be unstable.

    Returns
    -------
    Margins

    Examples
    --------
    >>> result = margins(DelaySystem(A0=-0.2, delays=[1], B1_delayed=[0.4], C0=1))
    >>> round(result.gain, 4), round(result.phase, 2), round(result.delay, 4)
    (4.2512, 100.15, 5.046)
    """
    if isinstance(L, DelaySystem):
        require_memory_for_roots(L)
    curve, stable = loop_curve(L)
    crossovers, negative = curve.crossings()
    limits, final_gain = curve.limits()

    gains = -1 / np.append(curve(negative).real, limits)
    places = np.append(negative, np.full(len(limits), np.inf))
    gain, gain_frequency = _least(gains, places, np.abs(np.log(gains)))
    interval = float(gains[gains < 1].max(initial=0.0)), float(gains[gains >= 1].min(initial=np.inf))

    lags = np.angle(-curve(crossovers)) + 0.0
    phase, phase_frequency = _least(np.degrees(lags), crossovers, np.abs(lags))

    if not stable:
        delay, delay_frequency = 0.0, math.nan
    elif final_gain >= 1 - _ROUNDING:
        delay, delay_frequency = 0.0, math.inf
    else:
        delays = lags[crossovers > 0] % (2 * np.pi) / crossovers[crossovers > 0]
        delay, delay_frequency = _least(delays, crossovers[crossovers > 0], delays)
    return Margins(
        gain=gain,
        gain_frequency=gain_frequency,
        phase=phase,
        phase_frequency=phase_frequency,
        delay=delay,
        delay_frequency=delay_frequency,
        stable=stable,
        stable_gains=interval if stable else None,
    )
