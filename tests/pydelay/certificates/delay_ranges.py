"""Results over ranges of delays, found once for the tests of saving and of the checker."""

import json
import math
from functools import cache

import pydelay
from pydelay import DelaySystem, Range, examples, hinf_norm, stability

INTEGRATOR = DelaySystem(A=[-1], delays=[1], B1=1, C0=1)
NEUTRAL = DelaySystem(-2, [-0.5], [1], B1=1, C0=1, A_neutral=[0.4], B1_delayed=[-0.7])
SPREAD = DelaySystem(-1, None, [1], B1=1, C0=1, A_distributed=[[[pydelay.s - 1]]])
LATE_INPUT = DelaySystem([[0, 1], [0, -0.1]], None, [0], [[0], [1]], C0=[[1, 0]], B2_delayed=[[[0], [0.1]]])


def long_kernel():
    law = pydelay.Controller([[-1]], None, [lambda s: -math.cos(9 * s)], [1])
    plant = DelaySystem(0, [-0.3], [1], B1=1, B2=1, C0=1)
    return hinf_norm(plant, 1, tol=0.5, controller=law, ranges=[Range(0.5, 1)])


CASES = {
    "any rate": lambda: stability(INTEGRATOR, ranges=[Range(0, 1.38, math.inf)]),
    "slow": lambda: stability(examples.a1(), 1, ranges=[Range(0, 4.8, 0.1)]),
    "constant": lambda: stability(examples.a1(), ranges=[Range(0, 6.1)], degree=2),
    "window": lambda: stability(examples.a2(), ranges=[Range(0.11, 1.71)], degree=2),
    "two": lambda: stability(DelaySystem(-1, [2, -2], [1, 1]), ranges=[Range(0.95, 1.05)] * 2),
    "no state": lambda: stability(pydelay.feedback(0.5 * pydelay.delay(1)), ranges=[Range(0, 2)]),
    "norm": lambda: hinf_norm(INTEGRATOR, 2, ranges=[Range(0, 1)]),
    "tracked": lambda: hinf_norm(INTEGRATOR, 1, ranges=[Range(0.2, 1, 0.3)]),
    "neutral": lambda: hinf_norm(NEUTRAL, 2, ranges=[Range(0, 1)]),
    "spread": lambda: hinf_norm(SPREAD, 2, tol=0.05, ranges=[Range(0.2, 1.5)]),
    "gain": lambda: hinf_norm(LATE_INPUT, 1, controller=[[-3.75, -11.5]], ranges=[Range(0, 0.7, math.inf)]),
    "long kernel": long_kernel,
}


@cache
def result(name):
    return CASES[name]()


@cache
def _text(name):
    return json.dumps(result(name).certificate.document())


def document(name):
    return json.loads(_text(name))
