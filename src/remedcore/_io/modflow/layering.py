"""Grids of cells, from their plan and their layers."""

from typing import NamedTuple

import numpy as np

from remedcore._aquifer.cells.grid import CellGrid, Faces, Plan
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError
from remedcore._mesh.mesh import Mesh, edge_keys
from remedcore._mesh.places import Frame, Lattice
from remedcore._mesh.polygons import cross


class Sheet(NamedTuple):
    """One layer: its plan, each of its cells' polygon and area, and the faces between those cells."""

    plan: Plan
    column: Indices
    area: Floats
    faces: Faces


def rectangular(widths: Floats, heights: Floats, frame: Frame) -> Sheet:
    """Rows count from the north."""
    if min(widths.min(), heights.min()) <= 0:
        raise InputError("DELR and DELC must be greater than 0")
    lattice = Lattice(np.cumsum([0.0, *widths]), np.cumsum([0.0, *heights[::-1]]), frame)
    number = np.arange(len(heights) * len(widths)).reshape(len(heights), -1)
    corner = np.arange(len(lattice.x) * len(lattice.y), dtype=np.intc).reshape(len(lattice.y), -1)
    quads = np.stack([corner[1:, :-1], corner[1:, 1:], corner[:-1, 1:], corner[:-1, :-1]], axis=2).reshape(
        -1, 4
    )
    mesh = Mesh(np.reshape(np.meshgrid(lattice.x, lattice.y[::-1]), (2, -1)).T, (quads,))
    ends = np.hstack(
        [[number[:, :-1].ravel(), number[:, 1:].ravel()], [number[:-1].ravel(), number[1:].ravel()]]
    )
    across = np.arange(ends.shape[1]) < number[:, 1:].size
    wide, high = (np.ravel(sizes)[ends] for sizes in np.meshgrid(widths, heights))
    normal = np.where(across[:, None], [1.0, 0, 0], [0.0, -1, 0])
    faces = Faces(
        ends, np.where(across, wide, high) / 2, np.where(across, high, wide)[0], normal, across & False
    )
    plan = Plan(mesh, mesh.centres, number.ravel(), frame, lattice)
    return Sheet(plan, number.ravel(), np.outer(heights, widths).ravel(), faces)


def polygons(vertices: Floats, rings: list[list[int]], centres: Floats, frame: Frame) -> tuple[Plan, Indices]:
    """Return the plan of some cells, and each one's polygon in it. Cells that are alike in plan share one."""
    known: dict[tuple[int, ...], int] = {}
    like = np.array([known.setdefault(tuple(ring), at) for at, ring in enumerate(rings)])
    order = np.array(sorted(known.values(), key=lambda at: len(rings[at])))
    blocks = []
    for size in sorted({len(ring) for ring in known}):
        block = np.array([rings[at] for at in order if len(rings[at]) == size], np.intc)
        corners = vertices[block] - vertices[block[:, :1]]
        clockwise = cross(corners, np.roll(corners, -1, axis=1)).sum(axis=1) < 0
        blocks.append(np.where(clockwise[:, None], block[:, ::-1], block))
    place = np.empty(len(rings), np.intp)
    place[order] = np.arange(len(order))
    return Plan(Mesh(vertices, tuple(blocks)), centres[order], order, frame), place[like]


def by_vertices(vertices: Floats, rings: list[list[int]], centres: Floats, frame: Frame) -> Sheet:
    """Two cells have a face where they share an edge: the first of them, if they share several."""
    plan, column = polygons(vertices, rings, centres, frame)
    cell = np.repeat(np.arange(len(rings)), [len(ring) for ring in rings])
    edges = np.array(
        [[at for ring in rings for at in ring], [at for ring in rings for at in (*ring[1:], ring[0])]]
    )
    order = np.argsort(keys := edge_keys(*edges), kind="stable")
    shared = np.flatnonzero((np.diff(keys[order]) == 0) & (np.diff(cell[order]) != 0))
    own, other = order[[shared, shared + 1]][:, np.argsort(order[shared])]
    first = np.unique(edge_keys(cell[own], cell[other]), return_index=True)[1]
    ends, (start, end) = cell[[own[first], other[first]]], vertices[edges[:, own[first]]]
    width = np.linalg.norm(end - start, axis=1)
    normal = (end - start)[:, ::-1] * [1, -1] / np.where(width, width, 1)[:, None]
    lengths = ((start - centres[ends]) * normal).sum(axis=2)
    normal = np.pad(normal * np.sign(lengths[0] - lengths[1])[:, None], ((0, 0), (0, 1)))
    faces = Faces(ends, np.abs(lengths), width, normal, np.zeros(len(width), bool))
    return Sheet(plan, column, plan.polygons.areas[column], faces)


def layered(sheet: Sheet, shape: tuple[int, ...], top: Floats, bottom: Floats, domain: Floats) -> CellGrid:
    """The arrays are by cell. Water passes vertically through one whose `domain` is negative."""
    each, top, bottom, domain = len(sheet.area), top.ravel(), bottom.ravel(), domain.ravel()
    user, flat = np.flatnonzero(domain > 0), sheet.faces
    layer, own = np.nonzero((domain.reshape(-1, each)[:, flat.ends] > 0).all(axis=1))
    stops = np.flatnonzero(domain.reshape(-1, each).T.ravel() >= 0)
    stops = stops % shape[0] * each + stops // shape[0]
    pairs = np.array([stops[:-1], stops[1:]])
    pairs = pairs[:, (pairs[0] % each == pairs[1] % each) & (domain[pairs] > 0).all(axis=0)]
    ends = np.hstack([layer * each + flat.ends[:, own], pairs])
    faces = Faces(
        np.searchsorted(user, ends),
        np.hstack([flat.lengths[:, own], (top - bottom)[pairs] / 2]),
        np.append(flat.width[own], sheet.area[pairs[0] % each]),
        np.vstack([flat.normal[own], np.tile([0.0, 0, -1], (pairs.shape[1], 1))]),
        np.zeros(ends.shape[1], bool),
    )
    columns = user % each
    cells = user // each, sheet.column[columns], top[user], bottom[user], sheet.area[columns]
    return checked(CellGrid(shape, user, *cells, in_order(faces), sheet.plan))


def in_order(faces: Faces) -> Faces:
    order = np.argsort(edge_keys(*faces.ends))
    ends, lengths = faces.ends.take(order, axis=1), faces.lengths.take(order, axis=1)
    return Faces(ends, lengths, faces.width[order], faces.normal[order], faces.staggered[order])


def checked(grid: CellGrid) -> CellGrid:
    if not grid.size:
        raise InputError("no cell is active")
    for cell in np.flatnonzero(~(grid.thickness > 0))[:1]:
        raise InputError(f"{grid.named(grid.user[cell])} has its bottom at or above its top")
    for face in np.flatnonzero(~(grid.faces.lengths > 0).all(axis=0))[:1]:
        raise InputError(
            f"{grid.named(grid.user[grid.faces.ends[0, face]])} has a face at no distance from a centre"
        )
    return grid


def faces_between(grid: CellGrid, pairs: Indices, file: str) -> Indices:
    """Return the face for each pair (2, rows) of the user's cells, or -1 if either is inactive."""
    cells, keys = grid.number[pairs], np.append(edge_keys(*grid.faces.ends), -1)
    found, active = np.searchsorted(keys[:-1], wanted := edge_keys(*cells.clip(0))), (cells >= 0).all(axis=0)
    for first, second in pairs.T[active & (keys[found] != wanted)][:1]:
        raise InputError(f"{file}: {grid.named(first)} and {grid.named(second)} share no face")
    return np.where(active, found, -1)


def step_ends(count: int, growth: float) -> Floats:
    """Return those of a period's steps, as shares of its length."""
    powers = np.arange(count) * np.log(growth)
    ends = np.exp(powers - powers.max()).cumsum()
    return np.unique(ends[ends > 1e-14 * ends[-1]] / ends[-1])
