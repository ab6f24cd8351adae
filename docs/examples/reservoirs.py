"""CDDP on a model that is not an aquifer: the releases of four reservoirs, for the most power."""

import numpy as np
from numpy.typing import NDArray

from remedcore.control import check_derivatives, optimize_controls

Array = NDArray[np.float64]

# Reservoirs 0 and 2 release into 3, and 1 into 2.
ROUTING = np.array([[-1, 0, 0, 0], [0, -1, 0, 0], [0, 1, -1, 0], [1, 0, 1, -1]], float)
SEASON = 2 * np.pi * np.arange(12) / 12
INFLOW = np.outer(1 + 0.6 * np.sin(SEASON), [2, 3, 0, 0])
PRICE = 1 + 0.4 * np.cos(SEASON)


class Reservoirs:
    """The state is the storages. Power goes with the release and the head, less the turbines' losses."""

    def step(self, stage: int, state: Array, controls: Array) -> tuple[Array, float]:
        power = controls @ (1 + 0.1 * state - 0.05 * controls)
        return state + INFLOW[stage] + ROUTING @ controls, -PRICE[stage] * power

    def pull_back(self, stage: int, state: Array, controls: Array, adjoints: Array) -> tuple[Array, Array]:
        return adjoints, ROUTING.T @ adjoints

    def cost_slopes(self, stage: int, state: Array, controls: Array) -> tuple[Array, Array]:
        return -PRICE[stage] * 0.1 * controls, -PRICE[stage] * (1 + 0.1 * state - 0.1 * controls)


start, guess = np.full(4, 5.0), np.ones((12, 4))
lowest = np.vstack([np.ones((11, 4)), start])  # the year ends with as much as it began
bounds = {"lower": 0, "upper": [3, 4, 4, 7], "state_lower": lowest, "state_upper": [10, 10, 10, 15]}

assert check_derivatives(Reservoirs(), start, guess)
best = optimize_controls(Reservoirs(), start, guess, **bounds)
print(f"power worth {-best.cost:.3f}; {best.stopped} after {best.iterations} iterations")
