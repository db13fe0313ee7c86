"""The numbering of one program's unknowns."""

from __future__ import annotations

import bisect
import math
import uuid
from typing import NamedTuple

import numpy as np
import sympy


class Group(NamedTuple):
    """A matrix of unknowns, numbered row by row; a symmetric one numbers its lower triangle."""

    name: str
    start: int
    rows: int
    columns: int
    symmetric: bool

    @property
    def size(self) -> int:
        """The number of scalar unknowns."""
        return self.rows * (self.rows + 1) // 2 if self.symmetric else self.rows * self.columns

    def positions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the row and the column of each unknown."""
        if self.symmetric:
            return np.tril_indices(self.rows)
        return np.divmod(np.arange(self.size), max(self.columns, 1))

    def numbers(self) -> np.ndarray:
        """Return the matrix of the unknowns' numbers."""
        table = np.empty((self.rows, self.columns), dtype=np.int64)
        rows, columns = self.positions()
        table[rows, columns] = self.start + np.arange(self.size)
        if self.symmetric:
            table[columns, rows] = table[rows, columns]
        return table


class Unknowns:
    """The groups of unknowns that one program has declared."""

    def __init__(self) -> None:
        self.groups: list[Group] = []
        self.token = uuid.uuid4().hex

    def __len__(self) -> int:
        return self.groups[-1].start + self.groups[-1].size if self.groups else 0

    def declare(self, name: str, rows: int, columns: int, symmetric: bool = False) -> Group:
        """Append a group."""
        self.groups.append(Group(name, len(self), rows, columns, symmetric))
        return self.groups[-1]

    def group_of(self, number: int) -> Group:
        """Return the group that holds an unknown."""
        return self.groups[bisect.bisect_right(self.groups, number, key=lambda group: group.start) - 1]

    def symbol(self, number: int) -> Unknown:
        """Return the sympy symbol of an unknown. Symbols are made only when asked for."""
        group = self.group_of(number)
        offset = number - group.start
        if group.size == 1:
            return Unknown(group.name, self, number)
        if group.symmetric:
            row = (math.isqrt(8 * offset + 1) - 1) // 2
            label = f"{row}_{offset - row * (row + 1) // 2}"
        elif 1 in (group.rows, group.columns):
            label = str(offset)
        else:
            label = "{}_{}".format(*divmod(offset, group.columns))
        return Unknown(f"{group.name}_{label}", self, number)


class Unknown(sympy.Symbol):
    """A sympy symbol that knows its program, so that it can meet a PolyMatrix anywhere."""

    __slots__ = ("number", "owner")
    number: int
    owner: Unknowns

    def __new__(cls, name: str, owner: Unknowns, number: int) -> Unknown:
        """Bypass sympy's cache, which tells symbols apart by name alone."""
        symbol = sympy.Symbol.__xnew__(cls, name)
        symbol.owner, symbol.number = owner, number
        return symbol

    def __getnewargs_ex__(self) -> tuple[tuple[object, ...], dict[str, object]]:
        return (self.name, self.owner, self.number), {}

    def _hashable_content(self) -> tuple[object, ...]:
        return (*super()._hashable_content(), self.owner.token, self.number)
