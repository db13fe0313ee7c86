"""Characteristic roots: located by discretization, refined by Newton's method, counted by winding."""

from __future__ import annotations

import numpy as np

from pydelay.numerics.grid import frequency_grid, log_determinant, winding
from pydelay.numerics.model import Model, history_basis, state_space

_LARGEST_MATRIX, _MOST_REFINED = 700, 40


def refine(model: Model, guesses: np.ndarray) -> np.ndarray:
    """Return the root that each guess converges to, or NaN. Multiple roots converge like simple ones."""
    roots, unit = guesses.astype(complex), 1 / (model.dynamics.span or 1 / model.rate)
    errors, active = np.full(len(roots), np.inf), np.arange(len(roots))
    for _ in range(40):
        active = active[np.isfinite(roots[active]) & (-roots[active].real < 200 * unit)]
        if not len(active):
            break
        points, h = roots[active], 1e-5 * unit
        here, ahead, behind = np.split(
            model.dynamics.laplace(np.concatenate([points, points + h, points - h])), 3
        )
        slope = np.eye(model.states) - (ahead - behind) / (2 * h)
        shifts = np.linalg.eigvals(
            np.linalg.pinv(slope, rcond=1e-300) @ (points[:, None, None] * np.eye(model.states) - here)
        )
        step = np.take_along_axis(shifts, np.abs(shifts).argmin(axis=1)[:, None], 1)[:, 0]
        roots[active] -= step
        errors[active] = np.abs(step) / (np.abs(roots[active]) + 1e-6 * min(model.rate, unit))
        active = active[errors[active] > 1e-13]
    roots = roots.real + 1j * np.abs(roots.imag) * (np.abs(roots.imag) > 1e-11 * np.abs(roots))
    return np.where(errors < 1e-6, roots, np.nan)


def _distinct(roots: np.ndarray) -> np.ndarray:
    roots = roots[np.isfinite(roots)]
    roots = roots[np.argsort(-roots.real, kind="stable")]
    close = np.abs(roots[:, None] - roots) <= 1e-7 * np.abs(roots)
    return roots[~np.tril(close, -1).any(axis=1)]


def scan(model: Model, shift: float, known: np.ndarray) -> tuple[int, np.ndarray]:
    """Count the roots to the right of `shift`, and return the points of that line nearest to roots."""

    def logarithm(frequencies: np.ndarray) -> np.ndarray:
        parts = [
            model.characteristic(points) / (points - shift + model.rate)[:, None, None]
            for points in model.batches(shift + 1j * frequencies)
        ]
        return np.concatenate([log_determinant(part) for part in parts])

    phase, grid, sizes = winding(logarithm, frequency_grid(model, known, shift, 0.3, 4))
    padded = np.concatenate([[np.inf], sizes, [-np.inf]])
    dips = np.flatnonzero((sizes < padded[:-2]) & (sizes <= padded[2:]))
    return round(-phase / np.pi), shift + 1j * grid[dips[np.argsort(sizes[dips])][: 5 * _MOST_REFINED]]


def rightmost_roots(model: Model, confirm: bool = True) -> np.ndarray:
    """Return distinct roots with nonnegative imaginary part, the rightmost first.

    With `confirm`, the argument principle checks that no root lies to the right of the first.
    """
    model = Model(model.states, model.dynamics).balanced()
    span, channels = model.dynamics.span, len(history_basis(model.dynamics))
    order = int(max(min(14 + 0.6 * model.rate * span, 80, _LARGEST_MATRIX / max(channels, 1)), 10))
    guesses = np.linalg.eigvals(state_space(model, [model.dynamics], order)[0])
    guesses = guesses[guesses.imag >= 0]
    if not span:
        return _distinct(guesses.astype(complex))
    guesses = guesses[np.argsort(-guesses.real)]
    # Beyond its resolution the discretization has eigenvalues that are no roots.
    resolved = np.abs(guesses) * span < 1.5 * order
    starts = np.concatenate([guesses[resolved][:_MOST_REFINED], guesses[~resolved][: _MOST_REFINED // 4]])
    with np.errstate(all="ignore"):
        roots = _distinct(refine(model, starts))
        for _ in range(20 * confirm):
            best = roots[0] if len(roots) else -1 / span
            shift = best.real + 1e-7 * abs(best) + 1e-9 * min(model.rate, 1 / span)
            count, dips = scan(model, shift, roots[:10])
            if count <= 0 and len(roots):
                break
            roots = _distinct(np.concatenate([roots, refine(model, dips)]))
            if len(roots) and roots[0].real <= best.real:
                break
    if not len(roots):
        raise ArithmeticError("no characteristic root could be located")
    return roots


def is_unstable(root: complex, model: Model) -> bool:
    """Tell whether a root lies in the closed right half plane, up to rounding."""
    return bool(
        root.real >= -1e-14 * max(abs(root), min(model.rate, 1 / (model.dynamics.span or 1 / model.rate)))
    )
