"""Building functionals from histories, and differentiating them along a motion."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TypeVar, cast, overload

import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.leibniz import Flow
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import arithmetic, parameters
from pydelay.algebra.kernels.symbols import require_constant, require_no_namesake
from pydelay.algebra.operators.expressions import Expression, Space, plain_vector
from pydelay.algebra.operators.forms import Form, inner
from pydelay.algebra.operators.histories import History
from pydelay.algebra.operators.owners import Variable, joined, with_inputs
from pysos import ModelError
from pysos.aliases import Scalar
from pysos.polynomials.matrix import MatrixLike
from pysos.polynomials.unknowns import Unknown

_Differentiable = TypeVar("_Differentiable", Form, Expression)


def integral(function: History[Expression], weight: MatrixLike = 1) -> Form | sympy.Expr:
    """Return the integral of f' W f over the window of f.

    Parameters
    ----------
    function : History
        Such as ``z.history(0)``, its ``diff()``, or a `stack` of such.
    weight : matrix or scalar
        W, which may depend on `pydelay.s`.

    Examples
    --------
    >>> from pydelay import s
    >>> integral(Space(1, [2]).point([0], [[s**2]]).history(0).diff(), 2 + s)
    16/3
    """
    if not isinstance(function, History):
        raise ModelError(f"function must be a history, such as z.history(0), not {type(function).__name__}")
    weighted = function._times("weight", weight)
    if weighted._slot.size != function._slot.size:
        raise ModelError(f"weight must have {function._slot.size} rows, not {weighted._slot.size}")
    return inner(function, weighted)


@overload
def stack(*parts: Expression) -> Expression: ...
@overload
def stack(*parts: History[Expression]) -> History[Expression]: ...
@overload
def stack(*parts: Expression | History[Expression]) -> Expression | History[Expression]: ...
def stack(*parts: Expression | History[Expression]) -> Expression | History[Expression]:
    """Put vectors one below the other; or histories on one window, among which a vector is a constant.

    Examples
    --------
    >>> z = Space(2, [1]).element("z")
    >>> print(stack(z.x, z.history(0).moments(2)).space)
    R^6
    """
    if not parts or not all(
        isinstance(p, History) or (isinstance(p, Expression) and not p.space.delays) for p in parts
    ):
        raise ModelError("stack takes one or more vectors, such as z.x, or histories, such as z.history(0)")
    functions = [part for part in parts if isinstance(part, History)]
    for other in functions[1:]:
        functions[0]._require_window(other, "stack")
    sizes = [part._slot.size if isinstance(part, History) else part.space.states for part in parts]
    out = (functions[0]._slot if functions else Slot("x")).but(size=sum(sizes))
    blocks = algebra.collect(
        (
            Key(out, key.source, key.local),
            arithmetic.times(arithmetic.transposed(arithmetic.selector(sizes, k)), kernel),
        )
        for k, part in enumerate(parts)
        for key, kernel in part._blocks.items()
    )
    variables = reduce(joined, (part._variables for part in parts))
    result = (
        History(out, blocks, variables, plain_vector)
        if functions
        else plain_vector(out.size, blocks, variables)
    )
    return result._with_premises(*(premise for part in parts for premise in part._premises))


def _variable(z: object) -> Variable:
    """Return the variable that an expression is, and refuse any other expression."""
    if isinstance(z, Expression) and len(z._variables) == 1 and z._variables[0].name:
        variable = z._variables[0]
        pairs = zip(z.space._slots(), z.space._slots(variable))
        own = algebra.collect((Key(a, b, a.is_function), arithmetic.identity(a.size)) for a, b in pairs)
        # In a copy or a pickle, the kernels equal the shared identities without being them.
        bare = z._blocks.keys() == own.keys() and all(
            k is own[key] or arithmetic.agree(k, own[key], 0.0) for key, k in z._blocks.items()
        )
        if bare and z._in_domain:
            return variable
    raise ModelError("z must be a variable as space.element or vector returns it, or a list of such")


def _rates(rates: Mapping[sympy.Symbol, Scalar] | None) -> dict[sympy.Symbol, sympy.Expr]:
    if not isinstance(rates, Mapping | None):
        raise ModelError("rates must map each parameter that varies to its rate, as in {h: dh}")
    found = {}
    for parameter, rate in (rates or {}).items():
        if not isinstance(parameter, sympy.Symbol) or isinstance(parameter, Unknown):
            raise ModelError(f"the keys of rates must be symbols, not {parameter!r}")
        kernel = arithmetic.to_sympy(arithmetic.as_kernel(f"the rate of {parameter}", rate))
        if kernel.shape != (1, 1):
            raise ModelError(f"the rate of {parameter} must be a scalar, not {rate!r}")
        require_constant("rates", sympy.Matrix([parameter, kernel[0]]))
        found[parameter] = kernel[0]
    return found


def _require_rates(form: Blocks, motions: Sequence[Blocks], rates: Mapping[sympy.Symbol, sympy.Expr]) -> None:
    """Require a rate for each symbol that V depends on and that places a point within a history."""

    def inner_symbols(blocks: Blocks) -> set[sympy.Symbol]:
        slots = [slot for key in blocks for slot in key[:2] if slot.delay is not None]
        return {
            p
            for slot in slots
            for lag in slot.lags
            for p in lag.free_symbols - sympy.S(slot.delay).free_symbols
        }

    read = inner_symbols(form).union(*map(parameters.symbols, form.values()))
    require_no_namesake("rates", rates, read)
    if doubtful := sorted(read & set().union(*map(inner_symbols, (form, *motions))) - rates.keys(), key=str):
        raise ModelError(
            f"V depends on {doubtful[0]}, which places a point within a history: give its rate, "
            f"as in rates={{{doubtful[0]}: dh}}, or 0 if it is constant"
        )


def derivative(
    V: _Differentiable,
    z: Expression | Sequence[Expression],
    rate: Expression | Sequence[Expression],
    rates: Mapping[sympy.Symbol, Scalar] | None = None,
) -> _Differentiable:
    """Return the time derivative of a functional or a vector along a motion, by Leibniz's rule.

    Histories shift with time, and their values at s = 0 follow the boundary condition.

    Parameters
    ----------
    V : Form, or an expression whose values are plain vectors
        The derivative is of the same sort.
    z : variable, or a list of variables
        The state.
    rate : Expression, or a list with one for each variable
        The time derivative of ``z.x``.
    rates : dict, optional
        The time derivative of each parameter that varies, be it in a delay, a window or a kernel: a number,
        or another parameter. Symbols that are not listed are constant. But these must be listed if V depends
        on them, if only with the rate 0: one that places a point within a history, and one named
        t or time. The time has the rate 1. An unlisted argument of an unknown function gets a warning.

    Examples
    --------
    >>> h, dh = sympy.symbols("h dh")
    >>> z = Space(1, [2]).element("z")
    >>> rate = derivative(integral(z.history(0, -h)), z, -z.at(-h), {h: dh})
    >>> from pydelay.testing import assert_forms_equal
    >>> assert_forms_equal(rate, inner(z.x, z.x) - (1 - dh) * inner(z.at(-h), z.at(-h)))
    """
    if not (isinstance(V, Form) or (isinstance(V, Expression) and not V.space.delays)):
        raise ModelError(f"V must be a form, such as inner(z, P @ z), or a vector, not {type(V).__name__}")
    states: Sequence[Expression] = z if isinstance(z, list | tuple) else [cast(Expression, z)]
    motions: Sequence[Expression] = rate if isinstance(rate, list | tuple) else [cast(Expression, rate)]
    if len(states) != len(motions) or not all(isinstance(motion, Expression) for motion in motions):
        raise ModelError(
            "rate must be an expression for the derivative of z.x, or one for each variable of z"
        )
    rows, variables = {}, V._variables
    for state, motion in zip(states, motions):
        variable, row = _variable(state), motion.x
        Space(variable.space.states)._require(row.space, "take for the rate of a vector in")
        rows[variable.space._x(variable)] = row._blocks
        variables = joined(joined(variables, (variable,)), row._variables)
    if len(rows) < len(states):
        raise ModelError("z lists a variable twice")
    given = V._reduced if isinstance(V, Form) else V._blocks
    _require_rates(given, list(rows.values()), known := _rates(rates))
    delays = sympy.Tuple(*(delay for variable in variables for delay in variable.space.delays)).free_symbols
    flow = Flow(rows, known, frozenset(delays))
    for p in sorted(flow.constant_arguments(given), key=str):
        warnings.warn(
            f"V has an unknown function of {p}, and {p} is taken as constant: "
            f"confirm that with rates={{{p}: 0}}, or give its rate",
            stacklevel=2,
        )
    premises = [premise for item in (V, *motions) for premise in item._premises]
    if isinstance(V, Expression):
        vector = Expression(V.space, flow.rate_of_vector(given), variables)
        return cast(_Differentiable, vector._with_premises(*premises))
    blocks = flow.derivative(given)
    return Form(blocks, with_inputs(variables, blocks))._with_premises(*premises)
