"""The gains Z P^-1 of Corollary 11, as a feedback on the history of x."""

from dataclasses import replace

import numpy as np

from pydelay.algebra.blocks import algebra
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.fitted import Factor
from pydelay.algebra.operators.maps import PQRS, Operator
from pydelay.algebra.operators.numeric_inverse import divide_numbers, multiplier
from pydelay.lmi import bernstein
from pydelay.systems.measure import Measure, Piecewise
from pysos import ModelError, PolyMatrix


def _require_positive_multipliers(P: PQRS) -> None:
    """Refuse an S that is not positive definite at s = 0. The inverse refuses one that turns singular."""
    for slot in P.domain._slots()[1:]:
        S = multiplier(P._blocks, slot).values(np.zeros(1))[0]
        if not bernstein.are_definite(S + S.T):
            raise ModelError(f"P is not positive: S[{slot.channel}] is not positive definite throughout")


def _piecewise(kernel: Factor, delay: float, tap: np.ndarray) -> Piecewise:
    """Return a kernel on one history as a kernel on the history of x."""
    if isinstance(kernel.function, Piecewise):
        return replace(kernel.function, right=tap)
    return Piecewise.fit(kernel.values, np.array([-delay, 0.0]), kernel.order, tap)


def feedback_gains(Z: Operator, P: Operator) -> Measure:
    """Return Z P^-1 as a feedback on the history of x, for solved operators with P positive."""
    if not isinstance(P, PQRS) or not isinstance(Z, Operator) or Z.codomain.delays:
        raise ModelError("P must be a PQRS operator, and Z a map into plain vectors")
    space = P.domain
    space._require(Z.domain, "divide: P and Z are on")
    space._require_plain("a controller on the history of x")
    gain, inputs = algebra.on_domain(Z._blocks, space), Z.codomain.states
    if any(map(arithmetic.has_unknowns, (*gain.values(), *P._blocks.values()))):
        raise ModelError("Z and P still have unknowns; pass solution[Z] and solution[P]")
    if any(key.source.order for key in gain):
        raise ModelError("Z must take no derivatives")
    _require_positive_multipliers(P)
    kernels, delayed = divide_numbers(gain, inputs, P._blocks, space)
    x, *histories = space._slots()
    points, distributed = [(0.0, kernels[x].factors[0].values(np.zeros(1))[0])], []
    for slot, given in zip(histories, space.taps):
        delay, tap = arithmetic.number(slot.span), PolyMatrix(given).to_array()
        points.append((delay, delayed[slot] @ tap))
        distributed.append(_piecewise(kernels[slot].factors[0], delay, tap))
    return Measure((inputs, space.states), tuple(points), tuple(distributed))
