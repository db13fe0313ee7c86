"""Stability and the H-infinity norm for delays that are uncertain, or that vary with time.

Constant delays are sampled first, for an unstable root or an attained gain (`pydelay.analysis.worst_case`).
The ranges are then covered with functionals by `pydelay.analysis.refinement`, which says when that stops.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from pydelay.analysis.messages import obstacle
from pydelay.analysis.refinement import Refinement, is_affordable
from pydelay.analysis.results import Norm, Stability
from pydelay.analysis.worst_case import Delays, Sample, WorstCaseSearch
from pydelay.certificates.cells import RangeCertificate
from pydelay.certificates.range_statement import RangeStatement
from pydelay.systems.channels import taps_of
from pydelay.systems.closing import ControllerLike, closed_loop
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Delay
from pydelay.systems.ranges import Range, read_ranges
from pydelay.systems.scaling import Scaling, choose_scaling
from pydelay.systems.system import DelaySystem, require_system, with_identities
from pydelay.theorems.dissipation import Box
from pydelay.theorems.motion import Motion
from pydelay.theorems.search import Search
from pysos import ModelError, Status

#: The points sampled in the whole box at first, in a cell that fails, and in the box before giving up.
_FIRST, _IN_CELL, _LAST = 8, 2, 64
#: Unless an SDP is within the budget, the points sampled times the number of ranges is at most this.
_WITHOUT_SDP = 1000
#: Where the gain is zero, its unit is this share of the plant's natural scale. The margins of an SDP alone
#: cost a few thousandths of that unit, and this brings them under the default tolerance.
_UNIT_FOR_ZERO_GAIN = 1 / 64


def _in_powers_of_two(scaling: Scaling) -> Scaling:
    """Round the units to powers of two, so that scaling by them is exact in floating point."""
    units = {name: 2.0 ** np.round(np.log2(value)) for name, value in vars(scaling).items()}
    time, w, y = (float(units.pop(name)) for name in ("time", "disturbance", "output"))
    return Scaling(time=time, disturbance=w, output=y, **units)


@dataclass
class _RangeProblem:
    """One question about a system: roots and gains at constant delays, and cells that cover the ranges."""

    system: DelaySystem
    controller: ControllerLike
    ranges: tuple[Range, ...]
    search: Search
    for_norm: bool

    def __post_init__(self) -> None:
        if self.search.cone != "moment":
            raise ModelError('cone must be "moment" with ranges: the Gram cone takes no parameters')
        if self.search.method == "riccati":
            raise ModelError('method must be "lmi" or "auto" with ranges')
        longest = (Delay(r.high, i) if r.low < r.high else r.high for i, r in enumerate(self.ranges))
        self.loop = self._closed(with_identities(self.system, list(longest)))
        if self.for_norm and not (self.loop.disturbances and self.loop.outputs):
            raise ModelError("system needs a disturbance (B1) and an output (C0 or C) to have a norm")
        self.scaling, self.sampling = (
            _in_powers_of_two(choose_scaling(self.loop)),
            WorstCaseSearch(self._loop_at),
        )
        self.low, self.high = np.array([(span.low, span.high) for span in self.ranges]).reshape(-1, 2).T
        self.stopped, self.bound = "", math.inf
        #: A bound this small counts as settled. It is positive only where every sampled gain is zero.
        self.negligible = 0.0

    def _closed(self, system: DelaySystem) -> LFT:
        loop = closed_loop(system, self.controller)
        return loop.between() if self.for_norm else loop.between("", "")

    def _loop_at(self, delays: Delays) -> LFT:
        return self._closed(self.system.replace(delays=delays))

    def _hardest(self, box: Box) -> dict[int, float] | None:
        """Return the worst constants that sampling finds in a cell, or None if they are not stable."""
        low, high, time = self.low.copy(), self.high.copy(), self.scaling.time
        for entry, ends in box.items():
            low[entry], high[entry] = np.multiply(ends, time)
        found = self.sampling.search(low, high, _IN_CELL)
        return {entry: found.delays[entry] / time for entry in box} if found.roots.kind == "stable" else None

    def enough(self, strong: bool = True) -> float:
        """Return the bound at which to stop, in the user's units."""
        worst, tol = self.sampling.worst, self.search.tol
        least = max(tol * self.scaling.gain, self.negligible)
        return max(worst.gain, worst.strong_gain * strong, least) * (1 + tol)

    def _plant(self) -> Callable[[int], Motion]:
        """Return the scaled plant, as a function of the number of terms kept of its long kernels."""
        time, lft = self.scaling.time, self.scaling.scaled(self.loop)
        ranges = {
            entry: Range(span.low / time, span.high / time, span.rate)
            for entry, span in enumerate(self.ranges)
            if span.low < span.high
        }
        # The Legendre polynomials change with an uncertain delay, so its kernel must be kept whole.
        fewest = max((kernel.order for kernel in lft.measure.kernels if kernel.identity in ranges), default=0)
        return cache(lambda count: Motion(lft, (max(count, fewest),) * len(taps_of(lft)), ranges))

    def run(self) -> RangeCertificate | None:
        """Return a certificate, unless none is found or a sampled root rules one out."""
        self.sampling.most_samples = max(_WITHOUT_SDP // max(int((self.low < self.high).sum()), 1), 2)
        worst = self.sampling.search(self.low, self.high, _FIRST)
        if worst.roots.kind == "stable" and is_affordable(self._plant(), self.search):
            self.sampling.most_samples = math.inf
            worst = self.sampling.search(self.low, self.high, _FIRST)
        if worst.roots.kind != "stable":
            return None
        if (aim := max(worst.gain, worst.strong_gain)) > 1e-9 * self.scaling.gain:
            self.scaling = _in_powers_of_two(self.scaling.with_gain(aim))
        elif self.for_norm:
            self.negligible = self.search.tol * self.scaling.gain
            self.scaling = _in_powers_of_two(self.scaling.with_gain(_UNIT_FOR_ZERO_GAIN * self.scaling.gain))
        unit = self.scaling.gain
        cover = Refinement(self._plant(), self.search, unit if self.for_norm else None)
        while cover.step(self.enough() / unit, self._hardest):
            pass
        self.stopped, self.bound = cover.stopped, cover.bound * unit * (1 + 1e-12)
        if self.bound == math.inf and self.sampling.worst.roots.kind == "stable":
            self.sampling.search(self.low, self.high, _LAST)
        worst = self.sampling.worst
        if worst.roots.kind != "stable" or not worst.gain * (1 - 1e-6) <= self.bound < math.inf:
            return None
        self.bound = max(self.bound, float(worst.gain))
        statement = RangeStatement(self.loop, self.bound if self.for_norm else None)
        return RangeCertificate(
            self.system, self.controller, self.ranges, self.scaling, cover.cells, statement
        )

    def failure(self) -> str:
        """Say why there is no certificate."""
        worst = self.sampling.worst
        if worst.roots.kind == "stable":
            scattered = any(sample.roots.scattered for sample in self.sampling.samples.values())
            scatter = ", apart from some that rounding has scattered" if scattered else ""
            return (
                f"the roots look stable where sampled{scatter}, but there is no certificate. {self.stopped}"
            )
        return f"at the constant delays {_listed(worst)}, the system is {obstacle(worst.roots, 1.0)}"


def _listed(sample: Sample) -> str:
    return "[" + ", ".join(f"{delay:.6g}" for delay in sample.delays) + "]"


def _degree(certificate: RangeCertificate | None) -> int | None:
    return None if certificate is None else max(cell.shape.degree for cell in certificate.cells)


def _status(certificate: RangeCertificate | None, worst: Sample) -> Status:
    if certificate is not None:
        return Status.OPTIMAL
    return Status.UNKNOWN if worst.roots.kind == "stable" else Status.INFEASIBLE


def ranged_stability(
    system: DelaySystem, controller: ControllerLike, ranges: Sequence[Range | None], search: Search
) -> Stability:
    """Decide whether a system is exponentially stable for all delays in their ranges."""
    problem = _RangeProblem(system, controller, read_ranges(require_system(system), ranges), search, False)
    certificate, worst = problem.run(), problem.sampling.worst
    if worst.roots.kind == "stable":
        worst = max(problem.sampling.samples.values(), key=lambda sample: sample.roots.rightmost.real)
    status = _status(certificate, worst)
    proved = "checked Lyapunov-Krasovskii functionals prove stability for all delays in the ranges"
    return Stability(
        status=status,
        message=problem.failure() if certificate is None else proved,
        settled=status != Status.UNKNOWN,
        degree=_degree(certificate),
        method=None if certificate is None else "lmi",
        certificate=certificate,
        history=tuple(search.history),
        verdict="unknown" if status == Status.UNKNOWN else worst.roots.kind,
        rightmost_root=worst.roots.rightmost,
        delays=worst.delays,
    )


def ranged_norm(
    system: DelaySystem, controller: ControllerLike, ranges: Sequence[Range | None], search: Search
) -> Norm:
    """Bracket the largest gain in energy from w to y, over all delays in their ranges."""
    problem = _RangeProblem(system, controller, read_ranges(require_system(system), ranges), search, True)
    certificate, worst = problem.run(), problem.sampling.worst
    status = _status(certificate, worst)
    lower = math.inf if status == Status.INFEASIBLE else float(worst.gain)
    gamma = math.inf if certificate is None else problem.bound
    settled = status == Status.INFEASIBLE or gamma <= problem.enough(strong=False)
    if certificate is None:
        message = "infinite: " * settled + problem.failure()
    elif settled:
        message = "certified for all delays in the ranges"
    else:
        message = "certified for all delays in the ranges, but not settled. " + (
            "A delay that varies can raise the gain above that of every constant one"
            if any(span.varies for span in problem.ranges)
            else "The delays can raise the gain at high frequency, and no certificate gets under that"
            if gamma <= problem.enough()
            else problem.stopped
        )
    return Norm(
        status=status,
        message=message,
        settled=settled,
        degree=_degree(certificate),
        method=None if certificate is None else "lmi",
        certificate=certificate,
        history=tuple(search.history),
        gamma=gamma,
        lower=lower,
        frequency=worst.frequency,
        delays=worst.delays,
    )
