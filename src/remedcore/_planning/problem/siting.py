"""Wells at their places: the ground there, and what they cost to drill."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from remedcore._aquifer.definition import Aquifer
from remedcore._aquifer.materials import Materials
from remedcore._aquifer.model import Model
from remedcore._arrays import Flags, Floats
from remedcore._errors import InputError
from remedcore._mesh.polygons import along, lengths
from remedcore._planning.problem.definition import Prices, Well
from remedcore._planning.problem.study import Study


def closeness(points: Floats) -> float:
    return 1e-9 * float(np.abs(points).max(initial=1.0))


def _columns(aquifer: Aquifer, points: Floats) -> tuple[list[float], list[list[float]], list[int]]:
    """Return the ground, the layers' bottoms and the zone at some points. A model's ground is its top."""
    if not aquifer.cells:
        here = Materials(aquifer, points, closeness(points))
        return here["ground"][0].tolist(), here.layer_surfaces[1:].T.tolist(), here.zone.max(axis=0).tolist()
    grid = aquifer.cells.system.grid
    (rows, cells), ground = grid.cells_at(points), np.full(len(points), grid.top.min())
    np.maximum.at(ground, rows, grid.top[cells])
    bottoms = np.tile(ground[:, None], grid.layers)
    np.minimum.at(bottoms, (rows, grid.layer[cells]), grid.bottom[cells])
    return ground.tolist(), np.minimum.accumulate(bottoms, axis=1).tolist(), [0] * len(points)


def drilled(aquifer: Aquifer, prices: Prices, wells: Sequence[Well]) -> Iterator[Well]:
    """Give wells their ground and their fixed cost."""
    points = np.array([well.spot.at[:2] for well in wells]).reshape(-1, 2)
    for well, ground, bottoms, zone in zip(wells, *_columns(aquifer, points), strict=True):
        (price, depth, once), screened = well.drilling, well.spot.depth
        price = 0.0 if well.existing else prices.drilling[zone] if price is None else price
        bottom = max(bottoms[max(screened.layers or [-1])], screened.bottom)
        depth = ground - bottom if depth is None else depth
        if prices.lift and math.isnan(ground):
            raise InputError("aquifer.ground: is missing, and costs.lift needs it")
        if price and not depth >= 0:
            raise InputError(f"wells.depth: is missing, and the drilling cost of {well.name!r} needs it")
        yield replace(well, ground=ground, fixed_cost=(price and price * depth) + once)


def new_wells(site: Study, points: Floats, names: Sequence[str] | None = None) -> tuple[Well, ...]:
    """Return wells like those of `[wells]` at these points. They are N1, N2 and so on, unless named."""
    if not len(points):
        return ()
    definition, model = site.definition, site.model
    taken = {well.name for well in (definition.origin or definition).wells}
    free = iter(names) if names else (name for at in count(1) if (name := f"N{at}") not in taken)
    like, cells = definition.new_well, np.zeros(len(points))
    if isinstance(model, Model):
        cells = np.asarray(model.body.locator.nearest(points) @ model.plan.node_sizes)
    wells = [
        replace(like, name=next(free), spot=replace(like.spot, at=tuple(at)), cell=cell)
        for at, cell in zip(points.tolist(), cells.tolist(), strict=True)
    ]
    wells = wells if like.cell else [replace(well, cell=None) for well in wells]
    return tuple(drilled(definition.aquifer, definition.prices, wells))


def in_the_aquifer(site: Study, points: Floats) -> Flags:
    """Return where a new well's screen would reach the aquifer."""
    weights, inside = site.model.sample(points, [site.definition.new_well.spot.depth] * len(points))
    return inside if isinstance(site.model, Model) else inside & (weights @ site.model.unfit == 0)


def open_ground(site: Study, points: Floats) -> Flags:
    """Return where new wells may stand."""
    within = site.definition.within
    return in_the_aquifer(site, points) & (within.holds(points, closeness(points)) if within else True)


def lattice(site: Study, size: int, box: Floats | None = None) -> tuple[Floats, float]:
    """Return about so many places for new wells, evenly spread and along the edges, and their spacing.

    They keep to a `box`, which is two corners, unless the site says where new wells may stand.
    """
    within, mesh = site.definition.within, site.model.plan
    corners = within.corners if within else mesh.points if box is None else box
    low, high = np.maximum(corners.min(0), mesh.points.min(0)), np.minimum(corners.max(0), mesh.points.max(0))
    area = min(within.area if within else np.inf, mesh.areas.sum(), float(np.prod(high - low)))
    points, spacing = np.empty((0, 2)), math.sqrt(max(area, 0) / size)
    if (high > low).all():
        spacing = max(spacing, math.sqrt(np.prod(high - low) / (200 * size)))
        counts = np.ceil((high - low) / spacing).astype(int)
        axes = ((np.arange(many) + 0.5) / many for many in counts)
        points = low + (high - low) * np.reshape(np.meshgrid(*axes), (2, -1)).T
        for ring in within.outline.parts if within else ():
            length = lengths(ring)[-1]
            apart = np.linspace(0, length, min(math.ceil(length / spacing), size // 4 + 1), endpoint=False)
            points = np.vstack([points, along(ring, apart)])
        points = points[open_ground(site, points)]
    if not len(points):
        raise InputError("wells.within: the polygon lies off the mesh")
    return points, spacing
