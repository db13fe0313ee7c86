"""Exact identities from singular Gram matrices: rounding and projection, after Peyrl and Parrilo (2008).

Each Gram matrix is restricted to a face of the semidefinite cone, by guessing a rational basis of its range.
Its entries are rounded, projected onto the coefficient equations, and factored as L D L' in rational
arithmetic. Definite Gram matrices need none of this; `pysos.proof.gram` treats them at less cost.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx
from scipy import linalg

from pysos.gram.exact import ExactCertificate
from pysos.gram.linear import LeastNorm, Work, WorkLimitError, longest
from pysos.proof.check import Candidate, Problem, Proof, conclude
from pysos.proof.gram import Block, Square
from pysos.proof.rational import Frame, magnitude, to_fmpq, to_fraction, to_plain, to_sympy, total

#: The guesses of a face, tried in turn: the relative eigenvalue that counts as zero, and the largest
#: denominator in the basis of the range. The first is the whole cone. A solver leaves about the square root
#: of its tolerance in place of a zero eigenvalue, and more where the polynomial has a flat minimum.
_FACES = ((0.0, 1), (1e-7, 30), (1e-7, 1000), (1e-5, 30), (1e-5, 300), (1e-3, 30))
#: The bits that are kept of each entry, tried in turn. Fewer bits give shorter coefficients.
_BITS = (8, 20, 44)

#: A weight w and a polynomial q, for w q**2.
Weighted = tuple[fmpq, fmpq_mpoly]


class Identity(NamedTuple):
    """The right side of p = s0 + sum s_i g_i + sum l_j h_j, in the variables of `frame`.

    Each s is given by its weighted `squares`, and the l_j are the `multipliers`.
    """

    squares: list[list[Weighted]]
    multipliers: list[fmpq_mpoly]
    frame: Frame

    def proof(self, problem: Problem) -> Proof | None:
        """Check the identity against a problem, and return the proof of the bound that it gives."""
        squares = [[_with_integers(w, q) for w, q in group] for group in self.squares]
        return conclude(problem, self.frame, squares, self.multipliers)

    def in_sympy(self, variables: Sequence[sympy.Symbol], *, centred: bool = False) -> ExactCertificate:
        """Write the identity in the user's variables; if `centred`, in powers of x - centre."""
        frame = self.frame
        if centred:
            variables = [v - sympy.Rational(c) for v, c in zip(variables, frame.centre)]
            frame = frame._replace(centre=Frame.identity(len(variables)).centre)
        back = frame.inverse()
        squares = [
            [(sympy.Rational(to_fraction(w)), to_sympy(back.apply(q), variables)) for w, q in group]
            for group in self.squares
        ]
        return ExactCertificate(squares, [to_sympy(back.apply(m), variables) for m in self.multipliers])


def _with_integers(w: fmpq, q: fmpq_mpoly) -> Square:
    """Move the denominators of q into the weight."""
    terms = to_plain(q)
    common = math.lcm(*(c.denominator for c in terms.values()))
    return to_fraction(w) / common**2, {e: int(c * common) for e, c in terms.items()}


class _Face(NamedTuple):
    """A rational basis of polynomials, and a Gram matrix in that basis."""

    basis: list[fmpq_mpoly]
    gram: np.ndarray


def _face(block: Block, zero: float, denominator: int, ring: fmpq_mpoly_ctx) -> _Face:
    """Find rows I and a rational W with Q near W Q[I, I] W', and return the basis W' z with Q[I, I]."""
    exponents, Q = block
    values, vectors = np.linalg.eigh(Q)
    span = vectors[:, values > zero] if zero else np.eye(len(Q))
    if not span.size:
        return _Face([], np.zeros((0, 0)))
    rows = np.sort(linalg.qr(span.T, mode="r", pivoting=True)[1][: span.shape[1]])
    members, basis = list(map(tuple, exponents.tolist())), []
    for column in (span @ np.linalg.inv(span[rows])).T.tolist():
        simple = (to_fmpq(Fraction(entry).limit_denominator(denominator)) for entry in column)
        basis.append(ring.from_dict({e: entry for e, entry in zip(members, simple) if entry}))
    return _Face(basis, Q[np.ix_(rows, rows)])


def _completed_squares(
    basis: list[fmpq_mpoly], entries: Iterator[fmpq], ring: fmpq_mpoly_ctx, work: Work
) -> list[Weighted] | None:
    """Factor basis' R basis as L D L', or return None if R is not semidefinite.

    The lower triangle of R is taken, by rows, from `entries`.
    """
    R = np.empty((len(basis), len(basis)), dtype=object)
    for i, j in zip(*np.tril_indices(len(basis))):
        R[i, j] = R[j, i] = next(entries)
    squares = []
    for k in range(len(R)):
        pivot, row = R[k, k], R[k, k:]
        if pivot < 0 or (pivot == 0 and any(row)):
            return None
        if pivot:
            # This pays for the elimination, and for expanding the square when the identity is checked.
            terms = len({e for member, entry in zip(basis[k:], row) if entry for e in member.monoms()})
            work.arithmetic(len(row) ** 2 + 3 * terms**2, longest(row))
            unit_row = np.array([entry / pivot for entry in row], dtype=object)
            squares.append(
                (pivot, total((m * entry for m, entry in zip(basis[k:], unit_row) if entry), ring))
            )
            R[k:, k:] -= np.outer(row, unit_row)
    return squares


def _projections(
    target: fmpq_mpoly, columns: list[fmpq_mpoly], guesses: list[float], work: Work
) -> Iterator[list[fmpq]]:
    """For finer and finer roundings of the guesses, yield the nearest weights that give the target."""
    equations = LeastNorm([dict(column.terms()) for column in columns], work)
    unit = 2.0 ** math.ceil(math.log2(max(map(abs, guesses), default=0) or 1.0))
    for bits in _BITS:
        rounded = [to_fmpq(round(guess / unit * 2**bits) * unit / 2**bits) for guess in guesses]
        residual = target - total((c * x for c, x in zip(columns, rounded) if x), target.context())
        if (changes := equations.solve(dict(residual.terms()))) is None:
            return
        yield [x + change for x, change in zip(rounded, changes)]


def _identities(local: Problem, candidate: Candidate, frame: Frame, work: Work) -> Iterator[Identity]:
    """Yield the identities that the guesses of a face give. `local` is the problem in the frame."""
    ring, split = local.ring, len(candidate.squares)
    given = [ring.constant(1), *local.factors, *local.equalities]
    # With each polynomial scaled to size 1, the eigenvalues of different Gram matrices can be compared.
    size = to_fmpq(magnitude(local.p))
    factors = [g / to_fmpq(magnitude(g)) for g in given]
    units = [size / to_fmpq(magnitude(g)) for g in given]
    blocks = [
        (k, (z, Q / float(to_fraction(units[k]))))
        for k, group in enumerate(candidate.squares)
        for z, Q in group
    ]
    free = [
        (k, ring.from_dict({e: 1}), float(to_fraction(c / units[k])))
        for k, multiplier in enumerate(candidate.multipliers, split)
        for e, c in multiplier.terms()
    ]
    largest = max((np.abs(Q).max() for _, (_, Q) in blocks), default=0.0)
    for zero, denominator in _FACES:
        faces = [(k, _face(block, zero * largest, denominator, ring)) for k, block in blocks]
        columns, guesses = [factors[k] * member for k, member, _ in free], [value for *_, value in free]
        for k, (basis, gram) in faces:
            work.arithmetic(3 * len(factors[k]) * sum(map(len, basis)) ** 2)
            for i, j in zip(*np.tril_indices(len(basis))):
                columns.append(factors[k] * basis[i] * basis[j] * (1 if i == j else 2))
                guesses.append(float(gram[i, j]))
        for weights in map(iter, _projections(local.p / size, columns, guesses, work)):
            multipliers = [ring.constant(0) for _ in given]
            for k, member, _ in free:
                multipliers[k] = multipliers[k] + member * (next(weights) * units[k])
            squares: list[list[Weighted]] = [[] for _ in range(split)]
            for k, face in faces:
                if (found := _completed_squares(face.basis, weights, ring, work)) is None:
                    break
                squares[k] += [(w * units[k], q) for w, q in found]
            else:
                sums = [total((q * q * w for w, q in group), ring) for group in squares]
                if total((m * g for m, g in zip(sums + multipliers[split:], given)), ring) == local.p:
                    yield Identity(squares, multipliers[split:], frame)


def round_to_identity(problem: Problem, candidate: Candidate, work: Work) -> Identity | None:
    """Round a numerical certificate of p to one that holds exactly.

    Return None if no guess of a face gives one within the `work` that is left.
    """
    frame = candidate.frame or Frame.identity(problem.ring.nvars())
    with contextlib.suppress(WorkLimitError):
        return next(_identities(problem.within(frame), candidate, frame, work), None)
    return None
