"""State feedback on Pade models of a plant: an estimate of the optimum, and the central law.

Nothing here is a bound. The states of a model stand for moments of the histories, so its gains are a law
for the exact plant, which is then judged and certified like any other.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize

from pydelay import legendre
from pydelay.synthesis.full_information import Play, least, play
from pydelay.systems.channels import channels, kernel_terms, taps_of
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure, Piecewise
from pydelay.systems.pade import moment_model, pade_closure
from pydelay.systems.rewriting import opened
from pydelay.theorems.search import Attempt, Search
from pysos.indexing import spans
from pysos.threads import Threads

#: The weight that makes a singular problem regular, in scaled units.
LIGHT = 1e-4
#: The moments of the longest delay, in turn. A shorter one gets the share (its ratio) ** `_SHARE` of them.
_ORDERS, _SHARE = (1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48, 64, 85, 113, 150), 0.75
#: A scaled gain that stands for infinity.
_HUGE = 1e7
#: The sides up to which a game costs next to nothing, little, and so little that a bisection is worth it.
_CHEAP_SIDE, _POLISHED_SIDE, _BISECTED_SIDE = 70, 250, 800


@dataclass(frozen=True)
class Weights:
    """What is added to y: light multiples of u and of x, and a scaled copy of what enters each cut."""

    inputs: float = 0.0
    states: float = 0.0
    cuts: tuple[float, ...] = ()


class Game:
    """The H-infinity game on one Pade model of a scaled plant, whose unreadable histories are cut."""

    def __init__(self, plant: LFT, order: int):
        self.loop, self._leaving, self._entering = opened(plant)
        self.cuts, taps = len(set(self._leaving)), taps_of(self.loop)
        shares = (np.array(list(taps)) / max(taps, default=1.0)) ** _SHARE
        counts = np.maximum(np.ceil(order * shares).astype(int), kernel_terms(self.loop, taps))
        self.channels, self._counts = channels(self.loop), counts.tolist()
        self.system = moment_model(self.loop, self.channels, self._counts)
        self.side, self._pade = self.system.states, pade_closure(self.system, self.channels, self._counts)
        self._y = self.system.part("y", "xwue").now
        self._rates = self.system.part("x", "xwue").now @ self._pade

    def _posed(self, gamma: float, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of an output, and the sizes of w, between which the gain must be below 1."""
        system, scales = self.system, np.array(weights.cuts)
        y, w = len(self._y) - len(self._entering), system.disturbances - len(self._leaving)
        each = np.eye(self._y.shape[1])
        light = weights.inputs * each[system.places("u")], weights.states * each[: self.loop.states]
        rows = np.vstack([self._y[:y], *light]) / gamma
        rows = np.vstack([rows, scales[self._entering, None] * self._y[y:]])
        sizes = np.concatenate([np.ones(w), 1 / scales[self._leaving]])
        rows[:, system.places("w")] *= sizes
        return rows, sizes

    def play(self, gamma: float, weights: Weights) -> Play | None:
        """Solve the game, or return None if no law keeps the model's gain below gamma."""
        rows, sizes = self._posed(gamma, weights)
        A, Bw, Bu = (self._rates[:, self.system.places(name)] for name in "xwu")
        with Threads.for_size(2 * self.side):
            return play(A, Bw * sizes, Bu, rows @ self._pade, 1.0, False)

    def law(self, gamma: float, weights: Weights) -> Measure | None:
        """Return the central law, on the history of the loop's (x, r, w, u)."""
        if (found := self.play(gamma, weights)) is None:
            return None
        system, rows, e = self.system, self._posed(gamma, weights)[0], self.system.places("e")
        D, w = rows[:, system.places("wu")], system.disturbances
        # Where y reads delayed values, the law answers those themselves, and not the model's guess at them.
        direct = -np.linalg.solve(D.T @ D - np.diag(np.arange(D.shape[1]) < w), D.T @ rows[:, e])[w:]
        F = found.Fu - direct @ self._pade[e, : self.side]
        now = F[:, : self.loop.states] @ np.eye(self.loop.states, self.loop.measure.shape[1])
        points, kernels = [(0.0, now)], []
        widths = [c.width for c in self.channels]
        moments = spans(np.multiply(widths, self._counts).tolist(), self.loop.states)
        for (delay, tap, *_), own, channel in zip(self.channels, moments, spans(widths)):
            series = F[:, own].reshape(len(F), -1, len(tap)).swapaxes(0, 1)
            series = series * legendre.near_values(delay, len(series))[:, None, None]
            kernels.append(Piecewise(np.array([-delay, 0.0]), series[None], tap))
            points.append((delay, direct[:, channel] @ tap))
        return Measure(now.shape, tuple(points), tuple(kernels))

    def is_singular(self) -> bool:
        """Tell whether y leaves some input without a weight."""
        direct = self._y[: len(self._y) - len(self._entering), self.system.places("u")]
        return bool((np.linalg.svd(direct, compute_uv=False) > LIGHT).sum() < self.system.inputs)

    def has_axis_zero(self, weights: Weights) -> bool:
        """Tell whether some undamped motion costs nothing, so that the best law would leave it undamped."""
        places, rows = self.system.places, self._posed(1.0, weights)[0] @ self._pade
        A, B = self._rates[:, places("x")], self._rates[:, places("u")]
        found = play(A, B[:, :0], B, np.delete(rows, places("w"), 1), 1.0, False)
        return found is None or np.linalg.eigvals(A + B @ found.Fu).real.max() > -1e-6

    def least(self, weights: Weights, guess: float, tol: float, step: float = 2.0) -> float:
        """Return the model's optimum, from above."""
        return least(partial(self.play, weights=weights), guess, tol, step)

    def scaled_cuts(self, weights: Weights) -> Weights:
        """Return the weights with scales for the cuts that give a small optimum."""

        def at(logs: np.ndarray) -> Weights:
            return Weights(weights.inputs, weights.states, tuple(np.exp(logs)))

        def cost(logs: np.ndarray, guess: float, tol: float) -> float:
            return math.log(min(self.least(at(logs), guess, tol), _HUGE))

        starts = [np.full(self.cuts, log) for log in np.arange(-5, 3, 0.5)]
        starts = [logs for logs in starts if self.play(_HUGE / 1e3, at(logs))] or starts[:1]
        value, start = min(((cost(logs, 1.0, 0.1), logs) for logs in starts), key=lambda pair: pair[0])
        if value >= math.log(_HUGE):
            return at(start)
        simplex = start + 0.4 * np.eye(self.cuts + 1, self.cuts)
        options = {"initial_simplex": simplex, "maxfev": 20 + 15 * self.cuts, "xatol": 0.02, "fatol": 1e-3}
        return at(optimize.minimize(cost, start, (math.exp(value), 1e-3), "Nelder-Mead", options=options).x)


class Estimate:
    """The optimum of ever finer models of a scaled plant, whose gain 1 is `unit` for the user."""

    def __init__(self, plant: LFT, unit: float, search: Search, tol: float):
        self._plant, self._unit, self._search, self._tol = plant, unit, search, tol
        self.game = Game(plant, 2)
        self.weights = Weights(LIGHT * self.game.is_singular(), 0.0, (1.0,) * self.game.cuts)
        if self.game.has_axis_zero(self.weights):
            self.weights = Weights(self.weights.inputs, LIGHT, self.weights.cuts)
        #: The optimum for each order so far, in scaled units.
        self.values: dict[int, float] = {}
        self.order, self.value, self.settled, self.stopped = 0, math.inf, False, ""
        self.refine()

    @property
    def gamma(self) -> float:
        """The latest optimum, in the user's units."""
        return self.value * self._unit

    @property
    def is_negligible(self) -> bool:
        """Whether the optimum cannot be told from zero, or from what the light weights add."""
        return self.value < (10 * LIGHT if self.weights.inputs or self.weights.states else 1e-6)

    def order_within(self, tol: float) -> int:
        """Return the lowest order whose optimum is within `tol` of the latest."""
        return min(k for k, value in self.values.items() if math.isclose(value, self.value, rel_tol=tol))

    def _finer(self) -> tuple[int, Game] | None:
        for order in _ORDERS:
            if order > self.order and (
                (game := Game(self._plant, order)).side > self.game.side or not self.order
            ):
                if self.order and game.side > self._search.largest_side:
                    self.stopped = (
                        f"the Riccati equation may have a side of {self._search.largest_side} at most"
                    )
                    return None
                return order, game
        self.stopped = "it is the highest automatic degree"
        return None

    def _solve(self, tol: float, spread: float) -> None:
        """Find the present model's optimum, which should lie within a relative `spread` of the last."""
        game, begun = self.game, time.perf_counter()
        guess, step = (self.value, 1 + max(spread, tol)) if math.isfinite(self.value) else (1.0, 2.0)
        self.values[self.order] = self.value = game.least(self.weights, guess, tol, step)
        costs = game.side * (game.side + 1) // 2, 0, time.perf_counter() - begun
        status = "optimal" if math.isfinite(self.value) else "infeasible"
        self._search.history.append(Attempt("estimate", self.order - 1, status, self.gamma, *costs, "pade"))

    def _spread(self, count: int) -> float:
        """Return the relative spread of the last few optima."""
        last = list(self.values.values())[-count:]
        return max(last) / min(last) - 1 if len(last) == count and math.isfinite(max(last)) else math.inf

    def _is_wanted(self) -> bool:
        """Tell whether the present model's optimum is worth a bisection."""
        if len(self.values) < 2 or math.isinf(self.value) or self.game.side <= _POLISHED_SIDE:
            return True
        return self.game.side <= _BISECTED_SIDE and self._spread(3) > self._tol

    def bisect(self) -> None:
        """Find the present model's optimum, unless that is known, and see whether it has settled."""
        if self.order in self.values:
            return
        if self.game.cuts and (math.isinf(self.value) or self.order == 3):
            self.weights = self.game.scaled_cuts(self.weights)
        # The last change tells how narrow the bracket may be.
        cheap, change = self.game.side <= _CHEAP_SIDE, self._spread(2)
        tol = self._tol * (0.25 if cheap else 0.5 if self.game.side <= _POLISHED_SIDE else 0.95)
        self._solve(tol, min(change / 4, 1.0) if len(self.values) > 1 else 0.0)
        # Two models may agree by chance, so a third is asked while that costs little.
        agreed = self._spread(3 if cheap else 2) <= self._tol or (self.is_negligible and self.order > 2)
        self.settled = math.isfinite(self.value) and (agreed or not self.game.channels)
        if self.settled and self.game.side <= _POLISHED_SIDE:
            self._solve(self._tol / 100, self._tol / 4)

    def refine(self) -> bool:
        """Go on to finer models until the optimum settles or costs too much; False if there is none."""
        first = self.order
        while (finer := self._finer()) is not None:
            self.order, self.game = finer
            if not self._is_wanted():
                self.stopped = "finer models are too large for a bisection"
                break
            self.bisect()
            if math.isinf(self.value) and self.game.side > _CHEAP_SIDE:
                self.stopped = "no Pade model gave a finite optimum"
                break
            if self.settled:
                break
        return self.order > first
