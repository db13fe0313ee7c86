"""Inner products, and the quadratic forms that they give."""

from __future__ import annotations

import numpy as np
import sympy

from pydelay.blocks import algebra, windows
from pydelay.blocks.algebra import Blocks
from pydelay.blocks.parts import refusal
from pydelay.blocks.slots import Key
from pydelay.kernels import arithmetic
from pydelay.operators.expressions import Expression, Space
from pydelay.operators.histories import History
from pydelay.operators.maps import Operator
from pydelay.operators.owners import joined, owner_of, reached
from pydelay.operators.quadratic import BaseForm, paired
from pydelay.symbols import s, theta
from pysos import ModelError
from pysos.aliases import Scalar


class Form(BaseForm):
    """A quadratic form in variables, as `inner` returns it.

    Forms add and scale. Its *arguments* are each variable's vector and histories, and the delayed
    values phi_i(-tau_i) that occur in it. ``form >= eps``, for a scalar eps, means that the form
    is at least eps times the sum of the squares of its arguments. In a form that pairs a variable with a
    concrete point, a scalar is a constant term instead.
    """

    def as_pqrs(self, *variables: Expression) -> Operator:
        """Return the self-adjoint `PQRS` operator whose quadratic form this is, after integration by parts.

        Its vector part stacks, for each variable, x and then the delayed values. By default plain
        vectors come first, sorted by name, which gives the order (v, w, x, phi(-tau)) of Theorem 5.
        A form that multiplies two different histories point by point gives a plain `Operator`.

        Parameters
        ----------
        *variables : Expression
            All the form's variables, in another order.
        """
        if (plain := windows.in_time(self._reduced)) is not self._reduced:
            return self._with(plain)._resting_on(*self._premises).as_pqrs(*variables)
        for key in plain:
            if key.out.order or key.source.order:
                raise refusal(key)
            if not (key.out.is_plain and key.source.is_plain):
                raise ModelError(
                    f"a PQRS operator has no place for the term {key}, which reads part of a history"
                )
        given = [v for expression in variables for v in getattr(expression, "_variables", (None,))]
        order, known = tuple(filter(None, given)), reached(self._variables, self._reduced)
        joined(known, order)
        if given and (set(given) != set(known) or len(given) != len(known)):
            raise ModelError(f"variables must list each of {[v.name for v in known]} once")
        slots = self._arguments(order, every_end=True)
        functions = [slot for slot in slots if slot.is_function]
        count = sum(slot.size for slot in slots if not slot.is_function)
        pick, first, picks = np.eye(count), 0, {}
        for slot in slots[: len(slots) - len(functions)]:
            picks[slot], first = pick[first : first + slot.size], first + slot.size
        weight = owner_of(functions[0]).space.weight if functions else 1
        bare = Space(count, [f.delay for f in functions], [np.zeros((f.size, count)) for f in functions])
        reading = {Key(slot, bare._x()): rows for slot, rows in picks.items()}
        reading |= {
            Key(f, bare._channel(i), True): arithmetic.identity(f.size) for i, f in enumerate(functions)
        }
        space = _bounded(bare, weight, [owner_of(f)._boundary(f.but(kind="now")) for f in functions], reading)
        stacked = algebra.compose(algebra.transposed(reading), algebra.compose(self._symmetric, reading))
        parts = algebra.weighted(1 / space.weight, stacked)
        return Operator._between(space, space, parts)._resting_on(*self._premises)


def _bounded(bare: Space, weight: Scalar, rows: list[Blocks], reading: Blocks) -> Space:
    """Give a stacked space the boundary conditions of the variables that `reading` takes out of it."""
    x, *histories = bare._slots()
    found = [{key.source: k for key, k in algebra.compose(row, reading).items()} for row in rows]
    return Space(
        bare.states,
        bare.delays,
        [row.get(x, zero) for row, zero in zip(found, bare.taps)],
        weight,
        delayed_taps=[[row.get(slot.but(kind="end")) for slot in histories] for row in found],
        distributed_taps=[
            [arithmetic.renamed(row[slot], {theta: s}) if slot in row else None for slot in histories]
            for row in found
        ],
    )


def inner(
    left: Expression | History[Expression], right: Expression | History[Expression]
) -> Form | sympy.Expr:
    """Return the inner product of two expressions in one space, or of two histories on one window.

    Derivatives of histories are removed by parts when the form is used, with the boundary condition.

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
        if not isinstance(expression, Expression | History):
            raise ModelError(f"{name} must be an expression such as P @ z, not {type(expression).__name__}")
    if isinstance(left, Expression) and isinstance(right, Expression):
        parts, variables = paired(left, right)
    elif isinstance(left, History) and left._accepts(right):
        parts = algebra.compose(algebra.transposed(left._blocks), right._blocks)
        variables = joined(left._variables, right._variables)
    else:
        raise ModelError(
            "inner cannot pair a history with an expression: integrate() it, or take its value at()"
        )
    if any(variable.name for variable in variables):
        return Form(parts, variables)._resting_on(*left._premises, *right._premises)
    return sympy.Add(*(arithmetic.to_sympy(kernel)[0, 0] for kernel in parts.values()))
