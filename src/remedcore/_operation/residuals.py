"""Spread what the model misses at the monitoring wells over the plume, by simple cokriging."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve

from remedcore._arrays import Flags, Floats
from remedcore._monitoring.models import Coregionalization, Covariance, Exponential
from remedcore._monitoring.systems import among, factored, towards

_MOST_ALIKE = 0.7


class Residuals(NamedTuple):
    """Arrays are (kinds, wells), solute and then head, and count where they are `known`.

    `noise` is the variance of measuring, `usual` the size that is expected beside it, and `alike` the
    correlation of the two kinds.
    """

    points: Floats
    values: Floats
    noise: Floats
    usual: Floats
    known: Flags
    alike: float


def cokriged(residuals: Residuals, length: float, targets: Floats) -> Floats:
    """Return the solute's residual at the targets. Its mean is zero, as the model has been fitted."""
    points, values, noise, usual, known, alike = residuals
    kinds = np.flatnonzero(known.any(axis=1))
    sizes = np.sqrt(
        [
            max(np.mean((values**2 - noise)[at, known[at]]), np.mean(usual[at, known[at]] ** 2), 1e-20)
            for at in kinds
        ]
    )
    correlation = np.where(np.eye(len(kinds)), 1, np.clip(alike, -_MOST_ALIKE, _MOST_ALIKE))
    model = Coregionalization([Exponential(correlation * np.outer(sizes, sizes), length)])
    covariance, places = Covariance(model, points), [points[known[at]] for at in kinds]
    pulls = cho_solve(
        (factored(covariance, among(covariance, places) + np.diag(noise[known])), True), values[known]
    )
    toward = np.hstack([towards(covariance, 0, at, targets, own, None) for at, own in enumerate(places)])
    return np.asarray(toward @ pulls)
