"""The slots through which maps read a vector and its histories."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True, slots=True)
class Slot:
    """What a map can read: x, a history phi_i ("history"), or its value at 0 ("now") or -tau_i ("end").

    `order` counts derivatives of the history. `owner` is the variable of an expression,
    and None in an operator.
    """

    kind: str
    channel: int = -1
    order: int = 0
    owner: Any = None
    size: int = field(default=0, compare=False)
    delay: Any = field(default=None, compare=False)

    @property
    def is_function(self) -> bool:
        """Whether the slot holds a function."""
        return self.kind == "history"

    def but(self, **changes: Any) -> Slot:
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
