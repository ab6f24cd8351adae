"""The site file's `[[mesh.refine]]`."""

from dataclasses import replace

import numpy as np

from remedcore._aquifer.body import require_mesh
from remedcore._aquifer.definition import Aquifer, Solute
from remedcore._aquifer.fields import Gaussian, Scattered
from remedcore._aquifer.materials import Materials
from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming
from remedcore._io import ceilings
from remedcore._io.kinds import exactly_one
from remedcore._io.site import schema
from remedcore._io.site.reading import Reader
from remedcore._mesh.grid import Grid
from remedcore._mesh.local import refined_locally
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.sizes import Patch

# The plume is where the first concentration is above this share of its peak.
_FRINGE = 0.01
_MOST_SAMPLES = 2_000_000


def with_refinement(aquifer: Aquifer, site: schema.Site, reader: Reader) -> Aquifer:
    if not site.mesh.refine:
        return aquifer
    require_mesh(aquifer, aquifer.layout.nodes)
    mesh, patches = aquifer.layout.mesh(), []
    for index, given in enumerate(site.mesh.refine, start=1):
        with blaming(f"mesh.refine[{index}]"):
            exactly_one(given, "around", "polygon")
            if not len(points := _points(given, site, reader, aquifer, mesh)):
                raise InputError(f"the site has no {given.around} to refine around")
            if (points.min(axis=0) > mesh.points.max(axis=0)).any() or (
                points.max(axis=0) < mesh.points.min(axis=0)
            ).any():
                raise InputError("it lies outside the mesh")
            reach = min(given.distance or 0, float(np.ptp(mesh.points, axis=0).min()))
            ceilings.at_most(np.pi / 4 * (reach / given.spacing) ** 2, ceilings.NODES, "nodes")
        patches.append(
            Patch(points, given.spacing, given.spacing if given.distance is None else given.distance)
        )
    finer = refined_locally(mesh, patches, lambda nodes: require_mesh(aquifer, nodes))[0]
    return replace(aquifer, layout=finer, grid=aquifer.layout if isinstance(aquifer.layout, Grid) else None)


def _points(given: schema.Refine, site: schema.Site, reader: Reader, aquifer: Aquifer, mesh: Mesh) -> Floats:
    if given.around in ("wells", "observations"):
        return np.array([entry.at[:2] for entry in getattr(site, given.around).sites])
    if given.polygon:
        region = reader.region(given.polygon)
        lattice = _lattice(region.corners, given.spacing)
        return np.vstack([region.corners, lattice[region.holds(lattice, mesh.tolerance)]])
    plumes = [_plume_points(aquifer, mesh, solute, given.spacing) for solute in aquifer.solutes]
    return np.vstack([np.empty((0, 2)), *plumes, *(source.place.corners for source in aquifer.sources)])


def _plume_points(aquifer: Aquifer, mesh: Mesh, solute: Solute, spacing: float) -> Floats:
    # A narrow plume may slip between the samples, but not its own centre or data.
    fields = [part.field for part in (*solute.initial, *(solute.initial_immobile or ()))]
    samples = [_lattice(mesh.points, spacing)]
    samples += [np.array([field.center[:2]]) for field in fields if isinstance(field, Gaussian)]
    samples += [field.points[:, :2] for field in fields if isinstance(field, Scattered)]
    points = np.vstack(samples)
    levels = Materials(aquifer, points, mesh.tolerance).surfaces if aquifer.layers else points[None, :, 0]
    plume = np.max(
        [sum((field(np.column_stack([points, z])) for field in fields), 0 * z) for z in levels], axis=0
    )
    return np.asarray(points[plume > _FRINGE * plume.max()])


def _lattice(around: Floats, spacing: float) -> Floats:
    low, high = around.min(axis=0), around.max(axis=0)
    counts = np.clip((high - low) / spacing + 1, 2, _MOST_SAMPLES**0.5).astype(int)
    return np.stack(np.meshgrid(*map(np.linspace, low, high, counts)), axis=2).reshape(-1, 2)
