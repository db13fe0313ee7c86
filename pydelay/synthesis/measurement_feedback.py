"""Design from measurements: a Pade model proposes, and the exact loop with that very law is certified."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pydelay.certificates.record import Bound
from pydelay.controllers.compensator import Compensator
from pydelay.frequency.spectrum import spectrum
from pydelay.synthesis.closed_loop import Closed
from pydelay.synthesis.controller_reduction import Screen
from pydelay.synthesis.generalized_plant import Problem
from pydelay.synthesis.pade_models import Optimum, Solver, optima, pade_models
from pydelay.systems.lft import LFT
from pydelay.systems.scaling import choose_scaling
from pydelay.systems.state_space import StateSpace
from pydelay.systems.system import DelaySystem, lft_of, require_system
from pydelay.theorems.search import Search
from pysos import ModelError, Status
from pysos.arguments import positive, whole

#: The shares of the back-off that are spent after regularizing, designing, damping and reducing.
_REGULAR, _DESIGNED, _DAMPED, _REDUCED = 0.25, 0.45, 0.6, 0.8
#: The multiples of the back-off that are tried in turn.
_RETREATS = (1, 2, 4, 8, 16, 40, 100)
#: The multiples that are tried once the best laws have found no certificate, if the budget was not why.
_LAST_RESORTS = (4, 16, 100)
#: What stands in for an optimum of zero, in scaled units.
_SMALL_GAIN = 1e-2
#: The most laws of one design that the exact loop judges, and the most that a certificate is sought for.
_MOST_JUDGED, _MOST_CERTIFIED = 8, 3
#: The models stop growing after so many have no solution, or so many settled ones give no law that passes.
_MOST_UNSOLVED, _MOST_MISSED = 4, 4
_ADDED = "a weight on u", "a weight on x", "noise on m", "noise on x"


class Found(NamedTuple):
    """A law in the user's units, what the exact loop says of it, and the gain to certify."""

    law: Compensator
    closed: Closed
    gamma: float
    bound: Bound | None = None


def hidden_root(model: LFT, roots: np.ndarray) -> complex | None:
    """Return a root that does not decay and that no output sees, by the Hautus test."""
    for root in roots[(roots.real >= 0) & np.isfinite(roots)]:
        point = np.array([root])
        pencil = np.vstack([model.characteristic(point)[0], model.measure.laplace(point)[0, model.inner :]])
        if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-9 * max(np.abs(pencil).max(), 1):
            return complex(root)
    return None


class Design(ABC):
    """The search that output feedback and estimation share."""

    #: Whether u is ours to choose, the law's name, its equations, and how its candidates are sifted.
    controls: bool
    name: str
    solver: Solver
    screen: type[Screen]

    def __init__(self, system: DelaySystem, backoff: float, order: int | None, search: Search):
        self.system, self.search, self.backoff = require_system(system), search, positive("backoff", backoff)
        self.order = None if order is None else whole("order", order)
        if not system.measurements:
            raise ModelError("system measures nothing: give C2, C2_delayed or D21")
        if not system.disturbances or not system.outputs:
            raise ModelError("system needs a disturbance (B1) and an output (C0, C or D2) to have a norm")
        self.scaling = choose_scaling(loop := lft_of(system))
        self.loop = self.scaling.scaled(loop)
        self.spectrum = spectrum(self.loop.subsystem("", ""))
        self._optimum: Optimum | None = None
        self._agrees = False

    @abstractmethod
    def unscaled(self, law: StateSpace) -> Compensator:
        """Return a law in the user's units."""

    @abstractmethod
    def judged(self, law: Compensator) -> Closed:
        """Judge a law on the exact loop."""

    def certified(self, found: Found) -> Bound | None:
        """Seek the certificate."""
        return found.closed.certify(found.gamma, self.search, found.gamma * (1 + 20 * self.backoff))

    def notes(self, found: Found) -> list[str]:
        """Say what the certificate proves."""
        return ["certified for this controller on the exact closed loop"] if found.bound else []

    def _in_time(self, law: StateSpace, outputs: np.ndarray, inputs: np.ndarray) -> StateSpace:
        A, B, C, D = law
        time = self.scaling.time
        return StateSpace(A / time, B / inputs / time, outputs[:, None] * C, outputs[:, None] * D / inputs)

    def _obstacle(self) -> str | None:
        tests = [(self.loop.subsystem("", "m"), "cannot be detected: no measurement sees")]
        if self.controls:
            dual = self.loop.between("u", "").transposed().subsystem()
            tests.insert(0, (dual, "cannot be stabilized: no input reaches"))
        for model, words in tests:
            if (root := hidden_root(model, self.spectrum.roots)) is not None:
                mode = (root if root.imag else root.real) / self.scaling.time
                return f"the plant {words} its mode at {mode:.6g}"
        return None

    def _variants(self, optimum: Optimum, base: float, backoff: float) -> Iterator[tuple[Problem, float]]:
        """Yield a regular problem, then one whose controller rolls off early, with shares of the back-off."""
        size = optimum.heaviest(base * (1 + _REGULAR * backoff))
        yield (problem := optimum.problem.regularized(optimum.additions, size)), _DESIGNED
        span, gamma = self.loop.measure.span, base * (1 + _DESIGNED * backoff)
        if self.controls and span and (damped := optimum.damped(problem, span, gamma)):
            yield damped, _DAMPED

    def _screens(self, optimum: Optimum, backoff: float) -> Iterator[tuple[Screen, float, float]]:
        """Yield the designs for each variant of a model: if one has feedthrough, also one that has none."""
        base = _SMALL_GAIN if optimum.is_zero else optimum.value
        for problem, share in self._variants(optimum, base, backoff):
            for direct in (True, False):
                if (law := optimum.solved(problem, base * (1 + share * backoff), direct)) is None:
                    break
                yield self.screen(self.loop, self.spectrum.roots, problem, law), base, backoff
                if not law.D.any():
                    break

    def _designs(self) -> Iterator[tuple[Screen, float, float]]:
        """Yield unreduced designs, with the optimum and a back-off: on finer models, then retreating."""
        tol, missed = min(self.search.tol, self.backoff / 5), 0
        models = pade_models(self.loop, self.search, 0 if self.controls else 8)
        for k, (optimum, agrees) in enumerate(
            optima(models, self.solver, self.controls, self.search, tol, self.scaling.gain), 1
        ):
            if math.isinf(optimum.value):
                if k >= _MOST_UNSOLVED:
                    break
                continue
            self._optimum, self._agrees = optimum, agrees
            if agrees:
                yield from self._screens(optimum, self.backoff)
                if (missed := missed + 1) >= _MOST_MISSED:
                    break
        if finest := self._optimum:
            for retreat in _RETREATS[self._agrees :]:
                yield from self._screens(finest, retreat * self.backoff)

    def _passing(self, screen: Screen, base: float, backoff: float) -> Iterator[Found]:
        """Yield the laws that the exact loop passes, the lowest order first."""
        unit, most = self.scaling.gain, base * (1 + _REDUCED * backoff) if self.order is None else math.inf
        for finite in islice(screen.candidates(self.order, most), _MOST_JUDGED):
            law = self.unscaled(finite)
            try:
                closed = self.judged(law)
            except (ArithmeticError, ModelError, np.linalg.LinAlgError):
                continue
            if closed.achieved < most * unit:
                room = 1 + (1 - _REDUCED) * self.backoff / (1 + self.backoff)
                yield Found(law, closed, max(base * (1 + self.backoff) * unit, closed.achieved * room))

    def _laws(self, designs: Iterator[tuple[Screen, float, float]]) -> Iterator[Found]:
        """Yield what is worth certifying. At a given order, a design far from the optimum may reduce best."""
        spare: list[Found] = []
        for screen, base, backoff in designs:
            for found in islice(self._passing(screen, base, backoff), 1):
                spare.append(found)
            spare.sort(key=lambda found: found.gamma)
            if spare and spare[0].gamma <= base * (1 + backoff) * self.scaling.gain:
                yield spare.pop(0)
        yield from spare

    def _attempts(self) -> Iterator[Found]:
        """Yield the best laws, and then milder ones, which have lower orders and easier certificates."""
        left = _MOST_CERTIFIED
        for found in islice(self._laws(self._designs()), left):
            left -= 1
            yield found
        if not left and not self.search.stopped and (finest := self._optimum):
            for retreat in _LAST_RESORTS:
                yield from islice(self._laws(self._screens(finest, retreat * self.backoff)), 1)

    def _search(self) -> Found | None:
        tried = []
        for found in self._attempts():
            if bound := self.certified(found):
                found.law.gamma = bound.value
                return found._replace(bound=bound)
            tried.append(found)
        return min(tried, key=lambda found: found.closed.achieved, default=None)

    def _remarks(self, optimum: Optimum, found: Found) -> list[str]:
        notes, least = self.notes(found), optimum.value * self.scaling.gain
        if found.bound is None:
            reason = self.search.stopped or "no Riccati equation gave a certificate"
            notes.insert(
                0, f"UNCERTIFIED: the roots and the attained gain are computed, not proved, since {reason}"
            )
        if added := [words for words, size in zip(_ADDED, optimum.additions) if size]:
            notes.append(
                f"the problem is singular, and was regularized for the design with {' and '.join(added)}"
            )
        if optimum.is_zero:
            notes.append("gamma_min is zero or nearly so, and a smaller gamma would need larger gains")
        elif found.bound and found.bound.value > least * (1 + self.backoff) * (1 + 1e-9):
            cause = "where no design passed" if self.order is None else f"at order {found.law.order}"
            notes.append(f"gamma is further from gamma_min than the back-off, {cause}")
        if not (self._agrees and (optimum.settled or optimum.is_zero)):
            notes.append("the estimate gamma_min had not settled")
        return notes

    def run(self) -> tuple[Found | None, dict[str, Any]]:
        """Return the law, and the fields that both kinds of result have."""
        if obstacle := self._obstacle():
            return None, {"status": Status.INFEASIBLE, "message": obstacle, "settled": True}
        if self.spectrum.radius >= 1:
            message = f"no {self.name} was sought: the plant's difference equation is not strongly stable"
            return None, {"status": Status.UNKNOWN, "message": message}
        found, optimum = self._search(), self._optimum
        least = optimum.value * self.scaling.gain if optimum else math.inf
        fields: dict[str, Any] = {
            "status": Status.UNKNOWN,
            "history": tuple(self.search.history),
            "gamma_min": least,
        }
        if found is None or optimum is None:
            which = self.name if self.order is None else f"{self.name} of order {self.order}"
            message = f"no {which} was found, which does not prove that there is none. {self.search.stopped}"
            return None, fields | {"message": message.strip()}
        fields |= {
            "message": "; ".join(self._remarks(optimum, found)),
            "gamma_min": min(least, found.closed.achieved),
            "achieved": found.closed.achieved,
            "rightmost_root": found.closed.rightmost_root,
        }
        if bound := found.bound:
            fields |= {"status": Status.OPTIMAL, "gamma": bound.value, "certificate": bound.certificate}
            fields |= {"degree": bound.degree, "method": bound.method}
            fields["settled"] = self._agrees and (optimum.settled or optimum.is_zero)
        return found, fields
