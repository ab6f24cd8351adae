"""A laboratory's file: its tables of results, joined with those of samples and of wells."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming, suggestion
from remedcore._io.dates import day_comes_first
from remedcore._io.samples.crosstabs import crosstabs_on
from remedcore._io.samples.joining import locate, with_sample_lists
from remedcore._io.samples.lab_table import LabTable, Strip, Where
from remedcore._io.samples.names import loosely, plainly
from remedcore._io.samples.places import Ground
from remedcore._io.samples.results import Results, together
from remedcore._io.samples.roles import ROLES, Roles, header_score
from remedcore._io.samples.strips import StripReader
from remedcore._io.tables.finding import require_computed, shown, tables_on
from remedcore._io.tables.given import Source
from remedcore._io.tables.sheets import Sheet, read_sheets
from remedcore._io.tables.table import NoRows, Table
from remedcore._io.tables.titles import CONCENTRATION, TITLES, folded


@dataclass
class SampleFile:
    """`named` gives the titles of columns that have none of the usual ones, by their roles.

    The `known` wells need no coordinates, and none does unless they must be `placed`.
    """

    path: Source
    places: Source | None
    ground: Ground
    named: Mapping[str, str]
    where: Where
    day_first: bool | None
    known: Collection[str] = ()
    placed: bool = True
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for role in self.named.keys() - set(ROLES):
            raise InputError(f"columns.{role}: unknown key; {suggestion(role, ROLES)}")
        beside = self._read(self.places, ()) if self.places else []
        if self.places and not any(one.roles.axes for one in beside):
            raise InputError(f"{self.places}: found no header row with the columns x and y")
        own = self._read(self.path, beside)
        own += self._partners(own)
        with blaming(str(self.path)):
            self.tables = self._of_results(with_sample_lists(own, beside))
            self._require_columns()
        listing = [one for one in beside if one.roles.axes] or [one for one in own if one.roles.axes]
        unplaced = [one for one in self.tables if self.places or not one.roles.axes]
        source = self.places or self.path
        with blaming(str(source)):
            for lab in listing:
                lab.points = self.ground.points(lab.table, lab.roles, notes := list[str]())
                self._note(source, notes)
            for lab in self.tables:
                locate(lab, listing if lab in unplaced else [], notes := list[str]())
                self._note(source, notes)
            if (self.placed or self.places) and all(np.isnan(one.points).all() for one in self.tables):
                raise InputError(_unplaced(self.tables[0], listing if unplaced else []))
        for lab in self.tables:
            self._note(self.path, lab.overlooked())

    def _note(self, path: Source, notes: Iterator[str] | Sequence[str]) -> None:
        self.warnings += [text for note in notes if (text := f"{path.name}: {note}") not in self.warnings]

    def _read(self, path: Source, beside: Sequence[LabTable]) -> list[LabTable]:
        with blaming(str(path)):
            tables = _tables_in(
                path, self.named, [*self.known, *_names_in(one.table for one in beside)], notes := list[str]()
            )
        self._note(path, notes)
        several = (
            sum(not Roles(one.header, self.named).axes for one in tables) > 1
            or len({one.sheet for one in tables}) > 1
        )
        return [LabTable(one, self.named, several) for one in tables]

    def _partners(self, own: list[LabTable]) -> list[LabTable]:
        """Read the list of samples that a layout keeps in a second file, named like the results'."""
        lab = own[0]
        if (
            len(own) > 1
            or lab["date"]
            or "partner" not in lab.roles.layout
            or not isinstance(self.path, Path)
        ):
            return []
        results, samples = lab.roles.layout["partner"]
        forms = [
            re.escape(self.path.name[: found.start()])
            + f"(?:{samples})"
            + re.sub(r"\d\w*", r"\\w*", re.escape(self.path.name[found.end() :]))
            for found in re.finditer(results, self.path.name, re.IGNORECASE)
        ]
        near = sorted(
            one
            for one in self.path.parent.iterdir()
            if any(re.fullmatch(form, one.name, re.IGNORECASE) for form in forms)
        )
        return self._read(near[0], ()) if len(near) == 1 and near[0] != self.places else []

    def _of_results(self, tables: list[LabTable]) -> list[LabTable]:
        """Beside other tables, one with coordinates and no sign of results only says where the wells are."""

        def only_places(lab: LabTable) -> bool:
            signs = lab["analyte"] or lab["date"] or any(map(CONCENTRATION.search, lab.table.header))
            return bool(lab.roles.axes) and not signs

        found = [one for one in tables if one.strips]
        if any(not one.roles.axes or not only_places(one) for one in found):
            found = [one for one in found if not only_places(one)]
        if not found and tables[0]["analyte"]:
            raise InputError("it has a column of analytes but none of results; name it as columns.result")
        return found or tables[:1]

    def _require_columns(self) -> None:
        titles = [title for lab in self.tables for title in lab.table.header]
        for role in self.named.keys() - {"x", "y"}:
            if not any(lab[role] for lab in self.tables):
                raise InputError(
                    f"no column is named {self.named[role]!r}; {suggestion(self.named[role], titles)}"
                )

    @cached_property
    def _strips(self) -> dict[str, list[tuple[int, Strip]]]:
        spellings: dict[str, str] = {}
        found: dict[str, list[tuple[int, Strip]]] = {}
        for index, lab in enumerate(self.tables):
            for strip in lab.strips:
                found.setdefault(spellings.setdefault(plainly(strip.name), strip.name), []).append(
                    (index, strip)
                )
        return found

    @property
    def analytes(self) -> list[str]:
        return [name for name, strips in self._strips.items() if not all(one.aside for _, one in strips)]

    @property
    def asides(self) -> list[str]:
        """The columns of numbers, such as depths, that are no analytes unless they are asked for."""
        return [name for name, strips in self._strips.items() if all(one.aside for _, one in strips)]

    @cached_property
    def _readers(self) -> list[StripReader]:
        for key, (wanted, values) in self.where.items():
            columns = [one for lab in self.tables for one in lab.called(key)]
            if not columns:
                raise InputError(
                    f"where: no column is named {key!r}; {suggestion(key, self.tables[0].table.header)}"
                )
            for value in values if wanted else ():
                if not any(lab.selected({key: (True, [value])}).any() for lab in self.tables):
                    there = dict.fromkeys(text for one in columns for text in one.texts().tolist())
                    raise InputError(
                        f"where: no row has {key} = {value!r}; {suggestion(value, filter(None, there))}"
                    )
        dates = [strip.date for lab in self.tables for strip in lab.strips]
        dates += [
            cell
            for lab in self.tables
            if lab.dates
            for cell in set(lab.dates.cells.tolist())
            if isinstance(cell, str)
        ]
        first = day_comes_first(dates) if self.day_first is None else self.day_first
        return [
            StripReader(
                lab,
                index,
                self.where,
                False if first is None and lab.roles.layout.get("month_first") else first,
                self.ground.decimal_mark,
            )
            for index, lab in enumerate(self.tables)
        ]

    def results(self, analyte: str) -> Results:
        strips, parts = self._strips[analyte], []
        wide = [(index, one.date) for index, one in strips if not self.tables[index]["analyte"]]
        if len(set(wide)) < len(wide):
            raise InputError(f"the column {analyte!r} appears twice")
        for index, strip in strips:
            reader, sheet = self._readers[index], self.tables[index].table.sheet
            with blaming(sheet and f"sheet {sheet!r}"):
                parts.append(reader.read(strip))
        return together(parts)


def _unplaced(lab: LabTable, listing: Sequence[LabTable]) -> str:
    if not listing:
        return (
            "no row has coordinates" * bool(lab.roles.axes)
            + "it has no columns x and y" * (not lab.roles.axes)
            + "; give the table of wells that has them as `coordinates`"
        )
    others = _names_in(one.table for one in listing)
    hint = "; its list of samples may be missing" * ("partner" in lab.roles.layout and not lab["date"])
    name = lab.wells[0]
    return f"it has none of the samples' wells, such as {name!r}; {suggestion(name, others)}{hint}"


def _names_in(tables: Iterator[Table]) -> list[str]:
    return [
        name
        for table in tables
        if (roles := Roles(table.header, {})).axes
        for at in roles["well"]
        for name in dict.fromkeys(table.texts(at).tolist())
    ]


def _tables_in(
    path: Source, named: Mapping[str, str], wells: Sequence[str], warnings: list[str]
) -> list[Table]:
    """Sheets with a plain header are read first, since their wells show how the others are laid out."""
    score = partial(header_score, named=named)

    def dated(header: Sequence[str]) -> int:
        titles = set(map(folded, header))
        return sum(map(bool, header)) > 1 and not titles.isdisjoint(TITLES["date"] + TITLES["analyte"])

    def any_score(header: Sequence[str]) -> int:
        return score(header) or dated(header) or sum(loosely(text) in known for text in header) > 1

    known = set(map(loosely, wells)) - {""}
    sheets, hidden = shown(read_sheets(path, any_score), any_score)
    found = {sheet: list(tables_on(sheet, score)) for sheet in sheets if _is_plain(sheet, named)}
    if len(found) < len(sheets):
        known |= set(map(loosely, _names_in(table for tables in found.values() for table in tables))) - {""}
    for sheet in (one for one in sheets if one not in found):
        found[sheet] = list(crosstabs_on(sheet, known, named)) or list(tables_on(sheet, score))
        if not found[sheet] and loosely(sheet.name) in known:
            found[sheet] = list(map(_named_after_its_sheet, tables_on(sheet, dated)))
        if not found[sheet] and any(dated(row) and not row[0].endswith(":") for row in sheet.top):
            hidden.append(f"the sheet {sheet.name!r} names no wells, and is not read")
    if not (tables := [table for sheet in sheets for table in found[sheet]]):
        for sheet in sheets:
            require_computed(sheet.cells)
        raise InputError(
            "; ".join(
                [
                    "found no header row with well names, or x and y",
                    *hidden[: (bool(sheets) and bool(sheets[0].name)) or not sheets],
                ]
            )
        )
    if not any(map(len, tables)):
        raise NoRows("there are no rows under the header")
    warnings += [*sheets[0].warnings, *hidden, *(note for table in tables for note in table.warnings)]
    return list(filter(len, tables))


def _is_plain(sheet: Sheet, named: Mapping[str, str]) -> bool:
    """A cross-tab's row of wells may also be its row of titles, but then no wells stand under "Well"."""
    top = sheet.top
    for row, header in enumerate(top):
        if header_score(header, named) > 1:
            roles = Roles(header, named)
            with suppress(IndexError):
                below = [cells[roles["well"][0]] for cells in top[row + 1 :]]
                if (
                    below
                    and not roles["result"]
                    and not roles.axes
                    and roles["analyte"]
                    and (not any(below[2:]) or Roles(below[:3], named)["date"])
                ):
                    continue
            return True
    return False


def _named_after_its_sheet(table: Table) -> Table:
    names = np.full((len(table), 1), table.sheet, object)
    return replace(table, header=["well", *table.header], cells=np.hstack([names, table.cells]))


def read_places(path: Path, ground: Ground, warnings: list[str]) -> tuple[Table, Roles, Floats]:
    """Return the first table with coordinates, and each row's point."""
    notes: list[str] = []
    for table in _tables_in(path, {}, (), notes):
        if (roles := Roles(table.header, {})).axes:
            points = ground.points(table, roles, notes)
            warnings += [f"{path.name}: {note}" for note in notes]
            return table, roles, points
    raise InputError("found no header row with the columns x and y")
