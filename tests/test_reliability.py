"""Plans for a stated reliability, against closed forms and against aquifers that are written out as sites."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import binomtest, norm
from sites import dewatering, small_plume
from test_aquifers import raster
from test_cells_planning import spill
from typer.testing import CliRunner

import remedcore as rc
from remedcore._cli.main import app
from remedcore._planning.reliability import sample
from remedcore._planning.reliability.tail import Tail

LEVELS = {"conductivity": 0, "plume": 0, "boundary_head": 0.4}


def pit(reliability=None, **overrides):
    """Steady heads between two uncertain levels, to be lowered by 0.3 m at one point."""
    given = {
        "time.periods": 1,
        "limits": [{"quantity": "head", "max": 19.7, "at": [150, 150]}],
        "wells.max_rate": 2000,
        "uncertainty": LEVELS | {"reliability": reliability},
    }
    return dewatering(0, **given | overrides)


def closed_form(reliability):
    """The point is three eighths of the way from west to east."""
    fall = 20 - rc.simulate(pit(), {"A": [1.0]}).to_dict()["limits"][0]["value"]
    return fall, 0.4 * np.hypot(3 / 8, 5 / 8) * norm.ppf(reliability)


@pytest.mark.slow
@pytest.mark.parametrize("asked", [0.3, 0.9, 0.96])
def test_uncertain_boundary_heads_give_the_closed_form(asked):
    plan, (fall, more) = rc.optimize_schedule(pit(asked), ["A"], verify=False), closed_form(asked)
    assert plan.schedule["A"][0] == pytest.approx((0.3 + more) / fall, rel=0.02)
    told, found = plan.to_dict(), plan.reliability
    assert plan.feasible
    assert told["reliability"] == found
    assert found["asked"] == asked
    assert found["low"] - 0.01 < asked < found["high"] + 0.01
    wilson = binomtest(round(found["found"] * found["checked_on"]), found["checked_on"]).proportion_ci(
        method="wilson"
    )
    assert (found["low"], found["high"]) == pytest.approx(wilson, abs=1e-4)
    assert told["limits"][0]["reliability"] == found["found"]
    assert told["limits"][0]["price"] == pytest.approx(plan.cost["operating"] / (0.3 + more), rel=0.03)


@pytest.mark.slow
def test_limits_hold_together_and_a_second_well_may_be_cheaper_than_more_water():
    """Each limit lies nearer to a boundary of its own, so the two do not always fail together."""
    limits = [{"quantity": "head", "max": 19.99, "at": [x, 150]} for x in (100, 300)]
    wells = [{"name": name, "at": [x, 150]} for name, x in (("west", 100), ("middle", 200), ("east", 300))]
    given = {"limits": limits, "wells.sites": wells, "costs.per_well": 1500}
    assert len(rc.design(pit(**given), verify=False).schedule) == 1
    plan = rc.design(pit(0.8, **given), verify=False)
    assert list(plan.schedule) == ["west", "east"]
    heads = np.array([one["value"] for one in plan.to_dict()["limits"]])
    rises = np.random.default_rng(5).normal(0, 0.4, (100_000, 2)) @ np.array([[3, 1], [1, 3]]) / 4
    assert (heads + rises <= 19.99).all(axis=1).mean() == pytest.approx(0.8, abs=0.02)


@pytest.mark.slow
def test_a_reliability_out_of_reach_exits_3_with_the_most_that_the_wells_can(tmp_path):
    fall, more = closed_form(0.75)
    site = """format = 1
        mesh = { x = [0, 400], y = [0, 300], spacing = 25 }
        aquifer = { bottom = -60, thickness = 10, ground = 30, conductivity = 10, storativity = 0 }
        boundaries = [{ side = "west", head = 20 }, { side = "east", head = 20 }]
        time = { periods = 1, period_length = 365 }
        numerics = { steps_per_period = 1 }
        limits = [{ quantity = "head", max = 19.7, at = [150, 150] }]
        uncertainty = { conductivity = 0, boundary_head = 0.4, reliability = 0.9 }
        """
    well = f'{{ name = "A", at = {list(pit().wells["A"])} }}'
    site += f"wells = {{ max_rate = {(0.3 + more) / fall}, sites = [{well}] }}"
    (path := tmp_path / "site.toml").write_text(site)
    done = CliRunner().invoke(
        app, ["design", str(path), "--json", "--workers", "1", "--out", str(tmp_path / "out")]
    )
    plan = json.loads(done.stdout)
    assert (done.exit_code, plan["feasible"]) == (3, False)
    assert plan["wells"]["A"]["rates"][0] == pytest.approx((0.3 + more) / fall, rel=0.01)
    assert plan["reliability"]["low"] < 0.75 < plan["reliability"]["high"]
    assert "cannot reach 90%; at the most, the plan holds in 7" in plan["warnings"][0]
    assert "The chance of missing a limit" in (tmp_path / "out" / "plan.html").read_text("utf-8")


def test_no_well_is_drilled_where_the_limits_hold_often_enough():
    plan = rc.design(pit(0.9, **{"limits[1].max": 20.6}), verify=False)
    assert (plan.feasible, plan.schedule) == (True, {})
    assert plan.reliability["found"] == pytest.approx(norm.cdf(0.6 / 0.4 / np.hypot(3 / 8, 5 / 8)), abs=0.02)


@pytest.mark.slow
def test_one_seed_gives_one_plan_wherever_it_runs_and_a_store_keeps_the_plans_apart(tmp_path):
    site = pit(0.9)
    plain = rc.design(pit(), verify=False, store=tmp_path)
    first = rc.design(site, seed=3, verify=False, store=tmp_path, resume=True).to_dict()
    assert first["cost"]["operating"] > 1.5 * plain.cost["operating"]
    with ThreadPoolExecutor(3) as threads:
        assert rc.design(site, seed=3, verify=False, executor=threads).to_dict() == first
    assert rc.design(site, seed=3, verify=False, workers=2).to_dict() == first
    assert (
        rc.design(site, seed=4, verify=False, store=tmp_path, resume=True).reliability != first["reliability"]
    )


@pytest.mark.slow
def test_a_tradeoff_sets_cost_against_reliability():
    found = rc.tradeoff(pit(), "uncertainty.reliability", [0.6, 0.9], verify=False)
    costs, (_, more) = [one.cost["operating"] for one in found.plans], closed_form(np.array([0.6, 0.9]))
    assert costs[1] / costs[0] == pytest.approx((0.3 + more[1]) / (0.3 + more[0]), rel=0.02)
    (bars,) = rc.plots.tradeoff(found).axes[0].containers
    assert bars[0].get_xdata().tolist() == [one.reliability["found"] for one in found.plans]


def test_a_plan_holds_in_its_share_of_the_users_own_aquifers(tmp_path):
    fields = 10 * np.exp(0.4 * np.random.default_rng(2).normal(size=(45, 3, 3)))
    for at, values in enumerate(fields):
        raster(tmp_path / f"k{at}.asc", values, 200)
    site = small_plume(uncertainty={"reliability": 0.8, "realizations": str(tmp_path)})
    plan, met = rc.design(site, verify=False), []
    for at in range(45):
        run = rc.simulate(small_plume(aquifer__conductivity=str(tmp_path / f"k{at}.asc")), plan.schedule)
        met.append(all(one["met"] for one in run.to_dict()["limits"]))
    kept = np.arange(45) % 3 == 1
    assert plan.reliability["found"] == pytest.approx(np.mean(met, where=kept))
    assert 0.8 <= np.mean(met, where=~kept) <= 0.9
    assert rc.rehearse(site, plan, strategies=["fixed"], monitoring=[[300, 200]]).strategies["fixed"][
        "met"
    ] == sum(met)
    assert len(rc.plots.uncertainty(plan).axes) == 3
    assert "15 aquifers" in rc.plots.chance(plan).axes[0].get_title()


@pytest.mark.slow
def test_on_a_modflow_model_with_uncertain_levels(tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "_FEWEST", 100)
    site = spill(tmp_path, uncertainty={"reliability": 0.6, "boundary_head": 0.1}, resources={"workers": 1})
    plan = rc.optimize_schedule(site, ["W4"])
    fresh = rc.rehearse(site, plan, trials=150, strategies=["fixed"], monitoring=[[300, 200]])
    assert fresh.strategies["fixed"]["met"] / 150 == pytest.approx(0.6, abs=0.14)


def test_a_judge_that_runs_a_few_aquifers_corrects_a_biased_model_for_all():
    definition, random = small_plume(uncertainty__reliability=0.9)._study.definition, np.random.default_rng(0)
    quick = np.column_stack([random.normal(-1.2, 0.5, (3000, 3)), -np.ones(3000)])
    true = quick + np.array([1, 1, 1, 0]) * random.normal(0.2, 0.15, (3000, 1))
    tail = Tail(definition, quick)
    some = tail.nearest(100)
    revised = Tail(definition, tail.revised(tail.changes(some, true[some])))
    assert revised.level == pytest.approx(np.quantile(true.max(axis=1), 0.9), abs=0.04)


def test_an_interrupted_plan_claims_no_reliability():
    with pytest.raises(rc.Cancelled) as stop:
        rc.design(pit(0.9), verify=False, progress=lambda doing, *_: doing.startswith("Setting"))
    plan = stop.value.plan
    assert (plan.feasible, plan.reliability["found"]) == (False, None)
    assert "reliability has not been found" in plan.warnings[0]
