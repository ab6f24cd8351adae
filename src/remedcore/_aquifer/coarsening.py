"""A coarser model of the same aquifer, for screening."""

import math
from dataclasses import replace

import numpy as np

from remedcore._aquifer.definition import Aquifer, Plume
from remedcore._aquifer.fields import Listed
from remedcore._aquifer.model import Model
from remedcore._arrays import Floats
from remedcore._kernels.solver import Solver
from remedcore._mesh.coarse import coarse_grid, coarse_triangles
from remedcore._mesh.grid import Grid
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.places import Side


def coarse_layout(fine: Model, nodes: int, landmarks: Floats) -> Grid | Mesh:
    """Return a mesh of about so many nodes, with some at the boundaries, the landmarks and the zones."""
    aquifer = fine.aquifer
    places = [part.place for part in aquifer.boundaries if not isinstance(part.place, Side)]
    zones = [zone.region.corners for zone in aquifer.zones if zone.properties]
    landmarks = np.vstack([*(place.corners for place in places), landmarks, *zones])
    outline = aquifer.grid or aquifer.layout
    return (
        coarse_grid(outline, nodes, landmarks)
        if isinstance(outline, Grid) and outline.active is None
        else coarse_triangles(fine.plan, fine.body.locator, nodes, landmarks)
    )


def coarsened(fine: Model, nodes: int, landmarks: Floats) -> Aquifer:
    """Return the aquifer on about so many nodes in plan, with fewer steps, and a plume of the same mass.

    Raises InputError if a boundary or a source cannot be placed on so coarse a mesh.
    """
    aquifer, settings = fine.aquifer, fine.settings
    layout = coarse_layout(fine, nodes, landmarks)
    shrinking = math.sqrt(layout.nodes / fine.plan.nodes)
    unstable = np.median(fine.ambient.peclet) > 2 * shrinking and settings.stabilization == "none"
    numerics = replace(
        aquifer.numerics,
        steps_per_period=math.ceil(settings.steps_per_period * shrinking),
        stabilization="supg" if unstable else settings.stabilization,
        theta=None if aquifer.numerics.theta is None else max(aquifer.numerics.theta, 0.5),
        steps=None,
        flow_theta=max(aquifer.numerics.flow_theta, 0.5),
    )
    coarse = replace(aquifer, layout=layout, grid=None, numerics=numerics)
    if not aquifer.solutes:
        return coarse
    model, solutes = Model(coarse), []
    for at, one in enumerate(aquifer.solutes):
        initial, still = (Plume(Listed(_projected(fine, model, at, False))),), one.initial_immobile
        if still is not None and aquifer.two_domains:
            still = (Plume(Listed(_projected(fine, model, at, True))),)
        solutes.append(replace(one, initial=initial, initial_immobile=still))
    return replace(coarse, solutes=tuple(solutes))


def _projected(fine: Model, coarse: Model, solute: int, immobile: bool) -> Floats:
    """Fit the coarse plume to the fine one by least squares; then make up what its fixed nodes lose."""
    masses = (fine.solutes[solute].capacity * fine.plumes(fine.start, immobile)[solute])[fine.body.number]
    holding = np.flatnonzero((np.abs(masses) > 1e-12 * np.abs(masses).max()).any(axis=0))
    if not len(holding):
        return np.zeros(coarse.nodes)
    weights, own = coarse.body.locator.find(fine.plan.points[holding]).weights, coarse.solutes[solute]
    plume, fixed = (
        coarse.body.gathered(masses[:, holding] @ weights),
        coarse.stresses.by_solute[solute][0].concentrations,
    )
    plume[fixed.nodes] = fixed.values
    factor = coarse.assembler.factor(own.mass(coarse.settings.lumped), fixed.nodes)
    Solver(coarse.domain.fronts).solve(factor, plume[:, None])
    held = own.capacity[fixed.nodes] @ fixed.values
    if (free := own.capacity @ plume - held) > 0:
        plume *= max(masses.sum() - held, 0) / free
    return np.asarray(plume)
