"""What was released keeps working, and what it stored still opens. Add to `stored/`; never change it."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import public_api
import pytest

import remedcore as rc
from remedcore._io.samples.model_file import read_model
from remedcore._planning.networks import tasks as workers

STORED = Path(__file__).parent / "stored"
# As the stored files state them.
COST, RANGE = 54951.959, 282.333904


def test_the_public_names_and_signatures_are_those_on_record():
    assert set(public_api.lines()) == set((STORED / "api.txt").read_text().splitlines())


@pytest.fixture(scope="module")
def site():
    return rc.load(STORED / "site.toml")


@pytest.mark.parametrize("name", ["plan.json", "schedule.csv", "simulation.json"])
def test_a_stored_plan_opens(site, name):
    assert rc.simulate(site, STORED / name).to_dict()["cost"]["operating"] == pytest.approx(COST, rel=1e-6)


def test_a_stored_plan_with_new_wells_and_a_free_end_opens():
    stored = json.loads((path := STORED / "project-plan.json").read_text())
    run = rc.simulate(rc.load(STORED / "project-site.toml"), path, as_planned=True).to_dict()
    assert run["finish"] == stored["finish"] < len(run["times"]) - 1
    assert run["wells"]["N1"]["at"] == stored["wells"]["N1"]["at"]
    assert run["cost"] == pytest.approx(stored["cost"], rel=1e-4)


def test_a_stored_update_opens(site):
    assert rc.update(site, STORED / "update_001.json", periods_done=2).schedule["W3"][0] == 0.95


def test_a_store_of_networks_opens(site, tmp_path, monkeypatch):
    shutil.copy(STORED / "networks.sqlite", tmp_path)
    solved, solve = [], workers.solve
    monkeypatch.setattr(workers, "solve", lambda study, task: solved.append(task) or solve(study, task))
    plan = rc.design(site, verify=False, workers=1, store=tmp_path, reuse=True)
    assert plan.cost["operating"] == pytest.approx(COST, rel=1e-6)
    assert len(solved) < plan.to_dict()["search"]["solves"] / 2


def test_a_stored_model_and_state_open(site):
    assert read_model(STORED / "model.toml").model.structures[1].range == pytest.approx(RANGE)
    restored, fresh = rc.Stepper(site), rc.Stepper(site)
    restored.restore(np.load(STORED / "state.npz"))
    fresh.advance({"W3": 1})
    assert restored.concentration == pytest.approx(fresh.concentration, abs=1e-6)


def test_a_stored_plan_and_state_with_chemistry_open():
    site, path = rc.load(STORED / "chemistry-site.toml"), STORED / "chemistry-plan.json"
    found, stored = rc.simulate(site, path).to_dict(), json.loads(path.read_text())
    values = [[limit["value"] for limit in result["limits"]] for result in (found, stored)]
    assert values[0] == pytest.approx(values[1], rel=1e-4)
    restored, fresh = rc.Stepper(site), rc.Stepper(site)
    restored.restore(np.load(STORED / "chemistry-state.npz"))
    fresh.advance({"A": 100})
    still = [one.concentration_of("VC", immobile=True) for one in (restored, fresh)]
    assert still[0] == pytest.approx(still[1], abs=1e-5)


def test_a_stored_plan_on_a_modflow_model_opens():
    """Its values are those that MODFLOW 6 gave."""
    site, path = rc.load(STORED / "modflow-site.toml"), STORED / "modflow-plan.json"
    found, stored = rc.simulate(site, path, as_planned=True).to_dict(), json.loads(path.read_text())
    assert found["limits"][0]["value"] == pytest.approx(stored["limits"][0]["value"], rel=1e-4)
    assert found["cost"] == pytest.approx(stored["cost"], rel=1e-6)


def test_a_stored_plan_for_a_reliability_opens():
    site, path = rc.load(STORED / "reliable-site.toml"), STORED / "reliable-plan.json"
    stored = json.loads(path.read_text())
    assert rc.simulate(site, path).to_dict()["cost"] == pytest.approx(stored["cost"], rel=1e-6)
    fresh = rc.rehearse(site, path, trials=100, strategies=["fixed"], monitoring=[[200, 150]], workers=1)
    assert fresh.strategies["fixed"]["met"] / 100 == pytest.approx(stored["reliability"]["found"], abs=0.1)


def test_help_loads_no_numerical_library():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "remedcore", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    loaded = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "numba", "matplotlib", "pandas", "pint", "pydantic"}
