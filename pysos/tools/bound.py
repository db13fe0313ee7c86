"""A lower bound of a function on a set."""

from __future__ import annotations

from pysos.arguments import choice, whole
from pysos.errors import ModelError
from pysos.gram.matching import CONES
from pysos.polynomials.matrix import MatrixLike
from pysos.proof.relaxation import Options
from pysos.reading import Conditions
from pysos.sets import Matrices, minors, read_matrices
from pysos.tools.bound_polynomial import LowerBound as LowerBound
from pysos.tools.bound_polynomial import Task, polynomial_bound
from pysos.tools.bound_substituted import needs_substitution, substituted_bound
from pysos.tools.inputs import as_sympy, read_set, symbols_of


def lower_bound(
    p: MatrixLike,
    inequalities: Conditions = (),
    equalities: Conditions = (),
    degree: int | None = None,
    *,
    exact: bool = False,
    cone: str = "sos",
    sparsity: str | None = None,
    semidefinite: Matrices = (),
    products: bool | int = False,
) -> LowerBound:
    """Bound a polynomial from below on the set where `inequalities` >= 0 and `equalities` = 0.

    The bound is proved in rational arithmetic where it can be, and `proved` says whether it was.
    With `exact` it is a short rational number, and comes with its identity. Without, `p` and the
    conditions may hold sines and cosines, and denominators that keep their sign on the set. The
    other arguments are those of `Program.add_sos`.

    Examples
    --------
    >>> import sympy
    >>> x = sympy.Symbol("x")
    >>> found = lower_bound(x**4 - 2 * x**2)
    >>> round(found.bound, 6), found.proved, [round(point[x], 6) for point in found.minimizers]
    (-1.0, True, [-1.0, 1.0])
    """
    written = as_sympy("p", p)
    if written.is_Matrix:
        raise ModelError(f"p must be a scalar, not a matrix of shape {written.shape}")
    above, zero = read_set(inequalities, equalities)
    matrices, others = read_matrices(semidefinite, decimals=exact)
    above += others
    if exact:
        above, matrices = above + minors(matrices), []
    options = Options(
        None if degree is None else whole("degree", degree),
        choice("cone", cone, CONES),
        choice("sparsity", sparsity, (None, "correlative", "term", "both")),
    )
    task = Task(symbols_of(written, *above, *zero, *matrices), above, zero, options, products, matrices)
    if not any(map(needs_substitution, [written, *above, *zero])):
        return polynomial_bound(written, task, exact)[0]
    if exact:
        raise ModelError("exact=True takes only polynomials, with no sine, cosine or denominator")
    return substituted_bound(written, task)
