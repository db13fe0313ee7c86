"""The verdict on stability: a root, a certificate, or neither.

The roots come first, and one that does not decay is the answer. Otherwise the methods are tried in the order
of `Search.schedule`, until one gives a checked functional or the budget ends the schedule.
"""

from __future__ import annotations

from collections.abc import Sequence

from pydelay.analysis.cascades import cascade_scaling
from pydelay.analysis.messages import no_certificate, obstacle
from pydelay.analysis.programs import lmi_bound, search_for_file
from pydelay.analysis.ranges import ranged_stability
from pydelay.analysis.results import Stability
from pydelay.analysis.sizes import require_size
from pydelay.certificates.statement import stated
from pydelay.certificates.stored_loop import stored_loop
from pydelay.frequency.roots import SCATTERED
from pydelay.frequency.spectrum import spectrum
from pydelay.riccati.route import RiccatiRoute
from pydelay.systems.closing import ControllerLike
from pydelay.systems.ranges import Range
from pydelay.systems.scaling import choose_scaling
from pydelay.systems.system import DelaySystem
from pydelay.theorems.search import DEFAULT_BUDGET, RICCATI, Search
from pysos import Status
from pysos.threads import Threads


@Threads()
def stability(
    system: DelaySystem,
    degree: int | None = None,
    tol: float = 1e-3,
    cone: str | None = None,
    *,
    method: str = "auto",
    controller: ControllerLike = None,
    ranges: Sequence[Range | None] | None = None,
    budget: int = DEFAULT_BUDGET,
    progress: bool | None = None,
) -> Stability:
    """Decide whether a system with w = 0 is exponentially stable.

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
    search = Search(degree, tol, cone, budget, progress, method)
    require_size(system, search, ranged=ranges is not None)
    if ranges is not None:
        return ranged_stability(system, controller, ranges, search)
    stored = stored_loop(system, controller, "stable")
    loop = stored.lft
    scaling = choose_scaling(loop)
    roots = spectrum(scaling.scaled(loop).subsystem())
    root = complex(roots.rightmost.real / scaling.time, roots.rightmost.imag / scaling.time)
    if roots.scattered:
        return Stability(status=Status.UNKNOWN, message=SCATTERED, verdict="unknown", rightmost_root=root)
    if roots.kind != "stable":
        message = obstacle(roots, scaling.time)
        return Stability(
            status=Status.INFEASIBLE, message=message, settled=True, verdict=roots.kind, rightmost_root=root
        )
    scaling = cascade_scaling(loop, scaling, roots.roots)
    scaled = scaling.scaled(loop)
    for step in search.schedule(scaled):
        if step == RICCATI:
            found = RiccatiRoute(scaled, scaling, search, roots.roots[:20]).certify()
        else:
            found = lmi_bound(scaled, scaling, search, step)
        if found:
            certificate = found.certificate
            if not stored.can_store(certificate):
                route = RiccatiRoute(scaled, scaling, search_for_file(search), roots.roots[:20])
                if for_file := route.certify():
                    certificate = certificate.with_stored(for_file.certificate)
            result = Stability(
                status=Status.OPTIMAL,
                message="a checked Lyapunov-Krasovskii functional proves stability",
                settled=True,
                degree=found.degree,
                method=found.method,
                certificate=certificate,
                history=tuple(search.history),
                verdict="stable",
                rightmost_root=root,
            )
            return stated(result, "stable", system, controller)
    return Stability(
        status=Status.UNKNOWN,
        message=no_certificate(search),
        history=tuple(search.history),
        verdict="unknown",
        rightmost_root=root,
    )
