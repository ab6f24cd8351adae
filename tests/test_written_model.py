"""The copy of a MODFLOW 6 model with a plan's wells, and what is read from a run of it."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from modflow_models import MODELS
from older_models import contents, last_state

import remedcore as rc
from remedcore._api.schedules import rates_of
from remedcore._io.modflow.running import states_in_modflow

RATES = {"out": [10, 10, 25, 0, 15], "in": [-8, 0, 0, -4, -4]}
NAMES = ["time series", "ist, twice", "apart, transient"]


def planned(given):
    """The rates change inside the model's steps, after one period of history."""
    tree = {"format": 1, "modflow": given | {"start": 2}}
    own = rc.load(tree)._study.model
    carried = {one.name: 3.0 + at for at, one in enumerate(own.system.solutes)}
    wells = [
        {"name": "out", "at": [100, 55], "layers": [2, 3], "max_rate": 99},
        {"name": "in", "at": [40, 75], "layers": [3], "min_rate": -99, "max_rate": 0},
    ]
    wells[1]["concentration"] = carried if len(carried) > 1 else 3.0
    time = {"periods": 5, "period_length": sum(own.aquifer.periods) / 5}
    return rc.load(tree | {"time": time, "wells": {"sites": wells}})


def written(site, folder, rates=RATES):
    path = rc.export_modflow(site, rates, out=folder).path
    apart = {"transport": str(folder / "transport" / "mfsim.nam")} if path.parent != folder else {}
    return {"simulation": str(path), **apart}


def assert_same(site, copy):
    assert last_state(rc.load({"format": 1, "modflow": copy})) == pytest.approx(
        last_state(site, RATES), abs=1e-6
    )


def states_from(program, site):
    rates = rates_of(site._study, RATES)
    study, values = rates.until(rates.finish)
    states = rc.simulate(site, RATES)._states.copy()
    states_in_modflow(Path(program), study, rates.wells, values, states)
    return states


@pytest.mark.parametrize("name", NAMES)
def test_the_copy_gives_the_plans_result(tmp_path, name):
    site = planned(MODELS[name].write(tmp_path / "own"))
    before = contents(tmp_path / "own")
    assert_same(site, written(site, tmp_path / "copy"))
    assert contents(tmp_path / "own") == before


def test_a_copy_can_be_planned_on_in_its_turn(tmp_path):
    copy = written(planned(MODELS["time series"].write(tmp_path / "own")), tmp_path / "copy")
    site = planned(copy)
    assert_same(site, written(site, tmp_path / "again"))
    with pytest.raises(rc.InputError, match="is a file of the site's model"):
        written(site, tmp_path / "copy")


def test_the_copy_needs_and_names_nothing_outside_its_folder(tmp_path):
    own = tmp_path / "own" / "model"
    given = MODELS["time series"].write(own) | {"without": ["WEL"]}
    for path in own.glob("*.nam"):
        path.write_text(path.read_text().replace("flow.npf", "../flow.npf"))
    (own / "flow.npf").rename(own.parent / "flow.npf")
    (own / "flow.oc").write_text(f"BEGIN OPTIONS\nHEAD FILEOUT '{own}/heads'\nEND OPTIONS\n")
    site = planned(given)
    copy = written(site, tmp_path / "copy")
    shutil.rmtree(own.parent)
    assert_same(site, copy)
    assert not any(str(own).encode() in data for data in contents(tmp_path / "copy").values())


@pytest.mark.skipif(sys.platform == "win32", reason="the program is a script")
@pytest.mark.parametrize(
    ("script", "message"),
    [
        (
            "print('first'); print('no convergence'); raise SystemExit(3)",
            r"(?s)status 3.*first\nno convergence",
        ),
        ("print('Normal termination')", "cannot read the file"),
        (None, "cannot be run"),
    ],
)
def test_a_program_that_fails_is_bad_input(tmp_path, script, message):
    program = tmp_path / "my mf6; $HOME"
    if script:
        program.write_text(f"#!{sys.executable}\n{script}\n")
        program.chmod(0o755)
    with pytest.raises(rc.InputError, match=message):
        states_from(program, planned(MODELS["time series"].write(tmp_path / "own")))


@pytest.mark.skipif(not shutil.which("mf6"), reason="MODFLOW 6 is not installed")
@pytest.mark.parametrize("name", NAMES)
def test_modflow_finds_the_same_in_every_period(tmp_path, name):
    site = planned(MODELS[name].write(tmp_path))
    theirs, ours = states_from(shutil.which("mf6"), site), rc.simulate(site, RATES)._states
    assert 0 < np.abs(theirs - ours).max() < 1e-4
