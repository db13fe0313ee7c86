"""A proved Lyapunov function, written for a file."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy
from flint import fmpq_mpoly

from pysos.proof.check import Proof
from pysos.proof.rational import Frame, to_plain
from pysos.proof.saving import argument, claim, number, polynomial
from pysos.tools.bound import LowerBound
from pysos.verification import Record


class Evidence(NamedTuple):
    """The `proofs` that V >= `floor`, and that its decrease along `field` is at least `margin`.

    A rational field has been multiplied by its denominator, of which `denominator` is a positive bound.
    """

    x: Sequence[sympy.Symbol]
    field: Sequence[fmpq_mpoly]
    V: fmpq_mpoly
    floor: fmpq_mpoly
    margin: fmpq_mpoly
    proofs: Sequence[Proof]
    denominator: LowerBound | None

    def _sign(self) -> tuple[Proof, Fraction]:
        """Return the proof that the denominator is at least a number, and that number."""
        found, one = self.denominator, Fraction(1)
        if found is None or found.evidence is None:
            return Proof({(0,) * len(self.x): one}, (), (), one, Frame.identity(len(self.x)), (), ()), one
        places = [found.variables.index(v) if v in found.variables else None for v in self.x]
        return found.evidence.among(places), Fraction(found.bound)

    def claim(self) -> Record:
        """Write the field, the function and the proofs."""
        sign, least = self._sign()
        return claim("lyapunov", self.x, self.proofs[1].inequalities) | {
            "field": [polynomial(to_plain(f)) for f in self.field],
            "denominator": polynomial(sign.p),
            "least": number(least),
            "V": polynomial(to_plain(self.V)),
            "floor": polynomial(to_plain(self.floor)),
            "margin": polynomial(to_plain(self.margin)),
            "proofs": [argument(proof) for proof in (*self.proofs, sign)],
        }
