"""Tables of named sites, and of concentrations at points."""

from pathlib import Path
from typing import Any

import numpy as np

from remedcore._aquifer.definition import Scattered
from remedcore._errors import InputError, blaming, suggestion
from remedcore._io.tables import Table, folded, read_table
from remedcore._planning.definition import Units

_PLACE = {
    "x": ("easting", "east", "xcoord", "xcoordinate"),
    "y": ("northing", "north", "ycoord", "ycoordinate"),
}
_NAME = {"name": ("well", "wellname", "wellid", "id", "site", "sitename", "siteid", "location")}
_VALUE = {"concentration": ("value", "conc", "c")}
_WELL_COLUMNS = {
    "depth": "length",
    "radius": "length",
    "min_rate": "rate",
    "max_rate": "rate",
    "concentration": "concentration",
    "drilling": "cost per length",
    "per_well": "ratio",
}


def _points(table: Table, units: Units) -> list[tuple[float, float]]:
    return list(zip(*(table.numbers(table.found[axis], "length", units) for axis in "xy"), strict=True))


def read_sites(path: Path, units: Units, wells: bool, warnings: list[str]) -> list[dict[str, Any]]:
    """Return the rows as the site file would list them. A well's empty cell leaves its key unset."""
    with blaming(str(path)):
        table = read_table(path, _NAME | _PLACE)
        names = table.texts(table.found["name"])
        sites: dict[int, dict[str, Any]] = {}
        for (line, _), name, at in zip(table.rows, names, _points(table, units), strict=True):
            if not name:
                raise InputError(f"line {line}: the name is empty")
            sites[line] = {"name": name, "at": list(at)}
        keys = {folded(key): key for key in _WELL_COLUMNS if wells}
        notes = list(table.warnings)
        for column, title in enumerate(table.header):
            if key := keys.get(folded(title)):
                filled = table.where_filled(column)
                values = filled.numbers(column, _WELL_COLUMNS[key], units)
                for (line, _), value in zip(filled.rows, values, strict=True):
                    sites[line][key] = value
            elif wells and title and column not in table.found.values():
                notes.append(f"the column {title!r} is not used; {suggestion(title, _WELL_COLUMNS)}")
    warnings += [f"{path.name}: {note}" for note in notes]
    return list(sites.values())


def read_plume(path: Path, units: Units, warnings: list[str]) -> Scattered:
    with blaming(str(path)):
        table = read_table(path, _PLACE | _VALUE)
        points = np.array(_points(table, units))
        values = np.array(table.numbers(table.found["concentration"], "concentration", units))
        if (values < 0).any():
            raise InputError(f"line {table.rows[np.argmax(values < 0)][0]}: the concentration is negative")
        _, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
        if (clash := values != values[first][same.ravel()]).any():
            raise InputError(f"line {table.rows[np.argmax(clash)][0]}: this point already has another value")
        if np.linalg.matrix_rank(points - points[0], rtol=1e-9) < 2:
            raise InputError("a plume needs at least three points that are not on one line")
    warnings += [f"{path.name}: {warning}" for warning in table.warnings]
    return Scattered(points, values)
