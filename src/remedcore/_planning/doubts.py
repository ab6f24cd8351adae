"""Where the uncertainty that matters to a plan's limits lies, to first order."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import softmax

from remedcore._aquifer.discretizations import places
from remedcore._aquifer.ports import AquiferSlopes
from remedcore._arrays import Floats, Indices
from remedcore._errors import InputError
from remedcore._planning.problem.aquifers import correlation_length
from remedcore._planning.problem.measure import Measure
from remedcore._planning.problem.study import Study

# The lattice has so many cells in a correlation length, but no more than so many along a side.
_IN_A_LENGTH, _MOST_CELLS = 12, 200
_MOST_LIMITS = 15


class Doubts(NamedTuple):
    """For the conductivity and for the first plume: the `shares` of the limits' variance that they cause, and
    the share that an exact measurement at each place (2, x, y) would remove.
    """

    x: Floats
    y: Floats
    shares: Floats
    removed: Floats


def doubts(study: Study, values: Floats, slopes_of: Callable[[Indices], AquiferSlopes]) -> Doubts:
    """Only the limits whose `values` come closest count, each by its chance of being on its bound.

    With g the derivatives and C the covariance, the variance is g' C g, of which a measurement at x removes
    (C g)(x)^2 / C(x, x).
    """
    if not len(values):
        raise InputError("the site has no limits")
    limits = np.argsort(-Measure(study.definition.limits).excess(values), kind="stable")[:_MOST_LIMITS]
    values, slopes = values[limits], slopes_of(limits)
    model, given, length = study.model, study.definition.uncertainty, correlation_length(study)
    low, span = model.plan.points.min(axis=0), np.ptp(model.plan.points, axis=0)
    step, (elements, nodes, order) = max(length / _IN_A_LENGTH, span.max() / _MOST_CELLS), places(model)
    shape = np.ceil(span / step).astype(int) + 1
    apart = np.ix_(*(step * np.minimum(np.arange(2 * one), 2 * one - np.arange(2 * one)) for one in shape))
    spectrum = scipy.fft.rfft2(np.exp(-np.hypot(*apart) / length))

    def spread(points: Floats, rows: Floats) -> tuple[Floats, Floats]:
        """Return g' C g and (C g)^2, for a variance of one."""
        cells = np.ravel_multi_index(
            tuple(np.rint((points[:, :2] - low) / step).astype(int).T), shape, "clip"
        )
        binned = np.array([np.bincount(cells, row, shape.prod()).reshape(shape) for row in rows])
        smooth = scipy.fft.irfft2(scipy.fft.rfft2(binned, 2 * shape) * spectrum, 2 * shape)[
            :, : shape[0], : shape[1]
        ]
        return (binned * smooth).sum(axis=(1, 2)), smooth**2

    by_factor = (slopes.plume * model.plumes(model.start)[:, order]).sum(axis=1)
    parts = spread(elements, given.conductivity * slopes.conductivity), spread(nodes, given.plume * by_factor)
    variances, removed = map(np.array, zip(*parts, strict=True))
    if not (varies := (whole := variances.sum(axis=0)) > 0).any():
        raise InputError("no limit depends on anything that is uncertain")
    measure = Measure(study.definition.limits)[limits]
    scores = (measure.excess(values) / measure.slope(values))[varies] / np.sqrt(whole[varies])
    weights = softmax(-(scores**2) / 2) / whole[varies]
    x, y = (first + step * np.arange(count) for first, count in zip(low, shape, strict=True))
    return Doubts(x, y, variances[:, varies] @ weights, np.tensordot(weights, removed[:, varies], (0, 1)))
