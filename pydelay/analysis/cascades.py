"""Units in which a disturbance does not grow from stage to stage of a cascade."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pydelay.frequency.grid import frequency_grid
from pydelay.frequency.subsystems import components
from pydelay.systems.lft import LFT
from pydelay.systems.scaling import Scaling

#: Growth up to this factor, over so few stages, does a certificate no harm: the units stay as they are.
_HARMLESS, _FEW_STAGES = 1e3, 8
#: The gain left to each stage. Stronger couplings draw the D-scaling of a cascade to its infinite optimum.
_COUPLING = 1e-3
#: The largest ratio between two units: in a certificate that can be saved, and in double precision at all.
_WIDE, _WIDEST = 1e90, 1e280


def _units(model: LFT, stages: list[np.ndarray], points: np.ndarray, coupling: float) -> np.ndarray:
    """Return units of at least 1 in which no stage's gain from those before it exceeds `coupling`."""
    pencil, units = np.where(np.arange(model.inner) < model.states, points[:, None], 1), np.zeros(model.inner)
    for stage in stages:
        rows = model.dynamics.part(stage, slice(None)).laplace(points)
        own = pencil[:, stage, None] * np.eye(len(stage)) - rows[:, :, stage]
        # Only the stages before this one have units yet.
        gain = np.linalg.norm(np.linalg.solve(own, rows * units), 2, (1, 2)).max()
        units[stage] = np.clip(gain / coupling, 1, _WIDEST)
    return units


def cascade_scaling(loop: LFT, scaling: Scaling, roots: np.ndarray, coupling: float = _COUPLING) -> Scaling:
    """Enlarge the units along a stable cascade until no stage's gain is much above `coupling`.

    In a string of m stages of gain g, a Lyapunov functional must weigh the first g^(2 m) times as much as
    the last, which no search in floating point resolves. In the new units the weights are alike.
    `roots` are the leading ones in the units of `scaling`; the gains peak near them.
    """
    model = scaling.scaled(loop).subsystem()
    if len(stages := components(model.dynamics)) < 2:
        return scaling
    # A unit needs only the order of magnitude of a gain, so each resonance gets just its own frequency.
    band = np.abs(roots).min(initial=model.rate) / 10, 10 * model.rate
    points = 1j * np.append(0.0, frequency_grid(band, 12, poles=roots[:20], half_widths=0, clearance=0))
    growth = _units(model, stages, points, 1.0).max()
    if growth < _HARMLESS and len(stages) <= _FEW_STAGES:
        return scaling
    # Weak couplings come first: without them there may be no certificate to save.
    room = _WIDE if growth < np.cbrt(_WIDE) else _WIDEST
    units = _units(model, stages, points, max(coupling, (growth / room) ** (1 / len(stages))))
    x, r = np.split(units / np.sqrt(units.max()), [model.states])
    return replace(scaling, states=scaling.states * x, algebraic=scaling.algebraic * r)
