"""Tables of named sites, and of concentrations at points."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from remedcore._aquifer.fields import Scattered
from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming, suggestion
from remedcore._io import ceilings
from remedcore._io.gis.coordinates import DEGREES, HUDDLED, LOCAL, Coordinates, look_like_degrees, unit_of
from remedcore._io.gis.shape_files import ENDINGS, read_features
from remedcore._io.kinds import Range, ShapeFile, Variation
from remedcore._io.tables.finding import read_table
from remedcore._io.tables.given import GivenTable, Source
from remedcore._io.tables.table import Table
from remedcore._io.tables.titles import LATITUDE, LONGITUDE, OWN_NAMES, TITLES, folded, split_unit
from remedcore._io.units import factor
from remedcore._planning.problem.definition import Units

_PLACE = {"x": TITLES["x"] + LONGITUDE, "y": TITLES["y"] + LATITUDE}
# In a list of wells an id is the well's. Among results it may be the row's.
_NAME = {"name": (*OWN_NAMES, "id", *TITLES["well"])}
_YES, _NO = ("true", "yes", "y", "1", "x"), ("false", "no", "n", "0")
_DEPTH_COLUMNS = {"z": "length", "screen_top": "length", "screen_bottom": "length"}
_WELL_COLUMNS = {
    "depth": "length",
    "radius": "length",
    "min_rate": "rate",
    "max_rate": "rate",
    "concentration": "concentration",
    "drilling": "cost per length",
    "per_well": "ratio",
    "min_water_column": "length",
    "max_change": "rate",
    "min_running_rate": "rate",
    "existing": "flag",
    "staged": "flag",
}


def _points(table: Table, units: Units, coordinates: Coordinates, crs: str | None = None) -> Floats:
    titles = [table.header[table.found[axis]] for axis in "xy"]
    units_named = [(split_unit(title)[1] or "").lower() for title in titles]
    if folded(titles[0]) in LONGITUDE or folded(titles[1]) in LATITUDE or "deg" in units_named[0]:
        degrees = [table.numbers(table.found[axis], "ratio", units, titled_unit=False) for axis in "xy"]
        return coordinates.adopt(np.column_stack(degrees), crs or DEGREES, True)
    if crs not in (None, LOCAL) and any(units_named):  # that system takes them in its own unit
        units = replace(coordinates.units_in(crs), length=unit_of(str(crs)))
    points = np.column_stack([table.numbers(table.found[axis], "length", units) for axis in "xy"])
    return coordinates.adopt(points, crs, not any(units_named) and look_like_degrees(points, HUDDLED))


def read_sites(
    path: Source, units: Units, coordinates: Coordinates, wells: bool, warnings: list[str]
) -> list[dict[str, Any]]:
    """Return the rows as the site file would list them. An empty cell leaves its key unset."""
    if isinstance(path, Path) and path.suffix.lower() in ENDINGS:
        return sites_in_layer(ShapeFile(file=str(path)), Path(), units, coordinates, wells, warnings)
    with blaming(str(path)):
        table = read_table(path, _NAME | _PLACE)
        kind, most = ("wells", ceilings.WELLS) if wells else ("observations", ceilings.OBSERVATIONS)
        ceilings.at_most(len(table), most, kind)
        names, points = table.texts(table.found["name"]), _points(table, units, coordinates).tolist()
        sites: dict[int, dict[str, Any]] = {}
        for line, name, at in zip(table.lines, names, points, strict=True):
            if not name:
                raise InputError(f"line {line}: the name is empty")
            sites[line] = {"name": name, "at": at}
        kinds = _DEPTH_COLUMNS | (_WELL_COLUMNS if wells else {})
        keys, notes = {folded(key): key for key in kinds}, list(table.warnings)
        for column, title in enumerate(table.header):
            if key := keys.get(folded(title)):
                filled = table.where_filled(column)
                values = (
                    _flags(filled, column)
                    if kinds[key] == "flag"
                    else filled.numbers(column, kinds[key], units).tolist()
                )
                for line, value in zip(filled.lines, values, strict=True):
                    sites[line][key] = value
            elif wells and title and column not in table.found.values():
                notes.append(f"the column {title!r} is not used; {suggestion(title, _WELL_COLUMNS)}")
    for site in sites.values():
        site["at"] += [site.pop("z")] if "z" in site else []
        if screen := [site.pop(key) for key in ("screen_top", "screen_bottom") if key in site]:
            site["screen"] = screen
    warnings += [f"{path.name}: {note}" for note in notes]
    return list(sites.values())


def sites_in_layer(
    given: ShapeFile, folder: Path, units: Units, coordinates: Coordinates, wells: bool, warnings: list[str]
) -> list[dict[str, Any]]:
    """The points of a GIS file stand in for any columns of coordinates among its attributes."""
    path, rows, axes = folder / given.file, [], {*_PLACE["x"], *_PLACE["y"]}
    for one in read_features(path, given.where, given.crs, coordinates, warnings, True, given.layer):
        if [len(line) for line in one.lines] != [1]:
            raise InputError(f"{path}: expected one point for each feature")
        row = {key: value for key, value in one.attributes.items() if folded(key) not in axes}
        rows.append(row | dict(zip("xy", one.lines[0][0].tolist(), strict=True)))
    return read_sites(GivenTable(path.name, rows), units, Coordinates(LOCAL, units), wells, warnings)


def _flags(table: Table, column: int) -> list[bool]:
    for line, text in zip(table.lines, table.texts(column), strict=True):
        if text.lower() not in _YES + _NO:
            raise InputError(
                f"line {line}, column {table.header[column]!r}: expected yes or no; found {text!r}"
            )
    return [text.lower() in _YES for text in table.texts(column)]


def read_field(
    path: Source,
    name: str,
    allowed: Range,
    how: Variation,
    units: Units,
    coordinates: Coordinates,
    solid: bool,
) -> tuple[Scattered, list[str]]:
    """Read the column that is asked for, or has the field's `name`, or is the only one beside x and y.

    A plume is zero outside its points, and may have a column z if the model is `solid`.
    """
    is_plume, table = name == "concentration", read_table(path, _PLACE)
    titles = [folded(title) for title in table.header]
    others = [title for at, title in enumerate(titles) if title and at not in table.found.values()]
    wanted = [folded(how.column)] if how.column else [folded(name), "value", *TITLES.get(name, ())]
    wanted += others if len(others) == 1 and not how.column else []
    if not (column := next((word for word in wanted if word in others), "")):
        raise InputError(
            f"found no header row with the columns x, y, {how.column or name}; name the values' column, "
            f'as in {{ file = "{path.name}", column = "..." }}'
        )
    if others.count(column) > 1:
        raise InputError(f"the column {column!r} appears twice")
    points, at = _points(table, units, coordinates, how.crs), titles.index(column)
    if is_plume and solid and "z" in others and column != "z":
        points = np.column_stack([points, table.numbers(titles.index("z"), "length", units)])
    scale = factor(how.unit, allowed.kind, units) if how.unit and not split_unit(table.header[at])[1] else 1
    values = scale * table.numbers(at, allowed.kind, units)
    for row in (values.argmin(), values.argmax()):
        if fault := allowed.fault(values[row]):
            raise InputError(f"line {table.lines[row]}: the {name} {'is negative' if is_plume else fault}")
    _, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
    if (clash := values != values[first][same.ravel()]).any():
        raise InputError(f"line {table.lines[np.argmax(clash)]}: this point already has another value")
    if np.linalg.matrix_rank(points - points[0], rtol=1e-9) < points.shape[1]:
        least = (
            "four points that are not in one plane"
            if points.shape[1] == 3
            else "three points that are not on one line"
        )
        raise InputError(f"a {'plume' if is_plume else 'field'} needs at least {least}")
    field = Scattered(points, values, extended=not is_plume, logarithmic="conductivity" in name)
    return field, table.warnings
