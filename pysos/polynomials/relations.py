"""What ``>=`` and ``<=`` make of a `PolyMatrix`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, NoReturn, Protocol, TypeVar

import sympy

from pysos.errors import ModelError

_Matrix = TypeVar("_Matrix")
NO_UNION = "treat each side of | by itself"


class _Program(Protocol):
    def add(self, constraint: sympy.Rel, /) -> object: ...


class _Relation:
    """What joins by ``&``, and has no truth value."""

    def __and__(self, other: _Relation | sympy.Rel) -> Conjunction:
        return Conjunction((*_parts(self), *_parts(other)))

    def __rand__(self, other: _Relation | sympy.Rel) -> Conjunction:
        return Conjunction((*_parts(other), *_parts(self)))

    def __or__(self, other: object) -> NoReturn:
        raise ModelError(f"a program cannot require just one of two relations; {NO_UNION}")

    __ror__ = __or__

    def __bool__(self) -> bool:
        raise ModelError(
            "a relation between polynomials is neither true nor false: give it to Program.add, "
            "and write a <= p <= b as two relations"
        )


@dataclass(frozen=True, eq=False)
class Inequality(_Relation, Generic[_Matrix]):
    """The claim that `difference` is nonnegative or, if it is a matrix, positive semidefinite."""

    difference: _Matrix

    def __repr__(self) -> str:
        return f"{self.difference!r} >= 0"


@dataclass(frozen=True, eq=False)
class Conjunction(_Relation):
    """Relations joined by ``&``. It can stand where a list of them does."""

    args: tuple[_Relation | sympy.Rel, ...]

    def __iter__(self) -> Iterator[_Relation | sympy.Rel]:
        return iter(self.args)

    def lower(self, program: _Program) -> list[object]:
        """Add each relation, and list the handles."""
        return [program.add(part) for part in self.args]

    def __repr__(self) -> str:
        return " & ".join(f"({part})" for part in self.args)


def _parts(relation: _Relation | sympy.Rel) -> tuple[_Relation | sympy.Rel, ...]:
    return relation.args if isinstance(relation, Conjunction | sympy.And) else (relation,)
