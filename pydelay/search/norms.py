"""The H-infinity and H2 norms from w to y, bracketed between a certificate and an attained gain."""

from __future__ import annotations

import math

import numpy as np

from pydelay.numerics.frequency import energy, peak_gain
from pydelay.numerics.roots import is_unstable, rightmost_roots
from pydelay.operators.builders import system_operators
from pydelay.search.ladder import DEFAULT_BUDGET, Ladder
from pydelay.search.results import Certificate, Norm
from pydelay.systems.models import open_model
from pydelay.systems.rewriting import open_loop, without_delayed_disturbance
from pydelay.systems.scaling import Scaling, choose_scaling
from pydelay.systems.system import DelaySystem, require_system
from pydelay.theorems.bounded_real import bounded_real, dual_bounded_real
from pydelay.theorems.observability import observability
from pysos import ModelError, Program, Status
from pysos.threads import Threads

#: The margins tried in turn, until the returned numbers pass the check.
_MARGINS = np.array([1e-8, 3e-7, 1e-5, 3e-4])


def _certify(
    peak: bool,
    system: DelaySystem,
    scaling: Scaling,
    unit: float,
    margins: list[float],
    degree: int,
    ladder: Ladder,
) -> tuple[float, Certificate] | None:
    """Return a bound, in the user's units, and its checked certificate."""
    theorem = observability if not peak else dual_bounded_real if ladder.cone == "gram" else bounded_real
    plant = system_operators(system)
    for margin in margins:
        prog = Program()
        P, form, objective, exponent = theorem(prog, plant, degree, ladder.cone)
        prog.add((P >= margin).using(ladder.cone))
        prog.add((form <= -margin).using(ladder.cone))
        prog.minimize(objective)
        solution = ladder.solve(prog, "norm", degree, margin / 10, ladder.tol / 100, unit, exponent)
        if not solution.has_values:
            return None
        if (found := Certificate(system, scaling, solution[P], solution[form])).check():
            return ladder.history[-1].value * (1 + 1e-12), found
    return None


@Threads()
def _bracket(system: DelaySystem, ladder: Ladder, peak: bool) -> Norm:
    if not require_system(system).disturbances or not system.outputs:
        raise ModelError("system needs a disturbance (B1) and an output (C0 or C) to have a norm")
    system = without_delayed_disturbance(open_loop(system))
    scaling = choose_scaling(system)
    model = open_model(scaling.apply(system))
    roots = rightmost_roots(model)
    unstable = is_unstable(roots[0], model)
    if unstable or (not peak and system.D1.any()):
        message = f"unstable, with a root at {roots[0] / scaling.time:.6g}" if unstable else "D1 is not zero"
        return Norm(
            status=Status.INFEASIBLE,
            message=f"infinite: {message}",
            settled=True,
            gamma=math.inf,
            lower=math.inf,
        )
    lower, frequency = peak_gain(model, roots) if peak else (energy(model, roots), None)
    # Near instability the state is large beside w, and a margin on it costs that much more.
    margins = (_MARGINS / max(lower / 100, 1)).tolist()
    per_gain = 1.0 if peak else scaling.time**-0.5
    lower, scaling = (
        lower * scaling.gain * per_gain,
        scaling.with_gain(lower * scaling.gain if lower > 1e-9 else 0),
    )
    scaled, unit = scaling.apply(system), scaling.gain * per_gain

    gamma, best, certificate = math.inf, None, None
    for degree in ladder.degrees(scaled):
        found = _certify(peak, scaled, scaling, unit, margins, degree, ladder)
        if found and lower * (1 - 1e-6) <= found[0] < gamma:
            (gamma, certificate), best, ladder.has_bound = found, degree, True
        if gamma <= max(lower, ladder.tol * unit) * (1 + ladder.tol):
            break
    settled = gamma <= max(lower, ladder.tol * unit) * (1 + ladder.tol)
    if certificate is None:
        message = (
            f"the roots look stable, but there is no certificate up to degree {degree}. {ladder.stopped}"
        )
    else:
        message = (
            "certified" if settled else f"certified, but not settled at degree {degree}. {ladder.stopped}"
        )
    return Norm(
        status=Status.UNKNOWN if certificate is None else Status.OPTIMAL,
        message=message.strip(),
        settled=settled,
        degree=best,
        certificate=certificate,
        history=tuple(ladder.history),
        gamma=float(max(gamma, lower)),
        lower=float(lower),
        frequency=None if frequency is None else frequency / scaling.time,
    )


def hinf_norm(
    system: DelaySystem,
    degree: int | None = None,
    tol: float = 1e-3,
    cone: str = "moment",
    *,
    budget: int = DEFAULT_BUDGET,
    progress: bool | None = None,
) -> Norm:
    """Bracket the H-infinity norm from w to y, with u = 0.

    Parameters
    ----------
    system : DelaySystem
    degree : int, optional
        The degree of the cone. By default it rises until the answer settles.
    tol : float
        The relative accuracy at which it has settled.
    cone : {"moment", "gram"}
        The fast cone, or the paper's own.
    budget : int
        The automatic degree stops before an SDP with more unknowns than this, or than three times
        this while there is no bound yet. The first degree is always tried.
    progress : bool, optional
        Whether solves show a progress bar; by default those that last three seconds do.

    Returns
    -------
    Norm
        With `gamma`, a certified upper bound, and `lower`, a gain attained at `frequency`.

    Examples
    --------
    >>> from pydelay import examples
    >>> round(hinf_norm(examples.a1()).gamma, 3)
    0.236
    """
    return _bracket(system, Ladder(degree, tol, cone, budget, progress), peak=True)


def h2_norm(
    system: DelaySystem,
    degree: int | None = None,
    tol: float = 1e-3,
    cone: str = "moment",
    *,
    budget: int = DEFAULT_BUDGET,
    progress: bool | None = None,
) -> Norm:
    """Bracket the H2 norm from w to y, with u = 0. The parameters are those of `hinf_norm`.

    Returns
    -------
    Norm
        With `gamma`, a certified upper bound, and `lower`, from the frequency response.
    """
    return _bracket(system, Ladder(degree, tol, cone, budget, progress), peak=False)
