"""A user's own model with other conductivities, boundary levels, recharge, sorption and sources."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from remedcore._aquifer.cells.definition import Package, System, Table
from remedcore._aquifer.departures import Departure
from remedcore._arrays import Floats, Indices

_LEVELS = {"chd": "head", "ghb": "bhead", "riv": "stage", "drn": "elev"}
_SOURCES = {"cnc": "conc", "src": "smassrate"}


def boundaries(system: System) -> tuple[dict[int, Indices], int]:
    """Number the boundaries that have a level. Return each cell's by package, and how many there are.

    One package often holds several, so a boundary is a group of its cells that touch, if only at a corner.
    """
    if "boundaries" not in system.known:
        grid, found, count = system.grid, {}, 0
        ends = np.hstack([grid.faces.ends, grid.faces.ends[::-1], np.tile(np.arange(grid.size), (2, 1))])
        beside = csr_array((np.ones(ends.shape[1]), tuple(ends)), (grid.size, grid.size))
        for at, package in enumerate(system.packages):
            if package.kind in _LEVELS:
                cells = np.unique(np.concatenate([one.cells for one in set(package.tables)]))
                groups, group = connected_components(beside[cells] @ beside[cells].T, directed=False)
                found[at] = np.zeros(grid.size, np.intp)
                found[at][cells], count = count + group, count + groups
        system.known["boundaries"] = found, count
    return system.known["boundaries"]  # type: ignore[no-any-return]


def acted_on(system: System) -> dict[str, bool]:
    """Return, for each factor of a departure, whether the system has anything that it changes."""
    packages = (*system.packages, *(one for solute in system.solutes for one in solute.packages))

    def given(package: Package, names: Mapping[str, float]) -> bool:
        return any(
            np.any(table.columns.get(name, 0)) or name in (one.column for one in table.timed)
            for table in set(package.tables)
            for name in names
        )

    solutes = len(system.solutes)
    return {
        "recharge": any(given(one, _factors(one, solutes, Departure(recharge=2))) for one in packages),
        "source": any(given(one, _factors(one, solutes, Departure(source=2))) for one in packages),
        "sorption": any((one.kd * one.solids).any() for own in system.solutes for one in own.domains),
    }


def departed(system: System, departure: Departure, conductivity: Floats) -> System:
    """`conductivity` is the departure's factor in each cell."""
    numbers = boundaries(system)[0] if any(departure.rises) else {}
    if (conductivity != 1).any():
        system = replace(system, conduction=system.conduction.scaled(conductivity[system.grid.faces.ends]))
    if not departure.stresses and departure.sorption == 1:
        return system
    count, rises = len(system.solutes), np.array(departure.rises)

    def changed(package: Package, rise: Floats | None = None) -> Package:
        if not (factors := _factors(package, count, departure)) and rise is None:
            return package
        distinct = {
            one: _changed(one, factors, _LEVELS.get(package.kind), rise) for one in set(package.tables)
        }
        return replace(package, tables=tuple(distinct[one] for one in package.tables))

    return replace(
        system,
        packages=tuple(
            changed(one, rises[numbers[at]] if at in numbers else None)
            for at, one in enumerate(system.packages)
        ),
        solutes=tuple(
            replace(
                solute,
                domains=tuple(replace(one, kd=departure.sorption * one.kd) for one in solute.domains),
                packages=tuple(map(changed, solute.packages)),
            )
            for solute in system.solutes
        ),
    )


def _factors(package: Package, solutes: int, departure: Departure) -> dict[str, float]:
    """Return those on its columns. What water carries as it leaves is no source."""
    found = {"recharge": departure.recharge} if package.kind == "rch" else {}
    if package.kind in _SOURCES:
        found[_SOURCES[package.kind]] = departure.source
    elif package.kind != "evt":
        found |= {f"solute {at}": departure.source for at in range(solutes)}
    return {name: factor for name, factor in found.items() if factor != 1}


def _changed(table: Table, factors: Mapping[str, float], level: str | None, rise: Floats | None) -> Table:
    def change(name: str, values: Floats, rows: Indices | slice) -> Floats:
        if name != level or rise is None:
            return values * factors[name] if name in factors else values
        added = rise[table.cells[rows]]
        if level == "head" and "multiplier" in table.columns:
            added = added / np.where(times := table.columns["multiplier"][rows], times, 1)
        return np.maximum(values + added, table.columns["rbot"][rows] if level == "stage" else -np.inf)

    timed = []
    for one in table.timed:
        values = one.series.values.reshape(len(one.series.times), -1)
        values = change(one.column, np.broadcast_to(values, (len(values), len(one.rows))), one.rows)
        timed.append(one._replace(series=one.series._replace(values=values)))
    columns = {name: change(name, values, slice(None)) for name, values in table.columns.items()}
    return Table(table.cells, columns, tuple(timed))
