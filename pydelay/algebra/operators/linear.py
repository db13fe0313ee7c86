"""What operators, expressions and forms have in common: they add, scale and take values."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, Self, TypeGuard, cast

import numpy as np
import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.kernels.arithmetic import Kernel, Substitution
from pydelay.algebra.kernels.matrix_expressions import is_expression
from pydelay.algebra.kernels.protocol import kind_of
from pydelay.algebra.kernels.symbols import require_constant
from pydelay.algebra.kernels.values import Values
from pydelay.algebra.operators.origins import Origin, require_distinct, symbol_names
from pydelay.aliases import Multiplier
from pydelay.display.typeset import Typeset
from pydelay.symbols import s, theta
from pysos import ModelError, PolyMatrix, Solution
from pysos.display import Facts
from pysos.polynomials.matrix import MatrixLike

#: A summary lists up to this many blocks, which is about one screen.
_MOST_BLOCKS_SHOWN = 30
#: The relative accuracy of an equation among numbers that a solver returned.
_SOLVED = 1e-8
OUTSIDE_DOMAIN = (
    "a generator is defined only where the boundary condition holds, and its argument leaves that domain: "
    "declare the unknown with pqrs_variable(..., preserves_domain=True), "
    "or make its domain_conditions() vanish"
)


def as_scalar(value: object) -> Multiplier | None:
    """Return a number, a sympy expression or a scalar PolyMatrix; None for anything else."""
    if isinstance(value, PolyMatrix):
        value, symbols = (value[0, 0], value.variables) if value.shape == (1, 1) else (None, ())
    elif isinstance(value, sympy.Expr) and not value.is_Matrix:
        require_constant(f"the factor {value}", value)
        return value
    elif isinstance(value, numbers.Real):
        if not np.isfinite(float(value)):
            raise ModelError(f"a factor must be finite, not {value}")
        return sympy.Rational(value) if isinstance(value, numbers.Rational) else float(value)
    else:
        return None
    if s in symbols or theta in symbols:
        raise ModelError(
            f"the factor {value} depends on s or theta; put it into the kernel S of a PQRS operator"
        )
    return value


def shown(kernel: Kernel) -> Kernel | str:
    """Return a kernel as a summary shows it; a large PolyMatrix is only described."""
    return kind_of(kernel).shown(kernel)


class Linear(Typeset):
    """A sum of blocks."""

    __array_ufunc__ = None
    _op_priority = 200.0
    _blocks: Blocks
    #: The assumptions of this object, which are checked before any conclusion is drawn from it. They are the
    #: operands of generators that are not yet known to lie in the domain, and the results of `symbolic_pqrs`
    #: that went into it, whose symbols must differ.
    _premises: tuple[Linear | Origin, ...] = ()

    def _with_premises(self, *premises: Linear | Origin) -> Self:
        """Record premises in an object that was just made."""
        self._premises = tuple({id(item): item for item in (*self._premises, *premises)}.values())
        require_distinct(self._origins)
        return self

    @property
    def _origins(self) -> list[Origin]:
        return [item for item in self._premises if isinstance(item, Origin)]

    @property
    def _operands(self) -> list[Linear]:
        """The operands of generators, whose values must meet the boundary condition."""
        return [item for item in self._premises if isinstance(item, Linear)]

    def _keeps_domain(self, tolerance: float = 1e-10) -> bool:
        """Tell whether its values meet the boundary condition."""
        raise NotImplementedError

    def _require_premises(self) -> None:
        """Refuse to draw a conclusion from a generator that was applied outside its domain."""
        if not all(premise._keeps_domain(_SOLVED) for premise in self._operands):
            raise ModelError(OUTSIDE_DOMAIN)

    def _with(self, new: Blocks, other: Self | None = None, substitute: Substitution | None = None) -> Self:
        """Return a like object with other blocks; `other` was added, or `substitute` changes the spaces."""
        raise NotImplementedError

    def _accepts(self, other: object) -> TypeGuard[Self]:
        """Tell whether `other` is of a kind that can be added, and raise if its spaces differ."""
        raise NotImplementedError

    def __add__(self, other: Self | Literal[0]) -> Self:
        if isinstance(other, int | sympy.Integer) and other == 0:
            return self
        if not self._accepts(other):
            return NotImplemented
        total = self._with(algebra.collect([*self._blocks.items(), *other._blocks.items()]), other)
        return total._with_premises(*self._premises, *other._premises)

    __radd__ = __add__

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: Self | Literal[0]) -> Self:
        return self + -other

    def __rsub__(self, other: Self | Literal[0]) -> Self:
        return -self + other

    def __mul__(self, factor: Multiplier) -> Self:
        if (scalar := as_scalar(factor)) is None:
            raise ModelError(
                f"* takes a scalar, not {type(factor).__name__}: use @ to apply, and inner() to pair"
            )
        return self._with(algebra.scaled(scalar, self._blocks))._with_premises(*self._premises)

    def __rmul__(self, factor: Multiplier) -> Self:
        # sympy passes A @ item on as A * item, if A is a matrix expression.
        apply = getattr(self, "__rmatmul__", None) if is_expression(factor) else None
        return cast(Self, apply(factor)) if apply else self * factor

    def __truediv__(self, divisor: Multiplier) -> Self:
        if (scalar := as_scalar(divisor)) is None or scalar == 0:
            raise ModelError(f"cannot divide by {divisor!r}")
        return self * (1 / scalar)

    def evaluate(self, solution: Solution) -> Self:
        """Put in the values of a solution's unknowns; ``solution[item]`` does the same."""

        def solved(kernel: Kernel) -> Kernel:
            return kind_of(kernel).solved(kernel, solution)

        premises = (premise.evaluate(solution) for premise in self._operands)
        return self._with(algebra.mapped(solved, self._blocks))._with_premises(*premises, *self._origins)

    def subs(
        self, old: sympy.Basic | Mapping[sympy.Basic, MatrixLike], new: MatrixLike | None = None
    ) -> Self:
        """Replace symbols, in kernels, delays and sizes: ``subs(tau, 2)`` or ``subs({tau: 2, a: 1})``.

        A block symbol, such as A or S(s), takes a matrix of numbers, of polynomials in its arguments or of a
        program's unknowns, or an expression in other block symbols. Sizes follow from the matrices.
        """
        return self._substituted(Values(dict(old) if new is None else {old: new}))

    def _substituted(self, substitute: Substitution) -> Self:
        premises = (premise._substituted(substitute) for premise in self._operands)
        blocks = algebra.substituted(substitute, self._blocks)
        left = symbol_names(blocks.values()) if self._origins else frozenset()
        origins = (replace(origin, symbols=origin.symbols & left) for origin in self._origins)
        return self._with(blocks, None, substitute)._with_premises(*premises, *origins)

    def _shown_blocks(self, chosen: Blocks) -> Facts:
        if len(chosen) > _MOST_BLOCKS_SHOWN:
            return {"blocks": len(chosen)}
        return {str(key): shown(kernel) for key, kernel in sorted(chosen.items(), key=lambda b: str(b[0]))}
