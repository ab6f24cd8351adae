"""Run a plan again on a finer model."""

from dataclasses import dataclass

from remedcore._aquifer.simulation import period_ends
from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats
from remedcore._planning.pumping import Pumping
from remedcore._planning.schedule import Schedule
from remedcore._planning.study import Study
from remedcore._progress import Progress


@dataclass(frozen=True, eq=False)
class Verification:
    """`worst` is the largest ratio of a concentration to its upper limit; `missed` lists limits by index."""

    nodes: int
    values: Floats
    missed: list[int]
    worst: float | None


def verify(fine: Study, schedule: Schedule, progress: Progress) -> Verification:
    pumping = Pumping.for_schedule(fine, schedule.wells, schedule.rates)
    rates, doing = pumping.by_port(schedule.rates), f"Verifying on {fine.model.mesh.nodes:,} nodes; period"
    require_stable(fine.model, pumping.ports, rates)
    states = period_ends(
        fine.model, pumping.ports, rates, each_period=lambda done: progress(doing, done, len(rates))
    )
    values = fine.limit_values(states[1:] @ fine.limit_probes.T)
    pairs = list(zip(fine.definition.limits, values.tolist(), strict=True))
    missed = [index for index, (limit, value) in enumerate(pairs) if limit.miss(value) > limit.tolerance]
    ratios = [
        value / limit.bound for limit, value in pairs if limit.quantity == "concentration" and limit.sign > 0
    ]
    return Verification(fine.model.mesh.nodes, values, missed, max(ratios, default=None))
