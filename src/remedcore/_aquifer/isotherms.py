"""Sorption that is not linear: the solids hold Kd s(c). The kernels have the same in `isotherms.pxd`."""

from dataclasses import dataclass

import numpy as np

from remedcore._arrays import Floats
from remedcore._kernels.equations import TRACE


@dataclass(frozen=True)
class Freundlich:
    exponent: float
    reference: float

    def share(self, concentration: Floats | float, kd: Floats) -> Floats:
        """Return s(c) / c."""
        return np.asarray(np.hypot(concentration / self.reference, TRACE) ** (self.exponent - 1))


@dataclass(frozen=True)
class Langmuir:
    """The `capacity` is in units of Kd c."""

    capacity: float

    def share(self, concentration: Floats | float, kd: Floats) -> Floats:
        """Return s(c) / c."""
        return np.asarray(1 / (1 + kd * np.abs(concentration) / self.capacity))


Isotherm = Freundlich | Langmuir
