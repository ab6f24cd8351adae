"""SFR and LAK as leaks at known stages, and MAW as screened wells."""

from collections.abc import Iterator
from contextlib import suppress
from graphlib import CycleError, TopologicalSorter

import numpy as np

from remedcore._aquifer.cells.definition import Package, Table
from remedcore._aquifer.cells.grid import CellGrid
from remedcore._aquifer.cells.screens import screen_shares, thiem_conductance
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError
from remedcore._io.modflow import loading
from remedcore._io.modflow.blocks import Line, real
from remedcore._io.modflow.found import by_period
from remedcore._io.modflow.period_blocks import places
from remedcore._io.modflow.saved import records
from remedcore._io.modflow.six.contents import Part
from remedcore._io.modflow.six.packages import settings
from remedcore._io.modflow.time_series import series_of


def read_advanced(flow: Part, grid: CellGrid, lateral: Floats) -> Iterator[Package]:
    for given in flow.packages("sfr", "lak", "maw"):
        reader = _Advanced(flow, given, grid, lateral)
        yield from {"sfr": reader.streams, "lak": reader.lakes, "maw": reader.wells}[given.kind]()


class _Advanced:
    def __init__(self, flow: Part, given: loading.Package, grid: CellGrid, lateral: Floats) -> None:
        self._flow, self._given, self._grid, self._lateral = flow, given, grid, lateral
        self._name, self._axes, self._notes = given.name.upper(), len(grid.shape), flow.listing.notes
        self._rows = sorted(given.lines("packagedata"), key=lambda line: line.whole(0, "the number"))
        self._ends = flow.listing.periods.cumsum()
        self._series = series_of(given, (1,))

    def _first(self, line: Line, at: int, what: str) -> float:
        """Return a number, or the first of a time series."""
        series = self._series.get(line.word(at, what).lower())
        return float(series.at(0.0)) if series else line.real(at, what)

    def _settings(self, **usual: Floats | float) -> list[Table]:
        return settings(self._given, len(self._ends), len(self._rows), {"status": 1.0, **usual})

    def _cell(self, line: Line, at: int) -> int:
        """Return its number among the active cells, or -1 if there is none."""
        if line.word(at, "the cell").lower() == "none" or not line.whole(at, "the cell"):
            return -1
        address = np.array([line.whole(at + axis, "the cell") for axis in range(self._axes)], float)
        return int(self._grid.number[places(address, self._grid.shape, line.file)[0]])

    def _owners(self, lines: list[Line]) -> Indices:
        found = np.array([line.whole(0, "the number") - 1 for line in lines], np.intp)
        for at in np.flatnonzero((found < 0) | (found >= len(self._rows)))[:1]:
            raise lines[at].error(f"there is no number {found[at] + 1} in PACKAGEDATA")
        return found

    def _leaks(
        self,
        given: list[Floats],
        own: Indices,
        cells: Indices,
        bed: "tuple[Floats, Floats]",
        status: list[Table],
        how: str,
        side: Floats | float = 0.0,
    ) -> Package:
        """`bed` has each leak's conductance and bottom. A `side` of some height conducts where it is wet."""
        stages, found = given, "its given stages" + how
        if (line := self._given.option("stage")) and self._given.folder.find(line.words[-1]).is_file():
            saved = list(records(self._given.folder, line.words[-1]))
            if saved and all(len(one.values) == len(self._rows) for one in saved):
                times = np.array([one.time for one in saved])
                stages = [saved[np.abs(times - end).argmin()].values for end in self._ends]
                found = f"the stages that are saved in {line.words[-1]}"
        self._notes.append(
            f"{self._given.filename}: {self._given.kind.upper()} is approximated by leaks at {found}"
        )
        (conductance, bottom), tables = bed, list[Table]()
        for stage, table in zip(stages, status, strict=True):
            level = np.where(np.abs(stage[own]) < 1e29, np.maximum(stage[own], bottom), bottom)
            wet = np.where(side, np.clip((level - bottom) / np.where(side, side, 1), 0, 1), 1)
            columns = {
                "stage": level,
                "cond": conductance * wet * (table.columns["status"][own] != 0),
                "rbot": bottom,
            }
            made = Table(cells, columns).at(cells)
            same = tables and all(
                np.array_equal(made.columns[key], tables[-1].columns[key]) for key in columns
            )
            tables.append(tables[-1] if same else made)
        return Package(self._name, "riv", tuple(tables))

    def _means(self, tables: list[Table]) -> Iterator[dict[str, Floats]]:
        for table, start, end in zip(tables, [0.0, *self._ends], self._ends, strict=False):
            yield table.over(start, end)

    def streams(self) -> Iterator[Package]:
        """A reach without a stage has the depth that Manning's formula gives for the inflows above it."""
        cells, rows = np.array([self._cell(line, 1) for line in self._rows]), []
        for line in self._rows:
            at = 2 if line.words[1].lower() == "none" else 1 + self._axes
            rows.append([self._first(line, at + column, "a reach's value") for column in range(9)])
        length, width, slope, top, thickness, conductivity, roughness, _, share = np.array(rows).T
        below = {
            line.whole(0, "the reach") - 1: [
                int(-number) - 1 for word in line.words[1:] if (number := real(word) or 0) < 0
            ]
            for line in self._given.lines("connectiondata")
        }
        order = []
        with suppress(CycleError):
            order = [at for at in TopologicalSorter(below).static_order() if 0 <= at < len(top)][::-1]
        factors = (
            self._given.option(key) for key in ("unit_conversion", "length_conversion", "time_conversion")
        )
        whole, by_length, by_time = (line.real(1, line.key.upper()) if line else 1.0 for line in factors)
        conveyance, stages = whole * by_length ** (1 / 3) * by_time * width * np.sqrt(slope) / roughness, []
        tables = self._settings(inflow=0.0, runoff=0.0, stage=np.nan)
        for given in self._means(tables):
            flows = (given["inflow"] + given["runoff"]).clip(0)
            for reach in order:
                own = [at for at in below.get(reach, ()) if at < len(top)]
                flows[own] += flows[reach] * share[own]
            depth = (flows / (conveyance + 1e-300)) ** 0.6
            known = (given["status"] < 0) & ~np.isnan(given["stage"])
            stages.append(np.where(known, given["stage"], top + depth))
        # A reach that never has water only drains.
        bottom = np.where(np.max(stages, axis=0) > top, top - thickness, top)
        bed = conductivity * length * width / np.where(thickness, thickness, 1), bottom
        yield self._leaks(stages, np.arange(len(top)), cells, bed, tables, ", or those of its inflows")

    def lakes(self) -> Iterator[Package]:
        lines, grid, at = self._given.lines("connectiondata"), self._grid, 2 + self._axes
        cells = np.array([self._cell(line, 2) for line in lines], np.intp)
        kinds = np.array([line.word(at, "CLAKTYPE").lower() for line in lines])
        leakance = np.array(
            [
                np.inf if line.word(at + 1, "BEDLEAK").lower() == "none" else line.real(at + 1, "BEDLEAK")
                for line in lines
            ]
        )
        low, high, length, width = np.reshape(
            [[line.real(at + 2 + column, "a connection's value") for column in range(4)] for line in lines],
            (-1, 4),
        ).T
        whole, under = low == high, kinds == "vertical"
        low, high = np.where(whole, grid.bottom[cells], low), np.where(whole, grid.top[cells], high)
        npf = self._flow.required("npf")
        k = self._flow.values(grid, npf, "k")
        vertical = self._flow.values(grid, npf, "k33", 1 if npf.option("k33overk") else k) * (
            k if npf.option("k33overk") else 1
        )
        way = np.where(under, grid.thickness[cells] / 2, length) / (
            np.where(kinds == "horizontal", self._lateral[cells], vertical[cells]) + 1e-300
        )
        area = np.where(kinds == "horizontal", width * (high - low), grid.area[cells])
        bed = area / (way + 1 / (leakance + 1e-300)), np.where(under, grid.top[cells], low)
        tables = self._settings(stage=np.array([self._first(line, 1, "STRT") for line in self._rows]))
        stages = [given["stage"] for given in self._means(tables)]
        yield self._leaks(stages, self._owners(lines), cells, bed, tables, "", ~under * (high - low))

    def wells(self) -> Iterator[Package]:
        """A well at a constant head is a leak, by Thiem's formula."""
        lines, grid, at = self._given.lines("connectiondata"), self._grid, 2 + self._axes
        if not lines:
            raise InputError(f"{self._given.filename}: CONNECTIONDATA is missing")
        own, cells = self._owners(lines), np.array([self._cell(line, 2) for line in lines], np.intp)
        high, low, skin = np.array(
            [[line.real(at + column, "a connection's value") for column in range(3)] for line in lines]
        ).T
        rule = np.array([line.word(4, "CONDEQN").lower() for line in self._rows])[own]
        screened = np.isin(rule, ("mean", "specified")) & (high > low)
        height = np.where(
            screened,
            np.minimum(high, grid.top[cells]) - np.maximum(low, grid.bottom[cells]),
            grid.thickness[cells],
        )
        radius, first = np.array(
            [(line.real(1, "RADIUS"), self._first(line, 3, "STRT")) for line in self._rows]
        ).T
        conductance = np.where(
            rule == "specified",
            skin,
            thiem_conductance(grid, cells, self._lateral[cells] * height.clip(0), radius[own]),
        )
        shares = screen_shares(own, conductance * (cells >= 0))
        self._notes.append(
            f"{self._given.filename}: MAW is approximated by wells whose screens share their rates"
        )

        def spread(table: Table, source: str, name: str, status: int, weights: Floats, weight: str) -> Table:
            timed = (
                one._replace(column=name, rows=np.flatnonzero(own == one.rows[0]))
                for one in table.timed
                if one.column == source
            )
            columns = {name: table.columns[source][own], weight: weights}
            return Table(cells, columns, tuple(timed)).at(
                np.where(table.columns["status"][own] == status, cells, -1)
            )

        tables = self._settings(rate=0.0, well_head=first)
        yield Package(
            self._name,
            "wel",
            by_period(lambda one: spread(one, "rate", "q", 1, shares, "multiplier"), tables),
        )
        yield Package(
            self._name,
            "ghb",
            by_period(lambda one: spread(one, "well_head", "bhead", -1, conductance, "cond"), tables),
        )
