"""Write results. A file is replaced whole or not at all."""

import csv
import io
import json
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from remedcore._errors import InputError
from remedcore._io.results.schedule_file import period_title
from remedcore._io.tables.table import FORMULA_STARTS


def prepare_folder(folder: Path) -> Path:
    """Make sure of the folder before any long work is done for it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot write in this folder: {error.strerror}") from None
    return folder


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft that takes the file's place once it is complete."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def write(path: Path, data: bytes) -> None:
    with replacing(path) as draft:
        draft.write_bytes(data)


def as_json(result: dict[str, Any]) -> str:
    return json.dumps(result, indent=2, allow_nan=False) + "\n"


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(list(map(_cell, row)) for row in (header, *rows))
    # Without a byte-order mark, Excel misreads all but ASCII.
    write(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def _cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def write_schedule(path: Path, wells: dict[str, Any], periods: int) -> None:
    rates = [well["rates"] for well in wells.values()]
    write_table(path, [period_title(wells), *wells], zip(range(1, periods + 1), *rates, strict=True))


def write_plan(folder: Path, plan: dict[str, Any], periods: int) -> None:
    write(folder / "plan.json", as_json(plan).encode())
    write_schedule(folder / "schedule.csv", plan["wells"], periods)
    keys = ["name", "quantity", "where", "period", "kind", "bound", "value", "met", "price", "unit"]
    keys += ["solute"] * any("solute" in limit for limit in plan["limits"])
    write_table(folder / "limits.csv", keys, ([limit[key] for key in keys] for limit in plan["limits"]))


def write_tradeoff(folder: Path, result: dict[str, Any], table: Sequence[Sequence[Any]]) -> None:
    write(folder / "tradeoff.json", as_json(result).encode())
    write_table(folder / "tradeoff.csv", table[0], table[1:])
    for number, plan in enumerate(result["plans"], start=1):
        write(folder / f"plan_{number:03}.json", as_json(plan).encode())


def write_costs(folder: Path, run: dict[str, Any]) -> None:
    spending, ends = run["spending"], run["times"][1:]
    header = ["period", f"end ({run['units']['time']})", *spending]
    write_table(
        folder / "costs.csv", header, zip(range(1, len(ends) + 1), ends, *spending.values(), strict=True)
    )


def write_simulation(folder: Path, run: dict[str, Any]) -> None:
    write(folder / "simulation.json", as_json(run).encode())
    units, times = run["units"], run["times"]
    when = ["period", f"time ({units['time']})"]
    named = (run["mass"] or {}).get("solutes", {})
    solutes = (f"{name} ({units['concentration']})" for name in named or ["concentration"])

    def concentrations(place: dict[str, Any], period: int) -> list[float | None]:
        found = place["concentration"]
        return [values and values[period] for values in (found.values() if named else [found])]

    write_table(
        folder / "observations.csv",
        ["name", *when, f"head ({units['length']})", *solutes],
        (
            (
                name,
                period,
                time,
                place["head"][period],
                *concentrations(place, period),
            )
            for name, place in run["observations"].items()
            for period, time in enumerate(times)
        ),
    )
    budgets = [("water", run["water"], f"{units['length']}^3"), ("mass", run["mass"], units["mass"])]
    budgets += [(f"{name} mass", budget, units["mass"]) for name, budget in named.items()]
    series = {
        f"{title} {name} ({unit})": values
        for title, budget, unit in budgets
        for name, values in (budget or {}).items()
        if isinstance(values, list)
    }
    write_table(
        folder / "budget.csv", [*when, *series], zip(range(len(times)), times, *series.values(), strict=True)
    )
