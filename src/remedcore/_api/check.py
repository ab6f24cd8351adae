"""What can be said of a site without running it."""

import math
from typing import Any

from remedcore._api.schedules import rates_of
from remedcore._api.site import Site, heading, study_of
from remedcore._aquifer.cells.model import CellModel
from remedcore._aquifer.model import Model
from remedcore._aquifer.simulation import simulation_need
from remedcore._aquifer.stability import require_stable
from remedcore._errors import blaming
from remedcore._mesh.quality import quality
from remedcore._planning.problem.aquifers import Aquifers
from remedcore._planning.problem.dynamics import optimization_need
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.rates.diagnosis import site_warnings


def check(site: Site) -> dict[str, Any]:
    """The Peclet and Courant numbers are the largest in any element, before any well pumps."""
    study = study_of(site)
    model, definition = study.model, study.definition
    with blaming(definition.file):
        rates, realizations = rates_of(study, None), Aquifers.of(study, 0).own
        pumping = Pumping.for_schedule(study, rates.wells, rates.values)
        require_stable(model, pumping.ports, pumping.by_port(rates.values))
    notes, shape = site_warnings(study), quality(model.plan)
    own = _of_cells(model) if isinstance(model, CellModel) else _of_elements(model, shape, notes)
    optimize = optimization_need(study, 2)
    return {
        **heading(site),
        "nodes": model.nodes,
        "elements": model.nodes if isinstance(model, CellModel) else model.domain.mesh.elements,
        "periods": site.periods,
        "counts": {
            "wells": len(definition.wells),
            "observations": len(definition.observations),
            "limits": len(definition.limits),
            **({"realizations": realizations} if realizations else {}),
        },
        "quality": shape,
        **own,
        "memory": {
            "simulate": round(simulation_need(model).least(model)),
            "optimize": round(optimize.least(model)),
            "optimize_fastest": round(optimize.most(model)),
        },
        "warnings": notes,
    }


def _of_elements(model: Model, shape: dict[str, float], notes: list[str]) -> dict[str, Any]:
    settings, peclet, courant = model.settings, None, None
    if model.transport:
        peclet = float(model.ambient.peclet.max())
        courant = float(model.ambient.crossings.max() * settings.duration.max())
        if peclet > 2 and settings.stabilization == "none":
            notes.append(f'the grid Peclet number {peclet:.3g} is above 2; reduce mesh.spacing or use "supg"')
        if courant > 2:
            notes.append(f"the Courant number {courant:.3g} is well above 1; raise numerics.steps_per_period")
    if shape["largest_angle"] > 160:
        notes.append(f"an element has an angle of {shape['largest_angle']:.0f} degrees, which costs accuracy")
    numerics = {
        "steps_per_period": settings.steps_per_period,
        "theta": float(settings.theta.min()),
        "flow_theta": settings.flow_theta,
        "mass_matrix": "lumped" if settings.lumped else "consistent",
        "stabilization": settings.stabilization,
    }
    return {"numerics": numerics, "peclet": None if peclet == math.inf else peclet, "courant": courant}


def _of_cells(model: CellModel) -> dict[str, Any]:
    """A calibrated model's numbers are reported, and no change to them is advised."""
    system, steps, (peclet, courant) = model.system, model.timeline.steps, model.grid_numbers()
    numerics = {
        "steps_per_period": model.steps_per_period,
        "theta": None,
        "flow_theta": 1.0,
        "mass_matrix": None,
        "stabilization": ", ".join(dict.fromkeys(one.scheme for one in system.solutes)) or None,
    }
    own = {
        "code": system.origin.code,
        "layers": model.grid.layers,
        "dry_cells": int((model.wet <= 0).sum()),
        "packages": list(dict.fromkeys(one.name for one in system.packages)),
        "solutes": model.aquifer.names,
        "periods_of_history": model.cells.start,
        "steps_of_flow": len(model.timeline.strides),
        "steps_of_transport": len(steps) * model.transport,
    }
    return {
        "numerics": numerics,
        "peclet": None if peclet == math.inf else peclet,
        "courant": courant,
        "modflow": own,
    }
