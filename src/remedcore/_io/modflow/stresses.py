"""MODFLOW's stress packages, period by period."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._errors import InputError
from remedcore._io.modflow.loading import Simulation, option

# How many values follow the cell in each package's rows, and which of them AUXMULTNAME scales.
_COLUMNS = {"ghb": (2, 1), "riv": (3, 1), "drn": (2, 1)}


@dataclass(frozen=True, eq=False)
class Rows:
    """`cells` is (rows, 3): layer, row from the south, and column. `values` ends with the concentration."""

    cells: Indices
    values: Floats

    def where(self, kept: Flags) -> "Rows":
        return Rows(self.cells[kept], self.values[kept])

    def within(self, mask: Flags) -> "Rows":
        return self.where(mask[tuple(self.cells.T)])


def _blocks(package: Any, periods: int) -> list[int | None]:
    """Return the period block in force in each period."""
    given = {header.get_transient_key() for header in package.blocks["period"].block_headers}
    blocks: list[int | None] = []
    for period in range(periods):
        blocks.append(period if period in given else blocks[-1] if blocks else None)
    return blocks


def steady_periods(simulation: Simulation) -> list[bool]:
    if (storage := simulation.package(simulation.flow, "sto")) is None:
        return [True] * len(simulation.periods)
    blocks = _blocks(storage, len(simulation.periods))
    return [block is not None and bool(storage.steady_state.get_data(block)) for block in blocks]


def _carried_by(simulation: Simulation, package: Any) -> str | None:
    """Return the auxiliary variable that SSM takes for a package's concentration."""
    sources = option(simulation.package(simulation.transport, "ssm"), "sources")
    for name, kind, auxiliary in () if sources is None else sources:
        if str(name).lower() == package.package_name.lower():
            if str(kind).lower() != "aux":
                simulation.uncarried[str(kind).upper()] = f"SSM's way of removing solute by {name}"
            return str(auxiliary).lower()
    return None


def _auxiliaries(package: Any) -> list[str]:
    named = option(package, "auxiliary")
    return [] if named is None else [str(word).lower() for word in named[0]][1:]


def listed(simulation: Simulation, package: Any) -> list[Rows]:
    """Return each period's rows in active cells."""
    count, scaled = _COLUMNS.get(package.package_type, (1, 0))
    multiplier, carried = option(package, "auxmultname"), _carried_by(simulation, package)
    if option(package, "auxdepthname"):
        simulation.uncarried["AUXDEPTHNAME"] = f"the drains' depth in {package.filename}"
    found: list[Rows] = []
    blocks = _blocks(package, len(simulation.periods))
    for period, block in enumerate(blocks):
        if period and block == blocks[period - 1] and not _series_files(package):
            found.append(found[-1])
            continue
        data = None if block is None else package.stress_period_data.get_data(block)
        if data is None or not len(data):
            found.append(Rows(np.empty((0, 3), np.intp), np.empty((0, count + 1))))
            continue
        fields = {name.lower(): name for name in data.dtype.names}
        keys = [*list(fields)[1 : 1 + count], carried, multiplier and str(multiplier).lower()]
        if missing := [key for key in keys if key and key not in fields]:
            raise InputError(f"{package.filename}: it has no auxiliary variable {missing[0].upper()}")
        columns = [
            [_number(simulation, package, given, period) for given in data[fields[key]]]
            if key
            else [usual] * len(data)
            for key, usual in zip(keys, [0.0] * (count + 1) + [1.0], strict=True)
        ]
        values, cells = (
            np.array(columns[:-1]).T,
            np.array(data[fields["cellid"]].tolist(), np.intp).reshape(-1, 3),
        )
        values[:, scaled] *= columns[-1]
        if (outside := ((cells < 0) | (cells >= simulation.domain.shape)).any(axis=1)).any():
            raise InputError(
                f"{package.filename}: the cell {(cells[outside][0] + 1).tolist()} is not in the grid"
            )
        cells[:, 1] = simulation.lattice.shape[0] - 1 - cells[:, 1]
        found.append(Rows(cells, values))
    return found


def _series_files(package: Any) -> list[Any]:
    return [
        one
        for one in package.model_or_sim.packagelist
        if one.package_type == "ts" and one.parent_file is package
    ]


def _number(simulation: Simulation, package: Any, given: Any, period: int) -> float:
    """A name stands for a time series' mean over the period."""
    try:
        return float(given.lower().replace("d", "e") if isinstance(given, str) else given)
    except ValueError:
        pass
    for file in _series_files(package):
        if (name := str(given).lower()) in (
            names := [str(one).lower() for one in option(file, "time_series_namerecord")[0]]
        ):
            at, table = names.index(name), np.array(option(file, "timeseries").tolist(), float)
            method, scale = (
                next(
                    (
                        rows[0][at % len(rows[0])]
                        for key in (f"{record}", f"{record}_single")
                        if (rows := option(file, key)) is not None
                    ),
                    usual,
                )
                for record, usual in (("interpolation_methodrecord", "linear"), ("sfacrecord", 1.0))
            )
            times, values = table[table[:, 1 + at] != 3e30][:, [0, 1 + at]].T
            start, end = np.cumsum([0.0, *simulation.periods])[period : period + 2]
            knots = (
                np.unique(np.clip([start, *times, end], start, end))
                if end > start
                else np.array([start, start + 1])
            )
            middles, stepwise = (knots[:-1] + knots[1:]) / 2, str(method).lower() == "stepwise"
            means = (
                values[np.maximum(np.searchsorted(times, middles) - 1, 0)]
                if stepwise
                else np.interp(middles, times, values)
            )
            if np.ptp(means if stepwise else np.interp(knots, times, values)) > 1e-9 * np.abs(means).max():
                simulation.uncarried["TS"] = (
                    "time series that change within a period; their means would stand"
                )
            return float(scale) * float(np.average(means, weights=np.diff(knots)))
    raise InputError(f"{package.filename}: {given!r} is neither a number nor a time series")


def recharge(simulation: Simulation, package: Any) -> list[Rows]:
    """Return each period's rates as rows, in the cells that they reach."""
    found = listed(simulation, package) if package.package_type == "rch" else _arrays(simulation, package)
    active = simulation.domain > 0
    # The first active layer at or under each cell, or the last layer if there is none.
    reached = np.minimum.accumulate(
        np.where(active, np.arange(len(active))[:, None, None], len(active) - 1)[::-1]
    )[::-1]
    for rows in found if not option(package, "fixed_cell") else ():
        rows.cells[:, 0] = reached[tuple(rows.cells.T)]
    return found


def _arrays(simulation: Simulation, package: Any) -> list[Rows]:
    """Each array holds until it is given again."""
    shape, names = simulation.lattice.shape, _auxiliaries(package)
    if option(package, "_tas_filerecord") is not None:
        simulation.uncarried["TAS"] = f"the recharge in {package.filename}, which follows a time-array series"
        return [Rows(np.empty((0, 3), np.intp), np.empty((0, 2)))] * len(simulation.periods)
    multiplier, carried = str(option(package, "auxmultname")).lower(), _carried_by(simulation, package)
    now = {"irch": np.zeros(shape), "recharge": np.zeros(shape), "aux": np.zeros((len(names), *shape))}
    places, found = np.indices(shape).reshape(2, -1), []
    for period in range(len(simulation.periods)):
        for key, before in now.items():
            if before.size and (given := getattr(package, key).get_data(period, apply_mult=True)) is not None:
                now[key] = np.asarray(given, float).reshape(before.shape)[..., ::-1, :]
        extra = dict(zip(names, now["aux"], strict=True))
        rates = now["recharge"] * extra.get(multiplier, 1.0)
        values = np.column_stack(
            [rates.ravel(), np.broadcast_to(extra.get(str(carried), 0.0), shape).ravel()]
        )
        cells = np.column_stack([now["irch"].ravel().astype(np.intp), *places])
        found.append(Rows(cells, values))
    return found
