"""Schedules as callers give them."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming, whole
from remedcore._io.results.planned_model import read_recorded
from remedcore._io.results.schedule_file import in_order, is_table, rates_in, read_result, read_schedule
from remedcore._io.site.reading import by_period
from remedcore._io.tables.given import source_of
from remedcore._io.units import factor
from remedcore._planning.accuracy.ladder import refined
from remedcore._planning.accuracy.resolution import rebuilt, with_usual_radii
from remedcore._planning.problem.definition import Definition, Units, Variant
from remedcore._planning.problem.rules import changes_in
from remedcore._planning.problem.siting import new_wells
from remedcore._planning.problem.study import Study
from remedcore._planning.problem.variants import (
    earliest_finish,
    study_like,
    varied_study,
    with_aftercare,
    without_aftercare,
)

if TYPE_CHECKING:
    from pandas import DataFrame

ScheduleLike: TypeAlias = "Mapping[str, ArrayLike] | DataFrame | str | os.PathLike[str] | None"


class Placed(dict[str, list[float]]):
    """A plan's rates. They remember where its wells stand, and after which period it is finished."""

    places: Mapping[str, Sequence[float]] | None = None
    finish: int | None = None

    @classmethod
    def at(cls, definition: Definition, wells: Sequence[int], rates: Floats) -> "Placed":
        """Take them from a varied site's."""
        chosen, columns = [definition.wells[well] for well in wells], without_aftercare(definition, rates).T
        found = cls(zip((well.name for well in chosen), columns.tolist(), strict=True))
        found.places, found.finish = {well.name: well.spot.at for well in chosen}, definition.finish
        return found

    @classmethod
    def of(cls, result: Mapping[str, Any], units: Units) -> "Placed":
        """Take them from what a result's `to_dict` returns."""
        found = cls(rates_in(result, units))
        scale = factor(str(result["units"].get("length", units.length)), "length", units)
        with blaming("wells"):
            places = {name: well["at"] for name, well in result["wells"].items() if well.get("at")}
            found.places = {name: (scale * finite(at, 1)).tolist() for name, at in places.items()}
        found.finish = None if result.get("finish") is None else whole("finish", result["finish"], 1)
        return found


class Rates(NamedTuple):
    """The `study` is the site with the schedule's new wells. A free end's `finish` may be known."""

    study: Study
    wells: list[int]
    values: Floats  # (periods, wells)
    warnings: list[str]
    finish: int | None = None

    @property
    def last_pumped(self) -> int:
        """The first period after which the clean-up could be finished."""
        pumped = np.flatnonzero(self.values.any(axis=1)).max(initial=0) + 1
        return max(int(pumped), earliest_finish(self.study.definition))

    def until(self, finish: int | None) -> tuple[Study, Floats]:
        """Return the site as it is priced and limited with this finish and its aftercare, and those rates."""
        study = varied_study(self.study, Variant(finish))
        values = with_aftercare(study.definition, self.values)
        return study.changing(changes_in(values)), values


def rates_of(study: Study, schedule: Any) -> Rates:
    definition, where = study.definition, "schedule"
    warnings: list[str] = []
    if schedule is None:
        schedule = {well.name: well.rates for well in definition.wells if well.rates is not None}
    elif isinstance(schedule, str | os.PathLike) and Path(schedule).suffix.lower() == ".json":
        with blaming(where := os.fspath(schedule)):
            schedule = Placed.of(read_result(Path(schedule)), definition.units)
    elif is_table(schedule := in_order(schedule), (well.name for well in definition.wells)):
        where = str(source := source_of(schedule))
        schedule, warnings = read_schedule(source, definition, whole=not definition.goal.free_end)
    elif not hasattr(schedule, "items"):
        raise InputError("schedule: expected a mapping from well names to rates, or the path of a table")
    periods, free_end = len(definition.aquifer.periods), definition.goal.free_end
    with blaming(where):
        study = _with_new_wells(study, schedule)
        wells = study.wells_named(list(schedule))
        values, finish = (
            np.zeros((periods, len(wells))),
            schedule.finish if isinstance(schedule, Placed) else None,
        )
        for column, (name, rates) in enumerate(schedule.items()):
            with blaming(name):
                listed = finite(rates, 1).tolist()
                listed += [0.0] * (periods - len(listed)) * (free_end and len(listed) > 1)
                values[:, column] = by_period(listed, periods)
    found = Rates(study, wells, values, warnings)
    return (
        found._replace(finish=finish)
        if free_end and finish and found.last_pumped <= finish <= periods
        else found
    )


def _with_new_wells(study: Study, schedule: Mapping[str, Any]) -> Study:
    definition, known = study.definition, {well.name for well in study.definition.wells}
    places = (schedule.places or {}) if isinstance(schedule, Placed) and definition.within else {}
    if not (names := [name for name in schedule if name not in known and len(places.get(name, ())) > 1]):
        return study
    wells = new_wells(study, np.array([places[name][:2] for name in names]), names)
    return study_like(study, replace(definition, wells=definition.wells + wells))


def planned_model(study: Study, schedule: ScheduleLike) -> Study:
    """Return the model that a stored plan was made on."""
    if not isinstance(schedule, str | os.PathLike) or Path(schedule).suffix.lower() != ".json":
        raise InputError("as_planned: it needs the path of a plan.json; a Plan has that model as its `site`")
    study = rates_of(study, schedule).study
    with blaming(os.fspath(schedule)):
        model = read_result(Path(schedule)).get("model")
        if not isinstance(model, dict):
            raise InputError("this is not a plan, so it names no model")
        if model.get("chosen"):
            periods = len(study.definition.aquifer.periods)
            with blaming("the plan's mesh"):
                study = rebuilt(with_usual_radii(study), *read_recorded(model["chosen"], periods))
        elif type(rounds := model.get("refinements")) is int:
            for _ in range(rounds):
                study = refined(study)
        if study.model.nodes != model.get("nodes"):
            raise InputError(
                f"it was made on {model.get('nodes')} nodes, and this site gives {study.model.nodes}"
            )
    return study
