"""MODFLOW's cell properties under the site file's keys."""

import numpy as np

from remedcore._arrays import Floats
from remedcore._errors import InputError
from remedcore._io.modflow.loading import Simulation, option

# What stands for nothing, as a share of a typical value.
_NEGLIGIBLE = 1e-7
_THINNEST = 1e-3
# Saved heads mark dry and inactive cells with numbers of this size.
_DRY = 1e29

ByCell = dict[str, Floats]


def surfaces(simulation: Simulation) -> Floats:
    """Return the top and the bottoms, with a little thickness given to inactive cells that have none."""
    found, active = simulation.surfaces.copy(), simulation.domain > 0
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


def of_flow(simulation: Simulation, transient: bool, notes: list[str]) -> ByCell:
    model, active = simulation.flow, simulation.domain > 0
    npf, storage = (simulation.package(model, kind) for kind in ("npf", "sto"))
    if npf is None or (along := simulation.by_cell(npf, "k")) is None:
        raise InputError("the flow model has no NPF package with K")
    across, vertical = (
        along
        if (given := simulation.by_cell(npf, name)) is None
        else given * (along if option(npf, f"{name}overk") else 1)
        for name in ("k22", "k33")
    )
    for name in ("angle2", "angle3"):
        if simulation.by_cell(npf, name, 0.0)[active].any():
            simulation.uncarried[name.upper()] = "conductivity that is tilted against the layers"
    for package, name in ((npf, "tvk"), (storage, "tvs")):
        if option(package, f"_{name}_filerecord") is not None:
            simulation.uncarried[name.upper()] = "properties that change with time"
    kind, thickness = simulation.by_cell(npf, "icelltype", 0), -np.diff(surfaces(simulation), axis=0)
    start = simulation.by_cell(simulation.package(model, "ic"), "strt", np.nan)
    start = np.where(np.abs(start) >= _DRY, simulation.surfaces[1:], start)
    saturated = np.clip((start - simulation.surfaces[1:]) / thickness, _THINNEST, 1)
    held = (kind < 0) & bool(option(npf, "thickstrt"))
    if len(active) > 1 and option(npf, "cvoptions") is not None:
        vertical = vertical / np.where((kind != 0) & (saturated > _THINNEST), saturated, 1)
        notes.append(
            "NPF: with VARIABLECV, vertical conductances keep the saturated thickness of the first heads"
        )
    if len(active) > 1 and option(npf, "perched"):
        notes.append("NPF: PERCHED is passed over; leakage grows on as the layer below falls dry")
    least, scale = _NEGLIGIBLE * np.median(along[active]), np.where(held, saturated, 1)
    found = {
        "conductivity": np.where(active, np.maximum(along * scale, least), least),
        "conductivity_across": np.where(active, np.maximum(across * scale, least), least),
        "conductivity_angle": simulation.by_cell(npf, "angle1", 0.0) + simulation.lattice.frame.angle,
        "vertical_conductivity": _through_inactive(simulation, np.maximum(vertical, least), least),
        "unconfined": 1.0 * ((kind != 0) & ~held & active),
        "storativity": np.zeros_like(along),
        "initial_head": _from_nearest_active(simulation, start),
    }
    if transient:
        elastic = simulation.by_cell(storage, "ss", 0.0) * (
            1 if option(storage, "storagecoefficient") else thickness
        )
        converts, drains = (
            simulation.by_cell(storage, "iconvert", 0) != 0,
            simulation.by_cell(storage, "sy", 0.0),
        )
        below = drains + elastic * saturated * (not option(storage, "ss_confined_only"))
        if (frozen := active & converts & (found["unconfined"] == 0)).any():
            notes.append("STO: cells that convert where NPF's do not keep the storage that they start with")
        found["storativity"] = active * np.where(frozen & (saturated < 1), below, elastic)
        found["specific_yield"] = active * np.where(converts, np.minimum(below, 1), elastic)
    return found


def _from_nearest_active(simulation: Simulation, values: Floats) -> Floats:
    active, layers = simulation.domain > 0, np.arange(len(values))
    apart = np.where(active, np.abs(layers[:, None] - layers)[:, :, None, None], len(values))
    return np.take_along_axis(values, apart.argmin(axis=1), 0)


def _through_inactive(simulation: Simulation, vertical: Floats, least: float) -> Floats:
    """An inactive cell between active ones seals them from each other, unless it is one to pass through."""
    active, nearest = simulation.domain > 0, _from_nearest_active(simulation, vertical)
    between = (active.cumsum(axis=0) > 0) & (active[::-1].cumsum(axis=0)[::-1] > 0) & ~active
    return np.where(between, np.where(simulation.domain < 0, 100 * nearest, least), nearest)


def of_transport(simulation: Simulation, notes: list[str]) -> ByCell:
    model, active = simulation.transport, simulation.domain > 0
    mst, dsp = (simulation.package(model, kind) for kind in ("mst", "dsp"))
    if mst is None or (porosity := simulation.by_cell(mst, "porosity")) is None:
        raise InputError("the transport model has no MST package with a porosity")
    if ((simulation.by_cell(simulation.package(model, "dis"), "idomain", 1) > 0) != active).any():
        simulation.uncarried["IDOMAIN"] = "the transport model's own inactive cells"
    if option(simulation.package(model, "ssm"), "fileinput") is not None:
        simulation.uncarried["SPC"] = "SSM's concentrations from files of their own"
    if option(mst, "zero_order_decay"):
        simulation.uncarried["ZERO_ORDER_DECAY"] = "MST's decay at a fixed rate"
    sorption = str(option(mst, "sorption") or "none").upper()
    if sorption not in ("NONE", "LINEAR", "TRUE"):
        simulation.uncarried[sorption] = "sorption that is not linear"
    sorbs, decays = sorption in ("LINEAR", "TRUE"), bool(option(mst, "first_order_decay"))
    density, coefficient = (
        sorbs * simulation.by_cell(mst, name, 0.0) for name in ("bulk_density", "distcoef")
    )
    dissolved, sorbed = (decays * simulation.by_cell(mst, name, 0.0) for name in ("decay", "decay_sorbed"))
    porosity, held = np.where(active, porosity, _THINNEST), active * density * coefficient
    along, across = (simulation.by_cell(dsp, name, 0.0) for name in ("alh", "ath1"))
    down = simulation.by_cell(dsp, "ath2", across)
    others = simulation.by_cell(dsp, "alv", along) != along, simulation.by_cell(dsp, "atv", down) != down
    if len(active) > 1 and np.any(others):
        notes.append("DSP: ALV and ATV, for vertical flow, are taken to equal ALH and ATH2")
    return {
        "porosity": porosity,
        "bulk_density": active * density,
        "longitudinal_dispersivity": along,
        "transverse_dispersivity": across,
        "vertical_dispersivity": down,
        "diffusion": simulation.by_cell(dsp, "diffc", 0.0),
        "distribution_coefficient": coefficient,
        # With linear sorption, the two rates act as one on the whole mass.
        "decay": dissolved + (sorbed - dissolved) * held / (porosity + held),
        "initial": active * np.maximum(simulation.by_cell(simulation.package(model, "ic"), "strt", 0.0), 0),
    }
