"""Estimators."""

from __future__ import annotations

import numpy as np

from pydelay.analysis.sizes import require_size
from pydelay.certificates.record import Bound
from pydelay.certificates.statement import stated
from pydelay.controllers.compensator import Compensator, Filter
from pydelay.frequency.gains import largest_gain, maximize, sweep_grid
from pydelay.frequency.spectrum import spectrum
from pydelay.synthesis.closed_loop import Closed, judged
from pydelay.synthesis.controller_reduction import FilterScreen
from pydelay.synthesis.generalized_plant import estimate
from pydelay.synthesis.measurement_feedback import Design, Found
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


def _beside_roots(loop: LFT, plant: np.ndarray) -> Closed:
    """Sweep a loop at a distance from its roots on the axis, which cancel only up to rounding.

    A multiple root is hard to locate, so those of the `plant` are tried too.
    """
    scaling = choose_scaling(loop)
    model = scaling.scaled(loop).subsystem().balanced()
    roots, known = spectrum(model), plant[plant.real == 0] * scaling.time
    sizes = np.linalg.svd(model.characteristic(known), compute_uv=False).min(axis=1, initial=1.0)
    joined = np.concatenate([known[sizes < _AXIS], roots.roots])
    roots = roots._replace(roots=joined[np.argsort(-joined.real, kind="stable")])
    near = np.abs(roots.roots.real) < _CLEAR**2
    axis = roots.roots[near].imag

    def gain(frequencies: np.ndarray) -> np.ndarray:
        clear = (np.abs(frequencies[:, None] - axis) > _CLEAR * np.maximum(axis, 1)).all(axis=1)
        return largest_gain(model.response(np.where(clear, frequencies, frequencies[clear].max(initial=1e6))))

    peak, frequency = maximize(gain, sweep_grid(model, roots.roots - _CLEAR * near))
    return Closed(loop, scaling, roots, peak * scaling.gain, frequency)


class _Estimator(Design):
    controls, name, solver, screen = False, "filter", staticmethod(estimate), FilterScreen

    @property
    def roots(self) -> np.ndarray:
        """The plant's, in the user's units."""
        return self.spectrum.roots / self.scaling.time

    def unscaled(self, law: StateSpace) -> Filter:
        outputs = np.full(self.loop.outputs, self.scaling.output)
        law = self._in_time(law, outputs, np.append(self.scaling.measurements, self.scaling.inputs))
        return Filter(*law, plant=self.system)

    def judged(self, law: Compensator) -> Closed:
        loop = closed_loop(self.system, law).between()
        if _on_axis(self.spectrum.roots):
            swept = _beside_roots(loop := minimal(loop), self.roots)
            if _on_axis(swept.roots.roots):
                return swept
        return judged(loop, may_grow=True)

    def certified(self, found: Found) -> Bound | None:
        if _on_axis(found.closed.roots.roots):
            self.search.stopped = (
                "the plant's roots on the imaginary axis could not be taken out of the error"
            )
            return None
        return super().certified(found)

    def notes(self, found: Found) -> list[str]:
        if self.spectrum.kind == "stable":
            return ["certified for this filter on the exact plant"] if found.bound else []
        notes = [
            "the plant is not stable, so neither is the error loop: the filter is stable, and cancels the "
            "plant's modes that do not decay only up to rounding"
        ]
        if found.bound:
            part = ", for the error loop's minimal part" if _on_axis(self.spectrum.roots) else ""
            notes.insert(
                0, f"certified on every motion that decays, which is the gain on the imaginary axis{part}"
            )
        return notes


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
    design = _Estimator(system, backoff, order, search)
    found, fields = design.run()
    if found is None or not isinstance(law := found.law, Filter):
        return Estimation(**fields)
    leak = _beside_roots(law._error(system).between("u"), design.roots).achieved if system.inputs else 0.0
    return stated(Estimation(filter=law, input_gain=leak, **fields), "hinf", system, law)
