"""A site at several resolutions."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from remedcore._aquifer.body import require_mesh
from remedcore._aquifer.coarsening import coarsened
from remedcore._aquifer.model import Model
from remedcore._errors import InputError
from remedcore._planning.accuracy.rough_models import screening_study
from remedcore._planning.problem.study import Study

# Meshes of about this many nodes rank networks nearly right, and ones of this many find good schedules.
SCREENING_NODES, SCHEDULING_NODES = 300, 1800
_STEP = 8
# A coarser model must be at least this many times smaller to be worth solving.
_WORTHWHILE = 2.5


def ladder(study: Study, coarsest: int) -> list[Study]:
    """Return coarser models from about `coarsest` nodes in plan up, and last the site itself.

    Heads alone are cheap to optimise, so a site without a solute stands alone. So does
    one whose wells, limits or boundaries a coarser mesh cannot hold.
    """
    search, rungs, nodes = study.definition.search, [], coarsest
    if (
        not isinstance(study.model, Model)
        or not study.model.transport
        or search.preset == "paper"
        or not search.coarse_to_fine
    ):
        return [study]
    while nodes * _WORTHWHILE <= study.model.plan.nodes:
        with suppress(InputError):
            rungs.append(coarser(study, nodes))
        nodes = SCHEDULING_NODES if nodes < SCHEDULING_NODES else nodes * _STEP
    return [*rungs, study]


def coarser(study: Study, nodes: int) -> Study:
    """Return the site on about so many nodes in plan, unless it has hardly more.

    A user's own model keeps its cells, and takes fewer steps instead.
    """
    definition = study.definition
    if not isinstance(study.model, Model):
        return screening_study(study)
    if nodes * _WORTHWHILE > study.model.plan.nodes:
        return study
    limited = dict.fromkeys(spot.at[:2] for limit in definition.limits for spot in limit.spots)
    landmarks = np.array([*definition.well_points, *limited]).reshape(-1, 2)
    return Study(replace(definition, aquifer=coarsened(study.model, nodes, landmarks)))


def refined(study: Study) -> Study:
    """Return the site with half the spacing and four times the steps, its fields evaluated afresh."""
    aquifer, settings = study.definition.aquifer, study.elements("refining").settings
    steps = aquifer.numerics.steps
    numerics = replace(
        aquifer.numerics,
        steps_per_period=4 * settings.steps_per_period,
        stabilization=settings.stabilization,
        steps=steps and steps.times(4, 4),
    )
    layers = tuple(replace(layer, sheets=(2 - aquifer.quasi_3d) * layer.sheets) for layer in aquifer.layers)
    finer = replace(aquifer, layers=layers, numerics=numerics)
    require_mesh(finer, 4 * aquifer.layout.nodes)
    return Study(replace(study.definition, aquifer=replace(finer, layout=aquifer.layout.refined())))
