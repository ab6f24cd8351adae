"""Rectangular meshes."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.places import Frame, Lattice


@dataclass(frozen=True, eq=False)
class Grid:
    """Lines that the mesh must have along each axis, and how many equal cells lie between each pair.

    Unless `active` is None, it says which of the gaps between the lines are meshed.
    """

    lines: tuple[tuple[float, ...], ...]
    cells: tuple[tuple[int, ...], ...]
    triangles: bool
    frame: Frame = field(default_factory=Frame)
    active: Flags | None = None

    @classmethod
    def spaced(
        cls, lines: tuple[tuple[float, ...], ...], spacing: tuple[float, ...], triangles: bool, least: int = 1
    ) -> "Grid":
        """Return the grid with the fewest cells that are no longer than `spacing`, but `least` in a gap."""
        cells = tuple(
            tuple(max(least, math.ceil(min((b - a) / step, 1e15) * (1 - 1e-9))) for a, b in pairwise(axis))
            for axis, step in zip(lines, spacing, strict=True)
        )
        return cls(lines, cells, triangles)

    @property
    def nodes(self) -> int:
        """With inactive gaps, this is an upper bound."""
        return math.prod(sum(counts) + 1 for counts in self.cells)

    @cached_property
    def lattice(self) -> Lattice:
        """The gaps between the lines."""
        return Lattice(np.array(self.lines[0]), np.array(self.lines[1]), self.frame)

    def refined(self) -> "Grid":
        return replace(self, cells=tuple(tuple(2 * count for count in counts) for counts in self.cells))

    def node_lines(self) -> tuple[Floats, Floats]:
        return _divide(self.lines[0], self.cells[0]), _divide(self.lines[1], self.cells[1])

    def mesh(self) -> Mesh:
        x, y = self.node_lines()
        points = self.frame.outward(np.stack(np.meshgrid(x, y), axis=2).reshape(-1, 2))
        number = np.arange(self.nodes, dtype=np.intc).reshape(len(y), len(x))
        cells = np.stack([number[:-1, :-1], number[:-1, 1:], number[1:, 1:], number[1:, :-1]], axis=2)
        if self.active is not None:
            active = self.active.repeat(self.cells[1], axis=0).repeat(self.cells[0], axis=1)
            _part_corners(cells, active, self.nodes)
        if self.triangles:
            # Diagonals alternate like a chessboard, so that no direction is favoured.
            odd = np.indices(cells.shape[:2]).sum(axis=0)[..., None] % 2
            cells = np.where(odd, np.roll(cells, 1, axis=2), cells)[..., [[0, 1, 2], [0, 2, 3]]]
        if self.active is not None:
            used, renumbered = np.unique(cells[active], return_inverse=True)
            points, cells = points[used % self.nodes], renumbered.reshape(-1, cells.shape[-1]).astype(np.intc)
        return Mesh(points, (cells.reshape(-1, cells.shape[-1]),))


def _part_corners(cells: Indices, active: Flags, nodes: int) -> None:
    """No water passes between cells that only touch at a corner, so give the upper one a node of its own."""
    rising = active[:-1, :-1] & active[1:, 1:] & ~active[:-1, 1:] & ~active[1:, :-1]
    falling = ~active[:-1, :-1] & ~active[1:, 1:] & active[:-1, 1:] & active[1:, :-1]
    cells[1:, 1:, 0][rising] += nodes
    cells[1:, :-1, 1][falling] += nodes


def _divide(lines: tuple[float, ...], cells: tuple[int, ...]) -> Floats:
    return np.interp(np.arange(sum(cells) + 1), np.cumsum([0, *cells]), lines)
