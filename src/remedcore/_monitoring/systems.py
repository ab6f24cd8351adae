"""The ordinary cokriging system. With C the samples' covariances, and F saying which variable each is:

C weights + F multipliers = c0,      F' weights = I
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular
from scipy.linalg.blas import dtrmm
from scipy.spatial import KDTree

from remedcore._arrays import Floats, Indices
from remedcore._monitoring.data import Sampled
from remedcore._monitoring.models import Covariance
from remedcore._monitoring.tiles import TILE, expanded, tiles

# Shares of the variance that are added to a valid model's matrix, the least that lets it be factored.
_JITTERS = (0.0, 1e-12, 1e-10, 1e-8, 1e-6)
# About this many covariances are held at once, and this many computed at once: so many stay in cache.
_HELD, _CACHED = 4_000_000, 60_000
# Inverses serve above so many samples, if each keeps this share of its variance given those before it.
_MANY, _WELL_POSED = 200, 1e-5


class Support(NamedTuple):
    """The points that a block averages, from its centre, and their weights."""

    offsets: Floats
    weights: Floats


class Kriged(NamedTuple):
    """By target: the estimates, their errors' covariances, and each variable's own multiplier."""

    estimate: Floats
    covariance: Floats
    multiplier: Floats


def factored(covariance: Covariance, matrix: Floats) -> Floats:
    """Return the lower Cholesky factor."""
    diagonal = matrix.diagonal().copy()
    for jitter in _JITTERS if covariance.model._proven else _JITTERS[:2]:
        np.fill_diagonal(matrix, diagonal * (1 + jitter))
        try:
            lower = cholesky(matrix, lower=True, check_finite=False)
        except LinAlgError:
            continue
        if (lower.diagonal() ** 2 > 1e-13 * diagonal).all():
            return lower
    raise covariance.invalid()


def among(covariance: Covariance, places: list[Floats]) -> Floats:
    """Return the covariances of each variable at its own places (..., k, 2), one variable after another."""
    return np.block(
        [[covariance.between(i, j, a, b) for j, b in enumerate(places)] for i, a in enumerate(places)]
    )


def within(covariance: Covariance, support: Support | None, centre: Floats) -> Floats:
    """Return the covariances of a point's values, or of a block's means."""
    if support is None:
        return covariance.at_a_point
    points, found = centre + support.offsets, np.zeros((covariance.variables,) * 2)
    for some in np.array_split(np.arange(len(points)), 1 + len(points) ** 2 // _HELD):
        for i, j in np.ndindex(found.shape):
            found[i, j] += (
                support.weights[some]
                @ covariance.between(i, j, points[some], points, False)
                @ support.weights
            )
    return found


def towards(
    covariance: Covariance, target: int, source: int, centres: Floats, places: Floats, support: Support | None
) -> Floats:
    """Return the covariances (centres, places) of one variable at targets with another at some places.

    `places` is (k, 2), or (centres, k, 2) if each target has its own.
    """
    points = centres[:, None] if support is None else centres[:, None] + support.offsets
    found, rows = (
        np.empty((len(centres), places.shape[-2])),
        max(1, _CACHED // (points.shape[1] * places.shape[-2])),
    )
    for some in (slice(start, start + rows) for start in range(0, len(centres), rows)):
        here, there = (
            (points[some].reshape(-1, 2), places) if places.ndim == 2 else (points[some], places[some])
        )
        each = covariance.between(target, source, here, there, support is None).reshape(
            len(points[some]), points.shape[1], -1
        )
        found[some] = each[:, 0] if support is None else support.weights @ each
    return found


class Whole:
    """The system of all samples, factored once."""

    def __init__(self, covariance: Covariance, data: list[Sampled]) -> None:
        self._covariance, self._places = covariance, [one.points for one in data]
        self._lower = factored(covariance, among(covariance, self._places))
        self._indicators = np.eye(len(data)).repeat([len(one.values) for one in data], axis=0)
        self._values = np.concatenate([one.values for one in data])
        self._drift = self._whitened(self._indicators.copy())
        self._mean_errors = np.linalg.inv(self._drift.T @ self._drift)
        white = self._whitened(self._values.copy())
        self._means = self._mean_errors @ (self._drift.T @ white)
        self._residuals = white - self._drift @ self._means

    def _whitened(self, columns: Floats) -> Floats:
        return np.asarray(
            solve_triangular(self._lower, columns, lower=True, overwrite_b=True, check_finite=False),
            np.float64,
        )

    @cached_property
    def _inverse(self) -> Floats:
        """Of the factor. A product with it is twice as quick as a solve."""
        return np.asfortranarray(self._whitened(np.eye(len(self._values), order="F")))

    def krige(self, targets: Floats, support: Support | None) -> Kriged:
        count, prior = self._covariance.variables, within(self._covariance, support, targets[0])
        shares = self._lower.diagonal() ** 2 / np.einsum("ij,ij->i", self._lower, self._lower)
        many = len(targets) > 4 * TILE and len(shares) > _MANY and shares.min() > _WELL_POSED
        everything = np.arange(len(targets))
        if many and count == 1 and support is None:
            parts = list(tiles(targets, everything))
            pulls = np.abs(self._residuals @ self._inverse) / (np.ptp(self._values) or 1)
            sways = np.maximum(pulls, 1 / prior.item())
            found = [self._tile(targets[part], prior, sways) for part in parts]
        else:
            parts = np.array_split(
                everything, min(len(targets), 1 + len(targets) * len(shares) * count // _HELD)
            )
            found = [self._some(targets[part], support, prior, many) for part in parts]
        order = np.argsort(np.concatenate(parts))
        return Kriged(*(np.concatenate(pieces)[order] for pieces in zip(*found, strict=True)))

    def _some(self, targets: Floats, support: Support | None, prior: Floats, by_inverse: bool) -> Kriged:
        count = self._covariance.variables
        blocks = [
            [
                towards(self._covariance, i, j, targets, places, support)
                for j, places in enumerate(self._places)
            ]
            for i in range(count)
        ]
        columns = (np.block(blocks) if count > 1 else blocks[0][0]).T
        white = (
            dtrmm(1.0, self._inverse, columns, lower=1, overwrite_b=1)
            if by_inverse
            else self._whitened(columns)
        )
        white = white.T.reshape(count, len(targets), -1)
        return self._kriged(
            prior - np.einsum("itn,jtn->tij", white, white), white @ self._drift, white @ self._residuals
        )

    def _tile(self, targets: Floats, prior: Floats, sways: Floats) -> Kriged:
        near, terms, series = expanded(self._covariance, targets, self._places[0], sways)
        if len(near) + len(series) > 0.7 * len(self._values):
            return self._some(targets, None, prior, True)
        if len(near):
            terms = np.hstack([terms, towards(self._covariance, 0, 0, targets, self._places[0][near], None)])
        white = np.hstack([dtrmm(1.0, self._inverse, series.T, lower=1), self._inverse[:, near]])
        gram = white.T @ white
        halved = dtrmm(1.0, gram - np.diag(gram.diagonal() / 2), terms.T, lower=1).T
        explained = 2 * np.einsum("tn,tn->t", halved, terms)[:, None, None]
        return self._kriged(
            prior - explained,
            terms[None] @ (white.T @ self._drift),
            terms[None] @ (white.T @ self._residuals),
        )

    def _kriged(self, errors: Floats, drift: Floats, deviation: Floats) -> Kriged:
        """Add what the unknown means do to simple kriging's errors (targets, variables, variables)."""
        unmet = drift.swapaxes(0, 1) - np.eye(len(drift))
        multipliers = unmet @ self._mean_errors
        return Kriged(
            self._means + deviation.T,
            errors + multipliers @ unmet.swapaxes(1, 2),
            multipliers.diagonal(0, 1, 2),
        )

    def left_out(self, groups: list[Indices]) -> tuple[Floats, Floats]:
        """Return the error and its variance at each group's first sample, without the group (Dubrule)."""
        inverse = cho_solve((self._lower, True), np.eye(len(self._values)), check_finite=False)
        drift = inverse @ self._indicators
        inverse -= drift @ self._mean_errors @ drift.T
        pulls, found = inverse @ self._values, []
        for group in groups:
            errors = np.linalg.inv(inverse[np.ix_(group, group)])[0]
            found.append((errors @ pulls[group], errors[0]))
        errors, variances = np.array(found).T
        return errors, variances


def locally(
    covariance: Covariance,
    data: list[Sampled],
    targets: Floats,
    support: Support | None,
    nearest: int,
    blind: list[bool],
) -> Kriged:
    """Krige each target from each variable's nearest samples; of a `blind` one, from none at the target."""
    trees, prior = [KDTree(one.points) for one in data], within(covariance, support, targets[0])
    counts = [min(nearest, len(one.values) - skips) for one, skips in zip(data, blind, strict=True)]
    indicators, parts = np.eye(len(data)).repeat(counts, axis=0), []
    for some in np.array_split(
        targets, min(len(targets), 1 + len(targets) * sum(counts) ** 2 // _CACHED // 4)
    ):
        chosen = []
        for tree, count, skips in zip(trees, counts, blind, strict=True):
            apart, near = (np.reshape(part, (len(some), -1)) for part in tree.query(some, count + skips))
            chosen.append(np.take_along_axis(near, np.arange(count) + (skips & (apart[:, :1] == 0)), axis=1))
        places = [one.points[near] for one, near in zip(data, chosen, strict=True)]
        matrix = among(covariance, places) * (1 + _JITTERS[2] * np.eye(len(indicators)))
        right = np.stack(
            [
                np.hstack([towards(covariance, i, j, some, own, support) for j, own in enumerate(places)])
                for i in range(len(data))
            ],
            axis=2,
        )
        try:
            if not covariance.model._proven:
                np.linalg.cholesky(matrix)
            solved, drift = np.split(
                np.linalg.solve(matrix, np.dstack([right, np.broadcast_to(indicators, right.shape)])),
                2,
                axis=2,
            )
        except np.linalg.LinAlgError:
            raise covariance.invalid() from None
        multipliers = np.linalg.solve(indicators.T @ drift, indicators.T @ solved - np.eye(len(data)))
        weights = solved - drift @ multipliers
        values = np.hstack([one.values[near] for one, near in zip(data, chosen, strict=True)])
        errors = prior - right.swapaxes(1, 2) @ weights - multipliers
        parts.append((np.einsum("tn,tni->ti", values, weights), errors, multipliers.diagonal(0, 1, 2)))
    return Kriged(*map(np.concatenate, zip(*parts, strict=True)))
