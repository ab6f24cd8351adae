"""Samples and points as callers give them, checked."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from remedcore._arrays import Floats, finite
from remedcore._errors import InputError, blaming

Data: TypeAlias = Sequence[tuple[ArrayLike, ArrayLike]]


class Sampled(NamedTuple):
    """One variable's places (k, 2) and values (k,)."""

    points: Floats
    values: Floats


def points_of(given: ArrayLike, name: str, may_be_empty: bool = False) -> Floats:
    with blaming(name):
        points = finite(given, 2)
        if not points.size and not may_be_empty:
            raise InputError("there are no points")
        if points.size and points.shape[1] != 2:
            raise InputError(f"expected [x, y] for each point; found an array of shape {points.shape}")
    return points.reshape(-1, 2)


def checked(samples: Data, variables: int | None = None, least: int = 1) -> list[Sampled]:
    """Several values at one place become their mean, where the first stood."""
    paired = isinstance(samples, Sequence) and all(
        isinstance(pair, Sequence) and len(pair) == 2 for pair in samples
    )
    if not paired or not samples:
        raise InputError("samples: expected a list with a pair (points, values) for each variable")
    if variables not in (None, len(samples)):
        raise InputError(f"samples: there are {len(samples)} variables, and the model has {variables}")
    found = []
    for number, (places, measured) in enumerate(samples, start=1):
        with blaming(f"samples of variable {number}"):
            points, values = points_of(places, "points"), finite(measured, 1)
            if len(points) != len(values):
                raise InputError(f"there are {len(points)} points and {len(values)} values")
            _, first, same = np.unique(points, axis=0, return_index=True, return_inverse=True)
            if len(first) < least:
                raise InputError(f"too few: {len(first)} places, where at least {least} are needed")
            means, order = np.bincount(same.ravel(), values) / np.bincount(same.ravel()), np.argsort(first)
            found.append(Sampled(points[first[order]], means[order]))
    return found


def shares_of(given: ArrayLike | None, count: int, name: str) -> Floats:
    """Return weights that sum to one."""
    weights = weights_of(given, count, name)
    return np.asarray(weights / weights.sum())


def weights_of(given: ArrayLike | None, count: int, name: str) -> Floats:
    with blaming(name):
        weights = np.ones(count) if given is None else finite(given, 1)
        if len(weights) != count:
            raise InputError(f"expected {count} numbers; found {len(weights)}")
        if (weights < 0).any() or not weights.any():
            raise InputError("none may be negative, and some must be above 0")
    return weights
