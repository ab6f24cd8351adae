"""Monitoring networks, against one dense solve for every network."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from slow_kriging import every_network, network_variance, random_problem

import remedcore as rc
from remedcore import monitoring as mn


@pytest.fixture(scope="module", params=[(0, 0, "block"), (1, 2, "block"), (2, 1, "map"), (3, 0, "map")])
def small(request):
    """A problem's arguments, and the cost and variance of each of its networks."""
    seed, wells, criterion = request.param
    model, candidates, region, costs = random_problem(seed, 7)
    existing, region = region[-1 : -1 - wells : -1] + 1, region[:6]
    networks = every_network(model, candidates, region, existing, criterion)
    table = {sites: (costs[list(sites)].sum(), variance) for sites, variance in networks.items()}
    return (model, candidates, region), {"costs": costs, "existing": existing, "criterion": criterion}, table


@pytest.mark.parametrize("exhaustive", [True, False])
def test_each_goal_gives_the_best_network(small, exhaustive):
    problem, options, table = small
    variances = sorted(variance for _, variance in table.values())
    target, price = 1.0001 * variances[40], (variances[60] - variances[0]) / 12
    goals = [
        ({"budget": 5.0}, lambda cost, variance: (cost > 5, variance)),
        ({"target": target}, lambda cost, variance: (variance > target, cost)),
        ({"efficiency": price}, lambda cost, variance: variance + price * cost),
        (
            {"efficiency": price / 9, "budget": 4.0},
            lambda cost, variance: (cost > 4, variance + price / 9 * cost),
        ),
    ]
    for goal, rank in goals:
        found = mn.design_network(*problem, **options, **goal, exhaustive=exhaustive)
        assert tuple(found.sites) == min(table, key=lambda sites: rank(*table[sites]))
        assert_allclose([found.cost, found.variance], table[tuple(found.sites)], rtol=1e-7)
        assert found.bound == found.variance if exhaustive else 0 <= found.bound <= found.variance


def test_the_curve_is_the_front_of_all_networks(small):
    problem, options, table = small
    front = [
        sites
        for sites, (cost, variance) in sorted(table.items(), key=lambda item: item[1])
        if not any(other <= cost and less < variance for other, less in table.values())
    ]
    assert [tuple(one.sites) for one in mn.cost_curve(*problem, **options)] == front
    searched = mn.cost_curve(*problem, **options, exhaustive=False)
    assert (np.diff([one.variance for one in searched]) < 0).all()
    assert len({tuple(one.sites) for one in searched} & set(front)) > len(front) / 2


def test_pruning_keeps_the_cheapest_wells_that_will_do():
    model, wells, region, costs = random_problem(5, 8)
    table = every_network(model, wells, region)
    enough = [sites for sites, variance in table.items() if variance <= 1.2 * min(table.values())]
    found = mn.prune_network(model, wells, region, increase=0.2, costs=costs)
    assert tuple(found.sites) == min(enough, key=lambda sites: costs[list(sites)].sum())
    assert len(found.sites) < 8


@pytest.mark.slow
def test_the_search_finds_the_enumerated_optimum_and_its_bound_holds():
    hits, gaps = 0, []
    for seed in range(50):
        model, candidates, region, costs = random_problem(100 + seed, 11 + seed % 10)
        options = {
            "costs": costs,
            "budget": (0.2 + seed % 4 / 10) * costs.sum(),
            "criterion": ["block", "map"][seed % 3 == 0],
        }
        best, found = (
            mn.design_network(model, candidates, region, **options, exhaustive=way) for way in (True, False)
        )
        hits += found.sites == best.sites
        gaps.append(1 - found.bound / best.variance)
    assert hits >= 49
    assert min(gaps) >= 0
    assert np.median(gaps) < 0.3


def test_free_sites_twins_and_existing_wells():
    model, candidates, region, costs = random_problem(6, 6)
    candidates, costs = np.vstack([candidates, candidates[:2]]), np.append(costs, [0, 9])
    for exhaustive in (True, False):
        found = mn.design_network(
            model,
            candidates,
            region,
            costs=costs,
            budget=99,
            existing=candidates[[5, 5]],
            exhaustive=exhaustive,
        )
        assert found.sites == [1, 2, 3, 4, 6]
        assert_allclose(found.variance, network_variance(model, candidates[:6], region), rtol=1e-7)


def test_the_sensitivity_study_shows_what_the_report_found():
    """More nugget or sill leaves more variance, a longer range less, and the layout hardly matters."""
    nodes = np.indices((5, 4)).reshape(2, -1).T * 1.5
    model = mn.Coregionalization([mn.Nugget(0.22), mn.Spherical(4.03, 22)])
    trials = mn.sensitivity_study(
        model, nodes, nodes, budget=5, ranges=[11, 44], nuggets=[0.1, 1], sills=[2, 8]
    )
    base = trials[0].network.variance
    for varied, sign in (("range", -1), ("nugget", 1), ("sill", 1)):
        low, high = (one.network.variance for one in trials if one.varied == varied)
        assert sign * low < sign * base < sign * high
    assert [one.value for one in trials if one.varied == "model"] == ["spherical", "exponential", "linear"]
    assert max(one.regret for one in trials) < 0.03


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"budget": 0.4}, "below the cost of the cheapest site"),
        ({}, "give a budget"),
        ({"target": 1e-9}, "all candidates together"),
        ({"budget": 3, "costs": [1, 2]}, "one for each of the 6"),
        ({"budget": 3, "criterion": "point"}, '"block" or "map"'),
        ({"budget": float("nan")}, "finite"),
    ],
)
def test_bad_input(options, cause):
    with pytest.raises(rc.InputError, match=cause):
        mn.design_network(*random_problem(0, 6)[:3], **options)
