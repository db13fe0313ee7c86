"""Operators whose kernels are unknowns of a program."""

from __future__ import annotations

import numpy as np
import sympy
from scipy.sparse.csgraph import connected_components

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.operators.expressions import Space
from pydelay.algebra.operators.inequalities import CONES
from pydelay.algebra.operators.maps import PQRS, Operator
from pydelay.lmi import moments
from pydelay.symbols import s, theta
from pysos import ModelError, PolyMatrix, Program
from pysos.arguments import choice, whole


def _check(program: object, space: object, degree: object, cone: str) -> int:
    if not isinstance(program, Program):
        raise ModelError(f"program must be a pysos.Program, not {type(program).__name__}")
    if not isinstance(space, Space):
        raise ModelError(f"space must be a Space, not {type(space).__name__}")
    if not space.weight.is_number:
        raise ModelError(f"the space's weight {space.weight} has no value: put numbers in, or give weight=1")
    choice("cone", cone, CONES)
    return whole("degree", degree)


def _on_unit_interval(slot: Slot) -> Slot:
    """Let kernels on a history whose delay is a parameter use the Legendre polynomials of [-1, 0]."""
    return slot if slot.delay is None or slot.delay.is_number else slot.but(delay=sympy.S.One)


def _split(M: PolyMatrix, rows: dict[Slot, int], columns: dict[Slot, int]) -> dict[Key, PolyMatrix]:
    """Read a matrix on vectors and orthonormal moments as kernels: the inverse of `moments.matrix`."""
    left_scales, right_scales = (
        moments.scales({_on_unit_interval(k): n for k, n in side.items()}) for side in (rows, columns)
    )
    M = np.diag(1 / left_scales) @ M @ np.diag(1 / right_scales)
    parts, top = {}, 0
    for out, height in rows.items():
        strip, left = (
            M[top : top + out.size * height, :].series(
                rows=moments.layout(s, _on_unit_interval(out), height)
            ),
            0,
        )
        for source, width in columns.items():
            cell = strip[:, left : left + source.size * width]
            parts[Key(out, source)] = cell.series(
                columns=moments.layout(theta, _on_unit_interval(source), width)
            )
            left += source.size * width
        top += out.size * height
    return parts


def _values_at_zero(program: Program, name: str, taps: list[np.ndarray]) -> list[PolyMatrix]:
    """Declare S_i(0) so that their block diagonal commutes with E E', as self-adjointness demands."""
    overlap = np.array([[np.abs(a @ b.T).max() > 1e-14 for b in taps] for a in taps])
    values: dict[int, PolyMatrix] = {}
    count, labels = connected_components(overlap)
    for label in range(count):
        group = np.flatnonzero(labels == label).tolist()
        first = taps[group[0]]
        same = all(np.array_equal(taps[i], first) for i in group)
        free = same and np.allclose(
            first @ first.T, (first[0] @ first[0]) * np.eye(len(first)), rtol=0, atol=1e-14
        )
        shared = program.symmetric(f"{name}_S{group[0] + 1}(0)", len(first) if free else 1)
        for i in group:
            values[i] = shared if free else shared * np.eye(len(taps[i]))
    return [values[i] for i in range(len(taps))]


def _domain_preserving(
    program: Program, name: str, space: Space, count: int
) -> tuple[PolyMatrix, list[PolyMatrix]]:
    """Parametrize the solutions of Lemma 4's equations. Return the matrix on moments, and tau_K S_i(0)."""
    n, weight = space.states, float(space.weight)
    taps = [PolyMatrix(tap).to_array() for tap in space.taps]
    E, side = np.vstack(taps), n + count * sum(space.sizes)
    J, U = np.zeros((len(E), side)), np.zeros((side, side - len(E)))
    shrink = moments.scales({slot: count if slot.is_function else 1 for slot in space._slots()})
    channel, row, column = 0, n, n
    for size in space.sizes:
        own, higher = np.arange(size), np.arange(size * (count - 1))
        J[channel + own, row + own] = shrink[row + own]
        # Differences of successive Legendre polynomials vanish at s = 0, and keep U sparse.
        U[row + size + higher, column + higher] = shrink[row + size + higher] / shrink[row]
        U[row + higher, column + higher] = -shrink[row + higher] / shrink[row]
        channel, row, column = channel + size, row + size * count, column + len(higher)
    U[:, :n] = np.eye(side, n) + J.T @ E / weight
    at_zero = _values_at_zero(program, name, taps)
    SE = PolyMatrix.block([[S @ tap] for S, tap in zip(at_zero, taps)])
    Y = J.T @ SE @ (np.eye(n, side) + E.T @ J / (2 * weight))
    return U @ program.symmetric(f"{name}_M", U.shape[1]) @ U.T - Y - Y.T, at_zero


def pqrs_variable(
    program: Program,
    space: Space,
    degree: int,
    preserves_domain: bool = False,
    *,
    cone: str = "moment",
    multiplier_degree: int | None = None,
    name: str = "P",
) -> PQRS:
    """Declare an unknown self-adjoint operator with polynomial kernels.

    Parameters
    ----------
    program : pysos.Program
    space : Space
    degree : int
        The degree d of the cone. Q and R get degree d for the moment cone, and 2d + 2 for the Gram cone.
    preserves_domain : bool
        Whether it meets Lemma 4 by construction, as it must wherever a generator is applied to it.
    cone : {"moment", "gram"}
    multiplier_degree : int, optional
        The degree of S; by default 1 for the moment cone, and 2d + 2 for the Gram cone.
    name : str
        What its unknowns print as. A number is appended if the program has that name already.
    """
    degree, name = _check(program, space, degree, cone), program.unused_name(name)
    count = 1 + (degree if cone == "moment" else 2 * degree + 2)
    default = 1 if cone == "moment" else count - 1
    order = default if multiplier_degree is None else whole("multiplier_degree", multiplier_degree)
    slots = {slot: count if slot.is_function else 1 for slot in space._slots()}
    if preserves_domain and space.delays:
        space._require_plain("preserves_domain")
        M, at_zero = _domain_preserving(program, name, space, count)
    else:
        M = program.symmetric(f"{name}_M", space.states + count * sum(space.sizes))
        at_zero = [program.symmetric(f"{name}_S{i}(0)", size) for i, size in enumerate(space.sizes, 1)]
    parts = _split(M, slots, slots)
    for slot, start in zip(space._slots()[1:], at_zero):
        higher = [program.symmetric(f"{name}_S{slot.channel + 1}^{k + 1}", slot.size) for k in range(order)]
        series = PolyMatrix.block(
            [[part] for part in (PolyMatrix.sum([start, *(-h for h in higher)]), *higher)]
        )
        parts[Key(slot, slot, True)] = series.series(
            rows=moments.layout(s, _on_unit_interval(slot), order + 1)
        )
    blocks = algebra.collect(algebra.weighted(1 / space.weight, parts).items())
    return PQRS._of_blocks(space, space, blocks, bool(preserves_domain))


def gain_variable(
    program: Program, space: Space, inputs: int, degree: int, *, cone: str = "moment", name: str = "Z"
) -> Operator:
    """Declare the unknown map Z0 x + sum Z1_i phi_i(-tau_i) + sum of the integrals of Z2_i phi_i.

    It has `inputs` rows. Z2 gets the given degree for the moment cone, and twice that for the Gram cone.
    """
    count = 1 + _check(program, space, degree, cone) * (1 if cone == "moment" else 2)
    x, *histories = space._slots()
    columns = {x: 1} | {slot.but(kind="end"): 1 for slot in histories} | dict.fromkeys(histories, count)
    codomain = Space(whole("inputs", inputs))
    Z = program.matrix(
        program.unused_name(name), inputs, sum(slot.size * width for slot, width in columns.items())
    )
    return Operator._between(space, codomain, algebra.collect(_split(Z, {codomain._x(): 1}, columns).items()))


def injection_variable(
    program: Program, space: Space, outputs: int, degree: int, *, name: str = "Z"
) -> Operator:
    """Declare the unknown map from a vector of length `outputs` into x and the histories.

    Its kernels are polynomials of the given degree. An observer's gain is ``solution[P].solve(solution[Z])``.
    """
    count, domain = 1 + _check(program, space, degree, "moment"), Space(whole("outputs", outputs))
    rows = {slot: count if slot.is_function else 1 for slot in space._slots()}
    Z = program.matrix(program.unused_name(name), sum(slot.size * n for slot, n in rows.items()), outputs)
    return Operator._between(domain, space, algebra.collect(_split(Z, rows, {domain._x(): 1}).items()))
