"""An aquifer as the user defined it, apart from any mesh's nodes.

Lengths and times are the site's, rates are length^3 / time, and solute is concentration * length^3.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from remedcore._aquifer.resources import Resources
from remedcore._arrays import Floats, Point
from remedcore._mesh.grid import Grid
from remedcore._mesh.mesh import Mesh

Stabilization = Literal["none", "supg", "upwind"]
Side = Literal["west", "east", "south", "north"]


@dataclass(frozen=True)
class Plane:
    value: float
    at: Point = (0.0, 0.0)
    gradient: Point = (0.0, 0.0)

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(self.value + (points[:, :2] - np.array(self.at)) @ np.array(self.gradient))


@dataclass(frozen=True)
class Gaussian:
    peak: float
    center: Point
    sigma: Point

    def __call__(self, points: Floats) -> Floats:
        distance = (points[:, :2] - np.array(self.center)) / np.array(self.sigma)
        return np.asarray(self.peak * np.exp(-(distance**2).sum(axis=1) / 2))


@dataclass(frozen=True, eq=False)
class Scattered:
    """Values at points: linear between them, and zero outside their hull."""

    points: Floats
    values: Floats

    def __call__(self, points: Floats) -> Floats:
        from scipy.interpolate import LinearNDInterpolator

        origin = self.points.mean(axis=0)
        # Shrinking the targets a hair keeps those on the hull inside it.
        targets = (points[:, :2] - origin) * (1 - 1e-12)
        return np.asarray(LinearNDInterpolator(self.points - origin, self.values, fill_value=0.0)(targets))


@dataclass(frozen=True, eq=False)
class Nodal:
    """Values for the nodes of one model, in its order."""

    values: Floats

    def __call__(self, points: Floats) -> Floats:
        return self.values


Field = Plane | Gaussian | Scattered | Nodal


@dataclass(frozen=True)
class Zone:
    polygon: tuple[Point, ...]
    properties: Mapping[str, float]


@dataclass(frozen=True)
class Boundary:
    side: Side | None
    line: tuple[Point, ...] | None
    polygon: tuple[Point, ...] | None
    head: Plane | None
    concentration: float | None
    inflow_concentration: float | None


@dataclass(frozen=True)
class Source:
    """Solute that enters without water, at a point or over a polygon; one rate for each period."""

    at: Point | None
    polygon: tuple[Point, ...] | None
    rates: tuple[float, ...]


@dataclass(frozen=True)
class Solute:
    initial: tuple[Field, ...]
    diffusion: float
    distribution_coefficient: float
    decay: float
    sources: tuple[Source, ...]


@dataclass(frozen=True)
class Numerics:
    """What is None is chosen to suit the site."""

    steps_per_period: int | None = None
    theta: float | None = None
    flow_theta: float = 1.0
    lumped: bool | None = None
    stabilization: Stabilization | None = None


@dataclass(frozen=True, eq=False)
class Aquifer:
    """`properties` has every key that a zone may set, NaN where the user gave none and none is needed.

    `least_flux` is the floor under the speed of the Darcy flux, and `grid` the one that the layout was
    refined from, if any.
    """

    layout: Grid | Mesh
    properties: Mapping[str, float]
    zones: tuple[Zone, ...]
    boundaries: tuple[Boundary, ...]
    solute: Solute | None
    periods: tuple[float, ...]
    numerics: Numerics
    least_flux: float
    resources: Resources
    grid: Grid | None = None
