"""The set of a program's claim: as coefficients for the solver, and in the user's numbers for a proof."""

from __future__ import annotations

from dataclasses import replace
from functools import reduce
from operator import mul

from pysos.gram.claim import Claim
from pysos.polynomials.matrix import MatrixLike, PolyMatrix
from pysos.polynomials.symbols import symbols_in
from pysos.polynomials.terms import Terms
from pysos.proof.claims_refute import Statement
from pysos.reading import Conditions, Reader, condition_list
from pysos.sets import Matrices, minors, product_places, read_matrices


class Region:
    """The arguments of `Program.add_sos` that describe the set, read and checked."""

    def __init__(
        self,
        reader: Reader,
        inequalities: Conditions,
        equalities: Conditions,
        semidefinite: Matrices,
        products: bool | int,
    ):
        self._reader, (self._matrices, others) = reader, read_matrices(semidefinite)
        self._semidefinite = tuple(reader.read("semidefinite", G)._terms for G in self._matrices)
        given, implied = condition_list("inequalities", inequalities, False), minors(self._matrices)
        zero = condition_list("equalities", equalities, True)
        self._written = [*given, *others, *implied, *zero]
        self._above = reader.conditions("inequalities", given, False)
        self._above += reader.conditions("the minors of semidefinite", others, False)
        self._minors = reader.conditions("the minors of semidefinite", implied, False)
        self._zero = reader.conditions("equalities", zero, True)
        self._places = product_places(products, len(self._above))
        self._products = tuple(
            reduce(mul, (PolyMatrix._of(self._above[k]) for k in places))._terms for places in self._places
        )

    def claim(self, matrix: Terms, all_variables: bool) -> Claim:
        """Claim that the matrix is semidefinite here, in the variables that occur or in all."""
        above = self._above + self._minors + self._products
        used = {
            variable for part in (matrix, *above, *self._zero, *self._semidefinite) for variable in part.bases
        }
        bases = {v: basis for v, basis in self._reader.bases.items() if v in used or all_variables}
        return Claim(matrix, above, self._zero, bases, self._semidefinite)

    def default_degree(self, claim: Claim) -> int:
        """Return the claim's default degree, which the minors of a matrix with a multiplier do not raise."""
        return replace(claim, inequalities=self._above + self._products).default_degree()

    def statement(self, expression: MatrixLike, claim: Claim) -> Statement:
        """Return the claim in the user's own numbers."""
        read = [claim.matrix, *self._above, *self._minors, *self._zero]
        parts = [self._reader.stated(*pair) for pair in zip([expression, *self._written], read)]
        used = set(claim.bases).union(*(p.bases if isinstance(p, Terms) else symbols_in(p) for p in parts))
        used.update(*map(symbols_in, self._matrices))
        variables, split = tuple(v for v in self._reader.bases if v in used), len(parts) - len(self._zero)
        above, zero = tuple(parts[1:split]), tuple(parts[split:])
        return Statement(variables, parts[0], above, zero, self._places, tuple(self._matrices))
