"""Points against lines and polygons in the plane."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from remedcore._arrays import Flags, Floats, Point


def cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def on_line(line: Sequence[Point], points: Floats, tolerance: float) -> Flags:
    """Return which points lie within `tolerance` of a polyline."""
    near = np.zeros(len(points), bool)
    for start, end in pairwise(np.array(line)):
        side, offset = end - start, points[:, :2] - start
        along = np.clip(offset @ side / (side @ side or 1.0), 0, 1)
        near |= np.hypot(*(offset - along[:, None] * side).T) <= tolerance
    return near


def in_polygon(polygon: Sequence[Point], points: Floats, tolerance: float) -> Flags:
    """Return which points a polygon holds, edges included."""
    ring = [*polygon, polygon[0]]
    x, y = points[:, 0], points[:, 1]
    inside = np.zeros(len(points), bool)
    for (x0, y0), (x1, y1) in pairwise(ring):
        if y0 != y1:
            inside ^= ((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))
    return inside | on_line(ring, points, tolerance)
