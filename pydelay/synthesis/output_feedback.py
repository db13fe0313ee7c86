"""H-infinity output feedback: a state-space controller from m to u."""

from __future__ import annotations

from pydelay.analysis.sizes import require_size
from pydelay.controllers.compensator import Compensator
from pydelay.synthesis.controller_reduction import CoprimeFactorReduction
from pydelay.synthesis.measurement_feedback import ReducedControllers
from pydelay.synthesis.results import OutputFeedback
from pydelay.systems.state_space import StateSpace
from pydelay.systems.system import DelaySystem, require_system
from pydelay.theorems.search import DEFAULT_BUDGET, Search
from pysos import ModelError
from pysos.threads import Threads


class _Compensators(ReducedControllers):
    controls, name, reduction = True, "controller", CoprimeFactorReduction

    def unscaled(self, reduced: StateSpace) -> Compensator:
        matrices = self.in_user_units(reduced, self.scaling.inputs, self.scaling.measurements)
        return Compensator(*matrices, plant=self.system)

    def claim(self) -> str:
        return "certified for this controller on the exact closed loop"


@Threads()
def output_feedback(
    system: DelaySystem,
    backoff: float = 0.01,
    order: int | None = None,
    *,
    tol: float = 1e-3,
    budget: int = DEFAULT_BUDGET,
    progress: bool | None = None,
) -> OutputFeedback:
    """Design a controller u = K m that nearly minimizes the H-infinity norm from w to y.

    K is an ordinary state-space system. A Pade model proposes it, and `gamma` is certified for that
    very controller on the exact plant. A singular problem is regularized, and `message` says so.

    Parameters
    ----------
    system : DelaySystem
        With a measurement m.
    backoff : float
        The aim is gamma = (1 + backoff) gamma_min. A larger one gives a lower order and smaller gains.
    order : int, optional
        The most states that K may have. By default, the fewest found that keep the back-off.
    tol : float
        The estimate gamma_min has settled when successive Pade models agree within this share.
    budget, progress
        As in `hinf_norm`.

    Returns
    -------
    OutputFeedback
        With `gamma_min`, `gamma`, `achieved` and `controller`.

    Examples
    --------
    >>> plant = DelaySystem(
    ...     A0=0, A=[-1], delays=[2], B1=[[1, 0]], B2=1, C0=[[1], [0]], D2=[0, 1], C2=1, D21=[[0, 1]]
    ... )
    >>> result = output_feedback(plant)
    >>> result.achieved <= result.gamma <= 1.011 * result.gamma_min
    True
    """
    if not require_system(system).inputs:
        raise ModelError("system has no control input: give B2 or B2_delayed, or use estimator")
    require_size(system, search := Search(None, tol, None, budget, progress))
    return _Compensators(system, backoff, order, search).result(OutputFeedback)
