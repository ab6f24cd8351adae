"""The water level in wells.

Under a water table Thiem's formula holds for the potential, the integral of the saturated share over the
head. Where the aquifer is confined, the potential is the head itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from remedcore._aquifer.cells.model import CellModel
from remedcore._aquifer.cells.screens import thiem_conductance
from remedcore._aquifer.definition import Depth
from remedcore._aquifer.model import Model
from remedcore._aquifer.thiem import resistance
from remedcore._arrays import Flags, Floats, Indices
from remedcore._kernels.elements import THINNEST_SHARE

# A cell may have no top. For its well's sake it ends at so many times its first wet thickness.
_MOST_RISE = 3


@dataclass(frozen=True, eq=False)
class Bores:
    """By well: its further fall in potential for a unit rate, its bottom, the top of what is confined there,
    whether it can run dry, and the `thickness` of its water table's layer, or 0 if the potential is the head.
    """

    resistance: Floats
    bottom: Floats
    top: Floats
    dries: Flags
    thickness: Floats

    @classmethod
    def joined(cls, parts: Sequence["Bores"]) -> "Bores":
        none = cls(np.empty(0), np.empty(0), np.empty(0), np.empty(0, bool), np.empty(0))
        return cls(
            *(np.concatenate([getattr(one, key.name) for one in (none, *parts)]) for key in fields(cls))
        )

    def __getitem__(self, some: Indices) -> "Bores":
        return Bores(
            self.resistance[some], self.bottom[some], self.top[some], self.dries[some], self.thickness[some]
        )

    @cached_property
    def linear(self) -> bool:
        return not (self.thickness * self.resistance).any()

    def wet(self, head: Floats) -> Floats:
        """Return the potential's derivative by the head."""
        level = (head - self.bottom) / np.where(self.thickness, self.thickness, 1)
        return np.where(self.thickness, np.clip(level, THINNEST_SHARE, 1), 1.0)

    def potential(self, head: Floats) -> Floats:
        """It is zero at the well's bottom."""
        wet = self.wet(head)
        return np.asarray(wet * (head - self.bottom) - self.thickness * (wet**2 - THINNEST_SHARE**2) / 2)

    def level(self, head: Floats, rate: Floats) -> Floats:
        """Return the head in each well, given the mesh's there and the rate of extraction."""
        if self.linear:
            return head - self.resistance * rate
        potential = self.potential(head) - self.resistance * rate
        square = 2 * potential / np.where(self.thickness, self.thickness, 1) - THINNEST_SHARE**2
        wet = np.where(self.thickness, np.sqrt(np.clip(square, THINNEST_SHARE**2, 1)), 1.0)
        return np.asarray(self.bottom + (potential + self.thickness * (wet**2 - THINNEST_SHARE**2) / 2) / wet)

    def slopes(self, head: Floats, rate: Floats) -> tuple[Floats | float, Floats]:
        """Return the level's derivatives by the mesh's head and by the rate."""
        if self.linear:
            return 1.0, -self.resistance
        inside = self.wet(self.level(head, rate))
        return self.wet(head) / inside, -self.resistance / inside


def bores(
    model: Model | CellModel, points: Floats, depths: Sequence[Depth], radii: Sequence[float | None]
) -> Bores:
    if isinstance(model, CellModel):
        return _in_cells(model, points, depths, radii)
    body, materials, found = model.body, model.materials, model.body.locator.find(points)
    hosts = np.array([np.linalg.norm(model.plan.centres - at, axis=1).argmin() for at in points])
    tensors = materials.transmissivity[:, hosts].sum(axis=0)
    dries = materials.unconfined[:, hosts].max(axis=0) > 0
    bottom, thickness = materials.layer_bottom[-1, hosts], materials.layer_thickness[-1, hosts] * dries
    here = body.materials_at(points)
    top = np.where(here.unconfined[0], -np.inf, here.layer_surfaces[0])
    if body.solid:
        thickness = np.zeros(len(points))
        lowest = [max(depth.layers) if depth.layers else len(model.aquifer.layers) - 1 for depth in depths]
        bottom = here.layer_surfaces[1:][lowest, np.arange(len(points))]
        bottom = np.maximum(bottom, [depth.bottom for depth in depths])
        screened = body.vertical(here, depths, model.wet[:, hosts]).sum(axis=0)
        tensors = tensors * (screened / np.sqrt(np.linalg.det(tensors)))[:, None, None]
    resistances = [
        resistance(model.plan, points[at], found.weights[[at]], tensors[at], radius) if radius else 0.0
        for at, radius in enumerate(radii)
    ]
    return Bores(np.array(resistances), bottom - model.datum, top - model.datum, dries, thickness)


def _in_cells(
    model: CellModel, points: Floats, depths: Sequence[Depth], radii: Sequence[float | None]
) -> Bores:
    """MODFLOW stops a well in a cell that dries, so a well's bottom is that of its highest cell that can."""
    weights, conduction = model.sample(points, depths)[0], model.system.conduction
    filling, found = conduction.filling, []
    for cells, radius in zip(np.split(weights.indices, weights.indptr[1:-1]), radii, strict=True):
        drying = cells[filling.convertible[cells]]
        highest = min(filling.full[cells[0]], _MOST_RISE * model.wet[cells[0]])
        thickness = highest * (len(cells) == len(drying) == 1)
        transmissivity = conduction.conductivity[cells] * (thickness or model.wet[cells])
        conductance = thiem_conductance(model.grid, cells, transmissivity, np.array(radius or 0.0)).sum()
        bottom = filling.bottom[drying].max() if len(drying) else filling.bottom[cells].min()
        found.append((1 / conductance if radius else 0.0, bottom, -np.inf, len(drying), thickness))
    resistances, bottoms, tops, dries, thicknesses = np.array(found, float).T
    return Bores(resistances, bottoms, tops, dries > 0, thicknesses)
