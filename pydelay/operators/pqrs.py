"""PQRS operators."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from pydelay.blocks import algebra
from pydelay.blocks.algebra import Key
from pydelay.kernels import arithmetic
from pydelay.operators.expressions import Space, domain_defect
from pydelay.operators.inverse import InverseMatrices, invert
from pydelay.operators.linear import shown
from pydelay.operators.maps import Operator
from pydelay.operators.solved import invert_numbers, is_numerical
from pydelay.symbols import s, theta
from pysos import ModelError

_MOST_CHANNELS_SHOWN = 3


def per_delay(name: str, values: Any, count: int) -> list[Any]:
    """Check a list with one entry for each delay; None, as the list or as an entry, is zero."""
    if values is None:
        return [None] * count
    if not isinstance(values, list | tuple) and not (isinstance(values, np.ndarray) and values.ndim == 3):
        values = [values]
    if len(values) != count:
        raise ModelError(f"{name} has {len(values)} entries, but there are {count} delays")
    return list(values)


def checked_kernel(
    name: str, value: Any, shape: tuple[int, int], variables: Sequence[sympy.Symbol] = ()
) -> Any:
    """Return a kernel of the given shape that uses no kernel variable but those given."""
    if value is None or (isinstance(value, int | sympy.Integer) and value == 0):
        return np.zeros(shape)
    kernel = arithmetic.as_kernel(name, value)
    if kernel.shape != shape:
        raise ModelError(f"{name} must have shape {shape}, not {kernel.shape}")
    used = {*getattr(kernel, "free_symbols", ()), *getattr(kernel, "variables", ())}
    if stray := (used & {s, theta}) - set(variables):
        raise ModelError(f"{name} must not depend on {stray.pop()}")
    return kernel


def _space_for(P: Any, S: Any, delays: Any) -> Space:
    states, count = arithmetic.as_kernel("P", P).shape[0], len(Space(1, delays).delays)
    given = (
        None if entry is None or entry is sympy.S.Zero or entry is False else entry
        for entry in per_delay("S", S, count)
    )
    sizes = [
        states
        if entry is None or (isinstance(entry, int) and not entry)
        else arithmetic.as_kernel("S", entry).shape[0]
        for entry in given
    ]
    return Space(states, delays, None if set(sizes) <= {states} else [np.eye(size, states) for size in sizes])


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
        self, P: Any, Q: Any = None, S: Any = None, R: Any = None, delays: Any = (), *, Q_adjoint: Any = None
    ):
        space = delays if isinstance(delays, Space) else _space_for(P, S, delays)
        x, *histories = space._slots()
        count = len(histories)
        Q, S = per_delay("Q", Q, count), per_delay("S", S, count)
        Q_adjoint = Q if Q_adjoint is None else per_delay("Q_adjoint", Q_adjoint, count)
        parts = {Key(x, x): checked_kernel("P", P, (x.size, x.size))}
        for i, (out, row) in enumerate(zip(histories, per_delay("R", R, count))):
            upper = checked_kernel(f"Q[{i}]", Q[i], (x.size, out.size), [s])
            lower = checked_kernel(f"Q_adjoint[{i}]", Q_adjoint[i], (x.size, out.size), [s])
            parts[Key(x, out)] = arithmetic.renamed(upper, {s: theta})
            parts[Key(out, x)] = arithmetic.scaled(space.weight, lower.T)
            multiplier = checked_kernel(f"S[{i}]", S[i], (out.size, out.size), [s])
            parts[Key(out, out, True)] = arithmetic.scaled(space.weight, multiplier)
            for j, (source, entry) in enumerate(zip(histories, per_delay(f"R[{i}]", row, count))):
                parts[Key(out, source)] = checked_kernel(
                    f"R[{i}][{j}]", entry, (out.size, source.size), [s, theta]
                )
        self.domain = self.codomain = space
        self._blocks, self._in_domain = algebra.collect(parts.items()), False

    @classmethod
    def identity(cls, space: Space) -> PQRS:
        """Return the identity of a space."""
        parts = (
            (Key(slot, slot, slot.is_function), arithmetic.identity(slot.size)) for slot in space._slots()
        )
        return cls._between(space, space, algebra.collect(parts), True)

    def _kernels(self, name: str) -> list[Any]:
        (x, *histories), shrink = self.domain._slots(), 1 / self.domain.weight
        if name == "Q":
            return [arithmetic.renamed(self._block(Key(x, slot)), {theta: s}) for slot in histories]
        if name == "Q_adjoint":
            return [arithmetic.scaled(shrink, self._block(Key(slot, x)).T) for slot in histories]
        if name == "S":
            return [arithmetic.scaled(shrink, self._block(Key(slot, slot, True))) for slot in histories]
        return [[self._block(Key(out, source)) for source in histories] for out in histories]

    @property
    def delays(self) -> tuple[sympy.Expr, ...]:
        """The delays."""
        return self.domain.delays

    @property
    def P(self) -> sympy.Matrix:
        """The matrix on x."""
        return arithmetic.to_sympy(self._block(Key(self.domain._x(), self.domain._x())))

    @property
    def Q(self) -> list[sympy.Matrix]:
        """The kernels from the histories to the vector."""
        return list(map(arithmetic.to_sympy, self._kernels("Q")))

    @property
    def Q_adjoint(self) -> list[sympy.Matrix]:
        """The adjoint's Q."""
        return list(map(arithmetic.to_sympy, self._kernels("Q_adjoint")))

    @property
    def S(self) -> list[sympy.Matrix]:
        """The multipliers."""
        return list(map(arithmetic.to_sympy, self._kernels("S")))

    @property
    def R(self) -> list[list[sympy.Matrix]]:
        """The kernels between histories."""
        return [list(map(arithmetic.to_sympy, row)) for row in self._kernels("R")]

    def is_self_adjoint(self) -> bool:
        """Tell whether the operator equals its adjoint."""
        return not algebra.differences(self._blocks, self.adjoint()._blocks)

    def domain_conditions(self) -> dict[str, sympy.Matrix]:
        """Return, by name, the matrices that Lemma 4 needs to vanish for the domain to map into itself."""
        left, right = (self._with(side) for side in domain_defect(self._blocks, self.domain, self.domain))
        x, *histories = self.domain._slots()
        conditions = {}
        for i, out in enumerate(histories, 1):
            names = [f"tau_K Q_{i}(0)' + tau_K S_{i}(0) - P"]
            names += [f"R_{i}{j}(0, s) - Q_{j}(s)" for j in range(1, len(histories) + 1)]
            for name, source in zip(names, (x, *histories)):
                a, b = (
                    arithmetic.to_sympy(side._block(Key(out.but(kind="now"), source)))
                    for side in (left, right)
                )
                conditions[name] = arithmetic.renamed(a - b, {theta: s})
        return conditions

    def preserves_domain(self) -> bool:
        """Tell whether the conditions of Lemma 4 hold."""
        return self._keeps_domain()

    def stacked(self) -> PQRS:
        """Return the operator with one history on [-tau_K, 0] that has the same quadratic form (Lemma 6).

        That history stacks the functions sqrt(a_i) phi_i(a_i s), where a_i = tau_i / tau_K.
        """
        space = self.domain
        if not space.delays:
            return self
        longest = Space(1, space.delays).weight
        ratios = [delay / longest for delay in space.delays]

        def stretched(kernel: sympy.Matrix, a: Any, b: Any = 1) -> sympy.Matrix:
            return (
                sympy.sqrt(a) * sympy.sqrt(b) * kernel.subs({s: a * s, theta: b * theta}, simultaneous=True)
            )

        Q, Q_adjoint = (
            sympy.Matrix.hstack(*map(stretched, part, ratios)) for part in (self.Q, self.Q_adjoint)
        )
        S = sympy.diag(*(kernel.subs(s, a * s) for kernel, a in zip(self.S, ratios)))
        R = sympy.Matrix(
            [[stretched(k, a, b) for k, b in zip(row, ratios)] for row, a in zip(self.R, ratios)]
        )
        taps = sympy.Matrix.vstack(
            *(sympy.sqrt(a) * arithmetic.to_sympy(E) for a, E in zip(ratios, space.taps))
        )
        return PQRS(
            self.P,
            [Q],
            [S],
            [[R]],
            Space(space.states, [longest], [taps], space.weight),
            Q_adjoint=[Q_adjoint],
        )._resting_on(*self._premises)

    def inverse(self) -> PQRS:
        """Return the inverse, by Theorem 9 as corrected; see `P_PQRS_Inverse`.

        Kernels in floating point, such as a solution's, are inverted numerically. The result's kernels
        then hold sympy functions that turn into numbers under ``subs`` and ``lambdify``.
        """
        if is_numerical(_known(self)._blocks, self.domain):
            parts = invert_numbers(self._blocks, self.domain)
            return self._between(self.domain, self.domain, parts, self._in_domain)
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

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"on": self.domain}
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
            f"R[{i}][{j}]": shown(k) for i, row in enumerate(self._kernels("R")) for j, k in enumerate(row)
        }


Operator._bounded_class = PQRS


def _known(operator: PQRS) -> PQRS:
    if not isinstance(operator, PQRS):
        raise ModelError(f"operator must be a PQRS operator, not {type(operator).__name__}")
    if any(map(arithmetic.has_unknowns, operator._blocks.values())):
        raise ModelError("operator has unknowns; invert solution[operator] instead")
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
