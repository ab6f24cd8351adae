"""A network's rates, and what they bring."""

from dataclasses import dataclass, replace

import numpy as np

from remedcore._aquifer.simulation import period_ends
from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats
from remedcore._control.problem import Stop
from remedcore._planning.problem.definition import FEASIBLE
from remedcore._planning.problem.limits import LimitValues
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.diagnosis import Symptoms, symptoms


@dataclass(frozen=True, eq=False)
class Schedule:
    """Rates (periods, wells) in the site's unit, and what they bring.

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


def without_wells(study: Study) -> Schedule:
    """Return what happens if nothing is done."""
    periods, pumping = len(study.definition.aquifer.periods), Pumping(study, (), (), ())
    rates = np.zeros((periods, 0))
    require_stable(study.model, pumping.ports, rates)
    states, readings = period_ends(study.model, pumping.ports, rates, study.limit_rows.probes)
    values, _ = at_limits = study.limit_rows.by_limit(study.limit_rows.values(readings))
    return Schedule(
        wells=(),
        rates=rates,
        cost=0.0,
        at_limits=at_limits,
        miss=study.definition.worst_miss(values.tolist()),
        prices=np.zeros(len(values)),
        gains=np.zeros((periods, 0, len(values))),
        stop="converged",
        iterations=0,
        symptoms=symptoms(study, pumping, states, rates),
    )
