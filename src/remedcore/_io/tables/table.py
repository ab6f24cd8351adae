"""A table's cells, and their texts and numbers."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError, blaming
from remedcore._io.tables.titles import folded, split_unit
from remedcore._io.units import factor, number
from remedcore._planning.problem.definition import Units

Cell = str | float
Cells = NDArray[np.object_]

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \u00a0\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_THREE_DECIMALS = re.compile(r"(?m)^[-+]?[1-9]\d{0,2}\.\d{3}$")
# A line that can only be a number with the decimal mark M. It may have a laboratory's sign and flags.
_PROOF = (
    r"(?m)^(?:ND)?[<> ]*[-+]?(?:(?![1-9]\d{0,2}M\d{3}(?![\deE]))\d*M\d+(?:[eE][-+]?\d+)?"
    r"|[1-9]\d{0,2}(?:(?!M)[.,' \u00a0\u202f]\d{3})+M\d+)(?: [A-Z]{1,2})*$"
)
# A well named 1.1, or the month 05.2019, proves no decimal mark.
_LABELS = re.compile(r"^(well|site|loc|sample|station|bore|point|id$|no$)|name|date|month|installed|drilled")
# A spreadsheet would run text that starts with one of these; an apostrophe before it keeps it text.
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


class NoRows(InputError):
    pass


def numbered(values: NDArray[Any]) -> tuple[Indices, list[Any]]:
    """Return each value's place among the distinct ones, and those in the order in which they come."""
    listed = values.tolist()
    places = {value: at for at, value in enumerate(dict.fromkeys(listed))}
    if len(places) == 1:
        return np.zeros(len(listed), np.intp), list(places)
    return np.fromiter(map(places.__getitem__, listed), np.intp, len(listed)), list(places)


def mapped(function: Callable[[Any], Any], values: NDArray[Any], kind: DTypeLike = object) -> NDArray[Any]:
    """Apply a function once to each distinct value, of which a long column has few."""
    places, distinct = numbered(values)
    found: NDArray[Any] = np.fromiter(map(function, distinct), kind, len(distinct))[places]
    return found


def text_of(cell: Cell) -> str:
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(FORMULA_STARTS) else cell


def cell_of(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


@dataclass(frozen=True, eq=False)
class Table:
    """The `cells` under the header, and the line of each row. `found` locates the columns asked for.

    `caption` is the text above the header, and `sheet` the name of a workbook's sheet.
    """

    header: list[str]
    lines: Indices
    cells: Cells
    delimiter: str = ","
    sheet: str = ""
    caption: str = ""
    warnings: list[str] = field(default_factory=list)
    found: dict[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: Flags | Indices) -> "Table":
        return replace(self, lines=self.lines[rows], cells=self.cells[rows])

    def texts(self, column: int) -> Cells:
        return mapped(text_of, self.cells[:, column])

    def where_filled(self, column: int) -> "Table":
        return self[self.cells[:, column] != ""]

    def numbers(
        self, column: int, kind: str, units: Units, *, titled_unit: bool = True, rows: Flags | None = None
    ) -> Floats:
        """Return a column in the site's units, which hold unless its header or a cell names another."""
        title, chosen = self.header[column], slice(None) if rows is None else rows
        unit = split_unit(title)[1] if titled_unit else None
        with blaming(f"column {title!r}"):
            scale = factor(unit, kind, units) if unit else 1.0
        places, distinct = numbered(self.cells[chosen, column])
        values = self.plain_numbers(distinct, units.decimal_mark) * scale
        for at in np.flatnonzero(np.isnan(values)):
            try:
                if distinct[at] == "":
                    raise InputError("the cell is empty")
                cell = self._ungrouped(distinct[at], units.decimal_mark)
                has_unit = isinstance(cell, str) and bool(re.search(r"[^-+.\deE\s]", cell))
                values[at] = number(cell, kind, units) * (1.0 if has_unit else scale)
            except InputError as error:
                line = self.lines[chosen][np.argmax(places == at)]
                raise InputError(f"line {line}, column {title!r}: {error}") from None
        return values[places]

    def plain_numbers(self, cells: Sequence[Cell], mark: str | None) -> Floats:
        """Return the cells that are numbers beyond doubt, and NaN for those that need a closer look."""
        values = np.fromiter(map(_float, cells), float, len(cells))
        values[~(np.abs(values) < 1e30)] = np.nan
        values[np.abs(values) < 1e-30] = 0.0
        doubtful = _THREE_DECIMALS.search("\n".join(cell for cell in cells if isinstance(cell, str)))
        if doubtful and (mark or self._decimal_mark) not in ("", "."):
            values[[isinstance(cell, str) and bool(_THREE_DECIMALS.match(cell)) for cell in cells]] = np.nan
        return values

    def number(self, text: str, mark: str | None) -> float:
        """Read a number with this decimal mark, or else the table's. Other text is NaN."""
        value = _float(self._ungrouped(text, mark))
        return value if abs(value) < 1e30 else math.nan

    def _ungrouped(self, cell: Cell, mark: str | None) -> Cell:
        """Take the grouping out of a number, and make its decimal mark a point."""
        if not isinstance(cell, str):
            return cell
        cell = cell.replace("\u2212", "-")
        if grouped := _GROUPED.fullmatch(cell):
            between, mark = grouped[1], mark or self._decimal_mark
            if grouped[2] or between not in ".," or cell.count(between) > 1 or (mark and mark != between):
                cell = cell.replace(between, "")
            elif mark is None or (not mark and between == ","):
                raise InputError(
                    f"{cell!r} may have a decimal mark or a thousands separator; set decimal_mark to "
                    '"." or ",": under [units] in a site, or by --set for a table of samples'
                )
        return cell.replace(",", ".")

    @cached_property
    def _decimal_mark(self) -> str | None:
        """Return the mark that the table's numbers prove. Otherwise "", or None where a comma is likely."""
        numeric = [at for at, title in enumerate(self.header) if not _LABELS.search(folded(title))]
        distinct = set(self.cells[:, numeric].ravel().tolist())
        text = "\n".join(cell for cell in distinct if isinstance(cell, str))
        proven = [mark for mark in ".," if mark in text and re.search(_PROOF.replace("M", f"[{mark}]"), text)]
        if len(proven) == 1:
            return proven[0]
        return None if self.delimiter == ";" else ""


def _float(cell: Cell) -> float:
    try:
        return math.nan if isinstance(cell, str) and "_" in cell else float(cell)
    except ValueError:
        return math.nan
