"""Deciding whether two expressions are equal on a domain: proved, refuted or undecided.

The domain is split into cells by the signs that piecewise functions depend on. In each cell, both sides are
put in normal form and compared as rational functions. Where that fails, a counterexample is sought.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import sympy
from sympy.polys.polyerrors import BasePolynomialError

from pydelay.identities import witness, zero
from pydelay.identities.atoms import Budget, GiveUp, is_small, rationalized
from pydelay.identities.canonical import Canonical, exponential
from pydelay.identities.cells import Cell, Split
from pydelay.identities.rounding import has_floats, stays_below

#: The steps that one decision may take, and what each cell costs. They allow at most 300 cells.
_STEPS, _STEPS_OF_A_CASE = 6000, 20
#: After so many cells with neither a proof nor a counterexample, further searches are not worth their time.
_MOST_SEARCHED = 6


@dataclass(frozen=True)
class Domain:
    """Each variable of `intervals` lies in [-delay, 0], and whatever is in `positive` is positive."""

    intervals: Mapping[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    positive: Sequence[sympy.Expr] = ()


class Verdict(NamedTuple):
    """`equal` is True with a proof, False with a `witness` in words, and otherwise None."""

    equal: bool | None
    witness: str = ""


class _Case(NamedTuple):
    """The two sides in one cell. `solved` has the parameters that the cell's equations have eliminated."""

    left: sympy.Expr
    right: sympy.Expr
    cell: Cell
    solved: dict[sympy.Symbol, sympy.Expr]


@lru_cache(maxsize=1024)
def _real(x: sympy.Symbol, positive: bool) -> sympy.Symbol:
    """Return a real symbol to stand for x, unless x is declared complex or is no scalar."""
    if not x.is_Symbol or x.is_real is False or not x.is_commutative or (x.is_complex and not x.is_real):
        return x
    facts = {"positive": True} if positive and x.is_positive is None else {}
    return sympy.Dummy(x.name, **(x.assumptions0 | {"real": True} | facts))


def _denominators(expr: sympy.Expr) -> Iterator[sympy.Expr]:
    if expr.is_Add or expr.is_Mul:
        for part in expr.args:
            yield from _denominators(part)
    elif expr.is_Pow and expr.exp.is_negative:
        yield expr.base


def _simplifies(difference: sympy.Expr) -> bool:
    """Try sympy's rules for special functions and algebraic numbers, on a short expression."""
    if not is_small(difference, 80) or difference.has(sympy.Integral, sympy.Sum, sympy.Product, sympy.Float):
        return False
    for factor in sympy.Mul.make_args(sympy.factor_terms(difference)):
        short = factor.is_number and factor.is_algebraic and sympy.count_ops(factor) < 20
        if short and abs(factor.evalf(30)) < 1e-30 and sympy.minimal_polynomial(factor).is_Symbol:
            return True
    return bool(sympy.simplify(sympy.sqrtdenest(difference), doit=False) == 0)


def _branches(case: _Case, factor: sympy.Expr, variables: set[sympy.Symbol]) -> Iterator[_Case]:
    """Split a case by the sign of a factor.

    The case where the factor is zero is left out if it holds only at single values of s or theta, or at
    a pole. Otherwise it is kept, and solved for a parameter if the factor is linear in one.
    """
    yield from (case._replace(cell=case.cell.where(side * factor)) for side in (1, -1))
    for x in variables & factor.free_symbols:
        if (polynomial := factor.as_poly(x)) is not None and any(
            c.is_nonzero for c in polynomial.all_coeffs()
        ):
            return
    cell = case.cell.where(factor, -factor, strict=False)
    poles = {*_denominators(case.left), *_denominators(case.right)}
    if any(is_small(pole) and pole.is_real and cell.known_sign(pole) == 0 for pole in poles):
        return
    for x in sympy.ordered(factor.free_symbols - variables):
        if (slope := factor.diff(x)).is_Rational and slope and not x.is_integer and not cell.is_empty():
            value = sympy.expand(x - factor / slope)
            rows = {(sympy.expand(row.subs(x, value)), strict) for row, strict in case.cell.rows}
            rows |= {
                (side * value, bool((side * x).is_positive)) for side in (1, -1) if (side * x).is_nonnegative
            }
            solved = {y: v.subs(x, value) for y, v in case.solved.items()} | {x: value}
            yield _Case(case.left.subs(x, value), case.right.subs(x, value), Cell(frozenset(rows)), solved)
            return
    yield case._replace(cell=cell)


def _cases(first: _Case, variables: set[sympy.Symbol], rounded: bool) -> Iterator[_Case]:
    """Cover the domain with cells, and give the canonical sides in each."""
    budget, pending = Budget(_STEPS), [first]
    while pending:
        case = pending.pop()
        if not case.cell.is_empty():
            budget.spend(_STEPS_OF_A_CASE)
            rewrite = Canonical(case.cell, budget, rounded)
            try:
                yield case._replace(left=rewrite(case.left), right=rewrite(case.right))
            except Split as split:
                pending += reversed(list(_branches(case, split.factor, variables)))


def decide(
    left: sympy.Expr,
    right: sympy.Expr,
    domain: Domain,
    tolerance: float = 1e-10,
    residue: float = 0.0,
    search: bool = True,
) -> Verdict:
    """Decide ``left == right`` on a domain, within a fixed amount of work.

    Parameters
    ----------
    left, right : sympy expression
    domain : Domain
    tolerance : float
        If a side has floats, how far a coefficient may be off, relative to its summands.
    residue : float
        If a side has floats, the size of a term that rounding may have left.
    search : bool
        Whether to look for a witness where there is no proof.
    """
    if left == right or zero.equal_as_fractions(left, right):
        return Verdict(True)
    both, positive = sympy.Tuple(left, right), [*domain.positive, *domain.intervals.values()]
    if not all(x.is_commutative for x in both.free_symbols):
        return Verdict(True if both.count_ops() < 200 and sympy.expand(left - right) == 0 else None)
    tolerance = tolerance if has_floats(both) else 0.0
    symbols = sympy.ordered(sympy.Tuple(both, *positive, *domain.intervals).free_symbols)
    real = {x: _real(x, x in positive) for x in symbols}
    intervals = {real[x]: rationalized(delay.xreplace(real)) for x, delay in domain.intervals.items()}
    cell = Cell().where(*(e.xreplace(real) for e in positive))
    cell = cell.where(*(end for x, delay in intervals.items() for end in (-x, x + delay)))

    def is_residue(term: sympy.Expr) -> bool:
        delays = [real[x] for x in positive if x in real]
        return bool(tolerance and residue) and stays_below(term, intervals, delays, residue)

    failures = 0
    try:
        if cell.is_empty():
            return Verdict(None)
        for case in _cases(
            _Case(left.xreplace(real), right.xreplace(real), cell, {}), set(intervals), tolerance > 0
        ):
            if case.left == case.right or zero.equal_as_fractions(case.left, case.right):
                continue
            if zero.equal_term_by_term(
                exponential(case.left), exponential(case.right), tolerance, is_residue
            ):
                continue
            if search and (found := witness.search(case.left, case.right, case.cell, tolerance)):
                point = found.point | {x: v.xreplace(found.point) for x, v in case.solved.items()}
                return Verdict(False, str(found._replace(point=point)))
            if search and _simplifies(case.left - case.right):
                continue
            failures += 1
            if not search or failures == _MOST_SEARCHED:
                break
    except (GiveUp, BasePolynomialError, NotImplementedError, RecursionError):
        return Verdict(None)
    return Verdict(None if failures else True)
