"""The slots through which maps read a vector and its histories."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, TypedDict, Unpack

import sympy

from pydelay.kernels.arithmetic import Kernel, Substitution


class Boundary(Protocol):
    """A space or a variable, which knows its boundary condition."""

    def _boundary(self, now: Slot) -> Mapping[Key, Kernel]:
        """Return the row of blocks that gives phi_i(0)."""


class Extent(Protocol):
    """What blocks need of a space."""

    delays: tuple[sympy.Expr, ...]


class Owner(Boundary, Protocol):
    """The variable that a slot of an expression reads."""

    @property
    def name(self) -> str:
        """Its name, which is empty for a concrete point."""

    @property
    def space(self) -> Extent:
        """The space that it ranges over."""

    def substituted(self, substitute: Substitution | None) -> Owner:
        """Return the variable of this name in the space with other delays."""


class _Changes(TypedDict, total=False):
    kind: str
    order: int
    owner: Owner | None
    delay: sympy.Expr | None


@dataclass(frozen=True, slots=True)
class Slot:
    """What a map can read: x, a history phi_i ("history"), or its value at 0 ("now") or -tau_i ("end").

    `order` counts derivatives of the history. `owner` is the variable of an expression,
    and None in an operator.
    """

    kind: str
    channel: int = -1
    order: int = 0
    owner: Owner | None = None
    size: int = field(default=0, compare=False)
    delay: sympy.Expr | None = field(default=None, compare=False)

    @property
    def is_function(self) -> bool:
        """Whether the slot holds a function."""
        return self.kind == "history"

    @property
    def start(self) -> sympy.Expr:
        """The point -tau_i, where the history begins."""
        assert self.delay is not None
        return -self.delay

    def but(self, **changes: Unpack[_Changes]) -> Slot:
        """Return a copy with some fields changed."""
        return replace(self, **changes)

    def __str__(self) -> str:
        if self.kind == "x":
            return "x" if self.owner is None else self.owner.name + ".x" * bool(self.owner.space.delays)
        name = (
            ("" if self.owner is None else f"{self.owner.name}.")
            + f"phi_{self.channel + 1}"
            + "'" * self.order
        )
        return name + {"history": "", "now": "(0)", "end": f"(-tau_{self.channel + 1})"}[self.kind]


class Key(NamedTuple):
    """The place of a block."""

    out: Slot
    source: Slot
    local: bool = False

    def __str__(self) -> str:
        return f"({self.out}, {self.source})" + (" pointwise" if self.local else "")
