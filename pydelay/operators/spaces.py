"""Spaces of a vector and its histories."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from pydelay.blocks.slots import Slot
from pydelay.kernels import arithmetic
from pydelay.kernels.equality import Domain, decide
from pysos import ModelError
from pysos.arguments import whole
from pysos.display import Summary, as_latex


def _positive(name: str, value: Any) -> sympy.Expr:
    try:
        number = sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        number = None
    if not isinstance(number, sympy.Expr) or number.is_positive is False or number.has(sympy.nan):
        raise ModelError(f"{name} must be positive numbers or symbols, not {value!r}")
    return sympy.Integer(int(number)) if number.is_Float and float(number).is_integer() else number


def _same(a: sympy.Expr, b: sympy.Expr) -> bool:
    if a is b or a == b:
        return True
    return bool(decide(a, b, Domain(positive=(a, b)), 5e-13, search=False).equal)


class BaseSpace(Summary):
    """The sizes, delays and inner product of a space. `pydelay.Space` adds its elements."""

    def __init__(self, states: int, delays: Any = (), taps: Sequence[Any] | None = None, weight: Any = None):
        self.states = whole("states", states)
        self.delays = tuple(
            _positive("delays", delay) for delay in (delays if np.iterable(delays) else [delays])
        )
        if taps is not None and len(taps) != len(self.delays):
            raise ModelError(f"taps has {len(taps)} entries, but delays has {len(self.delays)}")
        full = [arithmetic.identity(self.states)] * len(self.delays)
        self.taps = tuple(full if taps is None else (arithmetic.as_kernel("taps", tap) for tap in taps))
        if any(tap.shape[1] != self.states or not tap.shape[0] for tap in self.taps):
            raise ModelError(f"taps must have {self.states} columns and at least one row each")
        self.sizes = tuple(tap.shape[0] for tap in self.taps)
        numeric = all(delay.is_number for delay in self.delays)
        longest = max(self.delays, default=1) if numeric else self.delays[-1]
        self.weight = _positive("weight", longest if weight is None else weight)

    def _x(self, owner: Any = None) -> Slot:
        return Slot("x", owner=owner, size=self.states)

    def _channel(self, i: int, kind: str = "history", owner: Any = None) -> Slot:
        return Slot(kind, i, 0, owner, self.sizes[i], self.delays[i])

    def _slots(self, owner: Any = None) -> list[Slot]:
        return [self._x(owner), *(self._channel(i, owner=owner) for i in range(len(self.delays)))]

    def _matches(self, other: BaseSpace) -> bool:
        if self is other:
            return True
        alike = (self.states, self.sizes) == (other.states, other.sizes)
        alike = alike and all(map(_same, (self.weight, *self.delays), (other.weight, *other.delays)))
        return alike and all(a is b or arithmetic.agree(a, b) for a, b in zip(self.taps, other.taps))

    def _require(self, other: BaseSpace, action: str) -> None:
        if not self._matches(other):
            detail = ": their taps differ" if str(self) == str(other) else ""
            raise ModelError(f"cannot {action} {self} and {other}{detail}")

    def __str__(self) -> str:
        histories = "".join(
            f" x L2^{size}[-{sympy.sstr(delay, full_prec=False)}, 0]"
            for size, delay in zip(self.sizes, self.delays)
        )
        weight = "" if self.weight == 1 else f" (weight {sympy.sstr(self.weight, full_prec=False)})"
        return f"R^{self.states}{histories}{weight}"

    def _latex(self, printer: Any) -> str:
        histories = "".join(
            rf" \times L_2^{{{size}}}[{as_latex(-delay)}, 0]" for size, delay in zip(self.sizes, self.delays)
        )
        weight = "" if self.weight == 1 else rf"\text{{, weight }} {as_latex(self.weight)}"
        return rf"\mathbb{{R}}^{{{self.states}}}{histories}{weight}"

    def _facts(self) -> dict[str, Any]:
        return {
            "states": self.states,
            "delays": sympy.Tuple(*self.delays),
            "sizes": self.sizes,
            "weight": self.weight,
        }
