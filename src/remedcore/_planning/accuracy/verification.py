"""Run a plan again on a finer model."""

from dataclasses import dataclass

from remedcore._aquifer.simulation import period_ends
from remedcore._aquifer.stability import require_stable
from remedcore._planning.problem.limits import LimitValues
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.diagnosis import symptoms
from remedcore._planning.rates.schedule import Schedule
from remedcore._progress import Progress


@dataclass(frozen=True, eq=False)
class Verification:
    """`worst` is the largest ratio of a concentration to its upper limit; `missed` lists limits by index,
    and `dry` the wells that run dry.
    """

    nodes: int
    at_limits: LimitValues
    missed: list[int]
    dry: tuple[str, ...]
    worst: float | None

    @property
    def holds(self) -> bool:
        return not self.missed and not self.dry


def verify(fine: Study, schedule: Schedule, progress: Progress) -> Verification:
    pumping = Pumping.for_schedule(fine, schedule.wells, schedule.rates)
    rates, doing = pumping.by_port(schedule.rates), f"Verifying on {fine.model.nodes:,} nodes; period"
    require_stable(fine.model, pumping.ports, rates)
    states, readings = period_ends(
        fine.model,
        pumping.ports,
        rates,
        fine.limit_rows.probes,
        each_period=lambda done: progress(doing, done, len(rates)),
    )
    at_limits = fine.limit_rows.by_limit(fine.limit_rows.values(readings))
    pairs = list(zip(fine.definition.limits, at_limits.values.tolist(), strict=True))
    missed = [index for index, (limit, value) in enumerate(pairs) if limit.miss(value) > limit.tolerance]
    ratios = [
        value / limit.bound for limit, value in pairs if limit.quantity == "concentration" and limit.sign > 0
    ]
    dry = symptoms(fine, pumping, states, schedule.rates).dry_wells
    return Verification(fine.model.nodes, at_limits, missed, dry, max(ratios, default=None))
