"""Pade models of a measured plant, and the optimum that they estimate."""

from __future__ import annotations

import math
import time
from bisect import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from pydelay.synthesis.full_information import least
from pydelay.synthesis.generalized_plant import Additions, Problem
from pydelay.systems.channels import channels, kernel_terms, taps_of
from pydelay.systems.lft import LFT
from pydelay.systems.pade import pade_model
from pydelay.systems.state_space import StateSpace
from pydelay.theorems.search import Attempt, Search
from pysos.threads import Threads

#: The sizes of what is added to a singular problem, in scaled units.
_SIZES = 10.0 ** -np.arange(2, 7)
_MOST_MOMENTS = 150
#: A scaled optimum that still falls below this is taken for zero.
_NEGLIGIBLE = 1e-3
#: A model has a delay's phase right until frequency times delay is this multiple of its number of moments.
_TRUSTED = 1.75
#: The weights on u that are tried beyond that frequency, in scaled units.
_DAMPINGS = np.geomspace(1e-2, 1e3, 63).tolist()

Solver = Callable[[Problem, float, bool], StateSpace | None]


def pade_models(loop: LFT, search: Search, for_inputs: int = 0) -> Iterator[tuple[Problem, int]]:
    """Yield ever finer models of a scaled loop, with their highest degrees, as far as the budget allows.

    A channel that holds u has at least `for_inputs` moments.
    """
    taps = taps_of(loop)
    delays, widths = np.array(list(taps)), np.array([len(tap) for tap in taps.values()])
    holds_u = np.array([tap[:, loop.places("u")].any() for tap in taps.values()], dtype=int)
    fewest = np.maximum(kernel_terms(loop, taps), np.maximum(for_inputs * holds_u - 2, 1))
    for level in count():
        more = np.ceil(2 * 1.6**level * np.sqrt(delays / delays.max(initial=0.0)) - 1)
        counts = fewest + np.maximum(more, level).astype(int)
        if loop.states + counts @ widths > search.largest_side:
            search.stopped = f"the Riccati equation may have a side of {search.largest_side} at most"
            return
        if more.max(initial=0) > _MOST_MOMENTS:
            search.stopped = "the Pade models have reached their highest degree"
            return
        model = pade_model(loop, channels(loop), counts.tolist())
        yield Problem(model, loop.disturbances, loop.outputs, loop.states), int(counts.max(initial=1)) - 1
        if not taps:
            return


@dataclass
class Optimum:
    """The least gain of a model, and what must be added to it for the Riccati equations to have solutions."""

    solver: Solver
    problem: Problem
    additions: Additions
    degree: int
    value: float = math.inf
    #: The size of the additions at which the value was found, and whether smaller ones gain nothing.
    size: float = _SIZES[0]
    settled: bool = False

    def law(self, size: float, gamma: float, direct: bool = True) -> StateSpace | None:
        """Solve the model's problem with additions of some size."""
        return self.solved(self.problem.regularized(self.additions, size), gamma, direct)

    def solved(self, problem: Problem, gamma: float, direct: bool = True) -> StateSpace | None:
        """Solve a variant of the model's problem."""
        with Threads.for_size(2 * len(problem.model.A)):
            return self.solver(problem, gamma, direct)

    def damped(self, problem: Problem, span: float, gamma: float) -> Problem | None:
        """Weigh u where the model's phase is wrong, as heavily as a gain allows; None if it allows nothing.

        Near the optimum the closed loop's gain is flat far beyond there, so any error of phase lifts it.
        """
        variant = partial(problem.damped, _TRUSTED * (self.degree + 1) / span)
        allowed = bisect(_DAMPINGS, False, key=lambda size: self.solved(variant(size), gamma) is None)
        return variant(_DAMPINGS[allowed - 1]) if allowed else None

    @property
    def is_zero(self) -> bool:
        """Whether the value is too small for a relative back-off to lead away from it."""
        return self.value < (1e-6 if self.settled else _NEGLIGIBLE)

    def find(self, before: Optimum | None, tol: float) -> None:
        """Bisect on the gain, with ever smaller additions, starting from what a coarser model gave."""
        known = before if before and math.isfinite(before.value) else None
        for size in _SIZES[_SIZES <= (11 * known.size if known else 1)]:
            guess = self.value if math.isfinite(self.value) else known.value if known else 0.0
            value = least(partial(self.law, size), guess or 1.0, tol / 3, 1 + 2 * tol if guess else 2.0)
            self.settled = not any(self.additions) or abs(value - self.value) <= tol * value < math.inf
            if fell := value < self.value:
                self.value, self.size = value, size
            if self.settled or not fell or self.value < _NEGLIGIBLE / 10:
                return

    def heaviest(self, gamma: float) -> float:
        """Return the largest size of the additions, to a factor of 1.5, with which a gain can be had."""
        low, high = self.size, 1.0
        while any(self.additions) and high > 1.5 * low:
            middle = math.sqrt(low * high)
            low, high = (low, middle) if self.law(middle, gamma) is None else (middle, high)
        return low


def optima(
    models: Iterator[tuple[Problem, int]],
    solver: Solver,
    controls: bool,
    search: Search,
    tol: float,
    unit: float,
) -> Iterator[tuple[Optimum, bool]]:
    """Yield each model's optimum, and whether it agrees with the one before. The `search` records it."""
    before = None
    for problem, degree in models:
        begun, side = time.perf_counter(), len(problem.model.A)
        lacks = (*(problem.lacks() if controls else (False, False)), *problem.transposed().lacks())
        found = Optimum(solver, problem, Additions(*map(float, lacks)), degree)
        found.find(before, tol)
        status = "optimal" if math.isfinite(found.value) else "infeasible"
        costs = side * (side + 1) // 2, 0, time.perf_counter() - begun
        search.history.append(Attempt("gamma_min", degree, status, found.value * unit, *costs, "riccati"))
        if search.progress:
            print(f"Pade model with {side} states: gamma_min is about {found.value * unit:.6g}")
        agrees = before is not None and (
            math.isclose(found.value, before.value, rel_tol=tol) or (found.is_zero and before.is_zero)
        )
        yield found, agrees or side == problem.physical
        before = found
