"""Sum-of-squares programs."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable, Mapping
from typing import Protocol, TypeVar, overload

import numpy as np
import sympy

from pysos import variables as declare
from pysos.aliases import Scalar, Symbols
from pysos.arguments import choice, whole
from pysos.convexity import read_logdet, read_objective
from pysos.display import Facts, Summary
from pysos.errors import ModelError
from pysos.gram.basis import choose_bases
from pysos.gram.matching import CONES, Constraint, declare_gram, match
from pysos.indexing import unique_rows
from pysos.model import Model, Rows
from pysos.objectives import Objective
from pysos.polynomials.bases import Basis
from pysos.polynomials.matrix import MatrixLike, PolyMatrix
from pysos.polynomials.relations import Inequality
from pysos.polynomials.terms import TAG
from pysos.progress import wanted
from pysos.proof.claims import Pending
from pysos.proof.relaxation import Options
from pysos.reading import Condition, Conditions, Reader, listed, one_side
from pysos.region import Region
from pysos.sdp.compiled import SDP
from pysos.sdp.data import Conic, Status
from pysos.sets import Matrices
from pysos.solution import Solution

_Handle = TypeVar("_Handle", covariant=True)
_RELATIONS = (sympy.Rel, Inequality, bool, sympy.logic.boolalg.BooleanAtom, sympy.Or)


class Lowerable(Protocol[_Handle]):
    """A constraint that adds itself to a program."""

    def lower(self, program: Program, /) -> _Handle:
        """Add it, and return a handle or None."""


class Program(Summary):
    """A program that is affine in its unknowns, with polynomial equations and positivity constraints.

    A call that fails, or is interrupted, leaves the program as it was.

    Parameters
    ----------
    variables : sequence of sympy.Symbol
        The indeterminates.
    basis : str, Basis, or a mapping from each indeterminate to one
        The basis in which polynomials are stored and Gram matrices are built.

    Examples
    --------
    >>> x = sympy.Symbol("x")
    >>> prog = Program([x])
    >>> t = prog.scalar("t")
    >>> positive = prog.add_sos(x**4 - 2 * x**2 - t)
    >>> prog.maximize(t)
    >>> solution = prog.solve()
    >>> solution.status, round(solution[t], 6)
    ('optimal', -1.0)
    """

    def __init__(
        self, variables: Symbols = (), basis: Basis | str | Mapping[sympy.Symbol, Basis | str] = "monomial"
    ):
        self._model = Model()
        self._reader = Reader(variables, basis, self._model.unknowns)
        self._objective = Objective.affine(PolyMatrix(0))

    @property
    def variables(self) -> tuple[sympy.Symbol, ...]:
        """The indeterminates."""
        return tuple(self._reader.bases)

    def _name(self, name: str) -> str:
        if not isinstance(name, str) or not name:
            raise ModelError(f"name must be a string that is not empty, not {name!r}")
        return name

    def unused_name(self, name: str) -> str:
        """Return `name`, with a number appended if unknowns are called so, or ``name_...``, already."""
        taken = [group.name for group in self._model.unknowns.groups]
        names = (f"{self._name(name)}{k if k > 1 else ''}" for k in itertools.count(1))
        return next(new for new in names if not any(f"{old}_".startswith(f"{new}_") for old in taken))

    def scalar(self, name: str) -> sympy.Symbol:
        """Declare a real unknown, and return it as a sympy symbol."""
        if self._name(name) in {variable.name for variable in self.variables}:
            raise ModelError(f"name {name!r} is taken by an indeterminate")
        return self._model.unknowns.symbol(self._model.unknowns.declare(name, 1, 1).start)

    def matrix(self, name: str, rows: int, columns: int) -> PolyMatrix:
        """Declare a matrix of unknowns."""
        return declare.matrix(
            self._model, self._name(name), whole("rows", rows), whole("columns", columns), False
        )

    def symmetric(self, name: str, size: int) -> PolyMatrix:
        """Declare a symmetric matrix of unknowns."""
        return declare.matrix(self._model, self._name(name), whole("size", size), int(size), True)

    def psd(self, name: str, size: int, *, cone: str = "sos") -> PolyMatrix:
        """Declare a positive semidefinite matrix; `cone` can restrict it as in `add_sos`."""
        declare.require_room(whole("size", size) ** 2)
        with self._model.transaction():
            return PolyMatrix._of(
                declare_gram(self._model, self._name(name), size, choice("cone", cone, CONES))
            )

    def polynomial(
        self,
        name: str,
        degree: int | None = None,
        *,
        variables: Symbols | None = None,
        min_degree: int = 0,
        monomials: Iterable[Scalar] | None = None,
        shape: tuple[int, int] | None = None,
        symmetric: bool = False,
    ) -> PolyMatrix:
        """Declare a polynomial with unknown coefficients.

        Parameters
        ----------
        name : str
        degree, min_degree : int
            The range of the total degree of its terms.
        variables : sequence of sympy.Symbol, optional
            The indeterminates that it depends on; by default all.
        monomials : sequence, optional
            Its terms, in place of a degree.
        shape : (int, int), optional
            Makes it a matrix.
        symmetric : bool
            Makes that matrix symmetric.
        """
        bases = self._reader.bases_of(variables)
        if (degree is None) == (monomials is None):
            raise ModelError("give either degree or monomials")
        if monomials is None:
            exponents = declare.exponents(
                len(bases), whole("degree", degree), whole("min_degree", min_degree)
            )
        else:
            exponents = self._reader.exponents("monomials", monomials, bases)
        with self._model.transaction():
            return declare.polynomial(self._model, self._name(name), bases, exponents, shape, symmetric)

    def sos(
        self,
        name: str,
        degree: int,
        *,
        variables: Symbols | None = None,
        min_degree: int = 0,
        size: int | None = None,
        cone: str = "sos",
    ) -> PolyMatrix:
        """Declare a sum of squares whose terms have total degrees from `min_degree` to `degree`.

        `size` makes it a symmetric matrix of that side. `variables` is as in `polynomial`, and
        `cone` as in `add_sos`.
        """
        bases = self._reader.bases_of(variables)
        degrees = whole("degree", degree) // 2, (whole("min_degree", min_degree) + 1) // 2
        with self._model.transaction():
            return declare.sos(
                self._model, self._name(name), bases, degrees, size, choice("cone", cone, CONES)
            )

    def add_sos(
        self,
        expression: Condition,
        inequalities: Conditions = (),
        equalities: Conditions = (),
        degree: int | None = None,
        cone: str = "sos",
        *,
        sparsity: str | None = None,
        blocks: Iterable[MatrixLike] | None = None,
        variables: Symbols = (),
        semidefinite: Matrices = (),
        products: bool | int = False,
    ) -> Constraint:
        """Require expression = s0 + sum s_i g_i + sum l_j h_j, with sums of squares s and polynomials l.

        This is the certificate of Putinar's Positivstellensatz. With all `products` it is Schmuedgen's.

        Parameters
        ----------
        expression : scalar or symmetric matrix
            What is to be nonnegative, or semidefinite, on the set.
        inequalities, equalities : sequence
            The polynomials g >= 0 and h = 0 that describe the set. ``{x: (low, high)}`` is a box.
        degree : int, optional
            The largest degree of a summand. By default, the least that lets each summand reach
            the expression's degree, rounded up to even.
        cone : {"sos", "sdsos", "dsos"}
            Whether Gram matrices are semidefinite, scaled diagonally dominant, or diagonally dominant.
        sparsity : {None, "correlative", "term", "both"}
            Splits Gram matrices along a chordal graph. That is faster, and can lose accuracy.
        blocks : sequence of sequences of monomials, optional
            Fixes the Gram bases of s0, for a scalar expression.
        variables : sequence of sympy.Symbol
            Further indeterminates, of this claim alone.
        semidefinite : sequence of symmetric matrices
            Known matrices that are semidefinite on the set. Each gets a matrix multiplier.
        products : bool or int
            Whether products of two different inequalities get multipliers too; or the most factors.

        Returns
        -------
        handle
            ``solution[handle]`` is the `Certificate`.
        """
        reader = self._reader.extended(variables)
        choice("cone", cone, CONES)
        choice("sparsity", sparsity, (None, "correlative", "term", "both"))
        expression = one_side("expression", expression, False)
        matrix = reader.symmetric("expression", expression)
        if not matrix.shape[0]:
            raise ModelError("expression is an empty matrix")
        terms = ((matrix + matrix.T) * 0.5)._terms.folded()
        region = Region(reader, inequalities, equalities, semidefinite, products)
        claim = region.claim(terms, all_variables=blocks is not None)
        if sparsity in ("term", "both") and not claim.is_monomial:
            raise ModelError(f"sparsity={sparsity!r} needs the monomial basis")
        if blocks is not None and claim.side > 1:
            raise ModelError("blocks needs a scalar expression")
        degree = region.default_degree(claim) if degree is None else whole("degree", degree)
        bases = choose_bases(claim, degree, sparsity, cone)
        if blocks is not None:
            given: list[MatrixLike] = listed(blocks)
            tables = (reader.exponents("blocks", block, claim.bases) for block in given)
            bases.squares[0] = [np.column_stack([t, np.ones(len(t), int)]) for t in tables if len(t)]
        pending = Pending(region.statement(expression, claim), terms, Options(degree, cone, sparsity))
        with self._model.transaction():
            self._model.descriptions.append(cone)
            constraint = match(self._model, claim, bases, cone, matrix._scalar)
            self._model.claims.append((constraint, pending))
            return constraint

    def add_eq(self, lhs: MatrixLike, rhs: MatrixLike = 0) -> None:
        """Require that two polynomials, or matrices of them, agree coefficient by coefficient."""
        lhs = self._reader.read("lhs", one_side("lhs", lhs, True))
        terms = (lhs - self._reader.read("rhs", rhs))._terms.folded()
        cells, row = unique_rows(terms.index[:TAG].T)
        sizes = np.zeros((2, len(cells)))
        np.maximum.at(sizes, ((terms.index[TAG] > 0).astype(int), row), np.abs(terms.values))
        # An equation without unknowns may be mere rounding, so it is scaled by the largest coefficient.
        sizes = np.where(sizes[1] > 0, sizes[1], max(lhs.largest(), sizes.max(initial=0)))
        with self._model.transaction():
            self._model.descriptions.append("equation")
            values = terms.values / 2 ** np.round(np.log2(sizes))[row]
            self._model.add_equations(Rows(len(cells), row, terms.index[TAG] // 2, values))

    def add_lmi(self, matrix: Condition, *, symmetrize: bool = False) -> None:
        """Require that a scalar be nonnegative, or a symmetric matrix semidefinite; no indeterminates.

        With `symmetrize`, the matrix may be any square one, and its symmetric part is meant.
        """
        matrix = self._reader.symmetric("matrix", one_side("matrix", matrix, False), check=not symmetrize)
        if matrix.variables:
            raise ModelError(f"matrix depends on {matrix.variables[0]}; use add_sos for polynomials")
        with self._model.transaction():
            self._model.descriptions.append("LMI")
            self._model.add_block(matrix._terms)

    @overload
    def add(self, constraint: Lowerable[_Handle]) -> _Handle: ...
    @overload
    def add(self, constraint: sympy.Rel | Inequality[PolyMatrix]) -> Constraint | None: ...
    def add(self, constraint: Lowerable[object] | sympy.Rel | Inequality[PolyMatrix]) -> object:
        """Add a relation, several joined by ``&``, or an object with a method ``lower(program)``.

        Returns
        -------
        handle
            What `add_sos` or ``lower`` returns; a list of those for joined relations.
        """
        if isinstance(constraint, sympy.And):
            with self._model.transaction():
                return [self.add(part) for part in constraint.args]
        if isinstance(constraint, sympy.Eq):
            self.add_eq(constraint)
            return None
        if isinstance(constraint, _RELATIONS):
            return self.add_sos(one_side("constraint", constraint, False))
        if isinstance(constraint, str) or not callable(getattr(constraint, "lower", None)):
            raise ModelError(
                f"constraint must be a relation or have a method lower(program), not {constraint!r}"
            )
        with self._model.transaction():
            return constraint.lower(self)

    def minimize(self, objective: MatrixLike) -> None:
        """Set the objective, in place of any earlier one.

        It is affine in the unknowns, or a sum of convex quadratics, norms, ``Abs`` and ``Max`` of them.
        """
        self._objective = read_objective(self._reader, objective, 1.0)

    def maximize(self, objective: MatrixLike) -> None:
        """Set the objective, in place of any earlier one: the negative of what `minimize` takes."""
        self._objective = read_objective(self._reader, objective, -1.0)

    def maximize_logdet(self, matrix: MatrixLike) -> None:
        """Maximize the log det of a symmetric matrix, in place of any earlier objective.

        While this is the objective, the matrix is required to be semidefinite.
        """
        self._objective = read_logdet(self._reader, matrix)

    def compile(self) -> SDP:
        """Return the plain, presolved `SDP`."""
        return SDP(self._objective.conic(self._model), self._objective.sign)

    def solve(
        self,
        *,
        tol: float = 1e-9,
        gap: float | None = None,
        progress: bool | None = None,
        kktsolver: str = "structured",
        refute: bool = True,
    ) -> Solution:
        """Compile, solve, and check the answer.

        Parameters
        ----------
        tol : float
            The relative residual at which to stop. The status is optimal up to ``max(10 * tol, 1e-7)``.
        gap : float, optional
            A looser accuracy for the objective, when only the constraints need `tol`.
        progress : bool, optional
            Whether to show a progress bar; by default it appears after three seconds.
        kktsolver : {"structured", "stock"}
            Our linear algebra, or cvxopt's own for comparison.
        refute : bool
            Whether to search for a point where an SOS claim fails, and lower the status if there is one.

        Raises
        ------
        TooLargeError
            Before any iteration, if the solve cannot fit in memory.
        """

        def solved(objective: Objective, conic: Conic) -> Solution:
            sdp = SDP(conic, objective.sign)
            outcome = sdp._solve(tol, wanted(progress), kktsolver, gap)
            return Solution(outcome, sdp, self._model, objective, self._reader.resolve, refute)

        conic, written = self._objective.conic(self._model), self._objective.written
        first = solved(self._objective, conic)
        if first.status in (Status.OPTIMAL, Status.INFEASIBLE) or not isinstance(written, sympy.Expr):
            return first
        # A quadratic whose minimum is far from the origin is well conditioned only as a completed square.
        centred = read_objective(self._reader, written, self._objective.sign, centred=True)
        if (other := centred.conic(self._model)).equals(conic):
            return first
        second = solved(centred, other)
        return first if first.has_values and second.status != Status.OPTIMAL else second

    def read_solution(self, path: str | os.PathLike[str], *, tol: float = 1e-7) -> Solution:
        """Read what SDPA or CSDP made of ``compile().write_sdpa(...)``, and check it as `solve` does."""
        sdp = self.compile()
        return Solution(sdp._read(path, tol), sdp, self._model, self._objective, self._reader.resolve)

    def _facts(self) -> Facts:
        kinds = self._model.descriptions
        facts: Facts = {
            "indeterminates": sympy.Tuple(*self.variables)
            if len(self.variables) < 13
            else len(self.variables),
            "scalar unknowns": len(self._model.unknowns),
            "constraints": ", ".join(f"{kinds.count(kind)} {kind}" for kind in dict.fromkeys(kinds))
            or "none",
        }
        return facts | self._objective.facts()
