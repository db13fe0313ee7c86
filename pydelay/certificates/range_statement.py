"""What a certificate over ranges of delays says of the user's plant, and the file that holds its cells."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import count, takewhile

import numpy as np
from scipy import linalg

from pydelay import legendre
from pydelay.certificates import documents
from pydelay.certificates.cells import Cell, RangeCertificate
from pydelay.certificates.documents import Document, controller_document, independent_values, require_distinct
from pydelay.controllers.compensator import Filter
from pydelay.controllers.controller import Controller
from pydelay.systems.lft import LFT
from pydelay.systems.measure import identity_of
from pydelay.systems.ranges import Range
from pysos import ModelError


def _range_document(span: Range, nominal: float) -> Document | None:
    if span.low == span.high == nominal:
        return None
    return {"low": span.low, "high": span.high, "rate": "any" if span.rate == math.inf else span.rate}


@dataclass(frozen=True)
class _Writer:
    """Writes cells in the user's units. A channel's signal stays scaled, since its tap takes the units."""

    found: RangeCertificate
    loop: LFT
    names: list[tuple[str, int]]
    sizes: dict[str, int]

    @property
    def _constants(self) -> dict[int, Range]:
        return {
            k: span for k, span in enumerate(self.found.ranges) if span.low < span.high and not span.varies
        }

    def _matrix(self, cell: Cell, name: str, change: np.ndarray, power: int) -> list[list[list[float]]]:
        """Return a matrix in other coordinates, and times a power of the unit of time."""
        scaling = self.found.scaling
        terms = change.T @ cell.matrices[name] @ change * (scaling.output**2 * scaling.time**power)
        first, *slopes = (terms + terms.transpose(0, 2, 1)) / 2
        given = dict(zip(cell.box, slopes)) if np.any(slopes) else {}
        rest = [given.get(k, np.zeros_like(first)) / scaling.time for k in self._constants if given]
        return [term.tolist() for term in (first, *rest)]

    def _channel(self, cell: Cell, i: int) -> tuple[Document, list[np.ndarray]]:
        """Return a channel, and the maps from its entries of eta in the file to those in the cell."""
        c, scaling, shape = cell.plant.channels[i], self.found.scaling, cell.shape
        tap, time, entry, span = c.tap, scaling.time, identity_of(c.delay), cell.plant.range_of(c.delay)
        L = independent_values(tap, scaling.scaled(self.loop))
        units = [*scaling.states, *scaling.algebraic, *[scaling.disturbance] * self.loop.disturbances]
        part: Document = {"delay": c.delay * time} if entry is None else {"entry": entry}
        part["tap"] = documents.tap_document(L.T @ tap / units, self.names, self.sizes)
        if not span.varies:
            part |= {"moments": shape.count(i)} | {n: self._matrix(cell, f"{n}[{i}]", L, 0) for n in "SR"}
            if f"W[{i}]" in cell.matrices:
                part |= {"kept": cell.plant.kept[i], "W": self._matrix(cell, f"W[{i}]", np.eye(1), -1)}
            return part, [L / time * size for size in legendre.near_values(c.delay, shape.count(i))]

        def each(name: str, change: np.ndarray, power: int) -> list[object]:
            names = takewhile(cell.matrices.__contains__, (f"{name}{k}[{i}]" for k in count()))
            return [self._matrix(cell, key, change, power) for key in names]

        tracking = shape.tracking and span.rate < math.inf
        Q = each("Q", linalg.block_diag(L, L * time) if tracking else L, 0)
        part |= {"moments": shape.window_moments, "tracking": tracking, "Q": Q, "R": each("R", L, 1)}
        return part, ([L / time] * shape.window_moments + [L] * tracking) * len(Q)

    def cell(self, cell: Cell) -> Document:
        """Return one cell."""
        scaling, parts = self.found.scaling, [self._channel(cell, i) for i in range(len(cell.plant.channels))]
        states = np.diag(1 / scaling.states)
        change = linalg.block_diag(states, *(block for _, blocks in parts for block in blocks))
        box = [
            [end * scaling.time for end in cell.box[k]] if k in cell.box else [span.low, span.high]
            for k, span in self._constants.items()
        ]
        return {"box": box, "P": self._matrix(cell, "P", change, 1), "channels": [part for part, _ in parts]}


@dataclass(frozen=True, eq=False)
class RangeStatement:
    """The closed loop that was searched, in the user's units, and the bound on its norm if there is one."""

    loop: LFT
    gamma: float | None

    def _document(self, found: RangeCertificate) -> Document:
        system, controller = found.system, found.controller
        if isinstance(controller, Filter) and self.gamma is None:
            raise ModelError("for a filter, only the H-infinity norm of its error can be saved")
        claim = "stable" if self.gamma is None else "estimate" if isinstance(controller, Filter) else "hinf"
        stored, as_system = controller_document(system, controller)
        fixed = [span.low for span in found.ranges if span.low == span.high]
        require_distinct([*fixed, *getattr(as_system or controller, "delays", ())])
        names = documents.signal_names(self.loop, system, as_system, isinstance(controller, Controller))
        writer = _Writer(found, self.loop, names, documents.signal_sizes(system, as_system))
        return documents.document(claim, self.gamma, system, stored) | {
            "ranges": list(map(_range_document, found.ranges, system.delays)),
            "functional": {"cells": list(map(writer.cell, found.cells))},
        }

    def proved(self, found: RangeCertificate) -> Document:
        """Return the content of the certificate's file, once the independent checker has proved it."""
        return documents.require_proved(self._document(found))
