"""From a certificate to the statement that it proves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from flint import arb, ctx

from . import constant, ranges
from .lifting import Unproved
from .reading import FORMAT, VERSION, BadFile, Keys, keys, numbers

_BITS = 160
_STABLE = "{subject} is exponentially stable"
_CLAIMS = {
    "stable": _STABLE,
    "hinf": _STABLE + ", and its H-infinity norm from w to y is at most {gamma!r}",
    "h2": _STABLE + ", and its H2 norm from w to y is at most {gamma!r}",
    "estimate": "on every motion of the system that starts at rest and decays, with u = 0, "
    "the L2 norm of the stored filter's error is at most {gamma!r} times that of w",
}


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. It is true if the statement is proved.

    Attributes
    ----------
    proved : bool
    statement : str
        What the file claims.
    reason : str
        Why it is not proved, which does not make it false.
    """

    proved: bool
    statement: str
    reason: str = ""

    def __bool__(self) -> bool:
        return self.proved

    def __str__(self) -> str:
        return (
            f"Proved: {self.statement}."
            if self.proved
            else f"NOT proved: {self.statement}. Reason: {self.reason}."
        )


def check(given: object) -> Verification:
    """Judge the content of a certificate file; raise BadFile if it is none."""
    if not isinstance(given, dict) or given.get("format") != FORMAT:
        raise BadFile(f'a certificate is a JSON object whose "format" is "{FORMAT}"')
    if type(given.get("version")) is not int or given["version"] != VERSION:
        raise BadFile(f"this checker reads version {VERSION}, and the file has another")
    needed = "format", "version", "claim", "gamma", "system", "controller", "functional"
    document: Keys = keys("the certificate", given, needed, ["windows", "ranges", "comment"])
    if not isinstance(claim := document["claim"], str) or claim not in _CLAIMS:
        raise BadFile(f"claim must be one of {', '.join(_CLAIMS)}")
    gamma = 0.0 if claim == "stable" else float(numbers("gamma", document["gamma"]))
    if gamma < 0 or (claim == "stable" and document["gamma"] is not None):
        raise BadFile("gamma must be a bound that is not negative, or null for stability alone")
    if claim == "estimate" and document["controller"] is None:
        raise BadFile("an estimate needs its filter, under controller")
    subject = (
        "the system" if document["controller"] is None else "the loop of the system and the stored controller"
    )
    statement, bits = _CLAIMS[claim].format(subject=subject, gamma=gamma), ctx.prec
    if "ranges" in document:
        statement = ranges.described(ranges.read_ranges(document), statement)
    try:
        ctx.prec = _BITS
        with np.errstate(all="ignore"):
            (ranges if "ranges" in document else constant).prove(document, arb(gamma))
    except Unproved as error:
        return Verification(False, statement, str(error))
    except (ZeroDivisionError, OverflowError, np.linalg.LinAlgError):
        return Verification(False, statement, "a matrix that must be regular is not")
    finally:
        ctx.prec = bits
    return Verification(True, statement)
