"""Expressions with quotients, sines and cosines: how they read, and their values as quotients of polynomials.

An expression is a number, the name of a variable, or a list of an operation and its arguments.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from .angles import Angle, circle
from .arithmetic import Polynomial, Ring
from .reading import MOST_DEGREE, BadFile, items, rational

#: Each function is a quotient of two of 1, the cosine and the sine, at these places.
WAVES = {"cos": (1, 0), "sin": (2, 0), "tan": (2, 1), "cot": (1, 2), "sec": (0, 1), "csc": (0, 2)}
#: The deepest nesting of an expression, which keeps its reading within Python's limit on recursion.
_DEEPEST = 100
#: How tightly the outermost operation of a formula binds.
_SUM, _PRODUCT, _POWER, _ATOM = range(4)


class Expression(NamedTuple):
    """A formula in `text`. Wherever it is defined, `below` is not zero and its value is `above` / `below`."""

    above: Polynomial
    below: Polynomial
    text: str
    binding: int

    def bracketed(self, binding: int) -> str:
        """Write it as the argument of an operation that binds so tightly."""
        return self.text if self.binding >= binding else f"({self.text})"


class Algebra:
    """Polynomials in the `variables`, followed by s = sin(a) and c = 1 - cos(a) for each of the `angles`."""

    def __init__(self, ring: Ring, variables: Sequence[str], angles: Sequence[Angle]):
        self.ring, self.variables, self.angles, self.one = ring, list(variables), angles, ring.constant(1)
        self.sines = range(len(variables), ring.count, 2)
        self.circles = [circle(ring.variable(k), ring.variable(k + 1)) for k in self.sines]
        #: Whether anything that was read divides by more than a number.
        self.divides = False

    def agree(self, p: Polynomial, q: Polynomial) -> bool:
        """Whether two polynomials are equal on the circles, by replacing each s^2 with 2 c - c^2."""
        difference = p - q
        rest = difference.value
        for k, h in zip(self.sines, self.circles):
            if (degree := int(rest.degrees()[k])) > 1:
                size = len(rest) * degree * (difference.words + self.ring.width + degree)
                self.ring.budget.spend(size * degree, size)
                rest %= h.value
        return rest.is_zero()

    def read(self, value: object, depth: int = 0) -> Expression:
        """Read an expression. No common factor is cancelled."""
        if isinstance(value, str) and value in self.variables:
            return Expression(self.ring.variable(self.variables.index(value)), self.one, value, _ATOM)
        if not isinstance(value, list):
            number = rational("a part of an expression that is no list or variable", value)
            binding = _ATOM if number.q == 1 and number >= 0 else _PRODUCT
            return Expression(self.ring.constant(number), self.one, str(number), binding)
        if depth > _DEEPEST:
            raise BadFile("an expression is nested too deeply")
        match value:
            case ["+", _, *_]:
                return self._sum([self.read(part, depth + 1) for part in value[1:]])
            case ["*", _, *_]:
                return self._product([self.read(part, depth + 1) for part in value[1:]])
            case ["^", base, int(k)] if type(k) is int and 0 < abs(k) <= MOST_DEGREE:
                return self._power(self.read(base, depth + 1), k)
            case [str(name), argument] if name in WAVES:
                return self._wave(name, self.read(argument, depth + 1))
        raise BadFile(f"an expression may hold only +, *, ^ with a whole exponent, and {', '.join(WAVES)}")

    def each(self, name: str, value: object) -> list[Expression]:
        """Read a list of expressions."""
        return [self.read(part) for part in items(name, value)]

    def _sum(self, terms: list[Expression]) -> Expression:
        above = self.ring.total(term.above for term in terms if term.below.value == 1)
        below = self.one
        for term in terms:
            if term.below.value != 1:
                above, below = above * term.below + term.above * below, below * term.below
        return Expression(above, below, " + ".join(term.text for term in terms).replace("+ -", "- "), _SUM)

    def _product(self, factors: list[Expression]) -> Expression:
        above, below, text = factors[0].above, factors[0].below, factors[0].bracketed(_PRODUCT)
        for factor in factors[1:]:
            above, below = above * factor.above, below * factor.below
            shown = factor.bracketed(_POWER if factor.text.startswith("-") else _PRODUCT)
            text += shown[1:] if shown.startswith("1/") else f"*{shown}"
        return Expression(above, below, "-" + text[3:] if text.startswith("-1*") else text, _PRODUCT)

    def _power(self, base: Expression, k: int) -> Expression:
        above = below = self.one
        for _ in range(abs(k)):
            above, below = above * base.above, below * base.below
        if max(above.value.total_degree(), below.value.total_degree()) > MOST_DEGREE:
            raise BadFile(f"an expression has a degree above {MOST_DEGREE}")
        text = base.bracketed(_ATOM) + f"^{abs(k)}" * (abs(k) > 1)
        if k > 0:
            return Expression(above, below, text, _POWER)
        return self._quotient(below, above, f"1/{text}", _PRODUCT)

    def _quotient(self, above: Polynomial, below: Polynomial, text: str, binding: int) -> Expression:
        if self.agree(below, self.ring.constant(0)):
            raise BadFile("an expression divides by zero")
        if below.value.is_constant():
            return Expression(
                above * self.ring.constant(1 / below.value.coeffs()[0]), self.one, text, binding
            )
        self.divides = True
        return Expression(above, below, text, binding)

    def _wave(self, name: str, argument: Expression) -> Expression:
        """Expand a function of a sum of whole multiples of the angles, by the addition theorems."""
        ring, rest = self.ring, argument.above
        cosine, sine = self.one, ring.constant(0)
        for (place, unit, _), k in zip(self.angles, self.sines):
            multiple = rest.value[tuple(int(j == place) for j in range(ring.count))] / unit
            if multiple.q == 1 and 0 < abs(multiple) <= MOST_DEGREE:
                rest -= ring.constant(multiple * unit) * ring.variable(place)
                c, s = (
                    self.one - ring.variable(k + 1),
                    ring.variable(k) * ring.constant(multiple / abs(multiple)),
                )
                for _ in range(abs(int(multiple.p))):
                    cosine, sine = cosine * c - sine * s, sine * c + cosine * s
        if argument.below.value != 1 or not rest.value.is_zero():
            raise BadFile(f"the argument of {name} must be a sum of whole multiples of the angles")
        above, below = ((self.one, cosine, sine)[k] for k in WAVES[name])
        return self._quotient(above, below, f"{name}({argument.text})", _ATOM)
