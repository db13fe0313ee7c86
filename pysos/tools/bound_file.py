"""A proved bound with sines, cosines or quotients, written for a file in the user's own terms."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

import sympy

from pysos.errors import ModelError
from pysos.proof.saving import argument, number, plain_names, polynomial
from pysos.rationals import with_rationals
from pysos.tools.angles import Range
from pysos.tools.bound_polynomial import LowerBound
from pysos.tools.substitution import Substitution
from pysos.verification import Record
from pysos.verify.expressions import WAVES

#: An end of a range that has no exact form in a file moves outwards, to a multiple of 1 / _GRID.
_GRID = 10**40


def _tree(expr: sympy.Expr, names: Mapping[sympy.Symbol, str]) -> object:
    """Write an expression as nested lists."""
    if expr in names:
        return names[expr]
    if expr.is_Rational:
        return number(Fraction(expr.p, expr.q))
    if expr.is_Add:
        return ["+", *(_tree(term, names) for term in expr.as_ordered_terms())]
    if expr.is_Mul:
        factors = sorted(expr.as_ordered_factors(), key=lambda f: bool(f.is_Pow and f.exp.is_negative))
        return ["*", *(_tree(factor, names) for factor in factors)]
    if expr.is_Pow and expr.exp.is_Integer and expr.exp:
        return ["^", _tree(expr.base, names), int(expr.exp)]
    if expr.func in (getattr(sympy, name) for name in WAVES):
        return [expr.func.__name__, _tree(expr.args[0], names)]
    if (done := expr.doit()) != expr:
        return _tree(done, names)
    raise ModelError(f"this proof cannot be saved: a file cannot hold {expr}; cancel it from the problem")


def _end(value: sympy.Expr, side: int) -> list[str] | None:
    """Write the lower end of a range, for `side` -1, or the upper, as a rational and a multiple of pi."""
    if not value.is_finite:
        return None
    multiple = value.coeff(sympy.pi)
    if multiple.is_Rational and (offset := value - multiple * sympy.pi).is_Rational:
        return [str(offset), str(multiple)]
    return [str(sympy.Rational(int((value * _GRID).evalf(100)) + 2 * side, _GRID)), "0"]


class Derivation(NamedTuple):
    """How a bound of `p` follows, where `above` >= 0, `zero` = 0 and the angles are in their `ranges`.

    The `steps` bound polynomials in the variables of `change`: each denominator, and last N - `level` * D.
    """

    change: Substitution
    p: sympy.Expr
    above: Sequence[sympy.Expr]
    zero: Sequence[sympy.Expr]
    ranges: Mapping[sympy.Symbol, Range]
    level: Fraction
    steps: Sequence[LowerBound]

    def claim(self, bound: float) -> Record:
        """Write that p is at least `bound` or, if that is infinite, that the set is empty."""
        x, angles = self.change.original, self.change.angles
        names, steps, proofs = dict(zip(x, plain_names(x))), [], []
        for step in self.steps:
            assert step.evidence is not None
            proof, empty = step.evidence.among(self.change.places), step.bound == math.inf
            steps.append(
                {
                    "polynomial": polynomial({(0,) * len(proof.frame.centre): -1} if empty else proof.p),
                    "bound": number(Fraction(0 if empty else step.bound)),
                    "inequalities": list(map(polynomial, proof.inequalities)),
                    "equalities": list(map(polynomial, proof.equalities)),
                }
            )
            proofs.append(argument(proof))
            if empty:
                break
        return {
            "kind": "expression",
            "variables": list(names.values()),
            "angles": [[x.index(a.variable), str(a.unit)] for a in angles],
            "ranges": [list(map(_end, self.ranges[a.variable], (-1, 1))) for a in angles],
            "inequalities": [_tree(with_rationals(g), names) for g in self.above],
            "equalities": [_tree(with_rationals(h), names) for h in self.zero],
            "expression": _tree(with_rationals(self.p), names),
            "bound": None if bound == math.inf else number(Fraction(bound)),
            "level": number(self.level),
            "steps": steps,
            "proofs": proofs,
        }
