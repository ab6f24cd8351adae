"""Run a plan again on a finer model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from remedcore._aquifer.simulation import period_ends
from remedcore._aquifer.stability import require_stable
from remedcore._arrays import Floats
from remedcore._planning.pumping import Pumping
from remedcore._planning.schedule import Schedule
from remedcore._planning.study import Study


@dataclass(frozen=True, eq=False)
class Verification:
    """`worst` is the largest ratio of a concentration to its upper limit; `missed` lists limits by index."""

    nodes: int
    values: Floats
    missed: list[int]
    worst: float | None


def refined(study: Study) -> Study:
    """Return the site with half the spacing and four times the steps, its fields evaluated afresh."""
    aquifer, settings = study.definition.aquifer, study.model.settings
    numerics = replace(
        aquifer.numerics, steps_per_period=4 * settings.steps_per_period, stabilization=settings.stabilization
    )
    finer = replace(aquifer, layout=aquifer.layout.refined(), numerics=numerics)
    return Study(replace(study.definition, aquifer=finer))


def verify(fine: Study, schedule: Schedule, each_period: Callable[[int], None]) -> Verification:
    pumping = Pumping.for_schedule(fine, schedule.wells, schedule.rates)
    rates = pumping.by_port(schedule.rates)
    require_stable(fine.model, pumping.ports, rates)
    states = period_ends(fine.model, pumping.ports, rates, each_period=each_period)
    values = fine.limit_values(states[1:] @ fine.limit_probes.T)
    pairs = list(zip(fine.definition.limits, values.tolist(), strict=True))
    missed = [index for index, (limit, value) in enumerate(pairs) if limit.miss(value) > limit.tolerance]
    ratios = [
        value / limit.bound for limit, value in pairs if limit.quantity == "concentration" and limit.sign > 0
    ]
    return Verification(fine.model.mesh.nodes, values, missed, max(ratios, default=None))
