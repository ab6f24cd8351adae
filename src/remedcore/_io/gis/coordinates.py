"""Bring coordinates into the site's system. Longitude and latitude are projected or refused."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.extras import library
from remedcore._io.text import decode, read_bytes
from remedcore._io.units import FOOT, number
from remedcore._planning.problem.definition import Units

LOCAL, DEGREES = "local", "OGC:CRS84"
# Wells as close together as this many units are rarer than a table in degrees.
HUDDLED = 0.2
_MOST_DISTORTION = 0.02


def could_be_degrees(points: Floats, widest: float = 5.0) -> bool:
    """No site is five degrees wide."""
    inside = (np.abs(points[:, :2]) <= [360, 90]).all()
    return bool(inside and np.ptp(points[:, :2], axis=0).max() < widest)


def look_like_degrees(points: Floats, widest: float = 0.5) -> bool:
    """A sandbox is as small, but lies near its origin."""
    span = np.ptp(points[:, :2], axis=0).max()
    return could_be_degrees(points, widest) and bool(0 < 5 * span < np.abs(points[:, :2]).max())


def sidecar(path: Path, ending: str) -> Path | None:
    """Return the file that shares this one's stem, whatever the case of its ending."""
    return next((near for near in map(path.with_suffix, (ending, ending.upper())) if near.is_file()), None)


def declared_beside(path: Path) -> str | None:
    found = sidecar(path, ".prj")
    return (decode(read_bytes(found))[0].strip() or None) if found else None


class Coordinates:
    """The system is the site's `crs`, or else that of the first file that names a projected one."""

    def __init__(self, crs: str | None, units: Units) -> None:
        self._units, self.local = units, crs == LOCAL
        self.system: Any = None if crs in (None, LOCAL) else _parsed(str(crs))
        if self.system is not None and not self.system.is_projected:
            raise InputError(f"{crs!r} is not projected; name one that is, such as the site's UTM zone")

    @property
    def name(self) -> str | None:
        """It is None too if the site's coordinates are in another unit than the system's."""
        return None if self.system is None or self.scale != 1 else str(self.system.to_string())

    @property
    def units(self) -> Units:
        """The site's, in which "ft" is the system's own foot."""
        return self.units_in(None)

    def units_in(self, declared: str | None) -> Units:
        """The same, for a file that may declare a system of its own."""
        system = self.system if declared in (None, LOCAL) else _parsed(str(declared))
        size = system.axis_info[0].unit_conversion_factor if system is not None else 1.0
        return replace(self._units, foot=size) if abs(size / FOOT - 1) < 1e-5 else self._units

    def adopt(self, points: Floats, declared: str | None, suspect: bool) -> Floats:
        """Convert a file's points. If it declares no system, `suspect` says that they seem to be degrees."""
        if declared == LOCAL or (declared is None and (self.local or not suspect)):
            return points
        if self.system is None and (declared in (None, DEGREES) or _parsed(str(declared)).is_geographic):
            advice = ', or crs = "local" if they are lengths' * (declared is None)
            raise InputError(
                f"the coordinates {'seem to be' if declared is None else 'are'} longitude and latitude; "
                f'give the site a projected system to convert them to, such as crs = "EPSG:32633"{advice}'
            )
        source = _parsed(declared or DEGREES)
        if not source.is_projected and not source.is_geographic:
            return points
        self.system = source if self.system is None else self.system
        if not self._is_ours(source):
            transformer = _pyproj().Transformer.from_crs(source, self.system, always_xy=True)
            points = np.column_stack([*transformer.transform(points[:, 0], points[:, 1]), points[:, 2:]])
            if not np.isfinite(points).all():
                raise InputError(f"some coordinates cannot be converted to {self.system.name}")
        return np.column_stack([points[:, :2] * self.scale, points[:, 2:]])

    def adopt_lattice(self, corners: Floats, declared: str | None) -> Floats:
        """Convert a raster's corners, if that leaves it a lattice."""
        suspect = not self.local and look_like_degrees(corners)
        source = None if declared in (None, LOCAL) else _parsed(str(declared))
        if (declared is None and suspect) or (source is not None and source.is_geographic):
            raise InputError("its coordinates are longitude and latitude; project the raster first")
        if (
            source is not None
            and source.is_projected
            and self.system is not None
            and not self._is_ours(source)
        ):
            raise InputError(f"it is in {source.name}, and the site in {self.system.name}; project it first")
        return self.adopt(corners, declared, False)

    def for_prj(self) -> str:
        """Return the system in ESRI's words, which every GIS reads, if it has any for it."""
        with suppress(_pyproj().exceptions.CRSError):
            return str(_flat(self.system).to_wkt("WKT1_ESRI") or self.system.to_wkt())
        return str(self.system.to_wkt())

    def _is_ours(self, other: Any) -> bool:
        ours, theirs = _flat(self.system), _flat(other)
        code = theirs.to_epsg()
        return bool(theirs.equals(ours, ignore_axis_order=True) or (code and code == ours.to_epsg()))

    @property
    def scale(self) -> float:
        """The system's unit in the site's."""
        ratio = float(number(f"{self.system.axis_info[0].unit_conversion_factor!r} m", "length", self.units))
        return 1.0 if abs(ratio - 1) < 1e-9 else ratio

    def require_lengths(self, points: Floats) -> None:
        """Refuse a mesh whose coordinates are not true lengths."""
        if not self.local and look_like_degrees(points):
            raise InputError(
                "the coordinates seem to be longitude and latitude; give projected ones, "
                'or say crs = "local" if they are lengths'
            )
        if self.system is not None:
            projection = _pyproj().Proj(self.system)
            factors = projection.get_factors(*projection(*points.mean(axis=0) / self.scale, inverse=True))
            stretch = max(abs(factors.meridional_scale - 1), abs(factors.parallel_scale - 1))
            if _MOST_DISTORTION < stretch < np.inf:
                raise InputError(
                    f"{self.system.name} distorts lengths here by {stretch:.0%}; set crs to a system "
                    "that does not, such as the site's UTM zone"
                )


def unit_of(crs: str) -> str:
    """Return the unit of a projected system."""
    axis = _parsed(crs).axis_info[0]
    return {"metre": "m", "foot": "ft", "US survey foot": "US survey ft"}.get(axis.unit_name, "m")


def grid_mapping(crs: str) -> dict[str, Any]:
    """Return a system as NetCDF's attributes. QGIS looks for `wkt` or `epsg`, and others for the rest."""
    system = _parsed(crs)
    code = system.to_epsg()
    return {**system.to_cf(), "wkt": system.to_wkt(), **({"epsg": code} if code else {})}


def _flat(system: Any) -> Any:
    """Leave out a vertical datum and a shift to WGS 84, which move no point on the map."""
    while system.is_compound or system.is_bound:
        system = system.sub_crs_list[0] if system.is_compound else system.source_crs
    return system


def _pyproj() -> Any:
    return library("pyproj", "a coordinate system")


def _parsed(text: str) -> Any:
    pyproj = _pyproj()
    if re.match(r"Projection\s+GEOGRAPHIC", text, re.IGNORECASE):  # ArcInfo's old form
        text = DEGREES
    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InputError(
            f'cannot read the coordinate system {text[:60]!r}; name it as crs = "EPSG:...", or "local"'
        ) from None
