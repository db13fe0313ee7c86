"""The record of a result for fixed delays: a positive operator, and a negative form."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

from pydelay.algebra.operators.forms import Form
from pydelay.algebra.operators.maps import Operator, operator_of
from pydelay.certificates.cells import Cell
from pydelay.certificates.digests import digest
from pydelay.files.documents import write_json
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import DelaySystem, system_of
from pysos import ModelError
from pysos.display import Summary

#: A bound is this much larger than the one that was checked, to cover the rounding of its units.
ROUNDED_UP = 1 + 1e-12


class _Statement(Protocol):
    def proved(self, found: Certificate) -> dict[str, object]: ...


@dataclass(frozen=True, repr=False)
class Certificate(Summary):
    """The numbers that prove a result.

    Attributes
    ----------
    system : DelaySystem
        The system that the operators belong to: scaled, and with any controller in its loop.
    scaling : Scaling
        The size of its units: `time`, `states`, `inputs`, `disturbance` and `output`.
    P : PQRS
    dissipation : Form
        The theorem's form, which is negative.
    Z : Operator or None
        For a synthesis.
    stable : bool
        Whether it proves stability. If not, P may be indefinite, and the bound holds on motions that decay.
    dual : bool
        Whether the form is the paper's dual one, for which the functional is that of P's inverse.
    statement
        What it says of the user's own plant: its `claim`, `system`, `controller` and `gamma`.
    functional : Cell or None
        The matrices of the analysis theorem's functional, which is what a file holds.
    stored : Certificate or None
        Where P belongs to an inequality that a file cannot hold, such as the paper's LMI of synthesis, the
        certificate of the same claim for the closed loop as it is stored. `functional` is then that one's.
    """

    system: DelaySystem
    scaling: Scaling
    P: Operator
    dissipation: Form
    Z: Operator | None = None
    stable: bool = True
    dual: bool = False
    statement: _Statement | None = None
    functional: Cell | None = None
    stored: Certificate | None = None
    #: A hash of all the other fields, taken when the result was made.
    _digest: str | None = None

    @classmethod
    def of(cls, functional: Cell, scaling: Scaling, V: Form, form: Form, stable: bool = True) -> Certificate:
        """Return the unchecked record of a functional, given the two forms that the theorem makes of it."""
        motion = functional.plant
        # A system has no port for the truncation remainder, which therefore takes the place of u.
        system, P = system_of(replace(motion.lft, ports=())), operator_of(V, motion.z.space)
        return cls(system, scaling, P, form, stable=stable, functional=functional)

    def with_stored(self, stored: Certificate) -> Certificate:
        """Return a copy that also holds a certificate for the stored closed loop, which `save` writes."""
        return replace(self, functional=stored.functional, stored=stored)

    def _contents(self) -> str:
        return digest(
            self.system,
            self.scaling,
            self.P,
            self.dissipation,
            self.Z,
            self.stable,
            self.dual,
            self.statement,
            self.functional,
            self.stored,
        )

    def _stating(self, statement: _Statement) -> Certificate:
        """Return a copy that has this statement, and that notices any later change."""
        stated = replace(self, statement=statement)
        return replace(stated, _digest=stated._contents())

    def _is_changed(self) -> bool:
        return self._digest is not None and self._digest != self._contents()

    def check(self) -> bool:
        """Check from the numbers, with no cone and no solver, that P is positive and the form negative.

        The form was derived for one system, controller, bound and P. So the answer is also False if any
        part of a result's certificate has been replaced or changed in place. `pydelay.verify` derives the
        inequalities afresh.
        """
        if self._is_changed() or (self.stored is not None and not self.stored.check()):
            return False
        matrices = self.functional.matrices if self.functional else {}
        if any(M.min() < 0 for name, M in matrices.items() if name.startswith("W")):
            return False
        return (not self.stable or self.P.is_positive()) and (-self.dissipation).is_positive()

    def document(self) -> dict[str, object]:
        """Return what `save` writes."""
        if self.statement is None:
            raise ModelError("this certificate does not know its plant: save the one that a result holds")
        if self._is_changed():
            raise ModelError(
                "this certificate, or its system or controller, was changed after the search, "
                "so it is no proof; search again"
            )
        return self.statement.proved(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that `pydelay.verify` proves: the plant, the claim, the controller and the functional.

        The proof is run first, and nothing is written unless it succeeds.
        """
        write_json(path, self.document())

    def _facts(self) -> dict[str, Any]:
        return {"P on": str(self.P.domain), "unit of time": self.scaling.time}


class Bound(NamedTuple):
    """A checked certificate, the norm that it proves, its highest degree, and the method that found it."""

    certificate: Certificate
    value: float
    degree: int
    method: str
