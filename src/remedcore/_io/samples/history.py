"""The samples that are taken while a plan runs."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming, suggestion
from remedcore._io.gis.coordinates import Coordinates
from remedcore._io.samples.analytes import matched
from remedcore._io.samples.files import SampleFile
from remedcore._io.samples.lab_results import Status
from remedcore._io.samples.merging import Merged
from remedcore._io.samples.names import comparable
from remedcore._io.samples.places import Ground
from remedcore._io.samples.rules import Rules
from remedcore._io.tables.given import GivenTable, Source, is_frame, source_of
from remedcore._io.tables.table import NoRows, mapped
from remedcore._io.tables.titles import folded
from remedcore._io.units import factor, number, split_basis
from remedcore._operation.estimation import HEAD, NO_MEASUREMENTS, Measurements
from remedcore._planning.problem.definition import Definition, Observation, Spot, Units

_HEADS = re.compile(
    r"(measured|observed|static)?((hydraulic|piezometric|potentiometric)(heads?|level|surface)"
    r"|(ground)?water(level|table|surface|head)?|gwl?|s?wl|heads?|level)(elev\.?|elevation|level)?|h|gwe"
)
_LEVELS = re.compile(r"depth|dtw|elev|(water|gw|static).*(level|head)")


def read_history(
    path: Source, definition: Definition, traces: Floats, rules: Rules
) -> tuple[list[Observation], Measurements, list[str]]:
    """Return the wells that were sampled, their measurements, and any warnings.

    A non-detect that names no limit lies below its solute's `traces`.
    """
    sites: list[Any] = [*definition.wells, *definition.observations]
    known = {comparable(one.name): Observation(one.name, one.spot) for one in sites}
    units = definition.units
    ground = Ground(units.length, None, Coordinates(definition.crs, units), units.decimal_mark)
    try:
        file = SampleFile(
            path,
            None if rules.coordinates is None else source_of(rules.coordinates),
            ground,
            rules.columns,
            rules.where,
            definition.day_first,
            known=known,
            placed=False,
        )
    except NoRows:
        return [], NO_MEASUREMENTS, []
    wells: dict[Observation, int] = {}
    rows, gaps = [], 0
    for kind, name in _kinds(file, definition, rules.analytes or []):
        with blaming(str(path)):
            found = Merged(file, name, rules, None, placed=False)
            # The site's own wells have their screens, so they may lie in several aquifers.
            found.keep_one(
                "aquifer", among=mapped(lambda well: comparable(well) not in known, found.results.well, bool)
            )
            found.warn_of_repeats()
            gaps += found.counts["gaps"] + found.counts["rejected"]
            for well, *measured in _measurements(found, kind, known, definition, traces[kind]):
                rows.append((kind, wells.setdefault(well, len(wells)), *measured))
    notes = [*file.warnings, *[f"{path.name}: {gaps} results are missing or rejected"] * bool(gaps)]
    return (
        list(wells),
        Measurements._make(map(np.array, zip(*rows, strict=True))) if rows else NO_MEASUREMENTS,
        notes,
    )


def history_source(given: Any) -> Source:
    """Take a path, a data frame, or a list of rows."""
    if isinstance(given, str | os.PathLike) or is_frame(given):
        return source_of(given)
    return GivenTable("samples", list(map(_spread, given)) if isinstance(given, Iterable) else given)


def _spread(row: Any) -> Any:
    """A row's concentration may be a table by solute."""
    if not isinstance(row, Mapping) or not isinstance(row.get("concentration"), Mapping):
        return row
    return {key: value for key, value in row.items() if key != "concentration"} | dict(row["concentration"])


def _measurements(
    found: Merged, kind: int, known: Mapping[str, Observation], definition: Definition, trace: float
) -> Iterator[tuple[Observation, float, float, bool]]:
    """Yield each one's well, time and value, and whether it is a non-detect."""
    results, units = found.results, definition.units
    if not len(results):
        return
    with blaming(f"line {results.line[0]}"):
        unit = split_basis(found.unit)[0]
        values = results.value * (
            factor(unit, "length" if kind == HEAD else "concentration", units) if unit else 1
        )
    if kind != HEAD and (unknown := results.absent & ~(values > 0)).any():
        values[unknown] = trace
        found.warn(
            f"non-detects that name no limit are taken to lie under {trace:.3g} {units.concentration}",
            results.well[unknown],
        )
    periods, times = _numbers(found, "period", "ratio", units), _numbers(found, "time", "time", units)
    for at, line in enumerate(results.line):
        with blaming(f"line {line}"):
            well = _well(results.well[at], tuple(results.point[at].tolist()), known)
            time = _time(periods[at], results.day[at], times[at], definition)
            if kind == HEAD and results.status[at] == Status.NON_DETECT:
                raise InputError("a head cannot be a non-detect")
        yield well, time, values[at], results.status[at] == Status.NON_DETECT


def _numbers(found: Merged, role: str, kind: str, units: Units) -> Floats:
    """Return each result's number in the column of some role. Beside a date, a time may be one of day."""
    results = found.results
    values = np.full(len(results), np.nan)
    for index, lab in enumerate(found.file.tables):
        if (column := lab.roles.first(role)) is not None:
            own = np.flatnonzero(results.table == index)
            table = lab.table[results.row[own]]
            filled = mapped(lambda text: text != "" and ":" not in text, table.texts(column), bool)
            values[own[filled]] = table.numbers(column, kind, units, rows=filled)
    return values


def _kinds(table: SampleFile, definition: Definition, wanted: Sequence[str]) -> list[tuple[int, str]]:
    heads = [name for name in table.analytes if _HEADS.fullmatch(folded(name))]
    levels = [
        name for name in table.analytes if _LEVELS.search(name.lower()) and name not in (*heads, *wanted)
    ]
    others = [name for name in table.analytes if name not in heads + levels]
    for name in () if heads else levels:
        table.warnings.append(
            f"{table.path.name}: {name!r} is not read; if it is the head, give it that title"
        )
    if not definition.aquifer.solutes or not (others or wanted):
        return [(HEAD, name) for name in heads]
    with blaming(str(table.path)):
        solutes, notes = matched(definition.aquifer, wanted, others)
    table.warnings += [f"{table.path.name}: {note}" for note in notes]
    return [*solutes.items(), *((HEAD, name) for name in heads)]


def _well(name: str, point: tuple[float, ...], known: Mapping[str, Observation]) -> Observation:
    """The site's own wells go first, as they have their screens."""
    own, placed = known.get(comparable(name)), point[0] == point[0]
    if own and (not placed or np.allclose(own.spot.at[:2], point, rtol=0, atol=1)):
        return own
    if not placed:
        near = suggestion(name, [one.name for one in known.values()])
        raise InputError(
            f"the well {name!r} is unknown: the site has none so named, and it has no x and y; {near}"
        )
    return Observation(name, Spot(point))


def _time(period: float, day: float, stated: float, definition: Definition) -> float:
    """Return it in periods, from the first of these that is not NaN. A period's number stands for its end."""
    ends, units, dated = np.cumsum([0, *definition.aquifer.periods]), definition.units, not np.isnan(day)
    if not np.isnan(period):
        if not 0 <= period < len(ends) - 1 + 1e-9:
            raise InputError(f"period {period:g} is outside the horizon, 0 to {len(ends) - 1}")
        return period
    if dated and definition.start:
        time = (day - definition.start.toordinal()) * number("1 d", "time", units)
    elif not np.isnan(stated):
        time = stated
    elif dated:
        raise InputError("it has only a date; give the site a time.start, or the table a column period")
    else:
        raise InputError("it has no period, time or date")
    # A date is a whole day, so one that is within a day of a period's end stands for that.
    slack = number("1 d", "time", units) * dated + 1e-9 * ends[-1]
    time = next((end for end in ends if abs(end - time) < min(slack, np.diff(ends).min() / 2)), time)
    if not 0 <= time <= ends[-1]:
        raise InputError(f"the time {time:g} {units.time} is outside the horizon, 0 to {ends[-1]:g}")
    return float(np.interp(time, ends, np.arange(len(ends))))
