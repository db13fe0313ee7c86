"""The operator of a form, on the space that stacks its arguments."""

from __future__ import annotations

from collections.abc import Sequence

from pydelay.algebra.blocks import algebra, windows
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.by_parts import refusal
from pydelay.algebra.blocks.slots import Key
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.operators.expressions import Expression, Space
from pydelay.algebra.operators.maps import Operator
from pydelay.algebra.operators.owners import joined, owner_of, with_inputs
from pydelay.algebra.operators.quadratic import BaseForm
from pydelay.symbols import s, theta
from pysos import ModelError
from pysos.aliases import Scalar


def as_operator(form: BaseForm, variables: Sequence[Expression]) -> Operator:
    """Return the self-adjoint operator whose quadratic form this is; see `Form.as_pqrs`."""
    if (plain := windows.in_time(form._reduced)) is not form._reduced:
        return as_operator(form._with(plain)._with_premises(*form._premises), variables)
    for key in plain:
        if key.out.order or key.source.order:
            raise refusal(key)
        if not (key.out.is_plain and key.source.is_plain):
            raise ModelError(
                f"a PQRS operator has no place for the term {key}, which reads part of a history"
            )
    given = [v for expression in variables for v in getattr(expression, "_variables", (None,))]
    order, known = tuple(filter(None, given)), with_inputs(form._variables, form._reduced)
    joined(known, order)
    if given and (set(given) != set(known) or len(given) != len(known)):
        raise ModelError(f"variables must list each of {[v.name for v in known]} once")
    slots = form._arguments(order, every_end=True)
    functions = [slot for slot in slots if slot.is_function]
    vectors = slots[: len(slots) - len(functions)]
    count = sum(lengths := [slot.size for slot in vectors])
    picks = {slot: arithmetic.selector(lengths, k) for k, slot in enumerate(vectors)}
    weight = owner_of(functions[0]).space.weight if functions else 1
    bare = Space(count, [f.delay for f in functions], [arithmetic.zeros(f.size, count) for f in functions])
    reading = {Key(slot, bare._x()): rows for slot, rows in picks.items()}
    reading |= {Key(f, bare._channel(i), True): arithmetic.identity(f.size) for i, f in enumerate(functions)}
    space = _with_boundary(
        bare, weight, [owner_of(f)._boundary(f.but(kind="now")) for f in functions], reading
    )
    stacked = algebra.compose(algebra.transposed(reading), algebra.compose(form._symmetric, reading))
    parts = algebra.weighted(1 / space.weight, stacked)
    return Operator._between(space, space, parts)._with_premises(*form._premises)


def _with_boundary(bare: Space, weight: Scalar, rows: list[Blocks], reading: Blocks) -> Space:
    """Give a stacked space the boundary conditions of the variables that `reading` takes out of it."""
    x, *histories = bare._slots()
    found = [{key.source: k for key, k in algebra.compose(row, reading).items()} for row in rows]
    return Space(
        bare.states,
        bare.delays,
        [row.get(x, zero) for row, zero in zip(found, bare.taps)],
        weight,
        delayed_taps=[[row.get(slot.but(kind="end")) for slot in histories] for row in found],
        distributed_taps=[
            [arithmetic.renamed(row[slot], {theta: s}) if slot in row else None for slot in histories]
            for row in found
        ],
    )
