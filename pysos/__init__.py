"""Sum-of-squares programming, with sympy at the surface and checked results."""

from pysos.errors import ModelError, NoSolutionError, TooLargeError
from pysos.gram.certificate import Certificate
from pysos.polynomials.bases import Basis
from pysos.polynomials.matrix import PolyMatrix
from pysos.program import Program
from pysos.sdp.compiled import SDP
from pysos.sdp.data import Status
from pysos.solution import Solution
from pysos.tools.attraction import region_of_attraction
from pysos.tools.bisection import bisect
from pysos.tools.bound import lower_bound
from pysos.tools.decomposition import find_sos
from pysos.tools.lyapunov import find_lyapunov
from pysos.verification import verify

__all__ = [
    "SDP",
    "Basis",
    "Certificate",
    "ModelError",
    "NoSolutionError",
    "PolyMatrix",
    "Program",
    "Solution",
    "Status",
    "TooLargeError",
    "bisect",
    "find_lyapunov",
    "find_sos",
    "lower_bound",
    "region_of_attraction",
    "verify",
]
