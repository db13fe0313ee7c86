"""The Riccati route: D-scaling chooses a functional's weights, and a Riccati equation gives the rest of it.

Each channel's weight is fixed as D'D (1 + alpha s / tau). By the KYP lemma, the LMI that remains for P can be
solved by a Riccati equation. The algorithm for stability and for the H-infinity norm is this.

1. Choose the weights' slope alpha: the largest for which some D-scaling holds at infinite frequency.
2. Tune D on a grid of frequencies. While the scaled gain stays above 1, give more moments to the channels
   that contribute most to the excess. If the budget allows no more, raise gamma.
3. Solve the Riccati equation, and check the functional with the theorem's own forms. If either fails, give
   more moments to every channel, and return to step 2.

A failure is often due to rounding. So after the first, a small loop's weights are shrunk, since large ones
add terms that cancel. From the second on, gamma rises too.

It stops at the first checked functional, after `_MOST_EQUATIONS` equations, or when gamma passes its limit.
`Search.stopped` then says whether the budget was the cause.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.integrate import trapezoid

from pydelay.certificates.record import ROUNDED_UP, Bound, Certificate
from pydelay.frequency.grid import frequency_grid, lightly_damped
from pydelay.riccati.d_scaling import DScaling
from pydelay.riccati.discs import Response, at_infinity, response
from pydelay.riccati.equation import FOR_REMAINDERS, Equation
from pydelay.riccati.solver import Saddle
from pydelay.systems.channels import kernel_terms, taps_of
from pydelay.systems.lft import LFT
from pydelay.systems.scaling import Scaling
from pydelay.theorems.motion import Motion
from pydelay.theorems.search import Attempt, Search

#: The density of the grid where it matters most, and all its points in the band that the moments resolve.
_POINTS_PER_DECADE, _RESOLVED_POINTS = 20, 10
#: With fewer states and delayed signals than this, frequency responses cost next to nothing.
_SMALL = 30
#: The slopes alpha that are tried in turn.
_SLOPES = 0.5 / 3.0 ** np.arange(10)
#: After so many equations that the grid wrongly took for solvable, the search ends.
_MOST_EQUATIONS = 6
#: A channel gets more moments if its share in the excess, at so many of the worst frequencies, is at least
#: this much of the largest.
_WORST, _LEAST_SHARE = 24, 0.03
#: Shrinking the weights may use up all but this share of the room that the scaled gain leaves.
_ROOM_KEPT = 0.8
#: The search gives up beyond this gain, in scaled units, since so loose a bound would be of no use.
_HUGE = 1e6
#: For an H2 norm, each step multiplies the weights by this, at most so many times.
_SHRINK, _MOST_SHRINKS = 0.36, 20
#: Beyond this side, the accuracy asked of an H2 bound falls with the cost of the equation.
_CHEAP_SIDE = 200


class PosedEquation(NamedTuple):
    """An equation that the grid finds solvable for a scaled gain, with a margin on each entry of eta."""

    equation: Equation
    gamma: float
    margins: np.ndarray
    #: The factor of all the weights.
    scale: float = 1.0

    def solve(self, start: Saddle | None = None) -> Saddle | None:
        """Return the stabilizing solution, if there is one."""
        return self.equation.solve(self.gamma, self.margins, self.scale, start)


class _Step(NamedTuple):
    """A bound on the H2 norm that is not yet checked, with its equation and its solution."""

    bound: float
    proposal: PosedEquation
    solution: Saddle


def _widened(gamma: float, slack: float, factor: float) -> tuple[float, float]:
    """Multiply the slack by a factor, and return the larger gamma that gives it, with the new slack."""
    return gamma * (1 + (factor - 1) * slack) ** 0.5, factor * slack


def _margins(motion: Motion, x: np.ndarray, r: np.ndarray, slack: float) -> np.ndarray:
    """Divide some slack into a margin for each entry of eta, given the squared gains to x and to r."""
    first = motion.lft.measure.shape[0]
    parts = [
        np.tile(channel.delay * r[channel.rows.start - first : channel.rows.stop - first], count)
        for channel, count in zip(motion.channels, motion.kept)
    ]
    sizes = np.concatenate([x, *parts])
    floor = 1e-6 * np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return slack / max(len(x) + len(r), 1) / np.maximum(sizes, floor)


@dataclass
class RiccatiRoute:
    """The search for a certificate of one scaled LFT, from w to y, that has no u.

    Attributes
    ----------
    loop : LFT
    scaling : Scaling
    search : Search
    roots : ndarray
        Points whose frequencies the grid must resolve: the leading roots, and the place of the peak gain.
    stable : bool
        Whether the functional must be positive. If not, it bounds the gain on motions that decay.
    """

    loop: LFT
    scaling: Scaling
    search: Search
    roots: np.ndarray
    stable: bool = True

    def __post_init__(self) -> None:
        taps = taps_of(self.loop)
        self._delays, self._widths = np.array(list(taps)), np.array(list(map(len, taps.values())), dtype=int)
        self._is_small = self.loop.states + self._widths.sum() < _SMALL
        self._counts, self._D = np.maximum(kernel_terms(self.loop, taps), 1), DScaling(tuple(self._widths))

    def _motion(self, disturbed: bool, alpha: float) -> Motion:
        """Truncate the kernels at the present degrees, and tell the D-scaling of the remainders."""
        motion = Motion(self.loop, tuple(self._counts.tolist()), disturbed=disturbed)
        sizes = motion.remainder_sizes
        self._D.remainders = np.repeat(np.arange(len(sizes)), sizes)
        self._D.remainder_sizes = np.sqrt(FOR_REMAINDERS * alpha / self._delays[self._D.remainders])
        return motion

    def _grid(self, motion: Motion) -> np.ndarray:
        """Return the frequencies at which D is tuned.

        They are densest for two decades from the first frequency that the moments do not resolve. Below it
        the scaled gain is close to the true one, and far above it close to its limit.
        """
        poles = np.concatenate([np.linalg.eigvals(motion.lft.part("x", "x").now), self.roots])
        rates = np.abs(np.concatenate([poles, 1 / self._delays, self._counts / self._delays]))
        rates = rates[np.isfinite(rates) & (rates > 1e-9 * rates[np.isfinite(rates)].max(initial=0.0))]
        resolved = (self._counts / self._delays).min(initial=rates.max(initial=1.0)) / 4
        low, high = rates.min(initial=resolved) / 10, 30 * rates.max(initial=1.0)
        dense = _POINTS_PER_DECADE * (4 if self._is_small else 1)
        return frequency_grid(
            (low, resolved, 100 * resolved, high),
            (_RESOLVED_POINTS / np.log10(resolved / low), dense, dense / 4),
            poles=lightly_damped(poles, 0.3)[:40],
        )

    def _response(self, motion: Motion, alpha: float) -> Response:
        try:
            return response(motion, self._grid(motion), alpha)
        except np.linalg.LinAlgError:
            # A point of the grid has met a pole on the imaginary axis.
            return response(motion, self._grid(motion) * (1 + 1e-6), alpha)

    def _slope(self, motion: Motion, gamma: float) -> float | None:
        """Return an alpha that leaves room at infinite frequency, where delays may pass a signal whole."""
        for alpha in _SLOPES:
            if self._D.tune(at_infinity(motion, min(2 * alpha, 0.6)), gamma, 1 - alpha / 4).max() < 1:
                return float(alpha)
        return None

    def _more_moments(self, chosen: np.ndarray | bool = True, frequency: float = 0.0) -> bool:
        """Give some channels a quarter more moments, or enough to resolve a frequency, within the budget."""
        resolving = np.minimum(0.5 * frequency * self._delays, 4 * self._counts)
        more = np.where(chosen, np.maximum(np.ceil(1.25 * self._counts), resolving) - self._counts, 0)
        room = self.search.largest_side - self.loop.states - self._counts @ self._widths
        more = (more * min(max(room, 0) / max(more @ self._widths, 1), 1)).astype(int)
        self._counts = self._counts + more
        if not len(self._widths):
            self.search.stopped = "with no delay, only rounding errors stand in the way of a certificate"
        elif not more.any():
            self.search.stopped = (
                f"the Riccati equation may have a side of {self.search.largest_side} at most"
            )
        return bool(more.any())

    def _margins_within(
        self, motion: Motion, found: Response, gamma: float, alpha: float, slack: float
    ) -> np.ndarray:
        """Return margins on eta that use up less than the slack which the gains leave."""
        x, r = (
            (np.abs(self._D.applied(part, gamma, rows=False)) ** 2).sum(axis=2).max(axis=0)
            for part in (found.x, found.r)
        )
        # A deviation from a disc's centre also enters the moments directly, and not only through r.
        return _margins(motion, x, r + (np.linalg.pinv(self._D.matrix()) ** 2).sum(axis=1) / alpha, slack / 6)

    def proposals(
        self, gamma: float, slack: float, disturbed: bool = True, most: float = np.inf
    ) -> Iterator[PosedEquation]:
        """Yield equations that the grid finds solvable, each with more moments than the last.

        `slack` is the share of gamma squared by which it exceeds the square of the true gain.
        """
        motion, has_w = self._motion(disturbed, _SLOPES[0]), disturbed and bool(self.loop.disturbances)
        while (alpha := self._slope(motion, gamma)) is None:
            slack *= 3
            if not has_w or (gamma := gamma * (1 + slack)) > min(most, _HUGE):
                self.search.stopped = "no multiplier bounds what passes the delays at infinite frequency"
                return
        failures = 0
        while gamma <= most and slack < _HUGE:
            motion = self._motion(disturbed, alpha)
            found, aim = self._response(motion, alpha), 1 - min(slack, alpha) / 2
            gains = np.concatenate([found.gains, at_infinity(motion, alpha)])
            values = self._D.tune(gains, gamma, aim) if len(self._widths) else np.array([aim])
            if values.max() < (1 + aim) / 2:
                room = min(1 - values.max(), slack)
                if self._is_small and failures:
                    room *= _ROOM_KEPT
                    self._D.shrink(gains, gamma, 1 - room)
                margins = self._margins_within(motion, found, gamma, alpha, room)
                yield PosedEquation(Equation(motion, self._D.matrix(), alpha), gamma, margins)
                has_more, failures = self._more_moments(), failures + 1
                if failures > 1 and has_w and _widened(gamma, slack, 3)[0] <= most:
                    gamma, slack = _widened(gamma, slack, 3)
            else:
                shares = self._D.shares(gains[np.argsort(-values)[:_WORST]], gamma, aim)
                lowest = np.append(found.frequencies, 0.0)[values > aim][0]
                has_more = self._more_moments(shares >= _LEAST_SHARE * shares.max(), lowest)
            if not has_more and not has_w:
                return
            if not has_more:
                gamma, slack = _widened(gamma, slack, 1.5)

    def _solved(self, proposal: PosedEquation, value: Callable[[np.ndarray], float]) -> Saddle | None:
        """Solve a proposal's equation, and record the value that follows from its solution."""
        begun, found, side = time.perf_counter(), proposal.solve(), proposal.equation.side
        status, bound = ("infeasible", np.inf) if found is None else ("optimal", value(found.X))
        purpose, degree = "norm" if self.loop.disturbances else "stability", proposal.equation.shape.degree
        costs = side * (side + 1) // 2, 0, time.perf_counter() - begun
        self.search.history.append(Attempt(purpose, degree, status, bound, *costs, "riccati"))
        return found

    def _certificates(
        self, proposal: PosedEquation, found: Saddle
    ) -> Iterator[tuple[Certificate, np.ndarray]]:
        """Yield the record of a solution, and then that after one step of iterative refinement."""
        for refined in (False, True):
            if (solution := proposal.solve(found) if refined else found) is not None:
                functional = proposal.equation.functional(solution.X, proposal.gamma, proposal.scale)
                theorem = functional.theorem()
                yield (
                    Certificate.of(functional, self.scaling, theorem.V, theorem.form, self.stable),
                    solution.X,
                )

    def _checked(
        self, proposal: PosedEquation, found: Saddle, value: Callable[[np.ndarray], float]
    ) -> Bound | None:
        for certificate, P in self._certificates(proposal, found):
            if certificate.check():
                return Bound(certificate, value(P) * ROUNDED_UP, proposal.equation.shape.degree, "riccati")
        return None

    def certify(self, gamma: float = 1.0, slack: float = 0.1, most: float = np.inf) -> Bound | None:
        """Prove stability, and with a w that the gain is below gamma or as little above it as can be."""
        unit = self.scaling.gain if self.loop.disturbances else 0.0
        for proposal in islice(self.proposals(gamma, slack, most=most), _MOST_EQUATIONS):

            def value(_: np.ndarray, bound: float = float(proposal.gamma * unit)) -> float:
                return bound

            if (found := self._solved(proposal, value)) and (bound := self._checked(proposal, found, value)):
                return bound
        return None

    def _energy_margins(self, equation: Equation, norm: float) -> np.ndarray:
        """Return margins that add little to the energy of the impulse response."""
        motion, w = replace(equation.motion, disturbed=True), self.loop.disturbances
        found = self._response(motion, equation.alpha)
        squares = ((np.abs(part[:, :, :w]) ** 2).sum(axis=2) for part in (found.x, found.r))
        x, r = (trapezoid(part, found.frequencies, axis=0) / np.pi for part in squares)
        return _margins(motion, x, r, self.search.tol / 5 * norm**2)

    def _with_least_weights(
        self, proposal: PosedEquation, norm: float, value: Callable[[np.ndarray], float]
    ) -> _Step | None:
        """Shrink the weights for as long as that lowers the H2 bound."""
        best, allowed = None, self._energy_margins(proposal.equation, norm)
        for scale in _SHRINK ** np.arange(_MOST_SHRINKS):
            trial = proposal._replace(scale=scale, margins=np.minimum(scale * proposal.margins / 10, allowed))
            if (found := self._solved(trial, value)) is None or (best and value(found.X) >= best.bound):
                break
            best = _Step(value(found.X), trial, found)
        if best:
            self._D.multiply(best.proposal.scale**0.5)
        return best

    def energy(self, lower: float, unit: float) -> Bound | None:
        """Bound the H2 norm, which is at least `lower` in the user's units, where 1 is `unit`.

        The weights add to the bound, so at each degree they are shrunk as far as the equation allows. The
        degree rises until the bound is within `tol` of `lower`, or until more than `_MOST_EQUATIONS` degrees
        have given a bound, or more than that many have failed. Beyond `_CHEAP_SIDE`, `tol` is relaxed. The
        least bound that passes the check is returned.
        """
        B = self.loop.part("x", "w").now

        def value(P: np.ndarray) -> float:
            return unit * float(np.trace(B.T @ P[: len(B), : len(B)] @ B).clip(0)) ** 0.5

        steps, failures = list[_Step](), 0
        for proposal in self.proposals(1.0, 0.1, disturbed=False):
            if step := self._with_least_weights(proposal, lower / unit, value):
                steps.append(step)
            failures += step is None
            near = lower * (1 + self.search.tol * max(1, (proposal.equation.side / _CHEAP_SIDE) ** 3))
            if (step and step.bound <= near) or max(len(steps), failures) > _MOST_EQUATIONS:
                self.search.stopped = "the Riccati route would need a far larger equation"
                break
            self._more_moments()
        steps.sort(key=lambda step: step.bound)
        return next(
            filter(None, (self._checked(step.proposal, step.solution, value) for step in steps)), None
        )
