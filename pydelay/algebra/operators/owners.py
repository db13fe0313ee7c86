"""The variables that expressions and forms read."""

from __future__ import annotations

from dataclasses import dataclass, field

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels.arithmetic import Substitution
from pydelay.algebra.operators.spaces import BaseSpace
from pysos import ModelError


@dataclass(frozen=True)
class Variable:
    """A named element of a space, and what other variables add to its values at s = 0."""

    name: str
    space: BaseSpace = field(compare=False)
    feeds: Blocks = field(default_factory=dict, compare=False)

    def _boundary(self, now: Slot) -> Blocks:
        fed = {Key(now, key.source): tap for key, tap in self.feeds.items() if key.out.channel == now.channel}
        return {**self.space._boundary(now), **fed}

    def substituted(self, substitute: Substitution | None) -> Variable:
        """Return the variable of this name in the space with other delays."""
        feeds = self.feeds if substitute is None else algebra.substituted(substitute, self.feeds)
        return Variable(self.name, self.space._substituted(substitute), feeds)


#: Concrete elements are expressions in this variable, whose value is 1.
UNIT = Variable("", BaseSpace(1))
ONE = Slot("x", owner=UNIT, size=1)


def owner_of(slot: Slot) -> Variable:
    """Return the variable that a slot of an expression or a form reads."""
    assert isinstance(slot.owner, Variable)
    return slot.owner


def joined(first: tuple[Variable, ...], second: tuple[Variable, ...]) -> tuple[Variable, ...]:
    """Return the variables of two expressions, which must agree on what each name means."""
    known = {variable.name: variable for variable in (*first, *second)}
    meanings: dict[str, Variable] = {}
    for variable in (*first, *second, *(owner_of(key.source) for v in known.values() for key in v.feeds)):
        if (other := meanings.setdefault(variable.name, variable)) is not variable:
            other.space._require(variable.space, f"use {variable.name!r} in both")
            if other.feeds is not variable.feeds and algebra.differences(other.feeds, variable.feeds):
                raise ModelError(f"cannot use {variable.name!r} for two elements with different inputs")
    return tuple(known.values())


def with_inputs(variables: tuple[Variable, ...], parts: Blocks) -> tuple[Variable, ...]:
    """Return the variables, and the inputs that their boundary conditions have brought into some blocks."""
    if not any(variable.feeds for variable in variables):
        return variables
    owners = {owner_of(slot): None for key in parts for slot in key[:2] if slot.owner is not None}
    return joined(variables, tuple(owners))
