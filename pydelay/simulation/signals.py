"""Reading the inputs of a simulation as users write them: constants, functions and samples."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pydelay.simulation.inputs import Signal
from pydelay.systems.matrices import as_array
from pysos import ModelError

Source: TypeAlias = ArrayLike | Callable[[float], ArrayLike] | None
_MUTABLE = np.ndarray, list


def as_signal(name: str, value: Source, size: int, extra: int = 0) -> Signal:
    """Return None, a constant or a function of time as a function of an array of times.

    The values have `size` entries. They may have `extra` more, which are otherwise zero.
    """

    def checked(given: ArrayLike) -> np.ndarray:
        vector = as_array(name, given).ravel()
        if len(vector) not in (1, size, size + extra):
            raise ModelError(f"{name} must have {size} entries, not {len(vector)}")
        result = np.zeros(size + extra)
        result[: max(size, len(vector))] = vector
        return result

    if not callable(value):
        constant = np.zeros(size + extra) if value is None else checked(value)
        return lambda times: np.tile(constant, (len(times), 1))

    def sample(times: np.ndarray) -> np.ndarray:
        # A function may hand back the same array or list each time, filled anew.
        given = [v.copy() if isinstance(v, _MUTABLE) else v for v in map(value, times.tolist())]
        result = np.zeros((len(times), size + extra))
        try:
            batch = np.array(given).reshape(len(given), -1)
        except (ValueError, TypeError):
            batch = np.zeros((0, 0))
        if batch.dtype.kind in "biuf" and batch.shape[1] in (1, size, size + extra):
            result[:, : max(size, batch.shape[1])] = as_array(name, batch)
        elif given:
            result[:] = [checked(np.array(v) if type(v) in (int, float, bool) else v) for v in given]
        return result

    return sample


def as_samples(name: str, value: Source, size: int, times: np.ndarray | None) -> np.ndarray | None:
    """Return one row for each of the listed times; or None for a function or a constant."""
    if value is None or callable(value) or (array := as_array(name, value)).size in (1, size):
        return None
    wanted = f"{name} must have {size} entries, not {array.size}; or be sampled at the times in t"
    if times is None:
        raise ModelError(f"{wanted}, which must then be a list")
    if (table := np.atleast_2d(array)).shape not in ((size, len(times)), (len(times), size)):
        raise ModelError(f"{wanted}, with shape {(size, len(times))} or its transpose, not {array.shape}")
    if times[0]:
        raise ModelError(f"{name} is sampled, so t must start at 0, not at {times[0]:g}")
    if size == len(times) and (table != table.T).any():
        message = f"{name} has as many samples as inputs: each row is read as one input"
        warnings.warn(message, UserWarning, stacklevel=4)
    return table.T if len(table) == size else table


def as_delay(name: str, function: Callable[[float], ArrayLike]) -> Signal:
    """Accept a function of time that gives a delay."""
    signal = as_signal(name, function, 1)

    def sample(times: np.ndarray) -> np.ndarray:
        values = signal(times)
        # A sawtooth such as t - h * floor(t / h) dips below zero by rounding.
        if (negative := values[:, 0] < -1e-14 * (np.abs(times) + values.max(initial=0))).any():
            k = negative.argmax()
            raise ModelError(f"{name} must not be negative, but it is {values[k, 0]:g} at t = {times[k]:g}")
        return np.maximum(values, 0)

    return sample
