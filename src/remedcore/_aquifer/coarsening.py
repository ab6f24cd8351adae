"""A coarser model of the same aquifer, for screening."""

import math
from dataclasses import replace

import numpy as np

from remedcore._aquifer.definition import Aquifer, Nodal
from remedcore._aquifer.model import Model
from remedcore._arrays import Floats
from remedcore._kernels.solver import Solver
from remedcore._mesh.coarse import coarse_grid, coarse_triangles
from remedcore._mesh.grid import Grid


def coarsened(fine: Model, nodes: int, landmarks: Floats) -> Aquifer:
    """Return the aquifer on about so many nodes, with fewer steps, and a plume of the same mass.

    Raises InputError if a boundary or a source cannot be placed on so coarse a mesh.
    """
    aquifer, settings = fine.aquifer, fine.settings
    outlines = [corner for part in aquifer.boundaries for corner in part.line or part.polygon or ()]
    corners = [corner for zone in aquifer.zones if zone.properties for corner in zone.polygon]
    landmarks = np.array([*outlines, *landmarks, *corners]).reshape(-1, 2)
    outline = aquifer.grid or aquifer.layout
    layout = (
        coarse_grid(outline, nodes, landmarks)
        if isinstance(outline, Grid)
        else coarse_triangles(fine.mesh, fine.locator, nodes, landmarks)
    )
    shrinking = math.sqrt(layout.nodes / fine.mesh.nodes)
    unstable = np.median(fine.ambient.peclet) > 2 * shrinking and settings.stabilization == "none"
    numerics = replace(
        aquifer.numerics,
        steps_per_period=math.ceil(settings.steps_per_period * shrinking),
        stabilization="supg" if unstable else settings.stabilization,
        theta=None if aquifer.numerics.theta is None else max(aquifer.numerics.theta, 0.5),
        flow_theta=max(aquifer.numerics.flow_theta, 0.5),
    )
    coarse = replace(aquifer, layout=layout, grid=None, numerics=numerics)
    if aquifer.solute is None:
        return coarse
    return replace(coarse, solute=replace(aquifer.solute, initial=(Nodal(_projected(fine, Model(coarse))),)))


def _projected(fine: Model, coarse: Model) -> Floats:
    """Fit the coarse plume to the fine one by least squares; then make up what its fixed nodes lose."""
    masses = fine.assembler.load(fine.materials.capacity) * fine.start[fine.mesh.nodes :]
    holding, fixed = (
        np.flatnonzero(np.abs(masses) > 1e-12 * np.abs(masses).max()),
        coarse.conditions.concentrations,
    )
    plume = masses[holding] @ coarse.locator.search(fine.mesh.points[holding])[0]
    plume[fixed.nodes] = fixed.values
    matrix = coarse.assembler.mass(coarse.materials.capacity, coarse.settings.lumped)
    Solver(coarse.domain.fronts).solve(coarse.assembler.factor(matrix, fixed.nodes), plume[:, None])
    capacity = coarse.assembler.load(coarse.materials.capacity)
    held = capacity[fixed.nodes] @ fixed.values
    if (free := capacity @ plume - held) > 0:
        plume *= max(masses.sum() - held, 0) / free
    return np.asarray(plume)
