"""The kinds of kernel. To add one, subclass `Kind` in a new file here, and list it below."""

from pydelay.algebra.kernels.kinds.block import BlockKind
from pydelay.algebra.kernels.kinds.constant import ConstantKind
from pydelay.algebra.kernels.kinds.exact import ExactKind
from pydelay.algebra.kernels.kinds.piecewise import PiecewiseKind
from pydelay.algebra.kernels.kinds.polynomial import PolynomialKind
from pydelay.algebra.kernels.protocol import register

# Where two kinds meet, the later one wins.
register(ConstantKind(), ExactKind(), PolynomialKind(), PiecewiseKind(), BlockKind())
