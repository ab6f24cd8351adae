"""Number a mesh for elimination, and analyse its sparsity once."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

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
    element_order: Indices
    fronts: Fronts

    @property
    def elements(self) -> Indices:
        """Where each element of the mesh as it was given is now."""
        return np.argsort(self.element_order)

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
    order, ends, depths = dissect(*neighbours(mesh), axes, _LEAF)
    number = np.empty_like(order)
    number[order] = np.arange(mesh.nodes)
    blocks = [number[cells] for cells in mesh.blocks]
    plane = mesh.points.shape[1] == 2
    within = [np.argsort(cells.min(axis=1) * plane, kind="stable") for cells in blocks]
    renumbered = Mesh(
        mesh.points[order], tuple(cells[own] for cells, own in zip(blocks, within, strict=True))
    )
    firsts = mesh.split(np.arange(mesh.elements))
    element_order = np.concatenate([numbers[own] for numbers, own in zip(firsts, within, strict=True)])
    return Ordered(renumbered, order, element_order, Fronts(Pattern(*neighbours(renumbered)), ends, depths))


def neighbours(mesh: Mesh) -> tuple[Indices, Indices]:
    sizes = np.concatenate([[0], *(np.full(len(cells), cells.shape[1]) for cells in mesh.blocks)])
    nodes = np.concatenate([cells.ravel() for cells in mesh.blocks])
    incidence = csr_array((np.ones(len(nodes), np.float32), nodes, np.cumsum(sizes).astype(np.intc)))
    graph = incidence.T.tocsr() @ incidence
    graph.sort_indices()
    return graph.indptr.astype(np.intc), graph.indices.astype(np.intc)


def analysed(graph: csr_array, points: Floats | None) -> tuple[Indices, Fronts]:
    """Order any symmetric pattern that has its diagonal. Without points, steps through the graph stand in."""
    if points is None:
        part = connected_components(graph, directed=False)[1]
        far, nearest, steps = np.unique(part, return_index=True)[1], np.full(len(part), np.inf), []
        for landmark in range(5):
            steps.append(dijkstra(graph, indices=far, unweighted=True, min_only=True))
            nearest = np.minimum(nearest, steps[-1]) if landmark > 1 else steps[-1]
            far = np.lexsort((nearest, part))[np.bincount(part).cumsum() - 1]
        axes = np.array(
            [*steps[1:], steps[1] - steps[2], steps[1] - steps[3], steps[1] - steps[4], part], float
        )
    else:
        x, y, *z = (points - points.min(axis=0)).T
        axes = np.array([x, y, x + y, x - y, *z])
    order, ends, depths = dissect(graph.indptr.astype(np.intc), graph.indices.astype(np.intc), axes, _LEAF)
    graph = csr_array(graph[order][:, order])
    graph.sort_indices()
    return order, Fronts(Pattern(graph.indptr.astype(np.intc), graph.indices.astype(np.intc)), ends, depths)
