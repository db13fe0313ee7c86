"""What a delay h(t) in [low, high] adds to a functional.

Its history phi lies on [-high, 0], and is cut into windows at -low. Each window has moments in eta, and a
weight Q on phi. A *tracking* functional, which needs a bound on dh/dt, cuts at -h too. Its eta also holds
phi at the far end of each window, and its Q act on (phi, dphi/ds).
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import sympy

from pydelay.algebra.operators.expressions import Expression
from pydelay.algebra.operators.forms import Form
from pydelay.algebra.operators.functionals import integral, stack
from pydelay.algebra.operators.histories import History
from pydelay.symbols import s
from pydelay.theorems.uncertain import Matrices, Share
from pysos import PolyMatrix


def varying(
    window: Callable[[sympy.Expr, sympy.Expr], History[Expression]],
    size: int,
    fixed: list[sympy.Expr],
    tracked: tuple[sympy.Symbol, sympy.Symbol] | None,
    count: int,
    matrix: Matrices,
    differentiate: Callable[[Form], Form],
) -> Share:
    """Return the share of a history that `window(start, stop)` reads.

    `fixed` lists the distinct lags among 0, low and high, and `tracked` is (h, dh/dt).
    """
    lags = [(lag, sympy.S.Zero) for lag in fixed]
    lags[-1:-1] = [tracked] if tracked else []
    eta, slopes, terms, weights = [], [], [], []
    for k, ((near, near_rate), (far, far_rate)) in enumerate(pairwise(lags)):
        phi, growth = window(-far, -near), far_rate - near_rate
        if count:
            drift = (phi.diff().unit() * (1 - near_rate + growth * s)).moments(count)
            eta.append(phi.moments(count))
            slopes.append(drift * (far - near) + phi.unit().moments(count) * growth)
        if tracked:
            eta.append(phi.at(-far))
            slopes.append(phi.diff().at(-far) * (1 - far_rate))
        weights.append(Q := matrix(f"Q{k}", 2 * size if tracked else size))
        terms.append(integral(stack(phi, phi.diff()) if tracked else phi, Q))
    # The double integral of dphi' R dphi, over each span between fixed lags.
    for k, (near, far) in enumerate(pairwise(fixed)):
        weights.append(R := matrix(f"R{k}", size))
        terms.append(integral(window(-far, -near).diff(), R * (far + s)))
        if near:
            terms.append(integral(window(-near, sympy.S.Zero).diff(), R * (far - near)))
    floors = [PolyMatrix(np.zeros((entry.space.states,) * 2)) for entry in eta]
    return Share(eta, slopes, differentiate(sum(terms[1:], terms[0])), weights, floors)
