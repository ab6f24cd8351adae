"""GeoPackage, through pyogrio and Shapely."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from remedcore._errors import InputError, suggestion
from remedcore._io.extras import library
from remedcore._io.text import require_start


def geopackage_libraries() -> tuple[Any, Any]:
    return library("pyogrio", "a GeoPackage"), library("shapely", "a GeoPackage")


def read_geopackage(path: Path, layer: str | None) -> tuple[dict[str, Any], str | None]:
    """Return a layer as GeoJSON, and its coordinate system. Curves come as many short lines."""
    ogr, shapely = geopackage_libraries()
    require_start(path, (b"SQLite format 3",), "a GeoPackage")
    try:
        with warnings.catch_warnings(action="ignore"):
            names = [name for name, shape in ogr.list_layers(str(path.absolute())) if shape]
            about, _, shapes, columns = ogr.raw.read(str(path.absolute()), layer=_chosen(layer, names))
        shapes = shapely.from_wkb(shapes)
    except (RuntimeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"cannot read this as a GeoPackage: {error}") from None
    listed = dict(zip(about["fields"], (column.tolist() for column in columns), strict=True))
    features = [
        {
            "type": "Feature",
            "properties": {key: one[at] if one[at] == one[at] else None for key, one in listed.items()},
            "geometry": shape.__geo_interface__,
        }
        for at, shape in enumerate(shapes)
        if shape is not None and not shape.is_empty
    ]
    # The standard's two stand-ins for an unknown system say nothing of the coordinates.
    declared = None if "undefined" in str(about["crs"])[:50].lower() else about["crs"]
    return {"type": "FeatureCollection", "features": features}, declared


def _chosen(layer: str | None, names: list[str]) -> str:
    if not names:
        raise InputError("it has no layer of points, lines or polygons; export a raster as a GeoTIFF")
    if layer is None and len(names) > 1:
        raise InputError(f'it has the layers {", ".join(names)}; name one, as in layer = "{names[0]}"')
    for name in names:
        if layer is None or name.casefold() == layer.casefold():
            return name
    raise InputError(f"no layer is named {layer!r}; {suggestion(str(layer), names)}")


def as_geopackage(layers: Mapping[str, list[dict[str, Any]]], crs: str | None) -> bytes:
    """Each layer is a list of GeoJSON features, which have one kind of shape and the same properties."""
    ogr, shapely = geopackage_libraries()
    with TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        path = Path(folder, "layers.gpkg")
        for name, features in filter(lambda layer: layer[1], layers.items()):
            shapes = [shapely.geometry.shape(one["geometry"]) for one in features]
            keys, kind = list(features[0]["properties"]), shapes[0].geom_type + " Z" * shapes[0].has_z
            columns = [np.array([one["properties"][key] for one in features]) for key in keys]
            how = {"layer": name, "driver": "GPKG", "geometry_type": kind, "crs": crs}
            ogr.raw.write(str(path), shapely.to_wkb(shapes), columns, keys, **how)
        return path.read_bytes()
