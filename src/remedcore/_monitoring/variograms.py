"""Experimental variograms and cross-variograms."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from remedcore._arrays import Floats, Indices, finite
from remedcore._errors import InputError, blaming
from remedcore._monitoring.data import Data, Sampled, checked
from remedcore._notebook import Tabled

FEWEST_SAMPLES = 5
_BINS, _PAIRS_A_BIN, _SMALL_SET = 15, 8, 30
_HALVINGS, _ENOUGH_PAIRS = 5, 30


@dataclass(frozen=True, eq=False, kw_only=True)
class Variogram(Tabled):
    """The variogram of one variable, or the cross-variogram of two. Get them from `variograms`.

    Attributes
    ----------
    variables
        The two variables, counted from zero.
    azimuth
        Its direction, or None for all.
    pairs, distance, semivariance
        For each bin that is not empty: its pairs of places, each counted once, their mean distance, and half
        the mean product of their differences.
    """

    variables: tuple[int, int]
    azimuth: float | None
    pairs: Indices
    distance: Floats
    semivariance: Floats

    def to_dict(self) -> dict[str, Any]:
        """Return the same as lists."""
        return {key: np.asarray(value).tolist() for key, value in vars(self).items()}


def variograms(
    samples: Data,
    *,
    bins: int | ArrayLike | None = None,
    cutoff: float | None = None,
    azimuths: Sequence[float] | None = None,
    tolerance: float | None = None,
) -> list[Variogram]:
    """Return the variogram of each variable and the cross-variogram of each two, in each direction.

    Parameters
    ----------
    samples
        For each variable, its points (k, 2) and its values (k,). A cross-variogram uses the places that have
        both variables, and is left out if there are none.
    bins
        Their number, or their edges: a bin is (low, high]. Unless given there are 15, or fewer for few
        samples, and the first is halved while that leaves it 30 pairs.
    cutoff
        The last edge. Unless given a third of the samples' diagonal, or two thirds for under 30 samples.
    azimuths
        Directions, in degrees clockwise from north.
    tolerance
        How many degrees a pair may be off a direction: 90 over their number, unless given.
    """
    data = checked(samples, least=FEWEST_SAMPLES)
    for number, one in enumerate(data, start=1):
        if np.ptp(one.values) <= 1e-12 * np.abs(one.values).max():
            raise InputError(f"samples of variable {number}: all values are equal, so they have no variogram")
    with blaming("azimuths"):
        ways = None if azimuths is None else finite(azimuths, 1)
    edges = _edges(data, bins, cutoff, 1 if ways is None else max(len(ways), 1))
    with blaming("tolerance"):
        spread = (
            90 / max(1 if ways is None else len(ways), 1)
            if tolerance is None
            else float(finite(tolerance, 0))
        )
    found = []
    for pair in combinations_with_replacement(range(len(data)), 2):
        sums = _sums(*_in_common(data[pair[0]], data[pair[1]]), edges, ways, spread)
        for azimuth, (count, length, product) in zip(
            [None] if ways is None else ways.tolist(), sums, strict=True
        ):
            if (used := count > 0).any():
                distance, semivariance = length[used] / count[used], product[used] / count[used] / 2
                pairs = count[used].astype(np.intp)
                found.append(
                    Variogram(
                        variables=pair,
                        azimuth=azimuth,
                        pairs=pairs,
                        distance=distance,
                        semivariance=semivariance,
                    )
                )
        if pair[0] == pair[1] and not sums.any():
            raise InputError(f"samples of variable {pair[0] + 1}: no pair of them falls in any bin")
    return found


def _edges(
    data: list[Sampled], bins: int | ArrayLike | None, cutoff: float | None, directions: int
) -> Floats:
    if bins is not None and not isinstance(bins, Integral):
        with blaming("bins"):
            edges = finite(bins, 1)
            if len(edges) < 2 or edges[0] < 0 or (np.diff(edges) <= 0).any():
                raise InputError("expected a number of bins, or at least two edges that rise from 0 or more")
        return edges
    fewest = min(len(one.values) for one in data)
    diagonal = float(np.linalg.norm(np.ptp(np.vstack([one.points for one in data]), axis=0)))
    with blaming("cutoff"):
        last = (
            diagonal * (2 if fewest < _SMALL_SET else 1) / 3 if cutoff is None else float(finite(cutoff, 0))
        )
    usual = int(np.clip(fewest * (fewest - 1) / 2 / directions / _PAIRS_A_BIN, 4, _BINS))
    if last <= 0 or not 1 <= (count := usual if bins is None else int(bins)) <= 10_000:
        raise InputError("the cutoff must be above 0, and the number of bins from 1 to 10,000")
    edges, trees = np.linspace(0, last, count + 1), [KDTree(one.points) for one in data]
    # Wells cluster, and a first bin that swallowed a whole cluster would hide the range.
    for _ in range(_HALVINGS if bins is None else 0):
        if (
            min(tree.count_neighbors(tree, edges[1] / 2) - tree.n for tree in trees)
            < 2 * _ENOUGH_PAIRS * directions
        ):
            break
        edges = np.insert(edges, 1, edges[1] / 2)
    return edges


def _in_common(first: Sampled, second: Sampled) -> tuple[Floats, Floats, Floats]:
    _, here, there = np.intersect1d(first.points @ [1, 1j], second.points @ [1, 1j], return_indices=True)
    return first.points[here], first.values[here], second.values[there]


def _sums(
    points: Floats, first: Floats, second: Floats, edges: Floats, ways: Floats | None, spread: float
) -> Floats:
    """Return each direction's count, summed distance and summed product, by bin."""
    sums, rows = (
        np.zeros((1 if ways is None else len(ways), 3, len(edges) + 1)),
        max(1, 500_000 // max(len(points), 1)),
    )
    for start in range(0, len(points), rows):
        x, y = (along[start : start + rows, None] - along[start:] for along in points.T)
        distance = np.triu(np.sqrt(x * x + y * y), 1)
        here, there = np.nonzero((distance > edges[0]) & (distance <= edges[-1]))
        distance, x, y = distance[here, there], x[here, there], y[here, there]
        product = (first[start + here] - first[start + there]) * (
            second[start + here] - second[start + there]
        )
        which = np.searchsorted(edges, distance)
        for at, total in enumerate(sums):
            off = 0 if ways is None else np.abs((np.degrees(np.arctan2(x, y)) - ways[at] + 90) % 180 - 90)
            along = np.broadcast_to(off <= spread, which.shape)
            total += [np.bincount(which, along * term, len(edges) + 1) for term in (1, distance, product)]
    return sums
