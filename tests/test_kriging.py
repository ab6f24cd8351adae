"""Variograms, fits and cokriging, against GSTools, PyKrige and the textbook's equations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from slow_kriging import field, gamma, random_model, solve

import remedcore as rc
from remedcore import monitoring as mn

SIMPLE = mn.Coregionalization([mn.Nugget(0.1), mn.Spherical(0.9, 40)])


def scattered(seed, count=60):
    random = np.random.default_rng(seed)
    points = random.uniform(0, 100, (count, 2))
    return random, points, field(SIMPLE, points, random)[0]


@pytest.mark.parametrize("block", [False, True])
@pytest.mark.parametrize("kind", [mn.Spherical, mn.Exponential, mn.Gaussian, mn.Linear])
def test_cokriging_equals_the_textbook(kind, block):
    random = np.random.default_rng(1)
    model, points = random_model(random, 3, kind), random.uniform(0, 100, (30, 2))
    samples = [(some, random.normal(size=len(some))) for some in (points[:9], points[5:], points[::2])]
    targets, offsets = np.vstack([points[:2], random.uniform(-50, 150, (4, 2))]), random.normal(0, 5, (7, 2))
    far = np.array([512_000, 4_800_000])
    for shift, neighbours in ((0, None), (0, 30), (far, None)):
        moved = [(places + shift, values) for places, values in samples]
        found = mn.cokrige(
            model, moved, targets + shift, block=offsets if block else None, neighbours=neighbours
        )
        for at, target in enumerate(targets):
            support = target + (offsets if block else np.zeros((1, 2)))
            weights, variance = solve(model, [places for places, _ in samples], support, block)
            assert_allclose(
                found.estimate[at], np.concatenate([values for _, values in samples]) @ weights, atol=1e-6
            )
            assert_allclose(found.variance[at], variance, atol=1e-6)
        assert (found.variance >= 0).all()


@pytest.mark.parametrize("neighbours", [None, 8])
def test_kriging_equals_pykrige(neighbours):
    from pykrige import OrdinaryKriging

    random, points, values = scattered(2)
    targets = random.uniform(0, 100, (40, 2))
    peer = OrdinaryKriging(*points.T, values, "spherical", {"psill": 0.9, "range": 40, "nugget": 0.1})
    expected = peer.execute("points", *targets.T, backend="loop", n_closest_points=neighbours)
    found = mn.cokrige(SIMPLE, [(points, values)], targets, neighbours=neighbours)
    assert_allclose([found.estimate[:, 0], found.variance[:, 0]], expected, atol=1e-8)


def test_anisotropic_kriging_and_variograms_equal_gstools():
    import gstools

    random, points, values = scattered(3)
    targets, edges = random.uniform(0, 100, (40, 2)), np.linspace(0, 50, 8)
    theirs = gstools.Exponential(dim=2, var=2, len_scale=30, anis=0.4, angles=np.radians(90 - 25))
    model = mn.Coregionalization([mn.Exponential(2, 30, azimuth=25, ratio=0.4)])
    found = mn.cokrige(model, [(points, values)], targets)
    expected = gstools.krige.Ordinary(theirs, points.T, values)(targets.T)
    assert_allclose([found.estimate[:, 0], found.variance[:, 0]], expected, atol=1e-8)

    along = {"angles": np.radians(90 - 25), "angles_tol": np.radians(30)}
    _, semivariance, pairs = gstools.vario_estimate(points.T, values, edges, return_counts=True, **along)
    (ours,) = mn.variograms([(points, values)], bins=edges, azimuths=[25], tolerance=30)
    assert_allclose([ours.semivariance, ours.pairs], [semivariance, pairs])


def exact_variograms(model, azimuths):
    distance = np.linspace(4, 120, 20)
    return [
        mn.Variogram(
            variables=pair,
            azimuth=azimuth,
            pairs=np.full(20, 30),
            distance=distance,
            semivariance=gamma(
                model,
                np.outer(distance, [np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))]),
                np.zeros((1, 2)),
            )[*pair, :, 0],
        )
        for pair in ((0, 0), (0, 1), (1, 1))[: 2 * model.variables - 1]
        for azimuth in azimuths
    ]


@pytest.mark.parametrize("variables", [1, 2])
def test_a_fit_recovers_an_anisotropic_model(variables):
    model = random_model(np.random.default_rng(4), variables, mn.Spherical)
    found = mn.fit(exact_variograms(model, [0, 45, 90, 135]))
    for key in ("sill", "range", "azimuth", "ratio"):
        assert_allclose(getattr(found.structures[1], key), getattr(model.structures[1], key), rtol=2e-3)


def test_a_fit_recovers_nested_structures():
    model = mn.Coregionalization([mn.Nugget(0.2), mn.Spherical(1, 25), mn.Spherical(2, 90)])
    found = mn.fit(exact_variograms(model, [0]), ["nugget", "spherical", "spherical"])
    assert_allclose(sorted(one.range for one in found.structures[1:]), [25, 90], rtol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_fit_is_valid_whatever_the_samples(seed):
    random, points, values = scattered(seed, 25)
    samples = [(points, values), (points[5:], -1e6 * values[5:]), (points[:12], random.lognormal(0, 3, 12))]
    model = mn.fit(
        mn.variograms(samples), ["nugget", ["spherical", "gaussian", "linear", "exponential"][seed]]
    )
    for one in model.structures:
        scale = np.sqrt(one.sill.diagonal()) + 1e-300
        assert np.linalg.eigvalsh(one.sill / scale / scale[:, None])[0] > -1e-9
    assert np.isfinite(mn.cokrige(model, samples, [[50, 50]]).estimate).all()


@pytest.mark.parametrize("block", [None, [[-6, 0], [6, 0], [0, 6], [0, -6]]])
def test_the_way_back_from_logarithms_is_unbiased(block):
    """The median is far too low here, and a term that was left out would show too."""
    _, points, _ = scattered(5, 6)
    model, target = mn.Coregionalization([mn.Spherical(1.0, 60)]), np.array([[45.0, 55.0]])
    base = mn.cokrige(model, [(points, np.zeros(6))], target, block=block)
    weights = np.array(
        [mn.cokrige(model, [(points, one)], target, block=block).estimate.item() for one in np.eye(6)]
    )
    spread = weights @ (1 - gamma(model, points, points)[0, 0]) @ weights
    assert_allclose(base.unlogged().mean.item() * np.exp(spread / 2), np.exp(0.5))
    assert base.unlogged().median.item() * np.exp(spread / 2) < 0.9 * np.exp(0.5)


@pytest.mark.parametrize("neighbours", [None, 7])
@pytest.mark.parametrize("whole_place", [False, True])
def test_cross_validation_equals_leaving_each_out(whole_place, neighbours):
    random, points, _ = scattered(6, 16)
    model = random_model(random, 2, mn.Exponential)
    first, second = field(model, points, random)
    samples = [(points[4:], first[4:]), (points[:12], second[:12])]
    found = mn.cross_validate(model, samples, variable=1, whole_place=whole_place, neighbours=neighbours)
    for at, point in enumerate(points[:12]):
        kept = [
            (places != point).any(axis=1) | (not (whole_place or own))
            for own, (places, _) in enumerate(samples)
        ]
        rest = [(places[keep], values[keep]) for (places, values), keep in zip(samples, kept, strict=True)]
        expected = mn.cokrige(model, rest, [point], neighbours=neighbours)
        assert_allclose(
            [found.estimate[at], found.variance[at]],
            [expected.estimate[0, 1], expected.variance[0, 1]],
            atol=1e-7,
        )


def clear_lake(cross_range, cross_sill=0.53):
    return mn.Coregionalization.from_pairs(
        {
            (0, 0): [mn.Nugget(0.22), mn.Spherical(4.03, 22)],
            (1, 1): [mn.Nugget(0.015), mn.Spherical(0.3, 15)],
            (0, 1): [mn.Nugget(0.05), mn.Spherical(cross_sill, cross_range)],
        }
    )


def test_a_model_given_pair_by_pair_stands_or_falls_by_its_matrix():
    random, points, values = scattered(7)
    samples = [(points / 5, values), (points / 5, random.normal(size=60))]
    found = mn.cokrige(clear_lake(20), samples, [[3, 4]])
    assert_allclose(found.variance[0], solve(clear_lake(20), [points / 5] * 2, np.array([[3, 4]]), False)[1])
    for neighbours in (None, 30):
        with pytest.raises(rc.InputError, match="not positive definite"):
            mn.cokrige(clear_lake(4, 1.0), samples, [[3, 4]], neighbours=neighbours)


def test_twins_and_a_smooth_model_give_no_singular_matrix():
    _, points, values = scattered(8)
    samples = [(np.vstack([points, points[:2], points[2] + 1e-9]), np.append(values, values[:3] + [2, 2, 0]))]
    assert_allclose(mn.cokrige(SIMPLE, samples, points[:2]).estimate[:, 0], values[:2] + 1)
    found = mn.cokrige(mn.Coregionalization([mn.Gaussian(1, 300)]), samples, points + 1)
    assert np.isfinite(found.estimate).all()
    assert (found.variance >= 0).all()


LINE = np.column_stack([np.arange(9.0), np.zeros(9)])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: mn.Coregionalization([mn.Nugget(-0.06), mn.Spherical(1, 2)]), "is negative"),
        (lambda: mn.Coregionalization([mn.Spherical([[1, 2], [2, 1]], 2)]), "not positive semidefinite"),
        (lambda: mn.Coregionalization([mn.Nugget(1), mn.Spherical(np.eye(2), 2)]), "number of variables"),
        (lambda: mn.Spherical(1, 0), "range"),
        (lambda: mn.Spherical(1, 5, ratio=2), "ratio"),
        (lambda: mn.variograms([(LINE[:3], [1, 2, 3])]), "too few"),
        (lambda: mn.variograms([(LINE, np.ones(9))]), "all values are equal"),
        (lambda: mn.cokrige(SIMPLE, [(LINE, np.full(9, np.nan))], [[0, 0]]), "finite"),
        (lambda: mn.cokrige(SIMPLE, [(LINE, np.ones(8))], [[0, 0]]), "9 points and 8 values"),
        (lambda: mn.cokrige(SIMPLE, [(LINE, np.ones(9))] * 2, [[0, 0]]), "the model has 1"),
        (lambda: mn.fit(mn.variograms([(LINE, np.arange(9))]), ["sperical"]), "did you mean 'spherical'"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(rc.InputError, match=cause):
        call()


@pytest.mark.parametrize("kind", [mn.Spherical, mn.Exponential, mn.Gaussian, mn.Linear])
@pytest.mark.parametrize("length", [0.7, 30])
def test_many_targets_get_what_few_do(kind, length):
    """Many go by tiles, and some of those lie on a line or on the samples."""
    random, points, values = scattered(9, 700)
    model = mn.Coregionalization([mn.Nugget(0.02), kind(1, length, azimuth=30, ratio=0.6)])
    line = np.column_stack([np.full(4500, -3.0), np.linspace(0, 99, 4500)])
    targets = np.vstack([points, line, random.uniform(0, 35, (12_000, 2))])
    many, few = (mn.cokrige(model, [(points, values)], some) for some in (targets, targets[::9]))
    assert_allclose([many.estimate[::9], many.variance[::9]], [few.estimate, few.variance], rtol=0, atol=1e-8)
