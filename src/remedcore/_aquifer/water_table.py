"""What a moving water table stores, node by node."""

from dataclasses import dataclass

import numpy as np

from remedcore._aquifer.assembly import Assembler
from remedcore._aquifer.body import Body
from remedcore._arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Tanks:
    """There is one for each node of each unconfined layer.

    Between its `bottom` and `top`, a unit rise in head adds `stored` to the node's elastic storage, and
    `drained` to its mobile water.
    """

    nodes: Indices
    bottom: Floats
    top: Floats
    stored: Floats
    drained: Floats

    def sum(self, coefficients: Floats, head: Floats) -> Floats:
        depths = np.clip(head[self.nodes], self.bottom, self.top)
        return np.bincount(self.nodes, coefficients * depths, len(head)).astype(float)


NO_TANKS = Tanks(np.empty(0, np.intc), *np.empty((4, 0)))


def tanks(body: Body, assembler: Assembler, datum: float) -> Tanks:
    """The water that does not drain stays in touch with the rest, and so do the solids."""
    materials, rows = body.materials, [np.empty((5, 0))]
    bottom, specific_yield = materials.layer_bottom - datum, materials.specific_yield
    drains = np.minimum(specific_yield, materials.porosity * materials.share)
    for layer in np.unique(materials.layer[materials.unconfined.any(axis=1)]).tolist():
        inside = materials.unconfined * body.in_layers((layer,))
        area = assembler.load(inside)
        at = np.flatnonzero(area)
        low, high, stored, drained = (
            assembler.load(inside * density)[at]
            for density in (
                bottom,
                bottom + materials.layer_thickness,
                specific_yield - materials.storativity,
                drains,
            )
        )
        rows.append(np.array([at, low / area[at], high / area[at], stored, drained]))
    nodes, *columns = np.hstack(rows)
    return Tanks(nodes.astype(np.intc), *columns)
