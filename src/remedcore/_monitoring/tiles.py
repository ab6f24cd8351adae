"""Covariances of many targets with many samples, in few terms.

Across a small tile of targets, the covariance with a far sample is a smooth function, which a short Chebyshev
series gives to ten digits. Only the other samples need a covariance for each target.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from remedcore._arrays import Floats, Indices
from remedcore._monitoring.models import Covariance, Ranged, Spherical

TILE = 2000
_ORDER = 16
# The series has the terms below this total degree, and serves where the others sum to less than this.
_DEGREE, _NEGLIGIBLE = 14, 1e-10
_NODES = chebpts1(_ORDER)
_TRANSFORM = np.linalg.inv(chebvander(_NODES, _ORDER - 1))
_KEPT = np.add.outer(np.arange(_ORDER), np.arange(_ORDER)) < _DEGREE


class Expansion(NamedTuple):
    """The covariances (targets, samples) are `terms` times `series`, but for the `near` samples' columns."""

    near: Indices
    terms: Floats
    series: Floats


def tiles(targets: Floats, chosen: Indices) -> Iterator[Indices]:
    """Halve the chosen targets along their longer side, until few are left."""
    if len(chosen) <= TILE:
        yield chosen
        return
    along = targets[chosen, np.ptp(targets[chosen], axis=0).argmax()]
    for half in np.array_split(chosen[np.argsort(along, kind="stable")], 2):
        yield from tiles(targets, half)


def expanded(covariance: Covariance, targets: Floats, places: Floats, sways: Floats) -> Expansion:
    """For a model of one variable. `sways` says how much a miss in each sample's covariance matters."""
    low, high = targets.min(axis=0), targets.max(axis=0)
    centre, half = (low + high) / 2, (high - low) / 2
    nodes = centre + half * np.stack(np.meshgrid(_NODES, _NODES, indexing="ij"), axis=2).reshape(-1, 2)
    values = covariance.between(0, 0, nodes, places, False).reshape(_ORDER, -1)
    series = _TRANSFORM @ (_TRANSFORM @ values).reshape(_ORDER, _ORDER, -1)
    near = np.abs(series[~_KEPT]).sum(axis=0) * sways > _NEGLIGIBLE
    near |= ((places >= low) & (places <= high)).all(axis=1)
    # A kink may slip between the nodes: there is one at the sample, and one at a spherical range.
    for one in (one for one in covariance.model.structures if isinstance(one, Ranged)):
        radius = np.linalg.norm(one._stretched(half * np.array([[1, 1], [1, -1]])), axis=1).max()
        apart = np.linalg.norm(one._stretched(places - centre), axis=1)
        near |= (apart <= 1.5 * radius) | (isinstance(one, Spherical) & (np.abs(apart - 1) <= radius))
    x, y = chebvander(((targets - centre) / np.where(half > 0, half, 1)).T, _DEGREE - 1)
    first, second = np.nonzero(_KEPT)
    return Expansion(np.flatnonzero(near), x[:, first] * y[:, second], series[_KEPT] * ~near)
