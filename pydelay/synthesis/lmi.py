"""State feedback by the paper's LMI: one SDP for gamma_min at each degree, and one for the controller.

The degree rises until that gains less than `tol`, or until the budget is spent. Where Pade models have
estimated the optimum, it rises only until the LMI comes close to that estimate.

The controller Z P^-1 has kernels with a boundary layer at s = 0, which is slow to assess and to certify. So
the first proposal has polynomial kernels with the same first moments, and the layer's mass is added to K0.
Z P^-1 itself follows if that misses the target, as it may where very large gains cancel.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pydelay import legendre
from pydelay.algebra.operators.plants import lft_operators
from pydelay.certificates.record import Bound, Certificate
from pydelay.controllers.controller import Controller
from pydelay.synthesis.backoff import NEGLIGIBLE, Optimum, Target
from pydelay.synthesis.driver import Candidate, Proposal, Proposer
from pydelay.synthesis.state_feedback_problem import Task
from pydelay.systems.measure import Piecewise
from pydelay.systems.system import system_of
from pydelay.theorems.search import DEFAULT_BUDGET, Search
from pydelay.theorems.synthesis import dissipation, least_gamma, moderate_gains
from pysos import Status

#: After a degree whose distance from the estimate is this many times too large, the next is skipped.
_FAR = 25
#: The kernels get so many terms more than the degree: one for the constant term, and one to spare.
_EXTRA_TERMS = 2


class Degrees(NamedTuple):
    """The optimum of the LMI, and the degrees that come close enough to it for a design, the lowest first."""

    optimum: Optimum
    adequate: list[int]


def _gamma_min(task: Task, search: Search, degree: int, guess: float) -> float:
    """Solve the first program, in units in which the guess is 1; infinite if it gives no value."""
    units = task.scaling.with_gain(max(guess, NEGLIGIBLE * task.scaling.gain))
    program = least_gamma(lft_operators(units.scaled(task.plant)), degree, search.cone)
    solution = search.solve(program, "gamma_min", degree, min(search.tol / 100, 1e-5), unit=units.gain)
    if not (solution.has_values and solution.residuals.gap < 0.01):
        return math.inf
    search.has_bound = True
    return max(solution.objective + solution.residuals.objective_error, 0.0) * units.gain


def degrees_until_settled(task: Task, search: Search) -> Degrees:
    """Raise the degree until that gains less than `tol`, or until the budget is spent."""
    floor, values, settled = NEGLIGIBLE * task.scaling.gain, dict[int, float](), False
    for degree in search.degrees(task.scaling.scaled(task.plant), preserves_domain=True):
        previous = min(values.values(), default=math.inf)
        if math.isfinite(value := _gamma_min(task, search, degree, previous)):
            values[degree], exact = value, value < floor or not task.plant.measure.span
            if settled := exact or abs(previous - value) <= search.tol * value:
                break
    least = min(values.values(), default=math.inf)
    # The lowest degree that loses little of the back-off is the cheapest, and the best conditioned.
    adequate = [d for d, value in values.items() if value <= max(least * (1 + task.backoff / 10), floor)]
    highest = max(values, default=degree)
    return Degrees(Optimum(least, least < floor, settled, highest, search.stopped, True), adequate)


def _extrapolated(first: tuple[int, float], last: tuple[int, float], degree: int) -> float:
    """Continue the gaps at two degrees to a third, as a power of the degree."""
    return float(
        last[1] * (last[1] / first[1]) ** (math.log(degree / last[0]) / math.log(last[0] / first[0]))
    )


def degree_near_estimate(task: Task, search: Search, estimate: float, order: int) -> Degrees | None:
    """Find a degree whose SDP is small, and whose optimum is within a fifth of the back-off of an estimate.

    Pade models reach that estimate at the given `order`. The search gives up when the small SDPs run out, or
    when the gaps so far, continued as a power of the degree, show that none of them will do.
    """
    degrees, enough, gaps = search.promising(task.plant, order), estimate * task.backoff / 5, []
    floor = NEGLIGIBLE * task.scaling.gain
    while degrees:
        value = _gamma_min(task, search, degree := degrees.pop(0), estimate)
        if value <= max(estimate + enough, floor):
            least = min(value, estimate)
            return Degrees(Optimum(least, least < floor, True, degree, "", True), [degree])
        # A solve that stalled says nothing about its degree.
        if math.isfinite(value) and search.history[-1].status == Status.OPTIMAL:
            gaps.append((degree, (value - estimate) / enough))
        if len(gaps) > 1 and degrees and _extrapolated(gaps[0], gaps[-1], degrees[-1]) > 1:
            break
        if value > estimate + _FAR * enough:
            del degrees[:1]
    return None


def _lumped(kernel: Piecewise, count: int) -> tuple[np.ndarray, Piecewise]:
    """Return a point mass at s = 0 and a polynomial with `count` terms, which match a kernel's first moments.

    They match one moment more than the polynomial has terms. The mass takes up the boundary layer, which a
    polynomial alone would spread as a ripple over the whole delay.
    """
    nodes, masses = kernel.masses(np.zeros(0), count + 1)
    moments = np.tensordot(legendre.values(nodes, kernel.delay, count + 1), masses, (0, 0))
    # Every Legendre polynomial is 1 at s = 0, and the last is orthogonal to those that are kept.
    mass = moments[-1]
    series = (moments[:-1] - mass) / legendre.norms(kernel.delay, count)[:, None, None] ** 2
    return mass @ kernel.right, Piecewise(kernel.edges[[0, -1]], series[None], kernel.right)


def with_polynomial_kernels(controller: Controller, count: int) -> Controller:
    """Return a controller with the same first moments, whose kernels K2 have `count` Legendre terms."""
    K0, K2 = controller.K0, list(controller.K2)
    for i, kernel in enumerate(K2):
        if kernel.coefficients.any():
            mass, K2[i] = _lumped(kernel, count)
            K0 = K0 + mass
    return Controller(
        K0, controller.K1, K2, controller.delays, dynamic=controller.dynamic, plant=controller.plant
    )


class LmiControllers(Proposer):
    """Propose the controllers of the paper's second program; with `first_only`, for one target alone."""

    #: The second program is solved at the target itself, and its strict inequality leaves the margin.
    usable_share = 1.0

    def __init__(self, task: Task, degrees: Degrees, search: Search, first_only: bool = False):
        super().__init__(task.system, task.backoff, search, task.scaling.gain)
        self._task, self._degrees, self._first_only = task, degrees, first_only

    @property
    def optimum(self) -> Optimum:
        """That of the paper's first program."""
        return self._degrees.optimum

    @property
    def targets(self) -> list[Target]:
        """The gains to aim at."""
        return super().targets[: 1 if self._first_only else None]

    def proposals(self, step: int) -> Iterator[Proposal]:
        """Yield the controller of the lowest adequate degree, and then that of the next."""
        target = self.targets[step]
        for degree in self._degrees.adequate[:2]:
            if (found := self._solved(target, degree)) and found.Z is not None:
                exact = Controller._from_scaled(
                    found.Z, found.P, self.system, found.scaling, self._task.dynamic
                )
                bound = Bound(found, target.gamma, degree, "lmi")
                yield Proposal(with_polynomial_kernels(exact, degree + _EXTRA_TERMS), target, bound)
                yield Proposal(exact, target, bound)

    def _solved(self, target: Target, degree: int) -> Certificate | None:
        """Solve the second program, and return its operators if they pass the check for the target."""
        scaling = self._task.scaling.with_gain(target.gamma)
        scaled = scaling.scaled(self._task.plant)
        operators = lft_operators(scaled)
        weights = np.linalg.svd(scaled.part("y", "u").now, compute_uv=False)
        singular = (weights > 1e-6).sum() < scaled.inputs
        design = moderate_gains(operators, degree, self.search.cone, 1.0, singular)
        solution = self.search.solve(design.program, "controller", degree, 1e-9, gap=0.01)
        if not solution.has_values:
            return None
        P, Z = solution[design.P], solution[design.Z]
        certificate = Certificate(system_of(scaled), scaling, P, dissipation(operators, P, Z, 1.0), Z)
        return certificate if P.preserves_domain() and certificate.check() else None

    def certify(self, candidate: Candidate, gamma: float, most: float) -> Bound | None:
        """Certify the stored controller, and attach that certificate to the paper's operators.

        The user's budget and history are those of the LMI, so this search has its own.
        """
        lmi = candidate.proposal.lmi
        assert lmi is not None
        if candidate.loop.achieved >= lmi.value:
            return None
        search = Search(None, self.search.tol, None, max(self.search.budget, DEFAULT_BUDGET), False)
        if (stored := candidate.loop.certify(max(gamma, lmi.value), search, most)) is None:
            self.search.stopped = search.stopped
            return None
        return lmi._replace(certificate=lmi.certificate.with_stored(stored.certificate), value=stored.value)

    def failure(self) -> str:
        """Say what was not found."""
        highest = max((each.degree for each in self.search.history if each.method == "lmi"), default=0)
        return f"no controller was found up to degree {highest}"
