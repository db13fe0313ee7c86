"""Whole runs of `synthesize`: the paper's B.4 table, many showering users, and both methods compared."""

import itertools

from benchmarks.harness import header, isolated, row, timed
from pydelay import examples, synthesize
from tests import reference

SIZES = (1, 2, 3, 5, 10)
#: Rows are K and columns n. The optima come from Pade models and a Riccati bisection.
OPTIMA = [
    [0.91876, 0.97769, 0.98990, 0.99633, 0.99908],
    [0.80358, 0.93776, 0.97085, 0.98920, 0.99727],
    [0.76558, 0.92193, 0.96294, 0.98617, 0.99649],
    [0.73876, 0.90981, 0.95674, 0.98376, 0.99586],
    [0.72227, 0.90196, 0.95265, 0.98215, 0.99545],
]
#: Bounds and CPU seconds as printed in Peet (2020), from SeDuMi on an Intel i7-5960X.
PRINTED = [
    [0.9235, 0.9791, 0.9906, 0.9966, 0.9991],
    [0.8039, 0.9379, 0.9709, 0.9892, 0.9973],
    [0.7657, 0.9220, 0.9630, 0.9862, 0.9965],
    [0.7389, 0.9099, 0.9568, 0.9838, 0.9959],
    [0.7224, 0.9020, 0.9527, 0.9822, None],
]
PRINTED_SECONDS = [
    [0.438, 0.172, 0.266, 1.24, 17.2],
    [0.269, 0.643, 2.932, 17.1, 647.2],
    [0.627, 2.634, 10.736, 91.43, 5170.2],
    [1.294, 13.12, 84.77, 1877, 65281],
    [11.41, 469.86, 4439, 57894, None],
]


#: The optimal norms for some numbers of showering users, found in the same way.
SHOWERS = {4: 0.3204, 20: 0.3238, 40: 0.3244}


def dense(states, delays):
    return reference.random_plant(10 * states + delays, states, delays)


def design(plant, arguments, method="auto"):
    result, seconds = timed(synthesize, plant(*arguments), progress=False, method=method)
    names = "gamma_min", "gamma", "achieved", "method", "degree", "unknowns", "message"
    return {name: getattr(result, name) for name in names} | {"seconds": seconds}


def table(targets):
    columns = (
        "gamma_min",
        "printed",
        "above the optimum",
        "method",
        "degree",
        "s",
        "GB",
        "paper's s (another machine)",
    )
    header("B.4 with default arguments: all degrees, the controller and its checks", "K", "n", *columns)
    for (i, K), (j, n) in itertools.product(enumerate(SIZES), repeat=2):
        found = isolated(design, examples.b4, (n, K))
        least, excess = found["gamma_min"], found["gamma_min"] / OPTIMA[i][j] - 1
        holds = round(least, 4) <= (PRINTED[i][j] or 1) and -1e-4 <= excess <= 5e-4 and found["GB"] < 4
        mark = targets.check(f"B.4 with n={n}, K={K}", holds and found["achieved"] <= found["gamma"] < 1.02)
        cells = [found[name] for name in ("method", "degree", "seconds", "GB")]
        cells.append(str(PRINTED_SECONDS[i][j] or "none"))
        row(
            K,
            n,
            f"{least:.5f}{mark}",
            f"{PRINTED[i][j]:.4f}" if PRINTED[i][j] else "none",
            f"{excess:.0e}",
            *cells,
        )


def _near(targets, name, found, optimum):
    """Return the cells of a design that should be within 2% of an optimum, back-off included."""
    excess = found["gamma"] / optimum - 1
    holds = found["achieved"] <= found["gamma"] and 0 <= excess <= 0.02 and found["GB"] < 4
    cells = [found[key] for key in ("method", "degree", "seconds", "GB")]
    return (
        name,
        f"{optimum:.5g}",
        f"{found['gamma']:.5g}",
        f"{excess:.2%}{targets.check(name, holds)}",
        *cells,
    )


def showers(targets):
    columns = "optimum", "gamma", "above the optimum", "method", "degree", "s", "GB"
    header("Showers and dense plants with default arguments", "plant", *columns)
    for users, optimum in SHOWERS.items():
        row(*_near(targets, f"{users} showering users", isolated(design, examples.shower, (users,)), optimum))
    for sizes in ((5, 4), (10, 5), (10, 10)):
        optimum = reference.optimal_gamma(dense(*sizes), order=4)
        row(*_near(targets, f"dense, {sizes}", isolated(design, dense, sizes), optimum))


def methods(targets):
    columns = "gamma", "gamma by LMI", "s", "s by LMI", "times faster", "wanted"
    header('Default arguments against method="lmi"', "plant", *columns)
    for plant, sizes, wanted in (
        (examples.b4, (10, 10), 15),
        (dense, (5, 4), 15),
        (examples.shower, (20,), 1),
    ):
        ours, lmi = (isolated(design, plant, sizes, method) for method in ("auto", "lmi"))
        name, ratio = f"{plant.__name__}({', '.join(map(str, sizes))})", lmi["seconds"] / ours["seconds"]
        mark = targets.check(f"speed on {name}", ratio >= wanted and ours["gamma"] <= 1.005 * lmi["gamma"])
        bounds = (f"{found['gamma']:.5g}" for found in (ours, lmi))
        row(name, *bounds, ours["seconds"], lmi["seconds"], f"{ratio:.3g}{mark}", wanted)
