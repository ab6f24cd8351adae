"""The totals of a run's water and solute."""

import numpy as np

from remedcore._aquifer.base import Discrete
from remedcore._aquifer.ports import Ports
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
    "produced",
)
_LOSSES = {"extracted", "removed", "boundary_out", "decayed"}


class Totals:
    """Since time zero, at the start and at each period's end. `names` are the boundaries'.

    `leaving` may have for each period the nodes at which water left through a boundary at its end, and how
    fast.
    """

    def __init__(self, model: Discrete, ports: Ports, names: list[str]) -> None:
        self._aquifer, self._held, self._ports, self.names = model.aquifer, model.held, ports, names
        rows, self._count, solutes = len(model.aquifer.periods) + 1, len(names), len(model.aquifer.solutes)
        self._water, self._solute = np.zeros((rows, len(WATER))), np.zeros((rows, solutes, len(SOLUTE)))
        self._by_boundary = np.zeros((rows, 1 + solutes, 2, self._count))
        self._removed = np.zeros((rows, solutes, len(ports.sign)))
        self.leaving: dict[int, tuple[Indices, Floats]] = {}

    def _in_and_out(self, period: int, what: int, duration: float, flows: Floats, owners: Indices) -> Floats:
        """Book flows to their boundaries, and return the two sums."""
        both = np.array([np.bincount(owners, np.maximum(way * flows, 0), self._count) for way in (1, -1)])
        self._by_boundary[period + 1, what] += duration * both
        return np.asarray(both.sum(axis=1))

    def water(self) -> tuple[dict[str, Floats], float]:
        """Return the volumes, and what they leave unexplained as a share of all that moved."""
        totals = dict(zip(WATER, self._water.cumsum(axis=0).T, strict=True))
        return totals, _imbalance(totals, np.zeros(len(self._water)))

    def solutes(self, states: Floats) -> list[tuple[dict[str, Floats], float]]:
        """Return the same for each solute, given the states at the start and at each period's end."""
        aquifer, held, found = self._aquifer, self._stocks(states), []
        for own, summed in zip(held.swapaxes(0, 1), self._solute.cumsum(axis=0).swapaxes(0, 1), strict=True):
            totals = dict(zip(SOLUTE if aquifer.names else SOLUTE[:-1], summed.T, strict=False))
            stocks = {"in_aquifer": own[:, 0]} | ({"immobile": own[:, 1]} if aquifer.two_domains else {})
            found.append((stocks | totals, _imbalance(totals, stocks["in_aquifer"])))
        return found

    def _stocks(self, states: Floats) -> Floats:
        return np.array([self._held(state) for state in states])

    def by_boundary(self) -> Floats:
        """Return (boundaries, water and each solute, in and out, times)."""
        return self._by_boundary.cumsum(axis=0).transpose(3, 1, 2, 0)

    def removed_by_port(self) -> Floats:
        """Return (times, solutes, ports)."""
        return self._removed.cumsum(axis=0)


def _imbalance(totals: dict[str, Floats], stored: Floats) -> float:
    gained = sum(-values if name in _LOSSES else values for name, values in totals.items())
    scale = max(np.abs(values).max() for values in (stored, *totals.values()))
    return float(np.abs(stored - stored[0] - gained).max() / scale) if scale else 0.0
