"""Kernels in block symbols, to and from sympy's matrix expressions."""

from __future__ import annotations

import itertools
import operator
from collections import defaultdict
from collections.abc import Sequence
from functools import reduce

import sympy

from pydelay.algebra.kernels import sizes
from pydelay.algebra.kernels.block_symbols import BlockIntegral, BlockPart, BlockSymbol
from pydelay.algebra.kernels.sizes import Size, Span
from pydelay.algebra.kernels.words import Letter, Matrix, Term, Word, Words, bound
from pydelay.identities.atoms import is_small
from pysos import ModelError


def is_expression(value: object) -> bool:
    """Tell whether a value is a matrix expression, and not a table of entries."""
    return isinstance(value, sympy.MatrixExpr) and not isinstance(value, sympy.MatrixBase)


def has_block_symbols(value: sympy.MatrixExpr) -> bool:
    """Tell whether a matrix expression must not be expanded to entries."""
    return any(
        isinstance(m, BlockSymbol) or sizes.is_symbolic(*m.shape) for m in value.atoms(sympy.MatrixExpr)
    )


def of_entries(matrix: sympy.MatrixBase) -> Words:
    """Read a table of entries, each as a multiple of the identity of size 1."""
    entries, (rows, columns) = matrix.todok(), matrix.shape
    if rows == columns and entries and entries == dict.fromkeys(zip(range(rows), range(rows)), matrix[0, 0]):
        return Words.selector((0, rows), rows).scaled(matrix[0, 0])
    return Words(matrix.shape, ((Word((i, i + 1), (j, j + 1)), x) for (i, j), x in entries.items()))


def entries(kernel: Words) -> sympy.ImmutableMatrix | None:
    """Return the table of entries, if no block symbol is left."""
    if kernel.letters or sizes.is_symbolic(*kernel.shape):
        return None
    table = sympy.zeros(*kernel.shape)
    for word, factor in kernel.terms.items():
        for i, j in zip(range(*word.rows), range(*word.columns)):
            table[i, j] += factor
    return sympy.ImmutableMatrix(table)


def simplest(kernel: Words) -> Words | sympy.ImmutableMatrix:
    """Return the table of entries if no block symbol is left, and otherwise the kernel itself."""
    table = entries(kernel)
    return kernel if table is None else table


def _selectors(lengths: Sequence[Size]) -> list[Words]:
    cuts = [sizes.plain(cut) for cut in itertools.accumulate(lengths, initial=0)]
    return [Words.selector(span, cuts[-1], cuts) for span in itertools.pairwise(cuts)]


def _part(name: str, whole: Words, rows: Sequence[Size], columns: Sequence[Size]) -> Words:
    picks = []
    for (start, stop, *step), size in zip((rows, columns), whole.shape):
        if step not in ([], [1]) or not all(map(sizes.at_most, (0, start, stop), (start, stop, size))):
            raise ModelError(f"{name} has a slice that skips rows, or may not lie within its matrix")
        picks.append(Words.selector((sizes.plain(start), sizes.plain(stop)), size))
    return picks[0] @ whole @ picks[1].T


def read(name: str, value: sympy.MatrixExpr) -> Words:
    """Multiply out a matrix expression."""
    if not has_block_symbols(value):
        return of_entries(value.as_explicit())
    rows, columns = (sizes.as_size(f"a size in {name}", size) for size in value.shape)
    match value:
        case BlockSymbol():
            return Words.of_letter(value.letter)
        case sympy.MatrixSymbol():
            matrix = Matrix(value.name, (rows, columns), ordinary=True)
            return Words.of_letter(Letter(matrix, (0, rows), (0, columns)))
        case sympy.ZeroMatrix():
            return Words((rows, columns))
        case sympy.Identity():
            return Words.selector((0, rows), rows)
        case sympy.Transpose():
            return read(name, value.arg).T
        case sympy.MatAdd():
            return Words.sum([read(name, term) for term in value.args])
        case sympy.MatMul():
            factors = (read(name, factor) for factor in value.args if factor.is_Matrix)
            return reduce(operator.matmul, factors).scaled(
                sympy.Mul(*(x for x in value.args if not x.is_Matrix))
            )
        case sympy.MatPow() if value.exp.is_Integer and value.exp >= 0:
            return reduce(
                operator.matmul, [read(name, value.base)] * value.exp, Words.selector((0, rows), rows)
            )
        case sympy.BlockMatrix():
            left, right = _selectors(value.rowblocksizes), _selectors(value.colblocksizes)
            cells = itertools.product(enumerate(left), enumerate(right))
            return Words.sum([a.T @ read(name, value.blocks[i, j]) @ b for (i, a), (j, b) in cells])
        case sympy.MatrixSlice() | BlockPart():
            return _part(name, read(name, value.args[0]), *value.args[1:])
        case BlockIntegral():
            body, variable, low = value.args
            return read(name, body.xreplace({variable: (fresh := sympy.Dummy())})).integral(fresh, -low)
    raise ModelError(
        f"{name} has {value}, but block symbols take only sums, products, transposes, slices and blocks: "
        "give that matrix a symbol of its own"
    )


def _letter(letter: Letter) -> sympy.MatrixExpr:
    whole = BlockSymbol.of(letter)
    if letter.matrix.ordinary:
        whole = sympy.MatrixSymbol(letter.matrix.name, *letter.matrix.shape)
        whole = whole.T if letter.turned else whole
    if (letter.rows, letter.columns) == tuple((0, size) for size in whole.shape):
        return whole
    return BlockPart(whole, sympy.Tuple(*letter.rows), sympy.Tuple(*letter.columns))


def _times(factor: sympy.Expr, matrices: Sequence[sympy.MatrixExpr]) -> sympy.MatrixExpr:
    factor = (
        sympy.factor(factor) if factor.is_Add and is_small(factor) and not factor.has(sympy.Float) else factor
    )
    parts = [*(() if factor == 1 else (factor,)), *matrices]
    return parts[0] if len(parts) == 1 else sympy.MatMul(*parts)


def _term(word: Word, factor: sympy.Expr) -> sympy.MatrixExpr:
    """Write a word, with each integral round no more than what reads its variable."""
    if not word.letters:
        size = sizes.length(word.rows)
        return sympy.ImmutableMatrix([factor]) if size == 1 else _times(factor, [sympy.Identity(size)])
    parts, factor = list(map(_letter, word.letters)), sympy.factor_terms(factor)
    for k, depth in reversed(list(enumerate(word.depths))):
        factor, weight = factor.as_independent(bound(k), as_Add=False)
        tied = {bound(j) for j in range(k + 1)} & weight.free_symbols
        first, *_, last = [i for i, part in enumerate(parts) if bound(k) in part.free_symbols] * 2
        first, last = (0, len(parts) - 1) if tied - {bound(k)} else (first, last)
        parts[first : last + 1] = [BlockIntegral(_times(weight, parts[first : last + 1]), bound(k), -depth)]
    return _times(factor, parts)


def _cell(terms: Sequence[Term], rows: Span, columns: Span) -> sympy.MatrixExpr:
    if not terms:
        return sympy.ZeroMatrix(sizes.length(rows), sizes.length(columns))
    written = sorted(itertools.starmap(_term, terms), key=str)
    return written[0] if len(written) == 1 else sympy.MatAdd(*written)


def _divided(kernel: Words) -> tuple[Words, list[Size], list[Size]]:
    """Cut until each word fills one cell; an identity that is cut in its rows is cut in its columns too."""
    while (finer := kernel.divided(*(grid := kernel.grid()))).grid() != grid:
        kernel = finer
    return finer, *grid


def written(kernel: Words) -> sympy.MatrixExpr:
    """Return a kernel as a matrix expression, which is a BlockMatrix if it has several blocks."""
    if (table := entries(kernel)) is not None:
        return table
    if not kernel:
        return sympy.ZeroMatrix(*kernel.shape)
    try:
        kernel, rows, columns = _divided(kernel)
    except ModelError:
        return sympy.MatAdd(*(written(Words(kernel.shape, [term])) for term in kernel.terms.items()))
    cells = defaultdict(list)
    for word, factor in kernel.terms.items():
        cells[word.rows, word.columns].append((word, factor))
    blocks = [
        [_cell(cells[r, c], r, c) for c in itertools.pairwise(columns)] for r in itertools.pairwise(rows)
    ]
    return blocks[0][0] if len(rows) == len(columns) == 2 else sympy.BlockMatrix(blocks)
