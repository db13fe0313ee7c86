"""Connecting LFTs by constant matrices."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pydelay.systems.layout import SHRINK
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure
from pysos.memory import require_memory

#: The bytes for each entry of an LFT's matrices while it is built, and of those that select signals.
_ENTRY, _SELECTOR = 24, 32


def require_room(rows: int, columns: int, terms: int) -> None:
    """Refuse an LFT with so many matrices of this shape, if it cannot be built in memory."""
    rows, columns = min(rows, 10**100), min(columns, 10**100)
    needed = _ENTRY * float(terms * rows * columns) + _SELECTOR * float(max(rows, columns)) ** 2
    task = f"a system with {max(rows, columns)} states and signals" + f", and {terms - 1} delays," * (
        terms > 2
    )
    require_memory(needed, task, SHRINK)


def static(measure: Measure) -> LFT:
    """Return the LFT with no state whose y is a measure of the history of w."""
    return LFT(measure, 0, (), measure.shape[1], measure.shape[0])


def wired(parts: Sequence[LFT], wiring: np.ndarray, disturbances: int, outputs: int) -> LFT:
    """Connect LFTs by a constant matrix. The result has their states, in their order.

    `wiring` takes each part's (y, m), and then the result's (w, u), to each part's (w, u), and then
    the result's (y, m). Only the first part keeps its neutral_states.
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
    neutral_states = parts[0].neutral_states + (-1,) * (k + signals - parts[0].algebraic)
    labels = [(f"{i}.{name}", k) for i, part in enumerate(parts) for name, k in part.labels]
    labels += [(f"{i}.out", k) for i, count in enumerate(sizes[:, 2]) for k in range(count)]
    known = tuple(labels) if len(labels) == len(neutral_states) else ()
    return LFT(total, n, neutral_states, disturbances, outputs, known).solved()


def closed(plant: LFT, controller: LFT, reads: np.ndarray) -> LFT:
    """Close the loop u = controller(reads @ m). The result has no u, and its m is m stacked above u."""
    sizes = plant.outputs, plant.measurements, plant.inputs, plant.disturbances
    y, m, u, w = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
    return wired(
        [plant, controller], np.vstack([w, u, reads @ m, y, m, u]), plant.disturbances, plant.outputs
    )
