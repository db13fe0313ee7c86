"""Assertions for unit tests of operator identities."""

from __future__ import annotations

from typing import Any

import sympy

from pydelay.operators import blocks, kernels
from pydelay.operators.blocks import Blocks, Key
from pydelay.operators.forms import Form
from pydelay.operators.maps import Operator
from pydelay.operators.pqrs import PQRS
from pydelay.symbols import s, theta
from pysos import ModelError

__all__ = ["assert_forms_equal", "assert_operators_equal"]

_MOST_SHOWN, _LONGEST_SIMPLIFIED, _LONGEST_SHOWN = 6, 300, 2000


def _report(what: str, differences: dict[str, Any]) -> None:
    lines = []
    for name, kernel in list(differences.items())[:_MOST_SHOWN]:
        matrix = kernels.to_sympy(kernel)
        if sum(map(sympy.count_ops, matrix)) < _LONGEST_SIMPLIFIED * len(matrix):
            matrix = matrix.applyfunc(sympy.expand)
        lines.append(
            f"  block {name}: left - right = {sympy.sstr(matrix.tolist(), full_prec=False)[:_LONGEST_SHOWN]}"
        )
    if lines:
        raise AssertionError("\n".join([f"the {what} differ in {len(differences)} of their blocks:", *lines]))


def _as_pqrs_block(key: Key, kernel: Any, weight: Any) -> tuple[str, Any]:
    out, source, local = key
    if not out.is_function:
        return (
            (f"Q[{source.channel}]", kernels.renamed(kernel, {theta: s}))
            if source.is_function
            else ("P", kernel)
        )
    if local or not source.is_function:
        kernel = kernels.scaled(1 / weight, kernel)
        return (f"S[{out.channel}]", kernel) if local else (f"Q_adjoint[{out.channel}]", kernel.T)
    return f"R[{out.channel}][{source.channel}]", kernel


def assert_operators_equal(left: Operator, right: Operator, tol: float = 1e-10) -> None:
    """Assert that two operators are equal: exactly for sympy kernels, else within the relative `tol`.

    A failure names each block that differs, and shows the difference.
    """
    if not isinstance(left, Operator) or not isinstance(right, Operator):
        raise ModelError("left and right must both be operators")
    if not (left.domain._matches(right.domain) and left.codomain._matches(right.codomain)):
        raise AssertionError(
            f"the operators map {left.domain} to {left.codomain}, and {right.domain} to {right.codomain}"
        )
    found = blocks.differences(left._blocks, right._blocks, tol)
    if isinstance(left, PQRS) and isinstance(right, PQRS):
        _report("operators", dict(_as_pqrs_block(*block, left.domain.weight) for block in found.items()))
    _report("operators", {str(key): kernel for key, kernel in found.items()})


def assert_forms_equal(left: Form, right: Form, tol: float = 1e-10) -> None:
    """Assert that two forms are equal on the domain, after integration by parts; `tol` is relative."""
    if not isinstance(left, Form) or not isinstance(right, Form):
        raise ModelError("left and right must both be forms")
    found: Blocks = blocks.differences(left._symmetric, right._symmetric, tol)
    _report("forms", {str(key): kernel for key, kernel in found.items() if str(key.out) <= str(key.source)})
