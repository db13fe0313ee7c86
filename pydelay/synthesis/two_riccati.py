"""The H-infinity filter, and output feedback by two Riccati equations, for a state-space model.

Filtering is the transpose of full-information control. Output feedback is full-information control followed
by a filter that estimates the best input (Doyle, Glover, Khargonekar and Francis, 1989).
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from pydelay.synthesis.full_information import FullInformation, full_information
from pydelay.synthesis.generalized_plant import GeneralizedPlant
from pydelay.systems.state_space import StateSpace

#: A relative weight on the state that hardly changes an optimum, but whose square survives rounding.
_FAINT = 1e-6


def _with_faint_weight(
    A: np.ndarray, Bw: np.ndarray, Bu: np.ndarray, rows: np.ndarray, gamma: float
) -> FullInformation | None:
    """Solve the full-information problem with a faint weight on the state.

    Where u can cancel y, as in every mixed-sensitivity filter, the Riccati equation's solution would be
    zero, and what is computed for it would be rounding alone.
    """
    faint = _FAINT * np.abs(rows[:, : len(A)]).max(initial=0.0) * np.eye(len(A), rows.shape[1])
    return full_information(A, Bw, Bu, np.vstack([rows, faint]), gamma, sees_w=True)


def hinf_filter(plant: GeneralizedPlant, gamma: float) -> StateSpace | None:
    """Return a stable filter from (m, u) to y whose error has a gain below gamma; None if there is none."""
    (A, B, C, D), w, y = plant.model, plant.disturbances, plant.outputs
    rows = np.vstack([B, D])[:, :w].T
    if (found := _with_faint_weight(A.T, C[:y].T, C[y:].T, rows, gamma)) is None:
        return None
    L, M = -(found.Fu + found.J @ found.Fw).T, found.J.T
    return StateSpace(
        A - L @ C[y:],
        np.hstack([L, B[:, w:] - L @ D[y:, w:]]),
        C[:y] - M @ C[y:],
        np.hstack([M, D[:y, w:] - M @ D[y:, w:]]),
    )


def hinf_controller(plant: GeneralizedPlant, gamma: float) -> StateSpace | None:
    """Return the central controller for a gain below gamma, as left coprime factors; None if there is none.

    The factors form one stable system [N, I - M] from (m, u) to u, and the controller is M^-1 N. That system
    is the filter which estimates the full-information input, under the worst disturbance.
    """
    (A, B, C, D), w, y = plant.model, plant.disturbances, plant.outputs
    if (found := _with_faint_weight(A, B[:, :w], B[:, w:], np.hstack([C, D])[:y], gamma)) is None:
        return None
    Fu, Fw, J, Lu, Lw = found
    inverse = np.linalg.inv(Lw)
    model = StateSpace(
        A + B[:, :w] @ Fw,
        np.hstack([B[:, :w] @ inverse, B[:, w:]]),
        np.vstack([Lu @ Fu, C[y:] + D[y:, :w] @ Fw]),
        np.block([[-Lu @ J @ inverse, np.zeros_like(Lu)], [D[y:, :w] @ inverse, D[y:, w:]]]),
    )
    if (factors := hinf_filter(plant._replace(model=model, outputs=len(Lu)), 1.0)) is None:
        return None
    return factors._replace(
        C=linalg.solve_triangular(Lu, factors.C), D=linalg.solve_triangular(Lu, factors.D)
    )
