"""Rectangular meshes."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from remedcore._arrays import Floats
from remedcore._mesh.mesh import Mesh


@dataclass(frozen=True)
class Grid:
    """Lines that the mesh must have along each axis, and how many equal cells lie between each pair."""

    lines: tuple[tuple[float, ...], ...]
    cells: tuple[tuple[int, ...], ...]
    triangles: bool

    @classmethod
    def spaced(
        cls, lines: tuple[tuple[float, ...], ...], spacing: tuple[float, ...], triangles: bool
    ) -> "Grid":
        """Return the grid with the fewest cells that are no longer than `spacing`."""
        cells = tuple(
            tuple(max(1, math.ceil(min((b - a) / step, 1e15) * (1 - 1e-9))) for a, b in pairwise(axis))
            for axis, step in zip(lines, spacing, strict=True)
        )
        return cls(lines, cells, triangles)

    @property
    def nodes(self) -> int:
        return math.prod(sum(counts) + 1 for counts in self.cells)

    def refined(self) -> "Grid":
        return replace(self, cells=tuple(tuple(2 * count for count in counts) for counts in self.cells))

    def mesh(self) -> Mesh:
        x, y = map(_divide, self.lines, self.cells)
        number = np.arange(self.nodes, dtype=np.intc).reshape(len(y), len(x))
        cells = np.stack([number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]], axis=2)
        if self.triangles:
            # Diagonals alternate like a chessboard, so that no direction is favoured.
            odd = np.indices(cells.shape[:2]).sum(axis=0)[..., None] % 2
            cells = np.where(odd, np.roll(cells, 1, axis=2), cells)[..., [[0, 1, 2], [0, 2, 3]]]
        points = np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2)
        return Mesh(points, (cells.reshape(-1, cells.shape[-1]),))


def _divide(lines: tuple[float, ...], cells: tuple[int, ...]) -> Floats:
    return np.interp(np.arange(sum(cells) + 1), np.cumsum([0, *cells]), lines)
