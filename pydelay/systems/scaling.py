"""Units for time, states, inputs and outputs in which a system's numbers are near 1."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pydelay.systems.system import DelaySystem

#: An entry this many natural logarithms below 1 counts less in the fit: small couplings do no harm.
_SMALL = 1.5


@dataclass(frozen=True, eq=False)
class Scaling:
    """The size of one scaled unit of each signal, in the user's units.

    All disturbances share one unit, and so do all outputs, so that norms change by the factor `gain`.
    """

    time: float
    states: np.ndarray
    inputs: np.ndarray
    disturbance: float
    output: float

    @property
    def gain(self) -> float:
        """The user's H-infinity norm for each unit of the scaled one."""
        return self.output / self.disturbance

    def with_gain(self, gain: float) -> Scaling:
        """Change the units of w and y so that this norm, in the user's units, becomes 1."""
        factor = float(np.sqrt(gain / self.gain)) if 0 < gain < np.inf else 1.0
        return replace(self, disturbance=self.disturbance / factor, output=self.output * factor)

    def apply(self, system: DelaySystem) -> DelaySystem:
        """Return the system in the scaled units."""
        rate, x, u, w, y = (
            self.time / self.states[:, None],
            self.states,
            self.inputs,
            self.disturbance,
            self.output,
        )
        return DelaySystem(
            A0=rate * system.A0 * x,
            A=[rate * A * x for A in system.A],
            A_distributed=[
                {"coefficients": [rate * part * x * self.time ** (k + 1) for k, part in enumerate(parts)]}
                for parts in system._distributed
            ],
            delays=np.array(system.delays) / self.time,
            B1=rate * system.B1 * w,
            B1_delayed=[rate * B * w for B in system.B1_delayed],
            B2=rate * system.B2 * u,
            B2_delayed=[rate * B * u for B in system.B2_delayed],
            C0=system.C0 * x / y,
            C=[C * x / y for C in system.C],
            D1=system.D1 * w / y,
            D2=system.D2 * u / y,
        )


def _size(now: np.ndarray, delayed: tuple[np.ndarray, ...]) -> np.ndarray:
    return sum(map(np.abs, delayed), np.abs(now))


def choose_scaling(system: DelaySystem) -> Scaling:
    """Choose units such that the scaled system is the same whatever units the user wrote it in."""
    n, m, A = system.states, system.inputs, _size(system.A0, system.A)
    for delay, parts in zip(system.delays, system._distributed):
        A = A + sum(np.abs(part) * delay ** (k + 1) / (k + 1) for k, part in enumerate(parts))
    rate, span = float(np.abs(np.linalg.eigvals(A)).max()), max(system.delays, default=0.0)
    time = np.sqrt(span / rate) if span and rate else span or 1 / (rate or 1.0)

    # The gain from each signal to each other: states, inputs, then w, then y.
    gains = np.zeros((n + m + 2, n + m + 2))
    gains[:n, :n] = time * (A - np.diag(A.diagonal()))
    gains[:n, n:-2] = time * _size(system.B2, system.B2_delayed)
    gains[:n, -2] = time * np.linalg.norm(_size(system.B1, system.B1_delayed), axis=1)
    gains[-1, :-2] = np.linalg.norm(np.hstack([_size(system.C0, system.C), system.D2]), axis=0)
    gains[-1, -2] = np.linalg.norm(system.D1)
    target, source = np.nonzero(gains)
    incidence = np.eye(len(gains))[target] - np.eye(len(gains))[source]
    logs, weights = np.log(gains[target, source]), np.ones(len(target))
    for _ in range(20):
        weighted = incidence.T * weights
        units = np.linalg.lstsq(weighted @ incidence, weighted @ logs, rcond=1e-12)[0]
        weights = (_SMALL / np.maximum(incidence @ units - logs, _SMALL)) ** 3
    units = np.exp(units)
    return Scaling(float(time), units[:n], units[n:-2], float(units[-2]), float(units[-1]))
