"""Integration by parts: removing from a quadratic form the derivatives that can be removed."""

from __future__ import annotations

import sympy

from pydelay.algebra.blocks import algebra, windows
from pydelay.algebra.blocks.algebra import Blocks, Pairs
from pydelay.algebra.blocks.slots import Key
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.protocol import kind_of
from pydelay.symbols import s, theta
from pysos import ModelError

_HALF = sympy.Rational(1, 2)


def refusal(key: Key) -> ModelError:
    """Say why a term that `by_parts` has left still holds a derivative."""
    out, source, local = key
    if not local:
        reason = "it is a boundary value of a derivative, which the state does not determine"
    elif out.order + source.order > 1:
        reason = "moving a derivative to the other factor still leaves one under the integral"
    elif out.but(order=0) != source.but(order=0):
        reason = "it joins two different functions, so the derivative only moves to the other"
    else:
        reason = "its kernel is not symmetric, and the skew part is not a total derivative"
    return ModelError(f"integration by parts cannot remove the derivative from the term {key}: {reason}")


def total_derivative(key: Key, kernel: Kernel) -> Pairs:
    """Yield the integral of the kernel times the derivative, by the kernel's variable, of what it multiplies.

    That is the product of both functions of a local block, and otherwise the second function.
    """
    out, source, local = key
    variable = s if local else theta
    for sign, value, place in windows.ends(source):
        first = out.value(value.lags[0]) if local else out
        yield Key(first, value), arithmetic.scaled(sign, arithmetic.at(kernel, variable, place))
    yield key, arithmetic.scaled(-1, arithmetic.derivative(kernel, variable, source.span))


def from_integral(key: Key, kernel: Kernel, canonical: bool = False, turned: bool = False) -> Pairs:
    """Move derivatives from the slots of a block that is not local onto its kernel."""
    out, source, _ = key
    if (
        source.is_function
        and source.order
        and (even := windows.by_variable(kernel, source, canonical)) is not None
    ):
        for block in total_derivative(Key(out, source.but(order=source.order - 1)), even):
            yield from from_integral(*block, canonical)
    elif out.is_function and out.order and not turned:
        yield from from_integral(*algebra.flipped(key, kernel), canonical, True)
    else:
        yield key, kernel


def _onto_one(key: Key, kernel: Kernel) -> Pairs:
    """Move all derivatives in a product of two different functions onto the one that is last by name."""
    if str(key.out.but(order=0)) > str(key.source.but(order=0)):
        key, kernel = algebra.flipped(key, kernel)
    if not key.out.order or (even := windows.per_length(kernel, key.out)) is None:
        yield key, kernel
        return
    lower, higher = key.out.but(order=key.out.order - 1), key.source.but(order=key.source.order + 1)
    rest = [
        *total_derivative(Key(lower, key.source, True), even),
        (Key(lower, higher, True), arithmetic.scaled(-1, kernel)),
    ]
    for block in rest:
        yield from _onto_one(*block) if block[0].local else [block]


def _is_symmetric(key: Key, kernel: Kernel) -> bool:
    if (decided := kind_of(kernel).is_symmetric(kernel, key.out.span)) is not None:
        return decided
    return algebra.equal(key, kernel, arithmetic.transposed(kernel))


def _from_local(key: Key, kernel: Kernel, canonical: bool) -> Pairs:
    """Use that 2 phi' K phi_dot is the derivative of phi' K phi, less phi' K_dot phi, for symmetric K."""
    out, source, _ = key
    lower, mirrored = source.but(order=source.order - 1), arithmetic.transposed(kernel)
    if canonical and out.but(order=0) != source.but(order=0):
        yield from _onto_one(key, kernel)
    elif source.order <= out.order or (even := windows.by_variable(kernel, source, canonical)) is None:
        yield key, kernel
    elif canonical and source.order > out.order + 1:
        yield from by_parts(algebra.collect(total_derivative(Key(out, lower, True), even)), True).items()
        yield from _from_local(
            Key(out.but(order=out.order + 1), lower, True), arithmetic.scaled(-1, kernel), True
        )
    elif out == lower and _is_symmetric(key, kernel):
        yield from total_derivative(Key(out, out, True), arithmetic.scaled(_HALF, even))
    elif out == lower and canonical:
        yield from total_derivative(Key(out, out, True), arithmetic.scaled(_HALF, even))
        yield key, arithmetic.scaled(_HALF, arithmetic.total([kernel, arithmetic.scaled(-1, mirrored)]))
    else:
        yield key, kernel


def by_parts(form: Blocks, canonical: bool = False) -> Blocks:
    """Return the blocks of an equal form, with fewer derivatives and with no values phi(0).

    With `canonical`, it also removes parts of terms, so that equal forms get equal symmetric parts.
    """
    result: list[tuple[Key, Kernel]] = []
    turned = (
        algebra.flipped(key, k) if key.out.order > key.source.order else (key, k) for key, k in form.items()
    )
    for key, kernel in algebra.collect(turned).items():
        if not key.source.order:
            result.append((key, kernel))
        else:
            result += (
                _from_local(key, kernel, canonical) if key.local else from_integral(key, kernel, canonical)
            )
    reduced = algebra.on_domain(algebra.collect(result))
    turned = (algebra.flipped(key, k) if key.out.kind == "now" else (key, k) for key, k in reduced.items())
    return algebra.on_domain(algebra.collect(turned))
