"""The benchmarks' problems, stated through public names alone, so that any release can run them.

Each problem returns its certified values under "bounds", as upper bounds for which smaller is better, and
the names of what is wrong under "faults".
"""

import itertools
import math
import tempfile
import time
from functools import partial
from pathlib import Path

import pydelay
import pysos
from benchmarks import bounds, checks, designs, loops, ranges, squares
from pydelay import examples
from tests import plants, reference
from tests.theorem_5 import derive

#: The seeded polynomials of `benchmarks.bounds` are too quick to be timed one by one.
_BATCH = 20


def _gamma(search, plant, *arguments, **options):
    result = search(plant(*arguments), progress=False, **options)
    return {"bounds": [result.gamma], "faults": ["no certificate"] * (result.certificate is None)}


def _random_design(seed):
    _, _, faults, seconds, remark = loops.tried(seed)
    gamma = math.inf if {"error", "out of time"} & set(faults) else float(remark.split(": ")[0].split()[1])
    return {"bounds": [gamma], "faults": faults, "seconds": seconds, "remark": remark}


def _random_analysis(seed):
    found = checks.near_boundary(seed)
    return {"faults": [name for name, holds in list(found.items())[2:] if holds]}


def _saved(search, plant, *arguments):
    result = search(plant(*arguments), progress=False)
    if result.certificate is None:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        try:
            result.certificate.save(path := Path(folder) / "certificate.json")
        except pysos.ModelError:
            return {"faults": ["not saved"]}
        return {"bounds": [result.gamma], "faults": ["not verified"] * (not pydelay.verify(path))}


def _range(system, rate, high, wanted):
    wrong = ranges.is_certified(system, high, rate) != wanted
    return {"faults": ["not certified" if wanted else "wrongly certified"] * wrong}


def _intervals():
    found = pydelay.stable_intervals(plants.flexible_loop(1), 10, progress=False)
    return {"faults": ["missed"] * (26 - sum(middle.verdict == "stable" for middle in found.midpoints))}


def _polynomials(first):
    faults = []
    for seed in range(first, first + _BATCH):
        outcomes = list(bounds.trial(seed).items())
        faults += [name for name, holds in outcomes[:3] if holds]
        faults += [f"not {name}" for name, holds in outcomes[3:] if not holds]
    return {"faults": faults}


def _minimum(problem, count):
    return {"bounds": [-float(problem(count)["bound"])]}


def _derivation():
    derive()
    return {}


def _groups():
    design, norm = partial(_gamma, pydelay.synthesize), partial(_gamma, pydelay.hinf_norm)
    named = "b1", "b2", "b3", "input_delay", "shower"
    return {
        "table": {
            f"B.4 {sizes}": partial(design, examples.b4, *sizes)
            for sizes in itertools.product(designs.SIZES, repeat=2)
        },
        "lmi": {
            "B.1, Gram cone": partial(design, examples.b1, degree=2, cone="gram"),
            "B.1": partial(design, examples.b1, method="lmi"),
            "B.4 (5, 5)": partial(design, examples.b4, 5, 5, degree=2),
            "B.4 (10, 5)": partial(design, examples.b4, 10, 5, degree=1),
            "dense (5, 3)": partial(design, designs.dense, 5, 3, degree=2),
            "A.2, Gram cone": partial(norm, examples.a2, degree=1, cone="gram"),
            "deriving Theorem 5": _derivation,
        },
        "analysis": {
            "turning mode": partial(norm, lambda: plants.POCKET[0]),
            "lathe": partial(norm, lambda: plants.LATHE[0]),
            "rod": partial(norm, plants.rod, 100),
            "rod, H2": partial(_gamma, pydelay.h2_norm, plants.rod, 100),
            "flexible loop": _intervals,
        },
        "ranges": {
            f"{name}, rate {rate}, up to {high}": partial(_range, system, rate, high, high == target)
            for name, system, rate, target, beyond in ranges.CASES
            for high in (target, beyond)
        },
        "soundness": {str(seed): partial(_random_analysis, seed) for seed in range(checks.PLANTS)},
        "loops": {str(seed): partial(_random_design, seed) for seed in range(loops.PLANTS)},
        "certificates": {
            **{name: partial(_saved, pydelay.synthesize, getattr(examples, name)) for name in named},
            "20 showers": partial(_saved, pydelay.synthesize, examples.shower, 20),
            **{
                str(seed): partial(_saved, pydelay.hinf_norm, lambda k: reference.near_boundary(k)[0], seed)
                for seed in range(checks.PLANTS)
            },
        },
        "squares": {
            **{f"quartic in {count}": partial(_minimum, squares.ours, count) for count in (8, 14)},
            **{f"Rosenbrock in {count}": partial(_minimum, squares.chain, count) for count in (50, 100, 200)},
        },
        "bounds": {str(first): partial(_polynomials, first) for first in range(0, bounds.COUNT, _BATCH)},
        "showers": {
            **{f"dense {n}": partial(design, designs.dense, *n) for n in ((5, 4), (10, 5), (10, 10))},
            **{f"{users} showers": partial(design, examples.shower, users) for users in designs.SHOWERS},
        },
    }


def measured(selection):
    """Yield a record for each selected problem: a group is written "loops", "loops:0:50" or "loops:7,9"."""
    groups = _groups()
    for item in selection or groups:
        group, _, part = item.partition(":")
        problems = list(groups[group].items())
        if ":" in part:
            problems = problems[slice(*(int(end) if end else None for end in part.split(":")))]
        elif part:
            problems = [problems[int(place)] for place in part.split(",")]
        for name, problem in problems:
            start = time.process_time()
            found = problem()
            defaults = {"bounds": [], "faults": [], "seconds": time.process_time() - start}
            yield {"group": group, "name": name} | defaults | found
