"""A copy of a model of the older codes, with a plan's wells and the stress periods that those need."""

from collections.abc import Iterator
from itertools import count, groupby
from pathlib import Path

import numpy as np

from remedcore._aquifer.cells.definition import Period, System
from remedcore._errors import InputError
from remedcore._io.modflow.copies import Copy, LocalNames, Piece, WellRow, renamed
from remedcore._io.modflow.legacy.mt3d import TYPES, Transport
from remedcore._io.modflow.legacy.name_files import Named, NameFile
from remedcore._io.modflow.legacy.reading import BY_PERIODS, OlderModel
from remedcore._io.modflow.legacy.records import Cursor
from remedcore._io.modflow.legacy.stresses import LEAST_RAMP, Span
from remedcore._io.modflow.well_file import STEM

_LINK, _LINK_UNIT = f"{STEM}.ftl", 333
_HEADS = f"{STEM}.hds"
_LINKING = [f"OUTPUT_FILE_NAME {_LINK}", f"OUTPUT_FILE_UNIT {_LINK_UNIT}", "OUTPUT_FILE_HEADER EXTENDED"]
# A text file on a unit that we never read is taken along, as the program may, unless it is larger than this.
_LARGEST_TABLE = 1e6

_Row = tuple[tuple[int, ...], tuple[float, ...]]


def _ten(value: float) -> str:
    """Return a number in ten columns, the first of them blank."""
    texts = (
        f"{value:.{digits}g}".replace("e+0", "e").replace("e-0", "e-").replace("e+", "e")
        for digits in range(9, 0, -1)
    )
    return next(text for text in texts if len(text) < 10).rjust(10)


class OlderCopier:
    def __init__(self, system: System, pieces: list[Piece], wells: list[WellRow]) -> None:
        origin, self._system, self._pieces, self._wells = system.origin, system, pieces, wells
        self._model = model = OlderModel(
            Path(origin.simulation), Path(origin.transport) if origin.transport else None, origin.without
        )
        self._same = [one.period for one in pieces] == list(range(len(model.basics.periods)))
        self.copy, self._local = Copy(), LocalNames()
        for names in filter(None, (model.flow, model.solutes)):
            self._names = names
            self.copy.sources.append(names.folder)
            lines = [line for entry in names.entries for line in self._entry(entry)]
            if names is model.flow:
                lines += self._added(count(max(100, *(one.unit + 1 for one in names.entries))))
            elif not names.entry("ssm"):
                raise InputError(f"{names.path.name}: it names no SSM file, which MT3D needs for any well")
            self.copy.name_files.append(self._add(names.path.name, lines))

    def _added(self, free: Iterator[int]) -> Iterator[str]:
        """Yield the lines that the flow model's name file gains."""
        model, units = self._model, (unit for unit in free if unit != _LINK_UNIT)
        yield f"WEL {next(units)} {self._add(f'{STEM}.wel', self._well_file())}"
        if model.transport and not model.flow.entry("lmt6", "lmt7", "lmt8"):
            yield f"LMT6 {next(units)} {self._add(f'{STEM}.lmt', _LINKING)}"
        if not self._same:
            lines = [f"HEAD SAVE UNIT {(unit := next(units))}"]
            for at, piece in enumerate(self._pieces, start=1):
                lines += [f"PERIOD {at} STEP {self._steps(piece)[1]}", "SAVE HEAD", "PRINT BUDGET"]
            yield f"OC {next(units)} {self._add(f'{STEM}.oc', lines)}"
            yield f"DATA(BINARY) {unit} {_HEADS}"
            self.copy.notes.append(f"the stress periods are cut anew, and {_HEADS} gets the heads of each")

    def _name(self, name: str) -> str:
        """The transport's files stand beside the flow's, and apart only if they did before."""
        apart = self._names.folder.path != self._model.flow.folder.path
        return "mt3d_" * apart + self._local(name)

    def _add(self, name: str, lines: list[str]) -> str:
        self.copy.add(own := self._name(name), lines)
        return own

    def _entry(self, entry: Named) -> Iterator[str]:
        names: NameFile = self._names
        if entry.kind == "wel" or (entry.file == _HEADS and not self._same):
            return
        if entry.kind in BY_PERIODS and not self._same:
            if entry.kind != "oc":
                self.copy.notes.append(f"{entry.file} is left out, as it goes by the model's stress periods")
            return
        own = _LINK if entry.kind == "ftl" else self._name(entry.file)
        path = names.folder.find(entry.file)
        table = entry.kind == "data" and path.is_file() and path.stat().st_size < _LARGEST_TABLE
        unread = entry.kind.startswith("data") and entry.file not in names.folder.digests and not table
        if entry.kind in ("list", "global", "ftl") or unread:
            self.copy.outputs.append(own)
        elif entry.kind.startswith("lmt"):
            lines = names.folder.lines(entry.file)
            kept = [one.text for one in lines if one.key not in ("output_file_name", "output_file_unit")]
            self._add(entry.file, [*_LINKING[:2], *kept])
        elif entry.file in names.cursors:
            self._add(entry.file, self._text(entry))
        else:
            self.copy.files[own] = names.folder.read(entry.file)
        yield renamed(entry.line.text, entry.file, own)

    def _text(self, entry: Named) -> list[str]:
        names, cursor, transport = self._names, self._names.cursors[entry.file], self._model.transport
        texts = list(cursor.texts)
        for line in (one for one in names.used if one.file == entry.file):
            self.copy.files[own := self._name(line.words[1])] = names.folder.read(line.words[1])
            texts[line.number - 1] = renamed(line.text, line.words[1], own)
        if transport and entry.kind == "ssm":
            return list(self._sources(texts, transport))
        if self._same:
            return texts
        if transport and entry.kind == "btn":
            size = texts[transport.size_line]
            texts[transport.size_line] = f"{size[:30]}{len(self._pieces):10}{size[40:]}"
            return texts[: transport.time_lines] + list(self._transport_periods(transport))
        if entry.kind == "dis":
            first = next(at for at, text in enumerate(texts) if not text.startswith("#"))
            words = texts[first].replace(",", " ").split()
            texts[first] = " ".join([*words[:3], str(len(self._pieces)), *words[4:]])
            return texts[: cursor.at - len(self._model.basics.periods)] + list(self._flow_periods())
        if not (spans := self._model.stresses.spans.get(entry.file)):
            return texts
        if entry.kind == "chd" and any(one.timed for one in self._model.tables["chd"]):
            return self._list_file(list(self._fixed_heads()))
        return texts[: spans[0].start] + [line for lines in self._by_piece(texts, spans) for line in lines]

    def _fixed_heads(self) -> Iterator[list[_Row]]:
        """Each part of a period gets its own part of the change."""
        tables, time = self._model.tables["chd"], 0.0
        for piece in self._pieces:
            table, start = tables[min(piece.period, len(tables) - 1)], time
            time += self._steps(piece)[0] * self._period(piece).pace
            heads = (table.over(start, end).get("head", ()) for end in (start, time))
            yield list(
                zip(map(self._system.grid.address, table.cells), zip(*heads, strict=True), strict=True)
            )

    def _list_file(self, periods: list[list[_Row]]) -> list[str]:
        lines, free = [f"{max(1, *map(len, periods)):10}{0:10}"], self._model.basics.free
        for rows in periods:
            lines.append(f"{len(rows):10}{0:10}")
            for cell, values in rows:
                numbers = (f" {one}" if free else _ten(one) for one in values)
                lines.append("".join([*(f"{at:10}" for at in cell), *numbers]))
        return lines

    def _period(self, piece: Piece) -> Period:
        return self._system.periods[min(piece.period, len(self._system.periods) - 1)]

    def _by_piece(self, texts: list[str], spans: list[Span]) -> Iterator[list[str]]:
        for period, own in groupby(self._pieces, lambda one: min(one.period, len(spans) - 1)):
            start, end, again = spans[period]
            for at, _ in enumerate(own):
                yield again if at and again is not None else texts[start:end]

    def _steps(self, piece: Piece) -> tuple[float, int, float]:
        """Return its length on the transport's clock, its number of steps, and their growth."""
        ends = self._period(piece).strides
        lengths = np.diff(ends, prepend=0)
        return (
            piece.length * (piece.high - piece.low),
            piece.steps(ends),
            float(lengths[-1] / lengths[max(len(ends) - 2, 0)]),
        )

    def _flow_periods(self) -> Iterator[str]:
        for piece in self._pieces:
            own, (length, steps, growth) = self._period(piece), self._steps(piece)
            yield f"{length * own.pace:.12g} {steps} {growth:.10g} {'SS' if own.steady else 'TR'}"

    def _transport_periods(self, transport: Transport) -> Iterator[str]:
        for piece in self._pieces:
            own, (length, steps, growth) = min(piece.period, len(transport.periods) - 1), self._steps(piece)
            steady = getattr(transport.periods[own].steps, "steady", False)
            yield f"{_ten(length)}{steps:10}{_ten(growth)}{' SSTATE' * steady}"
            yield transport.step_lines[own]

    def _well_file(self) -> list[str]:
        """The model's own wells are written out after the plan's, as there can be only one such file."""
        tables, periods = self._model.tables.get("wel"), []
        for piece in self._pieces:
            rows: list[_Row] = [(one.cell, (one.rate(piece),)) for one in self._wells]
            if tables and len((table := tables[min(piece.period, len(tables) - 1)]).cells):
                rows += zip(map(self._system.grid.address, table.cells), zip(table.columns["q"]), strict=True)
            periods.append(rows)
        lines, ramp = self._list_file(periods), self._model.stresses.ramp
        if self._system.origin.code == "MODFLOW-NWT" and ramp > LEAST_RAMP:
            lines.insert(1, f"SPECIFY {ramp} 0")
            self.copy.notes.append(
                f"NWT cuts the rate of a plan's well too, once less than {ramp:.0%} of its cell is wet"
            )
        return lines

    def _sources(self, texts: list[str], transport: Transport) -> Iterator[str]:
        """Rows are paired with the wells in order, so each of the plan's that runs has one, and comes first.

        What a site does without keeps its rows, which MT3D passes over, but not its arrays.
        """
        first, species = transport.count_line, list(map(int, self._system.origin.models))
        yield from texts[: first - 1]
        yield " T" + texts[first - 1][2:]
        most = Cursor("SSM", texts[first]).record(2, False, least=1)
        yield f"{int(most[0]) + 2 * len(self._wells):10}{int(most[1]):10}"
        areal = [
            self._by_piece(texts, [one.spans[kind] for one in transport.sources])
            for kind, package in self._model.areal.items()
            if self._model.flow.entry(package)
        ]
        for piece, *arrays in zip(self._pieces, *areal, strict=True):
            rows: list[list[float]] = []
            for one in (one for one in self._wells if one.rate(piece)):
                carried = dict(zip(species, one.carried, strict=True))
                rows.append(
                    [*one.cell, TYPES["wel"], *(carried.get(at, 0) for at in range(transport.species))]
                )
            rows += transport.sources[min(piece.period, len(transport.sources) - 1)].points.tolist()
            yield from (*(line for lines in arrays for line in lines), f"{len(rows):10}")
            for layer, row, column, kind, *values in rows:
                several = "".join(f" {one}" for one in values) * (len(values) > 1)
                yield f"{layer:10.0f}{row:10.0f}{column:10.0f}{_ten(values[0])}{kind:10.0f}{several}"
