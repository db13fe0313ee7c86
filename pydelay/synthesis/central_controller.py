"""State feedback by Riccati equations: the proposals are the central controllers of Pade models.

The central controller is designed at half the back-off, which leaves the rest for the model's error and for
the certificate. A singular problem first gets the heaviest weights that about a third of the back-off allows,
since heavier weights give smaller gains. A plant with input delay is always singular, as du/dt has no weight.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pydelay.controllers.controller import Controller
from pydelay.frequency.gains import largest_gain
from pydelay.frequency.grid import frequency_grid
from pydelay.synthesis.backoff import FOR_CONTROLLER, Optimum, Target
from pydelay.synthesis.driver import Proposal, Proposer
from pydelay.synthesis.full_information import least_feasible
from pydelay.synthesis.pade_models import Estimate
from pydelay.synthesis.state_feedback_problem import StateFeedbackProblem, Task, Weights
from pydelay.systems.measure import Measure
from pydelay.systems.rewriting import without_copies
from pydelay.theorems.search import Search

#: The shares of the back-off at which the weights are chosen, and the controller with and without them.
_FOR_WEIGHTS, _WITH_WEIGHTS, _WITHOUT_WEIGHTS = 0.35, 0.65, 0.5
#: The square of a smaller weight is lost to rounding.
_LIGHTEST = 1e-8


class CentralControllers(Proposer):
    """Propose the central controller of each Pade model that the `estimate` offers."""

    def __init__(self, task: Task, estimate: Estimate[StateFeedbackProblem], search: Search):
        super().__init__(task.system, task.backoff, search, task.scaling.gain)
        self._task, self._estimate = task, estimate

    @property
    def optimum(self) -> Optimum:
        """That of the finest Pade model so far."""
        return self._estimate.optimum(is_conservative=bool(self._estimate.problem.weights.cuts))

    def proposals(self, step: int) -> Iterator[Proposal]:
        """Yield one controller for each model.

        Finding the roots of a large loop is slow. So while a finer model may follow, a controller is passed
        over if a short frequency sweep shows that it misses the target.
        """
        for problem in self._estimate.problems(step):
            if step >= len(self.targets):
                return
            target = self.targets[step]
            if (controller := self._central(problem, target)) is None:
                # The optimum of a large model was taken from a coarser one, and has proved too low.
                self._estimate.minimize()
            elif step or self._swept_gain(controller, problem.order) <= target.at(FOR_CONTROLLER):
                yield Proposal(controller, target)

    def _central(self, estimated: StateFeedbackProblem, target: Target) -> Controller | None:
        """Design on the model of the same order as an estimate's, which lacks u as a state."""
        task, weights, share = self._task, estimated.weights, _WITHOUT_WEIGHTS
        problem = StateFeedbackProblem(task.scaling.scaled(task.plant), estimated.order, weights)
        if task.dynamic or weights.inputs or weights.states:
            weights = self._heaviest_weights(problem, target.at(_FOR_WEIGHTS) / self.unit)
            share = _WITH_WEIGHTS
        gains = problem.central_gains(target.at(share) / self.unit, weights)
        return None if gains is None else self._unscaled(gains, problem.lft.neutral_states)

    def _heaviest_weights(self, problem: StateFeedbackProblem, gamma: float) -> Weights:
        """Return the largest regularizing weights, up to 1, with which the model still reaches gamma."""
        on_inputs = bool(problem.weights.inputs) or self._task.dynamic
        on_states = bool(problem.weights.states)

        def at(reciprocal: float) -> Weights:
            return replace(problem.weights, inputs=on_inputs / reciprocal, states=on_states / reciprocal)

        def is_feasible(reciprocal: float) -> bool:
            return reciprocal >= 1 and problem.solve(gamma, at(reciprocal)) is not None

        return at(min(least_feasible(is_feasible, guess=100.0, tol=0.2), 1 / _LIGHTEST))

    def _unscaled(self, gains: Measure, neutral_states: tuple[int, ...]) -> Controller:
        """Turn scaled gains on (x, r, w, u) into a controller on the user's x."""
        task = self._task
        scaling, n, system = task.scaling, task.plant.states, task.system.merged()
        reads, units = np.eye(gains.shape[1], n), dict(zip(task.plant.neutral_states, scaling.algebraic))
        reads[:n] /= scaling.states
        for k, mirror in enumerate(neutral_states):
            reads[n + k, mirror] = 1 / units[mirror]
        gains = gains.slowed(scaling.time).between(np.diag(scaling.inputs), reads)
        # The state of a neutral plant's LFT is x(t) - sum A_neutral[i] x(t - tau_i).
        neutral = [-gains.now @ np.pad(N, (0, n - system.states)) for N in system.A_neutral]
        gains += Measure(gains.shape, tuple(zip(system.delays, neutral)))
        return Controller._from_gains(gains, task.system, task.dynamic)

    def _swept_gain(self, controller: Controller, order: int) -> float:
        """Return the exact loop's largest gain, up to four times the frequency that the model resolves."""
        loop = without_copies(controller._loop(self.system).between())
        delay = loop.measure.span or 1.0
        frequencies = frequency_grid(delay=delay, up_to=(8 * order + 20) / delay)
        try:
            return float(largest_gain(loop.subsystem().balanced().response(frequencies)).max())
        except np.linalg.LinAlgError:
            return math.inf

    def notes(self) -> list[str]:
        """Say how the problem was changed for the design."""
        weights, notes = self._estimate.problem.weights, []
        if weights.inputs:
            notes.append("D2 lacks full column rank, so the design regularized it by a light weight on u")
        if weights.states:
            notes.append("the plant has a zero on the imaginary axis, regularized by a light weight on x")
        if weights.cuts:
            notes.append(
                "state feedback cannot read the past of w or of internal signals, so gamma_min is that of "
                "a design which takes it for a disturbance; output_feedback may do better"
            )
        return notes
