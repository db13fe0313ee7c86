"""From a result to a file that the independent checker proves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import linalg

from pydelay.cones import moments
from pydelay.control.closing import Law, closed_loop, law_as_system
from pydelay.control.compensator import Filter
from pydelay.control.controller import Controller
from pydelay.files import certificates
from pydelay.files.certificates import Document, History
from pydelay.files.systems import system_document
from pydelay.numerics.measure import Measure, Piecewise
from pydelay.search.closed import judged
from pydelay.search.ladder import DEFAULT_BUDGET, Ladder
from pydelay.search.results import Certificate, Result
from pydelay.search.riccati import Route
from pydelay.symbols import s
from pydelay.systems.layers import layers
from pydelay.systems.loop import Loop
from pydelay.systems.system import DelaySystem
from pydelay.verify.checker import check
from pysos import ModelError
from pysos.threads import Threads

_Result = TypeVar("_Result", bound=Result)


def _independent(tap: np.ndarray, loop: Loop) -> np.ndarray:
    """Return orthonormal columns for the values that a channel can take, since two of r may be one signal."""
    r, (height, width) = loop.places("r"), loop.measure.shape
    tap, past = tap[:, :width], loop.measure.past
    left = tap[:, r] @ np.eye(height)[r]
    parts = [np.delete(tap + left @ loop.measure.now, r, 1), *(left @ matrix for _, matrix in past.points)]
    parts += [np.hstack(left @ np.concatenate(kernel.coefficients)) for kernel in past.kernels]
    span = linalg.orth(np.hstack(parts), rcond=1e-13)
    return span if 0 < span.shape[1] < len(tap) else np.eye(len(tap))


def _histories(certificate: Certificate, loop: Loop) -> tuple[np.ndarray, list[History]] | None:
    """Read a functional's numbers; None unless it is of the kind that the file holds."""
    space, scaling = certificate.P.domain, certificate.scaling
    form, signals = moments.quadratic(certificate.P._blocks, space._slots()), getattr(space, "signals", None)
    delays = np.array(
        [*(delay for delay, _ in loop.measure.past.points), *(-k.edges[0] for k in loop.measure.kernels)]
    )
    histories, kept, scaled = [], [np.eye(space.states)], scaling.scaled(loop)
    for (_, tap), channel in zip(signals or (), form.channels):
        delay = delays[np.abs(delays - channel.delay * scaling.time).argmin()]
        if channel.S.degree(s) != 1 or not math.isclose(delay, channel.delay * scaling.time, rel_tol=1e-12):
            return None
        L = _independent(tap, scaled)
        kept.append(np.kron(np.eye(channel.moments), L))
        ends = L.T @ channel.S.to_array({s: [-channel.delay, 0.0]}) @ L
        histories.append(History(float(delay), L.T @ tap, channel.moments, *ends))
    restriction = linalg.block_diag(*kept)
    return restriction.T @ form.M.to_array() @ restriction, histories


@dataclass(frozen=True)
class Statement:
    """What a certificate says of the user's own plant: "stable", "hinf", "h2" or "estimate"."""

    claim: str
    system: DelaySystem
    controller: Law
    gamma: float | None

    def _law(self) -> tuple[Document | None, DelaySystem | None]:
        if not isinstance(law := self.controller, Controller):
            found = None if law is None else law_as_system(self.system, law)
            return found and system_document(found), found
        kernels = [certificates.kernel_document(kernel) for kernel in law.K2]
        gains = {"K0": law.K0.tolist(), "K1": [K.tolist() for K in law.K1], "K2": kernels}
        return {"delays": list(law.delays), "dynamic": law.dynamic, **gains}, None

    def _loop(self) -> tuple[Loop, list[Document]]:
        """Return the loop that the functional is for, and the windows into which layers of K2 are split."""
        law, windows = self.controller, list[Document]()
        if isinstance(law, Controller):
            kernels: list[Piecewise] = []
            for kernel in law.K2:
                *parts, rest = layers(kernel)
                windows += (
                    {"within": -float(kernel.edges[0]), **certificates.kernel_document(p)} for p in parts
                )
                kernels += [*parts, rest]
            loop = law._loop(self.system, Measure(law.K0.shape, law._law().points, tuple(kernels)))
        else:
            loop = law._error(self.system) if isinstance(law, Filter) else closed_loop(self.system, law)
        return loop.between(*(("", "") if self.claim == "stable" else ("w", "y"))), windows

    def _candidates(self, found: Certificate, loop: Loop, windows: bool) -> Iterator[Certificate]:
        """Yield the functional that was found, and then new ones for the same claim, by Riccati equations.

        Those are needed where it belongs to another inequality, as a design by the paper's LMI does.
        """
        if found.Z is None and not found.dual and not windows and found.system.states == loop.states:
            yield found
        if self.claim != "h2":
            closed = judged(loop, may_grow=self.claim == "estimate")
            scaling, gamma = closed.scaling.with_gain(self.gamma or 0.0), self.gamma or math.inf
            ladder, seen = Ladder(None, 1e-3, None, DEFAULT_BUDGET, False), closed.seen
            route = Route(scaling.scaled(loop), scaling, ladder, seen, found.stable, split=False)
            yield from route.candidates(min(1 - (closed.achieved / gamma) ** 2, 0.5))

    def documents(self, found: Certificate) -> Iterator[Document]:
        """Yield files that may prove the statement."""
        (law, as_system), (loop, windows) = self._law(), self._loop()
        names = certificates.signal_names(
            loop, self.system, as_system, isinstance(self.controller, Controller)
        )
        head = certificates.document(self.claim, self.gamma, self.system, law) | (
            {"windows": windows} if windows else {}
        )
        for candidate in self._candidates(found, loop, bool(windows)):
            if len(candidate.scaling.algebraic) == loop.algebraic and (
                numbers := _histories(candidate, loop)
            ):
                sizes = certificates.signal_sizes(self.system, as_system)
                yield head | {
                    "functional": certificates.functional_document(*numbers, candidate.scaling, names, sizes)
                }

    @Threads()
    def proved(self, found: Certificate) -> Document:
        """Return the content of a file that the checker proves."""
        if isinstance(self.controller, Filter) and self.claim != "estimate":
            raise ModelError("for a filter, only the H-infinity norm of its error can be saved")
        reason = "its functional belongs to a rewritten loop"
        for document in self.documents(found):
            if outcome := check(document):
                return document
            reason = outcome.reason
        raise ModelError(
            f"this certificate passed in floating point, but has no proof without rounding: {reason}"
        )


def stated(result: _Result, claim: str, system: DelaySystem, controller: Law) -> _Result:
    """Let a result's certificate know what it says of the user's plant, so that it can be saved."""
    if not isinstance(result.certificate, Certificate):
        return result
    claim = "estimate" if claim == "hinf" and isinstance(controller, Filter) else claim
    statement = Statement(
        claim, system, controller, None if claim == "stable" else getattr(result, "gamma", None)
    )
    return replace(result, certificate=replace(result.certificate, statement=statement))
