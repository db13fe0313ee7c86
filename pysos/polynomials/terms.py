"""The sparse coefficient tensor beneath a PolyMatrix, and the few operations that it needs.

An entry is indexed by (term, row, column, tag). Tag 0 marks a known coefficient; unknown k
has the tags 2k + 2 and 2k + 3. Transposing flips the last bit. That changes no value, but it
keeps L X R apart from its transpose, so that `pysos.sdp.structure` can recover L and R.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import sympy

from pysos.errors import ModelError
from pysos.indexing import compressed, join, sum_duplicates, unique_rows
from pysos.polynomials.bases import MONOMIAL, Basis, conversion, product
from pysos.polynomials.unknowns import Unknowns

TERM, ROW, COLUMN, TAG = range(4)


@dataclass(frozen=True, eq=False)
class Terms:
    """Coefficients in coordinate form; term t is the product of the basis members ``exponents[t]``."""

    shape: tuple[int, int]
    bases: dict[sympy.Symbol, Basis]
    exponents: np.ndarray
    index: np.ndarray
    values: np.ndarray
    owner: Unknowns | None = None

    @staticmethod
    def constant(array: np.ndarray) -> Terms:
        """Wrap a two-dimensional array."""
        rows, columns = array.nonzero()
        index = np.zeros((4, len(rows)), dtype=np.int64)
        index[ROW], index[COLUMN] = rows, columns
        return Terms((array.shape[0], array.shape[1]), {}, np.zeros((1, 0), int), index, array[rows, columns])

    def tidy(self) -> Terms:
        """Merge repeated entries; drop zeros, and the terms and variables that nothing uses."""
        exponents, index = self.exponents, self.index
        if len(exponents) > 1:
            exponents, place = unique_rows(exponents)
            index = index.copy()
            index[TERM] = place[index[TERM]]
        index, values = sum_duplicates(index, self.values)
        if not len(values):
            return Terms(self.shape, {}, np.zeros((1, 0), int), index, values)
        bases = self.bases
        if bases:
            used, index[TERM] = compressed(index[TERM])
            exponents = exponents[used]
            present = exponents.any(axis=0)
            exponents = exponents[:, present]
            bases = {variable: basis for (variable, basis), kept in zip(bases.items(), present.flat) if kept}
        owner = self.owner if self.owner is not None and np.count_nonzero(index[TAG]) else None
        return Terms(self.shape, bases, exponents, index, values, owner)

    def folded(self) -> Terms:
        """Forget which entries were transposed, so that equal unknowns can cancel."""
        index = self.index.copy()
        index[TAG] &= ~1
        return replace(self, index=index).tidy()

    def with_values(self, values: np.ndarray) -> Terms:
        """Put in a value for each unknown."""
        if self.owner is None:
            return self
        weights = np.append(1.0, values)[self.index[TAG] // 2]
        return replace(
            self, index=self.index * np.array([[1], [1], [1], [0]]), values=self.values * weights
        ).tidy()

    def transposed(self) -> Terms:
        """Swap rows and columns."""
        index = self.index[[TERM, COLUMN, ROW, TAG]]
        index[TAG] ^= index[TAG] > 0
        return replace(self, shape=self.shape[::-1], index=index)

    def take(self, axis: int, chosen: np.ndarray) -> Terms:
        """Select rows or columns. The result needs `tidy`."""
        if len(chosen) == self.shape[axis - 1] and (chosen == np.arange(len(chosen))).all():
            return self
        entry, place = join(self.index[axis], chosen, self.shape[axis - 1])
        index = self.index.take(entry, axis=1)
        index[axis] = place
        shape = (len(chosen), self.shape[1]) if axis == ROW else (self.shape[0], len(chosen))
        return Terms(shape, self.bases, self.exponents, index, self.values[entry], self.owner)

    def degree(self, variable: sympy.Symbol) -> int:
        """Return the highest basis member of a variable that occurs."""
        if variable not in self.bases:
            return 0
        return int(self.exponents[:, list(self.bases).index(variable)].max())

    def transform(self, variable: sympy.Symbol, matrix: np.ndarray, basis: Basis) -> Terms:
        """Apply a matrix to the coefficients along one variable, giving coefficients in `basis`."""
        bases = {**self.bases, variable: basis}
        axis = list(bases).index(variable)
        old = self.exponents_in(bases)
        new_degree, old_degree = np.nonzero(matrix)
        term, link = join(old[:, axis], old_degree, matrix.shape[1])
        exponents = old[term]
        exponents[:, axis] = new_degree[link]
        entry, new_term = join(self.index[TERM], term, len(old))
        index = self.index.take(entry, axis=1)
        index[TERM] = new_term
        values = self.values[entry] * matrix[new_degree, old_degree][link][new_term]
        return Terms(self.shape, bases, exponents, index, values, self.owner).tidy()

    def converted(self, bases: dict[sympy.Symbol, Basis]) -> Terms:
        """Rewrite in the given bases."""
        result = self
        for variable, basis in self.bases.items():
            target = bases.get(variable, basis)
            if target != basis:
                matrix = conversion(basis, target, result.degree(variable))
                result = result.transform(variable, matrix, target)
        return result

    def exponents_in(self, variables: Iterable[sympy.Symbol]) -> np.ndarray:
        """Return the exponents with one column for each of `variables`, which include ours."""
        if list(variables) == list(self.bases):
            return self.exponents
        column = {variable: k for k, variable in enumerate(variables)}
        table = np.zeros((len(self.exponents), len(column)), dtype=np.int64)
        table[:, [column[variable] for variable in self.bases]] = self.exponents
        return table


def shared_bases(parts: Sequence[Terms]) -> dict[sympy.Symbol, Basis]:
    """Choose each variable's basis: an orthogonal one wins over monomials, the first over later ones."""
    bases: dict[sympy.Symbol, Basis] = {}
    for part in parts:
        for variable, basis in part.bases.items():
            if bases.get(variable, MONOMIAL) == MONOMIAL:
                bases[variable] = basis
    return bases


def shared_owner(owners: Sequence[Unknowns | None]) -> Unknowns | None:
    """Return the one program that all unknowns come from."""
    distinct = {owner.token: owner for owner in owners if owner is not None}
    if len(distinct) > 1:
        raise ModelError("the expression mixes unknowns of two different programs")
    return next(iter(distinct.values()), None)


def assemble(shape: tuple[int, int], parts: Sequence[tuple[int, int, Terms]]) -> Terms:
    """Add up parts, each placed with its corner at the given row and column."""
    if not parts:
        return Terms.constant(np.zeros(shape))
    bases = shared_bases([part for _, _, part in parts])
    # Constant parts share their one term, so that `tidy` has no terms to merge.
    constant = not bases and all(len(part.exponents) == 1 for _, _, part in parts)
    tables, indices, values, count = [], [], [], 0
    for row, column, part in parts:
        part = part.converted(bases)
        tables.append(part.exponents_in(bases))
        offsets = [[count], [row], [column], [0]]
        indices.append(part.index + np.array(offsets) if count or row or column else part.index)
        values.append(part.values)
        count += 0 if constant else len(part.exponents)
    owner = shared_owner([part.owner for _, _, part in parts])
    exponents = tables[0] if constant else np.concatenate(tables)
    return Terms(
        shape, bases, exponents, np.concatenate(indices, axis=1), np.concatenate(values), owner
    ).tidy()


def multiply_terms(
    left: np.ndarray, right: np.ndarray, bases: Sequence[Basis]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Multiply terms pairwise. Return, for each resulting term, its pair, exponents and weight."""
    pair, exponents, weights = np.arange(len(left)), left + right, np.ones(len(left))
    for axis, basis in enumerate(bases):
        if basis.kind == "monomial" or not (left[:, axis] * right[:, axis]).any():
            continue
        degrees, case = unique_rows(np.column_stack([left[pair, axis], right[pair, axis]]))
        rules = np.array(
            [(k, *rule) for k, (i, j) in enumerate(degrees.tolist()) for rule in product(basis.kind, i, j)]
        )
        source, rule = join(case, rules[:, 0].astype(int), len(degrees))
        pair, exponents, weights = pair[source], exponents[source], weights[source] * rules[rule, 2]
        exponents[:, axis] = rules[rule, 1]
    return pair, exponents, weights


def multiply(left: Terms, right: Terms, kronecker: bool = False) -> Terms:
    """Return the matrix product, or the Kronecker product."""
    bases = shared_bases([left, right])
    owner = shared_owner([left.owner, right.owner])
    left, right = left.converted(bases), right.converted(bases)
    if kronecker:
        shape = (left.shape[0] * right.shape[0], left.shape[1] * right.shape[1])
        i, j = np.divmod(np.arange(len(left.values) * len(right.values)), max(len(right.values), 1))
    else:
        shape = (left.shape[0], right.shape[1])
        i, j = join(left.index[COLUMN], right.index[ROW], left.shape[1])
    if left.owner is not None and right.owner is not None:
        tags = left.index[TAG, i], right.index[TAG, j]
        if len(both := np.flatnonzero((tags[0] > 0) & (tags[1] > 0))):
            raise product_error(*(left.owner.group_of(int(tag[both[0]]) // 2 - 1).name for tag in tags))
    index = left.index.take(i, axis=1)
    if kronecker:
        index[ROW] = index[ROW] * right.shape[0] + right.index[ROW][j]
        index[COLUMN] = index[COLUMN] * right.shape[1] + right.index[COLUMN][j]
    else:
        index[COLUMN] = right.index[COLUMN][j]
    if right.owner is not None:
        index[TAG] += right.index[TAG][j]
    values = left.values[i] * right.values[j]
    if not left.bases or not right.bases:
        exponents = (left if left.bases else right).exponents_in(bases)
        if right.bases:
            index[TERM] = right.index[TERM][j]
        return Terms(shape, bases, exponents, index, values, owner).tidy()
    pairs, place = unique_rows(np.column_stack([index[TERM], right.index[TERM][j]]))
    factors = left.exponents_in(bases)[pairs[:, 0]], right.exponents_in(bases)[pairs[:, 1]]
    pair, exponents, weights = multiply_terms(*factors, list(bases.values()))
    entry, term = join(place, pair, len(pairs))
    index = index.take(entry, axis=1)
    index[TERM] = term
    return Terms(shape, bases, exponents, index, values[entry] * weights[term], owner).tidy()


def product_error(first: object, second: object, term: object = None) -> ModelError:
    """Explain why two unknowns cannot be multiplied."""
    subject = "a product" if term is None else f"the term {term}"
    return ModelError(
        f"{subject} multiplies the unknowns {first} and {second}, but a program must be affine in its "
        "unknowns: fix one of them (and search over it), or make their product a new unknown"
    )
