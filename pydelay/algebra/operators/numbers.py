"""The operator of a matrix on Legendre moments."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.slots import Key
from pydelay.algebra.operators.expressions import Space
from pydelay.algebra.operators.maps import PQRS
from pydelay.lmi import moments
from pydelay.symbols import s, theta
from pysos import PolyMatrix
from pysos.indexing import spans


def from_moments(
    space: Space, M: np.ndarray, counts: Sequence[int], ends: Sequence[tuple[np.ndarray, np.ndarray]]
) -> PQRS:
    """Return the operator whose form is eta' M eta plus the integrals of phi_i' S_i phi_i.

    eta holds x and `counts[i]` orthonormal moments of each history. S_i is affine, with these values at
    -tau_i and at 0.
    """
    slots = dict(zip(space._slots(), (1, *counts)))
    scales, places = moments.scales(slots), spans(slot.size * count for slot, count in slots.items())
    M, parts = M / scales / scales[:, None], {}
    for (out, height), rows in zip(slots.items(), places):
        for (source, width), columns in zip(slots.items(), places):
            layouts = moments.layout(s, out, height), moments.layout(theta, source, width)
            parts[Key(out, source)] = PolyMatrix(M[rows, columns]).series(*layouts)
    for slot, (far, near) in zip(space._slots()[1:], ends):
        series = PolyMatrix(np.vstack([near + far, near - far]) / 2)
        parts[Key(slot, slot, True)] = series.series(rows=moments.layout(s, slot, 2))
    return PQRS._of_blocks(
        space, space, algebra.collect(algebra.weighted(1 / space.weight, parts).items()), False
    )
