"""Answers computed outside this project."""

import json

import numpy as np
import pytest
from sites import CASES, REFERENCE, case_name, paper

import remedcore as rc
from remedcore._io.site.examples import example


@pytest.mark.parametrize("case", CASES, ids=case_name)
def test_reference_schedules(case):
    run = rc.simulate(paper(mesh__spacing=case["spacing"]), case["rates"]).to_dict()
    final = [place["concentration"][-1] for place in run["observations"].values()]
    assert final == pytest.approx(case["final_concentration"], abs=1e-6 * max(case["final_concentration"]))
    assert run["cost"]["operating"] == pytest.approx(case["operating_cost"], rel=1e-6)
    assert max(run["mass"]["imbalance"], run["water"]["imbalance"]) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("overrides", [{}, {"numerics": None}], ids=["as given", "default numerics"])
def test_three_wells_against_modflow(overrides):
    expected = json.loads((REFERENCE / "three-wells.json").read_text())
    run = rc.simulate(rc.load(example("three-wells"), overrides=overrides))
    result, values = run.to_dict(), expected["values"]
    for at, period in enumerate(expected["periods"]):
        assert run.head(expected["points_xy_m"], period) == pytest.approx(values["head_m"][at], abs=1e-3)
        wanted = np.array(values["concentration_mg_l"][at])
        assert (
            abs(run.concentration(expected["points_xy_m"], period) - wanted) <= 0.01 * wanted + 0.02
        ).all()
        assert result["mass"]["removed"][period] == pytest.approx(
            values["mass_removed_by_wells_kg"][at], rel=3e-3
        )
        assert result["mass"]["in_aquifer"][period] == pytest.approx(
            values["mass_in_aquifer_kg"][at], rel=3e-3
        )
    assert result["wells"]["A"]["removed"][-1] == pytest.approx(
        values["mass_removed_well_A_kg"][-1], rel=3e-3
    )
    assert max(result["mass"]["imbalance"], result["water"]["imbalance"]) < 1e-9
    assert run.warnings == []


def test_dewatering_after_the_usgs():
    plan = rc.design(rc.load(REFERENCE / "dewater.toml"), workers=1, verify=False)
    assert plan.cost["total"] == pytest.approx(63460.13, rel=1e-6)
    assert {name: rates[0] for name, rates in plan.schedule.items()} == pytest.approx(
        {"Q1": 1268.61, "Q4": 673.23, "Q7": 931.17}, abs=0.01
    )
