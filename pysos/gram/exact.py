"""What ``exact=True`` takes and returns. `pysos.proof.rounding` finds the identity."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy

from pysos.errors import ModelError
from pysos.rationals import with_decimals


class ExactCertificate(NamedTuple):
    """Rational pairs (w, q), for 1 and for each inequality, that stand for sums of w q**2; and the l_j."""

    weighted_squares: list[list[tuple[sympy.Rational, sympy.Expr]]]
    equality_multipliers: list[sympy.Expr]


def rationalized(name: str, expr: sympy.Expr, variables: Sequence[sympy.Symbol]) -> sympy.Expr:
    """Read floats as the decimals that they print as, and refuse irrational coefficients."""
    expr = with_decimals(expr)
    for coefficient in sympy.Poly(expr, *variables).coeffs() if variables else [expr]:
        if not coefficient.is_Rational:
            raise ModelError(f"exact=True needs rational coefficients, but {name} has {coefficient}")
    return expr
