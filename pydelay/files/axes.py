"""Which axis of a 3-D array counts the delays: the last in MATLAB, the first in a list saved from numpy."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from pydelay.systems.layout import PER_DELAY, as_delays
from pydelay.systems.system import DelaySystem
from pysos import ModelError

AXES = {"last": 2, "first": 0}
_HABITS = {
    "last": "as in MATLAB; a list saved by scipy.io.savemat needs the first",
    "first": "as in a list of matrices; an array from numpy.dstack needs the last",
}
_INNER = "internal delayed"
_ADVICE = "choose with delay_axis='first' or 'last' (--delay-axis on the command line)"


def read_stacks(
    blocks: dict[str, Any], build: Callable[[dict[str, Any]], DelaySystem], axis: str | None, habit: str
) -> tuple[DelaySystem, list[str]]:
    """Build the system of a file, and say what is in doubt.

    Without `axis`, an array is read along the axis that fits. If both do, it is read along `habit`,
    which the file's format prefers, with a doubt unless the shapes of the other arrays confirm that.
    """
    inner = blocks.get("internal")
    lists = {key: value for key, value in blocks.items() if key in (*PER_DELAY, "A_distributed")}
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
        return system(dict.fromkeys(stacks, axis or habit)), []
    count = len(as_delays(blocks.get("delays")))
    options = [[name for name in AXES if len(entries(key, name)) == count] or [habit] for key in stacks]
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
    result = max(readings, key=lambda reading: list(reading[0].values()).count(habit))[1]
    if not doubtful or shown == {habit}:
        return result, []
    return result, [
        f"the first or the last axis of {doubtful} could count the delays, and the two systems differ. "
        f"It is read along the {habit}, {_HABITS[habit]}. "
        f"To be sure, {_ADVICE}"
    ]
