"""Yearly costs, aftercare, free ends, budgets, wells anywhere and trade-offs."""

import json
import math
import pickle

import numpy as np
import pytest
from sites import dewatering, field_site, small_plume

import remedcore as rc
from remedcore._operation.rehearsal import Truth

FREE = {"time.periods": 8, "time.period_length": 300, "costs.per_year": 40000, "costs.discount_rate": 0.05}
BARRIER = [{"quantity": "concentration", "max": 12, "at": [[400, 250]], "when": "always"}]


def total(plan):
    return plan.cost["total"]


def fixed_ends(job, **overrides):
    plans = {end: job(small_plume(**FREE | overrides | {"time.periods": end})) for end in range(1, 9)}
    return {end: total(plan) for end, plan in plans.items() if plan.feasible}


def scheduled(site):
    return rc.optimize_schedule(site, verify=False)


def designed(site):
    return rc.design(site, verify=False)


def test_each_kind_of_cost_is_what_a_sum_by_hand_gives():
    prices = {
        "per_well": 500,
        "per_year": 1000,
        "per_well_year": 70,
        "per_mass": "2 / g",
        "discount_rate": 0.1,
        "pump": {"price": 300, "rate": 100, "exponent": 0.5},
        "plant": {"price": 900, "rate": 40, "steps": True, "existing": 65},
    }
    site = small_plume(**{"costs": prices, "wells.staged": True, "time.period_length": "2 years"})
    run = rc.simulate(site, {"A": [100, 25, 0], "B": [0, 120, 64]}).to_dict()
    starts = 1.1 ** -np.array([0.0, 2, 4])
    years = starts * (1 - 1.1**-2) / math.log(1.1)
    expected = {
        "wells": 500 * starts * [1, 1, 0],
        "pumps": 300 * starts * [1, 1.2**0.5, 0],
        "plant": [1800, 0, 0],
        "yearly": 1000 * years,
        "running_wells": 70 * years * [1, 2, 1],
        "mass": 2000 * np.diff(run["mass"]["removed"]) * years / 2,
    }
    for kind, costs in run["spending"].items():
        assert costs == pytest.approx(expected.get(kind, [0, 0, 0]), rel=1e-9), kind
    assert run["cost"]["fixed"] == pytest.approx(
        np.sum([expected[kind] for kind in ("wells", "pumps", "plant")])
    )
    assert run["cost"]["total"] == pytest.approx(np.sum(list(expected.values())))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "more"),
    [(scheduled, {}), (designed, {}), (scheduled, {"time.management": 3, "costs.per_year": 4000})],
)
def test_a_free_end_is_the_best_of_the_fixed_ones(job, more):
    totals, site = fixed_ends(job, **more), small_plume(**FREE | more | {"goal.free_end": True})
    plan = job(site)
    assert total(plan) == pytest.approx(min(totals.values()), rel=2e-3)
    assert total(plan) == pytest.approx(totals[plan.to_dict()["finish"]], rel=2e-3)
    assert all(len(rates) == 8 and not any(rates[plan.finish :]) for rates in plan.schedule.values())
    assert {limit["period"] for limit in plan.to_dict()["limits"]} == {plan.finish}
    for schedule in (plan.schedule, dict(plan.schedule)):
        run = rc.simulate(site, schedule).to_dict()
        assert (run["finish"], len(run["times"])) == (plan.finish, 9)
        assert run["cost"] == pytest.approx(plan.cost)


@pytest.mark.slow
def test_a_free_end_holds_and_runs_again_as_it_was_planned(tmp_path):
    site = field_site(**{"costs.per_year": 90000, "goal.free_end": True, "time.aftercare": 1})
    plan = rc.design(site)
    assert plan.finish < 4
    assert plan.to_dict()["verification"]["holds"]
    (path := tmp_path / "plan.json").write_text(json.dumps(plan.to_dict()))
    for run in (rc.simulate(site, path, as_planned=True), rc.simulate(plan.site, plan.schedule)):
        assert run.to_dict()["cost"] == pytest.approx(plan.cost)
        assert run.to_dict()["limits"][0]["value"] == pytest.approx(plan.to_dict()["limits"][0]["value"])


@pytest.mark.slow
def test_the_soonest_end_is_the_first_within_the_budget():
    totals = fixed_ends(scheduled, **{"costs.per_year": 2000})
    goal, ends = FREE | {"costs.per_year": 2000, "goal.minimize": "time"}, sorted(totals)
    assert scheduled(small_plume(**goal)).finish == ends[0]
    plan = scheduled(small_plume(**goal, **{"goal.max_cost": 1.005 * totals[ends[1]]}))
    assert (plan.finish, plan.feasible) == (ends[1], True)
    plan = scheduled(small_plume(**goal, **{"goal.max_cost": 0.9 * min(totals.values())}))
    assert not plan.feasible
    assert plan.to_dict()["goal"]["least_cost"] == pytest.approx(min(totals.values()), rel=2e-3)
    assert f"the least that would do is {total(plan):,.0f}" in plan.warnings[0]


def test_too_small_a_budget_exits_with_3(run):
    words = ["--set", "goal.minimize=mass", "--set", "goal.max_cost=1000", "--no-verify"]
    status, _, err = run("schedule", "--example", "chang-hsiao", "--wells", "C5,C7", *words)
    assert status == 3
    assert "goal.max_cost: 1,000 is too little for any plan; the least that would do is" in err


@pytest.mark.parametrize("job", [scheduled, designed])
def test_the_least_mass_for_a_budget_is_the_inverse_of_the_least_cost_for_a_mass(job):
    dear = job(small_plume(limits=[{"quantity": "mass", "max": 0.3}]))
    site = small_plume(**{"limits": None, "goal.minimize": "mass", "goal.max_cost": total(dear)})
    plan = job(site)
    assert plan.feasible
    assert 0.997 * total(dear) < total(plan) <= total(dear)
    left = rc.simulate(site, plan.schedule).to_dict()["mass"]["in_aquifer"][-1]
    assert plan.to_dict()["goal"]["mass_left"] == pytest.approx(left)
    assert left == pytest.approx(0.3, rel=0.02)
    assert plan.to_dict()["limits"] == []


@pytest.mark.parametrize(
    ("when", "aftercare", "warns"), [([2, 3], None, 1), ([2, 3], 2, 1), ([2, 3], 0, 0), ([3], None, 0)]
)
def test_a_barrier_for_the_last_listed_periods_is_warned_of_too(when, aftercare, warns):
    given = {
        "limits": BARRIER,
        "limits[1].when": when,
        "time.period_length": 250,
        "time.aftercare": aftercare,
    }
    assert sum("in its `when`" in note for note in scheduled(small_plume(**given)).warnings) == warns


def test_a_barrier_that_stops_early_is_warned_of_and_aftercare_mends_it():
    given = {"limits": BARRIER, "time.period_length": 250}
    brief = scheduled(small_plume(**given))
    assert any("holds only until its end" in note and "aftercare" in note for note in brief.warnings)
    site = small_plume(**given, **{"time.aftercare": 2})
    plan = scheduled(site)
    assert not any("aftercare" in note for note in plan.warnings)
    assert total(plan) > total(brief)
    held = {name: [*rates, rates[-1], rates[-1]] for name, rates in plan.schedule.items()}
    longer = rc.simulate(small_plume(**given, **{"time.periods": 5}), held).to_dict()
    for result in (plan.to_dict(), rc.simulate(site, plan.schedule).to_dict()):
        assert [one["value"] for one in result["limits"]] == pytest.approx(
            [one["value"] for one in longer["limits"]]
        )
        assert all(one["met"] for one in result["limits"])
        paid = np.sum([costs[:3] for costs in longer["spending"].values()])
        assert result["cost"]["total"] == pytest.approx(paid)


ANYWHERE = {"wells.sites": None, "wells.max_count": 2, "wells.radius": 0.2, "time.periods": 1}
LOWERED = [{"quantity": "drawdown", "min": 0.8, "at": [[150, 110], [260, 120], [190, 215]]}]


def test_a_well_is_placed_better_than_at_any_point_of_a_fine_grid(tmp_path):
    box = [[100, 60], [300, 60], [300, 240], [100, 240]]
    given = ANYWHERE | {"limits": LOWERED, "wells.max_count": 1, "wells.max_rate": 900}
    plan = designed(site := dewatering(0, **given, **{"wells.within": box}))
    points = np.mgrid[160:240:4, 110:190:4].reshape(2, -1).T
    grid = dewatering(0, **given | {"wells.sites": [{"name": str(at), "at": at} for at in points.tolist()]})
    slopes = rc.sensitivities(grid, dict.fromkeys(grid.wells, 0)).limits[:, 0]
    assert list(plan.schedule) == ["N1"]
    assert plan.schedule["N1"][0] == pytest.approx((0.8 / slopes).max(axis=0).min(), rel=0.01)
    assert plan.schedule["N1"][0] < 1.002 * (0.8 / slopes).max(axis=0).min()
    (path := tmp_path / "plan.json").write_text(json.dumps(plan.to_dict()))
    for schedule in (path, pickle.loads(pickle.dumps(plan.schedule))):
        assert rc.simulate(site, schedule).to_dict()["cost"] == pytest.approx(plan.cost)
    assert list(rc.update(site, path, periods_done=0).to_dict()["wells"]) == ["N1"]


def test_new_wells_keep_inside_their_polygon_and_apart():
    corner = [[20, 20], [140, 20], [140, 60], [60, 60], [60, 200], [20, 200]]
    given = ANYWHERE | {"limits": LOWERED, "wells.within": corner, "wells.min_distance": 70}
    plan = designed(dewatering(0, **given | {"wells.max_rate": 500, "wells.max_count": 3}))
    places = np.array([well["at"] for well in plan.to_dict()["wells"].values()])
    assert plan.feasible
    assert len(places) > 1
    assert all(min(x, y) >= 20 and ((x <= 140 and y <= 60) or (x <= 60 and y <= 200)) for x, y in places)
    assert np.linalg.norm(places[:, None] - places, axis=2)[np.triu_indices(len(places), 1)].min() >= 70
    assert np.linalg.norm(places - [140, 60], axis=1).min() < 1


def test_wells_anywhere_on_a_plume_are_no_dearer_than_the_listed_ones():
    box = [[0, 0], [600, 0], [600, 420], [0, 420]]
    plan = designed(small_plume(**{"wells.within": box, "wells.sites": None}))
    assert plan.feasible
    assert total(plan) < total(designed(small_plume()))


@pytest.mark.parametrize(
    ("key", "values"),
    [("limits[1].max", [6, 12, 30]), ("costs.per_well", [0, 20000]), ("time.periods", [2, 4])],
)
def test_a_tradeoff_has_the_designs_for_its_values(key, values):
    found = rc.tradeoff(small_plume(), key, values, verify=False)
    alone = [total(designed(small_plume(**{key: value}))) for value in values]
    assert list(map(total, found.plans)) == pytest.approx(alone, rel=3e-3)
    assert found.to_dict()["values"] == values


@pytest.mark.slow
def test_the_tradeoff_command_writes_a_table_and_a_plot(run, tmp_path):
    given = ["tradeoff", "--example", "chang-hsiao", "--no-verify", "--workers", 1]
    status, out, _ = run(*given, "--over", "wells.max_total_rate=1e-9,1e9", "--out", tmp_path)
    assert status == 0
    assert "no plan" in out
    rows = (tmp_path / "tradeoff.csv").read_text().splitlines()
    assert [row.split(",")[:2] for row in rows[1:]] == [["1e-09", "False"], ["1000000000.0", "True"]]
    assert {"tradeoff.png", "tradeoff.html", "plan_002.json"} < {path.name for path in tmp_path.iterdir()}
    for over, cause in (("wells.max_rat=1,2", "max_rate"), ("wells.max_rate", "KEY=A,B,C")):
        status, _, err = run(*given, "--over", over)
        assert (status, cause in err) == (2, True)


@pytest.mark.slow
def test_workers_and_a_resumed_store_give_the_same_new_wells_and_end(tmp_path):
    box = [[150, 120], [330, 120], [330, 260], [150, 260]]
    given = {"wells.within": box, "wells.max_count": 1, "goal.free_end": True, "time.aftercare": 1}
    site = small_plume(**given, **{"costs.per_year": 20000})
    first = rc.design(site, verify=False, workers=2, store=tmp_path).to_dict()
    assert rc.design(site, verify=False, store=tmp_path, resume=True).to_dict() == first
    assert rc.design(site, verify=False).to_dict() == first


RULED = {
    "time.periods": 6,
    "time.period_length": 250,
    "time.management": 2,
    "time.aftercare": 1,
    "uncertainty.caution": 0,
    "wells.max_change": 25,
    "wells.min_running_rate": 20,
    "costs.per_year": 1000,
    "costs.plant": {"price": 30000, "rate": 100, "exponent": 0.7},
}


@pytest.mark.parametrize(("done", "share"), [(2, 0.9), (3, 0.99)])
def test_an_update_obeys_the_rules_and_pays_for_a_larger_plant(done, share):
    plan = scheduled(site := small_plume(**RULED))
    pumped = {
        name: [share * rate if rate > 25 else rate for rate in rates[:done]]
        for name, rates in plan.schedule.items()
    }
    found = rc.update(site, plan, pumped=pumped)
    rates = np.array(list(found.schedule.values())).T
    assert found.feasible
    assert np.array_equal(rates[0::2], rates[1::2])
    assert np.abs(np.diff(rates, axis=0)).max() <= 25
    assert rates[rates != 0].min() >= 20
    assert found.cost["fixed"] > plan.cost["fixed"]
    assert rc.simulate(site, found.schedule).to_dict()["cost"]["total"] == pytest.approx(found.cost["total"])


def test_an_update_moves_a_free_end():
    plan = scheduled(site := small_plume(**FREE | {"goal.free_end": True}))
    found = rc.update(site, plan, pumped={name: [0.0] * plan.finish for name in plan.schedule})
    assert found.feasible
    assert found.to_dict()["finish"] > plan.finish
    assert not any(any(rates[found.finish :]) for rates in found.schedule.values())


def test_a_rehearsal_prices_and_obeys_the_rules(monkeypatch):
    plan, tried, outcome = scheduled(site := small_plume(**RULED)), [], Truth.outcome
    monkeypatch.setattr(
        Truth, "outcome", lambda self, *given: tried.append(given[0]) or outcome(self, *given)
    )
    found = rc.rehearse(site, plan, trials=1, monitoring=[[300, 220], [230, 190]]).strategies
    assert found["fixed"]["cost"]["mean"] == pytest.approx(plan.cost["operating"], rel=0.01)
    for rates in tried:
        assert np.array_equal(rates[[0, 2, 4, 5]], rates[[1, 3, 5, 6]])
        assert np.abs(np.diff(rates, axis=0)).max() <= 25
        assert rates[rates != 0].min() >= 20
