"""Soundness on many plants, the symbolic derivation, and the sampled step."""

import numpy as np

import pydelay
from benchmarks.harness import header, isolated, row, timed
from tests import reference
from tests.theorem_5 import derive

PLANTS = 240


def near_boundary(seed):
    system, root = reference.near_boundary(seed)
    verdict, norm = (
        pydelay.stability(system, progress=False).verdict,
        pydelay.hinf_norm(system, progress=False),
    )
    stable = root.real < 0
    return {
        "unstable": not stable,
        "within 1% of the boundary": abs(root.real) <= 0.01 * max(root.imag, 1),
        "unstable, yet certified or bounded": not stable and (verdict == "stable" or norm.gamma < np.inf),
        "bound below an attained gain": stable and norm.gamma < reference.peak(system, near=[root.imag]),
        "stable, but not certified": stable and verdict != "stable",
        "bound more than 0.2% above the attained gain": stable and norm.gamma > 1.002 * norm.lower,
    }


def soundness(targets):
    header(f"Soundness on {PLANTS} seeded random plants", "plants that are", "count")
    results = pydelay.sweep(near_boundary, range(PLANTS), progress=False)
    counts = {name: sum(result[name] for result in results if result) for name in results[0]}
    counts["an error"] = sum(not result for result in results)
    for name, count in counts.items():
        fault = name.startswith(("unstable,", "bound below", "an error"))
        row(name, f"{count}{targets.check(name, not (fault and count))}")


def _derivation():
    return {"seconds": timed(derive)[1]}


def _step():
    sampled = pydelay.synthesize(pydelay.examples.shower(), progress=False).controller.sampled(1e-3)
    samples = np.random.default_rng(0).normal(size=(5000, 8))
    return {"seconds": timed(lambda: [sampled.step(x) for x in samples])[1] / len(samples)}


def latency(targets):
    header("Two short tasks", "task", "s", "limit")
    for name, task, limit in (
        ("deriving Theorem 5: two delays, two states", _derivation, 60.0),
        ("the shower's step at 1 ms", _step, 1e-4),
    ):
        seconds = isolated(task)["seconds"]
        row(name, f"{seconds:.2g}{targets.check(name, seconds < limit)}", limit)
