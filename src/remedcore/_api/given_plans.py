"""A plan as a caller gives it, checked against the site."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol, TypeAlias, runtime_checkable

import numpy as np

from remedcore._api.schedules import Placed, Rates, rates_of
from remedcore._api.simulation import Simulation
from remedcore._errors import InputError, blaming
from remedcore._io.results.schedule_file import read_result
from remedcore._operation.running import course
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study
from remedcore._progress import reporting


@runtime_checkable
class _Result(Protocol):
    def to_dict(self) -> dict[str, Any]: ...


PlanLike: TypeAlias = _Result | Mapping[str, Any] | str | os.PathLike[str]


def plan_of(study: Study, plan: PlanLike) -> Rates:
    """A bare schedule names no site, so only its wells and periods can be checked."""
    where, found = "plan", plan
    if isinstance(plan, str | os.PathLike) and os.fspath(plan).lower().endswith(".json"):
        with blaming(where := os.fspath(plan)):
            found = read_result(Path(plan))
    elif isinstance(plan, _Result) and not hasattr(plan, "items"):
        found = plan.to_dict()
    if not isinstance(found, Mapping) or not isinstance(found.get("units"), Mapping):
        if found is None or not (hasattr(found, "items") or isinstance(found, str | os.PathLike)):
            raise InputError(f"plan: expected a Plan, a schedule, or the path of either; found {plan!r}")
        return rates_of(study, found)
    with blaming(where):
        schedule = Placed.of(found, study.definition.units)
        with blaming("it was made for another site"):
            _require_same_wells(study, found, schedule)
            rates = rates_of(study, schedule)
            agrees = _agrees(found, rates)
            if not agrees and found.get("title") != study.definition.title:
                raise InputError(f"{found.get('title')!r}, where its rates give other results")
    changed = "the site has changed since the plan was made: its rates now give other values at the limits"
    return rates._replace(warnings=[changed] * (not agrees))


def finish_of(plan: Rates) -> int | None:
    """Return the period with which a plan for a free end is finished. A bare schedule is run to find it."""
    if plan.finish or not plan.study.definition.goal.free_end:
        return plan.finish
    return Simulation(plan, reporting(None))._timed.definition.finish


def _require_same_wells(study: Study, plan: Mapping[str, Any], schedule: Placed) -> None:
    definition, known = study.definition, {well.name: well.spot.at for well in study.definition.wells}
    for name, rates in schedule.items():
        if len(rates) != len(definition.aquifer.periods):
            raise InputError(f"it has {len(rates)} periods, and the site {len(definition.aquifer.periods)}")
        at, own = (schedule.places or {}).get(name), known.get(name)
        if at and own and not np.allclose(at[:2], own[:2], rtol=1e-9, atol=study.model.plan.tolerance):
            raise InputError(
                f"its well {name!r} is at {plan['wells'][name]['at']}, and the site's at {list(own)}"
            )


def _agrees(plan: Mapping[str, Any], rates: Rates) -> bool:
    """An update's forecast, or a plan from a refined model, cannot be repeated on the site's own."""
    study, timed = rates.until(rates.finish)
    definition = study.definition
    if (
        "periods_done" in plan
        or any(plan.get("model", {}).get(key) for key in ("refinements", "chosen"))
        or plan["units"].get("length") != definition.units.length
    ):
        return bool(plan.get("title") == definition.title)
    stated = [entry.get("value") for entry in plan.get("limits", [])]
    values = course(study, Pumping.for_schedule(study, rates.wells, timed), timed).at_limits.values
    scales = np.array([limit.scale for limit in definition.limits])
    return len(stated) == len(values) and bool(
        (np.abs(np.array(stated, float) - values) < 0.01 * scales).all()
    )
