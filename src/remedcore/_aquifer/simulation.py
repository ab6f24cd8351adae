"""Run a schedule."""

from collections import deque
from collections.abc import Callable

import numpy as np

from remedcore._aquifer.budget import Budget
from remedcore._aquifer.model import Model
from remedcore._aquifer.run import Need, Ports, Probes, Run
from remedcore._arrays import Floats
from remedcore._kernels.stepper import Stepper


def simulation_need(model: Model) -> Need:
    return Need("a simulation", shared=2 * len(model.aquifer.periods) + 30)


class Ringing:
    """The part of each reading (periods, probes) that changes its sign from step to step.

    Crank-Nicolson hardly damps what happens in the smallest elements at a pumping well.
    """

    def __init__(self, model: Model, probes: Probes) -> None:
        self._ends, self._weights = model.settings.first_step[1:], probes.weights
        self._last = deque[Floats](maxlen=5)
        self.swings = np.zeros((len(self._ends), probes.weights.shape[0]))

    def add(self, period: int, step: int, state: Floats) -> None:
        if (left := self._ends[period] - 1 - step) < 5:
            self._last.append(self._weights @ state[: self._weights.shape[1]])
        if not left and len(self._last) == 5:
            bends = np.diff(self._last, 2, axis=0) * [[0.25], [-0.25], [0.25]]
            self.swings[period] = bends.min(axis=0).clip(min=0) + bends.max(axis=0).clip(max=0)


def period_ends(
    model: Model,
    ports: Ports,
    rates: Floats,
    probes: Probes,
    budget: Budget | None = None,
    each_period: Callable[[int], None] = lambda done: None,
    ringing: Ringing | None = None,
) -> tuple[Floats, Floats]:
    """Run `rates` (periods, ports). Return the states at the start and the periods' ends, and readings."""
    run = Run(model, ports, simulation_need(model), probes)
    run_states = np.asarray(run.stepper.states)
    ring, ends = run_states[:, : len(model.start)], model.settings.first_step[1:].tolist()
    states = np.empty((len(rates) + 1, len(model.start)))
    states[0] = model.start

    def after(stepper: Stepper, period: int, step: int) -> None:
        before, now = ring[step % len(ring)], ring[(step + 1) % len(ring)]
        if budget:
            held = [np.asarray(one.held_flux) for one in stepper.transports]
            budget.add(period, step, rates[period], before, now, held)
        if ringing:
            ringing.add(period, step, run_states[(step + 1) % len(ring)])
        if step + 1 == ends[period]:
            states[period + 1] = now
            each_period(period + 1)

    run.forward(rates, after)
    return states, np.array(run.stepper.readings)
