"""What the files for fixed delays and for ranges of delays have in common."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
from scipy import linalg

from pydelay.certificates.documents import Document, kernel_document
from pydelay.controllers.controller import Controller
from pydelay.files.systems import system_document
from pydelay.systems.closing import ControllerLike, law_as_system
from pydelay.systems.lft import LFT
from pydelay.systems.system import DelaySystem
from pysos import ModelError


def independent_values(tap: np.ndarray, loop: LFT) -> np.ndarray:
    """Return orthonormal columns for the values that a channel can take, since two of r may be one signal."""
    r, (height, width) = loop.places("r"), loop.measure.shape
    tap, past = tap[:, :width], loop.measure.past
    left = tap[:, r] @ np.eye(height)[r]
    parts = [np.delete(tap + left @ loop.measure.now, r, 1), *(left @ matrix for _, matrix in past.points)]
    parts += [np.hstack(left @ np.concatenate(kernel.coefficients)) for kernel in past.kernels]
    span = linalg.orth(np.hstack(parts), rcond=1e-13)
    return span if 0 < span.shape[1] < len(tap) else np.eye(len(tap))


def stored_law(system: DelaySystem, law: ControllerLike) -> tuple[Document | None, DelaySystem | None]:
    """Return a controller as the file holds it, and as a system unless it is state feedback with memory."""
    if not isinstance(law, Controller):
        found = None if law is None else law_as_system(system, law)
        return None if found is None else system_document(found), found
    kernels = [kernel_document(kernel) for kernel in law.K2]
    gains = {"K0": law.K0.tolist(), "K1": [K.tolist() for K in law.K1], "K2": kernels}
    return {"delays": list(law.delays), "dynamic": law.dynamic, **gains}, None


def require_distinct(delays: Iterable[float]) -> None:
    """Refuse two delays that differ only by rounding."""
    for a, b in pairwise(sorted(set(map(float, delays)))):
        if math.isclose(a, b, rel_tol=1e-12):
            raise ModelError(
                f"the delays {a!r} and {b!r} differ only by rounding, so the search took them for one, "
                "which a proof cannot; make them equal"
            )
