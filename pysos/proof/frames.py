"""Frames, the affine changes of variables x = centre + scale * u that condition a relaxation."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np

from pysos.gram.scaling import variable_scales
from pysos.proof.box import Interval
from pysos.proof.check import Problem
from pysos.proof.rational import Frame, to_arrays
from pysos.proof.relaxation import Options, as_claim


def _intervals(problem: Problem) -> list[Interval]:
    return problem.box or [(-math.inf, math.inf)] * problem.ring.nvars()


def _two_to(bits: float) -> Fraction:
    return Fraction(2) ** int(np.clip(round(bits), -200, 200))


def in_order(problem: Problem, options: Options, at_low_points: Iterable[Frame]) -> Iterator[Frame]:
    """Yield the frames in which to solve: the set's, those at low points of p, and that of the coefficients.

    Each is computed only when it is asked for, so a low point may come from an earlier solve.
    """
    yield _permitted(of_set(problem, options.side), options)
    for frame in at_low_points:
        yield _permitted(frame, options)
    yield _permitted(natural(problem, options.side), options)


def _permitted(frame: Frame, options: Options) -> Frame:
    """Drop the shift, or the scaling too, where it would change the cone or destroy term sparsity."""
    plain = Frame.identity(len(frame.centre))
    if options.cone == "dsos":
        return plain
    if options.cone == "sdsos" or options.sparsity in ("term", "both"):
        return Frame(plain.centre, tuple(abs(c) + s for c, s in zip(*frame)))
    return frame


def natural(problem: Problem, side: int = 0, centre: Sequence[Fraction] | None = None) -> Frame:
    """Return the frame about `centre`, by default the origin, in which coefficients have like sizes."""
    plain = Frame.identity(count := problem.ring.nvars())
    shifted = Frame(plain.centre if centre is None else tuple(centre), plain.scale)
    bits = variable_scales(as_claim(problem.within(shifted), side))[:count]
    return Frame(shifted.centre, tuple(map(_two_to, bits)))


def rebalanced(problem: Problem, frame: Frame, side: int = 0) -> Frame:
    """Keep a frame's centre, and correct its scales so that the coefficients in it have like sizes."""
    corrections = natural(problem.within(frame), side).scale
    return frame._replace(scale=tuple(s * c for s, c in zip(frame.scale, corrections)))


def of_set(problem: Problem, side: int = 0) -> Frame:
    """Map each variable that the set bounds to [-1, 1]. The others get the sizes that p suggests."""
    centre, scale, known = [], [], []
    for low, high in _intervals(problem):
        bounded = high - low < math.inf
        centre.append(Fraction((low + high) / 2 if bounded else min(max(low, 0), high)))
        known.append(bounded and low < high)
        scale.append(Fraction(float((high - low) / 2)) if known[-1] else Fraction(1))
    if not all(known):
        # A bound on one variable has set its centre, and says nothing of its size.
        joint = [g for g in problem.inequalities if g.total_degree() > 1 or sum(map(bool, g.degrees())) > 1]
        mapped = Problem(problem.p, joint, problem.equalities).within(Frame(tuple(centre), tuple(scale)))
        scale = [s if k else guess for s, k, guess in zip(scale, known, natural(mapped, side).scale)]
    return Frame(tuple(centre), tuple(scale))


def around(problem: Problem, points: Sequence[Sequence[Fraction]], height: float) -> Frame:
    """Return a frame that spans the points, and in which no term of p near the first exceeds `height`."""
    plain = Frame.identity(problem.ring.nvars())
    exponents, values = to_arrays(Frame(tuple(points[0]), plain.scale).apply(problem.p))
    kept = exponents.any(axis=1) & (values != 0)
    exponents, room = exponents[kept], np.log2(height) - np.log2(np.abs(values[kept]))
    widths = np.array([float(high - low) / 2 or math.inf for low, high in _intervals(problem)])
    bits = np.log2(widths)
    for i in range(len(bits)):
        alone = exponents[:, i] == exponents.sum(axis=1)
        bits[i] = (room[alone] / exponents[alone, i]).min(initial=bits[i])
    bits[np.isinf(bits)] = 0
    excess = (exponents @ bits - room) / exponents.sum(axis=1)
    bits -= (excess[:, None] * (exponents > 0)).max(axis=0, initial=0)
    centre, scale = [], []
    for column, (low, high), size in zip(zip(*points), _intervals(problem), map(_two_to, bits)):
        a, b = max(min(column) - size, low), min(max(column) + size, high)
        scale.append(_two_to(math.log2((b - a) / 2)) if a < b else size)
        centre.append(round((a + b) / 2 / scale[-1] * 16) * scale[-1] / 16)
    return Frame(tuple(centre), tuple(scale))
