"""Linear systems with delays."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Protocol, TypeAlias

import numpy as np
import sympy
from numpy.typing import ArrayLike

from pydelay.symbols import s
from pydelay.systems.arithmetic import inverse, negated, parallel, power, scaled
from pydelay.systems.conversion import from_lft, to_lft
from pydelay.systems.layout import PER_DELAY, SINGLE, Layout, merged, read_layout
from pydelay.systems.lft import LFT, response_of
from pydelay.systems.minimal import minimal
from pydelay.systems.operands import as_lft, is_operand, is_system, multiplied
from pysos import ModelError
from pysos.display import Summary

Matrix: TypeAlias = ArrayLike | sympy.MatrixBase | None
Matrices: TypeAlias = Sequence[Matrix | Mapping[str, object]] | Matrix


class Transfer(Protocol):
    """A system that has a value at complex points: ours, or python-control's."""

    def __call__(self, points: ArrayLike, /) -> np.ndarray:
        """Evaluate the transfer matrix."""


Operand: TypeAlias = Transfer | ArrayLike | sympy.MatrixBase


class DelaySystem(Summary):
    """A linear system with disturbance w, control input u, regulated output y and measurement m.

    With sums over the delays tau_i, and integrals over s in [-tau_i, 0]::

        dx/dt = A0 x(t) + sum A[i] x(t - tau_i) + sum integral A_distributed[i](s) x(t + s)
                + B1 w(t) + sum B1_delayed[i] w(t - tau_i) + B2 u(t) + sum B2_delayed[i] u(t - tau_i)
                + sum A_neutral[i] dx/dt(t - tau_i)
            y = C0 x(t) + sum C[i] x(t - tau_i)
                + D1 w(t) + sum D1_delayed[i] w(t - tau_i) + D2 u(t) + sum D2_delayed[i] u(t - tau_i)
            m = C2 x(t) + sum C2_delayed[i] x(t - tau_i)
                + D21 w(t) + sum D21_delayed[i] w(t - tau_i) + D22 u(t) + sum D22_delayed[i] u(t - tau_i)

    A missing block, or None in a list, is zero. Delays may be unsorted, repeated or zero.

    ``G1 * G2`` feeds G2 into G1. That, ``+``, ``-``, ``/``, ``**`` and ``G[i, j]`` act on the transfer
    matrix from w to y, whose value at complex points is ``G(s)``. The other operand may be a number, a
    matrix or one of python-control's systems. If there is no w, u takes its place; otherwise the
    operands' u and m are kept, and stacked.

    Parameters
    ----------
    A0, B1, B2, C0, D1, D2, C2, D21, D22 : matrix
        Numbers, lists, numpy arrays or numeric sympy matrices.
    A, C, B1_delayed, B2_delayed, A_neutral : list of matrices
        One for each delay.
    D1_delayed, D2_delayed, C2_delayed, D21_delayed, D22_delayed : list of matrices
    A_distributed : list
        For each delay a constant matrix, or a polynomial one in `pydelay.s`.
    delays : list of float
    internal : dict, optional
        Terms that have no named block; connections create them. "size" is the length of algebraic
        signals r. The matrix "now" and the list "delayed" add terms from (x, r, w, u) to (dx/dt, r, y, m).
        So does "distributed", which for each delay lists such matrices as Legendre coefficients.

    Attributes
    ----------
    states, disturbances, inputs, outputs, measurements : int
        The lengths of x, w, u, y and m. Each parameter is an attribute too, and is read-only.

    Examples
    --------
    >>> system = DelaySystem(A0=0, A=[-1], delays=[1.5], B1=1, C0=1)
    >>> system.A[0], system.inputs
    (array([[-1.]]), 0)
    """

    A0: np.ndarray
    B1: np.ndarray
    B2: np.ndarray
    C0: np.ndarray
    D1: np.ndarray
    D2: np.ndarray
    C2: np.ndarray
    D21: np.ndarray
    D22: np.ndarray
    A: tuple[np.ndarray, ...]
    C: tuple[np.ndarray, ...]
    B1_delayed: tuple[np.ndarray, ...]
    B2_delayed: tuple[np.ndarray, ...]
    A_neutral: tuple[np.ndarray, ...]
    D1_delayed: tuple[np.ndarray, ...]
    D2_delayed: tuple[np.ndarray, ...]
    C2_delayed: tuple[np.ndarray, ...]
    D21_delayed: tuple[np.ndarray, ...]
    D22_delayed: tuple[np.ndarray, ...]
    delays: tuple[float, ...]
    states: int
    disturbances: int
    inputs: int
    outputs: int
    measurements: int
    _layout: Layout
    # These make numpy leave `matrix * system` to us, and keep indexing from passing for iteration.
    __array_ufunc__ = None
    __iter__ = None

    def __init__(
        self,
        A0: Matrix = None,
        A: Matrices = None,
        delays: Matrix = None,
        B1: Matrix = None,
        B2: Matrix = None,
        C0: Matrix = None,
        C: Matrices = None,
        D1: Matrix = None,
        D2: Matrix = None,
        B1_delayed: Matrices = None,
        B2_delayed: Matrices = None,
        A_distributed: Matrices = None,
        *,
        A_neutral: Matrices = None,
        D1_delayed: Matrices = None,
        D2_delayed: Matrices = None,
        C2: Matrix = None,
        D21: Matrix = None,
        D22: Matrix = None,
        C2_delayed: Matrices = None,
        D21_delayed: Matrices = None,
        D22_delayed: Matrices = None,
        internal: Mapping[str, object] | None = None,
    ):
        self._fill(read_layout(dict(locals())))

    def _fill(self, layout: Layout) -> DelaySystem:
        names = "states", "disturbances", "inputs", "outputs", "measurements"
        vars(self).update(layout.single | layout.per_delay, delays=layout.delays, _layout=layout)
        vars(self).update(zip(names, (layout.sizes[size] for size in "xwuym")))
        return self

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a DelaySystem does not change; use replace({name}=...)")

    @property
    def A_distributed(self) -> tuple[np.ndarray | sympy.Matrix, ...]:
        """For each delay an array, or a sympy matrix if the kernel depends on s."""
        return tuple(
            parts[0].copy()
            if len(parts) == 1
            else sum((sympy.Matrix(part) * s**k for k, part in enumerate(parts)), sympy.zeros(self.states))
            for parts in self._layout.distributed
        )

    @property
    def internal(self) -> dict[str, object] | None:
        """The terms that have no name, or None."""
        return None if self._layout.internal is None else self._layout.internal.arguments()

    def replace(self, **blocks: Matrices) -> DelaySystem:
        """Return a copy with other values for some of the constructor's arguments."""
        arguments: dict[str, Any] = self._layout.arguments() | blocks
        return DelaySystem(**arguments)

    def merged(self) -> DelaySystem:
        """Return the same system with sorted, distinct and positive delays."""
        layout = merged(self._layout)
        return self if layout is self._layout else object.__new__(DelaySystem)._fill(layout).replace()

    def minimal(self) -> DelaySystem:
        """Return a minimal realization, without the uncontrollable and the unobservable modes.

        The transfer matrix from (w, u) to (y, m) stays the same; the states may be other ones.
        The method is the Kalman decomposition, on the matrices of all delays at once.
        """
        return system_of(minimal(lft_of(self)))

    def __mul__(self, other: Operand) -> DelaySystem:
        return _combined(multiplied, self, other)

    def __rmul__(self, other: Operand) -> DelaySystem:
        return _combined(multiplied, other, self)

    def __add__(self, other: Operand) -> DelaySystem:
        return _combined(_sum, self, other)

    def __radd__(self, other: Operand) -> DelaySystem:
        return _combined(_sum, other, self)

    def __sub__(self, other: Operand) -> DelaySystem:
        return _combined(partial(_sum, sign=-1), self, other)

    def __rsub__(self, other: Operand) -> DelaySystem:
        return _combined(partial(_sum, sign=-1), other, self)

    def __truediv__(self, other: Operand) -> DelaySystem:
        return _combined(_quotient, self, other)

    def __rtruediv__(self, other: Operand) -> DelaySystem:
        return _combined(_quotient, other, self)

    def __neg__(self) -> DelaySystem:
        return system_of(negated(operand("system", self)))

    def __pow__(self, exponent: int) -> DelaySystem:
        if isinstance(exponent, bool) or not isinstance(exponent, numbers.Integral):
            raise ModelError(f"the exponent must be a whole number, not {exponent!r}")
        return system_of(power(operand("system", self), int(exponent)))

    def __getitem__(
        self, key: tuple[int | slice | Sequence[int], int | slice | Sequence[int]]
    ) -> DelaySystem:
        lft = operand("system", self)
        sizes = lft.outputs, lft.disturbances
        try:
            rows, columns = (np.eye(n)[np.arange(n)[k].ravel()] for n, k in zip(sizes, key, strict=True))
        except (IndexError, TypeError, ValueError):
            rows = columns = np.zeros(0)
        if not rows.size or not columns.size:
            raise ModelError(
                f"the index must pick [outputs, inputs] of a {sizes[0]}x{sizes[1]} system, not {key!r}"
            )
        return system_of(scaled(rows, lft, columns.T))

    def __call__(self, points: ArrayLike) -> np.ndarray:
        """Return the transfer matrix at complex points, in the last two axes; a 1x1 one has no such axes."""
        try:
            places = np.asarray(points, dtype=complex)
        except (TypeError, ValueError):
            places = np.array(np.nan)
        if not np.isfinite(places).all():
            raise ModelError("points must be finite complex numbers")
        try:
            values = response_of(operand("system", self), -1j * places.ravel())
        except np.linalg.LinAlgError:
            raise ModelError("points includes a characteristic root, where there is no value") from None
        return values.reshape(places.shape + (values.shape[1:] if values.shape[1:] != (1, 1) else ()))[()]

    def _facts(self) -> dict[str, Any]:
        names = ["states", "disturbances", "inputs", "outputs"] + ["measurements"] * bool(self.measurements)
        sizes = ", ".join(f"{getattr(self, name)} {name}" for name in names)
        facts: dict[str, Any] = {"sizes": sizes, "delays": np.array(self.delays) if self.delays else "none"}
        if self._layout.internal is not None:
            facts["internal"] = f"{self._layout.internal.size} algebraic signals, beside the blocks"
        if self.states > 8 or len(self.delays) > 4:
            return facts
        blocks = {key: getattr(self, key) for key in SINGLE}
        blocks |= {
            f"{key}[{i}]": part
            for key in (*PER_DELAY, "A_distributed")
            for i, part in enumerate(getattr(self, key))
        }
        return facts | {
            key: blocks[key]
            for key in sorted(blocks, key=lambda k: k[0])
            if np.any(np.array(blocks[key]) != 0)
        }


def _sum(left: object, right: object, sign: float = 1) -> LFT:
    return parallel(as_lft("the left term", left), as_lft("the right term", right), sign)


def _quotient(left: object, right: object) -> LFT:
    return multiplied(left, inverse(as_lft("the divisor", right)))


def _combined(operation: Callable[[object, object], LFT], *values: Operand) -> DelaySystem:
    left, right = (lft_of(value) if isinstance(value, DelaySystem) else value for value in values)
    return system_of(operation(left, right)) if is_operand(left) and is_operand(right) else NotImplemented


def operand(name: str, value: Operand) -> LFT:
    """Return any system, number or matrix as an LFT from w to y."""
    return as_lft(name, lft_of(value) if isinstance(value, DelaySystem) else value)


def require_system(system: object) -> DelaySystem:
    """Return the argument, which must be a system."""
    if not isinstance(system, DelaySystem):
        advice = "; pydelay.tf(1, 1) * system is one" if is_system(system) else ""
        raise ModelError(f"system must be a DelaySystem, not {type(system).__name__}{advice}")
    return system


def lft_of(system: DelaySystem, with_state: bool = False) -> LFT:
    """Return a system's LFT; `with_state` puts its x before m."""
    return to_lft(system._layout, with_state)


def with_identities(system: DelaySystem, delays: Sequence[float]) -> DelaySystem:
    """Return the system with other delays, of which those that are a `Delay` keep their identity."""
    return object.__new__(DelaySystem)._fill(system._layout._replace(delays=tuple(delays)))


def system_of(lft: LFT) -> DelaySystem:
    """Return an LFT with polynomial kernels as a system."""
    return object.__new__(DelaySystem)._fill(from_lft(lft))
