"""The Riccati route: its solver against scipy's, its cost against the SDP's, and the plants that need it."""

from pathlib import Path

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

import pydelay
from benchmarks.harness import header, isolated, row, timed
from pydelay.riccati.solver import stabilizing
from pydelay.systems.channels import channels
from pydelay.systems.pade import pade_model
from pydelay.systems.system import lft_of
from tests import plants, reference


def _equation(side):
    """Time both solvers on the regulator of a Pade model of a dense plant with 5 states and 4 delays."""
    plant = lft_of(reference.random_plant(0, 5, 4))
    A, B, C, _ = pade_model(plant, channels(plant), [side // 20] * 4)
    B = B[:, plant.disturbances :]
    with threadpool_limits(1):
        X, ours = timed(stabilizing, A, B @ B.T, C.T @ C)
        Y, theirs = timed(linalg.solve_continuous_are, A, B, C.T @ C, np.eye(B.shape[1]))
    return {"side": len(A), "ours": ours, "scipy": theirs, "gap": np.abs(X - Y).max() / np.abs(Y).max()}


def _sdp(degree):
    """Time the SDP of the H-infinity norm of the same plant, made stable."""
    plant = reference.random_plant(0, 5, 4)
    solve = pydelay.hinf_norm(plant.replace(A0=plant.A0 - 2 * np.eye(5)), degree, progress=False).history[0]
    return {"side": 5 + 20 * (degree + 1), "seconds": solve.seconds}


def _plot(equations, programs, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(figsize=(6, 4), layout="constrained")
    curves = (
        (programs, "seconds", "SDP (cvxopt)"),
        (equations, "scipy", "Riccati (scipy)"),
        (equations, "ours", "Riccati (ours)"),
    )
    for runs, key, label in curves:
        axes.loglog([run["side"] for run in runs], [run[key] for run in runs], "o-", label=label)
    axes.set(xlabel="side: states and moments", ylabel="seconds for one solve")
    axes.set_xticks(sides := [25, 50, 100, 200, 400, 800], [str(side) for side in sides])
    axes.tick_params(which="minor", labelbottom=False)
    axes.grid(True, which="both", alpha=0.3)
    axes.legend()
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)


def solver(targets):
    header("One Riccati equation, on one thread", "side", "s", "scipy / ours", "the solutions differ by")
    equations = [isolated(_equation, side) for side in (20, 40, 100, 200, 500, 800)]
    for run in equations:
        ratio = run["scipy"] / run["ours"]
        mark = targets.check(
            f"5 times faster than scipy at side {run['side']}", ratio >= 5 or run["side"] < 500
        )
        row(run["side"], run["ours"], f"{ratio:.1f}{mark}", f"{run['gap']:.0e}")
    _plot(equations, [isolated(_sdp, degree) for degree in range(4)], Path("out/sides.png"))


def _norm(function, system):
    found, seconds = timed(getattr(pydelay, function), system, progress=False)
    verdict, more = timed(pydelay.stability, system, progress=False)
    return {
        "gamma": found.gamma,
        "degree": found.degree,
        "s": seconds,
        "verdict": verdict.verdict,
        "more": more,
    }


def _intervals():
    found, seconds = timed(pydelay.stable_intervals, plants.flexible_loop(1), 10, progress=False)
    return {"count": len(found), "stable": sum(m.verdict == "stable" for m in found.midpoints), "s": seconds}


def analysis(targets):
    header(
        "Analysis with default arguments",
        "plant",
        "norm",
        "above the truth",
        "degree",
        "s",
        "stability",
        "its s",
    )
    for name, function, system, truth, allowed in (
        ("a mode that turns 20 times in the delay", "hinf_norm", *plants.POCKET, 0.002),
        ("a lathe", "hinf_norm", *plants.LATHE, 0.002),
        ("a rod with 100 states", "hinf_norm", plants.rod(100), 0.864509, 0.002),
        ("the same", "h2_norm", plants.rod(100), 0.4476, 0.02),
    ):
        run = isolated(_norm, function, system)
        excess = run["gamma"] / truth - 1
        mark = targets.check(f"{function} of {name}", 0 <= excess <= allowed and run["verdict"] == "stable")
        row(name, function, f"{excess:.2%}{mark}", run["degree"], run["s"], run["verdict"], run["more"])
    header("A flexible loop, for delays up to 10", "stable intervals", "certified midpoints", "s")
    run = isolated(_intervals)
    mark = targets.check("26 certified intervals", run["count"] == run["stable"] == 26)
    row(run["count"], f"{run['stable']}{mark}", run["s"])
