"""The results of the designs."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from pydelay.analysis.results import Result
from pydelay.controllers.compensator import Compensator, Filter
from pydelay.controllers.controller import Controller
from pysos.display import rounded_up


@dataclass(frozen=True, repr=False, kw_only=True)
class Designed(Result):
    """What the result of every design carries: the optimum, and the certified and the attained gain."""

    gamma_min: float = math.inf
    gamma: float = math.inf
    achieved: float = math.inf
    rightmost_root: complex | None = None

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {
            "gamma_min": self.gamma_min,
            "gamma": rounded_up(self.gamma),
            "achieved": self.achieved,
        }
        if self.rightmost_root is not None:
            facts["rightmost root"] = self.rightmost_root
        return facts | super()._facts()


@dataclass(frozen=True, repr=False, kw_only=True)
class Synthesis(Designed):
    """The result of `synthesize`.

    Attributes
    ----------
    gamma_min : float
        The optimum of the LMI, or as Pade models estimate it. No usable controller attains it.
    gamma : float
        The bound that is certified for `controller`; infinite without one.
    achieved : float
        The peak gain of the exact closed loop, from a frequency sweep.
    controller : Controller or None
    rightmost_root : complex or None
        Of the exact closed loop.
    """

    controller: Controller | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class OutputFeedback(Designed):
    """The result of `output_feedback`.

    Attributes
    ----------
    gamma_min : float
        The optimum, as Pade models estimate it. It is not a bound.
    gamma : float
        The bound that is certified for `controller`; infinite without a certificate.
    achieved : float
        The peak gain of the exact closed loop, from a frequency sweep.
    controller : Compensator or None
    rightmost_root : complex or None
        Of the exact closed loop.
    """

    controller: Compensator | None = None

    def _facts(self) -> dict[str, Any]:
        return ({"order": self.controller.order} if self.controller else {}) | super()._facts()


@dataclass(frozen=True, repr=False, kw_only=True)
class Estimation(Designed):
    """The result of `estimator`.

    Attributes
    ----------
    gamma_min, gamma, achieved, rightmost_root
        As in `OutputFeedback`, for the loop from w to the error.
    filter : Filter or None
    input_gain : float
        The peak gain from u to the error, from a frequency sweep. It is not certified.
    """

    filter: Filter | None = None
    input_gain: float = 0.0

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"order": self.filter.order} if self.filter else {}
        return facts | ({"gain from u": self.input_gain} if self.input_gain else {}) | super()._facts()
