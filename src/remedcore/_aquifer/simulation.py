"""Run a schedule."""

from collections.abc import Callable

import numpy as np

from remedcore._aquifer.budget import Budget
from remedcore._aquifer.model import Model
from remedcore._aquifer.run import Need, Ports, Probes, Run
from remedcore._arrays import Floats
from remedcore._kernels.stepper import Stepper


def simulation_need(model: Model) -> Need:
    return Need("a simulation", shared=2 * len(model.aquifer.periods) + 30)


def period_ends(
    model: Model,
    ports: Ports,
    rates: Floats,
    probes: Probes,
    budget: Budget | None = None,
    each_period: Callable[[int], None] = lambda done: None,
) -> tuple[Floats, Floats]:
    """Run `rates` (periods, ports). Return the states at the start and the periods' ends, and readings."""
    run = Run(model, ports, simulation_need(model), probes)
    ring, ends = np.asarray(run.stepper.states)[:, : len(model.start)], model.settings.first_step[1:].tolist()
    states = np.empty((len(rates) + 1, len(model.start)))
    states[0] = model.start

    def after(stepper: Stepper, period: int, step: int) -> None:
        before, now = ring[step % len(ring)], ring[(step + 1) % len(ring)]
        if budget:
            budget.add(period, step, rates[period], before, now, np.asarray(stepper.held_flux))
        if step + 1 == ends[period]:
            states[period + 1] = now
            each_period(period + 1)

    run.forward(rates, after)
    return states, np.array(run.stepper.readings)
