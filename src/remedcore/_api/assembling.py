"""Finite-element matrices on a caller's own mesh."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from remedcore._aquifer.materials import plain_records
from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming
from remedcore._kernels.elements import Elements
from remedcore._kernels.pattern import Pattern
from remedcore._kernels.transport import assemble_transport
from remedcore._mesh.geometry import plane_rule
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.ordering import neighbours
from remedcore._mesh.polygons import cross


class Assembler:
    """Linear triangles or bilinear quadrilaterals in the plane.

    All its matrices have the same pattern, in the caller's numbering, and no boundary conditions. A
    coefficient is one number, or one for each cell.

    Parameters
    ----------
    points
        (nodes, 2).
    cells
        (cells, 3) or (cells, 4): nodes counted from zero, either way round.
    """

    def __init__(self, points: ArrayLike, cells: ArrayLike) -> None:
        with blaming("points"):
            places = finite(points, 2)
            if places.shape[1] != 2:
                raise InputError(f"expected the shape (nodes, 2); found {places.shape}")
        with blaming("cells"):
            given = finite(cells, 2)
            if not len(given) or given.shape[1] not in (3, 4):
                raise InputError(f"expected the shape (cells, 3) or (cells, 4); found {given.shape}")
            if (given % 1).any() or given.min() < 0 or given.max() >= len(places):
                raise InputError(f"expected whole numbers from 0 to {len(places) - 1}")
            nodes = given.astype(np.intc)
            if (unused := np.bincount(nodes.ravel(), minlength=len(places)) == 0).any():
                raise InputError(f"none has the node {unused.argmax()}")
            sides = np.roll(places[nodes], -1, axis=1) - places[nodes]
            turns = cross(sides, np.roll(sides, -1, axis=1)) / (
                np.square(sides).sum(axis=(1, 2))[:, None] + 1e-300
            )
            if (bad := (turns.min(axis=1) < 1e-12) & (turns.max(axis=1) > -1e-12)).any():
                raise InputError(f"cell {bad.argmax()} has no area, or is not convex")
            nodes = np.ascontiguousarray(np.where(turns[:, :1] > 0, nodes, nodes[:, ::-1]))
        self._pattern, self._cells = Pattern(*neighbours(Mesh(places, (nodes,)))), len(nodes)
        self._elements = Elements(
            cells=nodes, slots=self._pattern.slots(nodes), **plane_rule(places[nodes])._asdict()
        )

    def _by_cell(self, name: str, given: ArrayLike) -> Floats:
        with blaming(name):
            if len(values := finite(given, 1)) not in (1, self._cells):
                raise InputError(f"expected one number, or one for each of the {self._cells} cells")
        return np.resize(values, self._cells)

    def _filled(self, conductivity: ArrayLike, *dispersion: Floats) -> Elements:
        with blaming("conductivity"):
            given = finite(conductivity, None)
            if given.ndim > 1 and given.shape not in ((2, 2), (self._cells, 2, 2)):
                raise InputError(f"a tensor has the shape (2, 2) or {self._cells, 2, 2}; found {given.shape}")
            if given.ndim > 1 and np.abs(given - given.swapaxes(-1, -2)).max() > 1e-9 * np.abs(given).max():
                raise InputError("a tensor must be symmetric")
        tensor = given if given.ndim > 1 else self._by_cell("conductivity", given)[:, None, None] * np.eye(2)
        return self._elements.filled(
            plain_records(np.broadcast_to(tensor, (self._cells, 2, 2)), *dispersion), False, None
        )

    def _matrix(self, values: Floats) -> csr_array:
        layout = values, np.array(self._pattern.column), np.array(self._pattern.start)
        return csr_array(layout, shape=(self._pattern.size, self._pattern.size))

    def stiffness(self, conductivity: ArrayLike = 1.0) -> csr_array:
        """Return the integrals of grad N_a . K grad N_b. K may also be a tensor, (2, 2) or (cells, 2, 2)."""
        values, size = np.zeros(self._pattern.entries), self._pattern.size
        self._filled(conductivity).conduct(np.zeros(size), np.zeros(size), values)
        return self._matrix(values)

    def mass(self, density: ArrayLike = 1.0) -> csr_array:
        """Return the integrals of density N_a N_b."""
        values = np.zeros(self._pattern.entries)
        self._elements.add_mass(self._by_cell("density", density), values)
        return self._matrix(values)

    def transport(
        self,
        head: ArrayLike,
        conductivity: ArrayLike = 1.0,
        *,
        longitudinal_dispersivity: ArrayLike = 0.0,
        transverse_dispersivity: ArrayLike = 0.0,
        diffusion: ArrayLike = 0.0,
    ) -> csr_array:
        """Return the integrals of N_a q . grad N_b + grad N_a . D grad N_b, for a head at each node.

        The flux is q = -K grad head, and D = (aT |q| + diffusion) I + (aL - aT) q q' / |q|.
        """
        with blaming("head"):
            if len(heads := finite(head, 1)) != self._pattern.size:
                raise InputError(
                    f"expected one for each of the {self._pattern.size} nodes; found {len(heads)}"
                )
        given = {
            "longitudinal_dispersivity": longitudinal_dispersivity,
            "transverse_dispersivity": transverse_dispersivity,
            "diffusion": diffusion,
        }
        values, elements = (
            np.zeros(self._pattern.entries),
            self._filled(conductivity, *map(self._by_cell, given, given.values())),
        )
        assemble_transport(
            elements, np.ascontiguousarray(heads), values, np.zeros_like(values), np.zeros_like(heads)
        )
        return self._matrix(values)
