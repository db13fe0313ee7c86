"""Sublevel sets in floating point, sampled along rays. This guides the search, and proves nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from flint import fmpq_mpoly
from scipy.linalg import matrix_balance, solve_sylvester

from pysos.proof.rational import to_arrays, to_fmpq, total
from pysos.tools.dynamics import Dynamics
from pysos.tools.substitution import Substitution

#: The samples along a ray, and the bisections of each crossing. They locate the edge to about 1e-6.
_RADII, _HALVINGS = 24, 16


def monomials(exponents: np.ndarray, z: np.ndarray) -> Iterator[np.ndarray]:
    """Yield the values of each monomial at points, whose coordinates run along the last axis."""
    powers = [[np.ones(z.shape[:-1])] for _ in range(z.shape[-1])]
    for k, row in enumerate(powers):
        for _ in range(exponents[:, k].max(initial=0)):
            row.append(row[-1] * z[..., k])
    return (math.prod((row[j] for row, j in zip(powers, e) if j), start=powers[0][0]) for e in exponents)


def values(p: fmpq_mpoly, z: np.ndarray) -> np.ndarray:
    """Evaluate a polynomial."""
    exponents, weights = to_arrays(p)
    return sum((w * m for w, m in zip(weights, monomials(exponents, z))), np.zeros(z.shape[:-1]))


def lifted(change: Substitution, x: np.ndarray) -> np.ndarray:
    """Return the new variables at the user's points."""
    columns = dict(zip(change.original, np.moveaxis(x, -1, 0)))
    for variable, unit, s, c in change.angles:
        a = float(unit) * columns[variable]
        columns |= {s: np.sin(a), c: 2 * np.sin(a / 2) ** 2}
    return np.stack([columns[v] for v in change.variables], axis=-1)


def half_turns(change: Substitution) -> np.ndarray:
    """Return the limit on the size of each state: half its period, or infinity."""
    limits = {
        a.variable: math.pi / float(a.unit) for a in change.angles if a.variable not in change.variables
    }
    return np.array([limits.get(v, math.inf) for v in change.original])


def inside(change: Substitution, V: fmpq_mpoly, x: np.ndarray) -> np.ndarray:
    """Tell where V <= 1, within half a turn of the origin."""
    with np.errstate(all="ignore"):
        return (values(V, lifted(change, x)) <= 1) & (np.abs(x) < half_turns(change)).all(axis=-1)


def _directions(count: int, many: int) -> np.ndarray:
    if count == 1:
        return np.array([[1.0], [-1.0]])
    if count == 2:
        turns = np.linspace(0, 2 * np.pi, many // 4, endpoint=False)
        return np.column_stack([np.cos(turns), np.sin(turns)])
    normal = np.random.default_rng(0).standard_normal((many, count))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def _ball(axes: np.ndarray) -> float:
    return math.pi ** (len(axes) / 2) / math.gamma(len(axes) / 2 + 1) * abs(float(np.linalg.det(axes)))


class Outline(NamedTuple):
    """Points on the `edge` of a set, their `shares` of its `volume`, and the `axes` of a fitted ellipsoid."""

    edge: np.ndarray
    shares: np.ndarray
    volume: float
    axes: np.ndarray


def outline(change: Substitution, V: fmpq_mpoly, axes: np.ndarray, many: int = 1200) -> Outline:
    """Find where rays, spread evenly over an ellipsoid, leave and enter the set where V <= 1."""
    rays, extent = _directions(len(axes), many) @ axes, 1.0
    while extent < 1e6 and inside(change, V, extent * rays).any():
        extent *= 1.5
    radii = np.linspace(0, 1.5 * extent, _RADII)
    within = inside(change, V, radii[:, None, None] * rays) & (radii < radii[-1])[:, None]
    step, ray = np.nonzero(within[:-1] != within[1:])
    leaves, low, high = within[step, ray], radii[step], radii[step + 1]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        before = inside(change, V, middle[:, None] * rays[ray]) == leaves
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    edge, cones = high[:, None] * rays[ray], high ** len(axes)
    shares = cones / cones.sum()
    moments = len(axes) * (edge.T * shares) @ edge + 1e-6 * axes.T @ axes
    volume = _ball(axes) * float(np.where(leaves, cones, -cones).sum()) / len(rays)
    return Outline(edge, shares, volume, np.linalg.cholesky(moments).T)


def _coordinates(dynamics: Dynamics) -> list[fmpq_mpoly]:
    """Return for each state a polynomial that agrees with it to first order."""
    change = dynamics.change
    sines = {a.variable: a.sine / a.unit for a in change.angles}
    return [dynamics.exact(v if v in change.variables else sines[v]) for v in change.original]


def _tangent(change: Substitution) -> np.ndarray:
    """Return the derivative of the new variables by the states, at the origin."""
    slopes = {(v, v): 1.0 for v in change.original} | {(a.sine, a.variable): a.unit for a in change.angles}
    return np.array([[float(slopes.get((z, x), 0)) for x in change.original] for z in change.variables])


def linearization(dynamics: Dynamics) -> np.ndarray:
    """Return the Jacobian at the origin, in the user's states."""
    origin = np.zeros(count := len(dynamics.change.variables))
    slopes = [[values(f.derivative(k), origin) for k in range(count)] for f in dynamics.rates]
    return np.array(slopes) @ _tangent(dynamics.change)


def _units(dynamics: Dynamics, A: np.ndarray) -> list[np.ndarray]:
    """Return units for the states: as given, balancing A, and bringing all coefficients near one rate."""
    change, rows, sizes = dynamics.change, [], []
    orders = (_tangent(change) != 0).astype(float)
    for angle in change.angles:
        orders[change.variables.index(angle.versine), change.original.index(angle.variable)] = 2
    for own, f in zip(np.eye(len(A)), dynamics.rates):
        exponents, weights = to_arrays(f)
        rows.append(exponents @ orders - own)
        sizes.append(np.log(np.abs(np.linalg.eigvals(A))).mean() - np.log(np.abs(weights)))
    fitted = np.exp(np.linalg.lstsq(np.vstack(rows), np.concatenate(sizes), rcond=None)[0])
    return [np.ones(len(A)), matrix_balance(A, permute=False, separate=True)[1][0], fitted]


def _ellipsoid(dynamics: Dynamics, A: np.ndarray, units: np.ndarray) -> tuple[fmpq_mpoly, np.ndarray]:
    """Return the linearization's V in these units, scaled to decrease where sampled below 1; and its axes."""
    change, ring, y = dynamics.change, dynamics.field.ring, _coordinates(dynamics)
    scaled = A * units / units[:, None]
    P = solve_sylvester(scaled.T, scaled, -np.eye(len(A)))
    axes = np.linalg.inv(np.linalg.cholesky((P + P.T) / 2)) * units
    P = P / units / units[:, None]
    V = total((to_fmpq(float(P[i, j])) * y[i] * y[j] for i, j in np.ndindex(P.shape)), ring)
    for variable, unit, s, c in change.angles:
        k = change.original.index(variable)
        extra = (s**2 + c**2) / 64 if variable in change.variables else c**2
        V += dynamics.exact(extra / unit**2) * to_fmpq(1 / float(axes[:, k] @ axes[:, k]))
    rays, decrease = _directions(len(A), 400) @ axes, dynamics.field.decrease(V)
    x = 2.0 ** np.arange(-40, 40, 0.25)[:, None, None] * rays
    with np.errstate(all="ignore"):
        z = lifted(change, x)
        good = (values(decrease, z) > 0) & (values(dynamics.exact(dynamics.below), z) > 0)
        fails = ~(good & (np.abs(x) < half_turns(change)).all(axis=-1))
        level = 0.6 * float(
            values(V, z[fails.argmax(axis=0), np.arange(len(rays))])[fails.any(axis=0)].min(initial=np.inf)
        )
    if fails[0].any():
        raise np.linalg.LinAlgError("V does not decrease even at the least radius")
    level = level if 0 < level < math.inf else 1.0
    return V / to_fmpq(level), axes * math.sqrt(level)


def start(dynamics: Dynamics, A: np.ndarray) -> tuple[fmpq_mpoly, np.ndarray] | None:
    """Return the quadratic V whose set seems largest, and its axes; None if floats cannot find one."""
    found = []
    for units in _units(dynamics, A):
        try:
            with np.errstate(all="raise", under="ignore"):
                found.append(_ellipsoid(dynamics, A, units))
        except (np.linalg.LinAlgError, FloatingPointError):
            continue
    return max(found, key=lambda pair: _ball(pair[1]), default=None)
