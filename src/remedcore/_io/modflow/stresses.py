"""MODFLOW's stress packages, period by period, as an import takes them."""

from dataclasses import dataclass

import numpy as np

from remedcore._arrays import Flags, Floats, Indices
from remedcore._io.modflow.keywords import COLUMNS
from remedcore._io.modflow.loading import Model, Package, Simulation
from remedcore._io.modflow.period_blocks import AUXILIARY, require_auxiliary, tables


@dataclass(frozen=True, eq=False)
class Rows:
    """`cells` is (rows, 3): layer, row from the south, and column. `values` ends with each solute's."""

    cells: Indices
    values: Floats

    def where(self, kept: Flags) -> "Rows":
        return Rows(self.cells[kept], self.values[kept])

    def within(self, mask: Flags) -> "Rows":
        return self.where(mask[tuple(self.cells.T)])


def listed(simulation: Simulation, package: Package) -> list[Rows]:
    """Return each period's rows. A time series stands for its mean over the period."""
    own, ends = COLUMNS[package.kind], np.cumsum([0.0, *simulation.periods])
    multiplier, *solutes = (
        package.word("auxmultname"),
        *(_carried(simulation, package, one) for one in simulation.transports),
    )
    for name in filter(None, (multiplier, *solutes)):
        require_auxiliary(package, name)
    if package.option("auxdepthname"):
        simulation.uncarried["AUXDEPTHNAME"] = f"the drains' depth in {package.filename}"
    found, before = list[Rows](), None
    for period, table in enumerate(tables(simulation, package, len(simulation.periods))):
        if table is before and not table.timed:
            found.append(found[-1])
            continue
        columns, before = {name: values.copy() for name, values in table.columns.items()}, table
        for column, rows, series in table.timed:
            if series.values.ndim > 1:
                what = f"the {column.removeprefix(AUXILIARY)} in {package.filename}"
                simulation.uncarried["TAS"] = f"{what}, which follows a time-array series"
                continue
            columns[column][rows] = series.mean(*ends[period : period + 2])
            used = column in own or column.removeprefix(AUXILIARY) in (multiplier, *solutes)
            if used and series.changes(*ends[period : period + 2]):
                simulation.uncarried["TS"] = (
                    "time series that change within a period; their means would stand"
                )
        zero = np.zeros(len(table.cells))
        values = np.column_stack(
            [columns.get(name, zero) for name in (*own, *(AUXILIARY + one for one in solutes))]
        )
        if multiplier:
            values[:, min(1, len(own) - 1)] *= columns.get(AUXILIARY + multiplier, zero)
        cells = np.column_stack(np.unravel_index(table.cells, simulation.shape))
        cells[:, 1] = simulation.shape[1] - 1 - cells[:, 1]
        found.append(Rows(cells, values))
    return found


def _carried(simulation: Simulation, package: Package, model: Model) -> str:
    """Return the auxiliary variable that SSM takes for the package's concentration."""
    mixing = simulation.package(model, "ssm")
    for line in mixing.lines("sources") if mixing and package in simulation.flow.packages else ():
        if line.key == package.name:
            if (kind := line.word(1, "the type of source").upper()) != "AUX":
                simulation.uncarried[kind] = f"SSM's way of removing solute by {package.name}"
            return line.word(2, "the auxiliary's name").lower()
    return ""


def recharge(simulation: Simulation, package: Package, wet: Flags) -> list[Rows]:
    """Return each period's rates in the cells that they reach. They pass dry cells, but no inactive ones."""
    layers = np.arange(len(wet))[:, None, None]
    stops = wet | (simulation.domain == 0) | bool(package.option("fixed_cell"))
    reached = np.minimum.accumulate(np.where(stops, layers, len(wet) - 1)[::-1])[::-1]
    found = [rows.within(simulation.domain > 0) for rows in listed(simulation, package)]
    for rows in found:
        rows.cells[:, 0] = reached[tuple(rows.cells.T)]
    return found
