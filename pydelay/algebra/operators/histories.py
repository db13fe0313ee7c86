"""Functions of s that expressions hold: histories on a window, their derivatives, values and moments."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, Literal, Self, TypeGuard, TypeVar, cast

import numpy as np
import sympy

from pydelay.algebra.blocks import algebra, windows
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key, Slot, lag
from pydelay.algebra.kernels import arithmetic, parameters
from pydelay.algebra.kernels.arithmetic import Kernel, Substitution
from pydelay.algebra.kernels.protocol import kind_of
from pydelay.algebra.kernels.sizes import Size, plain
from pydelay.algebra.operators.linear import Linear
from pydelay.algebra.operators.owners import Variable, joined
from pydelay.aliases import Multiplier
from pydelay.symbols import s, theta
from pysos import ModelError, PolyMatrix
from pysos.aliases import Scalar
from pysos.arguments import whole
from pysos.display import Facts
from pysos.polynomials.matrix import MatrixLike
from pysos.polynomials.unknowns import Unknown

_Vector = TypeVar("_Vector", bound=Linear)


def within(name: str, point: Scalar, slot: Slot) -> sympy.Expr:
    """Return how long before now a point is, unless it plainly lies outside a slot's window."""
    try:
        before = lag(-sympy.sympify(point, strict=True))
    except (sympy.SympifyError, TypeError):
        before = None
    if not isinstance(before, sympy.Expr) or before.is_Matrix or before.has(Unknown, sympy.nan):
        raise ModelError(f"{name} must be a number, or an expression in parameters, not {point!r}")
    arithmetic.require_fixed(name, before)
    near, far = slot.lags
    if (before - near).is_negative or (far - before).is_negative or (near == 0 and (-before).is_Symbol):
        raise ModelError(f"{name} must lie in [{-far}, {-near}], where the history is, but it is {point}")
    return before


class History(Linear, Generic[_Vector]):
    """A function of `pydelay.s` on a window, linear in variables, as ``z.history(0)`` returns it.

    Histories on one window add, and a vector beside them is a constant, as in ``z.history(0) - z.x``.
    Scalars and matrices that multiply them may depend on s. ``inner(f, g)`` is the integral of f'g.
    """

    def __init__(
        self,
        slot: Slot,
        parts: Blocks,
        variables: tuple[Variable, ...],
        vector: Callable[[Size, Blocks, tuple[Variable, ...]], _Vector],
    ):
        self._slot, self._blocks, self._variables, self._vector = slot, parts, variables, vector

    def _like(self, slot: Slot, pairs: algebra.Pairs) -> Self:
        parts = algebra.collect((Key(slot, key.source, key.local), kernel) for key, kernel in pairs)
        return type(self)(slot, parts, self._variables, self._vector)._with_premises(*self._premises)

    def _with(self, new: Blocks, other: Self | None = None, substitute: Substitution | None = None) -> Self:
        variables = joined(self._variables, other._variables if other else ())
        slot = self._slot if substitute is None else self._slot.substituted(substitute)
        return type(self)(slot, new, tuple(v.substituted(substitute) for v in variables), self._vector)

    def _require_window(self, other: History[_Vector], action: str) -> None:
        if (self._slot.lags, self._slot.unit) != (other._slot.lags, other._slot.unit):
            raise ModelError(f"cannot {action} a function on {self._where()} and one on {other._where()}")

    def _accepts(self, other: object) -> TypeGuard[Self]:
        if isinstance(other, History):
            self._require_window(other, "combine")
            if self._slot.size != other._slot.size:
                raise ModelError(
                    f"cannot combine functions of lengths {self._slot.size} and {other._slot.size}"
                )
        return isinstance(other, History)

    def __add__(self, other: Self | _Vector | Literal[0]) -> Self:
        space = getattr(other, "space", None)
        if isinstance(other, Linear) and space is not None and not space.delays:
            out = self._slot.but(size=space.states)
            parts = {Key(out, key.source): kernel for key, kernel in other._blocks.items()}
            constant = type(self)(out, parts, cast(Self, other)._variables, self._vector)
            return self + constant._with_premises(*other._premises)
        return super().__add__(cast(Self, other))

    __radd__ = __add__

    def _times(self, name: str, value: MatrixLike) -> Self:
        """Multiply by a matrix or a scalar in s, point by point."""
        kernel = arithmetic.as_kernel(name, value)
        if theta in parameters.symbols(kernel):
            raise ModelError(f"{name} must not depend on theta")
        if kernel.shape == (1, 1) and (kind := kind_of(kernel)).has_entries:
            kernel = arithmetic.scaled(kind.as_scalar(kernel), arithmetic.identity(self._slot.size))
        if kernel.shape[1] != self._slot.size:
            raise ModelError(f"{name} must have {self._slot.size} columns, not {kernel.shape[1]}")
        out = self._slot.but(size=kernel.shape[0])
        return self._like(out, algebra.compose({Key(out, self._slot, True): kernel}, self._blocks).items())

    def __mul__(self, factor: Multiplier) -> Self:
        if getattr(factor, "shape", ()) not in ((), (1, 1)) or isinstance(factor, Linear | list | tuple):
            raise ModelError(
                f"* takes a scalar, not {type(factor).__name__}: use @ to apply, and inner() to pair"
            )
        return self._times("the factor", factor)

    def __rmatmul__(self, matrix: MatrixLike) -> Self:
        if not isinstance(matrix, np.ndarray | sympy.MatrixBase | sympy.MatrixExpr | PolyMatrix | list):
            return NotImplemented
        return self._times("the matrix", matrix)

    def diff(self) -> Self:
        """Return the derivative with respect to time into the past, which is ds/dt = 1 on any window."""
        pairs: list[tuple[Key, Kernel]] = []
        for (out, source, local), kernel in self._blocks.items():
            if s in parameters.symbols(kernel):
                slope = windows.per_length(arithmetic.derivative(kernel, s, out.span), out)
                if slope is None:
                    raise ModelError("diff would divide by the window's length: call it before unit()")
                pairs.append((Key(out, source, local), slope))
            if local:
                pairs.append((Key(out, source.but(order=source.order + 1), True), kernel))
        return self._like(self._slot, pairs)

    def unit(self) -> Self:
        """Return the function that stretches this one over [-1, 0]. Its integral is this one's mean."""
        slot = self._slot
        if slot.unit:
            return self
        pairs = (
            (
                Key(out, source.but(unit=True) if local else source, local),
                parameters.moved(k, s, -slot.near, slot.length),
            )
            for (out, source, local), k in self._blocks.items()
        )
        return self._like(slot.but(unit=True), pairs)

    def _as_vector(self, size: Size, pairs: algebra.Pairs) -> _Vector:
        out = Slot("x", size=size)
        parts = algebra.collect((Key(out, key.source), kernel) for key, kernel in pairs)
        return self._vector(size, parts, self._variables)._with_premises(*self._premises)

    def at(self, point: Scalar) -> _Vector:
        """Return the vector that is the value at s = `point`."""
        slot = self._slot
        if slot.unit:
            place = -within("point", point, slot.but(near=sympy.S.Zero, far=sympy.S.One))
            before = slot.near - slot.length * place
        else:
            place = -(before := within("point", point, slot))
        pairs = (
            (Key(out, source.value(before) if local else source), arithmetic.at(kernel, s, place))
            for (out, source, local), kernel in self._blocks.items()
        )
        return self._as_vector(slot.size, pairs)

    def integrate(self) -> _Vector:
        """Return the vector that is the integral over the window."""
        size = self._slot.size
        row = {Key(Slot("x", size=size), self._slot): arithmetic.identity(size)}
        return self._as_vector(size, algebra.compose(row, self._blocks).items())

    def moments(self, count: int) -> _Vector:
        """Stack the integrals against the first `count` Legendre polynomials of the window.

        Those are 1 at its upper end, so the first moment is the integral.
        """
        size, length = self._slot.size, 1 if self._slot.unit else self._slot.length
        sizes = [size] * whole("count", count, 1)
        members = [
            arithmetic.scaled(
                length * sympy.legendre(k, 2 * s + 1), arithmetic.transposed(arithmetic.selector(sizes, k))
            )
            for k in range(count)
        ]
        unit = self.unit()
        out = unit._slot.but(size=plain(size * count))
        weighted = algebra.compose({Key(out, unit._slot, True): arithmetic.total(members)}, unit._blocks)
        return unit._like(out, weighted.items()).integrate()

    def _where(self) -> str:
        near, far = (sympy.sstr(-end, full_prec=False) for end in self._slot.lags)
        return f"[{far}, {near}]" + ", seen as [-1, 0]" * self._slot.unit

    def _facts(self) -> Facts:
        return {"on": self._where(), "length": self._slot.size} | self._shown_blocks(self._blocks)
