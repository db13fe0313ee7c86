"""What the characteristic roots say about stability."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from pydelay.frequency.roots import is_unstable, may_be_stable, rightmost_roots
from pydelay.frequency.subsystems import reduced_difference
from pydelay.systems.lft import LFT


class Spectrum(NamedTuple):
    """The leading roots, the rightmost first, and what they show.

    "marginal" has roots on the imaginary axis, up to rounding, and none beyond it; a multiple one may
    still grow like a power of t. "fragile" has no such root for these very delays, but is not strongly
    stable: `radius`, of the difference equation, is 1 or more. "stable" says only that the roots do not
    rule out a certificate. With `scattered`, some are unstable, but rounding may have put them there.
    """

    kind: Literal["stable", "unstable", "marginal", "fragile"]
    roots: np.ndarray
    radius: float = 0.0
    scattered: bool = False

    @property
    def rightmost(self) -> complex:
        """The first root; minus infinity if there is none."""
        return complex(self.roots[0]) if len(self.roots) else complex(-np.inf)


def spectrum(model: LFT, hints: np.ndarray | None = None) -> Spectrum:
    """Locate the leading roots and classify the system by them; `hints` are guesses at the leading ones."""
    roots, difference = rightmost_roots(model, hints=hints), reduced_difference(model)
    if difference.radius > 1 and difference.step and roots.real.max(initial=0.0) <= 0 < difference.edge:
        # The roots of a stiff system reach their unstable chain only at frequencies too high to compute with.
        roots = np.append(complex(difference.edge, np.inf), roots)
        return Spectrum("unstable", roots, difference.radius)
    if len(roots) and is_unstable(roots[0], model):
        if may_be_stable(model, roots):
            return Spectrum("stable" if difference.radius < 1 else "fragile", roots, difference.radius, True)
        return Spectrum("unstable" if roots[0].real > 0 else "marginal", roots, difference.radius)
    return Spectrum("stable" if difference.radius < 1 else "fragile", roots, difference.radius)
