"""GeoTIFF, through rasterio."""

import math
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io import ceilings
from remedcore._io.extras import library
from remedcore._io.gis.coordinates import Coordinates, declared_beside
from remedcore._io.text import require_start
from remedcore._mesh.places import Frame, Lattice

ENDINGS = (".tif", ".tiff")


def geotiff_library() -> Any:
    return library("rasterio", "a GeoTIFF")


def read_geotiff(
    path: Path, band: int | None, crs: str | None, coordinates: Coordinates
) -> tuple[Lattice, Floats]:
    """Return the cells and their values from the south, with NaN for no data."""
    rasterio = geotiff_library()
    require_start(path, (b"II*", b"II+", b"MM\0*", b"MM\0+"), "a GeoTIFF")
    try:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path.absolute(), driver="GTiff") as file:
            if file.transform.is_identity:
                raise InputError("nothing says where it lies; export it with its georeference")
            if (band or 1) > file.count or (band is None and file.count > 1):
                example = f'{{ file = "{path.name}", band = 1 }}'
                raise InputError(
                    f"it has {file.count} band{'s' * (file.count > 1)}; name one, as in {example}"
                )
            ceilings.at_most(file.width * file.height, ceilings.CELLS, "cells")
            at, placing = (band or 1) - 1, np.reshape(file.transform[:6], (2, 3))
            values = file.read(at + 1, masked=True).astype(float).filled(np.nan)
            values, declared = values * file.scales[at] + file.offsets[at], file.crs and file.crs.to_wkt()
    except rasterio.errors.RasterioError as error:
        raise InputError(f"cannot read this as a GeoTIFF: {error.__cause__ or error}") from None
    rows, columns = values.shape
    corners = np.array([[0, 0, 1], [columns, 0, 1], [0, rows, 1]]) @ placing.T
    origin, *ends = coordinates.adopt_lattice(corners, crs or declared or declared_beside(path))
    across, up = ends - origin
    width, height = math.hypot(*across), math.hypot(*up)
    if not abs(across @ up) < 1e-6 * width * height:
        raise InputError("its cells are not rectangles; resample it first")
    if np.linalg.det([across, up]) < 0:
        origin, values = origin + up, values[::-1]
    frame = Frame(tuple(origin.tolist()), math.degrees(math.atan2(across[1], across[0])))
    lattice = Lattice(np.linspace(0, width, columns + 1), np.linspace(0, height, rows + 1), frame)
    return lattice, np.where(np.isfinite(values), values, np.nan)


def as_geotiff(
    bands: Mapping[str, tuple[Floats, str]], north_west: Floats, step: float, crs: str | None
) -> bytes:
    """Each band has a name, values in rows from the north, and a unit."""
    rasterio, (height, width) = geotiff_library(), next(iter(bands.values()))[0].shape
    placing = rasterio.Affine(step, 0, north_west[0], 0, -step, north_west[1])
    form = {"driver": "GTiff", "dtype": "float32", "nodata": np.nan, "compress": "deflate"}
    with warnings.catch_warnings(action="ignore"), rasterio.MemoryFile() as memory:
        with memory.open(
            width=width, height=height, count=len(bands), transform=placing, crs=crs, **form
        ) as file:
            for at, (name, (values, unit)) in enumerate(bands.items(), start=1):
                file.write(values.astype(np.float32), at)
                file.set_band_description(at, name)
                file.set_band_unit(at, unit)
        return bytes(memory.read())
