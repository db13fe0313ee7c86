"""Saying why there is no certificate."""

from __future__ import annotations

from pydelay.frequency.roots import SCATTERED
from pydelay.frequency.spectrum import Spectrum
from pydelay.theorems.search import Search

_MINIMAL = (
    "If w cannot reach that mode or y cannot see it, system.minimal() removes it: give the result to "
    "hinf_norm, h2_norm or stable_intervals"
)


def obstacle(found: Spectrum, time: float) -> str:
    """Say why roots that are not "stable" rule out a certificate; `time` is their unit of time."""
    root = found.rightmost / time
    if found.kind == "marginal":
        place = f"{root.imag:.6g}j" if root.imag else "0"
        return f"marginal, with a root at {place}. {_MINIMAL}"
    if found.kind == "fragile":
        return (
            f"not strongly stable: the difference equation has the radius {found.radius:.6g}, "
            "so any change of the delays, however small, can make the system unstable"
        )
    return f"unstable, with a characteristic root at {root:.6g}"


def no_certificate(search: Search, scattered: bool = False) -> str:
    """Say that the search ended with no certificate although the roots do not rule one out, and why.

    If the roots are `scattered`, some were computed as unstable, but rounding may have put them there.
    """
    degree = max((solve.degree for solve in search.history), default=0)
    roots = f"{SCATTERED}. There" if scattered else "the roots look stable, but there"
    return f"{roots} is no certificate up to degree {degree}. {search.stopped}".strip()
