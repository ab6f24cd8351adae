"""Fit one variable's model by restricted maximum likelihood.

Where wells cluster at the highest values, as they do on most sites, the short lags of a variogram come from
the cluster alone and hide the correlation. The likelihood weighs each sample by what it adds.
"""

from dataclasses import replace

import numpy as np
import scipy
from scipy.linalg import solve_triangular

from remedcore._arrays import Floats
from remedcore._monitoring.data import Data, checked
from remedcore._monitoring.kriging import cross_validate, usual_neighbours
from remedcore._monitoring.models import Coregionalization, Covariance, Linear, Nugget, Ranged
from remedcore._monitoring.systems import among, factored
from remedcore._monitoring.variograms import FEWEST_SAMPLES
from remedcore._threads import one_blas_thread

_MOST_SAMPLES, _BETTER = 400, 0.98
# The longest range starts at these shares of the samples' diagonal, and stays between the last two.
_STARTS, _SHORTEST, _LONGEST = (0.03, 0.3), 1e-3, 3.0


def refit(model: Coregionalization, samples: Data) -> Coregionalization:
    """Return the likeliest model with the same structures, if it predicts left-out samples better.

    Otherwise, and for several variables, the model itself is returned.
    """
    data = checked(samples, getattr(model, "variables", None), FEWEST_SAMPLES)
    if len(data) > 1 or not np.ptp(data[0].values):
        return model
    own = cross_validate(model, data, neighbours=usual_neighbours(data))
    other = _likeliest(model, *data[0])
    return (
        other
        if cross_validate(other, data, neighbours=usual_neighbours(data)).rmse < _BETTER * own.rmse
        else model
    )


@one_blas_thread()
def _likeliest(like: Coregionalization, points: Floats, values: Floats) -> Coregionalization:
    """Return the likeliest model with the structures and anisotropy of another. Large sets are thinned."""
    some = np.sort(np.random.default_rng(0).permutation(len(values))[:_MOST_SAMPLES])
    points, columns = points[some], np.column_stack([np.ones(len(some)), values[some] - values.mean()])
    diagonal, structures = float(np.linalg.norm(np.ptp(points, axis=0))), like.structures
    count = len(structures)
    ranged = [at for at, one in enumerate(structures) if not isinstance(one, Nugget | Linear)]

    def model_at(logs: Floats, scale: float = 1.0) -> Coregionalization:
        ranges = dict(zip(ranged, diagonal * np.exp(logs[count:]), strict=True))
        return Coregionalization(
            replace(one, sill=sill, range=ranges.get(at, diagonal))
            if isinstance(one, Ranged)
            else Nugget(sill)
            for at, (one, sill) in enumerate(zip(structures, scale * np.exp(logs[:count]), strict=True))
        )

    def deviance_and_scale(logs: Floats) -> tuple[float, float]:
        covariance = Covariance(model_at(logs), points)
        lower = factored(covariance, among(covariance, [points]))
        white = np.asarray(solve_triangular(lower, columns, lower=True))
        (ones, mixed), (_, squares) = (white.T @ white).tolist()
        scale = (squares - mixed**2 / ones) / (len(some) - 1)
        return (len(some) - 1) * np.log(scale) + 2 * np.log(lower.diagonal()).sum() + np.log(ones), scale

    def deviance(logs: Floats) -> float:
        return deviance_and_scale(logs)[0]

    bounds = [(-8.0, 0.0)] * count + [(np.log(_SHORTEST), np.log(_LONGEST))] * len(ranged)
    starts = (
        np.append(np.full(count, -1.0), np.log(share) - np.arange(len(ranged))[::-1] / 2) for share in _STARTS
    )
    found = (
        scipy.optimize.minimize(
            deviance,
            start,
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": 1e-6, "maxfun": 300},
        )
        for start in starts
    )
    best = min(found, key=lambda one: one.fun).x
    return model_at(best, deviance_and_scale(best)[1])
