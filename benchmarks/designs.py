"""Whole runs of `synthesize`: the paper's B.4 table, and twenty showering users."""

import itertools

from benchmarks.harness import header, isolated, row, timed
from pydelay import examples, synthesize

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


def design(name, *arguments):
    result, seconds = timed(synthesize, getattr(examples, name)(*arguments), progress=False)
    names = "gamma_min", "gamma", "achieved", "degree", "unknowns", "message"
    return {name: getattr(result, name) for name in names} | {"seconds": seconds}


def table(targets):
    columns = "gamma_min", "printed", "above the optimum", "degree", "s", "GB", "paper's s (another machine)"
    header("B.4 with default arguments: all degrees, the controller and its checks", "K", "n", *columns)
    for (i, K), (j, n) in itertools.product(enumerate(SIZES), repeat=2):
        found = isolated(design, "b4", n, K)
        least, excess = found["gamma_min"], found["gamma_min"] / OPTIMA[i][j] - 1
        holds = round(least, 4) <= (PRINTED[i][j] or 1) and -1e-4 <= excess <= 5e-4 and found["GB"] < 4
        mark = targets.check(f"B.4 with n={n}, K={K}", holds and found["achieved"] <= found["gamma"] < 1.02)
        cells = found["degree"], found["seconds"], found["GB"], str(PRINTED_SECONDS[i][j] or "none")
        row(
            K,
            n,
            f"{least:.5f}{mark}",
            f"{PRINTED[i][j]:.4f}" if PRINTED[i][j] else "none",
            f"{excess:.0e}",
            *cells,
        )


def showers(targets):
    header(
        "Showers with default arguments",
        "users",
        "gamma_min",
        "gamma",
        "achieved",
        "degree",
        "unknowns",
        "s",
        "GB",
        "message",
    )
    for users in (4, 20):
        found = isolated(design, "shower", users)
        mark = targets.check(
            f"{users} showering users", found["achieved"] <= found["gamma"] < 1e300 and found["GB"] < 8
        )
        figures = (f"{found[name]:.5g}" for name in ("gamma_min", "gamma", "achieved"))
        row(
            users,
            *figures,
            found["degree"],
            found["unknowns"],
            found["seconds"],
            found["GB"],
            found["message"] + mark,
        )
