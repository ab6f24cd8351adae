"""Run some wells on any variant of a site, and read the monitoring wells and the limits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.discretizations import start_run
from remedcore._aquifer.ports import Need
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
    model, limit_rows = study.for_rates(rates).model, study.limit_rows
    run = start_run(
        model, pumping.ports, Need("a forecast", 2 * len(rates), threaded=False), limit_rows.probes
    )
    run.rates[:], readings = pumping.by_port(rates), run.readings
    states = np.empty((len(rates) + 1, len(run.state(0))))
    first = len(past[1]) if past else 0
    states[: first + 1], readings[:first] = past or (run.state(0), 0)
    run.state(first)[:] = states[first]
    for period in range(first, len(rates)):
        run.advance(period)
        states[period + 1] = run.state(period + 1)
    run.require_settled()
    return Course(states, readings, limit_rows.by_limit(limit_rows.values(readings)))


def bill_of(study: Study, wells: Sequence[int], rates: Floats, run: Course, built: Floats) -> Bill:
    """The pumps and the plant are no smaller than the rates `built` need."""
    pumping = Pumping.for_schedule(study, wells, rates)
    return bill(study.definition, pumping, rates, run.states[1:], run.readings, built)
