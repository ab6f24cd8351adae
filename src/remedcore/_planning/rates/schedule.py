"""A network's rates, and what they bring."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.simulation import period_ends
from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats
from remedcore._control.problem import Stop
from remedcore._planning.problem.bill import bill
from remedcore._planning.problem.definition import FEASIBLE
from remedcore._planning.problem.limits import LimitValues, Samples
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.diagnosis import Symptoms, symptoms, well_heads


@dataclass(frozen=True, eq=False)
class Schedule:
    """Rates (periods, wells) in the site's unit, and what they bring.

    `cost` is all that depends on them, equipment too.
    `miss` is the largest share of its scale by which a limit is missed. By limit: `prices` is the cost
    saved for each unit by which it is eased, and `gains` (periods, wells, limits) the change in rate for
    a unit change in its forecast. The wells that are `held_back` would else run too low.
    """

    wells: tuple[int, ...]
    rates: Floats
    cost: float
    at_limits: LimitValues
    miss: float
    prices: Floats
    gains: Floats
    stop: Stop
    iterations: int
    symptoms: Symptoms
    held_back: tuple[int, ...] = ()

    @property
    def feasible(self) -> bool:
        return self.miss <= FEASIBLE

    def without_idle_wells(self) -> "Schedule":
        used = np.flatnonzero(self.rates.any(axis=0))
        wells = tuple(self.wells[at] for at in used)
        return replace(self, wells=wells, rates=self.rates[:, used], gains=self.gains[:, used])


class Sighting(NamedTuple):
    """Rates that were seen on the way, with their cost and their worst miss."""

    wells: tuple[int, ...]
    rates: Floats
    cost: float
    miss: float


class Outcome(NamedTuple):
    """A run: its states at time zero and each period's end, and the level in each well at those ends."""

    schedule: Schedule
    states: Floats
    samples: Samples
    levels: Floats


def outcome(
    study: Study, wells: Sequence[int], rates: Floats, tick: Callable[[int], None] = lambda done: None
) -> Outcome:
    """Run some rates as they are. `tick` is told how many periods are done."""
    model, pumping = study.for_rates(rates).model, Pumping.for_schedule(study, wells, rates)
    require_stable(model, pumping.ports, pumped := pumping.by_port(rates))
    ends = period_ends(model, pumping.ports, pumped, study.limit_rows.probes, each_period=tick)
    return outcome_of(study, wells, rates, ends.states, ends.readings)


def outcome_of(
    study: Study, wells: Sequence[int], rates: Floats, states: Floats, readings: Floats
) -> Outcome:
    """Take it from the states and the probes' readings that some rates have brought."""
    limit_rows, pumping = study.limit_rows, Pumping.for_schedule(study, wells, rates)
    at_limits = limit_rows.by_limit(values := limit_rows.values(readings))
    schedule = Schedule(
        wells=tuple(wells),
        rates=rates,
        cost=bill(study.definition, pumping, rates, states[1:], readings).variable(study.definition, wells),
        at_limits=at_limits,
        miss=study.definition.worst_miss(at_limits.values.tolist()),
        prices=np.zeros(len(at_limits.values)),
        gains=np.zeros((*rates.shape, len(at_limits.values))),
        stop="converged",
        iterations=0,
        symptoms=symptoms(study, pumping, states, rates),
    )
    return Outcome(
        schedule, states, limit_rows.samples(values), well_heads(study, pumping, states, rates)[1:]
    )
