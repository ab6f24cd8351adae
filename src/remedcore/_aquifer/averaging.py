"""Fields and zones as means over elements, so that every mesh sees one aquifer."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import cg

from remedcore._aquifer.definition import Aquifer
from remedcore._aquifer.fields import Field, Plane
from remedcore._aquifer.materials import Materials
from remedcore._arrays import Floats
from remedcore._mesh.geometry import sub_shapes
from remedcore._mesh.mesh import Mesh

_GEOMETRIC = ("conductivity", "conductivity_across", "vertical_conductivity")
_SURFACES = ("top", "bottom", "thickness")
# Samples along each edge of an element.
_FOR_MATERIALS, _FOR_PLUMES = 4, 3


class AveragedMaterials(Materials):
    """Those of a mesh's elements. A conductivity takes the geometric mean, and all else the plain one."""

    def __init__(self, aquifer: Aquifer, mesh: Mesh) -> None:
        super().__init__(aquifer, mesh.centres, mesh.tolerance)
        self._mesh = mesh

    @cached_property
    def _samples(self) -> Materials:
        mesh = self._mesh
        points = [sub_shapes(cells.shape[1], _FOR_MATERIALS) @ mesh.points[cells] for cells in mesh.blocks]
        return Materials(self._aquifer, np.concatenate(points).reshape(-1, 2), mesh.tolerance)

    def varied(self, aquifer: Aquifer) -> Materials:
        samples, twin = self._samples, super().varied(aquifer)
        vars(twin)["_samples"] = samples.varied(aquifer)
        return twin

    @cached_property
    def conductivity_factor(self) -> Floats:
        if not callable((departure := self._aquifer.departure).conductivity) and not departure.instead:
            return super().conductivity_factor
        logs = np.log(self._samples.conductivity_factor)
        return np.asarray(np.exp(logs.reshape(*logs.shape[:-1], len(self.points), -1).mean(axis=-1)))

    def _varies(self, *keys: str) -> bool:
        aquifer = self._aquifer
        given = aquifer.all_given(*keys)
        values = (one for series in given for one in (series if isinstance(series, tuple) else [series]))
        return any(key in zone.properties for zone in aquifer.zones for key in keys) or any(
            callable(one) and not isinstance(one, Plane) for one in values
        )

    def _mean(self, values: Floats) -> Floats:
        return np.asarray(values.reshape(len(values), len(self.points), -1).mean(axis=2))

    def in_period(self, key: str, period: int) -> Floats:
        """What is given in only a part of an element, and a direction, are taken at its centre."""
        central = super().in_period(key, period)
        if key == "conductivity_angle" or not self._varies(key):
            return central
        if key == "conductivity_across" and self._aquifer.all_given(key) == self._aquifer.all_given(
            "conductivity"
        ):
            return self["conductivity"]
        values = self._samples.in_period(key, period)
        mean = np.exp(self._mean(np.log(values))) if key in _GEOMETRIC else self._mean(values)
        return np.where(np.isnan(mean), central, mean)

    def checked_surfaces(self) -> Floats:
        return (
            self._mean(self._samples.layer_surfaces)
            if self._varies(*_SURFACES)
            else super().checked_surfaces()
        )

    @cached_property
    def storativity(self) -> Floats:
        return self._mean(self._samples.storativity) if self._varies("storativity") else super().storativity

    def empty_zones(self) -> list[int]:
        return self._samples.empty_zones() if super().empty_zones() else []


def fitted(field: Field, mesh: Mesh, elevations: Floats | None) -> Floats:
    """Return the nodal values nearest to a field by least squares, but within its own range around each node.

    They keep its mass. Its own values at the nodes would spread a smooth plume, and give a rough one another
    mass on every mesh.
    """
    points = mesh.points if elevations is None else np.column_stack([mesh.points, elevations])
    nodal = field(points)
    low, high, load = nodal.copy(), nodal.copy(), np.zeros(mesh.nodes)
    mass = csr_array((mesh.nodes, mesh.nodes))
    for cells, areas in zip(mesh.blocks, mesh.split(mesh.areas), strict=True):
        size = cells.shape[1]
        shapes = sub_shapes(size, _FOR_PLUMES)
        values = field((shapes @ points[cells]).reshape(-1, points.shape[1])).reshape(len(cells), -1)
        np.minimum.at(low, cells, values.min(axis=1)[:, None])
        np.maximum.at(high, cells, values.max(axis=1)[:, None])
        shares = areas[:, None] / len(shapes)
        load += np.bincount(cells.ravel(), (shares * values @ shapes).ravel(), mesh.nodes)
        at = np.repeat(cells, size, axis=1).ravel(), np.tile(cells, size).ravel()
        mass = mass + csr_array(((shares * (shapes.T @ shapes).ravel()).ravel(), at), shape=mass.shape)
    scale = 1 / np.sqrt(mass.diagonal())
    found = scale * cg(mass * scale * scale[:, None], scale * load, nodal / scale, rtol=1e-9)[0]
    kept = found.clip(low, high)
    held = float(np.sum(mass @ kept))
    return np.asarray(kept * (load.sum() / held if held else 1))
