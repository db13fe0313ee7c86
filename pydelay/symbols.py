"""The two variables of kernels: `s` for the result's history, `theta` for the argument's."""

import sympy

s = sympy.Symbol("s")
theta = sympy.Symbol("theta")
