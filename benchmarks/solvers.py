"""One SDP on several solvers: ours, cvxopt's stock linear algebra, SDPA and Clarabel."""

import time
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from benchmarks.harness import PEER_CAP, header, isolated, row, timed
from pydelay import examples, system_operators
from pydelay.systems.scaling import choose_scaling
from pydelay.systems.system import lft_of
from pydelay.theorems.synthesis import least_gamma
from tests.reference import random_plant

#: What `synthesize` asks of its first program, by default. Every solver gets the same.
TOL = 1e-5
#: Every time is the best of this many runs, or of those that start within this many seconds.
_REPEATS, _REPEAT_SECONDS = 4, 20
#: The comparison of cones has solves of under 0.1 s, which a moment's load on the machine can double.
_CONE_REPEATS = 40
PLANTS = {
    "B.4": examples.b4,
    "shower": examples.shower,
    "dense": lambda n, K: random_plant(0, n, K),
    "B.1": examples.b1,
}
PROBLEMS = [
    ("B.4", (5, 3), 1),
    ("B.4", (5, 5), 2),
    ("B.4", (10, 5), 1),
    ("B.4", (10, 7), 1),
    ("shower", (4,), 8),
    ("shower", (8,), 7),
    ("dense", (5, 3), 2),
    ("dense", (10, 5), 1),
    ("dense", (20, 2), 1),
    ("dense", (8, 3), 3),
]


def _compiled(name, arguments, degree, cone):
    system = PLANTS[name](*arguments)
    scaling = choose_scaling(lft_of(system))
    return least_gamma(system_operators(scaling.apply(system)), degree, cone), scaling.gain


def _sdpa(problem):
    import sdpap

    warnings.filterwarnings("ignore", "Python recalculation")
    order = np.argsort(problem.places[0] + 0.0 - 1e9 * (problem.sides[problem.places[0]] == 1), kind="stable")
    cone = sdpap.SymCone(
        l=int((problem.sides == 1).sum()), s=tuple(problem.sides[problem.sides > 1].tolist())
    )
    data = sparse.csc_matrix(problem.F[order].T), problem.c[:, None], problem.f[order, None]
    options = {"epsilonStar": TOL, "epsilonDash": TOL, "print": "no"}
    _, y, _, seconds, _ = sdpap.solve(*data, cone, sdpap.SymCone(f=len(problem.c)), options)
    return -y.toarray().ravel(), seconds["sdpa"]


def _clarabel(problem):
    import clarabel

    _, i, j = problem.places
    weights, rows = np.where(i == j, 1, np.sqrt(2))[i >= j], np.flatnonzero(i >= j)
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_rel = settings.tol_gap_abs = TOL
    cones = [clarabel.PSDTriangleConeT(side) for side in problem.sides.tolist() if side]
    G = sparse.csc_matrix(-sparse.diags_array(weights) @ problem.F[rows])
    start = time.perf_counter()
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix((G.shape[1],) * 2), problem.c, G, weights * problem.f[rows], cones, settings
    )
    return np.array(solver.solve().x), time.perf_counter() - start


def measure(solver, name, arguments, degree, cone="moment", repeats=_REPEATS):
    def once():
        start = time.perf_counter()
        program, unit = _compiled(name, arguments, degree, cone)
        sdp = program.compile()
        found = {"compile": time.perf_counter() - start, "unknowns": sdp.unknowns}
        if solver in ("structured", "stock"):
            solution = program.solve(tol=TOL, progress=False, kktsolver=solver)
            gamma = unit * solution.objective
            return found | {"seconds": solution.seconds, "iterations": solution.iterations, "gamma": gamma}
        x, seconds = {"SDPA": _sdpa, "Clarabel": _clarabel}[solver](sdp._program)
        return found | {"seconds": seconds, "gamma": unit * abs(sdp._program.c @ x + sdp._program.offset)}

    runs = [once()]
    while len(runs) < repeats and sum(run["seconds"] for run in runs) < _REPEAT_SECONDS:
        runs.append(once())
    return runs[0] | {part: min(run[part] for run in runs) for part in ("compile", "seconds")}


def cholesky(side):
    """Return the best of several factorizations, on one thread or on all: the hardest floor to approach."""
    times = []
    for threads in (1, None):
        with threadpool_limits(threads):
            for _ in range(_REPEATS):
                matrix = np.asfortranarray(np.eye(side) + 1)
                times.append(timed(lapack.dpotrf, matrix, lower=1, overwrite_a=1, clean=0)[1])
    return min(times)


def _at_least(peer):
    """Return the seconds that a peer is known to need: none, if it is absent or failed."""
    return peer.get("seconds", PEER_CAP if "over" in peer.get("missing", "") else 0)


def _against(ours, peer):
    if "missing" in peer:
        return f"> {PEER_CAP / ours['seconds']:.0f}" if "over" in peer["missing"] else peer["missing"]
    return f"{peer['seconds'] / ours['seconds']:.1f}"


def run(targets):
    columns = (
        "unknowns",
        "iterations",
        "solve s",
        "/ floor",
        "compile / solve",
        "GB",
        "stock / ours",
        "SDPA / ours",
        "Clarabel / ours",
    )
    header("One SDP, four solvers", "problem", *columns, "gamma", "peers differ by")
    points, slow = [], set()
    for name, arguments, degree in PROBLEMS:
        label = f"{name} {arguments}, d={degree}".replace(",)", ")")
        ours = isolated(measure, "structured", name, arguments, degree)
        count, seconds, peers = ours["unknowns"], ours["seconds"], {}
        for peer in ("stock", "SDPA", "Clarabel"):
            # A peer that ran out of time is not given a larger problem.
            skip = any(peer == other and count >= size for other, size in slow) and peer != "SDPA"
            peers[peer] = (
                {"missing": "not run"}
                if skip
                else isolated(measure, peer, name, arguments, degree, cap=PEER_CAP)
            )
            slow |= {(peer, count)} if "over" in peers[peer].get("missing", "") else set()
        floor, small = ours["iterations"] * cholesky(count), count < 2000
        stock = _against(ours, peers["stock"])
        if (name, arguments, degree) == ("B.4", (5, 5), 2):
            stock += targets.check("8 times the stock kktsolver", _at_least(peers["stock"]) >= 8 * seconds)
        if (name, arguments, degree) == ("B.4", (10, 5), 1):
            targets.check(
                "B.4 (10, 5): gamma_min <= 0.99595 in 1 GB", ours["gamma"] <= 0.99595 and ours["GB"] < 1
            )
        differences = [abs(p["gamma"] / ours["gamma"] - 1) for p in peers.values() if "gamma" in p]
        row(
            label,
            count,
            ours["iterations"],
            seconds,
            f"{seconds / floor:.1f}"
            + targets.check(f"{label}: 4 times the floor", small or seconds <= 4 * floor),
            f"{ours['compile'] / seconds:.2f}"
            + targets.check(f"{label}: compilation", small or ours["compile"] < seconds / 10),
            f"{ours['GB']:.2f}" + targets.check(f"{label}: memory", ours["GB"] <= 24e-9 * count**2 + 0.3),
            stock,
            _against(ours, peers["SDPA"])
            + targets.check(f"{label}: 8 times SDPA", small or _at_least(peers["SDPA"]) >= 8 * seconds),
            _against(ours, peers["Clarabel"]),
            f"{ours['gamma']:.6g}",
            f"{max(differences):.0e}" if differences else "",
        )
        times = {"pysos": seconds, "Cholesky floor": floor} | {
            peer: p.get("seconds") for peer, p in peers.items()
        }
        points += [(who, count, value) for who, value in times.items() if value]
    _plot(points, Path("out/scaling.png"))


def _plot(points, path):
    from matplotlib.figure import Figure

    figure = Figure((7, 4.5), layout="constrained")
    axis = figure.subplots()
    for who, marker in zip(dict.fromkeys(point[0] for point in points), "o_s^D"):
        axis.loglog(
            *np.array([point[1:] for point in points if point[0] == who]).T, marker, label=who, markersize=7
        )
    axis.set(
        xlabel="unknowns",
        ylabel="seconds for one SDP",
        title=f"B.4, showers and dense plants; peers capped at {PEER_CAP} s",
    )
    axis.grid(alpha=0.3, which="both")
    axis.legend()
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
    print(f"\nThe scaling plot is {path}.")


def cones(targets):
    header(
        "The two cones on B.1 at delay 2, whose optimum is 1.33913",
        "cone",
        "solver",
        "degree",
        "unknowns",
        "gamma_min",
        "solve s",
    )
    found = {}
    for cone, degree, solver in [("moment", d, "structured") for d in (3, 4, 5, 6)] + [
        ("gram", d, solver) for d in (2, 3) for solver in ("structured", "SDPA", "Clarabel")
    ]:
        result = found[cone, degree, solver] = isolated(
            measure, solver, "B.1", (), degree, cone, _CONE_REPEATS, cap=PEER_CAP
        )
        cells = (
            [result["missing"], "", ""]
            if "missing" in result
            else [result["unknowns"], f"{result['gamma']:.6g}", result["seconds"]]
        )
        row(cone, solver.replace("structured", "ours"), degree, *cells)
    second, third = (found["gram", d, "structured"]["gamma"] for d in (2, 3))
    targets.check("Gram cone at degree 3 between 1.3391 and degree 2", 1.3391 <= third <= second)
    for degree, gamma in ((2, second), (3, third)):
        ours = min(
            r["seconds"]
            for (cone, _, _), r in found.items()
            if cone == "moment" and r["gamma"] <= gamma * (1 + 1e-4)
        )
        peer = min(_at_least(found["gram", degree, solver]) for solver in ("SDPA", "Clarabel"))
        mark = targets.check(f"moment cone 50 times the Gram cone at degree {degree}", peer >= 50 * ours)
        print(f"\nAs accurate as Gram degree {degree}: fastest peer / moment cone = {peer / ours:.0f}{mark}.")
