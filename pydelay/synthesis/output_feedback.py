"""Output feedback."""

from __future__ import annotations

from pydelay.analysis.sizes import require_size
from pydelay.certificates.statement import stated
from pydelay.controllers.compensator import Compensator
from pydelay.synthesis.closed_loop import Closed, judged
from pydelay.synthesis.controller_reduction import ControllerScreen
from pydelay.synthesis.generalized_plant import compensate
from pydelay.synthesis.measurement_feedback import Design
from pydelay.synthesis.results import OutputFeedback
from pydelay.systems.closing import closed_loop
from pydelay.systems.state_space import StateSpace
from pydelay.systems.system import DelaySystem, require_system
from pydelay.theorems.search import DEFAULT_BUDGET, Search
from pysos import ModelError
from pysos.threads import Threads


class _Feedback(Design):
    controls, name, solver, screen = True, "controller", staticmethod(compensate), ControllerScreen

    def unscaled(self, law: StateSpace) -> Compensator:
        law = self._in_time(law, self.scaling.inputs, self.scaling.measurements)
        return Compensator(*law, plant=self.system)

    def judged(self, law: Compensator) -> Closed:
        return judged(closed_loop(self.system, law).between())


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
        The estimate gamma_min has settled when a finer model changes it by less than this share.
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
    found, fields = _Feedback(system, backoff, order, search).run()
    law = found.law if found else None
    return stated(OutputFeedback(controller=law, **fields), "hinf", system, law)
