"""Vectors in the cells, from numbers at their faces. Each matrix is (3 cells, faces)."""

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.cells.grid import Faces
from remedcore._aquifer.cells.solving import Graph
from remedcore._arrays import Floats


def _matrix(graph: Graph, weights: Floats) -> csr_array:
    """`weights` is (2, faces, 3)."""
    found = csr_array(graph.by_ends(weights.transpose(1, 0, 2), 3).T)
    found.eliminate_zeros()
    return found


def _summed(graph: Graph, values: Floats) -> Floats:
    """Add up (2, faces, 3) in the cells, and return the sums at each face's ends."""
    return np.column_stack([graph.summed(values[..., axis]) for axis in range(3)])[graph.ends]


def ways(faces: Faces, points: Floats, tilted: bool) -> Floats:
    """Return the way from each face's first centre to its second, scaled to advance one along the normal."""
    way = points[faces.ends[1]] - points[faces.ends[0]]
    way[:, 2] *= tilted
    way -= (way * faces.normal).sum(axis=1, keepdims=True) * faces.normal
    return np.asarray(faces.normal + way / faces.lengths.sum(axis=0)[:, None])


def least_squares(graph: Graph, faces: Faces, way: Floats) -> csr_array:
    """The gradient, from the rise across each face. A near neighbour counts for more, by its distance."""
    apart = way * faces.lengths.sum(axis=0)[:, None]
    level = graph.summed(np.array([faces.vertical] * 2, float)) == 0
    apart = np.array([apart, apart]) * np.where(level[graph.ends, None], [1, 1, 0], 1)
    weighted = apart / np.linalg.norm(apart, axis=2, keepdims=True) ** 3
    moments = np.array(
        [[graph.summed(weighted[..., i] * apart[..., j]) for j in range(3)] for i in range(3)]
    ).transpose(2, 0, 1)
    moments += (1e-9 * np.trace(moments, axis1=1, axis2=2) + 1e-100)[:, None, None] * np.eye(3)
    weights = np.einsum("sfij,sfj->sfi", np.linalg.inv(moments)[graph.ends], weighted)
    return _matrix(graph, weights * (np.abs(weights) > 1e-7 * np.abs(weights).max(axis=2, keepdims=True)))


def central(graph: Graph, faces: Faces) -> csr_array:
    """MT3D's gradient on a rectangular grid. Beyond the edge, a cell is its own neighbour."""
    along = np.abs(faces.normal)
    own = _summed(graph, faces.lengths[..., None] * along)
    spans = _summed(graph, np.array([faces.lengths.sum(axis=0)[:, None] * along] * 2))
    spans += 2 * own * (_summed(graph, np.array([along] * 2)) == 1)
    return _matrix(graph, faces.normal / np.where(spans, spans, 1))


def velocities(
    graph: Graph, faces: Faces, way: Floats | None = None, gain: Floats | float = 1.0
) -> csr_array:
    """MODFLOW 6's specific discharge, from `gain` times the flux through each face. A face counts for more
    if it is nearer, along the level `way` between the centres.
    """
    along = np.broadcast_to(np.abs(faces.normal), (2, *faces.normal.shape))
    slant = 1 if way is None else np.where(faces.vertical, 1, np.hypot(way[:, 0], way[:, 1]))
    far = (faces.lengths * slant)[..., None] * along
    weights = ((1 + 1e-10) * _summed(graph, far) - far) * along
    totals = _summed(graph, weights * along)
    weights *= np.sign(faces.normal) / np.where(totals, totals, 1)
    # Along one axis, an oblique face also sees the velocity along the other.
    mixed = _summed(graph, weights * faces.normal[:, [1, 0, 2]] * [1, 1, 0])
    scale = 1 - mixed[..., :1] * mixed[..., 1:2]
    scale = np.where(np.abs(scale) > 1e-12, scale, 1) ** np.array([1, 1, 0])
    return _matrix(graph, (weights - mixed * weights[..., [1, 0, 2]]) / scale * np.reshape(gain, (-1, 1)))


def face_means(graph: Graph, faces: Faces, first: Floats) -> csr_array:
    """MT3D's: the mean of a cell's two faces. A cell that is the `first` (cells, 3) has one of them twice."""
    return _matrix(graph, faces.normal * (1 + first[graph.ends]) / 2)
