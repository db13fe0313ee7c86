"""The named blocks of a system: their shapes, and reading them as users write them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pydelay.systems.matrices import as_array, as_list, as_matrix, as_polynomial
from pydelay.systems.measure import SAME_DELAY, same_delays
from pysos import ModelError
from pysos.arguments import whole
from pysos.memory import require_memory

#: The signals that index each block's rows and columns. Blocks that fix a size clearly come first.
SINGLE = {"A0": "xx", "B1": "xw", "B2": "xu", "C0": "yx", "D1": "yw", "D2": "yu"}
SINGLE |= {"C2": "mx", "D21": "mw", "D22": "mu"}
PER_DELAY = {"A": "xx", "C": "yx", "B1_delayed": "xw", "B2_delayed": "xu", "A_neutral": "xx"}
PER_DELAY |= {"D1_delayed": "yw", "D2_delayed": "yu"}
PER_DELAY |= {"C2_delayed": "mx", "D21_delayed": "mw", "D22_delayed": "mu"}
KEYS = ("delays", *SINGLE, *PER_DELAY, "A_distributed", "internal")
_SHAPES = SINGLE | PER_DELAY
#: The bytes that reading takes for each delay, beside the entries of its blocks.
_EACH_DELAY = 3000
SHRINK = "Reduce the model to fewer states, signals or delays"


class Internal(NamedTuple):
    """Terms from (x, r, w, u) to (dx/dt, r, y, m) beside the named ones; kernels are Legendre series."""

    size: int
    now: np.ndarray
    delayed: tuple[np.ndarray, ...]
    distributed: tuple[np.ndarray, ...]

    def arguments(self) -> dict[str, object]:
        """Return the dictionary that the constructor takes, without what is zero."""
        lists = {"delayed": self.delayed, "distributed": self.distributed}
        lists = {key: parts for key, parts in lists.items() if any(map(np.any, parts))}
        return {"size": self.size, "now": self.now.tolist()} | {
            key: [part.tolist() if part.any() else None for part in parts] for key, parts in lists.items()
        }


class Layout(NamedTuple):
    """All that defines a system. `distributed` holds the coefficients of 1, s, s**2, ..."""

    delays: tuple[float, ...]
    sizes: dict[str, int]
    single: dict[str, np.ndarray]
    per_delay: dict[str, tuple[np.ndarray, ...]]
    distributed: tuple[np.ndarray, ...]
    internal: Internal | None

    def arguments(self) -> dict[str, object]:
        """Return the constructor's arguments, without the lists that are all zero."""
        found: dict[str, object] = {"delays": self.delays, **self.single}
        found |= {key: parts for key, parts in self.per_delay.items() if np.any(parts)}
        if any(map(np.any, self.distributed)):
            found["A_distributed"] = [{"coefficients": list(parts)} for parts in self.distributed]
        return found if self.internal is None else found | {"internal": self.internal.arguments()}


def as_delays(value: object) -> tuple[float, ...]:
    """Read delays from a number, a list, a row or a column."""
    delays = as_array("delays", () if value is None else value)
    if sum(size > 1 for size in delays.shape) > 1:
        raise ModelError(f"delays must be a flat list, but it has shape {delays.shape}")
    if (delays < 0).any():
        raise ModelError(f"delays must not be negative, but one is {delays.min():g}")
    return tuple(delays.ravel().tolist())


def require_entries(entries: float, count: int) -> None:
    """Refuse a system whose blocks would not fit in memory."""
    task = f"a system with {entries:.3g} entries in its blocks" + f" and {count} delays" * (count > 1)
    require_memory(8 * entries + _EACH_DELAY * count, task, SHRINK)


def _entries(value: object) -> float:
    """Count the entries of an array, which may be sparse or the same for many delays, without a copy."""
    is_array = isinstance(value, np.ndarray | sparse.sparray | sparse.spmatrix)
    return math.prod(map(float, getattr(value, "shape", ()))) if is_array else 0.0


def _internal(value: object, sizes: dict[str, int], count: int) -> Internal:
    if not isinstance(value, Mapping) or not value.keys() <= set(Internal._fields):
        raise ModelError(f"internal must be a dictionary with some of the keys {', '.join(Internal._fields)}")
    size = value.get("size", 0)
    size = whole("internal size", int(size) if isinstance(size, float) and size.is_integer() else size)
    if size and value.get("now") is None and value.get("delayed") is None:
        raise ModelError("internal has a size, but neither now nor delayed")
    shape = size + sum(sizes[k] for k in "xym"), size + sum(sizes[k] for k in "xwu")
    require_entries((1 + 2 * count) * min(math.prod(shape), 1e300), count)

    def series(name: str, part: object) -> np.ndarray:
        if (array := as_array(name, part)).shape[1:] != shape or not len(array):
            raise ModelError(f"{name} must be a list of matrices of shape {shape}, not of {array.shape}")
        return array

    given = {"internal now": value.get("now")}
    delayed = as_list("internal delayed", value.get("delayed"), count)
    given |= {f"internal delayed[{i}]": part for i, part in enumerate(delayed)}
    read = {name: as_matrix(name, part, shape) for name, part in given.items() if part is not None}
    now, *late = (read[name] if name in read else np.zeros(shape) for name in given)
    spread = (
        np.zeros((1, *shape)) if part is None else series(f"internal distributed[{i}]", part)
        for i, part in enumerate(as_list("internal distributed", value.get("distributed"), count))
    )
    return Internal(size, now, tuple(late), tuple(spread))


def read_layout(given: Mapping[str, object]) -> Layout:
    """Check the constructor's arguments, and work out the sizes from them."""
    delays, known, read = as_delays(given.get("delays")), dict[str, int](), {}
    require_entries(0, count := len(delays))
    cells: list[tuple[str, int | None, object]] = [(key, None, given.get(key)) for key in SINGLE]
    for key in PER_DELAY:
        cells += [(key, i, part) for i, part in enumerate(as_list(key, given.get(key), len(delays)))]
    # Each array is copied twice.
    require_entries(2 * sum(_entries(value) for _, _, value in cells if value is not None), count)
    names = [key if i is None else f"{key}[{i}]" for key, i, _ in cells]
    arrays = [
        (name, key, array)
        for name, (key, _, value) in sorted(zip(names, cells), key=lambda cell: cell[0][0])
        if value is not None and (array := as_array(name, value)).size
    ]
    first = arrays[0][1][0] if arrays else "D" if given.get("internal") else ""
    if first not in ("A", "D") or (first == "D" and given.get("A_distributed") is not None):
        raise ModelError("A0 is missing: give A0 or A, so that the number of states is known")
    known["x"] = 0 if first == "D" else len(arrays[0][2]) if arrays[0][2].ndim == 2 else 1
    for name, key, array in arrays:
        if array.ndim or array:
            row, column = tuple(_SHAPES[key])
            if key in PER_DELAY and array.ndim == 1 and known.get(row, 1) > 1 and known.get(column, 1) > 1:
                raise ModelError(
                    f"{name} must be a matrix with {known[row]} rows and {known[column]} columns, but it "
                    f"is a flat list: give {key} as a list with one matrix for each of the {count} delays"
                )
            read[name] = as_matrix(name, array, (known.get(row), known.get(column)))
            known[row], known[column] = read[name].shape
    # A bare zero fits any shape, and is 1x1 if nothing else gives one.
    sizes = dict.fromkeys("xwuym", 0) | {size: 1 for _, key, _ in arrays for size in _SHAPES[key]} | known
    area = {key: float(sizes[shape[0]]) * sizes[shape[1]] for key, shape in _SHAPES.items()}
    zeros = sum(area[key] for name, (key, _, _) in zip(names, cells) if name not in read)
    require_entries(zeros + count * area["A"], count)

    def block(name: str, key: str) -> np.ndarray:
        matrix = read[name] if name in read else np.zeros([sizes[size] for size in _SHAPES[key]])
        matrix.setflags(write=False)
        return matrix

    n = sizes["x"]
    spread = tuple(
        np.zeros((1, n, n)) if part is None else as_polynomial(f"A_distributed[{i}]", part, n)
        for i, part in enumerate(as_list("A_distributed", given.get("A_distributed"), len(delays)))
    )
    return Layout(
        delays,
        sizes,
        {key: block(key, key) for key in SINGLE},
        {key: tuple(block(f"{key}[{i}]", key) for i in range(len(delays))) for key in PER_DELAY},
        spread,
        None if given.get("internal") is None else _internal(given["internal"], sizes, len(delays)),
    )


def _series_sum(parts: list[np.ndarray]) -> np.ndarray:
    order = max(map(len, parts))
    return np.sum([np.pad(part, ((0, order - len(part)), (0, 0), (0, 0))) for part in parts], axis=0)


def merged(layout: Layout) -> Layout:
    """Return the same system with sorted, distinct and positive delays."""
    if all(b > a * (1 + SAME_DELAY) for a, b in zip((0.0, *layout.delays), layout.delays)):
        return layout
    groups = same_delays(layout.delays)
    now, n = groups.pop(0.0, []), layout.sizes["x"]
    inertia = np.eye(n) - sum((layout.per_delay["A_neutral"][i] for i in now), np.zeros((n, n)))
    if (neutral := (inertia != np.eye(n)).any()) and np.linalg.cond(inertia) > 1e14:
        raise ModelError("A_neutral at a delay of zero leaves dx/dt undetermined: I - A_neutral is singular")

    def rate(matrix: np.ndarray, rows: str = "x") -> np.ndarray:
        if not neutral or rows != "x":
            return matrix
        return np.concatenate([np.linalg.solve(inertia, matrix[..., :n, :]), matrix[..., n:, :]], axis=-2)

    def grouped(parts: tuple[np.ndarray, ...], rows: str = "x") -> tuple[np.ndarray, ...]:
        return tuple(rate(np.sum([parts[i] for i in group], axis=0), rows) for group in groups.values())

    def series(parts: tuple[np.ndarray, ...]) -> tuple[np.ndarray, ...]:
        return tuple(rate(_series_sum([parts[i] for i in group])) for group in groups.values())

    late = {shape: layout.per_delay[key] for key, shape in PER_DELAY.items() if key != "A_neutral"}
    single = {
        key: rate(sum((late[shape][i] for i in now), layout.single[key]), shape[0])
        for key, shape in SINGLE.items()
    }
    if (inner := layout.internal) is not None:
        instant = rate(sum((inner.delayed[i] for i in now), inner.now))
        inner = Internal(inner.size, instant, grouped(inner.delayed), series(inner.distributed))
    per_delay = {key: grouped(layout.per_delay[key], shape[0]) for key, shape in PER_DELAY.items()}
    return Layout(tuple(groups), layout.sizes, single, per_delay, series(layout.distributed), inner)
