"""Designs for random plants, each judged by a reference that shares no code with the library.

The reference writes the closed loop's equations at s = j omega from the plant's blocks and the controller's
gains. It counts the roots to the right of the axis by the argument principle, and sweeps the gain.
"""

import signal
import time
from collections import Counter

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

import pydelay
from benchmarks.harness import header, row

PLANTS = 500
#: The processor seconds that one design may take.
LIMIT = 60
KINDS = ("retarded", "neutral", "input delay", "delayed measurement")
TASKS = ("state feedback", "output feedback", "state feedback", "output feedback", "estimator")
FAULTS = ("unstable", "above gamma", "error", "out of time", "no certificate", "2.5% above gamma_min")
GRID = np.unique(np.concatenate([np.linspace(0, 100, 2001), np.geomspace(1e-4, 1e9, 1500)]))


def drawn(seed):
    """Return the task, the kind and the blocks of a plant. An estimator's plant is stable."""
    rng = np.random.default_rng(seed)
    task, kind = TASKS[seed % len(TASKS)], KINDS[seed % len(KINDS)]
    n, count = rng.integers(1, 4), rng.integers(1, 3)

    def normal(*shape):
        return rng.normal(size=shape).round(2)

    blocks = {
        "delays": np.sort(rng.uniform(0.1, 1.5, count)).round(3),
        "A0": normal(n, n) - 0.5 * np.eye(n),
        "A": 0.5 * normal(count, n, n),
        "B1": np.hstack([normal(n, 1), np.zeros((n, 1))]),
        "B2": normal(n, 1),
        "C0": np.vstack([normal(1, n), np.zeros((1, n))]),
        "D2": np.array([[0], [rng.uniform(0.2, 1)]]),
    }
    if task != "state feedback":
        blocks |= {"C2": normal(1, n), "D21": np.array([[0, rng.uniform(0.2, 1)]])}
    if kind == "neutral":
        terms = normal(count, n, n)
        blocks["A_neutral"] = terms * rng.uniform(0.1, 0.6) / _size(terms)
    elif kind == "input delay":
        blocks["B2_delayed"] = _last(blocks.pop("B2"), count)
    elif kind == "delayed measurement" and "C2" in blocks:
        blocks["C2_delayed"] = _last(blocks.pop("C2"), count)
    elif kind == "delayed measurement":
        blocks["C"] = _last(np.vstack([0.5 * normal(1, n), np.zeros((1, n))]), count)
    while task == "estimator" and unstable_roots(lambda s: _free(blocks, s), n):
        blocks["A0"] = blocks["A0"] - 0.5 * np.eye(n)
    return task, kind, blocks


def _size(terms):
    return sum(np.linalg.norm(term, 2) for term in terms)


def _last(block, count):
    return np.array([0 * block] * (count - 1) + [block])


def _at(blocks, now, delayed, s):
    """Return a block plus its delayed twins, at each s."""
    lags = np.exp(-np.outer(s, blocks["delays"]))
    echo = np.tensordot(lags, blocks[delayed], 1) if delayed in blocks else np.zeros((len(s), 1, 1))
    return blocks.get(now, 0) + echo


def _free(blocks, s):
    """Return the plant's characteristic matrix."""
    lead = np.eye(len(blocks["A0"])) - _at(blocks, None, "A_neutral", s)
    return s[:, None, None] * lead - _at(blocks, "A0", "A", s)


def _law(controller, s):
    """Return the transform of a state feedback, with its kernels expanded in Legendre polynomials."""
    points, weights = legendre.leggauss(40)
    orders = np.arange(len(points))
    analysis = (orders[:, None] + 0.5) * legendre.legvander(points, orders[-1]).T * weights
    total = controller.K0 + np.zeros((len(s), 1, 1))
    for tau, tap, kernel in zip(controller.delays, controller.K1, controller.K2, strict=True):
        series = np.tensordot(analysis, np.array([kernel(tau * (x - 1) / 2) for x in points]), 1)
        sizes = np.abs(series).max(axis=(1, 2))
        kept = orders[sizes > 1e-12 * sizes.max()]
        waves = tau * 1j**kept * spherical_jn(kept, s.imag[:, None] * tau / 2)
        total = total + np.exp(-s * tau)[:, None, None] * tap
        total = total + np.tensordot(np.exp(-s * tau / 2)[:, None] * waves, series[kept], 1)
    return total


def _joined(rows, s):
    return np.block([[np.broadcast_to(b, (len(s), *b.shape[-2:])) for b in line] for line in rows])


def equations(task, blocks, K, s):
    """Return M, B, C and D of the closed loop M v = B w, y = C v + D w, where v is (x, u, z)."""
    n, lift, zeros = len(blocks["A0"]), s[:, None, None], np.zeros
    free, B2, C0 = _free(blocks, s), _at(blocks, "B2", "B2_delayed", s), _at(blocks, "C0", "C", s)
    if task == "state feedback":
        law = _law(K, s)
        own = lift - law[:, :, n:] if K.dynamic else np.eye(1)
        M, B = [[free, -B2], [-law[:, :, :n], own]], [[blocks["B1"]], [zeros((1, 2))]]
        return _joined(M, s), _joined(B, s), _joined([[C0, blocks["D2"]]], s), 0
    C2, D21, k = _at(blocks, "C2", "C2_delayed", s), blocks["D21"], len(K.A)
    inner, into, through = lift * np.eye(k) - K.A, K.B[:, :1], K.D[:, :1]
    if task == "estimator":
        M, B = [[free, zeros((n, k))], [-into @ C2, inner]], [[blocks["B1"]], [into @ D21]]
        return _joined(M, s), _joined(B, s), _joined([[C0 - through @ C2, -K.C]], s), -through @ D21
    M = [[free, -B2, zeros((n, k))], [-through @ C2, np.eye(1), -K.C], [-into @ C2, zeros((k, 1)), inner]]
    B = [[blocks["B1"]], [through @ D21], [into @ D21]]
    return _joined(M, s), _joined(B, s), _joined([[C0, blocks["D2"], zeros((2, k))]], s), 0


def unstable_roots(matrix, order):
    """Count the zeros to the right of the axis of a determinant that grows like s**order."""

    def phases(frequencies):
        s = 1j * frequencies
        return np.linalg.slogdet(matrix(s))[0] * np.exp(-1j * order * np.angle(1 + s))

    grid, values = GRID, phases(GRID)
    for _ in range(30):
        turns = np.angle(values[1:] / values[:-1])
        # Far up the axis a neutral term swings the phase for ever, but never winds it.
        coarse = np.flatnonzero((np.abs(turns) > 0.5) & (grid[1:] < 1e3))
        if not len(coarse):
            break
        middles = (grid[coarse] + grid[coarse + 1]) / 2
        grid, values = np.insert(grid, coarse + 1, middles), np.insert(values, coarse + 1, phases(middles))
    return round((np.angle(values[-1]) - turns.sum()) / np.pi)


def peak(loop):
    """Return the largest gain on the grid, refined round its highest maxima."""

    def gains(frequencies):
        M, B, C, D = loop(1j * frequencies)
        return np.linalg.norm(C @ np.linalg.solve(M, B) + D, 2, axis=(1, 2))

    values = gains(GRID)
    tops = np.flatnonzero((values[1:-1] >= values[:-2]) & (values[1:-1] >= values[2:]))
    tops = tops[np.argsort(values[tops + 1])[-8:]]
    return max([values.max(), *(gains(np.linspace(GRID[i], GRID[i + 2], 100)).max() for i in tops)])


def design(task, blocks):
    plant = pydelay.DelaySystem(**{k: list(v) if v.ndim == 3 else v for k, v in blocks.items()})
    if task == "state feedback":
        return pydelay.synthesize(plant, method="riccati", progress=False)
    return (pydelay.estimator if task == "estimator" else pydelay.output_feedback)(plant, progress=False)


def faults(task, blocks, found):
    """Return the names of what is wrong with a design."""
    K = found.filter if task == "estimator" else found.controller
    if K is None:
        return ["no certificate"]

    def loop(s):
        return equations(task, blocks, K, s)

    order = len(blocks["A0"]) + (int(K.dynamic) if task == "state feedback" else len(K.A))
    wrong = {
        "unstable": unstable_roots(lambda s: loop(s)[0], order) != 0,
        "above gamma": peak(loop) > found.gamma * (1 + 1e-9),
        "no certificate": np.isinf(found.gamma),
        "2.5% above gamma_min": 1.025 * found.gamma_min < found.gamma < np.inf,
    }
    return [name for name, holds in wrong.items() if holds]


class _Late(BaseException):
    """The time limit, which no handler of the library's errors may swallow."""


def _ring(*_):
    raise _Late


def tried(seed, limit=LIMIT):
    """Return the task, the kind, the faults, the seconds and a remark for one plant."""
    task, kind, blocks = drawn(seed)
    signal.signal(signal.SIGPROF, _ring)
    start = time.process_time()
    signal.setitimer(signal.ITIMER_PROF, limit)
    try:
        found = design(task, blocks)
    except _Late:
        return task, kind, ["out of time"], float(limit), ""
    except Exception as error:
        return task, kind, ["error"], time.process_time() - start, repr(error)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    seconds = time.process_time() - start
    remark = f"{found.gamma_min:.5g}, {found.gamma:.5g}: {found.message}"
    return task, kind, faults(task, blocks, found), seconds, remark


def run(targets):
    header("Random plants whose design has a fault", "seed", "task", "kind", "faults", "s", "result")
    counts, times = Counter(), {task: [] for task in TASKS}
    for seed in range(PLANTS):
        task, kind, wrong, seconds, remark = tried(seed)
        counts.update((task, name) for name in wrong)
        times[task].append(seconds)
        if wrong:
            row(seed, task, kind, ", ".join(wrong), seconds, remark)
    header(f"Designs for {PLANTS} random plants", "task", "plants", *FAULTS, "median s")
    for task, seconds in times.items():
        cells = [
            f"{counts[task, name]}" + targets.check(f"{task}: {name}", not counts[task, name])
            for name in FAULTS[:3]
        ]
        row(task, len(seconds), *cells, *(counts[task, name] for name in FAULTS[3:]), np.median(seconds))
