"""A copy of a model of the older codes, with a plan's wells and the stress periods that those need."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from remedcore._aquifer.cells.definition import System
from remedcore._errors import InputError
from remedcore._io.modflow.copies import Copy, LocalNames, Piece, WellRow, renamed
from remedcore._io.modflow.legacy.mt3d import TYPES, Transport
from remedcore._io.modflow.legacy.name_files import Named, NameFile
from remedcore._io.modflow.legacy.reading import BY_PERIODS, OlderModel
from remedcore._io.modflow.legacy.stresses import Span
from remedcore._io.modflow.well_file import STEM

_LINK = f"{STEM}.ftl"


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
        if not self._same and model.flow.entry("lak"):
            raise InputError(
                "LAK's stress periods cannot be cut; give the site periods that end when the model's do"
            )
        for names in filter(None, (model.flow, model.solutes)):
            self._names = names
            lines = [line for entry in names.entries for line in self._entry(entry)]
            if names is model.flow:
                unit = max(100, *(one.unit + 1 for one in names.entries))
                lines.append(f"WEL {unit} {self._add(f'{STEM}.wel', list(self._well_file()))}")
            elif not names.entry("ssm"):
                raise InputError(f"{names.path.name}: it names no SSM file, which MT3D needs for any well")
            self.copy.name_files.append(self._add(names.path.name, lines))

    def _name(self, name: str) -> str:
        """The transport's files stand beside the flow's, and apart only if they did before."""
        apart = self._names.path.parent != self._model.flow.path.parent
        return "mt3d_" * apart + self._local(name)

    def _add(self, name: str, lines: list[str]) -> str:
        self.copy.add(own := self._name(name), lines)
        return own

    def _entry(self, entry: Named) -> Iterator[str]:
        names: NameFile = self._names
        if entry.kind == "wel":
            return
        if entry.kind in BY_PERIODS and not self._same:
            self.copy.notes.append(f"{entry.file} is left out, as it goes by the model's own stress periods")
            return
        own = _LINK if entry.kind == "ftl" else self._name(entry.file)
        if entry.kind in ("list", "global", "ftl") or (
            entry.kind.startswith("data") and entry.file not in names.folder.digests
        ):
            self.copy.outputs.append(own)
        elif entry.kind.startswith("lmt"):
            kept = [line.text for line in names.folder.lines(entry.file) if line.key != "output_file_name"]
            self._add(entry.file, [f"OUTPUT_FILE_NAME {_LINK}", *kept])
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
            self.copy.notes.append(
                f"{entry.file}: a head that changes within a period does so in each part of it"
            )
        return texts[: spans[0].start] + [line for lines in self._by_piece(texts, spans) for line in lines]

    def _by_piece(self, texts: list[str], spans: list[Span]) -> Iterator[list[str]]:
        for period, own in groupby(self._pieces, lambda one: min(one.period, len(spans) - 1)):
            start, end, again = spans[period]
            for at, _ in enumerate(own):
                yield again if at and again is not None else texts[start:end]

    def _steps(self, piece: Piece) -> tuple[float, int, float]:
        """Return its length on the transport's clock, its number of steps, and their growth."""
        ends = self._system.periods[min(piece.period, len(self._system.periods) - 1)].strides
        lengths = np.diff(ends, prepend=0)
        return (
            piece.length * (piece.high - piece.low),
            piece.steps(ends),
            float(lengths[-1] / lengths[max(len(ends) - 2, 0)]),
        )

    def _flow_periods(self) -> Iterator[str]:
        for piece in self._pieces:
            own, (length, count, growth) = (
                self._system.periods[min(piece.period, len(self._system.periods) - 1)],
                self._steps(piece),
            )
            yield f"{length * own.pace:.12g} {count} {growth:.10g} {'SS' if own.steady else 'TR'}"

    def _transport_periods(self, transport: Transport) -> Iterator[str]:
        for piece in self._pieces:
            own, (length, count, growth) = min(piece.period, len(transport.periods) - 1), self._steps(piece)
            yield f"{_ten(length)}{count:10}{_ten(growth)}" + " SSTATE" * getattr(
                transport.periods[own].steps, "steady", False
            )
            yield transport.step_lines[own]

    def _well_file(self) -> Iterator[str]:
        """The model's own wells are written out with the plan's, as there can be only one such file."""
        model, free = self._model, self._model.basics.free
        tables, periods = model.tables.get("wel"), []
        for piece in self._pieces:
            rows = [(one.cell, one.rate(piece)) for one in self._wells]
            if tables and len((table := tables[min(piece.period, len(tables) - 1)]).cells):
                cells = (self._system.grid.address(cell) for cell in table.cells)
                rows[:0] = zip(cells, table.columns["q"].tolist(), strict=True)
            periods.append(rows)
        yield f"{max(1, *map(len, periods)):10}{0:10}"
        if self._system.origin.code == "MODFLOW-NWT":
            yield f"SPECIFY {model.stresses.ramp!r} 0"
        for rows in periods:
            yield f"{len(rows):10}{0:10}"
            yield from (
                "".join(f"{at:10}" for at in cell) + (f" {rate!r}" if free else _ten(rate))
                for cell, rate in rows
            )

    def _sources(self, texts: list[str], transport: Transport) -> Iterator[str]:
        """What a site does without keeps its rows, which MT3D passes over, but not its arrays."""
        first, flow, count = transport.count_line, self._model.flow, len(self._wells)
        if any(not flow.entry(kind) for kind in self._model.areal):
            raise InputError("a model without its RCH or EVT cannot be written, as SSM has arrays for them")
        yield from texts[: first - 1]
        yield " T" + texts[first - 1][2:]
        yield f"{int(float(texts[first][:10].split()[0])) + 2 * count:10}{texts[first][10:]}"
        areal = self._by_piece(texts, [one.span for one in transport.sources])
        for piece, lines in zip(self._pieces, areal, strict=True):
            rows = transport.sources[min(piece.period, len(transport.sources) - 1)].points.tolist()
            for one in (one for one in self._wells if any(one.carried)):
                carried = dict(zip(map(int, self._system.origin.models), one.carried, strict=True))
                rows.append(
                    [*one.cell, TYPES["wel"], *(carried.get(at, 0.0) for at in range(transport.species))]
                )
            yield from (*lines, f"{len(rows):10}")
            for *cell, kind, values in ((*row[:4], row[4:]) for row in rows):
                several = "".join(f" {one!r}" for one in values) * (len(values) > 1)
                yield "".join(f"{int(at):10}" for at in cell) + f"{_ten(values[0])}{int(kind):10}{several}"
