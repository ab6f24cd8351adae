"""Limits on the influent, as the optimiser sees them.

A blend's concentration says nothing of how much water there is, and jumps to zero when the last well stops.
So the optimiser limits bound + (blend - bound) * (the total rate / a usual one) instead. That is smooth in
the rates, and passes the bound just where the blend does.
"""

import numpy as np

from remedcore._arrays import Floats
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study


class Blend:
    """`bounds` are by limit. Values are by row, and rates are (periods, ports)."""

    def __init__(self, study: Study, pumping: Pumping, bounds: Floats, usual: float) -> None:
        limit_rows, limits = study.limit_rows, study.definition.limits
        own = np.array([limit.quantity == "influent" for limit in limits], bool)
        self.rows = limit_rows.first[own]
        self.period, self._bounds = limit_rows.period[self.rows], bounds[own]
        self._by_port, self._least = (pumping.sign > 0) / usual, study.model.trickle / usual

    def shares(self, rates: Floats) -> Floats:
        """Return each row's total rate, over the usual one."""
        return np.asarray(rates[self.period] @ self._by_port + self._least)

    def weighted(self, values: Floats, rates: Floats) -> Floats:
        return self._scaled(values, self.shares(rates)) if len(self.rows) else values

    def plain(self, values: Floats, rates: Floats) -> Floats:
        if not len(self.rows):
            return values
        found, shares = self._scaled(values, 1 / self.shares(rates)), self.shares(rates)
        found[self.rows[shares == self._least]] = 0
        return found

    def _scaled(self, values: Floats, factors: Floats) -> Floats:
        found = values.copy()
        found[self.rows] = self._bounds + factors * (values[self.rows] - self._bounds)
        return found

    def by_rates(self, values: Floats) -> Floats:
        """Return the weighted values' derivatives (rows, ports) by their periods' rates, at one blend."""
        return np.outer(values[self.rows] - self._bounds, self._by_port)
