"""The driver of every design: it assesses proposed controllers on the exact plant, and certifies one.

A `Proposer` offers controllers for each of the `backoff.targets`, in order of increasing gamma. The driver
computes the roots and the peak gain of each exact closed loop, and remembers the controller with the least
gain. As soon as that one meets the present target, with room left for a proof, the driver seeks a certificate
for that very controller, on the closed loop as a file stores it. If there is none, the controller is set
aside, and the driver goes on with a back-off about four times as large, whose controllers are milder.

The search stops at the first certificate, at the third failure to find one, or after the last target. There
the best controller is taken even if it misses the target, as one of a prescribed order may. If nothing was
certified, the best stabilizing controller is returned with an infinite gamma.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from pydelay.certificates.record import Bound
from pydelay.certificates.statement import stated
from pydelay.controllers.compensator import Compensator
from pydelay.controllers.controller import Controller
from pydelay.synthesis.backoff import FOR_CONTROLLER, Optimum, Target, targets
from pydelay.synthesis.closed_loop import Assessment, assess
from pydelay.synthesis.results import Designed
from pydelay.systems.system import DelaySystem
from pydelay.theorems.search import Search
from pysos import ModelError, Status

_Result = TypeVar("_Result", bound=Designed)
#: A search for a certificate is slowest when it fails, so the driver gives up after so many failures.
_MOST_FAILURES = 3


class Proposal(NamedTuple):
    """A controller or a filter in the user's units, its target, and the paper's certificate if it has one."""

    controller: Controller | Compensator
    target: Target
    lmi: Bound | None = None


class Candidate(NamedTuple):
    """A proposal, and its exact closed loop."""

    proposal: Proposal
    loop: Assessment


class Proposer(ABC):
    """A method of design. It proposes controllers and describes them; only the driver accepts one.

    `unit` is the user's gain that is 1 in the plant's scaled units.
    """

    #: The share of the back-off that a closed loop may use. The rest is the certificate's margin.
    usable_share = FOR_CONTROLLER
    #: By how many back-offs a certificate may exceed its aim. After a failure, the next target is 3 further.
    most_excess = 3

    def __init__(self, system: DelaySystem, backoff: float, search: Search, unit: float):
        self.system, self.backoff, self.search, self.unit = system, backoff, search, unit

    @property
    @abstractmethod
    def optimum(self) -> Optimum:
        """The least gain as it is known now. Proposing may refine it."""

    @property
    def targets(self) -> list[Target]:
        """The gains to aim at, for the present optimum."""
        return targets(self.optimum, self.backoff, self.unit)

    @abstractmethod
    def proposals(self, step: int) -> Iterator[Proposal]:
        """Yield controllers for ``targets[step]``, the simplest first."""

    def assess(self, controller: Controller | Compensator) -> Assessment:
        """Find the roots and the peak gain of the exact closed loop."""
        return assess(self.system, controller)

    def meets(self, candidate: Candidate, target: Target) -> bool:
        """Tell whether the attained gain leaves room for a certificate of the target."""
        return candidate.loop.achieved <= target.at(self.usable_share)

    def certify(self, candidate: Candidate, gamma: float, most: float) -> Bound | None:
        """Prove a bound of `gamma` for the exact closed loop; failing that, one up to `most`."""
        return candidate.loop.certify(gamma, self.search, most)

    def claim(self) -> str:
        """Say what a certificate proves."""
        return "certified, and checked on the exact closed loop"

    def failure(self) -> str:
        """Say what was not found."""
        return "no controller was found"

    def cause_of_excess(self, controller: Controller | Compensator) -> str:
        """Say why a certified gamma lies above the first target."""
        return "where no design passed"

    def notes(self) -> list[str]:
        """List what else the user should know of the design."""
        return []

    def fields(self, controller: Controller | Compensator) -> dict[str, Any]:
        """Return the fields of the result that hold the controller."""
        return {"controller": controller}


def _best(*candidates: Candidate | None) -> Candidate | None:
    """Return the stable candidate with the least attained gain."""
    stable = [each for each in candidates if each and math.isfinite(each.loop.achieved)]
    return min(stable, key=lambda each: each.loop.achieved, default=None)


def _improved(proposer: Proposer, step: int, best: Candidate | None) -> Candidate | None:
    """Assess the proposals for one target until the best controller so far meets it, and return that one."""
    for proposal in proposer.proposals(step):
        try:
            best = _best(best, Candidate(proposal, proposer.assess(proposal.controller)))
        except (ArithmeticError, ModelError, np.linalg.LinAlgError):
            # The loop is not well posed with this controller, or too ill-conditioned to be assessed.
            continue
        if best and proposer.meets(best, proposal.target):
            break
    return best


def _certified(proposer: Proposer, candidate: Candidate, target: Target) -> Bound | None:
    """Certify the first target, or else the attained gain with the margin that the first target leaves."""
    first = proposer.targets[0]
    gamma = max(first.gamma, candidate.loop.achieved * first.gamma / first.at(proposer.usable_share))
    most = max(gamma, target.gamma) * (1 + proposer.most_excess * (1 - first.least / first.gamma))
    return proposer.certify(candidate, gamma, most)


def _search(proposer: Proposer) -> tuple[Candidate | None, Bound | None]:
    """Return the first candidate that is certified, with its bound, or else the best one without a bound."""
    step, best, uncertified = 0, None, list[Candidate]()
    while step < len(proposer.targets) and len(uncertified) < _MOST_FAILURES:
        best = _improved(proposer, step, best)
        remaining = proposer.targets[step:]
        if best and remaining and (proposer.meets(best, remaining[0]) or len(remaining) == 1):
            if bound := _certified(proposer, best, remaining[0]):
                return best, bound
            uncertified.append(best)
            # The next target is skipped, since its controllers differ too little from this one.
            best, step = None, step + 1
        step += 1
    return _best(*uncertified, best), None


def _message(proposer: Proposer, candidate: Candidate | None, bound: Bound | None) -> str:
    optimum, stopped = proposer.optimum, proposer.search.stopped
    if candidate is None:
        notes = [f"{proposer.failure()}, which does not prove that there is none"]
    elif bound is None:
        reason = stopped or "no Riccati equation gave a certificate"
        notes = [f"UNCERTIFIED: the roots and the attained gain are computed, not proved, since {reason}"]
    else:
        notes = [proposer.claim()]
    if optimum.is_negligible:
        notes.append("gamma_min is zero or nearly so, and a smaller gamma would need larger gains")
    elif candidate and bound and bound.value > proposer.targets[0].gamma * (1 + 1e-9):
        cause = proposer.cause_of_excess(candidate.proposal.controller)
        notes.append(f"gamma is further from gamma_min than the back-off, {cause}")
    notes += proposer.notes()
    if not optimum.settled and optimum.stopped:
        notes.append(f"gamma_min had not settled at degree {optimum.degree}: {optimum.stopped}")
    return "; ".join(notes)


def design(proposer: Proposer, kind: type[_Result]) -> _Result:
    """Run a method of design, and return its result, whose certificate can be saved as it is."""
    candidate, bound = _search(proposer)
    optimum = proposer.optimum
    fields: dict[str, Any] = {
        "status": Status.OPTIMAL if bound else Status.UNKNOWN,
        "message": _message(proposer, candidate, bound),
        "history": tuple(proposer.search.history),
        "gamma_min": optimum.gamma,
    }
    if candidate is None:
        return kind(**fields)
    controller, loop = candidate.proposal.controller, candidate.loop
    fields |= proposer.fields(controller) | {"achieved": loop.achieved, "rightmost_root": loop.rightmost_root}
    if not optimum.is_conservative:
        fields["gamma_min"] = min(optimum.gamma, loop.achieved)
    if bound:
        controller.gamma = bound.value
        fields |= {"gamma": bound.value, "certificate": bound.certificate, "settled": optimum.settled}
        fields |= {"degree": bound.degree, "method": bound.method}
    return stated(kind(**fields), "hinf", proposer.system, controller)
