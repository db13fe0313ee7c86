"""What both designs of state feedback share: the task, the gains to aim at, and the words for the outcome."""

from __future__ import annotations

from typing import NamedTuple

from pydelay.systems.lft import LFT
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import DelaySystem

#: What is tried in turn: multiples of the back-off, and then scaled norms.
_RETREATS, _LAST_RESORTS = (1, 2, 4, 16, 100), (1e-2, 1e-1, 1.0)


class Task(NamedTuple):
    """The user's system, and its loop and units, with u as a state if the input is delayed."""

    system: DelaySystem
    plant: LFT
    scaling: Scaling
    backoff: float

    @property
    def dynamic(self) -> bool:
        """Whether the law gives du/dt."""
        return self.plant.states > self.system.states


def targets(task: Task, least: float, negligible: bool) -> list[float]:
    """List the gains to design for. No relative back-off leads away from a `negligible` optimum."""
    near = [] if negligible else [least * (1 + task.backoff * retreat) for retreat in _RETREATS]
    far = [gain * task.scaling.gain for gain in _LAST_RESORTS]
    return near + [gamma for gamma in far if gamma > max(near, default=2 * least)]


def remarks(task: Task, least: float, gamma: float, negligible: bool) -> list[str]:
    """Describe a certified design."""
    notes = ["certified, and checked on the exact closed loop"]
    if negligible:
        notes.append("gamma_min is zero or nearly so, and a smaller gamma would need larger gains")
    elif gamma > least * (1 + task.backoff) * (1 + 1e-9):
        notes.append("gamma is further from gamma_min than the back-off, where no design passed")
    return notes
