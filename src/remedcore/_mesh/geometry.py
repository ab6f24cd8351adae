"""Shape-function gradients and quadrature weights on real elements."""

from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.polygons import cross
from remedcore._mesh.shapes import Shape, face_of, shape_of


class Rule(NamedTuple):
    """What the kernels integrate with. `geometry` has a record for each element, or one for all."""

    shape: Floats
    products: Floats
    fineness: float
    geometry: Floats


def quadrature(corners: Floats, shape: Shape | None = None) -> tuple[Floats, Floats]:
    """Return weights (elements, points) and gradients (elements, points, nodes, dim)."""
    shape = shape or shape_of(corners.shape[1])
    local = shape.gradients(shape.points)
    jacobian = local.transpose(0, 2, 1) @ (corners - corners[:, :1])[:, None]
    determinant = cross(jacobian[..., 0, :], jacobian[..., 1, :])
    cofactors = jacobian[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
    return determinant * shape.weights, local @ (cofactors / determinant[..., None, None])


def plane_rule(corners: Floats) -> Rule:
    shape, offsets = shape_of(corners.shape[1]), _distinct(corners)
    weights, gradients = quadrature(offsets)
    geometry = _records(weights, gradients, _hourglass(offsets, weights))
    return Rule(shape.values(shape.points), shape.products, shape.fineness, geometry)


def solid_rule(corners: Floats, thickness: Floats) -> Rule:
    """Return the rule for upright solids on these corners, given each one's thickness (sheets, elements).

    Points lie on the top and the bottom face, and each takes the vertical gradient of its nearest corner.
    Gauss's rule would couple the corners of a thin element through its height, and so smear a plume sideways.
    Weights are areas: the material holds the thickness.
    """
    face, offsets, nodes = face_of(corners.shape[1]), _distinct(corners), corners.shape[1]
    if len(offsets) == 1 and np.ptp(thickness) <= 1e-11 * thickness.max():
        thickness = thickness[:1, :1]
    weights, level = quadrature(offsets, face)
    mode = _hourglass(offsets, weights)
    gradients = np.zeros((*thickness.shape, 2, nodes, 2, nodes, 3))
    for side, sign in enumerate((1, -1)):
        gradients[:, :, side, :, side, :, :2] = level
        gradients[..., side, :, 2] = (sign / thickness)[..., None, None, None] * np.eye(nodes)
    weights, mode = (
        np.broadcast_to(part, (*thickness.shape, part.shape[1])).reshape(thickness.size, -1)
        for part in (np.tile(weights / 2, 2), mode)
    )
    values = np.kron(np.eye(2), face.values(face.points)).astype(np.float64)
    products = np.einsum("pa,pb->pab", values, values)
    return Rule(values, products, face.fineness, _records(weights, gradients, mode))


def _distinct(corners: Floats) -> Floats:
    """Return the corners from the first: of one element only, if all are congruent."""
    offsets = corners - corners[:, :1]
    congruent = np.abs(offsets - offsets[0]).max() <= 1e-11 * np.abs(offsets[0]).max()
    return offsets[:1] if congruent else offsets


def _records(weights: Floats, gradients: Floats, mode: Floats) -> Floats:
    points = np.concatenate([weights[..., None], gradients.reshape(*weights.shape, -1)], axis=2)
    return np.concatenate([points.reshape(len(points), -1), mode], axis=1)


def _hourglass(offsets: Floats, weights: Floats) -> Floats:
    """The areas of the triangles that leave out each of four nodes, with alternating signs."""
    if offsets.shape[1] == 3:
        return np.empty((len(offsets), 0))
    sides = np.roll(offsets, -1, axis=1) - offsets
    mode = cross(np.roll(sides, -1, axis=1), np.roll(sides, -2, axis=1)) * np.array([1, -1, 1, -1])
    return np.asarray(mode / weights.sum(axis=1, keepdims=True))


def mean_slopes(mesh: Mesh, field: Floats) -> Floats:
    """Return the mean gradient (..., elements, 2) of nodal values (..., nodes)."""
    flat = field.reshape(-1, mesh.nodes)
    return np.asarray((flat - flat[:, :1]) @ mesh.slopes.T).reshape(*field.shape[:-1], -1, 2)


def sub_shapes(nodes: int, count: int) -> Floats:
    """Return the shape functions (count^2, nodes) at the centres of an element's equal parts."""
    column, row = np.indices((count, count)).reshape(2, -1)
    if nodes == 4:
        return shape_of(4).values((2 * np.column_stack([column, row]) + 1) / count - 1)
    local = (np.column_stack([column, row]) + 1 / 3) / count
    return shape_of(3).values(np.where((column + row >= count)[:, None], 1 - local + 0.0, local))


def sub_points(corners: Floats) -> tuple[Floats, Floats]:
    """Return the centres and areas of the sixteenths of some elements."""
    if not len(corners):
        return np.empty((0, 2)), np.empty(0)
    apart = np.arange(corners[..., 0].size, dtype=np.intc).reshape(corners.shape[:2])
    fine = Mesh(corners.reshape(-1, 2), (apart,)).refined().refined()
    return fine.centres, fine.areas
