"""Certified analysis and control of systems with delay."""

from pydelay import examples, plots, testing
from pydelay.classical import margins
from pydelay.control.compensator import Compensator, Filter
from pydelay.control.controller import Controller
from pydelay.files.systems import load_system, save_system
from pydelay.interop import from_statespace, pade
from pydelay.operators.builders import functional, generator, injection, symbolic_matrix, symbolic_pqrs
from pydelay.operators.expressions import Space, vector
from pydelay.operators.forms import Form, inner
from pydelay.operators.functionals import derivative, integral, stack
from pydelay.operators.maps import PQRS, Operator, P_PQRS_Inverse
from pydelay.operators.plants import state_space, system_operators
from pydelay.operators.variables import gain_variable, injection_variable, pqrs_variable
from pydelay.response import frequency_response, roots
from pydelay.search.design import synthesize
from pydelay.search.estimation import estimator
from pydelay.search.intervals import stable_intervals
from pydelay.search.norms import h2_norm, hinf_norm
from pydelay.search.output import output_feedback
from pydelay.search.stability import stability
from pydelay.simulation import simulate
from pydelay.sweeps import Failure, sweep
from pydelay.symbols import s, theta
from pydelay.systems.connect import augw, block, delay, feedback, tf
from pydelay.systems.ranged import Range
from pydelay.systems.system import DelaySystem
from pydelay.verification import verify

__all__ = [
    "PQRS",
    "Compensator",
    "Controller",
    "DelaySystem",
    "Failure",
    "Filter",
    "Form",
    "Operator",
    "P_PQRS_Inverse",
    "Range",
    "Space",
    "augw",
    "block",
    "delay",
    "derivative",
    "estimator",
    "examples",
    "feedback",
    "frequency_response",
    "from_statespace",
    "functional",
    "gain_variable",
    "generator",
    "h2_norm",
    "hinf_norm",
    "injection",
    "injection_variable",
    "inner",
    "integral",
    "load_system",
    "margins",
    "output_feedback",
    "pade",
    "plots",
    "pqrs_variable",
    "roots",
    "s",
    "save_system",
    "simulate",
    "stability",
    "stable_intervals",
    "stack",
    "state_space",
    "sweep",
    "symbolic_matrix",
    "symbolic_pqrs",
    "synthesize",
    "system_operators",
    "testing",
    "tf",
    "theta",
    "vector",
    "verify",
]
