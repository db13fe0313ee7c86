"""The verdict on stability: a root, a certificate, or neither."""

from __future__ import annotations

from pydelay.numerics.roots import is_unstable, rightmost_roots
from pydelay.operators.builders import system_operators
from pydelay.search.ladder import DEFAULT_BUDGET, Ladder
from pydelay.search.results import Certificate, Stability
from pydelay.systems.models import open_model
from pydelay.systems.scaling import choose_scaling
from pydelay.systems.system import DelaySystem, require_system
from pydelay.theorems.lyapunov import lyapunov
from pysos import Program, Status
from pysos.threads import Threads


@Threads()
def stability(
    system: DelaySystem,
    degree: int | None = None,
    tol: float = 1e-3,
    cone: str = "moment",
    *,
    budget: int = DEFAULT_BUDGET,
    progress: bool | None = None,
) -> Stability:
    """Decide whether a system with w = u = 0 is exponentially stable.

    The parameters are those of `hinf_norm`; a verdict does not depend on `tol`.

    Returns
    -------
    Stability
        With `verdict` and `rightmost_root`. Finding no certificate gives "unknown", never "unstable".

    Examples
    --------
    >>> stability(DelaySystem(A=[-1], delays=[1.5])).verdict
    'stable'
    """
    ladder, given = Ladder(degree, tol, cone, budget, progress), require_system(system)
    system = DelaySystem(
        given.A0, given.A, given.delays, A_distributed=given._arguments()["A_distributed"]
    ).merged()
    scaling = choose_scaling(system)
    scaled = scaling.apply(system)
    model = open_model(scaled)
    root = complex(rightmost_roots(model)[0])
    unstable, root = is_unstable(root, model), root / scaling.time
    if unstable:
        message = f"there is a characteristic root at {root:.6g}"
        return Stability(
            status=Status.INFEASIBLE, message=message, settled=True, verdict="unstable", rightmost_root=root
        )

    plant = system_operators(scaled)
    for degree in ladder.degrees(scaled):
        prog = Program()
        P, decrease, *_ = lyapunov(prog, plant, degree, cone)
        # The inequalities are homogeneous in P, so a margin of 1 costs nothing.
        prog.add((P >= 1).using(cone))
        prog.add((decrease <= -1).using(cone))
        solution = ladder.solve(prog, "stability", degree, 1e-5)
        if (
            solution.has_values
            and (found := Certificate(scaled, scaling, solution[P], solution[decrease])).check()
        ):
            return Stability(
                status=Status.OPTIMAL,
                message="a checked Lyapunov-Krasovskii functional proves stability",
                settled=True,
                degree=degree,
                certificate=found,
                history=tuple(ladder.history),
                verdict="stable",
                rightmost_root=root,
            )
    message = (
        f"the roots look stable, but there is no certificate up to degree {degree}. {ladder.stopped}".strip()
    )
    return Stability(
        status=Status.UNKNOWN,
        message=message,
        history=tuple(ladder.history),
        verdict="unknown",
        rightmost_root=root,
    )
