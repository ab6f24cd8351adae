"""Signs that a run should not be trusted, and what to do about them."""

from dataclasses import dataclass

import numpy as np

from remedcore._arrays import Floats
from remedcore._planning.pumping import Pumping
from remedcore._planning.study import Study

_NEGATIVE_OF_PEAK = 0.01
_NEGATIVE_OF_LIMIT = 0.1


@dataclass(frozen=True)
class Symptoms:
    """The least and greatest concentrations, and how far below the aquifer's top a head fell, and where."""

    lowest: float
    peak: float
    exposed: float
    exposed_at: str


def well_heads(study: Study, pumping: Pumping, states: Floats, rates: Floats) -> Floats:
    """Return the heads in the wells at time zero and each period's end."""
    wells = list(pumping.wells)
    heads = states[:, : study.model.mesh.nodes] @ study.well_weights[wells].T + study.model.datum
    heads[1:] -= study.resistances[wells] * pumping.unit * rates
    return np.asarray(heads)


def symptoms(study: Study, pumping: Pumping, states: Floats, rates: Floats) -> Symptoms:
    model, wells = study.model, [study.definition.wells[well] for well in pumping.wells]
    plumes = states[:, model.mesh.nodes :]
    depths = model.top - model.datum - states[:, : model.mesh.nodes].min(axis=0)
    exposed, place = depths.max(), str([float(f"{x:.10g}") for x in model.mesh.points[depths.argmax()]])
    for well, head in zip(wells, well_heads(study, pumping, states, rates).min(axis=0), strict=True):
        if well.top - head >= exposed - model.mesh.tolerance:
            exposed, place = well.top - head, f"the well {well.name!r}"
    return Symptoms(float(plumes.min(initial=0)), float(plumes.max(initial=0)), float(exposed), place)


def warnings(study: Study, found: Symptoms, limit_values: Floats) -> list[str]:
    definition, units = study.definition, study.definition.units
    notes = site_warnings(study)
    at_limits = any(
        limit.quantity == "concentration" and value < -_NEGATIVE_OF_LIMIT * limit.bound
        for limit, value in zip(definition.limits, limit_values, strict=True)
    )
    if at_limits or found.lowest < -_NEGATIVE_OF_PEAK * found.peak:
        notes.append(
            f"concentrations fall to {found.lowest:.3g} {units.concentration}; negative values are numerical "
            f"oscillation, so {_remedy(study)}"
        )
    if found.exposed > study.model.mesh.tolerance:
        notes.append(
            f"the head falls {found.exposed:.3g} {units.length} below the aquifer's top at "
            f"{found.exposed_at}, where the model still takes the aquifer as confined"
        )
    return notes


def site_warnings(study: Study) -> list[str]:
    empty = study.model.materials.empty_zones()
    return [
        *study.definition.warnings,
        *(f"zones[{at + 1}] applies to no element of the mesh" for at in empty),
    ]


def _remedy(study: Study) -> str:
    settings, remedies = study.model.settings, ["reduce mesh.spacing"]
    if settings.theta.min() < 1:
        remedies.append("raise numerics.steps_per_period or set numerics.theta = 1")
    if settings.stabilization != "upwind":
        remedies.append('set numerics.stabilization = "upwind"')
    return ", or ".join(remedies)
