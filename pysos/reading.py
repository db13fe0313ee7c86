"""Turning what a user passes to a program into checked coefficients."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias, TypeVar, cast

import numpy as np
import sympy

from pysos.aliases import Scalar, Symbols
from pysos.errors import ModelError
from pysos.polynomials.bases import MONOMIAL, Basis, as_basis
from pysos.polynomials.convert import require_real
from pysos.polynomials.matrix import MatrixLike, PolyMatrix
from pysos.polynomials.relations import NO_UNION, Inequality
from pysos.polynomials.symbols import is_variable
from pysos.polynomials.terms import COLUMN, ROW, TERM, Terms
from pysos.polynomials.unknowns import Unknown, Unknowns

_Item = TypeVar("_Item")
_Ends: TypeAlias = Sequence[Scalar | None] | np.ndarray | sympy.Interval
#: A polynomial or a relation.
Condition: TypeAlias = MatrixLike | sympy.Rel | Inequality[PolyMatrix]
#: One side of a set's description: conditions, or a mapping to ranges or to values.
Conditions: TypeAlias = (
    Condition
    | Mapping[sympy.Expr, _Ends | Scalar]
    | Iterable[Condition | Mapping[sympy.Expr, _Ends | Scalar]]
)

#: A matrix counts as symmetric up to this relative difference, which the rounding of products can cause.
_ASYMMETRY = 1e-10
_NUMBERS = (sympy.Expr, numbers.Real)
_PAIRS = (tuple, list, np.ndarray, sympy.Tuple)


def listed(value: _Item | Iterable[_Item]) -> list[_Item]:
    """Accept one item where a sequence of them is expected."""
    if isinstance(value, sympy.Expr | sympy.Poly | sympy.Rel | PolyMatrix | str) and not getattr(
        value, "is_Matrix", 0
    ):
        return [cast("_Item", value)]
    if isinstance(value, set | frozenset):
        return sorted(value, key=sympy.default_sort_key)
    return list(cast("Iterable[_Item]", value)) if np.iterable(value) else [cast("_Item", value)]


def indeterminates(variables: Symbols) -> list[sympy.Symbol]:
    """Check a list of distinct symbols."""
    if isinstance(variables, sympy.IndexedBase):
        raise ModelError(f"variables must list the entries of {variables}, as [{variables}[0], ...]")
    variables = listed(variables)
    for variable in variables:
        if not is_variable(variable):
            raise ModelError(f"variables must be sympy symbols, not {variable!r}")
    if len(set(variables)) < len(variables):
        raise ModelError(f"variables lists a symbol twice: {variables}")
    require_plain_symbols(variables)
    return variables


def require_plain_symbols(symbols: Iterable[sympy.Basic]) -> None:
    """Refuse symbols that cannot stand for real numbers, and different ones that look alike."""
    seen: dict[str, sympy.Basic] = {}
    for symbol in symbols:
        require_real(symbol)
        if not isinstance(symbol, sympy.Dummy | Unknown) and seen.setdefault(str(symbol), symbol) != symbol:
            raise ModelError(
                f"two different symbols are named {symbol}: {sympy.srepr(seen[str(symbol)])} and "
                f"{sympy.srepr(symbol)}; use one of them throughout, or rename one"
            )


def one_side(name: str, value: Condition, equality: bool) -> MatrixLike:
    """Rewrite a sympy relation as the expression that it claims to be zero, or nonnegative."""
    if isinstance(value, Inequality) and not equality:
        return value.difference
    if isinstance(value, sympy.Eq) and equality:
        return value.lhs - value.rhs
    if isinstance(value, sympy.Ge | sympy.Le) and not equality:
        return value.gts - value.lts
    if isinstance(value, bool | np.bool_ | sympy.logic.boolalg.BooleanAtom):
        raise ModelError(
            f"{name} got {value} in place of a relation. sympy evaluates a relation that a symbol's "
            "assumptions settle (x >= 0 with positive=True, or x**2 >= 0 with real=True), and a == b always: "
            f"write the expression a - b for {'a = b' if equality else 'a >= b'}"
        )
    if isinstance(value, Inequality | sympy.Rel | sympy.logic.boolalg.BooleanFunction):
        wanted = "sympy.Eq(a, b)" if equality else "a >= b or a <= b"
        raise ModelError(f"{name} takes expressions, or relations {wanted}, not {value}{_remedy(value)}")
    return value


def _remedy(refused: object) -> str:
    if isinstance(refused, sympy.Or):
        return f"; {NO_UNION}"
    if isinstance(refused, sympy.Gt | sympy.Lt):
        return "; nothing strict can be stated, so write >= or <=, with a margin if you need one"
    if isinstance(refused, sympy.Eq):
        return "; an equation belongs in equalities, or in add_eq"
    return ""


def _range(name: str, key: sympy.Expr, ends: _Ends) -> list[sympy.Expr]:
    """Return the inequality, if any, that keeps `key` between two ends. None is no end."""
    if isinstance(ends, sympy.Interval):
        ends = ends.start, ends.end
    try:
        low, high = (
            sympy.sympify(far if end is None else end, strict=True)
            for end, far in zip(ends if isinstance(ends, _PAIRS) else (), (-sympy.oo, sympy.oo), strict=True)
        )
        ordered = low.is_number and high.is_number and bool(low <= high) and low != sympy.oo != -high
    except (TypeError, ValueError, AttributeError):
        ordered = False
    if not ordered:
        raise ModelError(f"{name} must map {key} to two numbers (low, high), the lower first, not {ends!r}")
    sides = [side for side, end in ((key - low, low), (high - key, high)) if end.is_finite]
    return [sympy.Mul(*sides)] if sides else []


def _from_mapping(name: str, values: Mapping[sympy.Expr, _Ends | Scalar], equality: bool) -> list[MatrixLike]:
    found = []
    for key, value in values.items():
        if not isinstance(key, sympy.Expr) or key.is_Matrix:
            raise ModelError(f"the keys of {name} must be symbols or polynomials, not {key!r}")
        if not equality:
            found += _range(name, key, value)
        elif isinstance(value, numbers.Real | sympy.Expr):
            found.append(key - value)
        else:
            raise ModelError(f"{name} must map {key} to its value, not {value!r}; a range is an inequality")
    return found


def condition_list(name: str, values: Conditions, equality: bool) -> list[MatrixLike]:
    """List the expressions that are to be nonnegative, or zero, however the user wrote them down."""
    if isinstance(values, Mapping | sympy.Dict):
        return _from_mapping(name, values, equality)
    if isinstance(values, PolyMatrix | sympy.MatrixBase | sympy.MatrixExpr | np.ndarray):
        if sum(side != 1 for side in values.shape) > 1 and 0 not in values.shape:
            raise ModelError(
                f"{name} is a matrix of shape {values.shape}, which could mean its entries or its "
                "eigenvalues; list the entries, or write semidefinite=[G] to say that G is semidefinite"
            )
        if isinstance(values, PolyMatrix):
            values = [values[i, j] for i, j in np.ndindex(values.shape)]
        elif isinstance(values, np.ndarray):
            values = values.ravel().tolist()
    found = []
    for k, value in enumerate(listed(values)):
        if isinstance(value, Mapping | sympy.Dict):
            found += _from_mapping(name, value, equality)
        elif isinstance(value, sympy.And):
            found += condition_list(name, value.args, equality)
        elif isinstance(value, str | bytes):
            raise ModelError(f"{name}[{k}] is the text {value!r}; write it with sympy symbols")
        else:
            found.append(one_side(name, value, equality))
    return found


class Reader:
    """Reads expressions in one program's indeterminates and unknowns."""

    def __init__(
        self, variables: Symbols, basis: Basis | str | Mapping[sympy.Symbol, Basis | str], unknowns: Unknowns
    ):
        variables, self._unknowns = indeterminates(variables), unknowns
        chosen = basis if isinstance(basis, Mapping) else dict.fromkeys(variables, as_basis(basis))
        if stray := set(chosen) - set(variables):
            raise ModelError(f"basis names {stray.pop()}, which is not among the variables")
        self.bases = {variable: as_basis(chosen.get(variable, MONOMIAL)) for variable in variables}

    def extended(self, variables: Symbols) -> Reader:
        """Return the reader that knows further indeterminates, in monomials."""
        added = [variable for variable in indeterminates(variables) if variable not in self.bases]
        return Reader([*self.bases, *added], self.bases, self._unknowns) if added else self

    def bases_of(self, variables: Symbols | None) -> dict[sympy.Symbol, Basis]:
        """Return the bases of some of the indeterminates; of all for None."""
        variables = self.bases if variables is None else indeterminates(variables)
        if stray := [variable for variable in variables if variable not in self.bases]:
            raise ModelError(f"variables lists {stray[0]}, which is not an indeterminate of this program")
        return {variable: self.bases[variable] for variable in variables}

    def resolve(self, value: MatrixLike) -> MatrixLike:
        """Let a plain symbol, as parsed text gives, stand for the one scalar unknown of that name."""
        if isinstance(value, list | tuple):
            return [self.resolve(part) for part in value]
        if not isinstance(value, sympy.Basic | sympy.MatrixBase):
            return value
        loose = [v for v in value.free_symbols if type(v) is sympy.Symbol and v not in self.bases]
        if not loose:
            return value
        counts = Counter(group.name for group in self._unknowns.groups)
        places = {g.name: g.start for g in self._unknowns.groups if g.size == 1 == counts[g.name]}
        return value.xreplace({v: self._unknowns.symbol(places[v.name]) for v in loose if v.name in places})

    def read(self, name: str, value: MatrixLike) -> PolyMatrix:
        """Convert to the program's bases."""
        try:
            matrix = PolyMatrix(self.resolve(value), self.bases)
        except ModelError as error:
            raise ModelError(f"{name}: {error}") from None
        owner = matrix._terms.owner
        if owner is not None and owner.token != self._unknowns.token:
            raise ModelError(f"{name} has unknowns of another program")
        if not np.isfinite(matrix._terms.values).all():
            raise ModelError(f"{name} has a coefficient that is not finite")
        return matrix

    def symmetric(self, name: str, value: MatrixLike, check: bool = True) -> PolyMatrix:
        """Read a scalar or a symmetric matrix."""
        matrix = self.read(name, value)
        if matrix.shape[0] != matrix.shape[1]:
            raise ModelError(f"{name} must be a scalar or a square matrix, not shape {matrix.shape}")
        if not check:
            return matrix
        skew = (matrix - matrix.T)._terms.folded()
        if len(skew.values) and np.abs(skew.values).max() > _ASYMMETRY * np.abs(matrix._terms.values).max():
            i, j = sorted(skew.index[[ROW, COLUMN], np.abs(skew.values).argmax()].tolist())
            raise ModelError(
                f"{name} is not symmetric: entry ({i}, {j}) is {matrix[i, j]}, "
                f"but entry ({j}, {i}) is {matrix[j, i]}"
            )
        return matrix

    def conditions(self, name: str, values: Conditions, equality: bool) -> tuple[Terms, ...]:
        """Read the known scalar polynomials that describe a set."""
        found = []
        for k, value in enumerate(condition_list(name, values, equality)):
            matrix = self.read(f"{name}[{k}]", value)
            if matrix.shape != (1, 1) or matrix.has_unknowns:
                raise ModelError(f"{name}[{k}] must be a scalar without unknowns, not {matrix}")
            found.append(matrix._terms)
        return tuple(found)

    def stated(self, value: MatrixLike, terms: Terms) -> sympy.Expr | sympy.MatrixBase | Terms:
        """Return what was read as `terms` in the user's own numbers, before rounding or a change of basis."""
        if isinstance(value, PolyMatrix):
            return value._terms.folded()
        value = self.resolve(value.as_expr() if isinstance(value, sympy.Poly) else value)
        if isinstance(value, list | np.ndarray):
            entries = sympy.flatten(value.tolist() if isinstance(value, np.ndarray) else value)
            if len(entries) == np.prod(terms.shape) and all(isinstance(e, _NUMBERS) for e in entries):
                value = sympy.Matrix(*terms.shape, entries)
        if isinstance(value, sympy.MatrixBase):
            return value.as_immutable()
        return sympy.sympify(value) if isinstance(value, _NUMBERS) else terms

    def exponents(
        self, name: str, monomials: MatrixLike | Iterable[MatrixLike], bases: dict[sympy.Symbol, Basis]
    ) -> np.ndarray:
        """Read a list of members of the basis."""
        rows = []
        for monomial in listed(monomials):
            terms = self.read(name, monomial)._terms
            if (
                terms.shape != (1, 1)
                or len(terms.values) != 1
                or terms.owner
                or not set(terms.bases) <= set(bases)
            ):
                raise ModelError(
                    f"{name} must list single members of the basis in {list(bases)}, not {monomial}"
                )
            rows.append(terms.exponents_in(bases)[terms.index[TERM, 0]])
        return np.array(rows, dtype=np.int64).reshape(len(rows), len(bases))
