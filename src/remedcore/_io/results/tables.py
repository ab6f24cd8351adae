"""The tables of a result, for its CSV files and its data frames alike."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from remedcore._io.extras import library
from remedcore._io.results.schedule_file import period_title

if TYPE_CHECKING:
    from pandas import DataFrame

Result = dict[str, Any]


class Listing(NamedTuple):
    header: Sequence[str]
    rows: Iterable[Sequence[object]]


Tables = dict[str, Listing]


def as_frames(tables: Tables) -> dict[str, "DataFrame"]:
    frame = library("pandas", "making data frames").DataFrame
    return {name: frame(list(rows), columns=list(header)) for name, (header, rows) in tables.items()}


def axes(result: Result) -> list[str]:
    return [f"{axis} ({result['units']['length']})" for axis in "xy"]


def schedule_table(result: Result) -> Listing:
    wells, periods = result["wells"], range(1, len(result["time"]["ends"]) + 1)
    rates = (well["rates"] for well in wells.values())
    return Listing([period_title(wells), *wells], zip(periods, *rates, strict=True))


def entries_table(entries: Sequence[Result], keys: Sequence[str]) -> Listing:
    keys = [*keys, *["solute"] * any("solute" in one for one in entries)]
    return Listing(keys, ([one[key] for key in keys] for one in entries))


def limits_table(result: Result, *more: str) -> Listing:
    keys = ["name", "quantity", "where", "period", "kind", "bound", "value", "met", *more, "unit"]
    return entries_table(result["limits"], keys)


def plan_tables(plan: Result) -> Tables:
    return {"schedule": schedule_table(plan), "limits": limits_table(plan, "price")}


def update_tables(update: Result) -> Tables:
    keys = ["well", "period", "quantity", "value", "non_detect", "expected", "fitted"]
    return {
        "schedule": schedule_table(update),
        "limits": limits_table(update, "low", "high"),
        "samples": entries_table(update["samples"], keys),
    }


def costs_table(run: Result) -> Listing:
    spending, ends = run["spending"], run["times"][1:]
    header = ["period", f"end ({run['units']['time']})", *spending]
    return Listing(header, zip(range(1, len(ends) + 1), ends, *spending.values(), strict=True))


def simulation_tables(run: Result) -> Tables:
    units, times = run["units"], run["times"]
    when = ["period", f"time ({units['time']})"]
    named = (run["mass"] or {}).get("solutes", {})
    solutes = (f"{name} ({units['concentration']})" for name in named or ["concentration"])

    def concentrations(place: Result, period: int) -> list[float | None]:
        found = place["concentration"]
        return [values and values[period] for values in (found.values() if named else [found])]

    observed = (
        (name, period, time, place["head"][period], *concentrations(place, period))
        for name, place in run["observations"].items()
        for period, time in enumerate(times)
    )
    budgets = [("water", run["water"], f"{units['length']}^3"), ("mass", run["mass"], units["mass"])]
    budgets += [(f"{name} mass", budget, units["mass"]) for name, budget in named.items()]
    series = {
        f"{title} {name} ({unit})": values
        for title, budget, unit in budgets
        for name, values in (budget or {}).items()
        if isinstance(values, list)
    }
    return {
        "observations": Listing(["name", *when, f"head ({units['length']})", *solutes], observed),
        "budget": Listing([*when, *series], zip(range(len(times)), times, *series.values(), strict=True)),
    }


def rehearsal_tables(result: Result) -> Tables:
    rows = (
        (name, field, *pair)
        for name, found in result["strategies"].items()
        for field, pair in enumerate(zip(found["misses"], found["costs"], strict=True), start=1)
    )
    wells = ((name, *at[:2]) for name, at in result["monitoring"].items())
    return {
        "rehearsal": Listing(["strategy", "field", "worst miss", "operating cost"], rows),
        "monitoring_wells": Listing(["name", *axes(result)], wells),
    }


def samples_table(samples: Result, length: str) -> Listing:
    rows = (
        (well, *point, name, value, found["unit"])
        for name, found in samples.items()
        for well, point, value in zip(found["wells"], found["points"], found["values"], strict=True)
    )
    return Listing(["well", f"x ({length})", f"y ({length})", "analyte", "result", "unit"], rows)
