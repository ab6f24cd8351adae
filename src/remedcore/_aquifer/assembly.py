"""The matrices and loads that do not depend on the heads."""

import numpy as np

from remedcore._aquifer.body import Body
from remedcore._arrays import Floats, Indices
from remedcore._kernels.buffers import zeros
from remedcore._kernels.elements import Elements
from remedcore._kernels.solver import Solver
from remedcore._mesh.geometry import Rule, plane_rule, solid_rule


def rule_for(body: Body, corners: Floats, thickness: Floats) -> Rule:
    return solid_rule(corners, thickness) if body.solid else plane_rule(corners)


def chained(blocks: list[Elements], records: list[Floats], unconfined: bool) -> Elements:
    """Return the blocks' elements as one, with these material records."""
    chain = None
    for block, part in zip(blocks, records, strict=True):
        chain = block.filled(part[:1] if (part == part[0]).all() else part, unconfined, chain)
    assert chain is not None
    return chain


class Assembler:
    """A matrix is an array of values on the mesh's one pattern. A density is (sheets, plan elements)."""

    def __init__(self, body: Body) -> None:
        self._body, self._domain, self._pattern = body, body.domain, body.domain.fronts.pattern
        self.diagonal = np.asarray(self._pattern.diagonal)
        self._starts = np.asarray(self._pattern.start)
        parts = zip(
            body.domain.mesh.blocks,
            body.plan.blocks,
            body.plan.split(body.materials.height.T),
            strict=True,
        )
        self._blocks = [
            Elements(
                cells=cells,
                slots=self._pattern.slots(cells),
                **rule_for(body, body.plan.points[corners], thickness.T)._asdict(),
            )
            for cells, corners, thickness in parts
        ]

    def elements(self, records: Floats, unconfined: bool) -> Elements:
        return chained(self._blocks, self._body.by_block(records), unconfined)

    def conduct(self, elements: Elements, head: Floats) -> tuple[Floats, Floats]:
        """Return the water that leaves each node, and the stiffness under these heads."""
        outflow, matrix = np.zeros(self._pattern.size), np.zeros(self._pattern.entries)
        elements.conduct(head, outflow, matrix)
        return outflow, matrix

    def vertical_mixing(self, density: Floats) -> Floats:
        """Return the matrix that moves density times the difference between each sheet's top and bottom."""
        records = np.zeros_like(self._body.materials.records(0.0))
        records[..., -1] = density * self._body.materials.thickness**2
        return self.conduct(self.elements(records, False), np.zeros(self._pattern.size))[1]

    def mass(self, density: Floats, lumped: bool) -> Floats:
        """Return the integrals of density N_a N_b."""
        if lumped:
            return self.on_diagonal(self.load(density))
        matrix = np.zeros(self._pattern.entries)
        for block, part in zip(self._blocks, self._body.by_block(density), strict=True):
            if part.any():
                block.add_mass(np.ascontiguousarray(part, float), matrix)
        return matrix

    def load(self, density: Floats) -> Floats:
        """Return the integrals of density N_a."""
        return self._row_sums(self.mass(density, lumped=False))

    def surface_mass(self, density: Floats, lumped: bool) -> Floats:
        """Return the mass matrix of the aquifer's top face, for a density by plan element."""
        if not self._body.solid:
            return self.mass(density[None], lumped)
        first, top = np.zeros_like(self._body.materials.thickness), np.zeros(self._pattern.size)
        first[0], top[self._body.number[0]] = 2 * density, 1
        return self.mass(first, lumped) * np.repeat(top, np.diff(self._starts))

    def surface_load(self, density: Floats) -> Floats:
        return self._row_sums(self.surface_mass(density, lumped=False))

    def _row_sums(self, matrix: Floats) -> Floats:
        return np.add.reduceat(matrix, self._starts[:-1])

    def on_diagonal(self, values: Floats) -> Floats:
        matrix = np.zeros(self._pattern.entries)
        matrix[self.diagonal] = values
        return matrix

    def factor(self, matrix: Floats, fixed: Indices, out: Floats | None = None) -> Floats:
        """Return the factor of a matrix whose rows at fixed nodes are made those of the identity."""
        free = np.ones(self._pattern.size)
        free[fixed] = 0
        values = matrix * np.repeat(free, np.diff(self._starts))
        values[self.diagonal[fixed]] = 1
        factor = zeros(self._domain.fronts.factor_size) if out is None else out
        Solver(self._domain.fronts).factor(values, factor)
        return factor
