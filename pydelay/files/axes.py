"""Which axis of a 3-D array counts the delays: the last in MATLAB, the first in a list saved from numpy."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from pydelay.files.names import LISTS
from pydelay.systems.layout import as_delays
from pydelay.systems.matrices import as_array
from pydelay.systems.system import DelaySystem
from pysos import ModelError

AXES = {"last": 2, "first": 0}
_CONVENTIONS = {
    "last": "as in MATLAB; a list saved by scipy.io.savemat needs the first",
    "first": "as in a list of matrices; a 3-D array from numpy.dstack or jsonencode needs the last",
}
_INNER = "internal delayed"
_ADVICE = "choose with delay_axis='first' or 'last' (--delay-axis on the command line)"


def stacked(blocks: dict[str, Any], count: int, any_axis: bool) -> dict[str, Any]:
    """Turn JSON's lists of equally large matrices into 3-D arrays, whose axis is still to be chosen.

    Without `any_axis`, only a list that has a matrix for each of `count` delays is turned.
    """

    def array(value: object) -> object:
        if isinstance(value, list) and (any_axis or len(value) == count > 1):
            with contextlib.suppress(ModelError):
                # No 3-D array of MATLAB's ends in an axis of length 1.
                if (found := as_array("", value)).ndim == 3 and found.shape[2] > 1:
                    return found
        return value

    found = {key: array(value) if key in LISTS else value for key, value in blocks.items()}
    if isinstance(inner := blocks.get("internal"), dict) and "delayed" in inner:
        found["internal"] = inner | {"delayed": array(inner["delayed"])}
    return found


def read_stacks(
    blocks: dict[str, Any],
    build: Callable[[dict[str, Any]], DelaySystem],
    axis: str | None,
    usual_axis: str | None,
) -> tuple[DelaySystem, list[str]]:
    """Build the system of a file, and return it with warnings about how its 3-D arrays were read.

    Without `axis`, an array is read along the axis that fits. If both do, it is read along `usual_axis`,
    which the file's format prefers. That gives a warning, unless the shapes of the other arrays confirm it.
    If the format has no usual axis, such an array is refused.
    """
    inner = blocks.get("internal")
    lists = {key: value for key, value in blocks.items() if key in LISTS}
    lists[_INNER] = inner.get("delayed") if isinstance(inner, dict) else None
    stacks = {key: value for key, value in lists.items() if isinstance(value, np.ndarray) and value.ndim == 3}

    def entries(key: str, name: str) -> np.ndarray:
        return np.moveaxis(stacks[key], AXES[name], 0)

    def system(choice: dict[str, str]) -> DelaySystem:
        read = {key: list(entries(key, name)) for key, name in choice.items()}
        if _INNER in read:
            read["internal"] = blocks["internal"] | {"delayed": read.pop(_INNER)}
        return build(blocks | read)

    if axis is not None or not stacks:
        return system(dict.fromkeys(stacks, axis or "first")), []
    count = len(as_delays(blocks.get("delays")))
    options = [
        [name for name in AXES if len(entries(key, name)) == count] or [usual_axis or "first"]
        for key in stacks
    ]
    readings, errors = [], []
    for names in itertools.product(*options):
        try:
            readings.append((choice := dict(zip(stacks, names)), system(choice)))
        except ModelError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    settled = {key: name for key, name in readings[0][0].items() if all(c[key] == name for c, _ in readings)}
    shown = set(settled.values())
    doubtful = ", ".join(
        key
        for key in stacks
        if key not in settled and not np.array_equal(entries(key, "first"), entries(key, "last"))
    )
    result = max(readings, key=lambda reading: sum(name == usual_axis for name in reading[0].values()))[1]
    if not doubtful or shown == {usual_axis}:
        return result, []
    doubt = f"the first or the last axis of {doubtful} could count the delays, and the two systems differ. "
    if usual_axis is None:
        raise ModelError(
            f"{doubt}jsonencode puts them first for a cell array, last for a 3-D array; {_ADVICE}"
        )
    return result, [
        f"{doubt}It is read along the {usual_axis}, {_CONVENTIONS[usual_axis]}. To be sure, {_ADVICE}"
    ]
