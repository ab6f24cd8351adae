"""Lines across a mesh."""

from itertools import pairwise

import numpy as np

from remedcore._arrays import Floats, Indices
from remedcore._mesh.locate import Locator
from remedcore._mesh.mesh import Mesh
from remedcore._mesh.places import Lines
from remedcore._mesh.polygons import cross, nearest_on, projected

# Outside the mesh, a line still counts where it runs alongside: at this cosine, and this many edges away.
_ALONGSIDE, _REACH = 0.9, 0.5


def cut(mesh: Mesh, line: Floats) -> Floats:
    """Return a polyline with a corner added wherever it meets an edge, or passes a node on the outline."""
    edges = mesh.edges()
    starts, ends = mesh.points[edges[:, 0]], mesh.points[edges[:, 1]]
    lows, highs = np.minimum(starts, ends) - mesh.tolerance, np.maximum(starts, ends) + mesh.tolerance
    boxed = ((highs >= line.min(axis=0)) & (lows <= line.max(axis=0))).all(axis=1)
    starts, sides, lows, highs = starts[boxed], (ends - starts)[boxed], lows[boxed], highs[boxed]
    rim, rim_ends = mesh.points[mesh.outline].transpose(1, 0, 2)
    reach, corners = _REACH * np.linalg.norm(rim_ends - rim, axis=1), [line[:1]]
    for start, end in pairwise(line):
        near = ((highs >= np.minimum(start, end)) & (lows <= np.maximum(start, end))).all(axis=1)
        apart, turn = starts[near] - start, cross(end - start, sides[near])
        square = np.abs(turn) > 1e-9 * np.linalg.norm(end - start) * np.linalg.norm(sides[near], axis=1)
        mine = cross(apart, sides[near])[square] / turn[square]
        theirs = cross(apart, end - start)[square] / turn[square]
        passed, offsets = projected(start, end, rim)
        found = np.concatenate(
            [mine[np.abs(theirs - 0.5) <= 0.5 + 1e-7], passed[np.hypot(*offsets.T) < reach]]
        )
        least = mesh.tolerance / max(float(np.linalg.norm(end - start)), mesh.tolerance)
        shares = np.sort(found[(found > least) & (found < 1 - least)])
        shares = shares[np.diff(shares, prepend=0) > least]
        corners += [start + shares[:, None] * (end - start), end[None]]
    return np.vstack(corners)


def samples(locator: Locator, lines: Lines) -> tuple[Floats, Floats]:
    """Return Gauss points in the mesh, and the length of line that each stands for."""
    mesh = locator.mesh
    pieces = np.vstack(
        [np.stack([part[:-1], part[1:]], axis=1) for part in (cut(mesh, p) for p in lines.parts)]
    )
    sides = np.repeat(pieces[:, 1] - pieces[:, 0], 2, axis=0)
    shares = np.tile(0.5 + np.array([-0.5, 0.5]) / np.sqrt(3), len(pieces))
    points, length = np.repeat(pieces[:, 0], 2, axis=0) + shares[:, None] * sides, np.hypot(*sides.T)
    kept = locator.find(points).inside
    rim, rim_ends = mesh.points[mesh.outline].transpose(1, 0, 2)
    edge_length = np.linalg.norm(rim_ends - rim, axis=1)
    for at in np.flatnonzero(~kept):
        share, offsets = projected(rim, rim_ends, points[at])
        edge = np.hypot(*offsets.T).argmin()
        aligned = abs(sides[at] @ (rim_ends[edge] - rim[edge])) > _ALONGSIDE * length[at] * edge_length[edge]
        if aligned and 0 < share[edge] < 1 and np.hypot(*offsets[edge]) < _REACH * edge_length[edge]:
            points[at], kept[at] = points[at] - offsets[edge], True
    kept &= length > 0
    return points[kept], length[kept] / 2


def band(locator: Locator, line: Floats) -> tuple[Indices, Floats]:
    """Return the elements along a line, and a nodal field that climbs in them from 0 on its left to 1."""
    mesh = locator.mesh
    hosts = np.unique(locator.find(samples(locator, Lines((line,)))[0]).element)
    touched = np.zeros(mesh.nodes, bool)
    touched[mesh.nodes_of(hosts)] = True
    # Two rings of elements are wide enough for the ramp.
    for _ in range(2):
        near = np.flatnonzero(np.concatenate([touched[cells].any(axis=1) for cells in mesh.blocks]))
        touched[mesh.nodes_of(near)] = True
    nodes, ramp = np.flatnonzero(touched), np.zeros(mesh.nodes)
    ramp[nodes] = np.clip(0.5 + nearest_on(line, mesh.points[nodes])[1] / (2 * mesh.node_sizes[nodes]), 0, 1)
    if not np.array_equal(line[0], line[-1]):
        station, length = nearest_on(line, mesh.centres[near])[0], nearest_on(line, line[-1:])[0]
        near = near[(station > 0) & (station < length) | np.isin(near, hosts)]
    climbs = np.concatenate([np.ptp(ramp[cells], axis=1) for cells in mesh.blocks]) > 0
    return near[climbs[near]], ramp
