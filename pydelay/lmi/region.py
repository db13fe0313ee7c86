"""The set over which parameters range."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cmp_to_key
from itertools import pairwise

import sympy
from sympy.core.function import AppliedUndef

from pydelay.symbols import s, theta
from pysos import ModelError, PolyMatrix
from pysos.polynomials.unknowns import Unknown
from pysos.proof.box import enclose, least_on
from pysos.proof.rational import from_sympy, to_plain
from pysos.rationals import with_rationals
from pysos.reading import condition_list, require_plain_symbols

#: Two spellings of one number, such as 0.3 and 3/10, may differ by this much of it.
_ROUNDING = 1e-15


def _rational(expr: sympy.Expr) -> sympy.Expr:
    return sympy.expand(with_rationals(expr))


def _polynomial(condition: object) -> sympy.Expr:
    if isinstance(condition, sympy.Expr) and condition.has(AppliedUndef):
        raise ModelError(
            f"on cannot take the function in {condition}: write a delay that varies as a symbol, "
            "and give its rate to derivative()"
        )
    if not isinstance(condition, sympy.Expr) or not condition.free_symbols or not condition.is_polynomial():
        raise ModelError(f"on takes inequalities between polynomials in parameters, not {condition!r}")
    if condition.has(Unknown) or {v.name for v in condition.free_symbols} & {s.name, theta.name}:
        raise ModelError(f"on cannot take {condition} >= 0: a set has no unknowns, no s and no theta")
    return _rational(condition)


def _spelled_out(condition: object) -> Iterator[object]:
    """Write a range whose ends hold symbols, or a bound on an absolute value, as two conditions."""
    if isinstance(condition, Mapping):
        for key, ends in condition.items():
            pair = isinstance(ends, list | tuple) and len(ends) == 2 and isinstance(key, sympy.Expr)
            if pair and any(getattr(end, "free_symbols", None) for end in ends):
                yield from (sign * (key - end) for sign, end in zip((1, -1), ends) if end is not None)
            else:
                yield {key: ends}
    elif isinstance(condition, sympy.Ge | sympy.Le) and isinstance(condition.lts, sympy.Abs):
        yield from (condition.gts + sign * condition.lts.args[0] for sign in (1, -1))
    elif condition is not sympy.true and condition is not True:
        yield condition


def _assumed(parameter: sympy.Symbol) -> list[sympy.Expr]:
    """Return what a symbol's assumptions say is nonnegative."""
    return [side for side in (parameter, -parameter) if side.is_nonnegative]


def _conflict(parameter: sympy.Symbol) -> ModelError:
    return ModelError(
        f"the set given to on must keep {parameter} within the assumptions of {sympy.srepr(parameter)}, "
        f"since sympy has simplified by them, as in abs({parameter}): declare it with real=True alone"
    )


def _implied(delay: sympy.Symbol, conditions: Iterable[sympy.Expr]) -> list[sympy.Expr]:
    """Return h >= 0 for a delay that is declared positive, since sympy turns that relation into True.

    No other parameter gets a bound from its assumptions: k >= -5 turns into True as well.
    """
    if not delay.is_nonnegative:
        return []
    own = enclose(1, [from_sympy(c, [delay])[0] for c in conditions if c.free_symbols == {delay}], [])
    if own and not isinstance(low := own[0][0], float) and low < 0:
        raise _conflict(delay)
    return [delay]


class Region:
    """A bounded set of parameters, with a box that holds it.

    While the ends of its ranges are symbols, it has no box, and can only be shown or take values.
    `delays` are the expressions that the form uses as delays, for which negative values have no meaning.

    Attributes
    ----------
    typed : list
        The conditions as they were given, without those that delays imply.
    stated : list
        The polynomials that are nonnegative on it.
    box : dict
        Each parameter's least and greatest value.
    variables : dict
        For each parameter that is not fixed, the variable that runs over [-1, 1] in its place.
    cutting : list of PolyMatrix
        In those variables, the conditions that the box does not imply.
    """

    def __init__(self, conditions: Iterable[object] = (), delays: Collection[sympy.Expr] = ()):
        given = [part for condition in conditions for part in _spelled_out(condition)]
        if any(isinstance(c, sympy.Gt | sympy.Lt) for c in given):
            raise ModelError("on needs a closed set: write >= or <=")
        self.typed = [_polynomial(c) for c in condition_list("on", given, False)]
        symbols = sorted(set().union(*(c.free_symbols for c in self.typed)), key=sympy.default_sort_key)
        require_plain_symbols(symbols)
        implied = [c for p in symbols if p in delays for c in _implied(p, self.typed)]
        self.stated = self.typed + [c for c in implied if c not in self.typed]
        self._symbols = symbols
        found = enclose(len(symbols), [from_sympy(c, symbols)[0] for c in self.stated], []) if symbols else []
        if found is None:
            raise ModelError("the set given to on is empty")
        self._unbounded = [p for p, ends in zip(symbols, found) if any(isinstance(x, float) for x in ends)]
        tied = {p for c in self.stated if len(c.free_symbols) > 1 for p in c.free_symbols}
        self.require_bounded(but=tied)
        self._intervals = found = [] if self._unbounded else found
        self.box = {p: (sympy.Rational(low), sympy.Rational(high)) for p, (low, high) in zip(symbols, found)}
        self.variables = {p: sympy.Dummy(p.name) for p, (low, high) in self.box.items() if low < high}
        for p in self.box:
            fractional = p.is_integer and not all(end.is_integer for end in self.box[p])
            if fractional or not all(map(self.is_nonnegative, _assumed(p))):
                raise _conflict(p)
        self._values = {
            p: (low + high) / 2 + (high - low) / 2 * self.variables.get(p, 0)
            for p, (low, high) in self.box.items()
        }
        cutting = [PolyMatrix(c.xreplace(self._values)) for c in self.described()[1] if self.box]
        self.cutting = [c / c.largest() for c in cutting]

    def require_bounded(self, but: Iterable[sympy.Symbol] = ()) -> None:
        """Refuse a set that has no box."""
        if free := [p for p in self._unbounded if p not in but]:
            hints = (
                f". By the assumptions of {p}, sympy drops bounds on it and rewrites abs({p}): "
                f"write on({{{p}: (low, high)}})"
                for p in free
                if _assumed(p)
            )
            raise ModelError(
                f"the set given to on must be bounded: give {' and '.join(map(str, free))} a least and a "
                f"greatest value, or put numbers in with subs(){next(hints, '')}"
            )

    def described(self) -> tuple[dict[sympy.Symbol, tuple[sympy.Expr, sympy.Expr]], list[sympy.Expr]]:
        """Return the box, and the conditions that it does not imply."""
        return self.box, [c for c in self.stated if not self._on_box(c)]

    def substituted(
        self, substitute: Callable[[sympy.Expr], sympy.Expr], delays: Collection[sympy.Expr]
    ) -> Region:
        """Put values in for symbols. Those of a parameter must lie in the set."""
        conditions = []
        for old in self.stated:
            if not (new := sympy.expand(substitute(old))).is_number:
                conditions += [new] if old in self.typed or not new.is_Symbol or not _assumed(new) else []
            elif new < -_ROUNDING * sum(abs(substitute(term)) for term in sympy.Add.make_args(old)):
                raise ModelError(f"the values lie outside the set given to on, where {old} >= 0")
        return Region(conditions, delays)

    def _on_box(self, expr: sympy.Expr, slack: float = 0.0) -> bool:
        """Tell whether a polynomial is shown to be at least -`slack` on the whole box."""
        if expr.is_number:
            return bool(expr >= -slack)
        if not expr.free_symbols <= self.box.keys() or not expr.is_polynomial():
            return False
        if len(expr.free_symbols) == 1:
            (p,) = expr.free_symbols
            (low, high), polynomial = self.box[p], sympy.Poly(expr, p, extension=True)
            places = [low, high, *(x for x in polynomial.diff().real_roots() if low < x < high)]
            return all(polynomial.as_expr().subs(p, x) >= -slack for x in places)
        if affine := [p for p in self.box if sympy.degree(expr, p) == 1]:
            return all(
                self._on_box(sympy.expand(expr.subs(affine[0], end)), slack) for end in self.box[affine[0]]
            )
        return least_on(to_plain(from_sympy(expr, self._symbols)[0]), self._intervals) >= -slack

    def _shows_order(self, shorter: sympy.Expr, longer: sympy.Expr) -> bool:
        """Tell whether shorter <= longer follows from the box and a multiple of at most one condition."""
        gap = _rational(longer - shorter)
        # Against zero, only a constant term can be a rounded spelling of an end of the box.
        rounded = longer if shorter else longer.as_coeff_Add()[0]
        slack = _ROUNDING * float(max(map(abs, rounded.as_coefficients_dict().values())))
        terms = gap.as_coefficients_dict()
        multiples = [
            terms[term] / value * c
            for c in self.stated
            for term, value in c.as_coefficients_dict().items()
            if term != 1 and terms.get(term, 0) / value > 0
        ]
        return any(self._on_box(sympy.expand(gap - part), slack) for part in (0, *multiples))

    def is_nonnegative(self, expr: sympy.Expr) -> bool:
        """Tell whether the set shows that a polynomial is never negative."""
        return self._shows_order(sympy.S.Zero, expr)

    def ordered(self, lags: list[sympy.Expr]) -> list[sympy.Expr]:
        """Sort lags, as far as the set decides their order."""
        return sorted(lags, key=cmp_to_key(lambda a, b: self._shows_order(b, a) - self._shows_order(a, b)))

    def require_order(self, lags: Sequence[sympy.Expr]) -> None:
        """Refuse lags that may fail to increase."""
        for shorter, longer in pairwise(lags):
            self.require_known((longer - shorter).free_symbols, "a delay")
            if not self._shows_order(shorter, longer):
                a, b, c, d = (sympy.sstr(x, full_prec=False) for x in (-shorter, -longer, shorter, longer))
                raise ModelError(
                    f"a history is read at {a} and at {b}, so the claim needs "
                    f"{c} <= {d}, which its set does not show: add that to on()"
                )

    def require_known(self, symbols: set[sympy.Symbol], place: str) -> None:
        """Refuse a symbol that is no parameter, no unknown, and neither s nor theta."""
        others = {v for v in symbols if not isinstance(v, Unknown)} - {s, theta}
        if stray := sorted(others - self.box.keys(), key=str):
            raise ModelError(
                f"{stray[0]} has no value, in {place}: put numbers in with subs() before solving, "
                "or give its range with on()"
            )

    def normalized(self, matrix: PolyMatrix) -> PolyMatrix:
        """Write a polynomial in the parameters as one in the `variables`."""
        return matrix.subs({p: self._values[p] for p in matrix.variables if p in self._values})

    def point(self, place: dict[sympy.Symbol, float]) -> dict[sympy.Symbol, float]:
        """Return the parameters' values where the `variables` have these; by default the middle."""
        full = {t: place.get(t, 0.0) for t in self.variables.values()}
        return {p: float(value.xreplace(full)) for p, value in self._values.items()}

    def largest(self, expr: sympy.Expr) -> float:
        """Bound a polynomial in the parameters on the box."""
        return float(sum(map(abs, sympy.expand(expr.xreplace(self._values)).as_coefficients_dict().values())))
