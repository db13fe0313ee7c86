"""The frequencies that resolve a model, on a vertical line of the complex plane.

A delay's phase turns without end, so no grid can follow it everywhere. A small-gain estimate gives each
delay a bandwidth, beyond which it hardly affects the states, and the grid follows its phase that far.
"""

import numpy as np

from pydelay.frequency.grid import PHASE_STEP, frequency_grid, lightly_damped
from pydelay.frequency.winding import log_determinant, winding
from pydelay.systems.difference import spectral_radius
from pydelay.systems.lft import LFT

#: Steps of 15 % resolve every pole but the lightly damped ones, which get clusters.
_PER_DECADE = 16
#: The most even steps for one delay, about 2000 turns of its phase. This bounds the cost of a sweep.
_MOST_EVEN_POINTS = 30_000
#: Rounding cannot place a root nearer to the line than this, relative to its frequency.
_CLEARANCE = 1e-14


def model_grid(model: LFT, roots: np.ndarray, shift: float, loop_gain: float, turns: float) -> np.ndarray:
    """Return frequencies on the line with real part `shift`, from 0 to far beyond the model's rates.

    They are spaced geometrically and cluster at `roots`. They follow the phase of the longest path for
    `turns` turns in half steps, and that of each delay up to its bandwidth for `loop_gain`.
    """
    band, poles = _band(model, roots, shift), lightly_damped(roots.real - shift + 1j * np.abs(roots.imag), 1)
    parts = [
        np.zeros(1),
        frequency_grid(band, _PER_DECADE, poles=poles, half_widths=np.inf, clearance=_CLEARANCE),
    ]
    covered = 2 * np.pi * turns / (model.lag or np.inf)
    parts.append(frequency_grid(delay=model.lag, up_to=covered, phase_step=PHASE_STEP / 2))
    for delay, bandwidth in delay_bandwidths(model, roots, shift, loop_gain):
        # Algebraic signals may put further delays in series with this one.
        path = delay + (model.lag - model.measure.span)
        # The bandwidth was read off geometric steps, so the true one may be up to a step higher.
        up_to = min(1.2 * bandwidth, _MOST_EVEN_POINTS * PHASE_STEP / path)
        # The steps of a longer delay, which came first, also serve the shorter ones.
        if up_to > covered:
            steps = frequency_grid(delay=path, up_to=up_to)
            parts.append(steps[steps > covered])
            covered = up_to
    return refined_near_chains(model, np.unique(np.concatenate(parts)), shift)


def delay_bandwidths(
    model: LFT, roots: np.ndarray, shift: float, loop_gain: float
) -> list[tuple[float, float]]:
    """Return pairs of a delay and its bandwidth, the longest delay first.

    The bandwidth is the last frequency at which the feedback through this delay and all longer ones is
    estimated to exceed `loop_gain`. A neutral system gets one pair, for its longest delay.
    """
    dynamics, n = model.dynamics, model.states
    band = _band(model, roots, shift)
    resonances = np.abs(np.linalg.eigvals(dynamics.now[:n, :n]).imag) + band[0]
    probes = np.union1d(frequency_grid(band, _PER_DECADE), resonances)
    if model.difference.radius:
        return [(dynamics.span, _neutral_bandwidth(model, probes, shift, loop_gain))]
    terms = [(delay, matrix, np.ones(len(probes))) for delay, matrix in dynamics.points if delay]
    for kernel in dynamics.kernels:
        # At high frequency a kernel acts like a point delay at its far end, with a gain of 1 / frequency.
        delay = -kernel.edges[0]
        terms.append((delay, np.abs(kernel(-delay)), 1 / np.maximum(probes, 1 / delay)))
    if not terms:
        return []
    resolvents = np.linalg.pinv(model.characteristic(shift + 1j * probes), rcond=1e-300)
    total, found = np.zeros(resolvents.shape), []
    for delay, matrix, decay in sorted(terms, key=lambda term: -term[0]):
        total += np.abs(resolvents @ matrix) * (decay * np.exp(min(-shift * delay, 100)))[:, None, None]
        found.append((delay, _last_above(probes, total, loop_gain)))
    return found


def refined_near_chains(model: LFT, grid: np.ndarray, shift: float) -> np.ndarray:
    """Refine a grid near the root chains of a neutral system, in the parts that follow the delays' phase."""
    if not model.difference.radius:
        return grid

    def logarithm(frequencies: np.ndarray) -> np.ndarray:
        parts = map(model.difference.characteristic, model.batches(shift + 1j * frequencies))
        return np.concatenate([log_determinant(part) for part in parts])

    return winding(logarithm, grid, 2 * PHASE_STEP / model.difference.cycles.span)[1]


def _band(model: LFT, roots: np.ndarray, shift: float) -> tuple[float, float]:
    """Return frequencies two decades below the model's slowest rate, and two above its fastest."""
    # To the left of the imaginary axis, delayed terms grow exponentially.
    growth = np.exp(min(max(-shift * model.dynamics.span, 0), 30))
    if model.difference.radius:
        growth *= max(float(spectral_radius(model.difference.amplification(shift))), 1)
    fastest = (model.rate * growth + abs(shift)) * max(model.inner, 1)
    distances = np.abs(roots - shift)
    slowest = min([model.rate, 1 / (model.lag or 1 / model.rate), *distances[distances > 0]])
    return slowest / 100, 100 * fastest


def _last_above(probes: np.ndarray, gains: np.ndarray, level: float) -> float:
    """Return the last frequency at which a nonnegative matrix G has sqrt(trace(G G)) above `level`.

    That is a cheap estimate of the spectral radius, which no change of units alters.
    """
    return float(probes[np.sqrt(np.einsum("fab,fba->f", gains, gains)) > level].max(initial=0.0))


def _neutral_bandwidth(model: LFT, probes: np.ndarray, shift: float, loop_gain: float) -> float:
    """Return the frequency beyond which a neutral system is close to its difference equation."""
    n, dynamics, amplification = model.states, model.dynamics, model.difference.amplification(shift)
    now, past = dynamics.now, dynamics.past.magnitude() * np.exp(min(max(-shift * dynamics.span, 0), 30))
    size = np.abs(now) + past
    resolvents = np.linalg.pinv((shift + 1j * probes)[:, None, None] * np.eye(n) - now[:n, :n], rcond=1e-300)
    gains = np.abs(resolvents) @ (past[:n, :n] + size[:n, n:] @ amplification @ size[n:, :n])
    through_kernels = 4 * spectral_radius(amplification @ model.renewal) / loop_gain
    return max(_last_above(probes, gains, loop_gain), through_kernels)
