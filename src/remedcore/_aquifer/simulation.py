"""Run a schedule."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.budget import Budget
from remedcore._aquifer.cells.budget import CellBudget
from remedcore._aquifer.cells.model import CellModel
from remedcore._aquifer.cells.run import CellRun
from remedcore._aquifer.discretizations import AnyModel
from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import Need, Ports, Probes
from remedcore._aquifer.run import Run
from remedcore._aquifer.totals import Totals
from remedcore._arrays import Floats
from remedcore._kernels.stepper import Stepper


def simulation_need(model: AnyModel) -> Need:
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


class Ends(NamedTuple):
    """The states at the start and the periods' ends, and the readings. An audit adds the `budget`, and the
    readings' `swings`.
    """

    states: Floats
    readings: Floats
    budget: Totals | None
    swings: Floats


def period_ends(
    model: AnyModel,
    ports: Ports,
    rates: Floats,
    probes: Probes,
    audit: bool = False,
    each_period: Callable[[int], None] = lambda done: None,
) -> Ends:
    """Run `rates` (periods, ports)."""
    if isinstance(model, CellModel):
        cells = CellRun(model, ports, simulation_need(model), probes)
        cells.budget = CellBudget(model, ports) if audit else None
        cells.forward(rates, each_period=each_period)
        states = np.array([cells.state(period)[: len(model.start)] for period in range(len(rates) + 1)])
        return Ends(states, cells.readings, cells.budget, 0 * cells.readings)
    run = Run(model, ports, simulation_need(model), probes)
    budget, ringing = Budget(model, ports) if audit else None, Ringing(model, probes)
    run_states = np.asarray(run.stepper.states)
    ring, ends = run_states[:, : len(model.start)], model.settings.first_step[1:].tolist()
    states = np.empty((len(rates) + 1, len(model.start)))
    states[0] = model.start

    def after(stepper: Stepper, period: int, step: int) -> None:
        before, now = ring[step % len(ring)], ring[(step + 1) % len(ring)]
        if budget:
            held = [np.asarray(one.held_flux) for one in stepper.transports]
            budget.add(period, step, rates[period], before, now, held)
            ringing.add(period, step, run_states[(step + 1) % len(ring)])
        if step + 1 == ends[period]:
            states[period + 1] = now
            each_period(period + 1)

    run.forward(rates, after)
    return Ends(states, run.readings.copy(), budget, ringing.swings)
