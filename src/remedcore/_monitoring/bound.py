"""A proven floor under the variance of every network within a budget.

Split the samples' covariance as R + N, with N independent from site to site and R still positive
semidefinite. Let a site be built by a share w, and its noise be N / w. The variance is then convex in the
shares, and equals a network's where they are 0 or 1. So its tangent plane, at any shares at all, lies below
every network, and the plane's least value within the budget is a bound.
"""

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from remedcore._arrays import Floats
from remedcore._monitoring.scoring import Scorer

_CLOSE_ENOUGH = 3e-3
_LEAST_SHARE = 1e-7
# The iterations get about this many operations in all.
_EFFORT, _FEWEST, _MOST = 4e11, 8, 150


def lower_bound(scorer: Scorer, costs: Floats, budget: float) -> float:
    if costs.sum() <= budget:
        return scorer.variance(tuple(range(len(costs))))
    noise, size, rows = _noise(scorer), scorer.size, scorer.rows(np.arange(len(costs)))
    targets, means, drift = scorer.targets[:size], scorer.targets[size:], scorer.matrix[:size, size:]
    room = np.where(costs <= budget, 1.0, 0.0)
    shares, best = _shares(room, costs, budget), 0.0
    for _ in range(int(np.clip(_EFFORT / (size**2 * (size / 3 + 2 * targets.shape[1])), _FEWEST, _MOST))):
        matrix = scorer.matrix[:size, :size].copy()
        matrix[rows[:, None], rows[None]] += noise[:, :, None] * (1 / shares - 1)
        try:
            factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        except LinAlgError:
            break
        weights, pulls = (cho_solve(factor, part, check_finite=False) for part in (targets, drift))
        multipliers = np.linalg.solve(
            drift.T @ pulls - scorer.matrix[size:, size:], drift.T @ weights - means
        )
        weights -= pulls @ multipliers
        variance = scorer.prior - np.vdot(weights, targets) - np.vdot(multipliers, means)
        burdens = np.maximum(
            np.einsum("ajq,ab,bjq->j", weights[rows], noise, weights[rows], optimize=True), 0
        )
        slopes = burdens / shares**2
        best = max(best, float(variance + slopes @ shares - _fullest(slopes * room, costs, budget)))
        if best > (1 - _CLOSE_ENOUGH) * variance:
            break
        # For fixed weights the best shares go as the root of the burden; a longer step gets there sooner.
        shares = _shares(
            room * shares * (slopes / (costs + 1e-100) / (slopes.max() or 1)) ** 0.7, costs, budget
        )
    return max(best - 1e-9 * scorer.prior, 0.0)


def _noise(scorer: Scorer) -> Floats:
    """Return nearly the largest N: the nugget, and as much of the sill as a factorisation proves free."""
    nugget, size = 0.999 * scorer.covariance.model._nugget * np.outer(scorer.scale, scorer.scale), scorer.size
    rows = scorer.rows(np.arange(scorer.sites))
    sill = scorer.covariance.at_a_point * np.outer(scorer.scale, scorer.scale)

    def factor_without(noise: Floats) -> tuple[Floats, bool] | None:
        matrix = scorer.matrix[:size, :size].copy()
        matrix[rows[:, None], rows[None]] -= noise[:, :, None]
        try:
            return cho_factor(matrix.T, overwrite_a=True, check_finite=False)
        except LinAlgError:
            return None

    if np.linalg.eigvalsh(nugget)[0] < 0 or not (factor := factor_without(nugget)):
        nugget, factor = 0 * nugget, factor_without(0 * nugget)
    if not factor:
        return nugget
    rough, share = np.random.default_rng(0).standard_normal((scorer.variables, scorer.sites)), 0.0
    for _ in range(30):
        rough /= np.sqrt(np.vdot(rough, sill @ rough))
        loaded = sill @ rough
        rough = cho_solve(factor, loaded.ravel(), check_finite=False).reshape(rough.shape)
        share = 1 / np.vdot(loaded, rough)
    tried = (nugget + part * share * sill for part in (0.9, 0.7, 0.3))
    return next((noise for noise in tried if factor_without(noise)), nugget)


def _shares(wishes: Floats, costs: Floats, budget: float) -> Floats:
    """Scale wishes until they spend the budget, with none above one."""
    low, high = -300.0, 300.0
    wishes = wishes / (wishes.max() or 1)
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if np.minimum(wishes * np.exp(middle), 1) @ costs < budget else (low, middle)
        )
    return np.asarray(np.clip(wishes * np.exp(low), _LEAST_SHARE, 1))


def _fullest(worth: Floats, costs: Floats, budget: float) -> float:
    """Return the most worth that shares from 0 to 1 can buy."""
    order = np.argsort(-worth / (costs + 1e-100))
    before = costs[order].cumsum() - costs[order]
    return float(
        worth[order] @ np.clip((budget - before) / (costs[order] + 1e-100) + (costs[order] == 0), 0, 1)
    )
