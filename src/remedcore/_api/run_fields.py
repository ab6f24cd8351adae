"""A run's states as named fields, in the user's own order of nodes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from remedcore._aquifer.cells.grid import CellGrid
from remedcore._aquifer.cells.model import CellModel
from remedcore._arrays import Floats
from remedcore._io.results.fields import Fields
from remedcore._mesh.mesh import Mesh
from remedcore._planning.problem.study import Study


def fields_of(study: Study, states: Floats, features: Callable[[], dict[str, Any]]) -> Fields:
    model, aquifer, nodes = study.model, study.definition.aquifer, study.model.nodes
    mesh: Mesh | CellGrid
    if isinstance(model, CellModel):
        order, mesh = np.arange(nodes), model.grid
    else:
        # Back from the order of elimination to the mesh's own.
        order, mesh = np.argsort(model.domain.order), aquifer.layout.mesh()
        if model.solid:
            mesh = Mesh(model.body.points[order], mesh.extruded(aquifer.levels - 1).blocks)
    values, endings = (
        {"head": states[:, order] + model.datum},
        [f"_{one}" for one in aquifer.labels],
    )
    domains = ["", "immobile_", *(f"immobile_{number}_" for number in range(2, aquifer.domains))]
    names = [f"{domain}concentration{end}" for domain in domains for end in endings or [""]]
    for at, name in enumerate(names[: model.fields], start=1):
        values[name] = states[:, at * nodes + order]
    times = np.cumsum([0.0, *aquifer.periods])
    return Fields(study.definition, mesh, times, values, features)
