"""H-infinity estimation: a stable filter from (m, u) to an estimate of y."""

from __future__ import annotations

from typing import Any

import numpy as np

from pydelay.analysis.sizes import require_size
from pydelay.certificates.record import Bound
from pydelay.controllers.compensator import Compensator, Filter
from pydelay.controllers.controller import Controller
from pydelay.frequency.gains import largest_gain, maximize, sweep_grid
from pydelay.frequency.spectrum import spectrum
from pydelay.synthesis.closed_loop import Assessment, assess_lft
from pydelay.synthesis.controller_reduction import FilterReduction
from pydelay.synthesis.driver import Candidate
from pydelay.synthesis.measurement_feedback import ReducedControllers
from pydelay.synthesis.results import Estimation
from pydelay.systems.closing import closed_loop
from pydelay.systems.lft import LFT
from pydelay.systems.minimal import minimal
from pydelay.systems.scaling import choose_scaling
from pydelay.systems.state_space import StateSpace
from pydelay.systems.system import DelaySystem
from pydelay.theorems.search import DEFAULT_BUDGET, Search
from pysos.threads import Threads

#: In scaled units, a root this near the axis is on it, and a sweep keeps this far from such a root.
_AXIS, _CLEAR = 1e-9, 1e-3


def _on_axis(roots: np.ndarray) -> bool:
    return bool((np.abs(roots.real) < _AXIS).any())


def _swept_beside_roots(loop: LFT, plant_roots: np.ndarray) -> Assessment:
    """Sweep a loop at a distance from its roots on the axis, which cancel only up to rounding.

    A multiple root is hard to locate, so the plant's roots, in the user's units, are tried too.
    """
    scaling = choose_scaling(loop)
    model = scaling.scaled(loop).subsystem().balanced()
    roots, known = spectrum(model), plant_roots[plant_roots.real == 0] * scaling.time
    sizes = np.linalg.svd(model.characteristic(known), compute_uv=False).min(axis=1, initial=1.0)
    joined = np.concatenate([known[sizes < _AXIS], roots.roots])
    roots = roots._replace(roots=joined[np.argsort(-joined.real, kind="stable")])
    near = np.abs(roots.roots.real) < _CLEAR**2
    axis = roots.roots[near].imag

    def gain(frequencies: np.ndarray) -> np.ndarray:
        clear = (np.abs(frequencies[:, None] - axis) > _CLEAR * np.maximum(axis, 1)).all(axis=1)
        return largest_gain(model.response(np.where(clear, frequencies, frequencies[clear].max(initial=1e6))))

    peak, frequency = maximize(gain, sweep_grid(model, roots.roots - _CLEAR * near))
    return Assessment(loop, scaling, roots, peak * scaling.gain, frequency)


class _Filters(ReducedControllers):
    controls, name, reduction = False, "filter", FilterReduction

    @property
    def _plant_roots(self) -> np.ndarray:
        """In the user's units."""
        return self.spectrum.roots / self.scaling.time

    def unscaled(self, reduced: StateSpace) -> Filter:
        outputs = np.full(self.lft.outputs, self.scaling.output)
        inputs = np.append(self.scaling.measurements, self.scaling.inputs)
        return Filter(*self.in_user_units(reduced, outputs, inputs), plant=self.system)

    def assess(self, controller: Controller | Compensator) -> Assessment:
        """Assess the error. If the plant has roots on the axis, only its minimal part has a finite sweep."""
        if not _on_axis(self.spectrum.roots):
            return super().assess(controller)
        error = minimal(closed_loop(self.system, controller).between())
        swept = _swept_beside_roots(error, self._plant_roots)
        return swept if _on_axis(swept.roots.roots) else assess_lft(error, may_grow=True)

    def certify(self, candidate: Candidate, gamma: float, most: float) -> Bound | None:
        if _on_axis(candidate.loop.roots.roots):
            self.search.stopped = (
                "the plant's roots on the imaginary axis could not be taken out of the error"
            )
            return None
        return super().certify(candidate, gamma, most)

    def claim(self) -> str:
        if self.spectrum.kind == "stable":
            return "certified for this filter on the exact plant"
        part = ", for the error loop's minimal part" if _on_axis(self.spectrum.roots) else ""
        return f"certified on every motion that decays, which is the gain on the imaginary axis{part}"

    def notes(self) -> list[str]:
        if self.spectrum.kind == "stable":
            return super().notes()
        return [
            "the plant is not stable, so neither is the error loop: the filter is stable, and cancels the "
            "plant's modes that do not decay only up to rounding",
            *super().notes(),
        ]

    def fields(self, controller: Controller | Compensator) -> dict[str, Any]:
        assert isinstance(controller, Filter)
        if not self.system.inputs:
            return {"filter": controller}
        from_u = _swept_beside_roots(controller._error(self.system).between("u"), self._plant_roots)
        return {"filter": controller, "input_gain": from_u.achieved}


@Threads()
def estimator(
    system: DelaySystem,
    backoff: float = 0.01,
    order: int | None = None,
    *,
    tol: float = 1e-3,
    budget: int = DEFAULT_BUDGET,
    progress: bool | None = None,
) -> Estimation:
    """Design a stable filter from (m, u) to an estimate of y, with nearly the least gain from w to the error.

    With a plant that is not stable, the error loop is not either. The filter then cancels the modes
    that do not decay, up to rounding, and `gamma` bounds the gain on the imaginary axis: it is proved
    for every motion that decays.

    Parameters
    ----------
    system, backoff, order, tol, budget, progress
        As in `output_feedback`. The system need not have u.

    Returns
    -------
    Estimation
        With `gamma_min`, `gamma`, `achieved`, `input_gain` and `filter`.

    Examples
    --------
    >>> plant = DelaySystem(A0=-2, A=[1], delays=[1], B1=[[1, 0]], C0=1, C2=1, D21=[[0, 1]])
    >>> round(estimator(plant).gamma_min, 2)
    0.71
    """
    require_size(system, search := Search(None, tol, None, budget, progress))
    return _Filters(system, backoff, order, search).result(Estimation)
