"""Write updates and rehearsals."""

from itertools import count
from pathlib import Path
from typing import Any

from remedcore._io.results import tables
from remedcore._io.results.writing import as_json, write_table, write_tables
from remedcore._io.saving import write

Result = dict[str, Any]


def write_update(folder: Path, result: Result) -> Path:
    """Each update gets files of its own. Return the path of its JSON."""
    stem = f"update_{result['periods_done']:03}"
    for attempt in count(1):
        path = folder / f"{stem}{f'_{attempt}' * (attempt > 1)}.json"
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            continue
        try:
            write(path, as_json(result).encode())
        except OSError:
            path.unlink()
            raise
        break
    write_table(path.with_suffix(".csv"), *tables.schedule_table(result))
    return path


def write_rehearsal(folder: Path, result: Result) -> None:
    write(folder / "rehearsal.json", as_json(result).encode())
    write_tables(folder, tables.rehearsal_tables(result))
