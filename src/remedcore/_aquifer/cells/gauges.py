"""Amounts of solute that a run on cells keeps track of."""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.cells.linearizing import StepTape
from remedcore._aquifer.cells.transport import Passage
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._mesh.places import Region
from remedcore._mesh.polygons import cross

if TYPE_CHECKING:
    from remedcore._aquifer.cells.model import CellModel

Terms = list[tuple[csr_array, Hashable]]


def _row(values: Floats) -> csr_array:
    own = np.flatnonzero(values).astype(np.intc)
    return csr_array((values[own], own, np.array([0, len(own)], np.intc)), (1, len(values)))


@dataclass(frozen=True, eq=False)
class Gauge:
    """A `cumulative` one adds up its reading times each step's duration. `now` is (domains, cells)."""

    solute: int
    cumulative: bool

    def read(self, passage: Passage, now: Floats) -> float:
        raise NotImplementedError

    def terms(self, passage: Passage, now: Floats, tape: StepTape) -> Terms:
        """Return the reading's derivatives by the blocks, as they stand once the step is finished."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class _Stock(Gauge):
    inside: Floats

    def _volumes(self, passage: Passage) -> list[Floats]:
        inside = passage.carrying.stream.region.own(self.inside)
        return [
            inside * one for one in (passage.carrying.stream.volume, *(one.volume for one in passage.stills))
        ]

    def read(self, passage: Passage, now: Floats) -> float:
        rows = zip(self._volumes(passage), passage.carrying.domains, now, strict=False)
        return sum(float(volume @ domain.held(plume)) for volume, domain, plume in rows)

    def terms(self, passage: Passage, now: Floats, tape: StepTape) -> Terms:
        region, found = passage.carrying.stream.region, Terms()
        for at, (volume, domain) in enumerate(
            zip(self._volumes(passage), passage.carrying.domains, strict=True)
        ):
            found.append((_row(volume * domain.capacity(now[at])), ("plume", self.solute, at)))
            if not at or region.system.carrier.older:
                found.append((_row(region.own(self.inside) * region.area * domain.held(now[at])), "wet"))
        return found


@dataclass(frozen=True, eq=False)
class _Crossing(Gauge):
    ways: Floats

    def read(self, passage: Passage, now: Floats) -> float:
        return float(self.ways[passage.carrying.stream.region.own_faces] @ passage.fluxes())

    def terms(self, passage: Passage, now: Floats, tape: StepTape) -> Terms:
        carrying = passage.carrying
        ways = self.ways[carrying.stream.region.own_faces]
        by_end = carrying.graph.summed(ways * np.array([carrying.first, carrying.second]))
        return [
            (_row(ways), "flux"),
            (_row(by_end if tape.by_end is None else by_end + ways @ tape.by_end), tape.end),
        ]


@dataclass(frozen=True, eq=False)
class _Intake(Gauge):
    trickle: float

    def _parts(self, passage: Passage, now: Floats) -> tuple[csr_array, Floats, float]:
        """Return the weights of extraction on the region, the plume that counts, and what to divide by."""
        stream = passage.carrying.stream
        total = 1.0 if self.cumulative else float(stream.rates @ (stream.ports.sign > 0)) + self.trickle
        return stream.extraction, passage.after[0] if self.cumulative else now[0], total

    def read(self, passage: Passage, now: Floats) -> float:
        weights, plume, total = self._parts(passage, now)
        return float(passage.carrying.stream.rates @ (weights @ plume)) / total

    def terms(self, passage: Passage, now: Floats, tape: StepTape) -> Terms:
        (weights, plume, total), stream = self._parts(passage, now), passage.carrying.stream
        by_rates = weights @ plume - (0 if self.cumulative else self.read(passage, now)) * (
            stream.ports.sign > 0
        )
        own = tape.end if self.cumulative else ("plume", self.solute, 0)
        return [(_row(by_rates / total), "rates"), (_row(stream.rates @ weights / total), own)]


def stock(
    model: "CellModel", solute: int, region: Region | None, layers: tuple[int, ...] | None
) -> list[Gauge]:
    """The dissolved and sorbed solute in the cells whose centres lie in a region, or in all."""
    if not (inside := model.within(region, layers)).any():
        raise InputError("it holds the centre of no active cell")
    return [_Stock(solute, False, inside.astype(float))]


def crossing(
    model: "CellModel",
    solute: int,
    line: Floats,
    layers: tuple[int, ...] | None,
    cumulative: bool,
    downstream: bool,
) -> Gauge:
    """The solute that passes between centres on the two sides of a line, to its right; if `downstream`, the
    way that water does at first.
    """
    faces, ways = model.grid.faces, np.zeros(len(model.grid.faces.width))
    own = np.flatnonzero(~faces.vertical & model.within(None, layers)[faces.ends].all(axis=0))
    # The nudge takes a line that runs through centres to one side of them.
    first, second = model.points[faces.ends[:, own], :2] + model.plan.tolerance * np.array([1.0, 0.618])
    for start, end in pairwise(line):
        left, then = (cross(end - start, point - start) > 0 for point in (first, second))
        meets = (cross(second - first, start - first) > 0) != (cross(second - first, end - first) > 0)
        ways[own] += meets * (left.astype(float) - then)
    if not ways.any():
        raise InputError("the line passes between no two cells")
    against = downstream and ways @ model.ambient.across < -1e-9 * model.throughflow
    return _Crossing(solute, cumulative, -ways if against else ways)


def intake(model: "CellModel", solute: int, cumulative: bool) -> Gauge:
    """The solute that the wells have removed; or else the concentration of their blended water."""
    return _Intake(solute, cumulative, model.trickle)
