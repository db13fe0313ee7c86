import functools
import os

import pytest
from hypothesis import HealthCheck, settings

import pydelay

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def designed():
    """Synthesize a named example once for all tests."""

    @functools.cache
    def design(name, *arguments):
        system = getattr(pydelay.examples, name)(*arguments)
        return system, pydelay.synthesize(system, progress=False)

    return design
