"""The paper's design of state feedback: one SDP for gamma_min at each degree, and one for the controller."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pydelay.algebra.operators.plants import lft_operators
from pydelay.certificates.record import Certificate
from pydelay.controllers.controller import Controller
from pydelay.frequency.gains import peak_gain
from pydelay.frequency.roots import is_unstable, rightmost_roots
from pydelay.synthesis.backoff import Task, remarks, targets
from pydelay.synthesis.results import Synthesis
from pydelay.systems.system import system_of
from pydelay.theorems.search import Search
from pydelay.theorems.synthesis import dissipation, least_gamma, moderate_gains
from pysos import Status

#: A scaled gamma_min below this is taken for zero.
_NEGLIGIBLE = 1e-6
#: After a degree whose gap is this many times too large, the next is skipped.
_FAR = 25


class Optima(NamedTuple):
    """gamma_min, whether it has settled, and the degrees that come close enough to it for a design."""

    least: float
    settled: bool
    adequate: list[int]
    highest: int


def _optimum(task: Task, search: Search, degree: int, guess: float) -> float:
    """Solve the first program, in units in which the guess is 1; infinite if it gives no value."""
    units = task.scaling.with_gain(max(guess, _NEGLIGIBLE * task.scaling.gain))
    program = least_gamma(lft_operators(units.scaled(task.plant)), degree, search.cone)
    solution = search.solve(program, "gamma_min", degree, min(search.tol / 100, 1e-5), unit=units.gain)
    if not (solution.has_values and solution.residuals.gap < 0.01):
        return math.inf
    search.has_bound = True
    return max(solution.objective + solution.residuals.objective_error, 0.0) * units.gain


def climbed(task: Task, search: Search) -> Optima:
    """Raise the degree until that gains less than `tol`."""
    floor, values, settled = _NEGLIGIBLE * task.scaling.gain, dict[int, float](), False
    for degree in search.degrees(task.scaling.scaled(task.plant), preserves_domain=True):
        previous = min(values.values(), default=math.inf)
        if math.isfinite(value := _optimum(task, search, degree, previous)):
            values[degree], exact = value, value < floor or not task.plant.measure.span
            if settled := exact or abs(previous - value) <= search.tol * value:
                break
    least = min(values.values(), default=math.inf)
    # The lowest degree that loses little of the back-off is the cheapest, and the best conditioned.
    adequate = [d for d, value in values.items() if value <= max(least * (1 + task.backoff / 10), floor)]
    return Optima(least, settled, adequate, max(values, default=degree))


def _extrapolated(first: tuple[int, float], last: tuple[int, float], degree: int) -> float:
    """Continue the gaps at two degrees to a third, as a power of the degree."""
    return float(
        last[1] * (last[1] / first[1]) ** (math.log(degree / last[0]) / math.log(last[0] / first[0]))
    )


def aimed(task: Task, search: Search, aim: float, order: int) -> Optima | None:
    """Find a quick degree that comes close to an optimum which Pade models reach at this order."""
    degrees, enough, gaps = search.promising(task.plant, order), aim * task.backoff / 5, []
    while degrees:
        value = _optimum(task, search, degree := degrees.pop(0), aim)
        if value <= max(aim + enough, _NEGLIGIBLE * task.scaling.gain):
            return Optima(min(value, aim), True, [degree], degree)
        # A solve that stalled says nothing about its degree.
        if math.isfinite(value) and search.history[-1].status == Status.OPTIMAL:
            gaps.append((degree, (value - aim) / enough))
        if len(gaps) > 1 and degrees and _extrapolated(gaps[0], gaps[-1], degrees[-1]) > 1:
            break
        if value > aim + _FAR * enough:
            del degrees[:1]
    return None


def _checked(task: Task, gamma: float, degree: int, search: Search) -> Synthesis | None:
    """Solve the second program, and return its controller if the certificate and the exact loop both pass."""
    scaling = task.scaling.with_gain(gamma)
    scaled = scaling.scaled(task.plant)
    operators = lft_operators(scaled)
    weights = np.linalg.svd(scaled.part("y", "u").now, compute_uv=False)
    singular = (weights > 1e-6).sum() < scaled.inputs
    design = moderate_gains(operators, degree, search.cone, 1.0, singular)
    solution = search.solve(design.program, "controller", degree, 1e-9, gap=0.01)
    if not solution.has_values:
        return None
    P, Z = solution[design.P], solution[design.Z]
    certificate = Certificate(system_of(scaled), scaling, P, dissipation(operators, P, Z, 1.0), Z)
    if not (P.preserves_domain() and certificate.check()):
        return None
    controller = Controller._from_scaled(Z, P, task.system, scaling, task.dynamic)
    loop = controller._loop(task.system).subsystem()
    roots = rightmost_roots(loop)
    if is_unstable(roots[0], loop) or (achieved := peak_gain(loop, roots)[0]) > gamma:
        return None
    return Synthesis(
        status=Status.OPTIMAL,
        message="",
        degree=degree,
        method="lmi",
        certificate=certificate,
        history=tuple(search.history),
        gamma=gamma,
        achieved=achieved,
        controller=controller,
        rightmost_root=complex(roots[0]),
    )


def lmi_design(task: Task, found: Optima, search: Search) -> Synthesis:
    """Design for ever larger back-offs, until a controller passes the checks."""
    floor, least = _NEGLIGIBLE * task.scaling.gain, found.least
    for degree in found.adequate[:2]:
        for gamma in targets(task, least, least < floor):
            if result := _checked(task, gamma, degree, search):
                notes = remarks(task, least, gamma, least < floor)
                if not found.settled and search.stopped:
                    notes.append(f"gamma_min had not settled at degree {found.highest}: {search.stopped}")
                return replace(result, message="; ".join(notes), settled=found.settled, gamma_min=least)
    highest = max((attempt.degree for attempt in search.history if attempt.method == "lmi"), default=0)
    message = f"no controller was found up to degree {highest}, which does not prove that there is none. "
    message += search.stopped
    return Synthesis(
        status=Status.UNKNOWN, message=message.strip(), history=tuple(search.history), gamma_min=least
    )
