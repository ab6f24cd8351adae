"""Shape-function gradients and quadrature weights on real elements."""

import numpy as np

from remedcore._arrays import Floats
from remedcore._mesh.polygons import cross
from remedcore._mesh.shapes import shape_of


def quadrature(corners: Floats) -> tuple[Floats, Floats]:
    """Return weights (elements, points) and gradients (elements, points, nodes, dim)."""
    shape = shape_of(corners.shape[1])
    local = shape.gradients(shape.points)
    jacobian = local.transpose(0, 2, 1) @ (corners - corners[:, :1])[:, None]
    determinant = cross(jacobian[..., 0, :], jacobian[..., 1, :])
    cofactors = jacobian[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    return determinant * shape.weights, local @ (cofactors / determinant[..., None, None])


def geometry_records(corners: Floats) -> Floats:
    """Return the kernels' geometry record of each element, or one record if all are congruent."""
    offsets = corners - corners[:, :1]
    if np.abs(offsets - offsets[0]).max() <= 1e-11 * np.abs(offsets[0]).max():
        offsets = offsets[:1]
    weights, gradients = quadrature(offsets)
    points = np.concatenate([weights[..., None], gradients.reshape(*weights.shape, -1)], axis=2)
    records = points.reshape(len(offsets), -1)
    if corners.shape[1] == 3:
        return records
    # The hourglass mode: the areas of the triangles that leave out each node, with alternating signs.
    sides = np.roll(offsets, -1, axis=1) - offsets
    mode = cross(np.roll(sides, -1, axis=1), np.roll(sides, -2, axis=1)) * np.array([1, -1, 1, -1])
    return np.concatenate([records, mode / weights.sum(axis=1, keepdims=True)], axis=1)
