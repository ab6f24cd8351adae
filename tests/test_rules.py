"""The rules for operators and the costs that come in lumps, against HiGHS and against enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp, minimize
from sites import dewatering, small_plume

import remedcore as rc

YEAR = 365.25
NAMES = ["A", "B", "C"]
PERIODS, MOST = 6, 300.0


def values(site, rates):
    run = rc.simulate(site, dict(zip(NAMES, rates.T, strict=False))).to_dict()
    return np.array([limit["value"] for limit in run["limits"]]), run


def by_highs(seed, rules):
    """State the whole problem afresh, from simulations of one well in one period at a time."""
    site, size = dewatering(seed), 3 * PERIODS
    responses = np.array([values(site, unit.reshape(-1, 3))[0] for unit in np.eye(size)]).T
    needed = [limit["bound"] for limit in values(site, np.zeros((PERIODS, 3)))[1]["limits"]]
    starts = 1.08 ** -np.arange(PERIODS)
    years = starts * (1 - 1 / 1.08) / np.log(1.08)
    # The variables are the rates, whether each runs, whether it is built then, the steps, and the pumps.
    rate, runs, built = np.eye(3 * size + 4)[: 3 * size].reshape(3, PERIODS, 3, -1)
    steps, *pumps = np.eye(3 * size + 4)[3 * size :]
    plant = rules.get("costs.plant", {"price": 0, "rate": 1e4})
    pump = rules.get("costs.pump", {"price": 0, "rate": 1})
    cost = np.tensordot(years, 0.1 * YEAR * rate + rules.get("costs.per_well_year", 0) * runs, 1).sum(axis=0)
    cost += 4000 * np.tensordot(starts, built, 1).sum(axis=0) + plant["price"] * steps
    cost += pump["price"] / pump["rate"] * sum(pumps)
    change = rules.get("wells.max_change", np.inf)
    rows = [
        (responses @ rate.reshape(size, -1), needed, np.inf),
        (rate - MOST * runs, -np.inf, 0),
        (rate - rules.get("wells.min_running_rate", 0) * runs, 0, np.inf),
        (runs - built.cumsum(axis=0), -np.inf, 0),
        (np.diff(rate, axis=0), -change, change),
        (rate.sum(axis=1), 0, rules.get("wells.max_total_rate", np.inf)),
        (rate.sum(axis=1) - plant["rate"] * steps, -np.inf, plant.get("existing", 0)),
        (rate - np.array(pumps), -np.inf, 0),
    ]
    if not rules.get("wells.staged"):
        rows.append((built[0], 1, 1))
    if counts := rules.get("time.management"):
        rows.append((np.delete(np.diff(rate, axis=0), np.cumsum(counts)[:-1] - 1, axis=0), 0, 0))
    if window := rules.get("wells.sites.A.periods"):
        rows.append((np.delete(rate[:, 0], range(window[0] - 1, window[1]), axis=0), 0, 0))
    flags = (runs + built).sum(axis=(0, 1))
    return milp(
        cost,
        constraints=[LinearConstraint(a.reshape(-1, len(cost)), low, high) for a, low, high in rows],
        integrality=flags + steps * bool(plant.get("steps")),
        bounds=Bounds(0, np.where(flags, 1, np.inf)),
        options={"mip_rel_gap": 1e-7},
    ).fun


def assert_obeys(rates, rules):
    """No rule is given any tolerance."""
    steps = np.abs(np.diff(rates, axis=0))
    assert 0 <= rates.min() <= rates.max() <= MOST
    assert steps.max() <= rules.get("wells.max_change", np.inf)
    assert rates[rates != 0].min() >= rules.get("wells.min_running_rate", 0)
    assert rates.sum(axis=1).max() <= rules.get("wells.max_total_rate", np.inf)
    if counts := rules.get("time.management"):
        assert not np.delete(steps, np.cumsum(counts)[:-1] - 1, axis=0).any()
    if window := rules.get("wells.sites.A.periods"):
        assert not np.delete(rates[:, 0], range(window[0] - 1, window[1])).any()


RULES = {
    "management": {"time.management": [1, 3, 2]},
    "window": {"wells.sites.A.periods": [2, 4]},
    "change": {"wells.max_change": 17.3},
    "lowest": {"wells.min_running_rate": 130},
    "running": {"costs.per_well_year": 1500},
    "staged": {"wells.staged": True},
    "steps": {"costs.plant": {"price": 9000, "rate": 35, "steps": True, "existing": 50}},
    "sizes": {"costs.plant": {"price": 9000, "rate": 50}, "costs.pump": {"price": 3000, "rate": 100}},
    "lowest-change": {"wells.min_running_rate": 70, "wells.max_change": 70, "wells.max_total_rate": 420},
    "all": {
        "time.management": [2, 1, 1, 2],
        "wells.sites.A.periods": [3, 6],
        "wells.max_change": 110,
        "wells.min_running_rate": 60,
        "wells.staged": True,
        "costs.per_well_year": 700,
        "costs.plant": {"price": 5000, "rate": 60, "steps": True},
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", RULES)
def test_a_rule_gives_the_optimum_of_highs(name, seed):
    site = dewatering(seed, **RULES[name])
    plan = rc.optimize_schedule(site, verify=False)
    assert plan.feasible
    assert plan.cost["total"] == pytest.approx(by_highs(seed, RULES[name]), rel=3e-4)
    assert_obeys(np.array(list(plan.schedule.values())).T, RULES[name])
    run = rc.simulate(site, plan.schedule).to_dict()
    assert run["cost"] == pytest.approx(plan.cost, rel=1e-9)
    assert not run["warnings"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lowest", "all"])
def test_a_plan_that_holds_obeys_the_rules_too(name):
    plan = rc.design(dewatering(1, numerics=None, **RULES[name]))
    assert plan.to_dict()["verification"]["holds"]
    assert_obeys(np.array([plan.schedule.get(well, [0] * PERIODS) for well in NAMES]).T, RULES[name])


@pytest.mark.parametrize("seed", range(3))
def test_power_laws_give_the_best_of_a_grid_of_pump_sizes(seed):
    """With the pumps' sizes given, what is left is a linear program; a cheap pump leaves a well idle."""
    site = dewatering(seed, **{"costs.pump": {"price": 9000, "rate": 100, "exponent": 0.4}})
    responses = np.array([values(site, unit.reshape(-1, 3))[0] for unit in np.eye(3 * PERIODS)]).T
    needed = [limit["bound"] for limit in values(site, np.zeros((PERIODS, 3)))[1]["limits"]]
    prices = np.repeat(0.1 * YEAR * 1.08 ** -np.arange(PERIODS) * (1 - 1 / 1.08) / np.log(1.08), 3)

    def total(sizes):
        found = milp(prices, constraints=(responses, needed, np.inf), bounds=(0, np.tile(sizes, PERIODS)))
        peaks = None if found.x is None else found.x.reshape(-1, 3).max(axis=0).clip(0)
        return np.inf if peaks is None else 12000 + found.fun + 9000 * ((peaks / 100) ** 0.4).sum()

    best = min(map(total, itertools.product(np.linspace(0, MOST, 7), repeat=3)))
    assert 0.97 * best < rc.optimize_schedule(site, verify=False).cost["total"] < 1.0003 * best


def by_slsqp(site, lows, highs, starts=(0.3,), rows=()):
    """Return the least total that SciPy finds from simulations alone, between bounds (periods, wells)."""
    known = {}

    def run(shares):
        if (key := shares.tobytes()) not in known:
            found = values(site, 400 * shares.reshape(lows.shape))[1]
            spare = [1 - limit["value"] / limit["bound"] for limit in found["limits"]]
            known[key] = found["cost"]["total"] / 1e5, np.array(spare)
        return known[key]

    ends = [
        minimize(
            lambda shares: run(shares)[0],
            np.clip(start, lows / 400, highs / 400).ravel(),
            bounds=Bounds(lows.ravel() / 400, highs.ravel() / 400),
            constraints=[{"type": "ineq", "fun": lambda shares: run(shares)[1]}, *rows],
            method="SLSQP",
            options={"maxiter": 30, "ftol": 1e-5},
        ).x
        for start in starts
    ]
    return min((1e5 * run(end)[0] for end in ends if run(end)[1].min() > -1e-3), default=np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("rules", [{"wells.min_running_rate": 150}, {"costs.per_well_year": 9000}], ids=str)
def test_switches_on_a_plume_give_the_best_of_all_patterns(rules):
    site = small_plume(**rules | {"time.periods": 2, "time.period_length": 750})
    patterns = np.array(list(itertools.product([0, 1], repeat=4))[1:]).reshape(-1, 2, 2)
    least = rules.get("wells.min_running_rate", 1e-3)
    best = min(by_slsqp(site, least * on, 400.0 * on) for on in patterns)
    plan = rc.optimize_schedule(site, verify=False)
    assert plan.feasible
    assert plan.cost["total"] == pytest.approx(best, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "prices",
    [{"costs.per_mass": 9000}, {"costs.plant": {"price": 9e4, "rate": 100, "exponent": 0.7}}],
    ids=str,
)
def test_a_smooth_cost_on_a_plume_gives_no_more_than_scipy(prices):
    site = small_plume(**prices)
    plan = rc.optimize_schedule(site, verify=False)
    assert plan.feasible
    assert plan.cost["total"] < 1.002 * by_slsqp(site, np.zeros((3, 2)), np.full((3, 2), 400.0)) < np.inf
    assert rc.simulate(site, plan.schedule).to_dict()["cost"] == pytest.approx(plan.cost, rel=1e-9)


@pytest.mark.parametrize("bound", [65, 45])
def test_the_influent_is_kept_under_its_limit_at_no_more_than_scipys_cost(bound):
    free = rc.simulate(small_plume(), rc.optimize_schedule(small_plume(), verify=False).schedule).to_dict()
    assert max(free["plant"]["influent"]) > 1.1 * bound
    limits = [
        {"quantity": "concentration", "max": 12, "at": [[330, 230], [260, 200], [400, 250]]},
        {"quantity": "influent", "max": bound},
    ]
    site = small_plume(limits=limits)
    plan = rc.optimize_schedule(site, verify=False)
    run = rc.simulate(site, plan.schedule)
    rates = np.array(list(plan.schedule.values())).T
    at_wells = np.array([run.concentration(list(site.wells.values()), period) for period in (1, 2, 3)])
    blends = (rates * at_wells).sum(axis=1) / rates.sum(axis=1).clip(1e-30)
    assert plan.feasible
    assert blends.max() <= 1.001 * bound
    assert [limit["value"] for limit in plan.to_dict()["limits"][3:]] == pytest.approx(blends, rel=1e-6)
    assert plan.cost["total"] < 1.002 * by_slsqp(site, np.zeros((3, 2)), np.full((3, 2), 400.0)) < np.inf


def test_a_schedule_that_breaks_a_rule_is_simulated_with_a_warning():
    site = dewatering(0, **RULES["all"])
    warnings = rc.simulate(site, {"A": [100] * 6, "B": [30, 30, 200, 200, 200, 190]}).warnings
    assert warnings == [
        "wells.periods: A runs outside its periods in period 1",
        "time.management: B changes its rate within a management period in period 6",
        "wells.max_change: B changes by more than 110 m^3/d in period 3",
        "wells.min_running_rate: B runs at less than 60 m^3/d in period 1",
    ]


@pytest.mark.parametrize(
    ("overrides", "keys"),
    [
        ({"time.management": [2, 3]}, "time.management time.periods"),
        ({"time.management": [2]}, "time.management time.periods"),
        ({"time.management": 0}, "time.management"),
        ({"wells.min_running_rate": 301}, "wells.min_running_rate wells.max_rate"),
        ({"wells.min_running_rate": 90, "wells.max_total_rate": 80}, "min_running_rate max_total_rate"),
        ({"wells.periods": [4, 2]}, "wells.periods"),
        ({"wells.periods": [2, 7]}, "wells.periods time.periods"),
        ({"wells.periods": [2, 4], "time.management": 3}, "wells.periods time.management"),
        (
            {"wells.periods": [2, 4], "wells.min_running_rate": 50, "wells.max_change": 20},
            "wells.periods wells.min_running_rate wells.max_change",
        ),
        (
            {"costs.plant": {"price": 1, "rate": 1, "steps": True, "exponent": 1}},
            "plant.exponent plant.steps",
        ),
        ({"costs.pump": {"price": 1}}, "costs.pump.rate"),
        ({"costs.per_mass": 3}, "costs.per_mass [solute]"),
        ({"goal.max_cost": 5}, "goal.max_cost goal.minimize"),
        ({"goal.minimize": "mass"}, "goal.minimize [solute]"),
        ({"goal.free_end": True}, "goal.free_end when"),
        ({"wells.within": [[500, 0], [600, 0], [600, 90]]}, "wells.within mesh"),
    ],
)
def test_rules_that_contradict_each_other_are_refused_by_name(overrides, keys):
    with pytest.raises(rc.InputError) as refusal:
        dewatering(0, **overrides)
    assert all(key in str(refusal.value) for key in keys.split()), refusal.value
