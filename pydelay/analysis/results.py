"""The results of the analyses, and what the results of the designs share with them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from pydelay.certificates.cells import RangeCertificate
from pydelay.certificates.record import Certificate
from pydelay.theorems.search import Attempt
from pysos import Status
from pysos.display import Summary, rounded_up


def rounded_down(bound: float, digits: int = 7) -> str:
    """Write a lower bound so that what is printed is still one."""
    return f"{-float(rounded_up(-bound, digits)):.{digits}g}"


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
        Each solve of the search: its `purpose`, `degree`, `status`, `value`, `unknowns`,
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
