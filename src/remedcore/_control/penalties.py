"""The ways of enforcing the limits. Each gives the backward sweep its end, and the line search its merit."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._kernels.stages import Terminal
from remedcore._kernels.sweeps import augmented


class Enforcement(Protocol):
    @property
    def cost(self) -> float:
        """A typical cost of a whole run."""

    def terminal(self, carried: Indices, excess: Floats, multipliers: Floats) -> Terminal:
        """Return the quadratic model of the carried limits' cost."""

    def merit(self, excess: Floats, multipliers: Floats) -> float:
        """Return what the limits add to the cost when two runs are compared."""

    def foreseen(self, excess: Floats, change: Floats, multipliers: Floats) -> float:
        """Return the merit after a change, as the backward sweep sees it."""

    def residual(self, excess: Floats, multipliers: Floats) -> float:
        """Return the miss that further iterations should still remove."""


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Meet the linearised limits exactly in each step, and judge it by an augmented Lagrangian.

    No multiplier passes a ceiling, so limits that cannot be met are missed by as little as can be.
    """

    cost: float
    firm: Flags

    @cached_property
    def ceiling(self) -> Floats:
        return self.cost * np.where(self.firm, 1e8, 1e4)

    @cached_property
    def _terms(self) -> Floats:
        return np.array([1e-6 / self.ceiling, np.zeros(len(self.firm)), self.ceiling])

    def terminal(self, carried: Indices, excess: Floats, multipliers: Floats) -> Terminal:
        return Terminal(excess, multipliers, *self._terms.take(carried, axis=1))

    def merit(self, excess: Floats, multipliers: Floats) -> float:
        return augmented(excess, multipliers, 3 * self.cost, self.ceiling)

    def foreseen(self, excess: Floats, change: Floats, multipliers: Floats) -> float:
        return self.merit(excess + change, multipliers)

    def residual(self, excess: Floats, multipliers: Floats) -> float:
        missed = np.where(self.firm & (multipliers > self.cost), np.abs(excess), excess)
        return float(missed.max(initial=0, where=multipliers < self.ceiling))


@dataclass(frozen=True)
class Hyperbolic:
    """The penalty of Chang and Hsiao (2002, eqs. 9-11), in units of `cost`.

    With xi = sqrt((weight f)^2 + shape^2) + weight f it is xi up to one, and then
    xi^2 / 6 + 4 sqrt(xi) / 3 - 1 / 2, which continues it in value, slope and curvature.
    """

    cost: float
    weight: float
    shape: float

    def _terms(self, excess: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the penalty and its first two derivatives."""
        pushed = self.weight * excess
        reach = np.hypot(pushed, self.shape)
        xi = np.where(pushed > 0, reach + pushed, self.shape**2 / (reach + np.abs(pushed)))
        slope, bend = self.weight * xi / reach, (self.weight * self.shape) ** 2 / reach**3
        large = np.maximum(xi, 1)
        value = np.where(xi > 1, large**2 / 6 + 4 * np.sqrt(large) / 3 - 0.5, xi)
        first, second = large / 3 + 2 / (3 * np.sqrt(large)), (1 - large**-1.5) / 3
        return self.cost * value, self.cost * first * slope, self.cost * (first * bend + second * slope**2)

    def terminal(self, carried: Indices, excess: Floats, multipliers: Floats) -> Terminal:
        _, slope, bend = self._terms(excess)
        endless = np.full(len(excess), np.inf)
        return Terminal(np.zeros(len(excess)), slope, 1 / bend, -endless, endless)

    def merit(self, excess: Floats, multipliers: Floats) -> float:
        return float(self._terms(excess)[0].sum())

    def foreseen(self, excess: Floats, change: Floats, multipliers: Floats) -> float:
        value, slope, bend = self._terms(excess)
        return float((value + change * (slope + change * bend / 2)).sum())

    def residual(self, excess: Floats, multipliers: Floats) -> float:
        return 0.0
