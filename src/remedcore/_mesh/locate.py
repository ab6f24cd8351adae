"""Find the element that holds a point, and interpolate there."""

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.spatial import KDTree

from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.polygons import cross
from remedcore._mesh.shapes import shape_of

_NEAREST = 4


class Locator:
    def __init__(self, mesh: Mesh) -> None:
        self._mesh = mesh
        self._trees = [
            KDTree(centres, balanced_tree=False, compact_nodes=False) for centres in mesh.split(mesh.centres)
        ]

    def weights(self, points: Floats) -> csr_array:
        """Return the matrix that takes nodal values to values at the points."""
        matrix, found = self.search(points)
        if not found.all():
            raise InputError(f"the point {points[~found][0].tolist()} lies outside the mesh")
        return matrix

    def search(self, points: Floats) -> tuple[csr_array, Flags]:
        """Return the interpolation matrix, with empty rows for points outside, and which are inside."""
        mesh = self._mesh
        found = np.zeros(len(points), bool)
        low, high = mesh.points.min(axis=0) - mesh.tolerance, mesh.points.max(axis=0) + mesh.tolerance
        plausible = ((points >= low) & (points <= high)).all(axis=1)
        matrix = csr_array((len(points), mesh.nodes))
        # The nearest centres nearly always do; on a graded mesh the search widens until it has seen all.
        count = _NEAREST
        while (plausible & ~found).any() and count < 16 * _NEAREST * mesh.elements:
            for cells, tree in zip(mesh.blocks, self._trees, strict=True):
                wanted = np.flatnonzero(plausible & ~found)
                nearest = min(count, len(cells))
                for some in np.array_split(wanted, 1 + len(wanted) * nearest // 1_000_000):
                    near = np.reshape(tree.query(points[some], nearest)[1], (len(some), nearest))
                    holds = self._holds(cells[near], points[some])
                    rows = some[holds.any(axis=1)]
                    nodes = cells[near[np.arange(len(some)), holds.argmax(axis=1)]][holds.any(axis=1)]
                    values = _shape_values(mesh.points[nodes] - points[rows, None]).ravel()
                    at = (np.repeat(rows, nodes.shape[1]), nodes.ravel())
                    matrix = matrix + coo_array((values, at), shape=matrix.shape).tocsr()
                    found[rows] = True
            count *= 16
        return matrix, found

    def _holds(self, cells: Indices, points: Floats) -> Flags:
        corners = self._mesh.points[cells] - points[:, None, None]
        sides = np.roll(corners, -1, axis=2) - corners
        slack = self._mesh.tolerance * np.linalg.norm(sides, axis=-1)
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
