"""A mesh of quadrilaterals, triangles or both."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from remedcore._arrays import Floats, Indices, Number
from remedcore._errors import InputError, placed
from remedcore._mesh.polygons import cross


@dataclass(frozen=True, eq=False)
class Mesh:
    """`points` is (nodes, dim); each block is (elements, nodes of one element), counter-clockwise.

    Values by element run through the blocks in order.
    """

    points: Floats
    blocks: tuple[Indices, ...]

    @property
    def nodes(self) -> int:
        return len(self.points)

    @property
    def elements(self) -> int:
        return sum(map(len, self.blocks))

    @cached_property
    def centres(self) -> Floats:
        return np.concatenate([self.points[cells].mean(axis=1) for cells in self.blocks])

    @cached_property
    def areas(self) -> Floats:
        corners = [self.points[cells] - self.points[cells[:, :1]] for cells in self.blocks]
        return np.concatenate([cross(part, np.roll(part, -1, axis=1)).sum(axis=1) / 2 for part in corners])

    @cached_property
    def node_sizes(self) -> Floats:
        """The spacing of the nodes around each."""
        sizes = np.sqrt(self.areas * np.concatenate([np.full(len(c), 5 - c.shape[1]) for c in self.blocks]))
        return self.at_nodes(sizes) / self.at_nodes(np.ones(self.elements))

    @cached_property
    def corners(self) -> csr_array:
        """The matrix that averages nodal values over each element's corners."""
        sizes = np.concatenate([np.full(len(cells), cells.shape[1]) for cells in self.blocks])
        nodes = np.concatenate([cells.ravel() for cells in self.blocks])
        return csr_array(
            (1 / sizes.repeat(sizes), nodes, np.append(0, sizes.cumsum())), (len(sizes), self.nodes)
        )

    @cached_property
    def slopes(self) -> csr_array:
        """The matrix that gives each element's mean gradient: rows of x and y in turn."""
        weights = [(np.roll(sides, 1, axis=1) + sides)[..., ::-1] * [0.5, -0.5] for sides in self.sides()]
        values = np.concatenate([part.reshape(-1, 2) for part in weights]).T / self.areas.repeat(
            np.diff(self.corners.indptr)
        )
        rows = 2 * np.arange(self.elements).repeat(np.diff(self.corners.indptr)) + np.arange(2)[:, None]
        columns = np.tile(np.concatenate([cells.ravel() for cells in self.blocks]), 2)
        return csr_array((values.ravel(), (rows.ravel(), columns)), (2 * self.elements, self.nodes))

    def at_nodes(self, values: Floats) -> Floats:
        """Share values by element equally among their nodes."""
        return np.asarray(
            sum(
                np.bincount(cells.ravel(), np.repeat(part / cells.shape[1], cells.shape[1]), self.nodes)
                for cells, part in zip(self.blocks, self.split(values), strict=True)
            )
        )

    def at_elements(self, values: Floats) -> Floats:
        """Average values (..., nodes) over each element's corners."""
        return np.concatenate([values[..., cells].mean(axis=-1) for cells in self.blocks], axis=-1)

    def nodes_of(self, elements: Indices) -> Indices:
        chosen = np.zeros(self.elements)
        chosen[elements] = 1
        return np.flatnonzero(self.at_nodes(chosen))

    @cached_property
    def tolerance(self) -> float:
        """The distance within which two points count as one."""
        return float(1e-8 * np.ptp(self.points, axis=0).max() + 1e-14 * np.abs(self.points).max())

    def split(self, values: NDArray[Number]) -> list[NDArray[Number]]:
        """Cut values by element into those of each block."""
        return np.split(values, np.cumsum([len(cells) for cells in self.blocks])[:-1])

    def sides(self) -> list[Floats]:
        """Return each block's edge vectors, from each node to the next: (elements, nodes, dim)."""
        return [self.points[np.roll(cells, -1, axis=1)] - self.points[cells] for cells in self.blocks]

    def edges(self) -> Indices:
        """Return every element's edges as (start, end) nodes; an inner edge appears twice."""
        pairs = [np.stack([cells, np.roll(cells, -1, axis=1)], axis=2) for cells in self.blocks]
        return np.concatenate([pair.reshape(-1, 2) for pair in pairs])

    @cached_property
    def outline(self) -> Indices:
        """The edges that belong to one element only."""
        edges = self.edges()
        _, first, counts = np.unique(edge_keys(*edges.T), return_index=True, return_counts=True)
        return np.asarray(edges[first[counts == 1]])

    def extruded(self, sheets: int) -> "Mesh":
        """Stack sheets of solids, downwards. The third coordinate is the level; blocks go sheet by sheet."""
        levels = np.repeat(np.arange(sheets + 1), self.nodes)
        below = self.nodes * np.arange(sheets, dtype=np.intc)[:, None, None]
        blocks = (np.hstack([cells, cells + self.nodes]) + below for cells in self.blocks)
        return Mesh(
            np.column_stack([np.tile(self.points, (sheets + 1, 1)), levels]),
            tuple(cells.reshape(-1, cells.shape[2]) for cells in blocks),
        )

    def mesh(self) -> "Mesh":
        return self

    def refined(self) -> "Mesh":
        """Cut every element in four."""
        edges = self.edges()
        _, first, which = np.unique(edge_keys(*edges.T), return_index=True, return_inverse=True)
        points = [self.points, self.points[edges[first]].mean(axis=1)]
        middles = np.split(self.nodes + which, np.cumsum([cells.size for cells in self.blocks])[:-1])
        blocks = []
        for cells, flat in zip(self.blocks, middles, strict=True):
            centres = None
            if cells.shape[1] == 4:
                centres = sum(map(len, points)) + np.arange(len(cells))
                points.append(self.points[cells].mean(axis=1))
            blocks.append(quartered(cells, flat.reshape(cells.shape), centres))
        return Mesh(np.concatenate(points), tuple(blocks))


def edge_keys(start: Indices, end: Indices) -> Indices:
    """Name each edge by its lower node in the upper 32 bits, and its higher node in the rest."""
    return np.asarray(np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end))


def quartered(cells: Indices, middles: Indices, centres: Indices | None) -> Indices:
    """Return the quarters of elements, given the node on each edge and in each quadrilateral's centre."""
    before = np.roll(middles, 1, axis=1)
    if centres is None:
        parts = np.concatenate([np.stack([cells, middles, before], axis=2).reshape(-1, 3), middles])
    else:
        parts = np.stack([cells, middles, np.broadcast_to(centres[:, None], cells.shape), before], axis=2)
    return parts.reshape(-1, cells.shape[1]).astype(np.intc)


def checked_mesh(points: Floats, blocks: list[Indices]) -> Mesh:
    """Return a user's mesh, with clockwise elements turned, or say what is wrong with it."""
    used = np.concatenate([cells.ravel() for cells in blocks])
    if used.min() < 0 or used.max() >= len(points):
        raise InputError(f"node numbers must lie in 0..{len(points) - 1}; found {used.min()}..{used.max()}")
    if unused := np.flatnonzero(np.bincount(used, minlength=len(points)) == 0).tolist():
        raise InputError(f"node {unused[0]} at {points[unused[0]].tolist()} belongs to no element")
    turned = []
    for cells, sides in zip(blocks, Mesh(points, tuple(blocks)).sides(), strict=True):
        corners = cross(sides, np.roll(sides, -1, axis=1))
        least = 1e-12 * (sides**2).sum(axis=(1, 2))[:, None]
        clockwise = (corners < -least).all(axis=1)
        if bad := np.flatnonzero(~clockwise & ~(corners > least).all(axis=1)).tolist():
            raise InputError(
                f"the element on nodes {cells[bad[0]].tolist()} is flat, twisted or not convex; "
                f"it lies at {placed(points[cells[bad[0]]].mean(axis=0))}"
            )
        turned.append(np.where(clockwise[:, None], cells[:, ::-1], cells).astype(np.intc))
    mesh = Mesh(points, tuple(turned))
    # Two elements lie on opposite sides of the edge that they share, and so run along it in opposite ways.
    keys = np.sort(mesh.edges().astype(np.int64) @ [1 << 32, 1])
    if twice := keys[1:][np.diff(keys) == 0].tolist():
        ends = [twice[0] >> 32, twice[0] & 0xFFFFFFFF]
        raise InputError(
            f"an element is inverted, or overlaps its neighbour, at the edge on nodes {ends}; "
            f"it lies at {placed(points[ends].mean(axis=0))}"
        )
    return mesh
