"""How many certificates are proved from their files, and what that costs."""

import tempfile
from pathlib import Path

import pydelay
from benchmarks.harness import header, row, timed
from pydelay import examples
from pysos import ModelError
from tests import reference

_PLANTS, _SHARE, _RATIO = 240, 0.99, 5
_PROBLEMS = {
    "A.1, norm": (pydelay.hinf_norm, examples.a1),
    "A.2, norm": (pydelay.hinf_norm, examples.a2),
    "B.1": (pydelay.synthesize, examples.b1),
    "B.2": (pydelay.synthesize, examples.b2),
    "B.3": (pydelay.synthesize, examples.b3),
    "input delay": (pydelay.synthesize, examples.input_delay),
    "4 showers": (pydelay.synthesize, examples.shower),
    "20 showers": (pydelay.synthesize, lambda: examples.shower(20)),
}


def _measured(search, system):
    """Return None without a certificate, and no time for verifying if that fails."""
    result, finding = timed(search, system, progress=False)
    if result.certificate is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "certificate.json"
        try:
            saving = timed(result.certificate.save, path)[1]
        except ModelError:
            return {"find": finding}
        proved, verifying = timed(pydelay.verify, path)
        costs = {"save": saving, "verify": verifying, "MB": path.stat().st_size / 1e6}
        return {"find": finding} | (costs if proved else {})


def _examples(targets):
    header("Certificates of the examples", "problem", "find s", "save s", "verify s", "MB", "verify / find")
    for name, (search, system) in _PROBLEMS.items():
        found = _measured(search, system()) or {}
        ratio = found["verify"] / found["find"] if "verify" in found else float("inf")
        mark = targets.check(f"verifying {name}", ratio <= _RATIO)
        row(name, *(found.get(key, "-") for key in ("find", "save", "verify", "MB")), f"{ratio:.2g}{mark}")


def _random_plants(targets):
    header(
        f"Certificates of {_PLANTS} seeded random plants", "claim", "found", "proved", "worst verify / find"
    )
    plants = [system for system, root in map(reference.near_boundary, range(_PLANTS)) if root.real < 0]
    for search in (pydelay.stability, pydelay.hinf_norm):
        found = [each for system in plants if (each := _measured(search, system))]
        ratios = [each["verify"] / each["find"] for each in found if "verify" in each]
        name, worst = search.__name__, max(ratios, default=float("inf"))
        share = targets.check(f"share proved, {name}", len(ratios) >= _SHARE * len(found))
        speed = targets.check(f"verifying, {name}", worst <= _RATIO)
        row(name, len(found), f"{len(ratios)}{share}", f"{worst:.2g}{speed}")


def run(targets):
    _examples(targets)
    _random_plants(targets)
