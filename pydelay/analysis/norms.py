"""The H-infinity and H2 norms from w to y, bracketed between a certificate and an attained gain.

The roots come first, and one that does not decay makes the norm infinite. Otherwise the frequency response
gives a lower bound. SDPs and the Riccati route are then tried in order of cost, as `Search.schedule` lists
them, and the least certified bound is kept.

The search stops when that bound is within `tol` of the attained gain, or of the strong norm's limit at high
frequency if that is larger, since no certificate gets below either. It also stops when the schedule ends, and
`Search.stopped` then says why.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pydelay.analysis.cascades import cascade_scaling
from pydelay.analysis.messages import no_certificate, obstacle
from pydelay.analysis.programs import dual_bound, lmi_bound, search_for_file
from pydelay.analysis.ranges import ranged_norm
from pydelay.analysis.results import Norm
from pydelay.analysis.sizes import require_size
from pydelay.certificates.record import ROUNDED_UP, Bound
from pydelay.certificates.statement import stated
from pydelay.certificates.stored_loop import StoredLoop, stored_loop
from pydelay.frequency.gains import energy, has_feedthrough, peak_gain, strong_gain
from pydelay.frequency.spectrum import spectrum
from pydelay.riccati.route import RiccatiRoute
from pydelay.systems.channels import is_plain
from pydelay.systems.closing import ControllerLike
from pydelay.systems.lft import LFT
from pydelay.systems.ranges import Range
from pydelay.systems.rewriting import without_delayed_impulses
from pydelay.systems.scaling import Scaling, choose_scaling
from pydelay.systems.system import DelaySystem
from pydelay.theorems.search import DEFAULT_BUDGET, RICCATI, Search
from pysos import ModelError, Status
from pysos.threads import Threads

#: The margins that an SDP asks for in turn, for a scaled norm of up to 100. The first is near the solver's
#: accuracy, and the last costs about the default tolerance.
_MARGINS = np.array([1e-8, 3e-7, 1e-5, 3e-4])
#: The Riccati route aims at a bound this much of `tol` below the highest that counts as settled.
_SHORT_OF_TOL = 0.1
#: The Riccati route sizes the margins of an H2 bound by its tolerance, which must therefore stay small.
_LOOSEST_TOL = 0.1


def _infinite(reason: str) -> Norm:
    message = f"infinite: {reason}"
    return Norm(status=Status.INFEASIBLE, message=message, settled=True, gamma=math.inf, lower=math.inf)


def _loop_from_w_to_y(system: DelaySystem, controller: ControllerLike, claim: str) -> StoredLoop:
    loop = stored_loop(system, controller, claim)
    if not loop.lft.disturbances or not loop.lft.outputs:
        raise ModelError("system needs a disturbance (B1) and an output (C0 or C) to have a norm")
    return loop


@dataclass(frozen=True)
class _Attained:
    """What the frequency response shows of a norm, in the units of `scaling`.

    Attributes
    ----------
    scaling : Scaling
    value : float
        The norm reaches this.
    roots : ndarray
        The leading characteristic roots, and the place of the peak on the imaginary axis.
    frequency : float or None
        That of the peak. It is None for the H2 norm.
    strong : float
        The strong H-infinity norm's limit at high frequency. The gain comes as near to it as one likes if
        the delays change, however little, so no certificate gets under it.
    scattered : bool
        Whether some roots were computed as unstable, where rounding may have put them.
    """

    scaling: Scaling
    value: float
    roots: np.ndarray
    frequency: float | None = None
    strong: float = 0.0
    scattered: bool = False


class _Bracket:
    """The search for a certified bound that is close to an attained gain.

    With `dual`, the SDPs are those of the paper's dual inequality, and not of the analysis theorem.
    """

    def __init__(self, loop: LFT, attained: _Attained, search: Search, dual: bool = False):
        self.attained, self.search, self.dual = attained, search, dual
        self.is_h2, units, tol = attained.frequency is None, attained.scaling, search.tol
        per_gain, aim = units.time**-0.5 if self.is_h2 else 1.0, max(attained.value, attained.strong)
        self.lower, self.strong = (gain * units.gain * per_gain for gain in (attained.value, attained.strong))
        # Near instability the state is large beside w, and a margin on it costs that much more.
        self.margins = (_MARGINS / max(aim / 100, 1)).tolist()
        self.scaling = units.with_gain(aim * units.gain * (aim > 1e-9))
        self.loop, self.unit = self.scaling.scaled(loop), self.scaling.gain * per_gain
        #: The bound that counts as settled, and the one at which the search stops.
        self.settled = self.enough = max(self.lower, tol * self.unit) * (1 + tol)
        if self.strong >= self.lower * (1 + tol / 2):
            self.enough = max(self.settled, self.strong * (1 + tol))

    def _by_lmi(self, degree: int) -> Bound | None:
        if self.dual:
            return dual_bound(self.loop, self.scaling, self.search, degree, self.margins)
        return lmi_bound(
            self.loop, self.scaling, self.search, degree, self.margins, self.unit, not self.is_h2
        )

    def _by_riccati(self, to_beat: float) -> Bound | None:
        route, tol = RiccatiRoute(self.loop, self.scaling, self.search, self.attained.roots), self.search.tol
        if self.is_h2:
            return route.energy(max(self.lower, tol * self.unit), self.unit)
        goal = self.enough / (1 + _SHORT_OF_TOL * tol)
        slack = min(1 - (max(self.lower, self.strong) / goal) ** 2, 0.5)
        return route.certify(goal / self.unit, slack, to_beat / self.unit)

    def _least_bound(self) -> Bound | None:
        best, least = None, math.inf
        for step in self.search.schedule(self.loop):
            found = self._by_riccati(least) if step == RICCATI else self._by_lmi(step)
            # A bound below an attained gain could only come from rounding.
            if found and self.lower * (1 - 1e-6) <= found.value < least:
                best, least, self.search.has_bound = found, found.value, True
            if least <= self.enough:
                break
        return best

    def _for_file(self, gamma: float) -> Bound | None:
        """Prove a certified bound again by the Riccati route, whose functional a file can hold."""
        attained, roots = max(self.lower, self.strong), self.attained.roots
        if gamma <= attained:
            return None
        if self.is_h2:
            # The route stops within its tolerance of the first argument, so this aims halfway to gamma.
            lower = max(attained, gamma / (1 + 2 * _LOOSEST_TOL))
            search = search_for_file(self.search, (gamma / lower - 1) / 2)
            found = RiccatiRoute(self.loop, self.scaling, search, roots).energy(lower, self.unit)
        else:
            # The route rounds its bound up, and that must still be at most gamma.
            goal, slack = gamma / self.unit / ROUNDED_UP**2, min(1 - (attained / gamma) ** 2, 0.5)
            route = RiccatiRoute(self.loop, self.scaling, search_for_file(self.search), roots)
            found = route.certify(goal, slack, goal)
        return found if found and found.value <= gamma else None

    def _message(self, best: Bound | None) -> str:
        if best is None:
            root = self.attained.roots[:1] / self.scaling.time
            place = "".join(f", the rightmost root is {value:.6g}" for value in root[np.isfinite(root)])
            reason = no_certificate(self.search, self.attained.scattered)
            return f"UNCERTIFIED: lower is attained{place}, and {reason}"
        if best.value <= self.settled:
            return "certified"
        degree = max(attempt.degree for attempt in self.search.history)
        strong = self.strong if self.enough > self.settled else None
        return _unsettled(degree, self.search.stopped, strong, best.value <= self.enough)

    def result(self, stored: StoredLoop | None) -> Norm:
        """Run the search. `stored` is the loop as a file holds it, or None if no file can."""
        best, frequency = self._least_bound(), self.attained.frequency
        certificate, gamma, degree, method = best or (None, math.inf, None, None)
        if certificate and stored and not stored.can_store(certificate) and (again := self._for_file(gamma)):
            certificate = certificate.with_stored(again.certificate)
        return Norm(
            status=Status.UNKNOWN if best is None else Status.OPTIMAL,
            message=self._message(best).strip(),
            settled=gamma <= self.settled,
            degree=degree,
            method=method,
            certificate=certificate,
            history=tuple(self.search.history),
            gamma=float(max(gamma, self.lower)),
            lower=float(self.lower),
            frequency=None if frequency is None else frequency / self.scaling.time,
        )


def _unsettled(degree: int, stopped: str, strong: float | None, reached: bool) -> str:
    """Say why a certified bound is not near the attained gain."""
    message = "certified, but not settled" + ("." if reached else f" at degree {degree}. {stopped}")
    if strong is None:
        return message
    return (
        f"{message.rstrip('. ')}. A change of the delays, however small, can raise the gain at high "
        f"frequency to {strong:.6g}, and no certificate gets under that"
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
    stored = _loop_from_w_to_y(system, controller, "hinf")
    loop = stored.lft
    scaling = choose_scaling(loop)
    model = scaling.scaled(loop).subsystem()
    if (roots := spectrum(model)).kind != "stable":
        return _infinite(obstacle(roots, scaling.time))
    scaling = cascade_scaling(loop, scaling, roots.roots, 1.0)
    model = scaling.scaled(loop).subsystem()
    peak, frequency = peak_gain(model, roots.roots)
    seen = np.append(roots.roots[:20], complex(0, frequency))
    attained = _Attained(scaling, peak, seen, frequency, strong_gain(model), roots.scattered)
    bracket = _Bracket(loop, attained, search, dual=cone == "gram" and is_plain(loop))
    return stated(bracket.result(stored), "hinf", system, controller)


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
    stored = _loop_from_w_to_y(system, controller, "h2")
    given = stored.lft
    units = choose_scaling(given)
    scaled = units.scaled(given)
    if (roots := spectrum(scaled.subsystem())).kind != "stable":
        return _infinite(obstacle(roots, units.time))
    if has_feedthrough(scaled.subsystem()):
        return _infinite("D1 is not zero, or w reaches y through delays alone")
    loop = without_delayed_impulses(given, 1 / units.time)
    scaling = choose_scaling(loop)
    scaling = cascade_scaling(loop, scaling, roots.roots * scaling.time / units.time, 1.0)
    lower = (
        energy(scaled.subsystem(), roots.roots)
        * units.gain
        / scaling.gain
        * (scaling.time / units.time) ** 0.5
    )
    attained = _Attained(
        scaling, lower, roots.roots[:20] * scaling.time / units.time, scattered=roots.scattered
    )
    result = _Bracket(loop, attained, search).result(stored if loop is given else None)
    return stated(result, "h2", system, controller)
