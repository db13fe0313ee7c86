"""The terms of PIETOOLS' formats DDF and NDS that no named block holds, as a system's `internal` terms."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from pydelay.systems.layout import SINGLE, as_delays, read_layout, require_entries
from pydelay.systems.matrices import as_array, as_list, as_matrix
from pysos import ModelError

#: The signals that index each block's rows and columns. Each delay has an r of its own.
CHANNEL_LISTS = {"Cr": "rx", "Br1": "rw", "Br2": "ru", "Drv": "rv", "Cv": "vr", "Cvd": "vr"}
CHANNEL = {"Bv": "xv", "D1v": "yv", "D2v": "mv"} | CHANNEL_LISTS
#: The terms of y and m in delayed values of dx/dt.
RATES = {"C1ei": "yx", "C2ei": "mx"}


class _Blocks:
    """Matrices between signals, whose lengths follow from the matrices that are given."""

    def __init__(self, given: Mapping[str, Any], shapes: Mapping[str, str], sizes: Mapping[str, int]) -> None:
        self.count = len(as_delays(given.get("delays")))
        self._sizes = {signal: size for signal, size in sizes.items() if size}
        self._signals: dict[str, list[str]] = {}
        arrays = {}
        for key, shape in shapes.items():
            entries = {key: (given.get(key), "r")}
            if key in CHANNEL_LISTS or key in RATES:
                parts = as_list(key, given.get(key), self.count)
                entries = {f"{key}[{i}]": (part, f"r{i}") for i, part in enumerate(parts)}
            for name, (value, channel) in entries.items():
                self._signals[name] = [channel if signal == "r" else signal for signal in shape]
                if value is not None and (array := as_array(name, value)).size:
                    arrays[name] = array
        self._read = {}
        # A flat list comes last, when the others have shown whether it is a row or a column.
        for name in sorted(arrays, key=lambda name: arrays[name].ndim == 1):
            row, column = self._signals[name]
            self._read[name] = as_matrix(name, arrays[name], (self._sizes.get(row), self._sizes.get(column)))
            self._sizes[row], self._sizes[column] = self._read[name].shape
        require_entries((2 + 2 * self.count) * float(sum(self._sizes.values())) ** 2, self.count)

    def size(self, signal: str) -> int:
        return self._sizes.get(signal, 0)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self._read:
            return self._read[name]
        return np.zeros([self.size(signal) for signal in self._signals[name]])

    def named(self) -> dict[str, np.ndarray]:
        """Return every block that has no delay, so that the system has all the signals."""
        return {key: self[key] for key in SINGLE if self[key].size}


def _from_ddf(given: Mapping[str, Any]) -> dict[str, Any]:
    """Keep the channels r_i as the algebraic signals, and substitute v, which is a sum of their past."""
    if mixed := [key for key in given if key not in (*SINGLE, *CHANNEL, "delays") and given[key] is not None]:
        raise ModelError(f"a DDF has all its delayed terms in its channel, but {mixed[0]} is given too")
    blocks = _Blocks(given, SINGLE | CHANNEL, {})
    if not blocks.count:
        raise ModelError("a DDF needs its delays: give tau")
    n, channels = blocks.size("x"), range(blocks.count)
    edges = list(itertools.accumulate((blocks.size(f"r{i}") for i in channels), initial=n))

    def stack(key: str) -> np.ndarray:
        return np.vstack([blocks[f"{key}[{i}]"] for i in channels])

    size = edges[-1] - n
    from_v = np.vstack([blocks["Bv"], stack("Drv"), blocks["D1v"], blocks["D2v"]])
    into_r = np.hstack([stack("Cr"), np.zeros((size, size)), stack("Br1"), stack("Br2")])
    now = np.zeros((len(from_v), into_r.shape[1]))
    now[n : n + size] = into_r

    def past(key: str, i: int) -> np.ndarray:
        table = np.zeros_like(now)
        table[:, edges[i] : edges[i + 1]] = from_v @ blocks[f"{key}[{i}]"]
        return table

    internal = {"size": size, "now": now, "delayed": [past("Cv", i) for i in channels]}
    internal["distributed"] = [past("Cvd", i)[None] for i in channels]
    return {"delays": given["delays"], **blocks.named(), "internal": internal}


def _from_nds(given: Mapping[str, Any]) -> dict[str, Any]:
    """Add the algebraic signal r = dx/dt, whose past enters dx/dt, y and m."""
    named = {key: value for key, value in given.items() if key not in RATES}
    blocks = _Blocks(given, SINGLE | RATES, read_layout(named).sizes)
    layout = read_layout(named := named | blocks.named())
    rates = [np.vstack([blocks[f"{key}[{i}]"] for key in RATES]) for i in range(blocks.count)]
    if not any(map(np.any, rates)):
        return named
    if layout.internal is not None or any(len(kernel) > 1 for kernel in layout.distributed):
        raise ModelError("C1ei and C2ei cannot stand beside internal, or beside a polynomial A_distributed")
    n, single, late = layout.sizes["x"], layout.single, layout.per_delay

    def table(on_x: np.ndarray, on_w: np.ndarray, on_u: np.ndarray) -> np.ndarray:
        """Repeat terms of dx/dt in the rows of r."""
        return np.pad(np.hstack([on_x, np.zeros((n, n)), on_w, on_u]), ((n, len(rates[0])), (0, 0)))

    delayed = list(map(table, late["A"], late["B1_delayed"], late["B2_delayed"]))
    for matrix, neutral, rate in zip(delayed, late["A_neutral"], rates):
        matrix[:, n : 2 * n] = np.vstack([neutral, neutral, rate])
    spread = [table(kernel[0], 0 * single["B1"], 0 * single["B2"])[None] for kernel in layout.distributed]
    now = table(single["A0"], single["B1"], single["B2"])
    internal = {"size": n, "now": now, "delayed": delayed, "distributed": spread}
    return named | {"A_neutral": None, "internal": internal}


def arguments(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `DelaySystem` for blocks that may include those of a DDF or an NDS."""
    if not CHANNEL.keys().isdisjoint(given):
        return _from_ddf(given)
    return given if RATES.keys().isdisjoint(given) else _from_nds(given)
