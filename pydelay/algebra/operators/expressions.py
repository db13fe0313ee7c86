"""Spaces with their elements, and linear expressions in those elements."""

from __future__ import annotations

from collections.abc import Sequence, Sized
from typing import Self, TypeGuard

import numpy as np
import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import arithmetic, parameters
from pydelay.algebra.kernels.arithmetic import Kernel, Substitution
from pydelay.algebra.kernels.sizes import Size
from pydelay.algebra.operators.histories import History, within
from pydelay.algebra.operators.linear import Linear
from pydelay.algebra.operators.owners import ONE, UNIT, Variable, joined, owner_of, with_inputs
from pydelay.algebra.operators.spaces import BaseSpace
from pydelay.symbols import theta
from pysos import ModelError, PolyMatrix
from pysos.aliases import Scalar
from pysos.display import Facts
from pysos.polynomials.matrix import MatrixLike


class Space(BaseSpace):
    """The space of a vector x and of histories phi_i on [-tau_i, 0].

    Its inner product is ``weight * x'y + sum of the integrals of phi_i' psi_i``. Its *domain*
    holds the smooth elements that meet the boundary condition, which is phi_i(0) = E_i x unless other
    taps add to its right side. With no delays it is a plain vector space.

    Parameters
    ----------
    states : int or symbol
        The length of x. With a symbolic length, kernels are block symbols; see `symbolic_matrix`.
    delays : sequence of positive numbers or symbols
    taps : sequence of matrices, optional
        The matrices E_i, which say what each channel keeps a history of; by default all of x.
    weight : number or expression, optional
        By default tau_K, as in the paper: the longest delay, or the last if any is a symbol.
    delayed_taps : list of lists of matrices, optional
        phi_i(0) gains ``delayed_taps[i][j] phi_j(-tau_j)``, as in neutral and difference equations.
    distributed_taps : list of lists of matrices in `pydelay.s`, optional
        phi_i(0) gains the integral of ``distributed_taps[i][j] phi_j``.
    input_taps : dict of lists of matrices, optional
        phi_i(0) gains ``input_taps[name][i]`` times the input of that name, which `element` takes.

    Attributes
    ----------
    states, delays, taps, weight, delayed_taps, distributed_taps, input_taps
    sizes : tuple of int
        The length of each history.

    Examples
    --------
    >>> print(Space(2, [1, 3]))
    R^2 x L2^2[-1, 0] x L2^2[-3, 0] (weight 3)
    """

    def element(self, name: str, **inputs: Expression | int) -> Expression:
        """Return a variable that ranges over the domain. Variables of one name are the same variable.

        Each input that the boundary condition reads is a keyword: an expression in plain vectors, or 0.
        An input that it does not read is ignored, if it is w or u.
        """
        if not isinstance(name, str) or not name:
            raise ModelError(f"name must be a string that is not empty, not {name!r}")
        if stray := inputs.keys() - self.input_taps.keys() - {"w", "u"}:
            raise ModelError(f"the space has no input named {stray.pop()!r}")
        feeds: list[tuple[Key, Kernel]] = []
        for label, taps in self.input_taps.items():
            if label not in inputs:
                raise ModelError(
                    f"the histories read {label}: call element({name!r}, {label}=...), or give 0"
                )
            if isinstance(value := inputs[label], int) and not value:
                continue
            if not isinstance(value, Expression) or not all(map(_is_known_vector, value._blocks.items())):
                raise ModelError(f"{label} must be 0, or an expression in plain vectors with no unknowns")
            Space(taps[0].shape[1])._require(value.space, f"feed the input {label} between")
            rows = {Key(self._channel(i, "now"), value.space._x()): tap for i, tap in enumerate(taps)}
            feeds += algebra.compose(rows, value._blocks).items()
        variable = Variable(name, self, algebra.collect(feeds))
        joined((), (variable,))
        pairs = zip(self._slots(), self._slots(variable))
        own = {Key(out, source, out.is_function): arithmetic.identity(out.size) for out, source in pairs}
        return Expression(self, algebra.collect(own.items()), (variable,), True)

    def point(self, x: MatrixLike, histories: Sequence[MatrixLike] = ()) -> Expression:
        """Return the element with vector `x` and the given histories, as columns in `pydelay.s`."""
        if not isinstance(histories, Sized):
            raise ModelError(f"histories must be a list with a column for each delay, not {histories!r}")
        if len(histories) != len(self.delays):
            raise ModelError(
                f"histories has {len(histories)} entries, but the space has {len(self.delays)} delays"
            )
        parts = {}
        for k, (slot, value) in enumerate(zip(self._slots(), (x, *histories))):
            name = f"histories[{k - 1}]" if k else "x"
            parts[Key(slot, ONE)] = kernel = arithmetic.as_kernel(name, value)
            if kernel.shape != (slot.size, 1) or theta in parameters.symbols(kernel):
                raise ModelError(f"{name} must be a column of {slot.size} entries, without theta")
        return Expression(self, algebra.collect(parts.items()), (UNIT,))


def _is_known_vector(block: tuple[Key, Kernel]) -> bool:
    owner = owner_of(block[0].source)
    return bool(owner.name) and not owner.space.delays and not arithmetic.has_unknowns(block[1])


def domain_defect(parts: Blocks, domain: Space | None, codomain: Space) -> tuple[Blocks, Blocks]:
    """Return the two sides of the boundary condition, for the result (y, psi) of a map on its domain."""
    nows = [codomain._channel(i, "now") for i in range(len(codomain.delays))]
    values = {Key(now, now): arithmetic.identity(now.size) for now in nows}
    tapped = {key: tap for now in nows for key, tap in codomain._boundary(now).items()}
    left, right = (algebra.on_domain(algebra.compose(side, parts), domain) for side in (values, tapped))
    return left, right


class Expression(Linear):
    """A linear function of variables, with values in a space: ``A @ P @ z + B @ w``."""

    def __init__(self, space: Space, parts: Blocks, variables: tuple[Variable, ...], in_domain: bool = False):
        self.space, self._blocks, self._in_domain = space, algebra.on_domain(parts), in_domain
        self._variables = with_inputs(variables, self._blocks)

    def _with(self, new: Blocks, other: Self | None = None, substitute: Substitution | None = None) -> Self:
        variables = joined(self._variables, other._variables if other else ())
        variables = tuple(variable.substituted(substitute) for variable in variables)
        in_domain = self._in_domain and (other is None or other._in_domain)
        return type(self)(self.space._substituted(substitute), new, variables, in_domain)

    def _accepts(self, other: object) -> TypeGuard[Self]:
        if isinstance(other, Expression):
            self.space._require(other.space, "add elements of")
        return isinstance(other, Expression)

    def _read(self, slot: Slot, kernel: Kernel, space: Space) -> Expression:
        out = space._channel(0) if slot.is_function else space._x()
        parts = algebra.compose({Key(out, slot, slot.is_function): kernel}, self._blocks)
        return Expression(space, parts, self._variables)._with_premises(*self._premises)

    def _keeps_domain(self, tolerance: float = 1e-10) -> bool:
        return not algebra.differences(*domain_defect(self._blocks, None, self.space), tolerance)

    def __rmatmul__(self, matrix: MatrixLike) -> Expression:
        if not isinstance(matrix, np.ndarray | sympy.MatrixBase | sympy.MatrixExpr | PolyMatrix | list):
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

    def history(self, i: int = 0, start: Scalar | None = None, stop: Scalar = 0) -> History[Expression]:
        """Return history i as a function of s, from `start` to `stop`; by default from -tau_i to 0.

        The ends may depend on parameters, as in ``z.history(0, -h)``.
        """
        channel = self.space._channel(self._index(i))
        near = within("stop", stop, channel)
        far = channel.lags[1] if start is None else within("start", start, channel)
        if (far - near).is_nonpositive:
            raise ModelError(f"start must come before stop, but they are {start} and {stop}")
        out = Slot("history", size=channel.size, delay=far, near=near)
        parts = {
            Key(out, source.window(near, far) if local else source, local): kernel
            for (_, source, local), kernel in algebra.Rows(self._blocks)[channel].items()
        }
        return History(out, parts, self._variables, plain_vector)._with_premises(*self._premises)

    def at(self, point: Scalar, i: int = 0) -> Expression:
        """Return the vector phi_i(point), as in ``z.at(-h)``."""
        return self.history(i).at(point)

    def value(self) -> tuple[sympy.Matrix, list[sympy.Matrix]]:
        """Return the vector and the histories of an expression in concrete points."""
        if self._variables != (UNIT,):
            raise ModelError(
                f"the expression depends on the variable {max(v.name for v in self._variables)!r}"
            )
        parts = (
            self._blocks.get(Key(slot, ONE), arithmetic.zeros(slot.size, 1)) for slot in self.space._slots()
        )
        x, *histories = (arithmetic.to_sympy(part) for part in parts)
        return x, histories

    def _facts(self) -> Facts:
        if self._variables == (UNIT,):
            x, histories = self.value()
            return {"x": x} | {f"phi_{i + 1}": history for i, history in enumerate(histories)}
        return {"in": self.space} | self._shown_blocks(self._blocks)


def plain_vector(size: Size, parts: Blocks, variables: tuple[Variable, ...]) -> Expression:
    """Return the expression whose values are the vectors that one row of blocks gives."""
    return Expression(Space(size), parts, variables)


def vector(name: str, size: Size) -> Expression:
    """Return a variable that ranges over the real vectors of one length."""
    return Space(size).element(name)
