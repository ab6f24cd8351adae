"""Points against lines and polygons in the plane."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from remedcore._arrays import Flags, Floats, Indices


def cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def closed(ring: Floats) -> Floats:
    return np.vstack([ring, ring[:1]])


def _beside(line: Floats, points: Floats, margin: float) -> Iterator[tuple[Floats, Floats, Indices]]:
    """Yield each segment's ends, and the points in the line's box that are about as far north as it."""
    boxed = ((points >= line.min(axis=0) - margin) & (points <= line.max(axis=0) + margin)).all(axis=1)
    order = np.flatnonzero(boxed)
    order = order[np.argsort(points[order, 1])]
    north = points[order, 1]
    lows = np.searchsorted(north, np.minimum(line[:-1, 1], line[1:, 1]) - margin)
    highs = np.searchsorted(north, np.maximum(line[:-1, 1], line[1:, 1]) + margin, side="right")
    for at in np.flatnonzero(highs > lows):
        yield line[at], line[at + 1], order[lows[at] : highs[at]]


def projected(start: Floats, end: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Return how far along a segment each point lies, from 0 to 1, and its offset from there."""
    side, offset = end - start, points - start
    along = np.clip((offset * side).sum(axis=-1) / np.maximum((side**2).sum(axis=-1), 1e-300), 0, 1)
    return along, offset - along[..., None] * side


def on_line(line: Floats, points: Floats, tolerance: float) -> Flags:
    """Return which points lie within `tolerance` of a polyline."""
    near = np.zeros(len(points), bool)
    for start, end, some in _beside(line, points, tolerance):
        near[some] |= np.hypot(*projected(start, end, points[some])[1].T) <= tolerance
    return near


def in_ring(ring: Floats, points: Floats) -> Flags:
    """Return which points a ring holds. Those on its edges may go either way."""
    inside = np.zeros(len(points), bool)
    for (x0, y0), (x1, y1), some in _beside(closed(ring), points, 0.0):
        if y0 != y1:
            x, y = points[some].T
            inside[some] ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside


def area(ring: Floats) -> float:
    """Positive if the ring runs counter-clockwise."""
    return float(cross(ring - ring[0], np.roll(ring, -1, axis=0) - ring[0]).sum() / 2)


def lengths(line: Floats) -> Floats:
    """Return the distance along a polyline at each corner."""
    return np.concatenate([[0], np.linalg.norm(np.diff(line, axis=0), axis=1).cumsum()])


def along(line: Floats, distances: Floats) -> Floats:
    return np.column_stack([np.interp(distances, lengths(line), axis) for axis in line.T])


def nearest_on(line: Floats, points: Floats) -> tuple[Floats, Floats]:
    """Return the distance along a polyline to its place nearest each point, and from there to the point.

    The second is positive on the line's right.
    """
    station, least, side = np.zeros(len(points)), np.full(len(points), np.inf), np.zeros(len(points))
    for (start, end), (first, last) in zip(pairwise(line), pairwise(lengths(line)), strict=True):
        share, offset = projected(start, end, points)
        distance, right = np.hypot(*offset.T), cross(offset, end - start) / (last - first or 1.0)
        # Beyond a corner two segments are as near, and only both together tell the side.
        nearer, tied = distance < least * (1 - 1e-9), distance <= least * (1 + 1e-9)
        side = np.where(nearer, right, side + tied * right)
        station, least = (
            np.where(nearer, first + share * (last - first), station),
            np.minimum(least, distance),
        )
    return station, np.copysign(least, side)


def self_crossing(rings: list[Floats]) -> Floats | None:
    """Return a place where two edges meet that do not follow each other, if there is one."""
    starts, ends = np.vstack(rings), np.vstack([np.roll(ring, -1, axis=0) for ring in rings])
    firsts = np.cumsum([0, *map(len, rings)])
    following = np.concatenate([np.roll(np.arange(a, b), -1) for a, b in pairwise(firsts)])
    lows, highs, sides = np.minimum(starts, ends), np.maximum(starts, ends), ends - starts
    order = np.argsort(lows[:, 0], kind="stable")
    reach = np.searchsorted(lows[order, 0], highs[order, 0], side="right")
    for place, edge in enumerate(order):
        others = order[place + 1 : reach[place]]
        others = others[(lows[others, 1] <= highs[edge, 1]) & (highs[others, 1] >= lows[edge, 1])]
        others = others[(others != following[edge]) & (following[others] != edge)]
        apart, turn = starts[others] - starts[edge], cross(sides[edge], sides[others])
        with np.errstate(divide="ignore", invalid="ignore"):
            mine, theirs = cross(apart, sides[others]) / turn, cross(apart, sides[edge]) / turn
        if (meets := (np.abs(mine - 0.5) <= 0.5) & (np.abs(theirs - 0.5) <= 0.5)).any():
            return np.asarray(starts[edge] + mine[meets][0] * sides[edge])
    return None
