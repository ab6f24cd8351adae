"""Derivatives by all of a run's rates, pushed forward beside the run itself.

Where there are fewer rates than things to read, that is less work than adjoints, and keeps no past factor.
"""

from collections.abc import Callable

import numpy as np

from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import Need, padded
from remedcore._aquifer.run import Run
from remedcore._arrays import Floats, Indices
from remedcore._kernels.tangent import Tangent
from remedcore._kernels.terms import Terms

# A column of tangents takes about so many times as long as one of adjoints.
_DEARER = 1.3
_MOST_COLUMNS = 256


def pushing_need(model: Model, ports: int, readings: int) -> Need | None:
    """Return what it takes, or None if adjoints are the better way to so many readings."""
    periods = len(model.aquifer.periods)
    if not 0 < ports * periods <= _MOST_COLUMNS or _DEARER * ports * (periods + 1) / 2 >= readings:
        return None
    need = Need("differentiating", 11 * padded(ports * periods) + 60)
    return need if need.least(model) <= model.aquifer.resources.budget() else None


class Pushed:
    """Call `step` after each step of the run. `wanted(period)` names the probes to read at a period's end."""

    def __init__(self, model: Model, run: Run, wanted: Callable[[int], Indices]) -> None:
        periods, self._ports = np.asarray(run.stepper.rates).shape
        self._ends, self._wanted = model.settings.first_step[1:], wanted
        self._tangent = Tangent(Terms(run.follower(), 1), periods * self._ports, True)
        self._tangent.restart()
        self._heads = np.zeros((periods, self._ports, periods * self._ports))
        self._read: dict[tuple[int, int], Floats] = {}
        self._last_probe = np.asarray(run.stepper.readings).shape[1] - 1

    def step(self, period: int, step: int) -> None:
        self._tangent.advance(period, range(step, step + 1), period * self._ports)
        if step + 1 == self._ends[period]:
            probes = np.union1d(self._wanted(period), [self._last_probe]).astype(np.intc)
            read = np.zeros((len(probes), self._heads.shape[2]))
            self._tangent.read(probes, read, self._heads[period])
            self._read |= {(probe, period): row for probe, row in zip(probes.tolist(), read, strict=True)}

    def slopes(self, probes: Indices, ends: Indices, port_weights: Floats) -> Floats:
        """Return what `Run.backward` does."""
        periods, ports, _ = self._heads.shape
        summed = np.tensordot(port_weights[:, :ports], self._heads)
        for weights in port_weights.T[ports:]:
            summed += weights @ [self._read[self._last_probe, period] for period in range(periods)]
        read = [self._read[key] for key in zip(probes.tolist(), ends.tolist(), strict=True)]
        return np.column_stack([*read, summed]).reshape(periods, ports, -1)
