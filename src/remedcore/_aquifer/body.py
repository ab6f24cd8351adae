"""The aquifer's nodes: a mesh in plan, at one level in two dimensions and at several in three."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from remedcore._aquifer.averaging import AveragedMaterials
from remedcore._aquifer.definition import WHOLE_DEPTH, Aquifer, Depth
from remedcore._aquifer.materials import Materials
from remedcore._arrays import Flags, Floats, Indices, Number
from remedcore._errors import blaming
from remedcore._mesh.grid import Grid
from remedcore._mesh.locate import Locator
from remedcore._mesh.ordering import ordered
from remedcore._resources import Resources

_BYTES_A_NODE = {False: 1500, True: 7000}


def mesh_size(aquifer: Aquifer, plan_nodes: float) -> float:
    """Return about how many bytes a model takes, before any factor."""
    return _BYTES_A_NODE[bool(aquifer.layers)] * plan_nodes * aquifer.levels


def require_mesh(aquifer: Aquifer, plan_nodes: float) -> None:
    resources: Resources = aquifer.resources
    with blaming("mesh"):
        resources.require(
            mesh_size(aquifer, plan_nodes), f"a mesh of {plan_nodes * aquifer.levels:,.0f} nodes"
        )


class Body:
    """`number` (levels, plan nodes) is each node's place in the model, which is the order of elimination."""

    def __init__(self, aquifer: Aquifer) -> None:
        require_mesh(aquifer, aquifer.layout.nodes)
        self._aquifer, self.solid = aquifer, bool(aquifer.layers)
        grid, mesh = aquifer.grid or aquifer.layout, aquifer.layout.mesh()
        angle = grid.frame.angle if isinstance(grid, Grid) else 0.0
        self.domain = ordered(mesh.extruded(aquifer.levels - 1) if self.solid else mesh, angle)
        self.plan, self.nodes = mesh if self.solid else self.domain.mesh, self.domain.mesh.nodes
        numbers = np.argsort(self.domain.order) if self.solid else np.arange(self.nodes)
        self.number: Indices = numbers.reshape(aquifer.levels, -1).astype(np.intc)
        self.locator = Locator(self.plan)
        self.materials = (
            AveragedMaterials(aquifer, self.plan)
            if aquifer.refinement
            else self.materials_at(self.plan.centres)
        )
        self._water_tables: Floats | None = None

    def settle_under(self, heads: Floats) -> None:
        """From now on an unconfined layer's sheets lie between its bottom and these heads."""
        layer = self.materials.layer
        self._water_tables = self.faces(heads)[0][np.searchsorted(layer, layer)]
        self.materials.height = self.sheets(self.materials)[1]
        vars(self).pop("points", None)

    def sheets(self, here: Materials) -> tuple[Floats, Floats]:
        """Return the elevation of each sheet's top, and its thickness: (sheets, points)."""
        if (tables := self._water_tables) is None:
            return here.surfaces[:-1], here.thickness
        wet = here.wet(tables if here is self.at_nodes else tables @ self.locator.nearest(here.points).T)
        return here.layer_bottom + wet * (here.surfaces[:-1] - here.layer_bottom), wet * here.thickness

    def surfaces(self, here: Materials) -> Floats:
        """Return the elevation of each level of nodes."""
        tops, thickness = self.sheets(here)
        return here.surfaces if self._water_tables is None else np.vstack([tops[:1], tops - thickness])

    def varied(self, aquifer: Aquifer) -> "Body":
        twin = copy(self)
        twin._aquifer, twin.materials, twin.at_nodes = (
            aquifer,
            self.materials.varied(aquifer),
            self.at_nodes.varied(aquifer),
        )
        return twin

    def materials_at(self, points: Floats) -> Materials:
        return Materials(self._aquifer, points, self.plan.tolerance)

    @cached_property
    def at_nodes(self) -> Materials:
        return self.materials_at(self.plan.points)

    @cached_property
    def points(self) -> Floats:
        """Each node's place; with its elevation, in three dimensions."""
        if not self.solid:
            return self.plan.points
        return np.column_stack([self.domain.mesh.points[:, :2], self.gathered(self.surfaces(self.at_nodes))])

    def gathered(self, values: Floats) -> Floats:
        """Put values (levels, plan nodes) in the model's order."""
        out = np.empty(self.nodes)
        out[self.number] = values
        return out

    def by_block(self, values: NDArray[Number]) -> list[NDArray[Number]]:
        """Cut values (sheets, plan elements, ...) into those of each block's elements."""
        parts = self.plan.split(values.swapaxes(0, 1))
        return [part.swapaxes(0, 1).reshape(-1, *values.shape[2:]) for part in parts]

    @cached_property
    def places(self) -> Indices:
        """Each element's (sheets, plan elements) in the kernels' chain, which has the last block first."""
        numbers = np.arange(self.materials.thickness.size).reshape(-1, self.plan.elements)
        return np.argsort(np.concatenate(self.by_block(numbers)[::-1])).reshape(numbers.shape)

    def faces(self, state: Floats) -> tuple[Floats, Floats]:
        """Return nodal values at each sheet's top and bottom: (sheets, plan nodes)."""
        levels = state[self.number]
        return (levels[:-1], levels[1:]) if self.solid else (levels, levels)

    def at_elements(self, state: Floats) -> Floats:
        return self.plan.at_elements(np.mean(self.faces(state), axis=0))

    def from_sheets(self, values: Floats, weights: Floats) -> Floats:
        """Return for each node the weighted mean of values (sheets, plan nodes) above and below it."""
        if not self.solid:
            return np.asarray(values[0])
        return self.gathered(to_levels(values * weights, values * weights) / to_levels(weights, weights))

    def in_layers(self, layers: tuple[int, ...] | None) -> Flags:
        """Return which sheets belong to some layers, or all: (sheets, 1)."""
        if layers is None:
            return np.ones_like(self.materials.seam)
        return np.isin(self.materials.layer, layers)[:, None] & ~self.materials.seam

    def vertical(
        self,
        here: Materials,
        depths: Sequence[Depth] = (WHOLE_DEPTH,),
        wet: Floats | float = 1.0,
        columns: Indices | slice = slice(None),
    ) -> Floats:
        """Return the transmissivity (levels, points) that each depth, or one for all, gives to each level.

        The points are some `columns` of `here`. A depth of no length draws on its sheet.
        """
        conducting = (here.conductivity * here.thickness * wet)[:, columns]
        if not self.solid:
            return np.asarray(conducting)
        tops, thickness = (part[:, columns] for part in self.sheets(here))
        distinct = {depth: at for at, depth in enumerate(dict.fromkeys(depths))}
        which = [distinct[depth] for depth in depths]
        high, low = np.array([(depth.top, depth.bottom) for depth in distinct])[which].T
        chosen = np.hstack([self.in_layers(depth.layers) for depth in distinct])[:, which]
        start, end = (np.clip((tops - elevation) / thickness, 0, 1) for elevation in (high, low))
        lower = chosen * conducting * (end**2 - start**2) / 2
        screened = to_levels(chosen * conducting * (end - start) - lower, lower)
        level = start.sum(axis=0)
        point = np.maximum(1 - np.abs(np.arange(len(screened))[:, None] - level), 0)
        host = conducting[np.minimum(level.astype(int), len(conducting) - 1), np.arange(len(level))]
        return np.where(screened.any(axis=0), screened, host * point * (point > 1e-12))

    def lifted(self, weights: csr_array, vertical: Floats) -> csr_array:
        """Spread each row of weights in plan over the levels, in proportion to its column of `vertical`."""
        if not self.solid:
            return weights
        rows = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
        values = weights.data * (vertical / vertical.sum(axis=0))[:, rows]
        level, entry = np.nonzero(values)
        at = (rows[entry], self.number[level, weights.indices[entry]])
        return csr_array((values[level, entry], at), shape=(weights.shape[0], self.nodes))


def to_levels(upper: Floats, lower: Floats) -> Floats:
    """Add up what each sheet gives to the level above it and to the one below."""
    return np.pad(upper, ((0, 1), (0, 0))) + np.pad(lower, ((1, 0), (0, 0)))


def misses_the_aquifer(here: Materials, depths: Sequence[Depth]) -> Flags:
    """Return which depths lie wholly above or below the aquifer, each at its own point."""
    high, low = np.array([(depth.top, depth.bottom) for depth in depths]).reshape(-1, 2).T
    top, bottom = here.layer_surfaces[[0, -1]]
    slack = 1e-7 * (top - bottom)
    return np.asarray((high < bottom - slack) | ((low > top + slack) & np.isfinite(low)))
