"""What the theorems return."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

from pydelay.algebra.operators.forms import Form
from pydelay.algebra.operators.maps import Operator
from pydelay.certificates.cells import RangeCertificate
from pydelay.certificates.digests import digest
from pydelay.controllers.compensator import Compensator, Filter
from pydelay.controllers.controller import Controller
from pydelay.files.documents import write_json
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import DelaySystem
from pydelay.theorems.search import Attempt
from pysos import ModelError, Status
from pysos.display import Summary, rounded_up


def rounded_down(bound: float, digits: int = 7) -> str:
    """Write a lower bound so that what is printed is still one."""
    return f"{-float(rounded_up(-bound, digits)):.{digits}g}"


class _Statement(Protocol):
    def proved(self, found: Certificate) -> dict[str, object]: ...


@dataclass(frozen=True, repr=False)
class Certificate(Summary):
    """The numbers that prove a result.

    Attributes
    ----------
    system : DelaySystem
        The system that the operators belong to: scaled, and with any controller in its loop.
    scaling : Scaling
        The size of its units: `time`, `states`, `inputs`, `disturbance` and `output`.
    P : PQRS
    dissipation : Form
        The theorem's form, which is negative.
    Z : Operator or None
        For a synthesis.
    stable : bool
        Whether it proves stability. If not, P may be indefinite, and the bound holds on motions that decay.
    dual : bool
        Whether the form is the paper's dual one, for which the functional is that of P's inverse.
    statement
        What it says of the user's own plant: its `claim`, `system`, `controller` and `gamma`.
    """

    system: DelaySystem
    scaling: Scaling
    P: Operator
    dissipation: Form
    Z: Operator | None = None
    stable: bool = True
    dual: bool = False
    statement: _Statement | None = None
    #: A hash of all the other fields, taken when the result was made.
    _digest: str | None = None

    def _contents(self) -> str:
        return digest(
            self.system,
            self.scaling,
            self.P,
            self.dissipation,
            self.Z,
            self.stable,
            self.dual,
            self.statement,
        )

    def _stating(self, statement: _Statement) -> Certificate:
        """Return a copy that has this statement, and that notices any later change."""
        stated = replace(self, statement=statement)
        return replace(stated, _digest=stated._contents())

    def _is_changed(self) -> bool:
        return self._digest is not None and self._digest != self._contents()

    def check(self) -> bool:
        """Check from the numbers, with no cone and no solver, that P is positive and the form negative.

        The form was derived for one system, controller, bound and P. So the answer is also False if any
        part of a result's certificate has been replaced or changed in place. `pydelay.verify` derives the
        inequalities afresh.
        """
        if self._is_changed():
            return False
        return (not self.stable or self.P.is_positive()) and (-self.dissipation).is_positive()

    def document(self) -> dict[str, object]:
        """Return what `save` writes."""
        if self.statement is None:
            raise ModelError("this certificate does not know its plant: save the one that a result holds")
        if self._is_changed():
            raise ModelError(
                "this certificate, or its system or controller, was changed after the search, "
                "so it is no proof; search again"
            )
        return self.statement.proved(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that `pydelay.verify` proves: the plant, the claim, the controller and the functional.

        The proof is run first, and nothing is written unless it succeeds.
        """
        write_json(path, self.document())

    def _facts(self) -> dict[str, Any]:
        return {"P on": str(self.P.domain), "unit of time": self.scaling.time}


class Bound(NamedTuple):
    """A checked certificate, the norm that it proves, its highest degree, and the method that found it."""

    certificate: Certificate
    value: float
    degree: int
    method: str


@dataclass(frozen=True, repr=False, kw_only=True)
class Result(Summary):
    """What every result carries.

    Attributes
    ----------
    status : pysos.Status
        Optimal with a certificate; infeasible if a root rules one out; otherwise unknown.
    message : str
        The outcome in plain words.
    settled : bool
        Whether the answer is known, or was seen, to be within `tol` of the best possible.
    degree : int or None
        The certificate's; the highest, if its channels differ.
    method : {"lmi", "riccati"} or None
        What found the certificate.
    certificate : Certificate, RangeCertificate or None
    delays : tuple of float or None
        With `ranges`, the worst constant delays found: those of the root, or of the attained gain.
    history : tuple of Attempt
        Every SDP or Riccati equation solved: its `purpose`, `degree`, `status`, `value`, `unknowns`,
        `iterations`, `seconds` and `method`.
    unknowns, iterations : int
        Those of the certificate's SDP.
    """

    status: Status
    message: str
    settled: bool = False
    degree: int | None = None
    method: str | None = None
    certificate: Certificate | RangeCertificate | None = None
    history: tuple[Attempt, ...] = ()
    delays: tuple[float, ...] | None = None

    def _last(self) -> Attempt | None:
        return next(
            (
                a
                for a in reversed(self.history)
                if self.degree in (None, a.degree) and self.method in (None, a.method)
            ),
            None,
        )

    @property
    def unknowns(self) -> int:
        """The size of the SDP."""
        return getattr(self._last(), "unknowns", 0)

    @property
    def iterations(self) -> int:
        """The iterations of the SDP."""
        return getattr(self._last(), "iterations", 0)

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"message": self.message}
        if self.delays:
            facts["worst constant delays"] = ", ".join(f"{delay:.6g}" for delay in self.delays)
        if self.method == "riccati":
            facts["Riccati equation"] = f"degrees up to {self.degree}, side {math.isqrt(2 * self.unknowns)}"
        elif self.certificate is not None:
            facts["SDP"] = f"degree {self.degree}, {self.unknowns} unknowns, {self.iterations} iterations"
        return facts


@dataclass(frozen=True, repr=False, kw_only=True)
class Stability(Result):
    """The result of `stability`.

    Attributes
    ----------
    verdict : {"stable", "unstable", "marginal", "fragile", "unknown"}
        Stable has a certificate. Unstable has a mode that grows. Marginal has roots on the imaginary axis,
        to within rounding, and none beyond. Fragile is not strongly stable: its roots lie to the left
        for these very delays, but not for others that are as close as one likes.
    rightmost_root : complex
        Computed in floating point, with a nonnegative imaginary part.
    """

    verdict: str
    rightmost_root: complex

    def _facts(self) -> dict[str, Any]:
        return {"verdict": self.verdict, "rightmost root": self.rightmost_root} | super()._facts()


@dataclass(frozen=True, repr=False, kw_only=True)
class Norm(Result):
    """The result of `hinf_norm` and `h2_norm`.

    Attributes
    ----------
    gamma : float
        The certified upper bound; infinite without a certificate.
    lower : float
        The gain attained at `frequency`; for the H2 norm, a quadrature of the frequency response.
    frequency : float or None
        In radians per unit of time.
    """

    gamma: float
    lower: float
    frequency: float | None = None

    def _facts(self) -> dict[str, Any]:
        where = "" if self.frequency is None else f" at frequency {self.frequency:.6g}"
        return {"gamma": rounded_up(self.gamma), "lower": rounded_down(self.lower) + where} | super()._facts()


@dataclass(frozen=True, repr=False, kw_only=True)
class Designed(Result):
    """What the result of every design carries."""

    gamma_min: float = math.inf
    gamma: float = math.inf
    achieved: float = math.inf
    rightmost_root: complex | None = None

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {
            "gamma_min": self.gamma_min,
            "gamma": rounded_up(self.gamma),
            "achieved": self.achieved,
        }
        if self.rightmost_root is not None:
            facts["rightmost root"] = self.rightmost_root
        return facts | super()._facts()


@dataclass(frozen=True, repr=False, kw_only=True)
class Synthesis(Designed):
    """The result of `synthesize`.

    Attributes
    ----------
    gamma_min : float
        The optimum of the LMI, which no usable controller attains.
    gamma : float
        The bound that is certified for `controller`; infinite without one.
    achieved : float
        The peak gain of the exact closed loop, from a frequency sweep.
    controller : Controller or None
    rightmost_root : complex or None
        Of the exact closed loop.
    """

    controller: Controller | None = None


@dataclass(frozen=True, repr=False, kw_only=True)
class OutputFeedback(Designed):
    """The result of `output_feedback`.

    Attributes
    ----------
    gamma_min : float
        The optimum, as Pade models estimate it. It is not a bound.
    gamma : float
        The bound that is certified for `controller`; infinite without a certificate.
    achieved : float
        The peak gain of the exact closed loop, from a frequency sweep.
    controller : Compensator or None
    rightmost_root : complex or None
        Of the exact closed loop.
    """

    controller: Compensator | None = None

    def _facts(self) -> dict[str, Any]:
        return ({"order": self.controller.order} if self.controller else {}) | super()._facts()


@dataclass(frozen=True, repr=False, kw_only=True)
class Estimation(Designed):
    """The result of `estimator`.

    Attributes
    ----------
    gamma_min, gamma, achieved, rightmost_root
        As in `OutputFeedback`, for the loop from w to the error.
    filter : Filter or None
    input_gain : float
        The peak gain from u to the error, from a frequency sweep. It is not certified.
    """

    filter: Filter | None = None
    input_gain: float = 0.0

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"order": self.filter.order} if self.filter else {}
        return facts | ({"gain from u": self.input_gain} if self.input_gain else {}) | super()._facts()
