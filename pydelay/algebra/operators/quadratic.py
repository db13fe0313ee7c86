"""Quadratic forms: their blocks, their arguments, and how they compare."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, Self, TypeGuard, cast

import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.by_parts import by_parts
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.arithmetic import Substitution
from pydelay.algebra.kernels.protocol import kind_of
from pydelay.algebra.kernels.sizes import is_symbolic
from pydelay.algebra.operators.expressions import Expression
from pydelay.algebra.operators.inequalities import Inequality
from pydelay.algebra.operators.linear import Linear, as_scalar
from pydelay.algebra.operators.origins import symbol_names
from pydelay.algebra.operators.owners import ONE, UNIT, Variable, joined, with_inputs
from pydelay.aliases import Multiplier
from pysos import ModelError
from pysos.display import Facts


def symmetric_part(blocks: Blocks) -> Blocks:
    """Return the blocks of the same form, with each equal to its mirror image."""
    half = algebra.scaled(sympy.Rational(1, 2), blocks)
    return algebra.collect([*half.items(), *algebra.transposed(half).items()])


class BaseForm(Linear):
    """A quadratic form in variables. `pydelay.Form` adds its reading as an operator."""

    def __init__(self, parts: Blocks, variables: tuple[Variable, ...]):
        self._blocks, self._variables = parts, variables

    def _with(self, new: Blocks, other: Self | None = None, substitute: Substitution | None = None) -> Self:
        variables = joined(self._variables, other._variables if other else ())
        return type(self)(new, tuple(variable.substituted(substitute) for variable in variables))

    def _accepts(self, other: object) -> TypeGuard[Self]:
        return isinstance(other, BaseForm)

    def _require_premises(self) -> None:
        """Refuse to draw a conclusion while a premise fails, or sizes or block symbols have no values."""
        sizes = [slot.size for variable in self._variables for slot in variable.space._slots()]
        in_blocks = [kernel for kernel in self._blocks.values() if not kind_of(kernel).has_entries]
        if is_symbolic(*sizes) or in_blocks:
            names = symbol_names(in_blocks)
            left = sorted(names) or sorted(map(str, sympy.Tuple(*sizes).free_symbols))
            raise ModelError(f"{', '.join(left) or 'a size'} must have values: put them in with subs() first")
        super()._require_premises()

    @cached_property
    def _reduced(self) -> Blocks:
        return by_parts(self._blocks)

    @cached_property
    def _symmetric(self) -> Blocks:
        return symmetric_part(self._reduced)

    @property
    def _is_affine(self) -> bool:
        """Whether it reads a concrete point, so that a scalar beside it is a constant term."""
        return UNIT in self._variables

    def __add__(self, other: Self | Multiplier | Literal[0]) -> Self:
        if isinstance(other, Linear):
            return super().__add__(cast(Self, other))
        if (scalar := as_scalar(other)) is not None and (self._is_affine or scalar == 0):
            return self._less(-scalar)
        return NotImplemented

    __radd__ = __add__

    def _arguments(self, order: tuple[Variable, ...] = (), every_end: bool = False) -> list[Slot]:
        """List the vectors, then the functions; by default plain vectors come first, each kind by name."""
        variables = with_inputs(self._variables, self._reduced)
        variables = order or tuple(sorted(variables, key=lambda v: (bool(v.space.delays), v.name)))
        present = {slot for key in self._reduced for slot in key[:2]}
        vectors, functions = [], []
        for variable in variables:
            x, *histories = variable.space._slots(variable)
            ends = [slot.but(kind="end") for slot in histories]
            whole_set = every_end and not present.isdisjoint(ends)
            inner = [slot for slot in present if slot.owner == variable and not slot.is_plain]
            inner.sort(
                key=lambda slot: (slot.order, slot.channel, sympy.default_sort_key(slot.lags), slot.unit)
            )
            vectors += [x, *(slot for slot in inner if not slot.is_function and not slot.order)]
            vectors += [slot for slot in ends if whole_set or slot in present]
            vectors += [slot for slot in inner if not slot.is_function and slot.order]
            functions += [*histories, *(slot for slot in inner if slot.is_function)]
        return vectors + functions

    def is_positive(self) -> bool:
        """Check, from its numbers alone, that the form is at least some eps > 0 on its arguments.

        The test uses no solver, and for the form of a PQRS operator no cone: see `pydelay.lmi.check`.
        """
        self._require_premises()
        if any(map(arithmetic.has_unknowns, self._reduced.values())):
            raise ModelError("is_positive needs numbers; call it on solution[...] and not on the unknown")
        return Inequality(self).check().proved

    def _less(self, margin: Multiplier, norm: Self | None = None, slots: Sequence[Slot] = ()) -> Self:
        """Subtract a scalar times a norm: by default the squares of `slots`, or 1 for an affine form."""
        if not margin:
            return self
        slots = [ONE] if self._is_affine else slots
        ones = {Key(slot, slot, slot.is_function): arithmetic.identity(slot.size) for slot in slots}
        return self._with(self._reduced)._with_premises(*self._premises) - (norm or self._with(ones)) * margin

    def _compared(self, other: BaseForm | Multiplier, sign: int) -> Inequality:
        if isinstance(other, BaseForm):
            return Inequality(self - other, 0, sign, _coercive=False)
        if (scalar := as_scalar(other)) is None:
            raise ModelError(f"a form can be compared with a form or a scalar, not {type(other).__name__}")
        return Inequality(self, scalar * sign, sign, _coercive=False)

    def __ge__(self, other: BaseForm | Multiplier) -> Inequality:
        return self._compared(other, 1)

    def __le__(self, other: BaseForm | Multiplier) -> Inequality:
        return self._compared(other, -1)

    def __gt__(self, other: BaseForm | Multiplier) -> Inequality:
        raise ModelError(
            "a solver cannot keep a strict inequality; write >= eps or <= -eps, with a small eps"
        )

    __lt__ = __gt__

    def _facts(self) -> Facts:
        try:
            place = {slot: k for k, slot in enumerate(self._arguments())}
        except ModelError:
            return self._shown_blocks(self._blocks)
        upper = {key: k for key, k in self._symmetric.items() if place[key.out] <= place[key.source]}
        return {"arguments": ", ".join(map(str, place))} | self._shown_blocks(upper)


def paired(left: Expression, right: Expression) -> tuple[Blocks, tuple[Variable, ...]]:
    """Return the blocks and the variables of an inner product."""
    left.space._require(right.space, "take an inner product between")
    variables = joined(left._variables, right._variables)
    if len(left._blocks) > len(right._blocks):
        left, right = right, left
    weighted = algebra.weighted(left.space.weight, left._blocks)
    return algebra.compose(algebra.transposed(weighted), right._blocks), variables
