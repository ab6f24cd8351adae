"""What the packages do in one step of flow."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from remedcore._aquifer.cells.definition import Package, System, Table
from remedcore._arrays import Flags, Floats, Indices
from remedcore._kernels.faces import Law

# The shapes of ramps, by the factors of s, s^2 and s^3: straight, a well's, and a drain's under Newton.
_RAMPS = np.array([[1.0, 0, 0], [0, 3, -2], [0, 2, -1]])


class Leaks(NamedTuple):
    """Each lets in ramp(h) (rate + conductance (level - h)), where h counts only from `low` to `high`.

    The ramp rises from 0 at its `foot` to 1 at a height of `rise` above that; with none, it is always 1.
    """

    rate: Floats
    conductance: Floats
    level: Floats
    low: Floats
    high: Floats
    foot: Floats
    rise: Floats
    shape: Floats

    def inflow(self, head: Floats) -> tuple[Floats, Floats]:
        """Return it and its derivative, given the head in each one's cell."""
        inflow = self.rate + self.conductance * (self.level - np.clip(head, self.low, self.high))
        slope = -self.conductance * ((head > self.low) & (head < self.high))
        if len(own := np.flatnonzero(self.rise)):
            (a, b, c), up = _RAMPS[self.shape[own].astype(int)].T, (head - self.foot)[own] / self.rise[own]
            s = up.clip(0, 1)
            ramp, steep = s * (a + s * (b + s * c)), (a + s * (2 * b + 3 * s * c)) * (s == up)
            slope[own] = ramp * slope[own] + steep / self.rise[own] * inflow[own]
            inflow[own] *= ramp
        return inflow, slope


class Entries(NamedTuple):
    """Rows that let water in or out: their cells and packages, and by (solutes, rows) the concentration
    that entering water has, and whether leaving water has no more than that.
    """

    cells: Indices
    owner: Indices
    carried: Floats
    capped: Flags

    @classmethod
    def joined(cls, parts: list["Entries"]) -> "Entries":
        return cls._make(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))


class Held(NamedTuple):
    cells: Indices
    values: Floats


@dataclass(frozen=True, eq=False)
class Stress:
    """The `leaks` belong to the `entries`, of which some `sink`; the `heads` belong to the `fixed` ones.

    `gain` and `barrier` are the kernels', by face, for the `walls`.
    By solute: what is `held` fixed, and what is `added`.
    """

    leaks: Leaks
    entries: Entries
    sink: Flags
    fixed: Entries
    heads: Floats
    gain: Floats | None
    barrier: Floats | None
    walls: list[Held]
    held: tuple[Held, ...]
    added: tuple[tuple[Held, Flags], ...]

    @cached_property
    def varying(self) -> tuple[Indices, Leaks]:
        """The leaks that depend on the head."""
        own = np.flatnonzero((self.leaks.conductance != 0) | (self.leaks.rise != 0))
        return own, Leaks._make(part[own] for part in self.leaks)


def tables_in(system: System, period: int) -> tuple[Table, ...]:
    """Two periods for which this is the same differ only by their time series."""
    packages = (*system.packages, *(one for solute in system.solutes for one in solute.packages))
    return tuple(one.tables[min(period, len(one.tables) - 1)] for one in packages)


class Clock(NamedTuple):
    """A step's stress period, and its start and end: on the flow model's clock, and on the transport's."""

    period: int
    flow: tuple[float, float]
    transport: tuple[float, float]


def _rows(packages: tuple[Package, ...], period: int, span: tuple[float, float]) -> Iterator["_Rows"]:
    for owner, package in enumerate(packages):
        if len((table := package.tables[min(period, len(package.tables) - 1)]).cells):
            yield _Rows(owner, package, table.cells, table.over(*span))


class _Rows(NamedTuple):
    owner: int
    package: Package
    cells: Indices
    columns: Mapping[str, Floats]

    def scaled(self, name: str) -> Floats:
        return self.columns[name] * self.columns.get("multiplier", 1.0)

    def entries(self, solutes: int) -> Entries:
        count = len(self.cells)
        carried = [self.columns.get(f"solute {at}", np.zeros(count)) for at in range(solutes)]
        capped = np.array([at in self.package.left_behind for at in range(solutes)], bool)
        shape = solutes, count
        return Entries(
            self.cells,
            np.full(count, self.owner),
            np.reshape(carried, shape),
            np.broadcast_to(capped[:, None], shape),
        )

    def leaks(self, system: System) -> Iterator[Floats]:
        """Yield tables whose rows are those of `Leaks`."""
        given, kind, grid = self.columns, self.package.kind, system.grid

        def table(**values: Floats | float) -> Floats:
            values = {"low": -np.inf, "high": np.inf} | values
            return np.array([np.broadcast_to(values.get(key, 0.0), len(self.cells)) for key in Leaks._fields])

        if kind == "wel":
            rate, foot = self.scaled("q"), grid.bottom[self.cells]
            yield table(rate=rate, foot=foot, rise=np.where(rate < 0, given.get("ramp", 0.0), 0.0), shape=1)
        elif kind == "rch":
            yield table(rate=self.scaled("recharge") * grid.area[self.cells])
        elif kind == "ghb":
            yield table(conductance=self.scaled("cond"), level=given["bhead"])
        elif kind == "riv":
            yield table(conductance=self.scaled("cond"), level=given["stage"], low=given["rbot"])
        elif kind == "drn":
            depth, shape = given.get("depth", 0.0), 2 * bool(system.conduction.filling.rounding)
            low = given["elev"] + np.minimum(depth, 0)
            yield table(
                conductance=self.scaled("cond"), level=low, low=low, foot=low, rise=np.abs(depth), shape=shape
            )
        else:  # evaporation is straight within each segment of its depth
            most, surface = self.scaled("rate") * grid.area[self.cells], given["surface"]
            count = sum(name.startswith("pxdp") for name in given)
            depths: list[Floats | float] = [0.0, *(given[f"pxdp {at}"] for at in range(count)), 1.0]
            shares: list[Floats | float] = [
                given.get("petm0", 1.0),
                *(given[f"petm {at}"] for at in range(count)),
                0.0,
            ]
            for at in range(count + 1):
                high = surface - depths[at] * given["depth"]
                height = np.maximum(
                    (depths[at + 1] - depths[at]) * given["depth"], 1e-9 * np.abs(high) + 1e-9
                )
                low = high - height
                conductance = most * (shares[at] - shares[at + 1]) / height
                yield table(conductance=conductance, level=low, low=low, high=high)


def stress_at(system: System, clock: Clock) -> Stress:
    solutes = len(system.solutes)
    nothing = _Rows(0, Package("", "chd", ()), np.empty(0, np.intp), {}).entries(solutes)
    leaks, entries, sink = [np.empty((len(Leaks._fields), 0))], [nothing], [np.empty(0, bool)]
    fixed, heads, walls = [nothing], [np.empty(0)], []
    for rows in _rows(system.packages, clock.period, clock.flow):
        if rows.package.kind == "chd":
            fixed.append(rows.entries(solutes))
            heads.append(rows.scaled("head"))
        elif rows.package.kind == "hfb":
            walls.append(Held(rows.cells, rows.columns["hydchr"]))
        else:
            for table in rows.leaks(system):
                leaks.append(table)
                entries.append(rows.entries(solutes))
                sink.append(np.full(len(rows.cells), rows.package.sinks))
    held, added = [], []
    for solute in system.solutes:
        own = list(_rows(solute.packages, clock.period, clock.transport))
        held.append(_joined([one for one in own if one.package.kind == "cnc"], "conc"))
        sources = [one for one in own if one.package.kind == "src"]
        sinking = [np.full(len(one.cells), one.package.sinks) for one in sources]
        added.append((_joined(sources, "smassrate"), np.concatenate([np.empty(0, bool), *sinking])))
    # Of two fixed heads in one cell, the later holds.
    every = Entries.joined(fixed)
    last = len(every.cells) - 1 - np.unique(every.cells[::-1], return_index=True)[1]
    return Stress(
        Leaks(*np.hstack(leaks)),
        Entries.joined(entries),
        np.concatenate(sink),
        Entries._make(part[..., last] for part in every),
        np.concatenate(heads)[last],
        *barriers(system, walls),
        walls,
        tuple(held),
        tuple(added),
    )


def _joined(parts: list[_Rows], name: str) -> Held:
    cells = np.concatenate([np.empty(0, np.intp), *(one.cells for one in parts)])
    return Held(cells, np.concatenate([np.empty(0), *(one.scaled(name) for one in parts)]))


def barriers(system: System, walls: list[Held]) -> tuple[Floats | None, Floats | None]:
    """A characteristic that is not positive is minus a factor on the conductance.

    Where a face's conductance goes with one cell's thickness alone, or with neither's, any barrier is such a
    factor: that of the full cells.
    """
    if not walls:
        return None, None
    grid, conduction, (faces, values) = (
        system.grid,
        system.conduction,
        map(np.concatenate, zip(*walls, strict=True)),
    )
    gain, barrier = np.ones(len(grid.faces.width)), np.zeros(len(grid.faces.width))
    np.multiply.at(gain, faces[values <= 0], -values[values <= 0])
    np.add.at(barrier, faces[values > 0], 1 / (values * grid.faces.width[faces])[values > 0])
    own = np.flatnonzero((barrier > 0) & ((conduction.law <= Law.UPSTREAM) | grid.faces.vertical))
    height = np.where(grid.faces.staggered, grid.sills()[:, 2], grid.thickness[grid.faces.ends].mean(axis=0))
    height, (first, _, constant) = np.where(grid.faces.vertical, 1, height)[own], conduction.table[own, :3].T
    full = np.where(
        conduction.law[own] == Law.UPSTREAM, first * grid.thickness[grid.faces.ends[0, own]], constant
    )
    gain[own] *= height / (height + gain[own] * full * barrier[own] + 1e-300)
    barrier[own] = 0
    return gain, barrier
