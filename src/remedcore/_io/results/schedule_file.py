"""A schedule as a table: a `period` column, and a column of rates for each well. Or a plan's JSON."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from remedcore._errors import InputError, blaming, suggestion
from remedcore._io.tables.finding import read_table
from remedcore._io.tables.given import Source, is_frame
from remedcore._io.tables.titles import TITLES, folded, split_unit
from remedcore._io.text import decode, read_bytes
from remedcore._io.units import factor
from remedcore._planning.problem.definition import Definition, Units

_NO_RESULT = "this is not a plan.json or a simulation.json as --out writes them"
_STARTS_A_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d")
_ASIDE = ("time", "date", "start", "end", "days", "length", "duration", "total", "sum")


def period_title(wells: Iterable[str]) -> str:
    """Return the first column's title, which must not be a well's name."""
    return "stress period" if "period" in map(folded, wells) else "period"


def is_table(given: Any, wells: Iterable[str]) -> bool:
    """Whether a schedule is a path, or a data frame that numbers its periods in a column."""
    if not is_frame(given):
        return isinstance(given, str | os.PathLike)
    return any(folded(str(title)) in TITLES["period"] for title in set(given.columns) - set(wells))


def in_order(given: Any) -> Any:
    """Any other data frame is a mapping from wells to rates, whose index may be the periods."""
    return (
        given.sort_index() if is_frame(given) and folded(str(given.index.name)) in TITLES["period"] else given
    )


def read_schedule(
    path: Source, definition: Definition, whole: bool = True
) -> tuple[dict[str, list[float]], list[str]]:
    """Return each well's rates in the order of the periods, and any warnings.

    Unless it must be `whole`, it may end early.
    """
    count, units = len(definition.aquifer.periods), definition.units
    with blaming(str(path)):
        if isinstance(path, Path) and path.suffix.lower() == ".json":
            return rates_in(read_result(path), units), []
        names = [well.name for well in definition.wells]
        table = read_table(path, {folded(period_title(names)): TITLES["period"]})
        (when,) = table.found.values()
        if not whole:
            table = table[(table.cells != "").sum(axis=1) > 1]
        periods = table.numbers(when, "ratio", units, titled_unit=False).tolist()
        row_of: dict[float, int] = {}
        for row, period in enumerate(periods):
            if period not in range(1, count + 1) or row_of.setdefault(period, row) != row:
                cause = "is repeated" if period in row_of else f"is not one of the site's, 1 to {count}"
                raise InputError(f"line {table.lines[row]}: period {period:g} {cause}")
        count = count if whole else int(max(row_of, default=0))
        if missing := [period for period in range(1, count + 1) if period not in row_of]:
            raise InputError(f"period {missing[0]} is missing" + f"; the site has {count}" * whole)
        schedule, warnings = {}, list(table.warnings)
        for column, title in enumerate(table.header):
            if column == when:
                continue
            aside = folded(title) in _ASIDE and folded(title) not in map(folded, names)
            if aside or (title not in names and not any(map(_STARTS_A_NUMBER.match, table.texts(column)))):
                warnings += [f"the column {title!r} holds no rates, and is not used"] * bool(title)
                continue
            if definition.within and title not in names and re.fullmatch(r"N\d+", title):
                raise InputError(
                    f"column {title!r}: a table does not say where a new well is; use the plan.json"
                )
            name, has_unit = _well(title, names)
            if name in schedule:
                raise InputError(f"the well {name!r} has two columns")
            rates = table.numbers(column, "rate", units, titled_unit=has_unit).tolist()
            schedule[name] = [rates[row_of[period]] for period in range(1, count + 1)]
    return schedule, [f"{path.name}: {warning}" for warning in warnings]


def read_result(path: Path) -> dict[str, Any]:
    try:
        result = json.loads(decode(read_bytes(path))[0])
    except InputError:
        raise
    except (ValueError, RecursionError):
        result = None
    if not isinstance(result, dict) or not isinstance(result.get("units"), dict):
        raise InputError(_NO_RESULT)
    return result


def rates_in(result: Mapping[str, Any], units: Units) -> dict[str, list[float]]:
    try:
        scale = factor(result["units"]["rate"], "rate", units)
        return {name: [scale * rate for rate in well["rates"]] for name, well in result["wells"].items()}
    except (KeyError, TypeError, AttributeError):
        raise InputError(_NO_RESULT) from None


def _well(title: str, names: list[str]) -> tuple[str, bool]:
    """Return the well that a header names, and whether a unit follows the name."""
    for text in (title, split_unit(title)[0]):
        alike = [name for name in names if name.strip().casefold() == text.casefold()]
        if text in names or len(alike) == 1:
            return text if text in names else alike[0], text != title
    raise InputError(f"column {title!r}: no well has this name; {suggestion(title, names)}")
