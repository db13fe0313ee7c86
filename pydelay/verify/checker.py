"""From a certificate to the statement that it proves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from flint import arb, ctx

from . import constant, ranges
from .histories import Range
from .lifting import Unproved
from .loop import Loop, read_loop
from .reading import FORMAT, VERSION, BadFile, Keys, keys, numbers

_BITS = 160
_CLAIMS = {
    "stable": "{subject} is exponentially stable",
    "hinf": "{subject} is exponentially stable, and its {peak} from {source} to y is at most {gamma!r}",
    "h2": "{subject} is exponentially stable, and its H2 norm from {source} to y is at most {gamma!r}",
    "estimate": "the system and the stored filter are exponentially stable, and with u = 0 "
    "the {peak} from w to the filter's error is at most {gamma!r}",
}
#: What is left of an estimate whose V is not positive. It says nothing of a motion on which the filter grows.
_DECAYING = (
    "with no claim of stability, and with u = 0, the L2 norm of the stored filter's error is at most "
    "{gamma!r} times that of w on those motions from rest on which both the system and the filter decay"
)


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`. It is true if the statement is proved.

    Attributes
    ----------
    proved : bool
    statement : str
        What is proved, or else what the file claims.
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


def _statement(words: str, document: Keys, loop: Loop, spans: dict[int, Range], gamma: float) -> str:
    """Fill in a claim. Where a delay varies, there is no transfer function."""
    closed = "the loop of the system and the stored controller"
    return words.format(
        subject="the system" if document["controller"] is None else closed,
        peak="L2 gain" if any(span.rate for span in spans.values()) else "H-infinity norm",
        source=loop.source,
        gamma=gamma,
    ) + ranges.described(spans)


@np.errstate(all="ignore")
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
    spans = ranges.read_ranges(document) if "ranges" in document else {}
    loop = ranges.longest_loop(document, spans) if spans else read_loop(document)
    if claim != "stable" and not (len(loop.at("in")) and len(loop.at("out"))):
        raise BadFile(f"a bound from {loop.source} to y needs a system that has both")
    statement, bits = _statement(_CLAIMS[claim], document, loop, spans, gamma), ctx.prec
    try:
        ctx.prec = _BITS
        if "ranges" in document:
            ranges.prove(document, loop, spans, arb(gamma))
        elif not constant.prove(document, loop, arb(gamma)):
            statement = _statement(_DECAYING, document, loop, spans, gamma)
    except Unproved as error:
        return Verification(False, statement, str(error))
    except (ZeroDivisionError, OverflowError, np.linalg.LinAlgError):
        return Verification(False, statement, "a matrix that must be regular is not")
    finally:
        ctx.prec = bits
    return Verification(True, statement)
