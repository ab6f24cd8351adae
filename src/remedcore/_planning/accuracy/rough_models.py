"""A user's own model with fewer steps, and with solute only where the plume goes."""

from dataclasses import replace

import numpy as np

from remedcore._aquifer.cells.definition import Rough
from remedcore._aquifer.cells.model import CellModel
from remedcore._arrays import Floats
from remedcore._planning.problem.study import Study

# The steps of a screening model, and of a working one.
_STEPS = {True: 9, False: 24}
# Its window holds the cells that pass this share of a limit, or this one of their solute's peak.
_OF_LIMIT, _OF_PEAK = {True: 0.15, False: 0.03}, 1e-3
# A model is worked on as it is while its steps times its cells are no more. A step costs as much as so many.
_CHEAP, _OVERHEAD = 4e5, 2500


def rough_study(study: Study, states: Floats | None, screening: bool) -> Study:
    """Return a stand-in whose window holds the solute of some states; without them, it has all cells."""
    model, definition = study.model, study.definition
    assert isinstance(model, CellModel)
    window = np.full(model.nodes, states is None or model.nodes < _OVERHEAD)
    if states is not None and model.transport:
        peaks = np.maximum(model.plumes(states), model.plumes(states, definition.aquifer.two_domains)).max(
            axis=0
        )
        for solute, plume in enumerate(peaks):
            bounds = [_OF_LIMIT[screening] * one.bound for one in definition.concentration_limits(solute)]
            window |= plume >= min(bounds, default=_OF_PEAK * plume.max()) * (plume.max() > 0) + 1e-300
        window[study.well_weights.indices] = True
        ends = model.grid.faces.ends[:, ~model.grid.faces.vertical]
        window[ends[:, window[ends].any(axis=0)]] = True
    cells = replace(
        model.cells, rough=Rough(_STEPS[screening and model.transport], window, screening and model.transport)
    )
    return Study(replace(definition, aquifer=replace(definition.aquifer, cells=cells)))


def is_cheap(study: Study) -> bool:
    model = study.model
    return bool(model.first_step[-1] * (model.nodes + _OVERHEAD) * (1 + model.fields) <= _CHEAP)


def screening_study(study: Study) -> Study:
    """Return a stand-in for any wells, without a plan to go by."""
    return study if is_cheap(study) else rough_study(study, None, screening=True)
