"""One attempt at an analysis theorem: state it on a loop, solve it, and check what comes back."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pydelay.algebra.operators.forms import Form
from pydelay.algebra.operators.plants import lft_operators
from pydelay.aliases import Multiplier
from pydelay.analysis.results import Certificate
from pydelay.frequency.spectrum import Spectrum
from pydelay.systems.channels import Truncated, channels, truncated
from pydelay.systems.lft import LFT
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import system_of
from pydelay.theorems.bessel import bessel
from pydelay.theorems.bounded_real import dual_bounded_real
from pydelay.theorems.search import Search
from pydelay.theorems.statement import Motion, Statement, motion
from pysos import Program
from pysos.indexing import spans

Theorem = Callable[[Program, Motion, int, str], Statement]
_MINIMAL = "If w cannot reach that mode or y cannot see it, system.minimal() is the rest: give that to "


def obstacle(found: Spectrum, time: float) -> str:
    """Say why roots that are not "stable" rule out a certificate; `time` is their unit of time."""
    root = found.rightmost / time
    if found.kind == "marginal":
        place = f"{root.imag:.6g}j" if root.imag else "0"
        return f"marginal, with a root at {place}. {_MINIMAL}hinf_norm, h2_norm or stable_intervals"
    if found.kind == "fragile":
        return (
            f"not strongly stable: the difference equation has the radius {found.radius:.6g}, "
            "so any change of the delays, however small, can make the system unstable"
        )
    return f"unstable, with a characteristic root at {root:.6g}"


def no_certificate(search: Search) -> str:
    """Say that the search ended with no certificate although the roots allow one, and why."""
    degree = max((solve.degree for solve in search.history), default=0)
    return (
        f"the roots look stable, but there is no certificate up to degree {degree}. {search.stopped}".strip()
    )


def with_rests(form: Form, system: Motion, cut: Truncated, weights: Sequence[Multiplier]) -> Form:
    """Add Bessel's inequality, with a weight, for each channel from whose kernels something was cut."""
    for i, span in enumerate(spans(cut.rests)):
        if cut.rests[i]:
            form += weights[i] * bessel(system.z, i, cut.counts[i], np.eye(cut.lft.inputs)[span] @ system.u)
    return form


def attempt(
    theorem: Theorem,
    loop: LFT,
    scaling: Scaling,
    search: Search,
    degree: int,
    margin: float,
    unit: float | None = None,
    disturbed: bool = True,
) -> Certificate | bool:
    """Return a checked certificate for a scaled loop, or else whether the solver returned any numbers.

    A theorem with an objective needs the `unit` of its norm, in which the ladder records the bound.
    """
    taps = channels(loop)
    cut, prog = truncated(loop, taps, [degree + 1] * len(taps)), Program()
    system = motion(lft_operators(cut.lft, list(cut.taps.items())), disturbed)
    P, form, objective, exponent = theorem(prog, system, degree, search.cone)
    weights = [prog.scalar("weight") if rest else 0.0 for rest in cut.rests]
    for weight in filter(None, weights):
        prog.add_lmi(weight - margin)
    form = with_rests(form, system, cut, weights)
    prog.add((P >= margin).using(search.cone))
    prog.add((form <= -margin).using(search.cone))
    if unit is None:
        solution = search.solve(prog, "stability", degree, 1e-5)
    else:
        prog.minimize(objective)
        solution = search.solve(prog, "norm", degree, margin / 10, search.tol / 100, unit, exponent)
    if not solution.has_values:
        return False
    found = Certificate(
        system_of(cut.lft), scaling, solution[P], solution[form], dual=theorem is dual_bounded_real
    )
    return found if all(solution[weight] >= 0 for weight in filter(None, weights)) and found.check() else True
