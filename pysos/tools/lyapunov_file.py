"""A proved Lyapunov function, written for a file."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import fmpq_mpoly

from pysos.proof.check import Proof
from pysos.proof.rational import Frame
from pysos.proof.saving import number
from pysos.tools.bound import LowerBound
from pysos.tools.dynamics import Dynamics
from pysos.verification import Record


class Evidence(NamedTuple):
    """The `proofs` that V >= `floor`, and that its decrease in the `region` is at least `margin`.

    A rational field has been multiplied by its denominator, of which `denominator` is a positive bound.
    """

    dynamics: Dynamics
    region: Sequence[fmpq_mpoly]
    V: fmpq_mpoly
    floor: fmpq_mpoly
    margin: fmpq_mpoly
    proofs: Sequence[Proof]
    denominator: LowerBound | None

    def _sign(self) -> tuple[Proof, Fraction]:
        """Return the proof that the denominator is at least a number, and that number."""
        found, one, z = self.denominator, Fraction(1), self.dynamics.change.variables
        if found is None or found.evidence is None:
            circles = self.proofs[0].equalities
            return Proof({(0,) * len(z): one}, (), circles, one, Frame.identity(len(z)), (), ()), one
        places = [found.variables.index(v) if v in found.variables else None for v in z]
        return found.evidence.among(places), Fraction(found.bound)

    def claim(self) -> Record:
        """Write the field, the function and the proofs."""
        sign, least = self._sign()
        parts = {"V": self.V, "floor": self.floor, "margin": self.margin}
        return self.dynamics.record("lyapunov", self.region, parts, [*self.proofs, sign]) | {
            "least": number(least)
        }
