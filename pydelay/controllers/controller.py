"""State feedback with memory."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from pydelay.algebra.operators.maps import Operator
from pydelay.aliases import Delays, Matrices
from pydelay.controllers.gains import feedback_gains
from pydelay.controllers.sampled import SampledController
from pydelay.files import controllers
from pydelay.systems.interconnection import closed, static
from pydelay.systems.layout import as_delays
from pydelay.systems.lft import LFT
from pydelay.systems.matrices import as_array, as_list, as_matrix
from pydelay.systems.measure import Measure, Piecewise
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import DelaySystem, lft_of, require_system
from pysos import ModelError
from pysos.aliases import Matrix
from pysos.arguments import positive
from pysos.display import Facts, Summary

#: A gain that is given as a function gets so many Legendre coefficients on each panel, and at most so many
#: panels. A kink or a jump needs a few dozen panels for 12 digits, so several of them fit.
_FIT_ORDER, _MOST_PANELS = 16, 400

#: The gain on one history, as a function of s.
_Gain: TypeAlias = Callable[[float], Matrix]


def _as_kernel(name: str, function: object, delay: float, shape: tuple[int, int]) -> Piecewise:
    """Represent a function on [-delay, 0] by halving panels until their series have converged."""
    if isinstance(function, Piecewise):
        if function(0.0).shape != shape or not np.isclose(
            -function.edges[0], delay or 1e-300, rtol=1e-9, atol=0
        ):
            raise ModelError(f"{name} must have shape {shape} on [-{delay:g}, 0]")
        return replace(function, edges=np.append(-delay or function.edges[0], function.edges[1:]))
    if function is None or not delay:
        return Piecewise(
            np.array([-delay or -1e-300, 0.0]), np.zeros((1, 1, shape[0], 1)), np.zeros((1, shape[1]))
        )
    if not callable(function):
        raise ModelError(f"{name} must be a function of s, not {type(function).__name__}")

    def values(points: np.ndarray) -> np.ndarray:
        return np.array([as_matrix(f"{name}(s)", function(point), shape) for point in points.tolist()])

    edges = np.array([-delay, 0.0])
    while len(edges) < _MOST_PANELS:
        kernel = Piecewise.fit(values, edges, _FIT_ORDER, np.eye(shape[1]))
        sizes = np.abs(kernel.coefficients).max(axis=(2, 3)) * np.diff(edges)[:, None]
        if not (rough := sizes[:, -3:].max(axis=1) > 1e-12 * sizes.max(axis=1).sum()).any():
            return kernel
        edges = np.union1d(edges, (edges[1:] + edges[:-1])[rough] / 2)
    raise ModelError(f"{name} is too rough to be represented to 12 digits")


class Controller(Summary):
    """The state feedback u = K0 x(t) + sum K1[i] x(t - tau_i) + sum of the integrals of K2[i](s) x(t + s).

    A *dynamic* controller, which a plant with input delay gets, has u as a state: the formula then
    gives du/dt, and its gains act on x stacked above u.

    Parameters
    ----------
    K0 : matrix
    K1 : list of matrices, optional
    K2 : list of functions of s in [-tau_i, 0], optional
    delays : list of float
    dynamic : bool
    plant : DelaySystem, optional
        The plant that it is meant for, against which `sampled` checks the loop.
    gamma : float, optional
        The gain that is certified with that plant. Only `sampled` reads it, and `save` leaves it out.

    Attributes
    ----------
    K0, K1, K2, delays, dynamic, plant, gamma
        As above. ``K2[i]`` also takes an array of points.
    """

    def __init__(
        self,
        K0: Matrix,
        K1: Matrices = None,
        K2: Sequence[_Gain | None] | _Gain | None = None,
        delays: Delays | None = None,
        *,
        dynamic: bool = False,
        plant: DelaySystem | None = None,
        gamma: float | None = None,
    ):
        rows = 1 if as_array("K0", K0).ndim < 2 else None
        self.K0, self.delays = as_matrix("K0", K0, (rows, None)), as_delays(delays)
        shape, count = (self.K0.shape[0], self.K0.shape[1]), len(self.delays)
        self.K1 = [
            np.zeros(shape) if K is None else as_matrix(f"K1[{i}]", K, shape)
            for i, K in enumerate(as_list("K1", K1, count))
        ]
        self.K2 = [
            _as_kernel(f"K2[{i}]", K, self.delays[i], shape) for i, K in enumerate(as_list("K2", K2, count))
        ]
        self.dynamic, self.plant = bool(dynamic), plant
        self.gamma = None if gamma is None else positive("gamma", gamma)
        if self.dynamic and shape[1] <= shape[0]:
            raise ModelError(f"K0 of a dynamic controller acts on x and u, so it cannot have shape {shape}")
        if plant is not None:
            self._require_fit(plant)

    @classmethod
    def from_operators(cls, Z: Operator, P: Operator, plant: DelaySystem | None = None) -> Controller:
        """Return the controller Z P^-1 of Corollary 11, given solved operators with P positive.

        With a `plant`, the gains are listed in the order of its delays.
        """
        return cls._from_scaled(Z, P, plant, None, False)

    @classmethod
    def _from_scaled(
        cls, Z: Operator, P: Operator, plant: DelaySystem | None, scaling: Scaling | None, dynamic: bool
    ) -> Controller:
        gains = feedback_gains(Z, P)
        if scaling is not None:
            gains = gains.slowed(scaling.time).between(np.diag(scaling.inputs), np.diag(1 / scaling.states))
        return cls._from_gains(gains, plant, dynamic)

    @classmethod
    def _from_gains(cls, gains: Measure, plant: DelaySystem | None, dynamic: bool) -> Controller:
        """Split a feedback, with at most one kernel for each delay, into K0, K1 and K2.

        The plant's delays are listed first, in its order.
        """
        delays = [] if plant is None else list(plant.delays)

        def place(delay: float) -> int:
            if not np.isclose(delays, delay, rtol=1e-11, atol=0).any():
                delays.append(delay)
            return int(np.isclose(delays, delay, rtol=1e-11, atol=0).argmax())

        points: dict[int, np.ndarray] = {}
        for delay, matrix in gains.past.points:
            points[place(delay)] = points.get(place(delay), 0) + matrix
        kernels = {place(-kernel.edges[0]): kernel for kernel in gains.kernels}
        K1, K2 = [points.get(i) for i in range(len(delays))], [kernels.get(i) for i in range(len(delays))]
        return cls(gains.now, K1, K2, delays, dynamic=dynamic, plant=plant)

    def _transfer(self) -> Measure:
        return Measure(self.K0.shape, ((0.0, self.K0), *zip(self.delays, self.K1)), tuple(self.K2))

    def _require_fit(self, system: DelaySystem) -> None:
        shape = (require_system(system).inputs, system.states + self.dynamic * system.inputs)
        if self.K0.shape != shape:
            raise ModelError(f"controller has gains of shape {self.K0.shape}, but this system needs {shape}")

    def _loop(self, system: DelaySystem, gains: Measure | None = None) -> LFT:
        """Return the closed loop, as `closed_loop` describes it.

        `gains` stands in for the controller's own, such as when its kernels are cut into other panels.
        """
        self._require_fit(system)
        gains, n, m = gains or self._transfer(), system.states, system.inputs
        reads = np.eye(n, n + system.measurements)
        if not self.dynamic:
            return closed(lft_of(system, with_state=True), static(gains), reads)
        rate = gains.between(np.eye(2 * m, m), np.roll(np.eye(n + m), m, 1))
        state = Measure(rate.shape, ((0.0, np.eye(2 * m, m, -m) @ np.eye(m, n + m)),))
        return closed(lft_of(system, with_state=True), LFT(rate + state, m, (), n, m), reads)

    def sampled(self, dt: float, plant: DelaySystem | None = None) -> SampledController:
        """Return the controller for a computer that reads x, and holds u, every `dt`.

        It warns if the sampled loop is unstable with `plant`, by default the one it was designed for,
        or if its gain is more than a tenth above the certified one.
        """
        gamma, plant = (self.gamma, self.plant) if plant is None or plant is self.plant else (None, plant)
        loop = None if plant is None else self._loop(plant).subsystem()
        return SampledController(self._transfer(), dt, self.dynamic, plant, loop, gamma)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the controller, with its plant, as versioned JSON: all of it or nothing."""
        controllers.write(path, self)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Controller:
        """Read what `save` wrote."""
        arguments = controllers.read(path)
        try:
            return cls(**arguments)
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None

    def _title(self) -> str:
        return "Controller for du/dt, on (x, u)" if self.dynamic else "Controller"

    def _facts(self) -> Facts:
        facts: Facts = {"delays": np.array(self.delays) if self.delays else "none", "K0": self.K0}
        if len(self.delays) <= 4:
            facts |= {f"K1[{i}]": K for i, K in enumerate(self.K1)}
            facts |= {f"K2[{i}]": repr(K) for i, K in enumerate(self.K2)}
        return facts
