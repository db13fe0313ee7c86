"""Results for fixed delays, found once for the tests of saving and of the checker."""

import json
from functools import cache
from pathlib import Path

import numpy as np

import pydelay
from pydelay import DelaySystem, examples

SAVED = Path(__file__).parents[2] / "formats" / "certificate-1.json"
LAG = pydelay.tf(2, [5, 1], 1)
MEASURED = DelaySystem(
    A0=-2, A=[1], delays=[1], B1=[[1, 0]], B2=1, C0=[[1], [0]], D2=[0, 1], C2=1, D21=[[0, 1]]
)
GROWING = DelaySystem(A0=0.5, A=[0.2], delays=[0.5], B1=[[1, 0]], C0=1, C2=1, D21=[[0, 1]])
LATE_INPUT = DelaySystem(0.2, [0.3], [1], B1=1, B2=0, B2_delayed=[1], C0=[1, 0], D2=[0, 1])
LATE_IMPULSE = DelaySystem(
    -np.eye(2), [[[0, 0.3], [0.2, 0]]], [1], B1=np.eye(2), B1_delayed=[[[1, 2], [0, 1]]], C0=[1, 0],
    A_distributed=[[[0, 0.4], [0, 0]]],
)  # fmt: skip
SEARCHES = {
    "stable": lambda: pydelay.stability(examples.a2()),
    "norm": lambda: pydelay.hinf_norm(examples.a1()),
    "riccati": lambda: pydelay.hinf_norm(examples.a2(), method="riccati"),
    "gram": lambda: pydelay.stability(examples.a1(), cone="gram"),
    "energy": lambda: pydelay.h2_norm(examples.a1()),
    "transposed": lambda: pydelay.h2_norm(LATE_IMPULSE),
    "dead time": lambda: pydelay.h2_norm(pydelay.feedback(LAG)),
    "neutral": lambda: pydelay.hinf_norm(DelaySystem(-1, [0.2], [1], A_neutral=[0.5], B1=1, C0=1)),
    "zero delay": lambda: pydelay.hinf_norm(DelaySystem(-2, [0.5, 0.3, 0.1], [0, 1, 1], B1=1, C0=1)),
    "no delay": lambda: pydelay.hinf_norm(DelaySystem(A0=-1, B1=1, C0=1)),
    "lmi design": lambda: pydelay.synthesize(examples.b2(), method="lmi"),
    "dynamic law": lambda: pydelay.synthesize(LATE_INPUT, method="riccati"),
    "output feedback": lambda: pydelay.output_feedback(MEASURED),
    "estimator": lambda: pydelay.estimator(MEASURED),
}


@cache
def _searched(name):
    return (result := SEARCHES[name]()), json.dumps(result.certificate.document())


def made(name):
    """Return a named result, and a fresh copy of its file's content."""
    result, text = _searched(name)
    return result, json.loads(text)
