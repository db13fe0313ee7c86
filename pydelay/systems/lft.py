"""The loop form: the one model that every plant, controller and connection is turned into."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import shortest_path

from pydelay.systems.layout import SHRINK
from pydelay.systems.measure import Measure
from pydelay.systems.model import Model
from pysos import ModelError
from pysos.memory import require_memory
from pysos.progress import progress_bar

_ILL_POSED = 1e-12
#: A sum this much smaller than its terms is rounding residue.
_RESIDUE = 4 * np.finfo(float).eps
#: The bytes for each entry of a loop's matrices while it is built, and of those that select signals.
_ENTRY, _SELECTOR = 24, 32


@dataclass(frozen=True, eq=False)
class LFT:
    """The system in which `measure` takes the history of (x, r, w, u) to (dx/dt, r, y, m).

    The algebraic signals r carry neutral terms, difference equations and delays in series. In a
    `solved` loop they are read through delays alone. Rows and columns are named by these letters,
    with "x" for the rows of dx/dt too.

    `mirrors` has an entry for each r: the state of the user's neutral system that it equals, or -1.
    In a loop that was wired from systems, `labels` names each r by its part, its signal and its entry.
    """

    measure: Measure
    states: int
    mirrors: tuple[int, ...]
    disturbances: int
    outputs: int
    labels: tuple[tuple[str, int], ...] = ()

    @property
    def algebraic(self) -> int:
        """The length of r."""
        return len(self.mirrors)

    @property
    def inputs(self) -> int:
        """The length of u."""
        return self.measure.shape[1] - self.states - self.algebraic - self.disturbances

    @property
    def measurements(self) -> int:
        """The length of m."""
        return self.measure.shape[0] - self.states - self.algebraic - self.outputs

    def places(self, names: str) -> np.ndarray:
        """Return the indices of some of the columns "xrwu", or of the rows "xrym"."""
        inner = self.states + self.algebraic
        starts = {"x": 0, "r": self.states, "w": inner, "y": inner}
        starts |= {"u": inner + self.disturbances, "m": inner + self.outputs}
        sizes = self.states, self.algebraic, self.disturbances, self.outputs, self.inputs, self.measurements
        counts = dict(zip("xrwyum", sizes))
        return np.concatenate([np.zeros(0, int), *(starts[k] + np.arange(counts[k]) for k in names)])

    def part(self, rows: str, columns: str) -> Measure:
        """Select rows and columns by their letters."""
        return self.measure.part(self.places(rows), self.places(columns))

    def model(self, inputs: str = "w", outputs: str = "y") -> Model:
        """Return the system from some inputs to some outputs, as the numerics see it."""
        return Model(self.states, self.part("xr" + outputs, "xr" + inputs), self.algebraic)

    def between(self, inputs: str = "w", outputs: str = "y") -> LFT:
        """Return the loop that has these signals as its w and y, and no u and no m."""
        sizes = len(self.places(inputs)), len(self.places(outputs))
        return LFT(
            self.part("xr" + outputs, "xr" + inputs), self.states, self.mirrors, *sizes, self.labels
        ).solved()

    def without_measurement(self) -> LFT:
        """Drop m, and whatever only m needs."""
        return replace(self, measure=self.part("xry", "xrwu")).solved()

    def transposed(self) -> LFT:
        """Return the loop whose transfer matrix is the transpose."""
        mirrors = (-1,) * self.algebraic
        return LFT(self.measure.transposed(), self.states, mirrors, self.outputs, self.disturbances).solved()

    def solved(self) -> LFT:
        """Return the same system with no r read at once, and without each r that is not needed."""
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
        mirrors = tuple(mirror for mirror, dropped in zip(self.mirrors, spare) if not dropped)
        labels = tuple(label for label, dropped in zip(self.labels, spare) if not dropped)
        return replace(
            self, measure=_between(rows, lft.measure, columns), mirrors=mirrors, labels=labels
        ).solved()


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Multiply matrices, with exact zeros where terms cancel: a residue would count as a path."""
    result = left @ right
    return np.where(np.abs(result) < _RESIDUE * np.abs(left) @ np.abs(right), 0.0, result)


def _between(left: np.ndarray, measure: Measure, right: np.ndarray) -> Measure:
    points = tuple((delay, product(product(left, matrix), right)) for delay, matrix in measure.points)
    return replace(replace(measure, points=()).between(left, right), points=points)


def _resolvent(gain: np.ndarray) -> np.ndarray:
    """Return the inverse of I - gain, with exact zeros wherever no path leads, or the paths cancel."""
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
    model, parts = lft.model(), []
    with progress_bar("frequency response", total=count, unit=" points", progress=progress) as bar:
        for batch in model.batches(frequencies):
            parts.append(model.response(batch))
            bar.update(len(batch))
    return np.concatenate(parts)


def require_room(rows: int, columns: int, terms: int) -> None:
    """Refuse a loop with so many matrices of this shape, if it cannot be built in memory."""
    rows, columns = min(rows, 10**100), min(columns, 10**100)
    needed = _ENTRY * float(terms * rows * columns) + _SELECTOR * float(max(rows, columns)) ** 2
    task = f"a system with {max(rows, columns)} states and signals" + f", and {terms - 1} delays," * (
        terms > 2
    )
    require_memory(needed, task, SHRINK)


def static(measure: Measure) -> LFT:
    """Return the loop with no state whose y is a measure of the history of w."""
    return LFT(measure, 0, (), measure.shape[1], measure.shape[0])


def wired(parts: Sequence[LFT], wiring: np.ndarray, disturbances: int, outputs: int) -> LFT:
    """Connect loops by a constant matrix. The result has their states, in their order.

    `wiring` takes each part's (y, m), and then the result's (w, u), to each part's (w, u), and then
    the result's (y, m). Only the first part keeps its mirrors.
    """
    sizes = np.array([[len(part.places(names)) for names in ("x", "r", "ym", "wu")] for part in parts])
    (n, k, signals, ports), starts = sizes.sum(axis=0).tolist(), np.cumsum(sizes, axis=0) - sizes
    inner = n + k + signals
    terms = len({0.0, *(delay for part in parts for delay, _ in part.measure.points)})
    require_room(inner + len(wiring) - ports, n + k + wiring.shape[1], terms)
    rows, columns = np.eye(inner + len(wiring) - ports), np.eye(n + k + wiring.shape[1])
    fed = wiring @ columns[n + k :]
    total = Measure((len(rows), len(columns)), ((0.0, rows[:, inner:] @ fed[ports:]),))
    for part, size, start in zip(parts, sizes, starts):
        x, r, out, into = (a + b + np.arange(count) for a, b, count in zip((0, n, n + k, 0), start, size))
        total += part.measure.between(rows[:, np.r_[x, r, out]], np.vstack([columns[np.r_[x, r]], fed[into]]))
    mirrors = parts[0].mirrors + (-1,) * (k + signals - parts[0].algebraic)
    labels = [(f"{i}.{name}", k) for i, part in enumerate(parts) for name, k in part.labels]
    labels += [(f"{i}.out", k) for i, count in enumerate(sizes[:, 2]) for k in range(count)]
    known = tuple(labels) if len(labels) == len(mirrors) else ()
    return LFT(total, n, mirrors, disturbances, outputs, known).solved()


def closed(plant: LFT, law: LFT, reads: np.ndarray) -> LFT:
    """Feed `reads @ m` to a law whose output is u. The result has no u, and its m is m stacked above u."""
    sizes = plant.outputs, plant.measurements, plant.inputs, plant.disturbances
    y, m, u, w = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
    return wired([plant, law], np.vstack([w, u, reads @ m, y, m, u]), plant.disturbances, plant.outputs)
