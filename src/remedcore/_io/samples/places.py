"""Where samples were taken: coordinates, their unit and their system."""

import re
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np

from remedcore._arrays import Flags, Floats
from remedcore._errors import blaming
from remedcore._io.gis.coordinates import DEGREES, LOCAL, Coordinates, look_like_degrees, unit_of
from remedcore._io.samples.roles import Roles
from remedcore._io.tables.table import Table, mapped
from remedcore._io.tables.titles import split_unit
from remedcore._io.units import factor, site_units
from remedcore._planning.problem.definition import Units

_LENGTH_WORDS = ("m", "ft", "km", "feet", "metres", "meters")
_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d")
# Points that span less than the first are taken for degrees, if they can be; under the second, they may be.
_SURELY_DEGREES, _PERHAPS_DEGREES = 1.0, 10.0
# A point is astray if it lies so many times as far from the middle as most do.
_ASTRAY = 30
# No easting of UTM is larger, and many of the State Planes in feet are.
_BEYOND_UTM = 1e6


@dataclass
class Ground:
    """The unit of length and the coordinate system, which the first table settles unless they are given."""

    length: str | None = None
    crs: str | None = None
    coordinates: Coordinates | None = None
    decimal_mark: str | None = None

    @property
    def units(self) -> Units:
        return site_units(self.length or "m", "d", None, "mg/L", "kg", self.decimal_mark)

    @property
    def system(self) -> Coordinates:
        if self.coordinates is None:
            with blaming("crs"):
                self.coordinates = Coordinates(self.crs, self.units)
        return self.coordinates

    def points(self, table: Table, roles: Roles, warnings: list[str]) -> Floats:
        """Return each row's point, or NaN where it has none, from the first pair of axes that is filled."""
        filled = {axes: _filled(table, axes) for axes in roles.axes}
        most = max(placed.sum() for placed in filled.values())
        axes = next(axes for axes, placed in filled.items() if 2 * placed.sum() > most or not most)
        placed, points = filled[axes], np.full((len(table), 2), np.nan)
        if not most:
            return points
        found = np.column_stack(
            [table.numbers(axis, "ratio", self.units, titled_unit=False, rows=placed) for axis in axes]
        )
        titles = [table.header[axis] for axis in axes]
        units = [_length_named(table, roles, title) for title in titles]
        named = bool(re.search(r"(?i)longitude|(?<![a-z])(lon|lng|deg)", f"{titles[0]} {units[0]}"))
        # A database writes 0, 0 or -9999 for a well that was never surveyed.
        unset = np.isin(found, (0, -999, -9999, -99999)).all(axis=1)
        if unset.any() and not unset.all():
            lost = unset & astray(found, found[~unset], _ASTRAY / 3)
            placed[np.flatnonzero(placed)[lost]], found = False, found[~lost]
        free = units[0] is None and self.crs != LOCAL
        if named or (free and look_like_degrees(found, _SURELY_DEGREES)):
            if not named:
                warnings.append(
                    f"{titles[0]!r} and {titles[1]!r} are taken for longitude and latitude; "
                    'if they are lengths, set crs = "local"'
                )
            if self.coordinates is None and self.crs is None:
                east, north = np.median(found, axis=0)
                self.crs = f"EPSG:{(32601 if north >= 0 else 32701) + int((east + 180) % 360 // 6)}"
            points[placed] = self.system.adopt(found, DEGREES if named else None, True)
        else:
            if free and any(look_like_degrees(one, _PERHAPS_DEGREES) for one in (found, found[:, ::-1])):
                warnings.append(
                    f"{titles[0]!r} and {titles[1]!r} are taken for lengths; "
                    "if they are degrees, title them longitude and latitude"
                )
            points[placed] = found * self._sizes(titles, units)
            if self.length is None and found[:, 0].min() > _BEYOND_UTM:
                warnings.append(
                    f"{titles[0]!r} and {titles[1]!r} are taken as metres; "
                    'if they are feet, set length = "ft"'
                )
        self.length = self.length or "m"
        return points

    def _sizes(self, titles: list[str], units: list[str | None]) -> list[float]:
        """Return each axis's unit in ours, which the first axis or the coordinate system may settle."""
        projected = self.crs not in (None, LOCAL) and find_spec("pyproj") is not None
        with blaming("crs"):
            self.length = self.length or units[0] or (unit_of(str(self.crs)) if projected else None)
        ours = self.system.units if projected or self.coordinates else self.units
        sizes = []
        for title, unit in zip(titles, units, strict=True):
            with blaming(f"column {title!r}"):
                sizes.append(factor(own, "length", ours) if (own := unit or units[0]) else 1.0)
        return sizes


def astray(points: Floats, among: Floats, times: float = _ASTRAY) -> Flags:
    middle = np.median(among, axis=0)
    usual = np.quantile(np.linalg.norm(among - middle, axis=1), 0.8, method="lower")
    return np.asarray((np.linalg.norm(points - middle, axis=1) > times * usual) & (usual > 0))


def _filled(table: Table, axes: tuple[int, int]) -> Flags:
    """A word such as "unsurveyed" is no coordinate."""
    x, y = (
        mapped(
            lambda cell: not isinstance(cell, str) or bool(_NUMERIC.match(cell)), table.cells[:, axis], bool
        )
        for axis in axes
    )
    return np.asarray(x & y)


def _length_named(table: Table, roles: Roles, title: str) -> str | None:
    listed = roles.first("length_unit")
    cells = () if listed is None else filter(None, table.texts(listed))
    last = re.split(r"[\W_]+", title.lower())[-1]
    unit = split_unit(title)[1] or (last if last in _LENGTH_WORDS else next(iter(cells), None))
    return {"metres": "m", "meters": "m", "feet": "ft"}.get(str(unit).lower(), unit)
