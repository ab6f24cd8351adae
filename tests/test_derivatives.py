"""Exact derivatives against finite differences."""

import itertools
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from sites import SCHEDULE, everything, paper, reacting, real

import remedcore as rc
from remedcore._aquifer.definition import Numerics, Steps
from remedcore._planning.problem.dynamics import Remediation
from remedcore._planning.problem.pumping import Pumping
from remedcore._planning.problem.study import Study
from remedcore._planning.rates.workspace import Workspace
from remedcore._report.sections import by_solute
from remedcore._resources import Resources

OPTIONS = [
    {"stabilization": "none", "theta": 1},
    {"stabilization": "none", "theta": 0.5, "flow_theta": 0.6, "mass_matrix": "lumped"},
    {"stabilization": "supg", "theta": 0.7, "flow_theta": 0.5},
    {"stabilization": "supg", "mass_matrix": "lumped"},
    {"stabilization": "upwind"},
    {"stabilization": "upwind", "theta": 0.5, "flow_theta": 0.8},
    {
        "stabilization": "none",
        "theta": 0,
        "flow_theta": 0.45,
        "steps_per_period": 60,
        "mass_matrix": "lumped",
    },
]


def outputs(site, schedule):
    result = rc.simulate(site, schedule).to_dict()
    seen = [list(by_solute(place["concentration"]).values()) for place in result["observations"].values()]
    final = [series[-1] for own in zip(*seen, strict=True) for series in own]
    return np.array([result["cost"]["total"], *final, *(limit["value"] for limit in result["limits"])])


def assert_exact(site, schedule, step=1e-2):
    slopes = rc.sensitivities(site, schedule)
    assert slopes.wells == list(schedule)
    exact = np.concatenate([slopes.cost[None], *by_solute(slopes.concentration).values(), slopes.limits])
    differences = np.empty_like(exact)
    for period, well in np.ndindex(exact.shape[1:]):
        nudge, name = step * np.eye(site.periods)[period], slopes.wells[well]
        up, down = (outputs(site, schedule | {name: schedule[name] + sign * nudge}) for sign in (1, -1))
        differences[:, period, well] = (up - down) / (2 * step)
    assert (abs(exact - differences).max(axis=(1, 2)) <= 2e-6 * abs(differences).max(axis=(1, 2))).all()


@pytest.mark.parametrize("numerics", OPTIONS, ids=str)
def test_every_option(numerics):
    assert_exact(rc.load(everything(**numerics)), SCHEDULE)


def priced(site, **overrides):
    site["limits"].append({"quantity": "influent", "max": 20})
    site["costs"] |= {
        "per_mass": 40,
        "per_year": 900,
        "pump": {"price": 700, "rate": 100, "exponent": 0.45},
        "plant": {"price": 4000, "rate": 150, "exponent": 0.7, "existing": 30},
    }
    return rc.load(site, overrides=overrides)


@pytest.mark.parametrize(
    "more", [{}, {"time.aftercare": 2, "wells.staged": True}], ids=["plain", "aftercare"]
)
@pytest.mark.parametrize("kind", [{}, {"unconfined": True, "layered": True}], ids=["confined", "unconfined"])
def test_every_smooth_cost_and_the_influent(kind, more):
    site = priced(real(**kind, **OPTIONS[2]), **more)
    slopes, step = rc.sensitivities(site, SCHEDULE), 1e-2
    for (well, name), period in itertools.product(enumerate(SCHEDULE), range(3)):
        up, down = (
            rc.simulate(site, SCHEDULE | {name: SCHEDULE[name] + way * np.eye(3)[period]}).to_dict()
            for way in (step, -step)
        )
        expected = (up["cost"]["total"] - down["cost"]["total"]) / (2 * step)
        assert slopes.cost[period, well] == pytest.approx(expected, rel=1e-6)
        expected = [
            (a["value"] - b["value"]) / (2 * step) for a, b in zip(up["limits"], down["limits"], strict=True)
        ]
        assert slopes.limits[-3:, period, well] == pytest.approx(expected[-3:], rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("management", [1, 2])
def test_the_optimisers_own_derivatives_of_mass_and_influent(management):
    site = priced(
        everything(**OPTIONS[2]), **{"time.management": management, "costs.pump": None, "costs.plant": None}
    )
    optimizer = (workspace := Workspace(site._study, [0, 1, 2], newton=True)).optimizer
    at = workspace.starts.from_wells(np.array(list(SCHEDULE.values())).T) + 5
    found = optimizer.linearized(run := optimizer.run(at), 0 * run.excess)
    for column, nudge in enumerate(1e-2 * np.eye(at.size).reshape(-1, *at.shape)):
        up, down = optimizer.run(at + nudge), optimizer.run(at - nudge)
        assert found.gradient[column] == pytest.approx((up.cost - down.cost) / 2e-2, rel=1e-6)
        assert found.slopes[:, column] == pytest.approx((up.excess - down.excess) / 2e-2, rel=1e-5, abs=1e-10)


@pytest.mark.parametrize("numerics", [OPTIONS[1], OPTIONS[3], OPTIONS[5]], ids=str)
@pytest.mark.parametrize("layered", [False, True], ids=["plane", "layered"])
@pytest.mark.parametrize("unconfined", [False, True], ids=["confined", "unconfined"])
def test_every_boundary_and_limit(unconfined, layered, numerics):
    assert_exact(rc.load(real(unconfined, layered, **numerics)), SCHEDULE, step=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "overrides",
    [
        {"boundaries[5]": None, "boundaries[4]": None},
        {"time.steady": [1], "aquifer.unconfined": True, "aquifer.thickness": 70},
        {"aquifer.storativity": 0, "aquifer.unconfined": True, "aquifer.thickness": 70},
        {"layers": [{}, {"conductivity": 1}], "mesh.quasi_3d": True},
    ],
    ids=["linear", "steady first", "steady", "quasi 3-D"],
)
def test_other_kinds_of_flow(overrides):
    assert_exact(rc.load(real(flow_theta=0.7), overrides=overrides), SCHEDULE)


def test_the_reserve_in_a_well_and_the_optimisers_own_derivatives():
    study = rc.load(real(unconfined=True))._study
    dynamics, controls, _ = linearized(rc.Site(study), np.array(list(SCHEDULE.values())).T)
    rows = len(study.limit_rows.probe)
    carried = np.array([*study.limit_rows.first[-4:], *range(rows, rows + dynamics.reserve.count)])
    assert dynamics.reserve.count == 6

    def outcome(rates):
        for stage, row in enumerate(rates):
            dynamics.step(stage, row)
        return np.append(dynamics.outcome()[1][carried], dynamics.outcome()[0])

    outcome(controls)
    found = dynamics.pull_back(carried, np.zeros(len(carried)), None)
    exact = np.dstack([found.slopes, found.gradient])
    for at in np.ndindex(controls.shape):
        nudge = 1e-2 * (np.arange(controls.size) == np.ravel_multi_index(at, controls.shape)).reshape(
            controls.shape
        )
        difference = (outcome(controls + nudge) - outcome(controls - nudge)) / 2e-2
        assert exact[at] == pytest.approx(difference, rel=1e-5, abs=1e-9)


def test_steady_flow_whose_steps_share_a_factor():
    assert_exact(rc.load(everything(steps_per_period=3), overrides={"aquifer.storativity": 0}), SCHEDULE)


def planned(site, flow):
    """Return a site on the planner's kind of steps: four of transport in a period, and so many of flow."""
    definition = rc.load(site)._study.definition
    numerics = Numerics(steps=Steps((4,) * 3, (flow,) * 3))
    return rc.Site(Study(replace(definition, aquifer=replace(definition.aquifer, numerics=numerics))))


@pytest.mark.parametrize("flow", [0, 2])
@pytest.mark.parametrize("unconfined", [False, True], ids=["confined", "unconfined"])
def test_flow_on_longer_steps(unconfined, flow):
    assert_exact(planned(real(unconfined), flow), SCHEDULE, step=1e-3)


CHEMISTRY = {
    "chain": {"chain": True},
    "silt": {"silt": True},
    "chain in silt": {"chain": True, "silt": True},
    "freundlich": {"isotherm": {"freundlich": {"exponent": 0.6, "reference": 2}}},
    "langmuir in silt": {"silt": True, "isotherm": {"langmuir": {"capacity": 1e-6}}},
    "all": {"chain": True, "silt": True, "isotherm": {"freundlich": {"exponent": 0.6}}},
}


@pytest.mark.slow
@pytest.mark.parametrize("chemistry", CHEMISTRY.values(), ids=CHEMISTRY)
@pytest.mark.parametrize(
    ("kind", "numerics"),
    [((False, False), OPTIONS[2]), ((True, False), OPTIONS[5]), ((True, True), OPTIONS[3])],
    ids=["confined", "water table", "layered"],
)
def test_every_kind_of_chemistry(kind, numerics, chemistry):
    site = real(*kind, **numerics)
    site["limits"].append({"quantity": "influent", "max": 20})
    site["costs"]["per_mass"] = 40
    assert_exact(rc.load(reacting(site, **chemistry)), SCHEDULE, step=1e-3)


@pytest.mark.parametrize("chemistry", ["chain in silt", "all"])
@pytest.mark.parametrize("unconfined", [False, True], ids=["confined", "unconfined"])
def test_chemistry_on_longer_steps_of_flow(unconfined, chemistry):
    assert_exact(planned(reacting(real(unconfined), **CHEMISTRY[chemistry]), 2), SCHEDULE, step=1e-3)


def test_flow_only():
    assert_exact(
        rc.load(everything(), overrides={"solute": None, "sources": None, "limits[1]": None}), SCHEDULE
    )


@pytest.mark.parametrize("count", [30, 31, 32, 70])
def test_more_outputs_than_one_block_holds(count, monkeypatch):
    monkeypatch.setattr("remedcore._aquifer.pushing._MOST_COLUMNS", 0)
    points = np.random.default_rng(0).uniform(20, 280, (count - 5, 2))
    site = rc.load(everything(), overrides={"limits[1].at": points, "limits[1].when": "end"})
    assert_exact(site, {"B": SCHEDULE["B"]})


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "chemistry", [{}, CHEMISTRY["chain in silt"], CHEMISTRY["all"]], ids=["plain", "silt", "all"]
)
def test_many_outputs_are_pushed_forward_instead(chemistry, workers, monkeypatch):
    monkeypatch.setattr("remedcore._aquifer.run._NODES_FOR_THREADS", 0)
    points = np.random.default_rng(0).uniform(20, 280, (20, 2))
    given = {"limits[1].at": points, "costs.per_mass": 40, "resources.workers": workers, "time.steady": [2]}
    site = rc.load(reacting(real(True, theta=0.6), **chemistry), overrides=given)
    with monkeypatch.context() as patch:
        patch.setattr("remedcore._aquifer.pushing._MOST_COLUMNS", 0)
        expected = rc.sensitivities(site, SCHEDULE)
    monkeypatch.delattr("remedcore._aquifer.run.Run.backward")
    found = rc.sensitivities(site, SCHEDULE)
    assert found.cost == pytest.approx(expected.cost, rel=1e-9)
    assert found.limits == pytest.approx(expected.limits, rel=1e-8, abs=1e-12)


def test_at_rest_the_derivative_is_that_for_extraction():
    site = rc.load(everything())
    slope = rc.sensitivities(site, {"A": [0, -50, 0]}).concentration[:, 0, 0]
    difference = (outputs(site, {"A": [1e-4, -50, 0]}) - outputs(site, {"A": [0, -50, 0]})) / 1e-4
    assert slope == pytest.approx(difference[1:3], rel=1e-4)


@pytest.mark.parametrize("chemistry", [{}, CHEMISTRY["all"]], ids=["plain", "reacting"])
def test_factors_that_were_not_kept_give_the_same_result(chemistry, monkeypatch):
    site = rc.load(reacting(everything(), **chemistry))
    kept = rc.sensitivities(site, SCHEDULE).limits
    for slots in (1, 4):
        monkeypatch.setattr(Resources, "how_many", lambda *asked, slots=slots: slots)
        assert np.array_equal(rc.sensitivities(site, SCHEDULE).limits, kept)


def linearized(site, rates):
    """Return dynamics that have run at these rates by port, and their derivatives for the first limits."""
    pumping = Pumping.for_schedule(site._study, range(rates.shape[1]), rates)
    dynamics = Remediation(site._study, pumping)

    def at(controls):
        for stage, row in enumerate(controls):
            dynamics.step(stage, row)
        return dynamics.pull_back(np.arange(4), np.array([300.0, 900, 100, 500]), None)

    return dynamics, pumping.by_port(rates), at


@pytest.mark.parametrize("numerics", OPTIONS[:2], ids=str)
@pytest.mark.parametrize(
    ("storativity", "stages", "layered", "chain"),
    [(0, [0, 1, 2], 0, 0), (0.02, [2], 0, 0), (0, [1], 1, 0), (0, [0, 2], 0, 1)],
)
def test_stage_curvature(numerics, storativity, stages, layered, chain):
    """It is the whole second derivative wherever the heads carry nothing into a later period."""
    site = real(layered=True, **numerics) if layered else reacting(everything(**numerics), chain, chain)
    site = rc.load(site, overrides={"aquifer.storativity": storativity})
    _, controls, at = linearized(site, np.array(list(SCHEDULE.values())).T)
    curvature = at(controls).curvature
    for stage, port in product(stages, range(controls.shape[1])):
        nudge = np.zeros_like(controls)
        nudge[stage, port] = 1e-2
        up, down = (
            found.gradient + found.slopes @ [300, 900, 100, 500]
            for found in map(at, (controls + nudge, controls - nudge))
        )
        assert curvature[stage, port] == pytest.approx((up - down)[stage] / 2e-2, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("stages", [[0, 1, 2], [0, 0, 1]], ids=str)
@pytest.mark.parametrize(
    "site",
    [
        lambda: rc.load(real(**OPTIONS[1])),
        lambda: rc.load(real(**OPTIONS[3]), overrides={"aquifer.storativity": 0}),
        lambda: rc.load(real(True, True, **OPTIONS[5])),
        lambda: rc.load(real(True, **OPTIONS[3])),
        lambda: planned(real(True), 2),
        lambda: planned(everything(), 0),
        lambda: rc.load(reacting(real(True, True, **OPTIONS[2]), **CHEMISTRY["all"])),
        lambda: planned(reacting(real(True), **CHEMISTRY["chain in silt"]), 2),
        lambda: planned(reacting(real(), **CHEMISTRY["chain"]), 0),
    ],
    ids=[
        "stored",
        "steady",
        "layered",
        "water table",
        "long steps",
        "linear and steady",
        "all",
        "silt",
        "chain",
    ],
)
def test_slopes_pushed_forward_are_those_pulled_back(site, stages):
    dynamics, controls, at = linearized(site(), np.array(list(SCHEDULE.values())).T)
    at(controls[stages])
    count = len(dynamics.outcome()[1])
    rows = np.unique([*np.linspace(0, count - 1, 30).astype(int), *range(count)[-14:]])
    back = dynamics.pull_back(rows, np.zeros(len(rows)), None)
    gradient, slopes, _ = dynamics.push_forward(np.array(stages), rows, np.zeros(len(rows)))
    summed = np.add.reduceat(np.dstack([back.slopes, back.gradient]), np.unique(stages, return_index=True)[1])
    expected = summed.reshape(len(gradient), -1).T
    assert (
        abs(np.vstack([slopes, gradient]) - expected).max(axis=1) <= 1e-8 * abs(expected).max(axis=1) + 1e-18
    ).all()


@pytest.mark.parametrize("storativity", [0, 0.02])
@pytest.mark.parametrize("chemistry", [{}, CHEMISTRY["chain in silt"]], ids=["plain", "reacting"])
def test_curvature_across_periods(storativity, chemistry, monkeypatch):
    monkeypatch.setattr("remedcore._aquifer.differentiating._STEPS_A_CURVATURE", 1)
    site = rc.load(
        reacting(everything(**OPTIONS[1]), **chemistry), overrides={"aquifer.storativity": storativity}
    )
    dynamics, controls, _ = linearized(site, np.array(list(SCHEDULE.values())).T)
    weights = np.array([300.0, 900, 100, 500])

    def pushed(rates):
        dynamics.run(rates)
        gradient, slopes, curvature = dynamics.push_forward(np.arange(3), np.arange(4), weights)
        return gradient + weights @ slopes, curvature

    nudges = 1e-2 * np.eye(controls.size).reshape(-1, *controls.shape)
    differences = [(pushed(controls + nudge)[0] - pushed(controls - nudge)[0]) / 2e-2 for nudge in nudges]
    assert pushed(controls)[1] == pytest.approx(np.array(differences), rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("storativity", [0, 0.1], ids=["periods together", "periods apart"])
def test_a_trial_foresees_a_jump_in_one_period(storativity):
    site = paper(aquifer__storativity=storativity, numerics__steps_per_period=2)
    dynamics, controls, at = linearized(site, np.linspace([5, 20], [15, 10], 20))
    found, (cost, values) = at(controls), dynamics.outcome()
    jump = np.array([[2500.0, 100]])
    costs, changes = dynamics.try_controls(jump, found)
    # With no storage the later periods are linear in the plume, so the forecast is exact.
    for stage in (0, 7, 19) if storativity == 0 else (19,):
        at(np.where(np.arange(20)[:, None] == stage, jump, controls))
        assert costs[0, stage] == pytest.approx(dynamics.outcome()[0] - cost, rel=1e-9)
        assert changes[0, stage] == pytest.approx((dynamics.outcome()[1] - values)[:4], abs=1e-9)


@pytest.mark.parametrize("chemistry", ["chain in silt", "all"])
def test_a_trial_of_the_last_period_is_exact_with_any_chemistry(chemistry):
    given = {"aquifer.storativity": 0, "time.period_length": [60] * 3, "sources[1].mass_rate": 0.2}
    given |= {"limits[1].when": [3], "limits[2].when": [3], "limits[2].at": ["P", "Q"]}
    site = rc.load(reacting(everything(theta=0.6), **CHEMISTRY[chemistry]), overrides=given)
    dynamics, controls, at = linearized(site, np.array(list(SCHEDULE.values())).T)
    found, values = at(controls), dynamics.outcome()[1]
    changes = dynamics.try_controls(np.array([3 * controls[0]]), found)[1]
    at(np.vstack([controls[:2], 3 * controls[0]]))
    assert changes[0, 2] == pytest.approx((dynamics.outcome()[1] - values)[:4], rel=1e-8)
