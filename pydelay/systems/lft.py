"""The one model of a plant: a linear fractional transformation (LFT) with named ports.

Every plant, controller and connection is turned into it. Its rows and columns are named by letters:

=========  ==========================  ==========================
letter     as a column                 as a row
=========  ==========================  ==========================
x          the state                   its rate dx/dt
r          algebraic signals           their present values
w and y    the disturbance w           the regulated output y
u and m    the control input u         the measurement m
=========  ==========================  ==========================

Each delay is a block in feedback round a finite system; `pydelay.systems.channels` gives the port of each.
Any other block has a `Port`, whose columns and rows come last.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import shortest_path

from pydelay.systems.difference import Difference, on_cycles, spectral_radius
from pydelay.systems.measure import Measure
from pysos import ModelError
from pysos.memory import require_memory
from pysos.progress import progress_bar

#: An algebraic loop is refused if an eigenvalue of its gain is this close to 1: few digits would be left.
_ILL_POSED = 1e-12
#: A sum this much smaller than its terms is rounding residue.
_RESIDUE = 4 * np.finfo(float).eps
#: Transfer matrices are evaluated in batches of about so many entries.
_BATCH_ENTRIES = 1_500_000


class Port(NamedTuple):
    """Where a further block is attached: it drives `inputs` columns, and reads `outputs` rows.

    Ports may share a letter, which then names their signals stacked.
    """

    input: str
    inputs: int
    output: str = ""
    outputs: int = 0


@dataclass(frozen=True, eq=False)
class LFT:
    """The system in which `measure` takes the history of (x, r, w, u) to (dx/dt, r, y, m).

    Attributes
    ----------
    measure : Measure
    states, disturbances, outputs : int
        The lengths of x, w and y. Those of u and m follow from the measure's shape.
    neutral_states : tuple of int
        For each algebraic signal, the state of the user's neutral system that it equals, or -1. These
        signals carry neutral terms, difference equations and delays in series. Once `solved`, they are read
        through delays alone.
    labels : tuple
        In an LFT that was wired from systems, the part, the signal and the entry that each r comes from.
    ports : tuple of Port
    """

    measure: Measure
    states: int
    neutral_states: tuple[int, ...]
    disturbances: int
    outputs: int
    labels: tuple[tuple[str, int], ...] = ()
    ports: tuple[Port, ...] = ()

    @classmethod
    def of(cls, states: int, measure: Measure, algebraic: int = 0) -> LFT:
        """Return the LFT all of whose inputs are w, and all of whose outputs are y."""
        rows, columns = (size - states - algebraic for size in measure.shape)
        return cls(measure, states, (-1,) * algebraic, columns, rows)

    @property
    def algebraic(self) -> int:
        """The length of r."""
        return len(self.neutral_states)

    @property
    def inputs(self) -> int:
        """The length of u."""
        return self.measure.shape[1] - self.inner - self.disturbances - sum(p.inputs for p in self.ports)

    @property
    def measurements(self) -> int:
        """The length of m."""
        return self.measure.shape[0] - self.inner - self.outputs - sum(p.outputs for p in self.ports)

    @cached_property
    def _places(self) -> dict[str, np.ndarray]:
        inner = [("x", self.states), ("r", self.algebraic)]
        columns = [*inner, ("w", self.disturbances), ("u", self.inputs), *(port[:2] for port in self.ports)]
        rows = [*inner, ("y", self.outputs), ("m", self.measurements), *(port[2:] for port in self.ports)]
        found: dict[str, np.ndarray] = {}
        for side in (columns, rows):
            letters = np.repeat([letter for letter, _ in side], [size for _, size in side])
            found |= {letter: np.flatnonzero(letters == letter) for letter, _ in side}
        return found

    def places(self, names: str) -> np.ndarray:
        """Return the indices of some columns, or of some rows, by their letters. A missing port has none."""
        nowhere = np.zeros(0, int)
        return np.concatenate([nowhere, *(self._places.get(letter, nowhere) for letter in names)])

    def part(self, rows: str, columns: str) -> Measure:
        """Select rows and columns by their letters."""
        return self.measure.part(self.places(rows), self.places(columns))

    def subsystem(self, inputs: str = "w", outputs: str = "y") -> LFT:
        """Return the LFT that has these signals as its w and y, and no other input or output."""
        sizes = len(self.places(inputs)), len(self.places(outputs))
        return LFT(
            self.part("xr" + outputs, "xr" + inputs), self.states, self.neutral_states, *sizes, self.labels
        )

    def between(self, inputs: str = "w", outputs: str = "y") -> LFT:
        """Return the `subsystem`, without the algebraic signals that it does not need."""
        return self.subsystem(inputs, outputs).solved()

    def without_measurement(self) -> LFT:
        """Drop m, and whatever only m needs."""
        return replace(self, measure=self.part("xry", "xrwu")).solved()

    def transposed(self) -> LFT:
        """Return the LFT whose transfer matrix is the transpose."""
        neutral_states = (-1,) * self.algebraic
        return LFT(
            self.measure.transposed(), self.states, neutral_states, self.outputs, self.disturbances
        ).solved()

    def solved(self) -> LFT:
        """Solve the algebraic loops, so that r is read only through delays, and eliminate each r that can be.

        An r is eliminated if its equation reads nothing delayed, or if nothing reads its past.
        """
        if not self.algebraic:
            return self
        r, now = self.places("r"), self.measure.now
        rows, columns = map(np.eye, self.measure.shape)
        lft = self
        if now[:, r].any():
            rows[:, r] += product(now[:, r], _resolvent(now[np.ix_(r, r)]))
            rest = self.measure + Measure(self.measure.shape, ((0.0, -now[:, r] @ columns[r]),))
            lft = replace(self, measure=_between(rows, rest, columns))
        late = lft.measure.past.pattern()
        if not (spare := ~late[r].any(axis=1) | ~late[:, r].any(axis=0)).any():
            return lft
        columns[r[spare]] = lft.measure.now[r[spare]]
        rows, columns = np.delete(np.eye(len(rows)), r[spare], 0), np.delete(columns, r[spare], 1)
        neutral_states = tuple(state for state, dropped in zip(self.neutral_states, spare) if not dropped)
        labels = tuple(label for label, dropped in zip(self.labels, spare) if not dropped)
        return replace(
            self, measure=_between(rows, lft.measure, columns), neutral_states=neutral_states, labels=labels
        ).solved()

    @property
    def inner(self) -> int:
        """The length of (x, r)."""
        return self.states + self.algebraic

    @cached_property
    def dynamics(self) -> Measure:
        """The part from (x, r) to (dx/dt, r)."""
        return self.measure.part(slice(self.inner), slice(self.inner))

    @cached_property
    def tail(self) -> LFT:
        """The feedthrough, which alone is left at high frequency: point delays on paths with no state."""
        part = self.measure.part(slice(self.states, None), slice(self.states, None))
        return LFT.of(0, Measure(part.shape, part.points), self.algebraic)

    @cached_property
    def difference(self) -> Difference:
        """The point delays from r to r."""
        return Difference(self.tail.dynamics)

    @cached_property
    def rate(self) -> float:
        """A positive estimate of the system's speed, which does not depend on the units of its signals.

        It is the spectral radius of the magnitudes of the terms. Without r it bounds the unstable roots.
        """
        n, size = self.states, self.dynamics.magnitude()
        feedback = size[n:, n:] / max(float(spectral_radius(size[n:, n:])) / 0.8, 1)
        direct = size[:n, :n] + size[:n, n:] @ np.linalg.solve(np.eye(len(feedback)) - feedback, size[n:, :n])
        return float(max(spectral_radius(direct), spectral_radius(self.renewal))) or 1 / (self.lag or 1.0)

    @cached_property
    def renewal(self) -> np.ndarray:
        """The mean magnitude of the kernels from r to r, which make a renewal equation and act like rates."""
        part = self.dynamics.part(slice(self.states, None), slice(self.states, None))
        means = (Measure(part.shape, (), (k,)).magnitude() / np.ptp(k.edges) for k in part.kernels)
        return sum(means, np.zeros(part.shape))

    @cached_property
    def lag(self) -> float:
        """The longest sum of delays in series, without the cycles of the difference equation."""
        if not self.algebraic:
            return self.measure.span
        r, delays = slice(self.states, self.inner), self.measure.longest_delays()
        delays[r, r][on_cycles(self.measure.part(r, r))] = -np.inf
        arrival = np.zeros(delays.shape[1])
        for _ in range(self.algebraic):
            arrival[r] = (delays[r] + arrival).max(axis=1, initial=0.0)
        return float((delays + arrival).max(initial=self.measure.span))

    def autonomous(self) -> LFT:
        """Return an LFT with the same roots and no w or y, without the r that lie on no closed path."""
        if not self.algebraic:
            return LFT.of(self.states, self.dynamics)
        kept, whole = on_cycles(self.dynamics), self.dynamics
        used = kept.any(axis=0) | (np.arange(self.inner) < self.states)
        measure = Measure(whole.shape, tuple((delay, M * kept) for delay, M in whole.points), whole.kernels)
        return LFT.of(self.states, measure.part(used, used), int(used.sum()) - self.states)

    def balanced(self) -> LFT:
        """Scale x and r by powers of two so that rows and columns have like sizes."""
        if not self.inner:
            return self
        magnitude = self.dynamics.magnitude()
        scales = linalg.matrix_balance(
            magnitude - np.diag(magnitude.diagonal()), permute=False, separate=True
        )[1][0]
        left, right = (np.diag(np.append(scales, np.ones(size - self.inner))) for size in self.measure.shape)
        return LFT.of(self.states, self.measure.between(np.linalg.inv(left), right), self.algebraic)

    def batches(self, points: np.ndarray) -> list[np.ndarray]:
        """Split points so that the matrices of one batch stay small."""
        rows, columns = self.measure.shape
        panels = (k.order * len(k.edges) for k in self.measure.kernels)
        size = max(rows * columns, len(self.measure.points), *panels, 1)
        step = max(_BATCH_ENTRIES // size, 1)
        return np.split(points, range(step, len(points), step))

    def pencil(self, points: np.ndarray) -> np.ndarray:
        """Return diag(point I, I), on x and r, at each point."""
        is_state = np.arange(self.inner) < self.states
        return np.where(is_state, points[:, None], 1)[:, None] * np.eye(len(is_state))

    def characteristic(self, points: np.ndarray) -> np.ndarray:
        """Return the matrices whose determinant vanishes at the roots."""
        return self.pencil(points) - self.dynamics.laplace(points)

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the transfer matrix from all inputs to all outputs, at each frequency."""
        n, parts = self.inner, []
        for points in self.batches(1j * frequencies):
            M = self.measure.laplace(points)
            states = np.linalg.solve(self.pencil(points) - M[:, :n, :n], M[:, :n, n:])
            parts.append(M[:, n:, :n] @ states + M[:, n:, n:])
        return np.concatenate(parts)


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply matrices, with exact zeros where terms cancel: a residue would count as a path."""
    result = left @ right
    return np.where(np.abs(result) < _RESIDUE * np.abs(left) @ np.abs(right), 0.0, result)


def _between(left: np.ndarray, measure: Measure, right: np.ndarray) -> Measure:
    points = tuple((delay, product(product(left, matrix), right)) for delay, matrix in measure.points)
    return replace(replace(measure, points=()).between(left, right), points=points)


def _resolvent(gain: np.ndarray) -> np.ndarray:
    """Return the inverse of I - gain, with exact zeros where there is no path or the paths cancel."""
    balanced, (scales, _) = linalg.matrix_balance(gain, permute=False, separate=True)
    if np.abs(1 - np.linalg.eigvals(balanced)).min() < _ILL_POSED:
        raise ModelError("the connection is ill-posed: a loop with no delay and no lag has a gain of 1")
    inverse = scales[:, None] * np.linalg.inv(np.eye(len(gain)) - balanced) / scales
    inverse = np.where(np.isfinite(shortest_path(gain != 0, unweighted=True)), inverse, 0.0)
    # Off the diagonal the inverse equals gain @ inverse, and that sum shows which paths cancel.
    return np.where((product(gain, inverse) != 0) | np.eye(len(gain), dtype=bool), inverse, 0.0)


def response_of(lft: LFT, frequencies: np.ndarray, progress: bool | None = None) -> np.ndarray:
    """Return the transfer matrix from w to y at each frequency, unless they cannot fit in memory."""
    rows, columns, count = lft.outputs, lft.disturbances, len(frequencies)
    task = f"a {rows}x{columns} response at {count} points"
    require_memory(32.0 * rows * columns * count, task, "Use fewer frequencies or signals")
    system, parts = lft.subsystem(), []
    with progress_bar("frequency response", total=count, unit=" points", progress=progress) as bar:
        for batch in system.batches(frequencies):
            parts.append(system.response(batch))
            bar.update(len(batch))
    return np.concatenate(parts)
