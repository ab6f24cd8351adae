"""How the flow across each face answers the conductivities of its two cells."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.cells.boundaries import barriers
from remedcore._aquifer.cells.definition import System
from remedcore._aquifer.cells.flow import Flow

# Each face's law is smooth in its two conductivities, so a nudge of this share gives seven digits.
_NUDGE = 3e-8


class FaceSlopes:
    def __init__(self, system: System) -> None:
        self._graph = system.grid.graph
        self._nudged = [
            replace(system, conduction=system.conduction.scaled(1 + _NUDGE * side[:, None]))
            for side in np.eye(2)
        ]

    def __call__(self, flow: Flow) -> csr_array:
        """Return the derivatives (faces, cells) by their logarithms, at the same heads."""
        walls = flow.balance.demand.stress.walls
        moved = [
            flow.across_with(one.conduction, *barriers(one, walls)) - flow.across for one in self._nudged
        ]
        return self._graph.by_ends(np.column_stack(moved) / _NUDGE)
