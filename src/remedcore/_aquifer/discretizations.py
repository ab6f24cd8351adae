"""The choice between finite elements and a user's own cells."""

from typing import TypeAlias

from remedcore._aquifer.cells.differentiating import CellDifferentiator
from remedcore._aquifer.cells.model import CellModel
from remedcore._aquifer.cells.run import CellRun
from remedcore._aquifer.definition import Aquifer
from remedcore._aquifer.differentiating import Differentiator
from remedcore._aquifer.model import Model
from remedcore._aquifer.ports import Need, Ports, Probes
from remedcore._aquifer.run import Run

AnyModel: TypeAlias = Model | CellModel


def model_of(aquifer: Aquifer) -> AnyModel:
    return CellModel(aquifer) if aquifer.cells else Model(aquifer)


def start_run(model: AnyModel, ports: Ports, need: Need, probes: Probes) -> Run | CellRun:
    return (
        Run(model, ports, need, probes) if isinstance(model, Model) else CellRun(model, ports, need, probes)
    )


def differentiator(run: Run | CellRun) -> Differentiator | CellDifferentiator:
    return Differentiator(run) if isinstance(run, Run) else CellDifferentiator(run)
