"""Heads and concentrations at every node or cell, and their files for ParaView or xarray."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from remedcore._aquifer.cells.grid import CellGrid
from remedcore._arrays import Floats, Indices
from remedcore._io.extras import library
from remedcore._io.gis.coordinates import grid_mapping, unit_of
from remedcore._io.saving import replacing
from remedcore._io.units import number
from remedcore._mesh.mesh import Mesh
from remedcore._planning.problem.definition import Definition

_SHAPES = {3: "triangle", 4: "quad", 6: "wedge", 8: "hexahedron"}


@dataclass(frozen=True, eq=False)
class Fields:
    """Each of the `values` is (times, nodes), or (times, cells). `features` gives GeoJSON by name."""

    definition: Definition
    mesh: Mesh | CellGrid
    times: Floats
    values: dict[str, Floats]
    features: Callable[[], dict[str, Any]]

    @cached_property
    def plan(self) -> Mesh:
        return self.definition.aquifer.layout.mesh()

    @cached_property
    def faces(self) -> Indices:
        """Each cell's place in the plan."""
        assert isinstance(self.mesh, CellGrid)
        return np.unique(self.mesh.column, return_inverse=True)[1]

    def unit_of(self, name: str) -> str:
        return self.definition.units.length if name == "head" else self.definition.units.concentration

    def by_level(self) -> tuple[Floats, dict[str, Floats]]:
        """Return the elevations (levels, places in plan) and each field so. An inactive cell is NaN."""
        if isinstance(grid := self.mesh, Mesh):
            shape = (grid.nodes // self.plan.nodes, self.plan.nodes)
            shaped = {name: values.reshape(-1, *shape) for name, values in self.values.items()}
            return grid.points[:, -1].reshape(shape), shaped
        face, level = self.faces, grid.layer.copy()
        # Unstructured cells that lie over each other without being joined have the same layer.
        while len(alone := np.unique(level * self.plan.elements + face, return_index=True)[1]) < grid.size:
            level[np.setdiff1d(np.arange(grid.size), alone)] += 1

        def spread(values: Floats) -> Floats:
            found = np.full(
                (*values.shape[:-1], max(level.max() + 1, grid.layers), self.plan.elements), np.nan
            )
            found[..., level, face] = values
            return found

        return spread(grid.points[:, 2]), {name: spread(values) for name, values in self.values.items()}


def vtu_library() -> Any:
    return library("meshio", "writing VTU")


def write_vtu(path: Path, fields: Fields, row: int) -> None:
    mesh, own = fields.mesh, {name: values[row] for name, values in fields.values.items()}
    data: dict[str, Any] = {"point_data": own}
    if isinstance(grid := mesh, CellGrid):
        own |= {"layer": grid.layer + 1, "cell": grid.user + 1}
        mesh, owners = _prisms(grid)
        data = {"cell_data": {name: [values[part] for part in owners] for name, values in own.items()}}
    assert isinstance(mesh, Mesh)
    points = np.column_stack([mesh.points, np.zeros(mesh.nodes)])[:, :3]
    cells = [(_SHAPES[block.shape[1]], _from_below(block)) for block in mesh.blocks]
    with replacing(path) as draft:
        vtu_library().Mesh(points, cells, **data).write(draft, file_format="vtu")


def _prisms(grid: CellGrid) -> tuple[Mesh, list[Indices]]:
    """Return solids with corners of their own, and the cell of each. One with over four sides is cut into
    wedges about its centre.
    """
    points, blocks, owners, first = list[Floats](), list[Indices](), [], 0
    face = np.unique(grid.column, return_inverse=True)[1]
    for block in grid.mesh.blocks:
        own = np.flatnonzero((face >= first) & (face < first + len(block)))
        rings, first = grid.mesh.points[block[face[own] - first]], first + len(block)
        if block.shape[1] > 4:
            centres = np.broadcast_to(grid.points[own, None, :2], rings.shape)
            rings = np.stack([centres, rings, np.roll(rings, -1, axis=1)], axis=2).reshape(-1, 3, 2)
            own = own.repeat(block.shape[1])
        heights = np.column_stack([grid.top[own], grid.bottom[own]]).repeat(rings.shape[1], axis=1)
        blocks.append(sum(map(len, points)) + np.arange(heights.size).reshape(heights.shape))
        points.append(np.dstack([np.tile(rings, (1, 2, 1)), heights]).reshape(-1, 3))
        owners.append(own)
    return Mesh(np.vstack(points), tuple(blocks)), owners


def _from_below(cells: Indices) -> Indices:
    """Other programs list a solid's bottom face first."""
    return np.roll(cells, cells.shape[1] // 2, axis=1) if cells.shape[1] > 4 else cells


def write_series(path: Path, fields: Fields) -> None:
    """Write a VTU file for each time, and a ParaView collection that lists them."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for row, time in enumerate(fields.times.tolist()):
        part = path.with_name(f"{path.stem}_{row:03}.vtu")
        write_vtu(part, fields, row)
        ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=part.name)
    with replacing(path) as draft:
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)


def write_netcdf(path: Path, fields: Fields) -> None:
    """Write classic NetCDF by the UGRID conventions; -1 fills the rest of a smaller element's nodes.

    Readers know no solids, so a layered mesh is its plan. Each level is also a variable of its own, because
    VTK's reader takes no third dimension on a mesh. A MODFLOW model's values are on the faces, and its
    levels are its layers.
    """
    from scipy.io import netcdf_file

    definition, mesh = fields.definition, fields.plan
    units, system, (elevations, shaped) = definition.units, definition.crs, fields.by_level()
    levels, where = len(elevations), "node" if isinstance(fields.mesh, Mesh) else "face"
    corners = max(block.shape[1] for block in mesh.blocks)
    cells = np.vstack(
        [np.pad(block, ((0, 0), (0, corners - block.shape[1])), constant_values=-1) for block in mesh.blocks]
    )
    topology = {"cf_role": "mesh_topology", "topology_dimension": 2, "node_coordinates": "x y"}
    mapped = {"grid_mapping": "crs"} if system else {}
    across = (unit_of(system) if system else units.length).replace("US survey ft", "US_survey_foot")
    on_mesh = {"mesh": "mesh", "location": where, **({"coordinates": "x y"} if where == "node" else {})}
    since = f"days since {definition.start or date(1970, 1, 1)} 00:00:00"
    variables: dict[str, tuple[str, tuple[str, ...], Any, dict[str, Any]]] = {
        "mesh": ("i", ("one",), np.zeros(1), topology | {"face_node_connectivity": "faces"}),
        "faces": (
            "i",
            ("face", "corner"),
            cells,
            {"cf_role": "face_node_connectivity", "start_index": 0, "_FillValue": -1},
        ),
        "time": (
            "d",
            ("time",),
            fields.times / number("1 d", "time", units),
            {"standard_name": "time", "units": since},
        ),
    }
    for axis, values in zip("xy", mesh.points.T / definition.crs_unit, strict=True):
        variables[axis] = (
            "d",
            ("node",),
            values,
            {"standard_name": f"projection_{axis}_coordinate", "units": across, **mapped},
        )
    if system:
        variables["crs"] = ("i", ("one",), np.zeros(1), grid_mapping(system))
    if levels > 1:
        variables["level"] = ("i", ("level",), np.arange(1, levels + 1), {"long_name": "level, from the top"})
        variables["z"] = ("d", ("level", where), elevations, {"positive": "up", "units": units.length})
    for name, values in shaped.items():
        about = {"units": fields.unit_of(name)}
        if levels > 1:
            variables[name] = ("d", ("time", "level", where), values, about | mapped)
        for level in range(levels):
            own = f"{name}_{level + 1}" if levels > 1 else name
            variables[own] = ("d", ("time", where), values[:, level], about | on_mesh | mapped)
    sizes = {"time": None, "one": 1, "node": mesh.nodes, "face": len(cells), "corner": corners}
    with replacing(path) as draft, netcdf_file(draft, "w", version=2) as file:
        _describe(file, {"Conventions": "CF-1.8 UGRID-1.0", "title": definition.title or "remedcore"})
        for dimension, size in (sizes | ({"level": levels} if levels > 1 else {})).items():
            file.createDimension(dimension, size)
        for name, (kind, dimensions, data, attributes) in variables.items():
            variable = file.createVariable(name, kind, dimensions)
            variable[:] = data
            _describe(variable, attributes)


def _describe(target: object, attributes: Mapping[str, Any]) -> None:
    for key, value in attributes.items():
        setattr(
            target,
            key,
            value.encode()
            if isinstance(value, str)
            else np.array(value, "i" if isinstance(value, int) else "d"),
        )
