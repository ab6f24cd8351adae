"""Steady flow."""

from functools import cached_property

import numpy as np

from remedcore._aquifer.assembly import Assembler
from remedcore._aquifer.body import Body
from remedcore._aquifer.stresses import Stresses
from remedcore._aquifer.water_table import NO_TANKS, Tanks
from remedcore._arrays import Floats
from remedcore._errors import InputError, placed
from remedcore._kernels.elements import Elements
from remedcore._kernels.flow import Hydraulics, Newton
from remedcore._kernels.solver import Solver


class Conduction:
    """How the aquifer passes water on. `stiffness` is that of its whole thickness."""

    def __init__(self, body: Body, assembler: Assembler, stresses: Stresses) -> None:
        self._body, self._assembler, self._stresses = body, assembler, stresses
        self.unconfined = bool(body.materials.unconfined.any())
        self.linear = stresses.linear and not self.unconfined

    @cached_property
    def elements(self) -> Elements:
        return self._assembler.elements(self._body.materials.records(self._stresses.datum), self.unconfined)

    @cached_property
    def stiffness(self) -> Floats:
        full = self._body.materials.layer_surfaces.max() - self._stresses.datum + 1
        return self._assembler.conduct(self.elements, np.full(self._body.nodes, full))[1]

    def outflow(self, head: Floats) -> Floats:
        return self._assembler.conduct(self.elements, head)[0]

    def for_kernels(self, storage: Floats, tanks: Tanks) -> Hydraulics:
        return Hydraulics(
            fronts=self._body.domain.fronts,
            elements=self.elements,
            linear=self.linear,
            stiffness=self.stiffness,
            storage=storage,
            tank_nodes=tanks.nodes,
            tanks=np.column_stack([tanks.bottom, tanks.top, tanks.stored]),
        )

    def leaky(self, period: int) -> Floats:
        """Return the stiffness with every leak at work."""
        return self.stiffness + self._assembler.on_diagonal(self._stresses.leakance(period))

    def linear_heads(self, withdrawals: Floats, period: int) -> Floats:
        """Return the steady heads under each row of nodal withdrawals, if nothing were to run dry."""
        fixed = self._stresses.conditions[period].heads
        factor = self._assembler.factor(self.leaky(period), fixed.nodes)
        heads = np.ascontiguousarray(self._stresses.water_load(period) - withdrawals)
        heads[:, fixed.nodes] = fixed.values
        solver = Solver(self._body.domain.fronts)
        for head in heads:
            solver.solve(factor, head[:, None])
        return heads

    def steady_head(self, withdrawal: Floats, period: int) -> Floats:
        if not len(self._stresses.conditions[period].anchors):
            raise InputError(f"no boundary has a head in period {period + 1}, so there is no steady flow")
        head = self.linear_heads(withdrawal[None], period)[0]
        if self.linear:
            return np.asarray(head)
        if self.unconfined:  # from above, Newton's method stays on the wet side
            materials, number = self._body.at_nodes, self._body.number
            lowest = materials.layer_bottom[-1] + 0.1 * materials.layer_thickness[-1] - self._stresses.datum
            head[number] = np.maximum(head[number], np.where(materials.unconfined[-1], lowest, -np.inf))
        newton = Newton(self.for_kernels(np.zeros_like(self.stiffness), NO_TANKS), 1)
        load = self._stresses.water_load(period) - withdrawal
        if not newton.steady(self._stresses.for_kernels(period), load, head):
            raise unsettled(self._body, newton.worst, period)
        return np.asarray(head)


def unsettled(body: Body, node: int, period: int) -> InputError:
    return InputError(
        f"the heads do not settle in period {period + 1}, least of all at {placed(body.points[node])}; "
        "is more water taken there than can reach it?"
    )
