"""Other libraries' systems, as loops."""

from __future__ import annotations

import sys

import numpy as np

from pydelay.numerics.measure import Measure
from pydelay.systems.loop import Loop
from pysos import ModelError


def is_system(value: object) -> bool:
    """Tell whether a value is one of python-control's systems, without importing that library."""
    return isinstance(value, getattr(sys.modules.get("control"), "InputOutputSystem", ()))


def as_loop(name: str, value: object) -> Loop:
    """Return one of python-control's systems as a loop from w to y."""
    plant = sys.modules["control"].ss(value)
    if plant.isdtime(strict=True):
        raise ModelError(f"{name} must be a continuous-time system")
    whole = np.block([[plant.A, plant.B], [plant.C, plant.D]])
    return Loop(Measure(whole.shape, ((0.0, whole),)), plant.nstates, (), plant.ninputs, plant.noutputs)
