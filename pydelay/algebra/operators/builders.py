"""Operators from matrices, and operators made of symbols."""

from __future__ import annotations

import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.slots import Key
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.block_symbols import BlockSymbol
from pydelay.algebra.kernels.sizes import Size, as_size, is_symbolic
from pydelay.algebra.kernels.symbols import kernel_variables
from pydelay.algebra.kernels.words import Letter, Matrix
from pydelay.algebra.operators.arguments import checked_kernel, per_delay
from pydelay.algebra.operators.expressions import Space
from pydelay.algebra.operators.maps import PQRS, Operator
from pydelay.algebra.operators.origins import Origin, symbol_names
from pydelay.aliases import Kernels
from pydelay.symbols import s, theta
from pysos import ModelError
from pysos.polynomials.matrix import MatrixLike


def functional(
    space: Space, now: MatrixLike | None, delayed: Kernels = None, distributed: Kernels = None
) -> Operator:
    """Return the map to ``now x + sum delayed[i] phi_i(-tau_i) + sum integral distributed[i] phi_i``.

    The paper's output map C and its gain operator Z are of this kind.
    """
    codomain = Space(arithmetic.as_kernel("now", now).shape[0])
    out, (x, *histories) = codomain._x(), space._slots()
    parts = {Key(out, x): checked_kernel("now", now, (out.size, x.size))}
    lists = (
        per_delay("delayed", delayed, len(histories)),
        per_delay("distributed", distributed, len(histories)),
    )
    for i, (slot, point, spread) in enumerate(zip(histories, *lists)):
        parts[Key(out, slot.but(kind="end"))] = checked_kernel(f"delayed[{i}]", point, (out.size, slot.size))
        kernel = checked_kernel(f"distributed[{i}]", spread, (out.size, slot.size), [s])
        parts[Key(out, slot)] = arithmetic.renamed(kernel, {s: theta})
    return Operator._between(space, codomain, algebra.collect(parts.items()))


def generator(
    space: Space, now: MatrixLike | None, delayed: Kernels = None, distributed: Kernels = None
) -> Operator:
    """Return the paper's operator A: dx/dt is the `functional` of these arguments, and histories shift."""
    rate = functional(space, now, delayed, distributed)
    if rate.codomain.states != space.states:
        raise ModelError(f"now must have {space.states} rows, not {rate.codomain.states}")
    shifts = {
        Key(slot, slot.but(order=1), True): arithmetic.identity(slot.size) for slot in space._slots()[1:]
    }
    return Operator._between(space, space, {**rate._blocks, **shifts})


def injection(space: Space, matrix: MatrixLike, histories: Kernels = None) -> Operator:
    """Return the map from a vector u to the element with x = matrix u and phi_i = histories[i](s) u."""
    domain = Space(arithmetic.as_kernel("matrix", matrix).shape[1])
    kernel = checked_kernel("matrix", matrix, (space.states, domain.states))
    parts, slots = {Key(space._x(), domain._x()): kernel}, space._slots()[1:]
    for i, (slot, given) in enumerate(zip(slots, per_delay("histories", histories, len(slots)))):
        parts[Key(slot, domain._x())] = checked_kernel(
            f"histories[{i}]", given, (slot.size, domain.states), [s]
        )
    return Operator._between(domain, space, algebra.collect(parts.items()))


def _block_symbol(
    name: str, shape: tuple[Size, Size], variables: tuple[sympy.Symbol, ...], symmetric: bool
) -> sympy.MatrixExpr:
    if not isinstance(name, str) or not name:
        raise ModelError(f"name must be a string that is not empty, not {name!r}")
    if not all(isinstance(x, sympy.Expr) and not x.is_Matrix for x in variables):
        raise ModelError(f"variables must be scalar symbols, not {variables}")
    if not (variables or symmetric) and is_symbolic(*shape):
        return sympy.MatrixSymbol(name, *shape)
    own, mirror = [kernel_variables(x).get(x, x) for x in variables], list(range(len(variables)))
    if s in own and theta in own:
        mirror[own.index(s)], mirror[own.index(theta)] = own.index(theta), own.index(s)
    matrix = Matrix(name, shape, tuple(mirror) if symmetric else None)
    return BlockSymbol.of(Letter(matrix, (0, shape[0]), (0, shape[1]), variables, (0,) * len(variables)))


def symbolic_matrix(
    name: str,
    rows: Size,
    columns: Size,
    *variables: sympy.Symbol,
    symmetric: bool = False,
    block: bool = False,
) -> sympy.Matrix | sympy.MatrixExpr:
    """Return a matrix of new symbols, or of unknown functions of `variables`.

    If a size is symbolic, or with `block`, it is one *block symbol*: a sympy matrix expression that takes
    ``.T``, ``.subs`` and ``.diff``. A `symmetric` block symbol in both s and theta has
    R(s, theta)' = R(theta, s), as the kernel of a self-adjoint operator does.

    Examples
    --------
    >>> symbolic_matrix("S", 2, 2, s, symmetric=True)
    Matrix([
    [S_11(s), S_12(s)],
    [S_12(s), S_22(s)]])
    >>> n = sympy.Symbol("n")
    >>> symbolic_matrix("R", n, n, s, theta, symmetric=True).T
    R(theta, s)
    """
    rows, columns = as_size("rows", rows), as_size("columns", columns)
    if symmetric and rows != columns:
        raise ModelError(f"a symmetric matrix must be square, not {rows}x{columns}")
    if block or is_symbolic(rows, columns):
        return _block_symbol(name, (rows, columns), variables, symmetric)

    def entry(i: int, j: int) -> sympy.Expr:
        i, j = (j, i) if symmetric and j < i else (i, j)
        label = name if rows == columns == 1 else f"{name}_{i + 1}{'_' * (max(rows, columns) > 9)}{j + 1}"
        return sympy.Function(label)(*variables) if variables else sympy.Symbol(label)

    return sympy.ImmutableMatrix(rows, columns, lambda i, j: entry(int(i), int(j)))


def symbolic_pqrs(space: Space, name: str | None = None, *, block: bool = False) -> PQRS:
    """Return the general self-adjoint operator on a space, with unknown functions for Q, S and R.

    They are block symbols if a size is symbolic, or with `block`. Among entries, the symmetry
    R_ii(s, theta) = R_ii(theta, s)' is built in by writing R_ii as the mean of both.

    With the `name` U, the matrices are U_P, U_Q1 and so on, and operators of one name are the same.
    Each call without a name gives a new operator. The first on a space has the matrices P, Q1 and so on, and
    later ones are named P2, P3 and so on. Combining two different operators that share symbols is refused.

    Examples
    --------
    >>> symbolic_pqrs(Space(1, [1]), name="U").S[0]
    Matrix([[U_S1(s)]])
    """
    if not isinstance(space, Space):
        raise ModelError(f"space must be a Space, not {type(space).__name__}")
    if name is None:
        space._unnamed_operators += 1
        prefix = f"P{space._unnamed_operators}_" if space._unnamed_operators > 1 else ""
    elif isinstance(name, str) and name:
        prefix = f"{name}_"
    else:
        raise ModelError(f"name must be a string that is not empty, not {name!r}")
    n, sizes = space.states, space.sizes
    block = block or is_symbolic(n, *sizes)
    # From eleven delays on, R111 could mean two blocks.
    gap = "_" if len(sizes) > 10 else ""

    def matrix(
        letter: str, rows: Size, columns: Size, *variables: sympy.Symbol, symmetric: bool = False
    ) -> sympy.Matrix:
        return symbolic_matrix(prefix + letter, rows, columns, *variables, symmetric=symmetric, block=block)

    def R(i: int, j: int) -> sympy.Matrix:
        if block and i == j:
            return matrix(f"R{i + 1}{gap}{i + 1}", sizes[i], sizes[i], s, theta, symmetric=True)
        direct = matrix(f"R{i + 1}{gap}{j + 1}", sizes[i], sizes[j], s, theta)
        mirrored = matrix(f"R{j + 1}{gap}{i + 1}", sizes[j], sizes[i], theta, s).T
        return direct if i < j else mirrored if j < i else (direct + mirrored) / 2

    general = PQRS(
        matrix("P", n, n, symmetric=True),
        [matrix(f"Q{i + 1}", n, size, s) for i, size in enumerate(sizes)],
        [matrix(f"S{i + 1}", size, size, s, symmetric=True) for i, size in enumerate(sizes)],
        [[R(i, j) for j in range(len(sizes))] for i in range(len(sizes))],
        space,
    )
    symbols = symbol_names(general._blocks.values()) - {s.name, theta.name}
    symbols -= symbol_names([sympy.Matrix([space.weight, *space.delays])])
    return general._with_premises(Origin(symbols) if name is None else Origin(symbols, name))
