"""Run a plan again on a finer model."""

from dataclasses import dataclass

from remedcore._aquifer.simulation import period_ends
from remedcore._aquifer.stability import require_stable
from remedcore._planning.checks import Standing
from remedcore._planning.diagnosis import symptoms
from remedcore._planning.pumping import Pumping
from remedcore._planning.schedule import Schedule
from remedcore._planning.study import Study
from remedcore._progress import Progress


@dataclass(frozen=True, eq=False)
class Verification:
    """`worst` is the largest ratio of a concentration to its upper limit; `missed` lists limits by index,
    and `dry` the wells that run dry.
    """

    nodes: int
    standing: Standing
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
        fine.checks.probes,
        each_period=lambda done: progress(doing, done, len(rates)),
    )
    standing = fine.checks.standing(fine.checks.values(readings))
    pairs = list(zip(fine.definition.limits, standing.values.tolist(), strict=True))
    missed = [index for index, (limit, value) in enumerate(pairs) if limit.miss(value) > limit.tolerance]
    ratios = [
        value / limit.bound for limit, value in pairs if limit.quantity == "concentration" and limit.sign > 0
    ]
    dry = symptoms(fine, pumping, states, schedule.rates).dry_wells
    return Verification(fine.model.nodes, standing, missed, dry, max(ratios, default=None))
