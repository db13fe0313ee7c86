"""A solved sum-of-squares constraint."""

from __future__ import annotations

from functools import cached_property
from typing import Protocol

import numpy as np
import sympy
from scipy.linalg import block_diag

from pysos.aliases import Symbolic
from pysos.errors import NoSolutionError
from pysos.gram.matching import Constraint
from pysos.gram.minimizers import extract
from pysos.polynomials.matrix import PolyMatrix
from pysos.polynomials.monomials import members
from pysos.polynomials.terms import Terms
from pysos.sdp.data import Point
from pysos.verification import Record, Saveable, refusal


class ClaimVerdict(Protocol):
    """What `pysos.proof` can show of a claim."""

    @property
    def proved(self) -> bool:
        """Whether it is proved."""

    @property
    def counterexample(self) -> dict[sympy.Symbol, sympy.Expr] | None:
        """A point where it fails."""

    def known(self) -> str:
        """Say what has been shown so far, without further work."""

    def claim(self) -> Record:
        """Write the claim and its proof for a file, or raise NoSolutionError."""


def _number_text(value: sympy.Expr) -> str:
    if len(str(value)) < 12:
        return str(value)
    return format(float(value), ".12g") if 1e-300 < abs(float(value)) < 1e300 else str(value.evalf(12))


def point_text(point: dict[sympy.Symbol, sympy.Expr]) -> str:
    """Write a point for a message."""
    shown = [f"{v} = {_number_text(c)}" for v, c in point.items()]
    return ", ".join(shown[:8] + ["..."] * (len(shown) > 8)) or "every point"


def verdict_text(proved: bool, counterexample: dict[sympy.Symbol, sympy.Expr] | None) -> str:
    """Say which of the three answers holds."""
    if counterexample is not None:
        return f"refuted at {point_text(counterexample)}"
    return "proved" if proved else "only numerical"


class Certificate(Saveable):
    """The identity p = s0 + sum s_i g_i + sum l_j h_j that a solve found, with s0 = basis' gram basis.

    For a matrix constraint the members of `basis`, and the `squares`, are columns q, and s0 is
    the sum of the products q q'.

    Attributes
    ----------
    residual : float
        The largest coefficient by which the two sides of the identity differ.
    min_eigenvalue : float
        The least eigenvalue of any Gram matrix, those of the multipliers included.
    """

    _verdict: ClaimVerdict | None = None

    def __init__(self, constraint: Constraint, point: Point):
        self._constraint, self._unknowns, value = constraint, point.x, self._value
        #: The constraint's variables are the user's less these numbers.
        self._centre: dict[sympy.Symbol, sympy.Rational] = {}
        self._moments = -point.y[constraint.equations] * constraint.weights
        self._blocks: list[list[tuple[np.ndarray, np.ndarray]]] = []
        for blocks, grams in zip(constraint.bases.squares, constraint.grams):
            pairs = [(block, value(gram).to_array()) for block, gram in zip(blocks, grams)]
            self._blocks.append(
                [(b[used], Q[used][:, used]) for b, Q in pairs if (used := Q.any(axis=0)).any()]
            )
        self.residual = value(constraint.difference).largest()
        self._forms = [value(form.gram).to_array() for form in constraint.forms]
        matrices = [*(Q for blocks in self._blocks for _, Q in blocks), *self._forms]
        least = (np.linalg.eigvalsh(Q)[0] for Q in matrices if len(Q))
        self.min_eigenvalue = float(min(least, default=0.0))

    def _value(self, terms: Terms) -> PolyMatrix:
        return PolyMatrix._of(terms.with_values(self._unknowns))

    @property
    def proved(self) -> bool:
        """Whether the claim, as stated and with the solution's numbers, is proved with no tolerance.

        The proof is looked for when this is first read, and may take a few more solves.
        """
        return self._verdict is not None and self._verdict.proved

    @property
    def counterexample(self) -> dict[sympy.Symbol, sympy.Expr] | None:
        """A point of the set where that claim fails, if a search finds one."""
        return None if self._verdict is None else self._verdict.counterexample

    def _claims(self) -> list[Record]:
        if self._verdict is None:
            raise refusal("the claim is only numerical")
        return [self._verdict.claim()]

    def _products(self, exponents: np.ndarray) -> list[sympy.Expr]:
        products, moved = members(exponents, self._constraint.claim.bases), self._centre.items()
        return [p.xreplace({v: v - c for v, c in moved}) for p in products] if moved else products

    def _members(self, block: np.ndarray) -> list[Symbolic]:
        claim = self._constraint.claim
        count = len(claim.bases)
        products = self._products(block[:, :count])
        if self._constraint.scalar:
            return products
        return [product * sympy.Matrix(row) for product, row in zip(products, block[:, count:].tolist())]

    @cached_property
    def blocks(self) -> list[tuple[list[Symbolic], np.ndarray]]:
        """The basis and the Gram matrix of each diagonal block of s0."""
        return [(self._members(block), Q) for block, Q in self._blocks[0]]

    @property
    def basis(self) -> list[Symbolic]:
        """The members of all blocks, in order."""
        return [member for block, _ in self.blocks for member in block]

    @property
    def gram(self) -> np.ndarray:
        """The block-diagonal Gram matrix of s0."""
        return block_diag(np.zeros((0, 0)), *(Q for _, Q in self._blocks[0]))

    @cached_property
    def squares(self) -> list[Symbolic]:
        """Polynomials whose squares add up to s0."""
        found = []
        for block, Q in self.blocks:
            scale = np.sqrt(np.abs(np.diag(Q))) + 1e-300
            values, vectors = np.linalg.eigh(Q / scale / scale[:, None])
            for k in np.flatnonzero(values > 1e-12)[::-1]:
                weights = (np.sqrt(values[k]) * scale * vectors[:, k]).tolist()
                found.append(sum((w * member for w, member in zip(weights, block)), 0 * block[0]))
        return found

    def _polynomials(self, parts: list[Terms]) -> list[Symbolic]:
        matrices = [self._value(part).to_sympy() for part in parts]
        return [matrix[0, 0] if self._constraint.scalar else matrix for matrix in matrices]

    @property
    def multipliers(self) -> list[Symbolic]:
        """The sum of squares s_i for each inequality, and then for each product."""
        return self._polynomials(self._constraint.multipliers[1 : len(self._blocks)])

    @property
    def matrix_multipliers(self) -> list[Symbolic]:
        """The sum of squares S for each `semidefinite` G, which adds the sum of S[i, j] G[i, j].

        For a matrix constraint S[i, j] is a block.
        """
        return [self._value(form.S).to_sympy() for form in self._constraint.forms]

    @property
    def equality_multipliers(self) -> list[Symbolic]:
        """The polynomial l_j for each equality."""
        return self._polynomials(self._constraint.multipliers[len(self._blocks) :])

    @cached_property
    def moments(self) -> dict[sympy.Expr, float] | dict[sympy.Expr, np.ndarray]:
        """The dual solution: the moment of each basis member, a symmetric array for a matrix constraint."""
        claim, matched = self._constraint.claim, self._constraint.matched
        count = len(claim.bases)
        found: dict[sympy.Expr, np.ndarray] = {}
        products = self._products(matched[:, :count])
        if self._constraint.scalar:
            return dict(zip(products, self._moments.tolist()))
        for product, in_y, value in zip(products, matched[:, count:], self._moments):
            i, j = np.repeat(np.arange(claim.side), in_y)
            moment = found.setdefault(product, np.zeros((claim.side, claim.side)))
            moment[i, j] = moment[j, i] = value if i == j else value / 2
        return found

    @cached_property
    def minimizers(self) -> list[dict[sympy.Symbol, float]]:
        """The points of the set where the solved polynomial vanishes, found from the moments.

        Each point is checked, and there may be others. Reading this raises NoSolutionError if none is found.
        """
        constraint = self._constraint
        if constraint.claim.side != 1:
            raise NoSolutionError("minimizers exist only for a scalar constraint")
        points = extract(constraint, self._value(constraint.claim.matrix), self._moments)
        return [{v: value + float(self._centre.get(v, 0)) for v, value in p.items()} for p in points]

    def __repr__(self) -> str:
        sides = [len(Q) for _, Q in self._blocks[0]]
        shown = ", ".join(map(str, sides[:10])) + (", ..." if len(sides) > 10 else "")
        checks = f"residual {self.residual:.1e}, least eigenvalue {self.min_eigenvalue:.1e}"
        verdict = "only numerical" if self._verdict is None else self._verdict.known()
        return f"<Certificate: Gram blocks [{shown}], {checks}, {verdict}>"
