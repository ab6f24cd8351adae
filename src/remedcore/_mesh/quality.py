"""How well shaped the elements are."""

import numpy as np

from remedcore._mesh.mesh import Mesh
from remedcore._mesh.polygons import cross


def quality(mesh: Mesh) -> dict[str, float]:
    lengths, angles, aspects = [], [], []
    for sides in mesh.sides():
        before, length = np.roll(sides, 1, axis=1), np.linalg.norm(sides, axis=2)
        lengths.append(length.ravel())
        angles.append(np.degrees(np.arctan2(cross(before, sides), -(before * sides).sum(axis=2))).ravel())
        aspects.append(length.max(axis=1) / length.min(axis=1))
    return {
        "shortest_edge": float(min(map(np.min, lengths))),
        "longest_edge": float(max(map(np.max, lengths))),
        "smallest_angle": float(min(map(np.min, angles))),
        "largest_angle": float(max(map(np.max, angles))),
        "aspect_ratio": float(max(map(np.max, aspects))),
    }
