"""Lines and polygons from GeoJSON, shapefiles and GeoPackages."""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from io import BytesIO
from itertools import chain
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming, suggestion
from remedcore._io.extras import library
from remedcore._io.gis.coordinates import (
    Coordinates,
    could_be_degrees,
    declared_beside,
    look_like_degrees,
    sidecar,
)
from remedcore._io.gis.geopackage import read_geopackage
from remedcore._io.text import decode, read_bytes

ENDINGS = (".geojson", ".json", ".shp", ".gpkg")


@dataclass(frozen=True, eq=False)
class Feature:
    attributes: Mapping[str, Any]
    polygons: list[list[Floats]]
    lines: list[Floats]

    def attribute(self, name: str) -> Any:
        """A shapefile's column names may have lost their letter case."""
        for key in sorted(self.attributes, key=lambda key: key != name):
            if key.casefold() == name.casefold():
                return self.attributes[key]
        raise InputError(f"no attribute is named {name!r}; {suggestion(name, self.attributes)}")


def read_features(
    path: Path,
    where: Mapping[str, Any],
    crs: str | None,
    coordinates: Coordinates,
    notes: list[str],
    points: bool = False,
    layer: str | None = None,
) -> list[Feature]:
    """Return the features whose attributes are as `where` says, in the site's coordinates.

    If `points` are wanted, each is a line of one corner.
    """
    with blaming(str(path)):
        if (ending := path.suffix.lower()) not in ENDINGS:
            raise InputError("the name must end in .geojson, .json, .shp or .gpkg")
        if ending == ".gpkg":
            tree, declared = read_geopackage(path, layer)
        elif layer is not None:
            raise InputError("layer: only a GeoPackage has layers")
        else:
            tree, declared = _shapefile(path) if ending == ".shp" else _geojson(path, notes)
        try:
            features = list(_features(tree, {}, points))
        except (KeyError, TypeError, ValueError, IndexError, AttributeError, RecursionError) as error:
            raise InputError(f"not valid GeoJSON: {error}") from None
        if not (parts := [part for one in features for part in (*one.lines, *chain(*one.polygons))]):
            raise InputError("it holds no lines or polygons")
        # GeoJSON is in degrees by its standard, though many write lengths in it.
        corners = np.vstack(parts)
        suspect = could_be_degrees(corners) if "json" in ending else look_like_degrees(corners)
        converted = coordinates.adopt(corners, crs or declared, suspect)
        for part, moved in zip(
            parts, np.split(converted, np.cumsum([len(p) for p in parts])[:-1]), strict=True
        ):
            part[:] = moved
        for key, wanted in where.items():
            features = [
                one for one in features if key.casefold() in map(str.casefold, one.attributes)
            ] or sorted(features, key=lambda one: -len(one.attributes))
            found = [_as_text(one.attribute(key)) for one in features]
            features = [one for one, text in zip(features, found, strict=True) if text == _as_text(wanted)]
            if not features:
                raise InputError(
                    f"no feature has {key} = {wanted!r}; {suggestion(str(wanted), dict.fromkeys(found))}"
                )
    return features


def _as_text(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, int | float) else normalize("NFC", str(value).strip())


def _geojson(path: Path, notes: list[str]) -> tuple[Any, str | None]:
    text, found = decode(read_bytes(path))
    notes += [f"{path.name}: {note}" for note in found]
    try:
        tree = json.loads(text)
        return tree, str(tree["crs"]["properties"]["name"]) if tree.get("crs") else None
    except (ValueError, RecursionError, KeyError, TypeError, AttributeError) as error:
        raise InputError(f"not valid GeoJSON: {error}") from None


def _shapefile(path: Path) -> tuple[Any, str | None]:
    reader, page = library("shapefile", "a shapefile").Reader, sidecar(path, ".cpg")
    parts = {"shp": read_bytes(path)}
    parts |= {end: read_bytes(near) for end in ("shx", "dbf") if (near := sidecar(path, f".{end}"))}
    named = decode(read_bytes(page))[0].strip().removeprefix("ANSI ") if page else "utf-8"
    failure: Exception | None = None
    for encoding in (f"cp{named}" if named.isdigit() else named, "cp1252"):
        try:
            with warnings.catch_warnings(action="ignore"):
                file = reader(**{end: BytesIO(data) for end, data in parts.items()}, encoding=encoding)
                shapes = file.shapes()
                # A deleted record keeps its shape and its number.
                rows = {row.oid: row.as_dict() for row in file.records()} if "dbf" in parts else None
                if rows is not None and file.numRecords != len(shapes):
                    raise ValueError("its shapes and its records differ in number")
                features = [
                    {"type": "Feature", "properties": rows and rows[at], "geometry": shape.__geo_interface__}
                    for at, shape in enumerate(shapes)
                    if shape.points and (rows is None or at in rows)
                ]
        except (
            Exception
        ) as error:  # a damaged file fails in struct, in a codec or in pyshp, each in its own way
            failure = error
        else:
            return {"type": "FeatureCollection", "features": features}, declared_beside(path)
    raise InputError(f"cannot read this as a shapefile: {failure}")


def _features(node: Any, attributes: Mapping[str, Any], points: bool) -> Iterator[Feature]:
    kind = node["type"]
    if kind in ("FeatureCollection", "GeometryCollection"):
        for child in node["features" if kind == "FeatureCollection" else "geometries"]:
            yield from _features(child, attributes, points)
    elif kind == "Feature":
        if node["geometry"]:
            yield from _features(node["geometry"], dict(node.get("properties") or {}), points)
    elif kind in ("Polygon", "MultiPolygon"):
        polygons = [node["coordinates"]] if kind == "Polygon" else node["coordinates"]
        yield Feature(attributes, [list(map(_corners, rings)) for rings in polygons if rings], [])
    elif kind in ("LineString", "MultiLineString"):
        lines = [node["coordinates"]] if kind == "LineString" else node["coordinates"]
        yield Feature(attributes, [], list(map(_corners, lines)))
    elif kind not in ("Point", "MultiPoint"):
        raise ValueError(f"the type {kind!r} is not known")
    elif points:
        places = [node["coordinates"]] if kind == "Point" else node["coordinates"]
        yield Feature(attributes, [], [_corners([place, place])[:1] for place in places])


def _corners(positions: Any) -> Floats:
    corners = np.array([(x, y) for x, y, *_ in positions], float)
    if len(corners) < 2 or not np.isfinite(corners).all():
        raise ValueError(f"the coordinates {str(positions)[:60]} make no line")
    return corners
