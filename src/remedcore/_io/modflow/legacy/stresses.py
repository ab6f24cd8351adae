"""The older codes' stress packages. Their tables' cells are places among all the user's."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from remedcore._aquifer.cells.definition import NO_ROWS, Table, Timed, TimeSeries
from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError
from remedcore._io.modflow.blocks import real
from remedcore._io.modflow.legacy.aquifer import Basics
from remedcore._io.modflow.legacy.name_files import NameFile
from remedcore._io.modflow.legacy.parameters import Parameters, in_use
from remedcore._io.modflow.legacy.records import Cursor
from remedcore._io.modflow.period_blocks import places

# The values in a list's rows, and those that a factor or a parameter scales.
LISTS = {
    "wel": (("q",), [0]),
    "ghb": (("bhead", "cond"), [1]),
    "riv": (("stage", "cond", "rbot"), [1]),
    "drn": (("elev", "cond"), [1]),
    "chd": (("first", "head"), [0, 1]),
    "hfb6": (("row", "column", "hydchr"), [2]),
}
LEAST_RAMP = 1e-5


class Span(NamedTuple):
    """A period's lines in a file, and the lines that would have a later period do the same, if any would."""

    start: int
    end: int
    again: list[str] | None


class Stresses:
    """`spans` has those of each file that it has read. `ramp` is NWT's share of a cell, for its wells."""

    def __init__(self, names: NameFile, basics: Basics, parameters: Parameters) -> None:
        self.names, self.basics, self._parameters, self.shape = names, basics, parameters, basics.top.shape
        self.spans: dict[str, list[Span]] = {}
        self.ramp = LEAST_RAMP

    def periods(self, cursor: Cursor, again: list[str] | None) -> Iterator[int]:
        for period in range(len(self.basics.periods)):
            start = cursor.at
            yield period
            self.spans.setdefault(cursor.name, []).append(Span(start, cursor.at, again))

    def cells(self, rows: Floats, file: str) -> Indices:
        return places(rows[:, :3], self.shape, file)

    def _rows(self, cursor: Cursor, kind: str, count: int) -> Floats:
        (columns, scaled), factor = LISTS[kind], 1.0
        source = self.names.redirected(cursor) if count else cursor
        if count and source.peek()[:1] == ["sfac"]:
            factor = source.line().real(1, "SFAC")
        free = self.basics.free or kind == "hfb6"
        rows = np.reshape(
            [source.record(3 + len(columns), free) for _ in range(count)], (-1, 3 + len(columns))
        )
        rows[:, np.add(scaled, 3)] *= factor
        return rows

    def _scaled(self, kind: str, used: list[tuple[float, Floats]]) -> list[Floats]:
        scaled = np.isin(np.arange(3 + len(LISTS[kind][0])) - 3, LISTS[kind][1])
        return [rows * np.where(scaled, value, 1) for value, rows in used]

    def _declared(self, cursor: Cursor) -> int:
        return cursor.line().whole(1, "the number of parameters") if cursor.peek()[:1] == ["parameter"] else 0

    def _well_options(self, cursor: Cursor) -> None:
        block = cursor.peek()[:1] == ["options"]
        while block or {"specify", "tabfiles"} & set(cursor.peek()[:1]):
            words, line = cursor.peek(), cursor.line()
            if "tabfiles" in words:
                raise line.error("TABFILES cannot be solved or approximated")
            if "specify" in words:
                self.ramp = max(line.real(words.index("specify") + 1, "PHIRAMP"), self.ramp)
            block &= "end" not in words

    def listed(self, cursor: Cursor, kind: str) -> list[Table]:
        self._well_options(cursor)
        count, words, _ = self._declared(cursor), cursor.peek(), cursor.line()
        if "specify" in words[:-1]:
            self.ramp = max(real(words[words.index("specify") + 1]) or 0, self.ramp)
        self._well_options(cursor)
        known = self._parameters.read(cursor, count, lambda size: self._rows(cursor, kind, size))
        found, own = [NO_ROWS], self._rows(cursor, kind, 0)
        for _ in self.periods(cursor, None if count else [f"{-1:10}{0:10}"]):
            size, used = map(int, cursor.record(2, self.basics.free, least=1))
            own = own if size < 0 else self._rows(cursor, kind, size)
            rows = np.vstack([own, *self._scaled(kind, in_use(cursor, known, used * bool(count)))])
            table = Table(
                self.cells(rows, cursor.name), dict(zip(LISTS[kind][0], rows[:, 3:].T, strict=True))
            )
            found.append(found[-1] if size < 0 and not count else table)
        return self._fixed(found[1:]) if kind == "chd" else found[1:]

    def _fixed(self, given: list[Table]) -> list[Table]:
        """A head that was once fixed stays so, and those that one period gives for one cell add up."""
        held, found, time = dict[int, float](), list[Table](), 0.0
        for at, (table, period) in enumerate(zip(given, self.basics.periods, strict=True)):
            cells, own = np.unique(table.cells, return_inverse=True)
            first, last = (
                np.bincount(own, table.columns.get(key, ()), len(cells)) for key in ("first", "head")
            )
            held |= dict(zip(cells.tolist(), last.tolist(), strict=True))
            every, heads = np.array(sorted(held.items())).reshape(-1, 2).T
            timed = []
            if (first != last).any() and period.length:
                series = TimeSeries(time + np.array([0, period.length]), np.array([first, last]), "linearend")
                timed.append(Timed("head", np.searchsorted(every, cells), series))
            same = at and table is given[at - 1] and not timed
            found.append(found[-1] if same else Table(every.astype(np.intp), {"head": heads}, tuple(timed)))
            time += period.length
        return found

    def by_times(self, cursor: Cursor) -> dict[str, list[Table]]:
        """Return FHB's flows and heads. Beyond its last time they go on in a straight line."""
        count, flows, heads, varies, _, *others = map(int, cursor.listed(7))
        cursor.at += sum(others)
        periods, found = self.basics.periods, {}

        def block(rows: int, skipped: int) -> Floats:
            source, factor = self.names.on_unit(line := cursor.line(), 0), line.real(1, "CNSTM")
            read = np.reshape([source.listed(skipped + count) for _ in range(rows)], (rows, -1))
            read[:, skipped:] *= factor
            return read

        if count < 1 or (np.diff(times := block(1, 0)[0]) < 0).any():
            raise InputError(f"{cursor.name}: expected at least one time, and all in order")
        kinds = ("fhb", "q", flows, "linear"), ("fhb heads", "head", heads, "linearend")
        for (kind, column, size, method), more in zip(kinds, others, strict=True):
            if size < 1:
                continue
            rows, timed = block(size, 4), []
            for _ in range(more):
                block(size, 0)
            if count > 1 and (varies or not all(one.steady for one in periods)):
                values, beyond = rows[:, 4:].T, max(sum(one.length for one in periods) - times[-1], 0)
                last = values[-1] + beyond * (values[-1] - values[-2]) / (times[-1] - times[-2] or np.inf)
                given: Any = np.append(times, times[-1] + beyond), np.vstack([values, last]), method
                timed.append(Timed(column, np.arange(size), TimeSeries(*given)))
            found[kind] = [Table(self.cells(rows, cursor.name), {column: rows[:, 4]}, tuple(timed))]
        return found

    def barriers(self, cursor: Cursor) -> tuple[Indices, Floats]:
        """Return the pairs of cells (2, rows), and the characteristics."""
        count, _, plain = map(int, cursor.record(3, True))
        known = self._parameters.read(cursor, count, lambda size: self._rows(cursor, "hfb6", size))
        parts = [self._rows(cursor, "hfb6", plain)]
        used = in_use(cursor, known, cursor.line().whole(0, "NACTHFB")) if count else []
        rows = np.vstack(parts + self._scaled("hfb6", used))
        pairs = [self.cells(one, cursor.name) for one in (rows, rows[:, [0, 3, 4]])]
        return np.array(pairs), rows[:, 5]

    def areal(self, cursor: Cursor, kind: str, active: Flags) -> tuple[list[Table], bool]:
        """Return the tables of RCH, EVT or ETS, and whether they pass dry cells.

        Cells that may turn wet are `active`.
        """
        count, (_, rows, columns) = self._declared(cursor), self.shape
        option, _, named, segments = map(int, cursor.record(4, self.basics.free, least=1))
        count, segments = (named, segments) if kind == "ets" else (count, 1)
        known = self._parameters.read(
            cursor, count, lambda size: self._parameters.clusters(cursor, size, False)
        )
        # Each of a period's flags stands for some arrays.
        groups = [["recharge"]] if kind == "rch" else [["surface"], ["rate"], ["depth"]]
        groups.append(["layer"] * (option == 2))
        groups.append([f"{key} {at}" for at in range(segments - 1) for key in ("pxdp", "petm")])
        arrays = {key: np.zeros((rows, columns)) for keys in groups for key in keys}
        arrays["layer"], found = 1.0 + active.reshape(self.shape).argmax(axis=0) * (option == 3), [NO_ROWS]
        for _ in self.periods(cursor, [f"{-1:10}" * 5]):
            flags = cursor.record(len(groups), self.basics.free, least=1)
            given = [
                (key, flag) for keys, flag in zip(groups, flags, strict=True) for key in keys if flag >= 0
            ]
            for key, flag in given:
                if count and key in ("recharge", "rate"):
                    used = in_use(cursor, known, int(flag))
                    arrays[key] = sum((value * own for value, own in used), 0 * arrays[key])
                else:
                    arrays[key] = self.names.array(cursor, rows, columns, whole=key == "layer")
            if not 1 <= arrays["layer"].min() <= arrays["layer"].max() <= self.shape[0]:
                raise InputError(f"{cursor.name}: its layers must lie from 1 to {self.shape[0]}")
            cells = (arrays["layer"].ravel().astype(np.intp) - 1) * rows * columns + np.arange(rows * columns)
            table = Table(cells, {key: values.ravel() for key, values in arrays.items() if key != "layer"})
            found.append(table if given else found[-1])
        return found[1:], option == 3
