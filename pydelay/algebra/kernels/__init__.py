"""The kernels of operators: matrices that depend on s and theta, in several representations.

`protocol` says what a kind of kernel must do, `kinds` has one file for each kind, and `arithmetic` and
`parameters` are the functions that the rest of the library calls.
"""

# Importing the kinds registers them.
from pydelay.algebra.kernels import kinds  # noqa: F401
