"""From a certificate to the statement that it proves."""

from __future__ import annotations

import threading
from dataclasses import dataclass

import numpy as np
from flint import arb, ctx

from . import constant, ranges
from .lifting import Unproved
from .loop import read_loop
from .plants import Plant
from .reading import DECAYING, ESTIMATES, FORMAT, VERSION, BadFile, Keys, keys, numbers
from .statements import CLAIMS, statement

_BITS = 160
#: FLINT's precision is one setting for the whole process, so proofs in several threads take turns.
_PRECISION = threading.RLock()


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


def _header(given: object) -> tuple[Keys, float]:
    """Check the keys and the claim, and return them with the bound, which is 0 for stability alone."""
    if not isinstance(given, dict) or given.get("format") != FORMAT:
        raise BadFile(f'a certificate is a JSON object whose "format" is "{FORMAT}"')
    if type(version := given.get("version")) is not int or not 1 <= version <= VERSION:
        raise BadFile(f"this checker reads the versions 1 to {VERSION}, and the file has another")
    needed = "format", "version", "claim", "gamma", "system", "controller", "functional"
    document = keys("the certificate", given, needed, ["windows", "ranges", "reduced_from", "comment"])
    if not isinstance(claim := document["claim"], str) or claim not in CLAIMS:
        raise BadFile(f"claim must be one of {', '.join(CLAIMS)}")
    if version == 1 and (claim == DECAYING or "reduced_from" in document):
        raise BadFile(f"reduced_from and the claim {DECAYING} need version 2")
    gamma = 0.0 if claim == "stable" else float(numbers("gamma", document["gamma"]))
    if gamma < 0 or (claim == "stable" and document["gamma"] is not None):
        raise BadFile("gamma must be a bound that is not negative, or null for stability alone")
    if claim in ESTIMATES and document["controller"] is None:
        raise BadFile("an estimate needs its filter, under controller")
    return document, gamma


def _require_system(document: Keys, system: object, ranged: frozenset[int]) -> None:
    """Raise Unproved unless the stored system has exactly the equations of the given one."""
    if difference := Plant(document["system"], ranged).difference(Plant(system, ranged)):
        what = "a minimal part" if "reduced_from" in document else "another system"
        raise Unproved(f"the certificate is about {what}, and not about the given one: {difference}")


@np.errstate(all="ignore")
def check(given: object, system: object = None) -> Verification:
    """Judge the content of a certificate file; raise BadFile if it is none.

    With a `system`, written as the file writes its own, a certificate about any other one is not proved.
    """
    document, gamma = _header(given)
    spans = ranges.read_ranges(document) if "ranges" in document else {}
    loop = ranges.longest_loop(document, spans) if spans else read_loop(document)
    if document["claim"] != "stable" and not (len(loop.at("in")) and len(loop.at("out"))):
        raise BadFile(f"a bound from {loop.source} to y needs a system that has both")
    words = statement(document, document["claim"], loop.source, spans, gamma)
    try:
        if system is not None:
            _require_system(document, system, frozenset(spans))
        with _PRECISION, ctx.workprec(_BITS):
            if "ranges" in document:
                ranges.prove(document, loop, spans, arb(gamma))
            elif (claim := constant.prove(document, loop, arb(gamma))) != document["claim"]:
                words = statement(document, claim, loop.source, spans, gamma)
    except Unproved as error:
        return Verification(False, words, str(error))
    except (ZeroDivisionError, OverflowError, np.linalg.LinAlgError):
        return Verification(False, words, "a matrix that must be regular is not")
    return Verification(True, words)
