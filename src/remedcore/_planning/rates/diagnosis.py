"""Signs that a run should not be trusted, and what to do about them."""

from dataclasses import dataclass, replace

import numpy as np

from remedcore._aquifer.cells.model import CellModel
from remedcore._aquifer.model import Model
from remedcore._arrays import Floats
from remedcore._errors import placed
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study

_NEGATIVE_OF_PEAK = 0.01
_NEGATIVE_OF_LIMIT = 0.1
_RINGING = 0.04


@dataclass(frozen=True)
class Symptoms:
    """The least and greatest concentrations, of the `solute` that fell furthest for its peak; how far below a
    confined top a head fell, and where; the wells that ran dry, and a place where the aquifer did.
    """

    lowest: float
    peak: float
    exposed: float
    exposed_at: str
    dry_wells: tuple[str, ...]
    dry_at: str | None
    solute: int = 0


def swing(study: Study, readings: Floats, swings: Floats) -> float:
    """Return the largest share by which ringing moves a limit on solute, or zero if none is moved much."""
    rows, measure = study.limit_rows, Measure(study.definition.limits)
    ringing, calm = (
        measure.of(rows.by_limit(rows.values(one)).values) for one in (readings, readings - swings)
    )
    moved = float(np.abs(ringing - calm).max(where=measure.curved, initial=0))
    return float(np.expm1(moved)) if moved > _RINGING else 0.0


def damped(study: Study) -> Study | None:
    """Return the site with a theta that damps ringing, if that is ours to choose."""
    aquifer = study.definition.aquifer
    if aquifer.numerics.theta is not None or aquifer.numerics.steps or aquifer.cells:
        return None
    aquifer = replace(aquifer, numerics=replace(aquifer.numerics, damped=True))
    return Study(replace(study.definition, aquifer=aquifer))


def well_heads(study: Study, pumping: Pumping, states: Floats, rates: Floats) -> Floats:
    """Return the heads in the wells at time zero and each period's end."""
    wells = np.array(pumping.wells, np.intp)
    heads = states[:, : study.model.nodes] @ study.well_weights[wells].T
    heads[1:] = study.bores(wells).level(heads[1:], pumping.unit * rates)
    return np.asarray(heads + study.model.datum)


def symptoms(study: Study, pumping: Pumping, states: Floats, rates: Floats) -> Symptoms:
    model, wells = study.model, [study.definition.wells[well] for well in pumping.wells]
    plumes, lowest = model.plumes(states), states[:, : model.nodes].min(axis=0) + model.datum
    exposed, place, dry_at = _fallen(model, lowest) if isinstance(model, Model) else _dried(model, lowest)
    levels, bores = well_heads(study, pumping, states, rates), study.bores(pumping.wells)
    for well, depth in zip(wells, bores.top + model.datum - levels.min(axis=0), strict=True):
        if depth >= exposed - model.plan.tolerance:
            exposed, place = depth, f"the well {well.name!r}"
    emptied = (bores.dries & (rates > 0) & (levels[1:] <= bores.bottom + model.datum)).max(axis=0)
    solute = (
        int(np.argmin(plumes.min(axis=(0, 2)) / (plumes.max(axis=(0, 2)) + 1e-300))) if plumes.size else 0
    )
    return Symptoms(
        float(plumes[:, solute : solute + 1].min(initial=0)),
        float(plumes[:, solute : solute + 1].max(initial=0)),
        float(exposed),
        place,
        tuple(well.name for well, dry in zip(wells, emptied, strict=True) if dry),
        dry_at,
        solute,
    )


def _fallen(model: Model, lowest: Floats) -> tuple[float, str, str | None]:
    """Return how far some heads lie under a confined top, and where; and any place where they are dry."""
    body, here = model.body, model.body.at_nodes
    tops = np.where(here.unconfined, -np.inf, here.layer_bottom + here.layer_thickness)
    depths = (tops - body.faces(lowest)[0]).max(axis=0)
    sunk = (here.layer_bottom - body.faces(lowest)[1])[-1] * here.unconfined[-1]
    dry_at = placed(model.plan.points[sunk.argmax()]) if sunk.max() > 0 else None
    return depths.max(), placed(model.plan.points[depths.argmax()]), dry_at


def _dried(model: CellModel, lowest: Floats) -> tuple[float, str, str | None]:
    """Return the same for cells. Only those count as dry that have left the model, since it began."""
    grid, system = model.grid, model.system
    gone = system.conduction.dries & (lowest <= grid.bottom) & (system.first_head > grid.bottom)
    others = f" and {gone.sum() - 1:,} more" * int(gone.sum() > 1)
    return -1.0, "", grid.named(grid.user[gone.argmax()]) + others if gone.any() else None


def warnings(study: Study, found: Symptoms, limit_values: Floats) -> list[str]:
    definition, units = study.definition, study.definition.units
    notes = site_warnings(study)
    at_limits = [
        f"{limit.name} falls to {value:.3g}"
        for limit, value in zip(definition.limits, limit_values, strict=True)
        if limit.quantity == "concentration" and value < -_NEGATIVE_OF_LIMIT * limit.bound
    ]
    whose = "".join(f" of {name}" for name in definition.aquifer.names[found.solute :][:1])
    if (deep := found.lowest < -_NEGATIVE_OF_PEAK * found.peak) or at_limits:
        fall = at_limits[0] if whose and not deep else f"concentrations{whose} fall to {found.lowest:.3g}"
        notes.append(
            f"{fall} {units.concentration}; negative values are numerical oscillation, so {_remedy(study)}"
        )
    if found.exposed > study.model.plan.tolerance:
        notes.append(
            f"the head falls {found.exposed:.3g} {units.length} below the aquifer's top at "
            f"{found.exposed_at}, where the model still takes the aquifer as confined"
        )
    if found.dry_wells:
        notes.append(
            f"the aquifer cannot give these rates: {', '.join(found.dry_wells)} would run dry, and the heads "
            "there mean nothing"
        )
    elif found.dry_at and definition.aquifer.cells:
        notes.append(
            f"cells go dry: {found.dry_at}; without NEWTON, which ones do depends on the solver, so "
            "MODFLOW's answer may differ"
        )
    elif found.dry_at:
        notes.append(f"the aquifer runs dry at {found.dry_at}; only a thin film of it still conducts there")
    return notes


def site_warnings(study: Study) -> list[str]:
    empty = study.model.materials.empty_zones() if isinstance(study.model, Model) else ()
    return [
        *study.definition.warnings,
        *(f"zones[{at + 1}] applies to no element of the mesh" for at in empty),
    ]


def _remedy(study: Study) -> str:
    if not isinstance(study.model, Model):
        return "give the model upstream or TVD advection, or shorter steps"
    settings, remedies = study.model.settings, ["reduce mesh.spacing"]
    if settings.theta.min() < 1:
        remedies.append("raise numerics.steps_per_period or set numerics.theta = 1")
    if settings.stabilization != "upwind":
        remedies.append('set numerics.stabilization = "upwind"')
    return ", or ".join(remedies)
