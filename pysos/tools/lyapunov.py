"""A polynomial Lyapunov function."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import sympy

from pysos.arguments import whole
from pysos.display import Summary
from pysos.errors import ModelError
from pysos.gram.certificate import Certificate
from pysos.polynomials.matrix import PolyMatrix
from pysos.program import Program
from pysos.reading import indeterminates, listed, one_side
from pysos.sdp.data import Status
from pysos.tools.bound import lower_bound
from pysos.tools.inputs import as_sympy


@dataclass(frozen=True, repr=False)
class Lyapunov(Summary):
    """What `find_lyapunov` found. It is true if there is a function.

    Attributes
    ----------
    status : Status
        Infeasible means that there is none of this degree, and not that the origin is unstable.
    V : sympy.Expr or None
    certificates : tuple of Certificate
        For the positivity of V, and for its decrease.
    """

    status: Status
    V: Any = None
    certificates: tuple[Certificate, ...] = ()

    def __bool__(self) -> bool:
        return self.V is not None

    def _facts(self) -> dict[str, Any]:
        return {"status": self.status, "V": self.V}


def _definite(prog: Program, degree: int) -> PolyMatrix:
    """Return an unknown sum of even powers in which each variable has a total weight of at least 1."""
    total = PolyMatrix(0)
    for variable in prog.variables:
        weights = [prog.psd("weight", 1)[0, 0] for _ in range(degree // 2)]
        prog.add_lmi(sum(weights) - 1)
        total += sum(weight * variable ** (2 * k + 2) for k, weight in enumerate(weights))
    return total


def find_lyapunov(
    f: Any, x: Any, degree: int = 2, *, inequalities: Any = (), strict: bool = False
) -> Lyapunov:
    """Find a positive definite polynomial V that does not increase along dx/dt = f(x).

    Parameters
    ----------
    f : sequence of sympy expressions
        Polynomials, or rational functions with a positive denominator, that vanish at the origin.
    x : sequence of sympy.Symbol
    degree : int
        The degree of V.
    inequalities : sequence
        Polynomials, positive at the origin, that describe where V must not increase; by default everywhere.
    strict : bool
        Whether V must decrease away from the origin, which proves asymptotic stability.

    Examples
    --------
    >>> x, y = sympy.symbols("x y")
    >>> bool(find_lyapunov([-x**3 + y, -x - y], [x, y], 2))
    True
    """
    x, field = indeterminates(x), [as_sympy("f", part) for part in listed(f)]
    if len(field) != len(x) or not x:
        raise ModelError(f"f has {len(field)} entries, but x has {len(x)}")
    origin, degree = dict.fromkeys(x, 0), whole("degree", degree, 2)
    region = [as_sympy("inequalities", one_side("inequalities", g, False)) for g in listed(inequalities)]
    if not all(part.is_polynomial(*x) for part in field) and all(
        part.is_rational_function(*x) for part in field
    ):
        below = sympy.lcm_list([sympy.denom(sympy.cancel(part)) for part in field])
        if below.subs(origin) == 0 or not lower_bound(below := below / below.subs(origin), region).bound > 0:
            raise ModelError(f"f has the denominator {below}, which could not be shown to keep its sign")
        field = [sympy.cancel(part * below) for part in field]
    prog = Program(x)
    flow = prog._reader.read("f", field)
    if flow.subs(origin).largest() > 1e-14 * flow.largest():
        raise ModelError(
            f"f must vanish at the origin, but there it is {[part.subs(origin) for part in field]}"
        )
    for g in region:
        if not prog._reader.read("inequalities", g).subs(origin).to_array().item() > 0:
            raise ModelError(f"inequalities must be positive at the origin, but {g} is not")
    V = prog.polynomial("V", degree, min_degree=2)
    decrease = -V.jacobian(x).dot(flow) / (flow.largest() or 1.0)
    margin = _definite(prog, max(decrease.degree(), 2)) if strict else 0
    constraints = prog.add_sos(V - _definite(prog, degree)), prog.add_sos(decrease - margin, region)
    solution = prog.solve()
    if solution.status != Status.OPTIMAL:
        return Lyapunov(solution.status)
    return Lyapunov(solution.status, solution[V], tuple(solution[constraints]))
