"""A laboratory's table, long or wide, as results by analyte."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, partial
from pathlib import Path
from typing import Literal

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming, suggestion
from remedcore._io.dates import day_comes_first, read_date
from remedcore._io.sample_places import NAMES, Ground, axes_of, column_of, comparable, joined
from remedcore._io.tables import Cell, Table, folded, read_table_by, split_unit
from remedcore._planning.definition import Units

ROLES = {
    "well": NAMES,
    "analyte": (
        *("analyte", "analytename", "constituent", "parameter", "parametername", "parmshortnm", "parmnm"),
        *("chemical", "chemicalname", "compound", "characteristicname", "determinand", "substance"),
        *("contaminant", "variable", "param"),
    ),
    "result": ("result", "resultva", "resultvalue", "resultmeasurevalue", "value", "concentration", "conc"),
    "unit": ("unit", "units", "unitcd", "resultunit", "resultunits", "uom", "resultmeasure/measureunitcode"),
    "flag": (
        *("flag", "flags", "qualifier", "qualifiers", "labqualifier", "labqualifiers", "resultqualifier"),
        *("qual", "q", "remarkcd", "remarkcode", "censored", "nondetect", "nd", "detectflag", "detected"),
        *("detect", "resultdetectionconditiontext", "remark"),
    ),
    "limit": (
        *("reportinglimit", "rptlevva", "rl", "detectionlimit", "reportingdetectionlimit", "mdl", "dl"),
        *("lod", "lor", "loq", "pql", "limit"),
    ),
    "date": (
        *("date", "sampledate", "sampledt", "datesampled", "samplingdate", "sampled", "collectiondate"),
        *("activitystartdate", "datetime", "sampledatetime"),
    ),
    "period": ("period", "stressperiod"),
    "time": ("time", "elapsedtime", "t"),
    "x": (),
    "y": (),
}
_GAPS = {
    "",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "nan",
    "null",
    "none",
    "ns",
    "nm",
    "nt",
    "dry",
}
_GAPS |= {"not sampled", "not analyzed", "not analysed", "not measured"}
_ABSENT = r"n\.?d\.?|bdl|bql|brl|<?\s*(?:lod|loq|lor|dl|mdl|rl|pql)|no[nt][- ]?detect(?:ed)?"
_RESULT = re.compile(
    rf"(?P<absent>{_ABSENT})?\s*\(?\s*(?P<sign>[<>]=?|[\u2264\u2265])?\s*"
    r"(?P<number>[-+\u2212]?[.,]?\d(?:[\d.,' \u00a0\u202f]*\d)?\.?(?:e[-+]?\d+)?)?\s*\)?\s*(?P<rest>.*)",
    re.IGNORECASE,
)
_LETTERS = re.compile(r"[A-Z]{1,3}[-+*]?|\*")
_YES, _NO = ("y", "yes", "true", "1"), ("n", "no", "false", "0")

Status = Literal["detected", "estimated", "above", "non-detect", "rejected", "gap"]


@dataclass
class Result:
    """For a non-detect, `value` is its limit, or NaN. `limit` is the reporting limit that the table gives."""

    line: int
    well: str
    point: tuple[float, float]
    day: date | None
    status: Status
    value: float
    limit: float
    unit: str


@dataclass
class SampleTable:
    """`named` gives the titles of columns that have none of the usual ones, by their roles.

    A table that is `given` takes the file's place. Unless it must be `placed`, it may lack coordinates.
    """

    path: Path
    places: Path | None
    ground: Ground
    named: Mapping[str, str]
    day_first: bool | None
    given: Table | None = None
    placed: bool = True
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._numbers: dict[str, dict[int, float]] = {}
        for role in self.named.keys() - ROLES.keys():
            raise InputError(f"columns.{role}: unknown key; {suggestion(role, ROLES)}")
        with blaming(str(self.path)):
            self._table = table = self.given or read_table_by(
                self.path, self._recognised, "well names, or x and y"
            )
            self._columns = {role: column_of(table.header, role, ROLES[role], self.named) for role in ROLES}
            for role in self.named.keys() - {"x", "y"}:
                if self._columns[role] is None:
                    raise InputError(
                        f"no column is named {self.named[role]!r}; "
                        f"{suggestion(self.named[role], table.header)}"
                    )
            self._axes = axes_of(table.header, self.named)
            self._points = np.full((len(table.rows), 2), np.nan)
            if self.places is None and self._axes is None and self.placed:
                raise InputError(
                    "it has no columns x and y; give the table of wells that has them as `coordinates`"
                )
            if self.places is None and self._axes:
                self._points = self.ground.points(table, self._axes)
        self.warnings += [f"{self.path.name}: {note}" for note in table.warnings]
        if self.places is not None:
            with blaming(str(self.places)):
                listed, points = read_places(self.places, self.ground, self.named)
                self._columns["well"], self._points = joined(table, listed, points, self.named)
            self.warnings += [f"{self.places.name}: {note}" for note in listed.warnings]

    def _recognised(self, header: list[str]) -> dict[str, int] | None:
        """A title row may hold the word "well" too, but no second role beside it."""
        found = {
            role: at for role in ROLES if (at := column_of(header, role, ROLES[role], self.named)) is not None
        }
        if axes := axes_of(header, self.named):
            return found | dict(zip("xy", axes, strict=True))
        return (
            found
            if "well" in found and (len(found) > 1 or sum(map(bool, header)) > 2 or self.places)
            else None
        )

    @cached_property
    def analytes(self) -> dict[str, tuple[int, list[int]]]:
        """Each one's column of results, and its rows."""
        table, (naming, holding) = self._table, (self._columns[role] for role in ("analyte", "result"))
        found: dict[str, tuple[int, list[int]]] = {}
        if naming is not None:
            if holding is None:
                raise InputError(
                    f"{self.path}: it has a column of analytes but none of results; name it as columns.result"
                )
            spellings: dict[str, str] = {}
            for row, name in enumerate(table.texts(naming)):
                found.setdefault(spellings.setdefault(comparable(name), name or "(no name)"), (holding, []))[
                    1
                ].append(row)
            return found
        taken = {at for role, at in self._columns.items() if role != "result"} | set(self._axes or ())
        for at, title in enumerate(table.header):
            filled = [text for text in table.texts(at) if text.lower() not in _GAPS]
            parts = [_RESULT.fullmatch(text) for text in filled[:200]]
            numeric = sum(bool(part and (part["number"] or part["absent"])) for part in parts)
            if title and at not in taken and 2 * numeric > len(parts) and not self._is_flag(title):
                if (name := split_unit(title)[0] if _is_unit(split_unit(title)[1]) else title) in found:
                    raise InputError(f"{self.path}: the column {name!r} appears twice")
                found[name] = at, list(range(len(table.rows)))
        return found

    def number_at(self, line: int, role: str, kind: str, units: Units) -> float | None:
        """Return a line's number in the column of some role, if it has one."""
        if role not in self._numbers:
            column = self._columns[role]
            filled = self._table.where_filled(column or 0)
            values = [] if column is None else filled.numbers(column, kind, units)
            self._numbers[role] = dict(zip((line for line, _ in filled.rows), values, strict=False))
        return self._numbers[role].get(line)

    def _is_flag(self, title: str) -> bool:
        others = [folded(other) for other in self._table.header if other and other != title]
        return any(folded(title) == other + word for other in others for word in ROLES["flag"])

    def results(self, analyte: str) -> Iterator[Result]:
        table, (column, rows), columns = self._table, self.analytes[analyte], dict(self._columns)
        title = table.header[column]
        if columns["analyte"] is None and (
            own := column_of(table.header, "", [folded(title) + word for word in ROLES["flag"]], {})
        ):
            columns["flag"] = own
        texts = {
            role: [""] * len(table.rows) if at is None else table.texts(at) for role, at in columns.items()
        }
        day_first = day_comes_first(texts["date"]) if self.day_first is None else self.day_first
        flagging = "" if columns["flag"] is None else folded(table.header[columns["flag"]])
        titled = split_unit(title)[1] if _is_unit(split_unit(title)[1]) else None
        numbers = partial(table.number, mark=self.ground.decimal_mark)
        days: dict[str, date | None] = {"": None}
        for row in rows:
            line, cells = table.rows[row]
            with blaming(f"{self.path}: line {line}"):
                status, value, unit = _read(numbers, cells[column], _flag(texts["flag"][row], flagging))
                if (when := texts["date"][row]) not in days:
                    days[when] = None if when.lower() in _GAPS else read_date(when, day_first)
                limit = (
                    np.nan if columns["limit"] is None else _read(numbers, cells[columns["limit"]], None)[1]
                )
            point = tuple(self._points[row].tolist())
            well = texts["well"][row] or (
                "({:.10g}, {:.10g})".format(*point) if point[0] == point[0] else f"line {line}"
            )
            yield Result(
                line,
                well,
                (point[0], point[1]),
                days[when],
                status,
                value,
                limit,
                unit or texts["unit"][row] or titled or "",
            )


def read_places(path: Path, ground: Ground, named: Mapping[str, str]) -> tuple[Table, Floats]:
    """Return a table with coordinates, and each row's point."""
    table = read_table_by(path, partial(_axes_by_name, named=named), "the columns x and y")
    return table, ground.points(table, (table.found["x"], table.found["y"]))


def _axes_by_name(header: Sequence[str], named: Mapping[str, str]) -> dict[str, int] | None:
    return dict(zip("xy", axes, strict=True)) if (axes := axes_of(header, named)) else None


def _is_unit(text: str | None) -> bool:
    """Brackets may also hold part of a name, as in Chromium (VI)."""
    return text is not None and bool(
        re.search(r"/|%|^(ppm|ppb|ppt|m|ft|cm|-|su|ntu|mv|\S?c)$|^(m|ft) ", text.lower())
    )


def _flag(text: str, title: str) -> Status | None:
    """A yes or a no means what the column's title says."""
    if (word := text.strip().lower()) in _YES + _NO:
        asks_if_detected = title.endswith(("detectflag", "detected", "detect")) and not title.endswith(
            "nondetect"
        )
        if asks_if_detected or title.endswith(("censored", "nondetect", "nd")):
            return "non-detect" if (word in _NO) == asks_if_detected else None
        if word in ("1", "true", "y", "yes"):
            raise InputError(
                f"the flag {text!r} does not say what it means; name its column nondetect or detected"
            )
        return None
    if "<" in word or re.fullmatch(rf"{_ABSENT}|[a-z]?u[a-z]?\*?|below.*|less.*", word):
        return "non-detect"
    if word in ("r", "rejected"):
        return "rejected"
    return "above" if ">" in word else "estimated" if word else None


def _read(numbers: Callable[[str], float], cell: Cell, flag: Status | None) -> tuple[Status, float, str]:
    """Return a cell's status, number and own unit."""
    if not isinstance(cell, str):
        return flag or "detected", cell, ""
    if cell.lower() in _GAPS:
        return "non-detect" if flag == "non-detect" else "gap", np.nan, ""
    parts = _RESULT.fullmatch(cell)
    rest, marked = (parts["rest"], bool(_LETTERS.fullmatch(parts["rest"]))) if parts else ("", False)
    if (
        not parts
        or not (parts["number"] or parts["absent"] or rest == "U")
        or (rest and not marked and not _is_unit(rest))
    ):
        raise InputError(f"{cell!r} is not a result, a non-detect such as <0.5 or ND, or a gap such as NA")
    value = numbers(parts["number"]) if parts["number"] else np.nan
    sign = (parts["sign"] or " ")[0]
    own: Status | None = (
        "non-detect" if parts["absent"] or sign in "<\u2264" else "above" if sign in ">\u2265" else None
    )
    own = own or (_flag(rest, "") if marked else None)
    ranked: tuple[Status, ...] = ("rejected", "non-detect", "above", "estimated")
    return (
        next((status for status in ranked if status in (own, flag)), "detected"),
        value,
        "" if marked else rest,
    )
