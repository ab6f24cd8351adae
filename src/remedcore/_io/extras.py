"""Libraries that only some files need."""

import importlib
from typing import Any

from remedcore._errors import InputError

_EXTRAS = {
    "distributed": "dask",
    "flopy": "modflow",
    "meshio": "mesh",
    "pyproj": "gis",
    "shapefile": "gis",
    "pyogrio": "gis",
    "rasterio": "gis",
    "shapely": "gis",
    "pandas": "pandas",
}


def library(module: str, job: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        name = module.partition(".")[0]
        raise InputError(
            f'{job} needs {name}: install remedcore with the extra "[{_EXTRAS[name]}]" or "[all]"'
        ) from None
