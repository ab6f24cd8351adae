"""The best rates for given wells."""

import json
import pickle
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize
from sites import CASES, case_name, everything, field_site, paper

import remedcore as rc
from remedcore._planning.problem.dynamics import Remediation
from remedcore._planning.problem.pumping import Pumping


def solve(site, wells):
    return rc.optimize_schedule(site, wells=wells, verify=False)


def gap(case):
    """Return how much dearer our plan is than the best known, having simulated it afresh."""
    site = paper(mesh__spacing=case["spacing"])
    plan = solve(site, list(case["rates"]))
    run = rc.simulate(site, plan.schedule).to_dict()
    assert plan.feasible
    assert max(limit["value"] for limit in run["limits"]) <= 0.5 * 1.001
    assert run["cost"]["operating"] == pytest.approx(plan.cost["operating"], rel=1e-12)
    return plan.cost["operating"] / case["operating_cost"] - 1


def test_the_best_known_schedules_on_the_100_m_mesh():
    gaps = [gap(case) for case in CASES if case["spacing"] == 100]
    assert np.mean(gaps) < 0.02
    assert max(gaps) < 0.07


@pytest.mark.parametrize("case", [case for case in CASES if case["spacing"] == 20], ids=case_name)
def test_the_best_known_schedules_on_the_20_m_mesh(case):
    assert gap(case) < 0.01


def test_rates_at_a_bound_are_exactly_at_it():
    plan = solve(
        paper(wells__max_rate=11.7, wells__min_rate=0.3, wells__max_total_rate=24.1), ["C4", "C5", "C6"]
    )
    rates = np.array(list(plan.schedule.values()))
    assert plan.feasible
    for bound in (0.3, 11.7):
        near = abs(rates - bound) < 1e-4
        assert near.any()
        assert (rates[near] == bound).all()
    assert 24.1 - 1e-9 < rates.sum(axis=0).max() <= 24.1


def test_prices_are_the_savings_from_easing_the_limits():
    def plan(limit):
        return solve(paper(mesh__spacing=50, **{"limits[1].max": limit}), ["C4", "C6"]).to_dict()

    limits = plan(0.5)["limits"]
    assert all((limit["price"] > 0) <= (limit["value"] > 0.499) for limit in limits)
    saving = (plan(0.498)["cost"]["total"] - plan(0.502)["cost"]["total"]) / 0.004
    assert sum(limit["price"] for limit in limits) == pytest.approx(saving, rel=0.05)


def test_the_gains_take_back_most_of_a_surprise():
    site = paper(mesh__spacing=50)
    plan, dirtier = solve(site, ["C5", "C7"]), paper(mesh__spacing=50, solute__initial__peak=153)
    rates = np.array(list(plan.schedule.values())).T

    def values(site, rates):
        return np.array(
            [
                limit["value"]
                for limit in rc.simulate(site, dict(zip(plan.schedule, rates.T, strict=True))).to_dict()[
                    "limits"
                ]
            ]
        )

    nominal, steered = values(site, rates), rates.copy()
    for period in range(20):
        steered[period] = np.maximum(
            rates[period] + plan.gains[period] @ (values(dirtier, steered) - nominal), 0
        )
    assert values(dirtier, rates).max() == pytest.approx(0.51, abs=1e-4)
    assert values(dirtier, steered).max() < 0.505


def rival(site, wells, start, bounds, spread):
    """Return the cost that SLSQP reaches on the public calls."""

    def result(x):
        return rc.simulate(site, dict(zip(wells, spread(x), strict=True))).to_dict()

    def room(x):
        return [
            (limit["bound"] - limit["value"]) * (1 if limit["kind"] == "max" else -1)
            for limit in result(x)["limits"]
        ]

    scale = result(start)["cost"]["operating"]
    found = minimize(
        lambda x: result(x)["cost"]["operating"] / scale,
        start,
        method="SLSQP",
        bounds=bounds,
        constraints={"type": "ineq", "fun": room},
        tol=1e-9,
    )
    assert min(room(found.x)) > -1e-6
    return found.fun * scale


def test_constant_rates_match_slsqp_and_cost_more():
    site = paper(mesh__spacing=50, search__constant_rates=True)
    plan = solve(site, ["C5", "C7"])
    assert all(len(set(rates)) == 1 for rates in plan.schedule.values())
    assert plan.cost["operating"] == pytest.approx(
        rival(site, ["C5", "C7"], [20, 10], [(0, 120)] * 2, list), rel=1e-3
    )
    assert plan.cost["total"] > solve(paper(mesh__spacing=50), ["C5", "C7"]).cost["total"]


@pytest.mark.slow
@pytest.mark.parametrize("stabilization", ["none", "supg", "upwind"])
def test_injection_head_limits_and_limits_in_time(stabilization):
    site = rc.load(
        everything(stabilization=stabilization),
        overrides={"limits[2].min": 21.5, "limits[1].max": 12, "wells.sites.C.min_rate": -100},
    )
    plan = solve(site, None)
    rates = np.array(list(plan.schedule.values()))
    assert plan.feasible
    assert rates.min() < 0 < rates.max()
    bounds = [(0, 6)] * 3 + [(-3, 6)] * 3 + [(-1, 6)] * 3
    assert plan.cost["operating"] <= 1.001 * rival(
        site, "ABC", rates.ravel() / 100, bounds, lambda x: 100 * np.reshape(x, (3, 3))
    )


def test_the_papers_algorithm_meets_the_limits():
    plan = solve(paper(search__preset="paper"), ["C4", "C6"])
    assert plan.feasible
    assert plan.cost["operating"] == pytest.approx(61140, rel=0.1)


def test_an_unreachable_limit_gives_the_closest_plan():
    site = paper(wells__max_rate=5)
    plan = solve(site, ["C5", "C6"])
    result = plan.to_dict()
    flat_out = rc.simulate(site, {"C5": 5, "C6": 5}).to_dict()["limits"]
    assert not plan.feasible
    assert max(limit["value"] for limit in result["limits"]) <= 1.001 * max(
        limit["value"] for limit in flat_out
    )
    assert [limit["met"] for limit in result["limits"]] == [
        limit["value"] <= 0.5 for limit in result["limits"]
    ]
    assert "closest misses concentration at O" in plan.warnings[0]


def test_a_limit_that_is_met_anyway_costs_nothing():
    plan = solve(paper(**{"limits[1].max": 100}), ["C5"])
    assert plan.schedule == {"C5": [0.0] * 20}
    assert plan.cost == {"total": 28800, "fixed": 28800, "operating": 0}


def test_without_prices_the_plan_pumps_least():
    free, by_volume = (solve(paper(costs=costs), ["C4", "C6"]) for costs in ({}, {"treatment": 1}))
    assert free.cost["total"] == 0
    assert free.schedule == by_volume.schedule


def test_verification_is_a_run_on_the_refined_site():
    plan = rc.optimize_schedule(paper(), ["C5", "C6"])
    fine = rc.simulate(paper(mesh__spacing=50, numerics__steps_per_period=4), plan.schedule).to_dict()
    values, found = [limit["value"] for limit in fine["limits"]], plan.to_dict()["verification"]
    assert [limit["value"] for limit in found["limits"]] == pytest.approx(values)
    assert (found["holds"], found["worst"]) == (False, pytest.approx(max(values) / 0.5))
    assert "does not hold" in plan.warnings[0]


def test_sites_and_plans_pickle_and_print_as_json():
    plan = solve(pickle.loads(pickle.dumps(paper())), ["C4", "C6"])
    assert json.loads(json.dumps(pickle.loads(pickle.dumps(plan)).to_dict())) == plan.to_dict()
    assert plan.to_dict()["solver"]["stopped"] == "converged"


@pytest.mark.parametrize(
    "place", [{"at": "everywhere"}, {"line": [[390, 100], [350, 380]], "when": "always"}], ids=str
)
def test_a_zone_or_a_line_takes_few_iterations_and_slsqp_finds_no_better(place):
    limits = [{"quantity": "concentration", "max": 5, **place}]
    site = field_site(limits=limits, mesh__spacing=20, numerics={"steps_per_period": 6})
    result = (plan := solve(site, ["A", "B"])).to_dict()
    assert plan.feasible
    assert result["solver"]["stopped"] == "converged"
    assert result["solver"]["iterations"] < 40
    study, pumping = site._study, Pumping(site._study, [0, 1], [True] * 2, [False] * 2)
    dynamics, start = Remediation(study, pumping), np.array(list(plan.schedule.values())).T.ravel() / 100

    @cache
    def outcome(x):
        dynamics.run(100 * np.reshape(x, (4, 2)))
        return dynamics.outcome()

    near = outcome(tuple(start))[1] > 1
    found = minimize(
        lambda x: outcome(tuple(x))[0] / plan.cost["operating"],
        start,
        method="SLSQP",
        bounds=[(0, 4)] * 8,
        constraints={"type": "ineq", "fun": lambda x: 1 - outcome(tuple(x))[1][near] / 5},
    )
    assert found.success
    assert found.fun > 0.995


def test_wells_that_could_meet_the_limits_are_never_called_infeasible(monkeypatch):
    """The optimiser is given no chance to get there by itself."""
    monkeypatch.setattr("remedcore._control.newton._RETRIES", 0)
    monkeypatch.setattr("remedcore._planning.rates.starts.Starts.natural_rate", lambda self: 1e-3)
    site = field_site(numerics={"steps_per_period": 6})
    plan = solve(site, ["B"])
    assert plan.feasible
    assert 4.5 < rc.simulate(site, plan.schedule).to_dict()["limits"][0]["value"] <= 5


def test_ctrl_c_gives_the_best_schedule_so_far(run, monkeypatch):
    def interrupt(self, doing, done, total):
        if done == 9:
            raise KeyboardInterrupt

    monkeypatch.setattr("remedcore._cli.progress._Log.__call__", interrupt)
    status, out, err = run("schedule", "--example", "chang-hsiao", "--wells", "C5,C6", "--json")
    plan = json.loads(out)
    again = rc.simulate(paper(), {name: well["rates"] for name, well in plan["wells"].items()}).to_dict()
    assert (status, plan["interrupted"], "interrupted" in err) == (1, True, True)
    assert plan["cost"]["operating"] == pytest.approx(again["cost"]["operating"])
    assert plan["cost"]["operating"] < 2 * 59_099
