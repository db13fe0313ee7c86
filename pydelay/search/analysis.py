"""One attempt at an analysis theorem: state it on a loop, solve it, and check what comes back."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pydelay.numerics.spectrum import Spectrum
from pydelay.operators.plants import loop_operators
from pydelay.search.ladder import Ladder
from pydelay.search.results import Certificate
from pydelay.systems.channels import truncated
from pydelay.systems.loop import Loop
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import system_of
from pydelay.theorems.bessel import bessel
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


def no_certificate(loop: Loop, ladder: Ladder) -> str:
    """Say that the search ended with no certificate although the roots allow one, and what may be why."""
    degree = ladder.history[-1].degree
    parts = [f"the roots look stable, but there is no certificate up to degree {degree}", ladder.stopped]
    if any(len(kernel.edges) > 2 for kernel in loop.measure.kernels):
        parts.append(
            "The controller's K2 may be too steep for polynomials of that degree. If synthesize designed it "
            "for this plant, the certificate and gamma of that result already cover this loop"
        )
    return ". ".join(filter(None, parts))


def attempt(
    theorem: Theorem,
    loop: Loop,
    scaling: Scaling,
    ladder: Ladder,
    degree: int,
    margin: float,
    unit: float | None = None,
    disturbed: bool = True,
) -> Certificate | bool:
    """Return a checked certificate for a scaled loop, or else whether the solver returned any numbers.

    A theorem with an objective needs the `unit` of its norm, in which the ladder records the bound.
    """
    cut, prog = truncated(loop, degree + 1), Program()
    system = motion(loop_operators(cut.loop, list(cut.taps.items())), disturbed)
    P, form, objective, exponent = theorem(prog, system, degree, ladder.cone)
    weights = []
    for i, span in enumerate(spans(cut.rests)):
        if cut.rests[i]:
            weights.append(weight := prog.scalar("weight"))
            prog.add_lmi(weight - margin)
            form += weight * bessel(system.z, i, cut.count, np.eye(cut.loop.inputs)[span] @ system.u)
    prog.add((P >= margin).using(ladder.cone))
    prog.add((form <= -margin).using(ladder.cone))
    if unit is None:
        solution = ladder.solve(prog, "stability", degree, 1e-5)
    else:
        prog.minimize(objective)
        solution = ladder.solve(prog, "norm", degree, margin / 10, ladder.tol / 100, unit, exponent)
    if not solution.has_values:
        return False
    found = Certificate(system_of(cut.loop), scaling, solution[P], solution[form])
    return found if all(solution[weight] >= 0 for weight in weights) and found.check() else True
