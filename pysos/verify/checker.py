"""Checking every claim of a file."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass

from . import reading
from .arithmetic import Budget
from .identity import flaw
from .reading import BadFile
from .statements import KINDS
from .substitution import expression_bound

#: The kinds of claim in each version of the format.
_KINDS = {1: KINDS, 2: KINDS | {"expression": expression_bound}}


@dataclass(frozen=True)
class Verification:
    """What the checker found. It is true if proved.

    Attributes
    ----------
    proved : bool
    statement : str
        What the file claims, with every number exact.
    reason : str
        Why it is not proved; empty if it is.
    """

    proved: bool
    statement: str
    reason: str = ""

    def __bool__(self) -> bool:
        return self.proved

    def __str__(self) -> str:
        if self.proved:
            return f"Proved: {self.statement}."
        return f"NOT proved: {self.statement}.\nReason: {self.reason}."


def check(document: object) -> Verification:
    """Prove all the claims of a document, or raise BadFile."""
    budget, texts, flaws = Budget(), [], []
    version, claims = reading.claims(document)
    kinds = _KINDS[version]
    for claim in claims:
        if not isinstance(claim, dict) or not isinstance(kind := claim.get("kind"), str) or kind not in kinds:
            raise BadFile(f"the kind of a claim must be one of {', '.join(kinds)}")
        statement = kinds[kind](claim, budget)
        proofs = reading.items("proofs", claim["proofs"], len(statement.goals))
        texts.append(statement.text)
        try:
            flaws += [statement.flaw, *map(flaw, statement.goals, proofs)]
        except OverflowError:
            raise BadFile("its numbers are too large for an unbounded set") from None
    reason = next(filter(None, flaws), "")
    return Verification(not reason, ";\nand ".join(texts), reason)


def main(arguments: Sequence[str]) -> int:
    """Check one file, and return 0 if it is proved, 1 if not, and 2 if it is a bad file."""
    try:
        if len(arguments) != 1:
            raise BadFile("give the name of one certificate file")
        outcome = check(reading.load(arguments[0]))
    except (BadFile, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    print(outcome)
    return 0 if outcome else 1
