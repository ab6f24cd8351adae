"""Which nodes a place touches. Each matrix here is (the place's parts, nodes)."""

from itertools import product

import numpy as np
from scipy.sparse import csr_array

from remedcore._arrays import Flags, Floats, Indices
from remedcore._mesh import tracing
from remedcore._mesh.geometry import sub_points
from remedcore._mesh.locate import Locator
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.places import Cells, Lines, Place, Points, Region, Side
from remedcore._mesh.polygons import on_line

# A square of this share of a cell's sides draws about the head that finite differences give the cell.
_LONE_CELL = 0.57
_MOST_SAMPLES = 16


def spread(locator: Locator, place: Place) -> csr_array:
    """Return the length of a line or the area of a region at each node. A point or a cell sums to one."""
    mesh = locator.mesh
    match place:
        case Side():
            edges = mesh.outline[_on_side(mesh, place)[mesh.outline].all(axis=1)]
            halves = np.linalg.norm(np.diff(mesh.points[edges], axis=1)[:, 0], axis=1) / 2
            return csr_array(np.bincount(edges.ravel(), np.repeat(halves, 2), mesh.nodes)[None] * 1.0)
        case Points():
            return locator.weights(place.corners)
        case Cells():
            points, shares, parts = _cell_samples(locator, place)
            return _summed(locator.nearest(points), shares, parts, len(place.rows))
        case Lines():
            points, sizes = tracing.samples(locator, place)
        case Region():
            points, sizes = _area_samples(locator, place)
    return _summed(locator.nearest(points), sizes, np.zeros(len(points), np.intp), 1)


def pinned(locator: Locator, place: Place) -> csr_array:
    """Return ones at the nodes that lie on a place. Where it runs between nodes, the nearest stand for it."""
    mesh = locator.mesh
    match place:
        case Side():
            return csr_array(_on_side(mesh, place)[None] * 1.0)
        case Region():
            return csr_array(place.holds(mesh.points, mesh.tolerance)[None] * 1.0)
        case Lines():
            held = np.any([on_line(part, mesh.points, mesh.tolerance) for part in place.parts], axis=0)
            points = tracing.samples(locator, place)[0]
            weights = locator.nearest(points)
            on_it = np.any([on_line(part, points, mesh.tolerance) for part in place.parts], axis=0)
            along_an_edge = on_it & ((weights > 1e-6).sum(axis=1) <= 2)
            held[_heaviest(weights)[~along_an_edge]] = True
            return csr_array(held[None] * 1.0)
        case Points():
            points, parts, count = place.corners, np.arange(len(place.corners)), len(place.corners)
        case Cells():
            (points, _, parts), count = _cell_samples(locator, place), len(place.rows)
    at = (parts, _heaviest(locator.nearest(points)))
    return csr_array((csr_array((np.ones(len(parts)), at), shape=(count, mesh.nodes)) > 0).astype(float))


def _heaviest(weights: csr_array) -> Indices:
    rows = np.repeat(np.arange(weights.shape[0]), np.diff(weights.indptr))
    return np.asarray(weights.indices[np.lexsort((-weights.data, rows))[weights.indptr[:-1]]])


def _summed(weights: csr_array, sizes: Floats, parts: Indices, count: int) -> csr_array:
    total = csr_array(csr_array((sizes, (parts, np.arange(len(parts)))), shape=(count, len(parts))) @ weights)
    total.eliminate_zeros()
    return total


def _on_side(mesh: Mesh, side: Side) -> Flags:
    along = side.frame.inward(mesh.points)[:, 0 if side.name in ("west", "east") else 1]
    edge = along.min() if side.name in ("west", "south") else along.max()
    return np.asarray(np.abs(along - edge) <= mesh.tolerance)


def _area_samples(locator: Locator, region: Region) -> tuple[Floats, Floats]:
    """Sample the elements. A region too thin for that is carried by its outline."""
    mesh, low, high = locator.mesh, region.corners.min(axis=0), region.corners.max(axis=0)
    found = []
    for corners in (mesh.points[cells] for cells in mesh.blocks):
        found.append(
            sub_points(corners[((corners.max(axis=1) > low) & (corners.min(axis=1) < high)).all(axis=1)])
        )
    points, sizes = map(np.concatenate, zip(*found, strict=True))
    inside = region.holds(points, 0.0)
    rim, length = tracing.samples(locator, region.outline)
    if not len(rim) or not locator.find(region.corners).inside.all():
        return points[inside], sizes[inside]
    if 2 * region.area / length.sum() < np.median(np.sqrt(mesh.areas[locator.find(rim).element])) / 4:
        return rim, length * region.area / length.sum()
    return points[inside], sizes[inside] * region.area / (sizes[inside].sum() or 1.0)


def _cell_samples(locator: Locator, cells: Cells) -> tuple[Floats, Floats, Indices]:
    """Return points, the share of its cell that each stands for, and that cell."""
    lattice, mesh = cells.lattice, locator.mesh
    halves = np.column_stack([np.diff(lattice.x)[cells.columns], np.diff(lattice.y)[cells.rows]]) / 2
    size = locator.nearest(cells.corners) @ mesh.node_sizes
    count = 2 * int(min(np.ceil(np.sqrt(halves.prod(axis=1)) / size - 0.1).max(), _MOST_SAMPLES) or 1)
    steps = (np.arange(count) + 0.5) / count
    square = np.array(list(product(steps, steps)))
    pieces = [
        (np.flatnonzero(has), (square if is_area else steps[:, None]) * toward)
        for has, is_area, toward in _joins(cells)
    ]
    joined = np.bincount(np.concatenate([owners for owners, _ in pieces]), minlength=len(size))
    pieces.append((np.flatnonzero(joined == 0), _LONE_CELL * (2 * square - 1)))
    parts = np.concatenate([np.repeat(owners, len(offsets)) for owners, offsets in pieces])
    shares = np.concatenate(
        [np.full(len(owners) * len(offsets), 1 / len(offsets)) for owners, offsets in pieces]
    )
    offsets = np.vstack([np.tile(offsets, (len(owners), 1)) for owners, offsets in pieces])
    local = lattice.frame.inward(cells.corners)[parts] + offsets * halves[parts]
    return lattice.frame.outward(local), shares / np.maximum(joined, 1)[parts], parts


def _joins(cells: Cells) -> list[tuple[Flags, bool, Floats]]:
    """Join the centres of neighbours: by quarter cells where four meet, and else by lines.

    A closed edge is a mirror, so what lies beyond one counts as a neighbour.
    Return which cells have each kind of piece, whether it is an area, and its direction from the centre.
    """
    listed = np.zeros((cells.layers.max() + 1, *np.add(cells.lattice.shape, 2)), bool)
    listed[cells.layers, cells.rows + 1, cells.columns + 1] = True

    beyond = ~np.pad(cells.active, 1)

    def has(east: int, north: int, mirrored: bool = True) -> Flags:
        return np.asarray(
            (listed | (beyond & mirrored))[cells.layers, cells.rows + 1 + north, cells.columns + 1 + east]
        )

    quarters = {(x, y): has(x, 0) & has(0, y) & has(x, y) for x, y in product((-1, 1), repeat=2)}
    joins = [(owners, True, np.array(toward, float)) for toward, owners in quarters.items()]
    for x, y in quarters:
        joins.append((has(x, y, mirrored=False) & ~has(x, 0) & ~has(0, y), False, np.array([x, y], float)))
    for way in (-1, 1):
        joins.append((has(way, 0) & ~quarters[way, -1] & ~quarters[way, 1], False, np.array([way, 0.0])))
        joins.append((has(0, way) & ~quarters[-1, way] & ~quarters[1, way], False, np.array([0.0, way])))
    return joins
