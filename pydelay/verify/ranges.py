"""The proof for delays in ranges: cells cover the uncertain constants, and each has a functional.

It is V = eta' P eta + each channel's integrals. docs/ranges.md has the keys and the argument.
"""

from __future__ import annotations

from dataclasses import replace
from math import inf

import numpy as np
from flint import arb

from .balls import balls, identity, middle, times, zeros
from .histories import Constant, Coordinates, Delay, Range, Varying
from .lifting import Lifting, Unproved, with_misfit
from .loop import Lag, Loop, read_loop
from .polynomials import Polynomial, between, constant, is_positive, stack, total
from .reading import DECAYING, BadFile, Keys, items, keys, numbers, whole

#: The ends of each uncertain constant, by its entry in the plant's delays.
Box = dict[int, tuple[float, float]]
_MOST_CELLS = 2000


def read_ranges(document: Keys) -> dict[int, Range]:
    """Return the ranges, by their entries in the plant's delays."""
    if not isinstance(system := document["system"], dict):
        raise BadFile("system must be an object")
    found, count = {}, len(numbers("delays", system.get("delays"), None))
    for entry, given in enumerate(items("ranges", document["ranges"], count)):
        if given is not None:
            part = keys("a range", given, ["low", "high", "rate"])
            low, high = (float(numbers(end, part[end])) for end in ("low", "high"))
            rate = inf if part["rate"] == "any" else float(numbers('a rate other than "any"', part["rate"]))
            if not 0 <= low <= high or rate < 0:
                raise BadFile("a range needs 0 <= low <= high, and a rate that is not negative")
            found[entry] = Range(low, high, rate if low < high else 0.0)
    return found


def described(ranges: dict[int, Range]) -> str:
    """Return the words that the ranges add to a statement."""
    words = {0: "constant", inf: "varying at any rate"}
    parts = [
        f"delays[{entry}] in [{low!r}, {high!r}], " + words.get(rate, f"varying with |dh/dt| <= {rate!r}")
        for entry, (low, high, rate) in ranges.items()
    ]
    return ", for every " * bool(parts) + ", and every ".join(parts)


def longest_loop(document: Keys, ranges: dict[int, Range]) -> Loop:
    """Read the loop with each ranged delay at its greatest."""
    system = document["system"]
    delays = [ranges[k].high if k in ranges else delay for k, delay in enumerate(system["delays"])]
    moving = frozenset(entry for entry, span in ranges.items() if span.low < span.high)
    loop = read_loop(document | {"system": system | {"delays": delays}}, moving)
    kernels = items("distributed", (system.get("internal") or {}).get("distributed"), len(delays))
    if any(kernels[entry] for entry in ranges):
        raise BadFile("a delay with an internal kernel cannot have a range")
    return loop


def _covers(boxes: list[Box], full: Box) -> bool:
    """Cut each box out of what is left. Only comparisons are made, so nothing is rounded."""
    left = [full]
    for box in boxes:
        parts, left = left, []
        for part in parts:
            if any(box[k][1] <= low or high <= box[k][0] for k, (low, high) in part.items()):
                left.append(part)
                continue
            for k, (start, stop) in box.items():
                low, high = part[k]
                left += [part | {k: ends} for ends in ((low, start), (stop, high)) if ends[0] < ends[1]]
                part = part | {k: (max(low, start), min(high, stop))}
        if len(left) > _MOST_CELLS:
            return False
    return not left


class _Cell:
    """One functional, and the inequalities that it must satisfy on its box."""

    def __init__(self, lifting: Lifting, ranges: dict[int, Range], box: Box, given: Keys):
        self.lifting, self.ranges, self.box, self.n = lifting, ranges, box, len(lifting.states)
        self.taus = {entry: between(f"h{entry}", *ends) for entry, ends in box.items()}
        self.channels, self.size = list[Constant | Varying](), lifting.V.shape[1]
        for part in items("channels", given["channels"]):
            self.channels.append(self._channel(part))
            self.size += self.channels[-1].width
            lifting.loop.afford(self.size * self.channels[-1].width)
        for entry in (entry for entry, span in ranges.items() if span.rate):
            self._read_varying(entry, zeros(0, lifting.V.shape[1]))
        lifting.finish()
        self.floors = [floor for c in self.channels for floor in c.floors()]
        self.P = self._matrix("P", given["P"], self.n + sum(floor.shape[0] for floor in self.floors))

    def _matrix(self, name: str, value: object, size: int) -> Polynomial:
        """Read M[0] + the sum of tau_j M[1 + j], or M[0] alone."""
        terms = [numbers(name, term, size, size) for term in items(name, value)]
        if len(terms) not in (1, 1 + len(self.taus)):
            raise BadFile(f"{name} must list one matrix, or one more for each uncertain constant")
        if any((term != term.T).any() for term in terms):
            raise Unproved(f"{name} is not symmetric")
        slopes = (constant(M) * tau for M, tau in zip(terms[1:], self.taus.values()) if M.any())
        return constant(terms[0]) + total(slopes)

    def _read_varying(self, entry: int, r: np.ndarray) -> np.ndarray:
        """Return the matrix on r(t - h), and bound the misfit, which must read states alone.

        However h varies, the L2 norm of z(t - h) is at most that of z, plus `high` times that of dz/dt.
        """
        lifting, lag = self.lifting, Lag(self.ranges[entry].high, entry)
        before, lifting.misfit = lifting.misfit, zeros(*lifting.misfit.shape)
        end, gap = lifting.read(lag, r, 1).end, lifting.misfit
        others = np.vstack([r, gap])[:, self.n :]
        if lifting.loop.kernels.get(lag) or not all(arb(value).is_zero() for value in others.flat):
            raise Unproved(f"delays[{entry}] varies, and does not act on states alone")
        reach = identity(r.shape[1])[: self.n] + np.abs(lifting.V[lifting.rates]) * arb(lag.value)
        lifting.misfit = before + times(gap[:, : self.n], reach)
        return end

    def _channel(self, given: object) -> Constant | Varying:
        part = keys("a channel", given, ["tap", "moments", "R"], given if isinstance(given, dict) else ())
        common, moments = ["tap", "moments", "R"], whole("moments", part["moments"], 400)
        if not len(r := self.lifting.signal(part["tap"])):
            raise BadFile("a channel needs a tap")
        if "entry" not in part:
            keys("a fixed delay's channel", part, [*common, "delay", "S"], ["W", "kept"])
            if (value := float(numbers("delay", part["delay"]))) <= 0:
                raise BadFile("a channel needs a positive delay")
            count = max(moments, whole("kept", part.get("kept", 0), 400), 1)
            reading = self.lifting.read(Lag(value), r, count)
            return Constant(part, r, reading, Delay(constant(value), value, value), self._matrix)
        span = self.ranges.get(entry := whole("entry", part["entry"], 10**6), Range(0, 0, 0))
        if span.low == span.high or bool(span.rate) != ("Q" in part):
            raise Unproved(f"the channel of delays[{entry}] is for another kind of range")
        if span.rate:
            keys("a varying delay's channel", part, [*common, "entry", "tracking", "Q"])
            end = self._read_varying(entry, r)
            return Varying(part, r[:, : self.n], end, f"h{entry}", span, self._matrix)
        keys("an uncertain delay's channel", part, [*common, "entry", "S"])
        delay = Delay(self.taus[entry], self.box[entry][1], span.high)
        return Constant(part, r, self.lifting.read(Lag(span.high, entry), r, 1), delay, self._matrix)

    def is_positive(self) -> bool:
        """Prove V positive."""
        coordinates = Coordinates(self.P.shape[0])
        coordinates.take(self.n)
        picks = [coordinates.take(floor.shape[0]) for floor in self.floors]
        least = self.P + total(pick.T * (floor * pick) for pick, floor in zip(picks, self.floors))
        return all(map(is_positive, [least, *(weight for c in self.channels for weight in c.weights)]))

    def decreases(self, outputs: np.ndarray, square: arb) -> bool:
        """Prove dV/dt + |y|^2 - square |w|^2 negative, on z, w, the channels' coordinates, and d."""
        V, late, coordinates = self.lifting.V, len(self.lifting.late), Coordinates(self.size)
        z, w = coordinates.take(self.n), coordinates.take(V.shape[1] - self.n - late)
        q = total([c.delayed(coordinates, z) for c in self.channels])
        b = stack([z, w, q + (d := coordinates.take(late))])
        rates, y = constant(V[self.lifting.rates]) * b, constant(V[outputs]) * b
        shares = [c.share(b, rates) for c in self.channels]
        eta = stack([z, *(entry for share in shares for entry in share.eta)])
        half = eta.T * (self.P * stack([rates, *(slope for share in shares for slope in share.slopes)]))
        form = total([half, half.T, y.T * y, w.T * w * -square, *(share.change for share in shares)])
        if late:
            # The weights of `with_misfit` must not change with time: those of the centre serve everywhere.
            centre, misfit = form.centre(), self.lifting.misfit
            guess = middle((centre - with_misfit(centre, b.centre(), misfit)).diagonal()[-late:])
            weights = balls(np.abs(guess))
            on_b = times(weights[None], misfit * misfit * V.shape[1])[0]
            form += b.T * (constant(np.diag(on_b)) * b) - d.T * (constant(np.diag(weights)) * d)
        return is_positive(form * -1, coordinates.soft)


def prove(document: Keys, loop: Loop, ranges: dict[int, Range], gamma: arb) -> None:
    """Derive the inequalities of each cell, and raise Unproved unless they hold and the cells cover all."""
    if document["claim"] == "h2":
        raise BadFile("an H2 norm cannot have ranges")
    if document["claim"] == DECAYING:
        raise BadFile("an estimate with no claim of stability cannot have ranges")
    inputs, outputs = (
        loop.at(name) if document["claim"] != "stable" else loop.at() for name in ("in", "out")
    )
    full = {entry: (low, high) for entry, (low, high, rate) in ranges.items() if low < high and not rate}
    cells = list[tuple[Box, Keys]]()
    for given in items("cells", keys("functional", document["functional"], ["cells"])["cells"]):
        cell = keys("a cell", given, ["box", "P", "channels"])
        if len(items("box", cell["box"])) != len(full):
            raise Unproved("a cell's box is for other uncertain constants")
        sides = zip(full.items(), numbers("box", cell["box"], len(full), 2).tolist())
        box = {entry: (max(low, start), min(high, stop)) for (entry, (low, high)), (start, stop) in sides}
        cells += [(box, cell)] * all(low < high for low, high in box.values())
    if len(cells) > _MOST_CELLS or not _covers([box for box, _ in cells], full):
        raise Unproved("the cells are not shown to cover the ranges")
    for box, given in cells:
        found = _Cell(Lifting(replace(loop), inputs, outputs), ranges, box, given)
        where = f" on the cell {[list(ends) for ends in box.values()]}" * bool(box)
        if not found.is_positive():
            raise Unproved("V is not shown to be positive" + where)
        if not found.decreases(outputs, gamma * gamma):
            raise Unproved("dV/dt, with the supply, is not shown to be negative" + where)
