"""Shortening a controller or a filter, and sifting the candidates before the exact loop judges them."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pydelay.frequency.gains import largest_gain
from pydelay.synthesis.balanced_reduction import Modes, balanced, reach, shortened
from pydelay.synthesis.generalized_plant import Problem
from pydelay.systems.lft import LFT
from pydelay.systems.state_space import StateSpace

_PER_DECADE, _ALL = 25, slice(None)
#: A filter may let through this share of what u does to y, unless the unreduced one lets through more.
_LEAK = 0.02


@dataclass(frozen=True, eq=False)
class Screen(ABC):
    """A stable filter from (m, u), designed on a regular `problem`, and the scaled loop with its `roots`."""

    loop: LFT
    roots: np.ndarray
    problem: Problem
    full: StateSpace
    _failures: list[int] = field(default_factory=list)

    @cached_property
    def points(self) -> np.ndarray:
        """Points of the imaginary axis that resolve the plant, its delays and the filter."""
        poles = np.concatenate([self.roots[:20], np.linalg.eigvals(self.full.A)])
        sizes = np.abs(poles[np.isfinite(poles) & (np.abs(poles) > 1e-7)])
        low, high = sizes.min(initial=1.0) / 30, 30 * sizes.max(initial=1.0)
        parts = [np.geomspace(low, high, int(_PER_DECADE * np.log10(high / low)))]
        if span := self.loop.measure.span:
            parts.append(np.arange(1, 300) * 0.41 / span)
        sharp = [p for p in poles if np.isfinite(p) and abs(p.real) < 0.1 * p.imag][:30]
        parts += [
            p.imag + max(abs(p.real), 1e-4 * p.imag) * np.array([-2, -1, -0.3, 0.3, 1, 2]) for p in sharp
        ]
        return 1j * np.unique(np.concatenate(parts))

    @cached_property
    def _plant(self) -> tuple[np.ndarray, np.ndarray]:
        """The exact responses of y and of (m, u) to (w, u)."""
        y, m = np.split(
            self.loop.subsystem("wu", "ym").response(self.points.imag), [self.loop.outputs], axis=1
        )
        u = np.eye(y.shape[2])[self.loop.disturbances :]
        return y, np.concatenate([m, np.broadcast_to(u, (len(m), *u.shape))], axis=1)

    def _seen(self) -> np.ndarray:
        return reach(self.full.A.T, self.full.C.T)

    def orderings(self) -> list[StateSpace]:
        """Return the filter in several bases, each with the states that matter most in front."""
        return [balanced(self.full, reach(self.full.A, self.full.B), self._seen())]

    @abstractmethod
    def finished(self, law: StateSpace) -> StateSpace | None:
        """Return what a shortened filter stands for, or None if that is of no use."""

    @abstractmethod
    def _response(self, law: StateSpace, where: np.ndarray | slice = _ALL) -> np.ndarray:
        """Return the exact plant's response with a law, from w first, at some of the points."""

    def _holds(self, law: StateSpace) -> bool:
        """Tell whether a law does on the model what a frequency response cannot show."""
        return True

    def _gains(self, law: StateSpace, where: np.ndarray | slice = _ALL) -> np.ndarray:
        return largest_gain(self._response(law, where)[..., : self.loop.disturbances])

    def _rated(self, law: StateSpace, most: float) -> float:
        """Return a law's gain on the grid, or infinity. The points where others failed are tried first."""
        if self._failures and self._gains(law, np.array(self._failures)).max() >= most:
            return math.inf
        if (gains := self._gains(law)).max() >= most:
            self._failures.append(int(gains.argmax()))
            return math.inf
        return float(gains.max()) if self._holds(law) else math.inf

    def _sifted(self, laws: list[StateSpace], most: float) -> list[StateSpace]:
        """Return the finished laws whose gain is below `most`, the best first."""
        found = []
        for law in laws:
            with suppress(np.linalg.LinAlgError):
                if (done := self.finished(law)) is not None and (gain := self._rated(done, most)) < most:
                    found.append((gain, done))
        return [law for _, law in sorted(found, key=lambda pair: pair[0])]

    def suffices(self, law: StateSpace) -> bool:
        """Tell whether a law is good enough in what its gain does not measure."""
        return True

    def candidates(self, order: int | None, most: float = math.inf) -> Iterator[StateSpace]:
        """Yield laws whose gain on the grid is below `most`: of one order, or of each, the lowest first."""
        orderings, n, k = self.orderings(), len(self.full.A), order or 0
        while True:
            laws = [law for ordered in orderings for law in shortened(ordered, k)] + [self.full] * (k >= n)
            yield from (law for law in self._sifted(laws, most) if order is not None or self.suffices(law))
            if order is not None or k >= n:
                return
            k = min(k + 1 + k // 24, n)


class ControllerScreen(Screen):
    """The filter's output is u, so its two parts are coprime factors of a controller."""

    def orderings(self) -> list[StateSpace]:
        """Balance the factors as they are, and as the closed loop drives them and feels them."""
        found, n = super().orderings(), len(self.problem.model.A)
        loop = self.problem.model.closed(self.full.fed_back(self.loop.inputs))
        reached, seen = reach(loop.A, loop.B)[n:], reach(loop.A.T, loop.C.T)[n:]
        return [*found, balanced(self.full, reached, self._seen()), balanced(self.full, reached, seen)]

    def finished(self, law: StateSpace) -> StateSpace | None:
        """Return the controller from m to u."""
        return law.fed_back(self.loop.inputs)

    def _holds(self, law: StateSpace) -> bool:
        return self.problem.model.closed(law).is_stable()

    def _response(self, law: StateSpace, where: np.ndarray | slice = _ALL) -> np.ndarray:
        (y, m), w = (part[where] for part in self._plant), self.loop.disturbances
        fed = law.at(self.points[where]) @ m[:, : self.loop.measurements]
        return y[..., :w] + y[..., w:] @ np.linalg.solve(np.eye(len(law.C)) - fed[..., w:], fed[..., :w])


class FilterScreen(Screen):
    """The filter's output estimates y."""

    def orderings(self) -> list[StateSpace]:
        """Balance the filter as it is, and as the plant drives it."""
        driven = self.full.states_at(self.points) @ self._plant[1]
        driven *= np.sqrt(np.gradient(self.points.imag))[:, None, None]
        factor = np.hstack([*driven.real, *driven.imag])
        return [*super().orderings(), balanced(self.full, factor, self._seen())]

    def finished(self, law: StateSpace) -> StateSpace | None:
        """Return a stable filter whose error does not show the modes that grow or stay."""
        modes = Modes(self.loop.subsystem("", "ym"), self.roots[self.roots.real >= 0], self.roots)
        return modes.matched(law) if law.is_stable() else None

    def _response(self, law: StateSpace, where: np.ndarray | slice = _ALL) -> np.ndarray:
        return self._plant[0][where] - law.at(self.points[where]) @ self._plant[1][where]

    def leak(self, law: StateSpace) -> float:
        """Return the largest gain on the grid from u to the error."""
        return float(largest_gain(self._response(law)[..., self.loop.disturbances :]).max())

    @cached_property
    def _allowed(self) -> float:
        size = largest_gain(self._plant[0][..., self.loop.disturbances :]).max()
        return max(_LEAK * min(size, 1.0), 1.2 * self.leak(self.finished(self.full) or self.full), 1e-9)

    def suffices(self, law: StateSpace) -> bool:
        """Tell whether the filter still accounts for u."""
        return not self.loop.inputs or self.leak(law) <= self._allowed
