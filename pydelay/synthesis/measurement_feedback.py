"""Output feedback and estimation: the proposals are the reduced central controllers of Pade models.

For each target, and each model that the estimate offers, the steps are these.

1. A singular problem gets the heaviest regularization that a quarter of the back-off allows.
2. Two Riccati equations give the central controller, or one gives the filter, at about half the back-off.
3. Balanced reduction proposes the lowest orders that meet the target on a frequency grid.
4. Near the optimum, the closed loop's gain is flat far beyond the frequencies at which the model has the
   delays' phase right, so the exact loop may exceed it there. If the driver asks for more, steps 2 and 3 are
   repeated with the heaviest weight on u above those frequencies, which makes the controller roll off.

The driver decides when to stop.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from bisect import bisect
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import islice
from typing import TypeVar

import numpy as np

from pydelay.controllers.compensator import Compensator
from pydelay.controllers.controller import Controller
from pydelay.frequency.spectrum import spectrum
from pydelay.synthesis.backoff import FOR_CONTROLLER, Optimum, Target
from pydelay.synthesis.controller_reduction import Reduction
from pydelay.synthesis.driver import Proposal, Proposer, design
from pydelay.synthesis.generalized_plant import GeneralizedPlant
from pydelay.synthesis.hautus import undetectable_root, unstabilizable_root
from pydelay.synthesis.measurement_problem import MeasurementProblem
from pydelay.synthesis.pade_models import Estimate, tolerance
from pydelay.synthesis.results import Designed
from pydelay.systems.scaling import choose_scaling
from pydelay.systems.state_space import StateSpace
from pydelay.systems.system import DelaySystem, lft_of, require_system
from pydelay.theorems.search import Search
from pysos import ModelError, Status
from pysos.arguments import positive, whole

_Result = TypeVar("_Result", bound=Designed)
#: The shares of the back-off that are spent after regularizing, after designing, and with a roll-off.
#: Reduction and the model's error get what is left of `FOR_CONTROLLER`.
_REGULARIZED, _DESIGNED, _ROLLED_OFF = 0.25, 0.45, 0.6
#: The most reductions of one design that are proposed. A second is needed only if the grid misses a peak.
_MOST_REDUCTIONS = 3
#: A Pade approximant has a delay's phase right until frequency times delay is this multiple of its order.
_ACCURATE_PHASE = 1.75
#: The weights on u that are tried beyond that frequency, in scaled units and in steps of a fifth.
_ROLL_OFF_WEIGHTS = np.geomspace(1e-2, 1e3, 63).tolist()
#: The words for the fields of `Singularities`.
_ADDED = "a weight on u", "a weight on x", "noise on m", "noise on x"


class ReducedControllers(Proposer):
    """What output feedback and estimation share. With an `order`, the proposals have no more states."""

    #: Whether u is to be chosen, what messages call the result, and how it is reduced.
    controls: bool
    name: str
    reduction: type[Reduction]
    #: A certificate of a high-order controller is slow, so a loose one is preferred to starting again.
    most_excess = 8

    def __init__(self, system: DelaySystem, backoff: float, order: int | None, search: Search):
        system, backoff = require_system(system), positive("backoff", backoff)
        self.order = None if order is None else whole("order", order)
        if not system.measurements:
            raise ModelError("system measures nothing: give C2, C2_delayed or D21")
        if not system.disturbances or not system.outputs:
            raise ModelError("system needs a disturbance (B1) and an output (C0, C or D2) to have a norm")
        self.scaling = choose_scaling(lft := lft_of(system))
        self.lft = self.scaling.scaled(lft)
        self.spectrum = spectrum(self.lft.subsystem("", ""))
        super().__init__(system, backoff, search, self.scaling.gain)

    def result(self, kind: type[_Result]) -> _Result:
        """Run the design, unless the plant's roots rule it out."""
        if obstacle := self._obstacle():
            return kind(status=Status.INFEASIBLE, message=obstacle, settled=True)
        if self.spectrum.radius >= 1:
            message = f"no {self.name} was sought: the plant's difference equation is not strongly stable"
            return kind(status=Status.UNKNOWN, message=message)
        return design(self, kind)

    def _obstacle(self) -> str | None:
        """Name a mode that does not decay, and that the Hautus tests show to be out of reach."""
        unstable = self.spectrum.roots[self.spectrum.roots.real >= 0]
        tests = [(unstabilizable_root, "cannot be stabilized: no input reaches")] if self.controls else []
        for test, words in [*tests, (undetectable_root, "cannot be detected: no measurement sees")]:
            if (root := test(self.lft, unstable)) is not None:
                mode = (root if root.imag else root.real) / self.scaling.time
                return f"the plant {words} its mode at {mode:.6g}"
        return None

    @cached_property
    def _estimate(self) -> Estimate[MeasurementProblem]:
        coarsest = MeasurementProblem(self.lft, self.controls, tolerance(self.search, self.backoff))
        return Estimate(coarsest, self.unit, self.search, self.backoff)

    @property
    def optimum(self) -> Optimum:
        """That of the finest Pade model so far."""
        optimum, problem = self._estimate.optimum(), self._estimate.problem
        if optimum.settled and not (problem.is_converged or problem.is_negligible):
            return optimum._replace(settled=False, stopped="it still depends on the regularization")
        return optimum

    def proposals(self, step: int) -> Iterator[Proposal]:
        """Yield reductions of each full-order design, the lowest order first."""
        for problem in self._estimate.problems(step):
            if step >= len(self.targets):
                return
            target = self.targets[step]
            # At a prescribed order the gain is whatever that order costs.
            most = target.at(FOR_CONTROLLER) / self.unit if self.order is None else math.inf
            for plant, full in self._full_order_designs(problem, target):
                reduction = self.reduction(self.lft, self.spectrum.roots, plant, full)
                for reduced in islice(reduction.candidates(self.order, most), _MOST_REDUCTIONS):
                    yield Proposal(self.unscaled(reduced), target)

    def _full_order_designs(
        self, problem: MeasurementProblem, target: Target
    ) -> Iterator[tuple[GeneralizedPlant, StateSpace]]:
        """Yield each weighted model with its central controller or filter."""
        for plant, share in self._weighted_plants(problem, target):
            if (full := problem.solve(plant, target.at(share) / self.unit)) is None:
                # The optimum of a large model was taken from a coarser one, and may have been too low.
                self._estimate.minimize()
            else:
                yield plant, full

    def _weighted_plants(
        self, problem: MeasurementProblem, target: Target
    ) -> Iterator[tuple[GeneralizedPlant, float]]:
        """Yield the regularized model, and then that with a roll-off, each with its share of the back-off."""
        plant = problem.heaviest_regularization(target.at(_REGULARIZED) / self.unit)
        yield plant, _DESIGNED
        if self.controls and problem.has_delays:
            weighted = partial(plant.with_roll_off, _ACCURATE_PHASE * problem.order / self.lft.measure.span)
            gamma = target.at(_DESIGNED) / self.unit
            count = bisect(
                _ROLL_OFF_WEIGHTS, False, key=lambda size: problem.solve(weighted(size), gamma) is None
            )
            if count:
                yield weighted(_ROLL_OFF_WEIGHTS[count - 1]), _ROLLED_OFF

    @abstractmethod
    def unscaled(self, reduced: StateSpace) -> Compensator:
        """Return a reduced design as a controller or a filter in the user's units."""

    def in_user_units(self, system: StateSpace, outputs: np.ndarray, inputs: np.ndarray) -> StateSpace:
        """Undo the scaling of time, given the units of a system's outputs and inputs."""
        A, B, C, D = system
        time = self.scaling.time
        return StateSpace(A / time, B / inputs / time, outputs[:, None] * C, outputs[:, None] * D / inputs)

    def failure(self) -> str:
        """Say what was not found."""
        order = "" if self.order is None else f" of order {self.order}"
        return f"no {self.name}{order} was found"

    def cause_of_excess(self, controller: Controller | Compensator) -> str:
        """Name the order, if it was prescribed."""
        if self.order is not None and isinstance(controller, Compensator):
            return f"at order {controller.order}"
        return super().cause_of_excess(controller)

    def notes(self) -> list[str]:
        """Say how a singular problem was regularized."""
        added = [words for words, lacks in zip(_ADDED, self._estimate.problem.singularities) if lacks]
        if not added:
            return []
        return [f"the problem is singular, and was regularized for the design with {' and '.join(added)}"]
