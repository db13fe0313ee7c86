"""What the operator algebra uses of the exact kernels."""

from __future__ import annotations

import sympy

from pydelay.kernels.equality import Domain, decide
from pydelay.kernels.integrals import integral, separate

__all__ = ["integral", "separate", "vanishes"]


def vanishes(expr: sympy.Expr) -> bool:
    """Tell whether an expression is proved to be zero, for all values that its symbols may take."""
    return bool(decide(expr, sympy.S.Zero, Domain(), search=False).equal)
