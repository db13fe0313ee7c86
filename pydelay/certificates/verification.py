"""The public way to the independent checker."""

from __future__ import annotations

import os
from collections.abc import Collection
from typing import Literal, Protocol

from pydelay.files.limits import FileTooLargeError
from pydelay.files.systems import load_system, system_document
from pydelay.systems.system import DelaySystem
from pydelay.verify import reading
from pydelay.verify.checker import Verification, check
from pysos import ModelError


class _Saveable(Protocol):
    def document(self) -> dict[str, object]: ...


def verify(
    certificate: str | os.PathLike[str] | _Saveable,
    system: DelaySystem | str | os.PathLike[str] | None = None,
    *,
    delay_axis: Literal["first", "last"] | None = None,
    skip: Collection[str] = (),
) -> Verification:
    """Prove a certificate afresh from its plant and its functional, with no solver and no rounding.

    Parameters
    ----------
    certificate : path, or a result's `certificate`
    system : DelaySystem or path, optional
        The plant that the certificate must be about. If the stored one differs in any size, delay or
        coefficient, however slightly, the outcome is not proved, and its reason names the difference.
    delay_axis, skip
        As in `load_system`, for a `system` that is a path.

    Returns
    -------
    Verification
        It is true if proved, and has `proved`, `statement` and `reason`.

    Raises
    ------
    ModelError
        If the file is no certificate. If it is too large, the error is a TooLargeError too.
    OSError
        If it cannot be read.

    Examples
    --------
    >>> from pydelay import examples, stability
    >>> certificate = stability(examples.a2()).certificate
    >>> verify(certificate, examples.a2()).proved, verify(certificate, examples.a1()).proved
    (True, False)
    """
    is_path = isinstance(certificate, str | os.PathLike)
    if not is_path and not hasattr(certificate, "document"):
        raise ModelError(
            f"certificate must be a path or a result's certificate, not {type(certificate).__name__}"
        )
    if isinstance(system, str | os.PathLike):
        system = load_system(system, delay_axis=delay_axis, skip=skip)
    elif delay_axis is not None or skip:
        raise ModelError("delay_axis and skip say how to read a file, so system must be a path")
    plant = None if system is None else system_document(system)
    try:
        if isinstance(certificate, str | os.PathLike):
            return check(reading.load(certificate), plant)
        return check(certificate.document(), plant)
    except reading.BadFile as error:
        kind = FileTooLargeError if isinstance(error, reading.LargeFile) else ModelError
        raise kind(f"{certificate}: {error}" if is_path else str(error)) from None
