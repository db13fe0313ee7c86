"""Proving two kernels in block symbols equal: the same words, with equal coefficients."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping

import sympy

from pydelay.algebra.kernels import sizes
from pydelay.algebra.kernels.sizes import Size
from pydelay.algebra.kernels.words import Letter, Matrix, Term, Word, Words, at_limit, bound, slopes
from pydelay.identities.equality import Domain, decide
from pysos import ModelError

#: A round moves one derivative of each word by parts. This need not end by itself, so the rounds are few.
_MOST_ROUNDS = 4


def _side(letter: Letter) -> tuple[Matrix, bool]:
    """Name the side of its matrix along which a letter's rows run."""
    return letter.matrix, letter.turned


def _split(word: Word, cuts: Mapping[tuple[Matrix, bool], set[Size]], k: int = 1) -> Iterator[Word]:
    """Write each product from letter k on as a sum over the blocks that either factor is known to have."""
    if k >= len(word.letters):
        yield word
        return
    pair = word.letters[k - 1].T, word.letters[k]
    size = sizes.length(pair[1].rows)
    marks = (sizes.plain(cut - x.rows[0]) for x in pair for cut in cuts[_side(x)])
    inner = [mark for mark in marks if sizes.at_most(0, mark) and sizes.at_most(mark, size)]
    for span in itertools.pairwise(sizes.ordered([0, size, *inner])):
        a, b = (x._replace(rows=sizes.shifted(span, x.rows[0])) for x in pair)
        yield from _split(word.with_letter(k - 1, a.T).with_letter(k, b), cuts, k + 1)


def _finer(sides: list[Words]) -> list[Words]:
    """Cut both sides, and the products in them, into the same blocks."""
    grids = [side.grid() for side in sides]
    rows, columns = (sizes.ordered(cut for grid in grids for cut in grid[axis]) for axis in (0, 1))
    cuts: dict[tuple[Matrix, bool], set[Size]] = defaultdict(set)
    for letter in (x for side in sides for own in side.letters for x in (own, own.T)):
        cuts[_side(letter)].update(letter.rows)
    return [
        side.like(
            (part, f) for word, f in side.divided(rows, columns).terms.items() for part in _split(word, cuts)
        )
        for side in sides
    ]


def _by_parts(term: Term) -> Iterator[Term]:
    """Move a derivative away from the first place at which the variable of an integral occurs."""
    word, factor = term
    places = [(i, j, a) for i, letter in enumerate(word.letters) for j, a in enumerate(letter.arguments)]
    for k, depth in enumerate(word.depths):
        i, j, argument = next(place for place in places if bound(k) in place[2].free_symbols)
        if argument == bound(k) and word.letters[i].orders[j]:
            lower = word.with_letter(i, word.letters[i].raised(j, -1)), factor
            yield at_limit(lower, k, sympy.S.Zero)
            yield at_limit((lower[0], -factor), k, -depth)
            yield from ((other, -f) for other, f in slopes(lower, bound(k), depth) if other != word)
            return
    yield term


def proved(left: Words, right: Words, domain: Domain, tolerance: float) -> bool:
    """Tell whether two kernels of one shape are proved equal, for all sizes and all values of the symbols."""
    sides, zero = [left, right], sympy.S.Zero
    for _ in range(_MOST_ROUNDS):
        a, b = (side.terms for side in sides)
        pairs = ((a.get(word, zero), b.get(word, zero)) for word in {**a, **b})
        if all(decide(*pair, domain, tolerance, search=False).equal for pair in pairs):
            return True
        try:
            sides = [
                side.like(t for term in side.terms.items() for t in _by_parts(term)) for side in _finer(sides)
            ]
        except ModelError:
            return False
        if [side.terms for side in sides] == [a, b]:
            break
    return False
