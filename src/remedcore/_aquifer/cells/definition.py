"""A user's own model, in terms that MODFLOW 6, the older MODFLOWs and MT3D all share.

Arrays are by active cell, or by face. Lengths and times are the model's, and water that enters is positive.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from remedcore._aquifer.cells.chemistry import Domain
from remedcore._aquifer.cells.grid import CellGrid, Remembering
from remedcore._arrays import Flags, Floats, Indices
from remedcore._kernels.dispersion import Form
from remedcore._kernels.faces import wet_thickness

Kind = Literal["chd", "wel", "ghb", "riv", "drn", "rch", "evt", "hfb", "cnc", "src"]
Scheme = Literal["none", "upstream", "central", "tvd"]


class Filling(NamedTuple):
    """A cell's wet thickness is its head over its `bottom`, but from `least` to `full`."""

    bottom: Floats
    least: Floats
    full: Floats
    rounding: float = 0.0

    @classmethod
    def of(cls, bottom: Floats, full: Floats, convertible: Flags, rounding: float = 0.0) -> "Filling":
        return cls(bottom, np.where(convertible, 0, full), full, rounding)

    @property
    def convertible(self) -> Flags:
        return np.asarray(self.least < self.full)

    def wet(self, head: Floats) -> tuple[Floats, Floats]:
        """Return it, and its derivative."""
        wet, slope = np.empty((2, len(head)))
        wet_thickness(head, self.bottom, self.least, self.full, self.rounding, wet, slope)
        return wet, slope


class Rewetting(NamedTuple):
    """A dry cell is wet again once the head under it, or if its `threshold` is positive beside it, is that
    far over its bottom. It then gets a `share` of that head's height, or `of_threshold`, of the threshold.
    """

    threshold: Floats
    share: float
    interval: int
    of_threshold: bool


@dataclass(frozen=True, eq=False)
class Conduction:
    """The faces' laws and their table, as the kernels take them. `leaning` times the heads adds to each fall.

    A cell that `dries` leaves the model once its head is at its bottom. `conductivity` is the mean along the
    layers, by which a screen's rate is shared. `retabled` returns the table for factors (2, faces) on each
    face's two conductivities.
    """

    filling: Filling
    law: Indices
    table: Floats
    dries: Flags
    conductivity: Floats
    retabled: Callable[[Floats], Floats]
    leaning: csr_array | None = None
    rewetting: Rewetting | None = None

    def scaled(self, factors: Floats) -> "Conduction":
        retabled = partial(_on_top, self.retabled, factors)
        return replace(self, table=self.retabled(factors), retabled=retabled)


def _on_top(retabled: Callable[[Floats], Floats], factors: Floats, more: Floats) -> Floats:
    return retabled(factors * more)


class Storage(NamedTuple):
    """What a unit rise in head stores in a full cell, and what a unit of wet thickness does.

    If it is `confined_only`, a cell that is not full has no elastic storage.
    """

    filling: Filling
    elastic: Floats
    drainable: Floats
    confined_only: bool


class TimeSeries(NamedTuple):
    """`values` is (times,), or (times, rows)."""

    times: Floats
    values: Floats
    method: Literal["stepwise", "linear", "linearend"]

    def at(self, time: float) -> Floats:
        last = int(np.clip(np.searchsorted(self.times, time, side="right") - 1, 0, len(self.times) - 1))
        if self.method == "stepwise" or last + 1 == len(self.times) or time < self.times[0]:
            return np.asarray(self.values[last])
        share = (time - self.times[last]) / (self.times[last + 1] - self.times[last])
        return np.asarray((1 - share) * self.values[last] + share * self.values[last + 1])

    def _knots(self, start: float, end: float) -> Floats:
        inside = (self.times > start + 1e-9 * end) & (self.times < end * (1 - 1e-9))
        return np.array([start, *self.times[inside], end])

    def mean(self, start: float, end: float) -> Floats:
        knots = self._knots(start, end)
        values = [self.at(time) for time in (knots[:-1] + knots[1:]) / 2]
        return np.asarray(np.average(values, axis=0, weights=np.diff(knots)) if end > start else values[0])

    def changes(self, start: float, end: float) -> bool:
        knots = self._knots(start, end)
        values = [self.at(time) for time in (knots[:-1] + np.diff(knots) * [[0.25], [0.75]]).ravel()]
        return bool(np.ptp(values, axis=0).max() > 1e-9 * np.abs(values).max())

    def over(self, start: float, end: float) -> Floats:
        """Return what a time step takes."""
        return self.at(end) if self.method == "linearend" else self.mean(start, end)


class Timed(NamedTuple):
    column: str
    rows: Indices
    series: TimeSeries


@dataclass(frozen=True, eq=False)
class Table:
    """A package's rows in one period. Some of their values follow time series."""

    cells: Indices
    columns: Mapping[str, Floats]
    timed: tuple[Timed, ...] = ()

    def over(self, start: float, end: float) -> dict[str, Floats]:
        found = {**self.columns, **{one.column: self.columns[one.column].copy() for one in self.timed}}
        for column, rows, series in self.timed:
            found[column][rows] = series.over(start, end)
        return found

    def at(self, cells: Indices) -> "Table":
        """Return the same in other cells, without the rows whose cell is negative."""
        kept, timed = cells >= 0, []
        for column, rows, series in self.timed:
            values = series.values[:, kept[rows]] if series.values.ndim > 1 else series.values
            timed.append(Timed(column, (kept.cumsum() - 1)[rows[kept[rows]]], series._replace(values=values)))
        return Table(cells[kept], {name: values[kept] for name, values in self.columns.items()}, tuple(timed))


NO_ROWS = Table(np.empty(0, np.intp), {})


@dataclass(frozen=True, eq=False)
class Package:
    """A table for each stress period, whose columns have MODFLOW 6's names. A barrier's cells are faces.

    Beside those it may have a `multiplier`; `solute 0` and so on, for what entering water carries; a drain's
    `depth`; and for a well the height of the `ramp` over which it fails as its cell drains.
    What `sinks` passes dry cells. Water that leaves takes no more than the table's concentration of the
    solutes that are `left_behind`.
    """

    name: str
    kind: Kind
    tables: tuple[Table, ...]
    sinks: bool = False
    left_behind: frozenset[int] = frozenset()


@dataclass(frozen=True, eq=False)
class Solute:
    """Its `domains` are the mobile one and then any others. `dispersion` is the kernels' table by cell.

    It has cross terms if it is `crossed`; if they are `lagged`, they go by a step's first concentrations.
    """

    name: str | None
    domains: tuple[Domain, ...]
    scheme: Scheme
    form: Form
    dispersion: Floats | None
    packages: tuple[Package, ...]
    lagged: bool = False
    crossed: bool = True


class Carrier(NamedTuple):
    """The water that holds the solutes: the cells that take part, and their wet thickness.

    The `older` equations are MT3D's, in which a cell leaves once no more than the `thinnest` share is wet.
    """

    active: Flags
    filling: Filling
    older: bool
    thinnest: float | None = None


class Stepping(NamedTuple):
    """MT3D's steps within each step of flow. Without a `first`, a Courant number sets it."""

    first: float
    growth: float
    longest: float
    courant: float
    explicit: bool
    steady: bool


class Period(NamedTuple):
    """The ends of its steps of flow and of transport, as shares of its length.

    A flow model that is run apart may have a clock of its own, which goes `pace` times as fast.
    """

    length: float
    steady: bool
    strides: Floats
    steps: Floats | Stepping
    pace: float = 1.0


class Origin(NamedTuple):
    """The files that a model came from, what was left out of them, and a digest of all that were read."""

    code: Literal["MODFLOW 6", "MODFLOW-2005", "MODFLOW-NWT"]
    simulation: str
    transport: str | None
    without: tuple[str, ...]
    models: tuple[str, ...]
    digest: str


@dataclass(frozen=True, eq=False)
class System(Remembering):
    """`first_head` is the model's own guess or start. A step of transport ends at each of the `stops`."""

    grid: CellGrid
    conduction: Conduction
    storage: Storage | None
    first_head: Floats
    packages: tuple[Package, ...]
    periods: tuple[Period, ...]
    carrier: Carrier
    solutes: tuple[Solute, ...]
    origin: Origin
    stops: Floats = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Rough(Remembering):
    """A quicker stand-in, with about so many `steps`, and with solute only within a `window` of cells.

    For `screening`, flow has as few steps as it can, and dispersion no cross terms.
    """

    steps: int
    window: Flags
    screening: bool


@dataclass(frozen=True, eq=False)
class Cells:
    """A system as a site uses it: from the stress period `start` on, with rates that may change at the
    start of the site's periods `changes`.
    """

    system: System
    start: int
    changes: frozenset[int] = frozenset()
    rough: Rough | None = None
