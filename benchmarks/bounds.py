"""Soundness of `lower_bound` on badly scaled boxes, and the cost of its proof."""

import itertools
import time
from collections import Counter
from fractions import Fraction

import numpy as np
import sympy
from scipy import optimize

from benchmarks.harness import header, row
from benchmarks.squares import quartic
from pysos import NoSolutionError, PolyMatrix, Program, lower_bound

COUNT = 2000


def short(value):
    return Fraction(f"{value:.3g}")


def random_box(rng, count):
    """Return intervals with widths from 1e-2 to 1e3: about zero, near it, or centred up to 1e3 away."""
    widths = 10 ** rng.uniform(-2, 3, count)
    centres = [
        rng.choice([0, w * rng.uniform(-1, 1), rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 3)])
        for w in widths
    ]
    return [(short(c) - short(w) / 2, short(c) + short(w) / 2) for c, w in zip(centres, widths)]


def random_problem(seed):
    """Return sparse terms, a box, whether each side is written as a product, and a second box."""
    rng = np.random.default_rng(seed)
    count = int(rng.choice([1, 2, 2, 2, 3]))
    degree = int(rng.choice([2, 3, 4, 4, 5, 6] if count < 3 else [2, 3, 4]))
    pool = [e for e in itertools.product(range(degree + 1), repeat=count) if 0 < sum(e) <= degree]
    chosen = rng.permutation(len(pool))[: rng.integers(2, 7)]
    terms = {pool[k]: short(rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 1)) for k in chosen}
    return terms, random_box(rng, count), rng.random(count) < 0.6, random_box(rng, count)


def value_at(terms, point):
    return sum(c * np.prod([Fraction(x) ** k for x, k in zip(point, e)]) for e, c in terms.items())


def reference(terms, box):
    """Return the least value attained on a grid and by descents from it, exactly, and the grid's range."""
    low, high = np.array(box, dtype=float).T
    exponents, weights = np.array(list(terms)), np.array(list(terms.values()), dtype=float)
    near = np.outer([-1, 1], np.logspace(-2, 2, 5)).ravel()
    axes = [np.unique(np.clip([*np.linspace(a, b, 15), 0, *near], a, b)) for a, b in zip(low, high)]
    grid = np.array(list(itertools.product(*axes)))

    def f(x):
        return np.prod(x[..., None, :] ** exponents, axis=-1) @ weights

    values = f(grid)
    starts = grid[np.argsort(values)[:3]]
    ends = [optimize.minimize(f, x, bounds=list(zip(low, high)), tol=1e-14).x for x in starts]
    inside = ([min(max(Fraction(x), a), b) for x, (a, b) in zip(point, box)] for point in [*starts, *ends])
    return min(value_at(terms, point) for point in inside), float(np.ptp(values))


def bound_on(terms, box, products, stated):
    """Bound the polynomial on `box`, written in variables that range over the box `stated`."""
    v = sympy.symbols(f"x:{len(box)}")
    old = [a + (b - a) / (d - c) * (x - c) for x, (a, b), (c, d) in zip(v, box, stated)]
    p = sympy.Add(*(c * sympy.Mul(*(x**k for x, k in zip(old, e))) for e, c in terms.items()))
    sides = ([(x - a) * (b - x)] if one else [x - a, b - x] for x, (a, b), one in zip(v, stated, products))
    return v, lower_bound(p, list(itertools.chain(*sides)))


def trial(seed):
    """Return what holds of one problem."""
    terms, box, products, other = random_problem(seed)
    least, spread = reference(terms, box)
    (v, found), (_, moved) = (bound_on(terms, box, products, stated) for stated in (box, other))
    try:
        points = [[point[x] for x in v] for point in found.minimizers]
    except NoSolutionError:
        points = []
    slack = min(1e-4 * max(abs(least), 1), 1e-5 * spread) + 1e-14 * abs(least)
    return {
        "bound above an attained value": max(found.bound, moved.bound) > least,
        "false minimizer": any(
            value_at(terms, point) > found.bound + slack
            or not all(float(a) <= x <= float(b) for x, (a, b) in zip(point, box))
            for point in points
        ),
        "changed by a shift and a scale": found.bound != moved.bound
        and not abs(found.bound - moved.bound) < 1e-5 * spread,
        "proved": found.proved,
        "within 1e-5 of the range of the minimum": least - found.bound < 1e-5 * spread,
        "with minimizers": bool(points),
    }


def unproved(variables, p):
    prog = Program(variables)
    t = prog.matrix("t", 1, 1)[0, 0]
    prog.add_sos(PolyMatrix(p) - t)
    prog.maximize(t)
    return prog.solve(refute=False)


def cost():
    """Return the processor time of `lower_bound` over that of the bare program, each the best of five."""
    variables, p = quartic(8)
    seconds = np.zeros((5, 2))
    for k, call in enumerate([lambda: lower_bound(p), lambda: unproved(variables, p)] * 5):
        start = time.process_time()
        call()
        seconds.flat[k] = time.process_time() - start
    return float(np.divide(*seconds.min(axis=0)))


def run(targets):
    header(f"Lower bounds on {COUNT} random boxes", "outcome", "count")
    counts = Counter()
    for seed in range(COUNT):
        counts.update({name: int(holds) for name, holds in trial(seed).items()})
    for k, (name, count) in enumerate(counts.items()):
        holds = count == 0 if k < 3 else name != "proved" or count >= 0.95 * COUNT
        row(name, f"{count}{targets.check(name, holds)}")
    header("Dense quartic, 8 variables", "time with search and proof, over the bare program's")
    ratio = cost()
    row(f"{ratio:.2f}{targets.check('proving adds at most half', ratio <= 1.5)}")
