"""Building each kind of unknown."""

from collections.abc import Sequence

import numpy as np
import sympy

from pysos.arguments import whole
from pysos.errors import ModelError
from pysos.gram.basis import refuse_if_too_large
from pysos.gram.matching import declare_gram, expand
from pysos.memory import require_memory
from pysos.model import Model
from pysos.polynomials.bases import Basis
from pysos.polynomials.matrix import PolyMatrix
from pysos.polynomials.monomials import count_exponents, list_exponents
from pysos.polynomials.terms import TERM, Terms


def require_room(entries: float, width: int = 0) -> None:
    """Refuse an unknown whose coefficients, each with `width` exponents, do not fit in memory."""
    require_memory(entries * (200.0 + 24 * width), f"an unknown with {entries:,.0f} coefficients")


def matrix(model: Model, name: str, rows: int, columns: int, symmetric: bool) -> PolyMatrix:
    """Declare a constant matrix."""
    require_room(rows * columns)
    with model.transaction():
        return PolyMatrix._of(model.matrix_of(model.unknowns.declare(name, rows, columns, symmetric)))


def exponents(variables: int, degree: int, least: int) -> np.ndarray:
    """List all exponents within a range of total degrees."""
    if least > degree:
        raise ModelError("min_degree leaves no term up to this degree")
    require_room(count_exponents([degree] * variables, degree), variables)
    return list_exponents([degree] * variables, degree, least)


def polynomial(
    model: Model,
    name: str,
    bases: dict[sympy.Symbol, Basis],
    table: np.ndarray,
    shape: Sequence[int] | None,
    symmetric: bool,
) -> PolyMatrix:
    """Declare a polynomial with the terms in `table`."""
    if shape is not None and (not isinstance(shape, tuple | list) or len(shape) != 2):
        raise ModelError(f"shape must be (rows, columns), not {shape!r}")
    rows, columns = (whole("shape", size, 1) for size in shape or (1, 1))
    if symmetric and rows != columns:
        raise ModelError(f"a symmetric matrix must be square, not shape {shape}")
    require_room(len(table) * rows * columns, len(bases))
    if shape is None:
        parts = [model.matrix_of(model.unknowns.declare(name, len(table), 1)).index[[1, 0, 2, 3]]]
    else:
        groups = (model.unknowns.declare(f"{name}{k}", rows, columns, symmetric) for k in range(len(table)))
        parts = [np.zeros((4, 0), int)]
        for k, group in enumerate(groups):
            parts.append(model.matrix_of(group).index)
            parts[-1][TERM] = k
    index = np.hstack(parts)
    terms = Terms((rows, columns), bases, table, index, np.ones(index.shape[1]), model.unknowns)
    return PolyMatrix._of(terms.tidy(), shape is None)


def sos(
    model: Model,
    name: str,
    bases: dict[sympy.Symbol, Basis],
    degrees: tuple[int, int],
    size: int | None,
    cone: str,
) -> PolyMatrix:
    """Declare a sum of squares of polynomials whose degrees lie between the two given."""
    side = 1 if size is None else whole("size", size, 1)
    limits = [degrees[0]] * len(bases)
    count = side * (count_exponents(limits, degrees[0]) - count_exponents(limits, degrees[1] - 1))
    refuse_if_too_large(count, count**2)
    table = exponents(len(bases), *degrees)
    members = np.hstack([np.tile(table, (side, 1)), np.repeat(np.eye(side, dtype=int), len(table), axis=0)])
    return PolyMatrix._of(expand(declare_gram(model, name, len(members), cone), members, bases), size is None)
