"""The rightmost characteristic roots of a delay system.

A cascade is split into its subsystems, and each is searched by this algorithm.

1. Take the eigenvalues of a Legendre discretization as guesses, and refine them by Newton's method on the
   exact characteristic matrix.
2. Count the roots to the right of the rightmost one found, by the argument principle on a vertical line.
3. If there are any, refine the points of that line at which the determinant is least, and return to step 2.
   Where these lead to no root further right, first move the line up to the missing roots by bisection.

It stops when the count is zero, which confirms the rightmost root. It stops with a warning if step 3 makes
no progress, or if the root is so ill-conditioned that rounding decides the count.
"""

from __future__ import annotations

import warnings
from contextlib import suppress

import numpy as np
from scipy.spatial import KDTree

from pydelay.frequency.model_grid import model_grid
from pydelay.frequency.multiple_roots import is_root, is_scattered, merged_clusters
from pydelay.frequency.subsystems import ROUNDING, subsystems
from pydelay.frequency.winding import log_determinant, winding
from pydelay.systems.lft import LFT
from pydelay.systems.pade import history_basis, upwind_model

#: The side of the discretization, whose eigenvalues then take a fraction of a second.
_LARGEST_MATRIX = 700
#: The guesses that are refined at once. With more signals than `_LARGE_MODEL`, each of them is costly.
_MOST_REFINED, _LARGE_MODEL = 40, 30
#: Each count that is not the last moves the rightmost root to the right; this only ensures an end.
_MOST_COUNTS = 20
#: The least step of the line on which roots are counted, times the longest delay.
_LEAST_MOVE = 5e-4
_UNLOCATED = "a root was counted to the right of all that were located, so the rightmost one may be missing"
SCATTERED = (
    "the rightmost roots are ill-conditioned: rounding alone scatters them. "
    "If the system is a cascade, give it in its block triangular form"
)


def _slow_rate(model: LFT) -> float:
    """Return the lesser of the model's rate and 1 / delay: the scale against which a root counts as small."""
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
    # Algebraic signals make the slope singular, and the value is singular at a root: so shift and invert.
    offset = 1e-4 * (np.minimum(np.abs(points), 1 / model.lag) + _slow_rate(model))[:, None]
    inverses = np.linalg.eigvals(_solved(value + offset[..., None] * slope, slope))
    return 1 / np.where(inverses == 0, 1e-300, inverses) - offset


def refine(model: LFT, guesses: np.ndarray) -> np.ndarray:
    """Return the root that each guess converges to, or NaN.

    This is Newton's method for a matrix, the method of successive linear problems: each step is the least
    eigenvalue of the linearized characteristic matrix. Semisimple roots converge like simple ones.
    """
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
    """Return the finite roots, each once, the rightmost first."""
    roots = roots[np.isfinite(roots)]
    roots = roots[np.argsort(-roots.real, kind="stable")]
    places = np.column_stack([roots.real, roots.imag])
    close = KDTree(places).query_ball_point(places, 1e-7 * np.abs(roots))
    return roots[[i for i, others in enumerate(close) if min(others) == i]]


def _count_beyond(model: LFT, shift: float, known: np.ndarray) -> tuple[int, np.ndarray]:
    """Count the roots to the right of `shift`, and return the local minima of the determinant on that line.

    The determinant is divided by a function that has no root there and the same behaviour at infinity, so
    its change of phase along the line gives the count. The minima come deepest first. The line must lie to
    the right of the difference equation's roots, and the grid clusters at the `known` roots.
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
    minima = np.flatnonzero((sizes < padded[:-2]) & (sizes <= padded[2:]))
    return round(-phase / np.pi), shift + 1j * grid[minima[np.argsort(sizes[minima])][: 5 * _MOST_REFINED]]


def _minima_beside_rightmost(model: LFT, low: float, known: np.ndarray) -> np.ndarray:
    """Bisect for the last line that has roots beyond it, and return the minima of the determinant on it.

    The step grows until it overshoots, and is then halved down to `_LEAST_MOVE`. There are no minima if the
    line cannot move from `low`: then the count there was an effect of rounding in a root beside the line.
    """
    step, overshot, minima = 0.1, False, np.zeros(0, complex)
    while _LEAST_MOVE < step < 1 / _LEAST_MOVE:
        count, found = _count_beyond(model, line := low + step / model.dynamics.span, known)
        if count > 0:
            low, minima = line, found
        overshot = overshot or count <= 0
        step *= 0.5 if overshot else 4
    return minima[:_MOST_REFINED]


def _guesses(model: LFT) -> np.ndarray:
    """Return the rightmost eigenvalues of a Legendre discretization, in the upper half plane."""
    span, channels = model.dynamics.span, len(history_basis(model.dynamics))
    order = int(max(min(14 + 0.6 * model.rate * span, 80, _LARGEST_MATRIX / max(channels, 1)), 10))
    guesses = np.linalg.eigvals(upwind_model(model, [model.dynamics], order)[0]).astype(complex)
    guesses = guesses[guesses.imag >= 0]
    if not span:
        return guesses
    guesses = guesses[np.argsort(-guesses.real)]
    # Beyond its resolution the discretization has eigenvalues that are no roots.
    resolved = np.abs(guesses) * span < 1.5 * order
    return np.concatenate([guesses[resolved][:_MOST_REFINED], guesses[~resolved][: _MOST_REFINED // 4]])


def _counting_line(model: LFT, best: complex) -> float:
    """Return a real part just beyond a root, and beyond the chains, on which roots can be counted."""
    gap = 1e-7 * min(abs(best), max(model.rate, abs(best.real))) + 1e-9 * _slow_rate(model)
    # Beside a multiple root the determinant has no correct digit.
    while gap * model.dynamics.span < 1 and is_root(model, np.array([best + gap]))[0]:
        gap *= 2
    if not model.algebraic:
        return best.real + gap
    edge, margin = model.difference.edge, 0.01 / model.lag
    # The line stays right of -10 / lag: further left, huge terms from delays in series cancel inexactly.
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
    for roots in found:
        # The blocks of a hidden cascade are computed, with errors that only the given model can show.
        doubtful = (-ROUNDING * model.rate < roots.real) & (roots.real < 0)
        if doubtful.any():
            roots[doubtful] = _snapped(model, roots[doubtful])
    if len(found) < 2:
        return _distinct(found[0]) if found else np.zeros(0, complex)
    # A subsystem's only entry may be a rounding error, which is small only on the scale of the whole system.
    roots, noise = np.concatenate(found), 1e-14 * _slow_rate(model)
    roots.real[np.abs(roots.real) <= noise] = 0
    return _distinct(roots)


def _subsystem_roots(model: LFT, confirm: bool, chains: bool, hints: np.ndarray | None) -> np.ndarray:
    """Return the leading roots of a balanced model with no w or y."""
    if not (span := model.dynamics.span):
        found = _guesses(model)
        return _distinct(_snapped(model, merged_clusters(model, found, found[:0], model.rate)))

    with np.errstate(all="ignore"):
        roots, missing = _joined(model, np.zeros(0), _guesses(model)), 0
        if hints is not None:
            roots = _joined(model, roots, hints)
        if confirm:
            roots, missing = _confirmed(model, roots)
        if confirm and chains and model.difference.edge - 1e-9 / span > roots.real.max(initial=-np.inf):
            roots = _joined(model, roots, model.difference.far_roots())
    if not len(roots) and (missing > 0 or not model.algebraic):
        raise ArithmeticError("no characteristic root could be located")
    return roots


def _joined(model: LFT, roots: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Return the known roots together with those that the guesses converge to, the rightmost first."""
    found = merged_clusters(model, refine(model, guesses), guesses, _slow_rate(model))
    return _distinct(np.concatenate([roots, _snapped(model, found)]))


def _confirmed(model: LFT, roots: np.ndarray) -> tuple[np.ndarray, int]:
    """Add roots until none is counted beyond the first (steps 2 and 3); return them and the last count."""
    count = 0
    for _ in range(_MOST_COUNTS):
        best = roots[0] if len(roots) else -1 / model.dynamics.span
        if len(roots) and is_scattered(model, best, _slow_rate(model)):
            break
        line = _counting_line(model, best)
        count, minima = _count_beyond(model, line, roots[:10])
        # Only a system with no state may have no root at all.
        if count <= 0 and (len(roots) or not model.states):
            break
        roots = _sought_beyond(model, roots, best, line, minima)
        if not _leads(roots, best):
            break
    return roots, count


def _leads(roots: np.ndarray, best: complex) -> bool:
    """Tell whether the first root lies to the right of `best`."""
    return bool(len(roots) and roots[0].real > best.real)


def _sought_beyond(
    model: LFT, roots: np.ndarray, best: complex, line: float, minima: np.ndarray
) -> np.ndarray:
    """Add roots from the minima on a line beside `best`, and warn if none lies to its right (step 3)."""
    # Refining is slow for a large model, so there the deepest minima are tried by themselves first.
    for guesses in np.split(minima, [_MOST_REFINED] if model.inner > _LARGE_MODEL else []):
        if _leads(roots := _joined(model, roots, guesses), best):
            return roots
    # Among many close roots, Newton's method may lead from the line to those on its left.
    minima = _minima_beside_rightmost(model, line, roots[:10])
    roots = _joined(model, roots, minima)
    if len(roots) and len(minima) and not _leads(roots, best):
        warnings.warn(_UNLOCATED, RuntimeWarning, stacklevel=5)
    return roots


def may_be_stable(model: LFT, roots: np.ndarray) -> bool:
    """Tell whether all the given unstable roots may be stable ones that rounding has scattered.

    That is so if the pseudospectrum, at the level of rounding, joins each of them to the imaginary axis.
    It is tested at three points of the way.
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
