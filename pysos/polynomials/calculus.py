"""Derivatives, primitives, substitution and coefficient extraction on sparse coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import sympy

from pysos.arguments import whole
from pysos.errors import ModelError
from pysos.polynomials.bases import MONOMIAL, Basis, antiderivative, as_basis, derivative
from pysos.polynomials.symbols import is_variable
from pysos.polynomials.terms import ROW, TERM, Terms, assemble, multiply
from pysos.polynomials.unknowns import Unknown

#: A variable, a basis, and how many of its members get a block.
Layout: TypeAlias = tuple[sympy.Symbol, Basis | str, int]


def _indeterminate(variable: object) -> sympy.Symbol:
    if not is_variable(variable):
        raise ModelError(f"{variable!r} is not an indeterminate")
    return variable


def differentiate(terms: Terms, arguments: Sequence[sympy.Symbol | int]) -> Terms:
    """Differentiate by each variable in turn; a number repeats the variable before it."""
    if not arguments:
        raise ModelError("diff needs a variable")
    variables: list[sympy.Symbol] = []
    for argument in arguments:
        if variables and not isinstance(argument, sympy.Symbol | sympy.Indexed):
            variables += [variables.pop()] * whole("the order of a derivative", argument)
        else:
            variables.append(_indeterminate(argument))
    for variable in variables:
        basis = terms.bases.get(variable, MONOMIAL)
        terms = terms.transform(variable, derivative(basis, terms.degree(variable)), basis)
    return terms


def primitive(terms: Terms, variable: sympy.Symbol) -> Terms:
    """Return an antiderivative."""
    basis = terms.bases.get(_indeterminate(variable), MONOMIAL)
    return terms.transform(variable, antiderivative(basis, terms.degree(variable)), basis)


def substitute(terms: Terms, changes: Mapping[sympy.Symbol, sympy.Symbol | float | Terms]) -> Terms:
    """Replace variables simultaneously by floats, symbols or 1x1 polynomials."""
    changes = {v: value for v, value in changes.items() if _indeterminate(v) in terms.bases}
    if not changes:
        return terms
    # Private names keep one replacement from touching the result of another.
    hidden = {variable: object() for variable in changes}
    terms = _renamed(terms, hidden)
    for variable, value in changes.items():
        name = hidden[variable]
        if name not in terms.bases:
            continue
        if isinstance(value, Unknown):
            index = np.array([[0], [0], [0], [2 * value.number + 2]])
            value = Terms((1, 1), {}, np.zeros((1, 0), int), index, np.ones(1), value.owner)
        if is_variable(value):
            if value not in terms.bases:
                terms = _renamed(terms, {name: value})
                continue
            value = Terms((1, 1), {value: MONOMIAL}, np.ones((1, 1), int), np.zeros((4, 1), int), np.ones(1))
        if isinstance(value, Terms) and value.shape != (1, 1):
            raise ModelError(f"the value for {variable} must be a scalar, not shape {value.shape}")
        if isinstance(value, Terms) and (value.bases or value.owner is not None):
            terms = _compose(terms, name, value)
        else:
            point = value.values.sum() if isinstance(value, Terms) else value
            terms = terms.transform(name, terms.bases[name].values([point], terms.degree(name)), MONOMIAL)
    return terms


def _renamed(terms: Terms, names: Mapping[sympy.Symbol, sympy.Symbol]) -> Terms:
    return replace(terms, bases={names.get(v, v): basis for v, basis in terms.bases.items()})


def _compose(terms: Terms, variable: sympy.Symbol, value: Terms) -> Terms:
    """Substitute a polynomial by Horner's rule."""
    terms = terms.converted({variable: MONOMIAL})
    result = Terms.constant(np.zeros(terms.shape))
    for picker in np.eye(terms.degree(variable) + 1)[::-1]:
        parts = multiply(result, value, kronecker=True), terms.transform(variable, picker[None], MONOMIAL)
        result = assemble(terms.shape, [(0, 0, part) for part in parts])
    return result


def _resized(terms: Terms, axis: int, size: int) -> tuple[int, int]:
    return (size, terms.shape[1]) if axis == ROW else (terms.shape[0], size)


def spread(terms: Terms, axis: int, layout: Layout | None) -> Terms:
    """Move the coefficients of one variable into blocks along an axis."""
    if layout is None:
        return terms
    variable, basis, count = layout
    terms, size = terms.converted({variable: as_basis(basis)}), terms.shape[axis - 1]
    if terms.degree(variable) >= count:
        raise ModelError(f"degree {terms.degree(variable)} in {variable} does not fit {count} coefficients")
    terms = replace(terms, shape=_resized(terms, axis, size * count))
    if variable not in terms.bases:
        return terms
    index, exponents = terms.index.copy(), terms.exponents.copy()
    column = list(terms.bases).index(variable)
    index[axis] += size * exponents[index[TERM], column]
    exponents[:, column] = 0
    return replace(terms, exponents=exponents, index=index).tidy()


def gather(terms: Terms, axis: int, layout: Layout | None) -> Terms:
    """Read blocks along an axis as the coefficients of a new variable."""
    if layout is None:
        return terms
    variable, basis, count = layout
    size, left_over = divmod(terms.shape[axis - 1], whole("count", count, 1))
    if left_over or variable in terms.bases:
        raise ModelError(f"cannot read shape {terms.shape} as {count} constant coefficients of {variable}")
    index = terms.index.copy()
    degree, index[axis] = np.divmod(index[axis], max(size, 1))
    index[TERM] = index[TERM] * count + degree
    degrees = np.tile(np.arange(count), len(terms.exponents))
    exponents = np.column_stack([np.repeat(terms.exponents, count, axis=0), degrees])
    bases = {**terms.bases, _indeterminate(variable): as_basis(basis)}
    return Terms(_resized(terms, axis, size), bases, exponents, index, terms.values, terms.owner).tidy()
