"""The PERIOD blocks of MODFLOW 6, as a table for each period. Its cells are places among all the user's."""

import math
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from remedcore._aquifer.cells.definition import NO_ROWS, Table, Timed
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError
from remedcore._io.modflow.arrays import read_arrays
from remedcore._io.modflow.blocks import Block, Line, real
from remedcore._io.modflow.keywords import COLUMNS
from remedcore._io.modflow.loading import Listing, Package
from remedcore._io.modflow.time_series import NO_DATA, series_of

# An auxiliary variable's column has its name after this.
AUXILIARY = "auxiliary "
_CELL = {3: "a layer, a row, a column", 2: "a layer, a cell", 1: "a cell"}
_LAYER = ("irch", "ievt")


def period_blocks(package: Package, periods: int) -> dict[int, Block]:
    """Return them by their periods, counted from zero. Each holds until the next, even if it is empty."""
    found: dict[int, Block] = {}
    for block in package.blocks("period"):
        if (period := block.start.whole(2, "the period's number") - 1) <= max(found, default=-1):
            raise block.start.error("the periods' numbers must rise from 1")
        found[period] = block
        if period + 1 >= periods:  # MODFLOW reads no further
            break
    return found


def steady_periods(listing: Listing, storage: Package | None) -> list[bool]:
    blocks, found = period_blocks(storage, len(listing.periods)) if storage else {}, [storage is None]
    for period in range(len(listing.periods)):
        found.append(found[-1])
        for line in listing.folder.expanded(blocks[period]) if period in blocks else ():
            if line.key not in ("steady-state", "transient"):
                raise line.error("expected STEADY-STATE or TRANSIENT")
            found[-1] = line.key == "steady-state"
    return found[1:]


def auxiliaries(package: Package) -> list[str]:
    lines = (line for line in package.options if line.key in ("auxiliary", "aux"))
    return [word.lower() for line in lines for word in line.words[1:]]


def require_auxiliary(package: Package, name: str) -> str:
    """Return its column."""
    if name not in auxiliaries(package):
        raise InputError(f"{package.filename}: it has no auxiliary variable {name.upper()}")
    return AUXILIARY + name


def places(addresses: Floats, shape: tuple[int, ...], file: str) -> Indices:
    """Take cells (rows, axes) as MODFLOW counts them."""
    cells = np.clip(addresses, -1e9, 1e9).astype(np.intp).reshape(-1, len(shape)) - 1
    if (outside := ((cells < 0) | (cells >= shape)).any(axis=1)).any():
        raise InputError(f"{file}: the cell {(cells[outside][0] + 1).tolist()} is not in the grid")
    return np.asarray(np.ravel_multi_index(tuple(cells.T), shape))


def tables(
    listing: Listing, package: Package, periods: int, columns: Sequence[str] = (), lasting: bool = False
) -> list[Table]:
    """Its `columns` are those of its kind, unless given. Periods that share a block share their table.

    An auxiliary array that a block leaves out is zero, or if they are `lasting`, the one given before.
    """
    reader, found = Reader(listing, package, columns or COLUMNS[package.kind], lasting), [NO_ROWS]
    blocks = period_blocks(package, periods)
    for period in range(periods):
        found.append(reader.read(blocks[period]) if period in blocks else found[-1])
    return found[1:]


class Reader:
    def __init__(self, listing: Listing, package: Package, own: Sequence[str], lasting: bool = False) -> None:
        self._folder, self._shape, self._package, self._own = package.folder, listing.shape, package, own
        self._names = [*own, *(AUXILIARY + one for one in auxiliaries(package))]
        self.series = series_of(package, listing.shape[1:] or listing.shape)
        self._kept: dict[str, Floats | str] = {}
        self._lasting, self._notes = lasting, listing.notes

    def read(self, block: Block) -> Table:
        if self._package.option("readasarrays"):
            return self._areal(block)
        if not self._package.option("readarraygrid"):
            return self._listed(block)
        arrays = self._with_kept(self._arrays(block, self._shape), own=False)
        whole = self._table(np.arange(math.prod(self._shape)), arrays)
        there = (whole.columns[self._own[0]] != NO_DATA) & (self._own[0] in arrays)
        if there.any() and (missing := [name for name in self._own if name not in arrays]):
            raise block.start.error(f"{missing[0].upper()} is missing")
        return whole.at(np.where(there, whole.cells, -1))

    def _arrays(self, block: Block, shape: tuple[int, ...]) -> dict[str, Floats | str]:
        def column(name: str) -> str:
            return name if name in (*self._own, *_LAYER) else AUXILIARY + name

        def shape_of(title: Line) -> tuple[int, ...]:
            if column(title.key) not in (*self._names, *_LAYER):
                raise title.error(f"{title.words[0]!r} is no array of this package")
            return shape

        found = {column(name): values for name, values in read_arrays(self._folder, block, shape_of)}
        for name in (one for one in found.values() if isinstance(one, str) and one not in self.series):
            raise block.start.error(f"there is no time-array series {name.upper()}")
        return found

    def _table(self, cells: Indices, arrays: dict[str, Floats | str]) -> Table:
        columns, timed = {name: np.zeros(len(cells)) for name in self._names}, []
        for name, values in arrays.items():
            if isinstance(values, str):
                timed.append(Timed(name, np.arange(len(cells)), self.series[values]))
            elif name in columns:
                columns[name] = values.ravel()
        return Table(cells, columns, tuple(timed))

    def _with_kept(self, given: dict[str, Floats | str], own: bool) -> dict[str, Floats | str]:
        """Add what holds from earlier blocks: the package's `own` arrays or not, and lasting auxiliaries."""
        kept = {
            name: values
            for name, values in self._kept.items()
            if (self._lasting if name.startswith(AUXILIARY) else own)
        }
        if self._lasting:  # MODFLOW 6.8 drops a time-array series that a block does not name again
            kept = {name: values for name, values in kept.items() if not isinstance(values, str)}
        note = (
            f"{self._package.filename}: an auxiliary array that a period leaves out keeps its values, as in "
            "MODFLOW 6.8; some earlier versions set it to zero"
        )
        if note not in self._notes and any(name.startswith(AUXILIARY) for name in kept.keys() - given):
            self._notes.append(note)
        self._kept = kept | given
        return self._kept

    def _areal(self, block: Block) -> Table:
        """The package's own arrays hold until given again."""
        shape = self._shape[1:] or self._shape
        arrays = self._with_kept(self._arrays(block, shape), own=True)
        layers = np.ravel(next((arrays[name] for name in _LAYER if name in arrays), np.ones(shape)))
        addresses = np.column_stack([layers, *np.indices(shape).reshape(len(shape), -1) + 1])
        return self._table(
            places(addresses[:, -len(self._shape) :], self._shape, self._package.filename), arrays
        )

    def _listed(self, block: Block) -> Table:
        axes, parts, timed = len(self._shape), [], defaultdict[tuple[str, str], list[int]](list)
        width, lines = axes + len(self._names), list(self._folder.expanded(block))
        with suppress(ValueError):
            plain = np.array([line.words[:width] for line in lines], float)
            if plain.shape[1:] == (width,) and np.isfinite(plain).all() and not (plain[:, :axes] % 1).any():
                parts, lines = list(plain), []
        for line in lines:
            if (words := line.words) and words[0].lower() == "open/close":
                kind = np.dtype([("cell", "<i4", (axes,)), ("values", "<f8", (width - axes,))])
                if len(data := self._folder.read(words[1])) % kind.itemsize:
                    raise line.error(f"{words[1]} is not a whole number of rows of {kind.itemsize} bytes")
                records = np.frombuffer(data, kind)
                parts += list(np.hstack([records["cell"], records["values"]]))
                continue
            if len(words) < width:
                names = ", ".join(name.removeprefix(AUXILIARY) for name in self._names)
                raise line.error(f"expected {_CELL[axes]}, and {names.upper()}")
            values = [real(word) for word in words[:width]]
            for at, (word, value) in enumerate(zip(words, values, strict=False)):
                if at < axes and (value is None or value % 1):
                    raise line.error(f"{word!r} is no whole number")
                if value is None and word.lower() not in self.series:
                    raise line.error(f"{word!r} is neither a number nor a time series")
                if value is None:
                    timed[self._names[at - axes], word.lower()].append(len(parts))
            parts.append(np.array([value or 0.0 for value in values]))
        table = np.reshape(parts, (-1, width))
        return Table(
            places(table[:, :axes], self._shape, self._package.filename),
            dict(zip(self._names, table[:, axes:].T.copy(), strict=True)),
            tuple(Timed(column, np.array(rows), self.series[name]) for (column, name), rows in timed.items()),
        )
