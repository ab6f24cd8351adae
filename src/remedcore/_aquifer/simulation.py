"""Run a schedule."""

from collections.abc import Callable

import numpy as np

from remedcore._aquifer.budget import Budget
from remedcore._aquifer.memory import require_room
from remedcore._aquifer.model import Model
from remedcore._aquifer.run import Ports, stepper
from remedcore._arrays import Floats


def period_ends(
    model: Model,
    ports: Ports,
    rates: Floats,
    budget: Budget | None = None,
    each_period: Callable[[int], None] = lambda done: None,
) -> Floats:
    """Return the states at time zero and each period's end, under `rates` (periods, ports)."""
    require_room(model.start.nbytes * len(rates), f"keeping {len(rates):,} periods on this mesh")
    workspace = stepper(model, ports, history=False)
    np.asarray(workspace.rates)[:] = rates
    pair, held = np.asarray(workspace.states), np.asarray(workspace.held_flux)
    states = np.empty((len(rates) + 1, len(model.start)))
    states[0] = model.start
    first = model.settings.first_step.tolist()
    for period, pumped in enumerate(rates):
        for step in range(first[period], first[period + 1]):
            workspace.step(period, step)
            if budget:
                budget.add(period, step, pumped, pair[step % 2], pair[1 - step % 2], held)
        states[period + 1] = pair[first[period + 1] % 2]
        each_period(period + 1)
    return states
