"""A certificate that was found in centred and scaled variables, shown in the user's own."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import sympy
from flint import fmpq_mpoly

from pysos.gram.certificate import Certificate
from pysos.polynomials.convert import write_sympy
from pysos.proof.check import Problem
from pysos.proof.forms import multiplier, weighted
from pysos.proof.gram import Block, clipped, gram_polynomial
from pysos.proof.rational import Exponent, Frame, to_arrays, to_fmpq, to_plain, to_terms, total
from pysos.proof.relaxation import Relaxation

Points = list[dict[sympy.Symbol, float]]


class FramedCertificate(Certificate):
    """The `Certificate` of p - t that a relaxation found. Each part is converted when it is read."""

    def __init__(
        self,
        problem: Problem,
        solved: Relaxation,
        variables: Sequence[sympy.Symbol],
        minimizers: Callable[[], Points],
    ):
        assert solved.candidate is not None
        self._problem, self._solved, self._candidate = problem, solved, solved.candidate
        self._variables, self._minimizers, self._back = variables, minimizers, solved.frame.inverse()
        self._meanings: dict[sympy.Symbol, sympy.Expr] = {}

    def rewritten(
        self, meanings: dict[sympy.Symbol, sympy.Expr], minimizers: Callable[[], Points]
    ) -> FramedCertificate:
        """Return it with what each new variable stands for in that one's place."""
        shown = FramedCertificate(self._problem, self._solved, self._variables, minimizers)
        shown._meanings, shown._verdict = meanings, self._verdict
        return shown

    def _change(self, exponents: np.ndarray, frame: Frame) -> tuple[list[Exponent], np.ndarray]:
        """Return monomials, and the matrix whose rows write the given ones in them."""
        rows = [to_plain(frame.apply(self._problem.ring.term(exp_vec=tuple(e)))) for e in exponents.tolist()]
        members = sorted({e for row in rows for e in row}, key=lambda e: (sum(e), [-k for k in e]))
        return members, np.array([[float(row.get(e, 0)) for e in members] for row in rows])

    def _monomial(self, exponent: Sequence[int]) -> sympy.Expr:
        return sympy.Mul(*(v**k for v, k in zip(self._variables, exponent) if k)).xreplace(self._meanings)

    def _written(self, q: fmpq_mpoly) -> sympy.Expr:
        return write_sympy(to_terms(self._back.apply(q), self._variables))[0, 0].xreplace(self._meanings)

    def _sum(self, blocks: Sequence[Block]) -> fmpq_mpoly:
        return total((gram_polynomial(block, self._problem.ring) for block in blocks), self._problem.ring)

    @cached_property
    def _blocks(self) -> list[list[Block]]:  # type: ignore[override]
        def moved(exponents: np.ndarray, Q: np.ndarray) -> Block:
            members, T = self._change(exponents, self._back)
            return np.array(members, dtype=int), T.T @ Q @ T

        return [[moved(*block) for block in blocks] for blocks in self._candidate.squares]

    def _members(self, block: np.ndarray) -> list[sympy.Expr]:
        return [self._monomial(exponent) for exponent in block.tolist()]

    @cached_property
    def residual(self) -> float:  # type: ignore[override]
        """The largest coefficient by which the two sides of the identity differ."""
        problem = self._problem
        parts = [*map(self._sum, self._candidate.squares), *self._candidate.multipliers]
        factors = [problem.ring.constant(1), *problem.factors, *problem.equalities]
        right = total((self._back.apply(m) * g for m, g in zip(parts, factors)), problem.ring)
        matrices = problem.within(self._solved.frame).matrices
        right += self._back.apply(weighted(matrices, self._candidate.forms, problem.ring))
        return float(np.abs(to_arrays(problem.p - to_fmpq(self._solved.level) - right)[1]).max(initial=0))

    @cached_property
    def min_eigenvalue(self) -> float:  # type: ignore[override]
        """The least eigenvalue of any Gram matrix."""
        return float(min((np.linalg.eigvalsh(Q)[0] for part in self._blocks for _, Q in part), default=0))

    @cached_property
    def squares(self) -> list[sympy.Expr]:
        """Polynomials whose squares add up to s0."""
        pairs = (pair for block in self._candidate.squares[0] for pair in clipped(block)[::-1])
        return [self._written(self._problem.ring.from_dict(q) * to_fmpq(w**0.5)) for w, q in pairs]

    @property
    def multipliers(self) -> list[sympy.Expr]:
        """The sum of squares s_i for each inequality, and then for each product."""
        return [self._written(self._sum(blocks)) for blocks in self._candidate.squares[1:]]

    @property
    def matrix_multipliers(self) -> list[sympy.Matrix]:
        """The sum of squares S for each `semidefinite` G, which adds the trace of S G."""
        pairs = zip(self._problem.matrices, self._candidate.forms)
        sums = (multiplier(forms, len(G), self._problem.ring) for G, forms in pairs)
        return [sympy.Matrix([list(map(self._written, row)) for row in S]) for S in sums]

    @property
    def equality_multipliers(self) -> list[sympy.Expr]:
        """The polynomial l_j for each equality."""
        return [self._written(m) for m in self._candidate.multipliers]

    @cached_property
    def moments(self) -> dict[sympy.Expr, float]:
        """The dual solution: the moment of each monomial."""
        (exponents, values), frame = self._solved.moments, self._solved.frame
        known = dict(zip(map(tuple, exponents.tolist()), values.tolist()))
        found = {}
        for e in self._change(exponents, self._back)[0]:
            terms = to_plain(frame.apply(self._problem.ring.term(exp_vec=e)))
            found[self._monomial(e)] = sum(float(c) * known.get(m, 0.0) for m, c in terms.items())
        return found

    @cached_property
    def minimizers(self) -> Points:
        """The points that attain the bound. Reading this raises NoSolutionError if none is found."""
        return self._minimizers()
