"""A proved part of the region of attraction of the origin."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy
from flint import fmpq_mpoly
from numpy.typing import ArrayLike

from pysos.aliases import Symbols
from pysos.arguments import whole
from pysos.display import Facts, Summary
from pysos.errors import ModelError, NoSolutionError
from pysos.polynomials.matrix import MatrixLike
from pysos.progress import progress_bar, without_bars
from pysos.proof.rational import to_fmpq, to_sympy
from pysos.proof.saving import number
from pysos.threads import Threads
from pysos.tools import attraction_rays as rays
from pysos.tools.attraction_steps import LEAST, Iterate, VSIteration
from pysos.tools.dynamics import Dynamics, read_dynamics
from pysos.tools.lyapunov import global_function
from pysos.verification import Record, Saveable, refusal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The search ends when two rounds together add less than this part of the volume.
_STALL = 0.005
#: The factors by which a first V is multiplied, in turn.
_SHRINKINGS = (1, 1.1, 1.5, *(4**k for k in range(1, 11)))
#: The shrinking ends once this many sets had multipliers but no proof, since each costs an exact check.
_MOST_UNPROVED = 4


@dataclass(frozen=True, repr=False)
class Region(Summary, Saveable):
    """The set where `V` <= `level` and each state is within its `limits`. From it, solutions tend to 0.

    Attributes
    ----------
    V : sympy.Expr
        In the user's variables, with rational coefficients.
    level : float
        1, or infinity if the origin is globally stable.
    proved : bool
        Whether that holds in rational arithmetic.
    limits : dict
        Half the period of each state in which f is periodic. The sublevel set then repeats, and the
        region is the copy in which ``abs(state) < limit``.
    """

    V: sympy.Expr
    level: float
    proved: bool
    limits: dict[sympy.Symbol, sympy.Expr]
    _dynamics: Dynamics
    _function: fmpq_mpoly
    _axes: np.ndarray
    _record: Record | None

    @property
    def is_global(self) -> bool:
        """Whether the region is the whole space."""
        return self.level == math.inf

    @cached_property
    def _outline(self) -> rays.Outline:
        return rays.outline(self._dynamics.change, self._function, self._axes, 12000)

    @property
    def volume(self) -> float:
        """The length, area or volume, estimated along rays from the origin."""
        return math.inf if self.is_global else self._outline.volume

    def contains(self, points: ArrayLike) -> bool | np.ndarray:
        """Tell, in floating point, whether a point lies in the region; or each row of an array of points."""
        count = len(self._axes)
        try:
            x = np.asarray(points).astype(float, casting="unsafe" if np.isrealobj(points) else "safe")
        except (TypeError, ValueError):
            raise ModelError("points must be an array of real numbers") from None
        if x.shape[-1:] != (count,):
            raise ModelError(
                f"points must have one coordinate for each state, so the shape (..., {count}), not {x.shape}"
            )
        change = self._dynamics.change
        found = np.isfinite(x).all(axis=-1) if self.is_global else rays.inside(change, self._function, x)
        return found if x.ndim > 1 else bool(found)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the region of a system with two states over its flow, and return the axes."""
        change = self._dynamics.change
        if len(change.original) != 2:
            raise ModelError(f"plot needs two states, but x has {len(change.original)}")
        try:
            from matplotlib import pyplot
        except ImportError as error:
            raise ImportError('this needs matplotlib: install pysos-delay with its extra "[plot]"') from error
        ax = pyplot.subplots()[1] if ax is None else ax
        extent = 1.4 * np.abs(self._outline.edge).max(axis=0)
        X, Y = np.meshgrid(*(np.linspace(-r, r, 400) for r in extent))
        z = rays.lifted(change, points := np.stack([X, Y], axis=-1))
        below = rays.values(self._dynamics.exact(self._dynamics.below), z)
        U, W = (np.sign(below) * rays.values(f, z) for f in self._dynamics.rates)
        ax.streamplot(X, Y, U, W, color="0.6", linewidth=0.6, density=0.9, arrowsize=0.8)
        within = (np.abs(points) < rays.half_turns(change)).all(axis=-1)
        height = np.where(within, rays.values(self._function, z), 2) * (not self.is_global)
        ax.contourf(X, Y, height, [-1, 1], colors="C0", alpha=0.4)
        ax.fill([], [], color="C0", alpha=0.4, label=f"{'proved' if self.proved else 'estimated'} region")
        ax.plot(0, 0, "k.")
        ax.set(xlim=(-extent[0], extent[0]), ylim=(-extent[1], extent[1]))
        ax.set_xlabel(f"${sympy.latex(change.original[0])}$")
        ax.set_ylabel(f"${sympy.latex(change.original[1])}$")
        ax.legend(loc="upper left")
        return ax

    def _claims(self) -> list[Record]:
        if self._record is None:
            raise refusal("the region is only numerical, since the coefficients of f had to be rounded")
        return [copy.deepcopy(self._record)]

    def _facts(self) -> Facts:
        where = " and ".join(["V <= 1", *(f"|{v}| < {limit}" for v, limit in self.limits.items())])
        return {
            "region": "everywhere: the origin is globally stable" if self.is_global else where,
            "verdict": "proved" if self.proved else "only numerical",
            {1: "length", 2: "area"}.get(len(self._axes), "volume"): f"{self.volume:.4g}",
            "V": self.V.xreplace({c: c.evalf(6) for c in self.V.atoms(sympy.Rational) if c.q > 1}),
        }


def _decay(dynamics: Dynamics, A: np.ndarray) -> float:
    """Return the slowest rate of the linearization, which must be stable."""
    if cause := dynamics.instability():
        raise ModelError(f"f has an unstable origin: {cause}")
    roots = np.linalg.eigvals(A)
    if not (decay := -float(roots.real.max())) > 1e-13 * np.abs(roots).max():
        raise ModelError(
            "f must be exponentially stable at the origin, but its linearization has an eigenvalue on the "
            "imaginary axis, or too near it; find_lyapunov can treat that case"
        )
    return decay


def _first_iterate(steps: VSIteration, V: fmpq_mpoly) -> tuple[VSIteration, Iterate | None]:
    """Shrink the set of V until it is proved; failing that, take the largest that has multipliers at all.

    The solver can find multipliers for a set that holds another equilibrium, and those are a poor start.
    """
    unproved: list[tuple[VSIteration, Iterate | None]] = []
    for factor in _SHRINKINGS:
        steps = steps.rescaled(tried := steps.rounded(V * to_fmpq(factor)))
        if found := steps.multiplier_step(tried):
            if steps.prove(found):
                return steps, found
            unproved.append((steps, found))
            if len(unproved) == _MOST_UNPROVED:
                break
    return unproved[0] if unproved else (steps, None)


def _iterates(steps: VSIteration, V: fmpq_mpoly, rounds: int) -> Iterator[tuple[VSIteration, Iterate]]:
    """Run the V-s iteration from V, for at most `rounds`, and stop when the volume no longer grows."""
    V, sizes = steps.with_full_degree(V), [0.0, 0.0]
    steps, found = _first_iterate(steps, V)
    while found:
        yield steps, found
        sizes.append(max(steps.outline.volume, sizes[-1]))
        stalled = sizes[-1] < (1 + _STALL) * sizes[-3]
        if stalled or len(sizes) > rounds + 2 or (better := steps.function_step(found)) is None:
            return
        steps = steps.rescaled(better)
        found = steps.multiplier_step(better) or steps.multiplier_step(steps.rounded(better * 51 / 50))


def _rounds(
    dynamics: Dynamics, A: np.ndarray, degree: int, decay: float, rounds: int
) -> Iterator[tuple[VSIteration, Iterate]]:
    """Iterate from the linearization's function; above degree 4, from the last V of the degree before."""
    if (first := rays.start(dynamics, A)) is None:
        return
    V, outline = first[0], rays.outline(dynamics.change, *first)
    for stage in range(min(degree, 4), degree + 1, 2):
        for steps, found in _iterates(VSIteration(dynamics, stage, decay, outline), V, rounds):
            yield steps, found
            V, outline = found.V, steps.outline


def _proved(steps: VSIteration, found: Iterate) -> Region | None:
    if (evidence := steps.prove(found)) is None:
        return None
    dynamics, change, (floor, margin, proofs) = steps.dynamics, steps.dynamics.change, evidence
    record = dynamics.record("attraction", [], {"V": found.V, "floor": floor, "margin": margin}, proofs)
    record |= {"level": "1", "least": number(LEAST)}
    limits = {a.variable: sympy.pi / a.unit for a in change.angles if a.variable not in change.variables}
    V, proved = change.back(to_sympy(found.V, change.variables)), dynamics.faithful
    return Region(V, 1.0, proved, limits, dynamics, found.V, steps.outline.axes, record if proved else None)


@Threads()
def region_of_attraction(
    f: MatrixLike, x: Symbols, degree: int = 4, *, rounds: int = 30, progress: bool | None = None
) -> Region:
    """Find a large set from which every solution of dx/dt = f(x) tends to the origin, and prove it.

    Parameters
    ----------
    f : sequence of sympy expressions
        Polynomials, or quotients of them, in the states and their sines and cosines. The origin must be an
        exponentially stable equilibrium.
    x : sequence of sympy.Symbol
    degree : int
        The degree of V, which is even. A higher one gives a larger set, and takes longer.
    rounds : int
        The most times that V is improved, at two solves each; that many again for each degree above 4.
    progress : bool, optional
        Whether to show the rounds and the size reached; by default they appear after three seconds.
        False hides the solver's bars too.

    Returns
    -------
    Region
        It has `V`, `level`, `proved`, `volume`, `contains`, `plot` and `save`.

    Raises
    ------
    NoSolutionError
        If not even a small set could be proved.

    Examples
    --------
    >>> x = sympy.Symbol("x")
    >>> region = region_of_attraction([x**3 - x], [x], 2)
    >>> region.proved, region.contains([0.95]), region.contains([1])
    (True, True, False)
    """
    dynamics, rounds = read_dynamics(f, x), whole("rounds", rounds)
    if (degree := whole("degree", degree, 2)) % 2:
        raise ModelError(f"degree must be even, not {degree}")
    decay = _decay(dynamics, A := rays.linearization(dynamics))
    with without_bars(progress is False):
        everywhere = global_function(dynamics, degree)
    if everywhere:
        V, record = everywhere
        written = dynamics.change.back(to_sympy(V, dynamics.change.variables))
        return Region(written, math.inf, True, {}, dynamics, V, np.eye(len(A)), record)
    seen = []
    with progress_bar("region", unit=" rounds", progress=progress) as bar:
        for steps, found in _rounds(dynamics, A, degree, decay, rounds):
            seen.append((steps, found))
            bar.set_postfix_str(f"size {steps.outline.volume:.4g}", refresh=False)
            bar.update()
    for steps, found in sorted(seen, key=lambda pair: -pair[0].outline.volume):
        if region := _proved(steps, found):
            return region
    raise NoSolutionError("no region could be proved; the rates of f may be too far apart for the solver")
