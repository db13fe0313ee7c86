"""Transfer functions with dead time, and their connections."""

from __future__ import annotations

import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pydelay.systems.arithmetic import described, fed_back, gain, grid, repeated, shape, signals
from pydelay.systems.interconnection import require_room, wired
from pydelay.systems.lft import LFT
from pydelay.systems.matrices import as_array
from pydelay.systems.measure import Measure
from pydelay.systems.rational import rational
from pydelay.systems.system import DelaySystem, Operand, operand, system_of
from pysos import ModelError


def tf(num: ArrayLike, den: ArrayLike, delay: ArrayLike = 0) -> DelaySystem:
    """Return the system num(s)/den(s) exp(-delay s), from w to y, with the delay at its input.

    Parameters
    ----------
    num, den : list of float
        Coefficients, the highest power first. For several inputs or outputs, ``num[i][j]`` is the
        list from input j to output i; one den may serve all entries.
    delay : float or matrix
        The dead time, of all entries or of each.

    Examples
    --------
    >>> G = tf(2, [5, 1], delay=1)
    >>> G.states, G.delays, float(G(0).real)
    (1, (1.0,), 2.0)
    """
    return system_of(rational(num, den, delay).proper("num/den"))


def delay(tau: ArrayLike) -> DelaySystem:
    """Return the system y(t) = w(t - tau). A list gives one delay for each of several signals."""
    if (taus := as_array("tau", tau)).ndim > 1 or not taus.size:
        raise ModelError(f"tau must be a number or a flat list, but it has shape {taus.shape}")
    if (taus < 0).any():
        raise ModelError(f"tau must not be negative, but it is {taus.min():g}")
    n, distinct = taus.size, np.unique(taus).tolist()
    require_room(n, n, len(distinct) + 1)
    points = tuple((value, np.diag(1.0 * (taus.ravel() == value))) for value in distinct)
    return system_of(LFT(Measure((n, n), points), 0, (), n, n))


def feedback(G: Operand, H: Operand = 1, sign: float = -1) -> DelaySystem:
    """Return the closed loop y = G (w + sign H y).

    Parameters
    ----------
    G, H : system, number or matrix
        Ours or python-control's. One with a single input and output acts on each signal of the other.
    sign : -1 or 1

    Examples
    --------
    >>> L = tf(2, [5, 1], delay=1)
    >>> round(float(feedback(1, L)(0).real), 4)
    0.3333
    """
    if not isinstance(sign, numbers.Real) or sign not in (-1, 1):
        raise ModelError(f"sign must be -1 or 1, not {sign!r}")
    return system_of(fed_back(operand("G", G), operand("H", H), sign))


def block(blocks: Sequence[Sequence[Operand]]) -> DelaySystem:
    """Return the system whose transfer matrix has these rows of blocks.

    Each block is a system, a number or a matrix, and keeps its own states. A bare 0 fits any size.
    """
    is_rows = isinstance(blocks, list | tuple) and all(isinstance(row, list | tuple) for row in blocks)
    if not is_rows or len({len(row) for row in blocks}) != 1 or not blocks[0]:
        raise ModelError("blocks must be a list of equally long rows, such as [[G11, G12], [G21, G22]]")
    places = list(np.ndindex(len(blocks), len(blocks[0])))
    given = {
        (i, j): operand(f"blocks[{i}][{j}]", cell)
        for i, j in places
        if not (isinstance(cell := blocks[i][j], numbers.Real) and cell == 0)
    }
    heights = {i: lft.outputs for (i, _), lft in reversed(given.items())}
    widths = {j: lft.disturbances for (_, j), lft in reversed(given.items())}
    cells = {(i, j): gain(np.zeros((heights.get(i, 1), widths.get(j, 1)))) for i, j in places} | given
    return system_of(grid([[cells[i, j] for j in range(len(row))] for i, row in enumerate(blocks)]))


def _plain(name: str, value: Operand) -> LFT:
    if (lft := operand(name, value)).inputs:
        raise ModelError(f"{name} has both w and u, but augw needs a system with one kind of input")
    return lft.without_measurement()


def augw(
    G: Operand, W1: Operand | None = None, W2: Operand | None = None, W3: Operand | None = None
) -> DelaySystem:
    """Return the plant of a mixed-sensitivity problem: m = w - G u, and y stacks W1 m, W2 u and W3 G u.

    With ``controller=K``, that is u = K m, the closed loop stacks W1 S, W2 K S and W3 T.

    Parameters
    ----------
    G : system
    W1, W2, W3 : system, number, matrix or None
        None leaves the output out. A weight with one input and one output acts on each signal.
    """
    plant = _plain("G", G)
    (p, q), weights = shape(plant), {}
    for name, value, size in (("W1", W1, p), ("W2", W2, q), ("W3", W3, p)):
        if value is not None:
            weights[name] = weight = repeated(_plain(name, value), size)
            if weight.disturbances != size:
                raise ModelError(f"{name} is {described(weight)}, but it must weigh {size} signals of G")
    if not weights:
        raise ModelError("augw needs at least one of W1, W2 and W3")
    out, y, w, u = signals(p, sum(weight.outputs for weight in weights.values()), p, q)
    read = {"W1": w - out, "W2": u, "W3": out}
    wiring = np.vstack([u, *(read[name] for name in weights), y, w - out])
    return system_of(wired([plant, *weights.values()], wiring, p, len(y)))
