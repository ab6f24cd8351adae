"""MODFLOW's stress packages, period by period."""

from dataclasses import dataclass

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError
from remedcore._io.modflow.arrays import read_arrays
from remedcore._io.modflow.blocks import Block, Line, real
from remedcore._io.modflow.keywords import COLUMNS
from remedcore._io.modflow.loading import Model, Package, Simulation
from remedcore._io.modflow.time_series import NO_DATA, series_of


@dataclass(frozen=True, eq=False)
class Rows:
    """`cells` is (rows, 3): layer, row from the south, and column. `values` ends with each solute's."""

    cells: Indices
    values: Floats

    def where(self, kept: Flags) -> "Rows":
        return Rows(self.cells[kept], self.values[kept])

    def within(self, mask: Flags) -> "Rows":
        return self.where(mask[tuple(self.cells.T)])


def _period_blocks(package: Package, periods: int) -> dict[int, Block]:
    """Return them by their periods, counted from zero. Each holds until the next, even if it is empty."""
    found: dict[int, Block] = {}
    for block in package.blocks("period"):
        if (period := block.start.whole(2, "the period's number") - 1) <= max(found, default=-1):
            raise block.start.error("the periods' numbers must rise from 1")
        found[period] = block
        if period + 1 >= periods:  # MODFLOW reads no further
            break
    return found


def steady_periods(simulation: Simulation) -> list[bool]:
    storage = simulation.package(simulation.flow, "sto")
    blocks, found = _period_blocks(storage, len(simulation.periods)) if storage else {}, [storage is None]
    for period in range(len(simulation.periods)):
        found.append(found[-1])
        for line in simulation.folder.expanded(blocks[period]) if period in blocks else ():
            if line.key not in ("steady-state", "transient"):
                raise line.error("expected STEADY-STATE or TRANSIENT")
            found[-1] = line.key == "steady-state"
    return found[1:]


def listed(simulation: Simulation, package: Package) -> list[Rows]:
    """Return each period's rows."""
    reader, blocks = _Reader(simulation, package), _period_blocks(package, len(simulation.periods))
    found: list[Rows] = []
    for period in range(len(simulation.periods)):
        if period in blocks:
            reader.read(blocks[period])
        found.append(reader.rows(period) if period in blocks or reader.timed or not found else found[-1])
    return found


class _Reader:
    """It holds the block in force: its cells, their values and auxiliaries, and which are `timed`."""

    def __init__(self, simulation: Simulation, package: Package) -> None:
        self._simulation, self._package, self._own = simulation, package, COLUMNS[package.kind]
        auxiliaries = [
            word.lower()
            for line in package.options
            if line.key in ("auxiliary", "aux")
            for word in line.words[1:]
        ]
        self._names = [*self._own, *auxiliaries]
        named = (package.word("auxmultname"), *map(self._carried, simulation.transports))
        for name in (one for one in named if one and one not in auxiliaries):
            raise InputError(f"{package.filename}: it has no auxiliary variable {name.upper()}")
        self._multiplier, *self._solutes = (
            len(self._own) + auxiliaries.index(one) if one else None for one in named
        )
        self._series = series_of(package, simulation.periods)
        self._cells: Indices = np.empty((0, 3), np.intp)
        self._values: Floats = np.empty((0, len(self._names)))
        self._arrays: dict[str, Floats] = {}
        self.timed: list[tuple[int, int, str]] = []
        if package.option("auxdepthname"):
            simulation.uncarried["AUXDEPTHNAME"] = f"the drains' depth in {package.filename}"

    def _carried(self, model: Model) -> str:
        """Return the auxiliary variable that SSM takes for the package's concentration."""
        simulation, name = self._simulation, self._package.name
        mixing = simulation.package(model, "ssm")
        for line in mixing.lines("sources") if mixing and self._package in simulation.flow.packages else ():
            if line.key == name:
                if (kind := line.word(1, "the type of source").upper()) != "AUX":
                    simulation.uncarried[kind] = f"SSM's way of removing solute by {name}"
                return line.word(2, "the auxiliary's name").lower()
        return ""

    def read(self, block: Block) -> None:
        self.timed = []
        if self._package.option("readasarrays"):
            self._read_areal(block)
        elif self._package.option("readarraygrid"):
            arrays = self._read_arrays(block, self._simulation.shape)
            there = arrays.get(self._own[0], np.full(self._simulation.shape, NO_DATA)) != NO_DATA
            if there.any() and (missing := [name for name in self._own if name not in arrays]):
                raise block.start.error(f"{missing[0].upper()} is missing")
            self._cells = np.argwhere(there)
            self._values = np.column_stack([arrays.get(name, 0.0 * there)[there] for name in self._names])
        else:
            self._read_list(block)

    def _read_arrays(self, block: Block, shape: tuple[int, ...]) -> dict[str, Floats]:
        def shape_of(title: Line) -> tuple[int, ...]:
            if title.key not in (*self._names, "irch"):
                raise title.error(f"{title.words[0]!r} is no array of this package")
            return shape

        found = {}
        for name, values in read_arrays(self._simulation.folder, block, shape_of):
            if values is None:
                what = f"the {name} in {self._package.filename}, which follows a time-array series"
                self._simulation.uncarried["TAS"] = what
            found[name] = np.zeros(shape) if values is None else values
        return found

    def _read_areal(self, block: Block) -> None:
        """The recharge and its layers hold until given again. Each block starts its auxiliaries at zero."""
        shape = self._simulation.shape[1:]
        kept = {name: values for name, values in self._arrays.items() if name in ("irch", "recharge")}
        self._arrays = arrays = kept | self._read_arrays(block, shape)
        layers = arrays.get("irch", np.ones(shape)).ravel().astype(np.intp) - 1
        self._cells = np.column_stack([layers, *np.indices(shape).reshape(2, -1)])
        self._values = np.column_stack([arrays.get(name, np.zeros(shape)).ravel() for name in self._names])

    def _read_list(self, block: Block) -> None:
        width, rows = 3 + len(self._names), list[list[float]]()
        for line in self._simulation.folder.expanded(block):
            words = line.words
            if words and words[0].lower() == "open/close":
                kind = np.dtype([("cell", "<i4", 3), ("values", "<f8", (width - 3,))])
                if len(data := self._simulation.folder.read(words[1])) % kind.itemsize:
                    raise line.error(f"{words[1]} is not a whole number of rows of {kind.itemsize} bytes")
                records = np.frombuffer(data, kind)
                rows += np.hstack([records["cell"], records["values"]]).tolist()
                continue
            if len(words) < width:
                raise line.error(f"expected a layer, a row, a column, and {', '.join(self._names).upper()}")
            rows.append(
                [self._number(line, word, len(rows), at - 3) for at, word in enumerate(words[:width])]
            )
        table = np.array(rows, float).reshape(-1, width)
        self._cells, self._values = np.clip(table[:, :3], -1e9, 1e9).astype(np.intp) - 1, table[:, 3:]

    def _number(self, line: Line, word: str, row: int, column: int) -> float:
        if (value := real(word)) is not None and (column >= 0 or not value % 1):
            return value
        if column < 0 or word.lower() not in self._series:
            raise line.error(
                f"{word!r} is {'no whole number' if column < 0 else 'neither a number nor a time series'}"
            )
        self.timed.append((row, column, word.lower()))
        return 0.0

    def rows(self, period: int) -> Rows:
        """A time series stands for its mean over the period."""
        simulation, cells, values = self._simulation, self._cells.copy(), self._values.copy()
        count = len(self._own)
        for row, column, name in self.timed:
            values[row, column], changes = self._series[name][period]
            if changes and (column < count or column in (self._multiplier, *self._solutes)):
                simulation.uncarried["TS"] = (
                    "time series that change within a period; their means would stand"
                )
        if self._multiplier is not None:
            values[:, min(1, count - 1)] *= values[:, self._multiplier]
        if (outside := ((cells < 0) | (cells >= simulation.shape)).any(axis=1)).any():
            raise InputError(
                f"{self._package.filename}: the cell {(cells[outside][0] + 1).tolist()} is not in the grid"
            )
        cells[:, 1] = simulation.shape[1] - 1 - cells[:, 1]
        carried = [np.zeros(len(cells)) if at is None else values[:, at] for at in self._solutes]
        return Rows(cells, np.column_stack([values[:, :count], *carried]))


def recharge(simulation: Simulation, package: Package, wet: Flags) -> list[Rows]:
    """Return each period's rates in the cells that they reach. They pass dry cells, but no inactive ones."""
    layers = np.arange(len(wet))[:, None, None]
    stops = wet | (simulation.domain == 0) | bool(package.option("fixed_cell"))
    reached = np.minimum.accumulate(np.where(stops, layers, len(wet) - 1)[::-1])[::-1]
    found = [rows.within(simulation.domain > 0) for rows in listed(simulation, package)]
    for rows in found:
        rows.cells[:, 0] = reached[tuple(rows.cells.T)]
    return found
