"""A name file of the older codes, and the arrays that its files hold."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.modflow.blocks import Folder, Line
from remedcore._io.modflow.legacy.records import Cursor, Field, fields_of, in_columns

# The units that MT3D gives a package whose own is 0.
_RESERVED = {"btn": 1, "adv": 2, "dsp": 3, "ssm": 4, "rct": 8, "gcg": 9}


class Named(NamedTuple):
    kind: str
    unit: int
    file: str
    line: Line


class NameFile:
    """In one `of_mt3d`, arrays have MT3D's own ways too. `used` has the lines that name further files."""

    def __init__(self, path: Path, of_mt3d: bool) -> None:
        self.path, self.folder, self._of_mt3d = path, Folder(path.parent), of_mt3d
        self.entries = [
            Named(
                line.key,
                line.whole(1, "the unit") or _RESERVED.get(line.key, 0),
                line.word(2, "the file's name"),
                line,
            )
            for line in self.folder.lines(path.name)
        ]
        # Files are named from where the program is run, which may be a folder further up.
        if first := self.entry("dis", "btn"):
            above = (one for one in map(Folder, path.parents[:3]) if one.find(first.file).is_file())
            self.folder = Folder(next(above, self.folder).path, self.folder.digests)
        self.cursors: dict[str, Cursor] = {}
        self.used: list[Line] = []
        self._offsets: dict[str, int] = {}

    def entry(self, *kinds: str) -> Named | None:
        return next((one for one in self.entries if one.kind in kinds), None)

    def _cursor(self, file: str) -> Cursor:
        if file not in self.cursors:
            self.cursors[file] = Cursor(file, self.folder.text(file))
        return self.cursors[file]

    def optional(self, *kinds: str) -> Cursor | None:
        return self._cursor(entry.file).past_comments() if (entry := self.entry(*kinds)) else None

    def required(self, *kinds: str) -> Cursor:
        if not (found := self.optional(*kinds)):
            raise InputError(f"{self.path.name}: it names no {' or '.join(kinds).upper()} file")
        return found

    def _on_unit(self, unit: float, line: Line) -> str:
        if not (files := [one.file for one in self.entries if one.unit == abs(unit)]):
            raise line.error(f"{self.path.name} has no file on unit {abs(unit):g}")
        return files[0]

    def on_unit(self, line: Line, at: int) -> Cursor:
        return self._cursor(self._on_unit(line.whole(at, "the unit"), line))

    def redirected(self, cursor: Cursor) -> Cursor:
        """Return the file that a list goes on in, if its first line names one."""
        if (key := "".join(cursor.peek()[:1])) not in ("external", "open/close"):
            return cursor
        if key == "external":
            return self.on_unit(cursor.line(), 1)
        self.used.append(line := cursor.line())
        return Cursor(name := line.word(1, "the file's name"), self.folder.text(name))

    def array(self, cursor: Cursor, rows: int, columns: int, whole: bool = False) -> Floats:
        """Read an array's control line, and what that points to."""
        key, line = "".join(cursor.peek()[:1]), cursor.line()
        if key == "constant":
            return np.full((rows, columns), line.real(1, "the constant"))
        if key in ("internal", "external", "open/close"):
            at, file = 1 + (key != "internal"), cursor.name
            factor, form = line.real(at, "the factor"), "".join(line.words[at + 1 : at + 2])
            if form.count("(") > form.count(")"):  # it has commas
                form = line.text[line.text.index(form) : line.text.rfind(")") + 1].split()[0]
            if key == "external":
                file = self._on_unit(line.whole(1, "the unit"), line)
            elif key == "open/close":
                self.used.append(line)
                self.cursors.pop(file := line.words[1], None)
                self._offsets.pop(file, None)
        else:
            (unit, factor), form = in_columns(line, [Field(0, 10), Field(10, 10)]), line.text[20:40].strip()
            if not unit:
                return np.full((rows, columns), factor)
            own = self._of_mt3d and 100 <= unit <= 103
            if own and unit in (101, 102):
                found = (
                    self._blocks(cursor, rows, columns)
                    if unit == 101
                    else self._zones(cursor, rows, columns, form, line)
                )
                return found * (factor or 1)
            file, form = cursor.name if own else self._on_unit(unit, line), "(BINARY)" if unit < 0 else form
            form = "(FREE)" if own and unit == 103 else form
        if "BINARY" in form.upper():
            return self._binary(file, rows, columns, whole) * (factor or 1)
        source = cursor if file == cursor.name else self._cursor(file)
        if "FREE" not in form.upper():
            return source.formatted(rows, columns, fields_of(form, line)) * (factor or 1)
        runs = 1 if self._of_mt3d and key[:1] not in "ieo" else rows
        values = [source.listed(rows * columns // runs) for _ in range(runs)]
        return np.reshape(values, (rows, columns)) * (factor or 1)

    def layers(self, cursor: Cursor, shape: tuple[int, ...], whole: bool = False) -> Floats:
        return np.array([self.array(cursor, shape[1], shape[2], whole) for _ in range(shape[0])])

    @staticmethod
    def _blocks(cursor: Cursor, rows: int, columns: int) -> Floats:
        found = np.zeros((rows, columns))
        for _ in range(int(cursor.listed(1)[0])):
            *edges, value = cursor.listed(5)
            north, south, west, east = map(int, edges)
            found[north - 1 : south, west - 1 : east] = value
        return found

    @staticmethod
    def _zones(cursor: Cursor, rows: int, columns: int, form: str, line: Line) -> Floats:
        values = np.append(0, cursor.listed(int(cursor.listed(1)[0])))
        zones = cursor.formatted(rows, columns, fields_of(form, line)).astype(np.intp)
        if not 0 <= zones.min() <= zones.max() < len(values):
            raise line.error(f"its zones must lie from 0 to {len(values) - 1}")
        return np.asarray(values[zones])

    def _binary(self, file: str, rows: int, columns: int, whole: bool) -> Floats:
        """It has a header, single or double precision, and perhaps the marks of Fortran's records."""
        data, at, count = self.folder.read(file), self._offsets.get(file, 0), rows * columns
        for size in (4,) if whole else (4, 8):
            header = 36 + 2 * size
            marked = 4 * (data[:4] == data[4 + header : 8 + header] == header.to_bytes(4, "little"))
            start = at + header + 3 * marked
            sizes = np.frombuffer(data[at + marked + header - 12 :][:8].ljust(8), "<i4")
            if len(data) >= start + size * count and (whole or sizes.prod(dtype=np.int64) == count):
                self._offsets[file] = start + size * count + marked
                found = np.frombuffer(data, "<i4" if whole else f"<f{size}", count, start)
                return found.reshape(rows, columns).astype(float)
        raise InputError(f"{file}: expected a header and {count:,} values")
