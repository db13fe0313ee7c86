"""Characteristic roots: located by discretization, refined by Newton's method, counted by winding."""

from __future__ import annotations

import warnings
from contextlib import suppress

import numpy as np
from scipy.spatial import KDTree

from pydelay.frequency.model_grid import model_grid
from pydelay.frequency.multiple_roots import centred, is_root, is_scattered
from pydelay.frequency.subsystems import subsystems
from pydelay.frequency.winding import log_determinant, winding
from pydelay.systems.lft import LFT
from pydelay.systems.pade import history_basis, state_space

_LARGEST_MATRIX, _MOST_REFINED, _LARGE_MODEL = 700, 40, 30
#: The least step of the line on which roots are counted, times the longest delay.
_LEAST_MOVE = 5e-4
_UNLOCATED = "a root was counted to the right of all that were located, so the rightmost one may be missing"
SCATTERED = (
    "the rightmost roots are ill-conditioned: rounding alone scatters them. "
    "If the system is a cascade, give it in its block triangular form"
)


def _slow_rate(model: LFT) -> float:
    return min(model.rate, 1 / (model.dynamics.span or 1 / model.rate))


def _snapped(model: LFT, roots: np.ndarray) -> np.ndarray:
    """Move to zero, or else to the imaginary axis, each root that rounding cannot tell from there."""
    roots = roots[np.isfinite(roots)]
    for targets in (0 * roots, 1j * roots.imag):
        gaps = np.abs(roots - targets)
        moved = gaps <= 1e-14 * np.maximum(np.abs(roots), _slow_rate(model))
        near = np.flatnonzero(~moved & (gaps < 1e-3 * model.rate))
        near = near[is_root(model, targets[near])]
        # The target may be another root, so a point on the way must pass too.
        moved[near] = is_root(model, targets[near] + 0.618 * (roots - targets)[near])
        roots = np.where(moved, targets + 0.0, roots)
    return roots


def _solved(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve a stack of equations, in the sense of least squares if one is singular."""
    with suppress(np.linalg.LinAlgError):
        if np.isfinite(found := np.linalg.solve(left, right)).all():
            return found
    return np.linalg.pinv(left, rcond=1e-300) @ right


def _corrections(model: LFT, points: np.ndarray, h: float) -> np.ndarray:
    """Return, for each point, the steps that make the linearized characteristic matrix singular."""
    here, ahead, behind = np.split(
        model.dynamics.laplace(np.concatenate([points, points + h, points - h])), 3
    )
    value = model.pencil(points) - here
    slope = np.diag(np.arange(model.inner) < model.states) - (ahead - behind) / (2 * h)
    if not model.algebraic:
        return np.linalg.eigvals(_solved(slope, value))
    # The slope may be singular, and the value is so at a root; a little of one added to the other is not.
    offset = 1e-4 * (np.minimum(np.abs(points), 1 / model.lag) + _slow_rate(model))[:, None]
    inverses = np.linalg.eigvals(_solved(value + offset[..., None] * slope, slope))
    return 1 / np.where(inverses == 0, 1e-300, inverses) - offset


def refine(model: LFT, guesses: np.ndarray) -> np.ndarray:
    """Return the root that each guess converges to, or NaN. Multiple roots converge like simple ones."""
    roots, unit = guesses.astype(complex), 1 / (model.dynamics.span or 1 / model.rate)
    errors, active = np.full(len(roots), np.inf), np.arange(len(roots))
    for _ in range(40):
        active = active[np.isfinite(roots[active]) & (-roots[active].real < 200 * unit)]
        if not len(active):
            break
        shifts = _corrections(model, roots[active], 1e-5 * unit)
        step = np.take_along_axis(shifts, np.abs(shifts).argmin(axis=1)[:, None], 1)[:, 0]
        roots[active] -= step
        errors[active] = np.abs(step) / (np.abs(roots[active]) + 1e-6 * min(model.rate, unit))
        active = active[errors[active] > 1e-13]
    roots = roots.real + 1j * np.abs(roots.imag) * (np.abs(roots.imag) > 1e-11 * np.abs(roots))
    # Rounding keeps the steps from shrinking at a defective root.
    stalled = active[(errors[active] >= 1e-6) & (np.abs(roots[active]) < 2 * model.rate)]
    stalled = stalled[np.abs(roots[stalled].real) < unit]
    errors[stalled[is_root(model, roots[stalled])]] = 0
    return np.where(errors < 1e-6, roots, np.nan)


def _distinct(roots: np.ndarray) -> np.ndarray:
    roots = roots[np.isfinite(roots)]
    roots = roots[np.argsort(-roots.real, kind="stable")]
    places = np.column_stack([roots.real, roots.imag])
    close = KDTree(places).query_ball_point(places, 1e-7 * np.abs(roots))
    return roots[[i for i, others in enumerate(close) if min(others) == i]]


def scan(model: LFT, shift: float, known: np.ndarray) -> tuple[int, np.ndarray]:
    """Count the roots to the right of `shift`, and return the points of that line nearest to roots.

    The line must lie to the right of the difference equation's roots.
    """

    def logarithm(frequencies: np.ndarray) -> np.ndarray:
        parts = []
        for points in model.batches(shift + 1j * frequencies):
            rows = model.pencil(points - shift + model.rate).diagonal(axis1=1, axis2=2)
            parts.append(log_determinant(model.characteristic(points) / rows[..., None]))
            if model.difference.radius:
                parts[-1] -= log_determinant(model.difference.characteristic(points))
        return np.concatenate(parts)

    phase, grid, sizes = winding(logarithm, model_grid(model, known, shift, 0.3, 4))
    padded = np.concatenate([[np.inf], sizes, [-np.inf]])
    dips = np.flatnonzero((sizes < padded[:-2]) & (sizes <= padded[2:]))
    return round(-phase / np.pi), shift + 1j * grid[dips[np.argsort(sizes[dips])][: 5 * _MOST_REFINED]]


def _cornered(model: LFT, low: float, known: np.ndarray) -> np.ndarray:
    """Move a line to the right for as long as roots lie beyond it, and return its points nearest to roots.

    There are none if it cannot move: then the count was misled by the rounding of a root beside the line.
    """
    step, overshot, dips = 0.1, False, np.zeros(0, complex)
    while _LEAST_MOVE < step < 1 / _LEAST_MOVE:
        count, found = scan(model, line := low + step / model.dynamics.span, known)
        if count > 0:
            low, dips = line, found
        overshot = overshot or count <= 0
        step *= 0.5 if overshot else 4
    return dips[:_MOST_REFINED]


def _guesses(model: LFT) -> np.ndarray:
    """Return eigenvalues of a discretization, in the upper half plane."""
    span, channels = model.dynamics.span, len(history_basis(model.dynamics))
    order = int(max(min(14 + 0.6 * model.rate * span, 80, _LARGEST_MATRIX / max(channels, 1)), 10))
    guesses = np.linalg.eigvals(state_space(model, [model.dynamics], order)[0]).astype(complex)
    guesses = guesses[guesses.imag >= 0]
    if not span:
        return guesses
    guesses = guesses[np.argsort(-guesses.real)]
    # Beyond its resolution the discretization has eigenvalues that are no roots.
    resolved = np.abs(guesses) * span < 1.5 * order
    return np.concatenate([guesses[resolved][:_MOST_REFINED], guesses[~resolved][: _MOST_REFINED // 4]])


def _line(model: LFT, best: complex) -> float:
    """Return a real part just beyond a root, and beyond the chains, on which roots can be counted."""
    gap = 1e-7 * min(abs(best), max(model.rate, abs(best.real))) + 1e-9 * _slow_rate(model)
    # Beside a multiple root the determinant is all rounding.
    while gap * model.dynamics.span < 1 and is_root(model, np.array([best + gap]))[0]:
        gap *= 2
    if not model.algebraic:
        return best.real + gap
    edge, margin = model.difference.edge, 0.01 / model.lag
    # Far to the left, delays in series cancel to no more than rounding.
    return max(best.real + gap, edge + (min(margin, -edge / 2) if edge < 0 else margin), -10 / model.lag)


def rightmost_roots(
    model: LFT, confirm: bool = True, chains: bool = True, hints: np.ndarray | None = None
) -> np.ndarray:
    """Return distinct roots with nonnegative imaginary part, the rightmost first. There may be none.

    With `confirm`, the argument principle checks that no root lies to the right of both the first and
    the chains of a neutral system. With `chains` too, roots far up a chain are added if they lead.
    The search also starts from any `hints`. Each subsystem of a cascade is searched by itself.
    """
    blocks = subsystems(model)
    found = [_subsystem_roots(block, confirm, chains, hints) for block in blocks]
    if confirm and any(
        len(roots) and is_scattered(block, roots[0], _slow_rate(block)) for block, roots in zip(blocks, found)
    ):
        warnings.warn(SCATTERED, RuntimeWarning, stacklevel=2)
    if len(found) < 2:
        return found[0] if found else np.zeros(0, complex)
    # A subsystem may be nothing but what rounding left of a sum, which only the whole system shows.
    roots, noise = np.concatenate(found), 1e-14 * _slow_rate(model)
    roots.real[np.abs(roots.real) <= noise] = 0
    return _distinct(roots)


def _subsystem_roots(model: LFT, confirm: bool, chains: bool, hints: np.ndarray | None) -> np.ndarray:
    """Return the leading roots of a balanced model with no w or y."""
    if not (span := model.dynamics.span):
        found = _guesses(model)
        return _distinct(_snapped(model, centred(model, found, found[:0], model.rate)))

    def joined(roots: np.ndarray, guesses: np.ndarray) -> np.ndarray:
        found = centred(model, refine(model, guesses), guesses, _slow_rate(model))
        return _distinct(np.concatenate([roots, _snapped(model, found)]))

    with np.errstate(all="ignore"):
        roots, count = joined(np.zeros(0), _guesses(model)), 0
        roots = roots if hints is None else joined(roots, hints)
        for _ in range(20 * confirm):
            best = roots[0] if len(roots) else -1 / span
            # Among scattered roots the determinant is all rounding, so they cannot be counted.
            if len(roots) and is_scattered(model, best, _slow_rate(model)):
                break
            count, dips = scan(model, _line(model, best), roots[:10])
            if count <= 0 and (len(roots) or not model.states):
                break
            # Newton's steps can wander round a defective root for ever, so the origin is tested directly.
            if best.real < 0 and is_root(model, origin := np.zeros(1, complex))[0]:
                roots = _distinct(np.concatenate([roots, origin]))
                continue
            # Refining is slow for a large model, so the shallower dips wait until the deepest gave nothing.
            for some in np.split(dips, [_MOST_REFINED] if model.inner > _LARGE_MODEL else []):
                if len(roots := joined(roots, some)) and roots[0].real > best.real:
                    break
            else:
                # Among many close roots, Newton's steps may lead from the line to those on its left.
                roots = joined(roots, dips := _cornered(model, _line(model, best), roots[:10]))
            if len(roots) and roots[0].real <= best.real:
                if len(dips):
                    warnings.warn(_UNLOCATED, RuntimeWarning, stacklevel=3)
                break
        if confirm and chains and model.difference.edge - 1e-9 / span > roots.real.max(initial=-np.inf):
            roots = joined(roots, model.difference.far_roots())
    if not len(roots) and (count > 0 or not model.algebraic):
        raise ArithmeticError("no characteristic root could be located")
    return roots


def may_be_stable(model: LFT, roots: np.ndarray) -> bool:
    """Tell whether all the given unstable roots may be stable ones that rounding has scattered.

    That is so for a scattered root if its way to the imaginary axis consists of roots, up to rounding.
    """
    unstable = roots[roots.real >= 0]
    if not is_root(model, 1j * unstable.imag).all():
        return False
    blocks = subsystems(model)
    for root in unstable[:_MOST_REFINED]:
        way = root - root.real * np.array([0.382, 0.618, 1])
        owners = [block for block in blocks if is_root(block, np.array([root]))[0]]
        if not owners or not all(
            is_root(block, way).all() and is_scattered(block, root, _slow_rate(block)) for block in owners
        ):
            return False
    return True


def is_unstable(root: complex, model: LFT) -> bool:
    """Tell whether a root lies in the closed right half plane, up to rounding."""
    return bool(root.real >= -1e-14 * max(abs(root), _slow_rate(model)))
