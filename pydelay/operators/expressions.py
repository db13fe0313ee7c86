"""Spaces with their elements, and linear expressions in those elements."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from pydelay.blocks import algebra
from pydelay.blocks.algebra import Blocks, Key
from pydelay.blocks.slots import Slot
from pydelay.kernels import arithmetic
from pydelay.operators.linear import Linear
from pydelay.operators.spaces import BaseSpace
from pydelay.symbols import theta
from pysos import ModelError, PolyMatrix


class Space(BaseSpace):
    """The space of a vector x and of histories phi_i on [-tau_i, 0].

    Its inner product is ``weight * x'y + sum of the integrals of phi_i' psi_i``. Its *domain*
    holds the smooth elements with phi_i(0) = E_i x. With no delays it is a plain vector space.

    Parameters
    ----------
    states : int
        The length of x.
    delays : sequence of positive numbers or symbols
    taps : sequence of matrices, optional
        The matrices E_i, which say what each channel keeps a history of; by default all of x.
    weight : number or expression, optional
        By default tau_K, as in the paper: the longest delay, or the last if any is a symbol.

    Attributes
    ----------
    states, delays, taps, weight
    sizes : tuple of int
        The length of each history.

    Examples
    --------
    >>> print(Space(2, [1, 3]))
    R^2 x L2^2[-1, 0] x L2^2[-3, 0] (weight 3)
    """

    def __init__(self, states: int, delays: Any = (), taps: Sequence[Any] | None = None, weight: Any = None):
        super().__init__(states, delays, taps, weight)
        named = [("weight", self.weight), *(("taps", tap) for tap in self.taps)]
        for name, value in [*(("delays", delay) for delay in self.delays), *named]:
            if isinstance(value, np.ndarray):
                continue
            value = arithmetic.to_sympy(value) if isinstance(value, PolyMatrix) else value
            arithmetic.require_constant(name, value)
            in_time = not value.is_Symbol and any(str(symbol) == "t" for symbol in value.free_symbols)
            if in_time or value.has(AppliedUndef):
                raise ModelError(f"{name} must be constant, but {value} may vary in time")

    def element(self, name: str) -> Expression:
        """Return a variable that ranges over the domain. Variables of one name are the same variable."""
        if not isinstance(name, str) or not name:
            raise ModelError(f"name must be a string that is not empty, not {name!r}")
        variable = Variable(name, self)
        pairs = zip(self._slots(), self._slots(variable))
        own = {Key(out, source, out.is_function): arithmetic.identity(out.size) for out, source in pairs}
        return Expression(self, algebra.collect(own.items()), (variable,), True)

    def point(self, x: Any, histories: Sequence[Any] = ()) -> Expression:
        """Return the element with vector `x` and the given histories, as columns in `pydelay.s`."""
        if len(histories) != len(self.delays):
            raise ModelError(
                f"histories has {len(histories)} entries, but the space has {len(self.delays)} delays"
            )
        parts = {}
        for k, (slot, value) in enumerate(zip(self._slots(), (x, *histories))):
            name = f"histories[{k - 1}]" if k else "x"
            parts[Key(slot, _ONE)] = kernel = arithmetic.as_kernel(name, value)
            if kernel.shape != (slot.size, 1) or theta in getattr(kernel, "free_symbols", ()):
                raise ModelError(f"{name} must be a column of {slot.size} entries, without theta")
        return Expression(self, algebra.collect(parts.items()), (_ONE.owner,))

    def _substituted(self, substitute: Callable[[Any], Any] | None) -> Space:
        if substitute is None:
            return self
        delays, taps = map(substitute, self.delays), [substitute(tap) for tap in self.taps]
        return Space(self.states, list(delays), taps, substitute(self.weight))


@dataclass(frozen=True)
class Variable:
    """A named element of a space."""

    name: str
    space: Space = field(compare=False)

    def substituted(self, substitute: Callable[[Any], Any] | None) -> Variable:
        """Return the variable of this name in the space with other delays."""
        return Variable(self.name, self.space._substituted(substitute))


#: Concrete elements are expressions in this variable, whose value is 1.
_ONE = Slot("x", owner=Variable("", Space(1)), size=1)


def joined(first: tuple[Variable, ...], second: tuple[Variable, ...]) -> tuple[Variable, ...]:
    """Return the variables of two expressions, which must agree on what each name means."""
    known = {variable.name: variable for variable in first}
    for variable in second:
        known.setdefault(variable.name, variable).space._require(
            variable.space, f"use {variable.name!r} in both"
        )
    if "" in known and len(known) > 1:
        raise ModelError("an expression cannot mix concrete points with variables")
    return tuple(known.values())


def domain_defect(parts: Blocks, domain: Space | None, codomain: Space) -> tuple[Blocks, Blocks]:
    """Return the two sides of psi_i(0) = E_i y, for the result (y, psi) of a map on its domain."""
    nows = [codomain._channel(i, "now") for i in range(len(codomain.delays))]
    values = {Key(now, now): arithmetic.identity(now.size) for now in nows}
    tapped = {Key(now, codomain._x()): tap for now, tap in zip(nows, codomain.taps)}
    left, right = (algebra.on_domain(algebra.compose(side, parts), domain) for side in (values, tapped))
    return left, right


class Expression(Linear):
    """A linear function of variables, with values in a space: ``A @ P @ z + B @ w``."""

    def __init__(self, space: Space, parts: Blocks, variables: tuple[Variable, ...], in_domain: bool = False):
        self.space, self._variables, self._in_domain = space, variables, in_domain
        self._blocks = algebra.on_domain(parts)

    def _with(self, new: Blocks, other: Any = None, substitute: Callable[[Any], Any] | None = None) -> Self:
        variables = joined(self._variables, other._variables if other else ())
        variables = tuple(variable.substituted(substitute) for variable in variables)
        in_domain = self._in_domain and (other is None or other._in_domain)
        return type(self)(self.space._substituted(substitute), new, variables, in_domain)

    def _accepts(self, other: Any) -> bool:
        if isinstance(other, Expression):
            self.space._require(other.space, "add elements of")
        return isinstance(other, Expression)

    def _read(self, slot: Slot, kernel: Any, space: Space) -> Expression:
        out = space._channel(0) if slot.is_function else space._x()
        parts = algebra.compose({Key(out, slot, slot.is_function): kernel}, self._blocks)
        return Expression(space, parts, self._variables)._resting_on(*self._premises)

    def _keeps_domain(self, tolerance: float = 1e-10) -> bool:
        return not algebra.differences(*domain_defect(self._blocks, None, self.space), tolerance)

    def __rmatmul__(self, matrix: Any) -> Expression:
        if not isinstance(matrix, np.ndarray | sympy.MatrixBase | PolyMatrix | list):
            return NotImplemented
        kernel = arithmetic.as_kernel("the matrix", matrix)
        Space(kernel.shape[1])._require(self.space, "apply a matrix between")
        return self._read(self.space._x(), kernel, Space(kernel.shape[0]))

    def _index(self, i: int) -> int:
        if not isinstance(i, int | np.integer) or not 0 <= i < len(self.space.delays):
            raise ModelError(f"i must count the {len(self.space.delays)} channels from 0, not {i!r}")
        return int(i)

    @property
    def x(self) -> Expression:
        """The vector part."""
        return self._read(self.space._x(), arithmetic.identity(self.space.states), Space(self.space.states))

    def delayed(self, i: int) -> Expression:
        """Return the vector phi_i(-tau_i), counting channels from 0."""
        slot = self.space._channel(self._index(i), "end")
        return self._read(slot, arithmetic.identity(slot.size), Space(slot.size))

    def value(self) -> tuple[sympy.Matrix, list[sympy.Matrix]]:
        """Return the vector and the histories of an expression in concrete points."""
        if self._variables != (_ONE.owner,):
            raise ModelError(f"the expression depends on the variable {self._variables[0].name!r}")
        parts = (self._blocks.get(Key(slot, _ONE), np.zeros((slot.size, 1))) for slot in self.space._slots())
        x, *histories = (arithmetic.to_sympy(part) for part in parts)
        return x, histories

    def _facts(self) -> dict[str, Any]:
        if self._variables == (_ONE.owner,):
            x, histories = self.value()
            return {"x": x} | {f"phi_{i + 1}": history for i, history in enumerate(histories)}
        return {"in": self.space} | self._shown_blocks(self._blocks)


def vector(name: str, size: int) -> Expression:
    """Return a variable that ranges over the real vectors of one length."""
    return Space(size).element(name)
