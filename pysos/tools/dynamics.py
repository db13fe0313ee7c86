"""Reading dx/dt = f(x) as polynomials with rational coefficients, over one denominator."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from flint import fmpq_mpoly

from pysos.aliases import Symbols
from pysos.errors import ModelError
from pysos.polynomials.matrix import MatrixLike
from pysos.program import Program
from pysos.proof.check import Proof
from pysos.proof.rational import from_sympy, to_fraction, to_plain, to_sympy
from pysos.proof.saving import argument, claim, polynomial
from pysos.reading import indeterminates, listed
from pysos.tools.inputs import as_sympy
from pysos.tools.lyapunov_exact import Field
from pysos.tools.substitution import Substitution
from pysos.verification import Record

#: The degree of Taylor's inequalities for an angle that also occurs by itself; the checker has the same.
TAYLOR_DEGREE = 4


@dataclass(frozen=True)
class Dynamics:
    """The user's states move at `rates` / `below`, and the variables of `change` at `field` / `below`.

    `below` is 1 at the origin. `written` is the field before any rounding; if `faithful`, there was none.
    `doubt` is the relative error that the user's floats may have.
    """

    change: Substitution
    rates: list[fmpq_mpoly]
    below: sympy.Expr
    written: list[sympy.Expr]
    field: Field
    faithful: bool
    doubt: float

    def exact(self, expr: sympy.Expr) -> fmpq_mpoly:
        """Read a polynomial in the new variables."""
        return from_sympy(expr, self.change.variables).polynomial

    def instability(self) -> str | None:
        """Name an eigenvalue of the linearization that is proved to lie in the right half-plane."""
        if (root := self.field.unstable_eigenvalue(self.doubt)) is None:
            return None
        return f"the linearization has the eigenvalue {root if root.imag else root.real:.6g}"

    def record(
        self, kind: str, region: Sequence[fmpq_mpoly], parts: dict[str, fmpq_mpoly], proofs: Sequence[Proof]
    ) -> Record:
        """Write a claim for a file, whose variables are all the states, and then s and c for each angle."""
        x, angles, places = self.change.original, self.change.angles, self.change.places

        def written(p: fmpq_mpoly) -> list[object]:
            terms = to_plain(p).items()
            return polynomial({tuple(0 if k is None else e[k] for k in places): c for e, c in terms})

        found = claim(kind, x, []) | {key: written(p) for key, p in parts.items()}
        if angles:
            found["angles"] = [[x.index(a.variable), str(a.unit)] for a in angles]
        return found | {
            "inequalities": list(map(written, region)),
            "field": list(map(written, self.rates)),
            "denominator": written(self.exact(self.below)),
            "proofs": [argument(proof.among(places)) for proof in proofs],
        }


def _rounding(p: fmpq_mpoly, size: float) -> float:
    """Return the largest constant term that counts as rounding. Terms of high degree count less."""
    slope = max((abs(float(c)) for e, c in to_plain(p).items() if sum(e) == 1), default=0.0)
    return min(1e-14 * size, 1e-9 * max(slope, 1.0))


def read_dynamics(f: MatrixLike, x: Symbols, region: Sequence[sympy.Expr] = ()) -> Dynamics:
    """Read a field that vanishes at the origin. The variables serve the conditions in `region` too."""
    x, given = indeterminates(x), [as_sympy("f", part) for part in listed(f)]
    if len(given) != len(x) or not x:
        raise ModelError(f"f has {len(given)} entries, but x has {len(x)}")
    if any(not isinstance(part, sympy.Expr) or part.is_Matrix for part in given):
        raise ModelError(f"f must list scalar expressions, not {given}")
    change = Substitution([*given, *region], x)
    z, (above, below) = change.variables, change.fractions("f", given)
    if (unit := below.subs(dict.fromkeys(z, 0))) == 0:
        raise ModelError(
            f"f has the denominator {change.back(below)}, which could not be shown to keep its sign"
        )
    above, below, reader = [part / unit for part in above], below / unit, Program(z)._reader
    *sizes, _ = (reader.read("f", part).largest() for part in (*above, below))
    readings = [from_sympy(part, z) for part in above]
    rational = all(reading.exact for reading in readings) and from_sympy(below, z).exact
    offsets = [p[(0,) * len(z)] for p, _ in readings]
    for part, offset, size, (p, exact) in zip(given, offsets, sizes, readings):
        allowed = 0 if exact and not part.has(sympy.Float) else _rounding(p, size)
        if abs(to_fraction(offset)) > allowed:
            there = [f.subs(dict.fromkeys(x, 0)) for f in given]
            raise ModelError(
                f"f must vanish at the origin, but there it is {there}; shift the states to an equilibrium"
            )
    rates = [p - offset for (p, _), offset in zip(readings, offsets)]
    lifted = [from_sympy(part, z).polynomial for part in change.field([to_sympy(p, z) for p in rates])]
    field = Field(lifted, [from_sympy(h, z).polynomial for h in change.equalities])
    written = change.field([to_sympy(p, z).evalf(17) if c else f for f, p, c in zip(above, rates, offsets)])
    doubt = 1e-15 if not rational or any(part.has(sympy.Float) for part in given) else 0.0
    return Dynamics(change, rates, below, written, field, rational and not any(offsets), doubt)
