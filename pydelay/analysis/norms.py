"""The H-infinity and H2 norms from w to y, bracketed between a certificate and an attained gain."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pydelay.analysis.attempts import Theorem, attempt, no_certificate, obstacle
from pydelay.analysis.cascades import cascade_scaling
from pydelay.analysis.ranges import ranged_norm
from pydelay.analysis.results import Bound, Certificate, Norm
from pydelay.analysis.sizes import require_size
from pydelay.certificates.saving import stated
from pydelay.frequency.gains import energy, has_feedthrough, peak_gain, strong_gain
from pydelay.frequency.spectrum import spectrum
from pydelay.riccati.route import RiccatiRoute
from pydelay.systems.channels import is_plain
from pydelay.systems.closing import ControllerLike, closed_loop
from pydelay.systems.lft import LFT
from pydelay.systems.ranges import Range
from pydelay.systems.rewriting import without_delayed_impulses
from pydelay.systems.scaling import Scaling, choose_scaling
from pydelay.systems.system import DelaySystem
from pydelay.theorems.bounded_real import bounded_real, dual_bounded_real
from pydelay.theorems.observability import observability
from pydelay.theorems.search import DEFAULT_BUDGET, Search
from pysos import ModelError, Status
from pysos.threads import Threads

#: The margins tried in turn, until the returned numbers pass the check.
_MARGINS = np.array([1e-8, 3e-7, 1e-5, 3e-4])
#: The Riccati route aims at a bound this much of `tol` below the highest that counts as settled.
_SHORT_OF_TOL = 0.1


def _infinite(reason: str) -> Norm:
    message = f"infinite: {reason}"
    return Norm(status=Status.INFEASIBLE, message=message, settled=True, gamma=math.inf, lower=math.inf)


def _with_ports(system: DelaySystem, controller: ControllerLike) -> LFT:
    loop = closed_loop(system, controller).between()
    if not loop.disturbances or not loop.outputs:
        raise ModelError("system needs a disturbance (B1) and an output (C0 or C) to have a norm")
    return loop


class _Attained(NamedTuple):
    """A value that the scaled norm reaches. The user's is `scaling.gain * per_gain` times as large.

    `seen` holds the leading roots, and the peak's place on the axis.
    It comes as near as one likes to `nearby` if the delays change, however little.
    """

    scaling: Scaling
    value: float
    seen: np.ndarray
    per_gain: float = 1.0
    frequency: float | None = None
    nearby: float = 0.0


def _unsettled(degree: int, stopped: str, nearby: float | None, reached: bool) -> str:
    """Say why a certified bound is not near the attained gain."""
    message = "certified, but not settled" + ("." if reached else f" at degree {degree}. {stopped}")
    if nearby is None:
        return message
    return (
        f"{message.rstrip('. ')}. A change of the delays, however small, can raise the gain at high "
        f"frequency to {nearby:.6g}, and no certificate gets under that"
    )


def _bracket(loop: LFT, attained: _Attained, theorem: Theorem, search: Search, disturbed: bool) -> Norm:
    """Raise the degree until the certified bound is near the least that a certificate can give."""
    scaling, lower, _, per_gain, frequency, nearby = attained
    aim = max(lower, nearby)
    # Near instability the state is large beside w, and a margin on it costs that much more.
    margins = (_MARGINS / max(aim / 100, 1)).tolist()
    lower, nearby = (value * scaling.gain * per_gain for value in (lower, nearby))
    scaling = scaling.with_gain(aim * scaling.gain * (aim > 1e-9))
    scaled, unit = scaling.scaled(loop), scaling.gain * per_gain
    tight = max(lower, search.tol * unit) * (1 + search.tol)
    # Where the attained gain is within reach, it stays the aim.
    enough = tight if nearby < lower * (1 + search.tol / 2) else max(tight, nearby * (1 + search.tol))
    best: Bound | None = None
    for degree in search.rungs(scaled):
        if degree is None and disturbed:
            goal = enough / unit / (1 + _SHORT_OF_TOL * search.tol)
            slack, most = (
                min(1 - (max(lower, nearby) / unit / goal) ** 2, 0.5),
                best.value / unit if best else math.inf,
            )
            found = RiccatiRoute(scaled, scaling, search, attained.seen).certify(goal, slack, most)
        elif degree is None:
            found = RiccatiRoute(scaled, scaling, search, attained.seen).energy(
                max(lower, search.tol * unit), unit
            )
        else:
            tries = (attempt(theorem, scaled, scaling, search, degree, m, unit, disturbed) for m in margins)
            solved = next((found for found in tries if found is not True), False)
            value = search.history[-1].value * (1 + 1e-12)
            found = Bound(solved, value, degree, "lmi") if isinstance(solved, Certificate) else None
        if found and lower * (1 - 1e-6) <= found.value < (best.value if best else math.inf):
            best, search.has_bound = found, True
        if best and best.value <= enough:
            break
    certificate, gamma, found_at, method = best or (None, math.inf, None, None)
    degree = max((solve.degree for solve in search.history), default=0)
    if settled := gamma <= tight:
        message = "certified"
    elif certificate is None:
        root = attained.seen[:1] / scaling.time
        place = "".join(f", the rightmost root is {value:.6g}" for value in root[np.isfinite(root)])
        message = f"UNCERTIFIED: lower is attained{place}, and {no_certificate(search)}"
    else:
        message = _unsettled(degree, search.stopped, nearby if enough > tight else None, gamma <= enough)
    return Norm(
        status=Status.UNKNOWN if certificate is None else Status.OPTIMAL,
        message=message.strip(),
        settled=settled,
        degree=found_at,
        method=method,
        certificate=certificate,
        history=tuple(search.history),
        gamma=float(max(gamma, lower)),
        lower=float(lower),
        frequency=None if frequency is None else frequency / scaling.time,
    )


@Threads()
def hinf_norm(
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
) -> Norm:
    """Bracket the H-infinity norm from w to y.

    Parameters
    ----------
    system : DelaySystem
    degree : int, optional
        The degree of the cone. By default it rises until the answer settles.
    tol : float
        The relative accuracy at which it has settled.
    cone : {"moment", "gram"}, optional
        The fast cone, which is the default, or the paper's own.
    method : {"auto", "lmi", "riccati"}
        What proposes the certificate: an SDP, or a Riccati equation, which reaches far larger sizes.
        "auto" takes the SDP if that settles quickly, or if `degree` or `cone` is given.
    controller : matrix, Controller or system, optional
        It closes the loop as u = K m, or as u = K x for a `Controller` and where nothing is measured.
        Without one u is zero, but a system that has u and no w is seen from u.
    ranges : list, optional
        For each of the system's delays, None if it is fixed, or the `Range` in which it lies. The answer
        then holds for all those delays. A controller's own delays stay fixed.
    budget : int
        The automatic degree stops before an SDP with more unknowns than this, or than three times
        this while there is no bound yet. The first degree is always tried. The side of a
        Riccati equation stops at 0.4 times it. Once "auto" has a bound and has tried that equation,
        a further SDP gets 0.2 times it.
    progress : bool, optional
        Whether solves show a progress bar; by default those that last three seconds do.

    Returns
    -------
    Norm
        With `gamma`, a certified upper bound, and `lower`, a gain attained at `frequency`. If the least
        change of the delays can raise the norm, `gamma` covers that too, and `message` says so.

    Examples
    --------
    >>> from pydelay import examples
    >>> round(hinf_norm(examples.a1()).gamma, 3)
    0.236
    """
    search = Search(degree, tol, cone, budget, progress, method)
    require_size(system, search, ranged=ranges is not None)
    if ranges is not None:
        return ranged_norm(system, controller, ranges, search)
    loop = _with_ports(system, controller)
    scaling = choose_scaling(loop)
    model = scaling.scaled(loop).model()
    if (roots := spectrum(model)).kind != "stable":
        return _infinite(obstacle(roots, scaling.time))
    scaling = cascade_scaling(loop, scaling, roots.roots, 1.0)
    model = scaling.scaled(loop).model()
    peak, frequency = peak_gain(model, roots.roots)
    theorem = dual_bounded_real if cone == "gram" and is_plain(loop) else bounded_real
    attained = _Attained(
        scaling, peak, np.append(roots.roots[:20], complex(0, frequency)), 1.0, frequency, strong_gain(model)
    )
    return stated(_bracket(loop, attained, theorem, search, disturbed=True), "hinf", system, controller)


@Threads()
def h2_norm(
    system: DelaySystem,
    degree: int | None = None,
    tol: float = 1e-3,
    cone: str | None = None,
    *,
    method: str = "auto",
    controller: ControllerLike = None,
    budget: int = DEFAULT_BUDGET,
    progress: bool | None = None,
) -> Norm:
    """Bracket the H2 norm from w to y. The parameters are those of `hinf_norm`, but for `ranges`.

    Returns
    -------
    Norm
        With `gamma`, a certified upper bound, and `lower`, from the frequency response.
    """
    search = Search(degree, tol, cone, budget, progress, method)
    require_size(system, search)
    given = _with_ports(system, controller)
    units = choose_scaling(given)
    scaled = units.scaled(given)
    if (roots := spectrum(scaled.model())).kind != "stable":
        return _infinite(obstacle(roots, units.time))
    if has_feedthrough(scaled.model()):
        return _infinite("D1 is not zero, or w reaches y through delays alone")
    loop = without_delayed_impulses(given, 1 / units.time)
    scaling = choose_scaling(loop)
    scaling = cascade_scaling(loop, scaling, roots.roots * scaling.time / units.time, 1.0)
    lower = (
        energy(scaled.model(), roots.roots) * units.gain / scaling.gain * (scaling.time / units.time) ** 0.5
    )
    attained = _Attained(scaling, lower, roots.roots[:20] * scaling.time / units.time, scaling.time**-0.5)
    return stated(_bracket(loop, attained, observability, search, disturbed=False), "h2", system, controller)
