"""Find the element that holds a point, and interpolate there."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.spatial import KDTree

from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.polygons import cross
from remedcore._mesh.shapes import shape_of

_NEAREST = 4


class Found(NamedTuple):
    """`weights` takes nodal values to the points. One outside has an empty row, and the element -1."""

    weights: csr_array
    element: Indices

    @property
    def inside(self) -> Flags:
        return self.element >= 0


class Locator:
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._trees = [
            KDTree(centres, balanced_tree=False, compact_nodes=False) for centres in mesh.split(mesh.centres)
        ]

    def weights(self, points: Floats) -> csr_array:
        """Return the matrix that takes nodal values to values at the points."""
        found = self.find(points)
        if not found.inside.all():
            raise InputError(f"the point {points[~found.inside][0].tolist()} lies outside the mesh")
        return found.weights

    def nearest(self, points: Floats) -> csr_array:
        """Return the same, but let the nearest node stand for a point outside."""
        found = self.find(points)
        if found.inside.all():
            return found.weights
        rows = np.flatnonzero(~found.inside)
        at = (rows, np.asarray(KDTree(self.mesh.points).query(points[rows])[1]))
        return csr_array(found.weights + csr_array((np.ones(len(rows)), at), shape=found.weights.shape))

    @cached_property
    def _reach(self) -> float:
        """No element reaches further from its centre."""
        return (
            max(float(np.abs(sides).sum(axis=2).max()) for sides in self.mesh.sides()) + self.mesh.tolerance
        )

    def find(self, points: Floats) -> Found:
        mesh = self.mesh
        element, firsts = np.full(len(points), -1), np.cumsum([0, *map(len, mesh.blocks)])
        low, high = mesh.points.min(axis=0) - mesh.tolerance, mesh.points.max(axis=0) + mesh.tolerance
        plausible = ((points >= low) & (points <= high)).all(axis=1)
        matrix = csr_array((len(points), mesh.nodes))
        # The nearest centres nearly always do; the search widens until it has seen all within reach.
        count = _NEAREST
        while plausible.any():
            seen = np.full(len(points), np.inf)
            for cells, tree, first in zip(mesh.blocks, self._trees, firsts, strict=False):
                wanted = np.flatnonzero(plausible)
                nearest = min(count, len(cells))
                for some in np.array_split(wanted, 1 + len(wanted) * nearest // 1_000_000):
                    apart, near = (
                        np.reshape(part, (-1, nearest)) for part in tree.query(points[some], nearest)
                    )
                    if nearest < len(cells):
                        seen[some] = np.minimum(seen[some], apart[:, -1])
                    holds = self._holds(cells[near], points[some])
                    rows = some[holds.any(axis=1)]
                    hosts = near[np.arange(len(some)), holds.argmax(axis=1)][holds.any(axis=1)]
                    nodes = cells[hosts]
                    values = _shape_values(mesh.points[nodes] - points[rows, None]).ravel()
                    at = (np.repeat(rows, nodes.shape[1]), nodes.ravel())
                    matrix = matrix + coo_array((values, at), shape=matrix.shape).tocsr()
                    element[rows], plausible[rows] = first + hosts, False
            if plausible.any():
                plausible &= seen <= self._reach
            count *= 8
        return Found(matrix, element)

    def _holds(self, cells: Indices, points: Floats) -> Flags:
        corners = self.mesh.points[cells] - points[:, None, None]
        sides = np.roll(corners, -1, axis=2) - corners
        slack = self.mesh.tolerance * np.linalg.norm(sides, axis=-1)
        return np.asarray((cross(corners, sides) >= -slack).all(axis=2))


def _shape_values(corners: Floats) -> Floats:
    """Return each element's shape functions at the origin, found by Newton's method."""
    shape = shape_of(corners.shape[1])
    local = np.tile(shape.points.mean(axis=0), (len(corners), 1))
    for _ in range(30):
        miss = np.einsum("ka,kai->ki", shape.values(local), corners)
        jacobian = np.einsum("kaj,kai->kij", shape.gradients(local), corners)
        step = np.linalg.solve(jacobian, miss[..., None])[..., 0]
        local -= step
        if np.abs(step).max(initial=0) < 1e-13:
            break
    values = shape.values(local)
    values[values < 1e-12] = 0
    return np.asarray(values / values.sum(axis=1, keepdims=True))
