"""The meshes that the planner's own are refined from."""

import math
from dataclasses import replace

import numpy as np

from remedcore._aquifer.coarsening import coarse_layout
from remedcore._aquifer.definition import Aquifer
from remedcore._aquifer.fields import Raster
from remedcore._aquifer.model import Model
from remedcore._arrays import Floats
from remedcore._mesh.grid import Grid
from remedcore._mesh.mesh import Mesh


def coarse_base(model: Model, spacing: float) -> Grid | Mesh | None:
    """Return a mesh of the site with about this spacing, or None if its own is hardly finer."""
    nodes = model.plan.areas.sum() / spacing**2
    if 2 * nodes > model.plan.nodes:
        return fine_base(model)
    return _aligned(model.aquifer, spacing * math.sqrt(2)) or coarse_layout(
        model, round(nodes), np.empty((0, 2))
    )


def fine_base(model: Model) -> Grid | None:
    """Return a grid to refine in place of the site's own mesh, if that cuts across a raster's cells."""
    longest = max(float(np.linalg.norm(sides, axis=2).max()) for sides in model.plan.sides())
    return _aligned(model.aquifer, longest * (1 + 1e-9))


def _aligned(aquifer: Aquifer, longest: float) -> Grid | None:
    """Return the coarsest grid of no longer edges whose halvings meet the lines of a conductivity raster.

    The answer then converges smoothly, which it does not while elements straddle jumps in conductivity.
    """
    grid = aquifer.grid or aquifer.layout
    rasters = [given for given in aquifer.all_given("conductivity") if isinstance(given, Raster)]
    if not rasters or not isinstance(grid, Grid) or grid.active is not None or max(map(len, grid.lines)) > 2:
        return None
    lattice = rasters[0].lattice
    if lattice.frame.angle != grid.frame.angle:
        return None
    origin, lines = grid.frame.inward(lattice.corners[:1])[0], []
    for (low, high), own, start in zip(grid.lines, (lattice.x, lattice.y), origin, strict=True):
        cell = float(own[1] - own[0])
        if np.ptp(np.diff(own)) > 1e-6 * cell:
            return None
        lines.append(_lines(low, high, start, cell, cell * 2.0 ** math.floor(math.log2(longest / cell))))
    cells = tuple((1,) * (len(axis) - 1) for axis in lines)
    return replace(grid, lines=tuple(tuple(axis.tolist()) for axis in lines), cells=cells)


def _lines(low: float, high: float, start: float, cell: float, spacing: float) -> Floats:
    """Return lines from low to high, with those between at a spacing from one of the raster's; no slivers."""
    first = start + cell * math.floor((low - start) / cell + 1e-6)
    inner = np.arange(first, high, spacing)
    return np.concatenate(
        [[low], inner[(inner > low + 0.2 * spacing) & (inner < high - 0.2 * spacing)], [high]]
    )
