"""Write results as JSON and CSV."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from remedcore._io.results import tables
from remedcore._io.saving import write
from remedcore._io.tables.table import FORMULA_STARTS


def as_json(result: dict[str, Any]) -> str:
    return json.dumps(result, indent=2, allow_nan=False) + "\n"


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(list(map(_cell, row)) for row in (header, *rows))
    # Without a byte-order mark, Excel misreads all but ASCII.
    write(path, text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig"))


def _cell(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def write_tables(folder: Path, found: tables.Tables) -> None:
    for name, listing in found.items():
        write_table(folder / f"{name}.csv", *listing)


def write_plan(folder: Path, plan: dict[str, Any]) -> None:
    write(folder / "plan.json", as_json(plan).encode())
    write_tables(folder, tables.plan_tables(plan))


def write_tradeoff(folder: Path, result: dict[str, Any], table: Sequence[Sequence[Any]]) -> None:
    write(folder / "tradeoff.json", as_json(result).encode())
    write_table(folder / "tradeoff.csv", table[0], table[1:])
    for number, plan in enumerate(result["plans"], start=1):
        write(folder / f"plan_{number:03}.json", as_json(plan).encode())


def write_simulation(folder: Path, run: dict[str, Any]) -> None:
    write(folder / "simulation.json", as_json(run).encode())
    write_tables(folder, tables.simulation_tables(run))
