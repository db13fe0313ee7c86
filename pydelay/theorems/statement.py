"""What an analysis theorem hands to the search."""

from typing import NamedTuple

from pydelay.operators.forms import Form
from pydelay.operators.maps import Operator
from pysos import PolyMatrix


class Statement(NamedTuple):
    """If P is positive and the form negative, the system is stable, with a norm below objective**exponent."""

    P: Operator
    form: Form
    objective: PolyMatrix | float = 0.0
    exponent: float = 1.0
