"""The site file's `[map]`: what the maps show beside the model."""

from itertools import chain
from pathlib import Path

from remedcore._errors import blaming
from remedcore._io.gis.pictures import picture_corners
from remedcore._io.gis.shape_files import read_features
from remedcore._io.site import schema
from remedcore._io.site.reading import Reader
from remedcore._mesh.places import Lines
from remedcore._mesh.polygons import closed
from remedcore._planning.problem.definition import Backdrop


def read_backdrop(given: schema.Map, reader: Reader) -> Backdrop:
    layers, picture = [], None
    for at, layer in enumerate(given.layers, start=1):
        with blaming(f"map.layers[{at}]"):
            path, crs = reader.folder / layer.file, layer.crs or given.crs
            features = read_features(
                path, layer.where, crs, reader.coordinates, reader.warnings, True, layer.layer
            )
        parts = (part for one in features for part in (*one.lines, *map(closed, chain(*one.polygons))))
        layers.append((layer.name or layer.layer or Path(layer.file).stem, Lines(tuple(parts))))
    if given.picture:
        with blaming("map.picture"), blaming(str(path := reader.folder / given.picture)):
            picture = str(path.resolve()), picture_corners(path, given.crs, reader.coordinates)
    return Backdrop(tuple(layers), picture)
