"""Schedules as callers give them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming
from remedcore._io.reading import by_period
from remedcore._io.schedule_file import read_schedule
from remedcore._planning.problem.study import Study

ScheduleLike: TypeAlias = Mapping[str, ArrayLike] | str | os.PathLike[str] | None


class Rates(NamedTuple):
    wells: list[int]
    values: Floats  # (periods, wells)
    warnings: list[str]


def rates_of(study: Study, schedule: ScheduleLike) -> Rates:
    definition, where = study.definition, "schedule"
    warnings: list[str] = []
    if schedule is None:
        schedule = {well.name: well.rates for well in definition.wells if well.rates is not None}
    elif isinstance(schedule, str | os.PathLike):
        where = os.fspath(schedule)
        schedule, warnings = read_schedule(Path(schedule), definition)
    elif not hasattr(schedule, "items"):
        raise InputError("schedule: expected a mapping from well names to rates, or the path of a table")
    periods = len(definition.aquifer.periods)
    with blaming(where):
        wells = study.wells_named(list(schedule))
        values = np.empty((periods, len(wells)))
        for column, (name, rates) in enumerate(schedule.items()):
            with blaming(name):
                values[:, column] = by_period(finite(rates, 1).tolist(), periods)
    return Rates(wells, values, warnings)
