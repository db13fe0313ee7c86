"""Deciding whether two kernels are equal, entry by entry."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import sympy

from pydelay.algebra.kernels.fitted import Fitted
from pydelay.identities.equality import Domain, Verdict, decide
from pydelay.identities.rounding import RESIDUE, has_floats, typical_size
from pydelay.symbols import s, theta
from pysos import Basis, PolyMatrix

Matrix: TypeAlias = np.ndarray | PolyMatrix | Fitted | sympy.ImmutableMatrix
_MOST_UNDECIDED, _ROWS_AT_ONCE = 3, 64


def _fast(kernel: Matrix, domain: Domain) -> PolyMatrix:
    """Convert to Legendre series, whose coefficients measure a kernel on its intervals."""
    bases = {x: Basis("legendre", (-float(d), 0.0)) for x, d in domain.intervals.items() if d.is_number}
    own = dict.fromkeys(kernel.variables, "monomial") if isinstance(kernel, PolyMatrix) else {}
    return PolyMatrix(kernel, {**own, **bases})


def _grid(kernels: list[Fitted], domain: Domain) -> dict[sympy.Symbol, np.ndarray]:
    """Return enough Chebyshev points on each panel to determine the polynomials there."""
    grid = {s: np.zeros(1), theta: np.zeros(1)}
    for x, delay in domain.intervals.items():
        factors = [
            f for kernel in kernels if x in kernel.variables for f in kernel.factors if f.variable == x
        ]
        edges = np.unique(np.concatenate([[-float(delay), 0.0], *(f.edges for f in factors)]))
        shares = (np.polynomial.chebyshev.chebpts1(max((f.order for f in factors), default=1)) + 1) / 2
        grid[x] = (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()
    return grid


def _compare_fitted(left: Fitted, right: Fitted, domain: Domain, allowed: float) -> Verdict:
    grid = _grid([left, right], domain)
    for first in range(0, len(grid[s]), _ROWS_AT_ONCE):
        part = grid | {s: grid[s][first : first + _ROWS_AT_ONCE]}
        gaps = np.abs(left.sampled(part) - right.sampled(part))
        if not gaps.max() <= allowed:
            i, j, *place = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
            where = ", ".join(
                f"{x} = {part[x][k]:.6g}" for x, k in ((s, i), (theta, j)) if x in domain.intervals
            )
            return Verdict(False, f"entry {tuple(place)}, at {where}: {gaps.max():.6g} apart")
    return Verdict(True)


def size(kernel: Matrix, domain: Domain) -> float:
    """Estimate how large a kernel is; entries with parameters do not count."""
    if isinstance(kernel, sympy.MatrixBase):
        return max((typical_size(entry, domain.intervals) for entry in kernel), default=0.0)
    if isinstance(kernel, Fitted):
        coarse = {x: axis[:: len(axis) // _ROWS_AT_ONCE + 1] for x, axis in _grid([kernel], domain).items()}
        return float(np.abs(kernel.sampled(coarse)).max())
    return _fast(kernel, domain).largest()


def _where(difference: PolyMatrix, domain: Domain) -> str:
    """Describe the point of a grid at which a scalar polynomial is largest."""
    variables = difference.variables
    if difference.has_unknowns or not all(
        x in domain.intervals and domain.intervals[x].is_number for x in variables
    ):
        return f"a coefficient differs by {difference.largest():.6g}"
    axes = [np.linspace(-float(domain.intervals[x]), 0, 2 * difference.degree() + 3) for x in variables]
    grid = dict(zip(variables, (axis.ravel() for axis in np.meshgrid(*axes))))
    values = np.abs(difference.to_array(grid)).ravel()
    where = ", ".join(f"{x} = {axis[values.argmax()]:.6g}" for x, axis in grid.items())
    return f"{'at ' + where if where else 'everywhere'}: {values.max():.6g} apart"


def _compare_fast(
    left: PolyMatrix, right: PolyMatrix, domain: Domain, tolerance: float, nearby: Callable[[], float]
) -> Verdict:
    difference = left - right
    if not difference or difference.largest() <= (residue := RESIDUE * tolerance * nearby()):
        return Verdict(True)
    for place in np.ndindex(left.shape):
        scale = max(left[place].largest(), right[place].largest())
        if difference[place].largest() > max(tolerance * scale, residue):
            return Verdict(False, f"entry {place}, {_where(difference[place], domain)}")
    return Verdict(True)


def compare(
    left: Matrix, right: Matrix, domain: Domain, tolerance: float, nearby: Callable[[], float], search: bool
) -> Verdict:
    """Decide two kernels of one shape; `nearby` gives the size of what may have cancelled in them."""
    if left.shape != right.shape:
        return Verdict(False, f"the shapes are {left.shape} and {right.shape}")
    if isinstance(left, Fitted) or isinstance(right, Fitted):
        return _compare_fitted(Fitted.of(left), Fitted.of(right), domain, tolerance * nearby())
    if not (isinstance(left, sympy.MatrixBase) and isinstance(right, sympy.MatrixBase)):
        return _compare_fast(_fast(left, domain), _fast(right, domain), domain, tolerance, nearby)
    inexact = left != right and (has_floats(left) or has_floats(right))
    residue, undecided = RESIDUE * tolerance * nearby() if inexact else 0.0, 0
    for place in np.ndindex(left.shape):
        verdict = decide(left[place], right[place], domain, tolerance, residue, search)
        if verdict.equal is False:
            return Verdict(False, f"entry {place}, {verdict.witness}")
        undecided += verdict.equal is None
        if undecided >= (_MOST_UNDECIDED if search else 1):
            break
    return Verdict(None if undecided else True)
