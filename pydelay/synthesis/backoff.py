"""The back-off: which gains above the optimum a design aims at, and in what order.

The gains of a controller grow without limit as gamma approaches the optimum. So every design aims at
(1 + backoff) gamma_min first, and at ever larger gains if no controller is certified there.
"""

from __future__ import annotations

from typing import NamedTuple

#: The multiples of the user's back-off that are tried in turn. By default they reach twice the optimum.
_MULTIPLES = (1, 2, 4, 8, 16, 40, 100)
#: Gains in scaled units that follow them. No relative back-off leads away from an optimum of zero.
_SCALED_GAINS = (1e-2, 1e-1, 1.0)
#: An optimum below this, in scaled units, cannot be told from zero.
NEGLIGIBLE = 1e-6
#: The share of the back-off that the exact closed loop may use. The rest is the certificate's margin.
FOR_CONTROLLER = 0.8


class Optimum(NamedTuple):
    """What is known of the least gain.

    Attributes
    ----------
    gamma : float
        In the user's units; infinite if no problem had a solution.
    is_negligible : bool
        Whether it cannot be told from zero.
    settled : bool
    degree : int
        The highest that was tried.
    stopped : str
        Why no higher degree was tried, if the optimum had not settled.
    is_conservative : bool
        Whether it is the optimum of a sufficient condition, so that a controller may attain less.
    """

    gamma: float
    is_negligible: bool
    settled: bool
    degree: int
    stopped: str
    is_conservative: bool


class Target(NamedTuple):
    """The optimum, and the gain above it that a design aims at."""

    least: float
    gamma: float

    def at(self, share: float) -> float:
        """Return the gain that uses this share of the distance from the optimum to the aim."""
        return self.least + share * (self.gamma - self.least)


def targets(optimum: Optimum, backoff: float, unit: float) -> list[Target]:
    """List the targets in order of increasing gamma. `unit` is the user's gain that is 1 in scaled units."""
    least = optimum.gamma
    if least == float("inf"):
        return []
    relative = [] if optimum.is_negligible else [least * (1 + backoff * k) for k in _MULTIPLES]
    absolute = [gain * unit for gain in _SCALED_GAINS if gain * unit > max(relative, default=2 * least)]
    return [Target(least, gamma) for gamma in relative + absolute]
