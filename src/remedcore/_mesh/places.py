"""Where things lie in plan, apart from any mesh."""

import math
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from remedcore._arrays import Flags, Floats, Indices, Point
from remedcore._mesh.polygons import area, closed, in_ring, on_line


@dataclass(frozen=True)
class Frame:
    """A grid's own axes: moved to `origin`, and turned counter-clockwise about it by `angle` degrees."""

    origin: Point = (0.0, 0.0)
    angle: float = 0.0

    @property
    def _axes(self) -> Floats:
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        return np.array([[cos, sin], [-sin, cos]])

    def outward(self, local: Floats) -> Floats:
        return np.asarray(local @ self._axes + self.origin)

    def inward(self, points: Floats) -> Floats:
        return np.asarray((points - self.origin) @ self._axes.T)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The cells between increasing lines along a frame's axes. Arrays on it are (rows, columns)."""

    x: Floats
    y: Floats
    frame: Frame = field(default_factory=Frame)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y) - 1, len(self.x) - 1

    @property
    def corners(self) -> Floats:
        return self.frame.outward(np.column_stack([self.x[[0, -1, -1, 0]], self.y[[0, 0, -1, -1]]]))

    def centres(self, rows: Indices, columns: Indices) -> Floats:
        middles = (self.x[columns] + self.x[columns + 1]) / 2, (self.y[rows] + self.y[rows + 1]) / 2
        return self.frame.outward(np.column_stack(middles))

    def cells(self, points: Floats, nudge: Point = (0.0, 0.0)) -> tuple[Indices, Indices]:
        """Return the nearest cell's row and column. A `nudge` of 1 or -1 settles a point on a line."""
        local, slack = self.frame.inward(points), self.slack
        columns, rows = (
            np.searchsorted(lines[1:-1], along + slack * push)
            for lines, along, push in zip((self.x, self.y), local.T, nudge, strict=True)
        )
        return rows, columns

    def holds(self, points: Floats) -> Flags:
        local = self.frame.inward(points)
        low, high = np.array([self.x[0], self.y[0]]), np.array([self.x[-1], self.y[-1]])
        return np.asarray(((local >= low - self.slack) & (local <= high + self.slack)).all(axis=1))

    @property
    def slack(self) -> float:
        return 1e-6 * float(min(np.diff(self.x).min(), np.diff(self.y).min()))


@dataclass(frozen=True)
class Side:
    """The mesh's furthest edge along one of a frame's axes."""

    name: Literal["west", "east", "south", "north"]
    frame: Frame


@dataclass(frozen=True, eq=False)
class Lines:
    parts: tuple[Floats, ...]

    @property
    def corners(self) -> Floats:
        return np.vstack(self.parts)


@dataclass(frozen=True, eq=False)
class Region:
    """Polygons, each an outer ring and then its holes. A ring does not repeat its first corner."""

    polygons: tuple[tuple[Floats, ...], ...]

    @property
    def rings(self) -> list[Floats]:
        return [ring for polygon in self.polygons for ring in polygon]

    @property
    def corners(self) -> Floats:
        return np.vstack(self.rings)

    @property
    def outline(self) -> Lines:
        """The rings, each with the region on its left."""
        return Lines(
            tuple(
                closed(ring if (area(ring) > 0) == (at == 0) else ring[::-1])
                for polygon in self.polygons
                for at, ring in enumerate(polygon)
            )
        )

    @property
    def area(self) -> float:
        return sum(area(ring) for ring in self.outline.parts)

    def holds(self, points: Floats, tolerance: float) -> Flags:
        """Edges are included."""
        held = np.zeros(len(points), bool)
        for polygon in self.polygons:
            held |= np.logical_xor.reduce([in_ring(ring, points) for ring in polygon])
            for ring in polygon:
                held |= on_line(closed(ring), points, tolerance)
        return held


@dataclass(frozen=True, eq=False)
class Points:
    """Each is a part of its own."""

    corners: Floats


@dataclass(frozen=True, eq=False)
class Cells:
    """Cells of a finite-difference model, each a part of its own. Neighbours in one layer join up."""

    lattice: Lattice
    active: Flags
    layers: Indices
    rows: Indices
    columns: Indices

    @property
    def corners(self) -> Floats:
        return self.lattice.centres(self.rows, self.columns)


Place = Side | Lines | Region | Points | Cells
