"""A plan as a WEL file for the user's own MODFLOW 6 model."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from remedcore._aquifer.definition import Aquifer, Depth
from remedcore._arrays import Floats
from remedcore._errors import InputError, blaming, placed
from remedcore._io.modflow import stresses
from remedcore._io.modflow.loading import TIMES, Simulation
from remedcore._io.toml_files import figure
from remedcore._io.units import factor
from remedcore._planning.problem.definition import Well
from remedcore._planning.problem.study import Study

STEM = "remedcore"
_LONGEST_NAME, _LONGEST_MODEL = 40, 16


def bound_names(wells: Sequence[Well]) -> list[str]:
    """MODFLOW's names are short, have no letter case, and end at a space or a quote."""
    names: list[str] = []
    for number, well in enumerate(wells, start=1):
        name = re.sub(r"[^A-Za-z0-9_.-]", "_", well.name)[: _LONGEST_NAME - 8]
        name = name if re.match("[A-Za-z]", name) else f"W{name}"
        names.append(f"{name}_{number}" if name.lower() in map(str.lower, names) else name)
    return names


def solute_names(aquifer: Aquifer, unnamed: str) -> list[str]:
    """Return a name for each solute's model and auxiliary variable."""
    names = [label if label[0].isalpha() else f"c{label}" for label in aquifer.labels]
    names = [name[:_LONGEST_MODEL] for name in names]
    return [
        f"{name[: _LONGEST_MODEL - 5]}_no{at}" if [*names, "flow"].count(name) > 1 else name
        for at, name in enumerate(names, start=1)
    ] or [unnamed] * len(aquifer.solutes)


def screen_shares(surfaces: Floats, conductivity: Floats, top: float, bottom: float) -> Floats:
    """Share a rate among sheets by the transmissivity that a screen meets. A point takes its own sheet."""
    met = conductivity * np.maximum(np.minimum(surfaces[:-1], top) - np.maximum(surfaces[1:], bottom), 0)
    if not met.any() and conductivity.any():
        met[
            np.where(
                conductivity > 0, np.abs(np.clip(top, surfaces[1:], surfaces[:-1]) - top), np.inf
            ).argmin()
        ] = 1
    return np.asarray(met / (met.sum() or 1))


def site_shares(study: Study, well: Well) -> Floats:
    """Return the share of a well's rate in each of the site's sheets."""
    model, point, depth = study.elements(), np.array([well.spot.at[:2]]), well.spot.depth
    here, host = model.body.materials_at(point), model.body.locator.find(point).element
    surfaces = model.body.surfaces(here)
    conducting = here.conductivity * here.thickness * model.wet[:, host] * model.body.in_layers(depth.layers)
    conductivity = conducting / -np.diff(surfaces, axis=0)
    return screen_shares(surfaces[:, 0], conductivity[:, 0], depth.top, depth.bottom)


def well_files(
    study: Study, wells: Sequence[int], rates: Floats, folder: Path
) -> tuple[dict[str, str], list[str]]:
    """Return the files' texts by name, and warnings. `rates` are (periods, wells), in the site's unit."""
    with blaming(str(folder)):
        simulation, units, notes = Simulation(folder), study.definition.units, []
        length, time = simulation.units
        if length is None or time is None:
            notes.append("the model does not name all its units, so they are taken to be the site's")
        # The size of the model's units in the site's.
        long, slow = (
            factor(length or units.length, "length", units),
            factor(time or units.time, "time", units),
        )
        chosen = [study.definition.wells[well] for well in wells]
        cells = [_cells(simulation, study, well, long, notes) for well in chosen]
        periods = np.array(study.definition.aquifer.periods) / slow
        active, files = _plan_periods(periods, simulation), {}
        if active is None:
            active, files = list(range(len(periods))), {f"{STEM}.tdis": _timing(study, periods, time)}
            notes.append(
                f"the model has one stress period, so use {STEM}.tdis, which has the plan's, with the wells"
            )
    flows = -rates * units.rate_in_volume * slow / long**3
    lines = [f"# The plan of {STEM}. In the model's name file, add: WEL6 {STEM}.wel {STEM}", "BEGIN OPTIONS"]
    auxiliaries = " ".join(solute_names(study.definition.aquifer, "concentration")).upper()
    lines += [f"  AUXILIARY {auxiliaries}"] * study.model.transport + ["  BOUNDNAMES", "END OPTIONS", ""]
    lines += ["BEGIN DIMENSIONS", f"  MAXBOUND {max(sum(map(len, cells)), 1)}", "END DIMENSIONS"]
    for number, period in enumerate(active, start=1):
        lines += ["", f"BEGIN PERIOD {number}"]
        for at, (well, name) in enumerate(zip(chosen, bound_names(chosen), strict=True)):
            carried = "".join(f" {figure(one)}" for one in well.concentration)
            flow = flows[period, at] if period < len(flows) else 0.0
            lines += [f"  {cell} {figure(share * flow)}{carried} {name}" for cell, share in cells[at]]
        lines.append("END PERIOD")
    return files | {f"{STEM}.wel": "\n".join(lines) + "\n"}, notes


def _cells(
    simulation: Simulation, study: Study, well: Well, long: float, notes: list[str]
) -> list[tuple[str, float]]:
    lattice, point = simulation.lattice, np.array([well.spot.at[:2]]) / long
    row, column = (int(at[0]) for at in lattice.cells(point))
    active = simulation.domain[:, row, column] > 0
    if len(active) == len(study.definition.aquifer.layers):
        shares: Floats = np.where(
            active, np.bincount(study.elements().materials.layer, site_shares(study, well)), 0.0
        )
    else:
        depth: Depth = well.spot.depth
        if depth.layers:
            surfaces = study.elements().body.materials_at(point * long).layer_surfaces[:, 0]
            depth = Depth(
                min(depth.top, surfaces[min(depth.layers)]),
                max(depth.bottom, surfaces[max(depth.layers) + 1]),
            )
        conductivity = simulation.by_cell(simulation.package(simulation.flow, "npf"), "k", 1.0)[
            :, row, column
        ]
        shares = screen_shares(
            simulation.surfaces[:, row, column], conductivity * active, depth.top / long, depth.bottom / long
        )
    if not lattice.holds(point)[0] or not shares.any():
        raise InputError(
            f"the well {well.name!r} at {placed(well.spot.at)} lies in no active cell of the model"
        )
    for package in simulation.packages(simulation.flow, "chd"):
        fixed = np.vstack([rows.cells for rows in stresses.listed(simulation, package)])
        if shares[fixed[(fixed[:, 1:] == [row, column]).all(axis=1), 0]].any():
            notes.append(f"the well {well.name!r} lies in a cell of fixed head, where MODFLOW ignores it")
    place = f"{lattice.shape[0] - row} {column + 1}"
    return [(f"{layer + 1} {place}", shares[layer] / shares.sum()) for layer in np.flatnonzero(shares)]


def _plan_periods(periods: Floats, simulation: Simulation) -> list[int] | None:
    """Return the plan's period in each of the model's; None if the model's one period can give way."""
    ours, theirs = periods.cumsum(), simulation.periods.cumsum()
    apart = np.abs(ours[:, None] - theirs).min(axis=1) > 1e-6 * ours
    if not apart.any():
        return [int(at) for at in np.searchsorted(ours, theirs - simulation.periods / 2)]
    if len(theirs) == 1:
        return None
    raise InputError(
        f"the plan's period {apart.argmax() + 1} ends at {ours[apart][0]:g} in the model's time, where no "
        "stress period does; give the site periods that end when the model's do"
    )


def _timing(study: Study, periods: Floats, time: str | None) -> str:
    word = next((word for word, unit in TIMES.items() if unit == time), "unknown")
    rows = "".join(
        f"  {figure(length)} {study.elements().settings.steps_per_period} 1\n" for length in periods
    )
    return (
        f"# The periods of the plan of {STEM}\nBEGIN OPTIONS\n  TIME_UNITS {word}\nEND OPTIONS\n\n"
        f"BEGIN DIMENSIONS\n  NPER {len(periods)}\nEND DIMENSIONS\n\nBEGIN PERIODDATA\n{rows}END PERIODDATA\n"
    )
