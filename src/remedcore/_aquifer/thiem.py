"""The head in a well of finite radius.

The mesh's head at a well is the true head at some equivalent radius, which depends on the elements around
it and on where it stands in its own. Solving a small patch against the exact logarithmic head finds that
radius, and Thiem's formula carries the head from there to the well's face.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import spsolve

from remedcore._arrays import Floats
from remedcore._mesh.geometry import quadrature
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.polygons import cross

_RINGS = 8
# The equivalent radius of a node among squares, in cells.
_NODE_RADIUS = 0.162


def resistance(mesh: Mesh, at: Floats, weights: csr_array, tensor: Floats, radius: float) -> float:
    """Return the further drawdown in a well for a unit rate, given its row of weights and transmissivity."""
    around = _patch(mesh, weights)
    principal, axes = np.linalg.eigh(tensor)
    transmissivity = np.sqrt(principal.prod())
    stretch = np.sqrt(transmissivity / principal)
    # In stretched coordinates the aquifer is isotropic, and the well's face an ellipse.
    nodes = np.unique(np.concatenate([cells.ravel() for cells in around]))
    points = (mesh.points[nodes] - at) @ (axes * stretch @ axes.T)
    patch = Mesh(points, tuple(np.searchsorted(nodes, cells) for cells in around))
    load = weights[:, nodes].toarray()[0]

    outline = patch.outline
    start, end = points[outline[:, 0]], points[outline[:, 1]]
    turn = cross(start, end)
    aside = np.abs(turn) > 1e-6 * ((end - start) ** 2).sum(axis=1)
    angle = np.arctan2(turn, (start * end).sum(axis=1))[aside].sum()  # under 2 pi on the mesh's edge
    fixed = np.unique(outline[aside])
    free = np.setdiff1d(np.arange(len(nodes)), fixed)
    cell = np.linalg.norm(end - start, axis=1).min()
    head = -np.log(np.maximum(np.hypot(*points.T), _NODE_RADIUS * cell)) / angle
    if len(free):
        rows = _laplacian(patch)[free]
        head[free] = spsolve(rows[:, free].tocsc(), load[free] - rows[:, fixed] @ head[fixed])
    return float((-np.log(radius * stretch.mean()) / angle - load @ head) / transmissivity)


def _patch(mesh: Mesh, weights: csr_array) -> list[np.ndarray]:
    reached = weights.toarray()[0] > 0
    blocks = list(mesh.blocks)
    for _ in range(_RINGS):
        blocks = [cells[reached[cells].any(axis=1)] for cells in mesh.blocks]
        for cells in blocks:
            reached[cells] = True
    return [cells for cells in blocks if len(cells)]


def _laplacian(mesh: Mesh) -> csr_array:
    matrix = csr_array((mesh.nodes, mesh.nodes))
    for cells in mesh.blocks:
        weights, gradients = quadrature(mesh.points[cells])
        local = np.einsum("ep,epai,epbi->eab", weights, gradients, gradients)
        rows, columns = np.repeat(cells, cells.shape[1], axis=1), np.tile(cells, cells.shape[1])
        matrix = matrix + csr_array((local.ravel(), (rows.ravel(), columns.ravel())), shape=matrix.shape)
    return matrix
