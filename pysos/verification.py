"""The public ways to the independent checker: saving for it, and calling it."""

from __future__ import annotations

import json
import os

from pysos.errors import ModelError, NoSolutionError
from pysos.files import replacing
from pysos.verify import reading
from pysos.verify.checker import Verification, check
from pysos.verify.statements import KINDS

#: A part of a file, as JSON holds it.
Record = dict[str, object]


class Saveable:
    """A result whose proved claims can be written to a file."""

    def _claims(self) -> list[Record]:
        """Return the claims with their proofs, or raise the `refusal`."""
        raise NotImplementedError

    def document(self) -> Record:
        """Return what `save` writes, as plain data."""
        claims = self._claims()
        # The oldest version that can hold the claims is written, so that older checkers read it too.
        version = 1 if all(claim["kind"] in KINDS for claim in claims) else reading.VERSION
        return {"format": reading.FORMAT, "version": version, "claims": claims}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the claim and its proof as JSON, for `pysos.verify`.

        Raises
        ------
        NoSolutionError
            If the claim is not proved. Nothing is written then.
        """
        if not isinstance(path, str | os.PathLike):
            raise ModelError(f"path must be the name of a file, not {type(path).__name__}")
        text = json.dumps(self.document(), separators=(",", ":"))
        with replacing(path) as scratch:
            scratch.write_text(text + "\n", encoding="ascii")
            try:
                outcome = check(reading.load(scratch))
            except reading.BadFile as error:
                raise ModelError(f"this proof cannot be saved: {error}") from None
            if not outcome:
                raise refusal(outcome.reason)


def refusal(reason: str) -> NoSolutionError:
    """Return the error for a claim that has no proof."""
    return NoSolutionError(f"there is no proof to save or verify: {reason}")


def verify(certificate: str | os.PathLike[str] | Saveable) -> Verification:
    """Prove a saved claim afresh, with no solver and no rounding.

    Parameters
    ----------
    certificate : path, Certificate, or the result of a one-call tool

    Returns
    -------
    Verification
        It is true if proved, and has `proved`, `statement` and `reason`.

    Raises
    ------
    ModelError
        If the file is no certificate.
    OSError
        If it cannot be read.

    Examples
    --------
    >>> import sympy
    >>> from pysos import find_sos
    >>> x = sympy.Symbol("x")
    >>> print(verify(find_sos(x**2 - x + 1)))
    Proved: x^2 - x + 1 >= 0 everywhere.
    """
    if not isinstance(certificate, str | os.PathLike | Saveable):
        raise ModelError(f"certificate must be a path or a result of pysos, not {type(certificate).__name__}")
    try:
        return check(
            certificate.document() if isinstance(certificate, Saveable) else reading.load(certificate)
        )
    except NoSolutionError as error:
        return Verification(False, "the claim of this result", str(error))
    except reading.BadFile as error:
        name = "certificate" if isinstance(certificate, Saveable) else certificate
        raise ModelError(f"{name}: {error}") from None
