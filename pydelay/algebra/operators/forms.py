"""Inner products, and the quadratic forms that they give."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.operators.expressions import Expression
from pydelay.algebra.operators.finite_forms import FiniteForm
from pydelay.algebra.operators.histories import History
from pydelay.algebra.operators.maps import Operator
from pydelay.algebra.operators.owners import joined
from pydelay.algebra.operators.quadratic import BaseForm, paired
from pydelay.algebra.operators.stacking import as_operator
from pysos import ModelError
from pysos.aliases import Scalar


class Form(BaseForm):
    """A quadratic form in variables, as `inner` returns it.

    Forms add and scale. Its *arguments* are each variable's vector and histories, and the delayed
    values phi_i(-tau_i) that occur in it. ``form >= eps``, for a scalar eps, means that the form
    is at least eps times the sum of the squares of its arguments, without the histories that it does not
    integrate. In a form that pairs a variable with a concrete point, a scalar is a constant term instead.
    On a history that is differentiated or read at an inner point, eps only makes the inequality strict.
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
        return as_operator(self, variables)

    def as_matrix(self, degree: int = 0, order: Sequence[Scalar] = ()) -> FiniteForm:
        """Return the finite form xi' M xi that Bessel's inequality makes of this one: the LMI of a paper.

        Histories are cut at the points that the form reads, which must lie strictly within them. Under each
        integral of f' W f, with W constant in s, f is replaced by its projection on the polynomials of a
        degree, and derivatives are removed by parts. What that leaves out is the integral of r' W r, for the
        remainder r. So the form is at most xi' M xi if every W is negative semidefinite, as in the derivative
        of a functional, and at least xi' M xi if every W is positive semidefinite.

        Parameters
        ----------
        degree : int
            0 is Jensen's inequality, 1 is Wirtinger's, and higher ones are Bessel-Legendre's.
        order : sequence of expressions, optional
            Delays from the shortest to the longest, such as ``(h1, h)``, where their symbols do not show it.

        Returns
        -------
        FiniteForm
            With M as `matrix`, the parts of xi as `arguments`, and each W in `weights`.

        Raises
        ------
        ModelError
            If a weight depends on s, another kernel is no polynomial, or the weights plainly have both signs.
        """
        return FiniteForm(self, degree, order)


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
    >>> from pydelay import Space, s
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
        return Form(parts, variables)._with_premises(*left._premises, *right._premises)
    return sympy.Add(*(arithmetic.to_sympy(kernel)[0, 0] for kernel in parts.values()))
