"""A copy of a simulation, with a plan's wells and the stress periods that those need."""

import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path

import numpy as np

from remedcore._aquifer.cells.definition import System
from remedcore._arrays import Floats
from remedcore._io.modflow.blocks import Line
from remedcore._io.modflow.copies import Copy, LocalNames, Piece, WellRow, renamed
from remedcore._io.modflow.layering import step_ends
from remedcore._io.modflow.leaving_out import LeftOut
from remedcore._io.modflow.loading import Listing, entries
from remedcore._io.modflow.six.contents import Part, contents
from remedcore._io.modflow.well_file import STEM

# The blocks in which a line's second word is a file, and the words that a file follows.
_NAMING = ("timing", "models", "exchanges", "solutiongroup", "packages")
_BEFORE_FILES = ("filein", "open/close", "fileout")


def _block(name: str, lines: list[str]) -> list[str]:
    return [f"BEGIN {name}", *(f"  {line}" for line in lines), f"END {name.split()[0]}", ""]


class Copier:
    """If some `times` are given, the copy saves what is needed at those in the files `saved`, model by model.

    Otherwise it has the user's own output.
    """

    def __init__(
        self, system: System, pieces: list[Piece], wells: list[WellRow], times: Floats | None = None
    ) -> None:
        origin, self._pieces, self._wells, self._times = system.origin, pieces, wells, times
        self._system, self.copy, self._left_out = system, Copy(), LeftOut(origin.without)
        self._flow, transports = contents(
            Path(origin.simulation), Path(origin.transport) if origin.transport else None, origin.without
        )
        self._solutes = {
            one.name.lower(): origin.models.index(one.name) for one in transports if one.name in origin.models
        }
        self._parts = {(one.listing, one.name.lower()): one for one in (self._flow, *transports)}
        self._dropped = {one.name for one in entries(self._flow.name_file)} - {
            one.name for one in self._flow.entries
        }
        self._apart, self._written, self.saved = (
            bool(origin.transport),
            dict[Path, str](),
            [""] * len(origin.models),
        )
        # The model may itself be such a copy.
        taken = {one.name for one in entries(self._flow.name_file)}
        self._stem = next(name for at in count(1) if (name := STEM + str(at) * (at > 1)) not in taken)
        for listing in dict.fromkeys(one.listing for one in self._parts.values()):
            self._listing = listing
            self.copy.sources.append(listing.folder)
            self._home = ("flow/" if self._listing is self._flow.listing else "transport/") * self._apart
            self._local = LocalNames()
            self.copy.name_files.append(self._home + "mfsim.nam")
            self._file("mfsim.nam", None)

    def _add(self, name: str, lines: list[str]) -> str:
        self.copy.add(self._home + name, lines)
        return name

    def _output(self, name: str) -> str:
        self.copy.outputs.append(self._home + (own := self._local(name)))
        self._written[self._listing.folder.find(name).resolve()] = self._home + own
        return own

    def _input(self, name: str, plain: bool) -> str:
        """Copy a file; a `plain` one holds only numbers. The flow's output is found where it will be."""
        if written := self._written.get(self._listing.folder.find(name).resolve()):
            return Path(os.path.relpath(written, self._home or ".")).as_posix()
        if self._home + self._local(name) not in self.copy.files:
            if plain:
                self.copy.files[self._home + self._local(name)] = self._listing.folder.read(name)
            else:
                self._file(name, None)
        return self._local(name)

    def _file(self, name: str, part: Part | None, kind: str = "") -> str:
        """Copy a file of blocks, and all that it names. `part` is the model that it belongs to."""
        self.copy.files[self._home + self._local(name)], lines = b"", []
        blocks = list(self._listing.folder.blocks(name))
        for block in blocks:
            title, own = (
                " ".join(block.start.words[1:]),
                list(self._lines(block.name, block.lines, part, kind)),
            )
            if block.name == "period":
                first = [
                    at
                    for at, one in enumerate(self._pieces)
                    if one.period + 1 == block.start.whole(2, "the period")
                ]
                title = f"PERIOD {first[0] + 1}" if first else ""
            elif block.name == "continuous":
                title = self._relinked(block.start).split(None, 1)[1]
            elif (
                kind == "ssm"
                and block.name == "fileinput"
                and not any(one.name == "sources" for one in blocks)
            ):
                lines += _block("SOURCES", self._source(part))
            lines += _block(title, own) if title else []
        if kind == "ssm" and not any(one.name in ("sources", "fileinput") for one in blocks):
            lines += _block("SOURCES", self._source(part))
        return self._add(self._local(name), lines)

    def _relinked(self, line: Line) -> str:
        text, words = line.text, line.words
        for before, name in zip(map(str.lower, words), words[1:], strict=False):
            if before == "fileout" or (before == "list" and len(words) == 2):
                text = renamed(text, name, self._output(name))
            elif before in _BEFORE_FILES and line.key == "ats6":
                text = renamed(text, name, self._file(name, None, "ats"))
            elif before in _BEFORE_FILES:
                text = renamed(
                    text,
                    name,
                    self._input(name, before == "open/close" or line.key.startswith(("gwf", "netcdf"))),
                )
        return text

    def _lines(self, block: str, lines: list[Line], part: Part | None, kind: str) -> Iterator[str]:
        if block == "packages" and part:
            yield from self._packages(part)
        elif block in _NAMING:
            yield from filter(None, (self._named(block, line) for line in lines))
        elif kind == "tdis" and block in ("dimensions", "perioddata"):
            yield from (
                [f"NPER {len(self._pieces)}"]
                if block == "dimensions"
                else (f"{length} {len(ends)} {growth}" for length, ends, growth in self._periods())
            )
        elif kind == "ats" and block == "dimensions":
            yield f"MAXATS {len(self._pieces)}"
        elif kind == "ats" and block == "perioddata":
            for at, piece in enumerate(self._pieces, start=1):
                yield from (
                    " ".join([str(at), *line.words[1:]])
                    for line in lines
                    if line.whole(0, "IPERATS") == piece.period + 1
                )
        else:
            for line in lines:
                gone = (kind == "ssm" and line.key in self._dropped) or (
                    self._times is not None and line.text.lower() == "continue"
                )
                if not gone:
                    yield (
                        line.text
                        if line.text[0].isdigit() and "file" not in line.text.lower()
                        else self._relinked(line)
                    )
            yield from self._source(part) if (kind, block) == ("ssm", "sources") else ()

    def _named(self, block: str, line: Line) -> str:
        """Return a line of mfsim.nam, without the models that are left out."""
        if line.key == "mxiter":
            return line.text
        gone = {
            one.words[2].lower()
            for one in self._listing.names.lines("models")
            if self._left_out.drops(one.key.removesuffix("6"), one.words[2])
        }
        kind, (_, file, *names) = line.key.replace("6", ""), line.words
        kept = [name for name in names if name.lower() not in gone]
        if (len(kept) < len(names) and (block != "solutiongroup" or not kept)) or self._left_out.drops(
            kind, ""
        ):
            return ""
        if block == "exchanges" and not self._listing.folder.find(file).is_file():
            return renamed(line.text, file, self._local(file))
        part = self._parts.get((self._listing, names[0].lower())) if block == "models" else None
        return " ".join([line.words[0], f"'{self._file(file, part, kind)}'", *kept])

    def _packages(self, part: Part) -> Iterator[str]:
        model = 0 if part is self._flow else self._solutes.get(part.name.lower())
        own = self._times is not None and model is not None
        for entry in entries(part.name_file):
            if not self._left_out.drops(entry.kind, entry.name) and not (own and entry.kind == "oc"):
                yield f"{entry.kind.upper()}6 '{self._file(entry.file, part, entry.kind)}' '{entry.name}'"
        if part is self._flow:
            yield f"WEL6 {self._add(f'{self._stem}.wel', self._well_file())} {self._stem}"
        elif not any(entry.kind == "ssm" for entry in part.entries):
            lines = _block("OPTIONS", []) + _block("SOURCES", self._source(part))
            yield f"SSM6 {self._add(f'{self._stem}_{len(self.copy.files)}.ssm', lines)}"
        if own and model is not None:
            yield f"OC6 {self._add(f'{self._stem}_{model}.oc', self._saving(part, model))}"

    def _source(self, part: Part | None) -> list[str]:
        model = part and self._solutes.get(part.name.lower())
        return [f"{self._stem} AUX SOLUTE{model}"] if model else []

    def _well_file(self) -> list[str]:
        solutes = " ".join(f"SOLUTE{at + 1}" for at in range(len(self._solutes)))
        lines = _block("OPTIONS", [*[f"AUXILIARY {solutes}"] * bool(solutes), "BOUNDNAMES", "SAVE_FLOWS"])
        lines += _block("DIMENSIONS", [f"MAXBOUND {max(len(self._wells), 1)}"])
        for at, piece in enumerate(self._pieces, start=1):
            rows = [
                " ".join(map(str, (*one.cell, one.rate(piece), *one.carried, one.name)))
                for one in self._wells
            ]
            lines += _block(f"PERIOD {at}", rows)
        return lines

    def _periods(self) -> Iterator[tuple[float, Floats, float]]:
        """Yield each one's length, the ends of its steps, and their growth."""
        listing: Listing = self._listing
        for piece in self._pieces:
            line = listing.period_lines[min(piece.period, len(listing.period_lines) - 1)]
            growth, own = (
                line.real(2, "TSMULT"),
                self._system.periods[min(piece.period, len(self._system.periods) - 1)],
            )
            length = (
                piece.length
                * (own.pace if listing is self._flow.listing else 1)
                * bool(line.real(0, "PERLEN"))
            )
            steps = piece.steps(step_ends(line.whole(1, "NSTP"), growth))
            yield length * (piece.high - piece.low), step_ends(steps, growth), growth

    def _saving(self, part: Part, model: int) -> list[str]:
        """A flow model that runs apart saves all, under the names by which the transport looks for it."""
        what, names = "CONCENTRATION" if model else "HEAD", {}
        if not model and self._apart and (oc := part.package("oc")):
            names = {
                line.key.upper(): line.words[2]
                for line in oc.options
                if line.key in ("head", "budget") and line.words[1].lower() == "fileout"
            }
        names = {
            key: self._output(name) for key, name in ({what: f"{self._stem}_{model}.bin"} | names).items()
        }
        self.saved[model], lines, time = (
            self._home + names[what],
            _block("OPTIONS", [f"{key} FILEOUT '{name}'" for key, name in names.items()]),
            0.0,
        )
        assert self._times is not None
        for at, (piece, (_, ends, _)) in enumerate(zip(self._pieces, self._periods(), strict=True), start=1):
            shares = (self._times - time) / (length := piece.length * (piece.high - piece.low))
            after = np.searchsorted(ends, shares[(shares > 0) & (shares < 1)])
            steps = " ".join(map(str, sorted({len(ends), *(after + 1).tolist(), *after.tolist()} - {0})))
            every = (self._apart and not model) or self._listing.tdis.option("ats6") or len(steps) > 200
            lines += _block(
                f"PERIOD {at}", [f"SAVE {key} {'ALL' if every else f'STEPS {steps}'}" for key in names]
            )
            time += length
        return lines
