"""Numbers, matrices and other libraries' systems, as LFTs."""

from __future__ import annotations

import numbers
import sys
from dataclasses import replace

import numpy as np
import sympy

from pydelay.systems.arithmetic import gain, improper_series, series
from pydelay.systems.lft import LFT
from pydelay.systems.matrices import as_array
from pydelay.systems.measure import Measure
from pydelay.systems.rational import Rational, rational
from pysos import ModelError


def is_system(value: object) -> bool:
    """Tell whether a value is one of python-control's systems, without importing that library."""
    return isinstance(value, getattr(sys.modules.get("control"), "InputOutputSystem", ()))


def is_operand(value: object) -> bool:
    """Tell whether a value is of a kind that `as_lft` reads."""
    kinds = LFT, numbers.Number, np.ndarray, list, tuple, sympy.Expr, sympy.MatrixBase
    return isinstance(value, kinds) or is_system(value)


def _from_control(name: str, value: object) -> Rational:
    control = sys.modules["control"]
    if not isinstance(value, (control.StateSpace, control.TransferFunction)):
        raise ModelError(f"{name} must be a StateSpace or a TransferFunction, not {type(value).__name__}")
    if value.isdtime(strict=True):
        raise ModelError(f"{name} must be a continuous-time system")
    if isinstance(value, control.TransferFunction):
        try:
            return rational(value.num, value.den)
        except ModelError as error:
            raise ModelError(f"{name}: {error}") from None
    whole = as_array(name, np.block([[value.A, value.B], [value.C, value.D]]))
    lft = LFT(Measure(whole.shape, ((0.0, whole),)), value.nstates, (), value.ninputs, value.noutputs)
    return Rational(lft, np.zeros(0))


def _read(name: str, value: object) -> Rational:
    if not is_operand(value):
        raise ModelError(f"{name} must be a system, a number or a matrix, not {type(value).__name__}")
    if is_system(value):
        lft, powers = _from_control(name, value)
    elif isinstance(value, LFT):
        lft, powers = value, np.zeros(0)
    elif (matrix := as_array(name, value)).ndim > 2:
        raise ModelError(f"{name} must be a matrix, but it has shape {matrix.shape}")
    else:
        lft, powers = gain(np.atleast_2d(matrix)), np.zeros(0)
    lft = replace(lft, disturbances=lft.disturbances or lft.inputs, outputs=lft.outputs or lft.measurements)
    if not lft.disturbances or not lft.outputs:
        lacks = "output: give C0" if lft.disturbances else "input: give B1"
        raise ModelError(f"{name} has no {lacks}")
    return Rational(lft, powers)


def as_lft(name: str, value: object) -> LFT:
    """Return a number, a matrix, an LFT or one of python-control's systems as an LFT from w to y.

    If there is no w, u takes its place; and if there is no y, m takes its place.
    """
    return _read(name, value).proper(name)


def multiplied(left: object, right: object) -> LFT:
    """Return the product of two operands. One may be improper, as long as the product is proper."""
    first, second = _read("the left factor", left), _read("the right factor", right)
    if len(first.powers):
        found = improper_series(*first, second.proper("the right factor"))
    elif len(second.powers):
        dual = improper_series(second.lft.transposed(), second.powers.swapaxes(1, 2), first.lft.transposed())
        found = dual and dual.transposed()
    else:
        found = None
    return found or series(first.proper("the product"), second.proper("the product"))
