"""A finite-difference grid of any kind, as its active cells and the faces between them."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from remedcore._aquifer.cells.solving import Graph
from remedcore._arrays import Flags, Floats, Indices
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.places import Frame, Lattice

_AXES = {3: ("layer", "row", "column"), 2: ("layer", "cell"), 1: ("cell",)}


class Remembering:
    """A dataclass that travels to a worker without what it has worked out."""

    @cached_property
    def known(self) -> dict[object, Any]:
        """What all models that are made from it share, once one has worked it out."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return {key.name: getattr(self, key.name) for key in fields(self)}  # type: ignore[arg-type]


class Faces(NamedTuple):
    """`ends` and `lengths` are (2, faces): the two cells, the lower number first, and their distances.

    `normal` (faces, 3) points to the second, in the grid's own axes. A vertical face's `width` is its area.
    A `staggered` one is only as high as its cells overlap.
    """

    ends: Indices
    lengths: Floats
    width: Floats
    normal: Floats
    staggered: Flags

    @property
    def vertical(self) -> Flags:
        return np.asarray(self.normal[:, 2] != 0)

    def among(self, kept: Flags) -> tuple["Faces", Indices]:
        """Return those between some cells, which are numbered afresh, and which faces they are."""
        own = np.flatnonzero(kept[self.ends].all(axis=0))
        ends = np.ascontiguousarray((kept.cumsum() - 1)[self.ends[:, own]])
        return Faces(ends, self.lengths[:, own], self.width[own], self.normal[own], self.staggered[own]), own


class Plan(NamedTuple):
    """The grid from above, in its own axes: its `polygons`, their centres, and the user's numbers for them.

    A rectangular grid has its `lattice` too. One that is not `drawn` has made-up squares.
    """

    polygons: Mesh
    centres: Floats
    numbers: Indices
    frame: Frame
    lattice: Lattice | None = None
    drawn: bool = True


@dataclass(frozen=True, eq=False)
class CellGrid(Remembering):
    """By active cell: its place among all the user's, which have this `shape`; its layer; and its polygon."""

    shape: tuple[int, ...]
    user: Indices
    layer: Indices
    column: Indices
    top: Floats
    bottom: Floats
    area: Floats
    faces: Faces
    plan: Plan

    @property
    def size(self) -> int:
        return len(self.user)

    @property
    def layers(self) -> int:
        return self.shape[0] if len(self.shape) > 1 else int(self.layer.max()) + 1

    @cached_property
    def thickness(self) -> Floats:
        return self.top - self.bottom

    @cached_property
    def number(self) -> Indices:
        """That of each of the user's cells, or -1 if it is not active."""
        found = np.full(int(np.prod(self.shape)), -1)
        found[self.user] = np.arange(self.size)
        return found

    @cached_property
    def own_points(self) -> Floats:
        return np.column_stack([self.plan.centres[self.column], (self.top + self.bottom) / 2])

    @cached_property
    def points(self) -> Floats:
        """The cells' centres, in the site's coordinates."""
        return np.column_stack([self.plan.frame.outward(self.own_points[:, :2]), self.own_points[:, 2]])

    @cached_property
    def mesh(self) -> Mesh:
        """The polygons that have an active cell, in the site's coordinates and in their order."""
        polygons, used = self.plan.polygons, np.zeros(self.plan.polygons.elements)
        used[self.column] = 1
        blocks = [part[kept > 0] for part, kept in zip(polygons.blocks, polygons.split(used), strict=True)]
        corners = np.zeros(polygons.nodes, bool)
        corners[np.concatenate([part.ravel() for part in blocks])] = True
        number = (corners.cumsum() - 1).astype(np.intc)
        points = self.plan.frame.outward(polygons.points[corners])
        return Mesh(points, tuple(number[part] for part in blocks if len(part)))

    @cached_property
    def graph(self) -> Graph:
        points = np.column_stack([self.own_points[:, :2], self.layer])
        return Graph(self.size, self.faces.ends, points if self.plan.drawn else None)

    @cached_property
    def below(self) -> Indices:
        """The first cell under each, or else itself."""
        found, (upper, lower) = np.arange(self.size), self.faces.ends[:, self.faces.vertical]
        found[upper[::-1]] = lower[::-1]
        return found

    def sunk(self, cells: Indices, dry: Flags) -> Indices:
        """Return the first cell that is not dry, at or under each of these."""
        while ((lower := np.where(dry[cells], self.below[cells], cells)) != cells).any():
            cells = lower
        return cells

    def sills(self) -> Floats:
        """Return (faces, 3): how much of each cell lies under a face, and the face's height.

        That is infinite if both cells count whole. For a vertical face it is the lower cell's thickness.
        """
        faces, (top, bottom) = self.faces, (self.top[self.faces.ends], self.bottom[self.faces.ends])
        sill = bottom.max(axis=0)
        height = np.where(faces.staggered, np.maximum(top.min(axis=0) - sill, 0), np.inf)
        height = np.where(faces.vertical, self.thickness[faces.ends[1]], height)
        return np.column_stack([*((sill - bottom) * faces.staggered), height])

    def address(self, user: int) -> tuple[int, ...]:
        """Return one of the user's cells as MODFLOW counts it."""
        return tuple(int(at) + 1 for at in np.unravel_index(user, self.shape))

    def named(self, user: int) -> str:
        return ", ".join(map("{} {}".format, _AXES[len(self.shape)], self.address(user)))

    def polygons_at(self, points: Floats) -> csr_array:
        """Return (points, polygons), with a one where a polygon holds a point."""
        plan, shape = self.plan, (len(points), self.plan.polygons.elements)
        if lattice := plan.lattice:
            rows, (north, east) = np.flatnonzero(lattice.holds(points)), lattice.cells(points, (1, -1))
            columns = ((lattice.shape[0] - 1 - north) * lattice.shape[1] + east)[rows]
        else:
            rows, columns = _holding(plan.polygons, plan.frame.inward(points))
        return csr_array((np.ones(len(rows)), (rows, columns)), shape)

    def cells_at(self, points: Floats) -> tuple[Indices, Indices]:
        """Return each pair of a point in plan and an active cell that holds it, by the points' order."""
        columns = (np.ones(self.size), (self.column, np.arange(self.size)))
        found = self.polygons_at(points) @ csr_array(columns, (self.plan.polygons.elements, self.size))
        found.sort_indices()
        return np.repeat(np.arange(len(points)), np.diff(found.indptr)), found.indices.astype(np.intp)


def _holding(polygons: Mesh, points: Floats) -> tuple[Indices, Indices]:
    """A point on an edge is nudged towards the nearest centre. Polygons need not be convex."""
    if not len(points):
        return np.empty(0, np.intp), np.empty(0, np.intp)
    nearest = polygons.centres[KDTree(polygons.centres).query(points)[1]]
    points = points + 1e-6 * (nearest - points)
    tree, found, first = KDTree(points), [], 0
    for block, centres in zip(polygons.blocks, polygons.split(polygons.centres), strict=True):
        corners = polygons.points[block]
        near = tree.query_ball_point(centres, np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1))
        own = np.repeat(np.arange(len(block)), [len(one) for one in near])
        rows = np.array([row for one in near for row in one], np.intp)
        x, y = np.moveaxis(corners[own] - points[rows, None], 2, 0)
        next_x, next_y = np.roll(x, -1, axis=1), np.roll(y, -1, axis=1)
        crossed = ((y > 0) != (next_y > 0)) & ((x * next_y - y * next_x > 0) == (next_y > y))
        found.append(np.array([rows, first + own])[:, crossed.sum(axis=1) % 2 == 1])
        first += len(block)
    rows, columns = np.hstack(found)
    return rows, columns
