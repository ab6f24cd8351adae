"""Values that vary from place to place, read and checked against the mesh."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import scipy

from remedcore._aquifer.definition import keyed
from remedcore._aquifer.fields import Along, OnMesh, Plane, Raster, Series, Value
from remedcore._arrays import Flags, Floats, finite
from remedcore._errors import InputError, blaming, placed
from remedcore._io.gis.rasters import is_raster, read_array, read_raster
from remedcore._io.gis.shape_files import Feature
from remedcore._io.kinds import Given, Range, Variation, Varying, exactly_one
from remedcore._io.site.point_tables import read_field
from remedcore._io.site.reading import Reader
from remedcore._io.units import factor, number
from remedcore._mesh.grid import Grid
from remedcore._mesh.locate import Locator
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.places import Lattice, Lines, Place, Region
from remedcore._mesh.tracing import samples

# Each way for a value to vary, and the keys that go with it.
_WAYS = {
    "file": {"column", "unit", "crs", "missing", "band"},
    "array": {"unit"},
    "values": {"unit"},
    "attribute": {"unit"},
    "value": {"at", "gradient"},
    "start": {"end"},
}
# In sizes of the mesh.
_FAR = 10


class Values:
    def __init__(self, reader: Reader, layout: Grid | Mesh) -> None:
        self.reader, self._layout = reader, layout

    @property
    def lattice(self) -> Lattice:
        if not isinstance(self._layout, Grid):
            raise InputError("rows and columns need a grid: mesh.x and mesh.y")
        return self._layout.lattice

    @property
    def active(self) -> Flags:
        given = self._layout.active if isinstance(self._layout, Grid) else None
        return np.ones(self.lattice.shape, bool) if given is None else given

    @cached_property
    def locator(self) -> Locator:
        return Locator(self._layout.mesh())

    def require_near(self, points: Floats, reach: float = 0.0) -> None:
        """What lies far from the mesh is in degrees or another system, or has x and y swapped."""
        own = self._layout.lattice.corners if isinstance(self._layout, Grid) else self._layout.points
        (low, high), (first, last) = (
            (one[:, :2].min(axis=0), one[:, :2].max(axis=0)) for one in (own, points)
        )
        if np.maximum(first - high, low - last).max() > _FAR * (high - low).max() + reach:
            raise InputError(
                f"{placed(points[0, :2])} is far from the mesh, which starts at {placed(low)}; "
                "is it in degrees or in another system, or are x and y swapped?"
            )

    def series(
        self, name: str, given: Sequence[Given], place: Place | None = None, feature: Feature | None = None
    ) -> Series:
        """What is given for several periods is read once."""
        self.reader.by_period(given)
        distinct = {repr(one): one for one in given}
        found = {text: self.value(name, one, place, feature) for text, one in distinct.items()}
        return tuple(found[repr(one)] for one in given)

    def series_by_solute(
        self,
        name: str,
        given: Sequence[Given] | Mapping[str, Sequence[Given]],
        otherwise: Sequence[Given] | None,
        place: Place | None = None,
        feature: Feature | None = None,
    ) -> dict[str, Series]:
        """Return each solute's under its own key. One that a table leaves out has any `otherwise`."""
        if not isinstance(given, Mapping):
            same = self.series(name, given, place, feature)
            return {keyed(name, solute): same for solute in range(len(self.reader.solutes) or 1)}
        listed = enumerate(self.reader.by_solute(given, otherwise))
        return {keyed(name, at): self.series(name, one, place, feature) for at, one in listed if one}

    def value(
        self, name: str, given: Given, place: Place | None = None, feature: Feature | None = None
    ) -> Value:
        """`place` is where it is needed, if not everywhere; `feature` the one whose attributes it may use."""
        if not isinstance(given, Varying):
            return float(given)
        how, allowed, units = given.how, given.range, self.reader.units
        if given.kriging is not None:
            from remedcore._io.site.kriged_fields import read_kriged

            return read_kriged(name, given.kriging, allowed, self.reader)
        exactly_one(how, *_WAYS)
        way = next(key for key in _WAYS if getattr(how, key) is not None)
        if extra := sorted(how.model_fields_set - {way} - _WAYS[way]):
            raise InputError(f"{extra[0]} has no meaning beside {way}")
        if way == "value":
            if any(how.gradient) and np.isfinite(allowed.low):
                raise InputError(
                    "only a level may have a gradient; give this as a raster or a table of points"
                )
            return Plane(allowed.number(how.value, units), tuple(how.at[:2]), tuple(how.gradient))
        if way == "start":
            if not isinstance(place, Lines) or len(place.parts) > 1 or how.end is None:
                raise InputError("start and end go together, on a boundary that is one unbroken line")
            return Along(place.parts[0], allowed.number(how.start, units), allowed.number(how.end, units))
        scale = factor(how.unit, allowed.kind, units) if how.unit else 1.0
        if way == "values":
            return self._on_mesh(name, scale * finite(how.values, None).ravel(), allowed)
        if way == "attribute":
            if feature is None:
                raise InputError("only a zone whose polygon is a file has attributes")
            with blaming(
                f"the feature at {placed(np.mean((feature.polygons or [feature.lines])[0][0], axis=0))}"
            ):
                return allowed.number(
                    scale * number(feature.attribute(str(how.attribute)), allowed.kind, units), units
                )
        path = self.reader.folder / (how.file or how.array or "")
        with blaming(str(path)):
            if how.array:
                values = np.where(self.active, scale * read_array(path, self.lattice), np.nan)
                return _raster(self.lattice, values, self.active, allowed)
            if is_raster(path):
                return self._covering(
                    *read_raster(path, how.band, how.crs, self.reader.coordinates), scale, given, place
                )
            if how.band:
                raise InputError("band has no meaning beside a table")
            solid = bool(self.reader.layers)
            field, notes = read_field(path, name, allowed, how, units, self.reader.coordinates, solid)
            self.require_near(field.points)
        self.reader.warnings += [f"{path.name}: {note}" for note in notes]
        return field

    def arrays(self, name: str, values: Floats, allowed: Range) -> list[Value]:
        """Return the field that an array has, or each layer's.

        On a grid, rows run from the north, and are those of its gaps or of its elements.
        """
        grid, layers, mesh = self._layout, self.reader.layers or 1, self.locator.mesh
        if values.ndim < 2 or not isinstance(grid, Grid):
            whole = values.ndim < 2 or values.size in (mesh.nodes, mesh.elements)
            return [
                self._on_mesh(name, one, allowed) for one in values.reshape(1 if whole else len(values), -1)
            ]
        divided = self.active.repeat(grid.cells[1], axis=0).repeat(grid.cells[0], axis=1)
        for lattice, active in (
            (Lattice(*grid.node_lines(), grid.frame), divided),
            (grid.lattice, self.active),
        ):
            if values.shape[-2:] == active.shape[::-1] != active.shape:
                raise InputError(
                    f"it has {active.shape[1]} rows, and the grid {len(active)}; is it transposed?"
                )
            if values.size in (active.size, layers * active.size):
                sheets = np.where(active, values.reshape(-1, *active.shape)[:, ::-1], np.nan)
                return [_raster(lattice, one, active, allowed) for one in sheets]
        raise InputError(
            f"it is on another grid: expected {len(divided)} rows of {divided.shape[1]} values; "
            f"found {' by '.join(map(str, values.shape))}"
        )

    def _on_mesh(self, name: str, values: Floats, allowed: Range) -> OnMesh:
        mesh, cells = self.locator.mesh, self.reader.cells
        if len(values) not in (mesh.nodes, mesh.elements):
            raise InputError(
                f"expected a value for each of the {mesh.nodes} nodes in plan, or the {mesh.elements} "
                f"elements; found {len(values)}"
            )
        for at in np.flatnonzero(allowed.faults(values))[:1]:
            raise InputError(f"{allowed.fault(values[at])}; found {values[at]:g} at the index {at}")
        by_node = len(values) != mesh.elements or (
            len(values) == mesh.nodes and name in ("concentration", "initial_head")
        )
        # The mesh has a user's quadrilaterals before the triangles.
        order = (
            np.argsort([-len(cell) for cell in cells], kind="stable")
            if cells and not by_node
            else slice(None)
        )
        return OnMesh(mesh, values[order], by_node)

    def _covering(
        self, lattice: Lattice, values: Floats, scale: float, given: Varying, place: Place | None
    ) -> Raster:
        how: Variation = given.how
        points, values = self._needed(place), scale * values
        if how.missing is not None:  # it stands for all beyond the raster's edges too
            missing = given.range.number(how.missing, self.reader.units)
            values = np.pad(np.nan_to_num(values, nan=missing), 1, constant_values=missing)
            x, y = (_widened(lines, 10 * lattice.slack) for lines in (lattice.x, lattice.y))
            lattice = Lattice(x, y, lattice.frame)
        elif not (held := lattice.holds(points)).all():
            raise InputError(f"it does not reach {placed(points[~held][0])}, which is inside the model")
        needed = np.zeros(lattice.shape, bool)
        needed[lattice.cells(points)] = True
        if place is None or isinstance(place, Region):
            rows, columns = np.nonzero(~needed & given.range.faults(values))
            centres = lattice.centres(rows, columns)
            inside = self.locator.find(centres).inside & (place.holds(centres, 0.0) if place else True)
            needed[rows[inside], columns[inside]] = True
        return _raster(lattice, values, needed, given.range)

    def _needed(self, place: Place | None) -> Floats:
        mesh = self.locator.mesh
        if place is None or isinstance(place, Region):
            return mesh.centres[place.holds(mesh.centres, mesh.tolerance)] if place else mesh.centres
        return samples(self.locator, place)[0] if isinstance(place, Lines) else np.empty((0, 2))


def _widened(lines: Floats, hair: float) -> Floats:
    """Add a cell at each end, a hair beyond the old end, so that a point on that keeps its value."""
    step = lines[1] - lines[0]
    return np.concatenate([lines[0] - [step, hair], lines[1:-1], lines[-1] + [hair, step]])


def _raster(lattice: Lattice, values: Floats, needed: Flags, allowed: Range) -> Raster:
    """A cell that is not needed, and has no usable value, takes the nearest that is usable."""
    faulty = allowed.faults(values)
    for row, column in np.argwhere(faulty & (needed | faulty.all()))[:1]:
        value, where = values[row, column], placed(lattice.centres(np.array([row]), np.array([column]))[0])
        if np.isnan(value):
            raise InputError(f"it has no data at {where}, which is inside the model")
        raise InputError(f"{allowed.fault(value)}; found {value:g} at {where}")
    if faulty.any():
        values = values[
            tuple(scipy.ndimage.distance_transform_edt(faulty, return_distances=False, return_indices=True))
        ]
    return Raster(lattice, values)
