"""Inequalities between forms: adding them to a program, and checking the numbers of its solution."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import sympy

from pydelay.algebra.blocks import algebra, windows
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Slot
from pydelay.algebra.kernels import arithmetic, parameters
from pydelay.algebra.kernels.arithmetic import Substitution
from pydelay.algebra.kernels.values import Values
from pydelay.algebra.operators.expressions import Expression
from pydelay.algebra.operators.owners import Variable, joined
from pydelay.aliases import Multiplier
from pydelay.display.typeset import Typeset
from pydelay.lmi import check, gram_cone, moment_cone
from pydelay.lmi.conditions import Condition
from pydelay.lmi.lowering import LoweredForm, Norm
from pydelay.lmi.region import Region
from pysos import ModelError, PolyMatrix, Program, Solution
from pysos.arguments import choice, whole
from pysos.display import Facts, Summary
from pysos.polynomials.matrix import MatrixLike
from pysos.reading import Conditions

CONES = ("moment", "gram")
#: The accuracy of a solver. The proved margin may be this much below the stated one, but is at least half.
_SOLVER_ERROR = 1e-6


class Compared(Protocol):
    """What an inequality needs of its form."""

    _variables: tuple[Variable, ...]
    _blocks: Blocks

    @property
    def _reduced(self) -> Blocks: ...
    @property
    def _is_affine(self) -> bool: ...
    def _arguments(self) -> list[Slot]: ...
    def _require_premises(self) -> None: ...
    def _less(self, margin: Multiplier, norm: Self | None = None, slots: Sequence[Slot] = ()) -> Self: ...
    def _substituted(self, substitute: Substitution) -> Self: ...
    def _facts(self) -> Facts: ...
    def evaluate(self, solution: Solution) -> Self:
        """Put in a solution's values."""


def _delays(form: Compared) -> set[sympy.Expr]:
    """Return the delays of a form's spaces, and those at which it reads histories."""
    slots = (slot for key in form._blocks for slot in key[:2] if slot.delay is not None)
    return {lag for slot in slots for lag in slot.lags}.union(*(v.space.delays for v in form._variables))


@dataclass(frozen=True, repr=False)
class Check(Summary):
    """The result of checking an inequality from its numbers, with no solver. It is true if `proved` is.

    Attributes
    ----------
    proved : bool
        Whether the inequality holds strictly, on its whole set, in floating point with a safety margin.
    margin : float or None
        The margin that is proved; for a form with concrete points, the bound on its value. For a solution,
        that may fall short of the stated one by the solver's accuracy, and by half on a set that is no box.
    weakest : dict or None
        If it is not proved, the parameters near which the check failed.
    message : str
    """

    proved: bool
    message: str
    margin: float | None = None
    weakest: dict[sympy.Symbol, float] | None = None

    def __bool__(self) -> bool:
        return self.proved

    def _facts(self) -> Facts:
        return {"verdict": self.message}


@dataclass(frozen=True, repr=False)
class Inequality(Typeset):
    """The statement that a form, times a sign, is at least a margin; ready for `pysos.Program.add`."""

    _form: Compared
    _margin: Multiplier = 0
    _sign: int = 1
    _cone: str = "moment"
    _degree: int | None = None
    _restriction: Expression | None = None
    _region: Region = field(default_factory=Region)
    #: The squared norm that the margin multiplies; by default the sum of the squares of the arguments.
    _norm: Compared | None = None
    #: Whether the margin counts also on the histories that the form does not integrate.
    _coercive: bool = True

    def using(self, cone: str = "moment", degree: int | None = None) -> Inequality:
        """Choose the cone, ``"moment"`` or ``"gram"``, and a degree above the least that fits the kernels.

        On the integral of a squared derivative, degree 0 is Jensen's inequality, 1 is Wirtinger's, and
        higher ones are Bessel-Legendre's.
        """
        degree = None if degree is None else whole("degree", degree)
        return replace(self, _cone=choice("cone", cone, CONES), _degree=degree)

    def where(self, zero: Expression) -> Inequality:
        """Claim it only where a vector expression, in the form's vector arguments, is zero."""
        if not isinstance(zero, Expression) or zero.space.delays or self._restriction is not None:
            raise ModelError("where takes one expression, whose values are plain vectors")
        if any(map(arithmetic.has_unknowns, zero._blocks.values())):
            raise ModelError("where cannot use unknowns: it needs known multiples of vector arguments")
        joined(self._form._variables, zero._variables)
        return replace(self, _restriction=zero)

    def on(self, *conditions: Conditions) -> Inequality:
        """Claim it for all parameters in a bounded set: ``on(h >= 0, h <= 2)`` or ``on({h: (0, 2)})``.

        The ends may be symbols, as in ``on({h: (h1, h2)}, abs(dh) <= mu)``, if `subs` gives them values.
        The set must respect the assumptions of its symbols, but may reach 0 where one is positive.

        A margin counts in full on vectors, and on histories that are neither differentiated nor read at an
        inner point. On the rest it only makes the inequality strict.
        """
        listed = [c for given in conditions for c in (given if isinstance(given, list | tuple) else [given])]
        return replace(self, _region=Region([*self._region.typed, *listed], _delays(self._form)))

    def subs(
        self, old: sympy.Basic | Mapping[sympy.Basic, MatrixLike], new: MatrixLike | None = None
    ) -> Inequality:
        """Replace symbols as `Form.subs` does: in the form, the margin, the `where` and the set.

        A parameter may be given a value, if that lies in the set.
        """
        values = Values(dict(old) if new is None else {old: new})
        margin = values(self._margin) if isinstance(self._margin, sympy.Expr | PolyMatrix) else self._margin
        form = self._form._substituted(values)
        return replace(
            self,
            _form=form,
            _margin=margin,
            _restriction=self._restriction and self._restriction._substituted(values),
            _region=self._region.substituted(values, _delays(form)),
            _norm=self._norm and self._norm._substituted(values),
        )

    def _idle(self) -> list[Slot]:
        """List the histories that carry no margin, because the form does not integrate them."""
        read = {windows.whole(slot) for key in self._form._reduced for slot in key[:2] if slot.is_function}
        histories = (slot for v in self._form._variables for slot in v.space._slots(v)[1:])
        return [] if self._coercive else [slot for slot in histories if slot not in read]

    def _arguments(self) -> list[Slot]:
        """List the arguments of the form that are not idle histories, for the norm in a formula."""
        idle = self._idle()
        return [slot for slot in self._form._arguments() if slot not in idle]

    @property
    def _is_plain(self) -> bool:
        """Whether the form is that of a PQRS operator with no parameters."""
        parts = {**self._form._reduced, **(self._restriction._blocks if self._restriction else {})}
        return not self._region.stated and all(slot.is_plain for key in parts for slot in key[:2])

    def _norm_of_margin(self) -> Norm:
        idle = self._idle()
        arguments = [slot for v in self._form._variables for slot in v.space._slots(v) if slot not in idle]
        if self._norm is None:
            return Norm(arguments)
        # An operator is compared with the identity of its space, which does not read delayed values.
        weight = self._form._variables[0].space.weight
        return Norm(arguments, weight, 0 if self._is_plain else weight)

    def _lowered(self) -> tuple[LoweredForm, PolyMatrix]:
        """Return the form that must be at least a margin, and that margin.

        Beside a form with concrete points, and in the Gram cone, the scalar moves into the form.
        """
        if self._cone == "gram" and not self._is_plain:
            raise ModelError(
                "the Gram cone takes no derivatives, inner points or parameters; use the moment cone"
            )
        form, margin, norm = self._form, PolyMatrix(self._margin), self._norm_of_margin()
        if form._is_affine or self._cone == "gram":
            slots = [slot for slot in form._arguments() if slot in norm.arguments or not slot.is_function]
            form, margin = form._less(self._margin * self._sign, self._norm, slots), PolyMatrix(0)
        self._region.require_known(parameters.symbols(margin), "the margin")
        if not (self._is_plain or margin.has_unknowns or self._is_nonnegative(margin)):
            raise ModelError(
                "with derivatives, inner points or parameters, a scalar is only a margin of strictness, "
                "which cannot be negative: compare with a form instead, such as c * inner(z.x, z.x)"
            )
        zero = self._restriction._blocks if self._restriction else {}
        if self._is_plain:
            # A margin may be negative here, so it must not come to count on more than the form's arguments.
            vectors = [slot for slot in self._form._arguments() if not slot.is_function] if zero else []
            if stray := [key.source for key in zero if key.source not in vectors]:
                raise ModelError(f"where cannot use {stray[0]}: it needs known multiples of vector arguments")
        degree = 0 if self._cone == "gram" else self._degree or 0
        return LoweredForm(
            algebra.scaled(self._sign, form._reduced), norm, self._region, degree, zero
        ), margin

    def _is_nonnegative(self, margin: PolyMatrix) -> bool:
        return self._region.is_nonnegative(arithmetic.to_sympy(margin)[0, 0])

    def lower(self, program: Program) -> Claim:
        """Add the cone's LMIs and equations to a program."""
        self._region.require_bounded()
        self._form._require_premises()
        form, margin = self._lowered()
        if self._cone == "gram":
            gram_cone.require(program, form, self._degree or 0)
            return Claim(self)
        for condition in (conditions := form.conditions()):
            moment_cone.require(program, condition, margin, self._region)
        return Claim(self, None if self._is_plain or self._form._is_affine else conditions)

    def _checked(self, conditions: list[Condition] | None = None) -> Check:
        """Check the numbers, by the given conditions or else by lowering the form."""
        margin = PolyMatrix(self._margin)
        value = None if margin.variables else float(margin.to_array().item())
        try:
            self._form._require_premises()
        except ModelError as error:
            return Check(False, f"not proved: {error}")
        if value is None and not self._form._is_affine:
            self._region.require_known(parameters.symbols(margin), "the margin")
            if not self._is_nonnegative(margin):
                return Check(False, "not proved: the margin may be negative on the set")
        if conditions is None:
            form, margin = self._lowered()
            conditions = check.sharpest_conditions(form, margin)
        point = {} if conditions is None else check.weak_point(conditions, margin, self._region)
        if point is None:
            return self._proved(value)
        if not point:
            return Check(False, "not proved: the form does not stay strictly beyond its margin")
        near = ", ".join(f"{p} = {x:.6g}" for p, x in point.items())
        return Check(False, f"not proved near {near}", weakest=point)

    def _proved(self, value: float | None) -> Check:
        label, sign = ("bound", self._sign) if self._form._is_affine else ("margin", 1)
        shown = PolyMatrix(self._margin * sign) if value is None else f"{value * sign + 0:.7g}"
        message = f"proved{' on the whole set' * bool(self._region.box)}, with the {label} {shown}"
        if not self._form._is_affine and (idle := self._idle()):
            message += f", but none on {', '.join(map(str, idle))}, which the form does not integrate"
        return Check(True, message, None if value is None else value * sign)

    def check(self) -> Check:
        """Check an inequality that has no unknowns, from its numbers alone."""
        if any(map(arithmetic.has_unknowns, (*self._form._reduced.values(), PolyMatrix(self._margin)))):
            raise ModelError(
                "check needs numbers; for unknowns, add it to a program and take solution[claim]"
            )
        self._region.require_bounded()
        return self._checked()

    def __bool__(self) -> bool:
        raise ModelError("an inequality is not true or false: add it to a program, or use is_positive()")

    def _title(self) -> str:
        bound = sympy.sstr(PolyMatrix(self._margin * self._sign).to_sympy(), full_prec=False)
        return f"Form {'>=' if self._sign > 0 else '<='} {bound}, in the {self._cone} cone"

    def _facts(self) -> Facts:
        box, others = self._region.described()
        ranges: Facts = {f"{p} in": f"[{float(low):g}, {float(high):g}]" for p, (low, high) in box.items()}
        conditions = ", ".join(f"{sympy.sstr(c.evalf(6), full_prec=False)} >= 0" for c in others)
        return self._form._facts() | ranges | ({"on": conditions} if others else {})


@dataclass(frozen=True, repr=False)
class Claim(Summary):
    """An inequality that a program holds. ``solution[claim]`` is its `Check`."""

    inequality: Inequality
    #: The lowered conditions, kept unless the margin is exact, when the solved form is lowered again.
    _conditions: list[Condition] | None = None

    def _margins(self, solution: Solution) -> Iterator[PolyMatrix]:
        """Yield the margins to try, from the largest to the smallest."""
        stated = PolyMatrix(self.inequality._margin)
        margin = solution.evaluate(stated)
        if margin.variables:
            yield from (margin, margin * (1 - _SOLVER_ERROR))
            return
        value = margin.to_array().item()
        value = value if self._conditions is None else max(value, 0.0)
        error = min(abs(value) / 2, _SOLVER_ERROR * max(abs(value), 1))
        # The check covers a set by boxes. Those across its edge hold only with a smaller margin.
        straddled = self._conditions is not None and self.inequality._region.cutting
        yield from (
            PolyMatrix(value - loss)
            for loss in dict.fromkeys((error, value / 2) if straddled else (0, error))
        )

    def evaluate(self, solution: Solution) -> Check:
        """Check the solution's numbers against the inequality as it was stated."""
        solved = replace(self.inequality, _form=self.inequality._form.evaluate(solution))
        conditions = self._conditions and [
            each._replace(matrix=solution.evaluate(each.matrix)) for each in self._conditions
        ]
        for margin in self._margins(solution):
            if found := replace(solved, _margin=margin)._checked(conditions):
                break
        return found

    def _facts(self) -> Facts:
        return {"inequality": self.inequality._title()}
