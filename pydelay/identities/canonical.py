"""A normal form for an expression within one cell of the domain.

Piecewise functions are replaced by the piece that holds in the cell. Logarithms and roots are split into
factors of known sign, and integrals are reduced by `pydelay.identities.nested`. Equal expressions then often
differ only by a rational identity.
"""

from __future__ import annotations

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from pydelay.identities import nested
from pydelay.identities.atoms import (
    PIECEWISE,
    Budget,
    GiveUp,
    PartialDerivative,
    factored,
    is_small,
    partial_derivative,
    rationalized,
)
from pydelay.identities.cells import Cell, Split
from pydelay.identities.elimination import InverseEntry

_CIRCULAR = (sympy.sin, sympy.cos, sympy.tan, sympy.cot, sympy.sec, sympy.csc)
_TRIGONOMETRIC = (*_CIRCULAR, sympy.sinh, sympy.cosh, sympy.tanh, sympy.coth, sympy.sech, sympy.csch)
_REAL = (sympy.Add, sympy.Mul, sympy.exp, sympy.atan, sympy.erf, PartialDerivative, *_TRIGONOMETRIC)

#: Each of these functions is rewritten in terms of another, so that fewer are left to compare.
_REWRITTEN_BY = {
    sympy.erfc: sympy.erf,
    sympy.asinh: sympy.log,
    sympy.atanh: sympy.log,
    sympy.acos: sympy.asin,
    sympy.sinc: sympy.sin,
    sympy.Mod: sympy.floor,
    sympy.frac: sympy.floor,
    sympy.KroneckerDelta: sympy.Piecewise,
}
#: Finite sums and products are written out up to this many terms, which keeps the result small.
_MOST_SUMMED = 200


def _argument(expr: sympy.Expr) -> sympy.Expr:
    """Return the normal form of a function's argument: multiplied out, with decimals for floats."""
    expr = rationalized(expr)
    if expr.is_Atom or not is_small(expr):
        return expr
    return sympy.expand(sympy.cancel(expr) if expr.is_rational_function() else expr)


def _primes(number: sympy.Rational) -> dict[sympy.Expr, int]:
    return {sympy.Integer(p): k for p, k in sympy.factorrat(number, limit=1000).items()}


def exponential(expr: sympy.Expr) -> sympy.Expr:
    """Write circular and hyperbolic functions by exponentials."""
    return expr.rewrite(list(_TRIGONOMETRIC), sympy.exp) if expr.has(*_TRIGONOMETRIC) else expr


class Canonical:
    """Rewrites expressions for one cell, and raises `Split` where a piece depends on an open sign.

    `rounded` says that the result will be compared within a tolerance.
    """

    def __init__(self, cell: Cell, budget: Budget, rounded: bool):
        self._cell, self._budget, self._rounded = cell, budget, rounded
        self._done: dict[sympy.Basic, sympy.Expr] = {}

    def __call__(self, expr: sympy.Expr) -> sympy.Expr:
        """Return an expression that is equal throughout the cell."""
        if expr not in self._done:
            new = self._rewritten(expr)
            zero = isinstance(new, PartialDerivative) and {(new, False), (-new, False)} <= self._cell.rows
            self._done[expr] = sympy.S.Zero if zero else new
        return self._done[expr]

    def _rewritten(self, expr: sympy.Expr) -> sympy.Expr:
        if isinstance(expr, InverseEntry):
            return InverseEntry(self(expr.matrix), expr.place)
        if isinstance(expr, sympy.ImmutableMatrix):
            return expr.applyfunc(self)
        if expr.is_Atom:
            return expr
        if expr.is_Add or expr.is_Mul:
            return expr.func(*map(self, expr.args))
        if expr.is_Pow:
            return self._power(self(expr.base), _argument(self(expr.exp)))
        if isinstance(expr, sympy.Integral) and all(len(limit) == 3 for limit in expr.limits):
            *inner, (x, low, high) = expr.limits
            body, fresh = (
                sympy.Integral(expr.function, *inner) if inner else expr.function,
                nested.Bound(real=True),
            )
            return self._integral(
                nested.put(body, x, fresh), fresh, _argument(self(low)), _argument(self(high))
            )
        if (
            expr.func in _REWRITTEN_BY
            and (rewritten := expr.rewrite(_REWRITTEN_BY[expr.func], deep=False)) != expr
        ):
            return self(rewritten)
        if isinstance(expr, sympy.Sum | sympy.Product):
            *inner, (k, low, high) = expr.limits
            if (high - low).is_Integer and 0 <= high - low < _MOST_SUMMED:
                self._budget.spend(int(high - low))
                body = expr.func(expr.function, *inner) if inner else expr.function
                join = sympy.Add if isinstance(expr, sympy.Sum) else sympy.Mul
                return self(join(*(body.subs(k, low + j) for j in range(high - low + 1))))
        if isinstance(expr, PIECEWISE):
            try:
                return self._piece(expr)
            except GiveUp:
                return expr
        if isinstance(expr, sympy.Derivative | sympy.Subs) and not expr.has(*PIECEWISE):
            return self._derivative(expr)
        if not isinstance(expr, sympy.Function) or not all(isinstance(a, sympy.Expr) for a in expr.args):
            return expr
        arguments = [_argument(self(argument)) for argument in expr.args]
        if isinstance(expr, AppliedUndef):
            return partial_derivative(expr.func, (0,) * len(arguments))(*arguments)
        if isinstance(expr, sympy.floor | sympy.ceiling) and self._is_real(arguments[0]):
            up = isinstance(expr, sympy.ceiling)
            for k in range(-3, 3):
                if self._cell.known_sign((arguments[0] - k) * (k + 1 - arguments[0])) == 1:
                    return sympy.Integer(k + up)
        return self._log(*arguments) if isinstance(expr, sympy.log) else expr.func(*arguments)

    def _derivative(self, expr: sympy.Expr) -> sympy.Expr:
        """Carry out a derivative or a substitution, unless its body depends on a sign."""
        inside = Canonical(Cell(), self._budget, self._rounded)
        try:
            body = inside(expr.expr)
        except Split:
            return expr
        if not all(x.is_Symbol for x in expr.variables):
            return expr
        if isinstance(expr, sympy.Subs):
            return self(body.subs(dict(zip(expr.variables, expr.point)), simultaneous=True))
        result = body.diff(*expr.variable_count)
        return result if result.has(sympy.Derivative) else self(result)

    def _is_real(self, expr: sympy.Expr) -> bool:
        if expr.is_real:
            return True
        if isinstance(expr, _REAL) or (expr.is_Pow and expr.exp.is_Integer):
            return all(map(self._is_real, expr.args))
        if expr.is_Pow or isinstance(expr, sympy.log):
            return all(map(self._is_real, expr.args)) and self._cell.known_sign(expr.args[0]) == 1
        return False

    def _sign(self, expr: sympy.Expr) -> int:
        if not self._is_real(expr := self(expr)):
            raise GiveUp
        return self._cell.sign(expr)

    def _holds(self, condition: sympy.Basic) -> bool:
        if isinstance(condition, Relational):
            return bool(condition.func(self._sign(condition.lhs - condition.rhs), 0))
        if condition in (sympy.true, sympy.false):
            return bool(condition)
        if isinstance(condition, sympy.And | sympy.Or | sympy.Not | sympy.Xor | sympy.ITE):
            return bool(condition.func(*map(self._holds, condition.args)))
        raise GiveUp

    def _piece(self, expr: sympy.Expr) -> sympy.Expr:
        """Return the piece of a piecewise function that holds in the cell."""
        first, *rest = expr.args
        if isinstance(expr, sympy.Piecewise):
            return next((self(value) for value, condition in expr.args if self._holds(condition)), sympy.nan)
        if isinstance(expr, sympy.Max | sympy.Min):
            for other in rest:
                first = other if self._sign(other - first) == (1 if expr.func is sympy.Max else -1) else first
            return self(first)
        side = sympy.Integer(self._sign(first))
        return side * self(first) if isinstance(expr, sympy.Abs) else expr.func(side, *rest)

    def _power(self, base: sympy.Expr, power: sympy.Expr) -> sympy.Expr:
        """Split a root into roots of positive factors, and write other powers as exponentials."""
        if power.is_Integer:
            return base**power
        base = rationalized(base)
        if not self._is_real(base):
            return base**power
        if not power.is_Rational:
            positive = self._cell.known_sign(base) == 1
            return sympy.exp(_argument(power * self._log(base))) if positive else base**power
        constant, factors = factored(base)
        outside, inside = abs(constant) ** power, sympy.sign(constant)
        for factor, k in factors.items():
            side = self._cell.known_sign(factor) if k % 2 else self._sign(factor)
            if side is None:
                inside *= factor**k
            else:
                outside *= sympy.expand(side * factor) ** (k * power)
                inside *= side ** abs(k) if side else 1
        return outside * inside**power

    def _log(self, argument: sympy.Expr) -> sympy.Expr:
        """Write a logarithm as the sum of those of its positive factors, where their signs are known."""
        if not self._is_real(argument):
            return sympy.log(argument)
        constant, factors = factored(argument)
        signs = {factor: self._cell.known_sign(factor) or 0 for factor in factors}
        if constant * sympy.prod(signs[factor] ** abs(k) for factor, k in factors.items()) <= 0:
            return sympy.log(argument)
        positive = _primes(abs(constant)) | {sympy.expand(signs[f] * f): k for f, k in factors.items()}
        return sympy.Add(*(k * sympy.expand_log(sympy.log(factor)) for factor, k in positive.items()))

    def _integral(self, body: sympy.Expr, x: sympy.Symbol, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr:
        """Cut the interval wherever the integrand changes its piece."""
        self._budget.spend()
        if body.has(sympy.DiracDelta) or not (self._is_real(low) and self._is_real(high)):
            return nested.named(body, ((x, low, high),))
        if (direction := self._cell.sign(high - low)) <= 0:
            return -self._integral(body, x, high, low) if direction else sympy.S.Zero
        try:
            plain = Canonical(self._cell.where(x - low, high - x), self._budget, self._rounded)(body)
        except Split as split:
            if x not in split.factor.free_symbols:
                raise
            if not (slope := split.factor.diff(x)).has(x) and self._cell.sign(slope):
                cut = _argument(-split.factor.subs(x, 0) / slope)
                if self._cell.sign(cut - low) == self._cell.sign(high - cut) == 1:
                    return self._integral(body, x, low, cut) + self._integral(body, x, cut, high)
            plain = body
        return nested.Integrator(self, self._budget, self._rounded)(plain, ((x, low, high),))
