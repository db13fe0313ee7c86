"""Lower bounds of polynomials, timed from the sympy input."""

import itertools

import numpy as np
import sympy

from benchmarks.harness import PEER_CAP, header, isolated, row, timed
from pysos import lower_bound


def quartic(count):
    """Return a quartic with every coefficient nonzero, bounded below."""
    v, rng = sympy.symbols(f"x:{count}"), np.random.default_rng(0)
    monomials = [m for degree in range(1, 5) for m in itertools.combinations_with_replacement(v, degree)]
    terms = (float(rng.normal()) * (0.02 if len(m) == 4 else 0.3) * sympy.Mul(*m) for m in monomials)
    return v, sympy.Add(*terms, *(u**4 for u in v))


def ours(count):
    found, seconds = timed(lower_bound, quartic(count)[1])
    return {"bound": found.bound, "seconds": seconds}


def peer(count):
    from SumOfSquares import poly_opt_prob

    def solve(variables, p):
        problem = poly_opt_prob(list(variables), p)
        problem.solve(solver="cvxopt")
        return problem.value

    bound, seconds = timed(solve, *quartic(count))
    return {"bound": bound, "seconds": seconds}


def chain(count):
    pairs = itertools.pairwise(sympy.symbols(f"x:{count}"))
    p = sympy.Add(1, *(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in pairs))
    found, seconds = timed(lower_bound, p, sparsity="correlative")
    return {"bound": found.bound, "seconds": seconds}


def run(targets):
    header("Lower bounds, from the sympy input", "problem", "bound", "s", "GB", "ratio")
    first, other, large = isolated(ours, 8), isolated(peer, 8, cap=2 * PEER_CAP), isolated(ours, 14)
    row("dense quartic, 8 variables", f"{first['bound']:.7g}", first["seconds"], first["GB"], "")
    if "missing" in other:
        row(
            "the same in SumOfSquares.py",
            other["missing"] + targets.check("SumOfSquares.py ran", False),
            "",
            "",
            "",
        )
    else:
        ratio = other["seconds"] / first["seconds"]
        mark = targets.check(
            "20 times SumOfSquares.py", ratio >= 20 and np.isclose(other["bound"], first["bound"], rtol=1e-5)
        )
        row(
            "the same in SumOfSquares.py",
            f"{other['bound']:.7g}",
            other["seconds"],
            other["GB"],
            f"{ratio:.0f} times ours{mark}",
        )
    mark = targets.check("14 variables in 2 GB", np.isfinite(large["bound"]) and large["GB"] < 2)
    row("dense quartic, 14 variables", f"{large['bound']:.7g}{mark}", large["seconds"], large["GB"], "")
    chains = {count: isolated(chain, count) for count in (50, 100, 200)}
    for count, found in chains.items():
        ratio = found["seconds"] / chains[50]["seconds"]
        mark = targets.check(
            f"Rosenbrock in {count}", ratio < 1.5 * count / 50 and 1 - 1e-5 < found["bound"] <= 1
        )
        row(
            f"Rosenbrock + 1, {count} variables",
            f"{found['bound']:.9g}",
            found["seconds"],
            found["GB"],
            f"{ratio:.1f} times 50{mark}",
        )
