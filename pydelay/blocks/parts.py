"""Integration by parts: removing the derivatives of histories from a quadratic form."""

from __future__ import annotations

import sympy

from pydelay.blocks import algebra
from pydelay.blocks.algebra import Blocks, Pairs
from pydelay.blocks.slots import Key
from pydelay.kernels import arithmetic
from pydelay.kernels.arithmetic import Kernel
from pydelay.symbols import s, theta
from pysos import ModelError

_HALF = sympy.Rational(1, 2)


def _refuse(key: Key, reason: str) -> ModelError:
    return ModelError(f"integration by parts cannot remove the derivative from the term {key}: {reason}")


def _from_integral(key: Key, kernel: Kernel) -> Pairs:
    """Move derivatives from the second slot of a block that is not local onto its kernel."""
    out, source, _ = key
    if source.is_function and source.order:
        lower, slope = source.but(order=source.order - 1), arithmetic.derivative(kernel, theta, source.delay)
        yield from _from_integral(Key(out, lower.but(kind="now")), arithmetic.at(kernel, theta, 0))
        far = arithmetic.scaled(-1, arithmetic.at(kernel, theta, source.start))
        yield from _from_integral(Key(out, lower.but(kind="end")), far)
        yield from _from_integral(Key(out, lower), arithmetic.scaled(-1, slope))
    elif out.is_function and out.order:
        yield from _from_integral(*algebra.flipped(key, kernel))
    else:
        yield key, kernel


def _from_local(key: Key, kernel: Kernel) -> Pairs:
    """Use that 2 phi' K phi_dot is the derivative of phi' K phi, less phi' K_dot phi, for symmetric K."""
    out, source, _ = key
    if out.order + source.order > 1:
        raise _refuse(key, "moving a derivative to the other factor still leaves one under the integral")
    if out != source.but(order=0):
        raise _refuse(key, "it joins two different functions, so the derivative only moves to the other")
    if not algebra.equal(key, kernel, arithmetic.transposed(kernel)):
        raise _refuse(key, "its kernel is not symmetric, and the skew part is not a total derivative")
    half = arithmetic.scaled(_HALF, kernel)
    now, end = out.but(kind="now"), out.but(kind="end")
    yield Key(now, now), arithmetic.at(half, s, 0)
    yield Key(end, end), arithmetic.scaled(-1, arithmetic.at(half, s, out.start))
    yield Key(out, out, True), arithmetic.scaled(-1, arithmetic.derivative(half, s, out.delay))


def by_parts(form: Blocks) -> Blocks:
    """Return the blocks of an equal form that has no derivatives and no values at s = 0."""
    result: list[tuple[Key, Kernel]] = []
    turned = (
        algebra.flipped(key, k) if key.out.order > key.source.order else (key, k) for key, k in form.items()
    )
    for key, kernel in algebra.collect(turned).items():
        if not key.local:
            result += _from_integral(key, kernel)
        else:
            result += _from_local(key, kernel) if key.source.order else [(key, kernel)]
    reduced = algebra.on_domain(algebra.collect(result))
    turned = (algebra.flipped(key, k) if key.out.kind == "now" else (key, k) for key, k in reduced.items())
    reduced = algebra.on_domain(algebra.collect(turned))
    for key in reduced:
        if key.out.order or key.source.order:
            raise _refuse(key, "it is a boundary value of a derivative, which the state does not determine")
    return reduced
