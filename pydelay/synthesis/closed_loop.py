"""Assessing a controller on the exact plant: first by the roots and the gain, then by a certificate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pydelay.certificates.record import Bound
from pydelay.certificates.stored_loop import stored_loop
from pydelay.controllers.compensator import Filter
from pydelay.frequency.gains import peak_gain, strong_gain
from pydelay.frequency.spectrum import Spectrum, spectrum
from pydelay.riccati.route import RiccatiRoute
from pydelay.systems.channels import channels, kernel_terms, taps_of
from pydelay.systems.closing import ControllerLike
from pydelay.systems.lft import LFT
from pydelay.systems.pade import pade_model
from pydelay.systems.scaling import Scaling, choose_scaling
from pydelay.systems.system import DelaySystem
from pydelay.theorems.search import Search

#: Counting roots is slow with more states than this, so the count starts from so many guesses.
_LARGE, _MOST_HINTS = 30, 60


@dataclass(frozen=True, eq=False)
class Assessment:
    """A closed loop from w to y, with its roots in scaled units, and its attained gain in the user's."""

    loop: LFT
    scaling: Scaling
    roots: Spectrum
    achieved: float
    #: Where the gain is attained, in scaled units.
    frequency: float

    @property
    def rightmost_root(self) -> complex:
        """The rightmost characteristic root, in the user's units."""
        return complex(
            self.roots.rightmost.real / self.scaling.time, self.roots.rightmost.imag / self.scaling.time
        )

    @property
    def seen(self) -> np.ndarray:
        """The leading roots and the place of the peak, which a grid of frequencies must resolve."""
        return np.append(self.roots.roots[:20], complex(0, self.frequency))

    def certify(self, gamma: float, search: Search, most: float = math.inf) -> Bound | None:
        """Prove a bound of `gamma`, which must exceed the attained gain; failing that, one up to `most`."""
        scaling = self.scaling.with_gain(gamma)
        route = RiccatiRoute(
            scaling.scaled(self.loop), scaling, search, self.seen, self.roots.kind == "stable"
        )
        return route.certify(1.0, min(1 - (self.achieved / gamma) ** 2, 0.5), most / gamma)


def _hints(loop: LFT) -> np.ndarray | None:
    """Guess the leading roots of a large loop from a Pade model that is finer than its kernels.

    The rightmost roots tend to lie near the highest frequency that the kernels' polynomials resolve. Without
    these guesses, the search finds them only by counting roots again and again, which is slow.
    """
    taps = taps_of(loop)
    if loop.states <= _LARGE or not (terms := kernel_terms(loop, taps)).any():
        return None
    if any(len(kernel.edges) > 2 or kernel.order > terms.max() for kernel in loop.measure.kernels):
        return None
    try:
        values = np.linalg.eigvals(pade_model(loop, channels(loop), (terms + terms // 2 + 2).tolist()).A)
    except np.linalg.LinAlgError:
        return None
    values = values[values.imag >= 0]
    return values[np.argsort(-values.real)][:_MOST_HINTS]


def assess_lft(loop: LFT, may_grow: bool = False) -> Assessment:
    """Find the roots and the gain of a loop from w to y. The gain of one that is not stable is infinite.

    If it `may_grow`, an unstable loop gets its gain on the imaginary axis, which holds on motions that decay.
    Only a certificate of the loop that `assess` takes can be saved.
    """
    scaling = choose_scaling(loop)
    model = (scaled := scaling.scaled(loop)).subsystem()
    roots = spectrum(model, _hints(scaled))
    if roots.kind != "stable" and not (may_grow and roots.kind == "unstable"):
        return Assessment(loop, scaling, roots, math.inf, 0.0)
    peak, frequency = peak_gain(model, roots.roots)
    return Assessment(loop, scaling, roots, max(peak, strong_gain(model)) * scaling.gain, frequency)


def assess(system: DelaySystem, controller: ControllerLike) -> Assessment:
    """Find the roots and the gain of the closed loop as a file stores it, so that it can be certified.

    For a `Filter` that loop leads from w to the error, and the plant may be unstable. To make a certificate
    from `certify` part of one of the paper's LMI, give it to `Certificate.with_stored`.
    """
    return assess_lft(stored_loop(system, controller).lft, may_grow=isinstance(controller, Filter))
