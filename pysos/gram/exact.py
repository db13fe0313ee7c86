"""Rational certificates by rounding and projection, after Peyrl and Parrilo (2008)."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy
from flint import fmpq
from scipy import linalg
from sympy import QQ
from sympy.external.gmpy import MPQ
from sympy.polys.matrices import DomainMatrix
from sympy.polys.rings import PolyElement

from pysos.errors import ModelError
from pysos.gram.certificate import Certificate
from pysos.gram.linear import Work, WorkLimitError, solve
from pysos.polynomials.terms import TERM
from pysos.rationals import with_decimals

#: Pairs of (relative eigenvalue counted as zero, largest denominator in the kernel), tried in turn.
_KERNELS = ((0.0, 1), (1e-7, 30), (1e-7, 1000), (1e-5, 30), (1e-5, 300), (1e-3, 30))
_BITS = (8, 20, 44)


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


def _rational(value: float | Fraction) -> MPQ:
    return QQ(*Fraction(value).as_integer_ratio())


def _to_flint(value: MPQ) -> fmpq:
    return fmpq(int(value.numerator), int(value.denominator))


def _length(values: Iterable[MPQ]) -> int:
    """Return the bits of the longest of some rationals."""
    return max((v.numerator.bit_length() + v.denominator.bit_length() for v in values), default=0)


def _range(Q: np.ndarray, zero: float, denominator: int) -> tuple[np.ndarray, np.ndarray]:
    """Return rows I and a rational W with Q near W Q[I, I] W'."""
    values, vectors = np.linalg.eigh(Q)
    span = vectors[:, values > zero] if zero else np.eye(len(Q))
    rows = (
        np.sort(linalg.qr(span.T, mode="r", pivoting=True)[1][: span.shape[1]])
        if span.size
        else np.zeros(0, int)
    )
    W = span @ np.linalg.inv(span[rows])
    simple = [
        [_rational(Fraction(v).limit_denominator(denominator)) for v in column] for column in W.T.tolist()
    ]
    return rows, np.array(simple, dtype=object).reshape(len(rows), len(Q))


def _decompose(R: np.ndarray, basis: list[PolyElement], work: Work) -> list[tuple[MPQ, PolyElement]] | None:
    """Complete the squares of basis' R basis, or return None if R is not semidefinite."""
    found = []
    for k in range(len(R)):
        pivot = R[k, k]
        if pivot < 0 or (pivot == 0 and any(R[k, k:])):
            return None
        if pivot:
            # This pays for the elimination, and for expanding the square when the identity is checked.
            terms = len({m for member, entry in zip(basis[k:], R[k, k:]) if entry for m in member})
            work.arithmetic((len(R) - k) ** 2 + 3 * terms**2, _length(R[k, k:]))
            row = np.array([entry / pivot for entry in R[k, k:]], dtype=object)
            found.append(
                (pivot, sum((basis[k + i] * entry for i, entry in enumerate(row) if entry), 0 * basis[k]))
            )
            R[k:, k:] -= np.outer(R[k, k:], row)
    return found


def _project(
    target: PolyElement, columns: list[PolyElement], guesses: list[float], work: Work
) -> Iterator[list[MPQ]]:
    """Yield, for finer and finer roundings of the guesses, the nearest weights that give the target."""
    place: dict[tuple[int, ...], int] = defaultdict(itertools.count().__next__)
    table = {k: {place[m]: v for m, v in column.items()} for k, column in enumerate(columns) if column}
    wanted = {place[m]: {0: v} for m, v in target.items()}
    At, b = DomainMatrix(table, (len(columns), len(place)), QQ), DomainMatrix(wanted, (len(place), 1), QQ)
    A = At.transpose()
    for column in columns:
        work.arithmetic(len(column) ** 2, _length(column.values()))
    product = (A * At).to_sdm()
    normal = [{j: _to_flint(v) for j, v in product.get(i, {}).items()} for i in range(len(place))]
    unit = 2.0 ** np.ceil(np.log2(max(map(abs, guesses), default=0) or 1.0))
    for bits in _BITS:
        rounded = [_rational(round(g / unit * 2**bits) * unit / 2**bits) for g in guesses]
        x = DomainMatrix({k: {0: v} for k, v in enumerate(rounded) if v}, (len(columns), 1), QQ)
        if (found := solve(normal, list(map(_to_flint, (b - A * x).to_list_flat())), work)) is None:
            return
        steps = {i: QQ(int(v.p), int(v.q)) for i, v in found.items() if v}
        work.arithmetic(sum(map(len, columns)), _length(steps.values()))
        y = DomainMatrix({i: {0: v} for i, v in steps.items()}, (len(place), 1), QQ)
        yield (x + At * y).to_list_flat()


def make_exact(
    certificate: Certificate, p: sympy.Expr, conditions: list[sympy.Expr], work: Work
) -> ExactCertificate | None:
    """Turn a numerical certificate into one whose identity holds in rational arithmetic.

    Return None if no rounding gives one within the `work` that is left.
    """
    try:
        return _rounded(certificate, p, conditions, work)
    except WorkLimitError:
        return None


def _rounded(
    certificate: Certificate, p: sympy.Expr, conditions: list[sympy.Expr], work: Work
) -> ExactCertificate | None:
    constraint = certificate._constraint
    claim, scales = constraint.claim, constraint.scales[:-1]
    ring = sympy.ring([*claim.bases, sympy.Dummy()], QQ)[0]
    target, factors = ring(p), [ring.one, *map(ring, conditions)]

    def scaled(exponent: np.ndarray) -> PolyElement:
        return ring({(*exponent.tolist(), 0): _rational(2 ** -(exponent @ scales))})

    blocks = [
        (k, [scaled(e) for e in block[:, :-1]], Q * np.outer(*[2 ** (block[:, :-1] @ scales)] * 2))
        for k, group in enumerate(certificate._blocks)
        for block, Q in group
    ]
    free = []
    for k in range(len(certificate._blocks), len(factors)):
        terms = certificate._value(constraint.multipliers[k])._terms
        exponents = terms.exponents_in(claim.bases)[terms.index[TERM]]
        free += [
            (k, scaled(e), float(value * 2 ** (e @ scales))) for e, value in zip(exponents, terms.values)
        ]
    size = max((np.abs(Q).max() for *_, Q in blocks), default=0.0)
    for zero, denominator in _KERNELS:
        columns, guesses = [factors[k] * member for k, member, _ in free], [value for *_, value in free]
        faces = []
        for k, members, Q in blocks:
            rows, W = _range(Q, zero * size, denominator)
            basis = [sum((m * w for m, w in zip(members, row) if w), ring.zero) for row in W]
            faces.append((k, basis))
            work.arithmetic(3 * len(factors[k]) * sum(map(len, basis)) ** 2)
            for i, j in zip(*np.tril_indices(len(rows))):
                columns.append(factors[k] * basis[i] * basis[j] * (1 if i == j else 2))
                guesses.append(float(Q[rows[i], rows[j]]))
        for weights in _project(target, columns, guesses, work):
            multipliers, rest = [ring.zero] * len(factors), iter(weights)
            for k, member, _ in free:
                multipliers[k] = multipliers[k] + member * next(rest)
            squares: list[list[tuple[MPQ, PolyElement]]] = [[] for _ in certificate._blocks]
            for k, basis in faces:
                R = np.empty((len(basis), len(basis)), dtype=object)
                for i, j in zip(*np.tril_indices(len(basis))):
                    R[i, j] = R[j, i] = next(rest)
                if (found := _decompose(R, basis, work)) is None:
                    break
                squares[k] += found
                multipliers[k] = multipliers[k] + sum((q * q * w for w, q in found), ring.zero)
            else:
                if sum((m * factor for m, factor in zip(multipliers, factors)), ring.zero) == target:
                    pairs = [[(QQ.to_sympy(w), q.as_expr()) for w, q in group] for group in squares]
                    return ExactCertificate(pairs, [m.as_expr() for m in multipliers[len(squares) :]])
    return None
