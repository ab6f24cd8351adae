"""Cokriging as the textbook writes it, in variograms, one target at a time. And seeded problems."""

from itertools import combinations

import numpy as np

from remedcore import monitoring as mn

_SHAPES = {
    mn.Spherical: lambda r: np.where(r < 1, 1.5 * r - 0.5 * r**3, 1),
    mn.Exponential: lambda r: 1 - np.exp(-r),
    mn.Gaussian: lambda r: 1 - np.exp(-(r**2)),
    mn.Linear: lambda r: r,
}


def gamma(model, here, there, smeared=False):
    """Return (variables, variables, here, there). In a block's mean, even a point's own nugget counts."""
    x, y = np.moveaxis(here[:, None] - there, 2, 0)
    total = 0
    for one in model.structures:
        if isinstance(one, mn.Nugget):
            shape = smeared | (np.hypot(x, y) > 0)
        else:
            sin, cos = np.sin(np.radians(one.azimuth)), np.cos(np.radians(one.azimuth))
            shape = _SHAPES[type(one)](
                np.hypot(x * sin + y * cos, (x * cos - y * sin) / one.ratio) / one.range
            )
        total = total + np.multiply.outer(one.sill, shape)
    return total


def solve(model, places, support, block):
    """Return the weights (samples, variables) and variances for the mean of the points in `support`."""
    count = len(places)
    left = np.block([[gamma(model, a, b)[i, j] for j, b in enumerate(places)] for i, a in enumerate(places)])
    ones = np.eye(count).repeat(list(map(len, places)), axis=0)
    toward = [gamma(model, a, support, block)[i].mean(axis=2).T for i, a in enumerate(places)]
    right = np.vstack([*toward, np.eye(count)])
    solved = np.linalg.solve(np.block([[left, ones], [ones.T, np.zeros((count, count))]]), right)
    inner = gamma(model, support, support, block).mean(axis=(2, 3)).diagonal()
    return solved[:-count], (solved * right).sum(axis=0) - inner


def network_variance(model, sites, region, criterion="block"):
    places = [sites] * model.variables
    if criterion == "block":
        return solve(model, places, region, True)[1].sum()
    return np.mean([solve(model, places, point[None], False)[1].sum() for point in region])


def every_network(model, candidates, region, existing=(), criterion="block"):
    """Return the variance of each choice of candidates."""
    return {
        sites: network_variance(model, np.vstack([candidates[list(sites)], *existing]), region, criterion)
        for count in range(not len(existing), len(candidates) + 1)
        for sites in combinations(range(len(candidates)), count)
    }


def random_model(random, variables, kind=None):
    def sill(size):
        root = random.normal(size=(variables, variables + 1))
        return size * root @ root.T

    kind = kind or random.choice([mn.Spherical, mn.Exponential, mn.Gaussian, mn.Linear])
    turned = {"azimuth": random.uniform(0, 180), "ratio": random.uniform(0.4, 1)}
    return mn.Coregionalization(
        [mn.Nugget(sill(random.uniform(0.01, 0.3))), kind(sill(1), random.uniform(20, 90), **turned)]
    )


def random_problem(seed, candidates):
    """Return a model, candidates, a region and unequal costs."""
    random = np.random.default_rng(seed)
    model = random_model(random, 1 + seed % 2)
    return (
        model,
        random.uniform(0, 100, (candidates, 2)),
        random.uniform(0, 100, (25, 2)),
        random.uniform(0.5, 3, candidates),
    )


def field(model, points, random):
    """Draw (variables, points) from a model with a sill."""
    covariance = np.sum([one.sill for one in model.structures], axis=0)[:, :, None, None] - gamma(
        model, points, points
    )
    root = np.linalg.cholesky(
        np.block(list(map(list, covariance))) + 1e-10 * np.eye(model.variables * len(points))
    )
    return (root @ random.standard_normal(len(root))).reshape(model.variables, -1)
