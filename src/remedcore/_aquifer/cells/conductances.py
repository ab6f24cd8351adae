"""From the cells' conductivities to the faces' laws."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.sparse import csr_array, diags_array

from remedcore._aquifer.cells.definition import Filling
from remedcore._aquifer.cells.gradients import least_squares, ways
from remedcore._aquifer.cells.grid import CellGrid
from remedcore._arrays import Flags, Floats, Indices
from remedcore._kernels.faces import Law, conduct

# The last two take the arithmetic mean of the thicknesses, and another of the conductivities.
Mean = Literal["harmonic", "logarithmic", "arithmetic", "amt-lmk", "amt-hmk"]


class FaceLaws:
    """The kernels' laws and table, on their way. Values that are (2, faces) are each cell's along a face."""

    def __init__(self, grid: CellGrid, filling: Filling) -> None:
        self._grid, self._filling, count = grid, filling, len(grid.faces.width)
        self.law: Indices = np.full(count, Law.CONSTANT, np.int8)
        self.table = np.column_stack([np.zeros((count, 3)), grid.sills(), np.full(count, -np.inf)])

    def level(self, own: Flags, conductivity: Floats, mean: Mean) -> None:
        faces = self._grid.faces
        k, lengths, width = conductivity[:, own], faces.lengths[:, own], faces.width[own]
        each, law = k * width / lengths.sum(axis=0), Law.ARITHMETIC
        if mean == "harmonic":
            each, law = k * width / lengths, Law.HARMONIC
        elif mean == "logarithmic":
            law = Law.LOGARITHMIC
        elif mean == "arithmetic":
            each = each / 2 * k.all(axis=0)
        elif mean == "amt-lmk":
            each[:] = _log_mean(*each) / 2
        else:
            each[:] = width * k.prod(axis=0) / ((k * lengths[::-1]).sum(axis=0) + 1e-300) / 2
        self.law[own], self.table[own, :2] = law, each.T

    def vertical(self, conductivity: Floats, between: Floats | float, varying: tuple[Flags, Flags]) -> None:
        """`between` is the resistance of any bed. Only the wet part counts of cells that are `varying`."""
        faces, (own, full) = self._grid.faces, (self._grid.faces.vertical, self._filling.full)
        width = np.where(own, faces.width, 1.0)
        each, varies = 0.5 / (conductivity * width + 1e-200), np.array(varying) & own
        rest = between / width + (each * full[faces.ends] * ~varies).sum(axis=0)
        self.table[own, :3] = np.column_stack([*(each * varies), rest])[own]
        self.law[own] = Law.SERIES
        self.make_constant(own & ~varies.any(axis=0))

    def full(self) -> Floats:
        """Return each face's conductance between full cells."""
        size, slopes = self._grid.size, np.empty((3, len(self.law)))
        level, across, dry = np.zeros(size), np.empty(len(self.law)), np.zeros(size, np.uint8)
        given = self._grid.faces.ends, self.law, self.table, None, None, None
        conduct(*given, level, self._filling.full, level, dry, across, level.copy(), slopes)
        return np.where(slopes[0] > 1e-150, slopes[0], 0)

    def make_constant(self, own: Flags) -> None:
        self.table[own, 2], self.law[own] = self.full()[own], Law.CONSTANT

    def make_upstream(self, own: Flags, by_thickness: Floats) -> None:
        self.table[own, :2], self.law[own] = by_thickness.T[own], Law.UPSTREAM

    def perch(self, lower: Flags) -> None:
        """Let the head in these cells count, for the flow from above, as no lower than their top."""
        under = self._grid.faces.ends[1]
        own = self._grid.faces.vertical & lower[under]
        self.table[own, -1] = self._grid.top[under[own]]


def table_of(laws: Callable[[Floats], FaceLaws], factors: Floats) -> Floats:
    return laws(factors).table


def _log_mean(one: Floats, other: Floats) -> Floats:
    both = (one > 0) & (other > 0)
    ratio = np.where(both, other, 1) / np.where(both, one, 1)
    near = np.abs(ratio - 1) < 0.005
    return np.asarray(both * np.where(near, (one + other) / 2, (other - one) / np.log(ratio + near)))


def principal_axes(angles: Floats) -> Floats:
    """Return (cells, 3, 3), whose rows are the axes, from MODFLOW's three angles (3, cells) in degrees."""
    (s1, s2, s3), (c1, c2, c3) = np.sin(np.radians(angles)), np.cos(np.radians(angles))
    first, level, up = (
        np.array(axis) for axis in ((c1 * c2, s1 * c2, s2), (-s1, c1, 0 * s1), (-c1 * s2, -s1 * s2, c2))
    )
    return np.asarray(np.array([first, c3 * level - s3 * up, s3 * level + c3 * up]).transpose(2, 0, 1))


def along_faces(grid: CellGrid, principal: Floats, axes: Floats | None) -> Floats:
    """Return (2, faces): each cell's conductivity along a face's normal. `principal` is (cells, 3)."""
    ends, normal = grid.faces.ends, grid.faces.normal
    shares = (normal if axes is None else np.einsum("sfij,fj->sfi", axes[ends], normal)) ** 2
    found = 1 / (np.where(shares > 1e-20, shares, 0) / (principal[ends] + 1e-200)).sum(axis=2)
    return np.asarray(np.where(found > 1e-150, found, 0))


def whole_tensor(grid: CellGrid, principal: Floats, axes: Floats, tilted: bool) -> tuple[Floats, csr_array]:
    """Return each cell's normal conductivity at the faces, and the matrix for the tensor's other parts.

    Unless the tensor is `tilted`, the layers count as level.
    """
    faces, points = grid.faces, grid.own_points
    tensor = np.einsum("cki,ck,ckj->cij", axes, principal, axes)
    pull = np.einsum("sfij,fj->sfi", tensor[faces.ends], faces.normal)
    normal, way = (pull * faces.normal).sum(axis=2), ways(faces, points, tilted)
    across = -faces.lengths[..., None] * (pull / (normal[..., None] + 1e-200) - way) * (normal > 0)[..., None]
    across[np.abs(across) < 1e-9 * faces.lengths[..., None]] = 0
    graph = grid.graph
    rises = least_squares(graph, faces, way) @ diags_array(-np.ones(len(way))) @ graph.divergence.T
    return normal, csr_array(graph.by_ends(across.transpose(1, 0, 2), 3) @ rises)
