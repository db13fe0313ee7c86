"""What ``>=`` and ``<=`` make of a `PolyMatrix`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Generic, TypeVar

from pysos.errors import ModelError

_Matrix = TypeVar("_Matrix")


@dataclass(frozen=True, eq=False)
class Inequality(Generic[_Matrix]):
    """The claim that `difference` is nonnegative or, if it is a matrix, positive semidefinite."""

    difference: _Matrix

    def __bool__(self) -> bool:
        raise ModelError(
            "a relation between polynomials is neither true nor false: give it to Program.add, "
            "and write a <= p <= b as two relations"
        )

    def __repr__(self) -> str:
        return f"{self.difference!r} >= 0"
