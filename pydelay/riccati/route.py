"""The Riccati route: with the multiplier fixed, a Riccati equation proposes the rest of the functional."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice, product
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.integrate import trapezoid

from pydelay.algebra.operators.numbers import from_moments
from pydelay.algebra.operators.plants import lft_operators
from pydelay.analysis.attempts import with_rests
from pydelay.analysis.results import Bound, Certificate
from pydelay.riccati.d_scaling import DScaling, Response, at_infinity, guards, response
from pydelay.riccati.solver import Saddle, saddle
from pydelay.systems.channels import Truncated, channels, kernel_terms, truncated
from pydelay.systems.layers import layered
from pydelay.systems.lft import LFT
from pydelay.systems.pade import Lifted, lifted
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import system_of
from pydelay.theorems.bounded_real import supply
from pydelay.theorems.search import Attempt, Search
from pydelay.theorems.statement import motion
from pysos.threads import Threads

_POINTS_PER_DECADE = 20
#: With fewer states and delayed signals than this, frequency responses cost next to nothing.
_SMALL = 30
_SLOPES = 0.5 / 3.0 ** np.arange(10)
#: The share of a multiplier's slope that may bound what was cut from a kernel.
_FOR_RESTS = 0.9
#: After so many equations that the grid wrongly took for solvable, the search ends.
_MOST_FAILURES = 6
_SHRINK, _CHEAP_SIDE = 0.6, 200
#: The multiples of an H2 bound's margins that are tried in turn.
_BOOSTS = (1, 10, 1000)


class Proposal(NamedTuple):
    """A lifted loop with the multipliers D'D (1 + alpha s / tau), and a margin on each entry of eta."""

    cut: Truncated
    system: Lifted
    D: np.ndarray
    alpha: float
    gamma: float
    margins: np.ndarray

    @property
    def degree(self) -> int:
        """The highest degree among the channels."""
        return max(self.system.counts, default=1) - 1

    def multipliers(self) -> list[np.ndarray]:
        """Return each channel's multiplier at s = 0."""
        return [self.D[own, own].T @ self.D[own, own] for own in self.system.channels]

    def rest_weights(self) -> list[float]:
        """Return the weight of Bessel's inequality for what was cut from each channel's kernels."""
        pairs = zip(self.multipliers(), self.system.delays)
        return [_FOR_RESTS * self.alpha / delay * float(np.linalg.eigvalsh(S)[0]) for S, delay in pairs]

    def solve(self, start: Saddle | None = None) -> Saddle | None:
        """Solve the Riccati equation of the moment inequality."""
        system, columns, side = self.system, self.system.columns, self.system.side
        outputs = np.vstack([system.y, self.D @ system.r])
        slopes = [
            np.kron(np.eye(count), self.alpha / delay * S)
            for count, delay, S in zip(system.counts, system.delays, self.multipliers())
        ]
        supply = outputs.T @ outputs - linalg.block_diag(
            np.zeros((system.states,) * 2),
            *slopes,
            self.gamma**2 * np.eye(system.disturbances),
            np.diag(np.repeat(self.rest_weights(), self.cut.rests)),
            (1 - self.alpha) * self.D.T @ self.D,
        )
        supply[np.diag_indices(side)] += self.margins
        if np.linalg.eigvalsh(supply[side:, side:]).max(initial=-1.0) >= 0:
            return None
        rates = system.rates()
        with Threads.for_size(2 * side):
            return saddle(rates[:, columns["eta"]], rates[:, side:], supply, start)


def _margins(system: Lifted, x: np.ndarray, r: np.ndarray, slack: float) -> np.ndarray:
    """Share out some slack among the entries of eta, given the squares that x and r can reach."""
    parts = [
        np.tile(delay * r[own], count)
        for delay, count, own in zip(system.delays, system.counts, system.channels)
    ]
    sizes = np.concatenate([x, *parts])
    floor = 1e-6 * np.median(sizes[sizes > 0]) if sizes.any() else 1.0
    return slack / max(len(x) + len(r), 1) / np.maximum(sizes, floor)


@dataclass
class RiccatiRoute:
    """The search for a certificate of one scaled loop, from w to y, that has no u.

    `seen` lists frequencies that matter, such as those of roots and peaks. The `search` keeps the record.
    """

    loop: LFT
    scaling: Scaling
    search: Search
    seen: np.ndarray
    #: Whether the functional must be positive. If not, it bounds the gain on motions that stay bounded.
    stable: bool = True
    #: Whether thin layers of the kernels are still to be split into windows.
    split: bool = True

    def __post_init__(self) -> None:
        self.loop = layered(self.loop) if self.split else self.loop
        self._taps = channels(self.loop)
        self._delays, self._widths = np.array(list(self._taps)), tuple(map(len, self._taps.values()))
        self.counts, self.scales = np.maximum(kernel_terms(self.loop, self._taps), 1), DScaling(self._widths)

    def _lift(self, disturbed: bool, alpha: float) -> tuple[Truncated, Lifted]:
        cut = truncated(self.loop, self._taps, self.counts.tolist())
        system = lifted(cut.lft, list(cut.taps.items()), cut.counts)
        self.scales.rests = np.repeat(np.arange(len(cut.rests)), cut.rests)
        self.scales.rest_sizes = np.sqrt(_FOR_RESTS * alpha / self._delays[self.scales.rests])
        return cut, system if disturbed else system.undisturbed()

    def _grid(self, system: Lifted) -> np.ndarray:
        poles = np.linalg.eigvals(system.dx[:, : system.states])
        marks = np.abs(np.concatenate([poles, self.seen, 1 / self._delays, self.counts / self._delays]))
        marks = marks[np.isfinite(marks) & (marks > 1e-9 * marks[np.isfinite(marks)].max(initial=0.0))]
        resolved = (self.counts / self._delays).min(initial=marks.max(initial=1.0)) / 4
        low, high = marks.min(initial=resolved) / 10, 30 * marks.max(initial=1.0)
        fine = _POINTS_PER_DECADE * (4 if len(system.r) + system.states < _SMALL else 1)
        parts = [
            np.geomspace(low, resolved, 10),
            np.geomspace(resolved, top := min(100 * resolved, high), 2 * fine),
        ]
        parts.append(np.geomspace(top, high, int(fine / 4 * np.log10(high / top)) + 1))
        sharp = [p for p in (*poles, *self.seen) if np.isfinite(p) and abs(p.real) < 0.3 * p.imag][:40]
        parts += [p.imag * (1 + 1e-9) + abs(p.real) * np.array([-2, -1, -0.5, 0, 0.5, 1, 2]) for p in sharp]
        return np.unique(np.concatenate(parts))

    def _slope(self, system: Lifted, gamma: float) -> float | None:
        """Return an alpha that leaves room at infinite frequency, where delays may pass a signal whole."""
        for alpha in _SLOPES:
            if self.scales.tune(at_infinity(system, min(2 * alpha, 0.6)), gamma, 1 - alpha / 4).max() < 1:
                return float(alpha)
        return None

    def _raise(self, chosen: np.ndarray, frequency: float = 0.0) -> bool:
        """Give some channels more moments, as far as the budget allows."""
        wanted = np.maximum(
            np.ceil(1.25 * self.counts), np.minimum(0.5 * frequency * self._delays, 4 * self.counts)
        )
        more, widths = np.where(chosen, wanted - self.counts, 0), np.array(self._widths)
        room = self.search.largest_side - self.loop.states - self.counts @ widths
        more = (more * min(max(room, 0) / max(more @ widths, 1), 1)).astype(int)
        self.counts = self.counts + more
        if not self._widths:
            self.search.stopped = "with no delay, only rounding errors stand in the way of a certificate"
        elif not more.any():
            self.search.stopped = (
                f"the Riccati equation may have a side of {self.search.largest_side} at most"
            )
        return bool(more.any())

    def _room(self, system: Lifted, found: Response, gamma: float, alpha: float, slack: float) -> np.ndarray:
        """Return margins on eta that use up less than the slack which the gains leave."""
        x, r = (
            (np.abs(self.scales.applied(part, gamma, rows=False)) ** 2).sum(axis=2).max(axis=0)
            for part in (found.x, found.r)
        )
        # The moments also answer a deviation directly.
        return _margins(
            system, x, r + (np.linalg.pinv(self.scales.matrix()) ** 2).sum(axis=1) / alpha, slack / 6
        )

    def proposals(
        self, gamma: float, slack: float, disturbed: bool = True, most: float = np.inf
    ) -> Iterator[Proposal]:
        """Yield what the grid suggests for a gain that lies `slack` of its square above the true one.

        When the degrees can rise no more, gamma does, up to `most`.
        """
        cut, system = self._lift(disturbed, _SLOPES[0])
        while (alpha := self._slope(system, gamma)) is None:
            if not system.disturbances or (gamma := gamma * (1 + (slack := 3 * slack))) > min(most, 1e6):
                self.search.stopped = "no multiplier bounds what passes the delays at infinite frequency"
                return
        guarded, failures = system.states + len(system.r) < _SMALL, 0
        while gamma <= most and slack < 1e6:
            cut, system = self._lift(disturbed, alpha)
            try:
                found = response(system, self._grid(system), alpha)
            except np.linalg.LinAlgError:
                found = response(system, self._grid(system) * (1 + 1e-6), alpha)
            gains, aim = np.concatenate([found.gains, at_infinity(system, alpha)]), 1 - min(slack, alpha) / 2
            if guarded and system.disturbances:
                gains = np.concatenate(
                    [guards(found, system.disturbances, gamma**2 * (1 - aim) / 4), gains], axis=1
                )
            values = self.scales.tune(gains, gamma, aim) if self._widths else np.array([aim])
            if values.max() < (1 + aim) / 2:
                room = min(1 - values.max(), slack)
                if failures % 2 and len(self._widths) < _SMALL:
                    self.scales.lighten(gains, gamma, 1 - (room := 0.8 * room))
                margins = self._room(system, found, gamma, alpha, room)
                yield Proposal(cut, system, self.scales.matrix(), alpha, gamma, margins)
                raised, guarded, failures = self._raise(self.counts > 0) or not guarded, True, failures + 1
                if failures > 1 and system.disturbances and gamma * np.sqrt(1 + 2 * slack) <= most:
                    # More moments did not help, so it may be rounding that needs the room.
                    gamma, slack = gamma * np.sqrt(1 + 2 * slack), 3 * slack
            else:
                blame = self.scales.blame(gains[np.argsort(-values)[:24]], gamma, aim)
                lowest = np.append(found.frequencies, 0.0)[values > aim][0]
                raised = self._raise(blame >= 0.03 * blame.max(), lowest)
            if not raised and not system.disturbances:
                return
            if not raised:
                gamma, slack = gamma * np.sqrt(1 + slack / 2), 1.5 * slack

    def _solved(
        self, proposal: Proposal, purpose: str, value: Callable[[np.ndarray], float]
    ) -> Saddle | None:
        """Solve a proposal's equation, and record the value that follows from its solution."""
        begun, found, side = time.perf_counter(), proposal.solve(), proposal.system.side
        status, bound = ("infeasible", np.inf) if found is None else ("optimal", value(found.X))
        unknowns, seconds = side * (side + 1) // 2, time.perf_counter() - begun
        self.search.history.append(
            Attempt(purpose, proposal.degree, status, bound, unknowns, 0, seconds, "riccati")
        )
        return found

    def _built(self, proposal: Proposal, found: Saddle) -> Iterator[tuple[Certificate, np.ndarray]]:
        """Yield a solution with the theorem's form, built in the algebra; then the same, refined."""
        cut, lift = proposal.cut, proposal.system
        system = motion(lft_operators(cut.lft, list(cut.taps.items())), bool(lift.disturbances))
        ends = [((1 - proposal.alpha) * S, S) for S in proposal.multipliers()]
        for refined in (False, True):
            if (candidate := proposal.solve(found) if refined else found) is not None:
                P = from_moments(system.plant.space, candidate.X, lift.counts, ends)
                form = with_rests(supply(P, system, proposal.gamma**2), system, cut, proposal.rest_weights())
                yield Certificate(system_of(cut.lft), self.scaling, P, form, stable=self.stable), candidate.X

    def _checked(
        self, proposal: Proposal, found: Saddle, value: Callable[[np.ndarray], float]
    ) -> Bound | None:
        for certificate, X in self._built(proposal, found):
            if certificate.check():
                return Bound(certificate, float(value(X)) * (1 + 1e-12), proposal.degree, "riccati")
        return None

    def candidates(self, slack: float) -> Iterator[Certificate]:
        """Yield functionals for a scaled gain of 1, for another judge to check."""
        for proposal in islice(self.proposals(1.0, slack, most=1.0), _MOST_FAILURES):
            if found := proposal.solve():
                yield from (certificate for certificate, _ in self._built(proposal, found))

    def certify(self, gamma: float = 1.0, slack: float = 0.1, most: float = np.inf) -> Bound | None:
        """Prove stability, and with a w that the gain is below gamma or as little above it as can be."""
        purpose, unit = ("norm", self.scaling.gain) if self.loop.disturbances else ("stability", 0.0)
        for proposal in islice(self.proposals(gamma, slack, most=most), _MOST_FAILURES):
            value = partial(_constant, proposal.gamma * unit)
            if (found := self._solved(proposal, purpose, value)) and (
                bound := self._checked(proposal, found, value)
            ):
                return bound
        return None

    def _energy_margins(self, proposal: Proposal, norm: float) -> np.ndarray:
        """Return margins that add little to the energy of the impulse response."""
        system = self._lift(True, proposal.alpha)[1]
        found = response(system, self._grid(system), proposal.alpha)
        squares = (
            (np.abs(part[:, :, : system.disturbances]) ** 2).sum(axis=2) for part in (found.x, found.r)
        )
        x, r = (trapezoid(part, found.frequencies, axis=0) / np.pi for part in squares)
        return _margins(system, x, r, self.search.tol / 5 * norm**2)

    def energy(self, lower: float, unit: float) -> Bound | None:
        """Bound the H2 norm, which is at least `lower` in the user's units, where 1 is `unit`."""
        B = self.loop.part("x", "w").now

        def value(X: np.ndarray) -> float:
            return unit * float(np.trace(B.T @ X[: len(B), : len(B)] @ B).clip(0)) ** 0.5

        found: list[tuple[float, Proposal, Saddle]] = []
        levels = 0
        for k, proposal in enumerate(self.proposals(1.0, 0.1, disturbed=False)):
            # The whole size of the multipliers adds to the bound, so they shrink for as long as that helps.
            last, allowed, levels = np.inf, self._energy_margins(proposal, lower / unit), levels + bool(found)
            for shrink in _SHRINK ** np.arange(20):
                trial = proposal._replace(
                    D=shrink * proposal.D, margins=np.minimum(shrink**2 * proposal.margins / 10, allowed)
                )
                if (solution := self._solved(trial, "norm", value)) is None or value(solution.X) >= last:
                    break
                self.scales.numbers[0] += np.log(_SHRINK) * (shrink < 1)
                found.append((last := value(solution.X), trial, solution))
            found = sorted(found, key=lambda item: item[0])[:3]
            # The gap closes slowly, so a large equation must be worth its time.
            near = lower * (1 + self.search.tol * max(1, (proposal.system.side / _CHEAP_SIDE) ** 3))
            if (found and found[0][0] <= near) or (levels if found else k) >= _MOST_FAILURES:
                self.search.stopped = "the Riccati route would need a far larger equation"
                break
            self._raise(self.counts > 0)
        for boost, (_, proposal, solution) in product(_BOOSTS, found):
            wider = proposal._replace(margins=boost * proposal.margins)
            again = solution if boost == 1 else self._solved(wider, "norm", value)
            if again and (bound := self._checked(wider, again, value)):
                return bound
        return None


def _constant(value: float, X: np.ndarray) -> float:
    return value
