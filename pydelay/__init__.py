"""Certified analysis and control of systems with delay."""

from pydelay import examples, plots, testing
from pydelay.algebra.operators.builders import (
    functional,
    generator,
    injection,
    symbolic_matrix,
    symbolic_pqrs,
)
from pydelay.algebra.operators.expressions import Space, vector
from pydelay.algebra.operators.forms import Form, inner
from pydelay.algebra.operators.functionals import derivative, integral, stack
from pydelay.algebra.operators.maps import PQRS, Operator, P_PQRS_Inverse
from pydelay.algebra.operators.plants import state_space, system_operators
from pydelay.algebra.operators.variables import gain_variable, injection_variable, pqrs_variable
from pydelay.analysis.intervals import stable_intervals
from pydelay.analysis.norms import h2_norm, hinf_norm
from pydelay.analysis.stability import stability
from pydelay.certificates.verification import verify
from pydelay.controllers.compensator import Compensator, Filter
from pydelay.controllers.controller import Controller
from pydelay.files.systems import load_system, save_system
from pydelay.frequency.response import frequency_response, roots
from pydelay.frequency.stability_margins import margins
from pydelay.simulation.time_response import simulate
from pydelay.sweeps import Failure, sweep
from pydelay.symbols import s, theta
from pydelay.synthesis.estimation import estimator
from pydelay.synthesis.output_feedback import output_feedback
from pydelay.synthesis.state_feedback import synthesize
from pydelay.systems.connect import augw, block, delay, feedback, tf
from pydelay.systems.interop import from_statespace, pade
from pydelay.systems.ranges import Range
from pydelay.systems.system import DelaySystem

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
