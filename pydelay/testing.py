"""Assertions for unit tests of operator identities."""

from __future__ import annotations

import itertools
import numbers

import sympy

from pydelay.algebra.blocks import algebra, windows
from pydelay.algebra.blocks.algebra import Key
from pydelay.algebra.blocks.by_parts import by_parts
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.protocol import kind_of
from pydelay.algebra.operators.forms import Form
from pydelay.algebra.operators.maps import PQRS, Operator
from pydelay.algebra.operators.origins import require_distinct
from pydelay.algebra.operators.quadratic import symmetric_part
from pydelay.identities.equality import Verdict
from pydelay.symbols import s, theta
from pysos import ModelError

__all__ = ["assert_forms_equal", "assert_operators_equal"]

#: A failure lists this many blocks, with this many characters of each, so that it fits on a few screens.
_MOST_SHOWN, _LONGEST_SHOWN = 6, 2000


def _report(what: str, found: list[tuple[str, Kernel, Verdict]]) -> None:
    if refuted := [block for block in found if block[2].equal is False]:
        lines = [f"the {what} differ in {len(refuted)} of their blocks:"]
    else:
        lines = [f"could not decide whether the {what} are equal: no proof and no counterexample for"]
    for name, kernel, verdict in (refuted or found)[:_MOST_SHOWN]:
        lines.append(f"  block {name}: left - right = {kind_of(kernel).described(kernel)[:_LONGEST_SHOWN]}")
        lines += [f"    {verdict.witness}"] if refuted else []
    if found:
        raise AssertionError("\n".join(lines))


def _tolerance(tol: float) -> float:
    if not isinstance(tol, numbers.Real) or not 0 <= tol < 1:
        raise ModelError(f"tol must be a number in [0, 1), not {tol!r}")
    return float(tol)


def _as_pqrs_block(key: Key, kernel: Kernel, weight: sympy.Expr) -> tuple[str, Kernel]:
    out, source, local = key
    if not out.is_function:
        return (
            (f"Q[{source.channel}]", arithmetic.renamed(kernel, {theta: s}))
            if source.is_function
            else ("P", kernel)
        )
    if local or not source.is_function:
        kernel = arithmetic.scaled(1 / weight, kernel)
        return (f"S[{out.channel}]", kernel) if local else (f"Q_adjoint[{out.channel}]", kernel.T)
    return f"R[{out.channel}][{source.channel}]", kernel


def assert_operators_equal(left: Operator, right: Operator, tol: float = 1e-10) -> None:
    """Assert that two operators are proved equal: exactly, or within the relative `tol` if they have floats.

    A failure names each block that differs, with a point at which it does, or says that it could not decide.
    """
    if not isinstance(left, Operator) or not isinstance(right, Operator):
        raise ModelError("left and right must both be operators")
    require_distinct([*left._origins, *right._origins])
    if not (left.domain._matches(right.domain) and left.codomain._matches(right.codomain)):
        raise AssertionError(
            f"the operators map {left.domain} to {left.codomain}, and {right.domain} to {right.codomain}"
        )
    positive = [value for space in (left.domain, left.codomain) for value in (*space.delays, space.weight)]
    found = list(algebra.verdicts(left._blocks, right._blocks, _tolerance(tol), positive))
    if isinstance(left, PQRS) and isinstance(right, PQRS):
        _report("operators", [(*_as_pqrs_block(key, k, left.domain.weight), v) for key, k, v in found])
    _report("operators", [(str(key), kernel, verdict) for key, kernel, verdict in found])


def assert_forms_equal(left: Form, right: Form, tol: float = 1e-10) -> None:
    """Assert that two forms are equal on the domain, after integration by parts; `tol` is relative."""
    if not isinstance(left, Form) or not isinstance(right, Form):
        raise ModelError("left and right must both be forms")
    require_distinct([*left._origins, *right._origins])
    for a, b in itertools.product(left._variables, right._variables):
        if a.name == b.name and not a.space._matches(b.space):
            detail = " (their taps are not the same)" if str(a.space) == str(b.space) else ""
            raise AssertionError(f"the forms differ: {a.name} lies in {a.space}, and in {b.space}{detail}")
    positive = [variable.space.weight for variable in (*left._variables, *right._variables)]
    sides = [by_parts(form._blocks, canonical=True) for form in (left, right)]
    keys = [key for side in sides for key in side]
    if any(not slot.but(order=0).is_plain for key in keys for slot in key[:2] if slot.is_function):
        at = windows.cuts([key for key in keys if key.out.is_function or key.source.is_function], list)
        sides = [windows.split(side, at) for side in sides]
    upper = (
        {key: k for key, k in symmetric_part(side).items() if str(key.out) <= str(key.source)}
        for side in sides
    )
    found = algebra.verdicts(next(upper), next(upper), _tolerance(tol), positive)
    _report("forms", [(str(key), kernel, verdict) for key, kernel, verdict in found])
