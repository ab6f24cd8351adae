"""Turn a MODFLOW 6 simulation into a site file, with arrays and tables beside it."""

import tempfile
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming
from remedcore._io.gis.coordinates import LOCAL, look_like_degrees
from remedcore._io.modflow import properties, solutes, stresses
from remedcore._io.modflow.drafting import SITE_FILE, Draft
from remedcore._io.modflow.loading import Model, Package, Simulation
from remedcore._io.modflow.period_blocks import steady_periods
from remedcore._io.modflow.stresses import Rows
from remedcore._io.modflow.walls import plugs
from remedcore._io.saving import prepare_folder, write
from remedcore._io.site.site_file import FORMAT, read_site
from remedcore._io.solute_tables import RESERVED
from remedcore._io.toml_files import figure, toml_key
from remedcore._io.units import site_units
from remedcore._planning.problem.study import Study

# Each package's type of boundary, and the columns of its table.
_BOUNDARIES = {
    "chd": ("fixed", ("head",)),
    "ghb": ("general_head", ("head", "conductance")),
    "riv": ("river", ("stage", "conductance", "bottom")),
    "drn": ("drain", ("elevation", "conductance")),
    "wel": ("flux", ("flux",)),
    "cnc": ("fixed", ("concentration",)),
}
_ZERO_UNLESS_GIVEN = ("bulk_density", "diffusion", "distribution_coefficient", "decay")
_ONLY_LAYERED = ("vertical_conductivity", "vertical_dispersivity")
_MOST_PLUGS = 1000
# Up to so many cells, a model with fixed concentrations gets a finer mesh.
_FEW_CELLS = 50_000


def import_site(folder: Path, out: Path, waived: Iterable[str]) -> tuple[list[Path], list[str]]:
    """Write the site. Return its files, the site file last, and warnings. No other file is replaced."""
    waived = {name.strip().upper().removesuffix("6") for name in waived}
    with blaming(str(folder)):
        importer = _Importer(Simulation(folder, waived))
        files, uncarried = importer.files(), importer.simulation.uncarried
        if blocking := [name for name in uncarried if name.removesuffix("6") not in waived]:
            listed = "; ".join(f"{name} ({uncarried[name]})" for name in blocking)
            raise InputError(f"a site cannot hold {listed}. To go on without: --ignore {','.join(blocking)}")
    with tempfile.TemporaryDirectory() as trial:
        for name, text in files.items():
            Path(trial, name).write_text(text, "utf-8")
        try:
            Study(read_site(Path(trial, SITE_FILE), {}))
        except InputError as error:
            cause = str(error).replace(f"{Path(trial, SITE_FILE)}: ", "").replace(f"{trial}/", "")
            raise InputError(f"{folder}: the model makes no usable site: {cause}") from None
    prepare_folder(out)
    for name, text in files.items():
        if (out / name).exists() and not (
            (out / name).is_file() and (out / name).read_bytes() == text.encode()
        ):
            raise InputError(f"{out / name}: exists already and differs; choose another folder")
    for name, text in files.items():
        write(out / name, text.encode())
    left_out = [f"left out: {name} ({what})" for name, what in uncarried.items()]
    return [out / name for name in files], [*left_out, *dict.fromkeys(importer.notes)]


class _Importer:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.notes = simulation, simulation.notes
        fixed = np.zeros((len(simulation.periods), *simulation.shape), bool)
        for package in simulation.packages(simulation.flow, "chd"):
            for held, rows in zip(fixed, stresses.listed(simulation, package), strict=True):
                held[tuple(rows.cells.T)] = True
        dry = properties.dry_for_good(simulation) & ~fixed.any(axis=0)
        self._active = (simulation.domain > 0) & ~dry
        if not self._active.any():
            raise InputError("no cell is active" + "; all start dry" * bool(dry.any()))
        if dry.any():
            self.notes.append(
                f"NPF: {dry.sum():,} cells start dry, and without NEWTON or REWET they stay inactive"
            )
        # MODFLOW ignores other stresses in a cell whose head is fixed.
        self._free = self._active & ~fixed
        self._draft, self._layered = Draft(self._active.max(axis=0)), len(self._active) > 1
        self._steady = steady_periods(simulation, simulation.package(simulation.flow, "sto"))
        length, time = simulation.units
        for unit, key, assumed in ((length, "LENGTH_UNITS", "metres"), (time, "TIME_UNITS", "days")):
            if unit is None:
                self.notes.append(
                    f"the model has no {key}, so [units] says {assumed}; correct it if that is wrong"
                )
        self._units = site_units(length or "m", time or "d", None, "mg/L", "kg")
        names = [model.name for model in simulation.transports]
        # The only solute needs no name.
        self._names = [name + "_" * (name.lower() in RESERVED) if len(names) > 1 else "" for name in names]

    def files(self) -> dict[str, str]:
        simulation, draft, lattice = self.simulation, self._draft, self.simulation.lattice
        top = {"format": FORMAT, "title": f"{simulation.flow.name}, from MODFLOW 6"}
        draft.section("", top | {"crs": LOCAL if look_like_degrees(lattice.corners) else None})
        draft.section("", {"crs": simulation.crs}, commented=True)
        draft.section("[units]", {"length": self._units.length, "time": self._units.time})
        if simulation.transports:
            draft.remark(
                "MODFLOW names no unit of concentration. Bulk density and Kd only count as a product."
            )
            draft.section("", {"concentration": self._units.concentration})
        self._mesh()
        self._aquifer()
        for package in simulation.packages(simulation.flow, *_BOUNDARIES):
            self._boundary(package)
        for model, name in zip(simulation.transports, self._names, strict=True):
            for package in simulation.packages(model, "cnc"):
                self._boundary(package, name)
            self._sources(model, name)
        self._time()
        self._what_to_add()
        return draft.files()

    def _mesh(self) -> None:
        lattice, active = self.simulation.lattice, self._active.any(axis=0)
        keys = {
            "origin": lattice.frame.origin if any(lattice.frame.origin) else None,
            "angle": lattice.frame.angle or None,
            "x": lattice.x,
            "y": lattice.y,
            "active": None
            if active.all()
            else self._draft.array_file("active", np.asarray(active, np.float64)),
        }
        self._draft.section("[mesh]", keys)
        self._draft.remark("An even number of elements along each side of a cell puts a node at its centre.")
        held = any(self.simulation.packages(model, "cnc") for model in self.simulation.transports)
        finer = held and active.sum() * len(self._active) <= _FEW_CELLS
        if held:
            less = "a third" if finer else "two thirds"
            self.notes.append(f"CNC: a patch of few cells may give off {less} less solute than in MODFLOW")
        self._draft.section("", {"divisions": 4 if finer else 2, "quasi_3d": self._layered or None})

    def _aquifer(self) -> None:
        simulation, draft, surfaces = (
            self.simulation,
            self._draft,
            properties.surfaces(self.simulation, self._active),
        )
        found = {"bottom": surfaces[1:]} | properties.of_flow(simulation, self._active, not all(self._steady))
        carried: list[solutes.Solute] = []
        if simulation.transports:
            shared, carried = solutes.of_transport(simulation, self._active, self._units.solute_in_mass)
            found |= shared
        if self._steady[0]:  # the first heads were only the solver's guess
            del found["initial_head"]
        top = draft.value("top", surfaces[0])
        layers = [self._layer(found.copy(), at) for at in range(len(self._active))]
        whole = {"top": top, "ground": top, **self._recharge()}
        draft.section("[aquifer]", whole if self._layered else whole | layers[0])
        if not carried:
            draft.remark("A solute needs these too:")
            needed = {"porosity": 0.25, "longitudinal_dispersivity": "10 m", "transverse_dispersivity": "1 m"}
            draft.section("", needed, commented=True)
        named = dict(zip(self._names, carried, strict=True))
        for at, layer in enumerate(layers) if self._layered else ():
            own = {name: keys for name in named if (keys := self._values(named[name].own, at, name))}
            draft.section(
                "[[layers]]", layer | ({"solute": own[""]} if "" in own else {"solutes": own or None})
            )
        for name, solute in named.items():
            plumes = {key: self._plume(f"{key} {name}".strip(), one) for key, one in solute.plumes.items()}
            keys = ({} if self._layered else self._values(solute.own, 0, name)) | solute.isotherm | plumes
            draft.section(f"[solutes.{toml_key(name)}]" if name else "[solute]", keys)
        self._close_corners(np.sqrt(found["conductivity"] * found["conductivity_across"]))

    def _plume(self, name: str, values: Floats) -> list[dict[str, Any]] | int:
        parts: list[dict[str, Any]] = []
        for at in np.flatnonzero(values.any(axis=(1, 2))).tolist():
            value = self._draft.value(self._named(name, at), values[at])
            parts.append(dict(value) if isinstance(value, dict) else {"value": value})
            parts[-1] |= {"layers": [at + 1]} if self._layered else {}
        return parts or 0

    def _close_corners(self, conductivity: Floats) -> None:
        meshed, lattice = np.asarray(self._active.any(axis=0)), self.simulation.lattice
        found = list(islice(plugs(conductivity, meshed, lattice), _MOST_PLUGS + 1))
        if len(found) > _MOST_PLUGS:
            self.notes.append(
                "NPF: many tight cells touch only at a corner, and unlike MODFLOW's they leak there"
            )
            return
        if found:
            self._draft.section("# These close the corners at which tight cells touch.", {})
        for layer, corners, value in found:
            layers = [layer + 1] if self._layered else None
            self._draft.section("[[zones]]", {"polygon": corners, "layers": layers, "conductivity": value})

    def _named(self, key: str, layer: int) -> str:
        return f"{key}_{layer + 1}" if self._layered else key

    def _values(self, found: properties.ByCell, layer: int, solute: str = "") -> dict[str, Any]:
        keys = {
            key: self._draft.value(self._named(f"{key} {solute}".strip(), layer), values[layer])
            for key, values in found.items()
            if self._layered or key not in _ONLY_LAYERED
        }
        return {key: value for key, value in keys.items() if value != 0 or key not in _ZERO_UNLESS_GIVEN}

    def _layer(self, found: properties.ByCell, layer: int) -> dict[str, Any]:
        if np.array_equal(found["conductivity"][layer], found["conductivity_across"][layer]):
            del found["conductivity_across"], found["conductivity_angle"]
        if not found["unconfined"][layer].any():
            found.pop("specific_yield", None)
        keys = self._values(found, layer)
        if "conductivity_across" in keys:
            keys["conductivity"] = [keys["conductivity"], keys.pop("conductivity_across")]
        return (
            keys if isinstance(keys["unconfined"], dict) else keys | {"unconfined": bool(keys["unconfined"])}
        )

    def _recharge(self) -> dict[str, Any]:
        simulation = self.simulation
        totals = np.zeros((2 + len(self._names), len(self._steady), *simulation.lattice.shape))
        for package in simulation.packages(simulation.flow, "rch"):
            if package.option("fixed_cell") and self._layered:
                self.notes.append(
                    f"{package.filename}: despite FIXED_CELL, recharge goes on if its cell falls dry"
                )
            for period, rows in enumerate(
                self._outside_fixed(stresses.recharge(simulation, package, self._active))
            ):
                at, (rate, *carried) = (period, *rows.cells.T[1:]), rows.values.T
                entering = (rate * (rate > 0) * one for one in (1, *carried))
                for total, part in zip(totals, (rate, *entering), strict=True):
                    np.add.at(total, at, part)
                if ((rows.cells[:, 0] > self._active.argmax(axis=0)[at[1:]]) & (rate != 0)).any():
                    self.notes.append(
                        f"{package.filename}: recharge to deeper layers enters at the top instead"
                    )
        rates, inflows, *brought = totals
        found = {
            name: self._by_period(
                f"recharge_concentration {name}".strip(), one / np.where(inflows, inflows, 1)
            )
            for name, one in zip(self._names, brought, strict=True)
            if one.any()
        }
        return {
            "recharge": self._by_period("recharge", rates) if rates.any() else None,
            "recharge_concentration": found.get("", found or None),
        }

    def _by_period(self, key: str, arrays: Floats) -> Any:
        names = [f"{key}_{at + 1}" for at in range(len(arrays))] if len(arrays) > 1 else [key]
        return _brief(list(map(self._draft.value, names, arrays)))

    def _outside_fixed(self, by_period: list[Rows]) -> list[Rows]:
        return [rows.within(free) for rows, free in zip(by_period, self._free, strict=True)]

    def _boundary(self, package: Package, solute: str = "") -> None:
        """CNC holds one `solute`."""
        kind, columns = _BOUNDARIES[package.kind]
        by_period = [rows.within(self._active) for rows in stresses.listed(self.simulation, package)]
        by_period = by_period if kind == "fixed" else self._outside_fixed(by_period)
        if not (used := [rows for rows in by_period if len(rows.cells)]):
            return
        if package.option("auto_flow_reduce"):
            self.notes.append(f"{package.filename}: despite AUTO_FLOW_REDUCE, wells keep their rates")
        carries = bool(self._names) and package.kind not in ("cnc", "drn")
        varies = carries and any(rows.values[:, len(columns) :].any() for rows in used)
        columns = tuple(f"{column} {solute}".strip() for column in columns)
        columns += tuple(f"inflow_concentration {name}".strip() for name in self._names) * varies
        blocks: list[tuple[int, list[str]]] = []
        before: list[str] = []
        for period, rows in enumerate(by_period, start=1):
            lines = [
                ",".join([self._cell(cell), *map(figure, values[: len(columns)])])
                for cell, values in zip(rows.cells.tolist(), rows.values.tolist(), strict=True)
            ]
            if lines != before:
                blocks.append((period, lines or [self._cell(used[0].cells[0].tolist()) + "," * len(columns)]))
            before = lines
        timed = [period for period, _ in blocks] != [1]
        header = ",".join(["period"] * timed + ["layer"] * self._layered + ["row", "column", *columns])
        text = "".join(f"{period}," * timed + f"{line}\n" for period, lines in blocks for line in lines)
        cells = self._draft.file(f"{package.name}.csv", f"{header}\n{text}")
        keys = {"name": f"{package.name} {solute}".strip(), "type": kind, "cells": cells}
        self._draft.section(
            "[[boundaries]]", keys | {"inflow_concentration": 0 if carries and not varies else None}
        )

    def _cell(self, cell: Sequence[int]) -> str:
        place = [cell[0] + 1, self.simulation.lattice.shape[0] - cell[1], cell[2] + 1]
        return ",".join(map(str, place[not self._layered :]))

    def _sources(self, model: Model, solute: str) -> None:
        simulation, lattice = self.simulation, self.simulation.lattice
        for package in simulation.packages(model, "src"):
            by_period = [rows.within(self._active) for rows in stresses.listed(simulation, package)]
            if package.option("highest_saturated") and self._layered:
                self.notes.append(
                    f"{package.filename}: HIGHEST_SATURATED is passed over; sources stay in their layers"
                )
            for (layer, row, column), rates in _by_cell(by_period).items():
                if (rates < 0).any():
                    simulation.uncarried["SRC"] = f"the sources in {package.filename} that take solute away"
                    continue
                corners = [lattice.x[np.add(column, [0, 1, 1, 0])], lattice.y[np.add(row, [0, 0, 1, 1])]]
                keys = {
                    "polygon": lattice.frame.outward(np.column_stack(corners)),
                    "layers": [layer + 1] if self._layered else None,
                    "solute": solute or None,
                    "loading": _brief(list(rates)),
                }
                self._draft.section("[[sources]]", keys)

    def _time(self) -> None:
        simulation, steady = self.simulation, np.flatnonzero(self._steady) + 1
        lengths = np.where(
            simulation.periods > 0, simulation.periods, 1e-6 * (simulation.periods.max() or 1e6)
        )
        if (simulation.periods <= 0).any():
            self.notes.append(f"periods of no length now last {lengths.min():g} {self._units.time}")
        start = simulation.start and simulation.start.isoformat()
        mixed = steady.tolist() if 0 < len(steady) < len(lengths) else None
        self._draft.section(
            "[time]",
            {
                "periods": len(lengths),
                "period_length": _brief(list(lengths)),
                "steady": mixed,
                "start": start,
            },
        )
        if not simulation.transports and len(steady) < len(lengths):
            self._draft.section("[numerics]", {})
            self._draft.remark("MODFLOW's own steps. Leave this out once there is a solute.")
            self._draft.section("", {"steps_per_period": max(simulation.steps)})

    def _what_to_add(self) -> None:
        draft, lattice, active = self._draft, self.simulation.lattice, self._active.any(axis=0)
        cells = np.argwhere(active)
        middle = lattice.centres(*cells[[np.abs(cells - cells.mean(axis=0)).sum(axis=1).argmin()]].T)[
            0
        ].round(2)
        draft.section("# To plan a clean-up, let [time] span it, and add sections like these.", {})
        if not self._names:
            plume = {"peak": 100, "center": middle, "sigma": float(f"{lattice.x[-1] / 20:.2g}")}
            draft.section("[solute]", {"initial": plume}, commented=True)
        draft.section("[costs]", {"per_well": 20_000, "treatment": "0.1 / m^3"}, commented=True)
        most = dict.fromkeys(self._names, 1) if len(self._names) > 1 else 1
        draft.section(
            "[[limits]]", {"quantity": "concentration", "max": most, "at": "everywhere"}, commented=True
        )
        draft.section(
            "[wells]", {"max_rate": "10 L/s", "sites": [{"name": "A", "at": middle}]}, commented=True
        )


def _brief(by_period: list[Any]) -> Any:
    return by_period[0] if all(value == by_period[0] for value in by_period) else by_period


def _by_cell(by_period: list[Rows]) -> dict[tuple[int, ...], Floats]:
    """Return each cell's summed rate in each period."""
    rates: dict[tuple[int, ...], Floats] = {}
    for period, rows in enumerate(by_period):
        for cell, rate in zip(map(tuple, rows.cells.tolist()), rows.values[:, 0], strict=True):
            rates.setdefault(cell, np.zeros(len(by_period)))[period] += rate
    return rates
