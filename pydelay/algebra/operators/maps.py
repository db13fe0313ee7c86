"""Linear maps between spaces. A bounded map of a space into itself is a PQRS operator."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple, Self, TypeGuard, overload

import numpy as np
import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.arithmetic import Kernel, Substitution
from pydelay.algebra.kernels.protocol import kind_of
from pydelay.algebra.kernels.sizes import is_symbolic
from pydelay.algebra.operators import pqrs
from pydelay.algebra.operators.expressions import Expression, Space, domain_defect
from pydelay.algebra.operators.inequalities import Inequality
from pydelay.algebra.operators.inverse import InverseMatrices, invert
from pydelay.algebra.operators.linear import OUTSIDE_DOMAIN, Linear, as_scalar, shown
from pydelay.algebra.operators.numeric_inverse import invert_numbers, is_numerical
from pydelay.algebra.operators.origins import warn_of_shared_symbols
from pydelay.algebra.operators.quadratic import BaseForm, paired
from pydelay.aliases import Delays, Kernels, KernelTable, Multiplier
from pydelay.symbols import s, theta
from pysos import ModelError, PolyMatrix
from pysos.display import Facts
from pysos.polynomials.matrix import MatrixLike

_MATRICES = (np.ndarray, sympy.MatrixBase, sympy.MatrixExpr, PolyMatrix)
#: A summary lists the kernels for up to this many delays, since their number grows with its square.
_MOST_CHANNELS_SHOWN = 3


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

    def __init__(self) -> None:
        raise ModelError("operators come from PQRS, functional, generator, injection and system_operators")

    @staticmethod
    def _between(domain: Space, codomain: Space, parts: Blocks, in_domain: bool = False) -> Operator:
        bounded = all(key.source.kind in ("x", "history") and not key.source.order for key in parts)
        diagonal = all(key.out == key.source for key in parts if key.local)
        kind = PQRS if bounded and diagonal and domain._matches(codomain) else Operator
        return kind._of_blocks(domain, codomain, parts, in_domain)

    @classmethod
    def _of_blocks(cls, domain: Space, codomain: Space, parts: Blocks, in_domain: bool) -> Self:
        """Make an operator from blocks that are known to be of this kind."""
        operator = cls.__new__(cls)
        operator.domain, operator.codomain = domain, codomain
        operator._blocks, operator._in_domain = parts, in_domain
        return operator

    @staticmethod
    def _of_matrix(matrix: MatrixLike) -> Operator:
        kernel = arithmetic.as_kernel("the matrix", matrix)
        codomain, domain = map(Space, kernel.shape)
        return Operator._between(
            domain, codomain, algebra.collect([(Key(codomain._x(), domain._x()), kernel)])
        )

    def _with(
        self, new: Blocks, other: Operator | None = None, substitute: Substitution | None = None
    ) -> Operator:
        in_domain = self._in_domain and (other is None or other._in_domain)
        return self._between(
            self.domain._substituted(substitute), self.codomain._substituted(substitute), new, in_domain
        )

    def _accepts(self, other: object) -> TypeGuard[Self]:
        if isinstance(other, Operator):
            self.domain._require(other.domain, "add operators on")
            self.codomain._require(other.codomain, "add operators into")
        return isinstance(other, Operator)

    @overload
    def __matmul__(self, other: Expression) -> Expression: ...
    @overload
    def __matmul__(self, other: Operator | np.ndarray | PolyMatrix) -> Operator: ...
    @overload
    def __matmul__(self, other: sympy.MatrixBase) -> Operator: ...
    def __matmul__(self, other: Expression | Operator | MatrixLike) -> Expression | Operator:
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
            return Expression(self.codomain, parts, other._variables, in_domain)._with_premises(*premises)
        return self._between(other.domain, self.codomain, parts, in_domain)._with_premises(*premises)

    def _keeps_domain(self, tolerance: float = 1e-10) -> bool:
        if self.domain.input_taps and any(key.local for key in self._blocks):
            return False
        return not algebra.differences(*domain_defect(self._blocks, self.domain, self.codomain), tolerance)

    def __rmatmul__(self, matrix: np.ndarray | sympy.MatrixBase | PolyMatrix) -> Operator:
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
        return self._between(self.codomain, self.domain, parts)._with_premises(*self._premises)

    def _block(self, key: Key) -> Kernel:
        return pqrs.block(self._blocks, key)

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

    def trace(self) -> Multiplier:
        """Return the trace of a map from a plain vector space to itself."""
        if self.domain.delays or not self.domain._matches(self.codomain):
            raise ModelError(
                f"trace needs a map of plain vectors to themselves, not {self.domain} to {self.codomain}"
            )
        return arithmetic.trace(self._block(Key(self.codomain._x(), self.domain._x())))

    def _form(self) -> BaseForm:
        z = self.domain.element("z", **dict.fromkeys(self.domain.input_taps, 0))
        return BaseForm(*paired(z, image := self @ z))._with_premises(*image._premises)

    def _compared(self, other: Operator | Multiplier, sign: int) -> Inequality:
        if isinstance(other, Operator):
            return Inequality((self - other)._form(), 0, sign)
        if (scalar := as_scalar(other)) is None:
            raise ModelError(
                f"an operator can be compared with an operator or a scalar, not {type(other).__name__}"
            )
        return Inequality(self._form(), scalar * sign, sign, _norm=PQRS.identity(self.domain)._form())

    def is_positive(self) -> bool:
        """Check, from its numbers alone, that inner(z, P @ z) >= eps * inner(z, z) for some eps > 0."""
        return self._form().is_positive()

    def __ge__(self, other: Operator | Multiplier) -> Inequality:
        return self._compared(other, 1)

    def __le__(self, other: Operator | Multiplier) -> Inequality:
        return self._compared(other, -1)

    def __gt__(self, other: Operator | Multiplier) -> Inequality:
        return self._form() > 0

    __lt__ = __gt__

    def _facts(self) -> Facts:
        return {"from": self.domain, "to": self.codomain} | self._shown_blocks(self._blocks)


class PQRS(Operator):
    """The operator that takes (x, phi) to (y, psi), in the paper's convention.

    With tau_K the space's weight, and integrals over [-tau_j, 0]::

        y = P x + sum_j integral Q[j](s) phi_j(s)
        psi_i(s) = tau_K Q[i](s)' x + tau_K S[i](s) phi_i(s) + sum_j integral R[i][j](s, theta) phi_j(theta)

    Parameters
    ----------
    P : matrix
    Q, S : list of matrices in `pydelay.s`
    R : list of lists of matrices in `pydelay.s` and `pydelay.theta`
        None, or 0, stands for a zero block or list.
    delays : sequence of numbers or symbols, or a Space
    Q_adjoint : list of matrices, optional
        Takes the place of Q in the second line. A product of two operators needs it.

    Attributes
    ----------
    P, Q, S, R, Q_adjoint, delays
        As above, in sympy.

    Examples
    --------
    >>> operator = PQRS([[2]], [1], [1 - s], [[0]], delays=[1])
    >>> (operator @ operator).Q[0]
    Matrix([[3 - s]])
    """

    def __init__(
        self,
        P: MatrixLike,
        Q: Kernels = None,
        S: Kernels = None,
        R: KernelTable = None,
        delays: Delays | Space = (),
        *,
        Q_adjoint: Kernels = None,
    ):
        space = delays if isinstance(delays, Space) else pqrs.space_for(P, S, delays)
        self.domain = self.codomain = space
        self._blocks, self._in_domain = pqrs.to_blocks(space, P, Q, S, R, Q_adjoint), False

    @classmethod
    def identity(cls, space: Space) -> PQRS:
        """Return the identity of a space."""
        parts = (
            (Key(slot, slot, slot.is_function), arithmetic.identity(slot.size)) for slot in space._slots()
        )
        return PQRS._of_blocks(space, space, algebra.collect(parts), True)

    def _kernels(self, name: str) -> list[Kernel]:
        return pqrs.from_blocks(self.domain, self._blocks, name)

    def _table(self) -> list[list[Kernel]]:
        _, *histories = self.domain._slots()
        return [[self._block(Key(out, source)) for source in histories] for out in histories]

    @property
    def delays(self) -> tuple[sympy.Expr, ...]:
        """The delays."""
        return self.domain.delays

    def _handed_out(self, kernels: Iterable[Kernel]) -> list[sympy.Matrix]:
        warn_of_shared_symbols(self._origins)
        return list(map(arithmetic.to_sympy, kernels))

    @property
    def P(self) -> sympy.Matrix:
        """The matrix on x."""
        return self._handed_out([self._block(Key(self.domain._x(), self.domain._x()))])[0]

    @property
    def Q(self) -> list[sympy.Matrix]:
        """The kernels from the histories to the vector."""
        return self._handed_out(self._kernels("Q"))

    @property
    def Q_adjoint(self) -> list[sympy.Matrix]:
        """The adjoint's Q."""
        return self._handed_out(self._kernels("Q_adjoint"))

    @property
    def S(self) -> list[sympy.Matrix]:
        """The multipliers."""
        return self._handed_out(self._kernels("S"))

    @property
    def R(self) -> list[list[sympy.Matrix]]:
        """The kernels between histories."""
        return list(map(self._handed_out, self._table()))

    def is_self_adjoint(self) -> bool:
        """Tell whether the operator equals its adjoint."""
        return not algebra.differences(self._blocks, self.adjoint()._blocks)

    def domain_conditions(self) -> dict[str, sympy.Matrix]:
        """Return, by name, the matrices that Lemma 4 needs to vanish for the domain to map into itself."""
        self.domain._require_plain("Lemma 4")
        left, right = (self._with(side) for side in domain_defect(self._blocks, self.domain, self.domain))
        defect, (x, *histories) = left - right, self.domain._slots()
        conditions = {}
        for i, out in enumerate(histories, 1):
            names = [f"tau_K Q_{i}(0)' + tau_K S_{i}(0) - P"]
            names += [f"R_{i}{j}(0, s) - Q_{j}(s)" for j in range(1, len(histories) + 1)]
            for name, source in zip(names, (x, *histories)):
                gap = defect._block(Key(out.but(kind="now"), source))
                conditions[name] = arithmetic.to_sympy(arithmetic.renamed(gap, {theta: s}))
        return conditions

    def preserves_domain(self) -> bool:
        """Tell whether the conditions of Lemma 4 hold."""
        return self._keeps_domain()

    def stacked(self) -> PQRS:
        """Return the operator with one history on [-tau_K, 0] that has the same quadratic form (Lemma 6).

        That history stacks the functions sqrt(a_i) phi_i(a_i s), where a_i = tau_i / tau_K.
        """
        if not self.delays:
            return self
        self.domain._require_plain("stacked")
        _require_entries(self, "stacked")
        space, Q, Q_adjoint, S, R = pqrs.stacked(self.domain, self.Q, self.Q_adjoint, self.S, self.R)
        return PQRS(self.P, [Q], [S], [[R]], space, Q_adjoint=[Q_adjoint])._with_premises(*self._premises)

    def inverse(self) -> PQRS:
        """Return the inverse, by Theorem 9 as corrected; see `P_PQRS_Inverse`.

        Kernels in floating point, such as a solution's, are inverted numerically. The result's kernels
        then hold sympy functions that turn into numbers under ``subs`` and ``lambdify``.
        """
        if is_numerical(_known(self)._blocks, self.domain):
            parts = invert_numbers(self._blocks, self.domain)
            return PQRS._of_blocks(self.domain, self.domain, parts, self._in_domain)
        found, weight = P_PQRS_Inverse(self), self.domain.weight
        Q, Q_adjoint = ([kernel / weight for kernel in part] for part in (found.Q_hat, found.Q_hat_adjoint))
        R = [[kernel / weight for kernel in row] for row in found.R_hat]
        return PQRS(
            found.P_hat,
            Q,
            [kernel / weight**2 for kernel in found.S_hat],
            R,
            self.domain,
            Q_adjoint=Q_adjoint,
        )

    def solve(self, right: Operator) -> Operator:
        """Return P^-1 Z for the operator Z on the right, as an observer's injection needs it."""
        if not isinstance(right, Operator):
            raise ModelError(f"right must be an operator, not {type(right).__name__}")
        self.codomain._require(right.codomain, "solve: the operator and the right side map into")
        return self.inverse() @ right

    def _facts(self) -> Facts:
        facts: Facts = {"on": self.domain}
        if len(self.delays) > _MOST_CHANNELS_SHOWN:
            return facts | {"blocks": len(self._blocks)}
        facts["P"] = shown(self._block(Key(self.domain._x(), self.domain._x())))
        x, *histories = self.domain._slots()
        upper, lower = (
            {Key(h, x): k.T for h, k in zip(histories, self._kernels(n))} for n in ("Q", "Q_adjoint")
        )
        same = not algebra.differences(upper, lower)
        for name in ("Q", "S") if same else ("Q", "Q_adjoint", "S"):
            facts |= {f"{name}[{i}]": shown(kernel) for i, kernel in enumerate(self._kernels(name))}
        return facts | {
            f"R[{i}][{j}]": shown(k) for i, row in enumerate(self._table()) for j, k in enumerate(row)
        }


def _require_entries(operator: PQRS, subject: str) -> None:
    kernels = (*operator._blocks.values(), *operator.domain.taps)
    if is_symbolic(operator.domain.states) or not all(kind_of(kernel).has_entries for kernel in kernels):
        raise ModelError(f"{subject} needs entries, not block symbols: put matrices in with subs() first")


def _known(operator: PQRS) -> PQRS:
    if not isinstance(operator, PQRS):
        raise ModelError(f"operator must be a PQRS operator, not {type(operator).__name__}")
    if any(map(arithmetic.has_unknowns, operator._blocks.values())):
        raise ModelError("operator has unknowns; invert solution[operator] instead")
    _require_entries(operator, "the inverse")
    return operator


def P_PQRS_Inverse(operator: PQRS) -> InverseMatrices:
    """Return the matrices of Theorem 9, with Q_i = H_i Z(s) and R_ij = tau_K Z(s)' Gamma_ij Z(theta).

    The inverse is ``PQRS(P_hat, Q_hat / tau_K, S_hat / tau_K**2, R_hat / tau_K)``. The integrals K
    are in closed form if the determinant of S has only linear and numeric quadratic factors, and
    are otherwise left unevaluated. So is a matrix inverse that would take long to expand.
    ``evalf`` gives numbers for both.

    Returns
    -------
    InverseMatrices
        With the fields `Z`, `H`, `Gamma`, `K`, `H_hat`, `Gamma_hat`, `P_hat`, and the lists
        `Q_hat`, `S_hat`, `R_hat` and `Q_hat_adjoint`.

    Raises
    ------
    ModelError
        If the operator is singular, or R is not a finite sum of products f(s) g(theta).
    """
    operator = _known(operator)
    return invert(operator.P, operator.Q, operator.Q_adjoint, operator.S, operator.R, operator.domain)


def operator_of(V: BaseForm, space: Space) -> PQRS:
    """Return the self-adjoint P with V = inner(z, P @ z), for a form in one element z of a space."""
    blocks = algebra.weighted(1 / space.weight, algebra.owned(V._symmetric, None))
    return PQRS._of_blocks(space, space, blocks, False)
