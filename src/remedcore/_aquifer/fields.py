"""Values that vary from place to place. Each takes points (k, 2) or (k, 3)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import Delaunay, KDTree

from remedcore._arrays import Floats, Point
from remedcore._mesh.locate import Locator
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.places import Frame, Lattice
from remedcore._mesh.polygons import lengths, nearest_on


@dataclass(frozen=True)
class Plane:
    value: float
    at: Point = (0.0, 0.0)
    gradient: Point = (0.0, 0.0)

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(self.value + (points[:, :2] - np.array(self.at)) @ np.array(self.gradient))


@dataclass(frozen=True)
class Gaussian:
    """With two widths it is the same at every depth. The first lies at the `angle` of a `Frame`."""

    peak: float
    center: Point
    sigma: Point
    angle: float = 0.0

    def __call__(self, points: Floats) -> Floats:
        offsets = points[:, : len(self.sigma)] - self.center
        offsets[:, :2] = Frame(angle=self.angle).inward(offsets[:, :2])
        distance = offsets / self.sigma
        return np.asarray(self.peak * np.exp(-(distance**2).sum(axis=1) / 2))


@dataclass(frozen=True, eq=False)
class Scattered:
    """Values at points, linear between them. Outside their hull it is zero, or if `extended` the nearest's.

    A `logarithmic` one is linear in the logarithms.
    """

    points: Floats
    values: Floats
    extended: bool = False
    logarithmic: bool = False

    @cached_property
    def _simplices(self) -> Delaunay:
        return Delaunay(self._centred(self.points))

    def _centred(self, points: Floats) -> Floats:
        """In three dimensions each axis is scaled to its span."""
        centre = self.points.mean(axis=0)
        span = np.ptp(self.points, axis=0) if len(centre) == 3 else 1.0
        return np.asarray((points[:, : len(centre)] - centre) / span)

    def __call__(self, points: Floats) -> Floats:
        """SciPy's interpolators take longer to load than a small site takes to check."""
        # Shrinking the targets a hair keeps those on the hull inside it.
        targets, simplices = self._centred(points) * (1 - 1e-12), self._simplices
        hosts, values = simplices.find_simplex(targets), self.values
        maps, outside = simplices.transform[hosts], hosts < 0
        shares = np.einsum("kij,kj->ki", maps[:, :-1], targets - maps[:, -1])
        shares[outside] = 0
        corners = (np.log(values) if self.logarithmic else values)[simplices.simplices[hosts]]
        found = (shares * corners[:, :-1]).sum(axis=1) + (1 - shares.sum(axis=1)) * corners[:, -1]
        found = np.where(outside, 0.0, np.exp(found) if self.logarithmic else found)
        if self.extended and outside.any():
            found[outside] = self.values[KDTree(self.points).query(points[outside, :2])[1]]
        return np.asarray(found)


@dataclass(frozen=True, eq=False)
class Raster:
    """A value for each cell. On the line between two it is their mean, and outside the nearest cell's."""

    lattice: Lattice
    values: Floats

    def __call__(self, points: Floats) -> Floats:
        (south, west), (north, east) = (self.lattice.cells(points[:, :2], (way, way)) for way in (-1, 1))
        values = self.values
        return np.asarray(
            ((values[south, west] + values[north, west]) + (values[south, east] + values[north, east])) / 4
        )


@dataclass(frozen=True, eq=False)
class Along:
    """Linear along a line, from its start to its end; elsewhere that of the line's nearest place."""

    line: Floats
    start: float
    end: float

    def __call__(self, points: Floats) -> Floats:
        share = nearest_on(self.line, points[:, :2])[0] / lengths(self.line)[-1]
        return np.asarray(self.start + share * (self.end - self.start))


@dataclass(frozen=True, eq=False)
class Listed:
    """Values in a known order: for the nodes of one model, or for the parts of a place."""

    values: Floats

    def __call__(self, points: Floats) -> Floats:
        return self.values


@dataclass(frozen=True, eq=False)
class OnMesh:
    """A value for each element of a mesh, or else for each node. Outside it, the nearest counts."""

    mesh: Mesh
    values: Floats
    by_node: bool

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.mesh)

    def __call__(self, points: Floats) -> Floats:
        if self.by_node:
            return np.asarray(self._locator.nearest(points[:, :2]) @ self.values)
        element = self._locator.find(points[:, :2]).element
        if (outside := element < 0).any():
            element[outside] = KDTree(self.mesh.centres).query(points[outside, :2])[1]
        return np.asarray(self.values[element])


@dataclass(frozen=True, eq=False)
class Computed:
    """Values that a layer above works out, such as by kriging."""

    function: Callable[[Floats], Floats]

    def __call__(self, points: Floats) -> Floats:
        return self.function(points)


Field = Plane | Gaussian | Scattered | Raster | Along | Listed | OnMesh | Computed
Value = float | Field
# One value for all periods, or one for each.
Series = tuple[Value, ...]


def evaluate(value: Value, points: Floats) -> Floats:
    return value(points) if callable(value) else np.broadcast_to(float(value), len(points))


def in_period(given: Value | Series, period: int) -> Value:
    """The last value of a series holds from then on."""
    return given[min(period, len(given) - 1)] if isinstance(given, tuple) else given
