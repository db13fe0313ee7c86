"""Derivatives and end values of exact kernels. A kernel that may jump has no derivative, and is refused."""

from __future__ import annotations

import sympy
from sympy.core.function import AppliedUndef

from pydelay.identities.equality import Domain, decide
from pysos import ModelError

#: Continuous wherever their arguments are; unknown functions are taken to be smooth.
_CONTINUOUS = (
    *(sympy.Add, sympy.Mul, sympy.Tuple, sympy.Derivative, sympy.Subs, sympy.Integral, AppliedUndef),
    *(
        sympy.exp,
        sympy.sin,
        sympy.cos,
        sympy.sinh,
        sympy.cosh,
        sympy.tanh,
        sympy.asinh,
        sympy.erf,
        sympy.erfc,
    ),
    *(sympy.asin, sympy.acos, sympy.sinc, sympy.sech, sympy.legendre, sympy.chebyshevt),
)
_SWITCHES = (sympy.Abs, sympy.sign, sympy.Heaviside, sympy.Max, sympy.Min)


def _vanishes(expr: sympy.Expr) -> bool:
    return bool(decide(expr, sympy.S.Zero, Domain(), search=False).equal)


def _as_piecewise(switch: sympy.Expr) -> sympy.Expr:
    first, *rest = switch.args
    if isinstance(switch, sympy.Max | sympy.Min):
        wins = sympy.Ge if isinstance(switch, sympy.Max) else sympy.Le
        cases = ((a, sympy.And(*(wins(a, b) for b in rest[k + 1 :]))) for k, a in enumerate(rest))
        return sympy.Piecewise((first, sympy.And(*(wins(first, b) for b in rest))), *cases)
    above, below = {sympy.Abs: (first, -first), sympy.sign: (1, -1), sympy.Heaviside: (1, 0)}[switch.func]
    return sympy.Piecewise((above, first > 0), (below, True))


def _pieces(expr: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """Write Abs, sign, Heaviside, Max and Min as Piecewise, and drop conditions on single points."""
    expr = expr.replace(lambda part: isinstance(part, _SWITCHES) and part.has_free(variable), _as_piecewise)
    points = (part for part in expr.atoms(sympy.Eq, sympy.Ne) if part.has_free(variable))
    return expr.xreplace({part: sympy.S(isinstance(part, sympy.Ne)) for part in points})


def _relations(expr: sympy.Expr, variable: sympy.Symbol) -> list[sympy.Rel]:
    return [part for part in expr.atoms(sympy.Rel) if part.has_free(variable)]


def _one_sided_limit(expr: sympy.Expr, variable: sympy.Symbol, point: sympy.Expr, side: int) -> sympy.Expr:
    """Return the limit of a piecewise expression from the right (side 1) or from the left (-1)."""
    truths = {}
    for relation in _relations(expr, variable):
        gap = relation.gts - relation.lts
        if _vanishes(gap.subs(variable, point)):
            slope = side * gap.diff(variable).subs(variable, point)
            if not slope.is_positive and not slope.is_negative:
                raise ModelError(f"it cannot be told on which side of {variable} = {point} {relation} holds")
            truths[relation] = sympy.S(bool(slope.is_positive))
    return expr.xreplace(truths).subs(variable, point)


def end_value(expr: sympy.Expr, variable: sympy.Symbol, point: sympy.Expr) -> sympy.Expr:
    """Return the limit at 0 or at the far end, from within the interval."""
    if expr.has(sympy.Piecewise, *_SWITCHES):
        value = _one_sided_limit(_pieces(expr, variable), variable, point, -1 if point == 0 else 1)
    else:
        value = expr.subs(variable, point)
    if value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise ModelError(f"the kernel {expr} has no finite value at {variable} = {point}")
    return value


def _zeros(expr: sympy.Expr, variable: sympy.Symbol, delay: sympy.Expr) -> list[sympy.Expr] | None:
    """List the zeros that may lie strictly within the interval; None if they are not known."""
    numerator = sympy.numer(sympy.together(expr))
    if not (polynomial := numerator.as_poly(variable)):
        if (expr.free_symbols | delay.free_symbols) != {variable}:
            return None
        found = sympy.solveset(expr, variable, sympy.Interval.open(-delay, 0))
        return list(found) if found.is_FiniteSet else None
    if polynomial.degree() == 1:
        roots = [-polynomial.nth(0) / polynomial.nth(1)]
    elif polynomial.domain.is_Numerical or polynomial.degree() < 1:
        roots = polynomial.to_exact().real_roots() if polynomial.degree() > 0 else []
    else:
        return None
    return [root for root in roots if not root.is_nonnegative and not (root + delay).is_nonpositive]


def _discontinuity(
    expr: sympy.Basic, variable: sympy.Symbol, delay: sympy.Expr, bounded: bool
) -> sympy.Basic | None:
    """Return a part that may be discontinuous.

    A pole that lies in the interval only for some values of the symbols is not reported, since the operator
    is unbounded for those values. Inside a `bounded` function, such as atan, it makes a jump and is reported.
    """
    if expr.is_Atom or not expr.has_free(variable):
        return None
    inner, base = expr.args, None
    if isinstance(expr, sympy.Piecewise):
        inner = tuple(piece.expr for piece in expr.args)
    elif isinstance(expr, sympy.log) or (expr.is_Pow and not expr.exp.is_nonnegative):
        base = expr.args[0]
    elif isinstance(expr, sympy.tan):
        base = sympy.cos(expr.args[0])
    elif not (expr.is_Pow or isinstance(expr, (*_CONTINUOUS, sympy.atan)) or hasattr(expr, "_imp_")):
        return expr
    if base is not None and base.has_free(variable) and (bounded or sympy.count_ops(base) < 100):
        zeros = _zeros(base, variable, delay)
        inside = [zero for zero in zeros or () if zero.is_negative and (zero + delay).is_positive]
        if inside or (bounded and zeros != []):
            return expr
    bounded = bounded or isinstance(expr, sympy.atan | sympy.tanh | sympy.exp | sympy.erf)
    return next((found for part in inner if (found := _discontinuity(part, variable, delay, bounded))), None)


def _jump(expr: sympy.Expr, variable: sympy.Symbol, delay: sympy.Expr) -> str:
    """Say where the pieces of an expression may fail to meet."""
    for relation in _relations(expr, variable):
        zeros = _zeros(relation.gts - relation.lts, variable, delay)
        if zeros is None or _discontinuity(relation.gts - relation.lts, variable, delay, True):
            return f"it may jump where {relation} starts to hold"
        for zero in zeros:
            if not _vanishes(
                _one_sided_limit(expr, variable, zero, 1) - _one_sided_limit(expr, variable, zero, -1)
            ):
                return f"it jumps at {variable} = {zero}"
    return ""


def derivative(expr: sympy.Expr, variable: sympy.Symbol, delay: sympy.Expr) -> sympy.Expr:
    """Differentiate a kernel that is continuous on [-delay, 0], and refuse any other."""
    if not expr.has_free(variable):
        return sympy.S.Zero
    pieces = _pieces(expr, variable) if expr.has(sympy.Piecewise, *_SWITCHES) else expr
    fault = _discontinuity(pieces, variable, delay, False)
    if cause := f"{fault} may be discontinuous" if fault is not None else _jump(pieces, variable, delay):
        raise ModelError(
            f"the kernel {expr} cannot be differentiated in {variable} on [-{delay}, 0]: {cause}. "
            "Give the space another delay at that point, and a smooth kernel for each history"
        )
    return pieces.diff(variable)
