"""The limits on a mesh. A limit at a point is one row; one along a line or over a zone is many."""

import math
from collections.abc import Hashable, Sequence
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, vstack
from scipy.spatial import KDTree

from remedcore._aquifer import gauges
from remedcore._aquifer.cells import gauges as cell_gauges
from remedcore._aquifer.cells.model import CellModel
from remedcore._aquifer.discretizations import AnyModel
from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import Probes
from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError, blaming
from remedcore._mesh import tracing
from remedcore._mesh.places import Lines, Region
from remedcore._mesh.polygons import along, lengths
from remedcore._planning.problem.definition import AMOUNTS, OF_SOLUTE, Definition, Extent, Limit, Pair, Spot
from remedcore._planning.problem.faces import around_faces
from remedcore._planning.problem.measure import Measure

_NEIGHBOURS = 8


class LimitValues(NamedTuple):
    """Each limit's value, and the point where a line or a zone has it."""

    values: Floats
    points: Floats


class Samples(NamedTuple):
    """The limits' values at all their points, and the `neighbours` of each. A limit's start at `first`."""

    values: Floats
    points: Floats
    neighbours: Indices
    first: Indices

    def of(self, limit: int) -> "Samples":
        start, end = np.append(self.first[limit : limit + 2], len(self.values))[:2]
        some = slice(start, end)
        return Samples(self.values[some], self.points[some], self.neighbours[some] - start, self.first[:1])

    def peaks(self, heights: Floats) -> Indices:
        return np.flatnonzero(heights >= heights[self.neighbours].max(axis=1))

    def climbed(self, heights: Floats, starts: Indices) -> Indices:
        """Return the highest of each start and its neighbours."""
        near = np.column_stack([starts, self.neighbours[starts]])
        return np.asarray(near[np.arange(len(near)), heights[near].argmax(axis=1)])


class Peaks(NamedTuple):
    """Rows, worst first, with their excess on their measure and its slope by their value."""

    rows: Indices
    excess: Floats
    slope: Floats


class _Sampled(NamedTuple):
    """Places, their weights on the nodes, and the places next to each."""

    points: Floats
    weights: csr_array
    neighbours: Indices


def located(model: AnyModel, key: str, names: Sequence[str], spots: Sequence[Spot]) -> csr_array:
    points = np.array([spot.at[:2] for spot in spots]).reshape(-1, 2)
    weights, inside = model.sample(points, [spot.depth for spot in spots])
    for at in np.flatnonzero(~inside)[:1]:
        what = "has a screen that lies" if math.inf > spots[at].depth.top > spots[at].depth.bottom else "lies"
        where = model.outside(points[at], spots[at].depth)
        raise InputError(f"{key}: {names[at]!r} at {list(spots[at].at)} {what} {where}")
    return weights


class LimitRows:
    """Row r reads `probe[r]` at the end of `period[r]`, adds `offset[r]`, and belongs to limit `owner[r]`.

    The probes also hold each observation's concentrations and, under a water table, each well's head. If
    mass has a price, the last reads what has been removed.
    """

    def __init__(self, definition: Definition, model: AnyModel) -> None:
        self._model, self._mass, limits = model, definition.units.solute_in_mass, definition.limits
        self._gauges: list[object] = []
        self._makers: Any = cell_gauges if isinstance(model, CellModel) else gauges
        self._blocks: list[tuple[csr_array, int, Floats]] = []
        self._known: dict[Hashable, tuple[Indices, Indices]] = {}
        self._count = 0
        named = {spot: limit.name for limit in limits for spot in limit.spots}
        named |= {one.spot: one.name for one in definition.observations}
        named |= {one.spot: one.name for one in definition.wells}
        self._spots = {spot: at for at, spot in enumerate(named)}
        self._weights = located(model, "limits", list(named.values()), list(named))
        self._definition, self._for_heads = definition, self._weights
        if definition.aquifer.refinement and named:
            rings, ring_of = around_faces(definition, np.array([spot.at[:2] for spot in named]))
            depths = [spot.depth for spot in named]
            self._for_heads = _means(
                ring_of, *model.sample(rings, [depths[at] for at in ring_of.tocsc().indices])
            )
        solutes = range(len(definition.aquifer.solutes))
        for quantity, solute in (*(("concentration", one) for one in solutes), ("head", 0), ("drawdown", 0)):
            spots = [limit.place for limit in limits if (limit.quantity, limit.solute) == (quantity, solute)]
            if quantity == "concentration":
                spots += [place.spot for place in definition.observations]
            self._add_spots(quantity, solute, [spot for spot in spots if isinstance(spot, Spot)])
        self._add_spots("well", 0, [well.spot for well in definition.wells if model.unconfined])
        found = [self._probes_of(limit) for limit in limits]
        if definition.prices.mass:
            self._add_gauges(
                [self._makers.intake(model, one, cumulative=True) for one in solutes], self._mass
            )
        counts = np.array([len(probes) for probes, _ in found], np.intp)
        self.first, self.owner = counts.cumsum() - counts, np.repeat(np.arange(len(limits)), counts)
        self.probe = np.concatenate([np.empty(0, np.intc), *(probes for probes, _ in found)], dtype=np.intc)
        self.period = np.array([limit.period - 1 for limit in limits], np.intc)[self.owner]
        self.neighbours: Indices | None = None
        if (counts > 1).any():
            self.neighbours = np.vstack(
                [near + first for (_, near), first in zip(found, self.first, strict=True)]
            )
        self.measure = Measure(limits)[self.owner]
        self._readings = self.period * np.intp(self._count) + self.probe
        self.probes, self._points = self._stacked()
        of = np.array([limit.quantity for limit in limits], object)[self.owner]
        self._heads, self.fallen = of == "head", of == "drawdown"
        self.offset = self._offset_in(model)

    def _offset_in(self, model: AnyModel) -> Floats:
        found = np.where(self._heads, model.datum, 0.0)
        if self.fallen.any():
            start = np.pad(model.start_head, (0, self.probes.weights.shape[1] - model.nodes))
            found[self.fallen] = -(self.probes.weights @ start)[self.probe[self.fallen]]
        return found

    def varied(self, definition: Definition, model: AnyModel) -> "LimitRows":
        """Return those in another aquifer. A drawdown counts from its own heads, and an amount is its own."""
        if any(limit.quantity in AMOUNTS for limit in definition.limits):
            return LimitRows(definition, model)
        twin = copy(self)
        twin.offset = self._offset_in(model)
        return twin

    def probe_at(self, quantity: str, spots: Sequence[Spot], solute: int = 0) -> Indices:
        return np.array([self._known[quantity, spot, solute][0][0] for spot in spots], np.intc)

    def values(self, readings: Floats) -> Floats:
        """Pick each row's value from the probes' readings at every period's end."""
        return np.asarray(readings.take(self._readings) + self.offset)

    def worst(self, values: Floats) -> Indices:
        """Return the row of each limit that comes nearest to its bound, or passes it most."""
        if self.neighbours is None:
            return np.asarray(self.first)
        return np.asarray(
            np.lexsort((-self.measure.sign * values[: len(self.owner)], self.owner))[self.first]
        )

    def worst_probes(self, period: int, readings: Floats) -> Indices:
        """Return those rows' probes for the limits of one period, given the readings at its end."""
        rows = np.flatnonzero(self.period == period)
        values = self.measure.sign[rows] * (readings[self.probe[rows]] + self.offset[rows])
        firsts = np.unique(self.owner[rows], return_index=True)[1]
        return np.asarray(self.probe[rows[np.lexsort((-values, self.owner[rows]))[firsts]]])

    def by_limit(self, values: Floats) -> LimitValues:
        rows = self.worst(values)
        return LimitValues(values[rows], self._points[self.probe[rows]])

    def samples(self, values: Floats) -> Samples:
        beside = np.arange(len(values))[:, None] if self.neighbours is None else self.neighbours
        return Samples(values, self._points[self.probe], beside, self.first)

    def peaks(self, values: Floats, most: int) -> Peaks:
        """Return the worst of the rows that come nearer to their bounds than any beside them."""
        rows = self.samples(values).peaks(self.measure.sign * values)
        rows = rows[np.argsort(-self.measure[rows].excess(values[rows]), kind="stable")[:most]]
        measure, values = self.measure[rows], values[rows]
        return Peaks(rows, measure.excess(values), measure.sign * measure.slope(values))

    def _add(self, weights: csr_array, column: int, points: Floats | None = None) -> Indices:
        """Enter probes whose weights start at this column of the state, and return their numbers."""
        count = weights.shape[0]
        self._blocks.append((weights, column, np.zeros((count, 2 + self._model.solid))))
        if points is not None:
            self._blocks[-1][2][:] = points
        self._count += count
        return np.arange(self._count - count, self._count)

    def _add_field(
        self, quantity: str, solute: int, weights: csr_array, points: Floats | None = None
    ) -> Indices:
        column = self._model.nodes * (1 + solute) * (quantity == "concentration")
        return self._add(-weights if quantity == "drawdown" else weights, column, points)

    def _add_gauges(self, made: list[object], scale: float) -> Indices:
        """Enter one probe for their sum."""
        column = (1 + self._model.fields) * self._model.nodes + len(self._gauges)
        self._gauges += made
        return self._add(csr_array(np.full((1, len(made)), scale)), column)

    def _add_spots(self, quantity: str, solute: int, spots: list[Spot]) -> None:
        spots = list(dict.fromkeys(spots))
        weights = self._for_heads if quantity in ("head", "drawdown") else self._weights
        probes = self._add_field(quantity, solute, weights[[self._spots[spot] for spot in spots]])
        for spot, probe in zip(spots, probes, strict=True):
            self._known[quantity, spot, solute] = np.array([probe]), np.zeros((1, _NEIGHBOURS), np.intp)

    def _probes_of(self, limit: Limit) -> tuple[Indices, Indices]:
        key, place, alone = limit.subject, limit.place, np.zeros((1, _NEIGHBOURS), np.intp)
        solute = limit.solute or 0
        if key in self._known:
            return self._known[key]
        with blaming(f"limits: {limit.name!r}"):
            if isinstance(place, Pair):
                outside, inside = (self._for_heads[[self._spots[spot]]] for spot in limit.spots)
                self._known[key] = self._add(csr_array((outside - inside) / place.distance), 0), alone
            elif limit.quantity == "influent":
                self._known[key] = (
                    self._add_gauges([self._makers.intake(self._model, solute, cumulative=False)], 1.0),
                    alone,
                )
            elif isinstance(place, Extent) and limit.quantity in AMOUNTS:
                self._known[key] = (
                    self._add_gauges(self._gauges_for(limit, place), self._mass),
                    alone,
                )
            elif isinstance(place, Extent):
                model, of_solute = self._model, limit.quantity in OF_SOLUTE
                points, weights, neighbours = (
                    _in_cells(model, place, of_solute)
                    if isinstance(model, CellModel)
                    else _sampled(model, place, None if of_solute else self._definition)
                )
                self._known[key] = self._add_field(limit.quantity, solute, weights, points), neighbours
        return self._known[key]

    def _gauges_for(self, limit: Limit, extent: Extent) -> list[object]:
        model, place, layers = self._model, extent.place, extent.layers
        if limit.quantity == "mass":
            solutes = range(len(model.aquifer.solutes)) if limit.solute is None else [limit.solute]
            region = place if isinstance(place, Region) else None
            return [made for solute in solutes for made in self._makers.stock(model, solute, region, layers)]
        assert place is not None
        lines = place if isinstance(place, Lines) else place.outline
        cumulative = limit.quantity == "mass_crossing"
        return [
            self._makers.crossing(model, limit.solute or 0, part, layers, cumulative, lines is place)
            for part in lines.parts
        ]

    def _stacked(self) -> tuple[Probes, Floats]:
        width = self._model.nodes * (1 + self._model.fields) + len(self._gauges)
        parts = [
            csr_array((part.data, part.indices + column, part.indptr), shape=(part.shape[0], width))
            for part, column, _ in self._blocks
        ]
        points = np.vstack([points for _, _, points in self._blocks])
        return Probes(csr_array(vstack(parts)), tuple(self._gauges)), points


def _means(ring_of: csr_array, weights: csr_array, inside: Flags) -> csr_array:
    return csr_array(diags_array(1 / np.maximum(ring_of @ inside, 1)) @ ring_of @ weights)


def _in_cells(model: CellModel, extent: Extent, of_solute: bool) -> _Sampled:
    """Those whose centres a zone holds, and those that its outline or a line passes through."""
    place, grid = extent.place, model.grid
    chosen = model.within(place if isinstance(place, Region) else None, extent.layers)
    if isinstance(place, Lines) or (place is not None and not chosen.any()):
        spacing = np.sqrt(grid.area.min()) / 4
        lines = (place if isinstance(place, Lines) else place.outline).parts
        ways = ((line, lengths(line)[-1]) for line in lines)
        points = [
            along(line, np.linspace(0, far, min(int(far / spacing), 100_000) + 2)) for line, far in ways
        ]
        chosen = model.within(None, extent.layers) & np.isin(
            np.arange(grid.size), grid.cells_at(np.vstack(points))[1]
        )
    if not chosen.any():
        raise InputError("it lies in no active cell")
    # A dry cell has no head to limit, and a rough model no solute outside its window.
    counted = model.wet > 0 if not of_solute else model.cells.rough.window if model.cells.rough else chosen
    chosen = chosen & counted if (chosen & counted).any() else chosen
    cells, ends = np.flatnonzero(chosen), grid.faces.among(chosen)[0].ends
    order = np.argsort(ends.ravel(), kind="stable")
    own, other = ends.ravel()[order], ends[::-1].ravel()[order]
    rank, near = (
        np.arange(len(own)) - np.searchsorted(own, own),
        np.arange(len(cells))[:, None].repeat(_NEIGHBOURS, 1),
    )
    near[own[rank < _NEIGHBOURS], rank[rank < _NEIGHBOURS]] = other[rank < _NEIGHBOURS]
    return _Sampled(model.points[cells], csr_array(eye_array(grid.size, format="csr")[cells]), near)


def _sampled(model: Model, extent: Extent, with_wells: Definition | None) -> _Sampled:
    """Between the nodes in a zone, and where its outline or a line meets an edge, a field has no peak."""
    body, plan, place = model.body, model.plan, extent.place
    points, held = plan.points, np.arange(plan.nodes)
    if place is not None:
        lines = place if isinstance(place, Lines) else place.outline
        held = held[:0] if isinstance(place, Lines) else held[place.holds(points, plan.tolerance)]
        points = np.vstack([points[held], *(tracing.cut(plan, part) for part in lines.parts)])
        rounded = np.round((points - plan.points[0]) / (10 * plan.tolerance))
        distinct = np.sort(np.unique(rounded, axis=0, return_index=True)[1])
        points, held = points[distinct], held[distinct[distinct < len(held)]]
        if isinstance(place, Lines) and not body.locator.find(points).inside.any():
            points = tracing.samples(body.locator, place)[0]
    found = body.locator.find(points[len(held) :])
    if not len(held) and not found.inside.any():
        raise InputError("it lies off the mesh")
    points = np.vstack([plan.points[held], points[len(held) :][found.inside]])
    weights = csr_array(
        vstack([eye_array(plan.nodes, format="csr")[held], found.weights[np.flatnonzero(found.inside)]])
    )
    if with_wells and with_wells.aquifer.refinement:
        rings, ring_of = around_faces(with_wells, points)
        if len(rings) > len(points):
            found = body.locator.find(rings)
            weights = _means(ring_of, found.weights, found.inside)
    count = min(_NEIGHBOURS if not isinstance(place, Lines) else 2, len(points) - 1) + 1
    near = np.reshape(KDTree(points).query(points, count)[1], (len(points), count))
    near = np.hstack(
        [near[:, 1:], np.repeat(np.arange(len(points))[:, None], _NEIGHBOURS + 1 - count, axis=1)]
    )
    if not body.solid:
        return _Sampled(points, weights, near)
    sheets = np.flatnonzero(body.in_layers(extent.layers))
    levels, surfaces, own = (
        np.union1d(sheets, sheets + 1),
        body.surfaces(body.materials_at(points)),
        len(points),
    )
    stacked = np.vstack([near + at * own for at in range(len(levels))])
    for column, way in ((-1, own), (-2, -own)):  # the two furthest in plan give way to those above and below
        other = np.arange(len(stacked)) + way
        stacked[:, column] = np.where((other >= 0) & (other < len(stacked)), other, other - way)
    one_level = np.eye(len(body.number))[:, :, None].repeat(own, axis=2)
    return _Sampled(
        np.vstack([np.column_stack([points, surfaces[level]]) for level in levels]),
        csr_array(vstack([body.lifted(weights, one_level[level]) for level in levels])),
        stacked,
    )
