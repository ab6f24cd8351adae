"""How long the edges of a mesh should be, from place to place."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from remedcore._arrays import Floats

# Away from a place that needs small elements, they may grow by this share of the distance.
GROWTH = 0.5


@dataclass(frozen=True, eq=False)
class Patch:
    """No edge is longer than `spacing` within `distance` of the points."""

    points: Floats
    spacing: float
    distance: float
    growth: float = GROWTH

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def __call__(self, centres: Floats, reach: Floats) -> Floats:
        """Return the longest edge allowed in elements that `reach` so far from their centres."""
        if not len(self.points):
            return np.full(len(centres), np.inf)
        return np.asarray(1.000001 * self.spacing + self.growth * self.beyond(centres, reach))

    def beyond(self, centres: Floats, reach: Floats) -> Floats:
        return np.asarray(np.maximum(self._tree.query(centres)[0] - reach - self.distance, 0))

    def scaled(self, factor: float) -> "Patch":
        return replace(self, spacing=factor * self.spacing, growth=factor * self.growth)


@dataclass(frozen=True, eq=False)
class Sizes:
    """An element takes the size of the point that is nearest to its centre."""

    points: Floats
    sizes: Floats

    @classmethod
    def graded(cls, points: Floats, sizes: Floats) -> "Sizes":
        """Lower the sizes around small ones, so that a large element cannot overlook them."""
        apart, near = (
            np.reshape(a, (len(points), -1)) for a in KDTree(points).query(points, min(13, len(points)))
        )
        while ((lower := (sizes[near] + GROWTH * apart).min(axis=1)) < 0.99 * sizes).any():
            sizes = lower
        return cls(points, sizes)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def __call__(self, centres: Floats, reach: Floats) -> Floats:
        return np.asarray(self.sizes[self._tree.query(centres)[1]])

    def scaled(self, factor: float) -> "Sizes":
        return replace(self, sizes=factor * self.sizes)
