"""Some wells as the ports of a model, and what it costs to run them."""

from collections.abc import Sequence

import numpy as np

from remedcore._arrays import Floats
from remedcore._planning.study import Study


class Pumping:
    """A well has a port for extraction, one for injection, or both.

    Rates by well are signed and in the site's unit. Rates by port are length^3 / time and never negative.
    """

    def __init__(self, study: Study, wells: Sequence[int], extracts: Sequence[bool], injects: Sequence[bool]) -> None:
        self.wells = tuple(wells)
        modes = np.column_stack([extracts, injects]).astype(bool).reshape(-1, 2)
        modes[:, 0] |= ~modes[:, 1]
        self.owner, injecting = np.nonzero(modes)
        self.sign = 1.0 - 2 * injecting
        candidates = np.array(wells, np.intp)[self.owner]
        self.ports = study.ports(candidates, self.sign)
        self.resistance = study.resistances[candidates]

        definition = study.definition
        self.unit = definition.units.rate_in_volume
        prices, lengths = definition.prices, np.array(definition.aquifer.periods)[:, None]
        ground = np.array([definition.wells[well].ground for well in candidates]) - study.model.datum
        lifting = prices.treatment + (prices.lift * ground if prices.lift else 0)
        # The cost is the sum of rate * (flat + lift * (resistance * rate - head)), heads above the datum.
        self.flat = lengths * np.where(injecting, prices.injection, lifting)
        self.lift = lengths * np.where(injecting, 0, prices.lift)

    @classmethod
    def for_schedule(cls, study: Study, wells: Sequence[int], rates: Floats) -> "Pumping":
        return cls(study, wells, (rates >= 0).any(axis=0).tolist(), (rates < 0).any(axis=0).tolist())

    def by_port(self, rates: Floats) -> Floats:
        return np.maximum(rates[:, self.owner] * self.sign * self.unit, 0) + 0.0

    def by_well(self, rates: Floats) -> Floats:
        net = np.zeros((len(rates), len(self.wells)))
        np.add.at(net.T, self.owner, (rates * self.sign).T)
        return net / self.unit

    def costs(self, rates: Floats, heads: Floats) -> Floats:
        """Return each period's and port's operating cost, given the mesh's heads at the periods' ends."""
        return np.asarray(rates * (self.flat + self.lift * (self.resistance * rates - heads)))

    def direct_slopes(self, rates: Floats, heads: Floats) -> Floats:
        """Return the cost's derivatives by the rates, with the mesh's heads held."""
        return np.asarray(self.flat + self.lift * (2 * self.resistance * rates - heads))
