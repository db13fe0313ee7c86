"""Controllers and filters that are ordinary state-space systems."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np

from pydelay.controllers.sampled import SampledCompensator
from pydelay.extras import optional
from pydelay.files import controllers
from pydelay.systems.interconnection import closed, wired
from pydelay.systems.lft import LFT
from pydelay.systems.matrices import as_array, as_matrix
from pydelay.systems.measure import Measure
from pydelay.systems.state_space import StateSpace
from pydelay.systems.system import DelaySystem, lft_of, require_system
from pysos import ModelError
from pysos.aliases import Matrix
from pysos.arguments import positive
from pysos.display import Facts, Summary

if TYPE_CHECKING:
    import control


class Compensator(Summary):
    """The output feedback dz/dt = A z + B m, u = C z + D m.

    Parameters
    ----------
    A, B, C, D : matrix
        A static gain has empty A, B and C.
    plant : DelaySystem, optional
        The plant that it is meant for, against which `sampled` checks the loop.
    gamma : float, optional
        The gain that is certified with that plant. It is taken on trust, and only `sampled` reads it.

    Attributes
    ----------
    A, B, C, D, plant, gamma
        As above.
    order : int
        The length of z.
    """

    _kind = "controller"

    def __init__(
        self,
        A: Matrix,
        B: Matrix,
        C: Matrix,
        D: Matrix,
        *,
        plant: DelaySystem | None = None,
        gamma: float | None = None,
    ):
        self.order = n = len(np.atleast_1d(as_array("A", A)))
        self.D = as_matrix("D", D, (1 if as_array("D", D).ndim < 2 else None, None))
        self.A, self.B, self.C = (
            as_matrix(name, M, shape) if n or as_array(name, M).size else np.zeros(shape)
            for name, M, shape in zip("ABC", (A, B, C), ((n, n), (n, self.D.shape[1]), (len(self.D), n)))
        )
        self.plant, self.gamma = plant, None if gamma is None else positive("gamma", gamma)
        if plant is not None:
            self._require_fit(plant)

    def _needs(self, system: DelaySystem) -> tuple[int, int]:
        """Return the shape that D must have for a plant."""
        return system.inputs, system.measurements

    def _require_fit(self, system: DelaySystem) -> None:
        if self.D.shape != (shape := self._needs(require_system(system))):
            raise ModelError(
                f"the {self._kind} has {self.D.shape[1]} inputs and {len(self.D)} outputs, "
                f"but this system needs {shape[1]} and {shape[0]}"
            )

    def _state_space(self) -> StateSpace:
        return StateSpace(self.A, self.B, self.C, self.D)

    def _transfer(self) -> LFT:
        matrix = self._state_space().matrix()
        return LFT(Measure(matrix.shape, ((0.0, matrix),)), self.order, (), self.D.shape[1], len(self.D))

    def _loop(self, system: DelaySystem) -> LFT:
        """Return the closed loop, as `closed_loop` describes it."""
        self._require_fit(system)
        reads = np.eye(system.states + system.measurements)[system.states :]
        return closed(lft_of(system, with_state=True), self._transfer(), reads)

    def _open_loop(self, system: DelaySystem) -> LFT:
        """Return the plant as this system sees it: it reads that plant's m, and drives its u."""
        return lft_of(system)

    def sampled(self, dt: float, plant: DelaySystem | None = None) -> SampledCompensator:
        """Return the same system for a computer that reads its input, and holds its output, every `dt`.

        It warns if the sampled loop is unstable with `plant`, by default the one it was designed for,
        or if its gain is more than a tenth above the certified one.
        """
        gamma, plant = (self.gamma, self.plant) if plant is None or plant is self.plant else (None, plant)
        if plant is None:
            return SampledCompensator(self._state_space(), dt)
        loop = self._loop(plant).subsystem()
        return SampledCompensator(self._state_space(), dt, self._open_loop(plant), loop, gamma)

    def to_control(self) -> control.StateSpace:
        """Return the system for python-control. The sign is that of u = K m: the feedback is positive."""
        return optional("control", "control").ss(self.A, self.B, self.C, self.D)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the system, with its plant, as versioned JSON: all of it or nothing."""
        controllers.write_compensator(path, self._kind, self._state_space(), self.plant, self.gamma)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> Compensator:
        """Read what `save` wrote, which is a `Filter` if that was one."""
        kind, arguments = controllers.read_compensator(path)
        try:
            return (Filter if kind == Filter._kind else Compensator)(**arguments)
        except ModelError as error:
            raise ModelError(f"{path}: {error}") from None

    def _title(self) -> str:
        return f"Output feedback u = K m, of order {self.order}"

    def _facts(self) -> Facts:
        if self.order > 8:
            return {"poles": np.sort_complex(np.linalg.eigvals(self.A)), "D": self.D}
        return {name: M for name, M in zip("ABCD", self._state_space()) if M.size}


class Filter(Compensator):
    """The estimator dz/dt = A z + B (m, u), whose estimate of y is C z + D (m, u).

    It has the arguments and methods of a `Compensator`. Given as ``controller=``, it leaves u at zero
    and makes the loop's output the error: y less its estimate.
    """

    _kind = "filter"

    def _needs(self, system: DelaySystem) -> tuple[int, int]:
        return system.outputs, system.measurements + system.inputs

    def _error(self, system: DelaySystem) -> LFT:
        """Return the system from (w, u) to the error, whose m stacks the plant's x, m and u."""
        self._require_fit(system)
        sizes = system.outputs, system.states, system.measurements, system.outputs, system.disturbances
        y, x, m, estimate, w, u = np.split(np.eye(sum(sizes) + system.inputs), np.cumsum(sizes))
        wiring = np.vstack([w, u, m, u, y - estimate, x, m, u])
        return wired([lft_of(system, with_state=True), self._transfer()], wiring, len(w), len(y))

    def _loop(self, system: DelaySystem) -> LFT:
        loop = self._error(system)
        return LFT(
            loop.part("xrym", "xrw"), loop.states, loop.neutral_states, loop.disturbances, loop.outputs
        ).solved()

    def _open_loop(self, system: DelaySystem) -> LFT:
        sizes = system.outputs, system.measurements, system.disturbances, system.outputs
        y, m, w, estimate = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
        u = np.zeros((system.inputs, sum(sizes)))
        return wired([lft_of(system)], np.vstack([w, u, y - estimate, m, u]), len(w), len(y))

    def _title(self) -> str:
        return f"Filter from (m, u) to an estimate of y, of order {self.order}"
