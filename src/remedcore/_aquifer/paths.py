"""Where the water goes: path lines and capture zones, under the flow at each period's end."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from remedcore._aquifer.body import to_levels
from remedcore._aquifer.model import Model
from remedcore._arrays import Flags, Floats, Indices
from remedcore._kernels.tracks import Fate, Tracker
from remedcore._mesh.geometry import mean_slopes
from remedcore._mesh.locate import Locator
from remedcore._mesh.mesh import Mesh, edge_keys

# A capture zone is traced on a lattice of this many points a side.
_LATTICE = 90


@dataclass(frozen=True, eq=False)
class Sinks:
    """Wells: where they are, their nodal weights, and their rates (periods, wells) in length^3 / time."""

    points: Floats
    weights: csr_array
    rates: Floats


class Paths:
    """A place is x, y and a level, which is zero in two dimensions. Work is done near the origin.

    `heads` are at the periods' ends, and `leaving` is the budget's. A particle moves with the mobile water,
    or else as a `solute` does on average if it sorbs linearly.
    """

    def __init__(
        self,
        model: Model,
        heads: Floats,
        leaving: Mapping[int, tuple[Indices, Floats]],
        wells: Sinks,
        solute: int | None,
    ) -> None:
        self._model, self._heads, self._leaving, self._wells = model, heads, leaving, wells
        self._flows: dict[int, tuple[Floats, Floats, Floats]] = {}
        self._solute, self._origin = solute, model.plan.points.min(axis=0)
        halves = {3: [[0, 1, 2]], 4: [[0, 1, 2], [0, 2, 3]]}
        triangles = np.vstack(
            [cells[:, halves[cells.shape[1]]].reshape(-1, 3) for cells in model.plan.blocks]
        )
        triangles = np.ascontiguousarray(triangles, np.intc)
        mesh = Mesh(model.plan.points - self._origin, (triangles,))
        width = 2 * mesh.areas / np.linalg.norm(mesh.sides()[0], axis=2).max(axis=1)
        self._locator = Locator(mesh)
        self._tracker = Tracker(np.ascontiguousarray(mesh.points), triangles, _neighbours(triangles), width)
        self._in_plan = model.body.locator.weights(wells.points)
        # Which levels each well draws on: (levels, wells).
        self._screens = np.array([wells.weights[:, level].sum(axis=1) > 0 for level in model.body.number])

    def _pores(self, period: int) -> tuple[Floats, Floats]:
        """Return each element's saturated share, and the volume in a unit area that a particle must pass."""
        model, materials = self._model, self._model.materials
        wet = materials.wet(model.body.at_elements(self._heads[period]) + model.datum)
        if self._solute is None:
            return wet, materials.thickness * wet * materials.porosity
        return wet, materials.capacity(wet, self._solute)

    def _flow_in(self, period: int) -> tuple[Floats, Floats, Floats]:
        if period not in self._flows:
            self._flows[period] = self._flow(period)
        return self._flows[period]

    def _flow(self, period: int) -> tuple[Floats, Floats, Floats]:
        """Return the tracker's velocities, radii and sinks."""
        model, head = self._model, self._heads[period]
        body, plan, materials = model.body, model.plan, model.materials
        wet, pores = self._pores(period)
        faces = np.stack(body.faces(head), axis=1)
        along = -np.einsum("se,seij,sfej->sfie", wet, materials.transmissivity, mean_slopes(plan, faces))
        down = (
            materials.vertical_conductivity / materials.height * plan.at_elements(faces[:, 0] - faces[:, 1])
        )
        flux = self._smoothed(np.concatenate([along, np.stack([down, down], axis=1)[:, :, None]], axis=2))
        velocity = (flux / self._smoothed(pores)[:, None, None]).reshape(-1, 3, plan.nodes).transpose(0, 2, 1)
        speeds = np.hypot(flux[:, :, 0], flux[:, :, 1])
        passing = to_levels(speeds[:, 0], speeds[:, 1]) / 2 if body.solid else speeds[:, 0]
        return np.ascontiguousarray(velocity), *self._sinks(period, passing)

    def _sinks(self, period: int, passing: Floats) -> tuple[Floats, Floats]:
        """Size the sinks, given the discharge (levels, plan nodes) that passes them.

        The smoothed flow has no singularities, so a sink takes all that enters a circle. A weak one's is as
        wide as the strip that carries its rate; a strong one draws the water in, to within an element.
        """
        body, plan, tiny = self._model.body, self._model.plan, 1e-200
        leaving = np.bincount(*self._leaving[period], body.nodes)[body.number]
        radii = _radius(leaving / (passing + tiny), plan.node_sizes) / 2
        radii[:, np.unique(plan.outline)] *= 1e-9  # there, particles reach the edge itself
        around = ((self._in_plan @ passing.T).T * self._screens).sum(axis=0)
        width = np.maximum(self._wells.rates[period], 0) / (around + tiny)
        first, last = self._screens.argmax(axis=0), len(self._screens) - self._screens[::-1].argmax(axis=0)
        sinks = [*(self._wells.points - self._origin).T, _radius(width, self._in_plan @ plan.node_sizes)]
        radii = np.ascontiguousarray(radii if body.solid else radii[[0, 0]])
        return radii, np.column_stack([*sinks, first - 0.5, last - 0.5])

    def _smoothed(self, values: Floats) -> Floats:
        """Average values (..., elements) at the nodes."""
        plan = self._model.plan
        sums = (values * plan.areas).reshape(-1, plan.elements) @ plan.corners
        return np.asarray(sums / (plan.areas @ plan.corners)).reshape(*values.shape[:-1], -1)

    def follow(self, places: Floats, record: bool, until: float = np.inf) -> tuple[Indices, list[Floats]]:
        """Return the well that takes each particle, or a negative number.

        To `record` is to return each one's rows of time, x, y and level too.
        """
        start = places - [*self._origin, 0]
        triangles = self._locator.find(start[:, :2]).element.astype(np.intc)
        fates = np.where(triangles < 0, Fate.LEFT, Fate.MOVING).astype(np.intc)
        trails, now, time = (
            [[np.array([[0, *place]])] for place in start] if record else [],
            start.copy(),
            0.0,
        )
        for period, length in enumerate(self._model.aquifer.periods):
            if time >= until or not (fates == Fate.MOVING).any():
                break
            pieces = self._tracker.advance(
                *self._flow_in(period), min(length, until - time), now, triangles, fates, record
            )
            for trail, piece in zip(trails, pieces, strict=True):
                trail.append(piece + np.array([time, 0, 0, 0]))
            time += length
        return fates, [np.vstack(trail) + np.array([0, *self._origin, 0]) for trail in trails]

    def capture_zones(self) -> list[list[list[Floats]]]:
        """Return for each well the polygons, each a ring and its holes, whose water it takes in the end.

        In three dimensions that is the water which starts level with the middle of its screen.
        """
        plan, wells = self._model.plan, self._wells
        working = np.flatnonzero((wells.rates > 0).any(axis=0)).tolist()
        levels = {well: float(np.flatnonzero(self._screens[:, well]).mean()) for well in working}
        probes = plan.centres[:: 1 + 4 * plan.elements // _LATTICE**2]
        takers = {level: self._takers(probes, level) for level in set(levels.values())}
        zones: list[list[list[Floats]]] = [[] for _ in wells.points]
        for well, level in levels.items():
            margin = 2 * (self._in_plan @ plan.node_sizes)[well]
            zones[well] = self._zone(
                well, level, np.vstack([wells.points[well], probes[takers[level] == well]]), margin
            )
        return zones

    def _zone(self, well: int, level: float, known: Floats, margin: float) -> list[list[Floats]]:
        """Trace a zone on a lattice around the points `known` to be in it, widened until it holds all."""
        from contourpy import FillType, contour_generator

        until, radius = self._last_entry(well)
        if until <= 0:
            angles = np.linspace(0, 2 * np.pi, _LATTICE, endpoint=False)[[*range(_LATTICE), 0]]
            return [[self._wells.points[well] + radius * np.column_stack([np.cos(angles), np.sin(angles)])]]
        low, high = known.min(axis=0), known.max(axis=0)
        low, high = low - margin - 0.15 * (high - low), high + margin + 0.15 * (high - low)
        for _ in range(8):
            x, y = np.meshgrid(*np.linspace(low, high, _LATTICE).T)
            taken = self._taken(np.stack([x, y], axis=2), known, well, level, until)
            cut = np.array([[taken[:, end].any(), taken[end].any()] for end in (0, -1)])
            if not cut.any():
                break
            low, high = low - cut[0] * (high - low), high + cut[1] * (high - low)
        smooth = scipy.ndimage.gaussian_filter(1.0 * taken, 0.7)
        found: Any = contour_generator(x, y, smooth, fill_type=FillType.OuterOffset).filled(0.5, 2)
        return [np.split(rings, offsets[1:-1]) for rings, offsets in zip(*found, strict=True)]

    def _taken(self, lattice: Floats, known: Floats, well: int, level: float, until: float) -> Flags:
        """Follow every third row and column, and of the rest only those near the zone's edge."""
        sparse = lattice[1::3, 1::3]
        rough = (self._takers(sparse.reshape(-1, 2), level, until) == well).reshape(sparse.shape[:2])
        seen = rough.copy()
        seen.flat[KDTree(sparse.reshape(-1, 2)).query(known)[1]] = True
        taken, unsure = (
            part.repeat(3, axis=0).repeat(3, axis=1)
            for part in (
                rough,
                scipy.ndimage.maximum_filter(seen, 3) != scipy.ndimage.minimum_filter(rough, 3),
            )
        )
        taken[unsure] = self._takers(lattice[unsure], level, until) == well
        return np.asarray(taken)

    def _last_entry(self, well: int) -> tuple[float, float]:
        """Water that enters a well's circle waits for what is in it. Return the last time to enter.

        If there is none, all that was pumped came from within the radius that is returned too.
        """
        rates, lengths = np.maximum(self._wells.rates[:, well], 0), np.array(self._model.aquifer.periods)
        last, screen = int(np.flatnonzero(rates)[-1]), self._screens[:, well]
        pores = (self._in_plan @ self._smoothed(self._pores(last)[1]).T)[well]
        held = np.pi * (to_levels(*[pores[:, None] / 2] * 2)[screen] if len(screen) > 1 else pores).sum()
        pumped, radius = np.cumsum([0, *(rates * lengths)]), self._flow_in(last)[2][well, 2]
        until = np.interp(pumped[-1] - held * radius**2, pumped, np.cumsum([0, *lengths]), left=0)
        return float(until), float(np.sqrt(pumped[-1] / held))

    def _takers(self, points: Floats, level: float, until: float = np.inf) -> Indices:
        return self.follow(np.column_stack([points, np.full(len(points), level)]), False, until)[0]


def _radius(width: Floats, size: Floats) -> Floats:
    return np.minimum(width / (2 + width / (2 * size)), size)


def _neighbours(triangles: Indices) -> Indices:
    """Return the triangle across from each corner, or -1."""
    keys = edge_keys(np.roll(triangles, -1, axis=1), np.roll(triangles, -2, axis=1)).ravel()
    order, across = np.argsort(keys), np.full(len(keys), -1, np.intc)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    across[order[shared]], across[order[shared + 1]] = order[shared + 1] // 3, order[shared] // 3
    return across.reshape(-1, 3)
