"""From a result to a file that the independent checker proves."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import linalg

from pydelay.analysis.results import Result
from pydelay.certificates import documents
from pydelay.certificates.documents import (
    Document,
    History,
    Reduction,
    independent_values,
    require_distinct,
    stored_law,
)
from pydelay.certificates.predictions import with_predicted_states
from pydelay.certificates.record import Certificate
from pydelay.certificates.stored_loop import stored_loop
from pydelay.controllers.compensator import Filter
from pydelay.controllers.controller import Controller
from pydelay.frequency.spectrum import spectrum
from pydelay.riccati.route import RiccatiRoute
from pydelay.synthesis.closed_loop import judged
from pydelay.systems.closing import ControllerLike, closed_loop
from pydelay.systems.layers import layers
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure, Piecewise
from pydelay.systems.rewriting import delays_impulses, without_copies
from pydelay.systems.scaling import Scaling, choose_scaling
from pydelay.systems.system import DelaySystem
from pydelay.theorems.search import DEFAULT_BUDGET, Search
from pydelay.verify.checker import check
from pydelay.verify.reading import DECAYING, BadFile
from pysos import ModelError
from pysos.threads import Threads

_Result = TypeVar("_Result", bound=Result)
#: In scaled units, a root this near the imaginary axis is on it.
_AXIS = 1e-9


def _histories(certificate: Certificate, loop: LFT) -> tuple[np.ndarray, list[History]] | None:
    """Read a functional's numbers; None unless it is of the kind that the file holds."""
    functional, scaling = certificate.functional, certificate.scaling
    if functional is None or functional.shape.weight_degree > 1:
        return None
    delays = np.array([*(d for d, _ in loop.measure.past.points), *(k.delay for k in loop.measure.kernels)])
    histories, kept, scaled = [], [np.eye(functional.plant.lft.states)], scaling.scaled(loop)
    for i, channel in enumerate(functional.plant.channels):
        delay = delays[np.abs(delays - channel.delay * scaling.time).argmin()]
        if not math.isclose(delay, channel.delay * scaling.time, rel_tol=1e-12):
            return None
        L, count = independent_values(channel.tap, scaled), functional.shape.count(i)
        kept.append(np.kron(np.eye(count), L))
        S, R = (L.T @ functional.matrices[f"{name}[{i}]"][0] @ L for name in "SR")
        reads = np.linalg.pinv(channel.tap[:, : loop.measure.shape[1]]) @ L
        histories.append(History(float(delay), L.T @ channel.tap, count, S, S + R, reads))
    restriction = linalg.block_diag(*kept)
    return restriction.T @ functional.matrices["P"][0] @ restriction, histories


@dataclass(frozen=True)
class Statement:
    """What a certificate says of the user's own plant: "stable", "hinf", "h2" or "estimate"."""

    claim: str
    system: DelaySystem
    controller: ControllerLike
    gamma: float | None
    #: What is known to be attained.
    lower: float = 0.0
    reduced_from: Reduction | None = None

    def _loop(self) -> tuple[LFT, list[Document]]:
        """Return the loop that the functional is for, and the windows into which layers of K2 are split."""
        law, windows = self.controller, list[Document]()
        if isinstance(law, Controller):
            kernels: list[Piecewise] = []
            for kernel in law.K2:
                *parts, rest = layers(kernel)
                windows += (
                    {"within": -float(kernel.edges[0]), **documents.kernel_document(p)} for p in parts
                )
                kernels += [*parts, rest]
            loop = law._loop(self.system, Measure(law.K0.shape, law._law().points, tuple(kernels)))
        else:
            loop = law._error(self.system) if isinstance(law, Filter) else closed_loop(self.system, law)
        return loop.between(*(("", "") if self.claim == "stable" else ("w", "y"))), windows

    def _spellings(self, loop: LFT) -> list[LFT]:
        """Return the ways to write the loop that a file can hold, the most promising first.

        One that has other states than the user's gives those as its m.
        """
        if self.claim == "h2" and delays_impulses(loop):
            mirrors = (-1,) * loop.algebraic
            loop = LFT(
                loop.measure.transposed(), loop.states, mirrors, loop.outputs, loop.disturbances, loop.labels
            ).solved()
            if delays_impulses(loop):
                raise ModelError(
                    "an H2 norm can be saved only if w or y is free of delays and of internal signals"
                )
            return [loop]
        lean, law = without_copies(loop), self.controller
        loops = [lean, loop] if lean.algebraic < loop.algebraic else [loop]
        if self.claim == "hinf" and isinstance(law, Controller) and law.dynamic:
            short = [window.kernel.delay for window in stored_loop(self.system, law).windows]
            if changed := with_predicted_states(lean, self.system.inputs, short):
                loops.insert(0, changed)
        return loops

    def _found_again(self, loop: LFT, stable: bool) -> Iterator[Certificate]:
        """Yield new functionals for the same claim, by Riccati equations."""
        scaling, gamma = choose_scaling(loop), self.gamma or 0.0

        def route(units: Scaling, seen: np.ndarray, tol: float = 1e-3) -> RiccatiRoute:
            search = Search(None, tol, None, DEFAULT_BUDGET, False)
            return RiccatiRoute(units.scaled(loop), units, search, seen, stable, split=False)

        if self.claim in ("hinf", "estimate"):
            closed = judged(loop, may_grow=self.claim == "estimate")
            if closed.roots.kind != "stable" and (np.abs(closed.roots.roots.real) < _AXIS).any():
                raise ModelError(
                    "the filter cancels roots on the imaginary axis only up to rounding, so no proof exists"
                )
            if closed.achieved < gamma:
                slack = min(1 - (closed.achieved / gamma) ** 2, 0.5)
                yield from route(closed.scaling.with_gain(gamma), closed.seen).candidates(slack)
            return
        roots = spectrum(scaling.scaled(loop).subsystem()).roots[:20]
        if self.claim == "stable":
            yield from route(scaling, roots).candidates(0.1)
        elif 0 < self.lower < gamma:
            riccati = route(scaling, roots, min((gamma / self.lower - 1) / 2, 0.1))
            if bound := riccati.energy(self.lower, scaling.gain / scaling.time**0.5):
                yield bound.certificate

    def _candidates(self, found: Certificate, loop: LFT, windows: bool) -> Iterator[tuple[Certificate, LFT]]:
        """Yield the functional that was found, and then new ones, each with its loop.

        Those are needed where it belongs to another inequality, as a design by the paper's LMI does.
        """
        loops = self._spellings(loop)
        found = found.stored or found
        if found.Z is None and not found.dual:
            sizes = len(found.scaling.states), len(found.scaling.algebraic)
            yield from ((found, each) for each in loops if (each.states, each.algebraic) == sizes)
        for each in loops:
            yield from ((again, each) for again in self._found_again(each.between(), found.stable))

    def documents(self, found: Certificate) -> Iterator[Document]:
        """Yield files that may prove the statement."""
        (law, as_system), (given, windows) = stored_law(self.system, self.controller), self._loop()
        require_distinct([*self.system.delays, *getattr(as_system or self.controller, "delays", ())])
        claim = DECAYING if self.claim == "estimate" and not found.stable else self.claim
        head = documents.document(claim, self.gamma, self.system, law, self.reduced_from)
        head |= {"windows": windows} if windows else {}
        sizes = documents.signal_sizes(self.system, as_system)
        memory, transposed = (
            isinstance(self.controller, Controller),
            self.claim == "h2" and delays_impulses(given),
        )
        for candidate, loop in self._candidates(found, given, bool(windows)):
            if numbers := _histories(candidate, loop.between()):
                names = documents.signal_names(loop, self.system, as_system, memory, transposed)
                functional = documents.functional_document(*numbers, candidate.scaling, names, sizes)
                if loop.measurements:
                    functional["states"] = documents.states_document(
                        loop.part("m", "xrw"), candidate.scaling, numbers[1]
                    )
                yield head | {"functional": functional | ({"transposed": True} if transposed else {})}

    @Threads()
    def proved(self, found: Certificate) -> Document:
        """Return the content of a file that the checker proves."""
        if isinstance(self.controller, Filter) and self.claim != "estimate":
            raise ModelError("for a filter, only the H-infinity norm of its error can be saved")
        reason = (
            "no functional of the kind that a file holds was found; a larger tol or backoff leaves more room"
        )
        try:
            for document in self.documents(found):
                if outcome := check(document):
                    return document
                reason = outcome.reason
        except BadFile as error:
            reason = str(error)
        raise ModelError(
            f"this certificate passed in floating point, but has no proof without rounding: {reason}"
        )


def stated(result: _Result, claim: str, system: DelaySystem, controller: ControllerLike) -> _Result:
    """Let a result's certificate know what it says of the user's plant, so that it can be saved."""
    if not isinstance(result.certificate, Certificate):
        return result
    claim = "estimate" if claim == "hinf" and isinstance(controller, Filter) else claim
    statement = Statement(
        claim,
        system,
        controller,
        None if claim == "stable" else getattr(result, "gamma", None),
        getattr(result, "lower", 0.0),
    )
    return replace(result, certificate=result.certificate._stating(statement))


def as_minimal_part(result: _Result, origin: Reduction) -> _Result:
    """Record in a result's certificate that its system is the minimal part of another one."""
    if not isinstance(found := result.certificate, Certificate) or not isinstance(found.statement, Statement):
        return result
    return replace(result, certificate=found._stating(replace(found.statement, reduced_from=origin)))
