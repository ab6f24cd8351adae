"""Run a schedule, with its budgets."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from remedcore._aquifer.budget import Budget
from remedcore._aquifer.memory import require_room
from remedcore._aquifer.model import Model
from remedcore._aquifer.run import Ports, stepper
from remedcore._arrays import Floats


@dataclass(frozen=True, eq=False)
class History:
    """`states` has a row for time zero and one for each period's end. Heads are above the model's datum."""

    states: Floats
    budget: Budget


def run(model: Model, ports: Ports, rates: Floats, each_period: Callable[[], None]) -> History:
    """Run the ports at `rates`, which is (periods, ports)."""
    require_room(model.start.nbytes * len(rates), f"keeping {len(rates):,} periods on this mesh")
    workspace, budget = stepper(model, ports, history=False), Budget(model, ports)
    np.asarray(workspace.rates)[:] = rates
    pair, held = np.asarray(workspace.states), np.asarray(workspace.held_flux)
    states = np.empty((len(rates) + 1, len(model.start)))
    states[0] = model.start
    first = model.settings.first_step.tolist()
    for period, pumped in enumerate(rates):
        for step in range(first[period], first[period + 1]):
            workspace.step(period, step)
            budget.add(period, step, pumped, pair[step % 2], pair[1 - step % 2], held)
        states[period + 1] = pair[first[period + 1] % 2]
        each_period()
    return History(states, budget)
