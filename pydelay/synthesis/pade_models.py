"""Ever finer Pade models of a plant, and the optimum that they estimate. Nothing here is a bound.

The optimum of each model is found by bisection, starting from that of the model before. The estimate has
settled when the last three optima agree within the tolerance, or the last two if the models are not small. It
has also settled when the optimum is zero, or when the plant has no delay. Refinement stops there. It stops
before that, and `Estimate.stopped` says why, if the models outgrow the budget or a bisection, if they reach
the highest order, or if those that are not small have no finite optimum.

A controller may need a finer model than the optimum does, so `Estimate.problems` continues the same sequence.
"""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, Self, TypeVar

import numpy as np

from pydelay.synthesis.backoff import Optimum
from pydelay.synthesis.full_information import least_feasible
from pydelay.systems.channels import kernel_terms, taps_of
from pydelay.systems.lft import LFT
from pydelay.theorems.search import Attempt, Search

#: The orders of the approximant of the longest delay. Each is about a third more than the last.
_ORDERS = (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48, 64, 85, 113, 150)
#: A shorter delay gets an order in proportion to this power of its length. The order that resolves a given
#: frequency is a constant plus a multiple of the delay, so the power is somewhat below 1.
_POWER = 0.75
#: The numbers of states up to which a Riccati equation costs next to nothing (small), so little that the
#: optimum is found to five digits (medium), and so little that a bisection is affordable at all (large).
_SMALL, _MEDIUM, _LARGE = 70, 250, 800
#: The most models on which a controller is sought for the first target. The last has about five times the
#: order at which the optimum settled; beyond that, a larger back-off is far cheaper than a certificate.
_MOST_MODELS = 6


def moment_counts(lft: LFT, order: int, for_inputs: int = 1) -> list[int]:
    """Return the order of each delay's Pade approximant, which is the number of its Legendre moments.

    The longest delay gets `order`, and a channel that delays u gets at least `for_inputs`.
    """
    taps = taps_of(lft)
    shares = (np.array(list(taps)) / max(taps, default=1.0)) ** _POWER
    fewest = [for_inputs if tap[:, lft.places("u")].any() else 1 for tap in taps.values()]
    counts = np.maximum(np.ceil(order * shares), kernel_terms(lft, taps))
    return np.maximum(counts, fewest).astype(int).tolist()


class PadeProblem(ABC):
    """An H-infinity problem on one Pade model of a scaled plant.

    Attributes
    ----------
    order : int
        Of the approximant of the longest delay.
    states : int
        Of the model, which is the side of its Riccati equations.
    has_delays : bool
    gamma : float
        The model's optimum in scaled units, from above. Until it is sought, that of the coarser model.
    """

    order: int
    states: int
    has_delays: bool
    gamma: float = math.inf

    @abstractmethod
    def at_order(self, order: int) -> Self:
        """Return the same problem on another model, with this one's optimum and regularization."""

    @abstractmethod
    def is_feasible(self, gamma: float) -> bool:
        """Tell whether some controller keeps the model's gain below gamma."""

    @abstractmethod
    def minimize(self, accuracy: float, step: float) -> None:
        """Choose the problem's own parameters, such as its regularization, and `bisect`."""

    @property
    @abstractmethod
    def is_negligible(self) -> bool:
        """Whether the optimum cannot be told from zero, or from what the regularization adds."""

    def bisect(self, accuracy: float, step: float) -> None:
        """Find `gamma` to a relative accuracy. It is expected within the factor `step` of its last value."""
        guess, step = (self.gamma, step) if math.isfinite(self.gamma) else (1.0, 2.0)
        self.gamma = least_feasible(self.is_feasible, guess, accuracy, step)


_Problem = TypeVar("_Problem", bound=PadeProblem)


class Estimate(Generic[_Problem]):
    """The optimum of a problem as its Pade models estimate it, refined on construction until it settles.

    Parameters
    ----------
    coarsest : PadeProblem
        On the model of order 1.
    unit : float
        The user's gain that is 1 in scaled units.
    search : Search
        It limits the size of the models, and records each bisection.
    backoff : float
        The tolerance is `search.tol`, but at most a fifth of this.

    Attributes
    ----------
    problem : PadeProblem
        On the finest model so far.
    settled : bool
    stopped : str
        Why refinement ended, if the optimum had not settled.
    """

    def __init__(self, coarsest: _Problem, unit: float, search: Search, backoff: float):
        self.problem, self.settled, self.stopped = coarsest, False, ""
        self._unit, self._search, self._tol = unit, search, tolerance(search, backoff)
        self._optima: dict[int, float] = {}
        self.minimize()
        if not self.settled:
            self.refine()

    @property
    def gamma(self) -> float:
        """The latest optimum, in the user's units."""
        return self.problem.gamma * self._unit

    def optimum(self, is_conservative: bool = False) -> Optimum:
        """Describe the latest optimum."""
        negligible, degree = self.problem.is_negligible, self.problem.order - 1
        return Optimum(self.gamma, negligible, self.settled, degree, self.stopped, is_conservative)

    def order_within(self, tol: float) -> int:
        """Return the lowest order whose optimum is within `tol` of the latest."""
        latest = self.problem.gamma
        return min(order for order, gamma in self._optima.items() if math.isclose(gamma, latest, rel_tol=tol))

    def _spread(self, count: int) -> float:
        """Return the relative spread of the last few optima; infinite if there are not so many."""
        last = list(self._optima.values())[-count:]
        return max(last) / min(last) - 1 if len(last) == count and math.isfinite(max(last)) else math.inf

    def minimize(self) -> None:
        """Find the present model's optimum, unless that is known, and decide whether the estimate settled."""
        problem, tol, begun = self.problem, self._tol, time.perf_counter()
        if problem.order in self._optima:
            return
        is_small, is_medium = problem.states <= _SMALL, problem.states <= _MEDIUM
        accuracy = tol * (0.25 if is_small else 0.5 if is_medium else 0.95)
        # The optima converge fast, so the next change is expected to be a fraction of the last.
        change = min(self._spread(2) / 4, 1.0) if len(self._optima) > 1 else 0.0
        problem.minimize(accuracy, 1 + max(change, accuracy))
        self._optima[problem.order] = problem.gamma
        # Two models may agree by chance, so a third is asked while that costs little.
        agree = self._spread(3 if is_small else 2) <= tol or (problem.is_negligible and problem.order > 2)
        self.settled = math.isfinite(problem.gamma) and (agree or not problem.has_delays)
        if self.settled and is_medium:
            problem.bisect(tol / 100, 1 + tol / 4)
            self._optima[problem.order] = problem.gamma
        self._record(time.perf_counter() - begun)

    def _record(self, seconds: float) -> None:
        side, degree = self.problem.states, self.problem.order - 1
        status = "optimal" if math.isfinite(self.gamma) else "infeasible"
        attempt = Attempt("estimate", degree, status, self.gamma, side * (side + 1) // 2, 0, seconds, "pade")
        self._search.history.append(attempt)
        if self._search.progress:
            print(f"Pade model with {side} states: gamma_min is about {self.gamma:.6g}")

    def _finer(self) -> _Problem | None:
        """Return the problem on the next model that has more states, if the budget allows it."""
        present, most = self.problem, self._search.largest_side
        orders = [order for order in _ORDERS if order > present.order and present.has_delays]
        finer = next((each for each in map(present.at_order, orders) if each.states > present.states), None)
        if finer is None:
            self.stopped = "it is the highest automatic degree"
        elif finer.states > most:
            self.stopped = f"the Riccati equation may have a side of {most} at most"
            return None
        return finer

    def _is_worth_bisecting(self) -> bool:
        states = self.problem.states
        if len(self._optima) < 2 or math.isinf(self.problem.gamma):
            return True
        return states <= (_MEDIUM if self.settled else _LARGE)

    def refine(self) -> bool:
        """Go on to finer models until the optimum settles or refinement stops; False if there is none."""
        first = self.problem
        while finer := self._finer():
            self.problem = finer
            if not self._is_worth_bisecting():
                self.stopped = "finer models are too large for a bisection"
                break
            self.minimize()
            if math.isinf(finer.gamma) and finer.states > _SMALL:
                self.stopped = "no Pade model gave a finite optimum"
                break
            if self.settled:
                break
        return self.problem is not first

    def problems(self, step: int) -> Iterator[_Problem]:
        """Yield the problems to design on: ever finer ones for the first target, then the finest alone."""
        yield self.problem
        for _ in range(_MOST_MODELS - 1 if step == 0 else 0):
            if not self.refine() or math.isinf(self.problem.gamma):
                return
            yield self.problem


def tolerance(search: Search, backoff: float) -> float:
    """Return the relative accuracy of an estimate, which must be small beside the back-off."""
    return min(search.tol, backoff / 5)
