"""Libraries that only some files need."""

import importlib
from typing import Any

from remedcore._errors import InputError

_EXTRAS = {"flopy": "modflow", "meshio": "mesh", "pyproj": "gis", "shapefile": "gis"}


def library(module: str, job: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f'{job} needs {module}: install remedcore with the extra "[{_EXTRAS[module]}]" or "[all]"'
        ) from None
