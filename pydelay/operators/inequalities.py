"""Quadratic forms, and inequalities between them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, TypeGuard

import sympy

from pydelay.aliases import Multiplier
from pydelay.blocks import algebra
from pydelay.blocks.algebra import Blocks
from pydelay.blocks.parts import by_parts
from pydelay.blocks.slots import Key, Slot
from pydelay.cones import check, gram, moment, moments
from pydelay.cones.quadratic import Quadratic
from pydelay.kernels import arithmetic
from pydelay.kernels.arithmetic import Substitution
from pydelay.operators.expressions import Expression, Variable, joined, reached
from pydelay.operators.linear import Linear, as_scalar
from pysos import ModelError, Program
from pysos.arguments import choice, whole
from pysos.display import Facts, Summary

CONES = {"moment": moment.lower, "gram": gram.lower}


class BaseForm(Linear):
    """A quadratic form in variables. `pydelay.Form` adds its reading as an operator."""

    def __init__(self, parts: Blocks, variables: tuple[Variable, ...]):
        self._blocks, self._variables = parts, variables

    def _with(self, new: Blocks, other: Self | None = None, substitute: Substitution | None = None) -> Self:
        variables = joined(self._variables, other._variables if other else ())
        return type(self)(new, tuple(variable.substituted(substitute) for variable in variables))

    def _accepts(self, other: object) -> TypeGuard[Self]:
        return isinstance(other, BaseForm)

    @cached_property
    def _reduced(self) -> Blocks:
        return by_parts(self._blocks)

    @cached_property
    def _symmetric(self) -> Blocks:
        half = algebra.scaled(sympy.Rational(1, 2), self._reduced)
        return algebra.collect([*half.items(), *algebra.transposed(half).items()])

    def _arguments(self, order: tuple[Variable, ...] = (), every_end: bool = False) -> list[Slot]:
        """List the vectors, then the functions; by default plain vectors come first, each kind by name."""
        variables = reached(self._variables, self._reduced)
        variables = order or tuple(sorted(variables, key=lambda v: (bool(v.space.delays), v.name)))
        present = {slot for key in self._reduced for slot in key[:2]}
        vectors, functions = [], []
        for variable in variables:
            x, *histories = variable.space._slots(variable)
            ends = [slot.but(kind="end") for slot in histories]
            whole_set = every_end and not present.isdisjoint(ends)
            vectors += [x, *(slot for slot in ends if whole_set or slot in present)]
            functions += histories
        return vectors + functions

    def _quadratic(self) -> Quadratic:
        self._require_premises()
        return moments.quadratic(self._reduced, self._arguments())

    def is_positive(self) -> bool:
        """Check, from its numbers alone, that the form is at least some eps > 0 on its arguments.

        The test uses no cone and no solver: see `pydelay.cones.check`.
        """
        return check.is_positive(self._quadratic())

    def _less(self, other: BaseForm | Multiplier) -> BaseForm:
        if isinstance(other, BaseForm):
            return self - other
        if (scalar := as_scalar(other)) is None:
            raise ModelError(f"a form can be compared with a form or a scalar, not {type(other).__name__}")
        ones = {
            Key(slot, slot, slot.is_function): arithmetic.identity(slot.size) for slot in self._arguments()
        }
        return self._with(self._reduced)._resting_on(*self._premises) - self._with(ones) * scalar

    def __ge__(self, other: BaseForm | Multiplier) -> Inequality:
        return Inequality(self._less(other))

    def __le__(self, other: BaseForm | Multiplier) -> Inequality:
        return Inequality(self._less(other), -1)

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


@dataclass(frozen=True, repr=False)
class Inequality(Summary):
    """The claim that a form is nonnegative, ready for `pysos.Program.add`."""

    _form: BaseForm
    _sign: int = 1
    _cone: str = "moment"
    _degree: int | None = None
    _restriction: Expression | None = None

    def using(self, cone: str = "moment", degree: int | None = None) -> Inequality:
        """Choose the cone, ``"moment"`` or ``"gram"``, and a degree above the least that fits the kernels."""
        degree = None if degree is None else whole("degree", degree)
        return replace(self, _cone=choice("cone", cone, tuple(CONES)), _degree=degree)

    def where(self, zero: Expression) -> Inequality:
        """Claim it only where a vector expression, in the form's vector arguments, is zero."""
        if not isinstance(zero, Expression) or zero.space.delays or self._restriction is not None:
            raise ModelError("where takes one expression, whose values are plain vectors")
        joined(self._form._variables, zero._variables)
        return replace(self, _restriction=zero)

    def lower(self, program: Program) -> None:
        """Add the cone's LMIs and equations to a program."""
        quadratic = self._form._quadratic()
        if self._restriction is not None:
            vectors = {slot: 1 for slot in self._form._arguments() if not slot.is_function}
            parts = moments.fast(self._restriction._blocks)
            for key, kernel in parts.items():
                if key.source not in vectors or kernel.has_unknowns:
                    raise ModelError(
                        f"where cannot use {key.source}: it needs known multiples of vector arguments"
                    )
            quadratic = quadratic.restricted(
                moments.matrix(parts, {self._restriction.space._x(): 1}, vectors).to_array()
            )
        CONES[self._cone](program, quadratic if self._sign > 0 else quadratic.negated(), self._degree or 0)

    def __bool__(self) -> bool:
        raise ModelError("an inequality is not true or false: add it to a program, or use is_positive()")

    def _title(self) -> str:
        return f"Form {'>=' if self._sign > 0 else '<='} 0, in the {self._cone} cone"

    def _facts(self) -> Facts:
        return self._form._facts()


def paired(left: Expression, right: Expression) -> tuple[Blocks, tuple[Variable, ...]]:
    """Return the blocks and the variables of an inner product."""
    left.space._require(right.space, "take an inner product between")
    variables = joined(left._variables, right._variables)
    if len(left._blocks) > len(right._blocks):
        left, right = right, left
    weighted = algebra.weighted(left.space.weight, left._blocks)
    return algebra.compose(algebra.transposed(weighted), right._blocks), variables
