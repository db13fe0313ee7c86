"""Certified analysis and control of systems with delay."""

from pydelay import examples
from pydelay.control.controller import Controller
from pydelay.operators.builders import (
    functional,
    generator,
    injection,
    state_space,
    symbolic_matrix,
    symbolic_pqrs,
    system_operators,
)
from pydelay.operators.expressions import Space, vector
from pydelay.operators.forms import Form, inner
from pydelay.operators.maps import Operator
from pydelay.operators.pqrs import PQRS, P_PQRS_Inverse
from pydelay.operators.variables import gain_variable, pqrs_variable
from pydelay.simulation import simulate
from pydelay.symbols import s, theta
from pydelay.systems.files import load_system, save_system
from pydelay.systems.system import DelaySystem
from pydelay.theorems.design import synthesize
from pydelay.theorems.norms import h2_norm, hinf_norm
from pydelay.theorems.stability import stability
