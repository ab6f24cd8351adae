"""Number a mesh for elimination, and analyse its sparsity once."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from remedcore._arrays import Floats, Indices
from remedcore._kernels.dissection import dissect
from remedcore._kernels.fronts import Fronts
from remedcore._kernels.pattern import Pattern
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.places import Frame

_LEAF = 8


@dataclass(frozen=True, eq=False)
class Ordered:
    """A mesh in nested-dissection order: its node i was node `order[i]` of the mesh given."""

    mesh: Mesh
    order: Indices
    fronts: Fronts

    def matrix(self, values: Floats) -> csr_array:
        """Return the SciPy matrix with these entries on the mesh's pattern."""
        pattern = self.fronts.pattern
        layout = (values, np.array(pattern.column), np.array(pattern.start))
        return csr_array(layout, shape=(pattern.size, pattern.size))


def ordered(mesh: Mesh, angle: float = 0.0) -> Ordered:
    """Renumber the nodes, so that no solve needs a permutation. Elements in the plane follow them."""
    offsets = mesh.points[:, :2] - mesh.points[:, :2].min(axis=0)
    if angle:  # cuts along a turned grid's own lines are the shortest, and must see those lines as straight
        offsets = np.round(Frame(angle=angle).inward(offsets) / (100 * mesh.tolerance))
    x, y = offsets.T
    axes = np.array([x, y, x + y, x - y, *mesh.points.T[2:]])
    order, ends, depths = dissect(*_neighbours(mesh), axes, _LEAF)
    number = np.empty_like(order)
    number[order] = np.arange(mesh.nodes)
    blocks = [number[cells] for cells in mesh.blocks]
    if mesh.points.shape[1] == 2:
        blocks = [cells[np.argsort(cells.min(axis=1), kind="stable")] for cells in blocks]
    renumbered = Mesh(mesh.points[order], tuple(blocks))
    return Ordered(renumbered, order, Fronts(Pattern(*_neighbours(renumbered)), ends, depths))


def _neighbours(mesh: Mesh) -> tuple[Indices, Indices]:
    sizes = np.concatenate([[0], *(np.full(len(cells), cells.shape[1]) for cells in mesh.blocks)])
    nodes = np.concatenate([cells.ravel() for cells in mesh.blocks])
    incidence = csr_array((np.ones(len(nodes), np.float32), nodes, np.cumsum(sizes).astype(np.intc)))
    graph = incidence.T.tocsr() @ incidence
    graph.sort_indices()
    return graph.indptr.astype(np.intc), graph.indices.astype(np.intc)
