"""Quadratic forms, and inequalities between them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import sympy

from pydelay.blocks import algebra
from pydelay.blocks.algebra import Blocks, Key
from pydelay.blocks.parts import by_parts
from pydelay.blocks.slots import Slot
from pydelay.cones import check, gram, moment, moments
from pydelay.cones.quadratic import Quadratic
from pydelay.kernels import arithmetic
from pydelay.operators.expressions import Expression, Space, Variable, joined
from pydelay.operators.linear import Linear, as_scalar
from pysos import ModelError, Program
from pysos.arguments import choice, whole
from pysos.display import Summary

CONES = {"moment": moment.lower, "gram": gram.lower}


class Form(Linear):
    """A quadratic form in variables, as `inner` returns it.

    Forms add and scale. Its *arguments* are each variable's vector and histories, and the delayed
    values phi_i(-tau_i) that occur in it. ``form >= eps``, for a scalar eps, means that the form
    is at least eps times the sum of the squares of its arguments.
    """

    def __init__(self, parts: Blocks, variables: tuple[Variable, ...]):
        self._blocks, self._variables = parts, variables

    def _with(self, new: Blocks, other: Any = None, substitute: Callable[[Any], Any] | None = None) -> Self:
        variables = joined(self._variables, other._variables if other else ())
        return type(self)(new, tuple(variable.substituted(substitute) for variable in variables))

    def _accepts(self, other: Any) -> bool:
        return isinstance(other, Form)

    @cached_property
    def _reduced(self) -> Blocks:
        return by_parts(self._blocks)

    @cached_property
    def _symmetric(self) -> Blocks:
        half = algebra.scaled(sympy.Rational(1, 2), self._reduced)
        return algebra.collect([*half.items(), *algebra.transposed(half).items()])

    def _arguments(self, order: tuple[Variable, ...] = (), every_end: bool = False) -> list[Slot]:
        """List the vectors, then the functions; by default plain vectors come first, each kind by name."""
        variables = order or sorted(self._variables, key=lambda v: (bool(v.space.delays), v.name))
        present = {slot for key in self._reduced for slot in key[:2]}
        vectors, functions = [], []
        for variable in variables:
            x, *histories = variable.space._slots(variable)
            ends = [slot.but(kind="end") for slot in histories]
            whole_set = every_end and not present.isdisjoint(ends)
            vectors += [x, *(slot for slot in ends if whole_set or slot in present)]
            functions += histories
        return vectors + functions

    def as_pqrs(self, *variables: Expression) -> Any:
        """Return the self-adjoint `PQRS` operator whose quadratic form this is, after integration by parts.

        Its vector part stacks, for each variable, x and then the delayed values. By default plain
        vectors come first, sorted by name, which gives the order (v, w, x, phi(-tau)) of Theorem 5.

        Parameters
        ----------
        *variables : Expression
            All the form's variables, in another order.
        """
        from pydelay.operators.pqrs import PQRS  # Operators are themselves built on forms.

        order: Any = tuple(v for expression in variables for v in getattr(expression, "_variables", (None,)))
        joined(self._variables, tuple(filter(None, order)))
        if order and (set(order) != set(self._variables) or len(order) != len(self._variables)):
            raise ModelError(f"variables must list each of {[v.name for v in self._variables]} once")
        slots = self._arguments(order, every_end=True)
        functions = [slot for slot in slots if slot.is_function]
        count = sum(slot.size for slot in slots if not slot.is_function)
        pick, first, picks = np.eye(count), 0, {}
        for slot in slots[: len(slots) - len(functions)]:
            picks[slot], first = pick[first : first + slot.size], first + slot.size
        taps = [
            arithmetic.times(f.owner.space.taps[f.channel], picks[f.owner.space._x(f.owner)])
            for f in functions
        ]
        weight = functions[0].owner.space.weight if functions else 1
        space = Space(count, [slot.delay for slot in functions], taps, weight)
        reading = {Key(slot, space._x()): rows for slot, rows in picks.items()}
        reading |= {
            Key(f, space._channel(i), True): arithmetic.identity(f.size) for i, f in enumerate(functions)
        }
        stacked = algebra.compose(algebra.transposed(reading), algebra.compose(self._symmetric, reading))
        parts = algebra.weighted(1 / space.weight, stacked)
        return PQRS._between(space, space, parts)._resting_on(*self._premises)

    def _quadratic(self) -> Quadratic:
        self._require_premises()
        return moments.quadratic(self._reduced, self._arguments())

    def is_positive(self) -> bool:
        """Check, from its numbers alone, that the form is at least some eps > 0 on its arguments.

        The test uses no cone and no solver: see `pydelay.cones.check`.
        """
        return check.is_positive(self._quadratic())

    def _less(self, other: Any) -> Form:
        if isinstance(other, Form):
            return self - other
        if (scalar := as_scalar(other)) is None:
            raise ModelError(f"a form can be compared with a form or a scalar, not {type(other).__name__}")
        ones = {
            Key(slot, slot, slot.is_function): arithmetic.identity(slot.size) for slot in self._arguments()
        }
        return self._with(self._reduced)._resting_on(*self._premises) - self._with(ones) * scalar

    def __ge__(self, other: Any) -> Inequality:
        return Inequality(self._less(other))

    def __le__(self, other: Any) -> Inequality:
        return Inequality(self._less(other), -1)

    def __gt__(self, other: Any) -> Inequality:
        raise ModelError(
            "a solver cannot keep a strict inequality; write >= eps or <= -eps, with a small eps"
        )

    __lt__ = __gt__

    def _facts(self) -> dict[str, Any]:
        try:
            place = {slot: k for k, slot in enumerate(self._arguments())}
        except ModelError:
            return self._shown_blocks(self._blocks)
        upper = {key: k for key, k in self._symmetric.items() if place[key.out] <= place[key.source]}
        return {"arguments": ", ".join(map(str, place))} | self._shown_blocks(upper)


@dataclass(frozen=True, repr=False)
class Inequality(Summary):
    """The claim that a form is nonnegative, ready for `pysos.Program.add`."""

    _form: Form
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

    def _facts(self) -> dict[str, Any]:
        return self._form._facts()


def inner(left: Expression, right: Expression) -> Any:
    """Return the inner product of two expressions in one space.

    Derivatives of histories are removed by parts when the form is used, with phi_i(0) = E_i x.

    Returns
    -------
    Form, or a sympy expression if both are concrete points

    Examples
    --------
    >>> from pydelay import s
    >>> point = Space(1, [2]).point([3], [[s]])
    >>> inner(point, point)
    62/3
    """
    for name, expression in (("left", left), ("right", right)):
        if not isinstance(expression, Expression):
            raise ModelError(f"{name} must be an expression such as P @ z, not {type(expression).__name__}")
    left.space._require(right.space, "take an inner product between")
    variables = joined(left._variables, right._variables)
    if len(left._blocks) > len(right._blocks):
        left, right = right, left
    parts = algebra.compose(
        algebra.transposed(algebra.weighted(left.space.weight, left._blocks)), right._blocks
    )
    if variables[0].name:
        return Form(parts, variables)._resting_on(*left._premises, *right._premises)
    return sympy.Add(*(arithmetic.to_sympy(kernel)[0, 0] for kernel in parts.values()))
