"""The site file's `[[mesh.refine]]`."""

from dataclasses import replace

import numpy as np

from remedcore._aquifer.definition import Aquifer, Gaussian, Scattered
from remedcore._aquifer.model import require_mesh
from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming
from remedcore._io import schema
from remedcore._io.aquifer_section import exactly_one, point
from remedcore._mesh.grid import Grid
from remedcore._mesh.local import Patch, refined_locally
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.polygons import in_polygon

# The plume is where the first concentration is above this share of its peak.
_FRINGE = 0.01
_MOST_SAMPLES = 2_000_000


def with_refinement(aquifer: Aquifer, site: schema.Site) -> Aquifer:
    if not site.mesh.refine:
        return aquifer
    require_mesh(aquifer.resources, aquifer.layout.nodes)
    mesh, patches = aquifer.layout.mesh(), []
    for index, given in enumerate(site.mesh.refine, start=1):
        with blaming(f"mesh.refine[{index}]"):
            exactly_one(given, "around", "polygon")
            if not len(points := _points(given, site, aquifer, mesh)):
                raise InputError(f"the site has no {given.around} to refine around")
            if (points.min(axis=0) > mesh.points.max(axis=0)).any() or (
                points.max(axis=0) < mesh.points.min(axis=0)
            ).any():
                raise InputError("it lies outside the mesh")
        patches.append(
            Patch(points, given.spacing, given.spacing if given.distance is None else given.distance)
        )
    finer = refined_locally(mesh, patches, lambda nodes: require_mesh(aquifer.resources, nodes))
    return replace(aquifer, layout=finer, grid=aquifer.layout if isinstance(aquifer.layout, Grid) else None)


def _points(given: schema.Refine, site: schema.Site, aquifer: Aquifer, mesh: Mesh) -> Floats:
    if given.around in ("wells", "observations"):
        return np.array([point(entry.at) for entry in getattr(site, given.around).sites])
    if given.polygon:
        corners = np.array(list(map(point, given.polygon)))
        lattice = _lattice(corners, given.spacing)
        return np.vstack(
            [corners, lattice[in_polygon(list(map(point, given.polygon)), lattice, mesh.tolerance)]]
        )
    if aquifer.solute is None:
        return np.empty((0, 2))
    # A narrow plume may slip between the samples, but not its own centre or data.
    samples = [_lattice(mesh.points, given.spacing)]
    samples += [np.array([field.center]) for field in aquifer.solute.initial if isinstance(field, Gaussian)]
    samples += [field.points for field in aquifer.solute.initial if isinstance(field, Scattered)]
    points = np.vstack(samples)
    plume = sum((field(points) for field in aquifer.solute.initial), np.zeros(len(points)))
    sources = [corner for source in aquifer.solute.sources for corner in source.polygon or [source.at]]
    return np.vstack([points[plume > _FRINGE * plume.max()], np.array(sources).reshape(-1, 2)])


def _lattice(around: Floats, spacing: float) -> Floats:
    low, high = around.min(axis=0), around.max(axis=0)
    counts = np.clip((high - low) / spacing + 1, 2, _MOST_SAMPLES**0.5).astype(int)
    return np.stack(np.meshgrid(*map(np.linspace, low, high, counts)), axis=2).reshape(-1, 2)
