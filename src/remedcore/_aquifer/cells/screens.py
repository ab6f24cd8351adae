"""Wells in cells."""

import numpy as np

from remedcore._aquifer.cells.grid import CellGrid
from remedcore._arrays import Floats, Indices

# A cell's head is that at this share of the root of its area from a well in it (Peaceman).
_PEACEMAN = 0.198


def thiem_conductance(grid: CellGrid, cells: Indices, transmissivity: Floats, radius: Floats) -> Floats:
    reach = _PEACEMAN * np.sqrt(grid.area[cells]) / np.maximum(radius, 1e-30)
    return np.asarray(2 * np.pi * transmissivity / np.log(np.maximum(reach, 1.1)))


def screen_shares(wells: Indices, conductance: Floats) -> Floats:
    """Return each row's share in its well's rate."""
    return np.asarray(conductance / (np.bincount(wells, conductance)[wells] + 1e-300))
