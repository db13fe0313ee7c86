"""The slots through which maps read a vector and its histories."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol, TypedDict, Unpack

import sympy

from pydelay.algebra.kernels.arithmetic import Kernel, Substitution
from pydelay.algebra.kernels.sizes import Size, as_size, is_symbolic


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
    size: Size
    delay: sympy.Expr | None
    near: sympy.Expr
    far: sympy.Expr | None
    unit: bool


# An analysis asks for the same few lags some hundred times, and sympy is slow to expand or print one.
@lru_cache(maxsize=1024, typed=True)
def lag(value: sympy.Expr | float) -> sympy.Expr:
    """Return a time before now in a canonical form, so that equal times are the same expression."""
    expanded = sympy.expand(value)
    whole = {x: sympy.Integer(int(x)) for x in expanded.atoms(sympy.Float) if float(x).is_integer()}
    return expanded.xreplace(whole)


@lru_cache(maxsize=1024, typed=True)
def _printed_point(before: sympy.Expr) -> str:
    """Print the value of s that lies a given time before now."""
    return sympy.sstr(-before, full_prec=False)


def substituted_size(size: Size, substitute: Substitution) -> Size:
    """Put values for symbols into a size."""
    return as_size(f"the size {size}", substitute(size)) if is_symbolic(size) else size


@dataclass(frozen=True)
class Slot:
    """What a map can read: x, a history phi_i ("history"), or one of its values.

    Those are at 0 ("now"), at -tau_i ("end"), or between them at -`near` ("point"). `order` counts
    derivatives of the history. `owner` is the variable of an expression, and None in an operator.

    A history is read on the window [-`far`, -`near`], where a `far` of None is the whole delay. With
    `unit`, kernels and integrals see that window as [-1, 0]; derivatives stay those of the history.
    """

    kind: str
    channel: int = -1
    order: int = 0
    owner: Owner | None = None
    size: Size = field(default=0, compare=False)
    delay: sympy.Expr | None = field(default=None, compare=False)
    near: sympy.Expr = sympy.S.Zero
    far: sympy.Expr | None = None
    unit: bool = False

    @cached_property
    def _hash(self) -> int:
        """Slots are the keys of every table of blocks, so each computes its hash once."""
        return hash((self.kind, self.channel, self.order, self.owner, self.near, self.far, self.unit))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[type[Slot], tuple[object, ...]]:
        """Pickle without the cached hash, which differs from one process to the next."""
        return Slot, tuple(getattr(self, name) for name in self.__match_args__)

    @property
    def is_function(self) -> bool:
        """Whether the slot holds a function."""
        return self.kind == "history"

    @property
    def is_plain(self) -> bool:
        """Whether a PQRS operator can read it: it is x, a whole history, or a value at an end of one."""
        return not (self.order or self.near != 0 or self.far is not None or self.unit)

    @property
    def lags(self) -> tuple[sympy.Expr, sympy.Expr]:
        """How long before now a window ends and starts; for a value, twice its own lag."""
        assert self.delay is not None
        if self.is_function:
            return self.near, lag(self.delay) if self.far is None else self.far
        return (lag(self.delay) if self.kind == "end" else self.near,) * 2

    @property
    def length(self) -> sympy.Expr:
        """The length of the window."""
        near, far = self.lags
        return lag(far - near)

    @property
    def span(self) -> sympy.Expr:
        """How far below zero the variable of its kernels reaches."""
        assert self.delay is not None
        return sympy.S.One if self.unit else self.delay if self.far is None else self.far

    @property
    def start(self) -> sympy.Expr:
        """The lowest value of the variable of its kernels."""
        return -self.span

    @property
    def stop(self) -> sympy.Expr:
        """The highest value of the variable of its kernels."""
        return sympy.S.Zero if self.unit else -self.near

    def but(self, **changes: Unpack[_Changes]) -> Slot:
        """Return a copy with some fields changed."""
        # This is `dataclasses.replace`, written out because that takes several times as long.
        return Slot(
            changes.get("kind", self.kind),
            self.channel,
            changes.get("order", self.order),
            changes.get("owner", self.owner),
            changes.get("size", self.size),
            changes.get("delay", self.delay),
            changes.get("near", self.near),
            changes.get("far", self.far),
            changes.get("unit", self.unit),
        )

    def value(self, before: sympy.Expr | float) -> Slot:
        """Return the slot of this history's value at s = -before."""
        assert self.delay is not None
        before = lag(before)
        kind = "now" if before == 0 else "end" if before == lag(self.delay) else "point"
        return self.but(kind=kind, near=before if kind == "point" else sympy.S.Zero, far=None, unit=False)

    def window(self, near: sympy.Expr, far: sympy.Expr, unit: bool = False) -> Slot:
        """Return the slot of this history on [-far, -near]."""
        assert self.delay is not None
        far = lag(far)
        return self.but(
            kind="history", near=lag(near), far=None if far == lag(self.delay) else far, unit=unit
        )

    def substituted(self, substitute: Substitution) -> Slot:
        """Put values for symbols into its owner, its size, its delay and its window."""
        size = substituted_size(self.size, substitute)
        slot = self.but(owner=self.owner and self.owner.substituted(substitute), size=size)
        if self.delay is None:
            return slot
        slot, (near, far) = slot.but(delay=substitute(self.delay)), map(substitute, self.lags)
        return slot.window(near, far, self.unit) if self.is_function else slot.value(near)

    def __str__(self) -> str:
        if self.kind == "x":
            if self.owner is None:
                return "x"
            return (self.owner.name or "1") + ".x" * bool(self.owner.space.delays)
        owner = "" if self.owner is None else f"{self.owner.name}."
        name = f"{owner}phi_{self.channel + 1}" + "'" * self.order
        if self.is_function:
            near, far = map(_printed_point, self.lags)
            return name + (
                "" if self.but(order=0).is_plain else f"[{far}, {near}]{' as [-1, 0]' * self.unit}"
            )
        inner = _printed_point(self.near)
        return f"{name}({ {'now': 0, 'end': f'-tau_{self.channel + 1}', 'point': inner}[self.kind] })"


class Key(NamedTuple):
    """The place of a block."""

    out: Slot
    source: Slot
    local: bool = False

    def __str__(self) -> str:
        return f"({self.out}, {self.source})" + (" pointwise" if self.local else "")
