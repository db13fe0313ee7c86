"""Matrix expressions that sympy lacks: symmetric symbols, unknown functions, their parts and integrals."""

from __future__ import annotations

import sympy
from sympy.core.symbol import Str
from sympy.matrices.expressions.matexpr import MatrixElement
from sympy.printing.printer import Printer

from pydelay.algebra.kernels import sizes
from pydelay.algebra.kernels.scripts import separate_scripts
from pydelay.algebra.kernels.words import Letter, Matrix


class _Block(sympy.MatrixExpr):
    def _entry(self, i: sympy.Expr, j: sympy.Expr, **options: object) -> sympy.Expr:
        return MatrixElement(self, i, j)


class BlockSymbol(_Block):
    """A named matrix that may be symmetric, or a derivative of an unknown matrix function at some arguments.

    It takes ``.T``, ``.subs`` and ``.diff``. It holds its own transpose, which `sympy.Transpose` would lose
    in a derivative.
    """

    @classmethod
    def of(cls, letter: Letter) -> BlockSymbol:
        """Return the whole matrix that a letter is a part of."""
        name, shape, mirror, _ = letter.matrix
        tuples = (sympy.Tuple(*part) for part in (shape, letter.arguments, letter.orders, mirror or ()))
        return cls(Str(name), *tuples, Str("symmetric" if mirror is not None else "T" * letter.turned))

    @property
    def letter(self) -> Letter:
        """The same matrix, as the algebra holds it."""
        name, (rows, columns), arguments, orders, mirror, kind = self.args
        shape = sizes.as_size(f"the rows of {name}", rows), sizes.as_size(f"the columns of {name}", columns)
        matrix = Matrix(name.name, shape, tuple(map(int, mirror)) if kind.name == "symmetric" else None)
        letter = Letter(matrix, (0, shape[0]), (0, shape[1]), tuple(arguments), tuple(map(int, orders)))
        return letter.T if kind.name == "T" else letter

    @property
    def shape(self) -> tuple[sympy.Expr, ...]:
        """The numbers of rows and of columns."""
        return tuple(self.args[1])[:: -1 if self.args[-1].name == "T" else 1]

    def _eval_transpose(self) -> BlockSymbol:
        return self.of(self.letter.T)

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.MatrixExpr:
        terms = (a.diff(x) * self.of(self.letter.raised(k)) for k, a in enumerate(self.letter.arguments))
        return sum(terms, sympy.ZeroMatrix(*self.shape))

    def _sympystr(self, printer: Printer) -> str:
        matrix, _, _, arguments, orders, turned = self.letter
        name = matrix.name + "'" * sum(orders)
        if len(orders) > 1:
            name = "".join(f"d{k}" * order for k, order in enumerate(orders, 1)) + "_" * any(orders)
            name += matrix.name
        return name + f"({', '.join(map(printer._print, arguments))})" * bool(arguments) + ".T" * turned

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        matrix, _, _, arguments, orders, turned = self.letter
        name = printer._print(sympy.Symbol(matrix.name))
        if len(orders) == 1 and orders[0] in (1, 2):
            head, mark, rest = name.partition("_")
            name = rf"\{'d' * orders[0]}ot{{{head}}}{mark}{rest}"
        else:
            powers = ((k, f"^{{{order}}}" * (order > 1)) for k, order in enumerate(orders, 1) if order)
            name = "".join(rf"\partial_{{{k}}}{power} " for k, power in powers) + name
        text = name + f"({', '.join(map(printer._print, arguments))})" * bool(arguments) + "^{T}" * turned
        text = separate_scripts(text)
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


class BlockPart(_Block):
    """Some rows and columns of a matrix symbol. Among parts of one size, it is shown as P_12."""

    @property
    def shape(self) -> tuple[sympy.Expr, ...]:
        """The numbers of rows and of columns."""
        return tuple(sympy.expand(stop - start) for start, stop in self.args[1:])

    def _entry(self, i: sympy.Expr, j: sympy.Expr, **options: object) -> sympy.Expr:
        whole, rows, columns = self.args
        return whole[rows[0] + i, columns[0] + j]

    def _eval_transpose(self) -> BlockPart:
        whole, rows, columns = self.args
        return BlockPart(whole.T, columns, rows)

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.MatrixExpr:
        slope = self.args[0].diff(x)
        return sympy.ZeroMatrix(*self.shape) if slope.is_ZeroMatrix else BlockPart(slope, *self.args[1:])

    def _shown(self) -> sympy.MatrixExpr:
        """Return a symbol with subscripts, or else a slice."""
        whole, rows, columns = self.args
        places = [
            (span[0] / size, full / size) for span, size, full in zip(self.args[1:], self.shape, whole.shape)
        ]
        places = [(sympy.cancel(k), sympy.cancel(count)) for k, count in places]
        base = whole.arg if isinstance(whole, sympy.Transpose) else whole
        if not all(x.is_Integer and x < 10 for pair in places for x in pair) or not (
            isinstance(base, BlockSymbol | sympy.MatrixSymbol)
        ):
            return sympy.MatrixSlice(whole, tuple(rows), tuple(columns))
        if isinstance(base, BlockSymbol):
            letter = base.letter
        else:
            letter = Letter(Matrix(base.name, base.shape), rows, columns, turned=base is not whole)
        if turned := letter.turned or bool(letter.matrix.mirror is not None and places[0][0] > places[1][0]):
            letter, places = letter.T, places[::-1]
        name = f"{letter.matrix.name}_{''.join(str(k + 1) for k, count in places if count > 1)}"
        return BlockSymbol.of(letter._replace(matrix=Matrix(name, letter.matrix.shape), turned=turned))

    def _sympystr(self, printer: Printer) -> str:
        return str(printer._print(self._shown()))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = printer._print(self._shown())
        return str(text) if exp is None else rf"\left({text}\right)^{{{exp}}}"


class BlockIntegral(_Block):
    """The integral of a matrix expression, by a variable, from a lower limit to 0."""

    @property
    def shape(self) -> tuple[sympy.Expr, ...]:
        """The numbers of rows and of columns."""
        return tuple(self.args[0].shape)

    @property
    def free_symbols(self) -> set[sympy.Basic]:
        """All symbols but the variable of integration."""
        body, variable, low = self.args
        return set((body.free_symbols - {variable}) | low.free_symbols)

    def _eval_transpose(self) -> BlockIntegral:
        return BlockIntegral(self.args[0].T, *self.args[1:])

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.MatrixExpr:
        body, variable, low = self.args
        return BlockIntegral(body.diff(x), variable, low) - low.diff(x) * body.xreplace({variable: low})

    def _printed(self, printer: Printer) -> list[str]:
        variable = self.args[1]
        name, taken = variable.name, {str(v) for v in self.free_symbols}
        while name in taken:
            name += "_0"
        return [printer._print(part.xreplace({variable: sympy.Symbol(name)})) for part in self.args]

    def _sympystr(self, printer: Printer) -> str:
        return "Integral({}, ({}, {}, 0))".format(*self._printed(printer))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        body, variable, low = self._printed(printer)
        body = rf"\left({body}\right)" if self.args[0].is_MatAdd else body
        text = rf"\int_{{{low}}}^{{0}} {body} \, d{variable}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"
