"""Heads and concentrations at one time, for a GIS."""

from pathlib import Path

import numpy as np

from remedcore._arrays import Floats
from remedcore._io.gis.geopackage import as_geopackage
from remedcore._io.gis.geotiff import as_geotiff
from remedcore._io.results.fields import Fields
from remedcore._io.saving import write
from remedcore._mesh.locate import Locator
from remedcore._mesh.mesh import Mesh

# A pixel is half as wide as the elements that this share of all are smaller than, unless they get too many.
_SMALL, _MOST_PIXELS = 0.1, 1_000_000


def _in_plan(fields: Fields, row: int) -> dict[str, tuple[Floats, str]]:
    """Return each level of each field, with its unit."""
    return {
        name + f"_{level}" * (values.shape[1] > 1): (own, fields.unit_of(name))
        for name, values in fields.by_level()[1].items()
        for level, own in enumerate(values[row], start=1)
    }


def write_geotiff(path: Path, fields: Fields, row: int) -> None:
    """Elements are sampled at the pixels' centres, and a cell gives its own value."""
    plan, unit = fields.plan, fields.definition.crs_unit
    low, span = plan.points.min(axis=0), np.ptp(plan.points, axis=0)
    sizes = np.concatenate([np.linalg.norm(sides, axis=2).min(axis=1) for sides in plan.sides()])
    step = float(f"{max(np.quantile(sizes, _SMALL) / 2, np.sqrt(span.prod() / _MOST_PIXELS)):.2g}")
    columns, rows = np.ceil(span / step - 1e-9).astype(int)
    x, y = np.meshgrid(np.arange(columns) + 0.5, np.arange(rows)[::-1] + 0.5)
    centres = low + step * np.column_stack([x.ravel(), y.ravel()])
    if isinstance(fields.mesh, Mesh):
        found = Locator(plan).find(centres)
        pixels, weights = np.flatnonzero(found.inside), found.weights[found.inside]
    else:
        pixels, cells = fields.mesh.cells_at(centres)
        weights, faces = None, fields.faces[cells]
    bands = {}
    for name, (values, label) in _in_plan(fields, row).items():
        bands[name] = np.full(x.shape, np.nan), label
        bands[name][0].flat[pixels] = values[faces] if weights is None else weights @ values
    write(path, as_geotiff(bands, np.add(low, (0, rows * step)) / unit, step / unit, fields.definition.crs))


def write_geopackage(path: Path, fields: Fields, row: int) -> None:
    """The values are those of the nodes, or of the cells. The run's own features are further layers."""
    plan, values = fields.plan, {name: own.tolist() for name, (own, _) in _in_plan(fields, row).items()}
    points = plan.points / fields.definition.crs_unit
    if isinstance(fields.mesh, Mesh):
        kind, places = "Point", points.tolist()
    else:
        kind, places = "Polygon", [[ring] for block in plan.blocks for ring in points[block].tolist()]
    own = [
        {
            "properties": {name: one[at] for name, one in values.items()},
            "geometry": {"type": kind, "coordinates": place},
        }
        for at, place in enumerate(places)
    ]
    layers = {"fields": own} | {name: one["features"] for name, one in fields.features().items()}
    write(path, as_geopackage(layers, fields.definition.crs))
