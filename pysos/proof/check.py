"""From a numerical certificate to a proof, with no tolerance.

Floating point only proposes squares. What they leave of the polynomial is computed in rational
arithmetic, and is bounded term by term on a box that holds the set.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from flint import fmpq_mpoly, fmpq_mpoly_ctx

from pysos.gram.linear import Work, WorkLimitError
from pysos.proof.box import End, Interval, enclose, least_on, within_frame
from pysos.proof.forms import Form, Matrix, lower_triangle, multiplier, shifted, weighted
from pysos.proof.gram import Block, Square, clipped, decompose, expand, gram_polynomial, repair
from pysos.proof.gram import products as reachable
from pysos.proof.rational import (
    Exponent,
    Frame,
    Plain,
    context,
    from_plain,
    to_fmpq,
    to_plain,
    total,
)
from pysos.verify.plain import rounded_down

#: Products of inequalities, each as the places of its factors.
Products = tuple[tuple[int, ...], ...]
_Number = TypeVar("_Number", int, Fraction)


@dataclass(frozen=True, eq=False)
class Problem:
    """The polynomial `p`, on the set where the `inequalities` are >= 0 and the `equalities` vanish.

    A certificate may also use the `products`, and `matrices` whose minors are among the inequalities.
    """

    p: fmpq_mpoly
    inequalities: Sequence[fmpq_mpoly] = ()
    equalities: Sequence[fmpq_mpoly] = ()
    products: Products = ()
    matrices: Sequence[Matrix] = ()

    @cached_property
    def factors(self) -> list[fmpq_mpoly]:
        """What the sums of squares multiply: the inequalities, and then their products."""
        given, one = self.inequalities, self.ring.constant(1)
        return [*given, *(math.prod((given[k] for k in places), start=one) for places in self.products)]

    @property
    def ring(self) -> fmpq_mpoly_ctx:
        """The context of all the polynomials."""
        return self.p.context()

    @cached_property
    def box(self) -> list[Interval] | None:
        """Intervals that hold the set; None if they show it to be empty.

        If the roots of the conditions take too much work, only the linear and quadratic ones are used.
        """
        parts = self.inequalities, self.equalities
        try:
            return enclose(self.ring.nvars(), *parts, Work().arithmetic)
        except WorkLimitError:
            above, zero = ([g for g in part if g.total_degree() <= 2] for part in parts)
            return enclose(self.ring.nvars(), above, zero)

    def within(self, frame: Frame) -> Problem:
        """Change the variables."""
        above, zero = ([frame.apply(g) for g in part] for part in (self.inequalities, self.equalities))
        matrices = [[list(map(frame.apply, row)) for row in G] for G in self.matrices]
        return Problem(frame.apply(self.p), above, zero, self.products, matrices)


class Candidate(NamedTuple):
    """A numerical certificate: Gram blocks for 1 and for each factor, a multiplier for each equality.

    A block is a pair of exponents, one row for each monomial, and a Gram matrix. If there is a
    `frame`, all are in its variables. Each matrix inequality has exact `forms`.
    """

    squares: Sequence[Sequence[Block]]
    multipliers: Sequence[fmpq_mpoly] = ()
    frame: Frame | None = None
    forms: Sequence[Sequence[Form]] = ()


@dataclass(frozen=True, repr=False)
class Proof:
    """Plain data that proves p >= `bound` where the `inequalities` are >= 0 and the `equalities` vanish.

    In the variables of `frame`, p = s0 + sum s_i g_i + sum l_j h_j + r. Each s is a sum of w q**2 over
    its pairs in `squares`, the l_j are the `multipliers`, and the terms of r add up to at least
    `bound` on the box that `enclose` finds. An infinite bound says that the set is empty.
    The g_i are the inequalities, and then their `products`. Each G of the `matrices` is semidefinite on
    the set, and adds w q' G q for its pairs in `forms`.
    """

    p: Plain
    inequalities: tuple[Plain, ...]
    equalities: tuple[Plain, ...]
    bound: End
    frame: Frame
    squares: tuple[tuple[Square, ...], ...]
    multipliers: tuple[Plain, ...]
    products: Products = ()
    matrices: tuple[list[list[Plain]], ...] = ()
    forms: Sequence[Sequence[Form]] = ()

    def _read(self) -> tuple[Problem, list[fmpq_mpoly]]:
        ring = context(len(self.frame.centre))
        above, zero, multipliers = (
            [from_plain(q, ring) for q in part]
            for part in (self.inequalities, self.equalities, self.multipliers)
        )
        matrices = [[[from_plain(g, ring) for g in row] for row in G] for G in self.matrices]
        return Problem(from_plain(self.p, ring), above, zero, self.products, matrices), multipliers

    def is_identity(self) -> bool:
        """Return whether r is the constant `bound`, so that the box plays no part."""
        problem, multipliers = self._read()
        sums = [expand(group, problem.ring) for group in self.squares]
        rest = _remainder(problem.within(self.frame), sums, multipliers, self.forms)
        return isinstance(self.bound, Fraction) and (rest - to_fmpq(self.bound)).is_zero()

    def verify(self) -> bool:
        """Check the proof again, in rational arithmetic alone."""
        problem, multipliers = self._read()
        return self.bound <= _least(problem, self.frame, self.squares, multipliers, self.forms)

    def among(self, places: Sequence[int | None]) -> Proof:
        """Return it in other variables: each is the old one at its place, or is new."""

        def moved(q: Mapping[Exponent, _Number]) -> dict[Exponent, _Number]:
            return {tuple(0 if k is None else e[k] for k in places): c for e, c in q.items()}

        centre, scale = (
            tuple(Fraction(new) if k is None else part[k] for k in places)
            for new, part in enumerate(self.frame)
        )
        above, zero, free = (
            tuple(moved(q) for q in part) for part in (self.inequalities, self.equalities, self.multipliers)
        )
        squares = tuple(tuple((w, moved(q)) for w, q in group) for group in self.squares)
        matrices = tuple([list(map(moved, row)) for row in G] for G in self.matrices)
        forms = [[(w, tuple(map(moved, q))) for w, q in group] for group in self.forms]
        parts = squares, free, self.products, matrices, forms
        return Proof(moved(self.p), above, zero, self.bound, Frame(centre, scale), *parts)

    def __repr__(self) -> str:
        return f"<Proof of p >= {rounded_down(self.bound)}, by {sum(map(len, self.squares))} squares>"


def _remainder(
    local: Problem,
    sums: Sequence[fmpq_mpoly],
    multipliers: Sequence[fmpq_mpoly],
    forms: Sequence[Sequence[Form]],
) -> fmpq_mpoly:
    pairs = [*zip(sums, [local.ring.constant(1), *local.factors]), *zip(multipliers, local.equalities)]
    return (
        local.p
        - total((m * factor for m, factor in pairs), local.ring)
        - weighted(local.matrices, forms, local.ring)
    )


def _least(
    problem: Problem,
    frame: Frame,
    squares: Sequence[Sequence[Square]],
    multipliers: Sequence[fmpq_mpoly],
    forms: Sequence[Sequence[Form]],
) -> End:
    """Return the bound that these squares prove. Every proof depends on this function."""
    if problem.box is None:
        return math.inf
    if any(w < 0 for group in (*squares, *forms) for w, _ in group) or any(s <= 0 for s in frame.scale):
        return -math.inf
    rest = _remainder(
        problem.within(frame), [expand(group, problem.ring) for group in squares], multipliers, forms
    )
    return least_on(to_plain(rest), within_frame(problem.box, *frame))


def conclude(
    problem: Problem,
    frame: Frame,
    squares: Sequence[Sequence[Square]],
    multipliers: Sequence[fmpq_mpoly],
    forms: Sequence[Sequence[Form]] = (),
) -> Proof | None:
    """Return the proof that exact squares give, if its bound is above minus infinity."""
    if not (bound := _least(problem, frame, squares, multipliers, forms)) > -math.inf:
        return None
    above, zero, free = (
        tuple(map(to_plain, part)) for part in (problem.inequalities, problem.equalities, multipliers)
    )
    matrices = tuple([list(map(to_plain, row)) for row in G] for G in problem.matrices)
    parts = tuple(map(tuple, squares)), free, problem.products, matrices, forms
    return Proof(to_plain(problem.p), above, zero, bound, frame, *parts)


def _frame(problem: Problem, candidate: Candidate) -> Frame:
    return candidate.frame or Frame.identity(problem.ring.nvars())


def prove_on_box(problem: Problem, candidate: Candidate) -> Proof | None:
    """Replace each Gram matrix by L L', and let the box bound the whole residual."""
    squares = [[square for block in blocks for square in clipped(block)] for blocks in candidate.squares]
    return conclude(problem, _frame(problem, candidate), squares, candidate.multipliers, candidate.forms)


def prove_inside(problem: Problem, candidate: Candidate, levels: Sequence[Fraction]) -> Proof | None:
    """Prove p >= the first of `levels` at which s0 stays definite after absorbing the exact residual."""
    proof = _absorbed(problem, candidate, levels, False)
    return proof or (_absorbed(problem, candidate, levels, True) if any(candidate.forms) else None)


def _absorbed(
    problem: Problem, candidate: Candidate, levels: Sequence[Fraction], move_forms: bool
) -> Proof | None:
    """Do as `prove_inside` does. The multipliers of the matrices change only with `move_forms`."""
    ring, frame, forms = problem.ring, _frame(problem, candidate), list(candidate.forms)
    local, groups = problem.within(frame), candidate.squares
    sums = [total((gram_polynomial(block, ring) for block in blocks), ring) for blocks in groups]
    multipliers, cells_of = list(candidate.multipliers), [reachable(blocks) for blocks in groups]
    rest = _remainder(local, sums, multipliers, forms) - to_fmpq(levels[0])
    if unmatched := {e: value for e, value in to_plain(rest).items() if e not in cells_of[0]}:
        # Only the other multipliers can cancel what is no product of two members of the free basis.
        supports = [*(list(cells) for cells in cells_of[1:]), *(list(to_plain(m)) for m in multipliers)]
        factors, moved = [*local.factors, *local.equalities], local.matrices if move_forms else ()
        for G, own in zip(moved, forms):
            factors += lower_triangle(G)
            supports += [list(to_plain(s)) for s in lower_triangle(multiplier(own, len(G), ring))]
        changes = iter(repair(unmatched, cells_of[0], factors, supports, ring))
        sums[1:] = [s + next(changes) for s in sums[1:]]
        multipliers = [m + next(changes) for m in multipliers]
        for k, G in enumerate(moved):
            forms[k] = shifted(forms[k], len(G), [next(changes) for _ in lower_triangle(G)], ring)
    squares = []
    for s, blocks, cells in zip(sums[1:], groups[1:], cells_of[1:]):
        found = decompose(to_plain(s), blocks, cells, ring)
        squares.append([q for block in blocks for q in clipped(block)] if found is None else found)
    sums = [ring.constant(0), *(expand(group, ring) for group in squares)]
    target = defaultdict(Fraction, to_plain(_remainder(local, sums, multipliers, forms)))
    constant = target[origin := (0,) * ring.nvars()]
    for level in levels:
        target[origin] = constant - level
        wanted = {e: value for e, value in target.items() if e in cells_of[0]}
        if (free := decompose(wanted, groups[0], cells_of[0], ring)) is not None:
            return conclude(problem, frame, [free, *squares], multipliers, forms)
    return None


def check(
    p: fmpq_mpoly,
    inequalities: Sequence[fmpq_mpoly],
    equalities: Sequence[fmpq_mpoly],
    candidate: Candidate,
) -> Proof | None:
    """Prove p >= 0 on the set from a numerical certificate, or return None. For a matrix, p is y' M y."""
    return check_problem(Problem(p, inequalities, equalities), candidate)


def check_problem(problem: Problem, candidate: Candidate) -> Proof | None:
    """Do as `check` does, with the problem's products and matrices."""
    if not all(np.isfinite(Q).all() for blocks in candidate.squares for _, Q in blocks):
        return None
    squares = [
        [(z[used], Q[used][:, used]) for z, Q in blocks if (used := np.diag(Q) > 0).any()]
        for blocks in candidate.squares
    ]
    candidate = candidate._replace(squares=squares)
    proof = prove_inside(problem, candidate, [Fraction(0)])
    if proof is None or proof.bound < 0:
        proof = prove_on_box(problem, candidate)
    return proof if proof is not None and proof.bound >= 0 else None
