"""A file's cells as they lie, before any header is known: text in its usual dialects, or a workbook."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from remedcore._arrays import Indices
from remedcore._errors import InputError
from remedcore._io import ceilings
from remedcore._io.tables.given import GivenTable, Source
from remedcore._io.tables.table import Cells, NoRows, text_of
from remedcore._io.tables.workbooks import STARTS, worksheets
from remedcore._io.text import decode, read_bytes

# A header lies within so many rows of the top.
TITLE_ROWS = 50
# How well a row would serve as a header; zero if not at all.
Score = Callable[[Sequence[str]], int]


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows that are not empty. Those of a text file have `widths`, and a workbook has no `delimiter`."""

    lines: Indices
    cells: Cells
    name: str = ""
    hidden: bool = False
    delimiter: str = ""
    widths: Indices | None = None
    warnings: list[str] = field(default_factory=list)

    def row(self, at: int) -> list[str]:
        return list(map(text_of, self.cells[at].tolist()))

    @property
    def top(self) -> list[list[str]]:
        return [self.row(at) for at in range(min(TITLE_ROWS, len(self.lines)))]


def read_sheets(path: Source, score: Score) -> list[Sheet]:
    """A text file is split at the delimiter that gives it the best header."""
    if isinstance(path, GivenTable):
        if len(path.cells) < 2:
            raise NoRows("there are no rows under the header")
        return [_filled(path.cells, 0)]
    if (data := read_bytes(path)).startswith(STARTS):
        return [_filled(cells, 1, name, hidden) for name, hidden, cells in worksheets(data)]
    text, warnings = decode(data)
    ceilings.at_most(text.count("\n") - TITLE_ROWS, ceilings.ROWS, "rows")
    start = text[: text.find("\n", 1_000_000) + 1 or None]
    scores = {mark: max(map(score, _split(start, mark, TITLE_ROWS)[1]), default=0) for mark in ",;\t|"}
    delimiter = max(scores, key=scores.__getitem__) if any(scores.values()) else " "
    if delimiter == " " and not any(map(score, _split(start, " ", TITLE_ROWS)[1])):
        return []
    lines, rows = _split(text, delimiter, None)
    widths = np.fromiter(map(len, rows), np.intp, len(rows))
    ceilings.at_most(len(rows) * widths.max(), ceilings.CELLS, "cells")
    cells = np.full((len(rows), widths.max()), "", object)
    cells[np.arange(widths.max()) < widths[:, None]] = np.fromiter(chain.from_iterable(rows), object)
    return [Sheet(np.array(lines), cells, delimiter=delimiter, widths=widths, warnings=warnings)]


def _filled(cells: Cells, first_line: int, name: str = "", hidden: bool = False) -> Sheet:
    filled = np.flatnonzero((cells != "").any(axis=1))
    return Sheet(filled + first_line, cells if len(filled) == len(cells) else cells[filled], name, hidden)


def _split(text: str, delimiter: str, most: int | None) -> tuple[list[int], list[tuple[str, ...]]]:
    """Return the rows' line numbers and cells, without remarks. A whole row for the well "# 1" is none."""
    text = re.sub(r"(?m)^ +| +$", "", text) if delimiter == " " else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    lines: list[int] = []
    rows: list[tuple[str, ...]] = []
    try:
        for cells in islice(
            filter(any, (tuple(map(str.strip, cells)) for cells in reader)), 10 * most if most else None
        ):
            if cells[0][:2] != "# " or (len(cells[0].split()) == 2 and any(cells[1:2])):
                lines.append(reader.line_num)
                rows.append(cells)
    except csv.Error as error:
        if most is None or not rows:
            raise InputError(f"line {reader.line_num}: {error}") from None
    ceilings.at_most(max(map(len, rows[:most]), default=0), ceilings.COLUMNS, "columns")
    return lines[:most], rows[:most]
