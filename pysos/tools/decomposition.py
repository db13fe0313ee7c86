"""A polynomial as a sum of squares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy

from pysos.display import Summary
from pysos.errors import ModelError, NoSolutionError
from pysos.gram.certificate import Certificate
from pysos.gram.exact import make_exact, rationalized
from pysos.program import Program
from pysos.sdp.data import Status
from pysos.tools.inputs import as_sympy, symbols_of

_NOT_EXACT = "a numerical certificate exists, but rounding found no rational one; there may be none"


@dataclass(frozen=True, repr=False)
class Decomposition(Summary):
    """What `find_sos` found. It is true if there is a decomposition of the kind asked for.

    Attributes
    ----------
    status : Status
    message : str
    certificate : Certificate or None
        The numerical Gram matrix, its basis and its residuals.
    weighted_squares : list of (Rational, Expr), or None
        With ``exact=True``, rational pairs (w, q) such that p is the sum of w q**2.
    """

    status: Status
    message: str
    certificate: Certificate | None = None
    weighted_squares: list[tuple[sympy.Rational, sympy.Expr]] | None = None

    def __bool__(self) -> bool:
        return self.status == Status.OPTIMAL

    @property
    def squares(self) -> list[Any]:
        """Polynomials whose squares add up to p."""
        if not self or self.certificate is None:
            raise NoSolutionError(f"there are no squares: {self.message}")
        if self.weighted_squares is None:
            return self.certificate.squares
        return [sympy.sqrt(weight) * square for weight, square in self.weighted_squares]

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"status": self.status, "message": self.message}
        if self and self.certificate is not None and len(self.certificate.gram) <= 10:
            facts |= {f"square {k + 1}": square for k, square in enumerate(self.squares)}
        return facts


def find_sos(p: Any, exact: bool = False) -> Decomposition:
    """Write a polynomial, or a symmetric matrix of them, as a sum of squares.

    Parameters
    ----------
    p : sympy expression or matrix
    exact : bool
        Whether to round the result to rationals, and check it without floating point.

    Examples
    --------
    >>> x, y = sympy.symbols("x y")
    >>> found = find_sos(x**2 - 2 * x * y + 3 * y**2, exact=True)
    >>> found.weighted_squares
    [(1, x - y), (2, y)]
    """
    p = as_sympy("p", p)
    prog = Program(symbols_of(p))
    constraint = prog.add_sos(p)
    if exact and p.is_Matrix:
        raise ModelError("exact=True needs a scalar p; for a matrix M, pass y' M y with new symbols y")
    p = rationalized("p", p, prog.variables) if exact else p
    solution = prog.solve()
    if not solution.has_values:
        refuted = solution.status == Status.INFEASIBLE
        return Decomposition(
            solution.status, "not a sum of squares" if refuted else "the solver could not decide"
        )
    certificate = solution[constraint]
    if not exact:
        return Decomposition(
            solution.status, f"coefficients match to {certificate.residual:.0e}", certificate
        )
    if (proof := make_exact(certificate, p, [])) is None:
        return Decomposition(Status.UNKNOWN, _NOT_EXACT, certificate)
    return Decomposition(
        Status.OPTIMAL, "checked in rational arithmetic", certificate, proof.weighted_squares[0]
    )
