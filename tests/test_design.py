"""The search for a network."""

from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, islice

import numpy as np
import pytest
from sites import field_site, paper

import remedcore as rc
from remedcore._planning.networks.genetic import Breeding, generations
from remedcore._planning.networks.moves import Worth


def design(site, **options):
    return rc.design(site, **{"workers": 1, "verify": False} | options)


@pytest.mark.parametrize(("drilling", "best"), [(240, 110_523), (120, 87_899), (60, 73_499)])
def test_the_best_known_designs(drilling, best):
    plan = design(paper(costs__drilling=drilling))
    assert plan.feasible
    assert plan.cost["total"] < 1.04 * best
    assert plan.cost["fixed"] == 120 * drilling * len(plan.schedule)


@pytest.mark.slow
def test_the_seed_alone_fixes_the_result():
    site = paper(costs__drilling=60)
    alone = design(site, seed=3).to_dict()
    assert design(site, seed=3, workers=2).to_dict() == alone
    with ThreadPoolExecutor(3) as threads:
        assert design(site, seed=3, executor=threads).to_dict() == alone


@pytest.mark.slow
def test_the_search_matches_enumeration_with_costs_by_zone_and_well():
    wells = [{"name": f"W{x}", "at": [x, 300 + x % 37]} for x in (330, 420, 510, 620, 730)]
    wells[2]["per_well"], wells[4]["drilling"] = 9000, 5
    zone = {"polygon": [[0, 0], [420, 0], [420, 600], [0, 600]], "drilling": 15}
    site = paper(wells__sites=wells, zones=[zone], costs__drilling=50)
    plans = {
        names: rc.optimize_schedule(site, names, verify=False)
        for size in (1, 2, 3)
        for names in combinations(site.wells, size)
    }
    assert [plans[(name,)].cost["fixed"] for name in site.wells] == [1800, 1800, 15000, 6000, 600]
    assert design(site).cost["total"] <= 1.005 * min(
        plan.cost["total"] for plan in plans.values() if plan.feasible
    )


def test_mirrored_wells_are_built_in_pairs():
    wells = [
        {"name": name, "at": at}
        for name, at in paper().wells.items()
        if name[0] != "C" and at[0] in (400, 500, 600)
    ]
    plan = design(paper(wells__sites=wells, costs__drilling=240, search__mirror={"y": 300}))
    assert plan.feasible
    assert {name[1] for name in plan.schedule if name[0] == "N"} == {
        name[1] for name in plan.schedule if name[0] == "S"
    }


def test_the_papers_algorithm_solves_each_network_once():
    wells = [
        {"name": name, "at": at} for name, at in paper().wells.items() if name in ("C4", "C5", "C6", "C7")
    ]
    plan = design(
        paper(
            wells__sites=wells,
            costs__drilling=60,
            search={"preset": "paper", "population": 12, "generations": 5},
        )
    )
    search = plan.to_dict()["search"]
    assert plan.feasible
    assert plan.cost["total"] < 1.1 * 73_499
    assert search["chromosomes"] == 60
    assert search["solves"] <= 16


def test_no_well_is_built_if_none_is_needed():
    plan = design(paper(**{"limits[1].max": 100}), verify=True)
    assert (plan.feasible, plan.schedule, plan.cost["total"]) == (True, {}, 0)
    assert plan.to_dict()["verification"]["holds"]


def test_an_unreachable_limit_gives_the_closest_design():
    site = paper(wells__max_total_rate=4)
    plan = design(site)
    untreated = max(limit["value"] for limit in rc.simulate(site).to_dict()["limits"])
    assert not plan.feasible
    assert 0.5 < max(limit["value"] for limit in plan.to_dict()["limits"]) < untreated


def test_lowest_rates_that_pass_the_total_rule_a_network_out():
    plan = design(paper(wells__min_rate=11, wells__max_total_rate=32, costs__drilling=0))
    assert plan.feasible
    assert len(plan.schedule) <= 2
    assert min(map(min, plan.schedule.values())) >= 11


def evolve(breeding, count, seed=0):
    random = np.random.default_rng(seed)
    target = np.arange(20) % 3 == 0
    found = generations(
        random.random((30, 20)) < 0.5, lambda bits: (bits != target).sum(axis=1), breeding, random
    )
    return [(population != target).sum(axis=1) for population in islice(found, count)]


def test_with_elitism_the_best_never_worsens_and_finds_the_target():
    best = [costs[0] for costs in evolve(Breeding(crossover=0.7, mutation=0.05, elite=1), 60)]
    assert best == sorted(best, reverse=True)
    assert best[-1] == 0


def test_selection_alone_makes_nothing_new_and_crossover_does():
    selected, crossed = (evolve(Breeding(crossover=chance, mutation=0, elite=0), 15) for chance in (0, 1))
    assert selected[0].min() <= selected[-1].min() <= selected[-1].mean() < selected[0].mean()
    assert crossed[-1].min() < crossed[0].min()


def containment(**overrides):
    """Three inward gradients among 99 candidates. Heads are linear in the rates."""
    wells = [{"name": f"{x}/{y}", "at": [x, y]} for x in range(150, 451, 30) for y in range(90, 331, 30)]
    limit = {"quantity": "gradient", "min": 0.001, "outside": [[400, 210], [330, 310], [330, 110]]}
    return field_site(
        solute=None,
        boundaries=[{"side": "west", "head": 50}, {"side": "east", "head": 48}],
        limits=[limit | {"inside": [[370, 210], [320, 280], [320, 140]]}],
        time__periods=1,
        wells__sites=wells,
        **overrides,
    )


@pytest.mark.slow
def test_the_gradient_finds_the_best_single_well_among_many():
    site = containment()
    plans = {name: rc.optimize_schedule(site, [name], verify=False) for name in site.wells}
    best = min((name for name in plans if plans[name].feasible), key=lambda name: plans[name].cost["total"])
    number = list(site.wells).index
    for wells, rates in ([["150/90"], [[50.0]]], [["360/300", "360/120"], [[40.0, 40.0]]]):
        assert (number(best),) in Worth(site._study, list(map(number, wells)), np.array(rates)).moves(1)
    for seed in range(3):
        assert design(site, seed=seed).cost["total"] <= 1.001 * plans[best].cost["total"]
