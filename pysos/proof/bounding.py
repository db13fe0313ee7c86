"""The search for a lower bound: solve, prove, compare with the best point, and solve again nearer to it.

It follows the policy of `pysos.proof.prove`, and stops when a bound is within the aimed gap of the best
point, when the gap that remains is that of the relaxation, or when the frames run out.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pysos.errors import NoSolutionError
from pysos.gram.minimizers import MOST_IMAGES, NOT_ATTAINED, candidates, guesses
from pysos.gram.symmetry import SignSymmetry
from pysos.proof import frames
from pysos.proof.box import End
from pysos.proof.check import Problem, Proof, conclude
from pysos.proof.prove import FINE_TOL, bound_proofs, prove_empty
from pysos.proof.rational import Frame, to_fmpq, to_fraction
from pysos.proof.relaxation import Options, Relaxation, as_claim, relax
from pysos.proof.witness import Witness, search
from pysos.sdp.data import Status

#: A solve with larger relative residuals than this gives no numerical bound.
_ROUGHEST = 1e-5
#: The gap that is aimed at: relative, but no more than the absolute one unless that is below the finest.
_RELATIVE, _ABSOLUTE, _FINEST = 1e-6, 2e-5, 1e-8
#: How far p may rise in a frame about the best points, in multiples of that gap. A narrow frame resolves
#: the minimum best, and a wide one keeps the residual small on the rest of the set.
_HEIGHTS = (1e7, 1e9, 1e12)
#: Beyond this a value only says that p is unbounded.
_HUGE = 1e100
#: Points this close, in a frame's units, are taken for the same.
_NEAR = 0.03
#: A descent that ends this far out, in the first frame, may be approaching an infimum that is not attained.
_REMOTE = 100


class Answer(NamedTuple):
    """A bound, with the solve and the proof behind it, or the point that `refuted` the solver's bound."""

    status: Status
    bound: End
    solved: Relaxation | None = None
    proof: Proof | None = None
    refuted: Witness | None = None


def _atoms(solved: Relaxation) -> Iterator[np.ndarray]:
    """Yield the sets of points that the moments suggest, in the frame's variables."""
    if solved.candidate is not None and solved.frame.centre:
        yield from (points for points in candidates(*solved.moments) if np.isfinite(points).all())


def _in_frame(frame: Frame, witness: Witness) -> np.ndarray:
    return np.array([float((x - c) / s) for x, c, s in zip(witness.point, *frame)])


class Bounding:
    """The solves, proofs and points found for one problem.

    If the data are `rounded`, a set that only their rounding may have emptied is not called empty.
    """

    #: Whether the points that attain the bound are those that the moments give; None until searched.
    #: The default belongs to the class, since results that earlier releases pickled lack the attribute.
    _agreed: bool | None = None

    def __init__(self, problem: Problem, options: Options, rounded: bool = False):
        self.problem, self._options, self._rounded = problem, options, rounded
        self._solves: list[Relaxation] = []
        self._proved: list[Answer] = []
        self.witnesses: list[Witness] = []

    @property
    def best(self) -> Witness | None:
        """The lowest point found."""
        return self.witnesses[0] if self.witnesses else None

    @property
    def variation(self) -> float:
        """About how much p varies over the set, or over the natural range of its variables."""
        return self._solves[0].size

    def _magnitude(self) -> float:
        """Return the size of the least value; near zero, 1 or the smaller amount by which p varies."""
        value = self.best.value if self.best else self._solves[-1].level
        return max(float(min(abs(value), Fraction(_HUGE))), min(1.0, self.variation))

    def _tolerance(self) -> float:
        size = self._magnitude()
        return max(min(_RELATIVE * size, _ABSOLUTE), _FINEST * size)

    def _is_attained(self, bound: End) -> bool:
        return self.best is not None and self.best.value - Fraction(self._tolerance()) <= bound

    def _search(self, solved: Relaxation, widely: bool = False) -> None:
        centre, scale = (np.array(part, dtype=float) for part in solved.frame)
        points = guesses(*solved.moments) if widely else next(_atoms(solved), np.zeros(0))
        starts = [centre + scale * u for u in points]
        problem = self.problem
        found = search(problem.p, problem.inequalities, problem.equalities, starts)
        self.witnesses = sorted(self.witnesses + found, key=lambda witness: witness.value)

    def _search_outwards(self) -> None:
        """Continue the descent from the best point, in units of that point's own coordinates.

        A descent stops at a fixed distance, and a solve says little about points far outside its frame.
        Both can therefore agree on a point beyond which p goes on falling.
        """
        if self.best is None or not 1 < max(map(abs, self.best.point), default=0) < _HUGE:
            return
        scale = tuple(Fraction(2) ** int(abs(x)).bit_length() for x in self.best.point)
        frame = Frame(Frame.identity(len(scale)).centre, scale)
        local, start = self.problem.within(frame), _in_frame(frame, self.best).tolist()
        for w in search(local.p, local.inequalities, local.equalities, [start], descents=2):
            if w.exact and w.value < self.best.value - Fraction(self._tolerance()):
                point = tuple(s * u for s, u in zip(scale, w.point))
                self.witnesses.insert(0, w._replace(point=point, radius=w.radius * max(scale)))

    def _search_for_minimizers(self, answer: Answer) -> None:
        """Look for the points that attain a bound. If the moments give others, use more starts."""
        assert answer.solved is not None
        if answer.solved is not self._solves[0]:
            self._search(answer.solved)
        self._agreed = self._account_for_moments(self._attaining(answer))
        if self._options.sparsity or not self._agreed:
            for solved in dict.fromkeys([self._solves[0], answer.solved]):
                if solved.candidate is not None and not (self.best and self._is_remote(self.best)):
                    self._search(solved, widely=True)

    def _frames_at_best_points(self) -> Iterator[Frame]:
        """Yield wider and wider frames, each about the lowest points that are known by then."""
        for height in _HEIGHTS:
            if self.best is None or max(map(abs, (self.best.value, *self.best.point))) > _HUGE:
                break
            rise = height * self._tolerance()
            low = [w.point for w in self.witnesses if w.value - self.best.value <= rise]
            yield frames.around(self.problem, low, rise)

    def _numerical(self, solved: Relaxation) -> Fraction | None:
        """Return a solve's level less its error; None if it is inaccurate or a point lies well below it."""
        if solved.residuals.worst > _ROUGHEST:
            return None
        bound = solved.level - Fraction(solved.error)
        if self.best is None or bound <= self.best.value:
            return bound
        excess = bound - self.best.value
        return self.best.value - excess if excess <= self._tolerance() else None

    def _is_settled(self, solved: Relaxation, bound: End) -> bool:
        """Whether a bound is attained, or what its proof lost is negligible beside the aim or the gap."""
        uncertainty = math.fabs(solved.level - bound) + solved.error
        gap = self.best.value - bound if self.best else 0
        return self._is_attained(bound) or uncertainty <= self._tolerance() or uncertainty * 1e4 <= gap

    def _attempt(self, frame: Frame) -> bool:
        """Solve and prove in one frame, and return whether that ends the search."""
        problem = self.problem
        options = self._options._replace(tol=FINE_TOL) if self._solves else self._options
        self._solves.append(solved := relax(problem, frame, options))
        if problem.box is None:
            return True
        if len(self._solves) == 1 or (solved.candidate and not self._is_attained(solved.level)):
            self._search(solved)
        if solved.status == Status.UNBOUNDED and not self.best and (proof := prove_empty(problem, options)):
            self._proved.append(Answer(Status.UNBOUNDED, math.inf, None, proof))
            return True
        for proof in bound_proofs(problem, solved, options):
            self._proved.append(Answer(solved.status, proof.bound, solved, proof))
            if self._is_settled(solved, proof.bound):
                return True
            if solved.level - proof.bound <= 2 * solved.error:
                break
        # On the boundary of the cone no frame gives a proof.
        bound = self._numerical(solved)
        return not self._proved and bound is not None and self._is_attained(bound)

    def run(self) -> Answer:
        """Return the best proved bound or, if there is none, a numerical one that no point contradicts.

        The minimizers are searched for here, so `best` is as low as any of them.
        """
        for frame in frames.in_order(self.problem, self._options, self._frames_at_best_points()):
            # The first frame is worth a second, closer solve if it gave values.
            seen = [s.frame for k, s in enumerate(self._solves) if k or s.candidate is None]
            if frame not in seen and self._attempt(frame):
                break
        answer = self._answer()
        if answer.solved is None or answer.bound == -math.inf or not answer.solved.frame.centre:
            return answer
        self._search_for_minimizers(answer)
        if answer.proof is None:
            self._search_outwards()
        return self._answer()

    def _answer(self) -> Answer:
        """Choose among the solves and proofs, in the light of the points found so far."""
        problem, first = self.problem, self._solves[0]
        if problem.box is None and not (self._rounded and first.status == Status.OPTIMAL):
            return Answer(Status.UNBOUNDED, math.inf, None, conclude(problem, first.frame, [], []))
        if self._proved:
            return max(self._proved, key=lambda answer: answer.bound)
        answers = [
            Answer(solved.status, bound, solved)
            for solved in self._solves
            if (bound := self._numerical(solved)) is not None
            and (first.status != Status.INFEASIBLE or self._is_attained(bound))
        ]
        if answers:
            return next((answer for answer in answers if self._is_attained(answer.bound)), answers[0])
        if first.status == Status.UNBOUNDED and not self.best:
            return Answer(first.status, math.inf)
        if first.status == Status.UNBOUNDED or first.residuals.worst <= _ROUGHEST:
            return Answer(Status.UNKNOWN, -math.inf, refuted=self.best)
        return Answer(first.status, -math.inf, first)

    def _attaining(self, answer: Answer) -> list[Witness]:
        """Return the distinct points so far that attain the bound, with their images under sign changes."""
        assert answer.solved is not None
        if self.best is None:
            return []
        variation, frame = max(self.variation, answer.solved.size), answer.solved.frame
        top = min(
            answer.bound + Fraction(min(1e-4 * self._magnitude(), 1e-5 * variation)),
            self.best.value + Fraction(min(self._tolerance(), 1e-7 * answer.solved.size)),
        )
        kept: list[Witness] = []
        places: list[np.ndarray] = []

        def is_level(a: Witness, b: Witness) -> bool:
            middle = (to_fmpq((s + t) / 2) for s, t in zip(a.point, b.point))
            return to_fraction(self.problem.p(*middle)) <= top

        def keep(witness: Witness) -> None:
            place = _in_frame(frame, witness)
            distances = np.abs(places - place).max(axis=1, initial=0) if kept else ()
            if not any(d < 1e-5 or (d < _NEAR and is_level(witness, w)) for d, w in zip(distances, kept)):
                kept.append(witness)
                places.append(place)

        for witness in self.witnesses:
            if witness.value <= top:
                keep(witness)
        symmetry = SignSymmetry(as_claim(self.problem))
        for witness in list(kept):
            for signs in symmetry.images(np.array(witness.point, dtype=float), MOST_IMAGES)[1:].tolist():
                if len(kept) < MOST_IMAGES:
                    keep(witness._replace(point=tuple(s * x for s, x in zip(signs, witness.point))))
        return kept

    def _is_remote(self, witness: Witness) -> bool:
        return bool(np.abs(_in_frame(self._solves[0].frame, witness)).max() > _REMOTE)

    def _account_for_moments(self, points: list[Witness]) -> bool:
        """Return whether, in some solve, every point that the moments give is among these."""
        for solved in self._solves if points else []:
            places = np.array([_in_frame(solved.frame, w) for w in points])
            for atoms in _atoms(solved):
                distances = np.abs(atoms[:, None] - places) / (1 + np.abs(places))
                if distances.max(axis=2).min(axis=1).max() < _NEAR:
                    return True
        return False

    def minimizers(self, answer: Answer) -> list[tuple[Fraction, ...]]:
        """Return the points found that attain the bound."""
        assert answer.solved is not None
        frame = answer.solved.frame
        if frame.centre and self._agreed is None:
            self._search_for_minimizers(answer)
        found = [
            w for w in self._attaining(answer) if self._agreed or not frame.centre or not self._is_remote(w)
        ]
        if not found:
            raise NoSolutionError(NOT_ATTAINED)
        return [w.point for w in sorted(found, key=lambda w: _in_frame(frame, w).round(4).tolist())]
