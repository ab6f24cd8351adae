"""The matrices and loads that do not depend on the heads."""

import numpy as np

from remedcore._aquifer.materials import Materials
from remedcore._arrays import Floats, Indices
from remedcore._kernels.buffers import zeros
from remedcore._kernels.elements import Elements
from remedcore._kernels.solver import Solver
from remedcore._mesh.geometry import geometry_records
from remedcore._mesh.ordering import Ordered
from remedcore._mesh.shapes import shape_of


class Assembler:
    """A matrix is an array of values on the mesh's one pattern."""

    def __init__(self, domain: Ordered, materials: Materials) -> None:
        self._domain, self._pattern = domain, domain.fronts.pattern
        mesh = domain.mesh
        self._blocks: list[Elements] = []
        for cells, records in zip(mesh.blocks, mesh.split(materials.records()), strict=True):
            shape = shape_of(cells.shape[1])
            block = Elements(
                cells=cells,
                slots=self._pattern.slots(cells),
                shape=shape.values(shape.points),
                products=shape.products,
                fineness=shape.fineness,
                geometry=geometry_records(mesh.points[cells]),
                material=records[:1] if (records == records[0]).all() else records,
                rest=self._blocks[-1] if self._blocks else None,
            )
            self._blocks.append(block)
        self.elements = self._blocks[-1]

    def stiffness(self) -> Floats:
        matrix = np.zeros(self._pattern.entries)
        for block in self._blocks:
            block.add_stiffness(matrix)
        return matrix

    def mass(self, density: Floats, lumped: bool) -> Floats:
        """Return the integrals of density N_a N_b, for a density given by element."""
        matrix = np.zeros(self._pattern.entries)
        if lumped:
            matrix[np.asarray(self._pattern.diagonal)] = self.load(density)
        elif density.any():
            for block, part in zip(self._blocks, self._domain.mesh.split(density), strict=True):
                block.add_mass(part, matrix)
        return matrix

    def load(self, density: Floats) -> Floats:
        """Return the integrals of density N_a."""
        return np.add.reduceat(self.mass(density, lumped=False), np.asarray(self._pattern.start)[:-1])

    def factor(self, matrix: Floats, fixed: Indices, out: Floats | None = None) -> Floats:
        """Return the factor of a matrix whose rows at fixed nodes are made those of the identity."""
        free = np.ones(self._pattern.size)
        free[fixed] = 0
        values = matrix * np.repeat(free, np.diff(np.asarray(self._pattern.start)))
        values[np.asarray(self._pattern.diagonal)[fixed]] = 1
        factor = zeros(self._domain.fronts.factor_size) if out is None else out
        Solver(self._domain.fronts).factor(values, factor)
        return factor
