"""The Riccati design of state feedback: the central law of a Pade model, certified on the exact loop."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pydelay.certificates.record import Bound
from pydelay.controllers.controller import Controller
from pydelay.frequency.gains import largest_gain
from pydelay.synthesis.backoff import Task, remarks, targets
from pydelay.synthesis.closed_loop import Closed, judged
from pydelay.synthesis.full_information import Play, least
from pydelay.synthesis.results import Synthesis
from pydelay.synthesis.state_feedback_problem import Estimate, Game, Weights
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure
from pydelay.systems.rewriting import predicted, without_copies
from pydelay.theorems.search import Search
from pysos import Status

#: Shares of the back-off: for the light weights, for the law with and without them, and the most that
#: the exact loop should use. The rest is room for the certificate.
_FOR_WEIGHTS, _FOR_WEIGHTED_LAW, _FOR_LAW, _FOR_LOOP = 0.35, 0.65, 0.5, 0.75
#: How often the model is refined for one target, and for how many targets a certificate is sought.
_MOST_REFINEMENTS, _MOST_CERTIFICATES = 7, 3


class _Candidate(NamedTuple):
    controller: Controller
    loop: Closed


def _controller(task: Task, law: Measure, mirrors: tuple[int, ...]) -> Controller:
    """Turn a scaled law on a loop's (x, r, w, u) into gains on the user's x."""
    scaling, n, system = task.scaling, task.plant.states, task.system.merged()
    reads, units = np.eye(law.shape[1], n), dict(zip(task.plant.mirrors, scaling.algebraic))
    reads[:n] /= scaling.states
    for k, mirror in enumerate(mirrors):
        reads[n + k, mirror] = 1 / units[mirror]
    law = law.slowed(scaling.time).between(np.diag(scaling.inputs), reads)
    # The vector of a neutral plant's loop is x(t) - sum A_neutral[i] x(t - tau_i).
    neutral = [-law.now @ np.pad(N, (0, n - system.states)) for N in system.A_neutral]
    law += Measure(law.shape, tuple(zip(system.delays, neutral)))
    return Controller._from_gains(law, task.system, task.dynamic)


def _glance(loop: LFT, order: int) -> float:
    """Return the largest gain up to some times the frequency that a model of this order resolves."""
    frequencies = np.arange(0.1, 8 * order + 20, 0.4) / (loop.measure.span or 1.0)
    try:
        return float(largest_gain(loop.subsystem().balanced().response(frequencies)).max())
    except np.linalg.LinAlgError:
        return math.inf


@dataclass
class _CentralDesign:
    task: Task
    estimate: Estimate
    search: Search

    def _heaviest(self, game: Game, gamma: float) -> Weights:
        """Return the largest light weights with which the model still reaches gamma."""
        base = self.estimate.weights

        def at(lightness: float) -> Weights:
            inputs = bool(base.inputs) or self.task.dynamic
            return replace(base, inputs=inputs / lightness, states=bool(base.states) / lightness)

        def solve(lightness: float) -> Play | None:
            return game.play(gamma, at(lightness)) if lightness >= 1 else None

        return at(min(least(solve, 100.0, 0.2), 1e8))

    def _proposed(self, low: float, high: float, last: bool) -> _Candidate | None:
        """Design on the present model for a gain between two of the user's, and judge the exact loop.

        That is slow, so a law that is not the `last` chance must first pass a short sweep.
        """
        task, order, weights, share = self.task, self.estimate.order, self.estimate.weights, _FOR_LAW
        low, high, plant = low / task.scaling.gain, high / task.scaling.gain, task.scaling.scaled(task.plant)
        game = Game(plant, order)
        if task.dynamic or weights.inputs or weights.states:
            weights, share = self._heaviest(game, low + _FOR_WEIGHTS * (high - low)), _FOR_WEIGHTED_LAW
        if (law := game.law(low + share * (high - low), weights)) is None:
            self.estimate.bisect()
            return None
        controller = _controller(task, law, game.loop.mirrors)
        loop = without_copies(controller._loop(task.system).between())
        if last or _glance(loop, order) <= (low + _FOR_LOOP * (high - low)) * task.scaling.gain:
            return _Candidate(controller, judged(loop))
        return None

    def _targets(self) -> list[float]:
        return targets(self.task, self.estimate.gamma, self.estimate.is_negligible)

    def candidate(self, retreat: int) -> tuple[_Candidate | None, float]:
        """Refine the model until the exact loop stays well below a target; return its law and that target."""
        best, gamma = None, math.inf
        for k in range(_MOST_REFINEMENTS + 1):
            last = (k > 0 and not self.estimate.refine()) or k == _MOST_REFINEMENTS
            if math.isinf(self.estimate.gamma) or retreat >= len(self._targets()):
                break
            low, gamma = self.estimate.gamma, self._targets()[retreat]
            found = self._proposed(low, gamma, last)
            if found and found.loop.achieved < (best.loop.achieved if best else math.inf):
                best = found
            if last or (best and best.loop.achieved <= low + _FOR_LOOP * (gamma - low)):
                break
        return best, gamma

    def certify(self, loop: Closed, gamma: float, most: float) -> Bound | None:
        """Prove a bound for a closed loop, in coordinates that suit the large gains of a dynamic law."""
        if self.task.dynamic:
            same = judged(predicted(loop.loop, loop.scaling.states, self.task.system.inputs))
            if math.isclose(same.achieved, loop.achieved, rel_tol=1e-5):
                loop = same
        return loop.certify(gamma, self.search, most)

    def _notes(self) -> list[str]:
        estimate, notes = self.estimate, []
        if estimate.weights.inputs:
            notes.append("D2 lacks full column rank, so the design regularized it by a light weight on u")
        if estimate.weights.states:
            notes.append("the plant has a zero on the imaginary axis, regularized by a light weight on x")
        if estimate.game.cuts:
            notes.append(
                "state feedback cannot read the past of w or of internal signals, so gamma_min is that of "
                "a design which takes it for a disturbance; output_feedback may do better"
            )
        if not estimate.settled:
            notes.append(f"gamma_min had not settled at degree {estimate.order - 1}: {estimate.stopped}")
        return notes

    def result(self, found: _Candidate | None, bound: Bound | None) -> Synthesis:
        """Report a certified law, an uncertified one, or none."""
        estimate, history = self.estimate, tuple(self.search.history)
        if found is None:
            notes = ["no controller was found, which does not prove that there is none", *self._notes()]
            message = "; ".join(notes)
            return Synthesis(
                status=Status.UNKNOWN, message=message, history=history, gamma_min=estimate.gamma
            )
        notes = [
            "UNCERTIFIED: the roots and the attained gain are the exact loop's, but nothing is proved",
            *filter(None, [self.search.stopped]),
        ]
        if bound:
            notes = remarks(self.task, estimate.gamma, bound.value, estimate.is_negligible)
        return Synthesis(
            status=Status.OPTIMAL if bound else Status.UNKNOWN,
            message="; ".join(notes + self._notes()),
            settled=estimate.settled and bound is not None,
            degree=bound.degree if bound else None,
            method="riccati" if bound else None,
            certificate=bound.certificate if bound else None,
            history=history,
            gamma_min=estimate.gamma if estimate.game.cuts else min(estimate.gamma, found.loop.achieved),
            gamma=bound.value if bound else math.inf,
            achieved=found.loop.achieved,
            controller=found.controller,
            rightmost_root=found.loop.rightmost_root,
        )


def central_design(task: Task, estimate: Estimate, search: Search) -> Synthesis:
    """Propose laws for ever larger back-offs, until one is certified."""
    design, best, failures, retreat = _CentralDesign(task, estimate, search), None, 0, 0
    while failures < _MOST_CERTIFICATES:
        (found, gamma), retreat = design.candidate(retreat), retreat + 1
        if math.isinf(gamma):
            break
        if found is None:
            continue
        if best is None or found.loop.achieved < best.loop.achieved:
            best = found
        if found.loop.achieved < gamma - (room := gamma - estimate.gamma) / 10:
            if bound := design.certify(found.loop, gamma, gamma + 3 * room):
                return design.result(found, bound)
            failures, retreat = failures + 1, retreat + failures
    return design.result(best, None)
