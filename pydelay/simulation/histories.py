"""The initial condition of every signal of an LFT, from the history that a user gives for its states."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pydelay.simulation.discontinuities import shifted
from pydelay.simulation.inputs import Input, constant
from pydelay.simulation.meshes import solve_adaptively
from pydelay.simulation.series import Series
from pydelay.systems.difference import on_cycles
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure


@dataclass(frozen=True, eq=False)
class InitialCondition:
    """How an LFT's (x, r) follow from the user's history h, up to time 0.

    x is the measure `states` applied to h. An r that `neutral_states` marks as a state of a neutral system
    equals that entry of h. Any other r obeys its own equation in `equations`, unless that reads its own past:
    then it is zero.
    """

    lft: LFT
    states: Measure
    neutral_states: tuple[int, ...]
    equations: Measure

    @cached_property
    def _rules(self) -> Measure:
        """The measure from (x, r, h) to (x, r)."""
        n, inner = self.lft.states, self.lft.states + len(self.neutral_states)
        rows, columns, neutral_states = (
            np.eye(inner),
            np.eye(inner + n),
            np.array(self.neutral_states, dtype=int),
        )
        r, equations = np.arange(n, inner), self.equations.part(slice(n, inner), slice(inner))
        free = neutral_states < 0
        free &= ~on_cycles(equations.between(np.diag(free), rows[:, r])).any(axis=1)
        copies = rows[:, r[neutral_states >= 0]] @ columns[inner + neutral_states[neutral_states >= 0]]
        return (
            self.states.between(rows[:, :n], columns[inner:])
            + equations.between(rows[:, r] * free, columns[:inner])
            + Measure(copies.shape, ((0.0, copies),))
        )

    @cached_property
    def _depths(self) -> np.ndarray:
        """How far before time 0 each of (x, r, h) is needed, or minus infinity."""
        inner, lags = self._rules.shape[0], self._rules.longest_delays()
        depths = np.full(lags.shape[1], -np.inf)
        depths[:inner] = self.lft.measure.past.longest_delays()[:, :inner].max(axis=0, initial=-np.inf)
        for _ in range(inner):
            depths, old = np.maximum(depths, (depths[:inner, None] + lags).max(axis=0)), depths
            if (depths == old).all():
                break
        return depths

    @property
    def length(self) -> float:
        """The length of the history that is read."""
        return max(self.lft.measure.span, self._depths.max(initial=0))

    def past(self, history: Input, tol: float, close: float) -> Input:
        """Return (x, r) before time 0, as far as they are read, from h on [-length, 0]."""
        inner, edges = self._rules.shape[0], history.series.edges
        rules = self._rules.between(np.diag(self._depths[:inner] >= 0), np.eye(self._rules.shape[1]))
        if not rules.span or not history.series.coefficients.any():
            gain = np.linalg.solve(np.eye(inner) - rules.now[:, :inner], rules.now[:, inner:])
            return replace(history, series=Series(edges, history.series.coefficients @ gain.T))
        # The rules have no feedback, so simulating them from zero is exact after the longest chain of delays.
        low, span = edges[0], self.lft.measure.span
        forcing = Input(Series(edges - low, history.series.coefficients), history.jumps - low)
        zero = constant(np.zeros(inner), low, 0.0)
        found, error = solve_adaptively(LFT.of(0, rules, inner), zero, np.zeros(0), forcing, tol, close)
        first = max(int(np.searchsorted(found.edges + low, -span - close)) - 1, 0)
        jumps, delays = history.jumps, np.array([0.0, *(delay for delay, _ in rules.past.points)])
        for _ in range(inner):
            jumps = shifted(jumps, delays, -close, close)
        series = Series(found.edges[first:] + low, found.coefficients[first:])
        return Input(series, jumps, max(error, history.error))
