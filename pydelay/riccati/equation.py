"""The analysis theorem with its weights fixed, as a Riccati equation for the matrix P on eta.

With the weights fixed, the lowered inequality says that He(G0' P G1) + Q is negative, where G0 and G1 map the
coordinates to eta and to d(eta)/dt. That is the inequality of the Kalman-Yakubovich-Popov (KYP) lemma for a
finite system whose state is eta, and whose inputs are the other coordinates. All three matrices come from
`pydelay.lmi.lowering`, as those of the SDP do.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pydelay.algebra.operators.expressions import Expression
from pydelay.algebra.operators.forms import inner
from pydelay.algebra.operators.functionals import stack
from pydelay.certificates.cells import Cell
from pydelay.lmi.lowering import LoweredForm, Norm
from pydelay.lmi.region import Region
from pydelay.riccati.solver import Saddle, saddle
from pydelay.theorems.dissipation import Dissipation
from pydelay.theorems.functional import Shape, total
from pydelay.theorems.motion import Motion
from pysos import PolyMatrix
from pysos.indexing import spans
from pysos.threads import Threads

#: The share of a weight's slope that bounds the truncation remainder. The rest keeps the inequality strict.
FOR_REMAINDERS = 0.9


def _zeros(signal: Expression | None, width: int) -> np.ndarray:
    """Return the rows of a signal that is zero, or that the system does not have."""
    return np.zeros((0 if signal is None else signal.space.states, width))


@dataclass(frozen=True, eq=False)
class Equation:
    """The Riccati equation of a motion with fixed delays, and the weights D'D (1 + alpha s / tau).

    eta holds as many moments of each history as the motion keeps of its kernels.
    """

    motion: Motion
    D: np.ndarray
    alpha: float

    @property
    def shape(self) -> Shape:
        """The size of the functional."""
        return Shape(self.motion.kept)

    @property
    def side(self) -> int:
        """The length of eta."""
        channels = zip(self.motion.channels, self.motion.kept)
        return self.motion.lft.states + sum(channel.width * count for channel, count in channels)

    def _weights(self) -> dict[str, np.ndarray]:
        """Return all the functional's matrices but P."""
        found, channels = dict[str, np.ndarray](), self.motion.channels
        for i, own in enumerate(spans(channel.width for channel in channels)):
            Sigma = self.D[own, own].T @ self.D[own, own]
            found |= {f"S[{i}]": (1 - self.alpha) * Sigma, f"R[{i}]": self.alpha * Sigma}
            if i in self.motion.remainders:
                slope = self.alpha / channels[i].delay * np.linalg.eigvalsh(Sigma)[0]
                found[f"W[{i}]"] = np.array([[FOR_REMAINDERS * slope]])
        return found

    @cached_property
    def _lowered(self) -> tuple[np.ndarray, ...]:
        """Return the weights' part of Q, and the rows of d(eta)/dt, y and w. Columns start with eta."""
        weights, motion = self._weights(), self.motion
        theorem = Dissipation(motion, self.shape, lambda name, _: PolyMatrix(weights[name]))
        eta = stack(*theorem.eta)
        integrals = total([inner(motion.z.x, motion.z.x) * 0, *theorem.integrals])
        form = total([theorem.differentiated(integrals), *theorem.remainders])
        signals = [eta, theorem.differentiated(eta), motion.y, motion.w]
        rows = [signal._blocks for signal in signals if signal is not None and signal._blocks]
        lowered = LoweredForm((-form)._reduced, Norm(()), Region(), 0, signals=rows)
        Q, maps = -lowered.bound().to_array(), iter(lowered.signals)
        G0, *others = (
            next(maps).to_array() if signal is not None and signal._blocks else _zeros(signal, len(Q))
            for signal in signals
        )
        state = np.abs(G0).argmax(axis=1) if G0.size else np.zeros(0, int)
        order = np.concatenate([state, np.delete(np.arange(len(Q)), state)])
        return ((Q + Q.T)[np.ix_(order, order)] / 2, *(G[:, order] for G in others))

    def solve(
        self, gamma: float, margins: np.ndarray, scale: float = 1.0, start: Saddle | None = None
    ) -> Saddle | None:
        """Return the stabilizing solution, with a margin on each entry of eta and all weights times `scale`.

        Given a solution to `start` from, it solves for the error of that.
        """
        (Q, rate, y, w), side = self._lowered, self.side
        supply = scale * Q + y.T @ y - gamma**2 * w.T @ w
        supply[np.diag_indices(side)] += margins
        if np.linalg.eigvalsh(supply[side:, side:]).max(initial=-1.0) >= 0:
            return None
        with Threads.for_size(2 * side):
            return saddle(rate[:, :side], rate[:, side:], supply, start)

    def functional(self, P: np.ndarray, gamma: float, scale: float = 1.0) -> Cell:
        """Return the functional that a solution completes. It is not yet checked."""
        matrices = {name: scale * M[None] for name, M in self._weights().items()} | {"P": P[None]}
        return Cell(self.motion, {}, self.shape, matrices, gamma**2)
