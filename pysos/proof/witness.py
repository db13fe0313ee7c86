"""A multistart search for the least values of a polynomial on a set. Its points are checked exactly."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_poly

from pysos.descent import FAR, MANY_VARIABLES, LocalProblem, Polynomials, to_float
from pysos.gram.linear import Work, WorkLimitError
from pysos.proof.box import real_roots
from pysos.proof.rational import to_fmpq
from pysos.proof.witness_exact import Point, PointCheck, Witness, can_isolate, enclosed_roots

__all__ = ["Witness", "search"]

_Local = LocalProblem[Polynomials]

#: The random points among which the starts are chosen; together they cost about as much as one descent.
_SAMPLES = 240
#: The most moves of the origin to a minimizer. Each gains up to the precision of a double.
_RECENTRINGS = 4


def _covered_roots(q: fmpq_poly) -> list[fmpq]:
    """Round the irrational real roots, without telling close ones apart; none, if that is too much work."""
    try:
        covers = list(real_roots(q, Work().arithmetic))
    except WorkLimitError:
        return []
    return [to_fmpq(float(low)) for low, high in covers if low < high and abs(low) < FAR]


def _roots(g: fmpq_mpoly, k: int) -> tuple[fmpq_poly, list[fmpq]]:
    """Return a polynomial in variable k alone, and its real roots; the irrational ones rounded."""
    coefficients = [fmpq(0)] * (g.total_degree() + 1)
    for monomial, coefficient in g.terms():
        coefficients[monomial[k]] = coefficient
    q = fmpq_poly(coefficients)
    roots = [root for root, _ in q.roots()]
    if len(roots) == q.degree():
        return q, roots
    if not can_isolate(q.degree(), q.numer().height_bits()):
        return q, roots + _covered_roots(q)
    near = [z.real for z in enclosed_roots(q) if z.imag == 0]
    roots += [to_fmpq(float(z)) for z in near if not any(z.contains(r) for r in roots) and abs(z) < FAR]
    return q, roots


def _interval(q: fmpq_poly, roots: list[fmpq], equality: bool) -> tuple[fmpq | None, fmpq | None, bool]:
    """Return the ends of where a condition on one variable holds, and whether it holds all between."""
    if not roots:
        return None, None, False
    right = q[q.degree()] > 0 and not equality
    left = (q[q.degree()] > 0) == (q.degree() % 2 == 0) and not equality
    whole = not equality and (q.degree() == 1 or (q.degree() == 2 and not right))
    return None if left else min(roots), None if right else max(roots), whole


def _ellipsoid(g: fmpq_mpoly, used: list[int]) -> Iterator[tuple[int, fmpq, fmpq]]:
    """Yield the range of each variable, if the quadratic g >= 0 describes an ellipsoid."""
    origin = [fmpq(0)] * g.context().nvars()
    slopes = [g.derivative(k) for k in used]
    H = fmpq_mat([[-slope.derivative(k)(*origin) for k in used] for slope in slopes])
    rounded = np.array([[to_float(entry) for entry in row] for row in H.tolist()])
    if H.det() == 0 or not np.linalg.eigvalsh(rounded)[0] > 0:
        return
    inverse = H.inv()
    for k, value in zip(used, (inverse * fmpq_mat([[slope(*origin)] for slope in slopes])).entries()):
        origin[k] = value
    height = g(*origin)
    for i, k in enumerate(used):
        radius = to_fmpq(1.001 * max(to_float(2 * height * inverse[i, i]), 0) ** 0.5)
        yield k, origin[k] - radius, origin[k] + radius


class _Problem:
    """A polynomial and a set, whose conditions are split into a box and the rest."""

    def __init__(self, check: PointCheck):
        self.p, self.count = check.p, check.p.context().nvars()
        self.lows: list[list[fmpq]] = [[] for _ in range(self.count)]
        self.highs: list[list[fmpq]] = [[] for _ in range(self.count)]
        #: Where a condition on one variable cuts the box into pieces.
        self.cuts: list[list[fmpq]] = [[] for _ in range(self.count)]
        self.inequalities = [g for g in check.inequalities if not self._absorb(g, False)]
        self.equalities = [h for h in check.equalities if not self._absorb(h, True)]

    def _absorb(self, g: fmpq_mpoly, equality: bool) -> bool:
        """Narrow the box by a condition, and return whether the box says all that it does."""
        used = [k for k, degree in enumerate(g.degrees()) if degree > 0]
        ranges: list[tuple[int, fmpq | None, fmpq | None]] = []
        whole = not used and not equality and g(*[fmpq(0)] * self.count) >= 0
        if len(used) == 1:
            q, roots = _roots(g, used[0])
            low, high, whole = _interval(q, roots, equality)
            self.cuts[used[0]] += [] if whole else roots
            ranges.append((used[0], low, high))
        elif g.total_degree() == 2 and len(used) <= MANY_VARIABLES:
            ranges += [*_ellipsoid(g, used), *(_ellipsoid(-g, used) if equality else ())]
        for k, low, high in ranges:
            self.lows[k] += [] if low is None else [low]
            self.highs[k] += [] if high is None else [high]
        return whole

    def centre(self) -> Point:
        """Return the middle of the box; for a variable without two ends, its value nearest to zero."""
        return tuple(
            (max(lows) + min(highs)) / 2 if lows and highs else min([max([fmpq(0), *lows]), *highs])
            for lows, highs in zip(self.lows, self.highs)
        )

    def around(self, centre: Point) -> _Local:
        """Move the origin to a point exactly, so that nothing cancels in floating point near it."""
        parts = [self.p, *self.inequalities, *self.equalities]
        if any(centre):
            moved = [v + c for v, c in zip(self.p.context().gens(), centre)]
            parts = [part.compose(*moved) for part in parts]
        low = np.array([to_float(max(ends) - c) if ends else -np.inf for ends, c in zip(self.lows, centre)])
        high = np.array([to_float(min(ends) - c) if ends else np.inf for ends, c in zip(self.highs, centre)])
        p, conditions = Polynomials.rounded(parts[:1], self.count), Polynomials.rounded(parts[1:], self.count)
        return LocalProblem(p, conditions, len(self.inequalities), low, np.maximum(low, high))

    def place(self, centre: Point, x: np.ndarray, local: _Local) -> Point:
        """Return the exact point for coordinates about a centre, on a face of the box if they are."""
        point = [c + to_fmpq(v) for c, v in zip(centre, x.tolist())]
        close = 4e-16 * np.abs(x)
        for k in np.flatnonzero(x <= local.low + close):
            point[k] = max(self.lows[k])
        for k in np.flatnonzero(x >= local.high - close):
            point[k] = min(self.highs[k])
        return tuple(point)


def _samples(local: _Local, zero: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw points of the box: evenly, at its corners, and at all scales about its centre and about zero."""
    shape = (_SAMPLES if len(zero) <= MANY_VARIABLES else _SAMPLES // 4, len(zero))
    bounded = np.isfinite(local.high - local.low)
    shared = np.where(rng.random((shape[0], 1)) < 0.5, rng.uniform(-1, 1, (shape[0], 1)), np.nan)
    shared = np.where(np.isnan(shared), rng.uniform(-7, 9, (shape[0], 1)), shared)
    decades = np.where(rng.random((shape[0], 1)) < 0.75, shared, rng.uniform(-5, 5, shape))
    points = rng.standard_normal(shape) * 10.0**decades + zero * (rng.random((shape[0], 1)) < 0.5)
    points = np.where(
        np.isfinite(local.low) & ~bounded & (points < local.low), 2 * local.low - points, points
    )
    points = np.where(
        np.isfinite(local.high) & ~bounded & (points > local.high), 2 * local.high - points, points
    )
    even = local.low + (local.high - local.low) * rng.random(shape)
    corner = np.where(rng.random(shape) < 0.5, local.low, local.high)
    style = np.where(rng.random((shape[0], 1)) < 0.5, rng.random((shape[0], 1)), rng.random(shape))
    points = np.where(bounded & (style < 0.7), np.where(style < 0.4, even, corner), points)
    points = np.where((rng.random((shape[0], 1)) < 0.2) & (rng.random(shape) < 0.5), zero, points)
    points[:3] = np.array([[0.0], [1.0], [-1.0]]) + zero
    return np.clip(points, local.low, local.high)


def _starts(local: _Local, zero: np.ndarray, cuts: list[np.ndarray], descents: int) -> list[np.ndarray]:
    """Choose the lowest samples that lie apart, and a few others, since the lowest may share a basin."""
    rng = np.random.default_rng(0)
    points = _samples(local, zero, rng)
    for k, places in enumerate(cuts):
        # A descent stays in its piece of the set, and a piece may be too small for a sample to hit.
        if len(inside := places[(local.low[k] <= places) & (places <= local.high[k])]):
            points[::2, k] = rng.choice(inside, len(points[::2]))
    values = np.nan_to_num(local.p.at_each(points)[0], nan=np.inf, posinf=np.inf, neginf=np.inf)
    wrong = local.violation(local.conditions.at_each(points))
    wrong = np.nan_to_num(wrong / (np.median(wrong, axis=1, keepdims=True) + wrong + 1e-300), nan=1).sum(
        axis=0
    )
    order = np.lexsort((values, wrong))
    wanted = descents if len(zero) <= MANY_VARIABLES else 2
    chosen = [points[order[0]]]
    for x in points[order[1:]]:
        if len(chosen) >= wanted // 2:
            break
        extent = np.minimum(local.high - local.low, np.abs(x - zero) + np.abs(chosen - zero))
        if (np.abs(chosen - x) > 0.5 * extent).any(axis=1).all():
            chosen.append(x)
    # A value that is low relative to the size of its terms marks a basin at any scale.
    relative = np.nan_to_num(values / local.p.at_each(points, absolute=True)[0], nan=np.inf)
    shallow = np.lexsort((relative, wrong))[: (wanted + 1) // 4]
    others = np.append(shallow, rng.permutation(order[: len(order) * 2 // 3]))
    return chosen + list(points[others[: wanted - len(chosen)]])


def _polished(problem: _Problem, centre: Point, local: _Local, x: np.ndarray) -> Point:
    """Descend again about the point itself, while cancellation costs the values there five digits."""
    for _ in range(_RECENTRINGS):
        blurred = local.p.noise(x)[0] > 1e-11 * abs(local.p.at(x)[0])
        sharp = 1e-11 * np.abs(local.conditions.taylor(x)) @ np.minimum(local.high - local.low, 1.0)
        if not (blurred or (local.conditions.noise(x) > sharp).any()) or np.abs(x).max() > FAR:
            break
        point = problem.place(centre, x, local)
        if problem.p(*point) == 0 and not local.conditions.height:
            break
        closer = problem.around(point)
        if (moved := closer.descend(0 * x)) is None:
            break
        centre, local, x = point, closer, moved
    return problem.place(centre, x, local)


def _coincide(local: _Local, x: np.ndarray, y: np.ndarray) -> bool:
    return bool(
        (np.abs(x - y) <= 1e-4 * np.minimum(local.high - local.low, np.abs(x) + np.abs(y) + 1e-3)).all()
    )


def search(
    p: fmpq_mpoly,
    inequalities: Sequence[fmpq_mpoly] = (),
    equalities: Sequence[fmpq_mpoly] = (),
    starts: Iterable[Sequence[float | Fraction]] = (),
    *,
    descents: int = 8,
) -> list[Witness]:
    """Look for the least values of `p` where `inequalities` >= 0 and `equalities` = 0.

    The search is local, from `starts` and from `descents` seeded samples at many scales, so it
    may miss the minimum, or the set.

    Returns
    -------
    list of Witness
        Distinct local minimizers: the exact ones first, and among them the lowest first.
    """
    check = PointCheck(p, inequalities, equalities)
    if not p.context().nvars():
        return [witness] if (witness := check.at(())) else []
    with np.errstate(all="ignore"):
        problem = _Problem(check)
        centre = problem.centre()
        local, zero = problem.around(centre), -np.array([to_float(c) for c in centre])
        given = [np.array(start, dtype=float) + zero for start in starts]
        cuts = [np.array([to_float(root - c) for root in roots]) for roots, c in zip(problem.cuts, centre)]
        sampled = _starts(local, zero, cuts, descents)
        ends = [x for start in given + sampled if (x := local.descend(start)) is not None]
        ends.sort(key=lambda x: local.p.at(x)[0])
        found: list[tuple[Witness, np.ndarray]] = []
        # A descent can slip out of a thin set, so if no end is in the set, the starts are checked.
        for k, x in enumerate(ends + sampled):
            if k == len(ends) and found:
                break
            if k < len(ends) and any(_coincide(local, x, y) for y in ends[:k]) and found:
                continue
            point = _polished(problem, centre, local, x) if k < len(ends) else problem.place(centre, x, local)
            if witness := check.near(point, np.maximum(local.lengths(x), 1e-30)):
                found.append(
                    (witness, np.array([to_float(to_fmpq(v) - c) for v, c in zip(witness.point, centre)]))
                )
        found.sort(key=lambda pair: (not pair[0].exact, pair[0].value))
        return [
            witness
            for k, (witness, x) in enumerate(found)
            if not any(_coincide(local, x, y) for _, y in found[:k])
        ]
