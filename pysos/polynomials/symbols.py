"""What counts as an indeterminate: a sympy symbol, or an entry of an ``IndexedBase``."""

import sympy

from pysos.polynomials.unknowns import Unknown


def is_variable(value: object) -> bool:
    """Whether it can be an indeterminate. An entry needs whole indices, for v[i] and v[j] may be one."""
    if isinstance(value, sympy.Indexed):
        return all(index.is_Integer for index in value.indices)
    return isinstance(value, sympy.Symbol) and not isinstance(value, Unknown)


def symbols_in(expression: sympy.Basic | sympy.MatrixBase) -> set[sympy.Symbol]:
    """Return the free symbols. sympy also counts the v of v[0] among them; this does not."""
    if not expression.has(sympy.Indexed):
        return expression.free_symbols
    if expression.has(sympy.Sum, sympy.Product):
        expression = expression.doit()
    masks = {entry: sympy.Dummy() for entry in expression.atoms(sympy.Indexed)}
    entries = {mask: entry for entry, mask in masks.items()}
    return {entries.get(symbol, symbol) for symbol in expression.xreplace(masks).free_symbols}
