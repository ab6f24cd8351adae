"""Water and solute budgets, summed from the states apart from the kernels that found them."""

import numpy as np

from remedcore._aquifer.model import Model
from remedcore._aquifer.run import Ports
from remedcore._arrays import Floats, Indices

WATER = ("extracted", "injected", "recharge", "boundary_in", "boundary_out", "from_storage")
SOLUTE = (
    "removed",
    "injected",
    "recharge",
    "boundary_in",
    "boundary_out",
    "from_storage",
    "sources",
    "decayed",
)
_LOSSES = {"extracted", "removed", "boundary_out", "decayed"}


class Budget:
    """Totals since time zero, at the start and at each period's end.

    `leaving` has for each period the nodes at which water left through a boundary at its end, and how fast.
    """

    def __init__(self, model: Model, ports: Ports) -> None:
        self._model, self._ports = model, ports
        rows, self._count = len(model.aquifer.periods) + 1, len(model.aquifer.boundaries)
        self._water, self._solute = np.zeros((rows, len(WATER))), np.zeros((rows, len(SOLUTE)))
        self._by_boundary = np.zeros((rows, 2, 2, self._count))
        self._removed = np.zeros((rows, len(ports.sign)))
        self._storage = model.domain.matrix(model.storage)
        self._stiffness = model.domain.matrix(model.conduction.stiffness)
        self._old = model.start_head
        self._drawn = ports.weights.T.tocsr()
        self.leaving: dict[int, tuple[Indices, Floats]] = {}

    def add(self, period: int, step: int, rates: Floats, before: Floats, after: Floats, held: Floats) -> None:
        """Add a step. `held` is the rate at which each fixed concentration added solute."""
        model, nodes, tanks = self._model, self._model.nodes, self._model.tanks
        found, recharge = model.stresses.conditions[period], model.stresses.recharge[period]
        fixed, exchanges, (old, new) = found.heads, found.exchanges, (before[:nodes], after[:nodes])
        duration, theta = model.settings.duration[step], model.settings.flow_theta
        if model.settings.renews[step]:
            self._old = old.copy()
        old, pace = self._old, model.settings.pace[step]
        head, released = theta * new + (1 - theta) * old, self._storage @ (old - new)
        if len(tanks.nodes):
            released += tanks.sum(tanks.stored, old) - tanks.sum(tanks.stored, new)
        released *= pace
        exchanged = exchanges.inflows(head)
        conducted = model.conduction.outflow(head) if model.conduction.unconfined else self._stiffness @ head
        conducted -= recharge.net + np.bincount(exchanges.nodes, exchanged, nodes)
        inflow = (conducted - released + self._drawn @ (self._ports.sign * rates))[fixed.nodes]
        flows, owners = np.concatenate([inflow, exchanged]), np.concatenate([fixed.owners, exchanges.owners])
        self.leaving[period] = np.concatenate([fixed.nodes, exchanges.nodes])[flows < 0], -flows[flows < 0]
        extraction = rates * (self._ports.sign > 0)
        injection = rates - extraction
        crossed = self._in_and_out(period, 0, duration, flows, owners)
        water = [extraction.sum(), injection.sum(), recharge.net.sum(), *crossed, released.sum()]
        self._water[period + 1] += duration * np.array(water)
        if not model.transport:
            return

        theta = model.settings.theta[step]
        plume = theta * after[nodes:] + (1 - theta) * before[nodes:]
        crossing, owner = np.zeros(nodes), np.zeros(nodes, np.intp)
        owner[found.concentrations.nodes], owner[fixed.nodes] = found.concentrations.owners, fixed.owners
        crossing[fixed.nodes] = inflow * plume[fixed.nodes]
        crossing[found.concentrations.nodes] += held[: len(found.concentrations.nodes)]
        inlets = found.inlets.nodes
        crossing[inlets] += np.maximum(conducted[inlets], 0) * (found.inlets.values - plume[inlets])
        brings = (exchanged > 0) & ~np.isnan(exchanges.carried)
        carried = exchanged * np.where(brings, exchanges.carried, plume[exchanges.nodes])
        at = np.flatnonzero(crossing)
        flows, owners = np.concatenate([crossing[at], carried]), np.concatenate([owner[at], exchanges.owners])
        filling = np.ones(1)
        if len(tanks.nodes):  # water that drains was in the aquifer already, and is no gain
            fillings, lag = (
                (model.filling(old if pace else before[:nodes]), model.filling(new)),
                model.settings.lag[step],
            )
            released += model.capacity * (fillings[1] - fillings[0]) * (pace or 1 / duration)
            filling = lag * fillings[0] + (1 - lag) * fillings[1]
        removed = extraction * (self._ports.weights @ plume)
        solute = [
            removed.sum(),
            injection @ self._ports.injected,
            recharge.supply.sum() - recharge.evaporation @ plume,
            *self._in_and_out(period, 1, duration, flows, owners),
            released @ plume,
            model.stresses.source_rates[period].sum(),
            model.decay @ (filling * plume),
        ]
        self._solute[period + 1] += duration * np.array(solute)
        self._removed[period + 1] += duration * removed

    def _in_and_out(self, period: int, what: int, duration: float, flows: Floats, owners: Indices) -> Floats:
        """Book flows to their boundaries, and return the two sums."""
        both = np.array([np.bincount(owners, np.maximum(way * flows, 0), self._count) for way in (1, -1)])
        self._by_boundary[period + 1, what] += duration * both
        return np.asarray(both.sum(axis=1))

    def water(self) -> tuple[dict[str, Floats], float]:
        """Return the volumes, and what they leave unexplained as a share of all that moved."""
        totals = dict(zip(WATER, self._water.cumsum(axis=0).T, strict=True))
        return totals, _imbalance(totals, np.zeros(len(self._water)))

    def solute(self, states: Floats) -> tuple[dict[str, Floats], float]:
        """Return the same for the solute, given the states at the start and at each period's end."""
        model, totals = self._model, dict(zip(SOLUTE, self._solute.cumsum(axis=0).T, strict=True))
        stored = np.array(
            [
                model.capacity @ (model.filling(state[: model.nodes]) * state[model.nodes :])
                for state in states
            ]
        )
        return {"in_aquifer": stored, **totals}, _imbalance(totals, stored)

    def by_boundary(self) -> Floats:
        """Return (boundaries, water and solute, in and out, times)."""
        return self._by_boundary.cumsum(axis=0).transpose(3, 1, 2, 0)

    def removed_by_port(self) -> Floats:
        return self._removed.cumsum(axis=0)


def _imbalance(totals: dict[str, Floats], stored: Floats) -> float:
    gained = sum(-values if name in _LOSSES else values for name, values in totals.items())
    scale = max(np.abs(values).max() for values in (stored, *totals.values()))
    return float(np.abs(stored - stored[0] - gained).max() / scale) if scale else 0.0
