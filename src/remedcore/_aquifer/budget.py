"""Water and solute budgets, summed from the states apart from the kernels that found them."""

import numpy as np

from remedcore._aquifer.model import Model
from remedcore._aquifer.run import Ports
from remedcore._arrays import Floats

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
    """Totals since time zero, at the start and at each period's end."""

    def __init__(self, model: Model, ports: Ports) -> None:
        self._model, self._ports = model, ports
        rows = len(model.aquifer.periods) + 1
        self._water, self._solute = np.zeros((rows, len(WATER))), np.zeros((rows, len(SOLUTE)))
        self._removed = np.zeros((rows, len(ports.sign)))
        fixed = model.conditions
        self._storage = model.domain.matrix(model.storage)
        self._conductance = model.domain.matrix(model.stiffness)[fixed.heads.nodes]
        self._drawn = ports.weights.T.tocsr()[fixed.heads.nodes]
        self._inlets = np.searchsorted(fixed.heads.nodes, fixed.inlets.nodes)
        self._recharge = model.recharge[fixed.heads.nodes]
        self._capacity = model.assembler.load(model.materials.capacity)
        self._supply = model.assembler.load(model.materials.supply).sum()
        self._evaporation = model.assembler.load(np.maximum(-model.materials["recharge"], 0))

    def add(self, period: int, step: int, rates: Floats, before: Floats, after: Floats, held: Floats) -> None:
        """Add a step. `held` is the rate at which each fixed concentration added solute."""
        model, nodes, fixed = self._model, self._model.mesh.nodes, self._model.conditions
        duration, theta = model.settings.duration[step], model.settings.flow_theta
        released = self._storage @ (before[:nodes] - after[:nodes]) / duration
        conducted = (
            self._conductance @ (theta * after[:nodes] + (1 - theta) * before[:nodes]) - self._recharge
        )
        inflow = conducted - released[fixed.heads.nodes] + self._drawn @ (self._ports.sign * rates)
        extraction = rates * (self._ports.sign > 0)
        injection = rates - extraction
        water = [
            extraction.sum(),
            injection.sum(),
            model.recharge.sum(),
            *_in_and_out(inflow),
            released.sum(),
        ]
        self._water[period + 1] += duration * np.array(water)
        if model.aquifer.solute is None:
            return
        theta = model.settings.theta[step]
        plume = theta * after[nodes:] + (1 - theta) * before[nodes:]
        crossing = np.zeros(nodes)
        crossing[fixed.heads.nodes] = inflow * plume[fixed.heads.nodes]
        crossing[fixed.concentrations.nodes] += held
        entering = np.maximum(conducted[self._inlets], 0)
        crossing[fixed.inlets.nodes] += entering * (fixed.inlets.values - plume[fixed.inlets.nodes])
        removed = extraction * (self._ports.weights @ plume)
        solute = [
            removed.sum(),
            injection @ self._ports.injected,
            self._supply - self._evaporation @ plume,
            *_in_and_out(crossing),
            released @ plume,
            model.source_rates[period].sum(),
            model.aquifer.solute.decay * (self._capacity @ plume),
        ]
        self._solute[period + 1] += duration * np.array(solute)
        self._removed[period + 1] += duration * removed

    def water(self) -> tuple[dict[str, Floats], float]:
        """Return the volumes, and what they leave unexplained as a share of all that moved."""
        totals = dict(zip(WATER, self._water.cumsum(axis=0).T, strict=True))
        return totals, _imbalance(totals, np.zeros(len(self._water)))

    def solute(self, plumes: Floats) -> tuple[dict[str, Floats], float]:
        """Return the same for the solute, given the concentrations at the start and each period's end."""
        totals = dict(zip(SOLUTE, self._solute.cumsum(axis=0).T, strict=True))
        stored = plumes @ self._capacity
        return {"in_aquifer": stored, **totals}, _imbalance(totals, stored)

    def removed_by_port(self) -> Floats:
        return self._removed.cumsum(axis=0)


def _in_and_out(flows: Floats) -> tuple[float, float]:
    return np.maximum(flows, 0).sum(), np.maximum(-flows, 0).sum()


def _imbalance(totals: dict[str, Floats], stored: Floats) -> float:
    gained = sum(-values if name in _LOSSES else values for name, values in totals.items())
    scale = max(np.abs(values).max() for values in (stored, *totals.values()))
    return float(np.abs(stored - stored[0] - gained).max() / scale) if scale else 0.0
