"""The equations of a plant and its controller, as the file states them.

Every signal has places in one vector v. The states and w are free. Each other entry of v equals a sum of
terms, which read v now, after a delay, or through a kernel.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from flint import fmpq

from .balls import balls, legendre, times, zeros
from .reading import ESTIMATES, BadFile, Keys, items, keys, numbers, weight, whole

#: Each block's row and column, and the name of its twin with a matrix for each delay.
_BLOCKS = {
    "A0": ("rate", "x", "A"),
    "B1": ("rate", "w", "B1_delayed"),
    "B2": ("rate", "u", "B2_delayed"),
    "C0": ("y", "x", "C"),
    "D1": ("y", "w", "D1_delayed"),
    "D2": ("y", "u", "D2_delayed"),
    "C2": ("m", "x", "C2_delayed"),
    "D21": ("m", "w", "D21_delayed"),
    "D22": ("m", "u", "D22_delayed"),
}
_OTHERS = ("format", "version", "name", "description", "comment", "A_neutral", "A_distributed", "internal")
_MOST_SIGNALS, _MOST_TERMS, _MOST_PANELS = 4000, 400, 1000
#: A proof may work on so many balls, and on so many more for each number in the file.
_ALLOWED, _PER_NUMBER = 300_000, 100


class Lag(NamedTuple):
    """A delay, and its place in the plant's list if it is one that a range may move."""

    value: float
    entry: int | None = None


NOW = Lag(0.0)


class Kernel(NamedTuple):
    """The term that adds to some rows the integral of left(s) right v[columns](t + s).

    `left(p, s)` evaluates, at balls s, the polynomial of `terms` terms between edges p and p + 1.
    Outside the edges the kernel is zero.
    """

    rows: np.ndarray
    columns: np.ndarray
    edges: list[float]
    terms: int
    left: Callable[[int, np.ndarray], np.ndarray]
    right: np.ndarray


def piecewise(
    rows: np.ndarray, columns: np.ndarray, edges: list[float], series: np.ndarray, right: np.ndarray
) -> Kernel:
    """Return the kernel that is a Legendre series on each panel."""
    if (
        series.shape[1] > _MOST_TERMS
        or not 1 < len(edges) <= _MOST_PANELS
        or edges[-1]
        or min(np.diff(edges)) <= 0
    ):
        raise BadFile(
            f"a kernel's edges must rise to 0, with at most {_MOST_PANELS} panels of {_MOST_TERMS} terms"
        )

    def left(panel: int, points: np.ndarray) -> np.ndarray:
        low, high = balls(edges[panel : panel + 2])
        members = legendre(1 + 2 * (points - high) / (high - low), series.shape[1])
        return times(members, balls(series[panel]).reshape(series.shape[1], -1)).reshape(
            -1, *series.shape[2:]
        )

    return Kernel(rows, columns, edges, series.shape[1], left, right)


def _of_matrices(
    rows: np.ndarray, columns: np.ndarray, delay: float, matrices: np.ndarray, powers: bool
) -> Kernel:
    """Return the kernel with a matrix for each power of s, or for each Legendre polynomial of the window."""
    used = np.flatnonzero(matrices.any(axis=(0, 2)))
    if (count := len(matrices)) > _MOST_TERMS:
        raise BadFile(f"a kernel may have {_MOST_TERMS} terms at most")

    def left(_: int, points: np.ndarray) -> np.ndarray:
        members = (
            points[:, None] ** np.arange(count, dtype=object)
            if powers
            else legendre(1 + 2 * points / delay, count)
        )
        values = zeros(len(points), len(used), count, len(used))
        for k in range(len(used)):
            values[:, k, :, k] = members
        return values.reshape(len(points), len(used), -1)

    return Kernel(rows[used], columns, [-delay, 0.0], count, left, np.concatenate(matrices[:, used]))


def _transposed(kernel: Kernel) -> Kernel:
    used = kernel.right.any(axis=0)

    def left(panel: int, points: np.ndarray) -> np.ndarray:
        right = balls(kernel.right[:, used])
        return np.stack([times(value, right).T for value in kernel.left(panel, points)])

    return kernel._replace(
        rows=kernel.columns[used], columns=kernel.rows, left=left, right=np.eye(len(kernel.rows))
    )


def _require_format(name: str, given: Keys, tag: str, newest: int) -> None:
    """Refuse a part whose keys may mean something else."""
    if given.get("format", tag) != tag or given.get("version", 1) not in range(1, newest + 1):
        raise BadFile(f"{name} must have the format {tag}, in a version up to {newest}")


@dataclass
class Loop:
    """Signals by name, and terms by delay. A controller that is a system has names that start with "K."."""

    #: The entries of the plant's delays that have a range, and so a channel apart from equal ones.
    ranged: frozenset[int] = frozenset()
    allowance: int = _ALLOWED
    #: The signal from which a gain is taken.
    source: str = "w"
    size: int = 0
    places: dict[str, np.ndarray] = field(default_factory=dict)
    points: dict[Lag, dict[tuple[int, int], fmpq]] = field(default_factory=lambda: defaultdict(dict))
    kernels: dict[Lag, list[Kernel]] = field(default_factory=lambda: defaultdict(list))
    #: The systems' kernels as they were written: the delay, the basis, the rows, the columns, the matrices.
    series: list[tuple[Lag, str, np.ndarray, np.ndarray, np.ndarray]] = field(default_factory=list)

    def at(self, *names: str) -> np.ndarray:
        """Return the places of some signals; one that does not exist has none."""
        return np.concatenate(
            [np.zeros(0, int), *(self.places[name] for name in names if name in self.places)]
        )

    def afford(self, cells: int) -> None:
        """Account for arrays before they are made, so that a short file cannot ask for a long proof."""
        self.allowance -= cells
        if self.allowance < 0:
            raise BadFile("the sizes in this file ask for far more work than its length warrants")

    def transpose(self) -> None:
        """Reverse every term. That keeps the characteristic roots, and transposes the transfer matrix."""
        for lag, table in self.points.items():
            self.points[lag] = {(j, i): value for (i, j), value in table.items()}
        for kernels in self.kernels.values():
            kernels[:] = map(_transposed, kernels)
        for a, b in (("z", "rate"), ("K.z", "K.rate"), ("in", "out")):
            self.places[a], self.places[b] = self.at(b), self.at(a)

    def declare(self, name: str, size: int) -> np.ndarray:
        """Give a signal its places."""
        self.places[name], self.size = self.size + np.arange(size), self.size + size
        if self.size > _MOST_SIGNALS:
            raise BadFile(f"the loop may have {_MOST_SIGNALS} signals at most")
        return self.places[name]

    def add(
        self, rows: np.ndarray, columns: np.ndarray, matrix: object = 1, lag: Lag = NOW, name: str = ""
    ) -> None:
        """Add a term: a named matrix of the file, where null is zero, or else a multiple of the identity."""
        if matrix is None:
            return
        if not name and len(rows) != len(columns):
            raise BadFile("the controller's inputs or outputs do not fit the system")
        array = (
            numbers(name, matrix, len(rows), len(columns))
            if name
            else np.eye(len(rows)) * numbers("", matrix)
        )
        for i, j in zip(*np.nonzero(array)):
            cell, table = (int(rows[i]), int(columns[j])), self.points[lag]
            table[cell] = table.get(cell, 0) + fmpq(*float(array[i, j]).as_integer_ratio())

    def add_system(self, given: object, own: str = "") -> None:
        """Add a system's equations. Its state is z = x - sum A_neutral[i] x(t - tau_i)."""
        name = "controller" if own else "system"
        blocks = keys(name, given, ["delays"], [*_BLOCKS, *(twin for *_, twin in _BLOCKS.values()), *_OTHERS])
        _require_format(name, blocks, "pydelay-system", 2)
        inner = {} if blocks.get("internal") is None else blocks["internal"]
        keys("internal", inner, [], ["size", "now", "delayed", "distributed"])
        sizes = dict.fromkeys(("x", "w", "u", "y", "m"), 0) | {
            "r": whole("size", inner.get("size", 0), _MOST_SIGNALS)
        }
        for key in sorted(_BLOCKS.keys() & blocks.keys()):
            row, column, _ = _BLOCKS[key]
            sizes[row.replace("rate", "x")], sizes[column] = numbers(key, blocks[key], None, None).shape
        at = {
            k: self.declare(own + k, n) for k, n in (sizes | dict.fromkeys(("z", "rate"), sizes["x"])).items()
        }
        rows, columns = (
            np.concatenate([at[k] for k in names]) for names in (("rate", "r", "y", "m"), "xrwu")
        )
        self.add(at["x"], at["z"])
        self.add(rows, columns, inner.get("now"), name="internal now")
        for key, (row, column, _) in _BLOCKS.items():
            self.add(at[row], at[column], blocks.get(key), name=key)
        lags = list(self._lags(blocks["delays"], not own))
        late = [(twin, at[row], at[column], blocks.get(twin)) for row, column, twin in _BLOCKS.values()]
        late += [
            ("A_neutral", at["x"], at["x"], blocks.get("A_neutral")),
            ("delayed", rows, columns, inner.get("delayed")),
        ]
        for key, into, read, matrices in late:
            for lag, matrix in zip(lags, items(key, matrices, len(lags))):
                self.add(into, read, matrix, lag, key)
        for key, into, read, parts in (
            ("A_distributed", at["rate"], at["x"], blocks.get("A_distributed")),
            ("distributed", rows, columns, inner.get("distributed")),
        ):
            for lag, part in zip(lags, items(key, parts, len(lags))):
                if part is not None:
                    part = (
                        keys(f"an entry of {key}", part, ["coefficients"])["coefficients"]
                        if key == "A_distributed"
                        else part
                    )
                    matrices = numbers(key, part, None, len(into), len(read))
                    if matrices.any() and lag != NOW:
                        powers = key == "A_distributed"
                        self.kernels[lag].append(_of_matrices(into, read, lag.value, matrices, powers))
                        self.series.append((lag, "s^" if powers else "P_", into, read, matrices))

    def _lags(self, delays: object, may_move: bool) -> Iterator[Lag]:
        for entry, value in enumerate(numbers("delays", delays, None).tolist()):
            if value < 0:
                raise BadFile("delays must not be negative")
            yield Lag(value, entry if may_move and entry in self.ranged else None)

    def add_law(self, given: Keys, windows: object) -> None:
        """Add state feedback with memory, which gives u, or du/dt if it is dynamic.

        Each of the `windows` is a kernel that is added on its own window, and subtracted within one of K2.
        """
        law = keys("controller", given, ["delays", "K0", "K1", "K2", "dynamic"])
        rows, columns, lags = self.at("u"), self.at("x"), list(self._lags(law["delays"], False))
        if not isinstance(law["dynamic"], bool):
            raise BadFile("dynamic must be true or false")
        if law["dynamic"]:
            self.add(rows, self.declare("K.z", len(rows)))
            rows, columns = self.declare("K.rate", len(rows)), self.at("x", "K.z")

        def kernel(part: Keys, sign: int = 1) -> Kernel:
            edges, right = (
                numbers("edges", part["edges"], None),
                numbers("right", part["right"], None, len(columns)),
            )
            series = numbers(
                "coefficients", part["coefficients"], len(edges) - 1, None, len(rows), len(right)
            )
            return piecewise(rows, columns, edges.tolist(), sign * series, right)

        self.add(rows, columns, law["K0"], name="K0")
        for lag, K1, K2 in zip(lags, items("K1", law["K1"], len(lags)), items("K2", law["K2"], len(lags))):
            self.add(rows, columns, K1, lag, "K1")
            if (found := kernel(keys("K2", K2, ["edges", "coefficients", "right"]))).right.any():
                self._add_kernel(lag, found)
        for window in items("windows", windows):
            part = keys("a window", window, ["within", "edges", "coefficients", "right"])
            self._add_kernel(Lag(-(found := kernel(part)).edges[0]), found)
            self._add_kernel(Lag(float(numbers("within", part["within"]))), kernel(part, -1))

    def _add_kernel(self, lag: Lag, kernel: Kernel) -> None:
        if kernel.edges[0] < -lag.value:
            raise BadFile("a kernel reaches beyond its delay")
        self.kernels[lag].append(kernel)


def read_loop(document: Keys, ranged: frozenset[int] = frozenset()) -> Loop:
    """Connect the file's system and controller. The places named "in" and "out" are those of the gain."""
    loop, law = Loop(ranged, _ALLOWED + _PER_NUMBER * weight(document)), document["controller"]
    has_memory = isinstance(law, dict) and "K0" in law and document["claim"] not in ESTIMATES
    if "windows" in document and not has_memory:
        raise BadFile("windows belong to state feedback with memory")
    loop.add_system(document["system"])
    loop.places["in"], loop.places["out"] = loop.at("w"), loop.at("y")
    if law is None and not len(loop.at("w")) and len(loop.at("u")):
        loop.source, loop.places["in"] = "u", loop.at("u")
    elif has_memory:
        loop.add_law(law, document.get("windows", []))
    elif law is not None:
        loop.add_system(law, "K.")
        reads = loop.at("K.w" if len(loop.at("K.w")) else "K.u")
        if document["claim"] in ESTIMATES:
            if not len(loop.at("m")):
                raise BadFile("an estimate needs a system with a measurement m")
            loop.add(reads, loop.at("m", "u"))
            loop.add(loop.at("y"), loop.at("K.y"), -1)
        else:
            loop.add(reads, loop.at("m" if len(loop.at("m")) else "x"))
            loop.add(loop.at("u"), loop.at("K.y"))
    return loop
