"""Deciding kernels in block symbols. Without a proof, small matrices are tried for a counterexample."""

from __future__ import annotations

import itertools
import random
from collections.abc import Sequence

import sympy

from pydelay.algebra.kernels import arithmetic, word_proofs
from pydelay.algebra.kernels.block_symbols import BlockSymbol
from pydelay.algebra.kernels.values import Values
from pydelay.algebra.kernels.words import Letter, Words
from pydelay.identities.equality import Domain, Verdict
from pydelay.symbols import s, theta
from pysos import ModelError

#: The size of every symbolic dimension, and the degree of functions beyond their highest derivative.
_TRIALS = ((1, 1), (2, 1), (2, 3), (3, 2))


def _declared(letters: Sequence[Letter]) -> dict[sympy.MatrixExpr, int]:
    """Return each symbol as it might have been declared, with the order of its highest derivative."""
    found: dict[sympy.MatrixExpr, int] = {}
    for letter in letters:
        count = len(letter.arguments)
        variables = (s, theta, *sympy.symbols(f"x3:{count + 3}"))[:count]
        key = BlockSymbol.of(letter._replace(arguments=variables, orders=(0,) * count, turned=False))
        found[key] = max(found.get(key, 0), sum(letter.orders))
    return found


def _drawn(key: BlockSymbol, size: int, degree: int, generator: random.Random) -> sympy.ImmutableMatrix:
    """Draw a matrix of polynomials with small whole coefficients, and with the symmetry of a symbol."""
    matrix, _, _, variables, *_ = key.letter
    shape = (x.xreplace(dict.fromkeys(x.free_symbols, size)) for x in key.shape)
    powers = [p for p in itertools.product(range(degree + 1), repeat=len(variables)) if sum(p) <= degree + 1]
    monomials = [sympy.Mul(*map(pow, variables, p)) for p in powers]
    value = sympy.ImmutableMatrix(
        *shape, lambda i, j: sympy.Add(*(generator.choice((-3, -2, -1, 1, 2, 4)) * m for m in monomials))
    )
    if matrix.mirror is None:
        return value
    return value + value.T.xreplace({x: variables[k] for x, k in zip(variables, matrix.mirror)})


def compare(left: Words, right: Words, domain: Domain, tolerance: float, search: bool) -> Verdict:
    """Decide two kernels of one shape: by their words, or with `search` by a counterexample."""
    if word_proofs.proved(left, right, domain, tolerance):
        return Verdict(True)
    keys, generator = _declared([*left.letters, *right.letters]), random.Random(0)
    lengths = sympy.Tuple(*left.shape, *(size for key in keys for size in key.shape)).free_symbols
    for size, degree in _TRIALS if search else ():
        chosen = dict.fromkeys(sympy.ordered(lengths), size)
        chosen |= {key: _drawn(key, size, degree + order, generator) for key, order in keys.items()}
        try:
            a, b = map(arithmetic.to_sympy, map(Values(chosen), (left, right)))
        except ModelError:
            continue
        if (verdict := arithmetic.compare(a, b, domain, tolerance, float, True)).equal is False:
            shown = (f"{key} = {x if isinstance(x, int) else x.tolist()}" for key, x in chosen.items())
            return Verdict(False, f"with {', '.join(shown)}: {verdict.witness}")
    return Verdict(None)
