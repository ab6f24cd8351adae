"""The commands, as a user runs them."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread
from sites import REFERENCE, paper

import remedcore as rc


@pytest.mark.slow
def test_design_in_its_own_process_writes_what_simulate_reads(run, tmp_path):
    words = ["design", "--example", "chang-hsiao", "--set", "costs.drilling=120", "--out", "plan", "--json"]
    done = subprocess.run(
        [sys.executable, "-m", "remedcore", *words], capture_output=True, text=True, check=True
    )
    plan = json.loads(done.stdout)
    assert plan == json.loads((tmp_path / "plan" / "plan.json").read_text())
    assert "does not hold" in done.stderr
    assert imread(tmp_path / "plan" / "map.png").std() > 0.05
    status, out, _ = run("simulate", "--example", "chang-hsiao", "--schedule", "plan/schedule.csv", "--json")
    assert status == 0
    assert json.loads(out)["cost"]["operating"] == pytest.approx(plan["cost"]["operating"], rel=1e-12)


def test_schedule_prints_what_python_returns(run):
    status, out, _ = run("schedule", "--example", "chang-hsiao", "--wells", "C4, C6", "--json", "--no-verify")
    assert status == 0
    assert json.loads(out) == rc.optimize_schedule(paper(), ["C4", "C6"], verify=False).to_dict()


@pytest.mark.slow
def test_an_unreachable_limit_exits_3_with_the_closest_plan(run, tmp_path):
    status, out, err = run(
        "schedule", "--example", "chang-hsiao", "--wells", "C5", "--set", "wells.max_rate=2", "--out", "o"
    )
    assert status == 3
    assert "No plan meets the limits" in out
    assert "missed by" in out
    assert "closest misses" in err
    assert (tmp_path / "o" / "schedule.csv").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["design"], "either a site file or --example"),
        (["check", "absent.toml"], "absent.toml: cannot read the file"),
        (["check", "--example", "chang-hsaio"], "did you mean 'chang-hsiao'"),
        (["check", "--example", "chang-hsiao", "--set", "mesh.spaceing=3"], "mesh.spaceing: unknown key"),
        (["check", "--example", "chang-hsiao", "--set", "mesh"], "expected KEY=VALUE"),
        (["schedule", "--example", "chang-hsiao", "--wells", "C5,X"], "no well is named 'X'"),
        (["schedule", "--example", "chang-hsiao", "--wells", "C5,C5"], "'C5' is repeated"),
        (["design", "--example", "three-wells"], "limits: there are none"),
        (["check", "--example", "chang-hsiao", "--out", __file__], "cannot write in this folder"),
    ],
)
def test_bad_input_exits_2(run, words, message):
    status, out, err = run(*words)
    assert (status, out) == (2, "")
    assert message in err


def test_examples_are_listed_and_copied_but_never_overwritten(run, tmp_path):
    assert "three-wells" in run("example")[1]
    assert run("example", "chang-hsiao", "mine")[0] == 0
    status, out, _ = run("check", "mine/chang-hsiao.toml", "--json")
    found = json.loads(out)
    assert (status, found["nodes"], found["quality"]["aspect_ratio"]) == (0, 91, 1)
    assert found["peclet"] == pytest.approx(100 / 70, rel=1e-3)
    assert found["courant"] == pytest.approx(4.31e-4 * 86400 / 120 / (0.2 * 3.597) * 91.25 / 100)
    (copy := tmp_path / "mine" / "chang-hsiao.toml").write_text("edited")
    assert run("example", "chang-hsiao", "mine")[0] == 2
    assert copy.read_text() == "edited"


def test_flow_only_results(run, tmp_path):
    (tmp_path / "rates.csv").write_text("period,Q1\n1,500\n")
    status, out, _ = run("simulate", REFERENCE / "dewater.toml", "--schedule", "rates.csv", "--out", "o")
    assert status == 0
    assert "500,000" in out
    assert {path.name for path in (tmp_path / "o").iterdir()} == {
        "simulation.json",
        "observations.csv",
        "budget.csv",
        "map.png",
    }
    assert "The site is valid" in run("check", REFERENCE / "dewater.toml")[1]


def test_a_file_that_is_open_elsewhere_costs_no_other(run, tmp_path, monkeypatch):
    words, replace = (
        ["simulate", "--example", "three-wells", "--set", "mesh.spacing=100", "--out"],
        Path.replace,
    )
    run(*words, "free")
    (tmp_path / "o").mkdir()
    (locked := tmp_path / "o" / "observations.csv").write_text("open in Excel")

    def refusing(draft, target):
        if target.name == locked.name:
            raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", refusing)
    status, _, err = run(*words, "o")
    assert (status, locked.read_text()) == (1, "open in Excel")
    assert "observations.csv: cannot be replaced (Access is denied)" in err
    assert "The new one is observations_new.csv" in err
    replace(locked.with_name("observations_new.csv"), locked)
    found, expected = (
        {one.name: one.read_bytes() for one in (tmp_path / name).iterdir()} for name in ("o", "free")
    )
    assert found == expected


@pytest.mark.slow
def test_names_stay_text(run, tmp_path):
    name = r"=1+1 [red]$\frac$"
    site = ["--example", "chang-hsiao", "--set", f"wells.sites.C5.name='{name}'", "--set", f"title='{name}'"]
    status, out, _ = run("schedule", *site, "--wells", name, "--out", "o", "--no-verify")
    assert (status, out.splitlines()[0]) == (0, name)
    with (tmp_path / "o" / "schedule.csv").open() as table:
        assert next(csv.reader(table)) == ["period", f"'{name}"]
    assert list(json.loads(run("simulate", *site, "--schedule", "o/schedule.csv", "--json")[1])["wells"]) == [
        name
    ]


@pytest.mark.parametrize("name", ["chang-hsiao", "tce", "tutorial"])
def test_check_loads_nothing_that_is_slow_to_load(name):
    words = [sys.executable, "-X", "importtime", "-m", "remedcore", "check", "--example", name]
    told = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    loaded = {line.rpartition("|")[2].strip() for line in told.splitlines()}
    assert "scipy.sparse" in loaded
    assert not loaded & {"numba", "pint", "matplotlib", "scipy.optimize._optimize", "scipy.ndimage._filters"}


def test_help_loads_no_numerical_library():
    code = "import sys, remedcore, remedcore._cli.main; print(*{'numpy', 'numba', 'pint'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "\n"
    )
