"""Reading lists of kernels as users write them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy

from pydelay.algebra.kernels import arithmetic, parameters
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.sizes import Size
from pydelay.aliases import KernelTable
from pydelay.symbols import s, theta
from pysos import ModelError
from pysos.polynomials.matrix import MatrixLike


def per_delay(name: str, values: KernelTable, count: int) -> list[MatrixLike | None]:
    """Check a list with one entry for each delay; None, as the list or as an entry, is zero."""
    if values is None:
        return [None] * count
    if not isinstance(values, list | tuple) and not (isinstance(values, np.ndarray) and values.ndim == 3):
        values = [values]
    if len(values) != count:
        raise ModelError(f"{name} has {len(values)} entries, but there are {count} delays")
    return list(values)


def checked_kernel(
    name: str, value: MatrixLike | None, shape: tuple[Size, Size], variables: Sequence[sympy.Symbol] = ()
) -> Kernel:
    """Return a kernel of the given shape that uses no kernel variable but those given."""
    if value is None or (isinstance(value, int | sympy.Integer) and value == 0):
        return arithmetic.zeros(*shape)
    kernel = arithmetic.as_kernel(name, value)
    if kernel.shape != shape:
        raise ModelError(f"{name} must have shape {shape}, not {kernel.shape}")
    used = parameters.symbols(kernel)
    if stray := (used & {s, theta}) - set(variables):
        raise ModelError(f"{name} must not depend on {stray.pop()}")
    return kernel
