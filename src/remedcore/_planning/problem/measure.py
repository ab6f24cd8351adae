"""The limits' values on the scale on which errors are about normal: nearly the logarithm, for solute."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._planning.problem.definition import OF_SOLUTE, Limit

# The tolerance that a limit has unless it is given one, as a share of its scale.
_USUAL = 0.02


class Measure:
    bound: Floats
    sign: Floats
    scale: Floats
    curved: Flags
    usual_tolerance = _USUAL

    def __init__(self, limits: Sequence[Limit]) -> None:
        table = [(one.bound, one.sign, one.scale, one.quantity in OF_SOLUTE) for one in limits]
        self.bound, self.sign, self.scale, curved = np.array(table, float).reshape(-1, 4).T
        self.curved = curved > 0

    def __getitem__(self, some: Indices) -> "Measure":
        part = copy(self)
        vars(part).update({name: values[some] for name, values in vars(self).items()})
        return part

    def excess(self, values: Floats) -> Floats:
        """Return by how much each limit is passed, on its measure."""
        return self.sign * (self.of(values) - self.of(self.bound))

    def of(self, values: Floats) -> Floats:
        return np.where(self.curved, np.arcsinh(2 * values / self.scale), values / self.scale)

    def back(self, measured: Floats) -> Floats:
        return self.scale * np.where(
            self.curved, np.sinh(np.where(self.curved, measured, 0).clip(-50, 50)) / 2, measured
        )

    def slope(self, values: Floats) -> Floats:
        return np.where(self.curved, 1 / np.hypot(values, self.scale / 2), 1 / self.scale)

    def misses(self, values: Floats) -> Floats:
        """Return the share of its scale by which each limit is passed."""
        return self.sign * (values - self.bound) / self.scale
