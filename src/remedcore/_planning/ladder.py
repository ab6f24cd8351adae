"""A site at several resolutions."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from remedcore._aquifer.coarsening import coarsened
from remedcore._aquifer.model import require_mesh
from remedcore._errors import InputError
from remedcore._planning.study import Study

# Meshes of about this many nodes rank networks nearly right, and ones of this many find good schedules.
SCREENING_NODES, SCHEDULING_NODES = 300, 1800
_STEP = 8
# A coarser model must be at least this many times smaller to be worth solving.
_WORTHWHILE = 2.5


def ladder(study: Study, coarsest: int) -> list[Study]:
    """Return coarser models from about `coarsest` nodes up, and last the site itself.

    Heads are linear in the rates and cheap to optimise, so a site without a solute stands alone. So does
    one whose wells, limits or boundaries a coarser mesh cannot hold.
    """
    definition, rungs, nodes = study.definition, [], coarsest
    landmarks = np.array([place.at for place in definition.wells] + [limit.at for limit in definition.limits])
    while study.model.transport and definition.search.preset != "paper" and definition.search.coarse_to_fine:
        if nodes * _WORTHWHILE > study.model.mesh.nodes:
            break
        with suppress(InputError):
            rungs.append(Study(replace(definition, aquifer=coarsened(study.model, nodes, landmarks))))
        nodes = SCHEDULING_NODES if nodes < SCHEDULING_NODES else nodes * _STEP
    return [*rungs, study]


def refined(study: Study) -> Study:
    """Return the site with half the spacing and four times the steps, its fields evaluated afresh."""
    aquifer, settings = study.definition.aquifer, study.model.settings
    numerics = replace(
        aquifer.numerics, steps_per_period=4 * settings.steps_per_period, stabilization=settings.stabilization
    )
    require_mesh(aquifer.resources, 4 * aquifer.layout.nodes)
    finer = replace(aquifer, layout=aquifer.layout.refined(), numerics=numerics)
    return Study(replace(study.definition, aquifer=finer))
