"""MODFLOW's cells for a rectangular site: a column around each node in plan, and a layer for each sheet."""

from typing import Any

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._mesh.grid import Grid
from remedcore._mesh.places import Frame, Lattice
from remedcore._planning.problem.study import Study


class NodeCells:
    """Cell edges lie midway between nodes. Beyond a side of fixed heads, a cell is whole; else it is half."""

    def __init__(self, study: Study, grid: Grid) -> None:
        self._model, body = study.elements(), study.elements().body
        x, y = grid.node_lines()
        across, up = (np.concatenate([a[:1], (a[:-1] + a[1:]) / 2, a[-1:]]) for a in (x, y))
        middles = Lattice(across, up, grid.frame)
        rows, self._columns = middles.cells(body.plan.points)
        self._rows, self.shape = len(y) - 1 - rows, (len(body.materials.thickness), len(y), len(x))
        self._level, self._in_plan = np.divmod(np.argsort(body.number, axis=None), body.plan.nodes)
        fixed = np.ones(body.nodes, bool)
        for found in self._model.stresses.conditions:
            fixed &= np.isin(np.arange(body.nodes), found.heads.nodes)
        held, edges = self.laid_out(fixed[body.number].all(axis=0)), [middles.x.copy(), middles.y.copy()]
        for axis, end, side in ((0, 0, held[:, 0]), (0, -1, held[:, -1]), (1, 0, held[-1]), (1, -1, held[0])):
            edges[axis][end] += side.all() * (edges[axis][end] - edges[axis][-2 if end else 1])
        origin = grid.frame.outward(np.array([edges[0][0], edges[1][0]]))
        self.lattice = Lattice(
            edges[0] - edges[0][0], edges[1] - edges[1][0], Frame(tuple(origin), grid.frame.angle)
        )
        self.areas = np.outer(np.diff(edges[1])[::-1], np.diff(edges[0]))
        # Under a water table the top layer takes in all that is dry, so no cell starts empty.
        self.surfaces = self.averaged(
            np.vstack([body.materials.surfaces[:1], body.surfaces(body.materials)[1:]])
        )
        self._conducting = body.at_nodes.conductivity * body.at_nodes.thickness

    def laid_out(self, values: Any) -> Floats:
        """Turn values (..., plan nodes) into (..., rows, columns)."""
        out = np.empty((*np.shape(values)[:-1], *self.shape[1:]))
        out[..., self._rows, self._columns] = values
        return out

    def averaged(self, values: Floats) -> Floats:
        """Return each cell's mean of values (sheets, plan elements)."""
        plan = self._model.plan
        return self.laid_out([plan.at_nodes(row * plan.areas) / plan.at_nodes(plan.areas) for row in values])

    def of_state(self, values: Floats) -> Floats:
        return self.laid_out(np.mean(self._model.body.faces(values), axis=0))

    def around(self, node: int) -> list[tuple[tuple[int, int, int], float]]:
        """Return the cells above and below a node, and each one's share of it."""
        level, at = self._level[node], self._in_plan[node]
        layers = [layer for layer in (level - 1, level) if 0 <= layer < self.shape[0]]
        shares = self._conducting[layers, at] / self._conducting[layers, at].sum()
        return [
            ((int(layer), int(self._rows[at]), int(self._columns[at])), share)
            for layer, share in zip(layers, shares, strict=True)
        ]

    def held(self, nodes: Indices, values: Floats) -> dict[tuple[int, int, int], Floats]:
        """A cell is held if its top and its bottom are; so is one beside a node that would else be lost."""
        given: dict[tuple[int, int, int], list[Floats]] = {}
        for node, value in zip(nodes.tolist(), values, strict=True):
            for cell, _ in self.around(node):
                given.setdefault(cell, []).append(value)
        kept = {cell for cell in given if len(given[cell]) == 2}
        for cells in ([cell for cell, _ in self.around(node)] for node in nodes.tolist()):
            kept |= {cells[-1]} if kept.isdisjoint(cells) else set()
        return {cell: np.mean(given[cell], axis=0) for cell in sorted(kept)}
