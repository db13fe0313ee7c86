"""What a certificate for fixed delays says of the user's plant, and the file that holds it.

Nothing is searched for here. The functional was certified for the loop that `stored_loop` gives, so it is
only changed to the user's units, and handed to the independent checker.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
from scipy import linalg

from pydelay.certificates import documents
from pydelay.certificates.cells import Cell
from pydelay.certificates.documents import Document, History, Reduction
from pydelay.certificates.record import Certificate
from pydelay.certificates.stored_loop import StoredLoop, stored_loop
from pydelay.controllers.compensator import Filter
from pydelay.controllers.controller import Controller
from pydelay.systems.channels import taps_of
from pydelay.systems.closing import ControllerLike
from pydelay.systems.lft import LFT
from pydelay.systems.rewriting import delays_impulses
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import DelaySystem
from pydelay.verify.reading import DECAYING
from pysos import ModelError


class _HasCertificate(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]

    @property
    def certificate(self) -> object: ...


_Result = TypeVar("_Result", bound=_HasCertificate)


def _histories(functional: Cell, scaling: Scaling, loop: LFT) -> tuple[np.ndarray, list[History]]:
    """Return a functional's matrix on eta and its channels, restricted to the values that they can take."""
    # Scaling rounds the delays, and the file must have the user's own.
    delays, scaled = np.array(list(taps_of(loop))), scaling.scaled(loop)
    histories, restrictions = [], [np.eye(loop.states)]
    for i, channel in enumerate(functional.plant.channels):
        delay = delays[np.abs(delays - channel.delay * scaling.time).argmin()]
        L, count = documents.independent_values(channel.tap, scaled), functional.shape.count(i)
        restrictions.append(np.kron(np.eye(count), L))
        S, R = (L.T @ functional.matrices[f"{name}[{i}]"][0] @ L for name in "SR")
        reads = np.linalg.pinv(channel.tap[:, : loop.measure.shape[1]]) @ L
        histories.append(History(float(delay), L.T @ channel.tap, count, S, S + R, reads))
    restriction = linalg.block_diag(*restrictions)
    return restriction.T @ functional.matrices["P"][0] @ restriction, histories


@dataclass(frozen=True)
class Statement:
    """What a certificate says of the user's own plant.

    Attributes
    ----------
    claim : {"stable", "hinf", "h2", "estimate"}
    system : DelaySystem
    controller : matrix, Controller, Compensator, Filter, system or None
    gamma : float or None
        The bound on the norm; None for stability.
    reduced_from : Reduction or None
        The system of which `system` is the minimal part.
    """

    claim: str
    system: DelaySystem
    controller: ControllerLike
    gamma: float | None
    reduced_from: Reduction | None = None

    def _require_storable(self, found: Certificate, loop: StoredLoop) -> Cell:
        """Return the certificate's functional, or say why a file cannot hold it."""
        if isinstance(self.controller, Filter) and self.claim != "estimate":
            raise ModelError("for a filter, only the H-infinity norm of its error can be saved")
        if self.claim == "h2" and delays_impulses(loop.lft):
            raise ModelError(
                "an H2 norm can be saved only if w or y is free of delays and of internal signals"
            )
        if self.claim == "estimate" and len(found.scaling.states) < loop.lft.states:
            raise ModelError(
                "the filter cancels roots on the imaginary axis only up to rounding, so no proof exists"
            )
        if found.functional is None or not loop.can_store(found):
            raise ModelError(
                "this certificate passed in floating point, but a file cannot hold its operators, and the "
                "search found no functional of a file's kind for the same bound; "
                "a larger tol or backoff leaves more room"
            )
        return found.functional

    def _document(self, found: Certificate) -> Document:
        loop = stored_loop(self.system, self.controller, self.claim)
        X, histories = _histories(self._require_storable(found, loop), found.scaling, loop.lft)
        controller, as_system = documents.controller_document(self.system, self.controller)
        documents.require_distinct(
            [*self.system.delays, *getattr(as_system or self.controller, "delays", ())]
        )
        has_memory = isinstance(self.controller, Controller)
        names = documents.signal_names(loop.lft, self.system, as_system, has_memory, loop.transposed)
        sizes = documents.signal_sizes(self.system, as_system)
        functional = documents.functional_document(X, histories, found.scaling, names, sizes)
        if loop.states is not None:
            functional["states"] = documents.states_document(loop.states, found.scaling, histories)
        if loop.transposed:
            functional["transposed"] = True
        claim = DECAYING if self.claim == "estimate" and not found.stable else self.claim
        document = documents.document(claim, self.gamma, self.system, controller, self.reduced_from)
        if loop.windows:
            document["windows"] = [
                {"within": within, **documents.kernel_document(kernel)} for within, kernel in loop.windows
            ]
        return document | {"functional": functional}

    def proved(self, found: Certificate) -> Document:
        """Return the content of the certificate's file, once the independent checker has proved it."""
        return documents.require_proved(self._document(found.stored or found))


def stated(result: _Result, claim: str, system: DelaySystem, controller: ControllerLike) -> _Result:
    """Let a result's certificate know what it says of the user's plant, so that it can be saved."""
    if not isinstance(result.certificate, Certificate):
        return result
    claim = "estimate" if claim == "hinf" and isinstance(controller, Filter) else claim
    statement = Statement(claim, system, controller, getattr(result, "gamma", None))
    return replace(result, certificate=result.certificate._stating(statement))


def as_minimal_part(result: _Result, origin: Reduction) -> _Result:
    """Record in a result's certificate that its system is the minimal part of another one."""
    if not isinstance(found := result.certificate, Certificate) or not isinstance(found.statement, Statement):
        return result
    return replace(result, certificate=found._stating(replace(found.statement, reduced_from=origin)))
