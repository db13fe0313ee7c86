"""Linear maps between spaces."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import sympy

from pydelay.blocks import algebra
from pydelay.blocks.algebra import Blocks, Key
from pydelay.kernels import arithmetic
from pydelay.operators.expressions import Expression, Space, domain_defect
from pydelay.operators.forms import Form, Inequality, inner
from pydelay.operators.linear import OUTSIDE_DOMAIN, Linear, as_scalar
from pydelay.symbols import s, theta
from pysos import ModelError, PolyMatrix

_MATRICES = (np.ndarray, sympy.MatrixBase, PolyMatrix)


class Gains(NamedTuple):
    """The map K0 x + sum K1[i] phi_i(-tau_i) + sum of the integrals of K2[i](s) phi_i(s)."""

    K0: sympy.Matrix
    K1: list[sympy.Matrix]
    K2: list[sympy.Matrix]


class Operator(Linear):
    """A linear map from one `Space` to another.

    Operators add, scale, and compose with ``@``, which also applies them to expressions. A matrix
    stands for the map between plain vector spaces. ``P >= eps`` is the inequality
    ``inner(z, P @ z) >= eps * inner(z, z)``.

    Attributes
    ----------
    domain, codomain : Space
    """

    domain: Space
    codomain: Space
    _in_domain: bool
    #: The subclass for bounded maps of a space into itself, which registers itself here.
    _bounded_class: ClassVar[type[Operator]]

    def __init__(self) -> None:
        raise ModelError("operators come from PQRS, functional, generator, injection and system_operators")

    @staticmethod
    def _between(domain: Space, codomain: Space, parts: Blocks, in_domain: bool = False) -> Any:
        bounded = all(key.source.kind in ("x", "history") and not key.source.order for key in parts)
        diagonal = all(key.out == key.source for key in parts if key.local)
        kind = Operator._bounded_class if bounded and diagonal and domain._matches(codomain) else Operator
        operator = kind.__new__(kind)
        operator.domain, operator.codomain, operator._blocks, operator._in_domain = (
            domain,
            codomain,
            parts,
            in_domain,
        )
        return operator

    @staticmethod
    def _of_matrix(matrix: Any) -> Operator:
        kernel = arithmetic.as_kernel("the matrix", matrix)
        codomain, domain = map(Space, kernel.shape)
        return Operator._between(
            domain, codomain, algebra.collect([(Key(codomain._x(), domain._x()), kernel)])
        )

    def _with(self, new: Blocks, other: Any = None, substitute: Callable[[Any], Any] | None = None) -> Self:
        in_domain = self._in_domain and (other is None or other._in_domain)
        return self._between(
            self.domain._substituted(substitute), self.codomain._substituted(substitute), new, in_domain
        )

    def _accepts(self, other: Any) -> bool:
        if isinstance(other, Operator):
            self.domain._require(other.domain, "add operators on")
            self.codomain._require(other.codomain, "add operators into")
        return isinstance(other, Operator)

    def __matmul__(self, other: Any) -> Any:
        other = self._of_matrix(other) if isinstance(other, _MATRICES) else other
        if not isinstance(other, Operator | Expression):
            return NotImplemented
        middle = other.codomain if isinstance(other, Operator) else other.space
        self.domain._require(middle, "compose: the operator and its argument are on")
        premises = [*self._premises, *other._premises]
        if not other._in_domain and any(key.source.order for key in self._blocks):
            if not any(map(arithmetic.has_unknowns, other._blocks.values())):
                premises.append(other)
            elif not other._keeps_domain():
                raise ModelError(OUTSIDE_DOMAIN)
        parts, in_domain = algebra.compose(self._blocks, other._blocks), self._in_domain and other._in_domain
        if isinstance(other, Expression):
            return Expression(self.codomain, parts, other._variables, in_domain)._resting_on(*premises)
        return self._between(other.domain, self.codomain, parts, in_domain)._resting_on(*premises)

    def _keeps_domain(self, tolerance: float = 1e-10) -> bool:
        return not algebra.differences(*domain_defect(self._blocks, self.domain, self.codomain), tolerance)

    def __rmatmul__(self, matrix: Any) -> Any:
        return self._of_matrix(matrix) @ self if isinstance(matrix, _MATRICES) else NotImplemented

    def adjoint(self) -> Operator:
        """Return the adjoint in the spaces' inner products."""
        for key in self._blocks:
            if key.source.order or key.source.kind in ("now", "end"):
                raise ModelError(
                    f"an operator that reads {key.source} is unbounded, and has no adjoint of this kind; "
                    "move it to the other side of inner() instead"
                )
        parts = algebra.transposed(algebra.weighted(self.codomain.weight, self._blocks))
        parts = algebra.weighted(1 / self.domain.weight, parts)
        return self._between(self.codomain, self.domain, parts)._resting_on(*self._premises)

    def _block(self, key: Key) -> Any:
        return self._blocks.get(key, np.zeros((key.out.size, key.source.size)))

    def gains(self) -> Gains:
        """Return the sympy matrices `K0`, `K1[i]` and `K2[i]`, in s, of a map into plain vectors."""
        parts, space, out = algebra.on_domain(self._blocks, self.domain), self.domain, self.codomain._x()
        if self.codomain.delays or any(key.source.order for key in parts):
            raise ModelError("gains needs a map into plain vectors that takes no derivatives")
        x, *histories = space._slots()
        K0, *rest = (
            arithmetic.to_sympy(arithmetic.renamed(self._with(parts)._block(Key(out, slot)), {theta: s}))
            for slot in (x, *(slot.but(kind="end") for slot in histories), *histories)
        )
        return Gains(K0, rest[: len(histories)], rest[len(histories) :])

    def trace(self) -> Any:
        """Return the trace of a map from a plain vector space to itself."""
        if self.domain.delays or not self.domain._matches(self.codomain):
            raise ModelError(
                f"trace needs a map of plain vectors to themselves, not {self.domain} to {self.codomain}"
            )
        return self._block(Key(self.codomain._x(), self.domain._x())).trace()

    def _form(self, other: Any = 0) -> Form:
        z = self.domain.element("z")
        if isinstance(other, Operator):
            return inner(z, (self - other) @ z)
        if (scalar := as_scalar(other)) is None:
            raise ModelError(
                f"an operator can be compared with an operator or a scalar, not {type(other).__name__}"
            )
        return inner(z, self @ z) - inner(z, z) * scalar

    def is_positive(self) -> bool:
        """Check, from its numbers alone, that inner(z, P @ z) >= eps * inner(z, z) for some eps > 0."""
        return self._form().is_positive()

    def __ge__(self, other: Any) -> Inequality:
        return self._form(other) >= 0

    def __le__(self, other: Any) -> Inequality:
        return self._form(other) <= 0

    def __gt__(self, other: Any) -> Inequality:
        return self._form(other) > 0

    __lt__ = __gt__

    def _facts(self) -> dict[str, Any]:
        return {"from": self.domain, "to": self.codomain} | self._shown_blocks(self._blocks)
