"""The multipliers of matrix inequalities, exactly: sums of w q' G q, for vectors q of polynomials."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import sympy
from flint import fmpq_mpoly, fmpq_mpoly_ctx

from pysos.polynomials.terms import Terms, assemble
from pysos.proof.gram import Block, clipped, decompose, products
from pysos.proof.rational import Exponent, context, from_sympy, to_fmpq, to_plain, to_terms, total

#: The rows of a symmetric matrix.
Matrix = Sequence[Sequence[fmpq_mpoly]]
#: A weight w, and a vector q.
Form = tuple[Fraction, tuple[dict[Exponent, int], ...]]


def read_matrix(G: sympy.MatrixBase, variables: Sequence[sympy.Symbol]) -> Matrix:
    """Read a matrix of polynomials with rational coefficients."""
    return [[from_sympy(g, variables).polynomial for g in row] for row in G.tolist()]


def rounded(G: Matrix, count: int) -> Terms:
    """Round a matrix in the first `count` variables to floats."""
    parts = [(i, j, to_terms(g, range(count))) for i, row in enumerate(G) for j, g in enumerate(row)]
    return assemble((len(G), len(G)), parts)


def forms_of(members: np.ndarray, Q: np.ndarray, side: int) -> list[Form]:
    """Factor a Gram matrix, without its negative eigenvalues. Each of `side` rows has all the members."""
    if not (used := np.diag(Q) > 0).any() or not np.isfinite(Q).all():
        return []
    table = np.column_stack([np.tile(members, (side, 1)), np.repeat(np.arange(side), len(members))])
    return [
        (w, tuple({e[:-1]: c for e, c in q.items() if e[-1] == i} for i in range(side)))
        for w, q in clipped((table[used], Q[used][:, used]))
    ]


def multiplier(forms: Sequence[Form], side: int, ring: fmpq_mpoly_ctx) -> Matrix:
    """Return the sum of w q q'."""
    vectors = [(to_fmpq(w), [ring.from_dict(entry) for entry in q]) for w, q in forms]
    span = range(side)
    return [[total((q[i] * q[j] * w for w, q in vectors), ring) for j in span] for i in span]


def places(forms: Sequence[Form]) -> list[tuple[int, Exponent]]:
    """List the rows and members that the vectors use."""
    return sorted({(i, e) for _, q in forms for i, entry in enumerate(q) for e in entry})


def lower_triangle(M: Matrix) -> list[fmpq_mpoly]:
    """List the entries of a symmetric matrix, by rows, up to the diagonal."""
    return [g for i, row in enumerate(M) for g in row[: i + 1]]


def shifted(
    forms: Sequence[Form], side: int, changes: Sequence[fmpq_mpoly], ring: fmpq_mpoly_ctx
) -> Sequence[Form]:
    """Return forms whose sum of w q' G q has gained `changes` times the lower triangle of G.

    They are the given ones if their Gram matrix is not definite enough for that.
    """
    if all(change.is_zero() for change in changes):
        return forms
    used, count, y = places(forms), ring.nvars(), np.eye(side, dtype=int)
    vectors = np.array([[float(w) ** 0.5 * q[i].get(e, 0) for i, e in used] for w, q in forms])
    block: Block = np.array([[*e, *y[i]] for i, e in used]), vectors.T @ vectors
    entries = zip(*np.tril_indices(side), lower_triangle(multiplier(forms, side, ring)), changes)
    target = {
        (*e, *(y[i] + y[j]).tolist()): c
        for i, j, entry, change in entries
        for e, c in to_plain(entry * (1 if i == j else 2) + change).items()
    }
    if (squares := decompose(target, [block], products([block]), context(count + side))) is None:
        return forms
    return [
        (w, tuple({e[:count]: c for e, c in q.items() if e[count + i]} for i in range(side)))
        for w, q in squares
    ]


def weighted(matrices: Sequence[Matrix], forms: Sequence[Sequence[Form]], ring: fmpq_mpoly_ctx) -> fmpq_mpoly:
    """Return the sum of w q' G q over all the matrices."""
    rows = (pair for G, own in zip(matrices, forms) for pair in zip(G, multiplier(own, len(G), ring)))
    return total((g * s for pair in rows for g, s in zip(*pair)), ring)
