"""The files of MT3DMS and MT3D-USGS."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from remedcore._aquifer.cells.chemistry import Domain
from remedcore._aquifer.cells.definition import (
    NO_ROWS,
    Carrier,
    Filling,
    Package,
    Period,
    Solute,
    Stepping,
    Table,
)
from remedcore._aquifer.cells.grid import CellGrid
from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.modflow.blocks import Line, real
from remedcore._io.modflow.layering import step_ends
from remedcore._io.modflow.legacy.name_files import NameFile
from remedcore._io.modflow.legacy.records import Cursor, Field, in_columns, tens
from remedcore._io.modflow.legacy.stresses import Span
from remedcore._io.modflow.period_blocks import places
from remedcore._kernels.dispersion import Form

# SSM's types of point source.
HELD, LOADING = -1, 15
TYPES = {"bas6": 1, "chd": 1, "fhb heads": 1, "wel": 2, "drn": 3, "riv": 4, "ghb": 5, "fhb": 23}
TYPES |= {"lak": 26, "mnw2": 27, "sfr": 30}
_SCHEMES = {-1: "the third-order TVD scheme", 1: "MOC", 2: "MMOC", 3: "HMOC"}


class Sources(NamedTuple):
    """One period of SSM. `points` has each row's layer, row, column, type, and concentrations. `areal` has
    those (species, columns) of RCH and EVT, and `spans` has the lines of each.
    """

    points: Floats
    areal: dict[str, Floats]
    spans: dict[str, Span]


class Transport:
    """`time_lines` is where BTN's periods begin, and `size_line` where its first counts stand."""

    def __init__(self, names: NameFile, grid: CellGrid, areal: list[str], notes: list[str]) -> None:
        self.names, self._grid, self._notes, self.btn = names, grid, notes, names.required("btn")
        btn, shape = self.btn, grid.shape
        btn.at = max(btn.at, 2)
        self._options = btn.peek() if real("".join(btn.peek()[:1])) is None else []
        self.size_line = btn.at = btn.at + bool(self._options)
        *sizes, count, self.species, mobile = map(int, btn.record(6, False, least=4))
        if tuple(sizes) != shape:
            raise InputError(
                f"{btn.name}: it has {sizes} layers, rows and columns, and the flow model {list(shape)}"
            )
        self.species, self.mobile, btn.at = max(self.species, 1), max(mobile, 1), btn.at + 2
        if self.mobile < self.species:
            notes.append(f"{btn.name}: the species that do not move are passed over")
        follows = btn.formatted(1, shape[0], [Field(2 * at, 2) for at in range(40)])[0]
        for rows, columns in ((1, shape[2]), (1, shape[1]), (shape[1], shape[2])):
            names.array(btn, rows, columns)
        self._follows, self._thickness, self._porosity = (
            follows[grid.layer] != 0,
            self._cells(btn),
            self._cells(btn),
        )
        self._bound, self._first = (
            self._cells(btn, whole=True),
            [self._cells(btn) for _ in range(self.species)],
        )
        self._thinnest, btn.at = btn.record(2, False, least=1)[1], btn.at + 1
        self._thinnest = 0.01 if self._thinnest > 0.05 else self._thinnest  # as MT3D resets it
        size = int(btn.record(1, False)[0])
        self.stops = np.sort(btn.formatted(1, size, tens(8))[0]) if size > 0 else np.empty(0)
        btn.at = int(btn.record(1, False)[0]) + btn.at + 1
        self.time_lines, self.step_lines, self._scheme, self._courant = btn.at, list[str](), "none", np.inf
        self._explicit = False
        if adv := names.optional("adv"):
            self._advection(adv)
        self.periods = [self._period(btn) for _ in range(count)]
        self.ssm = names.optional("ssm")
        self.sources = list(self._sources(self.ssm, areal)) if self.ssm else []

    def _cells(self, cursor: Cursor, whole: bool = False) -> Floats:
        return self.names.layers(cursor, self._grid.shape, whole).ravel()[self._grid.user]

    def _by_layer(self, cursor: Cursor) -> Floats:
        return np.asarray(self.names.array(cursor, 1, self._grid.shape[0])[0, self._grid.layer])

    def _advection(self, adv: Cursor) -> None:
        method, courant, _, weighting = adv.record(4, False, least=2)
        self._explicit, self._courant = bool(method), min(courant or 1, 1 if method < 0 else np.inf)
        self._scheme = "tvd" if method else "central" if weighting == 2 else "upstream"
        if method:
            self._notes.append(
                f"{adv.name}: {_SCHEMES.get(int(method), 'its scheme')} is approximated by van Leer's TVD"
            )

    def _period(self, btn: Cursor) -> Period:
        steady, (length, count, growth) = "sstate" in btn.peek(), btn.record(3, False, least=2)
        if length < 0 or not 1 <= count <= 1e6:
            raise InputError(
                f"{btn.name}: line {btn.at}: PERLEN must not be negative, and NSTP must be at least 1"
            )
        ends = (
            step_ends(int(count), growth) if growth > 0 else btn.formatted(1, int(count), tens(8))[0].cumsum()
        )
        self.step_lines.append(btn.texts[btn.at] if btn.at < len(btn.texts) else "")
        first, _, growth, longest = btn.record(4, False, least=1)
        explicit, forced = self._explicit, first < 0
        growth, longest = (
            1.0 if explicit or forced else max(growth, 1),
            np.inf if longest <= 0 or forced else longest,
        )
        return Period(
            length,
            False,
            ends / ends[-1],
            Stepping(abs(first), growth, longest, np.inf if forced else self._courant, explicit, steady),
        )

    def _sources(self, ssm: Cursor, areal: list[str]) -> Iterator[Sources]:
        # A comment may stand in place of the line of flags, which MT3D passes over.
        ssm.at += 2 if not ssm.at or real("".join(ssm.peek()[:1])) is None else 1
        self.count_line, (_, rows, columns) = ssm.at - 1, self._grid.shape
        arrays, points = (
            {kind: np.full((self.species, rows * columns), 0.0 if kind == "rch" else -1.0) for kind in areal},
            np.empty((0, 4 + self.species)),
        )
        for _ in self.periods:
            spans = {}
            for kind in areal:
                start = ssm.at
                if ssm.record(1, False)[0] >= 0:
                    given = self.names.layers(ssm, (self.species, rows, columns))
                    arrays = arrays | {kind: given.reshape(self.species, -1)}
                spans[kind] = Span(start, ssm.at, [f"{-1:10}"])
            if (count := int(ssm.record(1, False)[0])) >= 0:
                points = np.reshape([self._point(ssm.line()) for _ in range(count)], (-1, 4 + self.species))
            yield Sources(points, arrays, spans)

    def _point(self, line: Line) -> list[float]:
        layer, row, column, value, kind = in_columns(line, tens(5))
        rest = line._replace(text=line.text[50:])
        values = (
            [rest.real(at, "a species' concentration") for at in range(self.species)]
            if self.species > 1
            else [value]
        )
        note = f"{line.file}: wells that recirculate water are taken to inject clean water"
        if kind == TYPES["wel"] and min(values) < 0 and note not in self._notes:
            self._notes.append(note)
        return [layer, row, column, kind, *values]

    def carrier(self, filling: Filling) -> Carrier:
        follows, thickness = self._follows & filling.convertible, self._thickness.clip(0)
        own = filling._replace(
            least=np.where(follows, filling.least, thickness), full=np.where(follows, filling.full, thickness)
        )
        active = (self._bound != 0) & (self._porosity > 0) & (own.full > 0)
        return Carrier(
            active, own, older=True, thinnest=None if "drycell" in self._options else max(self._thinnest, 0)
        )

    def stores_anew(self, newton: bool) -> bool:
        """Whether the model seems to be for MT3D-USGS and its own storage; the files need not say."""
        titled = "usgs" in " ".join(self.btn.texts[:2]).lower()
        return (newton or titled or bool(self._options)) and "legacy99storage" not in self._options

    def carried(self, kind: str, table: Table, sources: Sources | None) -> Floats:
        """Return (species, rows): what the water of a flow package's rows carries."""
        found = np.zeros((self.species, len(table.cells)))
        if sources and kind in sources.areal:
            values = sources.areal[kind][:, table.cells % sources.areal[kind].shape[1]]
            return np.where((values < 0) & (kind == "evt"), 1e30, values)
        if sources and self.ssm and len(points := sources.points[sources.points[:, 3] == TYPES.get(kind)]):
            waiting: dict[int, list[Floats]] = {}
            for cell, values in zip(
                places(points[:, :3], self._grid.shape, self.ssm.name).tolist(), points[:, 4:], strict=True
            ):
                waiting.setdefault(cell, []).append(values.clip(0))
            # Each of SSM's rows serves one flow in its cell, in their order.
            flows = table.columns["q"] != 0 if kind == "wel" and len(table.cells) else table.cells >= 0
            for at, cell in enumerate(table.cells.tolist()):
                if own := waiting.get(cell):
                    found[:, at] = own.pop(0) if flows[at] and kind != "lak" else own[0]
        return found + 1e30 * (kind == "evt")

    def solutes(self, chosen: list[int]) -> Iterator[Solute]:
        (dispersion, crossed), domains, gcg = self._dispersion(), self._domains(), self.names.optional("gcg")
        outer, _, _, whole = gcg.record(4, True) if gcg else (1, 0, 0, 0)
        scheme: Any = self._scheme
        for at in chosen:
            lagged = outer <= 1 and not whole and not self._explicit
            yield Solute(
                None, domains[at], scheme, Form.AT_FACES, dispersion[at], self._packages(at), lagged, crossed
            )

    def _packages(self, species: int) -> tuple[Package, ...]:
        grid, own = self._grid, np.flatnonzero(self._bound < 0)
        held = dict(zip(own.tolist(), self._first[species][own].tolist(), strict=True))
        fixed, added, before = list[Table](), list[Table](), None
        for points in [one.points for one in self.sources] or [np.empty((0, 4 + self.species))]:
            cells, values = grid.number[places(points[:, :3], grid.shape, "SSM")], points[:, 4 + species]
            fixing = (points[:, 3] == HELD) & (values >= 0) & (cells >= 0)
            held |= dict(zip(cells[fixing].tolist(), values[fixing].tolist(), strict=True))
            note = "SSM: a concentration that was once fixed stays so, as in MT3DMS; MT3D-USGS would free it"
            renewed = before is not None and points is not before
            if renewed and held.keys() - set(cells[fixing].tolist()) and note not in self._notes:
                self._notes.append(note)
            table = (
                Table(np.array(list(held), np.intp), {"conc": np.array(list(held.values()))})
                if held
                else NO_ROWS
            )
            loads = Table(cells, {"smassrate": values}).at(np.where(points[:, 3] == LOADING, cells, -1))
            fixed.append(fixed[-1] if points is before else table)
            added.append(added[-1] if points is before else loads if len(loads.cells) else NO_ROWS)
            before = points
        return (*[Package("SSM", "cnc", tuple(fixed))] * bool(held), Package("SSM", "src", tuple(added)))

    def _dispersion(self) -> tuple[list[Floats | None], bool]:
        if not (dsp := self.names.optional("dsp")):
            return [None] * self.species, False
        options = dsp.line().text.lower() if "".join(dsp.peek()).startswith("$") else ""
        along = self._cells(dsp)
        across, vertical = along * self._by_layer(dsp), along * self._by_layer(dsp)
        each = (
            [self._cells(dsp) for _ in range(self.mobile)]
            if "multidiffusion" in options
            else [self._by_layer(dsp)] * self.mobile
        )
        return [
            np.column_stack([along, along, across, vertical, vertical, one * self._porosity]) for one in each
        ], "nocross" not in options

    def _domains(self) -> list[tuple[Domain, ...]]:
        rct, zero, species = self.names.optional("rct"), np.zeros(self._grid.size), range(self.species)
        sorption, reaction, by_cell, started, other = rct.record(5, False, least=2) if rct else [0.0] * 5
        if rct and (sorption not in range(7) or reaction not in (0, 1, 100) or other):
            raise InputError(f"{rct.name}: its ISOTHM, IREACT or IREACTION cannot be solved or approximated")

        def read(given: object, count: int) -> list[Floats]:
            return [
                (self._cells if by_cell >= 2 else self._by_layer)(rct) if given and rct else zero
                for _ in range(count)
            ]

        (density,), (still,) = read(sorption not in (0, 5), 1), read(sorption > 4, 1)
        start, first, second, decay, sorbed = (
            read(given, self.species) for given in (started, sorption, sorption, reaction, reaction)
        )
        share, found = self._porosity / (self._porosity + still + 1e-300), list[tuple[Domain, ...]]()
        for at in species:
            isotherm: Any = {2: "freundlich", 3: "langmuir"}.get(int(sorption), "linear")
            zero_order, solids = reaction == 100, density * share * (sorption != 4)
            rates = first[at], second[at], decay[at], sorbed[at]
            domains = [Domain(self._porosity, solids, *rates, zero, self._first[at], isotherm, zero_order)]
            if sorption >= 4:
                begins = start[at]
                if sorption == 4:  # an immobile domain of solids alone, in equilibrium unless it is given
                    begins = (
                        begins / np.where(first[at] > 0, first[at], np.inf) if started else self._first[at]
                    )
                domains.append(
                    Domain(still, density - solids, *rates, second[at], begins, "linear", zero_order)
                )
            found.append(tuple(domains))
        return found
