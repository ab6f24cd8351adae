"""The finite elements' water and solute budgets, summed from the states apart from the kernels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import Ports
from remedcore._aquifer.storage import Storage
from remedcore._aquifer.totals import Totals
from remedcore._arrays import Floats


class _Flows(NamedTuple):
    """A step's water. By node, what storage `released` and what was `conducted` away beyond the exchanges;
    what entered at each fixed head and each exchange; and the heads that the step of flow began with.
    """

    released: Floats
    conducted: Floats
    inflow: Floats
    exchanged: Floats
    old: Floats


class Budget(Totals):
    def __init__(self, model: Model, ports: Ports) -> None:
        super().__init__(model, ports, [one.name for one in model.aquifer.boundaries])
        self._model = model
        self._storage = model.domain.matrix(model.storage)
        self._stiffness = model.domain.matrix(model.conduction.stiffness)
        self._old = model.start_head
        self._drawn = ports.weights.T.tocsr()

    def add(
        self, period: int, step: int, rates: Floats, before: Floats, after: Floats, held: Sequence[Floats]
    ) -> None:
        """Add a step. `held` has for each solute the rates at which its fixed concentrations added it."""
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
        moved, ends = _Flows(released, conducted, inflow, exchanged, old), (before, after)
        for own in model.solutes:
            self._add_solute(period, step, own, rates, moved, ends, held[own.number])

    def _add_solute(
        self,
        period: int,
        step: int,
        own: Storage,
        rates: Floats,
        moved: _Flows,
        ends: tuple[Floats, Floats],
        held: Floats,
    ) -> None:
        model, nodes, solute = self._model, self._model.nodes, own.number
        found, recharge = model.stresses.by_solute[solute][period], model.stresses.recharge[period]
        fixed, exchanges, (before, after) = (
            found.heads,
            found.exchanges,
            (end.reshape(-1, nodes) for end in ends),
        )
        duration, theta, pace = (getattr(model.settings, key)[step] for key in ("duration", "theta", "pace"))
        plume = theta * after[1 + solute] + (1 - theta) * before[1 + solute]
        crossing, owner = np.zeros(nodes), np.zeros(nodes, np.intp)
        owner[found.concentrations.nodes], owner[fixed.nodes] = found.concentrations.owners, fixed.owners
        crossing[fixed.nodes] = moved.inflow * plume[fixed.nodes]
        crossing[found.concentrations.nodes] += held[: len(found.concentrations.nodes)]
        inlets = found.inlets.nodes
        crossing[inlets] += np.maximum(moved.conducted[inlets], 0) * (found.inlets.values - plume[inlets])
        brings = (moved.exchanged > 0) & ~np.isnan(exchanges.carried)
        carried = moved.exchanged * np.where(brings, exchanges.carried, plume[exchanges.nodes])
        at = np.flatnonzero(crossing)
        flows, owners = np.concatenate([crossing[at], carried]), np.concatenate([owner[at], exchanges.owners])
        released, decaying = moved.released, plume
        if len(model.tanks.nodes):  # water that drains was in the aquifer already, and is no gain
            first, last = own.filling(moved.old if pace else before[0]), own.filling(after[0])
            released = released + own.capacity * (last - first) * (pace or 1 / duration)
            decaying = (model.settings.lag[step] * first + (1 - model.settings.lag[step]) * last) * plume
        if not own.plain and own.decay.any():
            excess = theta * own.excess(after[1:])[0] + (1 - theta) * own.excess(before[1:])[0]
            decaying = decaying + excess / own.capacity
        extraction = rates * (self._ports.sign > 0)
        removed, decayed = extraction * (self._ports.weights @ plume), own.decay @ decaying
        terms = [
            removed.sum(),
            (rates - extraction) @ self._ports.injected[solute],
            recharge.supply[solute].sum() - recharge.evaporation @ plume,
            *self._in_and_out(period, 1 + solute, duration, flows, owners),
            released @ plume,
            model.stresses.released(period, solute).sum(),
            decayed,
        ]
        self._solute[period + 1, solute, :-1] += duration * np.array(terms)
        self._removed[period + 1, solute] += duration * removed
        for product, gain in model.aquifer.solutes[solute].products:
            self._solute[period + 1, product, -1] += duration * gain * decayed
