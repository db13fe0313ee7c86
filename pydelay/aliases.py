"""Names for the types of what users may pass, beside those of `pysos.aliases`."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from pysos import PolyMatrix
from pysos.aliases import Matrix, Scalar
from pysos.polynomials.matrix import MatrixLike

#: One delay, or several.
Delays: TypeAlias = Scalar | Sequence[Scalar] | np.ndarray
#: A matrix for each delay, where None is zero. With one delay, its matrix may stand alone.
Matrices: TypeAlias = Sequence[Matrix | None] | Matrix | None
#: A scalar, which may depend on a program's unknowns.
Multiplier: TypeAlias = Scalar | PolyMatrix
#: As `Matrices`, but the entries may depend on s, on theta and on a program's unknowns.
Kernels: TypeAlias = Sequence[MatrixLike | None] | MatrixLike | None
#: A row of `Kernels` for each delay.
KernelTable: TypeAlias = Sequence[Kernels] | Kernels
