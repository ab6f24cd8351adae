"""A user's own model as a site has it: immutable, and shared by every run."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import Delaunay

from remedcore._aquifer.base import Discrete
from remedcore._aquifer.cells.boundaries import stress_at
from remedcore._aquifer.cells.definition import Rough, Stepping
from remedcore._aquifer.cells.departures import departed
from remedcore._aquifer.cells.flow import Demand, Flow, Settler, UnsettledError
from remedcore._aquifer.cells.marching import March, shared_out, unsettled
from remedcore._aquifer.cells.region import Region
from remedcore._aquifer.cells.solving import Matrix
from remedcore._aquifer.cells.stream import Stream, absent_at
from remedcore._aquifer.cells.timeline import OwnStride, Timeline, own_strides
from remedcore._aquifer.cells.transport import Carrying
from remedcore._aquifer.definition import Aquifer, Depth
from remedcore._aquifer.fields import evaluate
from remedcore._aquifer.ports import Ports
from remedcore._arrays import Flags, Floats, Indices
from remedcore._mesh import places

_T = TypeVar("_T")


class _Outset(NamedTuple):
    """When the plan starts: the heads, the plumes (domains, solutes, cells), and the first stride's flow if
    no well of the site's pumps, with a factor that suits it.
    """

    head: Floats
    plumes: Floats
    flow: Flow
    matrix: Matrix | None


class CellModel(Discrete):
    """Its nodes are the active cells. A dry cell has its bottom for a head, and no solute."""

    datum, solid = 0.0, True

    def __init__(self, aquifer: Aquifer) -> None:
        assert aquifer.cells is not None
        self.aquifer, self.cells = aquifer, aquifer.cells
        self.conductivity_factor = evaluate(aquifer.departure.conductivity, self.cells.system.grid.points)
        self.system = departed(self.cells.system, aquifer.departure, self.conductivity_factor)
        self.grid, self.transport = self.system.grid, bool(aquifer.solutes)
        self.nodes, self.points, self.plan = self.grid.size, self.grid.points, self.grid.mesh
        self.unconfined = bool(self.system.conduction.filling.convertible.any())
        self.linear = False
        self.domains = aquifer.domains
        self._known = self.system.known

    def _shared(self, key: object, make: Callable[[], _T], known: dict[object, Any] | None = None) -> _T:
        known = self._known if known is None else known
        if key not in known:
            known[key] = make()
        return known[key]  # type: ignore[no-any-return]

    def varied(self, aquifer: Aquifer) -> "CellModel":
        """Return the model of an aquifer with another departure, which keeps the steps; or of other cells."""
        twin = CellModel(aquifer)
        if twin.cells.system is self.cells.system:
            whole, own = (one and one.of(twin.system) for one in (self._region(), self.region))
            twin.system.known.setdefault("region", whole)
            vars(twin).update(timeline=self.timeline.of(twin.system), region=own)
        return twin

    def retimed(self, aquifer: Aquifer) -> "CellModel":
        """Return the model of an aquifer that differs only in its periods, or in where its rates change."""
        twin = CellModel(aquifer)
        twin._known = self._known
        return twin

    def _unpumped(self, settler: Settler, own: OwnStride, head: Floats) -> Flow:
        stride = own.part(*own.clock.transport, 0)
        try:
            return settler.settle(Demand(stress_at(self.system, own.clock), stride.pace, head, 0 * head))
        except UnsettledError as error:
            raise unsettled(self.system, error, own.clock.period) from None

    def _first(self) -> tuple[Flow, Matrix | None]:
        """The model's very first stride."""

        def found() -> tuple[Flow, Matrix | None]:
            settler = Settler(self.system)
            return self._unpumped(
                settler, next(own_strides(self.system, np.inf)), self.system.first_head
            ), settler.matrix

        return self._shared("first", found)

    def _region(self, rough: Rough | None = None) -> Region | None:
        if not self.transport:
            return None
        given = (rough.window, not rough.screening) if rough else (None, True)
        known = (rough or self.system).known
        return self._shared("region", lambda: Region(self.system, self._first()[0].head, *given), known)

    @cached_property
    def region(self) -> Region | None:
        return self._region(self.cells.rough)

    def _crossing(self, number: int) -> float:
        """Return the least time in which solute crosses a cell, in one of the model's strides as it is."""
        times, head = self.system.known.get("crossing", ((), self.system.first_head))
        region, nothing = self._region(), Ports.none(self.nodes, len(self.system.solutes))
        assert region is not None
        settler = Settler(self.system, (matrix := self._first()[1]) and matrix.shared())
        for at, own in enumerate(own_strides(self.system, np.inf) if number >= len(times) else ()):
            if at > number:
                break
            if at >= len(times):
                flow = self._unpumped(settler, own, head) if at else self._first()[0]
                explicit = isinstance(own.steps, Stepping) and own.steps.explicit
                times, head = (
                    (*times, Stream(region, flow, nothing, np.empty(0), 0).crossing_time(explicit)),
                    flow.head,
                )
        self.system.known["crossing"] = times, head
        return float(times[number])

    @cached_property
    def timeline(self) -> Timeline:
        cells = self.cells
        found = Timeline(self.system, cells.start, self.aquifer.periods, cells.changes, self._crossing)
        if cells.rough:
            found.coarsen(cells.rough)
        return found

    @cached_property
    def outset(self) -> _Outset:
        return self._shared(("outset", self.cells.start), self._after_history)

    def _after_history(self) -> _Outset:
        system, head, start = self.system, self.system.first_head, self.cells.start
        plumes = np.zeros((self.domains, len(system.solutes), self.nodes))
        for number, solute in enumerate(system.solutes):
            plumes[: len(solute.domains), number] = [
                one.start * system.carrier.active for one in solute.domains
            ]
        if not start:
            return _Outset(head, plumes, *self._first())
        length, region = sum(one.length for one in system.periods[:start]), self._region()
        timeline = Timeline(system, 0, [length], frozenset(), self._crossing)
        settler = Settler(system, (matrix := self._first()[1]) and matrix.shared())
        march = March(
            settler, timeline, region, Ports.none(self.nodes, len(system.solutes)), self.aquifer.least_flux
        )
        own, stride = region.own(plumes) if region else plumes, -1
        for step in timeline.steps:
            try:
                if step.stride != stride:
                    march.stride(stride := step.stride, head, np.empty(0))
                    head, own = march.flow.head, march.opened(own)
                own = shared_out([one.take() for one in march.passages(own, step)], step) if region else own
            except UnsettledError as error:
                raise unsettled(system, error, timeline.strides[stride].clock.period) from None
        plumes[..., region.cells if region else slice(None)] = own
        first = next(one for one in own_strides(system, np.inf) if one.clock.period == start)
        return _Outset(head, plumes, self._unpumped(settler, first, head), settler.matrix)

    @property
    def ambient(self) -> Flow:
        return self.outset.flow

    @cached_property
    def start_head(self) -> Floats:
        """If the first stride is steady, the heads that it has with none of the site's wells at work."""
        demand = self.ambient.balance.demand
        if not demand.pace:
            return self.ambient.head
        head = self.outset.head.copy()
        head[demand.stress.fixed.cells] = demand.stress.heads
        return head

    @property
    def first_head(self) -> Floats:
        return self.start_head

    @cached_property
    def start(self) -> Floats:
        plumes = self.outset.plumes * evaluate(self.aquifer.departure.plume, self.points)
        for plume, held in zip(
            plumes[:1].reshape(-1, self.nodes), self.ambient.balance.demand.stress.held, strict=True
        ):
            plume[held.cells] = held.values
        if region := self._region():
            wet = region.own(self.system.carrier.filling.wet(self.outset.head)[0])
            plumes[0][:, region.cells[absent_at(region, self.outset.head, wet)]] = 0
        return np.concatenate([self.start_head, plumes.ravel()])

    def held(self, state: Floats) -> Floats:
        system, found = self.system, np.zeros((len(self.system.solutes), 2))
        plumes = state[self.nodes : self.nodes * (1 + self.fields)].reshape(self.domains, -1, self.nodes)
        wet = system.carrier.filling.wet(state[: self.nodes])[0]
        for number, solute in enumerate(system.solutes):
            for at, domain in enumerate(solute.domains):
                thickness = system.carrier.filling.full if at and not system.carrier.older else wet
                found[number, : 1 + bool(at)] += (self.grid.area * thickness) @ domain.held(
                    plumes[at, number]
                )
        return found

    def grid_numbers(self) -> tuple[float | None, float | None]:
        """Return the largest Peclet and Courant numbers before any well of the site's pumps."""
        if not self.region:
            return None, None
        nothing = Ports.none(self.nodes, len(self.system.solutes))
        stream, peclet = Stream(self.region, self.ambient, nothing, np.empty(0), self.aquifer.least_flux), 0.0
        own = (np.abs(stream.across) > 1e-9 * self.throughflow) & ~self.region.faces.vertical
        own &= stream.taking_part[self.region.faces.ends].all(axis=0)
        for number, plume in enumerate(self.region.own(self.plumes(self.start))):
            main = Carrying(stream, number, plume).dispersion()[0][own]
            peclet = max(
                peclet, float((np.abs(stream.across[own]) / main).max(initial=0)) if main.all() else np.inf
            )
        return peclet, max(one.duration for one in self.timeline.steps) / stream.crossing_time(summed=False)

    def fixed_heads(self) -> Indices:
        return self.ambient.balance.demand.stress.fixed.cells

    def fixed_concentrations(self, solute: int, period: int) -> Indices:
        return self.timeline.stress(self.timeline.steps[self.first_step[period]].stride).held[solute].cells

    @cached_property
    def throughflow(self) -> float:
        return float(np.abs(self.ambient.net).sum() / 2)

    @cached_property
    def typical_flux(self) -> float:
        faces, wet = self.grid.faces, self.system.conduction.filling.wet(self.ambient.head)[0]
        areas = faces.width * np.where(faces.vertical, 0, wet[faces.ends].mean(axis=0))
        return (
            float(np.median(np.abs(self.ambient.across[areas > 0]) / areas[areas > 0]))
            if areas.any()
            else 0.0
        )

    def within(self, region: places.Region | None, layers: tuple[int, ...] | None) -> Flags:
        """Return the cells whose centres lie in a region and in some layers."""
        found = np.ones(self.nodes, bool) if layers is None else np.isin(self.grid.layer, layers)
        if region is not None:
            found[found] = region.holds(self.points[found, :2], self.plan.tolerance)
        return found

    @cached_property
    def wet(self) -> Floats:
        """Each cell's wet thickness at the start."""
        return self.system.conduction.filling.wet(self.start_head)[0]

    def sample(self, points: Floats, depths: Sequence[Depth]) -> tuple[csr_array, Flags]:
        """A screen's cells count by the transmissivity that it meets at the start; if it is all dry, by that
        of their whole thickness. A point on the face between two layers is the upper cell's.
        """
        grid, (rows, cells) = self.grid, self.grid.cells_at(points)
        depths = list(depths) * (len(points) if len(depths) == 1 else 1)
        top, bottom = np.reshape([(one.top, one.bottom) for one in depths], (-1, 2))[rows].T
        layers = [depths[row].layers for row in rows.tolist()]
        listed = [
            own is None or layer in own for own, layer in zip(layers, grid.layer[cells].tolist(), strict=True)
        ]
        low, high = np.maximum(bottom, grid.bottom[cells]), np.minimum(top, grid.top[cells])
        reached = np.array(listed, bool) & np.where(top == bottom, low <= high, low < high)
        reached[1:] &= ~((top == bottom)[1:] & reached[:-1] & (rows[1:] == rows[:-1]))
        whole = (
            reached
            * np.where(top == bottom, 1, high - low)
            * (self.system.conduction.conductivity[cells] + 1e-100)
        )
        water = np.minimum(high, (grid.bottom + self.wet)[cells]) - low
        weights = whole * np.clip(water / np.where(high > low, high - low, np.inf), 0, 1)
        weights = np.where(np.bincount(rows, weights, len(points))[rows] > 0, weights, whole)
        totals, own = np.bincount(rows, weights, len(points)), weights > 0
        found = csr_array(
            (weights[own] / totals[rows[own]], (rows[own], cells[own])), (len(points), self.nodes)
        )
        return found, totals > 0

    @cached_property
    def unfit(self) -> Flags:
        """The cells in which no well can pump: the dry ones, and those with a fixed head."""
        found = self.wet <= 0
        found[self.fixed_heads()] = True
        return found

    def refusal(self, weights: csr_array) -> tuple[int, str] | None:
        """Return the first of some wells that could not pump, and why."""
        for at in np.flatnonzero(self.unfit[weights.indices])[:1]:
            wet = self.wet[weights.indices[at]] > 0
            why = "whose head is fixed, so MODFLOW would ignore it" if wet else "which is dry at the start"
            cell = self.grid.named(self.grid.user[weights.indices[at]])
            return int(np.searchsorted(weights.indptr, at, side="right")) - 1, f"lies in {cell}, {why}"
        return None

    def outside(self, point: Floats, depth: Depth) -> str:
        grid = self.grid
        if not len(polygons := grid.polygons_at(point[None, :2]).indices):
            return "outside the model's grid"
        layer = min(depth.layers) if depth.layers and len(grid.shape) > 1 else 0
        user = grid.plan.numbers[polygons[0]] + layer * int(np.prod(grid.shape[1:]))
        if grid.number[user] < 0 and depth.top == np.inf:
            return f"in {grid.named(user)}, which is inactive"
        return f"in no active cell at that depth, under {grid.named(grid.plan.numbers[polygons[0]])}"

    @cached_property
    def columns(self) -> tuple[Floats, Indices]:
        first, own = np.unique(self.grid.column, return_index=True, return_inverse=True)[1:]
        return self.points[first, :2], own

    def from_above(self, points: Floats) -> tuple[Flags, Callable[[Floats, bool], Floats]]:
        """A concentration is its cell's. Heads run straight between centres, so that they have contours."""
        from scipy.interpolate import LinearNDInterpolator

        (rows, cells), (centres, column), plan = self.grid.cells_at(points), self.columns, self.plan
        inside, firsts = np.bincount(rows, minlength=len(points)) > 0, np.unique(rows, return_index=True)[1]
        rim, shares = np.unique(plan.outline), plan.at_nodes(np.ones(plan.elements))
        triangles = Delaunay(np.vstack([centres, plan.points[rim]]) - centres[0])

        def seen(values: Floats, highest: bool) -> Floats:
            found = np.zeros(len(points))
            if highest:
                found[inside] = np.maximum.reduceat(values[cells], firsts)
                return found
            wet = values > self.grid.bottom
            order = np.lexsort((self.grid.top * np.where(wet, -1, 1), ~wet, column))
            own = values[order[np.unique(column[order], return_index=True)[1]]]
            known = np.append(own, (plan.at_nodes(own) / shares)[rim])
            found[inside] = LinearNDInterpolator(triangles, known, own.mean())(points[inside] - centres[0])
            return found

        return inside, seen

    @cached_property
    def first_step(self) -> Indices:
        return self.timeline.first_step

    @property
    def step_size(self) -> int:
        graph = self.region.graph if self.region else None
        return len(self.system.solutes) * (graph.factor_size + 200 * graph.ends.shape[1]) if graph else 0

    @property
    def turns(self) -> int:
        return len(self.timeline.steps)

    @property
    def size(self) -> int:
        return 600 * (1 + len(self.system.solutes)) * self.nodes + self.grid.graph.factor_size

    def thread_size(self, each: float, history: bool) -> float:
        return (2 + history) * self.grid.graph.factor_size + 8 * (100 + 10 * each) * self.nodes
