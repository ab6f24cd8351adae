"""The formats in which a run's fields can be written."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from remedcore._errors import InputError
from remedcore._io.gis.geopackage import geopackage_libraries
from remedcore._io.gis.geotiff import geotiff_library
from remedcore._io.results.fields import Fields, vtu_library, write_netcdf, write_series, write_vtu
from remedcore._io.results.gis_fields import write_geopackage, write_geotiff
from remedcore._io.saving import prepare_folder


class Format(NamedTuple):
    """`require` refuses it at once, if a library is missing."""

    ending: str
    require: Callable[[], object]


FORMATS = {
    "netcdf": Format(".nc", lambda: None),
    "vtu": Format(".pvd", vtu_library),
    "geotiff": Format(".tif", geotiff_library),
    "geopackage": Format(".gpkg", geopackage_libraries),
}
_OF_ALL_TIMES = {".nc": write_netcdf, ".pvd": write_series}
_OF_ONE_TIME = {".vtu": write_vtu, ".tif": write_geotiff, ".tiff": write_geotiff, ".gpkg": write_geopackage}


def write_fields(path: Path, fields: Fields, row: int) -> None:
    """Choose the format by the path's ending. `row` is for those that hold a single time."""
    if (ending := path.suffix.lower()) not in (*_OF_ALL_TIMES, *_OF_ONE_TIME):
        raise InputError(f"{path}: the name must end in .nc, .vtu, .pvd, .tif or .gpkg")
    prepare_folder(path.parent)
    if ending in _OF_ALL_TIMES:
        _OF_ALL_TIMES[ending](path, fields)
    else:
        _OF_ONE_TIME[ending](path, fields, row)
