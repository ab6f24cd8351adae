"""Barriers whose cells touch only at a corner. MODFLOW passes no water there, and a shared node would."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Flags, Floats
from remedcore._mesh.places import Lattice

# Cells that conduct this many times less than their neighbours make a barrier.
_CONTRAST = 1000


class Plug(NamedTuple):
    """The quarter of an open cell that closes such a corner."""

    layer: int
    corners: Floats
    conductivity: float


def plugs(conductivity: Floats, meshed: Flags, lattice: Lattice) -> Iterator[Plug]:
    """`conductivity` is (layers, rows, columns). The mesh itself parts corners between two holes."""
    known = np.where(meshed, conductivity, 0)
    for east in (0, 1):
        own, other = slice(east, known.shape[2] - 1 + east), slice(1 - east, known.shape[2] - east)
        wall = np.maximum(known[:, 1:, own], known[:, :-1, other])
        leaks = (wall > 0) & (_CONTRAST * wall <= np.minimum(known[:, :-1, own], known[:, 1:, other]))
        for layer, row, column in np.argwhere(leaks).tolist():
            x = [lattice.x[column + 1], lattice.x[column + east : column + east + 2].mean()]
            y = [lattice.y[row + 1], lattice.y[row : row + 2].mean()]
            corners = np.array([[x[0], y[0]], [x[1], y[0]], [x[1], y[1]], [x[0], y[1]]])
            yield Plug(layer, lattice.frame.outward(corners), float(wall[layer, row, column]))
