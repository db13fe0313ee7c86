"""A box that provably holds a set, by exact interval propagation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache

from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_poly

from .plain import Exponent, Plain, to_fmpq, to_fraction, to_plain

#: A rational, or an infinite float.
End = Fraction | float
Interval = tuple[End, End]
#: Told the number of operations of a step, and the bits of their operands. It may raise to stop the work.
Spend = Callable[[int, int], None]

_LINE: Interval = (-math.inf, math.inf)
#: The passes over all conditions, and the bits to which an irrational root is enclosed. Both affect only how
#: tight the box is.
_SWEEPS, _ROOT_BITS = 4, 80
#: Longer ends are not used, for each condition could multiply their length by its degree.
_MOST_BITS = 8192


def _product(s: End, t: End) -> End:
    if not s or not t:
        return Fraction(0)
    if isinstance(s, float) or isinstance(t, float):
        return math.inf if (s > 0) == (t > 0) else -math.inf
    return s * t


def _times(a: Interval, b: Interval) -> Interval:
    products = [_product(s, t) for s in a for t in b]
    return min(products), max(products)


def _power(a: Interval, k: int) -> Interval:
    low, high = sorted(end**k for end in a)
    return (Fraction(0) if k % 2 == 0 and a[0] < 0 < a[1] else low), high


def term_range(exponent: Exponent, value: Fraction, box: Sequence[Interval]) -> Interval:
    """Return the least and the greatest value of one term."""
    found: Interval = (value, value)
    for interval, k in zip(box, exponent):
        if k:
            found = _times(found, _power(interval, k))
    return found


def least_on(p: Plain, box: Sequence[Interval]) -> End:
    """Bound a polynomial from below, term by term."""
    lows = [term_range(exponent, value, box)[0] for exponent, value in p.items()]
    return -math.inf if -math.inf in lows else sum(lows, Fraction(0))


def within_frame(
    box: Sequence[Interval], centre: Sequence[Fraction], scale: Sequence[Fraction]
) -> list[Interval]:
    """Return the box of u, where x = centre + scale * u and the scales are positive."""

    def moved(end: End, c: Fraction, s: Fraction) -> End:
        return end if isinstance(end, float) else (end - c) / s

    return [(moved(low, c, s), moved(high, c, s)) for (low, high), c, s in zip(box, centre, scale)]


def _bits(q: fmpq_poly) -> int:
    return q.numer().height_bits() + q.denom().bit_length()


def _irrational_roots(q: fmpq_poly, spend: Spend) -> Iterator[tuple[Fraction, Fraction]]:
    """Cover the real roots of an irreducible polynomial by short intervals, with Sturm's theorem.

    Roots that lie close together are not told apart, which could take very long.
    """
    chain = [q, q.derivative()]
    while chain[-1].degree() > 0:
        spend(chain[-2].degree() * (chain[-2].degree() - chain[-1].degree()), _bits(chain[-1]))
        rest = chain[-2] % chain[-1]
        chain.append(rest / -abs(rest[rest.degree()]))
    longest = max(map(_bits, chain))

    @cache
    def changes(x: fmpq) -> int:
        spend(len(chain), longest + q.degree() * x.height_bits())
        signs = [value > 0 for link in chain if (value := link(x))]
        return sum(a != b for a, b in itertools.pairwise(signs))

    # By Cauchy's bound, the size of every root lies between this number and its reciprocal.
    far = fmpq(4) ** (max(c.height_bits() for c in q.coeffs()) + 1)
    parts = [(-far, -1 / far), (1 / far, far)]
    while parts:
        low, high = parts.pop()
        if changes(low) == changes(high):
            continue
        if (high - low) * 2**_ROOT_BITS <= abs(low):
            yield to_fraction(low), to_fraction(high)
            continue
        octaves = (high / low).height_bits() - 1 if max(high / low, low / high) >= 4 else 0
        middle = min(low, high, key=abs) * 2 ** (octaves // 2) if octaves else (low + high) / 2
        parts += [(low, middle), (middle, high)]


def real_roots(q: fmpq_poly, spend: Spend) -> Iterator[tuple[Fraction, Fraction]]:
    """Enclose each real root; a rational one exactly."""
    for factor, _ in q.factor()[1]:
        if factor.degree() == 1:
            root = to_fraction(-factor[0] / factor[1])
            yield root, root
            continue
        yield from _irrational_roots(factor, spend)


def _clipped(parts: Iterator[tuple[Fraction, Fraction]], within: Interval) -> list[Interval]:
    low, high = within
    return [(max(a, low), min(b, high)) for a, b in parts if a <= high and b >= low]


def _limit(q: fmpq_poly, end: End) -> End:
    if isinstance(end, Fraction):
        return to_fraction(q(to_fmpq(end)))
    if q.degree() < 1:
        return to_fraction(q[0])
    return end ** q.degree() * (1 if q[q.degree()] > 0 else -1)


def _greatest(q: fmpq_poly, within: Interval, spend: Spend) -> End:
    """Bound a polynomial in one variable from above, at its ends and its critical points."""
    negated: Plain = {(k,): -to_fraction(c) for k, c in enumerate(q.coeffs())}
    peaks = (-least_on(negated, [part]) for part in _clipped(real_roots(q.derivative(), spend), within))
    return max(*(_limit(q, end) for end in within), *peaks)


def _hull(q: fmpq_poly, within: Interval, spend: Spend) -> Interval | None:
    """Enclose the part of an interval where q >= 0. Each piece of it ends at a root or at an end."""
    ends = [end for end in within if _limit(q, end) >= 0]
    ends += itertools.chain.from_iterable(_clipped(real_roots(q, spend), within))
    return (min(ends), max(ends)) if ends else None


def _shadows(g: Plain) -> Iterator[tuple[int, fmpq_poly]]:
    """For a strictly concave quadratic, yield each variable with the maximum over the others."""
    used = sorted({i for exponent in g for i, k in enumerate(exponent) if k})
    n = len(used)
    H, b, constant = fmpq_mat(n, n), fmpq_mat(n, 1), fmpq(0)
    for exponent, value in g.items():
        match [i for i, column in enumerate(used) for _ in range(exponent[column])]:
            case []:
                constant = to_fmpq(value)
            case [i]:
                b[i, 0] = to_fmpq(value)
            case [i, j]:
                H[i, j] = H[j, i] = -to_fmpq(value) * (1 + (i == j))
            case _:
                return
    # A symmetric matrix is definite if the coefficients of its characteristic polynomial alternate.
    if all(c * (-1) ** (n - k) > 0 for k, c in enumerate(H.charpoly().coeffs())):
        inverse = H.inv()
        centre = inverse * b
        top = constant + (b.transpose() * centre)[0, 0] / 2
        for i, column in enumerate(used):
            yield column, top - fmpq_poly([-centre[i, 0], 1]) ** 2 / (2 * inverse[i, i])


def _consequences(g: Plain, box: list[Interval], spend: Spend) -> Iterator[tuple[int, fmpq_poly]]:
    """Yield variables, each with a polynomial in it alone that is nonnegative where g is, within the box."""
    alone: dict[int, fmpq_poly] = {}
    rest, mixed = {}, False
    for exponent, value in g.items():
        if len(used := [i for i, k in enumerate(exponent) if k]) == 1:
            term = fmpq_poly([0] * exponent[used[0]] + [to_fmpq(value)])
            alone[used[0]] = alone.get(used[0], fmpq_poly()) + term
        else:
            rest[exponent], mixed = -value, mixed or bool(used)
    if mixed:
        yield from _shadows(g)
    tops, room = {i: _greatest(q, box[i], spend) for i, q in alone.items()}, -least_on(rest, box)
    for i, q in alone.items():
        if isinstance(others := room + sum(top for j, top in tops.items() if j != i), Fraction):
            yield i, q + to_fmpq(others)


def enclose(
    count: int,
    inequalities: Sequence[fmpq_mpoly],
    equalities: Sequence[fmpq_mpoly],
    spend: Spend = lambda operations, bits: None,
) -> list[Interval] | None:
    """Return an interval for each variable that holds the whole set, or None if the set is empty."""
    conditions = [*inequalities, *equalities, *(-h for h in equalities)]
    if any(g.is_constant() and not g.is_zero() and g.coeffs()[0] < 0 for g in conditions):
        return None
    box, plain = [_LINE] * count, [to_plain(g) for g in conditions]
    for _ in range(_SWEEPS):
        before = list(box)
        for g in plain:
            for i, q in _consequences(g, box, spend):
                if (hull := _hull(q, box[i], spend)) is None:
                    return None
                if all(isinstance(end, float) or to_fmpq(end).height_bits() <= _MOST_BITS for end in hull):
                    box[i] = hull
        if box == before:
            break
    return box
