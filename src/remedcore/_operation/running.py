"""Run some wells on any variant of a site, and read the monitoring wells and the limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.run import Need, Run, require_settled
from remedcore._arrays import Floats
from remedcore._planning.problem.bill import Bill, bill
from remedcore._planning.problem.limits import LimitValues
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study


class Course(NamedTuple):
    """The states at time zero and each period's end, with any gauges; the probes' readings; the limits."""

    states: Floats
    readings: Floats
    at_limits: LimitValues

    def until(self, periods: int) -> tuple[Floats, Floats]:
        return self.states[: periods + 1], self.readings[:periods]


def course(
    study: Study, pumping: Pumping, rates: Floats, past: tuple[Floats, Floats] | None = None
) -> Course:
    """Run `rates` (periods, wells). Given the states and readings of a `past`, go on from its end."""
    model, limit_rows = study.model, study.limit_rows
    need = Need("a forecast", 2 * len(rates), threaded=False)
    stepper, steps = (
        Run(model, pumping.ports, need, limit_rows.probes).stepper,
        model.settings.first_step.tolist(),
    )
    ring, readings = np.asarray(stepper.states), np.asarray(stepper.readings)
    np.asarray(stepper.rates)[:] = pumping.by_port(rates)
    states = np.empty((len(rates) + 1, ring.shape[1]))
    first = len(past[1]) if past else 0
    states[: first + 1], readings[:first] = past or (ring[0], 0)
    ring[steps[first] % len(ring)] = states[first]
    for period in range(first, len(rates)):
        stepper.advance(period)
        states[period + 1] = ring[steps[period + 1] % len(ring)]
    require_settled(model, stepper)
    return Course(states, readings, limit_rows.by_limit(limit_rows.values(readings)))


def bill_of(study: Study, wells: Sequence[int], rates: Floats, run: Course, built: Floats) -> Bill:
    """The pumps and the plant are no smaller than the rates `built` need."""
    pumping = Pumping.for_schedule(study, wells, rates)
    return bill(study.definition, pumping, rates, run.states[1:], run.readings, built)
