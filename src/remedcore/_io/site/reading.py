"""What all sections of a site file share: periods, depths, shapes, and values that vary."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import numpy as np

from remedcore._aquifer.definition import WHOLE_DEPTH, Depth, solute_named
from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming
from remedcore._io.gis.coordinates import Coordinates
from remedcore._io.gis.shape_files import Feature, read_features
from remedcore._io.kinds import Shape, ShapeFile
from remedcore._io.modflow.found import Found
from remedcore._io.site import schema
from remedcore._io.solute_tables import RESERVED
from remedcore._mesh.places import Lines, Region
from remedcore._mesh.polygons import closed
from remedcore._planning.problem.definition import Spot, Units

_T = TypeVar("_T")


def by_period(values: Sequence[_T], periods: int) -> tuple[_T, ...]:
    if len(values) not in (1, periods):
        raise InputError(f"give one value, or one for each of the {periods} periods; found {len(values)}")
    return tuple(values) * (periods // len(values))


class Reader:
    """`layers` is their number, or zero in two dimensions. Warnings are added to the list given.

    `solutes` has their names, or None for that of `[solute]`. Both may be a MODFLOW `model`'s.
    """

    def __init__(
        self,
        site: schema.Site,
        units: Units,
        folder: Path,
        coordinates: Coordinates,
        warnings: list[str],
        model: Found | None = None,
    ) -> None:
        self.cells = site.mesh.cells
        self.kriged: list[str] = []  # what each kriged field was made from
        self.units, self.folder, self.coordinates, self.warnings = units, folder, coordinates, warnings
        self._time, self.layers = site.time, len(site.layers) or int(site.mesh.sublayers is not None)
        if site.solute and site.solutes:
            raise InputError("solutes: cannot stand beside [solute]; give that one a name too")
        for name in site.solutes:
            if not name or name.lower() in RESERVED:
                raise InputError(f"solutes: {name!r} cannot be a solute's name")
        self.solutes: list[str | None] = [None] if site.solute else list(site.solutes)
        if model:
            self.layers, self.solutes = model.system.grid.layers, model.names

    def solute(self, name: str | None) -> int:
        return solute_named(name, self.solutes)

    def by_solute(self, given: _T | Mapping[str, _T], otherwise: _T) -> list[_T]:
        """One value holds for all. A solute that a table leaves out has `otherwise`."""
        if not isinstance(given, Mapping):
            return [given] * len(self.solutes)
        listed = {self.solute(name): value for name, value in given.items()}
        return [listed.get(solute, otherwise) for solute in range(len(self.solutes))]

    @cached_property
    def periods(self) -> tuple[float, ...]:
        time = self._time
        if time.periods is None and len(time.period_length) == 1:
            raise InputError("time.periods: is missing")
        with blaming("time.period_length"):
            return by_period(time.period_length, time.periods or len(time.period_length))

    def by_period(self, values: Sequence[_T]) -> tuple[_T, ...]:
        return by_period(values, len(self.periods))

    def layer_numbers(self, given: Sequence[int] | None) -> tuple[int, ...] | None:
        """The user counts from one."""
        if given and max(given) > max(self.layers, 1):
            raise InputError(f"layers: there is no layer {max(given)}; the site has {max(self.layers, 1)}")
        return tuple(sorted({layer - 1 for layer in given})) if given and self.layers else None

    def depth(
        self, given: schema.Screened | None, at: Sequence[float] = (), otherwise: Depth = WHOLE_DEPTH
    ) -> Depth:
        """In two dimensions an elevation does not matter."""
        layers = self.layer_numbers(given.layers if given else None)
        screen = (given.screen if given else None) or ([] if layers else at[2:])
        if not self.layers or not (screen or layers):
            return otherwise
        return Depth(max(screen), min(screen), layers) if screen else Depth(layers=layers)

    def spot(self, at: Sequence[float], given: schema.Screened | None = None) -> Spot:
        return Spot(tuple(at if self.layers else at[:2]), self.depth(given, at))

    def features(self, given: Shape, as_polygon: bool) -> list[Feature]:
        if isinstance(given, ShapeFile):
            return read_features(
                self.folder / given.file,
                given.where,
                given.crs,
                self.coordinates,
                self.warnings,
                layer=given.layer,
            )
        corners = np.array([corner[:2] for corner in given])
        return [Feature({}, [[corners]], []) if as_polygon else Feature({}, [], [corners])]

    def region(self, given: Shape, key: str = "polygon") -> Region:
        with blaming(key):
            return region_of(self.features(given, as_polygon=True))

    def lines(self, given: Shape) -> Lines:
        """A polygon stands for its outline."""
        with blaming("line"):
            features = self.features(given, as_polygon=False)
            rings = [closed(ring) for one in features for polygon in one.polygons for ring in polygon]
            parts = [
                _without_repeats(part) for part in (*(line for one in features for line in one.lines), *rings)
            ]
            if not parts:
                raise InputError("the file holds no such line")
            return Lines(tuple(_joined(parts)))


def region_of(features: list[Feature]) -> Region:
    """A line that ends where it began stands for a polygon."""
    polygons = [polygon for one in features for polygon in one.polygons]
    polygons += [[line] for one in features for line in one.lines if np.array_equal(line[0], line[-1])]
    if not polygons:
        raise InputError("the file holds lines where polygons are needed")
    found = []
    for polygon in polygons:
        if any(np.linalg.matrix_rank(ring - ring[0]) < 2 for ring in polygon):
            raise InputError("its corners lie on one line")
        found.append(tuple(_without_repeats(closed(ring))[:-1] for ring in polygon))
    return Region(tuple(found))


def _without_repeats(line: Floats) -> Floats:
    kept = line[np.concatenate([[True], np.diff(line, axis=0).any(axis=1)])]
    return np.asarray(kept if len(kept) > 1 else line[[0, 0]])


def _joined(parts: list[Floats]) -> list[Floats]:
    """Join each part to the one before it, where it starts at that one's end."""
    joined = parts[:1]
    for part in parts[1:]:
        if np.array_equal(part[0], joined[-1][-1]):
            part = np.vstack([joined.pop(), part[1:]])
        joined.append(part)
    return joined
