"""What the water and the solids of a cell hold and lose, for each unit of its volume."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from remedcore._arrays import Floats, Indices

Isotherm = Literal["linear", "freundlich", "langmuir"]


@dataclass(frozen=True, eq=False)
class Domain:
    """Its `water` and its `solids` in a unit of volume, and its concentrations at the `start`.

    The solids hold kd c, kd c^shape, or shape kd c / (1 + kd c). Below a `trace`, Freundlich's curve is
    straight, and decay of zero order fades. An immobile domain has its rate of `exchange`.
    """

    water: Floats
    solids: Floats
    kd: Floats
    shape: Floats
    decay: Floats
    decay_sorbed: Floats
    exchange: Floats
    start: Floats
    isotherm: Isotherm = "linear"
    zero_order: bool = False
    trace: float = 1e-12

    def among(self, cells: Indices) -> "Domain":
        arrays = {key: own[cells] for key, own in vars(self).items() if key in _ARRAYS}
        return replace(self, **arrays)

    @property
    def linear(self) -> bool:
        return self.isotherm == "linear" and not self.zero_order

    def sorbed(self, c: Floats) -> tuple[Floats, Floats]:
        """Return it, and its derivative."""
        if self.isotherm == "linear":
            return self.kd * c, self.kd
        if self.isotherm == "langmuir":
            free = 1 / (1 + self.kd * np.maximum(c, 0))
            return self.shape * self.kd * free * c, self.shape * self.kd * free**2
        chord = self.kd * np.maximum(c, self.trace) ** (self.shape - 1)
        return chord * c, np.where(c > self.trace, self.shape * chord, chord)

    def held(self, c: Floats) -> Floats:
        return self.water * c + self.solids * self.sorbed(c)[0]

    def capacity(self, c: Floats) -> Floats:
        return self.water + self.solids * self.sorbed(c)[1]

    @cached_property
    def _steady_loss(self) -> Floats:
        return self.water * self.decay + self.solids * self.decay_sorbed * (self.kd > 0)

    @cached_property
    def decays(self) -> bool:
        return bool(self.decay.any() or self.decay_sorbed.any())

    def lost(self, c: Floats) -> Floats:
        if self.zero_order:
            return self._steady_loss * np.where(self._steady_loss > 0, np.clip(c / self.trace, 0, 1), 1)
        return self.water * self.decay * c + self.solids * self.decay_sorbed * self.sorbed(c)[0]

    def demand(self, volume: Floats, span: float, beside: Floats | float) -> "Demand":
        """Return what an implicit step of this length takes, with so much more for a unit of c."""
        first = not self.zero_order and self.decays
        water = volume * self.water * (1 / span + (self.decay if first else 0)) + beside
        solids = volume * self.solids * (1 / span + (self.decay_sorbed if first else 0))
        return Demand(self, water, solids, volume * self._steady_loss if self.zero_order else None)


_ARRAYS = ("water", "solids", "kd", "shape", "decay", "decay_sorbed", "exchange", "start")


class Demand(NamedTuple):
    """The solute that it takes to bring a domain to c: water c + solids sorbed(c) + the `steady` loss."""

    domain: Domain
    water: Floats
    solids: Floats
    steady: Floats | None

    def at(self, c: Floats) -> Floats:
        found = self.water * c + self.solids * self.domain.sorbed(c)[0]
        if self.steady is None:
            return found
        return found + self.steady * np.where(self.steady > 0, np.clip(c / self.domain.trace, 0, 1), 1)

    def slope(self, c: Floats) -> Floats:
        found, trace = self.water + self.solids * self.domain.sorbed(c)[1], self.domain.trace
        if self.steady is None:
            return found
        return np.asarray(found + self.steady.clip(0) * ((c >= 0) & (c < trace)) / trace)

    def met_by(self, supply: Floats) -> Floats:
        """Return the c at which it is this much."""
        if self.steady is None:
            return self._without_loss(supply)
        trace, made = self.domain.trace, self.steady.clip(max=0)
        enough, supply = self.at(np.full(len(supply), trace)) - made + 1e-300, supply - made
        found = self._without_loss(np.where(supply > enough, supply - self.steady + made, supply))
        return np.where((supply > 0) & (supply <= enough), trace * supply.clip(0, enough) / enough, found)

    def _without_loss(self, supply: Floats) -> Floats:
        domain, water = self.domain, np.maximum(self.water, 1e-100)
        straight = supply / (water + self.solids * domain.sorbed(0 * supply)[1])
        if domain.isotherm == "linear":
            return np.asarray(straight)
        if domain.isotherm == "langmuir":
            middle = water + domain.kd * (self.solids * domain.shape - supply)
            root = np.sqrt(middle**2 + 4 * water * domain.kd * supply.clip(0))
            high = (root - middle) / (2 * water * domain.kd + 1e-300)
            curved = np.where(middle > 0, 2 * supply / (np.abs(middle) + root + 1e-300), high)
            return np.where(supply > 0, curved, straight)
        own = np.flatnonzero((straight > domain.trace) & (self.solids * domain.kd > 0))
        wanted, water, power = supply[own], water[own], domain.shape[own]
        solids = self.solids[own] * domain.kd[own]
        # The logarithm of the demand is convex in that of c, so Newton's method falls to it from above.
        logs = np.minimum(np.log(wanted / water), np.log(wanted / solids) / power)
        for _ in range(50):
            dissolved, sorbed = water * np.exp(logs), solids * np.exp(power * logs)
            change = (
                np.log((dissolved + sorbed) / wanted) * (dissolved + sorbed) / (dissolved + power * sorbed)
            )
            logs -= change
            if np.abs(change).max(initial=0) < 1e-7:
                break
        straight[own] = np.exp(logs)
        return np.asarray(straight)
