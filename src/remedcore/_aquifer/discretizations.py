"""The choice between finite elements and a user's own cells."""

from typing import NamedTuple, TypeAlias

import numpy as np

from remedcore._aquifer.cells.differentiating import CellDifferentiator
from remedcore._aquifer.cells.model import CellModel
from remedcore._aquifer.cells.run import CellRun
from remedcore._aquifer.definition import Aquifer
from remedcore._aquifer.differentiating import Differentiator
from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import Need, Ports, Probes
from remedcore._aquifer.run import Run
from remedcore._arrays import Floats, Indices

AnyModel: TypeAlias = Model | CellModel


def model_of(aquifer: Aquifer) -> AnyModel:
    return CellModel(aquifer) if aquifer.cells else Model(aquifer)


def start_run(model: AnyModel, ports: Ports, need: Need, probes: Probes) -> Run | CellRun:
    return (
        Run(model, ports, need, probes) if isinstance(model, Model) else CellRun(model, ports, need, probes)
    )


def differentiator(run: Run | CellRun) -> Differentiator | CellDifferentiator:
    return Differentiator(run) if isinstance(run, Run) else CellDifferentiator(run)


class Places(NamedTuple):
    """Those of the derivatives by the aquifer, and the model's number of each of the nodes."""

    elements: Floats
    nodes: Floats
    order: Indices


def places(model: AnyModel) -> Places:
    if isinstance(model, CellModel):
        return Places(model.points, model.points, np.arange(model.nodes))
    order, centres = np.argsort(model.domain.order), model.plan.centres
    if not model.solid:
        return Places(centres[model.domain.elements], model.points[order], order)
    surfaces = model.materials.layer_surfaces
    middles = (surfaces[:-1] + surfaces[1:]) / 2
    return Places(
        np.column_stack([np.tile(centres, (len(middles), 1)), middles.ravel()]), model.points[order], order
    )
