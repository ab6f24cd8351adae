"""MODFLOW's cell properties under the site file's keys."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from remedcore._arrays import Flags, Floats
from remedcore._errors import InputError
from remedcore._io.modflow.loading import Package, Simulation

# What stands for nothing, as a share of a typical value.
_NEGLIGIBLE = 1e-7
_THINNEST = 1e-3
# Saved heads mark dry and inactive cells with numbers of this size.
_DRY = 1e29
# A rule of averaging that passes so many times as much water is named, or stops the import.
_NOTICEABLE, _OTHER_AQUIFER = 1.02, 2.0

ByCell = dict[str, Floats]


def surfaces(simulation: Simulation, active: Flags) -> Floats:
    """Return the top and the bottoms, with a little thickness given to inactive cells that have none."""
    found = simulation.surfaces.copy()
    thickness = -np.diff(found, axis=0)
    for layer, row, column in np.argwhere(active & ~(thickness > 0))[:1].tolist():
        cell = f"layer {layer + 1}, row {len(found[0]) - row}, column {column + 1}"
        raise InputError(
            f"DIS: the bottom ({found[layer + 1, row, column]:g}) is not below the top in {cell}"
        )
    least = _THINNEST * np.median(thickness[active])
    thickness = np.where(
        active | ((thickness > least) & (thickness < 1e3 * thickness[active].max())), thickness, least
    )
    first, depths = active.argmax(axis=0)[None], np.cumsum([0 * found[0], *thickness], axis=0)
    start = np.take_along_axis(found, first, 0) + np.take_along_axis(depths, first, 0)
    return np.asarray(np.where(active.all(axis=0), found, start - depths))


def _first_heads(simulation: Simulation) -> Floats:
    start = simulation.by_cell(simulation.package(simulation.flow, "ic"), "strt", np.nan)
    return np.where(np.abs(start) >= _DRY, simulation.surfaces[1:], start)


def _npf(simulation: Simulation) -> Package:
    if (npf := simulation.package(simulation.flow, "npf")) is None:
        raise InputError("the flow model has no NPF package")
    return npf


def _held(simulation: Simulation) -> Flags:
    """Say which cells keep the saturated thickness of the first heads."""
    npf = _npf(simulation)
    return (simulation.by_cell(npf, "icelltype", 0) < 0) & bool(npf.option("thickstrt"))


def _saturated(simulation: Simulation, active: Flags) -> Floats:
    thickness = -np.diff(surfaces(simulation, active), axis=0)
    return np.asarray(np.clip((_first_heads(simulation) - simulation.surfaces[1:]) / thickness, _THINNEST, 1))


def dry_for_good(simulation: Simulation) -> Flags:
    """Unless it uses NEWTON or may wet them again, MODFLOW drops the cells that start dry."""
    npf = _npf(simulation)
    converts = (simulation.by_cell(npf, "icelltype", 0) != 0) & ~_held(simulation)
    may_wet = (simulation.by_cell(npf, "wetdry", 0) != 0) & bool(npf.option("rewet"))
    newton = simulation.flow.name_file.option("newton") and not npf.option("dev_no_newton")
    dry = _first_heads(simulation) <= simulation.surfaces[1:]
    return np.asarray(converts & dry & ~may_wet & (simulation.domain > 0) & (not newton))


def _conductivities(simulation: Simulation, active: Flags) -> tuple[Floats, Floats, Floats, Floats]:
    """Return those along an angle, across it and vertical, and that angle."""
    npf = _npf(simulation)
    along, angle = simulation.required(npf, "k"), simulation.by_cell(npf, "angle1", 0.0)
    across, vertical = (
        along
        if (given := simulation.array(npf, name)) is None
        else given * (along if npf.option(f"{name}overk") else 1)
        for name in ("k22", "k33")
    )
    for name in ("angle2", "angle3"):
        if simulation.by_cell(npf, name, 0.0)[active].any():
            simulation.uncarried[name.upper()] = "conductivity that is tilted against the layers"
    turned = active & (angle % 180 != 0) & (along != across) & (along > 0) & (across > 0)
    if turned.any() and not npf.option("xt3d"):
        # MODFLOW then takes the ellipse's conductivity along each axis of the grid, with no cross term.
        share, first, second = np.cos(np.radians(angle[turned])) ** 2, along[turned], across[turned]
        along, across = along.copy(), across.copy()
        along[turned], across[turned] = (1 / (own / first + (1 - own) / second) for own in (share, 1 - share))
        angle[turned] = 0
        simulation.notes.append(
            "NPF: without XT3D, ANGLE1 only sets the conductivity along rows and columns, as in MODFLOW"
        )
    return along, across, vertical, angle


def _name_averaging(simulation: Simulation, active: Flags, conductivity: Floats, thickness: Floats) -> None:
    """Elements in a row conduct as the harmonic mean of their transmissivities does."""
    rule, worst = _npf(simulation).word("alternative_cell_averaging"), 1.0
    for axis in (1, 2) if rule else ():
        both = np.logical_and(*_pairs(active & (conductivity > 0), axis))
        k, b = (np.array(_pairs(values, axis))[:, both] for values in (conductivity, thickness))
        means = {"logarithmic": _logarithmic(k * b), "amt-lmk": b.mean(axis=0) * _logarithmic(k)}
        theirs = means.get(rule, b.mean(axis=0) * 2 / (1 / k).sum(axis=0))
        worst = max(worst, (theirs * (1 / (k * b)).mean(axis=0)).max(initial=1))
    what = f"averaging by {rule.upper()}, under which some cells pass {worst:.3g} times as much water"
    if worst > _OTHER_AQUIFER:
        simulation.uncarried["ALTERNATIVE_CELL_AVERAGING"] = what
    elif worst > _NOTICEABLE:
        simulation.notes.append(f"NPF: ALTERNATIVE_CELL_AVERAGING is passed over: {what}")


def _pairs(values: NDArray[Any], axis: int) -> tuple[NDArray[Any], NDArray[Any]]:
    return np.delete(values, -1, axis), np.delete(values, 0, axis)


def _logarithmic(pairs: Floats) -> Floats:
    logs = np.log(pairs[0] / pairs[1])
    return np.asarray(np.divide(pairs[0] - pairs[1], logs, out=pairs.mean(axis=0), where=np.abs(logs) > 1e-6))


def of_flow(simulation: Simulation, active: Flags, transient: bool) -> ByCell:
    npf, storage, notes = _npf(simulation), simulation.package(simulation.flow, "sto"), simulation.notes
    along, across, vertical, angle = _conductivities(simulation, active)
    for package, name in ((npf, "tvk"), (storage, "tvs")):
        if package and package.option(f"{name}6"):
            simulation.uncarried[name.upper()] = "properties that change with time"
    kind, thickness = simulation.by_cell(npf, "icelltype", 0), -np.diff(surfaces(simulation, active), axis=0)
    saturated, held = _saturated(simulation, active), _held(simulation)
    if len(active) > 1 and npf.option("variablecv"):
        vertical = vertical / np.where((kind != 0) & (saturated > _THINNEST), saturated, 1)
        notes.append(
            "NPF: with VARIABLECV, vertical conductances keep the saturated thickness of the first heads"
        )
    if len(active) > 1 and npf.option("perched"):
        notes.append("NPF: PERCHED is passed over; leakage grows on as the layer below falls dry")
    least, scale = _NEGLIGIBLE * np.median(along[active]), np.where(held, saturated, 1)
    _name_averaging(simulation, active, along, thickness * scale)
    found = {
        "conductivity": np.where(active, np.maximum(along * scale, least), least),
        "conductivity_across": np.where(active, np.maximum(across * scale, least), least),
        "conductivity_angle": angle + simulation.lattice.frame.angle,
        "vertical_conductivity": _through_inactive(simulation, active, np.maximum(vertical, least), least),
        "unconfined": 1.0 * ((kind != 0) & ~held & active),
        "storativity": np.zeros_like(along),
        "initial_head": _from_nearest(active, _first_heads(simulation)),
    }
    if transient and storage:
        elastic = simulation.by_cell(storage, "ss", 0.0) * (
            1 if storage.option("storagecoefficient") else thickness
        )
        converts, drains = (
            simulation.by_cell(storage, "iconvert", 0) != 0,
            simulation.by_cell(storage, "sy", 0.0),
        )
        below = drains + elastic * saturated * (not storage.option("ss_confined_only"))
        if (frozen := active & converts & (found["unconfined"] == 0)).any():
            notes.append("STO: cells that convert where NPF's do not keep the storage that they start with")
        found["storativity"] = active * np.where(frozen & (saturated < 1), below, elastic)
        found["specific_yield"] = active * np.where(converts, np.minimum(below, 1), elastic)
    return found


def _from_nearest(active: Flags, values: Floats) -> Floats:
    layers = np.arange(len(values))
    apart = np.where(active, np.abs(layers[:, None] - layers)[:, :, None, None], len(values))
    return np.take_along_axis(values, apart.argmin(axis=1), 0)


def _through_inactive(simulation: Simulation, active: Flags, vertical: Floats, least: float) -> Floats:
    """An inactive cell between active ones seals them from each other, unless it is one to pass through."""
    nearest = _from_nearest(active, vertical)
    between = (active.cumsum(axis=0) > 0) & (active[::-1].cumsum(axis=0)[::-1] > 0) & ~active
    return np.where(between, np.where(simulation.domain < 0, 100 * nearest, least), nearest)


def filled(simulation: Simulation, active: Flags) -> Floats:
    """A cell of held thickness keeps its size here, so it has only this share of its pores and soil."""
    return np.where(_held(simulation), _saturated(simulation, active), 1)
