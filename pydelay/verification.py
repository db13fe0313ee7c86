"""The public way to the independent checker."""

from __future__ import annotations

import os
from typing import Protocol

from pydelay.files.limits import FileTooLargeError
from pydelay.verify import reading
from pydelay.verify.checker import Verification, check
from pysos import ModelError


class _Saveable(Protocol):
    def document(self) -> dict[str, object]: ...


def verify(certificate: str | os.PathLike[str] | _Saveable) -> Verification:
    """Prove a certificate afresh from its plant and its functional, with no solver and no rounding.

    Parameters
    ----------
    certificate : path, or a result's `certificate`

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
    >>> print(verify(stability(examples.a2()).certificate))
    Proved: the system is exponentially stable.
    """
    if isinstance(certificate, str | os.PathLike):
        try:
            return check(reading.load(certificate))
        except reading.BadFile as error:
            kind = FileTooLargeError if isinstance(error, reading.LargeFile) else ModelError
            raise kind(f"{certificate}: {error}") from None
    if not hasattr(certificate, "document"):
        raise ModelError(
            f"certificate must be a path or a result's certificate, not {type(certificate).__name__}"
        )
    return check(certificate.document())
