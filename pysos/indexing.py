"""Whole-array index arithmetic, which stands in for loops over entries."""

from collections.abc import Iterable
from itertools import accumulate, pairwise

import numpy as np

#: A sum this small beside its summands is taken to be an exact zero spoilt by rounding.
CANCELLATION = 2e-15
#: A table with up to this many entries is sorted faster in Python, since each numpy call has a fixed cost.
_SMALL_TABLE = 48


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Concatenate ``arange(start, start + count)`` over all pairs."""
    shifts = (starts - (counts.cumsum() - counts)).repeat(counts)
    return np.arange(len(shifts)) + shifts


def spans(sizes: Iterable[int], start: int = 0) -> list[slice]:
    """Return the places of parts of these sizes, laid end to end from `start`."""
    return [slice(*pair) for pair in pairwise(accumulate(sizes, initial=start))]


def join(left: np.ndarray, right: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return all pairs of positions at which two arrays of keys in ``range(size)`` agree."""
    counts = np.bincount(right, minlength=size)
    matches = counts[left]
    found = ranges((counts.cumsum() - counts)[left], matches)
    return np.arange(len(left)).repeat(matches), right.argsort(kind="stable")[found]


def unique_rows(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows of a table of naturals, sorted, and each row's place among them."""
    if len(table) <= 1 or table.shape[1] == 0:
        return table[:1], np.zeros(len(table), dtype=np.int64)
    if table.size <= _SMALL_TABLE:
        rows = list(map(tuple, table.tolist()))
        places = {row: k for k, row in enumerate(sorted(set(rows)))}
        return np.array(list(places), dtype=table.dtype), np.array([places[row] for row in rows])
    radix = table.max(axis=0).astype(np.int64) + 1
    if np.log2(radix).sum() < 62:
        keys = table @ np.append(np.cumprod(radix[:0:-1])[::-1], 1)
    else:
        packed = np.ascontiguousarray(table[:, radix > 1], dtype=">u1" if radix.max() <= 256 else ">u4")
        keys = packed.view(f"V{packed.shape[1] * packed.itemsize}").ravel()
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    return table[first], place


def find_rows(rows: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return the position of each of `rows` in `table`, or -1."""
    distinct, place = unique_rows(np.vstack([table, rows]))
    position = np.full(len(distinct), -1)
    position[place[: len(table)]] = np.arange(len(table))
    return position[place[len(table) :]]


def compressed(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct ones among small naturals, and each key's place among them, without sorting."""
    present = np.bincount(keys) > 0
    return present.nonzero()[0], (present.cumsum() - 1)[keys]


def sum_duplicates(index: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Add the values whose columns of `index` agree, and drop the sums that vanish."""
    if not len(values):
        return index, values
    if len(values) == 1 and values[0]:
        return index.copy(), values.copy()
    keys = np.ravel_multi_index(tuple(index), (index.max(axis=1) + 1).tolist())
    # The keys mostly come as a few sorted runs, which the stable sort only has to merge.
    order = keys.argsort(kind="stable")
    keys = keys[order]
    sums, opens = values[order], np.concatenate(([True], keys[1:] != keys[:-1]))
    if np.count_nonzero(opens) < len(opens):
        place, order = opens.cumsum() - 1, order[opens]
        sums, sizes = np.bincount(place, sums), np.bincount(place, np.abs(sums))
        sums[np.abs(sums) < CANCELLATION * sizes] = 0.0
    if np.count_nonzero(sums) < len(sums):
        order, sums = order[sums != 0], sums[sums != 0]
    return index.take(order, axis=1), sums
