"""Names for the types of what users may pass."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
import sympy
from scipy import sparse

#: A real number, or an expression that stands for one.
Scalar: TypeAlias = float | np.integer | np.floating | sympy.Expr
#: An array, a sympy matrix, a list of rows, a flat list, or a scalar for a matrix with one entry.
Matrix: TypeAlias = (
    Scalar | np.ndarray | sympy.MatrixBase | sparse.sparray | Sequence[Scalar | np.ndarray | Sequence[Scalar]]
)
#: A polynomial, or a matrix of them, in sympy.
Symbolic: TypeAlias = sympy.Expr | sympy.MatrixBase
#: One indeterminate, or several.
Symbols: TypeAlias = sympy.Symbol | Iterable[sympy.Symbol]
