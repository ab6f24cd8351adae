"""Find the tables on a sheet: under titles, side by side or one below another, with headers of two rows."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from remedcore._errors import InputError, blaming
from remedcore._io.dates import is_date
from remedcore._io.tables.given import Source
from remedcore._io.tables.sheets import Score, Sheet, read_sheets
from remedcore._io.tables.table import Cells, NoRows, Table, mapped
from remedcore._io.tables.titles import CONCENTRATION, TITLES, folded, is_unit, split_unit
from remedcore._io.tables.workbooks import UNCOMPUTED

_NAMES = frozenset(TITLES["well"])
_OF_A_RESULT = frozenset(word for role in ("result", "flag", "limit", "unit") for word in TITLES[role])
_KNOWN = frozenset(word for words in TITLES.values() for word in words) - set(
    TITLES["concentration"] + TITLES["result"]
)
_NO_UNIT = re.compile(r"(?i)units?:?|-+|n/?a|none|\(-?\)|")
_OTHER_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|d|days?|deg\w*|level|(ph|std|standard)[ .]*units?|m ?[ab][a-z]{1,2}"
)
_TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
# The row under the header in which USGS and EQuIS files give each column's type.
_TYPE = re.compile(r"(?i)\d+[sdn]|#?(text|numeric|date|time|datetime) ?([(\[]\d+[)\]])?|")


def read_table(path: Source, columns: Mapping[str, Sequence[str]]) -> Table:
    """Read the first table whose header has each of the `columns`, under its own name or a listed synonym."""

    def score(header: Sequence[str]) -> int:
        return sum(map(bool, header)) > 1 and all(_titles(header, columns).values())

    sheets, warnings = shown(read_sheets(path, score), score)
    if not (tables := [table for sheet in sheets for table in tables_on(sheet, score)]):
        for sheet in sheets:
            require_computed(sheet.cells)
        wanted = f"the column{'s' * (len(columns) > 1)} {', '.join(columns)}"
        raise InputError("; ".join([f"found no header row with {wanted}", *warnings]))
    if not (tables := list(filter(len, tables))):
        raise NoRows("there are no rows under the header")
    first = tables[0]
    pages = [first]
    for table in tables[1:]:
        if (table.sheet, table.header) == (first.sheet, first.header) and table.lines[0] > pages[-1].lines[
            -1
        ]:
            pages.append(table)
        else:
            where = (
                f"on the sheet {table.sheet!r}" if table.sheet != first.sheet else f"at line {table.lines[0]}"
            )
            warnings.append(f"only the first table is read, and not that {where}")
    titles, chosen = list(map(folded, first.header)), _titles(first.header, columns)
    if repeated := [word for word in chosen.values() if titles.count(word) > 1]:
        raise InputError(f"the column {repeated[0]!r} appears twice")
    return replace(
        first,
        lines=np.concatenate([page.lines for page in pages]),
        cells=np.vstack([page.cells for page in pages]),
        warnings=[*sheets[0].warnings, *warnings, *(note for page in pages for note in page.warnings)],
        found={name: titles.index(word) for name, word in chosen.items() if word},
    )


def _titles(header: Sequence[str], columns: Mapping[str, Sequence[str]]) -> dict[str, str]:
    titles = set(map(folded, header))
    return {
        name: next((word for word in (name, *others) if word in titles), "")
        for name, others in columns.items()
    }


def shown(sheets: list[Sheet], score: Score) -> tuple[list[Sheet], list[str]]:
    """Return the sheets that are not hidden, and a warning for each hidden one that holds such a table."""
    return [sheet for sheet in sheets if not sheet.hidden], [
        f"the sheet {sheet.name!r} is hidden, and is not read"
        for sheet in sheets
        if sheet.hidden and any(map(score, sheet.top))
    ]


def require_computed(cells: Cells) -> None:
    for cell in sorted(one for one in set(cells.ravel().tolist()) if str(one).startswith(UNCOMPUTED))[:1]:
        raise InputError(f"the formula in {cell[1:]} has no value yet; save the file from a spreadsheet")


def tables_on(sheet: Sheet, score: Score) -> Iterator[Table]:
    for left, right in pairwise([0, *_side_by_side(sheet), sheet.cells.shape[1]]):
        part = sheet
        if right - left < sheet.cells.shape[1]:
            filled = (sheet.cells[:, left:right] != "").any(axis=1)
            part = replace(
                sheet, lines=sheet.lines[filled], cells=sheet.cells[filled, left:right], widths=None
            )
        starts, above = _headers(part, score), 0
        for start, end in pairwise([*starts, len(part.lines)]):
            while start + 1 < end < len(part.lines) and _is_caption(part.row(end - 1)):
                end -= 1
            with blaming(sheet.name and f"sheet {sheet.name!r}"):
                yield _table(part, above, start, end, score)
            above = end


def _side_by_side(sheet: Sheet) -> list[int]:
    """Return where further tables begin: at a second column of names, titled alike or after a gap."""
    names = sorted(
        (column, row, title)
        for row, cells in enumerate(sheet.top)
        for column, title in enumerate(map(folded, cells))
        if title in _NAMES and sum(map(bool, cells)) > 1 and row + 1 < len(sheet.lines)
    )
    starts: list[int] = []
    for column, row, title in names:
        earlier = [one for one in names if max(starts, default=0) <= one[0] < column]
        if not earlier:
            continue
        between, below = range(earlier[-1][0] + 1, column), sheet.cells[row : row + 200]
        gaps = [at for at in between if (below[:, at] == "").all()]
        shared = set(below[1:, column]) & set(sheet.cells[: row + 200, earlier[0][0]]) - {""}
        if gaps and (shared or title not in TITLES["sample"]) and (below[0, gaps[-1] :] != "").sum() > 1:
            starts.append(gaps[-1])
        elif (row, title) in [one[1:] for one in earlier] and (below[0, column:] != "").sum() > 1:
            starts.append(column)
    return starts


def _headers(sheet: Sheet, score: Score) -> list[int]:
    """Return the best header near the top, and each other that has such a title in the same column."""
    scores = list(map(score, sheet.top))
    if not any(scores):
        return []
    best = scores.index(max(scores))
    titles = list(map(folded, sheet.row(best)))
    key = next(
        (at for at, title in enumerate(titles) if title in _NAMES), titles.index(next(filter(None, titles)))
    )
    words = _NAMES | {titles[key]}
    alike = mapped(
        lambda cell: isinstance(cell, str) and cell[-1:] > "9" and folded(cell) in words,
        sheet.cells[:, key],
        bool,
    )
    found = sorted({best, *(at for at in np.flatnonzero(alike).tolist() if score(sheet.row(at)))})
    # A title that is merged over two rows stands in both.
    return [
        at
        for at in found
        if not (at - 1 in found and sheet.cells[at, key] == sheet.cells[at - 1, key])
        and (at >= best or at + 1 not in found or sheet.cells[at, key] == sheet.cells[at + 1, key])
    ]


def _is_caption(row: Sequence[str]) -> bool:
    return sum(map(bool, row)) == 1


def _table(sheet: Sheet, above: int, start: int, end: int, score: Score) -> Table:
    header, body, warnings = sheet.row(start), start + 1, []
    header[0] = header[0].removeprefix("#") if header[0][1:2].isalpha() else header[0]
    captions = [sheet.row(at) for at in range(above, start)]
    if (
        captions
        and any(captions[-1][1:])
        and (joined := _under(captions[-1], header)) != header
        and score(joined)
    ):
        header, _ = joined, captions.pop()
    while body + 1 < end:
        row = sheet.row(body)
        if not all(map(_TYPE.fullmatch, row)) or sum(map(bool, row)) < 3:
            if not _goes_on(header, row):
                break
            header = _joined(header, row)
        body += 1
    if end - body > 1 and _TOTAL.fullmatch(next(filter(None, sheet.row(end - 1)))):
        end -= 1
        warnings.append(f"line {sheet.lines[end]} is taken for a total, and left out")
    lines, cells = sheet.lines[body:end], sheet.cells[body:end]
    if sheet.widths is not None:
        width = max(sheet.widths[start:body])
        for at in np.flatnonzero((cells[:, width:] != "").any(axis=1))[:1]:
            raise InputError(f"line {lines[at]} has more cells than the header")
    elif not sheet.delimiter:
        require_computed(sheet.cells[start:end])
    kept = [at for at, title in enumerate(header) if title or (cells[:, at] != "").any()]
    caption = "\n".join(" ".join(filter(None, row)) for row in captions)
    cells = cells if len(kept) == len(header) else cells[:, kept]
    return Table([header[at] for at in kept], lines, cells, sheet.delimiter, sheet.name, caption, warnings)


def _is_unit(cell: str) -> bool:
    return bool(_NO_UNIT.fullmatch(cell) or _OTHER_UNIT.fullmatch(cell)) or is_unit(cell)


def _goes_on(header: Sequence[str], row: Sequence[str]) -> bool:
    """Say whether a row is the header's second: one of units, of words such as "Result", or of dates."""
    new = [(title, cell) for title, cell in zip(header, row, strict=True) if cell and cell != title]
    spans = any(not title for title, _ in new)
    known = [_is_unit(cell) or (spans and (folded(cell) in _OF_A_RESULT or is_date(cell))) for _, cell in new]
    unnamed = any(
        folded(title) in _NAMES and cell in ("", title) for title, cell in zip(header, row, strict=True)
    )
    wordy = not any(
        re.match(r"[-+<>.\d]|ND$", cell) for (_, cell), one in zip(new, known, strict=True) if not one
    )
    return all(known) or (unnamed and wordy and (2 * sum(known) >= len(known) or spans))


def _under(upper: Sequence[str], header: Sequence[str]) -> list[str]:
    """Take from the row above what a title lacks: a unit, or a name if it is repeated or is only a unit."""
    has_units = any(map(CONCENTRATION.search, upper[1:]))
    return [
        joined
        if header.count(title) > 1
        or CONCENTRATION.fullmatch(title.strip("()[]"))
        or (has_units and folded(title) not in _KNOWN)
        else title
        for title, joined in zip(header, _joined(upper, header), strict=True)
    ]


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """A title reaches over the empty cells to its right."""
    titles, reaching = [], ""
    for own, below in zip(upper, lower, strict=True):
        reaching = own or (reaching if below else "")
        name, unit = split_unit(reaching)
        if not below or below == own or (own and _NO_UNIT.fullmatch(below) and own not in TITLES["unit"]):
            title = own
        elif _is_unit(below) and folded(below) not in TITLES["unit"]:
            inner = below.strip("()[] ")
            title = own if unit == inner else f"{own} ({inner})".strip()
        elif folded(below) in TITLES["result"] and reaching:
            title = f"{reaching} ({inner})" if (inner := split_unit(below)[1] or "") else reaching
        elif folded(below) in _OF_A_RESULT or is_date(below):
            title = f"{name if is_unit(unit) and not is_date(below) else reaching} {below}".strip()
        else:  # the upper row names a group of columns, and may give their unit
            title = f"{name} {below}".strip() if lower.count(below) > 1 else below
            title += f" ({unit})" * (is_unit(unit) and not is_unit(split_unit(below)[1]))
        titles.append(title)
    return titles
