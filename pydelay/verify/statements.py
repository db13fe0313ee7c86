"""The claims that a certificate can make, in words."""

from __future__ import annotations

import math
from fractions import Fraction

from . import ranges
from .histories import Range
from .plants import Plant
from .reading import DECAYING, BadFile, Keys, keys

CLAIMS = {
    "stable": "{subject} is exponentially stable",
    "hinf": "{subject} is exponentially stable, and its {peak} from {source} to y is at most {gamma}",
    "h2": "{subject} is exponentially stable, and its H2 norm from {source} to y is at most {gamma}",
    "estimate": "the system and the stored filter are exponentially stable, and with u = 0 "
    "the {peak} from w to the filter's error is at most {gamma}",
    DECAYING: "with no claim of stability for the system, the stored filter is stable, and with u = 0 the L2 "
    "norm of the filter's error is at most {gamma} times that of w on those motions from rest on which both "
    "the system and the filter decay",
}


def _upper(bound: float) -> str:
    """Write a double as a decimal that is not below it."""
    if Fraction(repr(bound)) >= Fraction(bound):
        return repr(bound)
    return repr(math.nextafter(bound, math.inf))


def _reduction(document: Keys) -> str:
    """Return the words for a system that was obtained from another one, which the proof does not cover."""
    if "reduced_from" not in document:
        return ""
    origin = keys("reduced_from", document["reduced_from"], ["system", "closed_loop"])
    if not isinstance(origin["closed_loop"], bool):
        raise BadFile("closed_loop must be true or false")
    whole = "a closed loop around another system" if origin["closed_loop"] else "another system"
    return (
        f". The stored system was computed in floating point as the minimal part of {whole} "
        f"({Plant(origin['system'])}). Nothing is proved of that one, which may be unstable"
    )


def statement(document: Keys, claim: str, source: str, spans: dict[int, Range], gamma: float) -> str:
    """Name the file's system, and fill in a claim. Where a delay varies, there is no transfer function."""
    closed = "the loop of the system and the stored controller"
    words = CLAIMS[claim].format(
        subject="the system" if document["controller"] is None else closed,
        peak="L2 gain" if any(span.rate for span in spans.values()) else "H-infinity norm",
        source=source,
        gamma=_upper(gamma),
    )
    about = (
        f"for the stored system ({Plant(document['system'])}), with every number read as the nearest double"
    )
    return f"{about}, {words}{ranges.described(spans)}{_reduction(document)}"
