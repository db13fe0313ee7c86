"""Linear systems with delays."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy

from pydelay.symbols import s
from pydelay.systems.matrices import as_array, as_list, as_matrix, as_polynomial
from pysos import ModelError
from pysos.display import Summary

#: The sizes that index each block's rows and columns. Blocks that fix a size clearly come first.
SINGLE = {"A0": "nn", "B1": "nw", "B2": "nu", "C0": "yn", "D1": "yw", "D2": "yu"}
PER_DELAY = {"A": "nn", "C": "yn", "B1_delayed": "nw", "B2_delayed": "nu"}
KEYS = ("A0", "A", "delays", "B1", "B2", "C0", "C", "D1", "D2", "B1_delayed", "B2_delayed", "A_distributed")
_SAME_DELAY = 1e-14


def as_delays(value: Any) -> tuple[float, ...]:
    """Read delays from a number, a list, a row or a column."""
    delays = as_array("delays", () if value is None else value)
    if sum(size > 1 for size in delays.shape) > 1:
        raise ModelError(f"delays must be a flat list, but it has shape {delays.shape}")
    if (delays < 0).any():
        raise ModelError(f"delays must not be negative, but one is {delays.min():g}")
    return tuple(delays.ravel().tolist())


class DelaySystem(Summary):
    """A linear system with delays tau_i, disturbance w, control input u and regulated output y.

    With sums over the delays, and integrals over s in [-tau_i, 0]::

        dx/dt = A0 x(t) + sum A[i] x(t - tau_i) + sum integral A_distributed[i](s) x(t + s)
                + B1 w(t) + sum B1_delayed[i] w(t - tau_i) + B2 u(t) + sum B2_delayed[i] u(t - tau_i)
            y = C0 x(t) + sum C[i] x(t - tau_i) + D1 w(t) + D2 u(t)

    A missing block, or None in a list, is zero. Delays may be unsorted, repeated or zero.

    Parameters
    ----------
    A0, B1, B2, C0, D1, D2 : matrix
        Numbers, lists, numpy arrays or numeric sympy matrices.
    A, C, B1_delayed, B2_delayed : list of matrices
        One for each delay.
    A_distributed : list
        For each delay a constant matrix, or a polynomial one in `pydelay.s`.
    delays : list of float

    Attributes
    ----------
    states, disturbances, inputs, outputs : int
        The lengths of x, w, u and y. Each parameter is an attribute too, and is read-only.

    Examples
    --------
    >>> system = DelaySystem(A0=0, A=[-1], delays=[1.5], B1=1, C0=1)
    >>> system.A[0], system.inputs
    (array([[-1.]]), 0)
    """

    A0: np.ndarray
    B1: np.ndarray
    B2: np.ndarray
    C0: np.ndarray
    D1: np.ndarray
    D2: np.ndarray
    A: tuple[np.ndarray, ...]
    C: tuple[np.ndarray, ...]
    B1_delayed: tuple[np.ndarray, ...]
    B2_delayed: tuple[np.ndarray, ...]
    delays: tuple[float, ...]
    states: int
    disturbances: int
    inputs: int
    outputs: int
    _distributed: tuple[np.ndarray, ...]

    def __init__(
        self,
        A0: Any = None,
        A: Any = None,
        delays: Any = None,
        B1: Any = None,
        B2: Any = None,
        C0: Any = None,
        C: Any = None,
        D1: Any = None,
        D2: Any = None,
        B1_delayed: Any = None,
        B2_delayed: Any = None,
        A_distributed: Any = None,
    ):
        given = dict(zip(KEYS, (A0, A, delays, B1, B2, C0, C, D1, D2, B1_delayed, B2_delayed, A_distributed)))
        delays, sizes, read = as_delays(delays), dict.fromkeys("nwuy"), {}
        cells: list[tuple[str, int | None, Any]] = [(key, None, given[key]) for key in SINGLE]
        cells += [
            (key, i, part)
            for key in PER_DELAY
            for i, part in enumerate(as_list(key, given[key], len(delays)))
        ]
        for key, i, value in sorted(cells, key=lambda cell: cell[0][0]):
            name, (row, column) = key if i is None else f"{key}[{i}]", tuple((SINGLE | PER_DELAY)[key])
            if value is None or not (array := as_array(name, value)).size:
                continue
            if row == column and sizes["n"] is None:
                sizes["n"] = len(array) if array.ndim == 2 else 1
            if sizes["n"] is None:
                break
            if not array.ndim and not array:
                continue
            read[key, i] = as_matrix(name, array, (sizes[row], sizes[column]))
            sizes[row], sizes[column] = read[key, i].shape
        if sizes["n"] is None:
            raise ModelError("A0 is missing: give A0 or A, so that the number of states is known")
        for key, i, value in cells:
            # A bare zero fits any shape, and is 1x1 if nothing else gives one.
            if (key, i) not in read and value is not None and as_array(key, value).size:
                sizes |= {size: sizes[size] or 1 for size in (SINGLE | PER_DELAY)[key]}
        n, w, u, y = (sizes[size] or 0 for size in "nwuy")

        def block(key: str, i: int | None) -> np.ndarray:
            matrix = read.get((key, i), np.zeros([sizes[size] or 0 for size in (SINGLE | PER_DELAY)[key]]))
            matrix.setflags(write=False)
            return matrix

        spread = tuple(
            np.zeros((1, n, n)) if part is None else as_polynomial(f"A_distributed[{i}]", part, n)
            for i, part in enumerate(as_list("A_distributed", A_distributed, len(delays)))
        )
        vars(self).update({key: block(key, None) for key in SINGLE})
        vars(self).update({key: tuple(block(key, i) for i in range(len(delays))) for key in PER_DELAY})
        vars(self).update(delays=delays, states=n, disturbances=w, inputs=u, outputs=y, _distributed=spread)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a DelaySystem does not change; use replace({name}=...)")

    @property
    def A_distributed(self) -> tuple[Any, ...]:
        """For each delay an array, or a sympy matrix if the kernel depends on s."""
        return tuple(
            parts[0].copy()
            if len(parts) == 1
            else sum((sympy.Matrix(part) * s**k for k, part in enumerate(parts)), sympy.zeros(self.states))
            for parts in self._distributed
        )

    def _arguments(self) -> dict[str, Any]:
        arguments = {key: getattr(self, key) for key in KEYS[:-1]}
        return arguments | {"A_distributed": [{"coefficients": list(parts)} for parts in self._distributed]}

    def replace(self, **blocks: Any) -> DelaySystem:
        """Return a copy with other values for some of the constructor's arguments."""
        kept = self._arguments()
        for key in (*PER_DELAY, "A_distributed"):
            if not any(part.any() for part in (self._distributed if key == "A_distributed" else kept[key])):
                del kept[key]
        return DelaySystem(**(kept | blocks))

    def merged(self) -> DelaySystem:
        """Return the same system with sorted, distinct and positive delays."""
        if all(b > a * (1 + _SAME_DELAY) for a, b in zip((0.0, *self.delays), self.delays)):
            return self
        groups: dict[float, list[int]] = {0.0: []}
        for i in np.argsort(self.delays).tolist():
            last = next(reversed(groups))
            groups.setdefault(
                last if self.delays[i] <= last * (1 + _SAME_DELAY) else self.delays[i], []
            ).append(i)
        now, arguments = groups.pop(0.0), self._arguments()
        for key, instant in zip(PER_DELAY, ("A0", "C0", "B1", "B2")):
            arguments[instant] = sum((arguments[key][i] for i in now), arguments[instant])
            arguments[key] = [sum(arguments[key][i] for i in group) for group in groups.values()]
        order = max(map(len, self._distributed))
        padded = np.array(
            [np.pad(parts, ((0, order - len(parts)), (0, 0), (0, 0))) for parts in self._distributed]
        )
        arguments["A_distributed"] = [
            {"coefficients": list(padded[group].sum(axis=0))} for group in groups.values()
        ]
        return DelaySystem(**(arguments | {"delays": list(groups)}))

    def _facts(self) -> dict[str, Any]:
        names = "states", "disturbances", "inputs", "outputs"
        sizes = ", ".join(f"{getattr(self, name)} {name}" for name in names)
        facts: dict[str, Any] = {"sizes": sizes, "delays": np.array(self.delays) if self.delays else "none"}
        if self.states > 8 or len(self.delays) > 4:
            return facts
        blocks = {key: getattr(self, key) for key in SINGLE}
        blocks |= {
            f"{key}[{i}]": part
            for key in (*PER_DELAY, "A_distributed")
            for i, part in enumerate(getattr(self, key))
        }
        return facts | {
            key: blocks[key]
            for key in sorted(blocks, key=lambda k: k[0])
            if np.any(np.array(blocks[key]) != 0)
        }


def require_system(system: Any) -> DelaySystem:
    """Return the argument, which must be a system."""
    if not isinstance(system, DelaySystem):
        raise ModelError(f"system must be a DelaySystem, not {type(system).__name__}")
    return system
