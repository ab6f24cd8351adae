"""Number a mesh for elimination, and analyse its sparsity once."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from remedcore._arrays import Floats, Indices
from remedcore._kernels.dissection import dissect
from remedcore._kernels.fronts import Fronts
from remedcore._kernels.pattern import Pattern
from remedcore._mesh.mesh import Mesh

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


def ordered(mesh: Mesh) -> Ordered:
    """Renumber the nodes, so that no solve needs a permutation, and let the elements follow them."""
    x, y = (mesh.points - mesh.points.min(axis=0)).T
    order, ends, depths = dissect(*_neighbours(mesh), np.array([x, y, x + y, x - y]), _LEAF)
    number = np.empty_like(order)
    number[order] = np.arange(mesh.nodes)
    blocks = [number[cells] for cells in mesh.blocks]
    renumbered = Mesh(
        mesh.points[order], tuple(cells[np.argsort(cells.min(axis=1), kind="stable")] for cells in blocks)
    )
    return Ordered(renumbered, order, Fronts(Pattern(*_neighbours(renumbered)), ends, depths))


def _neighbours(mesh: Mesh) -> tuple[Indices, Indices]:
    sizes = np.concatenate([[0], *(np.full(len(cells), cells.shape[1]) for cells in mesh.blocks)])
    nodes = np.concatenate([cells.ravel() for cells in mesh.blocks])
    incidence = csr_array((np.ones(len(nodes), np.float32), nodes, np.cumsum(sizes).astype(np.intc)))
    graph = incidence.T.tocsr() @ incidence
    graph.sort_indices()
    return graph.indptr.astype(np.intc), graph.indices.astype(np.intc)
